from typing import Annotated

import typer

from ..common import FolderOption, ProtocolArgument, RatesOption, SetOption, numbers, show_fit


def command(
    protocol: ProtocolArgument,
    output: FolderOption,
    rates: RatesOption = None,
    still: Annotated[
        bool,
        typer.Option("--still-sample", help="State that the sample has no flow, so that none is fitted."),
    ] = False,
    settings: SetOption = None,
) -> None:
    """Measure the interactions from the steps, and find the optimal rates and their causes."""
    from ...workflows.fit import fit

    overrides = [*(settings or ()), *(["analysis.still_sample=true"] if still else [])]
    show_fit(fit(protocol, rates_per_s=numbers(rates, "--rates"), output=output, overrides=overrides))
    print(f"Report: {output / 'report.html'}")
