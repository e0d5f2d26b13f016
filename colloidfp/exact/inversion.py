r"""Survival under local Poisson resetting, for any law of first passage.

With q(w) the Laplace transform of the free survival Q_0, that of :math:`e^{rt} Q(t)` is

.. math:: \frac{q}{1 - r q} = q + \frac{r q^2}{1 - r q}.

The first term is Q_0 itself. The second has at most one pole with Re w > 0, whose term is taken exactly, and
the rest is inverted along a vertical line by Hosono's alternating series (Radio Sci. 16, 1015, 1981). Its
nodes do not depend on the rate, so q is computed once, on a lattice in ln t.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from . import quadrature
from .passage import Passage
from .quadrature import on_lattice
from .searchers import Searchers
from .single import NEGLIGIBLE
from .walk import LOG_NEVER

_ABSCISSA = 8.0  # Re(w t); the series is right to exp(-2 * this), and amplifies errors by exp(this)
_TERMS, _TAPERED = 20, 12  # the last terms are tapered by Euler's binomial means
_NODES = _ABSCISSA + 1j * np.pi * (np.arange(_TERMS) + 0.5)
_WEIGHTS = (
    -math.exp(_ABSCISSA)
    * (-1.0) ** np.arange(_TERMS)
    * np.append(np.ones(_TERMS - _TAPERED), bdtrc(np.arange(_TAPERED), _TAPERED, 0.5))
)
_STEP = 0.03  # in ln t; the trapezoid rule then follows the fastest node's oscillation to 1e-11
_STRIDE = 4  # steps between the times of inversion
_WINDOW = np.arange(-560, 52)  # steps about a time; beyond them exp(-w t) is 1 to 1e-5, or 0 to 1e-16
_LEAD = 200  # steps before the earliest arrival, so that exp(-r t) is 1 there to 1e-5 at any rate that helps
_ROUNDING = 12.0  # in ln t: rates within this of each other share a table


class _Transforms(NamedTuple):
    """ln Q_0 on the lattice of times, shape (G, J), and q / t at each node of each time of inversion."""

    time_s: np.ndarray
    log_survival: np.ndarray
    inverted_s: np.ndarray
    scaled: np.ndarray


@lru_cache(maxsize=1)
def _kernel() -> np.ndarray:
    share = np.exp(_STEP * _WINDOW)[:, None]
    kernel = _STEP * share * np.exp(-share * _NODES)
    kernel[0] += 1 / _NODES - kernel.sum(axis=0)  # all earlier times
    return kernel.view(float)


@lru_cache(maxsize=2)
def _transforms(passages: tuple[Passage, ...], first: int, last: int) -> _Transforms:
    time_s = np.exp(_STEP * np.arange(first, last + _WINDOW[-1] + 1))
    logs = np.array([passage.log_survival(time_s) for passage in passages])
    padded = np.pad(np.exp(logs), ((0, 0), (-_WINDOW[0], 0)), mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(_WINDOW), axis=1)[:, ::_STRIDE]
    scaled = np.array([(each.copy() @ _kernel()).view(complex) for each in windows])
    return _Transforms(time_s, logs, time_s[::_STRIDE][: scaled.shape[1]], scaled)


@lru_cache(maxsize=2)
def _free(passages: tuple[Passage, ...], first_s: float, last_s: float, step: float) -> np.ndarray:
    time_s = quadrature.from_zero(first_s, last_s, step).nodes
    return np.exp([passage.log_survival(time_s) for passage in passages])


class LocalResetting:
    """Searchers that are each reset by a Poisson clock of their own, at one positive rate."""

    def __init__(self, searchers: Searchers, rate_per_s: float) -> None:
        self._searchers, self._rate = searchers, rate_per_s
        slowest_s = max(searchers.diffusion_time_s[-1], 1 / rate_per_s)
        self._first_s = float(searchers.earliest_s)
        spans = math.ceil(math.log(NEGLIGIBLE**2 * slowest_s / self._first_s) / _ROUNDING)
        first = math.floor(math.log(self._first_s) / _STEP) - _LEAD
        self._table = _transforms(searchers.passages, first, first + _LEAD + round(spans * _ROUNDING / _STEP))
        self._decay, self._gap, self._amplitude = self._poles()

    @property
    def slowest_per_s(self) -> float:
        """The least rate at which a survival decays."""
        return float(self._rate * self._decay.min())

    def _poles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return u, 1 - u and A of each group's term A exp(-u r t). The pole is at w = (1 - u) r.

        The root of ln(r q) is found by Newton's method in ln w, from above. Then u = 1 - w q is integrated as
        the chance of crossing, so that a tiny one keeps its digits. A pole at a very low w hardly
        grows within the times of inversion, and stays in the series.
        """
        time_s, logs = self._table.time_s, self._table.log_survival
        tau = self._rate * time_s
        weights = _STEP * tau
        survival, gap = np.exp(logs), np.ones(len(logs))
        lowest = 1 / NEGLIGIBLE
        for _ in range(30):
            kernel = weights * np.exp(-np.minimum(gap[:, None] * tau, 700))
            kernel[:, 0] /= -math.expm1(-_STEP)  # all earlier times
            total, moment = np.sum(kernel * survival, axis=1), (kernel * survival) @ tau
            previous, gap = gap, np.clip(gap * total ** np.minimum(total / (gap * moment), 50), lowest, 1)
            if np.abs(gap - previous).max() < 1e-11:
                break
        decay = gap * np.sum(kernel * -np.expm1(logs), axis=1)
        found = gap > lowest
        return np.where(found, decay, 1 - lowest), gap, np.where(found, 1 / moment, 0)

    def sampled(self, last_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of a quadrature up to a time, shape (T,), and ln Q at its nodes, shape (G, T)."""
        table, rate, step = self._table, self._rate, self._searchers.log_time_step
        time_s, weights_s = quadrature.from_zero(self._first_s, last_s, step)
        tau = rate * table.inverted_s[: np.searchsorted(table.inverted_s, 2 * NEGLIGIBLE / rate) + 3, None]
        q, amplitude = table.scaled[:, : len(tau)], self._amplitude[:, None]
        rest = tau * q * q / (1 - tau * q) - amplitude[..., None] / (_NODES - self._gap[:, None, None] * tau)
        early = time_s[time_s < NEGLIGIBLE / rate]
        place = np.log(early / table.inverted_s[0]) / (_STEP * _STRIDE)
        rest = on_lattice((rest.imag @ _WEIGHTS).T, place).T
        free = _free(self._searchers.passages, self._first_s, table.inverted_s[-1], step)[:, : len(early)]
        survival = amplitude * np.exp(-np.minimum(self._decay[:, None] * rate * time_s, -LOG_NEVER))
        survival[:, : len(early)] += np.exp(-rate * early) * (free + rest)
        return weights_s, np.log(np.clip(survival, 1e-300, 1))
