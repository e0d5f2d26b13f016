from pathlib import Path
from typing import Annotated

import typer

from ..common import FileOption


def command(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Tracks or features from any common program.")
    ],
    output: FileOption,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,FRAME,PARTICLE",
            help="Columns by name or by number from 1; or pairs like x_um=1,y_um=2.",
        ),
    ] = None,
    pixel_size_um: Annotated[float | None, typer.Option(help="Write both pixels and um.")] = None,
    search_range: Annotated[
        float | None, typer.Option(help="For unlinked features: the longest step, in the table's unit.")
    ] = None,
) -> None:
    """Write a track table in the standard form: frame, particle, x, y."""
    from ...workflows.convert import convert

    tracks = convert(table, output, columns=columns, pixel_size_um=pixel_size_um, search_range=search_range)
    unit = (
        "pixels" if "x_um" not in tracks else "um" if tracks["x"].equals(tracks["x_um"]) else "pixels and um"
    )
    print(
        f"Wrote {output}: {len(tracks):,} rows, {tracks['particle'].nunique():,} tracks, "
        f"frames {tracks['frame'].min()} to {tracks['frame'].max()}, in {unit}."
    )
