"""The false alarms and the power of the tests by mixed epochs, for docs/validation/fit.md. All data is synthetic."""

import numpy as np
import pytest
from scipy.stats import binom

from tests.fitting import plain_colloids as plain
from tests.fitting.lone_particles import awkward, mixed_sums, restarted

pytestmark = pytest.mark.slow

RIGS = [(6, "global", "own"), (6, "global", "nearest"), (6, "local", "own"), (4, "local", "nearest")]
RIGS += [(3, "global", "own"), (2, "global", "own"), (2, "local", "own")]


@pytest.mark.parametrize(("seconds", "trials"), [(600, 500), (3600, 100), (43_200, 5)])
def test_false_alarms(seconds, trials):
    found = [
        np.array(
            [p for j in range(trials) if (p := awkward(seconds + trials * k + j, seconds, *rig).p_values)]
        )
        for k, rig in enumerate(RIGS)
    ]
    for rig, each in zip(RIGS, found, strict=True):
        print(seconds, rig, len(each), (each < 0.05).mean(axis=0).round(3), each.min(axis=0))
    pooled = np.concatenate(found)
    for level in (0.05, 0.005, 0.001):
        alarms = (pooled < level).sum(axis=0)
        print(f"{seconds} s: of {len(pooled)}, couplings and forces below {level}: {alarms}")
        low, high = binom.interval(0.999, len(pooled), level)
        assert low <= alarms.min() <= alarms.max() <= high


def test_epochs_that_arrivals_cut_short_are_no_force():
    assert min(restarted(1, 20_000, 2).p_values) > 0.005


def test_ten_minutes_put_the_papers_colloids_in_the_model():
    found = np.array([mixed_sums(*plain.record(plain.WALL, 600, j), 30).p_values for j in range(40)])
    print(f"10 min: the largest of 40 p-values are {found.max(axis=0)}")
    assert (found < 0.005).all(axis=1).mean() >= 0.95
