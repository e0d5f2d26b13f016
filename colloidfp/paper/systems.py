"""Figure 3 and Table I: the three physical systems."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from .. import style
from ..protocol import Protocol, load_protocol
from ..report.field import draw_field
from ..report.page import Picture
from ..simulation.chemotactic import snapshot
from ..simulation.examples import example_run
from .exhibit import Exhibit, letter_panels, number

_PROTOCOLS = {"colloids": "colloids-L3", "ABP": "abp-L20.5", "chemotactic": "chemotactic-L2"}
_PUBLISHED = {
    "R, µm": ("0.75", "10", None),
    "a₀, µm": ("2.5", "20", "0"),
    "D_T, µm²/s": ("0.16", "0.22", "0"),
    "D_R, 1/s": (None, "0.16", "0.16"),
    "v₀, µm/s": (None, "12", "0.16"),
    "D_eff, µm²/s": ("0.16", "450", "0.08"),
    "τ_D, s": ("14.1", "0.23", "12.5"),
    "τ_R, s": (None, "6.25", "6.25"),
}


def figure_3() -> Exhibit:
    """One simulated run of each system."""
    figure, axes = style.new_figure(1, 3, aspect=0.95)
    seed = np.random.SeedSequence(3)
    _draw_run(axes[0], load_protocol("colloids-L3"), rate_per_s=0.01, fps=10, until_s=25, seed=seed)
    _draw_run(axes[1], load_protocol("abp-L30"), rate_per_s=0.05, fps=30, until_s=6, seed=seed)
    draw_field(snapshot(load_protocol("chemotactic-L3"), 0.004, seed, 250.0), axes[2])
    for ax, title in zip(axes, ("colloids", "active Brownian", "autochemotactic"), strict=True):
        ax.set_title(f"{title} (simulated)", fontsize="medium")
    letter_panels(axes)
    caption = (
        "The start of one simulated run of each system, to scale, with the homes and the target line. (a) Six "
        "colloids. (b) Six active Brownian particles. (c) 64 autochemotactic searchers on their field."
    )
    return Exhibit([Picture("fig3", figure, caption)], [])


def _draw_run(
    ax: Axes, protocol: Protocol, rate_per_s: float, fps: float, until_s: float, seed: np.random.SeedSequence
) -> None:
    run = example_run(protocol, rate_per_s, seed, False, fps)
    shown = run.time_s <= until_s
    paths_um = run.xy_um[shown].swapaxes(0, 1)
    ax.plot(*protocol.homes_um.T, "+", color="0.3")
    ax.axvline(protocol.target.distance_um, color="crimson", lw=1.2)
    for path, colour in zip(paths_um, style.rank_colours(protocol.count), strict=True):
        ax.plot(*path.T, color=colour, lw=0.7)
        ax.add_patch(Circle(path[-1], _parameters(protocol)["R, µm"], color=colour, alpha=0.45, lw=0))
    ax.text(0.03, 0.97, f"t = {run.time_s[shown][-1]:.0f} s", transform=ax.transAxes, va="top", size=8)
    ax.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal", adjustable="datalim")


def _parameters(protocol: Protocol) -> dict[str, float]:
    keys = protocol.particles.model_dump()
    thermal, speed = keys.get("diffusion_um2_s", 0.0), keys.get("speed_um_s", np.nan)
    turning = keys.get("rotational_diffusion_per_s", np.nan)
    effective = thermal + np.nan_to_num(speed**2 / (2 * turning))
    return {
        "R, µm": keys.get("radius_um", np.nan),
        "L, µm": protocol.target.distance_um,
        "a₀, µm": float(np.linalg.norm(protocol.homes_um[1] - protocol.homes_um[0])),
        "D_T, µm²/s": thermal,
        "D_R, 1/s": turning,
        "v₀, µm/s": speed,
        "D_eff, µm²/s": effective,
        "τ_D, s": protocol.target.distance_um**2 / (4 * effective),
        "τ_R, s": 1 / turning,
    }


def parameter_table() -> Exhibit:
    """The parameters and time scales of the bundled protocols."""
    table = pd.DataFrame({system: _parameters(load_protocol(name)) for system, name in _PROTOCOLS.items()})
    rounded = "The table rounds D to 0.16 µm²/s. The protocol has the Methods' 0.164."
    values = [
        number(
            f"{system}: {quantity}",
            published,
            table.loc[quantity, system],
            note=rounded if system == "colloids" else "",
        )
        for quantity, row in _PUBLISHED.items()
        for system, published in zip(_PROTOCOLS, row, strict=True)
        if published is not None
    ]
    table = table.rename_axis("parameter").reset_index()
    text = (
        "From the bundled protocols with the shortest L. D_eff = D_T + v₀² / 2 D_R, and τ_D = L² / 4 D_eff. The "
        "paper lists a radius of 0.05 µm for the chemotactic searchers, which none of its equations uses."
    )
    return Exhibit([text, table], values, {"table1": table})
