"""The chemotactic model against a plain integrator, and against the paper's table."""

import numpy as np
import pytest
from scipy import stats

import colloidfp as cfp
from colloidfp.simulation.chemotactic import run_chunk
from tests.simulation.chemotactic.plain import plain_run
from tests.simulation.chemotactic.small import seed, small

pytestmark = pytest.mark.slow


def test_all_ranks_agree_with_a_plain_integrator():
    rng = np.random.default_rng(0)
    plain = np.sort([plain_run(16, 1.0, 4.0, 0.03, rng) for _ in range(300)])
    fast = np.sort(run_chunk(small(count=16, distance_um=1.0, box_um=4.0), 0.03, 1500, seed(), False)[0])
    assert np.abs(stats.ttest_ind(plain, fast, equal_var=False).statistic).max() < 3.5


@pytest.mark.parametrize(
    ("distance_um", "success", "control_s", "system_s"),
    [(2, 81.6, 2192.3, 1060.6), (3, 75.7, 2769.4, 1257.5), (5, 65.0, 4061.5, 1748.2)],
)
def test_the_control_and_the_last_arrival_are_the_papers(distance_um, success, control_s, system_s):
    options = {"rates_per_s": [0], "workers": 1, "overrides": {"particles.scheme": "euler"}}
    control = cfp.simulate(f"chemotactic-L{distance_um}", control=True, runs=1, **options)
    full = cfp.simulate(f"chemotactic-L{distance_um}", runs=300, **options)
    free_s, full_s = (result.curves.table["mean_s"].to_numpy() for result in (control, full))
    assert 100 * control.excursions["success"][0] == pytest.approx(success, abs=1)
    assert free_s[-1] == pytest.approx(control_s, rel=0.025)
    assert full_s[-1] == pytest.approx(system_s, rel=0.07)
    assert free_s[0] < full_s[0]
