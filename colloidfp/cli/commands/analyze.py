from typing import Annotated

import typer

from ..common import FolderOption, ProtocolArgument, SetOption, show_findings


def command(
    protocol: ProtocolArgument,
    output: FolderOption,
    settings: SetOption = None,
    report: Annotated[bool, typer.Option(help="Write report.html and the figures.")] = True,
) -> None:
    """Turn movies or tracks into ranks, optimal rates and a report."""
    from ...workflows.analyze import analyze

    show_findings(analyze(protocol, output, overrides=settings or (), report=report))
    print(f"Report: {output / 'report.html'}" if report else f"Tables: {output}")
