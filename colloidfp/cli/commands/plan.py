from typing import Annotated

import typer

from ..common import FolderOption, ProtocolArgument, SetOption, show_table


def command(
    protocol: ProtocolArgument,
    rank: Annotated[int, typer.Option(metavar="K", help="The arrival rank whose optimal rate is wanted.")],
    hours: Annotated[float, typer.Option(metavar="H", help="Microscope time, transport included.")],
    output: FolderOption,
    pilot: Annotated[
        bool, typer.Option("--pilot/--theory", help="Plan from the protocol's recordings, if it lists any.")
    ] = True,
    model: Annotated[
        bool, typer.Option("--model", help="Plan for the optimum of the model that `fit` gives.")
    ] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Seed of the schedules; by default a new one.")
    ] = None,
    settings: SetOption = None,
) -> None:
    """Recommend rates for a budget of hours, and write their schedules."""
    from ...workflows.plan import plan

    result = plan(
        protocol, rank, hours, pilot=pilot, model=model, seed=seed, output=output, overrides=settings or ()
    )
    show_table(result.rates)
    print(f"{result.sentence}\nWrote the schedules and {output / 'report.html'}")
