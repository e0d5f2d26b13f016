"""From the columns of a track table to micrometres and seconds."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..system.camera import Camera

AGREEMENT = 0.02
"""A table's own scale or frame rate may differ from the protocol's by this share, as 29.97 does from 30."""


def positions_um(
    tracks: pd.DataFrame, camera: Camera, source: object
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the x and y columns to use, and the factor that turns them into um."""
    in_pixels = "x" in tracks and "y" in tracks
    if "x_um" in tracks and "y_um" in tracks:
        own_size = _own_pixel_size(tracks) if in_pixels else None
        if own_size is None or camera.pixel_size_um is None:
            return tracks["x_um"].to_numpy(float), tracks["y_um"].to_numpy(float), 1.0
        if abs(own_size / camera.pixel_size_um - 1) > AGREEMENT:
            raise InputError(
                source,
                f"the table has {own_size:.4g} um per pixel, but the protocol has {camera.pixel_size_um:g}",
                "Correct camera.pixel_size_um, or remove the columns x_um and y_um.",
            )
    if not in_pixels:
        raise InputError(source, "the columns x and y are missing", "Give a table of tracked positions.")
    if camera.pixel_size_um is None:
        raise InputError(source, "positions are in pixels, of unknown size", "Give camera.pixel_size_um.")
    return tracks["x"].to_numpy(float), tracks["y"].to_numpy(float), camera.pixel_size_um


def _own_pixel_size(tracks: pd.DataFrame) -> float | None:
    """The um per pixel that a table's columns imply; None if its x and y only repeat x_um and y_um."""
    sample = tracks.iloc[:: max(1, len(tracks) // 1000)]
    pixels, microns = (float(np.hypot(*sample[pair].std())) for pair in (["x", "y"], ["x_um", "y_um"]))
    return microns / pixels if pixels > 0 and not np.isclose(microns, pixels) else None


def frame_axis(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct frame numbers in order, and each row's index among them, without a sort."""
    first, span = frames.min(), np.ptp(frames) + 1
    if span > 20 * len(frames):
        return np.unique(frames, return_inverse=True)
    offset = frames - first
    present = np.zeros(span, bool)
    present[offset] = True
    return np.flatnonzero(present) + first, offset if present.all() else (np.cumsum(present) - 1)[offset]


def frame_times(
    tracks: pd.DataFrame, frame: np.ndarray, row_frame: np.ndarray, fps: float | None, source: object
) -> np.ndarray:
    """Return each frame's time: the table's timestamps where it has them, otherwise frame / fps."""
    if len(frame) < 2:
        raise InputError(source, "the table holds one frame or none", "Give the tracks of a whole recording.")
    if "time_s" not in tracks or tracks["time_s"].isna().all():
        if fps is None:
            raise InputError(source, "there are no timestamps, and no frame rate", "Give camera.fps.")
        return frame / fps

    time_s = np.empty(len(frame))
    time_s[row_frame] = tracks["time_s"].to_numpy(float)
    backward = np.flatnonzero(~(np.diff(time_s) > 0))
    if len(backward):
        raise InputError(
            source,
            f"the time is missing or does not increase at frame {frame[backward[0] + 1]}",
            "Mend the time column, or remove it so that camera.fps is used.",
        )
    if fps is not None and not any(abs(own / fps - 1) <= AGREEMENT for own in _own_rates(frame, time_s)):
        raise InputError(
            source,
            f"the timestamps give {_own_rates(frame, time_s)[0]:.4g} frames/s, but camera.fps is {fps:g}",
            "Correct camera.fps, or remove whichever of the two is wrong.",
        )
    return time_s


def _own_rates(frame: np.ndarray, time_s: np.ndarray) -> list[float]:
    """The frame rate over single steps, which pauses do not spoil, and over many, which rounding does not."""
    frame, time_s = frame[:20_000], time_s[:20_000]
    return [
        float(np.median((frame[lag:] - frame[:-lag]) / (time_s[lag:] - time_s[:-lag])))
        for lag in (min(30, len(frame) - 1), 1)
    ]
