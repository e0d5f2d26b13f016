"""The figures of docs/validation/theory.md. Run as ``pytest -m slow -s tests/validation/test_landscape.py``."""

from dataclasses import replace

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.exact.fokker_planck import FINE, ROUGH, Resolution
from colloidfp.reference import NonInteracting
from colloidfp.results import Conditions
from tests.reference.landscapes import steady, uniform, wells, widening
from tests.reference.test_landscape import euler_errors

pytestmark = pytest.mark.slow

D, NODES, AGES = 0.164, widening(5.0, 0.25), np.linspace(0, 20, 101)
HEXAGON = Conditions.filmed(cfp.load_protocol("colloids-L4"), D, 10.0).with_reset(scope="global")
LANDSCAPES = {
    "traps of 1 kT": wells(HEXAGON.homes_um, 1.0, 0.6, D, NODES),
    "traps of 3 kT": wells(HEXAGON.homes_um, 3.0, 0.6, D, NODES),
    "a central well of 2 kT": wells([(0, 0)], 2.0, 0.6, D, NODES),
    "a central well of 8 kT": wells([(0, 0)], 8.0, 0.6, D, NODES),
    "an inward flow": steady(lambda points: -0.002 * points, NODES),
    "a D that settles": uniform(age_s=AGES, by_age=1 + 0.5 * np.exp(-AGES / 2)),
}


@pytest.mark.parametrize("name", LANDSCAPES)
def test_optima_hold_on_a_finer_grid(name):
    conditions = replace(HEXAGON, landscape=LANDSCAPES[name])
    finest, fine, rough = (
        NonInteracting(conditions, resolution=size).exact_optima().rate_per_s
        for size in (Resolution(*(2 * np.array(FINE)).tolist()), FINE, ROUGH)
    )
    errors = np.abs(np.array([fine, rough]) / finest - 1).max(axis=1)
    print(f"{name}: {(1e3 * fine).round(1)} in 0.001/s, off by {errors[0]:.2%}; rough grid {errors[1]:.2%}")
    assert errors[0] < 0.01 and errors[1] < 0.03


def test_means_meet_many_euler_runs():
    right, blind, error = euler_errors("global", 200_000)
    print("in %: off by, its error, and off by without the landscape", 100 * error * [right, error**0, blind])
    assert np.abs(right).max() < 3.5
