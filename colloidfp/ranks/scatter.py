"""Standard errors for means of few runs, from the scatter at all rates."""

import numpy as np

_WIDTH = 1.5  # in ln r: a run's relative scatter changes by about a quarter over this distance
_OWN_RUNS = 50  # with this many runs a rate's own scatter counts double; with ten times more, nearly alone


def pooled_errors(
    rate_per_s: np.ndarray, mean_s: np.ndarray, sem_s: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    """Return errors from the relative scatter of one run, averaged over neighbouring rates.

    Arrival times are skewed, so a few runs that are short by chance also agree by chance, and their own error
    would give the most weight to the means that are most too low. Rate 0, where tails are long, keeps its own.
    """
    usable = (runs >= 1) & (mean_s > 0) & np.isfinite(mean_s) & (rate_per_s > 0)
    x, count = np.log(rate_per_s[usable]), runs[usable]
    scatter = (sem_s[usable] / mean_s[usable]) ** 2 * count
    freedom = np.where(scatter > 0, count - 1, 0)
    if not freedom.any():
        return sem_s
    scatter = np.nan_to_num(scatter * (1 + scatter.clip(max=1) / count))  # unbiased for exponential times
    weight = freedom / (1 + ((x - x[:, None]) / _WIDTH) ** 4) + np.diag(freedom**2 / _OWN_RUNS)
    errors = sem_s.copy()
    errors[usable] = mean_s[usable] * np.sqrt(weight @ scatter / weight.sum(axis=1) / count)
    return errors
