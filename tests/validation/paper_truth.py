"""The paper's exact values under local resetting, at D = 1, by plain methods that share no code with the package."""

from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erf

STEP = 0.1  # in log time; the trapezoid rule converges exponentially
NODES = 20  # of Talbot's contour; about ten digits in double precision


def survival(distance, rate, time):
    """Invert the renewal equation on the fixed Talbot contour of Abate and Valko (2004)."""
    if rate == 0:
        return erf(distance / np.sqrt(4 * time))
    angle = np.arange(1, NODES) * np.pi / NODES
    cot = 1 / np.tan(angle)
    contour = np.append(1, angle * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot))
    scale = 2 * NODES / (5 * time)
    s = scale[:, None] * contour
    crossed = np.exp(-distance * np.sqrt(s + rate))
    transform = -np.expm1(-distance * np.sqrt(s + rate)) / (s + rate * crossed)
    inverse = scale / NODES * (transform * np.exp(s * time[:, None]) * weights).real.sum(axis=1)
    return np.where(
        time < 40 * np.exp(distance * np.sqrt(rate)) / rate, inverse, 0
    )  # later it is only rounding


def survivals(distances, rate):
    longest = 60 if rate == 0 else min(max(distances) * np.sqrt(rate) + np.log(40 / rate), 60)
    time = np.exp(np.arange(-25, longest, STEP))
    each = {distance: survival(distance, rate, time) for distance in set(distances)}
    return time, np.array([each[distance] for distance in distances])


def mean_times(distances, rate):
    time, searching = survivals(distances, rate)
    exactly = np.eye(len(distances) + 1, 1) * np.ones_like(time)  # the chance that so many have arrived
    for one in searching:
        exactly = exactly * one + np.roll(exactly, 1, axis=0) * (1 - one)
    return STEP * np.cumsum(exactly[:-1], axis=0) @ time


def least(function, low, high):
    """Return the place and the value of a minimum."""
    found = minimize_scalar(
        lambda x: function(np.exp(x)), bounds=np.log([low, high]), options={"xatol": 1e-6}
    )
    return np.exp(found.x), found.fun


@cache
def optima(*distances):
    """Return the optimal rate and the mean at it, for each rank."""
    found = [
        least(lambda rate, k=k: mean_times(distances, rate)[k], 0.01 / distance**2, 10 / distance**2)
        for k, distance in enumerate(sorted(distances))
    ]
    return np.transpose(found)


def peak_rank(distances):
    return 1 + optima(*distances)[0].argmax()


def chance_of_first_and_last(distances, rate):
    """The chance that the first searcher listed is the first to arrive, and that the last listed is the last."""

    def expected(chance, done):  # a Stieltjes sum, extrapolated from two step sizes
        fine, coarse = (np.trapezoid(chance[::step], done[::step]) for step in (1, 2))
        return (4 * fine - coarse) / 3

    searching = survivals(distances, rate)[1]
    arrived = 1 - searching
    return expected(searching[1:].prod(axis=0), arrived[0]), expected(arrived[:-1].prod(axis=0), arrived[-1])


def critical_fraction():
    """The share that has arrived when a few resets first help: at distance 1, d survival / d rate is 0 there.

    To first order in the rate there is at most one reset, at a uniform time.
    """

    def free(time):
        return erf(1 / np.sqrt(4 * time))

    def slope(time):
        return quad(lambda reset: free(reset) * free(time - reset), 0, time)[0] - time * free(time)

    return 1 - free(brentq(slope, 0.2, 5))
