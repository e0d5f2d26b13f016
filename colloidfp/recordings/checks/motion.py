"""Is the free motion plain diffusion, alike for every particle? What is not would pass for an interaction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Check
from ...protocol import Protocol
from ..recording import Recording

_STRIDE_S, _EDGE_S = 0.5, 0.2  # a stride dwarfs the localisation noise; a found transport is good to the edge
_FEWEST_STRIDES = 30  # fewer give a mobility to no better than a fifth
_STILL_SHARE, _STILL_STRIDES = 0.1, 12
"""A free particle makes this many strides in a row, each under this share of the mean square, once in 1e12."""

_UNLIKE, _SIGMAS = 0.25, 4.5  # a dimer is a quarter slower; chance gives 4.5 errors once in 1e5
_LEAST_PECLET = 0.1
"""v d / D at which a flow changes the farthest particle's mean by about 5%."""

_FIXED_CENTRE, _REPEATED_SHARE = 0.3, 0.05  # sound tracks give 1 or more, and 0


class Strides(NamedTuple):
    """Free displacements over about half a second, which do not overlap.

    Attributes
    ----------
    start_s, span_s
        The start and the duration of each, shape (S,).
    shift_um
        Shape (S, N, 2); NaN where a particle was not free, or not seen.
    repeated
        For one frame of each stride, whether every position equals that of the next frame.
    """

    start_s: np.ndarray
    span_s: np.ndarray
    shift_um: np.ndarray
    repeated: np.ndarray


def free_strides(recording: Recording) -> Strides:
    """Cut a recording into strides, and keep those in which some particle is free throughout."""
    time_s, xy = recording.trajectories.time_s, recording.trajectories.xy_um
    lag = max(1, round(_STRIDE_S / recording.trajectories.frame_interval_s))
    edges_s, shift = time_s[::lag], np.diff(xy[::lag], axis=0)
    for particle in range(xy.shape[1]):
        shift[edges_s[1:] > recording.free_until(particle, edges_s[:-1], _EDGE_S), particle] = np.nan
    kept = np.flatnonzero(~np.isnan(shift[..., 0]).all(axis=1))
    frame = kept * lag + kept % lag
    repeated = (xy[frame] == xy[frame + 1]).all(axis=(1, 2))
    return Strides(edges_s[kept], np.diff(edges_s)[kept], shift[kept], repeated)


def check_motion(recording: Recording, strides: Strides, diffusion_um2_s: float) -> Check:
    """Look for a particle that sticks or is unlike the rest, and for tracks that were processed."""
    if len(strides.start_s) < _FEWEST_STRIDES or not diffusion_um2_s > 0:
        return Check("motion", recording.name, True, "There is too little free motion to judge.")
    square = (strides.shift_um**2).sum(axis=2) / (4 * diffusion_um2_s * strides.span_s[:, None])
    names = recording.trajectories.particles
    findings = _stuck(square, strides.start_s, names) or _unlike(square, names)
    if _centre_is_fixed(strides.shift_um):
        findings.append(
            "The particles' centre hardly moves, as if their mean step was subtracted as drift. That removes "
            "real motion: give the tracks as they were found."
        )
    if (share := strides.repeated.mean()) > _REPEATED_SHARE:
        findings.append(
            f"{share:.0%} of the free frames repeat the one before, so more crossings are missed than the "
            "reference allows for. Remove the repeats."
        )
    fine = "The particles move alike, and none sticks."
    return Check("motion", recording.name, not findings, " ".join(findings) or fine)


def _stuck(square: np.ndarray, start_s: np.ndarray, names: np.ndarray) -> list[str]:
    stuck = []
    for name, own in zip(names, square.T, strict=True):
        free = np.flatnonzero(~np.isnan(own))
        edges = np.flatnonzero(np.diff(own[free] < _STILL_SHARE, prepend=False, append=False))
        first = edges[::2][edges[1::2] - edges[::2] >= _STILL_STRIDES]
        if len(first):
            stuck.append((start_s[free[first[0]]], str(name)))
    if not stuck:
        return []
    since_s, name = min(stuck)
    others = f", and so do {len(stuck) - 1} more" if len(stuck) > 1 else ""
    return [
        f"Particle {name} stands still in the search from {since_s:.1f} s{others}: it is stuck, its trap stayed "
        "on, or the camera froze. That time counts as search; cut it from the recording."
    ]


def _unlike(square: np.ndarray, names: np.ndarray) -> list[str]:
    count = np.count_nonzero(~np.isnan(square), axis=0)
    judged = count >= _FEWEST_STRIDES
    if judged.sum() < 2:
        return []
    mobility = np.nanmean(np.minimum(square[:, judged], 15), axis=0)  # a wrong link has a check of its own
    ratio = np.maximum(mobility, 1e-9) / max(np.median(mobility), 1e-9)
    odd = np.abs(np.log(ratio)) > np.maximum(np.log1p(_UNLIKE), _SIGMAS * np.sqrt(1.5 / count[judged]))
    if not odd.any():
        return []
    worst = np.argmax(np.abs(np.log(ratio)) * odd)
    return [
        f"Particle {names[judged][worst]} diffuses {ratio[worst]:.2g} times as fast as the median one, but the "
        "reference gives all one D. Look for a dimer, or a particle of another size."
    ]


def _centre_is_fixed(shift_um: np.ndarray) -> bool:
    """The centre of N independent particles has 1/N of their mean square step, and hydrodynamics adds to it."""
    whole = shift_um[~np.isnan(shift_um[..., 0]).any(axis=1)]
    centre = whole.sum(axis=1)
    return len(whole) >= _FEWEST_STRIDES and bool((centre**2).sum() < _FIXED_CENTRE * (whole**2).sum())


def check_flow(subject: str, strides: Sequence[Strides], diffusion_um2_s: float, protocol: Protocol) -> Check:
    """Measure the mean free velocity toward the line. Forces between the particles cancel in it."""
    toward = np.concatenate([protocol.target.toward_um(part.shift_um) for part in strides])
    if len(toward) < _FEWEST_STRIDES or not diffusion_um2_s > 0:
        return Check("flow", subject, True, "There is too little free motion to judge.")
    time_s = np.concatenate([part.span_s for part in strides]) * np.count_nonzero(~np.isnan(toward), axis=1)
    moved = np.nansum(toward, axis=1)
    speed = moved.sum() / time_s.sum()
    sem = np.linalg.norm(moved - speed * time_s) / time_s.sum()
    detail = f"Free particles move toward the line at {speed:.2g} +- {sem:.2g} um/s."
    passed = abs(speed) <= max(_SIGMAS * sem, _LEAST_PECLET * diffusion_um2_s / protocol.distances_um.max())
    mend = "" if passed else " The reference has no flow: seal and level the sample."
    return Check("flow", subject, bool(passed), detail + mend)
