import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erf

from colloidfp import InputError, exact
from tests.exact import truth
from tests.exact.truth import HEXAGON_UM

CLOCKS = [("local", "poisson"), ("global", "poisson"), ("global", "periodic")]
distance_lists = st.lists(st.floats(0.1, 10), min_size=1, max_size=6)


@pytest.mark.parametrize("scope", ["local", "global"])
def test_one_searcher_has_the_closed_form(scope):
    rates = np.array([1e-20, 1e-6, 1e-2, 1, 400, 1e5])
    means = exact.mean_times([1], 1, rates, scope=scope)[:, 0]
    assert_allclose(means, np.expm1(np.sqrt(rates)) / rates, rtol=1e-11)
    best = brentq(lambda a: a / 2 + np.expm1(-a), 1, 3) ** 2
    assert exact.optimal_rates([2], 0.5, scope=scope) == pytest.approx([best / 8], rel=1e-6)


@pytest.mark.parametrize(
    ("distances", "diffusion", "rate", "scope", "expected"),
    [
        ([1] * 6, 1, 0, "global", [0.267931, 0.606013, 1.411878, 4.601024, np.inf, np.inf]),
        ([1] * 6, 1, 1, "local", [0.271683, 0.546495, 0.943908, 1.538912, 2.501065, 4.507628]),
        ([1] * 6, 1, 1, "global", [0.274067, 0.552051, 0.960039, 1.567403, 2.519571, 4.436561]),
        (
            HEXAGON_UM,
            0.16,
            0.05,
            "global",
            [3.434145, 15.272659, 37.393159, 97.316355, 210.335033, 512.309218],
        ),
    ],
)
def test_reference_means(distances, diffusion, rate, scope, expected):
    assert_allclose(exact.mean_times(distances, diffusion, [rate], scope=scope)[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("distances", "diffusion", "scope", "expected"),
    [
        ([1] * 6, 1, "local", [0.19441, 0.94283, 1.70824, 2.26279, 2.62881, 2.88543]),
        ([1] * 6, 1, "global", [0.09582, 1.08521, 1.86860, 2.36029, 2.65796, 2.86019]),
        (HEXAGON_UM, 0.16, "global", [1.35809, 0.092871, 0.070624, 0.025170, 0.021457, 0.018617]),
    ],
)
def test_reference_optima(distances, diffusion, scope, expected):
    assert_allclose(exact.optimal_rates(distances, diffusion, scope=scope), expected, rtol=3e-5)


def test_depths():
    depth = exact.optima([1] * 6, 1, scope="local").depth
    assert_allclose(depth, [0.00538, 0.09830, 0.3425, 0.6853, np.nan, np.nan], rtol=1e-3)


@pytest.mark.parametrize(("scope", "last_helped"), [("local", 7), ("global", 6)])
def test_the_first_of_many_gains_exactly_nothing(scope, last_helped):
    assert exact.optimal_rates([1] * last_helped, 1, scope=scope)[0] > 0
    best = exact.optima([1] * (last_helped + 1), 1, scope=scope)
    assert best.rate_per_s[0] == 0 and best.depth[0] == 0


@pytest.mark.parametrize("rate", [1e-6, 0.04])
def test_local_means_match_a_high_precision_inversion(rate):
    distances = [1, 7, 100]

    def integrand(y):
        return np.exp(y) * truth.fewer_than(
            [truth.inverted_survival(d, rate, np.exp(y), 16) for d in distances]
        )

    logs = np.arange(-6, 29, 0.4)
    expected = 0.4 * (sum(map(integrand, logs)) + np.exp(logs[0]) / np.expm1(0.4))
    assert_allclose(exact.mean_times(distances, 1, rate, scope="local")[0], expected, rtol=1e-7)


def test_unreset_means_match_adaptive_quadrature():
    distances = np.array([1, 3, 3, 20, 100])
    expected = quad_vec(
        lambda y: np.exp(y) * truth.fewer_than(erf(distances / np.sqrt(4 * np.exp(y))))[:3],
        -30,
        70,
        epsrel=1e-11,
    )[0]
    assert_allclose(
        exact.mean_times(distances, 1, 0, scope="local")[0], [*expected, np.inf, np.inf], rtol=1e-8
    )


@pytest.mark.parametrize(
    ("distances", "rate", "digits"),
    [([1, 7, 7, 100], 1e-6, 24), ([1, 7, 7, 100], 0.04, 36), ([1, 1.1, 2], 400, 44), ([1] * 64, 1, 44)],
)
def test_global_means_match_the_alternating_sum_in_high_precision(distances, rate, digits):
    means = exact.mean_times(distances, 1, rate, scope="global")[0]
    assert_allclose(means, truth.global_means(distances, rate, digits), rtol=1e-9)


@pytest.mark.parametrize("rate", [1e-6, 1e-3, 0.04])
def test_periodic_means_match_the_alternating_sum(rate):
    distances = [1, 20, 20, 100]
    for scope in ("local", "global"):
        means = exact.mean_times(distances, 1, rate, scope=scope, waits="periodic")[0]
        assert_allclose(means, truth.periodic_means(distances, rate), rtol=1e-9)


@pytest.mark.parametrize(("scope", "waits"), CLOCKS)
def test_twelve_distances_match_direct_sampling(scope, waits):
    distances = np.linspace(0.4, 1.5, 12)
    times = np.sort(truth.sampled_times(distances, 1.5, 40_000, 1, scope, waits))
    means = exact.mean_times(distances, 1, 1.5, scope=scope, waits=waits)[0]
    assert (np.abs(times.mean(axis=0) - means) < 4 * times.std(axis=0) / 200).all()


@pytest.mark.parametrize(("scope", "waits"), CLOCKS)
@given(distances=distance_lists, log_rate=st.floats(-8, 1))
def test_ranks_rise_and_sum_to_the_searchers_own_means(scope, waits, distances, log_rate):
    def means(of):
        return exact.mean_times(of, 1, 10**log_rate, scope=scope, waits=waits)[0]

    together = means(distances)
    assert (np.diff(together) > 0).all()
    assert together.sum() == pytest.approx(sum(means([d])[0] for d in distances), rel=1e-9)


@pytest.mark.parametrize(("scope", "count"), [("local", 3000), ("global", 200)])
def test_many_identical_searchers_keep_the_sum(scope, count):
    means = exact.mean_times([1] * count, 1, 4, scope=scope)[0]
    assert means.mean() == pytest.approx(np.expm1(2) / 4, rel=1e-10)


@pytest.mark.parametrize(("scope", "waits"), CLOCKS)
@pytest.mark.parametrize("distances", [[1, 10, 100], [1, 4, 4, 4, 4, 4, 4, 4, 4], [1] * 12])
def test_optima_are_the_lowest_points_of_a_dense_scan(scope, waits, distances):
    def means(rates):
        return exact.mean_times(distances, 1, rates, scope=scope, waits=waits)

    best = exact.optima(distances, 1, scope=scope, waits=waits)
    top = min(20, (2e3 if waits == "periodic" else 2e5) / max(distances) ** 2)
    assert (best.mean_s <= means([0, *np.geomspace(1e-6, top, 120)]).min(axis=0) * (1 + 1e-9)).all()
    for rank in np.flatnonzero((best.rate_per_s < top) & ~(best.depth < 1e-4))[::2]:
        rate = best.rate_per_s[rank]
        found = minimize_scalar(
            lambda r, rank=rank: means(r)[0, rank],
            bounds=(0.9 * rate, 1.1 * rate),
            options={"xatol": rate / 1e6},
        )
        assert rate == pytest.approx(found.x, rel=3e-5)


@pytest.mark.parametrize(("scope", "waits"), CLOCKS)
def test_a_distant_searcher_leaves_the_near_optimum_alone(scope, waits):
    alone = exact.optimal_rates([1], 1, scope=scope, waits=waits)[0]
    assert_allclose(
        exact.optimal_rates([1e4, 1], 1, scope=scope, waits=waits), [alone, alone / 1e8], rtol=1e-3
    )


@pytest.mark.parametrize(("scope", "waits"), CLOCKS)
@pytest.mark.parametrize("rate", [400, 1e25])
def test_a_mean_beyond_floating_point_is_refused_and_never_inf(scope, waits, rate):
    with pytest.raises(exact.TooLargeError, match="too long for floating point"):
        exact.mean_times([1, 100], 1, rate, scope=scope, waits=waits)


@pytest.mark.parametrize(
    ("distances", "scope", "waits"),
    [
        (np.arange(1, 16), "global", "poisson"),
        ([1] * 201, "global", "poisson"),
        ([1] * 201, "local", "periodic"),
        ([1] * 10_001, "local", "poisson"),
        (np.arange(1, 2002), "local", "poisson"),
    ],
)
def test_too_many_searchers_are_sent_to_simulate(distances, scope, waits):
    with pytest.raises(exact.TooLargeError, match="simulate"):
        exact.optimal_rates(distances, 1, scope=scope, waits=waits)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("distances_um", bad) for bad in ([], [0], [1, -1], [np.nan], [[1, 2]], "far", [1e-7, 1], None)),
        *(("diffusion_um2_s", bad) for bad in (0, -1, np.inf, [1, 2], 1e-40)),
        *(("rates_per_s", bad) for bad in ([-1], [np.nan], [np.inf], [1e-300])),
        ("scope", "all"),
        ("waits", "gamma"),
        ("fps", 0),
    ],
)
def test_impossible_arguments_are_named(name, value):
    arguments = {"distances_um": [1], "diffusion_um2_s": 1, "rates_per_s": [1], "scope": "local", name: value}
    with pytest.raises(InputError, match=name):
        exact.mean_times(**arguments)


def test_importing_the_theory_loads_nothing_heavy():
    code = "import sys, colloidfp.exact; print(*{'pandas', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
