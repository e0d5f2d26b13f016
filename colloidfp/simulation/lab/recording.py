"""What the virtual lab hands over: the positions, the log and the truth, and the files that `analyze` reads."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import tomli_w
from pydantic import Field, StrictInt

from ...arguments import ArgumentError, positive_number
from ...errors import DataWarning
from ...io.output import PathLike, output_folder, table_suffix, write_table
from ...protocol import Protocol
from ...protocol.particles import Abp
from ...system.section import NonNegative, Number, Section
from ...tables import Arrivals, Trajectories
from .truth import arrivals_in
from .tweezers import ALL


@dataclass(frozen=True, eq=False)
class LabRecording:
    """A synthetic recording, with the truth about it.

    Attributes
    ----------
    trajectories, true
        Positions in um from the protocol's origin: as the camera locates them, and without its noise, blur
        and drift.
    reset_log
        Columns ``start_s, end_s, particle``; the particle is an index, or -1 for all. The first row is the
        opening hold, and the last may end after the recording does.
    image_px
        Width and height of the camera's image.
    drift_um_h, linger_s, mishaps
        As given to `record`.
    """

    protocol: Protocol
    rate_per_s: float
    seed: int
    trajectories: Trajectories
    true: Trajectories
    reset_log: pd.DataFrame
    image_px: tuple[int, int]
    drift_um_h: tuple[float, float] = (0.0, 0.0)
    linger_s: float = 0.0
    mishaps: dict[int, tuple[str, float]] = field(default_factory=dict)

    @cached_property
    def arrivals(self) -> Arrivals:
        """The true arrivals: each particle's first free frame past the line, up to any mishap."""
        return self._arrivals_in(self.true)

    @cached_property
    def seen_arrivals(self) -> Arrivals:
        """The same by the noisy positions: what a faultless analysis of `tracks` finds."""
        return self._arrivals_in(self.trajectories)

    def _arrivals_in(self, film: Trajectories) -> Arrivals:
        sound_s = min((when_s for _, when_s in self.mishaps.values()), default=np.inf)
        return arrivals_in(_before(film, sound_s), self.reset_log, self.protocol, self.rate_per_s)[0]

    def until(self, end_s: float) -> "LabRecording":
        """Return the recording as if the camera had stopped at this time, which may be during a transport."""
        if positive_number(end_s, "end_s") <= self.true.time_s[1]:
            raise ArgumentError("end_s", f"{end_s:g} s is shorter than two frames", "Stop later.")
        return replace(
            self,
            trajectories=_before(self.trajectories, end_s),
            true=_before(self.true, end_s),
            reset_log=self.reset_log[self.reset_log["start_s"] < end_s],
        )

    @property
    def origin_px(self) -> tuple[float, float]:
        """The protocol's origin in the image: as its camera gives it, or the centre."""
        return self.protocol.camera.origin_px or (self.image_px[0] / 2, self.image_px[1] / 2)

    @property
    def tracks(self) -> pd.DataFrame:
        """The track table in pixels: ``frame, particle, x, y, time_s``."""
        seen = self.trajectories
        return Trajectories(seen.frame, seen.time_s, self.to_pixels(seen.xy_um), seen.particles).to_table()

    def to_pixels(self, xy_um: np.ndarray) -> np.ndarray:
        """Return where the camera sees points of shape (..., 2)."""
        return xy_um * (self.protocol.camera.axis_signs / self._pixel_size_um) + self.origin_px

    def save(
        self,
        folder: PathLike,
        movie: bool | str = False,
        *,
        tracks: str = ".csv",
        log: bool | str = True,
        **habits: Any,
    ) -> Path:
        """Write the recording and a protocol that lists it; return the protocol. See `save_recordings`."""
        return save_recordings([self], folder, movie, tracks=tracks, log=log, **habits)

    def write_movie(self, path: PathLike) -> None:
        """Write the bright-field movie, in the format that the suffix names."""
        from ..render import render_frames, write_movie

        xy_px = self.to_pixels(self.true.xy_um + self.true.time_s[:, None, None] / 3600 * self.drift_um_h)
        radius_px = self.protocol.require("particles.radius_um", "a movie") / self._pixel_size_um
        outside = ((xy_px < radius_px) | (xy_px > np.subtract(self.image_px, radius_px))).any(axis=(1, 2))
        if outside.any():
            warnings.warn(
                f"A particle is out of view in {outside.sum():,} frames of the synthetic movie: raise image_px.",
                DataWarning,
                stacklevel=2,
            )
        xy_px[np.isnan(self.trajectories.xy_um)] = (
            -max(self.image_px) - 10 * radius_px
        )  # lost: far out of view
        frames = render_frames(xy_px, self.image_px[::-1], radius_px, seed=self.seed)
        write_movie(frames, Path(path), self.protocol.require("camera.fps", "a movie"))

    @property
    def _pixel_size_um(self) -> float:
        return self.protocol.require("camera.pixel_size_um", "a recording in pixels")


def _before(film: Trajectories, end_s: float) -> Trajectories:
    kept = slice(np.searchsorted(film.time_s, end_s))
    return Trajectories(film.frame[kept], film.time_s[kept], film.xy_um[kept], film.particles)


PROTOCOL_NAME = "protocol.toml"
_HEADER = "# SYNTHETIC DATA, made by the virtual lab of colloidfp. No real sample was filmed.\n"
_UNKNOWN_TO_A_LAB = (
    "own_",
    "flow_um_s",
    "landscape",
    "pairs",
    "angular_speed",
    "release_heading",
    "heading_",
)
"""How the keys of ``[particles]`` begin that a saved protocol leaves out."""


class Habits(Section):
    """How a recording is filed. `save_recordings` describes the options."""

    log: bool | Literal["starts", "waits"] = True
    log_clock: Literal["seconds", "unix", "labview", "dates", "times of day"] = "seconds"
    log_late_s: Number = 0.0
    log_drift_ppm: Number = Field(0.0, gt=-1e6)
    log_jitter_s: NonNegative = 0.0
    new_ids: bool = False
    free_only: bool = False
    split: StrictInt | Literal["epoch", "run"] = 1
    arrivals_only: Literal["long", "wide"] | None = None


class TrackFile(NamedTuple):
    """One file of tracks, and the log that goes with it alone, if any."""

    tracks: pd.DataFrame
    log: pd.DataFrame | None = None


def save_recordings(
    recordings: Sequence[LabRecording],
    folder: PathLike,
    movie: bool | str = False,
    *,
    tracks: str = ".csv",
    log: bool | str = True,
    **habits: Any,
) -> Path:
    """Write recordings of one protocol into a folder, with a ``protocol.toml`` that lists them.

    Each gives ``synthetic-tracks``, ``synthetic-resets.csv`` and ``synthetic-true-arrivals.csv``, numbered
    from 0 if there are several.

    Parameters
    ----------
    movie
        True, or a suffix such as ".tif": also write ``synthetic-movie``, and list it in place of the tracks.
    tracks
        Suffix of the track tables; ".parquet" suits long ones.
    log
        If False, the protocol does not name the reset logs, so that `analyze` finds transport itself.
        "starts" logs only when each transport began, and "waits" only the search time before it.
    log_clock : str
        The log's times: "seconds" of the recording, "unix" or "labview" seconds, "dates" or "times of day".
    log_late_s, log_drift_ppm, log_jitter_s : float
        How far the log's clock is ahead, how fast it gains, and the standard deviation of each entry.
    new_ids : bool
        Give each particle a new id, in no order, halfway through each of its transports.
    free_only : bool
        Leave out a particle's positions during its transports.
    split : int or str
        A number of consecutive tables, whose frames are numbered on. Or "epoch" or "run": a table for each,
        from frame 0. An epoch has no log, and a run has its own.
    arrivals_only : str
        List ``synthetic-arrivals.csv`` in place of the tracks: "long", or "wide" for a row a completed run.

    Returns
    -------
    pathlib.Path
        The protocol. It leaves out what a lab would not know: each particle's own values, the flow, any pair
        table, and how swimmers turn and are released.

    Raises
    ------
    InputError
        If the recordings have different protocols, or an option is unknown or does not suit the others.

    Examples
    --------
    >>> from colloidfp.simulation.lab import record, save_recordings
    >>> filmed = record("colloids-L3", rate_per_s=0.05, duration_s=10)
    >>> path = save_recordings([filmed], "synthetic", log="starts", log_clock="times of day")
    >>> pd.read_csv(path.with_name("synthetic-resets.csv"))["start"][0]
    '21:30:00.000000'
    """
    if len({(one.protocol.model_dump_json(), one.origin_px) for one in recordings}) != 1:
        raise ArgumentError("recordings", "they must share one protocol", "Save each in a folder of its own.")
    table_suffix(f"tracks{tracks}")
    filing = Habits.checked(log=log, **habits)
    if movie and (filing.new_ids or filing.free_only or filing.split != 1 or filing.arrivals_only):
        raise ArgumentError("movie", "the other options describe tables", "Save the movie by itself.")
    first = recordings[0]
    settings = {"synthetic": True, "seeds": [one.seed for one in recordings]}
    with (
        output_folder(
            folder, "virtual-lab", protocol=first.protocol, seed=first.seed, settings=settings
        ) as stage,
    ):
        entries = [
            _write_files(one, stage, f"-{number}" if len(recordings) > 1 else "", movie, tracks, filing)
            for number, one in enumerate(recordings)
        ]
        (stage / PROTOCOL_NAME).write_text(_protocol_text(first, entries), encoding="utf-8")
    return Path(folder) / PROTOCOL_NAME


def _write_files(
    recording: LabRecording, folder: Path, number: str, movie: bool | str, suffix: str, habits: Habits
) -> dict[str, Any]:
    """Write one recording's files, and return its entry in the protocol."""

    def write(tables: list[pd.DataFrame], kind: str, suffix: str = ".csv") -> str | list[str]:
        labels = [f"-part{k:05d}" for k in range(len(tables))] if len(tables) != 1 else [""]
        names = [f"synthetic-{kind}{number}{label}{suffix}" for label in labels]
        for table, name in zip(tables, names, strict=True):
            write_table(table, folder / name)
        return names[0] if len(names) == 1 else names

    write([recording.arrivals.table], "true-arrivals")
    rate = {"rate_per_s": recording.rate_per_s}
    if habits.arrivals_only:
        return {"path": write([filed_arrivals(recording, habits.arrivals_only)], "arrivals")} | rate
    parts = filed_tracks(recording, habits)
    path = write([part.tracks for part in parts], "tracks", suffix)
    logs = [part.log for part in parts if part.log is not None] or [filed_log(recording, habits)]
    log_path = write(logs, "resets")
    if movie:
        path = f"synthetic-movie{number}{'.mp4' if movie is True else movie}"
        recording.write_movie(folder / path)
    return {"path": path} | rate | ({"reset_log": log_path} if habits.log and habits.split != "epoch" else {})


def _protocol_text(recording: LabRecording, entries: list[dict[str, Any]]) -> str:
    protocol = recording.protocol
    keys = protocol.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    keys["title"] = f"Synthetic recording from the virtual lab. {protocol.title}".strip()
    keys["camera"]["origin_px"] = list(recording.origin_px)
    keys["particles"] = {
        key: value for key, value in keys["particles"].items() if not key.startswith(_UNKNOWN_TO_A_LAB)
    }
    if isinstance(protocol.particles, Abp):  # beside recordings, the paper's values are no defaults
        keys["particles"] |= {"radius_um": protocol.particles.radius_um}
        keys["particles"].pop("hydrodynamics", None)
        stated = protocol.reset.model_dump(include=set(Abp.reset_defaults), exclude_none=True)
        keys["reset"] = stated | keys.get("reset", {})
    keys.pop("recordings", None)
    tables = (f"\n[[recordings]]\n{tomli_w.dumps(entry)}" for entry in entries)
    return _HEADER + tomli_w.dumps(keys) + "".join(tables)


# The forms in which labs keep their logs and tracks, made from a faultless recording.


_BEGAN = pd.Timestamp("2026-03-02 21:30:00")  # late, so that a few hours pass midnight
_EPOCHS = {"unix": pd.Timestamp("1970-01-01"), "labview": pd.Timestamp("1904-01-01")}
_STAMPS = {"dates": "%Y-%m-%d %H:%M:%S.%f", "times of day": "%H:%M:%S.%f"}
_LOG_STREAM, _ID_STREAM = 3, 4  # `record` takes the first three of a seed


def filed_log(
    recording: LabRecording, habits: Habits, rows: slice = slice(None), zero_s: float = 0.0
) -> pd.DataFrame:
    """Return some rows of the log as the controller wrote them, for tracks that begin at `zero_s`."""
    log = recording.reset_log[rows]
    time_s = (log[["start_s", "end_s"]].to_numpy() - [zero_s, zero_s + recording.linger_s]).clip(0)
    time_s = time_s * (1 + 1e-6 * habits.log_drift_ppm) + habits.log_late_s
    if habits.log_jitter_s:
        jitter = _rng(recording, _LOG_STREAM).normal(0, habits.log_jitter_s, (len(recording.reset_log), 2))
        time_s = np.sort(time_s + jitter[rows], axis=1)
    if habits.log == "waits":
        _require_global(recording, "log", "waits alone")
        return pd.DataFrame({"wait_s": (time_s[1:, 0] - time_s[:-1, 1]).clip(0)})
    table = _on_clock(time_s[:, :1] if habits.log == "starts" else time_s, habits.log_clock)
    if recording.protocol.reset.scope == "local":
        table["particle"] = log["particle"].astype("Int64").mask(log["particle"] == ALL).array
    return table


def _on_clock(time_s: np.ndarray, clock: str) -> pd.DataFrame:
    columns = dict(zip(("start", "end"), time_s.T, strict=False))
    if clock in _STAMPS:
        stamps = {name: _BEGAN + pd.to_timedelta(times, "s") for name, times in columns.items()}
        return pd.DataFrame({name: times.strftime(_STAMPS[clock]) for name, times in stamps.items()})
    began_s = (_BEGAN - _EPOCHS.get(clock, _BEGAN)).total_seconds()
    return pd.DataFrame(columns).add_suffix("_s") + began_s


def filed_tracks(recording: LabRecording, habits: Habits) -> list[TrackFile]:
    """Return the track tables, in order."""
    tracks = recording.tracks
    free_only = habits.free_only or habits.split == "epoch"
    if habits.new_ids or free_only:
        tracks = _after_transports(recording, tracks, habits.new_ids, free_only)
    if isinstance(habits.split, int):
        return _equal_parts(tracks, habits.split)
    if habits.split == "epoch":
        _require_global(recording, "split", "a file for each epoch")
        parts = _cut(tracks, recording.reset_log["end_s"].to_numpy(), np.inf)
        return [TrackFile(_from_zero(part)) for part in parts if len(part)]
    return _runs(recording, tracks, habits)


def _after_transports(
    recording: LabRecording, tracks: pd.DataFrame, new_ids: bool, free_only: bool
) -> pd.DataFrame:
    """Give a particle a new id halfway through each of its transports, or leave those out."""
    log, count = recording.reset_log, recording.protocol.count
    time_s, particle = tracks["time_s"].to_numpy(), tracks["particle"].to_numpy()
    shuffled = _rng(recording, _ID_STREAM).permuted(np.tile(np.arange(count), (len(log), 1)), axis=1)
    ids, free = particle.copy(), np.ones(len(tracks), bool)
    for i in range(count):
        rows, own = np.flatnonzero(particle == i), np.flatnonzero(log["particle"].isin([ALL, i]))
        start_s, end_s = log[["start_s", "end_s"]].to_numpy()[own].T
        free[rows] = time_s[rows] >= end_s[np.searchsorted(start_s, time_s[rows], "right") - 1]
        latest = own[np.searchsorted((start_s + end_s)[1:] / 2, time_s[rows], "right")]
        ids[rows] = latest * count + shuffled[latest, i]
    if new_ids:
        tracks = tracks.assign(particle=ids).sort_values(["frame", "particle"])
    return tracks.loc[free[tracks.index]] if free_only else tracks


def _equal_parts(tracks: pd.DataFrame, count: int) -> list[TrackFile]:
    if count == 1:
        return [TrackFile(tracks)]
    time_s = tracks["time_s"].unique()
    if not 1 <= count <= len(time_s):
        raise ArgumentError("split", f"{len(time_s):,} frames do not make {count} files")
    return [TrackFile(part) for part in _cut(tracks, time_s[np.arange(count) * len(time_s) // count], np.inf)]


def _runs(recording: LabRecording, tracks: pd.DataFrame, habits: Habits) -> list[TrackFile]:
    """Each run from the hold before its release to the global reset after its last arrival."""
    log, protocol = recording.reset_log, recording.protocol
    over_s = arrivals_in(recording.trajectories, log, protocol, recording.rate_per_s)[1]
    start_s, end_s = log[["start_s", "end_s"]].to_numpy().T
    whole = np.append(np.flatnonzero(log["particle"] == ALL), len(log))
    after = whole[np.searchsorted(start_s[whole[:-1]], over_s, "right")]
    first = np.append(0, after[:-1])
    held_s = np.maximum(start_s[first], end_s[first] - protocol.reset.hold_s - recording.linger_s)
    parts = _cut(tracks, held_s, np.append(start_s, np.inf)[after])
    return [
        TrackFile(_from_zero(part), filed_log(recording, habits, slice(a, b), part["time_s"].iloc[0]))
        for part, a, b in zip(parts, first, after, strict=True)
        if len(part)
    ]


def _cut(tracks: pd.DataFrame, from_s: np.ndarray, to_s: np.ndarray | float) -> list[pd.DataFrame]:
    """The rows from each time to its `to_s`, or to the next."""
    to_s = np.minimum(to_s, np.append(from_s[1:], np.inf))
    return [tracks.iloc[a:b] for a, b in np.searchsorted(tracks["time_s"], np.column_stack([from_s, to_s]))]


def _from_zero(tracks: pd.DataFrame) -> pd.DataFrame:
    return tracks.assign(**{name: tracks[name] - tracks[name].iloc[0] for name in ("frame", "time_s")})


def filed_arrivals(recording: LabRecording, form: str) -> pd.DataFrame:
    """Return the arrivals that the camera saw: a row a particle, or a row for each run that was completed."""
    table = recording.seen_arrivals.table
    if form == "long":
        return table
    count = recording.protocol.count
    time_s, arrived = (table[name].to_numpy().reshape(-1, count) for name in ("time_s", "arrived"))
    return pd.DataFrame(np.sort(time_s[arrived.all(axis=1)]), columns=[f"T{k + 1}" for k in range(count)])


def _require_global(recording: LabRecording, name: str, form: str) -> None:
    if recording.protocol.reset.scope != "global":
        raise ArgumentError(name, f"local resets cannot be filed as {form}", "Choose another form.")


def _rng(recording: LabRecording, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(recording.seed, spawn_key=(stream,)))
