"""The forms in which labs keep their logs and tracks, made from a faultless recording."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, StrictInt

from ...arguments import ArgumentError
from ...system.section import NonNegative, Number, Section
from .recording import LabRecording
from .truth import arrivals_in
from .tweezers import ALL

_BEGAN = pd.Timestamp("2026-03-02 21:30:00")  # late, so that a few hours pass midnight
_EPOCHS = {"unix": pd.Timestamp("1970-01-01"), "labview": pd.Timestamp("1904-01-01")}
_STAMPS = {"dates": "%Y-%m-%d %H:%M:%S.%f", "times of day": "%H:%M:%S.%f"}
_LOG_STREAM, _ID_STREAM = 3, 4  # `record` takes the first three of a seed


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


class Part(NamedTuple):
    """One file of tracks, and the log that goes with it alone, if any."""

    tracks: pd.DataFrame
    log: pd.DataFrame | None = None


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


def filed_tracks(recording: LabRecording, habits: Habits) -> list[Part]:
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
        return [Part(_from_zero(part)) for part in parts if len(part)]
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


def _equal_parts(tracks: pd.DataFrame, count: int) -> list[Part]:
    if count == 1:
        return [Part(tracks)]
    time_s = tracks["time_s"].unique()
    if not 1 <= count <= len(time_s):
        raise ArgumentError("split", f"{len(time_s):,} frames do not make {count} files")
    return [Part(part) for part in _cut(tracks, time_s[np.arange(count) * len(time_s) // count], np.inf)]


def _runs(recording: LabRecording, tracks: pd.DataFrame, habits: Habits) -> list[Part]:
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
        Part(_from_zero(part), filed_log(recording, habits, slice(a, b), part["time_s"].iloc[0]))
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
