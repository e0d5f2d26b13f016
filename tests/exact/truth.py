"""Independent truth for the exact theory: mpmath, sums over subsets, and direct sampling."""

from itertools import combinations
from math import comb

import mpmath as mp
import numpy as np
from scipy.integrate import quad
from scipy.special import erf, ndtr

HEXAGON_UM = [0.5, 1.75, 1.75, 4.25, 4.25, 5.5]


def inverted_survival(distance, rate, time, digits=25):
    """One searcher's survival at D = 1, by mpmath's Talbot inversion of the renewal equation."""

    def transform(s):
        crossed = mp.exp(-distance * mp.sqrt(s + rate))
        return (1 - crossed) / (s + rate * crossed)

    with mp.workdps(digits):
        return float(mp.invertlaplace(transform, time, method="talbot"))


def fewer_than(survivals):
    """Pr[fewer than k have arrived] for each k, as the paper's sum over subsets."""
    everyone = range(len(survivals))
    exactly = [
        sum(
            np.prod([1 - survivals[i] if i in subset else survivals[i] for i in everyone])
            for subset in combinations(everyone, m)
        )
        for m in everyone
    ]
    return np.cumsum(exactly)


def by_inclusion_exclusion(first_arrival_sums):
    """Mean ranks from the sums, over all sets of j = 1..N searchers, of the set's mean first arrival."""
    n = len(first_arrival_sums)
    return [
        float(
            sum(
                (-1) ** (j - n + k - 1) * comb(j - 1, n - k) * first_arrival_sums[j - 1]
                for j in range(n - k + 1, n + 1)
            )
        )
        for k in range(1, n + 1)
    ]


def global_means(distances, rate, digits=30):
    """Global Poisson means at D = 1 by the alternating sum, with enough digits to survive it."""
    n, known = len(distances), {}
    with mp.workdps(digits):
        step = mp.mpf(4) / digits
        times = [mp.exp(i * step) / rate for i in range(int(-2.5 * digits / step), int(7 / step))]
        weights = [step * t * mp.exp(-rate * t) for t in times]
        free = {d: [mp.erf(d / mp.sqrt(4 * t)) for t in times] for d in set(distances)}

        def first_arrival(members):
            if members not in known:
                powers = [(free[d], members.count(d)) for d in set(members)]
                q = mp.fsum(w * mp.fprod(f[i] ** m for f, m in powers) for i, w in enumerate(weights))
                known[members] = q / (1 - rate * q)
            return known[members]

        if len(free) == 1:
            sums = [comb(n, j) * first_arrival(tuple(distances[:j])) for j in range(1, n + 1)]
        else:
            sums = [mp.fsum(map(first_arrival, combinations(sorted(distances), j))) for j in range(1, n + 1)]
        return by_inclusion_exclusion(sums)


def periodic_means(distances, rate):
    """Periodic means at D = 1: a set's first arrival takes the integral of P over 1 - P(period)."""

    def first_arrival(members):
        def log_none(t):
            x = np.array(members) / np.sqrt(4 * t)
            return float(mp.fsum(mp.log1p(-mp.erfc(value)) for value in x))

        def area(y):
            return np.exp(y) * np.prod(erf(np.array(members) / np.sqrt(4 * np.exp(y))))

        end = -np.log(rate)
        return quad(area, end - 50, end, epsabs=0, epsrel=1e-12, limit=200)[0] / -np.expm1(log_none(1 / rate))

    sizes = range(1, len(distances) + 1)
    return by_inclusion_exclusion([sum(map(first_arrival, combinations(distances, j))) for j in sizes])


def sampled_times(distances, rate, runs, seed, scope="local", waits="poisson"):
    """Arrival times at D = 1, shape (runs, N): epoch by epoch, each a Levy time against a wait."""
    rng = np.random.default_rng(seed)
    shape = (runs, len(distances))
    times, clock = np.full(shape, np.nan), np.zeros(shape)
    while (rows := np.flatnonzero(np.isnan(times).any(axis=1))).size:
        size = (len(rows), 1 if scope == "global" else shape[1])
        wait = rng.exponential(1 / rate, size) if waits == "poisson" else np.full(size, 1 / rate)
        passage = np.square(distances) / (2 * rng.standard_normal((len(rows), shape[1])) ** 2)
        times[rows] = np.where(np.isnan(times[rows]) & (passage < wait), clock[rows] + passage, times[rows])
        clock[rows] += wait
    return times


def filmed_single_mean(distance_um, diffusion_um2_s, rate_per_s, fps):
    """One filmed searcher's mean in closed form, from Spitzer's identity.

    It first touches the line at a random phase of the camera, so its time is Levy's plus that of a walk from
    the line itself, whose transform follows from the Wiener-Hopf factors of a Gaussian walk.
    """
    tilt = np.sqrt(2 * rate_per_s / fps)
    n = np.arange(1, 80 / tilt**2 + 2)
    unseen = np.sqrt(-np.expm1(-rate_per_s / fps)) / tilt**2 * np.exp(-np.sum(ndtr(-tilt * np.sqrt(n)) / n))
    return (np.exp(distance_um * np.sqrt(rate_per_s / diffusion_um2_s)) / unseen - 1) / rate_per_s
