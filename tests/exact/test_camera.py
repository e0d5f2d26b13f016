import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from colloidfp import exact
from tests.exact.filmed import errors_off, filmed_runs
from tests.exact.truth import HEXAGON_UM, filmed_single_mean

NEAR_UM, OWN_D = [0.15, 0.5, 0.7], [0.12, 0.2, 0.16]


@pytest.mark.parametrize(
    ("fps", "optimum_per_s", "mean_s"), [(5, 0.543, 3.857), (10, 0.720, 3.363), (30, 0.966, 2.927)]
)
def test_the_hexagons_first_arrival(fps, optimum_per_s, mean_s):
    """The values are from a separate, coarser propagation of the surviving density."""
    system = {"distances_um": HEXAGON_UM, "diffusion_um2_s": 0.164, "scope": "global", "fps": fps}
    assert exact.optimal_rates(**system)[0] == pytest.approx(optimum_per_s, rel=2e-3)
    assert exact.mean_times(rates_per_s=0.6, **system)[0, 0] == pytest.approx(mean_s, rel=5e-4)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.floats(-1, 2.3), st.floats(-4, 0), st.sampled_from(["local", "global"]))
def test_one_searcher_has_spitzers_mean(log_steps, log_resets_a_frame, scope):
    distance = 10**log_steps
    rate = min(10**log_resets_a_frame, 0.5 * (20 / distance) ** 2)
    found = exact.mean_times([distance], 0.5, rate, scope=scope, fps=1)[0, 0]
    assert found == pytest.approx(filmed_single_mean(distance, 0.5, rate, 1), rel=2e-4)


@pytest.mark.parametrize(
    ("scope", "waits"), [("global", "poisson"), ("local", "poisson"), ("global", "periodic")]
)
def test_means_match_a_plain_film(scope, waits):
    film = filmed_runs(NEAR_UM, OWN_D, 0.7, 2, 15_000, 1, scope=scope, periodic=waits == "periodic")
    means = exact.mean_times(NEAR_UM, OWN_D, 0.7, scope=scope, waits=waits, fps=2)[0]
    assert np.abs(errors_off(film, means)).max() < 3.5
    shifted = np.add(NEAR_UM, [exact.camera_shift_um(each, 2) for each in OWN_D])
    assert errors_off(film, exact.mean_times(shifted, OWN_D, 0.7, scope=scope, waits=waits)[0]).max() > 10


@pytest.mark.parametrize(
    ("scope", "waits", "distances"),
    [
        ("global", "poisson", [0.3] * 20),
        ("local", "poisson", [0.3] * 20),
        ("global", "periodic", np.linspace(0.2, 0.4, 16)),  # past the recursion's limit
    ],
)
def test_many_searchers_share_a_phase_only_if_released_together(scope, waits, distances):
    film = filmed_runs(distances, 0.16, 0.5, 2, 6000, 2, scope=scope, periodic=waits == "periodic")
    means = exact.mean_times(distances, 0.16, 0.5, scope=scope, waits=waits, fps=2)[0]
    assert np.abs(errors_off(film, means)).max() < 3.8


@pytest.mark.parametrize(
    ("scope", "waits"), [("global", "poisson"), ("local", "poisson"), ("local", "periodic")]
)
def test_a_fast_camera_misses_nothing_and_a_slow_clock_does_nothing(scope, waits):
    system, rates = {"scope": scope, "waits": waits}, [0, 1e-4, 0.05, 1]
    assert_allclose(
        exact.mean_times(HEXAGON_UM, 0.16, rates, fps=1e12, **system),
        exact.mean_times(HEXAGON_UM, 0.16, rates, **system),
        rtol=1e-5,
    )
    unreset, seldom = exact.mean_times(NEAR_UM * 2, 0.16, [0, 1e-9], fps=3, **system)[:, :2]
    assert_allclose(seldom, unreset, rtol=1e-6)


@pytest.mark.parametrize("scope", ["local", "global"])
def test_resetting_that_does_not_help_is_not_found_in_the_errors(scope):
    rates = exact.optimal_rates([1.0] * 12, 1.0, scope=scope, fps=20)
    assert rates[0] == 0 and rates[-1] > 0


def test_the_shift_is_the_first_term():
    shift_um = exact.camera_shift_um(0.16, 3000)
    assert shift_um == pytest.approx(0.5826 * np.sqrt(0.32 / 3000), rel=1e-4)
    seen = exact.mean_times(HEXAGON_UM, 0.16, 0.05, scope="global", fps=3000)
    assert_allclose(
        seen, exact.mean_times(np.add(HEXAGON_UM, shift_um), 0.16, 0.05, scope="global"), rtol=1e-4
    )


def test_resets_far_quicker_than_frames_are_refused():
    with pytest.raises(exact.TooLargeError, match="between two frames"):
        exact.mean_times([0.1], 1.0, 100.0, scope="global", fps=1)
