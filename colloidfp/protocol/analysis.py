"""Keys that steer the analysis of recordings."""

from typing import Literal

from pydantic import Field

from ..system.section import NonNegative, Positive, Section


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
