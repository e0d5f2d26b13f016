"""Measuring each recording once, and then all of them together. What is kept holds no tracks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..checks import Check
from ..protocol import Protocol, load_protocol
from ..ranks.means import rank_means
from ..results import Conditions
from ..tables import Arrivals
from . import checks
from .conditions import measure_conditions, pooled, settled, would_show
from .diffusion import Diffusion, FreeSteps, free_strides, measure_flow, measure_steps
from .recording import Recording
from .runs import Runs, Waits, find_runs, measure_waits
from .selection import check_selection
from .spacing import check_spacing
from .swim_checks import check_swimming
from .swimming import COLUMNS, each_value, mean_values, measure_swimming
from .traps import OWN, ReturnSample, RuleFit, TrapFit, fit_durations, fit_rule, measure_traps, sample_returns

if TYPE_CHECKING:
    from ..scheduling import Audit

_FEWEST_SWAPS = 5  # returns that another rule must explain, before it replaces the protocol's


@dataclass(frozen=True, eq=False)
class Measured:
    """One recording, reduced to all that a result needs. A table of arrival times has only the first fields.

    Attributes
    ----------
    search_s
        Free time of one particle, which weights this recording among others.
    conditions
        As measured, noise and all: `conditions.settled` drops what is not significant.
    """

    name: str
    rate_per_s: float
    search_s: float
    conditions: Conditions
    arrivals: Arrivals
    inputs: tuple[Path, ...] = ()
    checks: tuple[Check, ...] = ()
    duration_s: float = 0.0
    releases: int = 0
    frame_interval_s: float = np.nan
    release_sem_s: float = np.nan
    steps: FreeSteps | None = None
    waits: Waits | None = None
    returns: ReturnSample | None = None
    traps: pd.DataFrame | None = None
    transports: pd.DataFrame | None = None
    audit: "Audit | None" = None
    runs: Runs | None = None
    tables: int = 0

    @property
    def diffusion_um2_s(self) -> float:
        """D as measured, else as stated, else NaN."""
        return self.conditions.diffusion_um2_s or np.nan


def measure_recording(recording: Recording, protocol: Protocol) -> Measured:
    """Measure a recording's conditions, find its runs, and check what only it can show."""
    steps, strides, fit = (
        measure_steps(recording),
        free_strides(recording),
        measure_traps(recording, protocol),
    )
    swim = measure_swimming(recording, protocol, steps, strides)
    swimming, translation, flow, crowding = swim or (None, steps, measure_flow(strides), ())
    conditions = measure_conditions(recording, protocol, translation, flow, fit, swimming)
    diffusion = conditions.diffusion_um2_s or np.nan
    found = [
        *recording.checks,
        *crowding,
        checks.check_traps(recording, fit, protocol),
        checks.check_returns(recording, fit),
        checks.check_steps(recording, steps.diffusion, protocol),
        checks.check_motion(recording, strides, steps, swims=bool(swim)),
    ]
    del strides
    runs = find_runs(recording, protocol, diffusion)
    found.append(checks.check_gaps(recording, runs, protocol))
    if protocol.reset.scope == "local":
        found.append(checks.check_local_runs(recording, runs))
    audit, schedule = None, recording.entry and recording.entry.schedule
    if schedule:
        audit, check = checks.check_schedule(recording, schedule, protocol)
        found.append(check)
    time_s, waits = recording.trajectories.time_s, measure_waits(recording, protocol)
    start_s, stop_s = recording.free_intervals(0)
    return Measured(
        name=recording.name,
        rate_per_s=recording.rate_per_s,
        search_s=float(np.sum(np.minimum(stop_s, time_s[-1]) - start_s)),
        conditions=conditions,
        arrivals=runs.arrivals(recording),
        inputs=(*recording.inputs, *([protocol.locate(schedule)] if schedule else [])),
        checks=tuple(found),
        duration_s=float(time_s[-1] - time_s[0]),
        releases=int(np.count_nonzero(fit.site >= 0)),
        frame_interval_s=recording.trajectories.frame_interval_s,
        release_sem_s=recording.release_sem_s,
        steps=translation,
        waits=waits,
        returns=sample_returns(recording, fit, diffusion),
        traps=_trap_table(recording, fit, conditions, protocol),
        transports=_transport_table(recording),
        audit=audit,
        runs=runs,
        tables=recording.tables,
    )


def measured_arrivals(
    name: str, arrivals: Arrivals, protocol: Protocol, inputs: Sequence[Path]
) -> list[Measured]:
    """Take a table of arrival times as one recording for each of its rates, under the protocol's conditions."""
    stated = Conditions.filmed(protocol, protocol.colloids.diffusion_um2_s, protocol.camera.fps)
    stated = replace(stated, traps_um=protocol.homes_um)
    parts = []
    for rate, rows in arrivals.table.groupby("rate_per_s"):
        search_s = float(rows.groupby("run")["time_s"].max().sum())
        own = Arrivals(rows.assign(recording=name, recording_time_s=np.nan))
        parts.append(Measured(name, float(rate), search_s, stated, own, tuple(inputs)))
    return parts


def _trap_table(
    recording: Recording, fit: TrapFit, conditions: Conditions, protocol: Protocol
) -> pd.DataFrame:
    own, own_sem = conditions.own_diffusion_um2_s, conditions.own_diffusion_sem_um2_s
    columns: dict[str, np.ndarray] = {}
    if (swimming := conditions.swimming) and swimming.sem is not None:
        for (name, error), values, sem in zip(
            COLUMNS.items(), each_value(swimming), swimming.sem, strict=True
        ):
            shown = np.where(
                (swimming.speed_um_s > 0) | (name == "speed_um_s"), 1, np.nan
            )  # a bead shows no heading
            columns |= {name: values * shown, error: sem * shown}
    return pd.DataFrame(
        {
            "recording": recording.name,
            "trap": np.arange(protocol.count),
            "x_um": fit.position_um[:, 0],
            "y_um": fit.position_um[:, 1],
            "distance_um": protocol.target.gap_um(fit.position_um),
            "sem_um": fit.sem_um,
            "stated_distance_um": protocol.distances_um,
            "diffusion_um2_s": np.nan if own is None else own,
            "diffusion_sem_um2_s": np.nan if own_sem is None else own_sem,
        }
        | columns
    )


def _transport_table(recording: Recording) -> pd.DataFrame:
    ids = np.array([*recording.trajectories.particles.tolist(), None], object)
    table = recording.transports[["start_s", "end_s"]].assign(
        particle=pd.array(ids[recording.transports["particle"].to_numpy(int)], dtype=object),
        source=recording.transport_source,
    )
    table.insert(0, "recording", recording.name)
    return table


@dataclass(frozen=True, eq=False)
class Measurement:
    """All the recordings of a protocol, before any fit or theory.

    Attributes
    ----------
    protocol
        The protocol, with the returns as they were really made.
    conditions
        The mean over the recordings.
    settings
        The same, as the folder's record keeps it.
    """

    recordings: tuple[Measured, ...]
    protocol: Protocol
    conditions: Conditions
    diffusion: Diffusion
    arrivals: Arrivals
    ranks: pd.DataFrame
    checks: tuple[Check, ...]
    settings: dict[str, Any]

    @property
    def inputs(self) -> list[Path]:
        """The files that were read."""
        return [path for recording in self.recordings for path in recording.inputs]

    def at(self, rate_per_s: float) -> list[Measured]:
        """Return the recordings of one rate."""
        return [each for each in self.recordings if each.rate_per_s == rate_per_s]

    def conditions_of(self, recordings: Sequence[Measured]) -> Conditions:
        """Return the mean conditions of some of the recordings."""
        mean, usual = self.conditions, settled(self.stepwise)
        own = settled(_pooled(recordings), usual)
        if not (own.diffusion_sem_um2_s and usual.diffusion_sem_um2_s):
            return replace(own, reset=mean.reset)
        if (
            mean.swimming
            and not own.swimming
            and not would_show(mean, own, sum(each.search_s for each in recordings))
        ):
            own = replace(
                own,
                swimming=mean.swimming,
                diffusion_um2_s=usual.diffusion_um2_s,
                own_diffusion_um2_s=usual.own_diffusion_um2_s,
            )
        each = _each_um2_s(own) * _each_um2_s(mean) / _each_um2_s(usual)
        spread_um2 = own.release_spread_um**2 + mean.release_spread_um**2 - usual.release_spread_um**2
        return replace(
            own,
            reset=mean.reset,
            diffusion_um2_s=float(each.mean()),
            own_diffusion_um2_s=each if np.ptp(each) else None,
            flow_um_s=tuple(np.add(mean.flow_um_s, np.subtract(own.flow_um_s, usual.flow_um_s)).tolist()),
            release_spread_um=float(np.sqrt(max(spread_um2, 0.0))),
            landscape=mean.landscape,
            hidden_um=mean.hidden_um,
        )

    @cached_property
    def stepwise(self) -> Conditions:
        """The mean conditions, as each recording's short steps gave them."""
        return _pooled(_used(self.recordings, self.protocol))

    def under(self, conditions: Conditions, *found: Check) -> "Measurement":
        """Return the measurement with finer conditions than short steps give, and with further checks."""
        assert conditions.diffusion_um2_s is not None
        diffusion = Diffusion(
            conditions.diffusion_um2_s, conditions.diffusion_sem_um2_s, self.diffusion.noise_um
        )
        again = {
            "diffusion": checks.check_diffusion(diffusion, self.protocol, swims=bool(conditions.swimming)),
            "noise": checks.check_noise(conditions),
        }
        return replace(
            self,
            conditions=conditions,
            diffusion=diffusion,
            checks=(*(again.get(check.name, check) for check in self.checks), *found),
            settings=self.settings | conditions.as_settings(),
        )

    def _rescaled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Bring the D of short steps to the time scale of the mean conditions."""
        if not (self.conditions.diffusion_sem_um2_s and "diffusion_um2_s" in table):
            return table
        if self.conditions.swimming:  # each recording's D_T already comes from all its lags
            return table
        ratio = np.divide(self.conditions.diffusion_um2_s or np.nan, self.stepwise.diffusion_um2_s or np.nan)
        measured = table["diffusion_sem_um2_s"] > 0
        table.loc[measured, ["diffusion_um2_s", "diffusion_sem_um2_s"]] *= ratio
        return table

    @property
    def traps(self) -> pd.DataFrame:
        """The table traps.csv."""
        columns = "recording", "trap", "x_um", "y_um", "distance_um", "sem_um", "stated_distance_um"
        return self._rescaled(self._stacked("traps", columns))

    @property
    def transports(self) -> pd.DataFrame:
        """The table transport.csv."""
        return self._stacked("transports", ["recording", "start_s", "end_s", "particle", "source"])

    def _stacked(self, name: str, columns: Sequence[str]) -> pd.DataFrame:
        """The recordings' tables as one. Arrival times alone have none, and give just these columns."""
        tables = [table for each in self.recordings if (table := getattr(each, name)) is not None]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(columns))

    def table(self) -> pd.DataFrame:
        """Return a row for each recording, with what was measured of it."""
        names = (
            "fps",
            "diffusion_um2_s",
            "diffusion_sem_um2_s",
            "noise_um2",
            "release_spread_um",
            "release_lag_s",
            "flow_sem_um_s",
        )
        table = pd.DataFrame(
            {"recording": each.name}
            | {
                name: getattr(each, name)
                for name in ("rate_per_s", "duration_s", "search_s", "release_sem_s")
            }
            | {name: getattr(each.conditions, name) for name in names}
            | dict(zip(("flow_toward_um_s", "flow_along_um_s"), each.conditions.flow_um_s, strict=True))
            | (
                mean_values(swimming)
                if (swimming := each.conditions.swimming) and swimming.sem is not None
                else {}
            )
            for each in self.recordings
        )
        return self._rescaled(table)


def _each_um2_s(conditions: Conditions) -> np.ndarray:
    own = conditions.own_diffusion_um2_s
    return np.full(conditions.count, conditions.diffusion_um2_s) if own is None else own


def _used(recordings: Sequence[Measured], protocol: Protocol) -> Sequence[Measured]:
    excluded = protocol.analysis.exclude_rates_per_s
    return [each for each in recordings if not same_rates(each.rate_per_s, excluded).any()] or recordings


def _pooled(recordings: Sequence[Measured]) -> Conditions:
    return pooled([each.conditions for each in recordings], [each.search_s for each in recordings])


def combine(recordings: Sequence[Measured], protocol: Protocol, *, needs_runs: bool = True) -> Measurement:
    """Pool measured recordings, find the rule of their returns, and check what only all of them can show."""
    used = _used(recordings, protocol)
    raw = _pooled(used)
    steps = [each.steps for each in recordings if each.steps]
    diffusion = FreeSteps.pooled(steps)
    if raw.swimming and raw.diffusion_um2_s and raw.diffusion_sem_um2_s:
        diffusion = Diffusion(
            raw.diffusion_um2_s, raw.diffusion_sem_um2_s, float(np.sqrt(max(raw.noise_um2, 0)))
        )
    found = [check for each in recordings for check in each.checks]
    found += check_spacing([each.traps for each in recordings if each.traps is not None], protocol)
    returns: dict[str, Any] = {}
    if samples := [each.returns for each in recordings if each.returns]:
        sample, reset = ReturnSample.joined(samples), protocol.reset
        stated = OWN if reset.return_to == "own" else reset.return_rule
        rule = fit_rule(sample, protocol.homes_um, stated)
        returns = _rule_keys(rule, stated, protocol) | (
            fit_durations(sample) if reset.transport == "counted" else {}
        )
        found.append(checks.check_rule(rule, stated, adopted="reset.return_to" in returns))
    if steps:
        found += [
            checks.check_diffusion(diffusion, protocol, swims=bool(raw.swimming)),
            checks.check_noise(raw),
        ]
        found += check_swimming({each.name: (each.conditions, each.search_s) for each in used}, raw, protocol)
    filmed = [
        checks.Sample(each.name, each.conditions, each.releases)
        for each in used
        if each.conditions.diffusion_sem_um2_s
    ]
    if len(filmed) > 1:
        found.append(checks.check_samples(filmed, raw))
    arrivals = Arrivals.join(each.arrivals for each in recordings)
    ranks = rank_means(arrivals)
    for rate in sorted({each.rate_per_s for each in recordings}):
        if waits := [each.waits for each in recordings if each.rate_per_s == rate and each.waits]:
            found.append(checks.check_waits(rate, waits, protocol))
        runs = [(each.runs, each.tables) for each in recordings if each.rate_per_s == rate and each.runs]
        found += check_selection(rate, runs)
        if needs_runs:
            found.append(checks.check_censoring(rate, ranks))
    settings = settled(raw).as_settings() | {
        "crossing": protocol.analysis.crossing,
        "returns": returns,
        "distances_um": protocol.distances_um.tolist(),
        "noise_um": None if np.isnan(diffusion.noise_um) else diffusion.noise_um,
    }
    conditions, as_run = Conditions.measured(protocol, settings), load_protocol(protocol, returns)
    return Measurement(
        tuple(recordings), as_run, conditions, diffusion, arrivals, ranks, tuple(found), settings
    )


def _rule_keys(fit: RuleFit, stated: str, protocol: Protocol) -> dict[str, Any]:
    """The keys of the rule that the recordings show, if it is another than the stated one, and plain enough."""
    if fit.rule == stated or protocol.reset.scope == "local" or fit.share * fit.returns < _FEWEST_SWAPS:
        return {}
    if fit.rule == OWN:
        return {"reset.return_to": "own"}
    return {"reset.return_to": "nearest", "reset.return_rule": fit.rule}
