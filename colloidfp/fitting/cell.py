"""The Motion in an analysis: the recordings' conditions as it finds them, and what it shows in words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Check
from ..recordings.measurement import Measurement
from ..results import Conditions
from .curves import change, ideal, plain_curves, rate_grid
from .evidence import Evidence
from .motion import Motion, measure_motion

_FELT = 0.05  # a cell that moves no optimum by this share is as good as ideal


def with_motion(measurement: Measurement, evidence: Evidence) -> tuple[Measurement, Motion | None]:
    """Return the measurement under the conditions that the Motion shows, and the Motion, if the steps give one."""
    motion = measure_motion(evidence, measurement)
    if motion is None:
        return measurement, None
    if motion.persistent:
        detail = "The particles keep their direction for seconds, which the reference does not allow for."
        return measurement.under(
            measurement.conditions, Check("motion", "all recordings", False, detail)
        ), motion
    shown, steady = motion.shown, replace(motion.shown, landscape=None)
    flow = motion.flow or [f"No flow shows, to within {shown.flow_sem_um_s:.1g} µm/s."]
    cell = [*motion.cell, *motion.camera] or [
        f"One particle alone {'swims' if shown.swimming else 'diffuses'} freely."
    ]
    found = (
        _check("flow", flow, (ideal(shown), steady) if motion.flow else ()),
        _check("cell", cell, (steady, shown) if motion.cell else ()),
    )
    return measurement.under(shown, *found), motion


def _check(name: str, found: Sequence[str], changed: tuple[Conditions, ...]) -> Check:
    """Say what was found. It warns if the optima feel it: `changed` has the conditions without and with it."""
    if changed:
        before = plain_curves(changed[0], rates := rate_grid(changed[0]))
        log_optima = [
            each.log_optima()[0] for each in (before, before.moved(change(changed[0], changed[1], rates)))
        ]
        if not np.allclose(log_optima[0], log_optima[1], rtol=0, atol=_FELT, equal_nan=True):
            meaning = (
                "The reference and the model allow for that; the optima are this cell's, not an ideal one's."
            )
            return Check(name, "all recordings", False, " ".join([*found, meaning]), mended=True)
    return Check(name, "all recordings", True, " ".join(found))
