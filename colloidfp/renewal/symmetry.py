"""The lines that a symmetric layout of traps makes equivalent to the target."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..system.swimming import Swimming
from ..system.target import Target

MAX_LINES = 12  # all of a hexagon's; closer lines see the same crossings
_TOLERANCE = 2e-3  # of the distance to the line: positions typed to three digits still count as symmetric
_ALIKE, _HEADING = 0.03, 0.05  # speeds so near, and mean headings so near, give times within a few percent


def equivalent_lines(
    homes_um: np.ndarray, target: Target, swimming: Swimming | None = None
) -> tuple[list[Target], np.ndarray]:
    """Return the images of the target, itself first, under the rotations and reflections of the traps.

    Row v of the array, of shape (lines, N), holds the image of each trap under the same operation. It must
    also leave any `swimming` as it is.
    """
    centre = homes_um.mean(axis=0)
    reach_um = float(target.gap_um(centre))
    normal = complex(*target.normal)
    normals, traps = [normal], [np.arange(len(homes_um))]
    for turn, mirrored, match in _symmetries(homes_um, target):
        if swimming and not _keeps(swimming, turn, mirrored, match):
            continue
        turned = turn * (normal.conjugate() if mirrored else normal)
        if np.abs(np.subtract(normals, turned)).min() > 0.02 and len(normals) < MAX_LINES:
            normals.append(turned)
            traps.append(match)
    lines = [
        Target(distance_um=reach_um + centre @ [n.real, n.imag], angle_deg=float(np.angle(n, deg=True)))
        for n in normals[1:]
    ]
    return [target, *lines], np.array(traps)


def _keeps(swimming: Swimming, turn: complex, mirrored: bool, match: np.ndarray) -> bool:
    """Whether each trap's image has a swimmer like its own. A mirror turns a circling one the other way."""
    heading, turning = complex(*swimming.heading), swimming.angular_speed_per_s
    return (
        abs(turn * (heading.conjugate() if mirrored else heading) - heading) < _HEADING
        and np.allclose(swimming.speed_um_s[match], swimming.speed_um_s, _ALIKE, 0)
        and np.allclose(
            swimming.rotational_diffusion_per_s[match], swimming.rotational_diffusion_per_s, 2 * _ALIKE, 0
        )
        and np.allclose(turning[match], -turning if mirrored else turning, 2 * _ALIKE, 0)
    )


def symmetry_operations(homes_um: np.ndarray, target: Target) -> np.ndarray:
    """Return all the rotations and reflections of the traps, shape (operations, 2, 3). Each acts on (x, y, 1)."""
    centre, operations = homes_um.mean(axis=0), []
    for turn, mirrored, _ in _symmetries(homes_um, target):
        matrix = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) * [1, -1 if mirrored else 1]
        operations.append(np.column_stack([matrix, centre - matrix @ centre]))
    return np.array(operations)


def _symmetries(homes_um: np.ndarray, target: Target) -> Iterator[tuple[complex, bool, np.ndarray]]:
    """The `_candidates` that take the traps onto themselves, each with the image of every trap."""
    centre = homes_um.mean(axis=0)
    points, tree = (homes_um - centre) @ [1, 1j], KDTree(homes_um - centre)
    for turn, mirrored in _candidates(points):
        image = turn * (points.conj() if mirrored else points)
        miss, match = tree.query(np.column_stack([image.real, image.imag]))
        if miss.max() <= _TOLERANCE * float(target.gap_um(centre)) and len(set(match)) == len(match):
            yield turn, mirrored, match


def _candidates(points: np.ndarray) -> list[tuple[complex, bool]]:
    """Operations z -> turn z, or turn conj(z), that take the outermost trap to one as far out."""
    radius = np.abs(points)
    if radius.max() == 0:
        return [(np.exp(2j * np.pi * step / 6), False) for step in range(6)]
    directions = points[radius >= 0.99 * radius.max()] / radius[radius >= 0.99 * radius.max()]
    first = directions[0]
    return [(to / first, False) for to in directions] + [(to * first, True) for to in directions]
