"""The pictures and movies of a simulation."""

from pathlib import Path

from ..progress import progress
from ..simulation.result import SimulationResult, example_name


def write_pages(result: SimulationResult, folder: Path) -> None:
    """Write curves.png, and the movies and fields that were asked for."""
    result.figure().savefig(folder / "curves.png", dpi=200)
    if result._animate:
        from .animation import write_animation

        with progress("Saving movies", len(result.trajectories)) as advance:
            for (rate, number), film in result.trajectories.items():
                movie = folder / f"{example_name(rate, number)}.mp4"
                write_animation(film, result.protocol, movie, f"simulated, r = {rate:g}/s")
                advance(1)
    for run in result._field_runs:
        from .field import write_field

        (target := folder / "fields" / f"rate-{run.rate_per_s!r}").mkdir(parents=True)
        write_field(run, target, animate=result._animate)
