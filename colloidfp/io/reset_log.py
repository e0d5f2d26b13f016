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
from .sheets import Heading, Sheet, Wanted, open_sheet, table_or_path
from .sheets.headings import SECONDS_PER, parse_heading
from .sheets.numerals import tidy
from .timestamps import clock_seconds, is_stamped, unwrapped, wrap_period_s
from .tracks.roles import NAMES as TRACK_NAMES

__all__ = ["log_from_laser", "read_reset_log"]


def _spellings(words: str) -> list[str]:
    forms = ("{}", "{}time", "t{}", "time{}", "reset{}", "transport{}", "{}frame", "frame{}", "{}times")
    return [form.format(word) for word in words.split() for form in forms]


_NAMES = {
    "start": [*_spellings("start begin"), "starts", "laseron", "on", "ton", "from"],
    "end": [*_spellings("end stop release finish"), "ends", "laseroff", "off", "toff", "to"],
    "duration": _spellings("duration"),
    "wait": [*_spellings("wait"), "waits", "waitingtime", "waitingtimes"],
    "particle": ["particle", "particleid", "trackid", "track", "trap", "bead"],
    "laser": [*TRACK_NAMES["laser"], "ttl", "laserttl"],
    "time": [*TRACK_NAMES["time"], "xvalue", "datetime"],  # LabVIEW's X_Value is in seconds
    "frame": TRACK_NAMES["frame"],
}
_KNOWN = {name for names in _NAMES.values() for name in names} | {"reset"}
_WANTED = Wanted("reset log", lambda heading: heading.key in _KNOWN, table_names="reset|log|transport")
_FORM = "A reset log has the columns start_s and end_s (or start_frame and end_frame), and particle if local."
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
    found = {role: _only(sheet, role) for role in _NAMES}
    places = {role: at for role, at in found.items() if at is not None}
    table = sheet.load(list(places.values()))
    cells = {role: table[at] for role, at in places.items()}
    if "laser" in cells and cells.keys() & {"time", "frame"} and not cells.keys() & {"end", "duration"}:
        return _from_samples(sheet, cells, fps)
    log = _edges(sheet, cells, fps) if not partial or _is_whole(cells) else _one_column(sheet, cells, fps)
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
    _say_units(sheet, [column])
    time_s = _seconds(sheet, column, fps, np.zeros(1) if role == "wait" else None)
    sheet.refuse_first(column, ~np.isfinite(time_s) | ((role == "wait") & (time_s < 0)), "is not a time")
    name = f"{role}_s" if role in ("end", "wait") else "start_s"
    return pd.DataFrame({name: time_s if role == "wait" else _unwrapped(column, time_s)}, column.index)


def _unwrapped(cells: pd.Series, time_s: np.ndarray) -> np.ndarray:
    return unwrapped(time_s, wrap_period_s(cells, time_s))


def _only(sheet: Sheet, role: str) -> int | None:
    """The column of a role. Of the same times in several units, seconds are taken."""
    places = sheet.find(_NAMES[role])
    if role == "start" and not places:
        places = sheet.find(["reset"], ["frame", *SECONDS_PER])  # without a unit it may only count the resets
    units = [sheet.headings[at].unit for at in places]
    if len(set(units)) < len(units):
        raise InputError(sheet.path, f"{sheet.title(places[0])} is there twice", "Remove one.")
    return places[units.index("s")] if "s" in units else next(iter(places), None)


def _with_assumed_headings(sheet: Sheet, partial: bool) -> Sheet:
    if not 2 - partial <= len(sheet.headings) <= 3:
        sheet.refuse_missing("start_s", _FORM)
    unit = parse_heading(sheet.name).unit or "s"
    names = (f"start_{unit}", f"end_{unit}", "particle")[: len(sheet.headings)]
    sheet.warn(f"there is no header; assumed the columns {', '.join(names)}.")
    return replace(sheet, headings=[parse_heading(name) for name in names])


def _unit(heading: Heading) -> str:
    if heading.key == "xvalue":
        return heading.unit or "s"
    return heading.unit or ("frame" if re.search("frame|slice", heading.key) else "")


def _seconds(sheet: Sheet, cells: pd.Series, fps: FrameClock, after: np.ndarray | None = None) -> np.ndarray:
    """Times in seconds. For durations, `after` holds the frames from which they count."""
    if _unit(sheet.headings[cells.name]) != "frame":
        return clock_seconds(sheet, cells)
    if not fps:
        raise InputError(
            sheet.path, "the log counts frames, but the frame rate is unknown", "Set camera.fps."
        )
    if not callable(fps):
        return sheet.numbers(cells) / fps
    return fps(sheet.numbers(cells)) if after is None else fps(after + sheet.numbers(cells)) - fps(after)


def _say_units(sheet: Sheet, columns: list[pd.Series]) -> None:
    units = {_unit(sheet.headings[cells.name]) for cells in columns if not is_stamped(cells)}
    if "" in units and units - {"", "s"}:
        raise InputError(sheet.path, f"only some of its times have a unit ({sheet.listing()})", _FORM)
    if "" in units:
        sheet.warn(
            "its times have no unit and were taken as seconds. For frames or ms, say so in the header."
        )


def _edges(sheet: Sheet, cells: dict[str, pd.Series], fps: FrameClock) -> pd.DataFrame:
    closing = "end" if "end" in cells else "duration"
    for role, name in (("start", "start_s"), (closing, "end_s")):
        if role not in cells:
            sheet.refuse_missing(name, _FORM)
    _say_units(sheet, [cells["start"], cells[closing]])
    after = (
        sheet.numbers(cells["start"])
        if _unit(sheet.headings[cells["start"].name]) == "frame"
        else np.zeros(1)
    )
    start_s = _seconds(sheet, cells["start"], fps)
    end_s = _seconds(sheet, cells[closing], fps, after if closing == "duration" else None)
    sheet.refuse_first(cells["start"], ~np.isfinite(start_s), "is not a time")
    if closing == "end":
        both_s = np.column_stack([start_s, end_s]).ravel()
        start_s, end_s = _unwrapped(cells["start"], both_s).reshape(-1, 2).T
    else:
        start_s = _unwrapped(cells["start"], start_s)
        end_s = start_s + end_s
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
    clock = cells["time"] if "time" in cells else cells["frame"]
    if clock.empty:
        return pd.DataFrame({"start_s": [], "end_s": []})
    _say_units(sheet, [clock])
    time_s = _unwrapped(clock, _seconds(sheet, clock, fps))
    sheet.refuse_first(clock, ~np.isfinite(time_s), "is not a time")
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
