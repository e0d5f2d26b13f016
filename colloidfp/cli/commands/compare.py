from pathlib import Path
from typing import Annotated

import typer

from ..common import FolderOption, show_table


def command(
    result: Annotated[
        Path,
        typer.Argument(
            metavar="DIR",
            help="A folder from analyze, simulate, theory or predict, or a table of arrival times.",
        ),
    ],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE_DIR", help="Another such folder or table.")],
    output: FolderOption,
    seed: Annotated[int, typer.Option(metavar="S", help="Seed of the overall test.")] = 0,
) -> None:
    """Test whether a result departs from a reference."""
    from ...workflows.compare import compare

    comparison = compare(result, reference, output=output, seed=seed)
    if len(comparison.table):
        show_table(comparison.table.drop(columns=["sem_s", "reference_sem_s"]), most=40)
    print(f"{comparison.sentence}\nWrote {output / 'report.html'}")
