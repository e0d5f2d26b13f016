"""The conditions under which a result was obtained, and how those of two results differ."""

from dataclasses import dataclass

import numpy as np

_TOLERANCE = 0.02
_SIGMAS = 3.0
_LISTED = 8


@dataclass(frozen=True, eq=False)
class Setup:
    """Geometry, protocol and camera.

    Attributes
    ----------
    distances_um, distance_sem_um
        Distance from each trap to the line and its error, shape (N,), as measured if they were.
    diffusion_um2_s
        None for active particles, and where it is not known.
    fps
        The rate at which crossings were looked for; None if none can have been missed.
    """

    distances_um: np.ndarray
    distance_sem_um: np.ndarray
    diffusion_um2_s: float | None = None
    diffusion_sem_um2_s: float = 0.0
    fps: float | None = None
    model: str = "colloids"
    scope: str = "global"
    waits: str = "poisson"
    return_to: str = "own"
    transport: str = "removed"


def mismatches(setup: Setup | None, reference: Setup | None) -> dict[str, str]:
    """Describe each difference, beyond their errors, between the conditions of a result and of its reference."""
    if setup is None or reference is None:
        return {}
    found = {
        "model": _choices(setup, reference, {"model": "the particles are"}),
        "geometry": _geometry(setup, reference),
        "diffusion coefficient": _diffusion(setup, reference),
        "reset protocol": _choices(
            setup,
            reference,
            {
                "scope": "the scope is",
                "waits": "waits are",
                "return_to": "return_to is",
                "transport": "transport is",
            },
        ),
        "frame rate": _frame_rate(setup, reference),
    }
    return {kind: text for kind, text in found.items() if text}


def _choices(setup: Setup, reference: Setup, subjects: dict[str, str]) -> str:
    pairs = ((subject, getattr(setup, key), getattr(reference, key)) for key, subject in subjects.items())
    return "; ".join(f"{subject} {own}, against {other}" for subject, own, other in pairs if own != other)


def _differ(own: np.ndarray | float, other: np.ndarray | float, error: np.ndarray | float) -> bool:
    return bool(np.any(np.abs(own - other) > np.maximum(_TOLERANCE * other, _SIGMAS * error)))


def _geometry(setup: Setup, reference: Setup) -> str:
    own, other = np.sort(setup.distances_um), np.sort(reference.distances_um)
    if len(own) != len(other):
        return f"there are {len(own)} particles, against {len(other)}"
    if not _differ(own, other, np.hypot(setup.distance_sem_um.max(), reference.distance_sem_um.max())):
        return ""
    return f"the distances to the line are {_listed(own)} um, against {_listed(other)} um"


def _listed(distances_um: np.ndarray) -> str:
    if len(distances_um) > _LISTED:
        return f"{distances_um[0]:.3g} to {distances_um[-1]:.3g} (mean {distances_um.mean():.3g})"
    return ", ".join(f"{distance:.3g}" for distance in distances_um)


def _diffusion(setup: Setup, reference: Setup) -> str:
    own, other = setup.diffusion_um2_s, reference.diffusion_um2_s
    if not (
        own
        and other
        and _differ(own, other, np.hypot(setup.diffusion_sem_um2_s, reference.diffusion_sem_um2_s))
    ):
        return ""
    return f"D is {own:.4g} um2/s, against {other:.4g}"


def _frame_rate(setup: Setup, reference: Setup) -> str:
    if np.isclose(setup.fps or 0.0, reference.fps or 0.0, rtol=_TOLERANCE):
        return ""
    own, other = (f"at {side.fps:.4g} fps" if side.fps else "continuously" for side in (setup, reference))
    return f"crossings are seen {own}, against {other}, and a camera misses those between its frames"
