from pathlib import Path
from typing import Annotated

import typer

from ..common import FileOption, numbers, show_table


def command(
    ranks: Annotated[
        Path,
        typer.Argument(
            metavar="RANKS",
            help="A table of rate_per_s, rank, mean_s and sem_s, or of arrival times; or a folder.",
        ),
    ],
    output: FileOption,
    rule: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="smooth, or the paper's colloid, abp, chemotactic or grid; add -control to a model for its control.",
        ),
    ] = "smooth",
    rounding_variance_s2: Annotated[
        float | None,
        typer.Option(
            metavar="V",
            help="Added to each squared error. The colloid rule adds 1/12, for times rounded to whole "
            "seconds; 0 switches it off.",
        ),
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="F", help="Fraction by which the grid rule must beat rate 0; 0.01 by default."),
    ] = None,
    exclude_rates: Annotated[str | None, typer.Option(metavar="R,...", help="Rates to leave out.")] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Seed of the bootstrap.")] = 0,
) -> None:
    """Find each rank's optimal rate in a table of means."""
    from ...workflows.optimum import optimum

    optima = optimum(
        ranks,
        rule,
        rounding_variance_s2=rounding_variance_s2,
        threshold=threshold,
        exclude_rates_per_s=numbers(exclude_rates, "--exclude-rates") or (),
        seed=seed,
        output=output,
    )
    show_table(optima)
    print(f"Wrote {output}")
