"""The picture of what one particle does alone: its drift in the plane, and its D by place and by age."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from scipy.fft import dctn, idctn

from .. import style
from ..protocol import Protocol
from ..results import Conditions
from .page import Picture
from .recording import draw_layout
from .words import UM

_PIXELS, _ARROWS = 72, 18  # along each side of a map


def landscape_pictures(conditions: Conditions | None, protocol: Protocol) -> list[Picture]:
    """Draw each part of the landscape that is not flat."""
    if conditions is None or conditions.landscape is None or not conditions.diffusion_um2_s:
        return []
    homes = protocol.homes_um
    points = np.vstack([homes, protocol.target.placed_at(homes, np.zeros(len(homes)))])
    middle, half_um = (points.max(axis=0) + points.min(axis=0)) / 2, 0.65 * np.ptp(points, axis=0).max()
    x_um, y_um = middle[:, None] + np.linspace(-half_um, half_um, _PIXELS)
    landscape, diffusion = conditions.landscape.on_grid(x_um, y_um), conditions.diffusion_um2_s
    drifts = [
        (each, fade_s)
        for each, fade_s in zip(landscape.drift_um_s, landscape.fade_s, strict=True)
        if each.any()
    ]
    steady = [each for each, fade_s in drifts if np.isinf(fade_s)]
    panels = {"drift": sum(steady)} if steady else {}
    panels |= {"drift at a release": sum(each for each, _ in drifts)} if len(drifts) > len(steady) else {}
    count = len(panels) + (np.ptp(landscape.by_place) > 1e-6) + (np.ptp(landscape.by_age) > 1e-6)
    if not count:
        return []
    figure, grid = style.new_figure(-(-count // 2), min(count, 2), aspect=0.8)
    axes = list(np.ravel(grid))

    def draw_map(ax: Axes, values: np.ndarray, label: str) -> None:
        mesh = ax.pcolormesh(x_um, y_um, values.T, cmap="RdBu_r", norm=CenteredNorm(), rasterized=True)
        figure.colorbar(mesh, ax=ax, label=label, shrink=0.85)
        draw_layout(protocol, ax)
        ax.set(xlim=x_um[[0, -1]], ylim=y_um[[0, -1]], adjustable="box")

    for name, drift_um_s in panels.items():
        ax, some = axes.pop(0), slice(_PIXELS // _ARROWS // 2, None, _PIXELS // _ARROWS)
        draw_map(ax, _energy_kt(np.asarray(drift_um_s) / diffusion, x_um[1] - x_um[0]), "energy (kT)")
        arrows = np.asarray(drift_um_s)[some, some].T
        fastest = np.hypot(*arrows).max()
        ax.quiver(x_um[some], y_um[some], *arrows, color="0.25", scale=fastest * _ARROWS, width=0.004)
        ax.set_title(f"{name}: up to {fastest:.2g} {UM}/s", fontsize="medium")
    if np.ptp(landscape.by_place) > 1e-6:
        draw_map(axes.pop(0), 100 * (landscape.by_place - 1), "D above its mean (%)")
    if np.ptp(landscape.by_age) > 1e-6:
        ax = axes.pop(0)
        ax.plot(landscape.age_s[1:], diffusion * landscape.by_age[1:])
        ax.set(xlabel="time since the release (s)", ylabel=f"D ({UM}²/s)")
        style.log_axis(ax.xaxis)
    for ax in axes:
        ax.remove()
    caption = "What the steps plainly show of a lone particle. Circles are the traps, and the line is dashed."
    caption += (
        " Arrows: its mean velocity, less any uniform flow. Colour: the energy that would give it."
        * bool(panels)
    )
    return [Picture("landscape", figure, caption)]


def _energy_kt(force_per_um: np.ndarray, spacing_um: float) -> np.ndarray:
    """The energy whose slope best gives a force, shape (X, Y, 2): Poisson's equation, by a cosine transform."""
    source = np.zeros(force_per_um.shape[:2])
    for axis in range(2):
        along = np.moveaxis(force_per_um[..., axis], axis, 0)
        source += np.moveaxis(np.diff((along[1:] + along[:-1]) / 2, axis=0, prepend=0, append=0), 0, axis)
    waves = 2 - 2 * np.cos(np.pi * np.arange(_PIXELS) / _PIXELS)
    energy = idctn(dctn(spacing_um * source) / np.maximum(waves[:, None] + waves, 1e-9))
    return energy - np.median(energy)
