import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from colloidfp.exact.means import highest_rate_per_s, means_of, optima_of
from colloidfp.exact.passage import Passage
from colloidfp.exact.searchers import Searchers
from colloidfp.tables import exact_optima_table


@pytest.mark.parametrize("time_s", [0.001, 0.3, 50.0])
def test_a_release_past_the_line_arrives_once(time_s):
    step = np.sqrt(0.4 * time_s)
    reached = quad(lambda gap: 2 * norm.sf(gap / step) * norm.pdf(gap, 1, 0.6), 0, 6, points=[step])[0]
    survival = np.exp(Passage(1.0, 0.2, spread_um=0.6).log_survival(np.array([time_s])))[0]
    assert 1 - survival == pytest.approx(reached + norm.cdf(0, 1, 0.6), rel=1e-6)


def test_a_camera_sees_wide_releases_as_a_plain_walk_does():
    rng, fps, frames = np.random.default_rng(0), 100, 110
    steps = rng.normal(0, np.sqrt(0.4 / fps), (80_000, frames)).astype(np.float32)
    steps[:, 0] *= np.sqrt(phase := rng.random(len(steps)))
    past = rng.normal(0, 0.6, (len(steps), 1)) + steps.cumsum(axis=1) >= 1
    arrived = past.any(axis=1)
    spent_s = np.where(arrived, past.argmax(axis=1) + phase, frames) / fps
    mean_s = spent_s.sum() / arrived.sum()
    sem_s = np.linalg.norm(spent_s - mean_s * arrived) / arrived.sum()
    exact_s = means_of(Searchers.at([1.0], 0.2, fps, spread_um=0.6), [fps / frames], "global", "periodic")
    assert abs(exact_s[0, 0] - mean_s) < 3 * sem_s < 0.03 * mean_s


@pytest.mark.parametrize("waits", ["poisson", "periodic"])
@pytest.mark.parametrize("measured", [{"spread_um": 0.6}, {"flow_um_s": -12.0}])
def test_a_curve_that_still_falls_has_its_optimum_above_the_range(waits, measured):
    searchers = Searchers.at([1.0], 0.2, **measured)
    highest = highest_rate_per_s(searchers)
    before, after = means_of(searchers, [highest, 1.3 * highest], "global", waits)[:, 0]
    assert after < before
    row = exact_optima_table(optima_of([searchers], "global", waits).rate_per_s, highest).iloc[0]
    assert (row["status"], row["low_per_s"]) == ("above_range", highest)
