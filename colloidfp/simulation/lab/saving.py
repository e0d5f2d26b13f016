"""Writing synthetic recordings into a folder, with a protocol that `analyze` reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from ...arguments import ArgumentError
from ...io.claims import claim_folder
from ...io.output import PathLike, output_folder, table_suffix, write_table
from .habits import Habits, filed_arrivals, filed_log, filed_tracks
from .recording import LabRecording

PROTOCOL_NAME = "protocol.toml"
_HEADER = "# SYNTHETIC DATA, made by the virtual lab of colloidfp. No real sample was filmed.\n"
_UNKNOWN_TO_A_LAB = ("own_diffusion_um2_s", "flow_um_s", "pairs")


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
        The protocol. It leaves out each particle's D, the flow and any pair table, which a lab would not know.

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
        claim_folder(folder, "virtual-lab"),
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
        key: value for key, value in keys["particles"].items() if key not in _UNKNOWN_TO_A_LAB
    }
    keys.pop("recordings", None)
    tables = (f"\n[[recordings]]\n{tomli_w.dumps(entry)}" for entry in entries)
    return _HEADER + tomli_w.dumps(keys) + "".join(tables)
