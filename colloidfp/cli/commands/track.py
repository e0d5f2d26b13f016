from pathlib import Path
from typing import Annotated, Any

import typer

from ..common import FileOption


def command(
    movie: Annotated[
        list[Path],
        typer.Argument(metavar="MOVIE...", help="A video, TIFF stack or image folder, or its parts."),
    ],
    pixel_size_um: Annotated[float, typer.Option(metavar="P", help="Size of a pixel, in um.")],
    diameter_um: Annotated[float, typer.Option(metavar="D", help="Diameter of a particle, in um.")],
    output: FileOption,
    particles: Annotated[
        int | None, typer.Option(metavar="N", help="Number of trapped particles; others are left out.")
    ] = None,
    fps: Annotated[
        float | None, typer.Option(metavar="F", help="Frame rate, if the movie lacks it or has it wrong.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="auto|follow|trackpy", help="How to track.")] = "auto",
    polarity: Annotated[
        str, typer.Option(metavar="auto|bright|dark", help="How a particle's centre looks.")
    ] = "auto",
    min_contrast: Annotated[
        float | None, typer.Option(help="Least contrast, as a share of a typical particle's (0.4).")
    ] = None,
    crop_px: Annotated[
        str | None,
        typer.Option(metavar="X0,Y0,X1,Y1", help="Look only at this box; positions stay in the whole frame."),
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="W", help="Cores to use; by default all.")] = None,
    channel: Annotated[int | None, typer.Option(help="Channel to track, from 0.")] = None,
    z_plane: Annotated[int | None, typer.Option(help="Plane of a z stack to track, from 0.")] = None,
    position: Annotated[int | None, typer.Option(help="Stage position or series to track, from 0.")] = None,
    dataset: Annotated[
        str | None, typer.Option(help="Array to track, in an HDF5, Zarr or .mat file.")
    ] = None,
    axes: Annotated[str | None, typer.Option(help="Axes of a stack that names none, as in TCYX.")] = None,
    mask_px: Annotated[int | None, typer.Option(help="Plain trackpy: its diameter.")] = None,
    min_mass: Annotated[float | None, typer.Option(help="Plain trackpy: its minmass.")] = None,
    search_range_um: Annotated[float | None, typer.Option(help="Plain trackpy: the longest step.")] = None,
    memory_frames: Annotated[int | None, typer.Option(help="Plain trackpy: its memory (3).")] = None,
) -> None:
    """Turn one recording into a track table."""
    from ...workflows.track import track

    options = {
        "method": method,
        "polarity": polarity,
        "min_contrast": min_contrast,
        "crop_px": crop_px and crop_px.strip("[]() ").replace(",", " ").split(),
        "workers": workers,
        "channel": channel,
        "z_plane": z_plane,
        "position": position,
        "dataset": dataset,
        "axes": axes,
        "mask_px": mask_px,
        "min_mass": min_mass,
        "search_range_um": search_range_um,
        "memory_frames": memory_frames,
    }
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    table = track(movie, pixel_size_um, diameter_um, particles=particles, fps=fps, output=output, **given)
    doubts = f"{table['doubtful'].sum()} of {len(table)} positions are doubtful"
    print(
        f"Wrote {output}: {table['particle'].nunique()} tracks in {table['frame'].nunique()} frames; "
        + (doubts if "look_core" in table else "plain trackpy does not judge which positions are doubtful")
    )
