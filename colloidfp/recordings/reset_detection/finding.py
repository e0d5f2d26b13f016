"""Transports from the tracks alone.

The traps and the hidden Markov model are fitted to an excerpt by Viterbi training: decode, re-estimate from what was
found, and repeat. The whole recording is then decoded once, and each release is placed within its frame. The
thresholds are empirical, chosen on the recordings of tests/validation/transport_accuracy.py.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataWarning
from ...protocol import Protocol
from ...system.assignment import nearest_traps
from ...system.origin import origin_of_visits
from ...tables import ADJACENT_FRAMES, Trajectories
from ..gait import Gait
from ..recording import ALL
from .cusum import Cusum, cusum, excerpt, guess_step_um, stretches
from .release_times import Lag, departures, members, places_of, released_points
from .viterbi import AWAY_COST, Hmm, Segments, decode

EDGES = ["start_s", "end_s"]
COLUMNS = ["start_s", "end_s", "particle"]
_TRAINING_POSITIONS = 400_000  # about 40 minutes of six particles on video: dozens of resets
_ENOUGH_TRANSPORTS = 10  # their median places a trap to under half the scatter of a release
_TOGETHER_S = 0.2  # the error of an edge that is not rough
_RECENT_FRAMES = 30  # a particle unseen for longer at the end tells nothing of a last transport
_RARE = 0.02  # a duration that a greater share of the transports have is the rig's way
_COLLISION_EVIDENCE, _FAINT = 8.0, 0.2  # that of two sudden turns; and a share of the usual evidence
_FAR_STEPS = 6.0  # no particle is so far from its trap in its first free frame

_MOST_TERMS = 1_000_000  # distances compared in a guess, which then takes milliseconds
_ROUNDS = 3  # the first mends the guess, and the others settle the noise
_LEAST_TOTAL, _LEAST_MEAN = 20.0, 3.5
"""Evidence below which the transports found are those that chance makes in any free tracks."""
_FREE_SHARE, _LEAST_PER_FREE_STEP = 0.8, 0.3
"""A drag as noisy as free motion gains up to this much a step merely by fitting the localisation noise."""
_LEAST_FREE_STEPS = 30  # their median gives the width of a step to about 13%
_MOST_STEPS = 30_000  # enough to fit the noise to about 1%
_LEAST_HOME_STEPS = 0.3  # in free steps: keeps noise-free tracks from giving traps of no width
_LEAST_CONTRAST_PER_S = 8.0  # below it, 0.2 s of tracks gives odds of under 5 to 1 on an edge
_APPROACH_FRAMES = 15  # over these, a drag of a quarter step a frame shows as much as chance does

_WINDOW, _SHORT_WINDOW = 8, 4  # frames: the longest memory fades to a tenth in 8; brief holds get 4
_LEAST_WINDOWS = 30  # these give a width to about a tenth
_LEAST_WIDTH = 0.15
"""In free steps. Widths are kept above it, so that noise-free tracks may still depart from the model."""
_MEMORIES = np.linspace(0.0, 0.7, 8)
"""From Brownian noise to nearly white, in steps finer than a fit can tell."""
_PULLS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
"""From a trap that barely acts within a frame to one that acts fully."""


class Found(NamedTuple):
    """The transports that the tracks show.

    Attributes
    ----------
    table
        `COLUMNS`, and the ``evidence`` for each row.
    rough
        Whether many edges miss by over 0.2 s.
    lag
        The pooled timing of the releases, which the table already allows for.
    doubt_frames
        How far one release may be out.
    """

    table: pd.DataFrame
    rough: bool = False
    lag: Lag | None = None
    doubt_frames: float = 1


class Trained(NamedTuple):
    """The traps in the tracks' own coordinates, the model, and the transports found with them.

    `groups` are the particles that are reset together, and `segments` has the transports of each. They are
    `rough` if trapped particles shake so nearly as free ones do that many edges miss by over 0.2 s.
    """

    homes_um: np.ndarray
    hmm: Hmm
    gait: Gait
    groups: list[slice]
    segments: tuple[Segments, ...] = ()
    rough: bool = False

    @property
    def found(self) -> list[tuple[slice, Segments]]:
        """Each group with its transports."""
        return list(zip(self.groups, self.segments, strict=True))

    @property
    def evidence(self) -> np.ndarray:
        """The evidence for each transport."""
        return np.concatenate([segments.evidence for segments in self.segments])

    def nearest_home(self, xy_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distance to the nearest trap, and its index, for points of shape (..., 2); NaN if unseen."""
        return nearest_traps(xy_um, self.homes_um)

    def sites(self, xy_um: np.ndarray) -> np.ndarray:
        """Return the trap that holds each point of shape (..., 2), or -1."""
        distance_um, site = self.nearest_home(xy_um)
        return np.where(distance_um < math.sqrt(2 * AWAY_COST) * self.hmm.home_um, site, -1)


def find_transports(trajectories: Trajectories, protocol: Protocol) -> pd.DataFrame:
    """Find each reset's start and release without a log.

    The traps' places, the diffusion, the noise, the speeds and the holds are all learnt from the tracks.

    Parameters
    ----------
    trajectories
        Positions in um, from any origin, with NaN or absent frames where nothing was seen.
    protocol
        Gives the scope of the resets, and the layout of the traps as a first guess.

    Returns
    -------
    pandas.DataFrame
        Columns ``start_s, end_s, particle`` in order of time; the particle is an index, or -1 for all. A jump
        home takes no time. Tracks that begin at home begin with a transport; tracks without resets give none.
    """
    sums = cusum(trajectories, protocol)
    found = find(sums, protocol)
    if found.rough:
        warnings.warn(f"{protocol.source}: {rough_words(sums)}", DataWarning, stacklevel=2)
    return found.table[COLUMNS]


def rough_words(sums: Cusum) -> str:
    """Say why the transports that were found are rough."""
    cause = "Trapped particles shake almost as much as free ones"
    return (
        f"{'The tracks are heavily smoothed' if sums.smoothed else cause}, so the transports found from the tracks "
        "are rough, and the times may be biased. Give a reset_log with starts and ends if there is one."
    )


def find(sums: Cusum, protocol: Protocol) -> Found:
    """Find the transports of a whole recording, and place their releases within their frames."""
    steadied = _steadied(sums)
    tracks, positions = steadied.tracks, _TRAINING_POSITIONS
    while True:
        parts = stretches(tracks, positions)
        trained = _train(excerpt(tracks, parts), sums.gait, protocol)
        if len(parts) == 1 or (trained and len(trained.evidence) >= _ENOUGH_TRANSPORTS):
            break
        positions *= 5
    if trained is None:
        return Found(pd.DataFrame(columns=[*COLUMNS, "evidence"], dtype=float).astype({"particle": int}))
    table = _tabulate(tracks, _decoded(tracks, trained, _last_sites(tracks, excerpt(tracks, parts), trained)))
    table = _without_flukes(table, tracks, sums.gait)
    filmed = (table["end_s"] > tracks.time_s[0]) & (table["end_s"] < tracks.time_s[-1])
    places = places_of(tracks, table[filmed], sums.reach_um)
    left = places and departures(
        steadied,
        table.assign(end_s=table["end_s"].where(filmed, np.inf)),
        places,
        protocol,
    )
    if not left:
        return Found(table, trained.rough)
    end_s, lag = left.refined(table["end_s"].to_numpy(float))
    table = tidied(table.assign(end_s=table["end_s"].mask(filmed, end_s)), sums)
    return Found(table, trained.rough, lag, left.scatter_frames)


def tidied(rows: pd.DataFrame, sums: Cusum) -> pd.DataFrame:
    """Put transports whose edges have moved in order, with none released before the jump that takes it home."""
    tracks, rows = sums.tracks, rows.reset_index(drop=True)
    row, _ = members(rows, len(tracks.particles))
    step_um = np.abs(released_points(tracks, rows, 1)[2] - released_points(tracks, rows)[2])
    jumps = np.bincount(row, step_um > _FAR_STEPS * sums.step_um, len(rows)) > np.bincount(row) / 3
    frame = np.searchsorted(tracks.time_s, rows["end_s"]).clip(max=len(tracks.time_s) - 1)
    rows["end_s"] = rows["end_s"].mask(jumps, tracks.time_s[frame] + 1e-3 * tracks.frame_interval_s)
    return in_order(rows)


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort transports, and let none start before the one before it is released, or after its own release."""
    rows = rows.sort_values("end_s", kind="stable", ignore_index=True)
    free_s = rows.groupby("particle")["end_s"].shift(fill_value=-np.inf)
    rows["start_s"] = rows["start_s"].clip(free_s, rows["end_s"])
    return rows.sort_values(["start_s", "end_s"], kind="stable", ignore_index=True)


def _steadied(sums: Cusum) -> Cusum:
    """Take any drift of the traps across the image off the tracks."""
    places = places_of(sums.tracks, sums.alarms, sums.reach_um)
    if places is None or len(places.shift) == 1:
        return sums

    def steady(tracks: Trajectories) -> Trajectories:
        shift = places.shift_at(tracks.time_s)
        return replace(tracks, xy_um=tracks.xy_um - np.column_stack([shift.real, shift.imag])[:, None])

    return replace(sums, tracks=steady(sums.tracks), smoothed=sums.smoothed and steady(sums.smoothed))


def _without_flukes(table: pd.DataFrame, tracks: Trajectories, gait: Gait) -> pd.DataFrame:
    """Drop each transport that is far briefer than most, unless its evidence outweighs the rarity of that.

    The Markov chain does not know how long this rig's transports last, so a long free step that lands at home would
    now and then pass for one. So would a swimmer that a collision turns into a trap, with far less evidence than most.
    """
    lasting_s = (table["end_s"] - table["start_s"]).to_numpy() + tracks.frame_interval_s
    share = np.searchsorted(np.sort(lasting_s), 2 * lasting_s, side="right") / len(table)
    whole = (table["start_s"] > tracks.time_s[0]) & (table["end_s"] < tracks.time_s[-1])
    fluke = whole & (share < _RARE) & (table["evidence"] < -np.log(share))
    if gait.swims and len(table):
        fluke |= whole & (table["evidence"] < min(_COLLISION_EVIDENCE, _FAINT * table["evidence"].median()))
    return table[~fluke].reset_index(drop=True)


def _tabulate(tracks: Trajectories, trained: Trained) -> pd.DataFrame:
    """Return the transports that were found in these tracks, with a column ``evidence``."""
    tables = [_rows(tracks, group, segments, trained) for group, segments in trained.found]
    table = pd.concat(tables, ignore_index=True)
    if len(tables) > 1:
        together = decode(tracks.time_s, tracks.xy_um, trained.homes_um, trained.hmm, trained.gait)
        table = _with_global_resets(table, _rows(tracks, slice(None), together, trained), tracks)
    start_s = tracks.time_s[0]
    opened = (table["particle"] == ALL) & (table["start_s"] <= start_s)
    if not opened.any() and (trained.sites(tracks.xy_um[0]) >= 0).all():
        table.loc[len(table)] = start_s, start_s, ALL, 0.0
    return table.astype({"particle": int}).sort_values(["start_s", "end_s"], ignore_index=True)


def _last_sites(tracks: Trajectories, studied: Trajectories, trained: Trained) -> np.ndarray:
    """The trap that each particle would be taken to at the end: its own, if it has one, or the nearest.

    One that has not been seen lately has none, which is -1.
    """
    recent = tracks.xy_um[: -_RECENT_FRAMES - 1 : -1]
    last = np.isfinite(recent[..., 0]).argmax(axis=0)
    sites = trained.nearest_home(recent[last, np.arange(len(last))])[1]
    for group, segments in trained.found:
        for i, visited in enumerate(trained.sites(studied.xy_um[segments.last, group]).T, start=group.start):
            visits = np.bincount(visited[visited >= 0], minlength=1)
            if sites[i] >= 0 and visits.max() > 0.9 * visits.sum():
                sites[i] = visits.argmax()
    return sites


def _rows(tracks: Trajectories, group: slice, segments: Segments, trained: Trained) -> pd.DataFrame:
    """Turn frame indices into times."""
    time_s, hmm = tracks.time_s, trained.hmm
    unseen = np.isnan(tracks.xy_um[:, group, 0])
    filmed = np.append(0, np.flatnonzero(~unseen.all(axis=1)))
    caught_s = time_s[filmed[np.searchsorted(filmed, segments.first, side="right") - 1]]
    overhang_s = _overhang_s(hmm)
    start_s = np.maximum(caught_s + np.where(segments.jump, 0.5 * hmm.frame_s, -overhang_s), time_s[0])

    # After a bare jump, the spread about the traps tells how long the particles have been free.
    bare = segments.jump & (segments.last == segments.first + 1)
    head_start_s = hmm.frame_s * min((hmm.home_um / hmm.stride_um) ** 2, 0.5)
    end_s = time_s[segments.last] + np.where(bare, -head_start_s, overhang_s)
    start_s = np.where(bare & (end_s - start_s < hmm.frame_s), end_s, start_s)
    start_s[1:] = np.maximum(start_s[1:], end_s[:-1])
    end_s[~bare & (segments.last == len(time_s) - 1)] += hmm.frame_s

    particle = ALL if unseen.shape[1] == len(tracks.particles) else group.start
    return pd.DataFrame(
        {"start_s": start_s, "end_s": end_s, "particle": particle, "evidence": segments.evidence}
    )


def _overhang_s(hmm: Hmm) -> float:
    """Return the mean time by which a transport reaches past its outermost trapped steps.

    A perfectly still trap is noticed only in whole steps, so the overhang is half a frame. The more a trapped
    particle shakes, the more of a partly free step passes for trapped; in synthetic recordings the two effects
    cancel when it shakes half as much as a free one.
    """
    return hmm.frame_s * max(0.5 - hmm.held_um / hmm.stride_um, 0.0)


def _with_global_resets(local: pd.DataFrame, joint: pd.DataFrame, tracks: Trajectories) -> pd.DataFrame:
    """Put a global row in place of the local ones that it covers, where most of them share both its edges."""
    count, slack_s = len(tracks.particles), max(_TOGETHER_S, ADJACENT_FRAMES * tracks.frame_interval_s)
    local = local.sort_values("end_s", ignore_index=True)
    start_s, end_s = (local[name].to_numpy(copy=True) for name in ("start_s", "end_s"))
    longest_s = (end_s - start_s).max(initial=0.0)
    covered, confirmed = np.zeros(len(local), bool), np.zeros(len(joint), bool)
    for index, (first_s, ended_s) in enumerate(zip(joint["start_s"], joint["end_s"], strict=True)):
        near = np.arange(*np.searchsorted(end_s, [first_s - slack_s, ended_s + slack_s + longest_s]))
        near = near[start_s[near] <= ended_s + slack_s]
        shares_end = np.abs(end_s[near] - ended_s) <= slack_s
        # One particle's clear transport, just before, can outweigh the others' search and draw the start forward.
        usual_s = np.median(start_s[near][shares_end]) if shares_end.any() else first_s
        began_s = usual_s if (drawn := usual_s > first_s + 2 * slack_s) else first_s
        shares_start = np.abs(start_s[near] - began_s) <= 2 * slack_s
        confirmed[index] = shares_end.sum() > 0.7 * count and (shares_start & shares_end).sum() >= 0.5 * count
        if confirmed[index]:
            joint.loc[index, "start_s"] = began_s
            earlier = near[
                (start_s[near] < began_s - 2 * slack_s) & (drawn | (end_s[near] < ended_s - slack_s))
            ]
            later = near[(end_s[near] > ended_s + slack_s) & (start_s[near] > began_s)]
            covered[near] = True
            covered[earlier] = covered[later] = False
            local.loc[earlier, "end_s"] = np.minimum(end_s[earlier], began_s)
            local.loc[later, "start_s"] = np.maximum(start_s[later], ended_s)
    return pd.concat([local[~covered], joint[confirmed]], ignore_index=True)


def _decoded(tracks: Trajectories, trained: Trained, final_sites: np.ndarray | None = None) -> Trained:
    """Return the trained model, with the transports of these tracks in place of its own. See `decode`."""
    segments = []
    for group in trained.groups:
        sites = None if final_sites is None else final_sites[group]
        segments.append(
            decode(tracks.time_s, tracks.xy_um[:, group], trained.homes_um, trained.hmm, trained.gait, sites)
        )
    return trained._replace(segments=tuple(segments))


def _train(tracks: Trajectories, gait: Gait, protocol: Protocol) -> Trained | None:
    """Train the model from the best first guess. None: the tracks show no resets."""
    gait = gait if gait.swims else Gait(tracks.frame_interval_s, guess_step_um(tracks.xy_um))
    if not gait.noise_um > 0:
        return None
    count = len(tracks.particles)
    groups = [slice(i, i + 1) for i in range(count)] if protocol.reset.scope == "local" else [slice(0, count)]
    guesses = _guess_homes(tracks.xy_um, protocol.homes_um, gait.near_um)

    def best(trials: Iterable[Trained]) -> Trained:
        return max(trials, key=lambda trial: trial.evidence.sum())

    def retrained(trial: Trained) -> Trained:
        return (
            _decoded(tracks, Trained(*_estimate(tracks, trial), gait, groups))
            if len(trial.evidence)
            else trial
        )

    starts = [
        best(_decoded(tracks, Trained(homes_um, hmm, gait, groups)) for homes_um in guesses)
        for hmm in _first_models(gait)
    ]
    trained = best(map(retrained, starts) if gait.swims else starts)  # their first models differ more
    for _ in range(_ROUNDS):
        trained = retrained(trained)
    if not len(trained.evidence):
        return None
    steps = np.concatenate([segments.last - segments.first for segments in trained.segments])
    least = max(_LEAST_TOTAL, _LEAST_MEAN * len(steps))
    if trained.hmm.across_um > _FREE_SHARE * trained.hmm.step_um:
        least = max(least, _LEAST_PER_FREE_STEP * steps.sum())
    if trained.evidence.sum() <= least:
        return None
    faint = _contrast_per_s(trained.hmm) * groups[0].stop < _LEAST_CONTRAST_PER_S
    return trained._replace(rough=bool(np.median(steps) > 1) and (faint or _starts_late(tracks, trained)))


def _guess_homes(xy_um: np.ndarray, layout_um: np.ndarray, step_um: float) -> list[np.ndarray]:
    """Return places that the traps may have, each of shape (N, 2).

    They are the layout laid where particles gather, the first frame, and the frame that looks most like the layout.
    The last two need no exact scale.
    """
    guesses = [layout_um + origin_of_visits(xy_um, layout_um, step_um)]
    whole = xy_um[~np.isnan(xy_um[..., 0]).any(axis=1)]
    if not len(whole):
        return guesses
    frames = whole[:: 1 + whole.size // 2 * len(layout_um) // _MOST_TERMS]
    points, traps = frames @ [1, 1j], layout_um @ [1, 1j]
    points, traps = points - points.mean(axis=1, keepdims=True), traps - traps.mean()
    misfit = sum(np.abs(points - trap).min(axis=1) ** 2 for trap in traps)
    return [*guesses, whole[0], frames[np.argmin(misfit)]]


def _contrast_per_s(hmm: Hmm) -> float:
    """The Kullback-Leibler divergence of one trapped particle's noise from free noise, per second."""
    ratios = (np.array([hmm.held_um, hmm.across_um]) / hmm.stride_um) ** 2
    return float((ratios - 1 - np.log(ratios)).min() / hmm.frame_s)


def _first_models(gait: Gait) -> list[Hmm]:
    """Models to start from: of a stiff trap, and of one which barely quietens its particle."""
    stiff_um, soft_um = 0.45 * gait.noise_um, 0.72 * gait.noise_um
    stiff = Hmm(
        gait.frame_s, gait.noise_um, gait.width_um(), home_um=1.2 * gait.noise_um,
        held_um=stiff_um, held_memory=0.5, held_pull=0.0,
        along_um=stiff_um, across_um=stiff_um, drag_memory=0.5, start_cost=7.5, jump_cost=1.0, stay_cost=4.0,
    )  # fmt: skip
    soft = stiff._replace(home_um=1.2 * gait.near_um, held_um=soft_um, held_pull=0.15)
    return [stiff, soft._replace(along_um=soft_um, across_um=soft_um)]


def _starts_late(tracks: Trajectories, trained: Trained) -> bool:
    """Whether particles were already nearing home before their transports were found to start.

    Free particles have no such drift, so this shows drags that are too noisy to be made out.
    """
    gains_um = []
    for group, (first, last, _, _) in trained.found:
        xy_um, early = tracks.xy_um[:, group], first >= _APPROACH_FRAMES
        before, caught, home = (xy_um[at[early]] @ [1, 1j] for at in (first - _APPROACH_FRAMES, first, last))
        gains_um.append((np.abs(before - home) - np.abs(caught - home)).ravel())
    gain_um = np.concatenate(gains_um)
    gain_um = gain_um[np.isfinite(gain_um)]
    chance_um = trained.gait._replace(noise_um=trained.hmm.step_um).width_um(_APPROACH_FRAMES)
    return bool(gain_um.sum() > chance_um * max(4 * math.sqrt(len(gain_um)), 0.5 * len(gain_um)))


def _estimate(tracks: Trajectories, trained: Trained) -> tuple[np.ndarray, Hmm]:
    """Return the traps and the model that fit the transports found."""
    xy_um, hmm = tracks.xy_um, trained.hmm
    everyone = np.arange(xy_um.shape[1])
    first, last, jump, particle = np.concatenate(
        [
            np.column_stack([*segments[:3], np.full(len(segments.first), i)])
            for group, segments in trained.found
            for i in everyone[group]
        ]
    ).T
    site = trained.sites(xy_um[last, particle])
    homes_um, home_um = _estimate_homes(xy_um[last, particle][site >= 0], site[site >= 0], trained)

    length = last - first
    row = np.repeat(np.arange(len(first)), length)
    frame = first[row] + np.arange(len(row)) - (np.cumsum(length) - length)[row]
    free_um2 = trained.gait.misses_um2(tracks.time_s, xy_um)[1:]
    free_um2[np.isnan(xy_um[:-1, :, 0])] = np.nan
    free_um2[np.diff(tracks.time_s) > ADJACENT_FRAMES * hmm.frame_s] = free_um2[frame, particle[row]] = np.nan
    free_um2 = free_um2[free_um2 > 0]
    if len(free_um2) > _LEAST_FREE_STEPS:
        gait = trained.gait._replace(noise_um=math.sqrt(np.median(free_um2) / (2 * math.log(2))))
        hmm = hmm._replace(step_um=gait.noise_um, stride_um=gait.width_um())
    hmm = hmm._replace(
        home_um=max(home_um, _LEAST_HOME_STEPS * hmm.step_um),
        start_cost=float(np.clip(1 + math.log(1 + len(free_um2) / len(first)), 4.0, 9.0)),
        jump_cost=-math.log((jump.sum() + 0.5) / (len(jump) + 1)),
        stay_cost=3 - math.log(((length > 1).sum() + 0.5) / (len(length) + 1)),
    )

    usable = np.flatnonzero(site[row] >= 0)[:_MOST_STEPS]
    row, frame = row[usable], frame[usable]
    from_home = (xy_um[frame + 1, particle[row]] - homes_um[site[row]]) @ [1, 1j]
    return homes_um, _fit_noise(from_home, row, hmm)


def _estimate_homes(released_um: np.ndarray, site: np.ndarray, trained: Trained) -> tuple[np.ndarray, float]:
    """The median place of release from each trap, and the width about it, drawn toward a step if ill known."""
    homes_um, used = trained.homes_um.copy(), np.unique(site)
    for trap in used:
        homes_um[trap] = np.median(released_um[site == trap], axis=0)
    squares = ((released_um - homes_um[site]) ** 2).sum() + 4 * trained.hmm.stride_um**2
    return homes_um, math.sqrt(squares / (2 * (len(site) - len(used)) + 4))


def _fit_noise(from_home: np.ndarray, transport: np.ndarray, hmm: Hmm) -> Hmm:
    """Fit the noise of holds and drags, by the linear filter that best predicts each position from the later ones.

    Parameters
    ----------
    from_home
        Positions from the trap in successive trapped frames, as complex numbers.
    transport
        A label for each, which changes from one particle or transport to the next.
    """
    enough, home_um = max(_LEAST_WINDOWS, len(np.unique(transport))), 4 * hmm.home_um
    for length in (_WINDOW, _SHORT_WINDOW):
        windows, _ = _windows(from_home, transport, length)
        held = np.abs(windows).max(axis=1) < home_um
        if held.sum() >= enough:
            hmm = _fit_holds(windows[held], hmm)
            break
    windows, label = _windows(from_home, transport, _WINDOW)
    dragged = np.abs(windows).min(axis=1) > home_um
    return _fit_drags(windows[dragged], label[dragged], hmm) if dragged.sum() >= enough else hmm


def _windows(from_home: np.ndarray, transport: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Every run of `length` positions within one transport, and that transport's label."""
    first = np.flatnonzero(transport[length - 1 :] == transport[: 1 - length])
    return from_home[first[:, None] + np.arange(length)], transport[first]


def _fit_holds(windows: np.ndarray, hmm: Hmm) -> Hmm:
    fits = []
    for pull in _PULLS:
        variances, memory = _best_memory(windows[:, :-1] - (1 - pull) * windows[:, 1:])
        fits.append((variances.mean(), memory, pull))
    variance, memory, pull = min(fits)
    return hmm._replace(held_um=_width_um(variance, hmm), held_memory=memory, held_pull=pull)


def _fit_drags(windows: np.ndarray, label: np.ndarray, hmm: Hmm) -> Hmm:
    """Steps are turned so that the real part leads home, and each drag's mean speed is taken off."""
    steps = np.diff(windows, axis=1) * (-windows[:, :-1] / np.abs(windows[:, :-1])).conj()
    _, drag, count = np.unique(label, return_inverse=True, return_counts=True)
    speed = (np.bincount(drag, steps.real.mean(axis=1)) / count)[drag]
    (along, across), memory = _best_memory(steps - speed[:, None])
    return hmm._replace(along_um=_width_um(along, hmm), across_um=_width_um(across, hmm), drag_memory=memory)


def _best_memory(departures: np.ndarray) -> tuple[np.ndarray, float]:
    r"""Return the least variances of :math:`e_t = \sum_k m^k u_{t+k}`, real and imaginary, and their m.

    The largest twentieth are cut down, since collisions make outliers; 0.913 undoes that for a normal law.
    """
    weights = _MEMORIES[:, None] ** np.arange(departures.shape[1])
    squares = np.array([weights @ departures.real.T, weights @ departures.imag.T]) ** 2
    cut = np.quantile(squares[..., :: 1 + len(departures) // 2000], 0.95, axis=-1, keepdims=True)
    variances = np.minimum(squares, cut).mean(axis=-1) / 0.913
    best = variances.sum(axis=0).argmin()
    return variances[:, best], float(_MEMORIES[best])


def _width_um(variance: float, hmm: Hmm) -> float:
    return float(np.clip(np.sqrt(variance), _LEAST_WIDTH * hmm.step_um, hmm.step_um))
