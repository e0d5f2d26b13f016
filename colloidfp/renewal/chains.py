"""Rank means from recorded epochs strung into runs: for nearest-trap returns, and for any N.

Each link of a chain is a wait drawn from the wanted law, with an epoch drawn from those watched for that long.
A run begins at every link of the closed chain, and one backward pass gives the ordered times of them all.
"""

import numpy as np

from ..compiled import njit
from ..system.waits import WaitLaw
from .pool import Pool
from .survival import SingleEpoch, continued, sparse_age_s

LINKS_PER_EPOCH = 40
"""Chains this long add a few per cent to the sampling variance of the epochs."""

_ENDLESS_EPOCHS = 3000  # a hundred for each of the longest epochs, so that they add little noise to theirs
_FEWEST_LINKS = 50_000
"""Shared among the weightings of one call, so that a lone estimate from few epochs is smooth."""


def chain_means(
    pool: Pool, waits: WaitLaw, rates_per_s: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the mean of each rank, shape (B, rates, N), for B whole-number weightings of shape (B, E).

    A run's first epoch is taken from all epochs by Kaplan-Meier, and only what follows it from the chain.
    Early ranks at low rates would otherwise rest on the few long epochs.
    """
    epoch = SingleEpoch(pool, waits, rates_per_s, weights)
    by_rank = [epoch.time_and_success(bins) for bins in np.sort(epoch.crossing_bins, axis=0)]
    first_s, success = np.transpose(by_rank, (1, 3, 2, 0))
    return first_s + np.maximum(1 - success, 1e-12) * _later_means(pool, waits, rates_per_s, weights, rng)


def _later_means(
    pool: Pool, waits: WaitLaw, rates_per_s: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The mean time from the first reset to each rank's arrival, in the runs where it comes after that."""
    lines = pool.crossing_s.shape[1]
    observed = np.repeat(pool.observed_s, lines)
    longest_first = np.argsort(-observed, kind="stable")
    crossing = pool.crossing_s.reshape(-1, pool.count)
    order, ordered = np.argsort(crossing, axis=1).astype(np.uint16), np.sort(crossing, axis=1)
    (switch_s, origin), sparse_s = _origins(pool), sparse_age_s(pool, weights)

    means = np.empty((len(weights), len(rates_per_s), pool.count))
    for mean, weight in zip(means, weights, strict=True):
        rows = np.repeat(longest_first, np.repeat(weight, lines)[longest_first])
        links = max(LINKS_PER_EPOCH * int(weight.sum()), _FEWEST_LINKS // len(weights))
        unit_wait = waits.quantile((np.arange(links) + 0.5) / links)
        place, shuffle = rng.integers(len(rows), size=links), rng.permutation(links)
        began, endless = continued(observed[rows], crossing[rows], sparse_s, _ENDLESS_EPOCHS, rng)
        endless_place = len(rows) + np.arange(links) % _ENDLESS_EPOCHS
        drawn = (
            np.vstack([ordered[rows], np.sort(endless, axis=1)]),
            np.vstack([order[rows], np.argsort(endless, axis=1).astype(np.uint16)]),
            np.ascontiguousarray(origin[np.append(rows, rows[began])] if len(switch_s) else origin),
        )
        for index in np.argsort(-rates_per_s):
            wait_s = unit_wait / rates_per_s[index]
            _lengthen(place, np.minimum(wait_s, sparse_s), observed[rows], rng)
            epoch = np.where(wait_s > sparse_s, endless_place, place)
            chain = epoch[shuffle], wait_s[shuffle], np.searchsorted(switch_s, wait_s)[shuffle]
            mean[index] = _closed_chain_means(*chain, *drawn)
    return means


def _origins(pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which the nearest tabulated return changes, and whence each trap's next particle comes."""
    if pool.returns is None:
        return np.empty(0), np.arange(pool.count, dtype=np.uint16)[None, None]
    age_s, whence = pool.returns.age_s, np.argsort(pool.returns.site, axis=-1).astype(np.uint16)
    origin = np.stack(
        [np.argsort(traps).astype(np.uint16)[whence[..., traps]] for traps in pool.traps], axis=1
    )
    return np.sqrt(age_s[1:] * age_s[:-1]), origin.reshape(-1, len(age_s), pool.count)


@njit(cache=True)
def _lengthen(
    place: np.ndarray, wait_s: np.ndarray, observed_s: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw again each link whose epoch is shorter than its wait. Waits rise along the array; epochs shorten.

    The other links keep their epochs from one rate to the next, which keeps the curves smooth.
    """
    long_enough = len(observed_s)
    for link in range(len(place)):
        while long_enough > 1 and observed_s[long_enough - 1] < wait_s[link]:
            long_enough -= 1
        if place[link] >= long_enough:
            place[link] = int(rng.random() * long_enough)


@njit(cache=True)
def _closed_chain_means(
    epoch: np.ndarray,
    wait_s: np.ndarray,
    age: np.ndarray,
    ordered_s: np.ndarray,
    order: np.ndarray,
    origin: np.ndarray,
) -> np.ndarray:
    """Average the time from the first reset to each later arrival, over the runs that begin at each link.

    The particle at trap i when link j begins arrives after T_j(i) = c_j(i) if it crosses before the wait W_j
    is over, and otherwise after W_j + T_(j+1)(the trap that it returns to). Crossers come first, so the list
    of (trap, time) stays sorted. Its times are kept less the sum of the waits so far. A link in which nobody crosses
    or changes traps then leaves the list as it is, and most links at a high rate are such.
    """
    links, count, own_traps = len(epoch), order.shape[1], len(origin) == 1
    trap, time_s = np.zeros((2, count + 1), np.uint32), np.full((2, count + 1), np.inf)
    for k in range(count):  # array expressions would take seconds to compile
        trap[0, k] = k
    crossed_at, total = np.full(count, -1), np.zeros(count)
    links_with, clock_with = np.zeros(count + 1), np.zeros(count + 1)  # by the number of crossers
    clock_s, counted, unchanged, step, now = 0.0, 0, 0, 0, 0
    while counted < links:
        link = step if step < links else step - links
        e, wait, crossers = epoch[link], wait_s[link], 0
        if ordered_s[e, 0] < wait or not own_traps:
            later, now = now, 1 - now
            if unchanged:
                for k in range(count):
                    total[k] += unchanged * time_s[later, k]
                unchanged = 0
            while crossers < count and ordered_s[e, crossers] < wait:
                trap[now, crossers] = order[e, crossers]
                time_s[now, crossers] = ordered_s[e, crossers] - wait - clock_s
                crossed_at[order[e, crossers]] = step
                crossers += 1
            place, row, column = np.uint64(crossers), 0 if own_traps else e, age[link]
            # A crosser's entry is written too, then overwritten: no branch to mispredict.
            for old in range(count):
                came_from = origin[row, column, trap[later, old]]
                trap[now, place], time_s[now, place] = came_from, time_s[later, old]
                place += np.uint64(crossed_at[came_from] != step)
        step += 1
        # Counting begins once the list is full, or else after one round of the chain.
        if counted or step >= links or time_s[now, count - 1] < np.inf:
            counted += 1
            links_with[crossers] += 1
            clock_with[crossers] += clock_s
            if crossers:
                for rank in range(crossers, count):
                    total[rank] += time_s[now, rank]
            else:
                unchanged += 1
        clock_s += wait
    late, clocks_s = 0.0, 0.0
    for k in range(count):
        late, clocks_s = late + links_with[k], clocks_s + clock_with[k]
        total[k] = (total[k] + (unchanged * time_s[now, k] if unchanged else 0.0) + clocks_s) / max(late, 1)
    return total
