"""The report, pictures and movies of a simulation."""

import shutil
from pathlib import Path

from ..comparison.sides import method_of
from ..progress import progress
from ..simulation.result import SimulationResult, example_name
from .answer import OptimaSeries, answer_section, rule_table, trust_card
from .page import Picture, Section, write_page
from .tables import means_table
from .words import system


def write_pages(result: SimulationResult, folder: Path) -> None:
    """Write the page and curves.png, and the movies and fields that were asked for."""
    _write_report(result, folder)
    shutil.copyfile(folder / "figures" / "curves.png", folder / "curves.png")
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


def _write_report(result: SimulationResult, folder: Path) -> None:
    protocol, series = (
        result.protocol,
        [OptimaSeries("Simulated", result.optima.assign(method=method_of(result)))],
    )
    figure = result.figure()
    sample = figure.get_suptitle().replace("\n", "; ")
    curves = Picture(
        "curves", figure, f"{sample}. Means with standard errors, and optimal rates with 68% intervals."
    )
    rule = [] if result.direct_optima is None else rule_table(result.direct_optima)
    sections = [
        answer_section(series, [], [trust_card(result.warnings)], curves),
        Section("Mean arrival times", [*means_table(result.ranks, "ranks.csv"), *rule]),
    ]
    subtitle = (
        f"A simulation{' of the control' * result.control}: {system(protocol)}; {Path(protocol.source).name}"
    )
    write_page(folder / "report.html", protocol.title or "Simulated rank curves", sections, subtitle)
