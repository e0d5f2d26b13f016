"""The motion of particles that are free throughout: their diffusion, and their swimming if they show any."""

import warnings

import numpy as np
import pandas as pd

from ..errors import DataWarning
from ..system.swimming import Swimming
from ..tables import Trajectories
from .diffusion import Diffusion, free_diffusion
from .swim_steps import SwimSteps
from .swimming import COLUMNS, CROWDED, fit_swimming, in_units, mean_values, translation

_OWN_STEPS = 500  # a shorter track gives its own D_R to no better than a half


class FreeMotion(Diffusion):
    """A `Diffusion` that also says how the particles swim. Its D is then D_T, and it still unpacks as three values.

    Attributes
    ----------
    speed_um_s, rotational_diffusion_per_s, angular_speed_per_s
        The mean speed of all particles, and the mean D_R and steady turning of those that swim. Turning from +x
        toward +y is positive. Where no swimming is plain, the speed is 0 and the rest NaN.
    speed_sem_um_s, rotational_diffusion_sem_per_s, angular_speed_sem_per_s
        Their standard errors.
    particles
        Each particle's values, with ``diffusion_um2_s``. None if they do not swim, or if most tracks are too short:
        the speed is then the root mean square.
    """

    speed_um_s: float = 0.0
    speed_sem_um_s: float = np.nan
    rotational_diffusion_per_s: float = np.nan
    rotational_diffusion_sem_per_s: float = np.nan
    angular_speed_per_s: float = np.nan
    angular_speed_sem_per_s: float = np.nan
    particles: pd.DataFrame | None = None

    def __repr__(self) -> str:
        more = "".join(f", {name}={value!r}" for name, value in vars(self).items() if name != "particles")
        return f"{Diffusion(*self)!r}"[:-1] + more + ")"


def free_motion(trajectories: Trajectories, *, remove_drift: bool = False) -> FreeMotion:
    """Measure D, or for swimmers D_T, the speed, D_R and the steady turning."""
    diffusion = free_diffusion(trajectories, remove_drift=remove_drift)
    if np.isnan(diffusion.value_um2_s) or not (moves := SwimSteps.of(trajectories)).enough:
        return FreeMotion(*diffusion)
    counts = moves.free.sum(axis=1)
    as_one = bool(counts[counts >= _OWN_STEPS].sum() < 0.9 * counts.sum())
    relative = moves.relative()
    if not moves.swim_plainly(moves.correlation(relative, moves.free, as_one=as_one), expected=False):
        return FreeMotion(*diffusion)
    if (clear := moves.clear()) is None:
        warnings.warn(f"tracks: {CROWDED}", DataWarning, stacklevel=3)
    fit = fit_swimming(
        moves, moves.free if clear is None else clear, relative if remove_drift else None, as_one=as_one
    ).fit
    fit = fit if as_one else fit._replace(values=fit.values[:, counts > 0], sem=fit.sem[:, counts > 0])
    values, sem = in_units(fit, moves.span_s)
    motion = FreeMotion(*translation(fit, moves.span_s))
    vars(motion).update(mean_values(Swimming(values[0], values[1], values[2], sem=sem[:3])))
    if not as_one:
        columns = {"particle": trajectories.particles[counts > 0]}
        for row, (name, error) in enumerate((COLUMNS | {"diffusion_um2_s": "diffusion_sem_um2_s"}).items()):
            columns |= {name: values[row], error: sem[row]}
        motion.particles = pd.DataFrame(columns)
    return motion
