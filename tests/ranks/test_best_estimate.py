import numpy as np
import pandas as pd
import pytest

from colloidfp.ranks.optima import leading_optima

NARROW, WIDE = (0.02, 0.019, 0.021, "resolved"), (0.02, 0.01, 0.04, "resolved")
NOTHING = (np.nan, np.nan, np.nan, "unresolved")


def optima(row):
    return pd.DataFrame([(1, *row)], columns=["rank", "rate_per_s", "low_per_s", "high_per_s", "status"])


@pytest.mark.parametrize(
    ("fitted", "predicted", "trusted", "method"),
    [
        (WIDE, NARROW, True, "predicted"),
        (NARROW, WIDE, True, "predicted"),
        (WIDE, NARROW, False, "smooth"),
        (NOTHING, WIDE, False, "predicted"),
        (WIDE, NOTHING, True, "smooth"),
        (NARROW, (np.nan, 0.01, np.nan, "above_range"), True, "smooth"),
        (NARROW, (np.nan, 0.5, np.nan, "above_range"), True, "predicted"),
        ((np.nan, np.nan, 0.05, "below_range"), (np.nan, np.nan, 0.03, "below_range"), True, "predicted"),
    ],
)
def test_the_better_founded_estimate_leads(fitted, predicted, trusted, method):
    assert leading_optima(optima(fitted), optima(predicted), trusted)["method"].tolist() == [method]
