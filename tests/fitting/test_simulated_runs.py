from dataclasses import replace

import numpy as np
from scipy.special import ndtr

import colloidfp as cfp
from colloidfp import exact
from colloidfp.fitting.curves import exact_curves, rate_grid
from colloidfp.fitting.runs import curves_through, simulated_means
from colloidfp.renewal.symmetry import equivalent_lines
from colloidfp.simulation.colloids.epochs import draw_epochs

FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False}


def rows(protocol):
    return [
        (*line.normal, line.distance_um) for line in equivalent_lines(protocol.homes_um, protocol.target)[0]
    ]


def test_runs_that_stop_at_a_rank_correct_a_wrong_theory():
    """Long returns put the particles' own clocks far out of step, so a later arrival can have an earlier time."""
    protocol = cfp.load_protocol("colloids-L4", FREE | {"reset.scope": "local", "reset.hold_s": 20})
    true = cfp.Conditions.simulated(protocol)
    rates = rate_grid(true)
    wrong = exact_curves(replace(true, distances_um=true.distances_um + 0.4), rates)
    means = simulated_means(protocol, rows(protocol), wrong, np.empty(0), 4e5, 1)
    curves = curves_through(means, wrong)
    table = curves.table.assign(truth=np.exp(exact_curves(true, rates).log_mean).ravel()).dropna()
    assert np.abs((table["mean_s"] - table["truth"]) / table["sem_s"]).max() < 4
    assert (table["sem_s"] / table["mean_s"]).median() < 0.04
    found, errors = curves.log_optima()
    truth = exact.optimal_rates(true.distances_um, true.diffusion_um2_s, scope="local")
    assert (np.abs(found - np.log(truth)) < 3.5 * np.linalg.norm(errors["simulation"], axis=0))[1:].all()


def test_a_flow_is_turned_with_each_line():
    protocol = cfp.load_protocol("colloids-L4", FREE | {"particles.flow_um_s": [0.1, 0.2]})
    crossed = np.isfinite(
        draw_epochs(protocol, np.full(4000, 20.0), None, 0, lines=rows(protocol)).crossing_s
    )
    gap, spread = protocol.distances_um, np.sqrt(2 * 0.164 * 20)
    chance = ndtr((2 - gap) / spread) + np.exp(0.1 * gap / 0.164) * ndtr(-(2 + gap) / spread)
    np.testing.assert_allclose(crossed.mean(axis=(0, 2)), chance.mean(), atol=4 * np.sqrt(0.25 / 24_000))
