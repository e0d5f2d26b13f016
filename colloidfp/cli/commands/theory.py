from typing import Annotated, Any

import typer

from ...errors import InputError
from ..common import FolderOption, RatesOption, SetOption, numbers, show_table


def command(
    context: typer.Context,
    output: FolderOption,
    protocol: Annotated[
        str | None, typer.Argument(metavar="[PROTOCOL]", help="A protocol, which gives what is left out.")
    ] = None,
    distances_um: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Each particle's distance from its trap to the line."),
    ] = None,
    diffusion_um2_s: Annotated[
        str | None,
        typer.Option(metavar="D[,D,...]", help="Diffusion coefficient, of all or of each particle."),
    ] = None,
    scope: Annotated[
        str | None,
        typer.Option(metavar="local|global", help="A reset clock for each particle, or one for all."),
    ] = None,
    rates: RatesOption = None,
    waits: Annotated[
        str,
        typer.Option(
            metavar="poisson|periodic",
            help="periodic resets every 1/rate, and reports its gain over poisson.",
        ),
    ] = "poisson",
    settings: SetOption = None,
    fps: Annotated[
        float | None,
        typer.Option(metavar="F", help="Frame rate of a camera, which misses crossings between frames."),
    ] = None,
) -> None:
    """Compute exact means and optima of non-interacting searchers."""
    from ...workflows.theory import theory

    if (protocol is None) == (distances_um is None):
        raise InputError("theory", "it needs one set of distances", "Give a PROTOCOL or --distances-um.")
    choices: dict[str, Any] = {"scope": scope, "waits": waits}  # checked there, in any letter case
    if (source := context.get_parameter_source("waits")) and source.name == "DEFAULT":
        del choices["waits"]  # a protocol's own then stands
    result = theory(
        protocol or numbers(distances_um, "--distances-um") or [],
        numbers(diffusion_um2_s, "--diffusion-um2-s"),
        rates_per_s=numbers(rates, "--rates"),
        fps=fps,
        output=output,
        overrides=settings or (),
        **choices,
    )
    show_table(result.optima.drop(columns=["low_per_s", "high_per_s"]))
    if "periodic_gain" in result.optima:
        low, high = result.optima["periodic_gain"].agg(["min", "max"])
        print(f"The best fixed period saves {low:.1%} to {high:.1%} of the time of the best Poisson clock.")
    print(f"Wrote optima.csv and ranks.csv to {output}")
