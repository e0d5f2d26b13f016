"""The tables that steer one step: tracking, analysis, simulation, and the tweezers' schedule."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ..system.section import NonNegative, Number, Positive, Section


class Tracking(Section):
    """``[tracking]``. docs/reference/protocol.md explains each key."""

    method: Literal["auto", "follow", "trackpy"] = "auto"
    polarity: Literal["auto", "bright", "dark"] = "auto"
    diameter_um: Positive | None = None
    """The size to look for, if not twice ``particles.radius_um``."""
    min_contrast: Annotated[Number, Field(gt=0, lt=1)] = 0.4
    crop_px: tuple[int, int, int, int] | None = None
    """``x0, y0, x1, y1``: only pixels with x0 <= x < x1 and y0 <= y < y1 are looked at."""
    channel: int | None = Field(None, ge=0)
    z_plane: int | None = Field(None, ge=0)
    position: int | None = Field(None, ge=0)
    dataset: str | None = None
    axes: str | None = None
    mask_px: int | None = Field(None, ge=3, le=1001)
    min_mass: NonNegative | None = None
    search_range_um: Positive | None = None
    memory_frames: int = Field(3, ge=0, le=10_000)

    @field_validator("crop_px")
    @classmethod
    def _a_box(cls, box: tuple[int, int, int, int] | None) -> tuple[int, int, int, int] | None:
        if box is not None and not (0 <= box[0] < box[2] and 0 <= box[1] < box[3]):
            raise ValueError("two corners are needed, as x0, y0, x1, y1 with 0 <= x0 < x1 and 0 <= y0 < y1")
        return box

    @property
    def selection(self) -> dict[str, Any]:
        """The keys that choose what is read of a movie, as its reader takes them."""
        return self.model_dump(include={"channel", "z_plane", "position", "dataset", "axes"})


class Analysis(Section):
    """``[analysis]``."""

    crossing: Literal["frame", "interpolate", "bridge"] = "frame"
    rounding_variance_s2: NonNegative = 0.0
    exclude_rates_per_s: tuple[NonNegative, ...] = ()
    max_gap_s: Positive = 1.0
    local_runs: Literal["global-release", "per-particle"] = "global-release"
    references: tuple[str, ...] = ()
    align_log: bool = True
    follow_traps: bool = False
    optima: Literal["best", "direct"] = "best"
    use_symmetry: bool = False
    fit_model: bool = True
    still_sample: bool = False
    seed: int = Field(0, ge=0)


class Simulation(Section):
    """``[simulation]``. A step or cut-off left out takes the model's own default."""

    runs: int = Field(1000, ge=1)
    seed: int = Field(0, ge=0)
    time_step_s: Positive | None = None
    max_time_s: Positive | None = None
    camera_sampling: bool = False
    kernel: Literal["lanes", "single"] | None = None
    """It has no effect, and is accepted because stored protocols state it."""
    share_random_numbers: bool = False
    """Whether the runs at every rate take the random numbers of those at rate 0."""
    pool_epochs: int | None = Field(None, ge=1, le=200_000_000)  # their counts then take 2 GB


class ScheduleSettings(Section):
    """``[schedule]``."""

    local_clock: Literal["system", "particle"] | None = None
    """One clock with a uniform choice, or a clock to each particle. Default: system, if waits are Poisson."""
    tick_s: Positive | None = None
    min_wait_s: NonNegative = 0.0
    max_wait_s: Positive | None = None
    max_step_um: Positive | None = None
    """How far a trap may jump and still hold its particle. Default: a quarter of the radius."""
