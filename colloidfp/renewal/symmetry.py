"""The lines that a symmetric layout of traps makes equivalent to the target."""

import numpy as np
from scipy.spatial import KDTree

from ..system.target import Target

MAX_LINES = 12  # all of a hexagon's; closer lines see the same crossings
_TOLERANCE = 2e-3  # of the distance to the line: positions typed to three digits still count as symmetric


def equivalent_lines(homes_um: np.ndarray, target: Target) -> tuple[list[Target], np.ndarray]:
    """Return the images of the target, itself first, under the rotations and reflections of the traps.

    Row v of the array, of shape (lines, N), holds the image of each trap under the same operation.
    """
    centre = homes_um.mean(axis=0)
    points = (homes_um - centre) @ [1, 1j]
    reach_um = float(target.gap_um(centre))
    normal = complex(*target.normal)
    tree = KDTree(homes_um - centre)
    normals, traps = [normal], [np.arange(len(points))]
    for turn, mirrored in _candidates(points):
        image = turn * (points.conj() if mirrored else points)
        miss, match = tree.query(np.column_stack([image.real, image.imag]))
        turned = turn * (normal.conjugate() if mirrored else normal)
        fits = miss.max() <= _TOLERANCE * reach_um and len(set(match)) == len(match)
        if fits and np.abs(np.subtract(normals, turned)).min() > 0.02 and len(normals) < MAX_LINES:
            normals.append(turned)
            traps.append(match)
    lines = [
        Target(distance_um=reach_um + centre @ [n.real, n.imag], angle_deg=float(np.angle(n, deg=True)))
        for n in normals[1:]
    ]
    return [target, *lines], np.array(traps)


def _candidates(points: np.ndarray) -> list[tuple[complex, bool]]:
    """Operations z -> turn z, or turn conj(z), that take the outermost trap to one as far out."""
    radius = np.abs(points)
    if radius.max() == 0:
        return [(np.exp(2j * np.pi * step / 6), False) for step in range(6)]
    directions = points[radius >= 0.99 * radius.max()] / radius[radius >= 0.99 * radius.max()]
    first = directions[0]
    return [(to / first, False) for to in directions] + [(to * first, True) for to in directions]
