"""The tables of docs/validation/predict.md. Run as ``pytest -m slow -s tests/validation/test_predict.py``."""

import numpy as np
import pytest
from scipy.stats import chi2

import colloidfp as cfp
from colloidfp.ranks.means import rank_means
from colloidfp.ranks.optima import find_optima
from colloidfp.renewal import subsets
from colloidfp.renewal.pool import Pool
from colloidfp.renewal.prediction import predict_pool
from colloidfp.scheduling import mean_transport_s
from colloidfp.system.waits import WaitLaw
from colloidfp.tables import Arrivals
from tests.ranks.drawn import drawn_runs, drawn_waits, passages, symmetric_pool
from tests.validation.headlines import SIGMAS, stated
from tests.validation.trials import (
    NON_INTERACTING,
    filmed,
    percents,
    predicted,
    quietly,
    rms_errors,
    scores,
    show,
    true_optima,
)

pytestmark = pytest.mark.slow

TRIALS = 200
L4 = cfp.load_protocol("colloids-L4", NON_INTERACTING)
SYMMETRIC = cfp.load_protocol(L4, {"analysis.use_symmetry": True})
LADDER = {float(rate): mean_transport_s(L4, rate) for rate in np.geomspace(0.005, 0.1, 10)}


def report(case, tables, truth):
    resolved, rms, coverage = scores(tables, truth)
    show(case, len(tables), percents(resolved), percents(rms), percents(coverage))
    return resolved, rms, coverage


def assert_as_accurate_as_stated(plain, symmetric, truth):
    """The README's ranges hold every rank, and their ends are reached, within rounding and standard errors."""
    said = stated("optima")
    for tables, ranks, low, high in (
        (plain, slice(0, 1), said["first"], said["first"]),
        (plain, slice(1, None), said["low"], said["high"]),
        (symmetric, slice(None), 3, 11),
    ):
        rms, sem = (100 * values[ranks] for values in rms_errors(tables, truth))
        for end, rank in ((low, rms.argmin()), (high, rms.argmax())):
            assert rms[rank] == pytest.approx(end, abs=0.5 + SIGMAS * sem[rank])


def drawn_optima(seed, hours, waits):
    rng = np.random.default_rng([1, seed])
    durations = drawn_waits(rng, 0.01, hours, mean_transport_s(L4, 0.01))
    pool = Pool.of_line(durations, passages(rng, len(durations)))
    return predict_pool(pool, waits, limits_per_s=(0.005, 0.5), seed=seed).optima


def test_optima_from_20_hours():
    plain, symmetric = [], []
    for seed in range(4 * TRIALS):  # a coverage then scatters by 1.6 points, well inside the limits below
        rng = np.random.default_rng([0, seed])
        pool = symmetric_pool(rng, drawn_waits(rng, 0.01, 20, mean_transport_s(L4, 0.01)), L4)
        for tables, epochs in (
            (plain, Pool.of_line(pool.observed_s, pool.crossing_s[:, 0])),
            (symmetric, pool),
        ):
            tables.append(predict_pool(epochs, WaitLaw(), limits_per_s=(0.005, 0.5), seed=seed).optima)
    _, rms, coverage = report("20 h drawn", plain, true_optima(L4, None))
    _, symmetric_rms, symmetric_coverage = report("20 h drawn, symmetry", symmetric, true_optima(L4, None))
    assert (rms[1:] < 0.2).all()  # rank 1 is too flat for one line: see docs/validation/predict.md
    assert (symmetric_rms < 0.2).all()
    assert_as_accurate_as_stated(plain, symmetric, true_optima(L4, None))
    assert all(0.6 <= share <= 0.76 for share in [*coverage, *symmetric_coverage])


def test_optima_from_filmed_recordings():
    plain, symmetric, warned = [], [], []
    with quietly():
        for seed in range(50):
            recordings = [filmed(L4, 0.01, 20, seed)]
            prediction = predicted(L4, recordings)
            plain.append(prediction.optima)
            warned.append(not prediction.trusted)
            symmetric.append(predicted(SYMMETRIC, recordings).optima)
    _, rms, coverage = report("20 h filmed", plain, true_optima(L4, 30))
    _, symmetric_rms, symmetric_coverage = report("20 h filmed, symmetry", symmetric, true_optima(L4, 30))
    show("recordings that fail a check", sum(warned))
    assert (rms[1:] < 0.2).all()
    assert (symmetric_rms < 0.2).all()
    assert_as_accurate_as_stated(plain, symmetric, true_optima(L4, 30))
    assert all(0.6 <= shares.mean() <= 0.76 for shares in (coverage, symmetric_coverage))
    assert np.mean(warned) < 0.08


@pytest.mark.parametrize(("hours", "waits"), [(3, "poisson"), (20, "periodic")])
def test_optima_from_other_recordings_and_clocks(hours, waits):
    law = WaitLaw(np.inf if waits == "periodic" else 1.0)
    tables = [drawn_optima(seed, hours, law) for seed in range(TRIALS)]
    _, _, coverage = report(f"{hours} h drawn, {waits}", tables, true_optima(L4, None, waits))
    assert 0.6 <= coverage.mean() <= 0.76


def test_optima_from_chains(monkeypatch):
    monkeypatch.setattr(subsets, "MAX_COUNT", 0)
    tables = [drawn_optima(seed, 10, WaitLaw()) for seed in range(60)]
    _, _, coverage = report("10 h drawn, chains", tables, true_optima(L4, None))
    assert 0.6 <= coverage.mean() <= 0.8


def direct_optima(seed, hours):
    """The paper's method: ten rates in equal parts of the time, and a quadratic through seven of them."""
    rng, parts = np.random.default_rng([2, seed]), []
    for rate, transport_s in LADDER.items():
        parts.append(Arrivals.from_arrays(rate, *drawn_runs(rng, rate, hours / 10, transport_s=transport_s)))
    return find_optima(rank_means(Arrivals.join(parts)), "colloid", rounding_variance_s2=0.0, seed=seed)


def test_the_direct_method_needs_as_long_as_stated():
    truth = true_optima(L4, None)
    pooled = [drawn_optima(seed, 20, WaitLaw()) for seed in range(TRIALS)]
    resolved, (rms, sem) = scores(pooled, truth)[0], rms_errors(pooled, truth)
    stated_hours = 600  # as docs/validation/predict.md says
    for hours in (20, 200, stated_hours, 2000):
        with quietly():
            tables = [direct_optima(seed, hours) for seed in range(TRIALS)]
        direct_resolved, direct_rms, _ = report(f"{hours} h drawn, direct", tables, truth)
        if hours <= 200:
            assert ((direct_rms > rms) | (direct_resolved < resolved - 0.2)).all()
        if hours == stated_hours:  # it has drawn level at best
            assert (direct_rms > rms - SIGMAS * np.hypot(sem, rms_errors(tables, truth)[1])).all()


@pytest.mark.parametrize("return_to", ["own", "nearest"])
def test_one_rate_predicts_three_others_of_interacting_colloids(return_to):
    changes = {"reset.return_to": return_to, "simulation.camera_sampling": True}
    protocol, rates = cfp.load_protocol("colloids-L3", changes), [0.015, 0.05, 0.1]
    with quietly():
        recordings = [filmed(protocol, 0.025, 10, seed) for seed in range(4)]
        pooled = predicted(protocol, recordings, rates_per_s=rates).ranks
        direct = cfp.simulate(protocol, rates_per_s=rates, runs=1000, seed=1, workers=1).curves.table
        free = cfp.simulate(
            protocol, control=True, rates_per_s=rates, runs=4000, seed=1, workers=1
        ).curves.table
    z = ((pooled["mean_s"] - direct["mean_s"]) / np.hypot(pooled["sem_s"], direct["sem_s"])).to_numpy()
    for rate in rates:
        rows = (direct["rate_per_s"] == rate).to_numpy()
        ratios = (
            " ".join(f"{r:.2f}" for r in (t["mean_s"] / direct["mean_s"])[rows]) for t in (pooled, free)
        )
        show(return_to, rate, *ratios, f"{np.abs(z[rows]).max():.1f}")
    assert np.abs(z).max() < 3
    assert np.mean(z**2) < chi2.ppf(0.99, 6) / 6  # the three rates share their epochs
