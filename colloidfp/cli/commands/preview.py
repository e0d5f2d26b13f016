from typing import Annotated

import typer

from ..common import FileOption, ProtocolArgument, SetOption


def command(
    protocol: ProtocolArgument,
    output: FileOption,
    recording: Annotated[
        int | None, typer.Option(metavar="I", help="Which recording, from 0; by default the first movie.")
    ] = None,
    duration_s: Annotated[float, typer.Option(metavar="T", help="How much of the movie to track.")] = 20.0,
    frames: Annotated[int, typer.Option(metavar="K", help="How many frames a picture shows.")] = 4,
    overrides: SetOption = None,
) -> None:
    """Draw detections, traps and line on a movie: a picture (.png, .pdf) or a clip (.mp4)."""
    from ...workflows.preview import preview

    result = preview(
        protocol,
        recording=recording,
        duration_s=duration_s,
        frames=frames,
        output=output,
        overrides=overrides or (),
    )
    print(f"Wrote {output}: {result}")
