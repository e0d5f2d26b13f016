"""CPU time of the exact theory, and its ratio to mpmath's inversion with scipy's quadrature.

Run as ``python -m tests.benchmarks.bench_theory``.
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.integrate import quad_vec

from colloidfp import exact
from colloidfp.reference import NonInteracting
from colloidfp.results import Conditions
from tests.exact.truth import HEXAGON_UM, fewer_than, inverted_survival

DIFFUSION_UM2_S = 0.16
RATE_PER_S = 0.05


def timed(work, repeats=1):
    """Return the least CPU time of some repeats, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def peer_means():
    """The hexagon's local means to 1e-6, with one inversion for each distinct distance."""
    distances, group = np.unique(np.array(HEXAGON_UM) / np.sqrt(DIFFUSION_UM2_S), return_inverse=True)

    def integrand(y):
        survivals = np.array([inverted_survival(d, RATE_PER_S, np.exp(y), digits=10) for d in distances])
        return np.exp(y) * fewer_than(survivals[group])

    return np.exp(-5) + quad_vec(integrand, -5, 9.5, epsrel=1e-6)[0]


def filmed_times(distances, **system):
    """Each D is new, so that no searcher's law is at hand."""
    fresh = iter(DIFFUSION_UM2_S * (1 + 1e-3 * np.random.default_rng().random(6)))
    first_s, _ = timed(lambda: exact.mean_times(distances, next(fresh), RATE_PER_S, **system), 5)
    further_s, _ = timed(partial(exact.mean_times, distances, DIFFUSION_UM2_S, RATE_PER_S, **system), 5)
    arguments, rates = (distances, next(fresh)), np.geomspace(0.005, 0.6, 40)
    curves_s, _ = timed(
        lambda: (exact.optima(*arguments, **system), exact.mean_times(*arguments, rates, **system))
    )
    return first_s, further_s, curves_s


def measured_times():
    """The reference of an analysis, with six different D, noise, flow and spread."""
    measured = Conditions(
        np.array(HEXAGON_UM), np.zeros(6), DIFFUSION_UM2_S, fps=30, own_diffusion_um2_s=np.linspace(0.15, 0.17, 6),
        noise_um2=1e-3, flow_um_s=(1e-3, 0), release_spread_um=0.03,
    )  # fmt: skip
    searchers = NonInteracting(measured)
    moved = [replace(measured, distances_um=measured.distances_um * (1 + 1e-3 * unit)) for unit in np.eye(6)]
    return {
        "one rate": timed(partial(searchers.exact_means_s, [RATE_PER_S]))[0],
        "tables": timed(partial(searchers.tabulated, [RATE_PER_S]))[0],
        "4000 runs": timed(partial(searchers.runs, RATE_PER_S, 4000, 1e6, np.random.default_rng(0)))[0],
        "six slopes": timed(partial(searchers.log_slopes, [RATE_PER_S], moved))[0],
    }


def main():
    cases = {
        "hexagon, local": (HEXAGON_UM, "local", "poisson"),
        "hexagon, global": (HEXAGON_UM, "global", "poisson"),
        "hexagon, periodic": (HEXAGON_UM, "global", "periodic"),
        "1000 identical, local": (np.ones(1000), "local", "poisson"),
        "64 identical, global": (np.ones(64), "global", "poisson"),
        "12 different, global": (np.linspace(1, 5, 12), "global", "poisson"),
        "100 different, local": (np.linspace(1, 5, 100), "local", "poisson"),
    }
    print(f"{'':24}{'means at one rate':>20}{'all optima':>14}")
    for name, (distances, scope, waits) in cases.items():
        system = {
            "distances_um": distances,
            "diffusion_um2_s": DIFFUSION_UM2_S,
            "scope": scope,
            "waits": waits,
        }
        means_s, _ = timed(partial(exact.mean_times, rates_per_s=RATE_PER_S, **system), 5)
        optima_s, _ = timed(partial(exact.optimal_rates, **system))
        print(f"{name:24}{1e3 * means_s:17.1f} ms{optima_s:12.2f} s")

    print(f"\n{'at 30 frames/s':24}{'a new system':>14}{'a further rate':>17}{'optima, 40 rates':>19}")
    for name, (distances, scope, waits) in list(cases.items())[:3]:
        first_s, further_s, curves_s = filmed_times(distances, scope=scope, waits=waits, fps=30)
        print(f"{name:24}{1e3 * first_s:11.1f} ms{1e3 * further_s:14.1f} ms{curves_s:17.2f} s")
    for name, seconds in measured_times().items():
        print(f"measured hexagon, {name}: {1e3 * seconds:.0f} ms")

    ours_s, ours = timed(
        lambda: exact.mean_times(HEXAGON_UM, DIFFUSION_UM2_S, RATE_PER_S, scope="local")[0], 5
    )
    peer_s, peer = timed(peer_means)
    print(
        f"mpmath with scipy: {peer_s:.1f} s for the hexagon's local means, {peer_s / ours_s:,.0f} times as long. "
        f"They differ by {np.abs(peer / ours - 1).max():.0e}."
    )


if __name__ == "__main__":
    main()
