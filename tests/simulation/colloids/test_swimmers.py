"""Swimmers in the colloids' stepper, against closed forms, a plain integrator and the paper's engine."""

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.simulation import abp, colloids
from colloidfp.simulation.colloids.epochs import draw_epochs
from colloidfp.simulation.lab import record
from colloidfp.simulation.models import model_of
from tests.simulation.colloids.plain_swimmers import arrivals

HOMES = [[0.0, 0.0], [-2.2, 0.0], [-1.1, 2.0]]
INSTANT = {"reset.return_time_s": 0, "reset.hold_s": 0}
OF_EACH = ("speed_um_s", "diffusion_um2_s", "rotational_diffusion_per_s", "angular_speed_per_s")


def swimmers(motion, *changes, **keys):
    """A lab's three swimmers. `motion` is v, D_T, D_R and omega, for all or in a row for each."""
    own = {f"own_{name}": column.tolist() for name, column in zip(OF_EACH, each(motion).T, strict=True)}
    protocol = cfp.Protocol(
        particles={"model": "abp", "recorded": True, "radius_um": 1, **own, **keys},
        traps={"positions_um": HOMES},
        target={"distance_um": 4},
        camera={"fps": 5, "pixel_size_um": 0.2},
    )
    return cfp.load_protocol(protocol, {key: value for change in changes for key, value in change.items()})


def each(motion):
    return np.broadcast_to(np.array(motion, float), (3, 4)).copy()


def assert_mean(samples, expected, sigmas=4):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), sigmas * error)


def assert_same_ranks(one, other):
    one, other = np.sort(one), np.sort(other)
    error = np.sqrt(one.var(axis=0) / len(one) + other.var(axis=0) / len(other))
    np.testing.assert_array_less(np.abs(one.mean(axis=0) - other.mean(axis=0)), 3.5 * error)


def simulated(protocol, rate, runs, control=False):
    return model_of(protocol).run_chunk(protocol, rate, runs, np.random.SeedSequence(1), control)[0]


def mean_square_um2(motion, time_s):
    speed, diffusion, rotation, turning = each(motion).T
    decay = rotation - 1j * turning
    return (
        4 * diffusion * time_s + 2 * speed**2 * (time_s / decay + np.expm1(-decay * time_s) / decay**2).real
    )


UNEQUAL = [[0.5, 0.3, 4.0, 0.0], [2.0, 0.1, 0.2, 0.9], [5.0, 0.002, 0.01, -0.05]]


def test_free_swimmers_have_the_exact_mean_and_mean_square_displacement():
    protocol = swimmers(UNEQUAL, wca=False, release_heading=[0.3, -0.5], flow_um_s=[0.1, 0])
    moved = draw_epochs(protocol, np.full(20_000, 6.0), None, 1, ages_s=[0.3, 6.0]).xy_um - HOMES
    speed, _, rotation, turning = each(UNEQUAL).T
    for age_s, step in zip([0.3, 6.0], np.moveaxis(moved @ [1, 1j], 1, 0), strict=True):
        step, decay = step - 0.1 * age_s, rotation - 1j * turning
        mean = (0.3 - 0.5j) * speed * -np.expm1(-decay * age_s) / decay
        assert_mean(step.real, mean.real)
        assert_mean(step.imag, mean.imag)
        assert_mean(np.abs(step) ** 2, mean_square_um2(UNEQUAL, age_s))


def test_like_swimmers_feel_the_same_noise():
    def ends(motion, **keys):
        protocol = swimmers(motion, {"traps.positions_um": (3 * np.array(HOMES)).tolist()}, **keys)
        return draw_epochs(protocol, np.full(300, 20.0), 10, 3, ages_s=[20.0]).xy_um

    free = ends([1.5, 0.15, 0.2, 0], wca=False)
    for other in ends([1.53, 0.15, 0.204, 0], wca=False), ends([1.5, 0.15, 0.2, 0], hard_cores=True):
        assert np.median(np.abs(other - free)) < 0.05 * free.std()


CASES = {
    "unequal, circling": ([[1, 0.3, 2, 0], [2, 0.1, 0.2, 0.5], [3, 0.01, 0.02, 0]], {"wca": False}, "global", 0),
    "free, surviving locally": ([2, 0.05, 0.05, 0], {"wca": False}, "local", 0.8),
    "WCA, surviving globally": ([2, 0.05, 0.1, 0], {}, "global", 0.6),
    "WCA, nearly ballistic": ([1.2, 0.0022, 0.16, 0], {}, "global", 0),
    "hard cores": ([1.5, 0.15, 0.2, 0], {"hard_cores": True}, "global", 0),
}  # fmt: skip


def both(motion, keys, scope, survival, runs, step_s):
    """Arrivals within 30 s at 0.2/s, from the package and from the plain integrator."""
    changes = {"reset.scope": scope, "simulation.max_time_s": 30}
    protocol = swimmers(motion, INSTANT, changes, heading_survival=survival, **keys)
    plain = arrivals(
        np.array(HOMES), 4.0, each(motion), 2.0 * keys.get("wca", True), "hard_cores" in keys, 0.2,
        scope == "local", float(survival), step_s, 30.0, runs, 1,
    )  # fmt: skip
    return simulated(protocol, 0.2, 4 * runs), plain


@pytest.mark.parametrize("case", CASES)
def test_arrivals_are_those_of_a_plain_integrator(case):
    assert_same_ranks(*both(*CASES[case], runs=400, step_s=0.01))


def test_the_two_engines_agree_on_a_control():
    changes = {"reset.return_to": "own", "reset.return_time_s": 0, "simulation.max_time_s": 60}
    paper = cfp.load_protocol("abp-L30", changes)
    lab = cfp.load_protocol(paper, {"reset.transport": "removed"})
    assert_same_ranks(simulated(paper, 0.1, 4000, True), simulated(lab, 0.1, 4000, True))


def test_the_two_engines_agree_on_the_first_arrival_with_wca():
    """After it they differ, since the paper's engine sends an arrived particle home."""
    paper = cfp.load_protocol(
        "abp-L30", {"reset.scope": "global", "reset.return_to": "own", "reset.return_time_s": 0}
    )
    paper = cfp.load_protocol(paper, {"simulation.max_time_s": 6})
    lab = cfp.load_protocol(paper, {"reset.transport": "removed"})
    assert_same_ranks(*(simulated(one, 0.3, 8000).min(axis=1, keepdims=True) for one in (paper, lab)))


@pytest.mark.parametrize(
    "change",
    [
        {"reset.hold_s": 1},
        {"reset.transport": "removed"},
        {"reset.return_time_s": None, "reset.return_speed_um_s": 20},
        {"simulation.camera_sampling": True},
        {"particles.angular_speed_per_s": 0.1},
        {"particles.own_speed_um_s": [12] * 6},
        {"particles.hard_cores": True},
        {"recordings": [{"path": "tracks.csv", "rate_per_s": 0.1}]},
    ],
)
def test_what_the_papers_engine_lacks_goes_to_the_stepper(change):
    paper = cfp.load_protocol("abp-L30")
    stored = cfp.Protocol.model_validate(paper.model_dump(mode="json", exclude_none=True))
    assert model_of(paper) is model_of(stored) is abp.MODEL
    assert model_of(cfp.load_protocol(paper, change)) is colloids.SWIMMERS


def test_a_pool_of_epochs_gives_the_means_of_runs():
    protocol = swimmers(
        [1.5, 0.15, 0.2, 0.3], {"traps.positions_um": HOMES, "simulation.runs": 4000}, wca=False
    )
    runs = cfp.simulate(protocol, rates_per_s=[0.15], workers=1).ranks
    pool = cfp.simulate(
        protocol, rates_per_s=[0.15], workers=1, overrides={"simulation.pool_epochs": 1000}
    ).ranks
    assert (np.abs(pool["mean_s"] - runs["mean_s"]) < 4 * np.hypot(pool["sem_s"], runs["sem_s"])).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"particles.own_speed_um_s": None}, "speed_um_s is missing"),
        ({"particles.reset_clock": "running"}, "paper's protocol alone"),
        (
            {"particles.heading_survival": 0.5, "simulation.pool_epochs": 1000},
            "no particles.heading_survival",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(change, cause):
    with pytest.raises(cfp.InputError, match=cause):
        cfp.simulate(swimmers([1.5, 0.15, 0.2, 0], change), rates_per_s=[0.1])


def test_the_lab_films_free_swimmers():
    filmed = record(swimmers(UNEQUAL, wca=False), 0, 1500, noise_um=0, opening_hold_s=0)
    steps = np.diff(filmed.true.xy_um @ [1, 1j], axis=0)
    assert_mean(np.abs(steps) ** 2, mean_square_um2(UNEQUAL, 0.2))
    turns = (steps[1:] * steps[:-1].conj())[:, 1]
    assert np.angle(turns.mean()) == pytest.approx(0.9 * 0.2, abs=0.025)


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_labs_releases_keep_a_share_of_the_headings_and_aim_the_rest(scope):
    changes = {
        "reset.scope": scope,
        "reset.waits": "periodic",
        "reset.return_time_s": 0.5,
        "reset.hold_s": 0.5,
    }
    protocol = swimmers(
        [5, 1e-4, 1e-4, 0], changes, wca=False, heading_survival=0.4, release_heading=[0, 0.5]
    )
    filmed = record(protocol, 1.0, 2000, noise_um=0, trap_spread_um=0)
    log = filmed.reset_log.query("particle <= 0")[:-1]
    frame = np.ceil(5 * log["end_s"].to_numpy()).astype(int) + 1
    heading = (filmed.true.xy_um[frame + 1, 0] - filmed.true.xy_um[frame, 0]) @ [1, 1j]
    assert_mean((np.abs(np.diff(heading)) < 0.05).astype(float), 0.4 + 0.6 * 0.025)
    assert_mean((heading[1:] - 0.4 * heading[:-1]).imag, 0.6 * 0.5)


def test_a_saved_recording_states_the_resets_that_were_filmed(tmp_path):
    protocol = cfp.Protocol(
        particles={"model": "abp", "angular_speed_per_s": 0.1},
        traps={"hexagon_spacing_um": 25},
        target={"distance_um": 40},
        camera={"fps": 5, "pixel_size_um": 2},
    )
    saved = cfp.load_protocol(record(protocol, 0.1, 5).save(tmp_path / "lab"))
    assert dict(saved.reset) == dict(protocol.reset)
    assert (saved.colloids.radius_um, saved.colloids.swimming) == (10, None)
