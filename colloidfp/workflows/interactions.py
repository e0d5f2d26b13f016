"""`colloidfp.interactions`: the pair mobility and energy of any tracks."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..cores import one_blas_thread
from ..errors import DataWarning, InputError, noted_warnings
from ..fitting.interactions import Interactions
from ..fitting.pairs import FEWEST_STEPS, fit_pairs
from ..fitting.steps import ALL_PAIRS, Steps, free_steps
from ..fitting.sums import PairSums
from ..io.output import PathLike
from ..recordings.free_tracks import load_free_tracks
from ..results import Record
from ..system.camera import Camera
from . import delivered


@one_blas_thread
def interactions(
    tracks: pd.DataFrame | PathLike,
    remove_drift: bool = False,
    *,
    pixel_size_um: float | None = None,
    fps: float | None = None,
) -> Interactions:
    """Measure the pair mobility and the pair energy from the steps of freely moving particles.

    No form is assumed for either. Localisation noise, motion blur, motion that all share and wrong links are
    allowed for. Particles that are stuck or held for 16 frames are left out, and every other step counts as free:
    for recordings with resets use `fit`, or remove the rows of transport.

    Parameters
    ----------
    tracks
        A table of linked tracks, such as trackpy's, or its file; it is read as `read_tracks` does.
    remove_drift
        Subtract the mean step of each frame, which suits many particles in a flow that varies. It also takes
        away the coupling's mean over all pairs.
    pixel_size_um, fps
        The calibration, where the table does not carry its own.

    Returns
    -------
    Interactions
        ``table`` has the curves, and two p-values say whether there is any coupling or force.

    Raises
    ------
    InputError
        If the table is unreadable, unlinked or of unknown calibration, or has under 500 steps of a pair.

    Warns
    -----
    DataWarning
        If tracks break at contact, particles are held or carried, or the drift is taken from too few particles.

    References
    ----------
    J. C. Crocker, "Measurement of the hydrodynamic corrections to the Brownian motion of two colloidal spheres",
    J. Chem. Phys. 106, 2837 (1997), for the mobility from a pair's steps. docs/methods/fit.md gives the method.

    Examples
    --------
    Four synthetic walks, which do not interact:

    >>> xy_um = np.random.default_rng(0).normal(0, 0.1, (3000, 4, 2)).cumsum(axis=0).reshape(-1, 2)
    >>> tracks = pd.DataFrame(xy_um, columns=["x_um", "y_um"])
    >>> tracks["frame"], tracks["particle"] = np.divmod(tracks.index, 4)
    >>> cfp.interactions(tracks, fps=30).sentence
    'The steps show no coupling (p = ...) and no force (p = ...) between the particles.'
    """
    camera = Camera.checked(fps=fps, pixel_size_um=pixel_size_um)
    with noted_warnings() as notes:
        rows = load_free_tracks(tracks, camera)
        frame, track, xy_um = (column[rows.free] for column in (rows.frame, rows.track, rows.xy_um))
        steps = free_steps(rows.time_s, frame, track, xy_um, remove_drift=bool(remove_drift))
        sums = PairSums.of(steps)
        if steps is None or (fit := fit_pairs(sums)) is None:
            raise InputError(rows.source, *_refusal(steps, sums))
        for doubt in [*fit.doubts, *_drift_doubts(steps)]:
            warnings.warn(doubt, DataWarning, stacklevel=2)
    files = [rows.source] if isinstance(rows.source, Path) else []
    settings = {"remove_drift": bool(remove_drift), "pixel_size_um": camera.pixel_size_um, "fps": camera.fps}
    return delivered(
        Interactions.of(fit, record=Record.of("interactions", None, None, settings, files)), notes, None
    )


def _refusal(steps: Steps | None, sums: PairSums) -> tuple[str, str]:
    """Why there is no curve, and what to do."""
    enough = f"Give at least {FEWEST_STEPS} consecutive frames of two free particles, or fewer of more."
    if steps is None:
        cause = "too few of its particles move from one frame to the next"
        return cause, f"Remove repeated frames and stuck particles. {enough}"
    if sums.count >= FEWEST_STEPS and not sums.singles.any():
        return "none of its tracks lasts five frames in a row", "Link the features over more frames."
    return (
        f"its steps of a pair ({sums.count:,}) are too few, or too alike in separation, for a curve",
        enough,
    )


def _drift_doubts(steps: Steps) -> list[str]:
    shared = steps.shared[steps.shared > 0]
    if not len(shared) or (count := round(1 / np.median(shared)) + 1) > ALL_PAIRS:
        return []
    return [
        f"The drift was taken from about {count} particles a frame, so the coupling has lost its mean over "
        "them. A steady flow is allowed for without remove_drift."
    ]
