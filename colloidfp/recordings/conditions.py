"""The conditions that one recording shows, with their errors, and those of several together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtrc

from ..protocol import Protocol
from ..results import Conditions
from ..system.swimming import Swimming
from ..tables import ADJACENT_FRAMES
from .diffusion import FreeSteps
from .persistence import square_displacement
from .recording import Recording
from .swimming import each_value, pooled_swimming, settled_swimming, with_values
from .traps import TrapFit

_BY_CHANCE = 0.003
"""A flow, or a difference between the particles, counts below this p-value. Until then it is an error only:
as a value, the noise of a short recording would move the reference's optima by more than any real fault."""
_KNOWN_SHARE = 1 / 3  # a D with a larger relative error is no measurement
_OWN_TRAP = 0.8  # particles that start from one trap less often than this are mixed among the traps
_UNMISSABLE = 15.0  # swimming with this standard score is found even if collisions take most steps


def measure_conditions(
    recording: Recording,
    protocol: Protocol,
    steps: FreeSteps,
    flow: tuple[np.ndarray, float],
    fit: TrapFit,
    swimming: Swimming | None = None,
) -> Conditions:
    """Return what a recording shows, and the protocol's values where it shows nothing.

    With `swimming`, which is by particle, the `steps` are those of translation alone.
    """
    value, sem, _ = steps.diffusion
    known = sem < _KNOWN_SHARE * value or swimming is not None
    fps = _sampled_fps(1 / recording.trajectories.frame_interval_s, protocol.camera.fps)
    stated = Conditions.filmed(protocol, value if known else protocol.colloids.diffusion_um2_s, fps)
    placed = (protocol.target.gap_um(fit.position_um) > 0) & np.isfinite(fit.sem_um)
    traps_um = np.where(placed[:, None], fit.position_um, protocol.homes_um)
    conditions = replace(
        stated,
        traps_um=traps_um,
        distances_um=protocol.target.gap_um(traps_um).round(12),
        distance_sem_um=np.where(placed, fit.sem_um, 0.0),
        release_lag_s=recording.release_lag_s,
    )
    if not known:
        return conditions
    own, own_sem = _by_trap(steps, fit)
    spread_um2 = _release_excess_um2(recording, fit, value, swimming)
    if swimming and swimming.sem is not None:
        order = _swimmer_of_trap(swimming, fit)
        own, own_sem = steps.own_um2_s[order], steps.own_sem_um2_s[order]
        swimming = with_values(swimming, each_value(swimming)[:, order], swimming.sem[:, order])
    toward, along = protocol.target.axes @ flow[0]
    noise_um2 = max(steps.noise_um2, -value / (3 * fps))  # a shutter that never closes blurs no more
    return replace(
        conditions,
        diffusion_sem_um2_s=sem,
        own_diffusion_um2_s=own,
        own_diffusion_sem_um2_s=own_sem,
        flow_um_s=(float(toward), float(along)),
        flow_sem_um_s=flow[1] if np.isfinite(flow[1]) else 0.0,
        noise_um2=noise_um2,
        release_spread_um=float(np.sqrt(max(spread_um2 - noise_um2, 0.0))),
        swimming=swimming,
    )


def _sampled_fps(measured: float, stated: float | None) -> float:
    """The rate at which crossings were looked for: below the camera's if the tracks keep every n-th frame."""
    return stated / max(round(stated / measured), 1) if stated else measured


def _by_trap(steps: FreeSteps, fit: TrapFit) -> tuple[np.ndarray, np.ndarray]:
    """The mean D of the particles that each trap released, and its error."""
    count, (value, sem, _) = len(steps.own_um2_s), steps.diffusion
    known = steps.own_sem_um2_s < _KNOWN_SHARE * steps.own_um2_s
    own = np.where(known, steps.own_um2_s, value)
    own_sem = np.where(known, steps.own_sem_um2_s, sem * np.sqrt(count))
    share = _visits(fit)
    return share @ own, np.sqrt(share**2 @ own_sem**2)


def _visits(fit: TrapFit) -> np.ndarray:
    """The share of each trap's releases, by row, that each particle had."""
    row, particle = np.nonzero((fit.site >= 0) & ~fit.failed)
    visits = np.full((len(fit.sem_um),) * 2, 1e-9)  # a trap that is never seen filled gets the mean
    np.add.at(visits, (fit.site[row, particle], particle), 1.0)
    return visits / visits.sum(axis=1, keepdims=True)


def _swimmer_of_trap(swimming: Swimming, fit: TrapFit) -> np.ndarray:
    """One particle for each trap, since the mean of a fast swimmer and a passive bead is like neither.

    If the returns mix them, any will do. They then go by speed, so that recordings of one sample agree.
    """
    share = _visits(fit)
    trap, particle = linear_sum_assignment(share, maximize=True)
    assert swimming.sem is not None
    if share[trap, particle].mean() < _OWN_TRAP:
        for values, sem in zip(each_value(swimming)[::2], swimming.sem[::2], strict=True):
            if np.ptp(values) > 10 * np.median(
                sem
            ):  # far beyond chance, so that the order is not that of the noise
                return np.argsort(values)
    return particle


def _release_excess_um2(
    recording: Recording, fit: TrapFit, diffusion_um2_s: float, swimming: Swimming | None
) -> float:
    """The variance that the first free frames show beyond the particles' own motion. It needs no hold on film."""
    time_s, end_s = recording.trajectories.time_s, recording.transports["end_s"].to_numpy(float)
    first = np.minimum(np.searchsorted(time_s, end_s), len(time_s) - 1)
    age_s = time_s[first] - end_s
    prompt = (age_s >= 0) & (age_s < ADJACENT_FRAMES * recording.trajectories.frame_interval_s)
    miss = recording.trajectories.xy_um[first] - fit.position_um[fit.site]
    free_s = age_s[:, None] - recording.release_lag_s
    excess = (miss**2).mean(axis=-1) - 2 * diffusion_um2_s * free_s
    if swimming:
        speed, rotation, turning = each_value(swimming)
        swum_s = np.maximum(free_s, 0.0) * prompt[:, None]
        excess -= speed**2 * square_displacement(rotation - 1j * turning, swum_s) / 2
    excess = excess[prompt[:, None] & (fit.site >= 0) & ~fit.failed & np.isfinite(excess)]
    return float(excess.mean()) if len(excess) else -np.inf


def swimmers_among(parts: Sequence[Conditions], search_s: Sequence[float]) -> tuple[list[int], list[int]]:
    """Return the recordings that show swimming, and those that would have shown the same, but do not."""
    swim = [row for row, part in enumerate(parts) if part.swimming and part.diffusion_sem_um2_s]
    if not swim:
        return [], []
    longest = parts[max(swim, key=lambda row: search_s[row])]
    return swim, [
        row for row, part in enumerate(parts) if row not in swim and would_show(longest, part, search_s[row])
    ]


def would_show(swimmers: Conditions, other: Conditions, search_s: float) -> bool:
    """Whether a recording with the `other` conditions is long enough to show that swimming, if it had it."""
    if not (swimmers.swimming and other.diffusion_um2_s and other.diffusion_sem_um2_s):
        return False
    speed, rotation, _ = each_value(swimmers.swimming)
    score = np.linalg.norm(speed**2 * np.sqrt(search_s / np.maximum(rotation, 0.1))) / (
        4 * other.diffusion_um2_s
    )
    return bool(score > _UNMISSABLE)


def pooled(parts: Sequence[Conditions], search_s: Sequence[float]) -> Conditions:
    """Return the mean conditions of several recordings, each weighted by its search time.

    If swimmers fill most of that time, the motion is theirs alone, and otherwise that of the rest.
    """
    if len(parts) == 1:
        return parts[0]
    swim, passive = swimmers_among(parts, search_s)
    swimming = None if any(part.diffusion_sem_um2_s for part in parts) else parts[0].swimming
    if swim:
        swims = sum(search_s[row] for row in swim) >= sum(search_s[row] for row in passive)
        if swims:
            swimmers = [each for row in swim if (each := parts[row].swimming)]
            swimming = pooled_swimming(swimmers, [search_s[row] for row in swim])
        parts = [
            part
            if (row in swim) == swims
            else replace(part, own_diffusion_um2_s=None, own_diffusion_sem_um2_s=None)
            for row, part in enumerate(parts)
        ]

    def mean(name: str, *, error: bool = False, among: str | None = None) -> np.ndarray | None:
        rows = [row for row, part in enumerate(parts) if getattr(part, among or name) is not None]
        if not rows:
            return None
        values = np.array([getattr(parts[row], name) for row in rows], float)
        weight = np.take(search_s, rows) + 1e-9
        weight /= weight.sum()
        return np.sqrt(np.tensordot(weight**2, values**2, 1)) if error else np.tensordot(weight, values, 1)

    moving = "own_diffusion_um2_s" if any(part.diffusion_sem_um2_s for part in parts) else "diffusion_um2_s"
    values = {name: mean(name) for name in ("distances_um", "traps_um", "own_diffusion_um2_s")}
    values |= {name: mean(name, error=True) for name in ("distance_sem_um", "own_diffusion_sem_um2_s")}
    values |= {
        name: None if (found := mean(name, error="_sem_" in name, among=moving)) is None else found.tolist()
        for name in (
            "diffusion_um2_s",
            "diffusion_sem_um2_s",
            "flow_sem_um_s",
            "noise_um2",
            "release_spread_um",
            "release_lag_s",
        )
    }
    flow = mean("flow_um_s", among=moving)
    known: dict = {name: value for name, value in values.items() if value is not None}
    return replace(
        parts[0],
        **known,
        flow_um_s=(0.0, 0.0) if flow is None else tuple(flow.tolist()),
        fps=_fps(parts, search_s),
        swimming=swimming,
    )


def _fps(parts: Sequence[Conditions], search_s: Sequence[float]) -> float | None:
    """A camera's effect goes as the root of its frame interval, so that is what is averaged."""
    if len({part.fps for part in parts}) == 1:
        return parts[0].fps
    roots = [part.fps**-0.5 if part.fps else 0.0 for part in parts]
    return float(np.average(roots, weights=np.add(search_s, 1e-9)) ** -2)


def settled(conditions: Conditions, usual: Conditions | None = None) -> Conditions:
    """Keep a flow, unequal particles and the details of swimming only where the data show them.

    Otherwise the flow is that of the `usual` conditions, or none, and the particles are alike.
    """
    plain = usual.flow_um_s if usual else (0.0, 0.0)
    if not _shown(np.subtract(conditions.flow_um_s, plain), conditions.flow_sem_um_s, 2):
        conditions = replace(conditions, flow_um_s=plain)
    own, sem = conditions.own_diffusion_um2_s, conditions.own_diffusion_sem_um2_s
    if own is not None and sem is not None and not _shown(own - own.mean(), sem, len(own) - 1):
        conditions = replace(conditions, own_diffusion_um2_s=None)
    if conditions.swimming:
        conditions = replace(
            conditions, swimming=settled_swimming(conditions.swimming, usual.swimming if usual else None)
        )
    return conditions


def _shown(difference: np.ndarray, sem: np.ndarray | float, freedom: int) -> bool:
    return bool(freedom and np.all(sem) and chdtrc(freedom, np.sum((difference / sem) ** 2)) < _BY_CHANCE)
