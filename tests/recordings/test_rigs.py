"""Restarts, weak traps and unlike samples, against rigs that share no code with the package."""

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp import exact
from colloidfp.analysis.summary import summarise
from colloidfp.protocol import Protocol
from colloidfp.recordings.loading import listing_tables
from colloidfp.recordings.measurement import combine
from colloidfp.renewal.estimate import estimate_means
from colloidfp.renewal.pooling import pool_recorded
from tests.recordings.plain_rigs import sharp_rig, soft_rig


def analyzed(film, rate=0.25, **given):
    """Any warning fails the test."""
    given = {"tracks": film.tracks, "reset_log": film.log} | given
    return cfp.analyze(Protocol.model_validate(film.protocol), rate_per_s=rate, **given)


def measured(films, rate=0.25):
    tracks, logs = [film.tracks for film in films], [film.log for film in films]
    protocol, tables = listing_tables(Protocol.model_validate(films[0].protocol), tracks, rate, logs)
    return combine(summarise(protocol, tables).recordings, protocol)


def failures(measurement):
    return {check.name: check.detail for check in measurement.checks if not check.passed}


@pytest.mark.parametrize(
    ("rig", "log_shift_s"),
    [
        ({"latency": 0}, 0.0),
        ({"latency": 0}, -0.004),
        ({"latency": 0, "count": 3, "fps": 10}, None),
        ({"latency": 0, "carry": 0}, 0.0),
        ({"latency": 2, "count": 2}, 0.0),
        ({"latency": 25}, 0.0),
        ({"latency": 1, "shape": 3.0}, 0.0),
        ({"latency": 0, "shape": np.inf}, 0.0),
    ],
)
def test_a_reset_at_the_last_arrival_loses_no_run_and_gives_no_warning(rig, log_shift_s):
    film = sharp_rig(11, 900, **rig)
    found = analyzed(film, reset_log=None if log_shift_s is None else film.log + log_shift_s)
    last = found.ranks.iloc[-1]
    # The line is placed from the beads at their releases, so a few crossings are too close to call.
    assert abs(last["runs"] - last["censored"] - len(film.last_arrival_s)) <= 2
    assert last["mean_s"] == pytest.approx(film.last_arrival_s.mean(), abs=0.5 * last["sem_s"])
    assert found.conditions.flow_um_s == (0.0, 0.0)
    assert found.comparisons[0].p_value > 0.01
    assert found.fit is None if rig.get("count", 1) == 1 else found.fit.agreement_p_value > 0.01


@pytest.mark.parametrize("rig", [{}, {"count": 3}, {"latency": 2}], ids=str)
def test_an_arrival_that_only_the_rigs_own_tracking_saw_ends_its_run(rig):
    """Were those runs to go on into the next, a tenth would be lost."""
    film = sharp_rig(5, 1500, **{"latency": 0, "own_noise": 0.03} | rig)
    found = measured([film])
    last = found.ranks.iloc[-1]
    assert last["runs"] - last["censored"] == pytest.approx(len(film.last_arrival_s), rel=0.03)
    assert last["mean_s"] == pytest.approx(film.last_arrival_s.mean(), rel=0.03)
    assert "restarts" in [check.name for check in found.checks]


@pytest.mark.parametrize("flow", [0.0, 0.25])
def test_flow_and_d_are_unbiased_by_restarts(flow):
    conditions = measured([sharp_rig(3, 5000, latency=0, fps=5, carry=8, flow=flow)]).recordings[0].conditions
    assert abs(conditions.flow_um_s[0] - flow) < 3 * conditions.flow_sem_um_s < 0.025
    assert abs(conditions.diffusion_um2_s - 0.2) < 3 * conditions.diffusion_sem_um2_s < 0.006


def pooled(film):
    protocol, tables = listing_tables(Protocol.model_validate(film.protocol), film.tracks, 0.25, film.log)
    return pool_recorded(summarise(protocol, tables).epochs, protocol).pool, protocol.reset.law


def test_chains_of_restarted_epochs_predict_the_exact_means():
    pool, law = pooled(sharp_rig(0, 2500, latency=0, count=9, fps=5, carry=8))
    found = estimate_means(pool, law, np.array([0.15]))
    truth_s = exact.mean_times([1.0] * 9, 0.2, [0.15], scope="global", fps=5)
    assert (np.abs(found.mean_s - truth_s) < 3 * found.sem_s).all()


def test_a_plan_imagines_long_epochs_that_cross_as_often_as_they_should():
    pool, _ = pooled(sharp_rig(0, 2000, latency=0, fps=5, carry=8))
    rng = np.random.default_rng(0)
    crossed = np.isfinite(pool.epochs(np.full(20_000, 4.0), rng).crossing_s).mean()
    walks = rng.normal(0, np.sqrt(0.4 / 5), (50_000, 20)).cumsum(axis=1)
    assert crossed == pytest.approx((walks >= 1).any(axis=1).mean(), abs=3 * 0.5 / np.sqrt(2000 / np.e))


def test_restarts_do_not_hide_a_wrong_rate():
    assert "waits" in failures(measured([sharp_rig(0, 900, latency=0, shape=3.0)], rate=0.33))


def test_arrivals_late_in_a_short_period_are_no_restarts():
    film = sharp_rig(0, 2000, shape=np.inf, rate=1.5)
    assert len(film.last_arrival_s) > 30
    assert not len(measured([film], rate=1.5).recordings[0].waits.cut_s)


def test_a_weak_trap_keeps_its_spread_and_its_releases():
    found = analyzed(soft_rig(0, 500, 0.35, count=3), rate=1 / 3)
    assert found.conditions.release_spread_um == pytest.approx(0.35, rel=3 / np.sqrt(4 * 3 * 500))
    assert found.comparisons[0].p_value > 0.01
    assert not found.fit.interactions.repulsion_p_value < 0.005


def test_a_bead_that_a_weak_trap_misses_is_still_named():
    film = soft_rig(0, 300, 0.35)
    release = round(film.log["end_s"][100] * 20)
    film.tracks.loc[release - 60 : release + 59, "y_um"] += 4.0
    assert "Failed return: 1 " in failures(measured([film], rate=1 / 3))["mishap"]


def test_a_curve_that_falls_all_the_way_is_above_the_range():
    found = analyzed(soft_rig(1, 300, 0.55, fps=100, period=2.0), rate=0.5)
    assert (np.diff(found.reference.curves["mean_s"]) < 1e-6).all()
    best = found.reference.optima.iloc[0]
    assert best["status"] == "above_range"
    assert np.isnan(best["rate_per_s"])
    assert best["low_per_s"] > 2.0


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"diffusion": 0.12}, "D differs"),
        ({"flow": 0.15}, "flow toward the line differs"),
    ],
)
def test_recordings_that_differ_are_named(other, words):
    found = measured([sharp_rig(0, 600), sharp_rig(1, 600, **other)])
    assert words in failures(found)["samples"]
    assert f"with D = {found.conditions.diffusion_um2_s:.3g}" in failures(found)["samples"]


def test_recordings_whose_traps_differ_in_width_are_named():
    found = measured([soft_rig(0, 300, 0.1), soft_rig(1, 300, 0.4)], rate=1 / 3)
    assert "spread at release differs" in failures(found)["samples"]


def test_many_short_recordings_of_one_sample_are_alike():
    found = measured([sharp_rig(seed, 25) for seed in range(12)])
    assert len(found.recordings) > 6
    assert "samples" not in failures(found)
