"""Keys of the autochemotactic model. The defaults are the paper's, with lengths in um and times in s."""

from typing import Literal

from pydantic import Field

from ..system.section import NonNegative, Positive, Section

MAX_SEARCHERS = 4096
MAX_EXCURSIONS = 20_000_000

RESET_DEFAULTS = {"scope": "local", "return_time_s": 0.0, "hold_s": 0.0}
"""What ``[reset]`` means for this model where it is silent: local resets that take no time."""


class Chemotactic(Section):
    """``[particles]`` for autochemotactic searchers, which all start at the origin."""

    model: Literal["chemotactic"]
    count: int = Field(64, ge=1, le=MAX_SEARCHERS)
    speed_um_s: Positive = 0.16
    rotational_diffusion_per_s: Positive = 0.16
    box_um: Positive = 32.0

    secretion_per_s: NonNegative = 0.0025
    trail_width_um: Positive = 0.01
    decay_time_s: Positive = 625.0
    noise_level_per_um2: Positive = 0.001

    translational_response: bool = True
    translational_sensitivity_um: NonNegative = 0.008
    rotational_response: bool = True
    rotational_sensitivity_um_s: NonNegative = 0.032
    torque: Literal["half", "printed"] = "half"
    repulsion: bool = True
    repulsion_strength: NonNegative = 10.0
    repulsion_range_um: Positive = 0.01
    target_reversal: bool = True
    target_amplification: bool = True
    amplification: NonNegative = Field(100.0, le=1e6)
    amplification_time_s: Positive | None = None
    """Left out, it is the time of a straight run to the target and back."""

    grid_refinement: int = Field(1, ge=1, le=4)
    pool_excursions: int = Field(400_000, ge=1000, le=MAX_EXCURSIONS)
