"""The Motion against what the imperfect lab planted."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import colloidfp as cfp
from colloidfp.analysis.summary import summarise
from colloidfp.fitting.diffusivity import nearer_um
from colloidfp.fitting.mixed import MixedSums
from colloidfp.fitting.motion import measure_motion
from colloidfp.fitting.shrinkage import FREE, Problem
from colloidfp.recordings.measurement import combine
from tests.fitting import imperfect_lab as lab
from tests.fitting import plain_swimmers
from tests.recordings.building import recording_of

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")


def motion_of(path):
    protocol = cfp.load_protocol(path)
    summary = summarise(protocol, steps=True)
    return measure_motion(summary.evidence, combine(summary.recordings, protocol))


def planted(folder, faults, hours=3, camera=None, **sample):
    sample = lab.Sample(faults, **sample)
    return sample, motion_of(lab.write(folder, sample, hours, 5, camera or {"noise": 0.015}))


def errors_off(conditions, diffusion):
    return abs(conditions.diffusion_um2_s - diffusion) / conditions.diffusion_sem_um2_s


@pytest.mark.parametrize("pairs", ["none", "hard"])
def test_a_clean_cell_shows_free_diffusion_even_if_the_beads_collide(tmp_path, pairs):
    sample, motion = planted(tmp_path, {}, pairs=pairs)
    assert motion.shown.landscape is None
    assert (motion.cell, motion.flow, motion.camera) == ((), (), ())
    assert errors_off(motion.best, sample.diffusion) < 3
    assert motion.pairs.forced == (pairs == "hard")
    assert motion.best.landscape is not None  # what three hours cannot rule out


@pytest.mark.parametrize(("fault", "pairs"), [("ghosts", "none"), ("wells", "hard")])
def test_the_drift_is_the_planted_force(tmp_path, fault, pairs):
    sample, motion = planted(tmp_path, {fault: 1.5}, hours=5, pairs=pairs)
    axis = np.linspace(-3.5, 3.5, 57)
    energy = sample.energy_kt(axis[:, None] + 1j * axis)
    true = -sample.diffusion * np.stack(np.gradient(energy, axis[1] - axis[0]), axis=-1)
    found = motion.best.landscape.on_grid(axis, axis).drift_um_s[0]
    errors = [
        (keys["landscape"].on_grid(axis, axis).drift_um_s[0] - found) / size
        for size, keys in motion.errors["landscape"]
    ]
    assert np.linalg.norm(found - true) < min(2 * np.linalg.norm(errors), 0.7 * np.linalg.norm(true))
    assert errors_off(motion.best, sample.diffusion) < 3  # wells slow the mean square displacement by a tenth
    assert motion.pairs.forced == (pairs == "hard")
    assert "deep" in " ".join(motion.cell)


def test_d_is_higher_just_after_a_release(tmp_path):
    sample, motion = planted(tmp_path, {"settling": 0.4})
    landscape = motion.shown.landscape
    gained_s = np.trapezoid(landscape.by_age / landscape.by_age[-1] - 1, landscape.age_s)
    assert gained_s == pytest.approx(0.4 * sample.world.settle_s, rel=0.2)
    assert not landscape.drift_um_s.any()


@pytest.mark.parametrize(
    ("camera", "sign"), [({"gaussian": 0.5}, 1), ({"wander": 0.05, "sway": 0.04}, -1)], ids=str
)
def test_short_lags_are_the_cameras(tmp_path, camera, sign):
    sample, motion = planted(tmp_path, {}, camera=camera)
    assert errors_off(motion.best, sample.diffusion) < 3
    assert sign * (sample.diffusion - motion.stepwise_um2_s) > 0
    assert sign * motion.shown.hidden_um > 0
    assert motion.shown.landscape is None
    assert not motion.pairs.interacts


def test_a_flow_that_turns_round_is_measured_by_its_spread(tmp_path):
    sample, motion = planted(tmp_path, {"swing": 0.05}, hours=8, fps=5)
    assert motion.shown.flow_swing_um_s == pytest.approx(abs(sample.world.swing.real) / np.sqrt(2), rel=0.3)


@pytest.mark.usefixtures("small_simulations")
def test_the_report_sets_an_ideal_cell_beside_one_whose_traps_stay_on(tmp_path):
    sample = lab.Sample({"ghosts": 1.2})
    found = cfp.analyze(lab.write(tmp_path, sample, 3, 6, {"noise": 0.015}), tmp_path / "out")
    page, fit = (tmp_path / "out" / "report.html").read_text(encoding="utf-8"), found.fit
    assert 0.7 < float(re.search(r"The traps stay (\S+) ±", page)[1]) < 1.5
    assert "Model in an ideal cell" in page
    assert (tmp_path / "out" / "figures" / "landscape.png").is_file()
    assert "interact" not in found.comparisons[0].headline.replace("interaction", "")

    shift = fit.causes.query("cause == 'landscape'")
    assert (shift["shift"] < -3 * shift["shift_sem"])[1:].all()
    keys = {"particles.diffusion_um2_s": sample.diffusion, "simulation.camera_sampling": True}
    free = cfp.theory(cfp.load_protocol(found.protocol, keys | {"recordings": []})).optima["rate_per_s"]
    np.testing.assert_allclose(fit.ideal_optima["rate_per_s"], free, rtol=0.04)

    nearer = cfp.load_protocol(found.protocol, keys | {"recordings": [], "target.distance_um": 4 / 1.01})
    np.testing.assert_allclose(fit.pixel_shift, cfp.theory(nearer).optima["rate_per_s"] / free - 1, rtol=0.4)
    loaded = cfp.load(tmp_path / "out")
    assert loaded.fit.cell == fit.cell
    np.testing.assert_allclose(loaded.fit.ideal_optima["rate_per_s"], fit.ideal_optima["rate_per_s"])
    assert loaded.fit.model.colloids.landscape is not None
    np.testing.assert_allclose(
        loaded.conditions.landscape.drift_um_s, found.conditions.landscape.drift_um_s, atol=1e-3
    )


@pytest.mark.parametrize(
    "keys", [{}, {"speed": 3.0, "diffusion": 0.02, "rotation": 0.05}], ids=["usual", "ballistic"]
)
def test_swimmers_show_their_cores_and_only_those(tmp_path, keys):
    free = plain_swimmers.Sample(**keys)
    for sample in (free, replace(free, pairs="hard")):
        pairs = motion_of(plain_swimmers.write(tmp_path / sample.pairs, sample, 1, 3, rates=(0.06,))).pairs
        assert (pairs.forced, pairs.coupled) == (sample is not free, False)
        assert pairs.contact_um == pytest.approx(2 * sample.radius_um * (sample is not free), abs=0.1)


def test_the_shift_of_the_line_is_that_of_a_noisy_walks_maximum():
    rng = np.random.default_rng(0)
    walk = rng.standard_normal((2000, 1500)).cumsum(axis=1)
    gained = (walk + rng.normal(0, 0.3, walk.shape)).max(axis=1) - walk.max(axis=1)
    expected = nearer_um(np.array([2 * 0.3**2]), np.ones(1), 1.0)
    assert abs(gained.mean() - expected) < 3 * gained.std() / np.sqrt(len(gained))


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.booleans())
def test_a_group_is_shown_only_if_it_is_there_and_its_doubt_is_less_than_its_noise(seed, there):
    rng = np.random.default_rng(seed)
    design, true = rng.standard_normal((400, 9)), np.append(3.0, there * rng.choice([-1, 1], 8) * 0.5)
    seen = design @ true + rng.standard_normal(400)
    group = np.array(["free", *["maybe"] * 8])
    problem = Problem(design.T @ design, seen @ design, group, {"free": FREE, "maybe": 2.0})
    assert ("maybe" in problem.shown()) == there
    fit = problem.solved(problem.doubted(problem.shown()))
    sem = np.linalg.norm(fit.root, axis=1)
    assert (np.abs(fit.value - true) < 4.5 * sem).all()
    assert (sem**2 <= 1.0001 * np.diag(np.linalg.inv(problem.information))).all()


def test_straight_runs_do_not_pass_for_interactions():
    """Their steps are correlated through a whole epoch, so only whole epochs are independent samples."""
    sample = plain_swimmers.Sample(speed=3, diffusion=0.05, rotation=0.03, line_um=45.0)
    protocol = cfp.Protocol(
        particles={"radius_um": 1.0}, traps={"hexagon_spacing_um": 4}, target={"distance_um": 45}
    )
    found = []
    for seed in range(50):
        z, log = plain_swimmers.film(sample, 0.3, seed, 0.04)
        log = pd.DataFrame(np.asarray(log)[:, :2].astype(float), columns=["start_s", "end_s"])
        recording = recording_of(np.stack([z.real, z.imag], axis=-1), log, sample.fps)
        found += MixedSums.of(recording, protocol, 1.55, 3 / sample.rotation).p_values
    assert np.mean(np.less(found, 0.05)) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(found))
