"""The Motion in an analysis: the recordings' conditions as it finds them, and what it shows in words."""

import numpy as np

from ..checks import Check
from ..recordings.measurement import Measurement
from .curves import change, ideal, rate_grid
from .evidence import Evidence
from .motion import Motion, measure_motion

_FELT = 0.05  # a cell that moves no mean by this share is as good as ideal


def with_motion(measurement: Measurement, evidence: Evidence) -> tuple[Measurement, Motion | None]:
    """Return the measurement under the conditions that the Motion shows, and the Motion, if the steps give one."""
    motion = measure_motion(evidence, measurement.conditions, measurement.protocol)
    if motion is None:
        return measurement, None
    if motion.persistent:
        detail = (
            "The particles keep their direction for seconds, as swimmers do. The reference assumes diffusion."
        )
        return measurement.under(
            measurement.conditions, Check("motion", "all recordings", False, detail)
        ), motion
    return measurement.under(motion.shown, _check(motion)), motion


def _check(motion: Motion) -> Check:
    """Say what one particle does besides diffusing freely. It is a warning if the arrivals feel it."""
    shown = motion.shown
    rates = rate_grid(shown)
    felt = (
        bool(motion.cell)
        and np.abs(change(ideal(shown), shown, rates[[len(rates) // 6, len(rates) // 3]])).max() > _FELT
    )
    meaning = (
        "The reference and the model allow for that, but the optima are those of this cell, not an ideal one."
    )
    detail = " ".join([*motion.cell, *[meaning] * bool(felt), *motion.camera])
    return Check(
        "cell", "all recordings", not felt, detail or "One particle alone diffuses freely.", mended=True
    )
