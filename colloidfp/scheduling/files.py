"""A schedule, and its files: CSV, JSON, MATLAB, and a bare column of waits."""

import io
import json
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from .. import style
from ..errors import DataWarning, InputError
from ..io.claims import Used
from ..io.output import PathLike, atomic_file
from ..io.sheets import Sheet, Wanted, open_sheet, signature
from ..io.sheets.cells import plain, tidy
from ..io.sheets.variables import matlab_variables
from ..system.reset import ReturnRule
from ..text import decoded, read_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
MAX_EVENTS = 2_000_000  # three weeks at one reset a second

Points = tuple[tuple[float, float], ...]

SUFFIXES = (".csv", ".json", ".mat", ".txt")

_POINTS = {
    "home_um": ("home_x_um", "home_y_um"),
    "home_px": ("home_x_px", "home_y_px"),
    "home_offset_px": ("home_offset_x_px", "home_offset_y_px"),
}
_WORDS = ("scope", "local_clock", "wait_law", "return_to", "return_rule")
_FIELDS = ("event", "wait_s", "particle")
_COLUMNS = ("wait", "event", "particle")
_WANTED = Wanted("schedule", lambda heading: heading.key in _COLUMNS, least_columns=1)
_MAT_TITLE = b"MATLAB 5.0 MAT-file, a reset schedule from colloidfp".ljust(116)
_MAX_JSON_MB = 200  # over twice the file of the longest schedule


class Settings(BaseModel):
    """What a schedule file states beside its waits. A file made by hand may state none of it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: int = FORMAT_VERSION
    seed: int | None = None
    rate_per_s: float | None = None
    effective_rate_per_s: float | None = None
    own_clock_rate_per_s: float | None = None
    distortion: float | None = None
    scope: Literal["global", "local"] | None = None
    local_clock: Literal["system", "particle"] | None = None
    wait_law: Literal["poisson", "periodic", "gamma"] | None = None
    gamma_shape: float | None = None
    tick_s: float | None = None
    min_wait_s: float | None = None
    max_wait_s: float | None = None
    return_to: Literal["own", "nearest"] | None = None
    return_rule: ReturnRule | None = None
    return_speed_um_s: float | None = None
    return_time_s: float | None = None
    hold_s: float | None = None
    pixel_size_um: float | None = None
    home_um: Points | None = None
    home_px: Points | None = None
    home_offset_px: Points | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The resets of one recording.

    Attributes
    ----------
    table
        Columns ``event`` (from 0), ``wait_s`` and, for local resets, ``particle`` (a trap's index, from 0).
        ``wait_s`` is search time from one release to the next reset, whichever particle either concerns.
        Where each particle has a clock of its own, it is from that particle's release to its next reset.
    settings
        The rate, seed, limits, home positions, return and hold.
    warnings
        The warnings that were given when it was made or read.

    Examples
    --------
    >>> schedule = cfp.schedule("colloids-L3", 0.05, events=3, overrides={"reset.waits": "periodic"})
    >>> schedule
    <Schedule: 3 global resets in 60 s of search time>
    >>> cfp.read_schedule(schedule.save("schedule.csv")).table["wait_s"].tolist()
    [20.0, 20.0, 20.0]
    """

    table: pd.DataFrame
    settings: Settings
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_arrays(cls, wait_s: np.ndarray, particle: np.ndarray | None, settings: Settings) -> "Schedule":
        """Build a schedule from its waits and, if it is local, the particle that each one ends with."""
        table = pd.DataFrame({"event": np.arange(len(wait_s)), "wait_s": np.asarray(wait_s, dtype=float)})
        return cls(table if particle is None else table.assign(particle=particle.astype(np.int64)), settings)

    @property
    def scope(self) -> str:
        """Either "global" or "local"."""
        return "local" if "particle" in self.table else self.settings.scope or "global"

    @property
    def rate_per_s(self) -> float | None:
        """The rate per particle that was asked for, if the schedule states it."""
        return self.settings.rate_per_s

    @property
    def count(self) -> int | None:
        """The number of particles, if the schedule states it."""
        return len(self.settings.home_um) if self.settings.home_um else None

    @property
    def duration_s(self) -> float:
        """Search time up to the last reset; with a clock to each particle, the least of any."""
        if self.settings.local_clock == "particle":
            return float(self.table.groupby("particle")["wait_s"].sum().min())
        return float(self.table["wait_s"].sum())

    @property
    def summary(self) -> str:
        """The size of the schedule, its effective rate and its distortion, in words."""
        text, stated = f"{self._size}.", self.settings
        if stated.effective_rate_per_s is None or stated.distortion is None or not self.duration_s:
            return text
        clocks = (self.count or 1) if stated.local_clock == "system" else 1
        text += (
            f" Effective rate {stated.effective_rate_per_s:.6g} /s per particle; these waits have "
            f"{1 / (clocks * self.table['wait_s'].mean()):.4g} /s. Distortion {stated.distortion:.2%}: "
            "how far the hardware limits move a wait on average, over the mean wait."
        )
        if stated.own_clock_rate_per_s is not None:
            text += f" With transport, a particle feels about {stated.own_clock_rate_per_s:.3g} /s while it searches."
        return text

    @property
    def _size(self) -> str:
        events = len(self.table)
        return f"{events:,} {self.scope} reset{'s' * (events > 1)} in {self.duration_s:.6g} s of search time"

    def save(self, path: PathLike) -> Path:
        """Write the schedule as .csv, .json or .mat, or as a bare column of waits in a .txt file.

        Returns
        -------
        pathlib.Path
            The file.

        Raises
        ------
        InputError
            If the suffix names none of these.
        """
        write_schedule(self, path)
        return Path(path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the count of resets against search time, with the count that the stated rate would give.

        Returns
        -------
        matplotlib.axes.Axes
            `ax`, or new axes. Where each particle has a clock of its own, each has a line.
        """
        ax, own = style.axes_or_new(ax), self.settings.local_clock == "particle"
        clocks = [rows for _, rows in self.table.groupby("particle")] if own else [self.table]
        for rows, colour in zip(clocks, style.rank_colours(len(clocks)), strict=True):
            ax.step(
                np.append(0, rows["wait_s"].cumsum()), np.arange(len(rows) + 1), where="post", color=colour
            )
        sharing = self.count if self.scope == "local" and not own else 1
        if self.rate_per_s and sharing:
            label = f"{self.rate_per_s:g} /s per particle"
            ax.axline((0, 0), slope=self.rate_per_s * sharing, color="0.5", linestyle="--", label=label)
            ax.legend(frameon=False)
        ax.set(xlabel="search time (s)", ylabel="resets of each particle" if own else "resets")
        return ax

    def __repr__(self) -> str:
        return f"<Schedule: {self._size}>"

    def _repr_html_(self) -> str:
        return f"<p>{self.summary}</p>{self.table._repr_html_()}"


def schedule_suffix(path: PathLike) -> str:
    """Return the suffix of a schedule to be written, refusing an unknown one."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(path, "the suffix names no schedule format", f"Use one of {', '.join(SUFFIXES)}.")
    return suffix


def write_schedule(schedule: Schedule, path: PathLike, used: Used = ()) -> None:
    """Write a schedule in the format that the suffix names. Equal schedules give equal bytes.

    A bare column ``NAME.txt`` has room for nothing else, so the whole schedule goes beside it as
    ``NAME.txt.json``, and the particles of a local one as a second column, ``NAME.particles.txt``.
    """
    path = Path(path)
    encode = {".csv": _as_csv, ".json": _as_json, ".mat": _as_mat}.get(schedule_suffix(path))
    files = {path: encode(schedule) if encode else _as_column(schedule.table["wait_s"])}
    if encode is None:
        files[_companion(path)] = _as_json(schedule)
        if "particle" in schedule.table:
            files[path.with_suffix(".particles.txt")] = _as_column(schedule.table["particle"])
    with ExitStack() as together:  # none is replaced unless all may be
        for target, data in files.items():
            together.enter_context(atomic_file(target, used)).write_bytes(data)


def _companion(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def _as_column(values: pd.Series) -> bytes:
    return "".join(f"{value!r}\r\n" for value in values.tolist()).encode()


def _as_csv(schedule: Schedule) -> bytes:
    """The settings fill further columns of the first row, so that any CSV reader opens the file."""
    stated: dict[str, str] = {}
    for name, value in schedule.settings.model_dump(exclude_none=True).items():
        if name in _POINTS:
            axes = (f"[{' '.join(map(repr, axis))}]" for axis in zip(*value, strict=True))
            stated |= dict(zip(_POINTS[name], axes, strict=True))
        else:
            stated[name] = str(value)
    first, *rest = schedule.table.to_csv(index=False, header=False).splitlines()
    lines = [",".join([*schedule.table, *stated]), ",".join([first, *stated.values()])]
    return "".join(f"{line}\n" for line in lines + [line + "," * len(stated) for line in rest]).encode()


def _as_json(schedule: Schedule) -> bytes:
    fields = schedule.settings.model_dump(exclude_none=True) | schedule.table.to_dict("list")
    lines = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in fields.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _as_mat(schedule: Schedule) -> bytes:
    from scipy.io import savemat

    fields = schedule.settings.model_dump(exclude_none=True) | dict(schedule.table.items())
    variables = {k: v if isinstance(v, str) else np.asarray(v, dtype=float) for k, v in fields.items()}
    stream = io.BytesIO()
    savemat(stream, variables, oned_as="column")
    return _MAT_TITLE + stream.getvalue()[len(_MAT_TITLE) :]  # in place of a title that holds the date


def read_schedule(path: PathLike) -> Schedule:
    """Read a schedule in any of its formats, or any table with ``wait_s`` and perhaps ``particle``.

    Parameters
    ----------
    path
        A CSV, JSON or MATLAB file, a spreadsheet, or a bare column of waits in seconds.

    Returns
    -------
    Schedule
        The waits in the order of their events, with whatever settings the file states.

    Raises
    ------
    InputError
        If the file cannot be read, has no waits or an impossible one, or comes from a later release.

    Examples
    --------
    >>> pd.DataFrame({"wait_s": [12.5, 3.0]}).to_csv("waits.csv", index=False)
    >>> cfp.read_schedule("waits.csv")
    <Schedule: 2 global resets in 15.5 s of search time>
    """
    path = Path(path)
    start = signature(path, "schedule")
    if start.startswith(b"MATLAB 5"):
        return _from_fields(path, _mat_fields(path))
    if decoded(start).lstrip()[:1] == "{" or path.suffix.lower() == ".json":
        return _from_fields(path, _json_fields(path))
    sheet = open_sheet(path, _WANTED)
    if sheet.headed or len(sheet.headings) != 1:
        return _from_sheet(sheet, _settings(path, _stated_in(sheet)))
    return _with_companion(path, _from_fields(path, {"wait_s": sheet.load([0])[0]}, sheet.mark))


def _mat_fields(path: Path) -> dict[str, Any]:
    fields = matlab_variables(path)
    points = {name: np.atleast_2d(fields[name]).tolist() for name in _POINTS if name in fields}
    return fields | points


def _json_fields(path: Path) -> dict[str, Any]:
    try:
        fields = json.loads(read_text(path, "schedule", _MAX_JSON_MB))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(path, f"this is not valid JSON: {error}", "Write the schedule again.") from None
    if not isinstance(fields, dict):
        return {"wait_s": fields}
    return {name.strip().lower(): value for name, value in fields.items()}


def _from_fields(path: Path, fields: dict[str, Any], mark: str | None = None) -> Schedule:
    settings = _settings(path, fields)
    fields = {
        name: value if isinstance(value, list | np.ndarray | pd.Series) else [value]
        for name, value in fields.items()
    }
    if any(getattr(value, "ndim", 1) > 1 for name, value in fields.items() if name in _FIELDS):
        raise InputError(path, "its event, wait_s and particle must be vectors", "Write the schedule again.")
    columns = [(name, pd.Series(fields[name]).array) for name in _FIELDS if name in fields]
    if len({len(values) for _, values in columns}) > 1:
        raise InputError(path, "its event, wait_s and particle differ in length", "Write the schedule again.")
    return _from_sheet(Sheet.of_columns(path, "", columns, mark), settings)


def _stated_in(sheet: Sheet) -> dict[str, Any]:
    """The settings that the further columns of a table give, in whichever row."""
    names = {plain(name): name for name in (*Settings.model_fields, *np.ravel(list(_POINTS.values())))}
    places = {str(names[key]): at for at, h in enumerate(sheet.headings) if (key := plain(h.text)) in names}
    table = sheet.load(list(places.values())) if places else pd.DataFrame()
    stated: dict[str, Any] = {}
    for name, at in places.items():
        cells = table[at].dropna()
        cells = cells[tidy(cells) != ""].iloc[:1]
        if len(cells) and (name in _WORDS or name.startswith("home")):
            stated[name] = tidy(cells).iloc[0].lower()
        elif len(cells):
            stated[name] = float(sheet.numbers(cells)[0])
    for name, axes in _POINTS.items():
        if all(axis in stated for axis in axes):
            stated[name] = list(zip(*(stated[axis].strip("[]").split() for axis in axes), strict=False))
    return stated


def _settings(path: Path, fields: dict[str, Any]) -> Settings:
    try:
        version = Settings.model_validate({"format_version": fields.get("format_version", FORMAT_VERSION)})
        if version.format_version > FORMAT_VERSION:
            raise InputError(
                path, "a later release wrote this schedule (see format_version)", "Upgrade colloidfp."
            )
        words = {name: str(fields[name]).strip().lower() for name in _WORDS if fields.get(name) is not None}
        return Settings.model_validate(fields | words)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(path, f"{fault['loc'][0]}: {fault['msg']}", "Write the schedule again.") from None


def _from_sheet(sheet: Sheet, settings: Settings) -> Schedule:
    places = {key: at for key in _COLUMNS if (at := sheet.only(sheet.find([key]))) is not None}
    if "wait" not in places:
        sheet.refuse_missing("wait_s", "A schedule has the columns event, wait_s, and particle if local.")
    if settings.scope == "local" and "particle" not in places:
        sheet.refuse_missing("particle", "A local schedule needs it.")
    rows = sheet.load(list(places.values()))
    if not 1 <= len(rows) <= MAX_EVENTS:
        raise InputError(
            sheet.path,
            f"the schedule is {'too long' if len(rows) else 'empty'}",
            f"Give 1 to {MAX_EVENTS:,} waits.",
        )
    cells = {key: rows[at] for key, at in places.items()}
    wait_s = sheet.seconds(cells["wait"])
    sheet.refuse_first(cells["wait"], ~(np.isfinite(wait_s) & (wait_s >= 0)), "is not a wait of zero or more")
    table = pd.DataFrame({"event": np.arange(len(rows)), "wait_s": wait_s})
    if "event" in cells:
        table["event"] = sheet.whole_numbers(cells["event"])
        sheet.refuse_first(cells["event"], table["event"].duplicated(), "is repeated")
    if "particle" in cells and (settings.scope == "local" or sheet.labels(cells["particle"]).notna().any()):
        table["particle"] = particle = sheet.whole_numbers(cells["particle"])
        beyond = (particle < 0) | (particle >= (len(settings.home_um) if settings.home_um else np.inf))
        sheet.refuse_first(cells["particle"], beyond, "is not the index of a trap", "Traps count from 0.")
    return Schedule(table.sort_values("event", ignore_index=True), settings)


def _with_companion(path: Path, bare: Schedule) -> Schedule:
    if not _companion(path).is_file():
        return bare
    whole = _from_fields(_companion(path), _json_fields(_companion(path)))
    if len(whole.table) == len(bare.table) and np.allclose(
        whole.table["wait_s"], bare.table["wait_s"], atol=1e-3
    ):
        return Schedule(whole.table.assign(wait_s=bare.table["wait_s"]), whole.settings)
    note = f"{_companion(path)} holds other waits than {path.name}, and was not used."
    warnings.warn(note, DataWarning, stacklevel=3)
    return Schedule(bare.table, bare.settings, (note,))
