"""The stepper's swimmers against a plain Euler integrator with far shorter steps. `-s` prints the ratios."""

import numpy as np
import pytest

from tests.simulation.colloids.test_swimmers import CASES, assert_same_ranks, both

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", CASES)
def test_arrivals_are_those_of_a_plain_integrator(case):
    stepped, plain = (np.sort(time_s) for time_s in both(*CASES[case], runs=16_000, step_s=0.004))
    error = np.hypot(*(one.std(axis=0) / one.mean(axis=0) / np.sqrt(len(one)) for one in (stepped, plain)))
    print(f"{case}: {np.round(stepped.mean(axis=0) / plain.mean(axis=0), 4)} +- {error.round(4)}")
    assert_same_ranks(stepped, plain)
