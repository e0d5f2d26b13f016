"""Frame numbers and times of a recording, from timestamps, headers and the rate that the user gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .source import Source, Warn
from .stamps import counted, unbuffered, without_stalls

RATE_TOLERANCE = 0.01
"""Frame rates that differ by less than this fraction are one rate, stated with different rounding."""
_TICK_S = 1.001e-3
"""The coarsest unit in which containers keep time."""


@dataclass(frozen=True, eq=False)
class Clock:
    """When each stored frame was taken.

    Attributes
    ----------
    frame
        Frame numbers, from 0. The numbers of dropped frames are absent.
    time_s
        Times from the first frame, by the file's timestamps or else its header; None if it has neither.
    """

    frame: np.ndarray
    time_s: np.ndarray | None

    @property
    def fps(self) -> float | None:
        """The mean frame rate according to the file."""
        if self.time_s is None or len(self.frame) < 2:
            return None
        return float(self.frame[-1] / self.time_s[-1])

    def times(self, fps: float | None, name: str, warn: Warn) -> np.ndarray | None:
        """Return each frame's time. A given `fps` overrules a file that contradicts it, with a warning."""
        own = self.fps
        if fps is None:
            if self.time_s is None:
                warn(
                    f"{name} states no frame rate, or only an interval of 1 that stands for none, so the tracks have "
                    "no times: give `fps` (camera.fps in a protocol)"
                )
            return self.time_s
        if own is None:
            return self.frame / fps
        both = f"{name} runs at {own:.6g} fps by its own clock, but {fps:.6g} fps was given"
        if abs(own / fps - 1) > RATE_TOLERANCE:
            warn(f"{both}: times use {fps:.6g} fps. Leave the frame rate out to use the file's")
            return self.frame / fps
        apart_s = abs(self.frame[-1] / own - self.frame[-1] / fps)
        if apart_s > 1 / fps:
            warn(f"{both}: times use the file's clock, which is {apart_s:.3g} s apart by the end")
        return self.time_s


def recording_clock(sources: Sequence[Source], warn: Warn) -> Clock:
    """Join the clocks of a recording's parts, and report dropped frames.

    A part whose timestamps run on from the last part's keeps them, so that a gap at the join shows. One
    whose timestamps start afresh is taken to follow at once.
    """
    clocks = [_part_clock(source, warn) for source in sources]
    fps = _common_rate(sources, clocks)
    frames: list[np.ndarray] = []
    times: list[np.ndarray] = []
    first_frame, first_s = 0, 0.0
    for index, (source, clock) in enumerate(zip(sources, clocks, strict=True)):
        if index:
            step, step_s = _join(sources[index - 1], source, fps)
            first_frame, first_s = frames[-1][-1] + step, times[-1][-1] + step_s
        frames.append(first_frame + clock.frame)
        times.append(first_s + (clock.frame / (fps or 1) if clock.time_s is None else clock.time_s))
    frame = np.concatenate(frames)
    gaps = np.flatnonzero(np.diff(frame) > 1)
    if len(gaps):
        warn(
            f"{sources[0].path}: {frame[-1] + 1 - len(frame)} dropped frame(s) in {len(gaps)} gap(s), the first "
            f"after frame {frame[gaps[0]]}. Frame numbers and times skip them"
        )
    return Clock(frame, np.concatenate(times) if fps else None)


def _part_clock(source: Source, warn: Warn) -> Clock:
    stamps, header = source.stamps_s, source.header_fps
    frame = _own_numbers(source)
    if (
        stamps is not None
        and len(stamps) > 1
        and not (np.all(np.diff(stamps) >= 0) and stamps[-1] > stamps[0])
    ):
        warn(f"{source.path}: its timestamps do not increase, and are not used")
        stamps = None
    if stamps is None or len(stamps) < 2:
        return Clock(frame, frame / header if header else None)
    time_s = stamps - stamps[0]
    if steady := unbuffered(time_s, frame, header):
        frame, time_s = steady[0], steady[0] * steady[1]
        warn(
            f"{source.path}: its timestamps come in bursts, as when a computer stamps the frames that a driver "
            f"hands over. The frames were taken to be evenly spaced, at {1 / steady[1]:.5g} fps"
        )
    elif (by_stamps := counted(time_s, header)) is not None:
        if by_stamps[-1] > frame[-1]:
            frame = by_stamps
        time_s = without_stalls(time_s, frame)
    elif frame[-1] < len(frame):
        warn(f"{source.path}: its timestamps are uneven. They are used, but dropped frames cannot be told")
    if not np.all(np.diff(time_s) > 0):
        warn(f"{source.path}: its timestamps do not increase, and are not used")
        return Clock(frame, frame / header if header else None)
    if header and np.abs(time_s - frame / header).max() < min(_TICK_S, 0.25 / header):
        return Clock(frame, frame / header)
    clock = Clock(frame, time_s)
    if header and clock.fps and abs(clock.fps / header - 1) > RATE_TOLERANCE:
        warn(
            f"{source.path}: its header says {header:.6g} fps, but its timestamps give {clock.fps:.4g} fps "
            f"(usually {1000 * np.median(np.diff(time_s)):.3g} ms a frame). The timestamps count"
        )
    return clock


def _own_numbers(source: Source) -> np.ndarray:
    """The source's counter, from 0 and in its usual steps: it may count every other plane, say."""
    if source.numbers is None or source.count < 2:
        return np.arange(source.count)
    numbers = source.numbers - source.numbers[0]
    return numbers // np.gcd.reduce(numbers) if source.count > 2 else numbers


def _common_rate(sources: Sequence[Source], clocks: Sequence[Clock]) -> float | None:
    known = [(source, clock.fps) for source, clock in zip(sources, clocks, strict=True) if clock.fps]
    if not known:
        return sources[0].header_fps
    longest, fps = max(known, key=lambda pair: pair[0].count)
    for source, other in known:
        if abs(other / fps - 1) > RATE_TOLERANCE + 0.5 / source.count:
            raise InputError(
                source.path,
                f"it runs at {other:.6g} fps, but {longest.path.name} at {fps:.6g} fps",
                "Name only the parts of one recording.",
            )
    return fps


def _join(before: Source, after: Source, fps: float | None) -> tuple[int, float]:
    """Frames and seconds from the last frame of one part to the first of the next."""
    if fps and _is_timed(before) and _is_timed(after):
        assert before.stamps_s is not None and after.stamps_s is not None
        step_s = _start_s(after.stamps_s, fps) - float(before.stamps_s[-1])
        if step_s > 0.5 / fps:
            return max(1, round(step_s * fps)), step_s
    step = 1 + before.lost
    if before.numbers is not None and after.numbers is not None and after.numbers[0] > before.numbers[-1]:
        step = int(after.numbers[0] - before.numbers[-1])
    return step, step / (fps or 1)


def _is_timed(source: Source) -> bool:
    return source.stamps_s is not None and bool(np.all(np.diff(source.stamps_s) >= 0))


def _start_s(stamps_s: np.ndarray, fps: float) -> float:
    """When the first frame was taken. If it was stamped in a burst, the last of that burst says so."""
    waited = int(np.argmax(np.append(np.diff(stamps_s[:1000]), np.inf) > 0.25 / fps))
    return float(stamps_s[waited]) - waited / fps
