"""Placing a recording in the protocol's coordinates, with a first release to start from."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from ..protocol import Protocol
from ..system.assignment import nearest_traps
from ..system.origin import origin_of_held
from .recording import ALL, Recording
from .traps import held_positions, measure_traps, trap_offsets

_DRIFT_RETURNS = 9  # averages the jitter of a return down to a third, and still follows a slow drift


def placed(recording: Recording, protocol: Protocol, origin_px: tuple[float, float] | None) -> Recording:
    """Move a recording's zero to the origin: the one given, or the one that the traps show."""
    if recording.transports.empty:
        recording = _released_at_start(recording, "it shows no reset")
    if origin_px is None:
        origin = origin_of_held(
            held_positions(recording.trajectories, recording.transports), protocol.homes_um
        )
    else:
        protocol.require("camera.pixel_size_um", "origin_px")
        origin = protocol.camera.to_um(origin_px)
    if np.isnan(origin).any():
        raise InputError(
            recording.name,
            "some particle is never seen in its trap, so the origin is unknown",
            "Give origin_px.",
        )
    recording = replace(_shifted(recording, origin), origin_um=(float(origin[0]), float(origin[1])))

    if protocol.analysis.local_runs == "global-release" and not len(recording.global_releases()):
        recording = _without_global_release(recording, protocol)
    return _following_traps(recording, protocol) if protocol.analysis.follow_traps else recording


def _shifted(recording: Recording, by_um: np.ndarray) -> Recording:
    trajectories = recording.trajectories
    by_um = np.repeat(by_um[..., None, :], len(trajectories.particles), axis=-2)  # whole rows subtract faster
    return replace(recording, trajectories=replace(trajectories, xy_um=trajectories.xy_um - by_um))


def _released_at_start(recording: Recording, reason: str) -> Recording:
    warnings.warn(
        f"{recording.name}: {reason}, so its first frame counts as a release.", DataWarning, stacklevel=2
    )
    first_s = recording.trajectories.time_s[0]
    release = pd.DataFrame({"start_s": [first_s], "end_s": [first_s], "particle": [ALL]})
    parts = [release, recording.transports] if len(recording.transports) else [release]
    return replace(recording, transports=pd.concat(parts, ignore_index=True))


def _without_global_release(recording: Recording, protocol: Protocol) -> Recording:
    """A local recording may still start with every particle in its trap; a global one just holds no run."""
    if protocol.reset.scope == "global":
        return recording
    away_um = nearest_traps(recording.trajectories.xy_um[0], protocol.homes_um)[0]
    at_home = (away_um < 0.5 * protocol.colloids.radius_um).all()
    if at_home and recording.transports["start_s"].min() > recording.trajectories.time_s[0]:
        return _released_at_start(recording, "its particles start in their traps, with no opening hold")
    raise InputError(
        recording.name,
        "the particles are never released together, so no run starts",
        'Add the opening hold to the log, or set analysis.local_runs = "per-particle".',
    )


def _following_traps(recording: Recording, protocol: Protocol) -> Recording:
    """Subtract the slow drift of the traps across the image: a running mean over returns, interpolated."""
    offsets = pd.DataFrame(trap_offsets(measure_traps(recording, protocol)))
    offsets = offsets.assign(time_s=recording.transports["end_s"].to_numpy()).dropna().sort_values("time_s")
    if offsets.empty:
        return recording
    smooth = offsets.rolling(_DRIFT_RETURNS, center=True, min_periods=1).mean()
    drift = [np.interp(recording.trajectories.time_s, smooth["time_s"], smooth[axis]) for axis in (0, 1)]
    return _shifted(recording, np.column_stack(drift))
