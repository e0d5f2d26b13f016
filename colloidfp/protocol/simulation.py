"""Keys that size and seed a simulation."""

from typing import Literal

from pydantic import Field

from ..system.section import Positive, Section


class Simulation(Section):
    """``[simulation]``. A step or cut-off left out takes the model's own default."""

    runs: int = Field(1000, ge=1)
    seed: int = Field(0, ge=0)
    time_step_s: Positive | None = None
    max_time_s: Positive | None = None
    camera_sampling: bool = False
    kernel: Literal["lanes", "single"] | None = None
    """How interacting colloids are stepped: 16 runs at once, or one. The default is the faster."""
    share_random_numbers: bool = False
    """Whether the runs at every rate take the random numbers of those at rate 0."""
    pool_epochs: int | None = Field(None, ge=1, le=200_000_000)  # their counts then take 2 GB
