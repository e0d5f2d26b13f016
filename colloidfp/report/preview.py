"""Frames of a movie with what tracking found in them, the traps and the line."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..style import new_figure
from ..tracking.preview import Excerpt

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKS = {"tracked": "#00c853", "doubtful": "#ff9100", "left out": "#00b0ff"}
_TRAP, _LINE = "#ffea00", "#ff1744"
_MOST_LABELS = 40  # more would hide the particles


def _view(seen: Excerpt, shape: tuple[int, ...]) -> np.ndarray:
    """Corners (x, y) of the square around all that is drawn, cut to a frame of this shape."""
    whole = np.array([(0, 0), shape[::-1]]) - 0.5
    points = seen.detections[["x", "y"]].to_numpy(float)
    if seen.traps_px is not None and seen.line_px is not None:
        points = np.vstack([points, seen.traps_px, seen.line_px[:1]])
    if seen.detections.empty or seen.traps_px is None:  # what was missed must show too
        return whole
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    reach = np.ptp(points, axis=0).max() / 2 + 2 * seen.diameter_px
    return np.clip([middle - reach, middle + reach], *whole)


def draw_frame(ax: "Axes", image: np.ndarray, frame: int, seen: Excerpt, grey: Sequence[float]) -> None:
    """Draw one frame, with a circle of the tracked diameter around each detection."""
    from matplotlib.patches import Circle, Rectangle
    from matplotlib.patheffects import withStroke

    ax.imshow(image, cmap="gray", vmin=grey[0], vmax=grey[1])
    (left, top), (right, bottom) = _view(seen, image.shape)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    ax.set_title(f"frame {frame}", fontsize="medium")
    if seen.traps_px is not None and seen.line_px is not None:
        ax.plot(*seen.traps_px.T, "+", color=_TRAP, markersize=6)
        ax.axline(tuple(seen.line_px[0]), tuple(seen.line_px[1]), color=_LINE, linewidth=1)
    if seen.crop_px is not None:
        x0, y0, x1, y1 = seen.crop_px
        ax.add_patch(Rectangle((x0 - 0.5, y0 - 0.5), x1 - x0, y1 - y0, fill=False, color="w", linestyle="--"))
    radius, here = seen.diameter_px / 2, seen.detections[seen.detections["frame"] == frame]
    for row in here.itertuples():
        colour = _MARKS[row.status]
        ax.add_patch(Circle((row.x, row.y), radius, fill=False, color=colour, linewidth=1))
        if row.status != "left out" and len(here) <= _MOST_LABELS:
            label = ax.text(row.x, row.y - radius, row.particle, color="w", size=8, ha="center", va="center")
            label.set(clip_on=True, path_effects=[withStroke(linewidth=1.5, foreground="k")])


def preview_figure(frames: Sequence[tuple[int, np.ndarray]], seen: Excerpt, title: str) -> "Figure":
    """Draw a few frames side by side, under one legend."""
    from matplotlib.lines import Line2D

    columns = 2 if len(frames) == 4 else min(len(frames), 3)
    width, height = np.ptp(_view(seen, frames[0][1].shape), axis=0)
    aspect = float(np.clip(height / width, 0.4, 2)) + 0.1
    figure, axes = new_figure(-(-len(frames) // columns), columns, aspect=aspect, squeeze=False)
    for ax, (frame, image) in zip(axes.flat, frames, strict=False):
        draw_frame(ax, image, frame, seen, _grey_range(frames[0][1]))
    for ax in axes.flat[len(frames) :]:
        ax.set_axis_off()
    keys = [Line2D([], [], ls="", marker="o", mfc="none", color=c, label=name) for name, c in _MARKS.items()]
    if seen.traps_px is not None:
        keys.append(Line2D([], [], ls="", marker="+", color=_TRAP, label="trap"))
        keys.append(Line2D([], [], color=_LINE, label="target line"))
    figure.legend(handles=keys, loc="outside lower center", ncols=5 if columns > 1 else 3, facecolor="0.6")
    figure.suptitle(f"{title} (axes in pixels)", parse_math=False)
    return figure


def clip_frames(frames: Iterable[tuple[int, np.ndarray]], seen: Excerpt) -> Iterator[np.ndarray]:
    """Yield each frame with what was seen in it, as an RGB picture."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(figsize=(6.4, 6.4), dpi=100))
    ax, grey = canvas.figure.add_axes((0.02, 0.02, 0.96, 0.93)), None
    ax.set_axis_off()
    for frame, image in frames:
        grey = grey or _grey_range(image)
        for artist in [*ax.images, *ax.lines, *ax.patches, *ax.texts]:
            artist.remove()
        draw_frame(ax, image, frame, seen, grey)
        canvas.draw()
        yield np.array(canvas.buffer_rgba())[..., :3].copy()


def _grey_range(image: np.ndarray) -> list[float]:
    return np.nanpercentile(image, [0.01, 99.99]).tolist()
