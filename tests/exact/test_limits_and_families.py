import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfcinv

from colloidfp import InputError, exact
from colloidfp.exact.families import FAMILIES
from tests.exact.truth import HEXAGON_UM


def test_resetting_starts_to_help_at_the_critical_fraction():
    critical = exact.critical_fraction()
    assert critical == pytest.approx(0.41231, abs=5e-6)
    fractions = [critical - 1e-3, critical + 1e-3]
    assert np.sign(exact.limit_times(fractions, 1e-3) - exact.limit_times(fractions, 0)).tolist() == [1, -1]
    below, above = exact.limit_optimal_rates(fractions)
    assert below == 0 and 0 < above < 0.05


def test_unreset_limit_has_the_closed_form():
    fractions = np.array([1e-6, 0.2, 0.9, 1 - 1e-6])
    assert_allclose(exact.limit_times(fractions, 0), 0.25 / erfcinv(fractions) ** 2, rtol=1e-8)


def test_a_thousand_searchers_are_close_to_the_limit():
    rates = exact.optimal_rates([1] * 1000, 1, scope="local")
    assert (rates[:405] == 0).all() and (np.diff(rates[415:]) > 0).all()
    ranks = np.array([500, 700, 900])
    assert_allclose(rates[ranks - 1], exact.limit_optimal_rates(ranks / 1001), rtol=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_families_have_the_mean_and_spread_asked_for(family):
    distances = exact.family_distances(family, 0.4)
    assert [distances.mean(), distances.std()] == pytest.approx([1, 0.4])


def test_the_hexagon_family_holds_the_experiment():
    assert_allclose(3 * exact.family_distances("hexagon", np.std(HEXAGON_UM) / 3), HEXAGON_UM)


def test_the_peak_moves_to_earlier_ranks_with_the_spread():
    peaks = [exact.peak_rank(exact.family_distances("hexagon", cv)) for cv in (0, 0.337, 0.442, 0.589)]
    assert peaks == [6, 3, 1, 1]


@pytest.mark.parametrize(("family", "cv"), [("near-outlier", 0.45), ("hexagon", -0.1), ("square", 0.1)])
def test_impossible_families_are_refused(family, cv):
    with pytest.raises(InputError):
        exact.family_distances(family, cv)
