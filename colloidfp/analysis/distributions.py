"""The distribution of each rank's arrival time, as measured and in the reference."""

import numpy as np
import pandas as pd

from ..ranks.means import kaplan_meier, ordered_times
from ..results.rank_means import Sampler
from ..tables import Arrivals, spread_ranks

COLUMNS = ["rate_per_s", "rank", "time_s", "arrived_share", "reference_share"]

_MOST_RANKS = 40  # more curves could not be told apart, or chosen among
_POINTS = 50  # times of arrival, and as many even steps in their logarithm: a curve then looks whole
_RUNS = 300, 4000  # of the reference, whose shares are then good to 3% and to 0.8%
_PARTICLE_EPOCHS = 1e6  # for all rates of the reference: about a quarter of a CPU second at most


def rank_distributions(arrivals: Arrivals, reference: Sampler | None, seed: int) -> pd.DataFrame:
    """Return the share of runs in which each rank has arrived by each of some times, after Kaplan and Meier.

    The measured share is NaN past a last run that was cut short. The `reference` draws runs, and may be absent.
    """
    rng, parts = np.random.default_rng(seed), []
    epochs = _PARTICLE_EPOCHS / max(arrivals.table["rate_per_s"].nunique(), 1)
    for rate, time_s, arrived in arrivals.by_rate():
        ordered_s, seen = ordered_times(time_s, arrived)
        count, longest_s = time_s.shape[1], float(time_s.max())
        if longest_s <= 0:
            continue
        drawn_s = None
        if reference:
            runs = int(np.clip(epochs / count / (2 + rate * ordered_s[:, -1].mean()), *_RUNS))
            drawn_s, reached = reference(rate, runs, longest_s, rng)
            drawn_s = np.sort(np.sort(np.where(reached, drawn_s, np.inf), axis=1), axis=0)
        for rank in spread_ranks(count, _MOST_RANKS):
            expected_s = None if drawn_s is None else drawn_s[:, rank - 1]
            curve = _curve(ordered_s[:, rank - 1], seen[:, rank - 1], expected_s, longest_s)
            parts.append(np.column_stack([np.full((len(curve), 2), (rate, rank)), curve]))
    table = pd.DataFrame(np.vstack([np.empty((0, len(COLUMNS))), *parts]), columns=COLUMNS)
    return table.astype({"rank": int})


def _curve(
    time_s: np.ndarray, seen: np.ndarray, expected_s: np.ndarray | None, longest_s: float
) -> np.ndarray:
    """Rows of a time and both shares. `expected_s` is in order."""
    survival = kaplan_meier(time_s, seen)
    last_s, events_s = survival.time_s[-1], survival.time_s[survival.event & (survival.time_s > 0)]
    if last_s <= 0:
        return np.empty((0, 3))
    early_s = [] if expected_s is None else [max(expected_s[len(expected_s) // 200], 1e-4 * last_s)]
    first_s = min([*events_s[:1], *early_s, last_s]) / 1.5
    marked_s = events_s[np.array(spread_ranks(len(events_s), _POINTS), int) - 1]
    end_s = last_s if expected_s is None else np.clip(expected_s[-len(expected_s) // 100], last_s, longest_s)
    grid_s = np.union1d(np.geomspace(first_s, end_s, _POINTS), [*marked_s, last_s])
    share = 1 - np.append(1.0, survival.share)[np.searchsorted(survival.time_s, grid_s, "right")]
    share[(grid_s > last_s) & (share < 1)] = np.nan
    if expected_s is None:
        return np.column_stack([grid_s, share, np.full(len(grid_s), np.nan)])
    return np.column_stack([grid_s, share, np.searchsorted(expected_s, grid_s, "right") / len(expected_s)])
