r"""The renewal formula, summed over subsets of the traps.

Let :math:`P_S(t)` be the chance that no particle of a set S has crossed by the age t of an epoch, and G the
survival function of the wait. If each particle returns to its own trap, the first arrival within S has mean

.. math:: m_S = \frac{\int_0^\infty P_S\,G\,dt}{-\int_0^\infty G\,dP_S},

the time that one epoch adds over its chance of success, whatever the interactions. The ranks follow as

.. math:: \langle T_{(k)} \rangle = \sum_{j=N-k+1}^{N} (-1)^{j-N+k-1} \binom{j-1}{N-k} \sum_{|S|=j} m_S .
"""

from functools import reduce
from itertools import combinations

import numpy as np

from ..exact.shared_clock import ranks_from_sizes
from ..system.waits import WaitLaw
from .pool import Pool
from .survival import SingleEpoch

MAX_COUNT = 8
"""The largest N for which the 2^N subsets cost less than the chains."""

_NEVER = 1e-12  # a smaller chance of success is rounding


def subset_means(
    pool: Pool, waits: WaitLaw, rates_per_s: np.ndarray, weights: np.ndarray, ranks: int | None = None
) -> np.ndarray:
    """Return the mean of each rank, shape (B, rates, N), for B weightings of the epochs, shape (B, E).

    A rank that the weighted epochs never reach is inf. If only the first `ranks` are wanted, the small sets are spared.
    """
    ranks = ranks or pool.count
    epoch = SingleEpoch(pool, waits, rates_per_s, weights)
    by_size = np.zeros((pool.count, len(rates_per_s), len(weights)))
    for size in range(pool.count - ranks + 1, pool.count + 1):
        for subset in combinations(range(pool.count), size):
            time_s, success = epoch.time_and_success(
                reduce(np.minimum, (epoch.crossing_bins[i] for i in subset))
            )
            by_size[size - 1] += np.where(success > _NEVER, time_s / np.maximum(success, _NEVER), np.inf)
    return ranks_from_sizes(by_size)[:ranks].T
