"""Reading a table of arrival times alone: a row for each arrival, or a row for each run.

A flag may say whether a time is an arrival, or only how long the search was watched.
"""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arguments import positive_number, same_rates
from ..errors import ColloidfpWarning, InputError, counted, unwarned
from ..tables import ARRIVAL_COLUMNS, Arrivals
from .output import PathLike
from .results import column_as_found, rank_column, rate_column, time_column
from .sheets import Heading, Sheet, Wanted, open_sheet, table_or_path
from .sheets.cells import parse_heading, tidy
from .sheets.sheet import excluded_rows, name_unused

_ARRIVAL = "arrivaltime|arrival|fpt|firstpassagetime|firstarrivaltime|passagetime|hittingtime"
_ROLES = {
    "rate": "rate|r|resetrate|resettingrate",
    "run": "(run|trial|repeat|repetition|rep|reali[sz]ation)(id|no|nr|number|index)?",
    "batch": "recording|session|day|experiment|movie|file",
    "particle": "(particle|colloid|bead)(id|no|nr|number|index)?",
    "rank": "rank|k|order|arrivalorder|arrivalrank",
    "time": f"time|t|tk|{_ARRIVAL}",
    "limit": "(time|t)?(limit|cutoff)|timeout|tmax|maxtime|maxt|censor(ed|ing)?(at|time)",
    "length": "(run)?(duration|length)|observed|observedfor|observationtime|searchtime",
}
_NUMBERED = re.compile(
    rf"(?:t|tk|time|tau|τ|k|rank|p|particle|colloid|bead|{_ARRIVAL})(\d{{1,5}})(?:time|{_ARRIVAL})?"
    rf"|(?:t|time)?(\d{{1,5}})(?:st|nd|rd|th)(?:time|{_ARRIVAL})?"
)
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth".split()  # noqa: SIM905
_INDEX = re.compile(r"[(\[{]+\s*(\d+)\s*[)\]}]+|(?<=^[Tt])\.(\d+)")
_POSITION = re.compile(r"(?:pos|position|centroid|cent(?:er|re)|[a-z]*\d+)?[xy](?:\d*|m|pos|position)")
_MAX_CELLS = 200_000_000  # runs times particles: some GB, and 300 times the paper's largest table
_OF_ARRIVAL = ("time", "particle", "rank")  # which a table with a row for each run has no use for
_PLAIN_FLAGS = ("arrived", "reached", "censored")
_UNUSED = "Each row was counted once. Name a flag arrived, censored or valid, to have it used."

Times = tuple[np.ndarray, np.ndarray]

_ARRIVED = (
    "arrived|arrival|reached|hit|found|crossed|absorbed|success|succeeded|successful|completed?|finished|done"
    "|uncensored|notcensored|observed|event|event(observed|occurred)|ok"
)
_CENSORED = (
    "(right)?censored|timeout|timedout|cut|cutoff|truncated|not(arrived|reached)|noarrival|incomplete|unfinished"
    "|lost|stopped|aborted|missed"
)
_EITHER = "status|outcome|result|state|censor|censoring|cens|e|delta|failed|failure"
"""Programs differ on which way round these run."""
_FLAG_NAME = re.compile(
    f"(?:is|was|has|did)?(?:run|target)?(?:(?P<arrived>{_ARRIVED})|(?P<censored>{_CENSORED})|{_EITHER})"
    r"(?:target|flag|indicator|status)?(?P<number>\d*)"
)
_CLEARLY = 0.3  # empirical: a clear lead in the share of times that look cut off


def _number(heading: Heading) -> int | None:
    """The k of a heading such as "T3", "arrival 3" or "3rd"."""
    if match := _NUMBERED.fullmatch(heading.key):
        return int(match[1] or match[2])
    word = re.sub("arrival(time)?$", "", heading.key)
    return _ORDINALS.index(word) + 1 if word in _ORDINALS else None


def _unbracketed(heading: Heading) -> Heading:
    """In "T(1)" the brackets hold no unit."""
    if not _INDEX.search(heading.text[:200]):
        return heading
    return parse_heading(_INDEX.sub(r"\1\2", heading.text[:200]))._replace(text=heading.text)


def _role(heading: Heading) -> str | None:
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, heading.key)), None)


_WANTED = Wanted(
    "arrivals table",
    lambda heading: (
        bool(_role(heading)) or _number(heading) is not None or _flag_number(heading.key) is not None
    ),
)


def _open(table: PathLike | pd.DataFrame, name: str) -> Sheet:
    sheet = open_sheet(table_or_path(table, name), _WANTED, name)
    return replace(sheet, headings=[_unbracketed(heading) for heading in sheet.headings])


def _numbered_columns(sheet: Sheet) -> list[int]:
    numbers = {at: _number(heading) for at, heading in enumerate(sheet.headings)}
    return [at for _, at in sorted((number, at) for at, number in numbers.items() if number is not None)]


def is_arrival_table(table: PathLike | pd.DataFrame) -> bool:
    """Whether the headings are those of arrival times. Tracks, means and unreadable files give False."""
    try:
        with unwarned(ColloidfpWarning):
            sheet = _open(table, "table")
    except (InputError, OSError):
        return False
    named = [heading for heading in sheet.headings if heading.key]
    if any(_POSITION.fullmatch(heading.key) or heading.unit in ("px", "um") for heading in named):
        return False
    roles = {_role(heading) for heading in named}
    unknown = sum(not _WANTED.knows(heading) for heading in named)  # two such could be coordinates
    if numbered := _numbered_columns(sheet):
        return (
            "time" not in roles
            and "frame" not in {h.key for h in named}
            and (len(numbered) > 1 or unknown < 2)
        )
    flagged = any(_flag_number(heading.key) is not None for heading in named)
    timed = "time" in roles or (flagged and "length" in roles)
    return "run" in roles and timed and (unknown < 2 or flagged or bool(roles & {"rank", "rate"}))


def read_arrival_table(
    table: PathLike | pd.DataFrame, rate_per_s: float | None = None, name: str = "table"
) -> Arrivals:
    """Read arrival times, in any order, with a row for each arrival or a row for each run.

    Parameters
    ----------
    table
        Columns ``run, time_s``, perhaps with ``particle`` or ``rank``, and a flag such as ``arrived``; or
        ``T1, T2, ...``. A particle without a time is censored at ``limit_s``, or else at its run's last time.
    rate_per_s
        The rate of a table that has no such column. Of one that has, only the runs at this rate are read.
    name
        What messages call a DataFrame.

    Raises
    ------
    InputError
        If a column is missing, a cell is impossible, or the rate is not known.
    """
    sheet = _open(table, name)
    loaded = sheet.load([at for at, heading in enumerate(sheet.headings) if heading.key])
    flags = {at: cells for at, cells in loaded.items() if _may_be_flag(sheet, cells)}
    places, numbered = _places(sheet, flags), _numbered_columns(sheet)
    if flags and not numbered and "time" not in places and "length" in places:  # "duration" and "event"
        places["time"] = places.pop("length")
    wide = bool(numbered) and not {"run", "time"} <= set(places)
    if not wide:
        for role, column in (("time", "time_s"), ("run", "run")):
            if role not in places:
                sheet.refuse_missing(
                    column, "Give the columns run and time_s, or a row a run with T1, T2, ..."
                )
    excluded, used = excluded_rows(sheet)
    sheet.refuse_empty(loaded, _WANTED.what)
    cells = {role: loaded[at] for role, at in places.items()}
    shared = pd.DataFrame({"rate_per_s": _rates(sheet, cells, rate_per_s)}, loaded.index)
    for role in ("limit", "length"):
        shared[f"_{role}"] = time_column(sheet, cells[role]) if role in cells else np.nan
    shared["_excluded"] = loaded.index.isin(excluded)
    columns = [loaded[at] for at in numbered] if wide else [cells["time"]]
    times, stated = _flagged_times(sheet, shared, cells, columns, flags)
    used += [
        *stated,
        *numbered * wide,
        *(at for role, at in places.items() if not wide or role not in _OF_ARRIVAL),
    ]
    name_unused(sheet, used, f"{_ROLES['batch']}|recordingtime", _UNUSED)
    if wide:
        rows = _wide_rows(sheet, shared, cells, columns, times)
    else:
        shared = shared.assign(
            **_further(sheet, loaded, places, used), time_s=times[0][0], arrived=times[0][1]
        )
        rows = _long_rows(sheet, shared, cells, bool(stated))
    rows = _censored(sheet, _at_rate(sheet, _valid_runs(sheet, rows), rate_per_s), bool(stated))
    rows = rows.sort_values(["rate_per_s", "run"], kind="stable", ignore_index=True)
    rows["run"] -= rows.groupby("rate_per_s")["run"].transform("min")
    further = [column for column in rows if column not in ARRIVAL_COLUMNS and not column.startswith("_")]
    return Arrivals(rows[ARRIVAL_COLUMNS + further])


def _may_be_flag(sheet: Sheet, cells: pd.Series) -> bool:
    """Headings such as "timeout" and "observed" are over a flag or a time, and only the cells can tell which."""
    heading = sheet.headings[cells.name]
    named = _flag_number(heading.key) is not None
    if heading.unit or _number(heading) is not None:
        return False
    if not _role(heading):
        return named or cells.dtype.kind == "O"
    flags = sheet.true_or_false(cells) if named else None
    return flags is not None and not np.isnan(flags).all() and not tidy(cells).isin(["1", "1.0"]).all()


def _flagged_times(
    sheet: Sheet,
    rows: pd.DataFrame,
    cells: dict[str, pd.Series],
    columns: list[pd.Series],
    flags: dict[int, pd.Series],
) -> tuple[list[Times], list[int]]:
    """Each column's times and which are arrivals, and the columns of the flags that said so.

    A flag of a whole run does not say which of its particles arrived, and is not used.
    """
    times = [_times(sheet, column) for column in columns]
    numbers = [str(_number(sheet.headings[column.name])) for column in columns]
    rate = rows["rate_per_s"].to_numpy()
    run = [rate, *(pd.factorize(cells[role])[0] for role in ("batch", "run") if role in cells)]
    used: dict[int, int] = {}
    for at in sorted(flags, key=lambda at: sheet.headings[at].key not in _PLAIN_FLAGS):
        key = sheet.headings[at].key
        if len(columns) > 1 and _flag_number(key) not in numbers:
            continue
        which = numbers.index(_flag_number(key) or "") if len(columns) > 1 else 0
        time_s, timed = times[which]
        latest = [pd.Series(time_s).groupby(keys).transform("max") == time_s for keys in (rate, run)]
        arrived = _read_flag(sheet, flags[at], np.where(np.isnan(time_s), 1, np.mean(latest, axis=0)))
        if arrived is None and key in _PLAIN_FLAGS:
            sheet.refuse_first(
                flags[at], ~np.isin(sheet.flags(flags[at]), (0, 1)), "is neither true nor false"
            )
        if arrived is None or (which in used.values() and (arrived != timed).any()):
            continue
        if (
            "run" in cells
            and (~arrived & ~latest[1] & timed).any()
            and pd.Series(arrived).groupby(run).nunique().max() == 1
        ):
            continue
        sheet.refuse_first(columns[which], arrived & ~timed & ~rows["_excluded"].to_numpy(), "is not a time")
        times[which], used[at] = (time_s, arrived), which
    return times, list(used)


def _valid_runs(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    """Leave out each run that has an excluded row, since its ranks cannot be told without that particle."""
    if not rows["_excluded"].any():
        return rows
    out = rows.groupby("run")["_excluded"].transform("any")
    if out.all():
        raise InputError(
            sheet.path, "every run has a row that is ruled out", "Check that column, or remove it."
        )
    sheet.warn(f"left out the {counted(rows['run'][out].nunique(), 'run')} with a row that is ruled out.")
    return rows[~out].assign(run=lambda kept: kept.groupby("run").ngroup())


def _places(sheet: Sheet, flags: Collection[int]) -> dict[str, int]:
    places: dict[str, int] = {}
    for at, heading in enumerate(sheet.headings):
        role = None if at in flags else _role(heading)
        if role in places and role != "batch":
            cause = f"{sheet.title(places[role])} and {sheet.title(at)} both give the {role}"
            raise InputError(sheet.path, cause, "Remove or rename one.")
        if role:
            places.setdefault(role, at)
    return places


def _further(
    sheet: Sheet, loaded: pd.DataFrame, places: dict[str, int], used: list[int]
) -> dict[str, np.ndarray]:
    return {
        sheet.headings[at].text.strip().lower(): column_as_found(sheet, cells)
        for at, cells in loaded.items()
        if at not in used or at == places.get("batch")
    }


def _rates(sheet: Sheet, cells: dict[str, pd.Series], rate_per_s: float | None) -> np.ndarray | float:
    if "rate" in cells:
        return rate_column(sheet, cells["rate"])
    if rate_per_s is None:
        sheet.refuse_missing("rate_per_s", "Add it, with the reset rate of each run in 1/s.")
    return positive_number(rate_per_s, "rate_per_s", zero=True)


def _at_rate(sheet: Sheet, rows: pd.DataFrame, rate_per_s: float | None) -> pd.DataFrame:
    if rate_per_s is None:
        return rows
    kept = same_rates(rate_per_s, rows["rate_per_s"].to_numpy())[0]
    others = ", ".join(f"{rate:g}" for rate in np.unique(rows["rate_per_s"][~kept])[:12])
    if not kept.any():
        cause = f"its runs are at {others} /s, but the rate is given as {rate_per_s:g} /s"
        raise InputError(sheet.path, cause, "Correct the one that is wrong.")
    if others:
        sheet.warn(f"only its runs at {rate_per_s:g} /s were read, and not those at {others} /s.")
    return rows[kept]


def _times(sheet: Sheet, cells: pd.Series) -> Times:
    """Times, NaN where there is none, and which are arrivals. ">300" is a search given up at 300."""
    beyond = np.zeros(len(cells), bool)
    if cells.dtype.kind == "O":
        text = tidy(cells)
        beyond, cells = text.str.startswith(">").to_numpy(bool), text.str.lstrip(">= ")
    time_s = time_column(sheet, cells)
    return np.where(np.isinf(time_s), np.nan, time_s), np.isfinite(time_s) & ~beyond


def _wide_rows(
    sheet: Sheet,
    shared: pd.DataFrame,
    cells: dict[str, pd.Series],
    columns: list[pd.Series],
    times: list[Times],
) -> pd.DataFrame:
    numbers = [_number(sheet.headings[column.name]) or 0 for column in columns]
    if numbers[0] > 1 or (np.diff(numbers) != 1).any():
        cause = f"the columns of times are numbered {', '.join(map(str, numbers[:20]))}"
        raise InputError(sheet.path, cause, "Give one column for each particle: T1, T2, ...")
    if "run" in cells:
        summary = tidy(cells["run"]).str.fullmatch(r"(?i)(mean|average|avg|median|std|sd|sem|sum|total)\W*")
        sheet.refuse_first(cells["run"], summary, "is no run", "Remove the rows that sum up the others.")
    time_s, arrived = (np.column_stack(part) for part in zip(*times, strict=True))
    rows = Arrivals.from_arrays(0.0, time_s, arrived).table
    rows = rows.assign(
        **{name: np.repeat(column.to_numpy(), len(columns)) for name, column in shared.items()}
    )
    return rows.assign(run=rows.groupby(["rate_per_s", "run"]).ngroup())


def _long_rows(sheet: Sheet, rows: pd.DataFrame, cells: dict[str, pd.Series], stated: bool) -> pd.DataFrame:
    keys = [rows["rate_per_s"], _ids(sheet, cells["run"])]
    rows["run"] = rows.groupby(keys).ngroup()
    if "batch" in cells:  # runs may be counted anew in each
        rows["run"] = rows.groupby([keys[0], pd.factorize(cells["batch"])[0], keys[1]]).ngroup()
    role = next((role for role in ("particle", "rank") if role in cells), None)
    if role == "rank":
        rows["particle"] = rank_column(sheet, cells[role], first=0)
        rows["particle"] -= min(rows["particle"].min(), 1)
    else:
        rows["particle"] = _ids(sheet, cells[role]) if role else rows.groupby("run").cumcount()
    if role:
        repeated = rows.duplicated(["run", "particle"])
        sheet.refuse_first(cells[role], repeated, "is repeated in its run", "Keep one row for each.")
    sizes = rows.groupby("run")["run"].transform("size").to_numpy()
    if role == "rank":
        mend = "List every rank up to the last that arrived."
        sheet.refuse_first(cells[role], rows["particle"] >= sizes, "follows a rank that is missing", mend)
    if sizes.min() == sizes.max():
        return rows
    # A few runs with more rows than all the rest are a slip, such as a run's number typed twice.
    if stated or (not role and 2 * np.median(sizes) <= sizes.max()):
        at = sizes.argmin()
        raise InputError(
            sheet.path,
            f"run {cells['run'].iloc[at]} at {rows['rate_per_s'].iloc[at]:g} /s lists {sizes[at]} particles, "
            f"and others list {sizes.max()}",
            "List every particle in every run, with arrived false if it did not arrive.",
        )
    return _filled(sheet, rows, sizes.max())


def _ids(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    ids = sheet.labels(cells)
    sheet.refuse_first(cells, ids.isna(), "is not an id")
    return ids.to_numpy(np.int64) if ids.dtype.kind == "i" else ids.to_numpy(object)


def _filled(sheet: Sheet, rows: pd.DataFrame, count: int) -> pd.DataFrame:
    """Add a row without a time for each particle that a run does not list."""
    runs = rows.drop_duplicates("run").set_index("run", drop=False).sort_index()
    if len(runs) * count > _MAX_CELLS:
        cause = f"one of its {len(runs):,} runs lists {count:,} particles"
        raise InputError(sheet.path, cause, "Check the column that numbers the runs.")
    ids = np.unique(rows["particle"])
    if len(ids) != count:  # each run has ids of its own
        rows, ids = rows.assign(particle=rows.groupby("run").cumcount()), np.arange(count)
    listed = np.zeros((len(runs), count), bool)
    listed[rows["run"], np.searchsorted(ids, rows["particle"])] = True
    run, particle = np.nonzero(~listed)
    absent = runs.iloc[run].assign(particle=ids[particle], time_s=np.nan, arrived=False)
    return pd.concat([rows, absent], ignore_index=True)


def _censored(sheet: Sheet, rows: pd.DataFrame, stated: bool) -> pd.DataFrame:
    """Give each particle without a time the search time that its run is known to have lasted."""
    if not stated:
        rows = rows.assign(arrived=rows["arrived"] & (rows["time_s"] != rows["_limit"]))
        if zeros := int((rows["time_s"] == 0).sum()):
            sheet.warn(
                f"{counted(zeros, 'zero', 'is')} taken for a time of arrival. Leave a cell blank if "
                "there was no arrival."
            )
    blank = rows["time_s"].isna()
    if not blank.any():
        return rows
    ends = rows.groupby("run")[["_length", "_limit", "time_s"]].transform("max").replace(np.inf, np.nan)
    limit_s = ends["_length"].fillna(ends["_limit"])
    runs = rows["run"][blank].nunique()
    text = (
        f"{counted(blank.sum(), 'particle')} in {runs} of {rows['run'].nunique()} runs had no "
        "time, which counts as censoring"
    )
    if limit_s[blank].notna().all():
        sheet.warn(f"{text} at the stated limit.")
    else:
        sheet.warn(
            f"{text} at the last time of their run. If the search went on after that, the late ranks' means "
            "are too low: add a column limit_s, with the search time at which each run was stopped."
        )
    return rows.assign(time_s=rows["time_s"].fillna(np.fmax(limit_s, ends["time_s"])).fillna(0.0))


def _flag_number(key: str) -> str | None:
    """For a heading that may be such a flag, the digits that end it, as in "event2"; None for any other."""
    return (match := _FLAG_NAME.fullmatch(key)) and match["number"]


def _read_flag(sheet: Sheet, cells: pd.Series, looks_cut: np.ndarray) -> np.ndarray | None:
    """Which rows arrived, by a column of true and false or of words such as "timeout"; None if it holds neither.

    A search that is cut off has the latest time, or none: it `looks_cut`. That settles which value is the arrival
    where the heading does not. If it cannot, the higher value is, as in survival analysis.
    """
    key = sheet.headings[cells.name].key
    name, flags = _FLAG_NAME.fullmatch(key), sheet.true_or_false(cells)
    if flags is None:
        words = tidy(cells).str.lower().str.replace(r"[\W_]", "", regex=True)
        arrived, censored = (words.str.fullmatch(some).to_numpy(bool) for some in (_ARRIVED, _CENSORED))
        if (arrived | censored).all() and censored.any():
            return arrived
        if key == "status" and set(words) == {"1", "2"}:  # as R's survival package also takes it
            flags = (words == "2").to_numpy(float)
    if flags is None or name is None or np.isnan(flags).all():
        return None
    high = flags == 1
    mixed = high.any() and not high.all()
    lead = looks_cut[high].mean() - looks_cut[~high].mean() if mixed else 0
    if key == "event" and lead > _CLEARLY:  # it numbers the two arrivals of a run
        return None
    if name["arrived"] or name["censored"]:
        only_true = not (flags == 0).any()  # the rest are then left blank
        sheet.refuse_first(cells, np.isnan(flags) & (not only_true), "is neither true nor false")
        if (lead if name["arrived"] else -lead) > _CLEARLY:
            sheet.warn(
                f"{sheet.title(cells.name)} was used as it is named, but the times that it calls arrivals are the "
                "ones that look cut off. Check which way round it runs."
            )
        return high == bool(name["arrived"])
    if np.isnan(flags).any() or not mixed:
        return None
    arrived = high != (lead > _CLEARLY or (lead > -_CLEARLY and key.startswith(("censor", "fail"))))
    sheet.warn(
        f"{sheet.title(cells.name)} was taken to say which times are arrivals ('{cells[arrived].iloc[0]}') and which "
        f"are censored ('{cells[~arrived].iloc[0]}'). To settle that, name it arrived or censored."
    )
    return arrived
