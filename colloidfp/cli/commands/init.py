from typing import Annotated

import typer

from ..common import FileOption


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled protocol, such as colloids-L3.")],
    output: FileOption,
) -> None:
    """Write a commented copy of a bundled protocol, to edit."""
    from ...workflows.init import init

    print(f"Wrote {init(name, output)}")
