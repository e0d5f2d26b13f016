"""Is the free motion plain diffusion, alike for every particle? What is not would pass for an interaction."""

import numpy as np

from ...checks import Check
from ...results import Conditions
from ..diffusion import Motion
from ..recording import Recording
from ..strides import FEWEST_STRIDES, Strides

_UNLIKE, _SIGMAS = 0.25, 4.5  # a dimer is a quarter slower; chance gives 4.5 errors once in 1e5
_LEAST_PECLET = 0.1
"""v d / D at which a flow changes the farthest particle's mean by about 5%."""

_FIXED_CENTRE, _REPEATED_SHARE = 0.3, 0.05  # sound tracks give 1 or more, and 0


def check_motion(recording: Recording, strides: Strides, motion: Motion) -> Check:
    """Look for a particle that is unlike the rest, and for tracks that were processed."""
    diffusion_um2_s = motion.diffusion.value_um2_s
    if len(strides.span_s) < FEWEST_STRIDES or not diffusion_um2_s > 0:
        return Check("motion", recording.name, True, "There is too little free motion to judge.")
    names = recording.trajectories.particles
    unlike = _unlike(motion, names)
    findings = [*unlike]
    if _centre_is_fixed(strides.shift_um):
        findings.append(
            "The particles' centre hardly moves, as if their mean step was subtracted as drift. That removes "
            "real motion: give the tracks as they were found."
        )
    if (share := strides.repeated.mean()) > _REPEATED_SHARE:
        findings.append(
            f"{share:.0%} of the free frames repeat the one before, so more crossings are missed than the "
            "reference allows for. Remove the repeats."
        )
    fine = "The particles move alike."
    return Check(
        "motion", recording.name, not findings, " ".join(findings) or fine, mended=findings == unlike
    )


def _unlike(motion: Motion, names: np.ndarray) -> list[str]:
    judged = np.isfinite(motion.own_sem_um2_s)
    if judged.sum() < 2:
        return []
    own, sem = motion.own_um2_s[judged], motion.own_sem_um2_s[judged]
    usual = max(float(np.median(own)), 1e-30)
    odd = np.abs(own - usual) > np.maximum(
        _UNLIKE * np.minimum(own, usual), _SIGMAS * np.maximum(sem, np.median(sem))
    )
    if not odd.any():
        return []
    worst = np.argmax(np.abs(own - usual) * odd)
    return [
        f"Particle {names[judged][worst]} diffuses {own[worst] / usual:.2g} times as fast as the median one: it may "
        "be a dimer, or of another size. The reference allows for that, but the optima are those of this sample."
    ]


def _centre_is_fixed(shift_um: np.ndarray) -> bool:
    """The centre of N independent particles has 1/N of their mean square step, and hydrodynamics adds to it."""
    whole = shift_um[~np.isnan(shift_um[..., 0]).any(axis=1)]
    centre = whole.sum(axis=1)
    return len(whole) >= FEWEST_STRIDES and bool((centre**2).sum() < _FIXED_CENTRE * (whole**2).sum())


def check_flow(measured: Conditions, used: Conditions) -> Check:
    """State the mean free velocity toward the line, and name it if it is sure and moves the means."""
    if not measured.flow_sem_um_s or not measured.diffusion_um2_s:
        return Check("flow", "all recordings", True, "There is too little free motion to judge.")
    detail = f"Free particles move toward the line at {measured.flow_um_s[0]:.2g} +- {measured.flow_sem_um_s:.2g} um/s."
    least = _LEAST_PECLET * measured.diffusion_um2_s / measured.distances_um.max()
    if abs(used.flow_um_s[0]) <= max(least, _SIGMAS * measured.flow_sem_um_s):
        return Check("flow", "all recordings", True, detail)
    meaning = (
        " The reference has this flow too, but the optima are those of a flowing sample: seal and level it."
    )
    return Check("flow", "all recordings", False, detail + meaning, mended=True)
