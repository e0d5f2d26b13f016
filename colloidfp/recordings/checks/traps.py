"""Are the traps where the protocol says, and do the particles reach them?"""

import numpy as np

from ...checks import Check, some_times
from ...errors import InputError
from ...protocol import Protocol
from ..recording import Recording
from ..returns import OWN, RuleFit
from ..traps import MARGIN_RADII, SIGMAS, TrapFit

_RULE_SLACK = 0.05  # so few returns by another rule move no mean by its error
_WRONG_SCALE = 0.15  # no calibration is so far off, but another objective or a binning is


def check_traps(recording: Recording, fit: TrapFit, protocol: Protocol) -> Check:
    """Compare the measured traps with the protocol's, and name the likely cause of a mismatch.

    Raises `InputError` for a calibration that is plainly wrong, since every distance would be.
    """
    seen = ~np.isnan(fit.position_um[:, 0])
    if not seen.any():
        return Check("traps", recording.name, False, "No particle is seen in its trap.")
    measured, homes = fit.position_um[seen], protocol.homes_um[seen]
    margin = MARGIN_RADII * protocol.colloids.radius_um
    allowed = margin + SIGMAS * np.nan_to_num(fit.sem_um[seen], nan=margin)
    misses = np.linalg.norm(measured - homes, axis=1)
    detail = f"The traps lie within {misses.max():.3f} um of the protocol's positions."
    if (misses > allowed).any():
        finding = f"traps lie up to {misses.max():.2f} um from the protocol's positions"
        cause, is_gross = _likely_cause(measured, homes, allowed, protocol)
        if is_gross and len(fit.held_um) > 2 and fit.failed.mean() < 0.1:
            raise InputError(recording.name, f"its {finding}", cause)
        return Check(
            "traps",
            recording.name,
            False,
            f"The {finding}, so the distances are not as stated; "
            f"the reference has the measured ones. {cause}",
            mended=True,
        )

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


def check_returns(recording: Recording, fit: TrapFit) -> Check:
    """Look for particles that are released away from a trap."""
    failed, seen = fit.failed.any(axis=1), np.count_nonzero((fit.site >= 0).any(axis=1))
    if not failed.any():
        return Check(
            "returns", recording.name, True, "Every transport ends with the particles in their traps."
        )
    detail = (
        f"Failed return: {failed.sum()} of {seen} transports left a particle away from its trap, at "
        f"{some_times(recording.transports['end_s'].to_numpy()[failed])}. Those epochs are used as they are."
    )
    return Check("returns", recording.name, False, detail)


def check_rule(fit: RuleFit, stated: str, adopted: bool) -> Check:
    """Say by which rule the particles were returned, and whether that explains the returns."""
    name, subject = "return rule", "all recordings"
    if not fit.returns:
        return Check(name, subject, True, "No return of all particles is seen whole.")
    evidence = f"The rule '{fit.rule}' gives {fit.share:.0%} of {fit.returns} returns."
    chance = SIGMAS * np.sqrt(2 * fit.expected * (1 - fit.expected) / fit.returns)
    if fit.rule == OWN and fit.swapped > _RULE_SLACK:
        cause = " In the others particles change traps, by no known rule: the tracks may swap identities."
        return Check(name, subject, False, evidence + cause)
    if fit.share < fit.expected - _RULE_SLACK - chance:
        cause = " No known rule gives more, so the reference and the predicted late ranks may be off."
        return Check(name, subject, False, evidence + cause)
    if adopted and OWN in (fit.rule, stated):
        said = "own" if stated == OWN else "nearest"
        return Check(
            name,
            subject,
            False,
            f'{evidence} It is used in place of reset.return_to = "{said}".',
            mended=True,
        )
    return Check(name, subject, True, evidence + " The reference uses it." * adopted)
