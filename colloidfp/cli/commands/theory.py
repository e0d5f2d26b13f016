from typing import Annotated, Any

import typer

from ..common import FolderOption, RatesOption, numbers, show_table


def command(
    distances_um: Annotated[
        str, typer.Option(metavar="A,B,...", help="Each particle's distance from its trap to the line.")
    ],
    diffusion_um2_s: Annotated[float, typer.Option(metavar="D", help="Diffusion coefficient.")],
    scope: Annotated[
        str, typer.Option(metavar="local|global", help="A reset clock for each particle, or one for all.")
    ],
    output: FolderOption,
    rates: RatesOption = None,
    waits: Annotated[
        str,
        typer.Option(
            metavar="poisson|periodic",
            help="periodic resets every 1/rate, and reports its gain over poisson.",
        ),
    ] = "poisson",
    fps: Annotated[
        float | None,
        typer.Option(metavar="F", help="Frame rate of a camera, which misses crossings between frames."),
    ] = None,
) -> None:
    """Compute exact means and optima of non-interacting searchers."""
    from ...workflows.theory import theory

    choices: dict[str, Any] = {"scope": scope, "waits": waits}  # checked there, in any letter case
    result = theory(
        numbers(distances_um, "--distances-um") or [],
        diffusion_um2_s,
        rates_per_s=numbers(rates, "--rates"),
        fps=fps,
        output=output,
        **choices,
    )
    show_table(result.optima.drop(columns=["low_per_s", "high_per_s"]))
    if "periodic_gain" in result.optima:
        low, high = result.optima["periodic_gain"].agg(["min", "max"])
        print(f"The best fixed period saves {low:.1%} to {high:.1%} of the time of the best Poisson clock.")
    print(f"Wrote optima.csv and ranks.csv to {output}")
