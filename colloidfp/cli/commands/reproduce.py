from pathlib import Path
from typing import Annotated

import typer

from ..common import FolderOption


def command(
    output: FolderOption,
    figures: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIGURE]...",
            help="2, 3, 4, a panel such as 4a, S1 to S5, table1, tableS1, or theory. By default all.",
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Simulate for minutes, not for hours.")] = False,
    analysis: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="A folder of analyze, to show in Fig. 4a, b. It may be repeated."),
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="W", help="Cores to use; by default all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler.")] = None,
) -> None:
    """Compute the paper's figures, beside its published values."""
    from ...paper.exhibit import DIFFERS
    from ...paper.reproduction import PAGE_NAME
    from ...paper.summary import tally
    from ...report.words import format_value
    from ...workflows.reproduce import reproduce

    values = reproduce(
        figures or (),
        quick=quick,
        analyses=analysis or (),
        workers=workers,
        scheduler=scheduler,
        output=output,
    ).values
    print(tally(values))
    for row in values[values["verdict"] == DIFFERS].itertuples():
        print(f"  {row.figure}, {row.quantity}: {format_value(row.computed)}; published: {row.published}")
    print(f"Wrote {output / PAGE_NAME}")
