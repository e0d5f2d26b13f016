"""Whether each transport left each particle in a trap, and in which, in the source's own drifting coordinates."""

from typing import NamedTuple

import numpy as np

from ..protocol import Protocol
from ..system.assignment import assign_sites, nearest_traps
from ..tables import ADJACENT_FRAMES, Trajectories
from .drift import follow_origin
from .recording import ALL, Recording
from .trajectories import typical_step_um
from .traps import held_positions, trap_reach_um

# Empirical: these hold on the faulty recordings of tests/validation/real_lab.py.
TOUCHING_RADII = 2.6  # between centres: contact, and the step or two since
_HELD_MEDIANS = 6.5  # of the scatter in a trap: 7.6 widths, or 5.4 free steps if the hold is not filmed
_FREE_STEPS = 4.5  # median free steps, which one step in a million exceeds
_EARLIER_S = (0.5, 1.0)  # a particle that was in its trap this long before was returned, and the log is late


class Releases(NamedTuple):
    """Where the particles are at each release. Arrays have the shape (transports, N) unless stated.

    Attributes
    ----------
    site
        The trap that a particle is in, or -1.
    away, unseen
        It was to be returned, but is seen outside the traps; or is not seen, though the camera runs.
    held_um, tolerance_um
        Its position, with a last axis for x and y; and how far from a trap that may be.
    origin_um, traps_um
        The origin at each release, shape (transports, 2), and the traps from there, shape (N, 2).
    """

    site: np.ndarray
    away: np.ndarray
    unseen: np.ndarray
    held_um: np.ndarray
    tolerance_um: np.ndarray
    origin_um: np.ndarray
    traps_um: np.ndarray

    @property
    def mostly_trapped(self) -> bool:
        """Whether most returns end in a trap. If not, the traps or the log are not as stated, and tell nothing."""
        return bool((self.site >= 0).sum() > self.away.sum())


def releases_of(recording: Recording, protocol: Protocol) -> Releases:
    """Lay the traps on a recording's releases. One that is not filmed, or is excluded, shows nothing."""
    tracks, transports = recording.trajectories, recording.transports
    start_s, end_s, particle = (transports[name].to_numpy() for name in ("start_s", "end_s", "particle"))
    judged = (end_s < tracks.time_s[-1]) & (end_s < recording.next_excluded_s(end_s))
    moved = judged[:, None] & ((particle[:, None] == ALL) | (particle[:, None] == np.arange(protocol.count)))
    held = np.where(moved[..., None], held_positions(tracks, transports, recording.gait), np.nan)
    frames_late, unseen = _fill_from_later(held, moved, recording, protocol)
    origin = follow_origin(held, protocol.homes_um, protocol.colloids.radius_um)

    step_um, least_um = typical_step_um(tracks, recording.gait), 0.5 * protocol.colloids.radius_um
    swum_um = recording.gait.speed_um_s * frames_late * tracks.frame_interval_s
    loose_um = np.maximum(_FREE_STEPS * step_um * np.sqrt(1 + frames_late) + swum_um, least_um)
    traps, scatter_um = _traps(held - origin[:, None], protocol.homes_um)
    last_held = _positions_at(tracks, end_s - 1e-9, start_s)
    tight_um = np.clip(
        _HELD_MEDIANS * scatter_um, least_um, np.maximum(2 * loose_um, trap_reach_um(scatter_um, protocol))
    )
    tolerance = np.where(np.isnan(last_held[..., 0]), np.maximum(loose_um, tight_um), tight_um)
    if recording.gait.swims:  # one that is still on its way is judged by its first free frame
        last_step = last_held - _positions_at(
            tracks, end_s - tracks.frame_interval_s - 1e-9, start_s - np.inf
        )
        tolerance = tolerance + np.fmin(2 * np.nan_to_num(np.linalg.norm(last_step, axis=-1)), loose_um)
    for earlier_s in _EARLIER_S:
        rows = np.flatnonzero((nearest_traps(held - origin[:, None], traps)[0] > tolerance).any(axis=1))
        earlier = _positions_at(tracks, end_s[rows] - earlier_s, start_s[rows] + tracks.frame_interval_s)
        now, then = (nearest_traps(xy - origin[rows, None], traps)[0] for xy in (held[rows], earlier))
        held[rows] = np.where(
            ((now > tolerance[rows]) & (then < 0.5 * tight_um[rows]))[..., None], earlier, held[rows]
        )

    relative = held - origin[:, None]
    near = nearest_traps(relative, traps)[0] <= tolerance
    site = assign_sites(np.where(near[..., None], relative, np.nan), traps)
    site[~(np.linalg.norm(relative - traps[site], axis=-1) <= tolerance)] = -1
    away = (site < 0) & ~np.isnan(held[..., 0])
    if protocol.reset.scope == "local":
        away &= ~_jostled(away, relative, traps, tracks, end_s, protocol.colloids.radius_um)
    return Releases(site, away, unseen, held, tolerance, origin, traps)


def _jostled(
    away: np.ndarray,
    relative: np.ndarray,
    traps: np.ndarray,
    tracks: Trajectories,
    end_s: np.ndarray,
    radius_um: float,
) -> np.ndarray:
    """Mark particles that are beside a trap and touch a neighbour. That is an interaction, and no failed return."""
    row, particle = np.nonzero(away)
    xy = tracks.xy_um[np.searchsorted(tracks.time_s, end_s[row])]
    apart = np.linalg.norm(xy - xy[np.arange(len(row)), particle, None], axis=-1)
    jostled = np.zeros(away.shape, bool)
    beside = nearest_traps(relative[row, particle], traps)[0] < 2 * radius_um
    jostled[row, particle] = beside & ((apart < TOUCHING_RADII * radius_um).sum(axis=1) > 1)
    return jostled


def _positions_at(tracks: Trajectories, time_s: np.ndarray, not_before_s: np.ndarray) -> np.ndarray:
    """All positions in the last frame by each time; NaN if that frame is too early."""
    index = np.searchsorted(tracks.time_s, time_s, side="right") - 1
    usable = (index >= 0) & (
        tracks.time_s[index] >= np.maximum(not_before_s, time_s - ADJACENT_FRAMES * tracks.frame_interval_s)
    )
    return np.where(usable[:, None, None], tracks.xy_um[index], np.nan)


def _fill_from_later(
    held: np.ndarray, moved: np.ndarray, recording: Recording, protocol: Protocol
) -> tuple[np.ndarray, np.ndarray]:
    """Stand in the first position soon after a release. Return how many frames late it is, and who has none."""
    tracks, end_s = recording.trajectories, recording.transports["end_s"].to_numpy()
    frame_s = tracks.frame_interval_s
    patience_s = max(protocol.analysis.max_gap_s, 2.5 * frame_s)
    frames_late, unseen = np.zeros(moved.shape), np.zeros(moved.shape, bool)
    for particle in np.flatnonzero((moved & np.isnan(held[..., 0])).any(axis=0)):
        rows = np.flatnonzero(moved[:, particle] & np.isnan(held[:, particle, 0]))
        seen = np.flatnonzero(~np.isnan(tracks.xy_um[:, particle, 0]))
        first = np.append(seen, -1)[np.searchsorted(tracks.time_s[seen], end_s[rows])]
        late_s = np.where(first < 0, np.inf, tracks.time_s[first] - end_s[rows])
        free_s = recording.free_until(int(particle), end_s[rows]) - end_s[rows]
        soon = late_s < np.minimum(patience_s, free_s)
        held[rows[soon], particle] = tracks.xy_um[first[soon], particle]
        frames_late[rows[soon], particle] = late_s[soon] / frame_s
        filmed = np.diff(np.searchsorted(tracks.time_s, end_s[rows, None] + [0, patience_s]))[:, 0] > 1
        unseen[rows, particle] = ~soon & filmed & (free_s > patience_s)
    return frames_late, unseen


def _traps(relative: np.ndarray, homes: np.ndarray) -> tuple[np.ndarray, float]:
    """The median place of each trap, and the median distance from it."""
    points = relative[~np.isnan(relative).any(axis=-1)]
    if not len(points):
        return homes, 0.0
    site, traps = nearest_traps(points, homes)[1], homes.astype(float)
    for _ in range(2):
        for trap in np.flatnonzero(np.bincount(site) > 2):
            here = points[site == trap]
            distance = np.hypot(*(here - traps[trap]).T)
            traps[trap] = np.median(here[distance <= 3 * np.quantile(distance, 0.1) + 0.1], axis=0)
    return traps, float(np.median(np.hypot(*(points - traps[site]).T)))
