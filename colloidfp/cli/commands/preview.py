from typing import Annotated

import typer

from ..common import FileOption, SetOption


def command(
    protocol: Annotated[
        str, typer.Argument(metavar="PROTOCOL|MOVIE", help="A protocol that lists a movie, or a bare movie.")
    ],
    output: FileOption,
    recording: Annotated[
        int | None, typer.Option(metavar="I", help="Which recording, from 0; by default the first movie.")
    ] = None,
    start_s: Annotated[float, typer.Option(metavar="T", help="From when to track the movie.")] = 0.0,
    duration_s: Annotated[float, typer.Option(metavar="T", help="How much of the movie to track.")] = 20.0,
    frames: Annotated[int, typer.Option(metavar="K", help="How many frames a picture shows.")] = 4,
    overrides: SetOption = None,
    pixel_size_um: Annotated[float | None, typer.Option(metavar="P", help="Size of a pixel, in um.")] = None,
    diameter_um: Annotated[
        float | None, typer.Option(metavar="D", help="Diameter of a particle, in um.")
    ] = None,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="Trapped particles in a bare movie.")
    ] = None,
    fps: Annotated[float | None, typer.Option(metavar="F", help="Frame rate, if the movie lacks it.")] = None,
) -> None:
    """Draw detections, traps and line on a movie: a picture (.png, .pdf) or a clip (.mp4)."""
    from ...workflows.preview import preview

    result = preview(
        protocol,
        recording=recording,
        start_s=start_s,
        duration_s=duration_s,
        frames=frames,
        output=output,
        overrides=overrides or (),
        pixel_size_um=pixel_size_um,
        diameter_um=diameter_um,
        particles=particles,
        fps=fps,
    )
    print(f"Wrote {output}: {result}")
