"""Frame numbers and times of a recording, from timestamps, headers and the rate that the user gives."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, counted
from ..sheets.cells import SECONDS_PER, unit_named
from .source import Source, Warn

RATE_TOLERANCE = 0.01
"""Frame rates that differ by less than this fraction are one rate, stated with different rounding."""
_TICK_S = 1.001e-3
"""The coarsest unit in which containers keep time."""

_RARE_UNITS = {"ps": 1e-12, "cs": 1e-2, "ds": 0.1, "ks": 1e3} | dict.fromkeys(("d", "day", "days"), 86_400.0)
_DATE = re.compile(r"(\d{4})[-:/]?(\d\d)[-:/]?(\d\d)[T ](\d\d):(\d\d):(\d\d)[.,](\d+)")
_UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
# The limits on bursts, here and in `_unbuffered`, are empirical, checked on simulated cameras with buffers and losses.
_HURRIED = 0.25  # of the usual interval: no camera's own clock jitters so much
_UNEVEN_BURSTS = 0.3  # a buffer holds the frames of its wait to within this share; runs between losses do not
_LONGEST_BUFFER_S = 1.0  # a driver hands frames over more often; rarer bursts are how the movie was taken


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
            f"{sources[0].path}: {counted(frame[-1] + 1 - len(frame), 'dropped frame')} in "
            f"{counted(len(gaps), 'gap')}, the first "
            f"after frame {frame[gaps[0]]}. Frame numbers and times skip them"
        )
    return Clock(frame, np.concatenate(times) if fps else None)


def _part_clock(source: Source, warn: Warn) -> Clock:
    stamps, header = source.stamps_s, source.header_fps
    frame = _own_numbers(source)
    unused = f"{source.path}: its timestamps do not increase, and are not used"
    if stamps is None or len(stamps) < 2:
        return _by_header(frame, header)
    if not (_is_timed(source) and stamps[-1] > stamps[0]):
        warn(unused)
        return _by_header(frame, header)
    time_s = stamps - stamps[0]
    if steady := _unbuffered(time_s, frame, header):
        frame, time_s = steady[0], steady[0] * steady[1]
        warn(
            f"{source.path}: its timestamps come in bursts, as when a computer stamps the frames that a driver "
            f"hands over. The frames were taken to be evenly spaced, at {1 / steady[1]:.5g} fps"
        )
    elif (by_stamps := frame_numbers(time_s, header)) is not None:
        if by_stamps[-1] > frame[-1]:
            frame = by_stamps
        time_s = _without_stalls(time_s, frame)
    elif frame[-1] < len(frame):
        warn(f"{source.path}: its timestamps are uneven. They are used, but dropped frames cannot be told")
    if not np.all(np.diff(time_s) > 0):
        warn(unused)
        return _by_header(frame, header)
    if header and np.abs(time_s - frame / header).max() < min(_TICK_S, 0.25 / header):
        return _by_header(frame, header)
    clock = Clock(frame, time_s)
    if header and clock.fps and abs(clock.fps / header - 1) > RATE_TOLERANCE:
        warn(
            f"{source.path}: its header says {header:.6g} fps, but its timestamps give {clock.fps:.4g} fps "
            f"(usually {1000 * np.median(np.diff(time_s)):.3g} ms a frame). The timestamps count"
        )
    return clock


def _by_header(frame: np.ndarray, fps: float | None) -> Clock:
    return Clock(frame, frame / fps if fps else None)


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


def seconds_per(unit: object) -> float | None:
    """The seconds in a unit of time, however it is spelled; None if it is not one."""
    name = unit_named(str(unit))
    return SECONDS_PER.get(name) or _RARE_UNITS.get(name)


def is_placeholder(interval: float) -> bool:
    """Whether a header's frame interval is the 1, in whatever unit, that programs write when they know none."""
    return interval == 1


def date_s(text: object) -> float:
    """A date and time as seconds since 1970; NaN unless it has fractions of a second.

    Whole seconds are too coarse for frames, and usually say when a file was saved.
    """
    if found := _DATE.search(str(text)):
        with suppress(ValueError):
            return pd.Timestamp("{}-{}-{}T{}:{}:{}".format(*found.groups())).timestamp() + float(
                f"0.{found[7]}"
            )
    return np.nan


def epoch_s(values: np.ndarray) -> np.ndarray | None:
    """Numbers of no stated unit in seconds, if their size shows them to count s, ms, us or ns since 1970."""
    scale = next((scale for scale in (1, 1e3, 1e6, 1e9) if is_date(values[0] / scale)), None)
    return None if scale is None or np.median(np.diff(values)) == 1 else values / scale


def is_date(time_s: float) -> bool:
    """Whether a time counts from 1970, and so can be compared with another file's."""
    return bool(_UNIX_S[0] < time_s < _UNIX_S[1])


def frame_numbers(times: np.ndarray, header_fps: float | None = None) -> np.ndarray | None:
    """Number frames from 0 by their timestamps, in any unit; None if these keep to no regular beat."""
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    if header_fps and np.mean(np.abs(steps * header_fps - 1) < 0.1) > 0.1:
        usual = 1 / header_fps
    if not usual > 0:
        return None
    beats = steps / steps[np.abs(steps / usual - 1) < 0.5].mean()
    if np.mean(np.abs(beats - np.maximum(beats.round(), 1)) > 0.35) > 0.2:
        return None
    # A frame stamped late is followed by one that seems early: only a lag that lasts is a dropped frame.
    lasting = _lasting(np.concatenate([[0], np.cumsum(beats.round().astype(np.int64) - 1)]))
    return np.arange(len(times)) + lasting - lasting[0]


def _unbuffered(
    time_s: np.ndarray, frame: np.ndarray, header_fps: float | None
) -> tuple[np.ndarray, float] | None:
    """Frame numbers and the true interval, if a computer stamped the frames as they came in bursts; else None.

    The last frame of a burst has waited least, so these alone are trusted. A coarse clock looks the same.
    """
    steps_s = np.diff(time_s)
    if header_fps and np.mean(np.abs(steps_s * header_fps - 1) < 0.1) > 0.5:
        return None
    hurried = steps_s < _HURRIED * time_s[-1] / frame[-1]
    if 0 < np.count_nonzero(~hurried) < 3 and hurried.any():  # a pause or two outlast all the rest
        hurried = steps_s < _HURRIED * steps_s[hurried].mean()
    for _ in range(2):  # gaps inflate the mean interval, so look again with a robust one
        ends = np.flatnonzero(~hurried)
        if hurried.mean() < 0.1 or len(ends) < 3:
            return None
        reach = min(16, max(1, len(ends) // 6))  # evens out a coarse clock, and most such spans hold no gap
        spans_s, spans = (values[ends[reach:]] - values[ends[:-reach]] for values in (time_s, frame))
        interval_s = float(np.median(spans_s / spans))
        hurried = steps_s < _HURRIED * interval_s
    if hurried.mean() < 0.1 or np.median(np.diff(time_s[ends])) > 1.05 * _LONGEST_BUFFER_S:
        return None
    ends = np.append(np.flatnonzero(~hurried), len(steps_s))
    lag = time_s[ends] / interval_s - frame[ends]
    jitter = np.quantile(np.abs(np.diff(lag)), 0.75)
    if jitter > max(1.5, _UNEVEN_BURSTS * np.median(np.diff(ends))):
        return None
    jumps = np.diff(_lasting(lag))
    missing = np.zeros(len(frame), np.int64)
    missing[ends[:-1] + 1] = np.where(jumps > 0.6 + 2 * jitter, jumps.round(), 0)
    if len(frame) - 1 - ends[-2] < np.median(np.diff(ends)):  # the last buffer may wait unfilled
        missing[ends[-2] + 1] = 0
    frame = frame + np.cumsum(missing)
    return frame, float(np.polyfit(frame[ends[:-1]], time_s[ends[:-1]], 1)[0])


def _without_stalls(time_s: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Put back on the beat the stamps that came late, as the hurried ones after them show."""
    steps_s = np.diff(time_s) / np.diff(frame)
    late = np.append(steps_s < _HURRIED * np.median(steps_s), False)
    late[0] = False
    return np.where(late, np.interp(frame, frame[~late], time_s[~late]), time_s)


def _lasting(lag: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(lag[::-1])[::-1]


def set_times(source: Source, values: np.ndarray, in_seconds: bool, name: str, warn: Warn) -> None:
    """Give a source its timestamps. Those of no known unit still show which frames are missing."""
    if source.count < 2:
        return
    stamps_s = values if in_seconds else epoch_s(values)
    if stamps_s is not None:
        source.stamps_s = stamps_s
        return
    warn(
        f"{name}: the timestamps are in no known unit, so they only number the frames. Name it, as in time_ms"
    )
    numbers = frame_numbers(values.astype(float)) if (np.diff(values) > 0).all() else None
    if numbers is not None and numbers[-1] >= source.count:
        source.numbers = numbers
