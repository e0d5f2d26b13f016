"""How the particles of a recording swim, and how those of several do together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks import Check
from ..protocol import Protocol
from ..system.swimming import Swimming
from .diffusion import EDGE_S, Diffusion, FreeSteps, Strides
from .headings import PLAIN_SIGMAS, PLAIN_SQUARE, Drift, Spells
from .persistence import Fit, differ, fit_particles
from .recording import Recording
from .swim_steps import SwimSteps, may_swim

_LEAST_ERRORS = (
    0.5  # a D_T or a D_R that comes out lower is set to so many of its errors, to keep it positive
)
_SWIMS_SIGMAS = 3.0  # a particle whose squared speed is fewer errors above zero is passive

CROWDED = (
    "The swimmers are seldom out of one another's reach, so their measured values include any collisions, which "
    "lower the speed. A higher frame rate, or fewer particles, gives the free values."
)


class Swim(NamedTuple):
    """The swimming of one recording, by particle and not yet by trap, and what it leaves of the rest.

    Attributes
    ----------
    steps
        The recording's `FreeSteps`, with the D and the noise of translation alone.
    flow
        The sample's velocity (x, y), and the error of either part.
    """

    swimming: Swimming
    steps: FreeSteps
    flow: tuple[np.ndarray, float]
    checks: tuple[Check, ...]


def measure_swimming(
    recording: Recording, protocol: Protocol, steps: FreeSteps, strides: Strides
) -> Swim | None:
    """Measure how the particles swim, or return None if they plainly do not, or there is too little to tell."""
    expected = protocol.particles.model == "abp"
    if not (steps.pairs and (expected or may_swim(strides))):
        return None
    trajectories = recording.trajectories
    margin_s = max(trajectories.frame_interval_s, EDGE_S * (recording.transport_source == "found"))
    margin_s += recording.smoothing_s
    epochs = [recording.free_intervals(i) for i in range(len(trajectories.particles))]
    moves = SwimSteps.of(trajectories, recording.smoothing_s)
    moves = moves.within([(start + margin_s, stop - margin_s) for start, stop in epochs])
    if not moves.enough:
        return None
    own = moves.correlation(moves.unrepeated(moves.relative(), protocol.homes_um), moves.free)
    if not moves.swim_plainly(own, expected=expected):
        return None
    clear = moves.clear(2 * protocol.colloids.radius_um)
    checks = (Check("crowding", recording.name, False, CROWDED, mended=True),) if clear is None else ()
    clear = moves.free if clear is None else clear
    fit, spells, drift, flow = fit_swimming(moves, clear, lead=margin_s / moves.span_s + 1)
    if not _swims(fit).any():
        return None
    (survival, alignment), sem = spells.carried(clear, flow, protocol.homes_um)
    # Only the headings that do not survive are given afresh.
    fresh = max(1 - survival * (survival > PLAIN_SIGMAS * sem[0]), 0.2)
    values, errors = in_units(fit, moves.span_s)
    swimming = Swimming(
        values[0],
        values[1],
        values[2],
        heading=(drift.heading.real / fresh, drift.heading.imag / fresh),
        survival=float(survival),
        sem=errors[:3],
        alignment=float(alignment),
        release_sem=np.minimum([drift.heading_sem / fresh, *sem], 1.0),
    )
    flow_um_s = np.array([drift.flow.real, drift.flow.imag]) / moves.span_s
    return Swim(
        swimming, _translation(steps, fit, moves.span_s), (flow_um_s, drift.flow_sem / moves.span_s), checks
    )


class Fitted(NamedTuple):
    """The particles' fit, the sums that follow from it, and the flow that was taken out of their steps."""

    fit: Fit
    spells: Spells
    drift: Drift
    flow: complex


def fit_swimming(
    moves: SwimSteps,
    clear: np.ndarray,
    step: np.ndarray | None = None,
    *,
    lead: float = 0.5,
    as_one: bool = False,
) -> Fitted:
    """Fit the `clear` steps, less any flow that is plain. `step` gives other steps, which hold no flow."""
    flow = 0j
    while True:
        own = moves.correlation(moves.step - flow if step is None else step, clear, as_one=as_one)
        fit = fit_particles(own, moves.first)
        spells = Spells(moves, fit, lead)
        drift = spells.drift()
        if flow or step is not None or not abs(drift.flow) ** 2 > PLAIN_SQUARE * drift.flow_sem**2:
            return Fitted(fit, spells, drift, flow)
        flow = drift.flow


def _swims(fit: Fit) -> np.ndarray:
    """Mark the particles whose speed is beyond its error, which is that of their mean if all share it."""
    square = fit.values[0]
    return square > _SWIMS_SIGMAS * fit.sem[0] / (1 if np.ptp(square) else np.sqrt(len(square)))


def in_units(fit: Fit, span_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each particle's speed, D_R, w and D_T in um and s, and their errors. Both have the shape (4, N)."""
    values, sem = (
        fit.values[:4].copy(),
        np.where(np.isfinite(fit.sem[:4]), fit.sem[:4], np.abs(fit.values[:4])),
    )
    values[0] = np.sqrt(np.maximum(values[0], 0)) * (_swims(fit) | (values[0] == values[0].max()))
    sem[0] = np.where(
        values[0] > 0, sem[0] / np.maximum(2 * values[0], np.sqrt(sem[0]) + 1e-30), np.sqrt(sem[0])
    )
    values[1::2] = np.maximum(values[1::2], _LEAST_ERRORS * sem[1::2] + 1e-12)
    return values / span_s, sem / span_s


def mean_of(values: np.ndarray, sem: np.ndarray) -> tuple[float, float]:
    """Return the mean over the particles, and its error."""
    return float(values.mean()), float(np.linalg.norm(sem) / len(sem))


def translation(fit: Fit, span_s: float) -> Diffusion:
    """Return the particles' mean D_T, which is positive, with the camera's noise."""
    value, sem = mean_of(fit.values[3] / span_s, in_units(fit, span_s)[1][3])
    sem = max(sem, 1e-12)
    return Diffusion(max(value, _LEAST_ERRORS * sem), sem, float(np.sqrt(max(fit.values[4].mean(), 0))))


def _translation(steps: FreeSteps, fit: Fit, span_s: float) -> FreeSteps:
    values, sem = in_units(fit, span_s)
    diffusion, history = translation(fit, span_s), steps.history.copy()
    history[:, 1] += diffusion.value_um2_s - steps.diffusion.value_um2_s
    return FreeSteps(diffusion, values[3], sem[3], float(fit.values[4].mean()), steps.pairs, history)


def mean_values(swimming: Swimming) -> dict[str, float]:
    """Return the columns of a table for the mean speed of all particles, and the mean turning of those that swim."""
    columns = {}
    for row, (name, error) in enumerate(COLUMNS.items()):
        among = (swimming.speed_um_s > 0) | (row == 0) | (not swimming.speed_um_s.any())
        sem = np.zeros(among.sum()) if swimming.sem is None else swimming.sem[row, among]
        columns[name], columns[error] = mean_of(getattr(swimming, name)[among], sem)
    return columns


COLUMNS = {
    "speed_um_s": "speed_sem_um_s",
    "rotational_diffusion_per_s": "rotational_diffusion_sem_per_s",
    "angular_speed_per_s": "angular_speed_sem_per_s",
}
"""The columns of a table that hold the swimming, each with that of its error."""


def each_value(swimming: Swimming) -> np.ndarray:
    """Return the speed, D_R and w of each particle, shape (3, N)."""
    return np.array([getattr(swimming, name) for name in Swimming.OF_EACH])


def with_values(swimming: Swimming, values: np.ndarray, sem: np.ndarray | None) -> Swimming:
    """Return the swimming with another speed, D_R and w for each particle, and their errors."""
    return replace(swimming, **dict(zip(Swimming.OF_EACH, values, strict=True)), sem=sem)


def pooled_swimming(parts: Sequence[Swimming], search_s: Sequence[float]) -> Swimming:
    """Return the mean swimming of several recordings, each weighted by its search time."""
    weight = np.add(search_s, 1e-9) / np.add(search_s, 1e-9).sum()
    values = np.array([each_value(part) for part in parts])
    sem = np.array([np.zeros_like(values[0]) if part.sem is None else part.sem for part in parts])
    mean = np.tensordot(weight, values, 1)
    # A trap may hold a left-turning swimmer one day and a right-turning one the next: both circle.
    turning = values[:, 2] * (np.abs(values[:, 2]) > PLAIN_SIGMAS * sem[:, 2])
    both = (turning.min(axis=0) < 0) & (turning.max(axis=0) > 0)
    mean[2, both] = np.copysign(weight @ np.abs(values[:, 2]), mean[2])[both]
    release = weight @ [[*part.heading, part.survival, part.alignment] for part in parts]
    release_sem = np.array([np.zeros(3) if part.release_sem is None else part.release_sem for part in parts])
    return replace(
        with_values(parts[0], mean, np.sqrt(np.tensordot(weight**2, sem**2, 1))),
        heading=(float(release[0]), float(release[1])),
        survival=float(release[2]),
        alignment=float(release[3]),
        release_sem=np.sqrt(weight**2 @ release_sem**2),
    )


def settled_swimming(swimming: Swimming, usual: Swimming | None = None) -> Swimming:
    """Keep unequal particles, steady turning and what a release does to the heading only where the data show them.

    Otherwise the particles are alike and the rest is 0, or all is as in the `usual` swimming.
    """
    if swimming.sem is None or swimming.release_sem is None:
        return swimming
    values, sem, swims = each_value(swimming), swimming.sem, swimming.speed_um_s > 0
    plain = np.zeros_like(values) if usual is None else each_value(usual)
    for row, among in enumerate((np.ones_like(swims), swims, swims)):
        change, error = (values[row] - plain[row])[among], sem[row, among]
        if not among.any() or differ(change, error):
            continue
        mean, mean_sem = mean_of(change, error)
        kept = abs(mean) > PLAIN_SIGMAS * mean_sem or (usual is None and row < 2)
        values[row] = plain[row] + mean * kept * (usual is None or usual.speed_um_s > 0)
    if usual is None:
        values[2] *= np.abs(values[2]) > PLAIN_SIGMAS * sem[2] * bool(np.ptp(values[2]))
    values[:2] = np.where(values[:2] > 0, values[:2], each_value(swimming)[:2])
    heading, survival, alignment = (
        (usual.heading, usual.survival, usual.alignment) if usual else ((0.0, 0.0), 0.0, 0.0)
    )
    heading_sem, survival_sem, alignment_sem = swimming.release_sem
    if np.sum(np.subtract(swimming.heading, heading) ** 2) > PLAIN_SQUARE * heading_sem**2:
        x, y = np.divide(swimming.heading, max(1.0, np.hypot(*swimming.heading))).tolist()
        heading = x, y
    if abs(swimming.survival - survival) > PLAIN_SIGMAS * survival_sem:
        survival = float(np.clip(swimming.survival, 0, 1))
    # A drag undoes the last run, so a heading that survives lies against it, though by no more than the survival.
    beyond = swimming.alignment + np.clip(-swimming.alignment, 0, max(swimming.survival, 0))
    if abs(beyond - alignment) > PLAIN_SIGMAS * np.hypot(alignment_sem, survival_sem * (beyond < 0)):
        alignment = float(np.clip(beyond, -1, 1))
    return replace(
        with_values(swimming, values, sem), heading=heading, survival=survival, alignment=alignment
    )
