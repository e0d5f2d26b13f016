"""The interactions of swimmers, from what their steps hold beyond their own swimming.

A Kalman filter predicts each step from the particle's earlier ones. What is left, the innovation, is as white as a
colloid's step, so the coupling is measured from it in the same way. The filter would take a lasting force for a new
heading, so each trial force is filtered too before it is fitted (generalised least squares).
"""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from ..compiled import njit
from ..protocol import Protocol
from ..recordings.diffusion import EDGE_S
from ..recordings.persistence import square_displacement
from ..recordings.recording import Recording
from ..results import Conditions
from ..system.assignment import nearest_traps
from . import sums as s
from .coupling import measure_coupling
from .energy import Energy, excess_losses
from .mixed import PValues
from .pairs import FEWEST_CELLS, FEWEST_STEPS, PairFit
from .smoothing import NoisyCurve, averaged, decaying
from .steps import REGULAR
from .sums import Cells

_PER_OCTAVE, _SHELLS = 4, 16  # the force is constant within each shell, from one radius to sixteen
_GAINS = 200  # steps after a release by which the filter is steady, or all but
_WRONG_LINK = 40.0  # times the mean square step of the fastest
_FORGOTTEN = 1e-3  # of a neighbour's push: once the filter holds less, it is dropped
# These limits are empirical. They hold on the synthetic recordings of docs/validation/swimmers.md.
_CONTACT_STEPS = 2.5  # a pair this many steps from contact seldom reaches it within a frame
_TOLERANCE = 0.02  # of the speed: a heading is no normal variable, so the filter leaves a drift of this size
_EMPTY = 0.02  # of the density just outside: where there is less, there is a core


def spread_um2(conditions: Conditions, age_s: np.ndarray) -> np.ndarray:
    """Return the variance along one axis of a lone particle's displacement, as the mean over the particles."""
    variance_um2 = 2 * (conditions.diffusion_um2_s or np.nan) * age_s
    if swimming := conditions.swimming:
        rate = swimming.rotational_diffusion_per_s - 1j * swimming.angular_speed_per_s
        variance_um2 += (swimming.speed_um_s**2 * square_displacement(rate, age_s[..., None])).mean(
            axis=-1
        ) / 2
    return variance_um2


def meeting_um2_s(conditions: Conditions, radius_um: float) -> float:
    """Return the D that brings two particles together as often as these meet: a straight run counts over a radius."""
    swimming, diffusion = conditions.swimming, conditions.diffusion_um2_s or np.nan
    return diffusion + (
        np.minimum(swimming.diffusion_um2_s, swimming.speed_um_s * radius_um / 2).mean() if swimming else 0.0
    )


def memory_s(conditions: Conditions) -> float:
    """Return the time after which every heading is forgotten; 0 for particles that do not swim."""
    swimming = conditions.swimming
    return (
        3 / swimming.rotational_diffusion_per_s[swimming.speed_um_s > 0].min(initial=np.inf)
        if swimming
        else 0.0
    )


@dataclass(frozen=True, eq=False)
class ForceSums:
    """The normal equations of the speed at which a neighbour in each shell drives a swimmer away."""

    information: np.ndarray = field(default_factory=lambda: np.zeros((_SHELLS, _SHELLS)))
    score: np.ndarray = field(default_factory=lambda: np.zeros(_SHELLS))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.information + other.information, self.score + other.score)


class Filtered(NamedTuple):
    """The step that was expected after each frame, the seeming D of each particle's innovations, and the sums."""

    expected_um: np.ndarray
    diffusion_um2_s: np.ndarray
    sums: ForceSums


def filtered(recording: Recording, used: np.ndarray, conditions: Conditions, protocol: Protocol) -> Filtered:
    """Filter all of a recording's free steps, and add up those between the frames that are `used`."""
    tracks, swimming, own = recording.trajectories, conditions.swimming, conditions.own_diffusion_um2_s
    assert swimming is not None and conditions.diffusion_um2_s is not None
    step_s, particles = tracks.frame_interval_s, range(protocol.count)
    free = np.column_stack([recording.free_frames(i, max(EDGE_S, step_s)) for i in particles])
    released = [np.flatnonzero(free[1:, i] > free[:-1, i]) + 1 for i in particles]
    sites = [nearest_traps(tracks.xy_um[released[i], i], protocol.homes_um)[1] for i in particles]
    trap = [np.bincount(site[site >= 0], minlength=1).argmax() for site in sites]  # the conditions go by trap
    diffusion = conditions.diffusion_um2_s if own is None else own[trap]
    keep = np.exp((1j * swimming.angular_speed_per_s - swimming.rotational_diffusion_per_s)[trap] * step_s)
    swum_um2, noise_um2 = (swimming.speed_um_s[trap] * step_s) ** 2, 2 * max(conditions.noise_um2, 0.0)
    kick_um2 = (
        4 * diffusion * step_s + swum_um2 * (1 - np.abs(keep)) / 3
    )  # a heading wanders within a step too

    # The state is the true position and the swum step, as complex numbers. These are its errors' (co)variances.
    place, both, swum = noise_um2 + 0 * swum_um2, 0 * keep, swum_um2
    gains, variances = np.empty((_GAINS, 2, len(keep)), complex), np.empty((_GAINS, len(keep)))
    for gain, variance in zip(gains, variances, strict=True):
        place, both = place + 2 * both.real + swum + kick_um2, keep * (both + swum)
        variance[:] = place + noise_um2
        gain[:] = place / variance, both / variance
        swum = np.abs(keep) ** 2 * (swum - swum_um2) + swum_um2 - np.abs(both) ** 2 / variance
        place, both = place * noise_um2 / variance, both * noise_um2 / variance

    xy = np.ascontiguousarray(tracks.xy_um, float).view(complex)[..., 0]
    due = free[1:] & free[:-1] & (np.abs(np.diff(tracks.time_s) / step_s - 1) < REGULAR)[:, None]
    expected, sums = np.zeros_like(xy), ForceSums()
    _filter(
        xy, due, used, complex(*conditions.flow_um_s @ protocol.target.axes) * step_s, keep, gains, variances,
        protocol.colloids.radius_um, expected, sums.information, sums.score,
    )  # fmt: skip
    sums = ForceSums(sums.information * step_s**2, sums.score * step_s)
    return Filtered(expected[..., None].view(float), variances[-1] / (4 * step_s), sums)


@njit(cache=True, error_model="numpy")
def _filter(
    xy: np.ndarray, due: np.ndarray, used: np.ndarray, carried: complex, keep: np.ndarray, gains: np.ndarray,
    variances: np.ndarray, radius_um: float, expected: np.ndarray, information: np.ndarray, score: np.ndarray,
) -> None:  # fmt: skip
    """Run the filter on the steps, which are the last series, and on a unit push from each shell.

    `behind` is how far the filter's position lies behind a series, and `swum` is the next step that it expects.
    """
    behind, swum, new = np.zeros((3, _SHELLS + 1), np.complex128)
    for i in range(xy.shape[1]):
        steps, pushed = 0, False
        for frame in range(len(due)):
            step, known = xy[frame + 1, i] - xy[frame, i] - carried, min(steps, _GAINS - 1)
            if steps == 0:
                behind[:], swum[:], pushed = 0, 0, False
            expected[frame, i] = swum[_SHELLS] - behind[_SHELLS]
            if not (due[frame, i] and abs(step) ** 2 < _WRONG_LINK * variances[0].max()):
                steps = 0
                continue
            new[:], new[_SHELLS], steps = 0, step, steps + 1
            for j in range(xy.shape[1]):
                away = xy[frame, i] - xy[frame, j]
                square = away.real**2 + away.imag**2
                if 0 < square < radius_um**2 * 4 ** (_SHELLS // _PER_OCTAVE):
                    new[max(int(_PER_OCTAVE / 2 * math.log2(square / radius_um**2)), 0)] += away / math.sqrt(
                        square
                    )
                    pushed = True
            first, pushed = 0 if pushed else _SHELLS, False
            for k in range(first, _SHELLS + 1):
                new[k] += behind[k] - swum[k]
                behind[k] = (1 - gains[known, 0, i]) * new[k]
                swum[k] = keep[i] * swum[k] + gains[known, 1, i] * new[k]
            for k in range(first, _SHELLS):
                if abs(new[k].real) + abs(new[k].imag) > _FORGOTTEN:
                    weighted, pushed = 2 * used[frame] / variances[known, i] * new[k], True
                    score[k] += weighted.real * new[_SHELLS].real + weighted.imag * new[_SHELLS].imag
                    for other in range(_SHELLS):
                        information[k, other] += (
                            weighted.real * new[other].real + weighted.imag * new[other].imag
                        )


def fit_swimming_pairs(
    sums: s.PairSums, forces: ForceSums, mixed: PValues | None, conditions: Conditions, radius_um: float
) -> PairFit | None:
    """Return the interactions of swimmers: a core where none come closer, and the force outside it."""
    if sums.count < FEWEST_STEPS or len(cells := Cells.of(sums)) < FEWEST_CELLS:
        return None
    swimming, diffusion = conditions.swimming, conditions.diffusion_um2_s
    assert swimming is not None and diffusion is not None
    speed_um_s, contact_um = float(np.sqrt(np.mean(swimming.speed_um_s**2))), _contact_um(sums, radius_um)
    clear_um = contact_um + _CONTACT_STEPS * np.hypot(sums.step_um, speed_um_s / (conditions.fps or np.inf))

    edges_um = radius_um * 2 ** (np.arange(_SHELLS + 1) / _PER_OCTAVE)
    covariance = np.linalg.inv(forces.information + np.eye(_SHELLS) / (10 * speed_um_s) ** 2)
    pushes = NoisyCurve(
        covariance @ forces.score, covariance + (_TOLERANCE * speed_um_s) ** 2 * np.eye(_SHELLS)
    )
    near = edges_um[:-1] < clear_um + 2 * radius_um
    chi2 = pushes.value[near] @ np.linalg.solve(pushes.covariance[np.ix_(near, near)], pushes.value[near])

    # The energy is the force's integral from afar, and a force in kT/um is a speed over D.
    push = _push_um_s(pushes, edges_um, min(clear_um, edges_um[-3]), speed_um_s, cells.edges_um[1:])
    inward = (
        np.triu(np.ones((len(cells), len(cells))))
        * np.diff(cells.centres_um, append=cells.edges_um[-1])
        / diffusion
    )
    density = cells.summed(sums.visits[:, s.FRAMES]) / np.diff(cells.edges_um**2)
    wall_kt = np.log(np.maximum.accumulate(density[::-1])[::-1] / density) * (cells.centres_um < contact_um)
    curve = NoisyCurve(inward @ push.value + wall_kt, inward @ push.covariance @ inward.T)
    blind_um, nothing = excess_losses(cells.summed(sums.visits), cells.edges_um)[1], np.zeros(len(cells))
    energy = Energy(curve, float(chdtrc(near.sum(), chi2)), blind_um, nothing, nothing)
    coupling = measure_coupling(sums, cells, clear_um, 1.0, max(blind_um, bool(contact_um) * clear_um))
    return PairFit.of(sums, cells, coupling._replace(carried=False), energy, mixed)._replace(
        contact_um=contact_um
    )


def _push_um_s(
    pushes: NoisyCurve, edges_um: np.ndarray, clear_um: float, speed_um_s: float, at_um: np.ndarray
) -> NoisyCurve:
    """The smooth push at some separations. Within `clear_um` a frame mixes it with the core's, so that is its doubt."""
    shell_um, outside = np.sqrt(edges_um[1:] * edges_um[:-1]), edges_um[:-1] >= clear_um
    data, from_um = (
        NoisyCurve(pushes.value[outside], pushes.covariance[np.ix_(outside, outside)]),
        shell_um[outside],
    )
    tails = product((0.003, 0.1, 1.0), (1, 1.5, 2.5), (2, 6))
    priors = (
        decaying(from_um, size * speed_um_s, spans * from_um[0], power, 3 / power)
        for size, spans, power in tails
    )
    value, covariance = averaged(np.eye(len(from_um)), data, priors)
    spread = np.array([np.interp(at_um, from_um, unit, right=0.0) for unit in np.eye(len(from_um))]).T
    mixed_up = np.interp(at_um, shell_um, (pushes.value - value[0]).clip(-speed_um_s, speed_um_s) * ~outside)
    return NoisyCurve(spread @ value, spread @ covariance @ spread.T + np.outer(mixed_up, mixed_up))


def _contact_um(sums: s.PairSums, radius_um: float) -> float:
    """The separation at which the density of pairs has risen half way to its peak near contact; 0 if it has no hole."""
    density = sums.visits[:, s.FRAMES] / np.diff(s.EDGES_UM**2)
    centres_um = np.sqrt(s.EDGES_UM[1:] * s.EDGES_UM[:-1])
    near = np.flatnonzero((centres_um > radius_um) & (centres_um < 6 * radius_um))
    peak = near[density[near].argmax()]
    inside = sums.visits[centres_um < radius_um, s.FRAMES].sum() / radius_um**2
    if not inside < _EMPTY * density[peak]:
        return 0.0
    first = near[np.argmax(density[near] > 5 * _EMPTY * density[peak])]
    height = density[first : first + 4].max()
    rising = np.maximum.accumulate(density[: first + 4])
    return float(np.interp(height / 2, rising, centres_um[: first + 4]))
