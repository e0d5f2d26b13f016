"""A sweep as a result: running it, and what it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..curves import RankCurves
from ..errors import noted_warnings
from ..io.results import read_optima
from ..protocol import Protocol
from ..results import Conditions, Folder, Record, Result
from ..results.rank_means import RankMeans
from ..tables import Arrivals, Trajectories
from .sweep import Sweep, run_sweep, tables_of
from .sweep.checkpoints import as_begun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .chemotactic.snapshots import Snapshot, Window

DEFAULT_FPS = 10.0  # of example runs: smooth to the eye, and small on disk


class FieldRun(NamedTuple):
    """An example run that lays a field. A field is large, so it is computed only when it is asked for."""

    protocol: Protocol
    rate_per_s: float
    seed: np.random.SeedSequence

    def last(self) -> "Snapshot":
        """Return the field at the run's end."""
        from .chemotactic import snapshot

        return snapshot(*self)

    def moments(self, times_s: np.ndarray, window: "Window") -> "Iterator[Snapshot]":
        """Yield a part of the field at each of these times."""
        from .chemotactic import snapshots

        return snapshots(*self, times_s, window)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulationResult(Result):
    """The `Result` of `colloidfp.simulate`.

    Attributes
    ----------
    protocol
        The protocol as it was run, with the rates, runs and seed that were asked for.
    control
        Whether this is the model's non-interacting control.
    curves
        Mean arrival time of each rank at each rate; ``curves.table`` counts the censored runs.
    optima
        Optimal rate of each rank, by the rule ``smooth``; from a pool of epochs, the true minimum of its curve.
    direct_optima
        The same by the paper's rule for this model; None in a folder that stored these as its `optima`.
    excursions
        For the chemotactic control: how often, and how soon, a lone searcher reaches the line before a wall.
    trajectories
        Positions of the example runs that were asked for, by ``(rate_per_s, number)``.
    """

    arrivals: Arrivals
    control: bool = False
    direct_optima: pd.DataFrame | None = None
    excursions: pd.DataFrame | None = None
    trajectories: dict[tuple[float, int], Trajectories] = field(default_factory=dict)
    _field_runs: tuple[FieldRun, ...] = ()
    _animate: bool = False

    @property
    def pooled(self) -> bool:
        """Whether every rate comes from one pool of free epochs, so that there are no runs."""
        return bool(self.protocol.simulation.pool_epochs) and not self.control

    def means_at(self, rates_per_s: np.ndarray) -> RankMeans:
        """Return the means at some of the simulated rates; NaN at others."""
        means = super().means_at(rates_per_s)
        method = "predicted" if self.pooled else "direct" if self.direct_optima is None else "smooth"
        paired = means.paired_runs and self.excursions is None
        return replace(means, paired_runs=paired, method=method, computed=True, control=self.control)

    def figure(self) -> "Figure":
        """Draw the rank curves beside the optimal rates, or alone if no rank has a rate or a bound."""
        from ..style import new_figure
        from .models import model_of

        has_optima = bool((self.optima["status"] != "unresolved").any())
        figure, _ = new_figure(1, 1 + has_optima)
        self.plot(figure.axes[0])
        if has_optima:
            self.plot_optima(figure.axes[1]).set_xlim(0.5, self.count + 0.5)
        model = model_of(self.protocol).title + (", control" if self.control else "")
        if self.pooled:
            sample = f"pool of {self.protocol.simulation.pool_epochs:,} epochs"
        elif self.excursions is None:
            sample = f"{self.protocol.simulation.runs:,} runs a rate"
        else:
            sample = f"pool of {self.excursions['excursions'].iloc[0]:,} excursions"
        figure.suptitle(f"Simulated {model}\n{sample}", fontsize="medium")
        return figure

    def _draw(self, folder: Path) -> None:
        from ..report.simulation import write_pages

        write_pages(self, folder)

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        further = {"optima_direct.csv": self.direct_optima, "excursions.csv": self.excursions}
        files = super()._files() | {name: table for name, table in further.items() if table is not None}
        for key, film in self.trajectories.items():
            files[f"{example_name(*key)}.csv"] = _track_table(film, self.protocol)
        return files

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        assert folder.record.protocol is not None
        control = bool(folder.record.settings["control"])
        examples = sorted(folder.path.glob(example_name("*", "*") + ".csv"))
        return cls(
            **cls._read_fields(folder, _kind(control), Conditions.simulated(folder.record.protocol)),
            control=control,
            direct_optima=read_optima(file) if (file := folder.find("optima_direct")) else None,
            excursions=folder.table("excursions") if folder.find("excursions") else None,
            trajectories=dict(_read_example(folder, file) for file in examples),
        )


def example_name(rate_per_s: float | str, number: int | str) -> str:
    """Return the place of an example run in a result folder, without a suffix."""
    return f"trajectories/rate-{rate_per_s}-example-{number}"


def _kind(control: bool) -> str:
    return "control" if control else "simulation"


def _track_table(film: Trajectories, protocol: Protocol) -> pd.DataFrame:
    """Positions in um, and in pixels too if the protocol has a camera."""
    table = film.to_table().rename(columns={"x": "x_um", "y": "y_um"})
    camera = protocol.camera
    if camera.pixel_size_um is not None:
        table[["x", "y"]] = camera.to_px(table[["x_um", "y_um"]], camera.origin_px or (0.0, 0.0))
    return table


def _read_example(folder: Folder, file: Path) -> tuple[tuple[float, int], Trajectories]:
    rate, number = file.stem.removeprefix("rate-").split("-example-")
    wide = folder.table(example_name(rate, number)).pivot(index=["frame", "time_s"], columns="particle")
    frame, time_s = (wide.index.get_level_values(level).to_numpy() for level in (0, 1))
    xy_um = np.stack([wide["x_um"], wide["y_um"]], axis=-1)
    return (float(rate), int(number)), Trajectories(frame, time_s, xy_um, wide["x_um"].columns.to_numpy())


def simulate_protocol(
    protocol: Protocol,
    control: bool = False,
    *,
    checkpoints: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    examples: int = 0,
    fields: bool = False,
    animate: bool = False,
) -> SimulationResult:
    """Run the sweep that a protocol describes, keeping finished chunks in the folder `checkpoints`."""
    with noted_warnings() as early_notes:
        sweep = as_begun(Sweep.plan(protocol, control), checkpoints)
        protocol = sweep.protocol
    done = run_sweep(
        sweep, output=checkpoints, workers=workers, scheduler=scheduler
    )  # its warnings cannot wait
    with noted_warnings() as notes:
        arrivals, ranks, optima, direct_optima, excursions = tables_of(sweep, done)
        del done
        fps = protocol.camera.fps or DEFAULT_FPS
        films = {(rate, n): sweep.film(rate, n, fps) for rate in sweep.rates_per_s for n in range(examples)}
    settings = {
        "control": control,
        "rates_per_s": sweep.rates_per_s,
        "runs": protocol.simulation.runs,
        "sweep": sweep.settings,
    }
    field_rates = sweep.rates_per_s if fields else ()
    return SimulationResult(
        curves=RankCurves(ranks),
        optima=optima,
        direct_optima=direct_optima,
        conditions=Conditions.simulated(protocol),
        arrivals=arrivals,
        label=f"the {_kind(control)}",
        control=control,
        excursions=excursions,
        trajectories=films,
        warnings=(*early_notes, *notes),
        record=Record.of("simulate", protocol, protocol.simulation.seed, settings),
        _field_runs=tuple(FieldRun(protocol, rate, sweep.example_seed(rate, 0)) for rate in field_rates),
        _animate=animate,
    )
