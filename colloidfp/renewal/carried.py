"""Whether the headings that swimmers carry from one epoch into the next spoil the renewal formula."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..protocol import Protocol
from ..recordings.persistence import square_displacement
from ..results import Conditions

_FELT = 0.05  # a prediction from some hours is seldom finer than this share of a mean
_PATHS, _AGES, _ANGLES = 600, 120, 16  # they give the change to about a tenth of itself
_LONGEST_WAITS = 7.0  # one wait in 1000 is longer than so many mean waits
_NEGLIGIBLE = 0.1  # a hold of ln(survival / this) / D_R more leaves too little to matter


def refuse_carried_headings(conditions: Conditions, rates_per_s: Sequence[float], protocol: Protocol) -> None:
    """Raise `InputError` if epochs depend on one another enough to move a mean at the recorded or the best rates."""
    swimming = conditions.swimming
    if not (swimming and (swimming.survival or swimming.alignment)):
        return
    fastest = int(np.argmax(swimming.speed_um_s))
    speed, rotation = swimming.speed_um_s[fastest], swimming.rotational_diffusion_per_s[fastest]
    distance_um = float(conditions.distances_um.mean())
    # The best rate is about the inverse of the time that a lucky search takes, by swimming or by diffusing.
    diffusion = swimming.diffusion_um2_s[fastest] + (conditions.diffusion_um2_s or 0.0)
    best = 1 / (distance_um / speed + distance_um**2 / (2.54 * diffusion))
    best = max(best, 2.54 * (conditions.diffusion_um2_s or 0.0) / distance_um**2)
    rates = {best, max(best, float(np.median(rates_per_s)))}
    change = max((carried_change(conditions, fastest, distance_um, rate) for rate in rates), key=abs)
    if abs(change) < _FELT:
        return
    carried = max(swimming.survival, abs(swimming.alignment))
    how = (
        f"{swimming.survival:.0%} of a swimmer's heading survives a transport"
        if swimming.survival >= carried
        else "a swimmer's heading at release depends on its drag"
    )
    hold_s = max(np.log(carried / _NEGLIGIBLE), 1.0) / rotation
    raise InputError(
        protocol.source,
        f"{how}, so the epochs are not independent: a prediction's means would be off by about {abs(change):.0%}",
        f"Hold the particles about {np.ceil(hold_s):,.0f} s longer before each release, or record each rate and use "
        "`colloidfp analyze`.",
    )


def carried_change(conditions: Conditions, particle: int, distance_um: float, rate_per_s: float) -> float:
    """Return the share by which carried headings change one swimmer's mean time under Poisson resets.

    The heading at release is a Markov chain. Simulated free paths, turned to each of a few headings, give the chance
    that an epoch is reset before its arrival, and leaves a given heading to the next.
    """
    swimming, rng = conditions.swimming, np.random.default_rng(0)
    assert swimming
    age_s = _LONGEST_WAITS / rate_per_s * np.linspace(0, 1, _AGES + 1) ** 2
    step_s, kicks = np.diff(age_s), rng.standard_normal((3, _PATHS, _AGES))
    spread = 2 * swimming.rotational_diffusion_per_s[particle] * step_s
    turn = swimming.angular_speed_per_s[particle] * step_s + np.sqrt(spread) * kicks[0]
    angle = np.cumsum(turn, axis=1)
    # A step that is long against 1 / D_R swims no straight line: its length is the root mean square.
    rotation = swimming.rotational_diffusion_per_s[particle]
    length = swimming.speed_um_s[particle] * np.sqrt(square_displacement(rotation, step_s))
    jitter = np.sqrt(2 * (conditions.diffusion_um2_s or 0.0) * step_s) * (kicks[1] + 1j * kicks[2])
    place = np.cumsum(length * np.exp(1j * (angle - turn / 2)) + jitter, axis=1)
    directions = np.exp(2j * np.pi * np.arange(_ANGLES) / _ANGLES)
    searching = np.array(
        [np.maximum.accumulate((place * each).real, axis=1) < distance_um for each in directions]
    )
    reset = searching * -np.diff(np.exp(-rate_per_s * age_s)) / _PATHS
    reset[..., -1] += searching[..., -1] * np.exp(-_LONGEST_WAITS) / _PATHS
    fails = reset.sum(axis=(1, 2))
    fresh = 1 + 2 * (
        directions * complex(*swimming.heading).conjugate() * complex(*conditions.normal)
    ).real.clip(-0.5)
    fresh = np.outer(fails, fresh / fresh.sum())
    chain = fresh.copy()
    drag = np.angle(-place * np.sign(swimming.alignment or 1))
    for share, left in ((swimming.survival, angle), (abs(swimming.alignment), drag)):
        index = np.rint(left * _ANGLES / (2 * np.pi)).astype(int).ravel() % _ANGLES
        moves = [np.roll(np.bincount(index, own.ravel(), _ANGLES), start) for start, own in enumerate(reset)]
        chain += share / max(swimming.survival + abs(swimming.alignment), 1) * (np.array(moves) - fresh)
    if fails.min() > 1 - 1e-9:  # nothing arrives at this rate
        return 0.0
    own, independent = (
        fresh.sum(axis=0) @ np.linalg.solve(np.eye(_ANGLES) - each, fails) for each in (chain, fresh)
    )
    return float(own / independent - 1) if independent > 0 else 0.0
