"""How the conditions of two results differ."""

import numpy as np

from ..results import Conditions

_TOLERANCE = 0.02  # closer values are one to a lab, as 29.97 and 30 frames/s are
_SIGMAS = 3.0  # so that measured conditions seldom differ by chance
_LISTED = 8  # more distances do not fit a sentence


def mismatches(conditions: Conditions | None, reference: Conditions | None) -> dict[str, str]:
    """Describe each difference, beyond their errors, between the conditions of a result and of its reference."""
    if conditions is None or reference is None:
        return {}
    found = {
        "model": _choices({"the particles are": conditions.model}, {"the particles are": reference.model}),
        "geometry": _geometry(conditions, reference),
        "diffusion coefficient": _diffusion(conditions, reference),
        "reset protocol": _choices(_reset_rules(conditions), _reset_rules(reference)),
        "frame rate": _frame_rate(conditions, reference),
        "flow": _flow(conditions, reference),
    }
    return {kind: text for kind, text in found.items() if text}


def _choices(own: dict[str, str], other: dict[str, str]) -> str:
    return "; ".join(f"{key} {own[key]}, against {other[key]}" for key in own if own[key] != other[key])


def _reset_rules(conditions: Conditions) -> dict[str, str]:
    reset = conditions.reset
    return {
        "the scope is": reset.scope,
        "waits are": f"gamma of shape {reset.gamma_shape:g}" if reset.waits == "gamma" else reset.waits,
        "return_to is": reset.return_to + f" ({reset.return_rule})" * (reset.return_to == "nearest"),
        "transport is": reset.transport,
    }


def _differ(own: np.ndarray | float, other: np.ndarray | float, error: np.ndarray | float) -> bool:
    return bool(np.any(np.abs(own - other) > np.maximum(_TOLERANCE * other, _SIGMAS * error)))


def _geometry(conditions: Conditions, reference: Conditions) -> str:
    own, other = np.sort(conditions.distances_um), np.sort(reference.distances_um)
    if len(own) != len(other):
        return f"there are {len(own)} particles, against {len(other)}"
    if not _differ(own, other, np.hypot(conditions.distance_sem_um.max(), reference.distance_sem_um.max())):
        return ""
    return f"the distances to the line are {_listed(own)} um, against {_listed(other)} um"


def _listed(values: np.ndarray) -> str:
    if len(values) > _LISTED:
        return f"{values[0]:.3g} to {values[-1]:.3g} (mean {values.mean():.3g})"
    return ", ".join(f"{value:.3g}" for value in values)


def _diffusion(conditions: Conditions, reference: Conditions) -> str:
    own, other = conditions.diffusion_um2_s, reference.diffusion_um2_s
    if not (own and other):
        return ""
    error = np.hypot(conditions.diffusion_sem_um2_s, reference.diffusion_sem_um2_s)
    if _differ(own, other, error):
        return f"D is {own:.4g} um2/s, against {other:.4g}"
    if conditions.count != reference.count:
        return ""
    each, others = _by_distance(conditions), _by_distance(reference)
    if not _differ(each, others, error * np.sqrt(conditions.count)):
        return ""
    return f"from the nearest trap on, D is {_listed(each)} um2/s, against {_listed(others)}"


def _by_distance(conditions: Conditions) -> np.ndarray:
    own = conditions.own_diffusion_um2_s
    own = np.full(conditions.count, conditions.diffusion_um2_s) if own is None else own
    return own[np.lexsort((own, conditions.distances_um.round(1)))]


def _flow(conditions: Conditions, reference: Conditions) -> str:
    own, other = conditions.flow_um_s[0], reference.flow_um_s[0]
    felt = _TOLERANCE * (conditions.diffusion_um2_s or 0.0) / conditions.distances_um.max()
    if abs(own - other) <= max(felt, _SIGMAS * np.hypot(conditions.flow_sem_um_s, reference.flow_sem_um_s)):
        return ""
    return f"the sample moves toward the line at {own:.2g} um/s, against {other:.2g}"


def _frame_rate(conditions: Conditions, reference: Conditions) -> str:
    if np.isclose(conditions.fps or 0.0, reference.fps or 0.0, rtol=_TOLERANCE):
        return ""
    own, other = (
        f"at {side.fps:.4g} fps" if side.fps else "continuously" for side in (conditions, reference)
    )
    return f"crossings are seen {own}, against {other}, and a camera misses those between its frames"
