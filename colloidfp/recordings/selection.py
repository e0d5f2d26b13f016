"""Runs that were kept or deleted by their length, which a lab with one file for each run can do unawares.

While one particle is awaited, each reset gives it the same chance anew, however long the run has lasted. So that last
stage is about exponential. If all runs past some length were deleted, it is cut off at what remains of that length.
"""

from collections.abc import Sequence

import numpy as np

from ..checks import Check
from .runs import Runs

_BY_CHANCE = (
    0.01  # lenient, since few runs show a limit faintly, and one that is missed passes for an interaction
)
_OTHER_FILES = 0.2  # the share of the files that may hold no finished run, or two
_FEWEST_RUNS = 10  # fewer cannot show a limit
_FEWEST_RESETS = 2.0  # in the longest run: without resets, a flow too can leave no long ones
_MEANS = np.geomspace(1, 30, 100)  # the uncut mean of the last stage, over that which is seen


def check_selection(rate_per_s: float, recordings: Sequence[tuple[Runs, int]]) -> list[Check]:
    """Look for a limit to the length of one rate's runs, given each recording's runs and its number of files.

    Without a limit, the likelihood ratio in favour of one passes x about once in x.
    """
    if not recordings:
        return []
    time_s = np.concatenate([runs.moment_s - runs.start_s for runs, _ in recordings])  # as a wall clock runs
    whole = np.concatenate([runs.arrived.all(axis=1) for runs, _ in recordings])
    if abs(whole.sum() / sum(files for _, files in recordings) - 1) > _OTHER_FILES:
        return []
    longest_s = time_s[whole].max(initial=0.0)
    if whole.sum() < _FEWEST_RUNS or rate_per_s * longest_s < _FEWEST_RESETS:
        return []
    subject, counts = f"rate {rate_per_s:g}/s", f"{whole.sum()} files each hold one finished run"
    if time_s[~whole].max(initial=0.0) >= longest_s:
        return [Check("selection", subject, True, f"{counts}, and longer ones were kept unfinished.")]
    since_s, until_s = np.sort(np.column_stack([np.zeros(whole.sum()), time_s[whole]]))[:, -2:].T
    since_s = since_s + np.min(until_s - since_s)  # no stage is shorter than the way to the line takes
    stage_s = max(float(np.mean(until_s - since_s)), 1e-9)
    room = np.maximum(longest_s - since_s, stage_s / len(since_s)) / stage_s
    kept = -np.expm1(-room[:, None] / _MEANS)
    log_ratio = (1 - np.log(_MEANS) - 1 / _MEANS - np.log(kept)).sum(axis=0).max()
    if log_ratio < -np.log(_BY_CHANCE):
        return [Check("selection", subject, True, f"{counts}, and they show no limit to their length.")]
    detail = (
        f"{counts}, and none lasts over {longest_s:.0f} s, although their own tail says that some must have "
        f"(p = {np.exp(-log_ratio):.0e}). Long runs seem to have been deleted, which makes the late ranks early. "
        "Give those files too, even if unfinished."
    )
    return [Check("selection", subject, False, detail)]
