"""The status of a predicted optimum."""

import numpy as np
import pytest

from colloidfp.renewal.estimate import Estimate, predicted_optima

RATES = np.geomspace(0.001, 1, 31)
VALLEY = 0.2 * np.log(RATES / 0.03) ** 2 / (1 + np.maximum(np.log(0.03 / RATES), 0) ** 2)
LOWEST_RATES = 0.001 / RATES  # the shape of what the few longest epochs add


def optimum(log_mean, noise):
    scatter = noise * np.random.default_rng(0).normal(size=(300, 1)) * LOWEST_RATES
    curves = np.exp(log_mean + scatter)[..., None]
    estimate = Estimate(RATES, np.exp(log_mean)[:, None], np.ones((31, 1), bool), curves, False)
    return predicted_optima(estimate).iloc[0]


@pytest.mark.parametrize("dip", [0.0, 0.1, 0.2, 0.3])
def test_a_dip_of_noise_at_the_lowest_rates_leaves_a_clear_minimum_resolved(dip):
    found = optimum(VALLEY - dip * LOWEST_RATES, noise=0.25)
    assert found["status"] == "resolved"
    assert found[["low_per_s", "high_per_s"]].tolist() == pytest.approx([0.03, 0.03], rel=0.1)


def test_an_end_that_is_clearly_lower_still_wins():
    assert optimum(VALLEY - 0.5 * LOWEST_RATES, noise=0.02)["status"] == "below_range"


def test_a_curve_that_is_flat_within_its_noise_says_so():
    found = optimum(RATES + 0.01 * LOWEST_RATES, noise=0.25)
    assert found["status"] == "unresolved"
    assert "flat down to 0.001/s" in found["reason"]
