"""The imperfect lab and its truths, against Boltzmann's law and exact theory. It takes two CPU minutes."""

import numpy as np
import pytest
from numba import njit

from colloidfp import exact
from tests.fitting import imperfect_lab as lab
from tests.validation import motion_truths as truths

pytestmark = pytest.mark.slow

DISTANCES_UM = 4 - lab.HOMES.real


@njit
def _roam(beads, w, grid, work, rng, places):
    for row in places:
        for _ in range(20):
            lab.step(beads, w, grid, work, 0.5, 0.0, 0.05, rng)
        for i in range(6):
            row[i] = beads[i].z


@pytest.mark.parametrize("pairs", lab.PAIRS)
def test_beads_in_a_bowl_obey_boltzmanns_law(pairs):
    """Neither the coupling nor a D that varies may change it. Weighted independent draws give the truth."""
    sample = lab.Sample({"ghosts": 1.0, "wells": 1.0, "patchy": 0.15, "unequal": 0.1}, pairs)
    w, grid, rng, width_um = sample.world, sample.grid.copy(), np.random.default_rng(1), 2.5
    axis = (np.arange(lab.CELLS) - (lab.CELLS - 1) / 2) * lab.CELL_UM
    grid[..., 0] -= (axis[:, None] + 1j * axis) / width_um**2
    places = np.zeros((150_000, 6), complex)
    _roam(sample.beads(), w, grid, lab.workspace(), rng, places)

    def gaps(z):
        return np.abs(z[:, :, None] - z[:, None])[:, *np.triu_indices(6, 1)]

    def means(z, weight):
        measures = (sample.energy_kt(z), np.abs(z) ** 2, z.real, gaps(z) < 1.9)
        values = np.array([each.mean(axis=1) * weight for each in measures]).reshape(4, 50, -1)
        batches = values.mean(axis=-1) / weight.reshape(50, -1).mean(axis=-1)
        return batches.mean(axis=1), batches.std(axis=1) / 7

    drawn = width_um * rng.standard_normal((400_000, 12)).view(complex)
    pair = w.soft * np.exp((w.core - gaps(drawn)) / w.screening)
    weight = np.exp(-sample.energy_kt(drawn).sum(axis=1) - pair.sum(axis=1)) * (gaps(drawn) > w.core).all(
        axis=1
    )
    (found, error), (truth, doubt) = means(places, np.ones(len(places))), means(drawn, weight)
    print(found, truth, np.hypot(error, doubt))
    assert (np.abs(found - truth) < 3.5 * np.hypot(error, doubt)).all()


@pytest.mark.parametrize("scope", ["global", "local"])
def test_a_clean_samples_truth_is_exact_theorys(scope):
    optima, errors = truths.true_optima(lab.Sample(local=scope == "local"), 2, effort=0.5)
    theory = exact.optimal_rates(DISTANCES_UM, 0.16, scope=scope, fps=10)
    assert (np.abs(np.log(optima / theory)) < 3.5 * errors).all()


@pytest.mark.parametrize("needed", [2, 6])
def test_whole_runs_have_exact_theorys_means(needed):
    means, errors = truths.run_means(lab.Sample(local=True), 0.03, needed, 1800, np.random.default_rng(3))
    theory = exact.mean_times(DISTANCES_UM, 0.16, 0.03, scope="local", fps=10).ravel()[:needed]
    assert (np.abs(np.log(means / theory)) < 3.5 * errors).all()


def test_the_stored_samples_are_those_that_are_drawn():
    assert [sample for sample, _ in truths.stored()] == list(map(truths.draw, range(len(truths.DESIGN))))
