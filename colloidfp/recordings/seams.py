"""What lies between the tables of one experiment: nothing, a reset, or a time that is unknown."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..checks import Check, some_times
from ..protocol import Protocol
from ..system.origin import origin_when_filled
from ..tables import ADJACENT_FRAMES
from .parts import Part
from .recording import ALL
from .trajectories import widest_step_um

_MOST = 0.8  # of the tables; the rest may lack a particle in the first frame, or hold a skipped reset
_LONGEST_WAITS = 15.0  # mean waits; one Poisson wait in three million is longer
_MANY_PARTS = 20  # so many do not all start near the traps by chance
_SAME_LENGTH = 0.1  # lengths that vary by less were set by a timer, and not by random resets


class Seams(NamedTuple):
    """The joins between parts, each from the last frame of one to the first of the next, on the joined clock.

    Attributes
    ----------
    shifts
        What is added to each part's frame numbers and times.
    restarted
        Whether the clock began anew there, so that the time between the parts is unknown.
    broken
        Whether the positions do not run on.
    released
        Whether the next part begins a trial of its own, an epoch or a run, with the particles in their traps.
    """

    shifts: list[tuple[int, float]]
    before_s: np.ndarray
    after_s: np.ndarray
    restarted: np.ndarray
    broken: np.ndarray
    released: np.ndarray
    frame_s: float


def frame_interval_s(parts: Sequence[Part], protocol: Protocol) -> float:
    """Return the usual time between frames, from the longest part."""
    longest = max(parts, key=lambda part: len(part.frame))
    return longest.clock.frame_interval_s if len(longest.frame) > 1 else 1 / (protocol.camera.fps or 1.0)


def clock_runs_on(last: Part, following: Part, frame_s: float) -> bool:
    """Whether the next frame of the same clock opens the `following` part."""
    return bool(0 < following.time_s[0] - last.time_s[-1] < ADJACENT_FRAMES * frame_s and len(last.frame) > 2)


def positions_run_on(last: Part, following: Part, frame_s: float, protocol: Protocol) -> bool:
    """Whether the particles begin one part a step or a drag away from where they ended the one before."""
    gap_s = following.time_s[0] - last.time_s[-1]
    if gap_s > max(protocol.analysis.max_gap_s, ADJACENT_FRAMES * frame_s):
        return False
    gap_s = max(gap_s, frame_s)
    distance = cdist(last.seen_um(-1), following.seen_um(0))
    moved = distance[linear_sum_assignment(distance**2)]
    step_um, drag_um = widest_step_um(protocol, gap_s), protocol.reset.return_speed_um_s * gap_s
    return (
        len(moved) > 0 and np.median(moved) < 2.5 * step_um + drag_um and moved.max() < 8 * step_um + drag_um
    )


def starting_origin(part: Part, frame_s: float, protocol: Protocol) -> np.ndarray | None:
    """Return the origin if a part begins with the particles in the pattern of the traps, and otherwise None."""
    points, homes, within = part.seen_um(0), protocol.homes_um, _near_um(frame_s, protocol)
    if len(homes) >= 3:
        return origin_when_filled(np.zeros(len(points), int), points, homes, within)
    if len(points) != len(homes):
        return None
    origin = points.mean(axis=0) - homes.mean(axis=0)
    return origin if cdist(points - origin, homes).min(axis=1).max() < within else None


def _near_um(frame_s: float, protocol: Protocol) -> float:
    """The rms distance from the traps that six particles pass once in 100,000, one frame after a release."""
    return 2.2 * widest_step_um(protocol, frame_s) + 0.1 * protocol.colloids.radius_um


def are_trials(
    parts: tuple[Part, Part], logs: Sequence[pd.DataFrame | None], rate_per_s: float, protocol: Protocol
) -> bool:
    """Whether two parts begin in the same traps, and each can be a single epoch or a single run."""
    frame_s = frame_interval_s(parts, protocol)
    first, second = (starting_origin(part, frame_s, protocol) for part in parts)
    if first is None or second is None or np.hypot(*(first - second)) > 2 * _near_um(frame_s, protocol):
        return False
    return rate_per_s > 0 and all(
        _is_trial(part, log, first, rate_per_s, protocol) for part, log in zip(parts, logs, strict=True)
    )


def _is_trial(
    part: Part, log: pd.DataFrame | None, origin_um: np.ndarray, rate_per_s: float, protocol: Protocol
) -> bool:
    def ends_in_the_epoch_of(time_s: float) -> bool:
        if log is not None and "start_s" in log and protocol.reset.scope == "global":
            return bool(log["start_s"].between(time_s, part.time_s[-1], "right").sum() <= 1) and brief(time_s)
        return brief(time_s)

    def brief(time_s: float) -> bool:
        return bool((part.time_s[-1] - time_s) * rate_per_s < _LONGEST_WAITS)

    if ends_in_the_epoch_of(part.time_s[0]):
        return True
    if part.whole is None:
        return False
    crossed = []
    for xy in part.whole.xy_um.transpose(1, 0, 2):
        past = protocol.target.gap_um(xy - origin_um) <= 0
        crossed.append(part.time_s[past.argmax()] if past.any() else np.inf)
    return max(crossed) < np.inf and ends_in_the_epoch_of(max(crossed))


def in_order(parts: list[Part]) -> list[int]:
    """Return the order of parts: that of their clock if they share one, and otherwise as they are listed."""
    order = sorted(range(len(parts)), key=lambda index: parts[index].time_s[0])
    apart = all(parts[a].time_s[-1] < parts[b].time_s[0] for a, b in pairwise(order))
    return order if apart else list(range(len(parts)))


def without_overlap(last: Part, part: Part) -> Part:
    """Drop the frames that open a part if the one before, on the same clock, already holds them."""
    if not last.time_s[0] < part.time_s[0] <= last.time_s[-1] < part.time_s[-1]:
        return part
    shared, own = last.seen_um(int(np.searchsorted(last.time_s, part.time_s[0]))), part.seen_um(0)
    same = shared.shape == own.shape and np.allclose(np.sort(shared, axis=0), np.sort(own, axis=0), 0, 1e-3)
    return part.keeping(part.time_s > last.time_s[-1]) if same and part.frame[0] > 1 else part


def seams_of(parts: Sequence[Part], protocol: Protocol) -> Seams:
    """Put parts on one clock, and tell what lies at each join."""
    frame_s, pairs = frame_interval_s(parts, protocol), list(pairwise(parts))
    restarted = np.array([b.time_s[0] <= a.time_s[-1] for a, b in pairs], bool)
    restarted |= restarted.sum() > len(pairs) / 2
    zero = min(part.frame[0] for part in parts)
    shifts = [(0, 0.0)]
    for (last, part), anew in zip(pairs, restarted, strict=True):
        frames, shift_s = shifts[-1]
        if anew:
            frame_step = round(frame_s * protocol.camera.fps) if protocol.camera.fps else 1
            unfilmed = (part.frame[0] - zero) * (zero <= 1)
            frames += last.frame[-1] + max(frame_step, 1) + unfilmed - part.frame[0]
            shift_s += last.time_s[-1] + frame_s * (1 + unfilmed / max(frame_step, 1)) - part.time_s[0]
        elif part.frame[0] <= last.frame[-1]:
            frames += (
                last.frame[-1] + max(round((part.time_s[0] - last.time_s[-1]) / frame_s), 1) - part.frame[0]
            )
        shifts.append((int(frames), float(shift_s)))
    broken = np.array([not positions_run_on(a, b, frame_s, protocol) for a, b in pairs], bool)
    released = _released(parts, broken, frame_s, protocol) if pairs else broken
    before_s = np.array([part.time_s[-1] + shift[1] for part, shift in zip(parts, shifts, strict=True)])[:-1]
    after_s = np.array([part.time_s[0] + shift[1] for part, shift in zip(parts, shifts, strict=True)])[1:]
    return Seams(shifts, before_s, after_s, restarted, broken | released, released, frame_s)


def _released(parts: Sequence[Part], broken: np.ndarray, frame_s: float, protocol: Protocol) -> np.ndarray:
    """If the parts are trials, even one that ends near the traps is followed by a release."""
    origins = [starting_origin(part, frame_s, protocol) for part in parts[1:]]
    fresh = np.array([origin is not None for origin in origins])
    if protocol.count < 3 and fresh.any():  # so few form no pattern, so they must also start at one place
        places = np.array([origin for origin in origins if origin is not None])
        fresh[fresh] = np.hypot(*(places - np.median(places, axis=0)).T) < 2 * _near_um(frame_s, protocol)
    many = len(parts) >= _MANY_PARTS and _lengths_vary(np.array([part.duration_s for part in parts]))
    return (fresh | broken) & (fresh.mean() >= _MOST and (broken.mean() >= 0.5 or many))


def _lengths_vary(lengths_s: np.ndarray) -> bool:
    return bool(np.ptp(lengths_s[:-1]) > _SAME_LENGTH * lengths_s.mean()) if len(lengths_s) > 2 else True


def with_releases(table: pd.DataFrame, seams: Seams, first_s: float) -> pd.DataFrame:
    """Add a reset wherever a trial begins and the log or the transports have none, as after a brief epoch."""
    if not seams.released.any() or "end_s" not in table:
        return table
    before_s = np.append(first_s - seams.frame_s, seams.before_s[seams.released])
    after_s = np.append(first_s, seams.after_s[seams.released])
    shared = table["particle"].isna() | (table["particle"] == ALL) if "particle" in table else slice(None)
    start_s, end_s = (table.loc[shared, name].to_numpy(float) for name in ("start_s", "end_s"))
    row = np.searchsorted(end_s, before_s + 0.01 * seams.frame_s)
    covered = np.append(start_s, np.inf)[row] < after_s + 0.99 * seams.frame_s
    lead_s = (after_s[1:] - np.append(end_s, np.inf)[row[1:]])[covered[1:]]
    lead_s = lead_s[lead_s >= 0]  # the search that goes before the first frame, where a jump home was found
    release_s = after_s - (min(np.median(lead_s), 0.5 * seams.frame_s) if len(lead_s) else 0.0)
    added = pd.DataFrame({"start_s": before_s + 0.5 * seams.frame_s, "end_s": release_s})[~covered]
    if added.empty:
        return table
    if "particle" in table:
        added["particle"] = ALL if table["particle"].dtype.kind == "i" else None
    return pd.concat([table, added] if len(table) else [added]).sort_values("start_s", ignore_index=True)


def seam_cuts(
    seams: Seams, transports: pd.DataFrame, time_s: np.ndarray, rate_per_s: float, protocol: Protocol
) -> np.ndarray:
    """Mark the joins at which a run must be censored, since the search went on unseen or was abandoned.

    A join inside a transport is none, and nor is one between files that each hold one epoch.
    """
    shared = transports[transports["particle"] == ALL]
    start_s, end_s = (shared[name].to_numpy(float) for name in ("start_s", "end_s"))
    row = np.searchsorted(end_s, seams.before_s)
    in_transport = np.append(start_s, np.inf)[row] < seams.before_s - seams.frame_s
    edges_s = np.concatenate([time_s[:1], seams.after_s, time_s[-1:]]) - seams.frame_s
    single = np.diff(np.searchsorted(end_s, edges_s)) <= 1
    by_resets = _lengths_vary(np.diff(edges_s)) or protocol.reset.waits == "periodic"
    epochs = rate_per_s > 0 and protocol.reset.scope == "global" and single.mean() >= _MOST and by_resets
    unknown = seams.broken & (seams.restarted | seams.released)
    return unknown & ~in_transport & ~(seams.released & epochs)


def check_seams(seams: Seams, cuts: np.ndarray, unused_log: bool, name: str, protocol: Protocol) -> Check:
    """Say how the parts were joined."""
    kind = "one experiment"
    if seams.released.any():
        kind = "runs that each start anew" if cuts.mean() > 0.5 else "one epoch after another"
    faults = []
    if (torn := cuts & ~seams.released).any():
        faults.append(
            f"The positions do not run on at {some_times(seams.after_s[torn])}, so a run is censored there. "
            "Check the order of the tables, and that none is missing."
        )
    if unused_log:
        faults.append(
            "The time between the tables is unknown, so the log was not used, and the transports were found "
            "from the tracks. Give each table a log on its own clock, or a time column on the log's."
        )
    if protocol.reset.transport == "counted" and (seams.released & seams.restarted & ~cuts).any():
        faults.append("The time of the transports between them is unknown, and is not counted.")
    return Check(
        "parts", name, not faults, " ".join([f"{len(seams.shifts)} tables were joined as {kind}.", *faults])
    )
