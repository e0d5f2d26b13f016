"""How often deleted long runs are noticed, and how often wrongly, on exact draws of free searchers.

python -m tests.validation.deleted_runs
"""

import numpy as np

from colloidfp.recordings.runs import Runs
from colloidfp.recordings.selection import check_selection

RATE_PER_S, DIFFUSION_UM2_S = 0.015, 0.164
DISTANCES_UM = 4 - 2.5 * np.cos(np.arange(6) * np.pi / 3)


def drawn_runs(rng, count):
    """Arrival times under global resets. A free passage takes d^2 / (2 D z^2), with z normal."""
    time_s, clock_s = np.full((count, 6), np.inf), np.zeros((count, 1))
    while np.isinf(time_s).any():
        wait_s = rng.exponential(1 / RATE_PER_S, (count, 1))
        passage_s = DISTANCES_UM**2 / (2 * DIFFUSION_UM2_S * rng.standard_normal((count, 6)) ** 2)
        time_s = np.minimum(time_s, np.where(passage_s < wait_s, clock_s + passage_s, np.inf))
        clock_s += wait_s
    return time_s


def warned_share(runs, sets, kept=1.0):
    """The share of sets that are warned of, if only the share `kept` of the runs, the shortest, is given."""
    time_s = drawn_runs(np.random.default_rng(runs), int(1.1 * runs * sets / kept))
    time_s = time_s[time_s.max(axis=1) <= np.quantile(time_s.max(axis=1), kept)][: runs * sets]
    files = (Runs(own, own > 0, own, np.zeros(runs, bool), 0 * own) for own in np.split(time_s, sets))
    return np.mean([not check_selection(RATE_PER_S, [(own, runs)])[0].passed for own in files])


if __name__ == "__main__":
    print("| runs given | none deleted | the longest 10% deleted | the longest 30% |\n|---|---|---|---|")
    for runs in (20, 40, 90):
        print(
            f"| {runs} | "
            + " | ".join(f"{warned_share(runs, 1000, kept):.1%}" for kept in (1, 0.9, 0.7))
            + " |"
        )
