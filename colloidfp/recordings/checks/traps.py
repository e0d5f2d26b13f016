"""Are the traps where the protocol says, and do the particles reach them?"""

import numpy as np

from ...checks import Check, some_times
from ...errors import InputError
from ...protocol import Protocol
from ..recording import Recording
from ..traps import TrapFit, trap_offsets

_MARGIN_RADII = 0.08
"""A trap may be this many particle radii out of place: 0.06 um for the paper's colloids."""

_SIGMAS = 4.0  # chance gives it for one trap in 3000
_WRONG_SCALE = 0.15  # no calibration is so far off, but another objective or a binning is


def check_traps(recording: Recording, fit: TrapFit, protocol: Protocol) -> Check:
    """Compare the measured traps with the protocol's, and name the likely cause of a mismatch.

    Raises `InputError` for a calibration that is plainly wrong, since every distance would be.
    """
    seen = ~np.isnan(fit.position_um[:, 0])
    if not seen.any():
        return Check("traps", recording.name, False, "No particle is seen in its trap.")
    measured, homes = fit.position_um[seen], protocol.homes_um[seen]
    margin = _MARGIN_RADII * protocol.colloids.radius_um
    allowed = margin + _SIGMAS * np.nan_to_num(fit.sem_um[seen], nan=margin)
    misses = np.linalg.norm(measured - homes, axis=1)
    detail = f"The traps lie within {misses.max():.3f} um of the protocol's positions."
    if (misses > allowed).any():
        finding = f"traps lie up to {misses.max():.2f} um from the protocol's positions"
        cause, is_gross = _likely_cause(measured, homes, allowed, protocol)
        if is_gross and len(fit.held_um) > 2 and fit.failed.mean() < 0.1:
            raise InputError(recording.name, f"its {finding}", cause)
        return Check(
            "traps", recording.name, False, f"The {finding}, so the distances are not as stated. {cause}"
        )

    drift, drift_sem = _drift_um(fit)
    if drift > margin + _SIGMAS * drift_sem:
        detail = (
            f"The traps drift by {drift:.2f} um across the image; analysis.follow_traps = true removes it."
        )
        return Check("traps", recording.name, False, detail)
    return Check("traps", recording.name, True, detail)


def _likely_cause(
    measured: np.ndarray, homes: np.ndarray, allowed: np.ndarray, protocol: Protocol
) -> tuple[str, bool]:
    """Name the first of a shift, a scale, a flip and a turn that explains the traps, and say if it is gross."""
    seen, stated = ((xy - xy.mean(axis=0)) @ [1, 1j] for xy in (measured, homes))

    def matches(points: np.ndarray) -> bool:
        return bool((np.abs(points[:, None] - stated).min(axis=0) <= allowed).all())

    if matches(seen):
        dx, dy = (measured - homes).mean(axis=0)
        cause = (
            f"All are shifted by ({dx:.2f}, {dy:.2f}) um: correct origin_px, or remove it to have it found."
        )
        return cause, np.hypot(dx, dy) > 2 * protocol.colloids.radius_um
    scale = np.sqrt(np.sum(np.abs(seen) ** 2) / max(np.sum(np.abs(stated) ** 2), 1e-12))
    if scale > 0 and matches(seen / scale):
        cause = f"Their spacing is {scale:.3g} times the stated one: check camera.pixel_size_um and [traps]."
        if np.isclose(scale, protocol.camera.pixel_size_um or np.nan, rtol=0.03):
            cause += ' If x and y are in um already, give the recording columns = "x_um=x,y_um=y".'
        return cause, abs(scale - 1) > _WRONG_SCALE
    for axes, flipped in (("flip_y", seen.conj()), ("flip_x", -seen.conj()), ("flip_x and flip_y", -seen)):
        if matches(flipped):
            return f"Their pattern is flipped: change {axes} in [camera].", False
    turn = np.angle(np.sum(seen * stated.conj()), deg=True)
    if matches(seen * np.exp(-1j * np.radians(turn))):
        return (
            f"Their pattern is turned by {turn:.0f} degrees: give positions_um as the camera sees them.",
            False,
        )
    return "Check camera.pixel_size_um, [traps], the order of x and y, and the log's clock.", False


def _drift_um(fit: TrapFit) -> tuple[float, float]:
    """How far the traps move from the first third of the returns to the last, and its standard error."""
    offsets = trap_offsets(fit)
    offsets = offsets[~np.isnan(offsets[:, 0])]
    third = len(offsets) // 3
    if third < 2:
        return 0.0, 0.0
    noise = np.sqrt(np.mean(np.diff(offsets, axis=0) ** 2) / third)
    return float(np.linalg.norm(offsets[-third:].mean(axis=0) - offsets[:third].mean(axis=0))), float(noise)


def check_returns(recording: Recording, fit: TrapFit, protocol: Protocol) -> Check:
    """Look for particles released away from a trap, and for particles that change traps when they should not."""
    ends = recording.transports["end_s"].to_numpy()
    failed = fit.failed.any(axis=1)
    findings = []
    if failed.any():
        findings.append(
            f"Failed return: {failed.sum()} of {len(ends)} transports left a particle away from its trap, "
            f"at {some_times(ends[failed])}. Those epochs are used as they are."
        )
    if failed.mean() > 0.3:
        findings.append(
            "So many suggest that the log's clock is offset from the recording's, or a wrong fps."
        )
    if protocol.reset.return_to == "own":
        swapped = _changes_of_trap(fit, protocol)
        if swapped.any():
            findings.append(
                f"Particles change traps at {some_times(ends[swapped])}: either the tracks swap identities, or "
                'reset.return_to should be "nearest".'
            )
    fine = f"All {len(ends)} transports end with the particles in their traps."
    return Check("returns", recording.name, not findings, " ".join(findings) or fine)


def _changes_of_trap(fit: TrapFit, protocol: Protocol) -> np.ndarray:
    changed = np.zeros(len(fit.site), bool)
    for site in np.where(fit.failed.any(axis=1, keepdims=True), -1, fit.site).T:
        rows = np.flatnonzero(site >= 0)
        changed[rows[1:]] |= np.diff(protocol.homes_um[site[rows]], axis=0).any(axis=1)
    return changed
