"""The conditions that one recording shows, with their errors, and those of several together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..protocol import Protocol
from ..results import Conditions
from ..tables import ADJACENT_FRAMES
from .diffusion import FreeSteps
from .recording import Recording
from .traps import TrapFit

_BY_CHANCE = 0.003
"""A flow, or a difference between the particles, counts below this p-value. Until then it is an error only:
as a value, the noise of a short recording would move the reference's optima by more than any real fault."""
_KNOWN_SHARE = 1 / 3  # a D with a larger relative error is no measurement


def measure_conditions(
    recording: Recording, protocol: Protocol, steps: FreeSteps, flow: tuple[np.ndarray, float], fit: TrapFit
) -> Conditions:
    """Return what a recording shows, and the protocol's values where it shows nothing."""
    value, sem, _ = steps.diffusion
    known = sem < _KNOWN_SHARE * value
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
        release_spread_um=_release_spread_um(recording, fit, value, noise_um2),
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
    row, particle = np.nonzero((fit.site >= 0) & ~fit.failed)
    visits = np.full((count, count), 1e-9)  # a trap that is never seen filled gets the mean
    np.add.at(visits, (fit.site[row, particle], particle), 1.0)
    share = visits / visits.sum(axis=1, keepdims=True)
    return share @ own, np.sqrt(share**2 @ own_sem**2)


def _release_spread_um(recording: Recording, fit: TrapFit, diffusion_um2_s: float, noise_um2: float) -> float:
    """What the first free frames show beyond diffusion and noise. It needs no hold on film."""
    time_s, end_s = recording.trajectories.time_s, recording.transports["end_s"].to_numpy(float)
    first = np.minimum(np.searchsorted(time_s, end_s), len(time_s) - 1)
    age_s = time_s[first] - end_s
    prompt = (age_s >= 0) & (age_s < ADJACENT_FRAMES * recording.trajectories.frame_interval_s)
    miss = recording.trajectories.xy_um[first] - fit.position_um[fit.site]
    excess = (
        (miss**2).mean(axis=-1) - 2 * diffusion_um2_s * (age_s[:, None] - recording.release_lag_s) - noise_um2
    )
    excess = excess[prompt[:, None] & (fit.site >= 0) & ~fit.failed & np.isfinite(excess)]
    return float(np.sqrt(max(excess.mean(), 0.0))) if len(excess) else 0.0


def pooled(parts: Sequence[Conditions], search_s: Sequence[float]) -> Conditions:
    """Return the mean conditions of several recordings, each weighted by its search time."""
    if len(parts) == 1:
        return parts[0]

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
    )


def _fps(parts: Sequence[Conditions], search_s: Sequence[float]) -> float | None:
    """A camera's effect goes as the root of its frame interval, so that is what is averaged."""
    if len({part.fps for part in parts}) == 1:
        return parts[0].fps
    roots = [part.fps**-0.5 if part.fps else 0.0 for part in parts]
    return float(np.average(roots, weights=np.add(search_s, 1e-9)) ** -2)


def settled(conditions: Conditions, usual: Conditions | None = None) -> Conditions:
    """Keep a flow, and unequal particles, only where the data show them.

    Otherwise the flow is that of the `usual` conditions, or none, and the particles are alike.
    """
    plain = usual.flow_um_s if usual else (0.0, 0.0)
    if not _shown(np.subtract(conditions.flow_um_s, plain), conditions.flow_sem_um_s, 2):
        conditions = replace(conditions, flow_um_s=plain)
    own, sem = conditions.own_diffusion_um2_s, conditions.own_diffusion_sem_um2_s
    if own is not None and sem is not None and not _shown(own - own.mean(), sem, len(own) - 1):
        conditions = replace(conditions, own_diffusion_um2_s=None)
    return conditions


def _shown(difference: np.ndarray, sem: np.ndarray | float, freedom: int) -> bool:
    return bool(freedom and np.all(sem) and chdtrc(freedom, np.sum((difference / sem) ** 2)) < _BY_CHANCE)
