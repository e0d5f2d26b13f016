"""Do the recordings show one sample under one set of conditions? A curve through unlike ones is nobody's."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...checks import Check
from ...exact.searchers import camera_shift_um
from ...results import Conditions

_SHARE = 0.1  # a difference counts if it moves the times by about this share
_FALSE_ALARM = 1e-3


class Sample(NamedTuple):
    """A recording's name, what it showed, and the number of times that a particle was released in it."""

    name: str
    conditions: Conditions
    releases: int


def check_samples(samples: Sequence[Sample], mean: Conditions) -> Check:
    """Name each condition that differs between recordings, and the value for which the optima hold."""
    errors = -ndtri(_FALSE_ALARM / len(samples))  # among many recordings, chance puts some far apart
    findings = []
    for label, unit, least, value, sem, shown, used in _traits(samples, mean):
        low, high = int(np.argmin(value + errors * sem)), int(np.argmax(value - errors * sem))
        if value[high] - value[low] > max(least, errors * (sem[low] + sem[high])):
            findings.append(
                f"{label} differs between the recordings, from {shown[low]:.3g} {unit} in {samples[low].name} to "
                f"{shown[high]:.3g} in {samples[high].name}, and their mean is {used:.3g}."
            )
    if not findings:
        return Check(
            "samples", "all recordings", True, f"The {len(samples)} recordings show the same conditions."
        )
    meaning = (
        f"Optima that are predicted, fitted or exact hold for the mean conditions, with D = {mean.diffusion_um2_s:.3g} "
        "um2/s, and go in proportion to D. An optimum read from the recorded rates' means holds for no sample. "
        "Give each sample a protocol of its own."
    )
    return Check("samples", "all recordings", False, " ".join([*findings, meaning]))


def _traits(
    samples: Sequence[Sample], mean: Conditions
) -> Iterator[tuple[str, str, float, np.ndarray, np.ndarray, np.ndarray, float]]:
    """Each condition's name and unit, the least difference that matters, its values and errors as they are
    compared, the values as they are shown, and the mean.
    """

    def of(name: str) -> np.ndarray:
        return np.array([getattr(sample.conditions, name) for sample in samples], float)

    diffusion, nearest_um = mean.diffusion_um2_s, float(mean.distances_um.min())
    assert diffusion is not None
    own = of("diffusion_um2_s")
    yield "D", "um2/s", _SHARE * diffusion, own, of("diffusion_sem_um2_s"), own, diffusion

    flow, flow_sem = of("flow_um_s")[:, 0], of("flow_sem_um_s")
    least = 2 * _SHARE * diffusion / mean.distances_um.max()
    sem = np.where(flow_sem > 0, flow_sem, np.inf)
    yield "The flow toward the line", "um/s", least, flow, sem, flow, mean.flow_um_s[0]

    distances, sems = of("distances_um"), of("distance_sem_um")
    trap = int(np.argmax((np.ptp(distances, axis=0) - 2 * sems.max(axis=0)) / mean.distances_um))
    own, used = distances[:, trap], float(mean.distances_um[trap])
    sem = np.where(sems[:, trap] > 0, sems[:, trap], np.inf)
    yield f"The distance of trap {trap} from the line", "um", _SHARE / 2 * used, own, sem, own, used

    fps, spread = of("fps"), of("release_spread_um")
    seen_um2 = spread**2 + np.nan_to_num(2 * diffusion / fps) + np.abs(of("noise_um2"))
    sem = seen_um2 / np.sqrt([max(sample.releases, 1) for sample in samples])
    least = _SHARE / 2 * nearest_um**2
    yield "The spread at release", "um", least, spread**2, sem, spread, mean.release_spread_um

    if mean.fps:
        shift_um = np.array([camera_shift_um(diffusion, sample.conditions.fps) for sample in samples])
        yield "The frame rate", "frames/s", _SHARE / 2 * nearest_um, shift_um, 0 * shift_um, fps, mean.fps
