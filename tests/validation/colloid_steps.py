"""How the interacting colloids' means depend on the step, at L = 3 um and 0.05/s.

Two samples at the default step and at half of it would need 200,000 runs each to resolve a shift of one
error of 20,000 runs. Longer steps magnify the error, which is of first order, and cost less.

    python -m tests.validation.colloid_steps
"""

import numpy as np

from colloidfp.simulation.colloids.medium import medium_of
from tests.simulation.colloids.setups import protocol, ranked

SAMPLES = [(2, 20_000, 1), (4, 24_000, 4), (8, 36_000, 2), (16, 60_000, 3)]
"""The step over the default, the runs, and the seed."""


def sample(multiple, runs, seed):
    """Return the rank means, and the standard deviations of single runs."""
    step_s = multiple * medium_of(protocol()).contact_step_s
    keys = protocol({"simulation.time_step_s": step_s})
    times_s = ranked(keys, 0.05, runs, control=False, seed=seed)
    return times_s.mean(axis=0), times_s.std(axis=0)


def halving_shifts(results):
    """What halving the default step adds to each mean, and the error of that, in errors of 20,000 runs."""
    multiples, runs, _ = np.transpose(SAMPLES)
    means_s, spreads_s = np.transpose(results, (1, 0, 2))
    weights = np.sqrt(runs / 20_000)
    (slopes, _), covariance = np.polyfit(multiples, means_s, 1, w=weights, cov="unscaled")
    return -0.5 * slopes / (spreads_s[0] / np.sqrt(20_000)), 0.5 * np.sqrt(covariance[0, 0])


def print_row(label, values, errors):
    cells = (f"{value:.2f} ± {error:.2f}" for value, error in zip(values, errors, strict=True))
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    results = [sample(*settings) for settings in SAMPLES]
    for (multiple, runs, _), (means_s, spreads_s) in zip(SAMPLES, results, strict=True):
        print_row(f"{multiple} x default, {runs:,} runs", means_s, spreads_s / np.sqrt(runs))
    print_row("shift on halving", *halving_shifts(results))
