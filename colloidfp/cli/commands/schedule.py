from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from ..common import ProtocolArgument, SetOption, numbers, show_table


def command(
    protocol: ProtocolArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .csv, .json, .mat or .txt; a folder for a campaign."
        ),
    ],
    rate: Annotated[float | None, typer.Option(help="Reset rate per particle, in 1/s.")] = None,
    duration_s: Annotated[float | None, typer.Option(help="Search time to cover.")] = None,
    events: Annotated[int | None, typer.Option(help="Number of resets, in place of a duration.")] = None,
    seed: Annotated[
        int | None, typer.Option(help="The same seed gives the same file; by default a new one.")
    ] = None,
    hours: Annotated[float | None, typer.Option(help="Plan a campaign with this wall time.")] = None,
    rates: Annotated[
        str | None, typer.Option(metavar="R,...", help="Campaign: its rates, if not the protocol's.")
    ] = None,
    blocks: Annotated[int | None, typer.Option(help="Campaign: recordings at each rate.")] = None,
    suffix: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|json|mat|txt", help="Campaign: its schedules' format."),
    ] = None,
    settings: SetOption = None,
) -> None:
    """Make random reset times for the tweezers: one recording's, or a campaign of several rates."""
    from ...workflows.schedule import campaign, schedule

    if rate is not None and (hours, rates, blocks, suffix) == (None,) * 4:
        result = schedule(
            protocol, rate, duration_s, events=events, seed=seed, output=output, overrides=settings or ()
        )
        print(f"{result.summary}\nWrote {output}, from the seed {result.settings.seed}")
    elif hours is not None and (rate, duration_s, events) == (None,) * 3:
        plan = campaign(
            protocol,
            numbers(rates, "--rates"),
            hours,
            blocks=blocks,
            seed=seed,
            suffix=suffix or "csv",
            output=output,
            overrides=settings or (),
        )
        show_table(plan.rates.round({"wall_s": 0, "search_s": 0}).astype({"wall_s": int, "search_s": int}))
        print(f"Wrote {len(plan.blocks)} schedules to {output}: run them in the order of campaign.csv.")
    else:
        raise InputError(
            "schedule",
            "the options describe neither one recording nor a campaign",
            "Give --rate with --duration-s or --events; or give --hours, with --rates.",
        )
