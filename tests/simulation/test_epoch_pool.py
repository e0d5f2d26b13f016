import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.simulation import epoch_pool
from colloidfp.simulation.sweep import Sweep

RATES = [0.01, 0.05, 0.2]
FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False}


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(epoch_pool, "_EPOCHS", np.maximum(epoch_pool._EPOCHS // 16, 1))


def test_counts_are_those_of_each_subset():
    crossing_s = np.array([[[0.5, 2.5]], [[np.inf, 1.5]], [[np.inf, np.inf]]])
    events, at_risk = epoch_pool.subset_counts(crossing_s, np.array([3, 2, 1]), np.arange(4.0))
    assert events.tolist() == [[1, 0, 0], [0, 1, 1], [1, 1, 0]]
    assert at_risk.tolist() == [[3, 1, 0], [3, 2, 1], [3, 1, 0]]


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.usefixtures("blank_figures")
def test_a_pool_gives_the_exact_means_and_optima_and_extends(tmp_path, monkeypatch):
    def pooled(epochs, rates):
        overrides = FREE | {"simulation.pool_epochs": epochs}
        return cfp.simulate("colloids-L3", rates_per_s=rates, overrides=overrides, output=tmp_path, workers=1)

    pooled(1, RATES[:1])
    computed, compute = [], Sweep.compute
    monkeypatch.setattr(Sweep, "compute", lambda self, chunk: computed.append(chunk) or compute(self, chunk))
    result, exact = pooled(30_000, RATES), cfp.theory("colloids-L3", rates_per_s=RATES)
    assert sorted(chunk.number for chunk in computed) == [16, 17, 18]
    assert ((result.ranks["mean_s"] - exact.ranks["mean_s"]).abs() < 3.5 * result.ranks["sem_s"]).all()
    assert (result.ranks["sem_s"] < 0.05 * result.ranks["mean_s"]).all()
    half_width = (result.optima["high_per_s"] - result.optima["low_per_s"]) / 2
    assert ((result.optima["rate_per_s"] - exact.optima["rate_per_s"]).abs() < 3.5 * half_width).all()
    pd.testing.assert_frame_equal(cfp.load(tmp_path).ranks, result.ranks)
    assert (result.ranks.loc[result.ranks["rate_per_s"] == 0.05, "correlation_0.01"] > 0.2).all()
    assert not cfp.compare(tmp_path, exact).departs
    with pytest.raises(cfp.InputError, match="pool of epochs was true"):
        pooled(None, RATES)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("chemotactic-L2", {}, "only colloids"),
        ("abp-L30", {}, "global resets"),
        ("colloids-L3", {"reset.scope": "local"}, "global resets"),
        ("colloids-L3", {"reset.return_to": "nearest"}, "own trap"),
        ("colloids-L3", {"reset.rates_per_s": [0.0, 0.1]}, "rates of 0.00248/s or more"),
    ],
)
def test_what_a_pool_cannot_serve_is_refused(name, changes, words):
    with pytest.raises(cfp.InputError, match=words):
        cfp.simulate(name, overrides=changes | {"simulation.pool_epochs": 1})
