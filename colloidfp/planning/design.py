"""Which rates to record for one rank's optimum, judged by how imagined campaigns scatter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import StatisticalWarning, unwarned
from ..progress import progress
from ..ranks.means import ordered_times
from ..ranks.optima import find_optima
from ..renewal.estimate import estimate_means, rate_grid, trial_errors
from ..renewal.pool import MIN_EPOCHS, Pool
from ..simulation.free_searchers import FreeSearchers
from ..system.waits import WaitLaw

CHECK_SHARE = 0.25
"""The share of the time spent at the expected optimum itself, which measures it directly and tests the rest."""

LIKELY = 0.8
"""The customary power of a planned experiment. A design that is less likely to resolve the optimum is doubtful."""

_FRACTIONS = (1 / 8, 1 / 4, 0.35, 1 / 2, 0.7, 1.0)  # of the optimum; lower rates leave too few epochs
_SCAN_EPOCHS, _FINAL_EPOCHS = 6000, 20_000  # pools large enough to rank designs, and to state a precision
_THEORY_WORTH = 1000
"""The number of pilot epochs that weigh as much as the theory in a promise."""

_REACH = 12.0  # times the optimum, where every rank's curve has clearly risen again
_GRID_SPANS = (8, 16, 32, 64)  # narrower grids drown in noise, and the ends of wider ones get no runs
_GRID_RATES = 7  # so that the paper's colloid rule can be applied too
_GRID_TRIALS = 150  # gives a precision to 6% of itself
_FEWEST_RUNS = 3  # a mean of fewer has no usable error
_FEWEST_RESOLVED = 0.1  # of the trials; fewer say nothing of the precision


class Design(NamedTuple):
    """Rates with their shares of the time, and what to expect of them.

    `resolved` is the chance that the optimum is resolved rather than only bounded, and `precision` the root
    mean square error of ln r* if it is, which is near the relative error of r*.
    """

    rates_per_s: tuple[float, ...]
    shares: tuple[float, ...]
    precision: float = np.inf
    resolved: float = 0.0

    @property
    def cost(self) -> float:
        """What a design is chosen by: its error, inflated by the risk of no answer."""
        return self.precision / self.resolved**2 if self.resolved else np.inf


class Budget(NamedTuple):
    """The rank to measure and its expected optimum, the time for it, and the mean transport time at a rate."""

    rank: int
    optimum_per_s: float
    seconds: float
    waits: WaitLaw
    transport_s: Callable[[float], float]


def rounded(rate_per_s: float) -> float:
    """Round a rate to the two digits that one would type."""
    return float(f"{rate_per_s:.2g}")


def renewal_designs(
    source: FreeSearchers | Pool, budget: Budget, lowest_per_s: float, seed: int
) -> tuple[Design, list[Design]]:
    """Return the best design for a prediction from pooled epochs, and the single rates that were weighed.

    No rate lies above the expected optimum, so that one up to twice as low is still within reach.
    """
    rates = sorted({rounded(max(fraction * budget.optimum_per_s, lowest_per_s)) for fraction in _FRACTIONS})
    tried: dict[float, Design] = {}
    wanted = [rates[len(rates) // 2]]
    with progress("Weighing rates", len(rates) + 2) as advance:
        while wanted:  # the cost has one minimum, so walk down to it from the middle
            for rate in wanted:
                tried[rate] = _try_renewal(source, budget, Design((rate,), (1.0,)), _SCAN_EPOCHS, seed)
                advance(1)
            scanned = [tried[rate] for rate in sorted(tried)]
            best = min(reversed(scanned), key=lambda design: design.cost)
            place = rates.index(best.rates_per_s[0])
            near = rates[max(place - 1, 0) : place + 2] if best.resolved >= LIKELY else rates
            wanted = [rate for rate in near if rate not in tried]
        best = Design(best.rates_per_s, best.shares)
        if best.rates_per_s[0] < rates[-1]:
            best = Design((best.rates_per_s[0], rates[-1]), (1 - CHECK_SHARE, CHECK_SHARE))
        return _try_renewal(source, budget, best, _FINAL_EPOCHS, seed + 1), scanned


def steadied(design: Design, pilot: Pool, searchers: FreeSearchers, budget: Budget, seed: int) -> Design:
    """Draw a small pilot's promise toward the theory's for the same rates.

    A few hundred epochs give the precision itself only to about a third, and err toward too good. The theory
    is no guide where the pilot uses symmetry or nearest-trap returns.
    """
    if pilot.returns is not None or len(pilot.traps) > 1:
        return design
    theory = _try_renewal(searchers, budget, Design(design.rates_per_s, design.shares), _FINAL_EPOCHS, seed)
    if theory.resolved < 0.5:
        return design
    weight = pilot.size / (pilot.size + _THEORY_WORTH)
    return design._replace(precision=design.precision**weight * theory.precision ** (1 - weight))


def _try_renewal(
    source: FreeSearchers | Pool, budget: Budget, design: Design, size: int, seed: int
) -> Design:
    """Draw one large pool at the design's rates, and analyse campaigns of the budget's size drawn from it."""
    rates, waits, rng = np.array(design.rates_per_s), budget.waits, np.random.default_rng(seed)
    epochs = (
        budget.seconds * np.array(design.shares) / (1 / rates + [budget.transport_s(rate) for rate in rates])
    )
    if epochs.sum() < MIN_EPOCHS:
        return design
    pool = source.epochs(waits.draw(1.0, size, rng) / rng.choice(rates, size, p=epochs / epochs.sum()), rng)
    longest_s = float(waits.quantile(1 - 1 / max(epochs[0], 2))) / rates[0]
    grid = rate_grid(pool.cut(longest_s), waits, rates[0] / 2, _REACH * max(budget.optimum_per_s, rates[-1]))
    estimate = estimate_means(pool, waits, grid, seed, draws=int(epochs.sum()), ranks=budget.rank)
    return _judged(design, trial_errors(estimate, budget.rank))


def _judged(design: Design, errors: np.ndarray) -> Design:
    """Fill in a design from each trial's error of ln r*, which is NaN if the trial did not resolve it."""
    resolved = float(np.isfinite(errors).mean())
    if resolved < _FEWEST_RESOLVED:
        return design
    return design._replace(precision=float(np.sqrt(np.nanmean(errors**2))), resolved=resolved)


def local_designs(
    searchers: FreeSearchers, budget: Budget, means_s: Callable[[np.ndarray], np.ndarray], seed: int
) -> tuple[Design, list[Design]]:
    """For local resets: return the best grid of rates for the rule ``smooth``, and all that were weighed.

    `means_s` gives the exact means, of shape (rates, N), on which the runs' scatter is laid.
    """
    designs = []
    for span in _GRID_SPANS:
        rates = [rounded(budget.optimum_per_s * span**power) for power in np.linspace(-0.5, 0.5, _GRID_RATES)]
        designs.append(_try_grid(searchers, budget, np.array(rates), means_s(np.array(rates)), seed))
    return min(designs, key=lambda design: design.cost), designs


def _try_grid(
    searchers: FreeSearchers, budget: Budget, rates: np.ndarray, means_s: np.ndarray, seed: int
) -> Design:
    design, rng = Design(tuple(rates.tolist()), (1 / len(rates),) * len(rates)), np.random.default_rng(seed)
    runs = (
        budget.seconds
        / len(rates)
        / (means_s[:, -1] * [1 + rate * budget.transport_s(rate) for rate in rates])
    )
    if not runs.min() >= _FEWEST_RUNS:
        return design
    spread = []
    for rate, longest_s in zip(rates, means_s[:, -1], strict=True):
        sample = searchers.runs(rate, budget.waits, "local", 500, 50 * longest_s, rng)
        times = ordered_times(*sample)[0][:, budget.rank - 1]
        spread.append(times.std() / times.mean())
    shape = runs / np.square(spread)
    mean_s = means_s[:, budget.rank - 1] * rng.gamma(shape, 1 / shape, (_GRID_TRIALS, len(rates)))
    trial, rate = np.indices(mean_s.shape).reshape(2, -1)
    trials = {"rate_per_s": rates[rate], "rank": trial + 1, "mean_s": mean_s.ravel()}
    with unwarned(StatisticalWarning):
        table = pd.DataFrame(trials | {"sem_s": (mean_s / np.sqrt(shape)).ravel()})
        optima = find_optima(table, "smooth", seed=seed)
    return _judged(design, np.log(optima["rate_per_s"].to_numpy(float) / budget.optimum_per_s))
