from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d
from scipy.stats import kstest

import colloidfp as cfp
from colloidfp.fitting import sums as s
from colloidfp.fitting.pairs import fit_pairs
from colloidfp.fitting.steps import free_steps
from tests.fitting import plain_colloids as plain
from tests.fitting.imperfect import imperfect, lose_at_contact

CAMERA = {"pixel_size_um": plain.PIXEL_UM, "fps": 30}


def measured(xy_um, log, fps=30, ids=None, **options):
    tracks = plain.free_table(xy_um, log, fps, ids)
    return cfp.interactions(tracks, pixel_size_um=plain.PIXEL_UM, fps=fps, **options)


@cache
def of_form(name):
    return measured(*plain.record(plain.FORMS[name], 2400, 1, rate=0.05, exposure=1.0, noise_um=0.025))


def at(result, column, separation_um):
    return np.interp(separation_um, result.table["separation_um"], result.table[column])


@pytest.mark.parametrize("name", plain.FORMS)
def test_curves_of_any_form_are_recovered_through_noise_and_blur(name):
    result, truth, apart = of_form(name), plain.FORMS[name], np.array([1.7, 1.9, 2.2, 3, 4, 6])
    for column, sem, true, floor in (
        ("along", "along_sem", truth.along, 0.005),
        ("across", "across_sem", truth.across, 0.005),
        ("energy_kT", "energy_sem_kT", truth.energy, 0.03),
    ):
        assert (np.abs(at(result, column, apart) - true(apart)) < 3 * at(result, sem, apart) + floor).all()
    assert at(result, "along_sem", apart).max() < 0.04
    assert at(result, "energy_sem_kT", apart).max() < 0.15
    assert max(result.coupling_p_value, result.repulsion_p_value) < 1e-6
    assert not result.warnings


def test_a_hard_core_is_a_wall_at_its_diameter():
    table = of_form("wall").table
    assert table["separation_um"].min() > 1.35
    assert table["energy_kT"].iloc[0] > 1.5


def test_a_core_is_no_coupling_and_a_coupling_no_force():
    cores = measured(*plain.record(replace(plain.FREE, core_um=1.5), 3600, 2, fps=10, rate=0.05), fps=10)
    assert cores.repulsion_p_value < 1e-6
    assert cores.coupling_p_value > 0.01
    assert abs(at(cores, "along", 1.6)) < 0.04  # the raw covariance there is over 0.2
    smooth = replace(plain.FREE, along=lambda r: 0.6 / (1 + r**2 / 4), across=lambda r: 0.6 / (1 + r**2))
    flow = measured(*plain.record(smooth, 3600, 2, fps=10, rate=0.05), fps=10)
    assert flow.coupling_p_value < 1e-6
    assert flow.repulsion_p_value > 0.01


def test_p_values_are_even_without_interactions_whatever_the_imperfections():
    results = [measured(*imperfect(240, seed)) for seed in range(16)]
    assert kstest([each.coupling_p_value for each in results], "uniform").pvalue > 0.01
    assert kstest([each.repulsion_p_value for each in results], "uniform").pvalue > 0.01


def test_short_epochs_from_far_traps_are_no_force():
    homes = 5.1 * plain.HEXAGON  # every release is at one place in a bin that is wider than an epoch's spread
    assert (
        measured(*plain.record(plain.FREE, 3600, 7, rate=1.0, fps=10, homes=homes), 10).repulsion_p_value
        > 0.01
    )


def test_tracks_that_break_at_contact_are_named_and_are_no_interaction():
    xy_um, log = plain.record(plain.FREE, 1800, 3, fps=10)
    lose_at_contact(xy_um, 1.0)
    with pytest.warns(cfp.DataWarning, match="Tracks break"):
        result = measured(xy_um, log, fps=10)
    assert min(result.coupling_p_value, result.repulsion_p_value) > 0.01


def test_steps_that_may_end_in_a_loss_say_nothing_of_the_coupling():
    xy_um, log = plain.record(plain.FREE, 1800, 3, fps=10, rate=0.1)
    lose_at_contact(xy_um, 1.5)
    with pytest.warns(cfp.DataWarning, match="come within (1.[89]|2) µm"):
        result = measured(xy_um, log, fps=10)
    assert result.binned["separation_um"].min() > 1.5 + 3 * np.sqrt(4 * plain.D0 / 10)


def test_held_stuck_and_dragged_particles_are_left_out():
    xy_um, _ = plain.record(plain.WALL, 600, 1)
    noise_um = np.random.default_rng(0).normal(0, 0.06, (len(xy_um), 1, 2))
    with pytest.warns(cfp.DataWarning, match="hardly diffuses"):
        result = cfp.interactions(plain.table(np.hstack([xy_um, np.add(noise_um, [3.5, 2])])), **CAMERA)
    apart = np.array([1.8, 2.5, 4])
    assert (
        np.abs(at(result, "along", apart) - plain.WALL.along(apart)) < 3 * at(result, "along_sem", apart)
    ).all()


def test_a_coupling_survives_the_loss_of_most_frames():
    tracks = plain.free_table(*plain.record(plain.WALL, 900, 1), 30)
    result = cfp.interactions(
        tracks[np.random.default_rng(0).random(27_000)[tracks["frame"]] > 0.6], **CAMERA
    )
    assert at(result, "along", 2.5) == pytest.approx(
        plain.WALL.along(2.5), abs=3 * at(result, "along_sem", 2.5)
    )
    assert at(result, "along_sem", 2.5) < 0.04


def test_a_sheared_crowd_is_named():
    rng = np.random.default_rng(0)
    xy_um = rng.uniform(0, 30, (80, 2)) + rng.normal(0, 0.1, (300, 80, 2)).cumsum(axis=0)
    xy_um[..., 0] += 0.003 * (xy_um[..., 1] - 15).cumsum(axis=0)
    with pytest.warns(cfp.DataWarning, match="flow that varies"):
        cfp.interactions(plain.table(xy_um), **CAMERA)


@cache
def filmed_wall():
    return plain.record(plain.WALL, 2400, 4, fps=10)


def fitted(xy_um, log):
    """The fit to tracks at 10 frames/s."""
    tracks = plain.free_table(xy_um, log, 10)
    rows = (
        tracks["frame"].to_numpy(),
        tracks["particle"].to_numpy(),
        plain.PIXEL_UM * tracks[["x", "y"]].to_numpy(),
    )
    return fit_pairs(s.PairSums.of(free_steps(np.arange(len(xy_um)) / 10, *rows)))


def curve_errors(result):
    """How far the wall's two curves are off, in standard errors."""
    apart = np.array([2.2, 3, 4, 6, 10])
    return np.array(
        [
            (at(result, name, apart) - true(apart)) / at(result, f"{name}_sem", apart)
            for name, true in (("along", plain.WALL.along), ("across", plain.WALL.across))
        ]
    )


@pytest.mark.parametrize("kind", ["still", "white", "hum along one axis", "random walk"])
def test_a_shaking_stage_is_measured_and_changes_no_coupling(kind):
    xy_um, log = filmed_wall()
    white = np.random.default_rng(0).normal(0, 1, (len(xy_um), 2))
    shift_um = {
        "still": 0 * white,
        "white": 0.04 * white,
        "hum along one axis": np.outer(np.sin(1.3 * np.arange(len(xy_um))), [0.05, 0.08]),
        "random walk": 0.06 * white.cumsum(axis=0),
    }[kind]
    fit = fitted(xy_um + shift_um[:, None], log)
    assert np.abs(curve_errors(fit)).max() < 3
    assert at(fit, "along_sem", 4) < 0.015  # each shake would add 0.06 or more
    true_um = np.sqrt((np.diff(shift_um, axis=0) ** 2).sum(axis=1).mean())
    assert fit.coupling.shared_um == pytest.approx(true_um, rel=0.1)
    assert not fit.doubts

    free_um, log = plain.record(plain.FREE, 600, 4, fps=10)
    assert fitted(free_um + shift_um[: len(free_um), None], log).coupling.p_value > 0.01


def test_smoothed_tracks_give_the_same_coupling():
    xy_um, log = filmed_wall()
    fit = fitted(uniform_filter1d(xy_um, 5, axis=0), log + np.array([-0.3, 0.3]))
    assert np.abs(curve_errors(fit)).max() < 3
    assert at(fit, "along_sem", 3) < 0.015


def test_a_crowd_in_a_window_with_a_wandering_drift():
    rng = np.random.default_rng(5)
    steps = rng.normal(0, 0.15, (300, 400, 2)) + rng.normal(0.03, 0.04, (300, 1, 2))
    xy_um = rng.uniform(-10, 70, (400, 2)) + steps.cumsum(axis=0)
    xy_um[(np.abs(xy_um - 35) > 30).any(axis=-1)] = np.nan
    tracks = plain.table(xy_um).sample(frac=1, random_state=0)
    for remove_drift in (False, True):
        result = cfp.interactions(tracks, remove_drift, **CAMERA)
        assert min(result.coupling_p_value, result.repulsion_p_value) > 0.01
        assert abs(at(result, "along", 3)) < 0.01  # the drift would add 0.07
    assert result.table["separation_um"].max() < 15


@given(st.integers(0, 1000), st.integers(2, 30))
def test_sums_count_each_pair_in_reach_once_and_ignore_a_swap_of_labels(seed, count):
    rng = np.random.default_rng(seed)
    xy_um = rng.uniform(0, 8, (count, 2)) + rng.normal(0, 0.1, (12, count, 2)).cumsum(axis=0)
    frame, track = np.divmod(np.arange(12 * count), count)

    def steps(labels):
        each = np.full(count, 0.15)
        return free_steps(
            np.arange(12) / 30, frame, labels[track], xy_um.reshape(-1, 2), diffusion_um2_s=each
        )

    if (first := steps(np.arange(count))) is None:
        return
    sums, linked = s.PairSums.of(first), (first.after >= 0).reshape(12, count)
    xy = first.xy_um.reshape(12, count, 2)
    near = np.triu(((xy[:, :, None] - xy[:, None]) ** 2).sum(axis=-1) < first.reach_um * first.reach_um, 1)
    assert sums.count == np.sum(near & linked[:, None] & linked[:, :, None])
    assert sums.visits[:, s.INFLOW].sum() == 0
    z = first.scaled.reshape(12, count, 2)
    assert sums.everywhere[1] == pytest.approx(np.triu(z @ z.swapaxes(1, 2), 1).sum() / 2)
    np.testing.assert_allclose(
        s.PairSums.of(steps(rng.permutation(count))).products, sums.products, atol=1e-9
    )
    assert (sums + sums).count == 2 * sums.count


def test_a_file_gives_the_same_and_the_result_saves_and_loads(tmp_path):
    tracks = plain.free_table(*plain.record(plain.WALL, 120, 6), 30)
    result = cfp.interactions(tracks, **CAMERA)
    calibrated = tracks.assign(x_um=tracks["x"] * plain.PIXEL_UM, y_um=tracks["y"] * plain.PIXEL_UM)
    calibrated.assign(time_s=tracks["frame"] / 30).to_csv(tmp_path / "tracks.csv", index=False)
    pd.testing.assert_frame_equal(cfp.interactions(tmp_path / "tracks.csv").table, result.table, atol=1e-4)

    loaded = cfp.load(result.save(tmp_path / "out"))
    pd.testing.assert_frame_equal(loaded.table, result.table)
    assert loaded.sentence == result.sentence
    assert "a coupling" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert len(repr(result).splitlines()) < 20


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda t: t[t["particle"] == 0], CAMERA, "too few"),
        (lambda t: t[t["frame"] < 40], CAMERA, "too few"),
        (lambda t: t.assign(x=t["particle"] * 20.0, y=0.0), CAMERA, "too few"),
        (lambda t: t.assign(particle=t["particle"] + t["frame"] // 4 * 6), CAMERA, "five frames"),
        (lambda t: t.drop(columns="particle"), CAMERA, "particle is missing"),
        (lambda t: t, {"fps": 30}, "unknown size"),
        (lambda t: t, {"pixel_size_um": 0.1}, "no frame rate"),
        (lambda t: t, {"pixel_size_um": 0.1, "fps": -1}, "fps"),
    ],
)
def test_tracks_that_cannot_be_used_are_refused(spoil, options, cause):
    with pytest.raises(cfp.InputError, match=cause):
        cfp.interactions(spoil(plain.table(plain.record(plain.FREE, 10, 0)[0])), **options)
