"""The simulations behind the paper's figures: their sizes, their cost, and running them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..curves import RankCurves
from ..errors import ColloidfpWarning, StatisticalWarning, unwarned
from ..protocol import Protocol, load_protocol
from ..ranks.correlation import correlation_columns, with_paired_runs
from ..ranks.optima import find_optima
from ..results import Result
from ..simulation.result import simulate_protocol
from ..simulation.sweep.checkpoints import stored_settings
from ..tables import Arrivals

MAX_TAIL_SHARE = 0.2
"""A mean that owes more than this share to runs beyond the cut-off is left out."""


ABP_READINGS: dict[str, dict[str, Any]] = {
    "suspended": {"particles.reset_clock": "suspended"},
    "running": {"particles.reset_clock": "running"},
    "own": {"particles.reset_clock": "running", "reset.return_to": "own"},
}
"""Three readings of the active particles' protocol. The first is what the paper's Methods say."""

# Empirical: CPU seconds for one run at every rate of a sweep, between those of an AVX2 and an AVX-512 processor.
_ABP_COST_S = {
    "suspended": (0.0021, 0.0006),
    "running": (0.0042, 0.0008),
    "own": (0.014, 0.0013),
}  # with forces, and without
_SHARED = "simulation.share_random_numbers"
_PAPERS_SCHEME = {"particles.scheme": "euler"}
_CHEMOTACTIC_COST_S = {
    "chemotactic-L2": (0.09, 0.06),
    "chemotactic-L3": (0.13, 0.08),
    "chemotactic-L5": (0.17, 0.16),
}
_EXCURSION_COST_S, _EPOCH_COST_S = 3e-6, 6e-5


@dataclass(frozen=True)
class NamedSweep:
    """One sweep, which keeps its finished chunks in a folder of its name."""

    name: str
    protocol: Protocol
    cost_s: float


@dataclass(frozen=True)
class Study:
    """The sweeps that make up one set of rank curves, and the rule that takes its optima, unless a pool does."""

    sweeps: Sequence[NamedSweep]
    rule: str | None
    control: bool = False


def _named(name: str, base: str, runs: int, cost_s: float, changes: Mapping[str, Any]) -> NamedSweep:
    return NamedSweep(name, load_protocol(base, {"simulation.runs": runs, **changes}), cost_s)


def colloid_study(base: str, quick: bool) -> Study:
    """One pool for all rates. The paper has four rates from 0.4 to 0.6/s, which it does not list."""
    epochs = 400_000 if quick else 4_000_000
    rates = sorted({*load_protocol(base).reset.rates_per_s, 0.4, 0.45, 0.5, 0.6})
    changes = {
        "simulation.pool_epochs": epochs,
        "simulation.camera_sampling": True,
        "reset.rates_per_s": rates,
    }
    return Study([_named(f"{base}-pool", base, 1, epochs * _EPOCH_COST_S, changes)], None)


def _abp_size(base: str, reading: str, quick: bool) -> tuple[int, int, dict[str, Any]]:
    """Runs of the system and of each of the control's seeds, and the changes to the protocol.

    With their own homes, particles at the top rates hardly get away, and a run costs up to a hundred times more.
    """
    if reading != "own":
        return (2048, 1024, ABP_READINGS[reading]) if quick else (100_000, 34_000, ABP_READINGS[reading])
    if not quick:
        return 10_000, 3400, ABP_READINGS[reading]
    rates = load_protocol(base).reset.rates_per_s
    return (
        1024,
        1024,
        ABP_READINGS[reading] | {"reset.rates_per_s": rates[:-2] if base == "abp-L30" else rates},
    )


def abp_study(base: str, reading: str, quick: bool) -> Study:
    """The paper's 100,000 runs a rate, for the readings that keep to its homes."""
    runs, _, changes = _abp_size(base, reading, quick)
    return Study([_named(f"{base}-{reading}", base, runs, runs * _ABP_COST_S[reading][0], changes)], "abp")


def abp_control_study(base: str, reading: str, quick: bool, *, teleport: bool = False) -> Study:
    """Three seeds, whose spread is the control's uncertainty."""
    _, runs, changes = _abp_size(base, reading, quick)
    name = f"{base}-{reading}"
    if teleport:  # with instant returns the clock is never suspended, so only the homes matter
        name = f"{base}-teleportation" + "-own" * (reading == "own")
        changes = ABP_READINGS["own" if reading == "own" else "suspended"] | {"reset.return_time_s": 0.0}
    cost_s = runs * _ABP_COST_S["suspended" if teleport else reading][1]
    sweeps = [
        _named(f"{name}-control-{seed}", base, runs, cost_s, changes | {"simulation.seed": seed})
        for seed in range(3)
    ]
    return Study(sweeps, "abp-control", control=True)


def chemotactic_study(base: str, quick: bool, *, unreset_only: bool = False) -> Study:
    """The paper's most runs at r = 0 and its fewest elsewhere, with the same random numbers.

    The quick size takes every other rate.
    """
    unreset_runs, runs = (96, 32) if quick else (6144, 1024)
    rates = [rate for rate in load_protocol(base).reset.rates_per_s if rate > 0]
    rates = rates[::2] if quick else rates
    shared = {"reset.rates_per_s": rates, _SHARED: True, **_PAPERS_SCHEME}
    unreset_cost_s, cost_s = _CHEMOTACTIC_COST_S[base]
    sweeps = [
        _named(
            f"{base}-unreset",
            base,
            unreset_runs,
            unreset_runs * unreset_cost_s,
            {"reset.rates_per_s": [0.0], **_PAPERS_SCHEME},
        ),
        _named(base, base, runs, runs * len(rates) * cost_s, shared),
    ]
    return Study(sweeps[:1] if unreset_only else sweeps, "chemotactic")


def chemotactic_control_study(base: str, quick: bool) -> Study:
    """The paper's pool of 400,000 excursions. Its means come from the whole pool, so one run is enough."""
    pool = 100_000 if quick else 400_000
    sweep = _named(f"{base}-control", base, 1, pool * _EXCURSION_COST_S, {"particles.pool_excursions": pool})
    return Study([sweep], "chemotactic-control", control=True)


class Runner:
    """Runs each sweep once, however many figures need it. To spare memory, it drops the runs that none needs."""

    def __init__(self, folder: Path | None, workers: int | None, scheduler: str | None) -> None:
        self._folder, self._workers, self._scheduler = folder, workers, scheduler
        self._done: dict[str, Result] = {}

    def series(self, study: Study) -> Result:
        """Return a study's curves and optima. Its warnings become notes, which the page shows in place."""
        sweeps = [self._run(sweep, study.control) for sweep in study.sweeps]
        if study.rule is None:
            return sweeps[0]
        seeded = [sweep.ranks.assign(seed=sweep.protocol.simulation.seed) for sweep in sweeps]
        ranks = pd.concat(seeded, ignore_index=True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ColloidfpWarning)
            optima = find_optima(ranks, study.rule, rounding_variance_s2=0.0)
        notes = tuple(str(item.message) for item in caught)
        return replace(sweeps[-1], curves=RankCurves(_joined(sweeps, ranks)), optima=optima, warnings=notes)

    def _run(self, sweep: NamedSweep, control: bool) -> Result:
        if sweep.name not in self._done:
            folder, protocol = self._folder and self._folder / sweep.name, sweep.protocol
            if folder and (stored := stored_settings(folder)):  # a stored sweep goes on as it began
                protocol = load_protocol(protocol, {_SHARED: stored.get(_SHARED, False)})
            with unwarned(StatisticalWarning):  # of censoring, dealt with below
                result = simulate_protocol(
                    protocol,
                    control,
                    checkpoints=folder,
                    workers=self._workers,
                    scheduler=self._scheduler,
                )
            if "tail_share" in (ranks := result.ranks):
                ranks.loc[ranks["tail_share"] > MAX_TAIL_SHARE, ["mean_s", "sem_s"]] = np.nan
            if len(result.rates_per_s) > 1 and not protocol.simulation.share_random_numbers:
                result = replace(result, arrivals=Arrivals(result.arrivals.table.head(0).copy()))
            self._done[sweep.name] = result
        return self._done[sweep.name]


def _joined(sweeps: Sequence[Result], ranks: pd.DataFrame) -> pd.DataFrame:
    """Make one table of the sweeps' `ranks`, with the correlations between its rates."""
    if sweeps[-1].protocol.simulation.share_random_numbers:
        runs = (each for sweep in sweeps if sweep.arrivals for each in sweep.arrivals.by_rate())
        ordered_s = {rate: np.sort(time_s) for rate, time_s, _ in runs}
        return with_paired_runs(_pooled(ranks), [*ordered_s], [*ordered_s.values()])
    if len(sweeps) == 1:
        return _pooled(ranks).merge(ranks[["rate_per_s", "rank", *correlation_columns(ranks)]])
    return _pooled(ranks)


def _pooled(ranks: pd.DataFrame) -> pd.DataFrame:
    """Average over seeds, which have equal numbers of runs."""
    groups = ranks.assign(variance=ranks["sem_s"] ** 2).groupby(["rate_per_s", "rank"])
    table = groups[["mean_s", "variance", "runs", "censored"]].sum(min_count=1)
    seeds = groups["mean_s"].count()
    table.insert(1, "sem_s", np.sqrt(table.pop("variance")) / seeds)
    return table.assign(mean_s=table["mean_s"] / seeds).reset_index()
