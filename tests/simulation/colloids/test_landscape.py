"""Colloids in a landscape, against closed forms."""

import numpy as np
import pytest
from scipy.special import erf

from colloidfp.errors import InputError
from colloidfp.simulation.colloids import check, run_chunk
from colloidfp.simulation.colloids.epochs import draw_epochs
from colloidfp.simulation.lab import record

from .landscapes import LONE, SETTLING, D, clock_errors_s, clock_s, landscaped, occupancy
from .setups import TRIANGLE, deviations, protocol, ranked

COUPLED = {"particles.hard_cores": True, "particles.hydrodynamics": True}
SUDDEN = {"age_s": [0.7, 0.701], "diffusion_by_age": [3, 1]}
FADING = {
    "drift": [{"x_um_s": [[-0.5]], "fade_s": 2.0}, {"y_um_s": [[0.3]], "fade_s": 0.2}, {"y_um_s": [[0.02]]}]
}


def faded_um(age_s):
    return np.stack([np.expm1(-age_s / 2), -0.06 * np.expm1(-age_s / 0.2) + 0.02 * age_s], axis=-1)


@pytest.mark.parametrize(("depth_kt", "faster", "centre_um"), [(2, 0, 0), (0, 0.5, 0), (2, 0, 5)])
def test_a_well_holds_boltzmanns_share(depth_kt, faster, centre_um):
    assert deviations(occupancy(depth_kt, faster, 128, centre_um), np.ones(6)).max() < 4


@pytest.mark.parametrize("keys", [SETTLING, SUDDEN])
def test_d_by_age_is_a_change_of_clock(keys):
    """The step may leave 0.002 s, which moves the first optimum by 0.15%."""
    errors_s = clock_errors_s(keys, [0.5, 2, 6], 50_000)
    assert (np.abs(errors_s.mean(axis=0)) < 0.002 + 4 * errors_s.std(axis=0) / np.sqrt(len(errors_s))).all()


def test_fading_drifts_add_to_the_flow_and_leave_the_noise_as_it_was():
    """At these ages the seed fixes the Brownian path, so only the error of the steps is left."""
    ages_s, flow = np.array([0.5, 3, 8]), {"particles.flow_um_s": [0.01, 0]}
    moved, plain = (
        draw_epochs(keys, np.full(20, 8.0), 10, 3, ages_s=ages_s).xy_um
        for keys in (landscaped(FADING, flow), landscaped(None))
    )
    shift_um = moved - plain - (faded_um(ages_s) + ages_s[:, None] * [0.01, 0])[:, None]
    assert np.abs(shift_um).max() < 0.005  # of a drift of 1 um


def test_the_place_is_where_the_flow_has_carried_the_particle():
    """A spring of 0.1/s balances a flow of 0.2 um/s at 2 um."""
    spring = {"y_um": [-20, 20], "drift": [{"y_um_s": [[2, -2]]}]}
    keys = landscaped(spring, LONE, {"particles.flow_um_s": [0, 0.2]})
    y_um = draw_epochs(keys, np.full(4000, 100.0), None, 4, ages_s=[100]).xy_um[:, 0, 0, 1]
    assert deviations(np.column_stack([y_um, (y_um - 2) ** 2]), [2, D / 0.1]).max() < 4


@pytest.mark.parametrize("scope", ["global", "local"])
@pytest.mark.parametrize("keys", [SETTLING, SUDDEN])
def test_the_control_keeps_the_landscape_and_each_age_counts_from_its_own_release(keys, scope):
    three, rate = landscaped(keys, TRIANGLE, COUPLED, {"reset.scope": scope}), 0.3
    time_s, _ = run_chunk(three, rate, 6000, np.random.SeedSequence(5), True)
    age_s = np.arange(0.001, 60, 0.002)
    survival = erf(three.distances_um[:, None] / np.sqrt(4 * D * clock_s(keys, age_s)))
    spent_s = survival @ np.exp(-rate * age_s) * 0.002
    assert deviations(time_s, spent_s / (1 - rate * spent_s)).max() < 4


def test_a_uniform_landscape_is_a_flow_and_another_d_for_interacting_colloids():
    uniform = {"drift": [{"x_um_s": [[0.05]]}], "diffusion_by_place": [[4]]}
    same = {"particles.flow_um_s": [0.05, 0], "particles.diffusion_um2_s": 4 * D}
    local = {"reset.scope": "local"}
    sample = ranked(landscaped(uniform, TRIANGLE, COUPLED, local), 0.3, 4000, control=False)
    assert deviations(sample, ranked(protocol(TRIANGLE, local, same), 0.3, 4000, False, seed=1)).max() < 4


def test_interacting_epochs_share_their_noise_with_and_without_a_landscape():
    aged, plain = (
        draw_epochs(keys, np.full(300, 20.0), 10, 6, ages_s=[20]).xy_um[:, 0] - keys.homes_um
        for keys in (landscaped(SETTLING, COUPLED), landscaped(None, COUPLED))
    )
    assert np.corrcoef(aged.ravel(), plain.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_lab_films_it(scope):
    keys = landscaped(FADING | SUDDEN, {"reset.scope": scope, "camera.fps": 10})
    filmed = record(keys, 0.2, 1500, seed=7, noise_um=0, trap_spread_um=0)
    log, film, scores = filmed.reset_log, filmed.true, []
    for i, home_um in enumerate(keys.homes_um):
        own = log[log["particle"].isin([-1, i])]
        release_s, catch_s = own["end_s"].to_numpy()[:-1], own["start_s"].to_numpy()[1:]
        release_s = release_s[catch_s > release_s + 1.2]
        frames = np.searchsorted(film.time_s, release_s + 1)
        age_s = film.time_s[frames] - release_s
        miss_um = film.xy_um[frames, i] - home_um - faded_um(age_s)
        scores.append(miss_um / np.sqrt(2 * D * clock_s(SUDDEN, age_s))[:, None])
    score = np.concatenate(scores)
    assert len(score) > 300
    assert deviations(np.hstack([score, score**2]), [0, 0, 1, 1]).max() < 4


def test_what_cannot_be_followed_is_refused():
    with pytest.raises(InputError, match="landscape changes too abruptly"):
        check(landscaped({"x_um": [1, 1.0001], "drift": [{"x_um_s": [[50], [-50]]}]}), [0.05], False)
    flowing = landscaped(SETTLING, {"particles.flow_um_s": [0.01, 0]})
    with pytest.raises(InputError, match="one line, or no flow"):
        draw_epochs(flowing, [1.0], None, 0, lines=[(1, 0, 3), (-1, 0, 3)])
