"""From a tidy track table to positions on one time axis."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..system.camera import Camera
from ..tables import Trajectories
from .calibration import frame_axis, frame_times, positions_um

MAX_POSITIONS = 400_000_000
"""Frames times tracks that one recording may hold: a month of six particles at 25 frames/s."""


def to_trajectories(tracks: pd.DataFrame, camera: Camera, source: object) -> Trajectories:
    """Lay a track table out by frame and particle, in um from the source's own zero, flips applied."""
    for column in ("frame", "particle"):
        if column not in tracks:
            raise InputError(source, f"the column {column} is missing", "Give a table of linked tracks.")
    if tracks.empty:
        raise InputError(source, "the table is empty", "Give the tracks of a whole recording.")
    x, y, scale = positions_um(tracks, camera, source)
    frame, row_frame = frame_axis(tracks["frame"].to_numpy(np.int64))
    time_s = frame_times(tracks, frame, row_frame, camera.fps, source)
    row_particle, particles = pd.factorize(tracks["particle"], sort=True)
    if len(frame) * len(particles) > MAX_POSITIONS:
        raise InputError(
            source,
            f"{len(particles):,} tracks over {len(frame):,} frames pass the limit of {MAX_POSITIONS:,} positions",
            "Split the recording, or keep only the trapped particles.",
        )
    if row_particle.min() < 0:
        raise InputError(source, "some rows have no particle id", "Remove them, or link the features.")
    cell = row_frame * len(particles)
    cell += row_particle
    filled = np.zeros(len(frame) * len(particles), bool)
    filled[cell] = True
    if np.count_nonzero(filled) < len(cell):
        raise InputError(source, "a (particle, frame) pair is repeated", "Keep one row for each pair.")

    xy: np.ndarray = np.empty((len(filled), 2))
    xy[cell, 0], xy[cell, 1] = x, y
    xy[np.flatnonzero(~filled)] = np.nan
    xy = xy.reshape(len(frame), -1, 2)
    xy *= np.tile(scale * camera.axis_signs, (len(particles), 1))
    return Trajectories(frame, time_s, xy, np.asarray(particles))


def typical_step_um(trajectories: Trajectories) -> float:
    """Return the median length of a free step from one frame to the next, on a sample of frames.

    It is scaled from the 90th percentile, since at high rates most frames are of held particles.
    """
    xy = trajectories.xy_um
    every = max(1, len(xy) // 2000)
    steps = np.linalg.norm(xy[1::every] - xy[:-1:every], axis=-1)
    return (
        float(np.nanquantile(steps, 0.9) * np.sqrt(np.log(2) / np.log(10)))
        if np.isfinite(steps).any()
        else 0.0
    )
