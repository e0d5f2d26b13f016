"""How many of several independent searchers have arrived: the Poisson binomial distribution."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

_BLOCK = 60_000  # numbers that stay in the processor's cache
_LOG_FLOOR = -700.0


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
    largest, *others = np.argsort(-sizes)
    chances = binomial(sizes[largest], np.arange(sizes[largest] + 1), log_survival[largest])
    for group in others:
        joined = np.zeros((len(chances) + sizes[group], chances.shape[1]))
        for m, chance in enumerate(binomial(sizes[group], np.arange(sizes[group] + 1), log_survival[group])):
            joined[m : m + len(chances)] += chance * chances
        chances = joined
    return chances


def blocks(length: int, count: int) -> Iterator[slice]:
    """Cut `length` times into blocks for which the distributions of `count` searchers are small."""
    size = max(_BLOCK // count, 32)
    return (slice(start, start + size) for start in range(0, length, size))
