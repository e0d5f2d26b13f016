"""The size of the traps' pattern against the stated one, which shows a wrong pixel size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ..checks import Check
from ..protocol import Protocol

_BY_CHANCE = 0.003
_LENS, _LENS_UM = (0.005, 0.02), 10.0
"""Empirical: a lens may change a small pattern's size by the first share, and one of this radius by the second."""


class Spacing(NamedTuple):
    """The measured size over the stated one, its standard error, and how far from 1 chance and a lens may put it."""

    scale: float
    sem: float
    limit: float

    @property
    def wrong(self) -> bool:
        """Whether the pattern has another size than the stated one."""
        return abs(self.scale - 1) > self.limit


def fit_spacing(traps_um: np.ndarray, sem_um: np.ndarray, homes_um: np.ndarray) -> Spacing | None:
    """Lay the stated pattern on the traps by a shift, a turn and a scale (Procrustes); None if it has no size.

    The error is from the scatter of single traps about that pattern, or from their own errors if those are greater.
    """
    known = np.isfinite(traps_um[:, 0]) & np.isfinite(sem_um)
    if len(np.unique(homes_um[known], axis=0)) < 2:
        return None
    seen, stated = ((xy[known] - xy[known].mean(axis=0)) @ [1, 1j] for xy in (traps_um, homes_um))
    size_um = np.linalg.norm(stated)
    factor, freedom = np.vdot(stated, seen) / size_um**2, 2 * len(seen) - 4
    sem = np.linalg.norm(stated * sem_um[known]) / size_um**2
    chance = -ndtri(_BY_CHANCE / 2) * sem
    if freedom:
        scatter = np.linalg.norm(seen - factor * stated) / np.sqrt(freedom) / size_um
        sem, chance = max(sem, scatter), max(chance, -stdtrit(freedom, _BY_CHANCE / 2) * scatter)
    lens = np.clip(_LENS[1] * (np.abs(stated).max() / _LENS_UM) ** 2, *_LENS)  # distortion goes as the square
    return Spacing(float(abs(factor)), float(sem), float(np.hypot(chance, lens)))


def check_spacing(tables: Sequence[pd.DataFrame], protocol: Protocol) -> list[Check]:
    """Judge the spacing once for all, from each recording's rows of traps.csv. A single trap has none."""
    traps = [
        (rows["recording"].iloc[0], rows[["x_um", "y_um"]].to_numpy(), rows["sem_um"].to_numpy())
        for rows in tables
    ]
    own = [(fit, name) for name, xy, sem in traps if (fit := fit_spacing(xy, sem, protocol.homes_um))]
    if not own:
        return []
    low, high = min(own), max(own)
    wrong = any(fit.wrong for fit, _ in own)
    if wrong and high[0].scale - low[0].scale > np.hypot(low[0].limit, high[0].limit):
        detail = (
            f"The trap spacing is from {low[0].scale:.3f} times the stated one in {low[1]} to {high[0].scale:.3f} "
            f"in {high[1]}. The pixel size or the traps changed: give each set-up a protocol of its own."
        )
        return [Check("spacing", "all recordings", False, detail)]

    position_um, sem_um = (np.array([each[part] for each in traps]) for part in (1, 2))
    weight = np.nan_to_num(np.maximum(sem_um, 1e-6) ** -2.0)
    total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
    mean_um = np.nansum(weight[..., None] * position_um, axis=0) / total[:, None]
    fit = fit_spacing(mean_um, total**-0.5, protocol.homes_um)
    assert fit is not None
    if wrong and not fit.wrong:
        fit = min(fit for fit, _ in own if fit.wrong)
    detail = f"The trap spacing is {fit.scale:.3f} ± {max(fit.sem, 0.001):.3f} times the stated one."
    if fit.wrong:
        pixel_um = protocol.camera.pixel_size_um
        pixel = (
            f"camera.pixel_size_um should be {pixel_um / fit.scale:.4g}"
            if pixel_um
            else "the tracks' scale is wrong"
        )
        detail += (
            f" Either {pixel}, and then the line is misplaced and the optima are off; or "
            f"[traps] is {abs(fit.scale - 1):.1%} off, which the results allow for. Calibrate the pixel size."
        )
    return [Check("spacing", "all recordings", not fit.wrong, detail)]
