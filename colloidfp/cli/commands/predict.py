from typing import Annotated

import typer

from ..common import FolderOption, ProtocolArgument, RatesOption, SetOption, numbers, show_table


def command(
    protocol: ProtocolArgument,
    output: FolderOption,
    rates: RatesOption = None,
    waits: Annotated[
        str | None, typer.Option(metavar="poisson|periodic|gamma", help="The reset clock to predict for.")
    ] = None,
    distance_um: Annotated[
        float | None, typer.Option(metavar="L", help="Predict for a line at this distance instead.")
    ] = None,
    symmetry: Annotated[
        bool, typer.Option("--symmetry", help="Also use the lines that the traps' symmetry makes equivalent.")
    ] = False,
    settings: SetOption = None,
) -> None:
    """Predict all reset rates, and the optimal ones, from recordings at any."""
    from ...workflows.predict import predict

    overrides = list(settings or ())
    if distance_um is not None:
        overrides.append(f"target.distance_um={distance_um}")
    if symmetry:
        overrides.append("analysis.use_symmetry=true")
    prediction = predict(
        protocol, rates_per_s=numbers(rates, "--rates"), waits=waits, output=output, overrides=overrides
    )
    show_table(prediction.optima)
    print(f"{prediction.range_sentence}\nWrote {output / 'report.html'}")
