import numpy as np
import pytest

from colloidfp import exact
from colloidfp.exact.passage import Passage
from colloidfp.simulation.free_searchers import FreeSearchers
from colloidfp.system.waits import WaitLaw
from tests.ranks.drawn import L4_UM, D

SEARCHERS = FreeSearchers(tuple(Passage(distance, D) for distance in L4_UM))


@pytest.mark.parametrize(
    ("scope", "waits"), [("global", "poisson"), ("local", "poisson"), ("global", "periodic")]
)
def test_runs_have_the_exact_means(scope, waits):
    law = WaitLaw(np.inf if waits == "periodic" else 1.0)
    time_s, arrived = SEARCHERS.runs(0.03, law, scope, 6000, 1e6, np.random.default_rng(0))
    ordered = np.sort(time_s)
    miss = ordered.mean(axis=0) - exact.mean_times(L4_UM, D, [0.03], scope=scope, waits=waits)[0]
    assert arrived.all()
    assert (np.abs(miss) < 3.5 * ordered.std(axis=0) / np.sqrt(6000)).all()


@pytest.mark.parametrize("rate", [0.0, 5.0])
def test_runs_that_would_not_end_are_censored(rate):
    time_s, arrived = SEARCHERS.runs(rate, WaitLaw(), "global", 50, 100.0, np.random.default_rng(0))
    assert not arrived.all()
    assert (time_s[~arrived] == 100).all()
    assert (time_s[arrived] < 100).all()
