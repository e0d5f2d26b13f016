"""``colloidfp simulate``."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from .. import style
from ..arguments import whole_number
from ..curves import RankCurves, plot_optima
from ..errors import InputError, noted_warnings
from ..io.output import PathLike, output_folder, write_table
from ..progress import progress
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..simulation.sweep import Sweep, run_sweep, summarize
from ..simulation.sweep.arguments import with_arguments
from ..tables import Arrivals, Trajectories

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_TRAJECTORIES = 100
DEFAULT_FPS = 10.0
_MODEL_NAMES = {
    "colloids": "colloids",
    "abp": "active Brownian particles",
    "chemotactic": "chemotactic searchers",
}


@dataclass(frozen=True, eq=False)
class SimulationResult:
    """The outcome of `simulate`.

    Attributes
    ----------
    protocol
        The protocol as it was run, with the rates, runs and seed that were asked for.
    control
        Whether this is the model's non-interacting control.
    arrivals
        Each particle's first arrival in each run.
    curves
        Mean arrival time of each rank at each rate; ``curves.table`` counts the censored runs.
    optima
        Optimal rate of each rank, by the model's own rule.
    excursions
        For the chemotactic control: how often, and how soon, a lone searcher reaches the line before a wall.
    trajectories
        Positions of the example runs that were asked for, by ``(rate_per_s, number)``.
    notes
        The warnings that bear on the numbers.
    """

    protocol: Protocol
    control: bool
    arrivals: Arrivals
    curves: RankCurves
    optima: pd.DataFrame
    excursions: pd.DataFrame | None
    trajectories: dict[tuple[float, int], Trajectories]
    notes: tuple[str, ...]

    def figure(self) -> "Figure":
        """Draw the rank curves beside the optimal rates, or alone if no rank has a rate or a bound."""
        has_optima = bool((self.optima["status"] != "unresolved").any())
        figure, _ = style.new_figure(1, 1 + has_optima)
        self.curves.plot(figure.axes[0])
        if has_optima:
            plot_optima(self.optima, figure.axes[1]).set_xlim(0.5, self.protocol.count + 0.5)
        model = _MODEL_NAMES[self.protocol.particles.model] + (", control" if self.control else "")
        if self.excursions is None:
            sample = f"{self.protocol.simulation.runs:,} runs a rate"
        else:
            sample = f"pool of {self.excursions['excursions'].iloc[0]:,} excursions"
        figure.suptitle(f"Simulated {model}\n{sample}", fontsize="medium")
        return figure

    def _repr_html_(self) -> str | None:
        return self.optima._repr_html_()


def simulate(
    protocol: ProtocolLike,
    *,
    control: bool = False,
    rates_per_s: Iterable[float] | float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    trajectories: int = 0,
    animate: bool = False,
    field: bool = False,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> SimulationResult:
    """Simulate a protocol's model at each reset rate, and find the optimal rate of each rank.

    The same seed gives the same arrivals for any number of workers, on a cluster, and after a resume.

    Parameters
    ----------
    protocol, overrides
        A protocol, its file or a bundled name, and changes to its keys.
    control
        Run the model's matched non-interacting control.
    rates_per_s, runs, seed
        Reset rates per particle, runs at each rate, and the seed; by default the protocol's.
    workers
        Cores to use on this machine; by default all.
    scheduler
        Address of a dask scheduler, whose workers then do the work.
    trajectories
        Number of example runs at each rate whose positions are kept, and saved as track tables.
    animate
        Also save each example run as a movie; one run a rate if `trajectories` is 0.
    field
        Save the chemical field of one run at each rate, as an array and a picture. Chemotactic model only.
    output
        Folder for the results. Finished chunks are kept there, so calling again resumes or extends the sweep.
    """
    resolved = with_arguments(load_protocol(protocol, overrides), rates_per_s, runs, seed)
    examples = max(whole_number(trajectories, "trajectories", 0, MAX_TRAJECTORIES), int(animate))
    folder = None if output is None else Path(output)
    if (animate or field) and folder is None:
        raise InputError("output", "movies and fields need a folder to be saved in", "Give output= too.")
    if field and (control or resolved.particles.model != "chemotactic"):
        raise InputError("--field", "only the full chemotactic model lays a field", "Leave the option out.")
    with noted_warnings() as early_notes:
        sweep = Sweep.plan(resolved, bool(control))
    done = run_sweep(sweep, output=folder, workers=workers, scheduler=scheduler)  # its warnings cannot wait
    with noted_warnings() as notes:
        arrivals, ranks, optima, excursions = summarize(sweep, done)
        del done
        fps = resolved.camera.fps or DEFAULT_FPS
        films = {(rate, n): sweep.film(rate, n, fps) for rate in sweep.rates_per_s for n in range(examples)}
    result = SimulationResult(
        resolved,
        sweep.control,
        arrivals,
        RankCurves(ranks),
        optima,
        excursions,
        films,
        (*early_notes, *notes),
    )
    if folder is not None:
        _save(result, sweep, folder, animate, field)
    return result


def _save(result: SimulationResult, sweep: Sweep, folder: Path, animate: bool, field: bool) -> None:
    protocol = result.protocol
    settings = {
        "control": sweep.control,
        "rates_per_s": sweep.rates_per_s,
        "runs": protocol.simulation.runs,
        "sweep": sweep.settings,
        "notes": result.notes,
    }
    with output_folder(
        folder, "simulate", protocol=protocol, seed=protocol.simulation.seed, settings=settings
    ) as stage:
        write_table(result.arrivals.table, stage / "arrivals.csv")
        write_table(result.curves.table, stage / "ranks.csv")
        write_table(result.optima, stage / "optima.csv")
        result.figure().savefig(stage / "curves.png", dpi=200)
        if result.trajectories:
            _save_trajectories(result, stage / "trajectories", animate)
        if result.excursions is not None:
            write_table(result.excursions, stage / "excursions.csv")
        if field:
            _save_fields(sweep, stage / "fields", animate)


def _save_fields(sweep: Sweep, folder: Path, animate: bool) -> None:
    """Save the field of each rate's first example run."""
    from ..report.field import write_field

    for rate in sweep.rates_per_s:
        (target := folder / f"rate-{rate!r}").mkdir(parents=True)
        write_field(sweep.protocol, rate, sweep.example_seed(rate, 0), target, animate=animate)


def _save_trajectories(result: SimulationResult, folder: Path, animate: bool) -> None:
    from ..report.animation import write_animation

    with progress("Saving trajectories", len(result.trajectories)) as advance:
        for (rate, number), film in result.trajectories.items():
            name = f"rate-{rate!r}-example-{number}"
            write_table(_track_table(film, result.protocol), folder / f"{name}.csv")
            if animate:
                write_animation(film, result.protocol, folder / f"{name}.mp4", f"simulated, r = {rate:g}/s")
            advance(1)


def _track_table(film: Trajectories, protocol: Protocol) -> pd.DataFrame:
    """Positions in um, and in pixels too if the protocol has a camera."""
    table = film.to_table().rename(columns={"x": "x_um", "y": "y_um"})
    camera = protocol.camera
    if camera.pixel_size_um is not None:
        pixels = table[["x_um", "y_um"]].to_numpy() * camera.axis_signs / camera.pixel_size_um
        table[["x", "y"]] = pixels + (camera.origin_px or (0.0, 0.0))
    return table
