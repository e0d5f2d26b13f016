from typing import Annotated

import typer

from ..common import FolderOption, ProtocolArgument, RatesOption, SetOption, numbers, show_table


def command(
    protocol: ProtocolArgument,
    output: FolderOption,
    control: Annotated[bool, typer.Option("--control", help="Run the non-interacting control.")] = False,
    rates: RatesOption = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Runs at each rate.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="Seed of the random numbers.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="W", help="Cores to use; by default all.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the dask scheduler at this address.")
    ] = None,
    trajectories: Annotated[
        int, typer.Option(metavar="K", help="Save K example runs at each rate as track tables.")
    ] = 0,
    animate: Annotated[bool, typer.Option("--animate", help="Save the example runs as movies too.")] = False,
    field: Annotated[
        bool, typer.Option("--field", help="Save the chemotactic field of one run a rate.")
    ] = False,
    settings: SetOption = None,
) -> None:
    """Simulate a protocol's model, or its control, over a range of reset rates.

    Rates, runs and seed default to the protocol's. Repeat the command to resume it, or with more runs or
    rates to extend it.
    """
    from ...workflows.simulate import simulate

    result = simulate(
        protocol,
        control=control,
        rates_per_s=numbers(rates, "--rates"),
        runs=runs,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        trajectories=trajectories,
        animate=animate,
        field=field,
        output=output,
        overrides=settings or (),
    )
    has_optima = (result.optima["status"] != "unresolved").any()
    show_table(result.optima if has_optima else result.curves.table)
    print(f"Wrote {output}")
