"""Measuring recordings: their arrivals and traps, and every check of them against the protocol."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from ..protocol import Protocol
from ..ranks.means import rank_means
from ..scheduling import audit, read_schedule
from ..tables import Arrivals
from . import checks
from .checks import Check
from .diffusion import Diffusion, measure_diffusion
from .recording import Recording
from .reset_detection import check_log
from .return_times import fit_returns
from .runs import find_runs
from .traps import TrapFit, measure_traps

if TYPE_CHECKING:
    from ..scheduling import Audit

_FEWEST_RELEASES = 8  # fewer could all fail by mishap, which is no reason to refuse a log


class Measurement(NamedTuple):
    """What the recordings show, before any fit or theory."""

    arrivals: Arrivals
    ranks: pd.DataFrame
    diffusion: Diffusion
    traps: pd.DataFrame
    audits: "dict[str, Audit]"
    checks: list[Check]


def measure(recordings: Sequence[Recording], protocol: Protocol, *, needs_runs: bool = True) -> Measurement:
    """Find the runs of every recording, and check the recordings against the protocol, with warnings."""
    diffusion = measure_diffusion(recordings)
    found = _motion_checks(recordings, diffusion, protocol)
    arrivals, traps, audits = [], [], {}
    for recording, entry in zip(recordings, protocol.recordings, strict=True):
        runs = find_runs(recording, protocol, protocol.colloids.diffusion_um2_s or diffusion.value_um2_s)
        fit = measure_traps(recording, protocol)
        arrivals.append(runs.arrivals(recording))
        traps.append(_trap_table(recording, fit, protocol))
        found += [
            checks.check_traps(recording, fit, protocol),
            checks.check_returns(recording, fit, protocol),
            checks.check_gaps(recording, runs, protocol),
        ]
        if recording.transport_source == "log":
            found.append(_checked_log(recording, fit, protocol))
        if protocol.reset.scope == "local":
            found.append(checks.check_local_runs(recording, runs))
        if entry.schedule:
            audits[recording.name], check = _audited(recording, entry.schedule, protocol)
            found.append(check)

    joined = Arrivals.join(arrivals)
    ranks = rank_means(joined)
    for rate in sorted({recording.rate_per_s for recording in recordings}):
        found.append(checks.check_waits([r for r in recordings if r.rate_per_s == rate], protocol))
        if needs_runs:
            found.append(checks.check_censoring(rate, ranks))
    for message in checks.failure_messages(found):
        warnings.warn(message, DataWarning, stacklevel=3)
    return Measurement(joined, ranks, diffusion, pd.concat(traps, ignore_index=True), audits, found)


def _motion_checks(recordings: Sequence[Recording], diffusion: Diffusion, protocol: Protocol) -> list[Check]:
    frame_s = min(recording.trajectories.frame_interval_s for recording in recordings)
    found = [checks.check_diffusion(diffusion, protocol), checks.check_noise(diffusion, frame_s, protocol)]
    strides = [checks.free_strides(recording) for recording in recordings]
    if len(recordings) > 1:  # a slow flow shows only in the sum
        found.append(checks.check_flow("all recordings", strides, diffusion.value_um2_s, protocol))
    for recording, own in zip(recordings, strides, strict=True):
        found += [
            checks.check_steps(recording, diffusion, protocol),
            checks.check_motion(recording, own, diffusion.value_um2_s),
            checks.check_flow(recording.name, [own], diffusion.value_um2_s, protocol),
        ]
    return found


def measured_settings(
    protocol: Protocol, recordings: Sequence[Recording], measured: Measurement
) -> dict[str, Any]:
    """The values that the reference rests on, and their errors, as the folder's record keeps them."""
    given, diffusion = protocol.colloids.diffusion_um2_s, measured.diffusion
    rates = [1 / recording.trajectories.frame_interval_s for recording in recordings]
    if max(rates) > 1.1 * min(rates):
        warnings.warn(
            f"The recordings' frame rates range from {min(rates):.4g} to {max(rates):.4g}/s, so they miss "
            'crossings unequally. Set analysis.crossing = "bridge" to make them comparable.',
            DataWarning,
            stacklevel=3,
        )
    traps = measured.traps.groupby("trap")
    values = {
        "fps": _sampled_fps(float(np.median(rates)), protocol.camera.fps),
        "diffusion_um2_s": given or (diffusion.value_um2_s if diffusion.value_um2_s > 0 else np.nan),
        "diffusion_sem_um2_s": diffusion.sem_um2_s,
        "measured_diffusion_um2_s": diffusion.value_um2_s,
        "noise_um": diffusion.noise_um,
        "distances_um": protocol.distances_um,
        "measured_distances_um": traps["distance_um"].mean(),
        "distance_sem_um": traps["sem_um"].mean() / np.sqrt(len(recordings)),
    }
    plain = {name: _plain(np.asarray(value, float)) for name, value in values.items()}
    returns = fit_returns(recordings) if protocol.reset.transport == "counted" else {}
    return {"crossing": protocol.analysis.crossing, "returns": returns, **plain}


def _sampled_fps(measured: float, stated: float | None) -> float:
    """The rate at which crossings were looked for: below the camera's if the tracks keep every n-th frame."""
    return stated / max(round(stated / measured), 1) if stated else measured


def _plain(values: np.ndarray) -> Any:
    """Numbers as JSON can hold them: None in place of NaN."""
    return [_plain(value) for value in values] if values.ndim else None if np.isnan(values) else float(values)


def _checked_log(recording: Recording, fit: TrapFit, protocol: Protocol) -> Check:
    """Test the log against the tracks. Refuse it if its releases also miss the traps, or the recording."""
    log = check_log(recording.trajectories, recording.transports, protocol)
    filmed = (fit.site >= 0).any(axis=1)
    off_traps = filmed.sum() >= _FEWEST_RELEASES and fit.failed[filmed].any(axis=1).mean() > 0.5
    off_film = not log.fits and log.found >= _FEWEST_RELEASES and filmed.mean() < 0.5  # as in a wrong unit
    if log.faults and (off_traps or off_film):
        raise InputError(
            recording.log_name, f"the reset log does not fit {recording.name}", " ".join(log.faults)
        )
    return Check("log", recording.name, not log.faults, log.summary)


def _trap_table(recording: Recording, fit: TrapFit, protocol: Protocol) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "recording": recording.name,
            "trap": np.arange(protocol.count),
            "x_um": fit.position_um[:, 0],
            "y_um": fit.position_um[:, 1],
            "distance_um": protocol.target.gap_um(fit.position_um),
            "sem_um": fit.sem_um,
            "stated_distance_um": protocol.distances_um,
        }
    )


def _audited(recording: Recording, path: str, protocol: Protocol) -> "tuple[Audit, Check]":
    time_s = recording.trajectories.time_s
    schedule = read_schedule(protocol.locate(path))
    interval_s = recording.trajectories.frame_interval_s
    result = audit(schedule, recording.transports, interval_s, span_s=(time_s[0], time_s[-1]))
    faults = []
    if schedule.rate_per_s is not None and not np.isclose(schedule.rate_per_s, recording.rate_per_s, 0.01, 0):
        faults.append(f"The schedule's rate is {schedule.rate_per_s:g}/s, not {recording.rate_per_s:g}/s.")
    if schedule.scope != protocol.reset.scope:
        faults.append(f"The schedule is {schedule.scope}, but reset.scope is {protocol.reset.scope}.")
    passed = result.followed and not faults
    return result, Check("schedule", recording.name, passed, " ".join([result.summary, *faults]))


def recorded_files(recordings: Sequence[Recording]) -> list[Path]:
    """Return the files that the recordings were read from."""
    return [path for recording in recordings for path in recording.inputs]


def transport_table(recordings: Sequence[Recording]) -> pd.DataFrame:
    """Return ``recording, start_s, end_s, particle, source`` of every transport; no particle means all."""
    tables = []
    for recording in recordings:
        ids = [*recording.trajectories.particles.tolist(), None]
        table = recording.transports[["start_s", "end_s"]].assign(
            particle=pd.array([ids[index] for index in recording.transports["particle"]], dtype=object),
            source=recording.transport_source,
        )
        table.insert(0, "recording", recording.name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
