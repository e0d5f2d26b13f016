"""How many of several independent searchers have arrived: the Poisson binomial distribution."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

_BLOCK = 60_000  # numbers that stay in the processor's cache
_LOG_FLOOR = -700.0  # exp() of less nears the subnormal numbers, which are slow


def binomial(size: np.ndarray | int, arrived: np.ndarray, log_survival: np.ndarray) -> np.ndarray:
    """Return C(n, m) (1 - Q)^m Q^(n - m), one row for each m in `arrived` and one column for each ln Q."""
    waiting = size - arrived
    with np.errstate(divide="ignore"):
        logs = np.maximum([np.log(-np.expm1(log_survival)), log_survival], _LOG_FLOOR)
    exponent = np.column_stack([arrived, waiting]).astype(float) @ logs
    exponent += (gammaln(size + 1) - gammaln(arrived + 1) - gammaln(waiting + 1))[:, None]
    return np.exp(exponent, out=np.zeros_like(exponent), where=exponent > _LOG_FLOOR)


def arrived_counts(sizes: np.ndarray, log_survival: np.ndarray) -> np.ndarray:
    """Return the chance that exactly m = 0..N have arrived, shape (N + 1, T), from ln Q of shape (G, T).

    The groups' binomial distributions are convolved. All terms are positive, and there is no sum over
    subsets: the cost is at most N^2 / 2 for each time.
    """
    return _joined(np.ones((1, log_survival.shape[1])), sizes, log_survival)


def others_arrived(
    sizes: np.ndarray, log_survival: np.ndarray, outside: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Yield, for each group, the distribution of arrivals among all but one of its members, shape (N, T).

    Each half of the groups is joined once for the whole of the other half, so the cost is N^2 log G.
    """
    outside = np.ones((1, log_survival.shape[1])) if outside is None else outside
    if len(sizes) == 1:
        yield _joined(outside, sizes - 1, log_survival)
        return
    first, second = slice(len(sizes) // 2), slice(len(sizes) // 2, None)
    for half, rest in ((first, second), (second, first)):
        yield from others_arrived(
            sizes[half], log_survival[half], _joined(outside, sizes[rest], log_survival[rest])
        )


def _joined(chances: np.ndarray, sizes: np.ndarray, log_survival: np.ndarray) -> np.ndarray:
    """Convolve a distribution of arrivals with that of each group."""
    for size, logs in zip(sizes, log_survival, strict=True):
        short, long = sorted((binomial(size, np.arange(size + 1), logs), chances), key=len)
        chances = np.zeros((len(short) + len(long) - 1, len(logs)))
        for m, chance in enumerate(short):
            chances[m : m + len(long)] += chance * long
    return chances


def blocks(length: int, count: int) -> Iterator[slice]:
    """Cut `length` times into blocks for which the distributions of `count` searchers are small."""
    size = max(_BLOCK // count, 32)
    return (slice(start, start + size) for start in range(0, length, size))
