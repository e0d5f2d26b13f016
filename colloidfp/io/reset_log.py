"""Reset logs: when each transport began and when search resumed."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from .laser import laser_on, log_from_laser
from .output import PathLike
from .sheets import Sheet, Wanted, open_sheet, table_or_path
from .sheets.cells import SECONDS_PER, parse_heading, tidy
from .sheets.sheet import excluded_rows, name_unused
from .timestamps import (
    DAY_S,
    FRAME_STEP_DAYS,
    counts_frames,
    is_stamped,
    read_times,
    running_frames,
    running_seconds,
)
from .tracks.layouts import ROWS_AS_FRAMES
from .tracks.roles import NAMES as TRACK_NAMES


def _spellings(words: str) -> list[str]:
    forms = ("{}", "{}time", "t{}", "time{}", "reset{}", "transport{}", "{}frame", "frame{}", "{}times")
    return [form.format(word) for word in words.split() for form in forms]


_NAMES = {
    "start": [*_spellings("start begin"), "starts", "laseron", "on", "ton", "from"],
    "end": [*_spellings("end stop release finish"), "ends", "laseroff", "off", "toff", "to"],
    "duration": _spellings("duration"),
    "wait": [*_spellings("wait"), "waits", "waitingtime", "waitingtimes"],
    "particle": ["particle", "particleid", "trackid", "track", "trap", "bead"],
    "laser": TRACK_NAMES["laser"],
    "time": TRACK_NAMES["time"],
    "frame": TRACK_NAMES["frame"],
}
_KNOWN = {name for names in _NAMES.values() for name in names} | {"reset"}
_EDGES = {name for role in ("start", "end", "duration", "wait") for name in _NAMES[role]}
_UNUSED = (
    "Every row was taken as it stands: remove those that are no transport, or mark them in a column skipped."
)
_WANTED = Wanted("reset log", lambda heading: heading.key in _KNOWN, table_names="reset|log|transport")
_FORM = "A reset log has the columns start_s and end_s (or start_frame and end_frame), and particle if local."
_NO_UNIT = "For frames or ms, say so in the header."
_MADE, _NOT_MADE = "executed|performed|made|done", "skipped|blocked|cancell?ed"
_RESET_STEP_DAYS = 0.02  # half an hour between resets; as seconds, it would be 50 of them a second
_ROUNDING_S = 1e-9  # above the rounding of start plus duration, and far below any frame
_JITTER_S = 0.9  # a control program's stamps may cross by a little; no one's by a second
_GUESSED_ROWS = 5  # so many durations are the same to the millisecond only if they were not measured

FrameClock = float | Callable[[np.ndarray], np.ndarray] | None


def read_reset_log(
    path: PathLike | pd.DataFrame, fps: FrameClock = None, *, name: str = "the log", partial: bool = False
) -> pd.DataFrame:
    """Read and validate a reset log from text, a workbook, a .mat file or a DataFrame.

    Parameters
    ----------
    fps
        Turns a log in frames into seconds: a frame rate, or a function that gives the time of each frame.
    name
        What messages call a DataFrame.
    partial
        Whether the tracks will make up what the log lacks. It may then have only ``start_s``, ``end_s`` or
        ``wait_s``, and its rows may overlap where times jitter, or where one guessed duration stands for all.

    Returns
    -------
    DataFrame
        ``start_s, end_s`` in order of start. ``end_s`` is inf for a transport that the recording cut short.
        Dates count from 1970, and times of day from the first midnight.
        If any row names a particle, ``particle`` holds the ids, with None for a global row.
    """
    given = table_or_path(path, "path")
    sheet = Sheet.of_frame(given, name) if isinstance(given, pd.DataFrame) else _opened(given, partial)
    sheet = sheet if sheet.headed else _with_assumed_headings(sheet, partial)
    sheet = _with_lone_channel(sheet)
    found = {role: _only(sheet, role) for role in _NAMES}
    places = {role: at for role, at in found.items() if at is not None}
    not_made, flags = (
        excluded_rows(sheet, _MADE, _NOT_MADE) if "wait" not in places or "start" in places else ((), [])
    )
    table = sheet.load(list(places.values()))
    cells = {role: table[at][~table.index.isin(not_made)] for role, at in places.items()}
    edged = cells.keys() & {"end", "duration"} or ("start" in cells and not cells.keys() & {"time", "frame"})
    if sampled := "laser" in cells and not edged:
        log = _from_samples(sheet, cells, fps)
    else:
        log = _edges(sheet, cells, fps) if not partial or _is_whole(cells) else _one_column(sheet, cells, fps)
    same = [at for at, heading in enumerate(sheet.headings) if heading.key in _EDGES]  # in other units
    used = [at for role, at in places.items() if role != "laser" or sampled]
    name_unused(sheet, [*used, *same, *flags], "(reset)?rate|run|seed", _UNUSED)
    if sampled:
        return log
    if "particle" in cells:
        log["particle"] = _particles(sheet, cells["particle"])
        log = log if log["particle"].notna().any() else log.drop(columns="particle")
    if "wait_s" in log:
        return log.reset_index(drop=True)
    time = log.columns[0]
    whole = log if "start_s" in log and "end_s" in log else log.assign(start_s=log[time], end_s=log[time])
    guessed = partial and _is_guessed(whole)
    _validate(
        whole.assign(end_s=whole["start_s"]) if guessed else whole,
        sheet.path,
        _JITTER_S if partial else _ROUNDING_S,
    )
    if guessed and "end_s" in log and "start_s" in log and _overlaps(log):
        log = log.drop(columns="end_s")
    return log.sort_values(time, kind="stable", ignore_index=True)


def _opened(path: Path, partial: bool) -> Sheet:
    """Look for a lone known column only if there is no fuller table, nor a bare matrix."""
    if not partial:
        return open_sheet(path, _WANTED)
    with suppress(InputError):
        sheet = open_sheet(path, _WANTED)
        if not sheet.headed or any(_only(sheet, role) is not None for role in ("start", "end", "laser")):
            return sheet
    return open_sheet(path, replace(_WANTED, least_columns=1))


def _is_whole(cells: dict[str, pd.Series]) -> bool:
    closing = cells.get("end", cells.get("duration"))
    return (
        "start" in cells and closing is not None and (len(closing) < 2 or bool((tidy(closing) != "").any()))
    )


def _is_guessed(log: pd.DataFrame) -> bool:
    """Whether every row has the same duration, and most of them leave room for it."""
    duration_s = (log["end_s"] - log["start_s"]).to_numpy()
    same = len(log) >= _GUESSED_ROWS and np.isfinite(duration_s).all() and np.ptp(duration_s) < 2e-3
    return bool(same and 2 * _overlaps(log) < len(log))


def _overlaps(log: pd.DataFrame) -> int:
    ends = log.groupby("particle", dropna=False)["end_s"] if "particle" in log else log["end_s"]
    return int((log["start_s"] < ends.shift() - _JITTER_S).sum())


def _one_column(sheet: Sheet, cells: dict[str, pd.Series], fps: FrameClock) -> pd.DataFrame:
    """A log of starts, releases or waits alone. Bare times or frames are those of the starts."""
    role = next((role for role in ("start", "end", "wait", "time", "frame") if role in cells), None)
    if role is None or (role in ("time", "frame") and len(sheet.headings) > 2):
        sheet.refuse_missing("start_s", _FORM)
    column = cells[role]
    if role != "wait":
        return pd.DataFrame(
            {"end_s" if role == "end" else "start_s": _times(sheet, {role: column}, fps)[0]}, column.index
        )
    if _in_frames(sheet, column):
        wait_s = _frame_times(sheet, fps, sheet.numbers(column)) - _frame_times(sheet, fps, np.zeros(1))
    else:
        wait_s = read_times(sheet, column, _NO_UNIT)[0]
    sheet.refuse_first(column, ~(np.isfinite(wait_s) & (wait_s >= 0)), "is not a time")
    return pd.DataFrame({"wait_s": wait_s}, column.index)


def _only(sheet: Sheet, role: str) -> int | None:
    """The column of a role, if there is one."""
    places = sheet.find(_NAMES[role])
    if role == "start" and not places:
        places = sheet.find(["reset"], ["frame", *SECONDS_PER])  # without a unit it may only count the resets
    return sheet.only(places)


def _with_lone_channel(sheet: Sheet) -> Sheet:
    """LabVIEW calls a channel "Voltage" or "Untitled". The only one of a log can only be the laser."""
    time, *others = sheet.headings
    channels = [heading for heading in others if heading.key != "comment"]
    if time.text != "X_Value" or len(channels) != 1 or channels[0].key in _KNOWN:
        return sheet
    sheet.warn(f"{sheet.title(1)} was taken as the laser.")
    return replace(sheet, headings=[time, others[0]._replace(key="laser"), *others[1:]])


def _with_assumed_headings(sheet: Sheet, partial: bool) -> Sheet:
    if not 2 - partial <= len(sheet.headings) <= 3:
        sheet.refuse_missing("start_s", _FORM)
    unit = parse_heading(sheet.name).unit or "s"
    names = (f"start_{unit}", f"end_{unit}", "particle")[: len(sheet.headings)]
    sheet.warn(f"there is no header; assumed the columns {', '.join(names)}.")
    return replace(sheet, headings=[parse_heading(name) for name in names])


def _in_frames(sheet: Sheet, cells: pd.Series) -> bool:
    heading = sheet.headings[cells.name]
    return heading.unit == "frame" or (not heading.unit and re.search("frame|slice", heading.key) is not None)


def _times(
    sheet: Sheet, cells: dict[str, pd.Series], fps: FrameClock, sampled: bool = False
) -> list[np.ndarray]:
    """The first column in seconds, by the track tables' clock; then the ends, if a second gives ends or durations."""
    (_, first), *closing = cells.items()
    if first.empty:
        return [np.empty(0)] * len(cells)
    units = {
        "frame" if _in_frames(sheet, column) else sheet.headings[column.name].unit
        for column in cells.values()
        if not is_stamped(column) and column.dtype.kind != "m"
    }
    if "" in units and units - {"", "s"}:
        raise InputError(sheet.path, f"only some of its times have a unit ({sheet.listing()})", _FORM)
    step_days = FRAME_STEP_DAYS if sampled else _RESET_STEP_DAYS
    framed = _in_frames(sheet, first) or (sampled and counts_frames(sheet, first))
    if framed:
        start = sheet.numbers(first)
        sheet.refuse_first(first, ~np.isfinite(start), "is not a time")
        start, period = running_frames(sheet, first, start, None)
    else:
        start, period = running_seconds(sheet, first, None, _NO_UNIT, step_days)
        period = min(period, DAY_S) if is_stamped(first) else period  # whichever way an end's date was read
    times_s = [_frame_times(sheet, fps, start) if framed else start]
    for role, column in closing:
        alike = framed == (counted := _in_frames(sheet, column))
        end = sheet.numbers(column) if counted else read_times(sheet, column, _NO_UNIT, step_days)[0]
        if role == "duration" and not alike:
            end = _frame_times(sheet, fps, end) - _frame_times(sheet, fps, np.zeros(1)) if counted else end
            times_s.append(times_s[0] + end)
            continue
        if role == "duration":
            end = start + end
        elif alike and np.isfinite(period):  # an end is on its start's turn of the clock, or the next
            end = end + period * np.round((start - end) / period)
        times_s.append(_frame_times(sheet, fps, end) if counted else end)
    return times_s


def _frame_times(sheet: Sheet, fps: FrameClock, frame: np.ndarray) -> np.ndarray:
    if not fps:
        raise InputError(
            sheet.path, "the log counts frames, but the frame rate is unknown", "Set camera.fps."
        )
    return fps(frame) if callable(fps) else frame / fps


def _edges(sheet: Sheet, cells: dict[str, pd.Series], fps: FrameClock) -> pd.DataFrame:
    closing = "end" if "end" in cells else "duration"
    for role, name in (("start", "start_s"), (closing, "end_s")):
        if role not in cells:
            sheet.refuse_missing(name, _FORM)
    start_s, end_s = _times(sheet, {role: cells[role] for role in ("start", closing)}, fps)
    return pd.DataFrame(
        {"start_s": start_s, "end_s": np.where(np.isnan(end_s), np.inf, end_s)}, cells["start"].index
    )


def _particles(sheet: Sheet, cells: pd.Series) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(cells):
        text = tidy(cells)
        cells = text.mask(text.str.lower().isin(["all", "global", "*"]), "")
    ids = [None if pd.isna(one) or one == -1 else one for one in sheet.labels(cells).tolist()]
    return pd.Series(ids, cells.index, dtype=object)


def _from_samples(sheet: Sheet, cells: dict[str, pd.Series], fps: FrameClock) -> pd.DataFrame:
    """A log that gives the laser's state at each of a series of times."""
    if cells["laser"].empty:
        return pd.DataFrame({"start_s": [], "end_s": []})
    if role := next((role for role in ("time", "frame") if role in cells), None):
        clock, (time_s,) = cells[role], _times(sheet, {role: cells[role]}, fps, sampled=True)
    else:
        sheet.warn(ROWS_AS_FRAMES)
        clock, time_s = cells["laser"], _frame_times(sheet, fps, np.arange(len(cells["laser"])))
    samples = pd.DataFrame({"frame": time_s, "laser": laser_on(sheet, cells["laser"]), "particle": 0})
    if "particle" in cells:
        samples["particle"] = sheet.labels(cells["particle"]).array
    backward = samples.groupby("particle")["frame"].diff() < 0
    sheet.refuse_first(clock, backward, "is earlier than the row before: the log runs backward")
    return log_from_laser(samples, np.unique(time_s))


def _validate(log: pd.DataFrame, path: Path | str, slack_s: float) -> None:
    """A particle's transports, the global ones among them, follow one another without overlap."""
    backward = log[log["end_s"] < log["start_s"] - slack_s]
    if len(backward):
        start_s, end_s = backward.iloc[0, :2]
        raise InputError(
            path,
            f"the log runs backward: row {backward.index[0]} ends at {end_s:.10g} s, "
            f"before its start at {start_s:.10g} s",
            "Each row is one transport, from its start to the release.",
        )
    local = log["particle"].notna() if "particle" in log else pd.Series(False, log.index)
    _refuse_disorder(log[~local], path, slack_s)
    for _, own in log[local].groupby("particle", sort=False) if local.any() else ():
        _refuse_disorder(own, path, slack_s)
        _refuse_disorder(pd.concat([log[~local], own]).sort_values(["start_s", "end_s"]), path, slack_s)


def _refuse_disorder(rows: pd.DataFrame, path: Path | str, slack_s: float) -> None:
    start_s, end_s = rows["start_s"].to_numpy(), rows["end_s"].to_numpy()
    early = np.flatnonzero(start_s[1:] < end_s[:-1] - slack_s)
    if not len(early):
        return
    at = early[0]
    before, this = f"row {rows.index[at]}", f"row {rows.index[at + 1]} starts at {start_s[at + 1]:.10g} s"
    if start_s[at + 1] < start_s[at]:
        cause = f"the log runs backward: {this}, before {before} at {start_s[at]:.10g} s"
        raise InputError(path, cause, "List the transports in order, with one log to a recording.")
    if np.isinf(end_s[at]):
        raise InputError(path, f"{before} has no end, but it is not the last transport", "Give its end_s.")
    cause = f"transports overlap: {this}, before {before} ends at {end_s[at]:.10g} s"
    raise InputError(
        path, cause, "Correct those rows. Local resets of different particles need a particle column."
    )
