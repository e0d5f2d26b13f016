"""Placing a recording in the protocol's coordinates, with a first release to start from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks import Check
from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import nearest_traps
from ..system.origin import origin_of_held
from .drift import Drift, measure_drift
from .recording import ALL, Recording
from .traps import MARGIN_RADII, SIGMAS, held_positions


def placed(recording: Recording, protocol: Protocol, origin_px: tuple[float, float] | None) -> Recording:
    """Move a recording's zero to the origin: the one given, or the one that the traps show."""
    if recording.transports.empty:
        recording = _released_at_start(recording, "It shows no reset")
    held = held_positions(recording.trajectories, recording.transports, recording.gait)
    held[~recording.counted] = np.nan
    drift = _drift(recording, held, protocol)
    follows, found = _follows(drift, recording, protocol)
    if follows:
        held -= drift.at(recording.transports["end_s"].to_numpy(float))[:, None]
    if origin_px is None:
        origin = origin_of_held(held, protocol.homes_um)
    else:
        protocol.require("camera.pixel_size_um", "origin_px")
        origin = protocol.camera.to_um(origin_px)
    if np.isnan(origin).any():
        raise InputError(
            recording.name,
            "some particle is never seen in its trap, so the origin is unknown",
            "Give origin_px.",
        )
    recording = replace(
        _shifted(recording, origin + drift.at(recording.trajectories.time_s) if follows else origin),
        origin_um=(float(origin[0]), float(origin[1])),
        checks=(*recording.checks, *found),
        drift=drift,
        drift_removed=follows,
    )

    if protocol.analysis.local_runs == "global-release" and not len(recording.global_releases()):
        recording = _without_global_release(recording, protocol)
    return recording


def moved(recording: Recording, by_um: np.ndarray) -> Recording:
    """Move the origin of a recording that has been placed."""
    x_um, y_um = np.add(recording.origin_um, by_um).tolist()
    return replace(_shifted(recording, by_um), origin_um=(x_um, y_um))


def _shifted(recording: Recording, by_um: np.ndarray) -> Recording:
    trajectories = recording.trajectories
    by_um = np.repeat(by_um[..., None, :], len(trajectories.particles), axis=-2)  # whole rows subtract faster
    return replace(recording, trajectories=replace(trajectories, xy_um=trajectories.xy_um - by_um))


def _released_at_start(recording: Recording, reason: str) -> Recording:
    found = Check(
        "first release", recording.name, False, f"{reason}, so its first frame counts as a release.", True
    )
    first_s = recording.trajectories.time_s[0]
    release = pd.DataFrame({"start_s": [first_s], "end_s": [first_s], "particle": [ALL]})
    parts = [release, recording.transports] if len(recording.transports) else [release]
    return replace(
        recording, transports=pd.concat(parts, ignore_index=True), checks=(*recording.checks, found)
    )


def _without_global_release(recording: Recording, protocol: Protocol) -> Recording:
    """A local recording may still start with every particle in its trap; a global one just holds no run."""
    if protocol.reset.scope == "global":
        return recording
    away_um = nearest_traps(recording.trajectories.xy_um[0], protocol.homes_um)[0]
    at_home = (
        away_um < 0.5 * protocol.colloids.radius_um + 2 * recording.gait.near_um * recording.gait.swims
    ).all()
    if at_home and recording.transports["start_s"].min() > recording.trajectories.time_s[0]:
        return _released_at_start(recording, "Its particles start in their traps, with no opening hold")
    raise InputError(
        recording.name,
        "the particles are never released together, so no run starts",
        'Add the opening hold to the log, or set analysis.local_runs = "per-particle".',
    )


def _drift(recording: Recording, held_um: np.ndarray, protocol: Protocol) -> Drift:
    time_s, release_s = recording.trajectories.time_s, recording.transports["end_s"].to_numpy(float)
    order = np.argsort(release_s, kind="stable")
    return measure_drift(
        release_s[order],
        held_um[order],
        protocol.homes_um,
        protocol.colloids.radius_um,
        (time_s[0], time_s[-1]),
    )


def _follows(drift: Drift, recording: Recording, protocol: Protocol) -> tuple[bool, list[Check]]:
    """Whether to subtract the drift. Unless the protocol says otherwise, a clear one is followed."""
    finding = f"The traps drift by {drift.span_um:.2f} µm across the image."
    if protocol.analysis.follow_traps:
        return True, [Check("traps", recording.name, True, f"{finding} The line moves with them.")]
    if drift.span_um <= MARGIN_RADII * protocol.colloids.radius_um + 2 * SIGMAS * drift.sem_um:
        return False, []
    if "follow_traps" in protocol.analysis.model_fields_set:
        meaning = (
            "The line stays put, so the distances to it change; analysis.follow_traps = true removes that."
        )
        return False, [Check("traps", recording.name, False, f"{finding} {meaning}")]
    meaning = "The line was moved with them: state that with analysis.follow_traps = true."
    return True, [Check("traps", recording.name, False, f"{finding} {meaning}", mended=True)]
