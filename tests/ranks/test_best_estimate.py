import numpy as np
import pandas as pd
import pytest

from colloidfp.ranks.best_estimate import leading_optima

NARROW, WIDE = (0.02, 0.019, 0.021, "resolved"), (0.02, 0.01, 0.04, "resolved")
NOTHING = (np.nan, np.nan, np.nan, "unresolved")


def optima(row):
    return pd.DataFrame([(1, *row)], columns=["rank", "rate_per_s", "low_per_s", "high_per_s", "status"])


@pytest.mark.parametrize(
    ("direct", "predicted", "runs", "trusted", "method"),
    [
        (WIDE, NARROW, 100, True, "predicted"),
        (NARROW, WIDE, 100, True, "direct"),
        (NARROW, WIDE, 8, True, "predicted"),
        (WIDE, NARROW, 100, False, "direct"),
        (NOTHING, WIDE, 100, False, "predicted"),
        (WIDE, NOTHING, 8, True, "direct"),
        (NARROW, (np.nan, 0.01, np.inf, "above_range"), 100, True, "direct"),
        (NARROW, (np.nan, 0.5, np.inf, "above_range"), 100, True, "predicted"),
    ],
)
def test_the_better_founded_estimate_leads(direct, predicted, runs, trusted, method):
    ranks = pd.DataFrame({"rank": [1], "runs": runs, "censored": 0})
    assert leading_optima(optima(direct), ranks, optima(predicted), trusted)["method"].tolist() == [method]


@pytest.mark.parametrize(("sem_s", "status"), [(0.1, "above_range"), (5.0, "unresolved")])
def test_a_bound_stands_only_on_a_clear_slope(sem_s, status):
    ranks = pd.DataFrame(
        {"rate_per_s": [0.1, 0.2, 0.4], "rank": 1, "mean_s": [12.0, 11.0, 10.0], "sem_s": sem_s}
    )
    assert leading_optima(optima((np.nan, 0.4, np.nan, "above_range")), ranks)["status"].tolist() == [status]
