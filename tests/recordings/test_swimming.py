"""Swimming, measured on synthetic tracks from integrators that share no code with the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.protocol import Protocol
from colloidfp.recordings.measurement import combine, measure_recording
from colloidfp.recordings.swimming import COLUMNS
from colloidfp.renewal.carried import carried_change
from colloidfp.renewal.pooling import pool_recorded, recorded_epochs
from colloidfp.renewal.symmetry import equivalent_lines
from colloidfp.report.tables import conditions_table, traps_table
from colloidfp.results import Conditions
from colloidfp.system.swimming import Swimming

from ..fitting import imperfect_lab, plain_colloids
from ..fitting.plain_swimmers import Sample, film, tracks
from .building import recording_of

NAMES = COLUMNS | {"diffusion_um2_s": "diffusion_sem_um2_s"}
TRUTHS = dict(zip(NAMES, ("speed", "rotation", "turning", "diffusion"), strict=True))


def protocol_of(sample, model="abp"):
    particles = {"model": model, "radius_um": sample.radius_um} | (
        {"recorded": True} if model == "abp" else {}
    )
    homes = [[home.real, home.imag] for home in np.array(sample.homes, complex)]
    return Protocol.model_validate(
        {
            "particles": particles,
            "traps": {"positions_um": homes},
            "target": {"distance_um": sample.line_um},
            "camera": {"fps": sample.fps},
        }
    )


def seen(z, log, rate=0.03, name="synthetic", fps=10):
    xy = np.stack([z.real, z.imag], axis=-1) + np.random.default_rng(0).normal(0, 0.02, (*z.shape, 2))
    return recording_of(xy, log, fps, rate=rate, name=name)


def measured(sample, *recordings, model="abp"):
    protocol = protocol_of(sample, model)
    return combine([measure_recording(each, protocol) for each in recordings], protocol, needs_runs=False)


def failed(measurement):
    return {check.name: check.detail for check in measurement.checks if not check.passed}


def assert_each_is_right(table, sample):
    for name, error in NAMES.items():
        assert (np.abs(table[name] - np.array(getattr(sample, TRUTHS[name]))) < 4 * table[error]).all(), name


@pytest.mark.parametrize(
    "sample",
    [
        Sample(speed=(1, 1.2, 1.4, 1.6, 1.8, 2), turning=(1, -1, 0.5, -0.5, 0, 0.15)),
        Sample(speed=4, diffusion=1e-6, rotation=0.02),
        Sample(speed=1, rotation=2),
        Sample(pairs="hard"),
    ],
    ids=["unequal and circling", "ballistic", "diffusive", "colliding"],
)
def test_each_swimmers_values_are_found_through_noise_blur_and_gaps(sample):
    z, log = film(sample, 0.5, 1, rate=0.1, exposure=0.5)
    z[np.random.default_rng(1).random(z.shape) < 0.02] = complex(np.nan, np.nan)
    found = measured(sample, seen(z, log, 0.1))
    assert_each_is_right(found.traps, sample)
    row, conditions = found.table().iloc[0], found.conditions
    assert (
        abs(row["speed_um_s"] - np.mean(sample.speed))
        < 4 * row["speed_sem_um_s"]
        < 0.1 * np.mean(sample.speed)
    )
    assert conditions.diffusion_um2_s > 0 and conditions.diffusion_sem_um2_s > 0
    swimming = conditions.swimming
    assert (swimming.heading, swimming.survival, swimming.alignment) == ((0, 0), 0, 0)
    assert np.array_equal(swimming.angular_speed_per_s != 0, np.broadcast_to(sample.turning, 6) != 0)
    assert np.ptp(swimming.rotational_diffusion_per_s) == 0
    assert conditions.flow_um_s == (0, 0) and conditions.release_spread_um < 0.1
    assert not failed(found).keys() & {"swimming", "motion", "diffusion"}


def test_one_swimmer_among_colloids_is_recognised():
    sample = Sample(speed=(0, 0, 1.5, 0, 0, 0), pairs="hard")
    found = measured(sample, seen(*film(sample, 0.3, 2)), model="colloids")
    assert found.conditions.swimming.speed_um_s == pytest.approx(sample.speed, abs=0.08)
    assert 'particles.model = "abp"' in failed(found)["swimming"]
    assert not failed(found).keys() & {"motion", "diffusion"}
    assert found.traps["rotational_diffusion_per_s"].notna().sum() == 1
    for (folded,) in (conditions_table(found.table()), traps_table(found.traps)):
        assert folded.blocks[0]["Speed (µm/s)"].str.contains("±").all()


def test_swimmers_that_are_seldom_out_of_reach_get_a_warning():
    sample = Sample(pairs="hard", fps=1, homes=tuple(2.5 * (x + 1j * y) for x in range(4) for y in range(4)))
    found = measured(sample, seen(*film(sample, 0.2, 2, rate=0.3), 0.3, fps=1))
    assert "collisions" in failed(found)["crowding"]


def test_weak_swimmers_are_recognised_in_half_an_hour():
    protocol = Protocol.model_validate(plain_colloids.protocol(fps=10))
    recording = recording_of(*plain_colloids.record(plain_colloids.SWIMMERS, 1800, 0, fps=10))
    assert measure_recording(recording, protocol).conditions.swimming.speed_um_s == pytest.approx(
        0.3, abs=0.04
    )


@pytest.mark.parametrize("model", ["colloids", "abp"])
@pytest.mark.parametrize(
    "camera", [{"filled": 0.3}, {"gaussian": 0.5}, {"lowpass": 0.8}, {"sway": 0.1}], ids=str
)
def test_filters_vibration_and_a_turning_flow_are_no_swimming(camera, model):
    sample = Sample(speed=0)
    z, log = film(sample, 0.3, 3)
    z = imperfect_lab.seen(z.astype(np.complex64), 10, camera, np.random.default_rng(3))
    age_s = np.arange(len(z)) / 10
    age_s = age_s - log["end_s"].to_numpy()[np.maximum(np.searchsorted(log["start_s"], age_s) - 1, 0)]
    flow = 0.2 * np.exp(2j * np.pi * np.arange(len(z)) / len(z))
    found = measured(sample, seen(z + (flow * np.maximum(age_s, 0))[:, None], log), model=model)
    assert found.conditions.swimming is None
    assert ("swimming" in failed(found)) == (model == "abp")


def released(heading, flow=0.0, epochs=150, frames=100):
    """One swimmer, whose heading at each release is a function of the drag before it."""
    rng, parts, last = np.random.default_rng(4), [], 1.0
    for _ in range(epochs):
        angle = heading(-last, rng) + np.cumsum(rng.normal(0, np.sqrt(0.04), frames))
        step = 0.15 * np.exp(1j * angle) + flow / 10 + rng.normal(0, np.sqrt(0.03), 2 * frames).view(complex)
        parts += [last * np.linspace(1, -1, 20).clip(0), np.cumsum(step)]
        last = parts[-1][-1]
    start_s = np.arange(epochs) * (frames + 20) / 10
    return seen(
        np.concatenate(parts)[:, None], pd.DataFrame({"start_s": start_s, "end_s": start_s + 1.9}), 0.1
    )


def test_a_common_heading_and_a_flow_are_told_apart():
    alone = Sample(homes=(0,), line_um=8)
    aimed = measured(alone, released(lambda drag, rng: np.pi / 2)).conditions
    assert aimed.swimming.heading == pytest.approx((0, 1), abs=0.15) and aimed.flow_um_s == (0, 0)
    carried = measured(alone, released(lambda drag, rng: rng.uniform(0, 2 * np.pi), flow=0.6)).conditions
    assert carried.swimming.heading == (0, 0)
    assert carried.flow_um_s == pytest.approx((0.6, 0), abs=4 * carried.flow_sem_um_s)
    assert carried.swimming.speed_um_s == pytest.approx(1.5, abs=4 * carried.swimming.sem[0, 0])


def test_headings_along_the_drag_are_noticed():
    found = measured(Sample(homes=(0,), line_um=8), released(lambda drag, rng: np.angle(drag)))
    assert found.conditions.swimming.alignment == pytest.approx(1, abs=0.15)
    assert "along their drag" in failed(found)["returns"]


def test_headings_that_survive_are_measured_and_stop_a_prediction():
    sample = Sample(rotation=0.1, fresh=False, drag_s=1, hold_s=1, line_um=8)
    recording, protocol = seen(*film(sample, 0.5, 5, rate=0.15), 0.15), protocol_of(sample)
    swimming = measured(sample, recording).conditions.swimming
    assert swimming.survival == pytest.approx(np.exp(-0.1 * 2), abs=4 * swimming.release_sem[1])
    assert swimming.release_sem[1] < 0.04 and swimming.alignment == 0
    epochs = recorded_epochs(recording, measure_recording(recording, protocol), protocol)
    with pytest.raises(cfp.InputError, match=r"not independent(.|\n)*longer"):
        pool_recorded([epochs], protocol)


def test_the_effect_of_carried_headings_is_that_of_a_plain_search():
    def mean_s(survival, runs=4000, dt=0.2):
        rng, total_s = np.random.default_rng(6), 0.0
        x, angle = np.zeros(runs), rng.uniform(0, 2 * np.pi, runs)
        while len(x):
            total_s += len(x) * dt
            x = x + 1.5 * dt * np.cos(angle) + rng.normal(0, np.sqrt(0.3 * dt), len(x))
            x, angle = x[x < 6], (angle + rng.normal(0, np.sqrt(0.1 * dt), len(x)))[x < 6]
            reset = rng.random(len(x)) < 0.2 * dt
            fresh = reset & (rng.random(len(x)) > survival)
            x[reset], angle[fresh] = 0, rng.uniform(0, 2 * np.pi, fresh.sum())
        return total_s / runs

    swimming = Swimming(np.array([1.5]), np.array([0.05]), np.zeros(1), survival=0.9)
    conditions = Conditions(np.array([6.0]), np.zeros(1), 0.15, swimming=swimming)
    assert 1 + carried_change(conditions, 0, 6, 0.2) == pytest.approx(mean_s(0.9) / mean_s(0), rel=0.1)


def test_only_symmetries_that_keep_the_swimming_give_lines():
    protocol = protocol_of(Sample())
    line = protocol.target.model_copy(update={"angle_deg": 10.0})
    alike = Swimming(np.full(6, 1.5), np.full(6, 0.2), np.zeros(6))
    cases = [
        alike,
        replace(alike, angular_speed_per_s=np.full(6, 0.2)),
        replace(alike, heading=(0.5, 0.0)),
        replace(alike, speed_um_s=np.arange(1.0, 7)),
    ]
    assert [len(equivalent_lines(protocol.homes_um, line, each)[0]) for each in cases] == [12, 6, 2, 1]


def test_recordings_of_unlike_swimmers_are_named_and_keep_their_own_values():
    samples = {"fast": Sample(speed=2), "slow": Sample(), "spent": Sample(speed=0)}
    found = measured(Sample(), *(seen(*film(each, 0.15, 7), name=name) for name, each in samples.items()))
    details = " ".join(check.detail for check in found.checks if check.name == "samples" and not check.passed)
    assert "but not in spent" in details and "The speed differs" in details
    fast, slow, spent = (found.conditions_of([each]).swimming for each in found.recordings)
    assert (fast.speed_um_s[0], slow.speed_um_s[0]) == pytest.approx((2, 1.5), abs=0.06) and spent is None


@pytest.mark.parametrize(
    "sample",
    [Sample(turning=0.3), Sample(speed=(0, 4, 4, 4, 4, 4), diffusion=0.01, rotation=0.02)],
    ids=["circling", "ballistic"],
)
def test_free_tracks_give_the_four_values_and_still_unpack_as_three(sample):
    found = cfp.diffusion(tracks(film(sample, 0.2, 8, rate=0)[0], 0.02, 8), fps=10)
    value, sem, _ = found
    assert value == pytest.approx(sample.diffusion, abs=4 * sem)
    assert found.speed_um_s == pytest.approx(np.mean(sample.speed), abs=4 * found.speed_sem_um_s)
    assert_each_is_right(found.particles, sample)


def test_short_free_tracks_are_pooled_and_a_halt_is_left_out():
    z = film(Sample(speed=3, diffusion=0.01), 0.2, 9, rate=0)[0]
    short = tracks(z, 0.02, 9)
    short["particle"] += 6 * (short["frame"] // 40)
    found = cfp.diffusion(short, fps=10)
    assert found.particles is None and found.speed_um_s == pytest.approx(3, abs=4 * found.speed_sem_um_s)
    z[5000:, 0] = z[5000, 0]
    with pytest.warns(cfp.DataWarning, match=r"stuck.*\(particle 0\)"):
        assert cfp.diffusion(tracks(z, 0.02, 9), fps=10).speed_um_s == pytest.approx(3, rel=0.01)


def test_passive_free_tracks_have_no_speed():
    found = cfp.diffusion(tracks(film(Sample(speed=0), 0.1, 10, rate=0)[0], 0.02, 10), fps=10)
    assert found.speed_um_s == 0 and found.particles is None
