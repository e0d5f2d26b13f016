"""The timeline of each recording in a report, with the command that previews any moment of a movie."""

import json
import os
import shlex
import subprocess
from functools import cached_property
from typing import Any

import numpy as np

from ..analysis.closeups import DOUBTS
from ..analysis.excerpts import Excerpts
from ..analysis.timeline import Timeline
from ..errors import InputError, unwarned
from ..protocol import Protocol, RecordingEntry, load_protocol
from ..recordings.sources import short_name, written
from .page import Section, Viewer, packed, series
from .words import UM, duration

TIME_STEP_S, LENGTH_STEP_UM = 1e-3, 0.01
"""To which the page holds times and positions: finer than a frame, and than a position is known."""
_MOST_BYTES = (
    5_500_000  # of 15 MB: plotly.js takes 4.8, the frames of arrivals 2.5, and figures and the rest 2
)
_EVENT_BYTES = 4  # the least that a transport takes, or half an arrival
_TRIES = 6  # of halving what is kept: only thousands of recordings are then still too large

_CLIP = "arrival.mp4"


def timeline_section(excerpts: Excerpts, protocol: Protocol) -> Section:
    """Show the recordings one at a time, from their whole length down to single epochs."""
    timelines = excerpts.timelines
    data: dict[str, Any] = {
        "line": protocol.target.distance_um,
        "axis": f"{'x' if protocol.target.angle_deg == 0 else 'toward the line'} ({UM})",
        "reasons": DOUBTS,
        "first": max(range(len(timelines)), key=lambda index: _interest(timelines[index])),
        "ownRuns": protocol.reset.scope == "local" and protocol.analysis.local_runs != "global-release",
    }
    previews = Previews(protocol)
    fixed = [_conditions(each) | _entries(each, protocol, previews) for each in timelines]
    events = sum(len(each.transports) + 2 * each.runs.arrived.size for each in timelines)
    share = _MOST_BYTES / (_EVENT_BYTES * max(events, 1))
    for attempt in range(_TRIES):  # the paths are thinned first, and then the events cut short
        own_share = min(share, 1.0) / 2 ** max(attempt - 1, 0)
        data["recordings"] = [
            own | _tracks(each, 2**attempt) | _events(each, own_share)
            for own, each in zip(fixed, timelines, strict=True)
        ]
        if len(text := packed(data)) <= _MOST_BYTES:
            break
    labels = [f"{each.name} ({each.rate_per_s:g}/s, {duration(np.ptp(each.span_s))})" for each in timelines]
    viewer = Viewer("timeline", text, {"labels": labels}, ("lanes", "marks"))
    return Section("Timeline of each recording", [viewer], "Timeline")


def _interest(timeline: Timeline) -> tuple[bool, float]:
    """The page opens on the longest recording that has something amiss, or else on the longest."""
    amiss = len(timeline.gaps_s) + len(timeline.doubts_s) + len(timeline.excluded_s)
    return amiss > 0, timeline.span_s[1] - timeline.span_s[0]


def _stretches(rows: np.ndarray) -> dict[str, Any]:
    return {"from": series(rows[:, 0], TIME_STEP_S), "to": series(rows[:, 1], TIME_STEP_S)}


def _tracks(timeline: Timeline, thinning: int) -> dict[str, Any]:
    every = timeline.every * thinning
    coarse = 1 if every == 1 else 3  # the steps between sampled frames are longer
    return {
        "name": timeline.name,
        "span": timeline.span_s,
        "frame": timeline.frame_interval_s,
        "every": every,
        "particles": list(map(str, timeline.particles)),
        "time": series(timeline.time_s[::thinning], TIME_STEP_S),
        "paths": [series(path, coarse * LENGTH_STEP_UM) for path in timeline.toward_um[::thinning].T],
    }


def _events(timeline: Timeline, share: float) -> dict[str, Any]:
    """Transports and runs, up to the time that holds this `share` of them."""
    transports, runs = timeline.transports, timeline.runs
    starts_s = np.concatenate([transports[:, 0], np.repeat(runs.start_s.ravel(), 2)])
    until_s = float(np.quantile(starts_s, share)) if share < 1 and len(starts_s) else None
    transports = transports[transports[:, 0] <= (np.inf if until_s is None else until_s)]
    kept = runs.start_s.min(axis=1, initial=np.inf) <= (np.inf if until_s is None else until_s)
    return {
        "until": until_s,
        "transports": {
            "from": series(transports[:, 0], TIME_STEP_S),
            "length": np.round((transports[:, 1] - transports[:, 0]) / 0.01).astype(int).tolist(),
            "particle": transports[:, 2].astype(int).tolist(),
        },
        "firstRun": timeline.first_run,
        "runs": {
            "start": series(runs.start_s[kept], TIME_STEP_S),
            "moment": series(runs.moment_s[kept], TIME_STEP_S),
            "search": series(runs.time_s[kept], TIME_STEP_S),
            "rank": arrival_ranks(timeline)[kept].ravel().tolist(),
            "doubts": timeline.arrival_doubts[kept].ravel().tolist(),
        },
        "gaps": _stretches(timeline.gaps_s),
        "doubts": _stretches(timeline.doubts_s),
        "excluded": _stretches(timeline.excluded_s),
    }


def arrival_ranks(timeline: Timeline) -> np.ndarray:
    """Return each particle's place among the arrivals of its run, from 1; 0 if it did not arrive."""
    runs = timeline.runs
    order = np.argsort(np.where(runs.arrived, runs.time_s, np.inf), axis=1, kind="stable")
    return (np.argsort(order, axis=1) + 1) * runs.arrived


def _conditions(timeline: Timeline) -> dict[str, Any]:
    time_s, value, sem = timeline.diffusion.T
    drift = timeline.drift if timeline.drift and timeline.drift.shift_um.any() else None
    return {
        "diffusion": {"time": series(time_s, 0.1), "value": series(value, 1e-6), "error": series(sem, 1e-6)},
        "drift": drift
        and {
            "time": series(drift.time_s, 0.1),
            "shifts": [series(axis, 1e-4) for axis in drift.shift_um.T],
            "removed": timeline.drift_removed,
        },
    }


def _entries(timeline: Timeline, protocol: Protocol, previews: "Previews") -> dict[str, Any]:
    """What the page needs to write a line of the protocol, or a command, on each entry's own clock."""
    entries = [
        {
            "name": short_name(written(segment.entry.path)),
            "start": segment.start_s,
            "shift": float(segment.shift_s),
            "excluded": segment.entry.exclude_s,
            "preview": previews.template(segment.entry) if segment.movie else None,
        }
        for segment in timeline.segments
    ]
    camera, filmed = protocol.camera, any(segment.movie for segment in timeline.segments)
    origin = (
        {"px": camera.to_px(timeline.origin_um).tolist(), "scale": camera.to_px((1, 1)).tolist()}
        if filmed
        else None
    )
    return {"entries": entries, "origin": origin}


class Previews:
    """Writes calls of `preview` for the movies of a protocol, with any keys that the analysis overrode."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol

    def template(self, entry: RecordingEntry) -> list[str]:
        """Return the texts between which go the start and the duration in s, and the origin's x and y in pixels.

        Where no file and ``--set`` give the protocol as it was run, they are those of a call in Python.
        """
        index = next(place for place, each in enumerate(self._protocol.recordings) if each.path == entry.path)
        if (settings := self._settings(index)) is None:
            lead = f"cfp.preview(result.protocol, recording={index}, output={_CLIP!r}, start_s="
            return [lead, ", duration_s=", ', overrides={"camera.origin_px": [', ", ", "]})"]
        words = [str(self._protocol.file), *settings, "--recording", str(index), "-o", _CLIP]
        lead = f"colloidfp preview {_joined(words)} --start-s "
        return [lead, " --duration-s ", ' --set "camera.origin_px=[', ",", ']"']

    def _settings(self, index: int) -> list[str] | None:
        if self._stored is None or index >= len(self._stored.recordings):
            return None
        before, after = _seen_keys(self._stored, index), _seen_keys(self._protocol, index)
        changes = {key: value for key, value in after.items() if value != before.get(key)}
        if None in changes.values():  # --set cannot remove a key
            return None
        as_toml = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in changes.items())
        return [word for setting in as_toml for word in ("--set", setting)]

    @cached_property
    def _stored(self) -> Protocol | None:
        try:
            with unwarned():
                return load_protocol(self._protocol.file) if self._protocol.file else None
        except InputError:  # the file is whole only with its overrides, or has changed
            return None


def _seen_keys(protocol: Protocol, index: int) -> dict[str, Any]:
    """The keys that decide a preview of one recording, but for the camera's origin."""
    tables = protocol.model_dump(mode="json", include={"traps", "target", "camera", "tracking"})
    tables["particles"] = protocol.particles.model_dump(include={"radius_um", "diffusion_um2_s"})
    tables[f"recordings.{index}"] = protocol.recordings[index].model_dump(include={"path", "origin_px"})
    del tables["camera"]["origin_px"]
    return {f"{table}.{key}": value for table, keys in tables.items() for key, value in (keys or {}).items()}


def _joined(words: list[str]) -> str:
    if os.name != "nt":
        return shlex.join(words)
    # A space makes list2cmdline quote a word, which keeps & and its like from the shell.
    return " ".join(subprocess.list2cmdline([f" {word}"]).replace(" ", "", 1) for word in words)
