"""The centres of spheres whose images are not round inside, such as half-dark Janus beads.

Whatever lies inside it, the slopes of a sphere's outline point at its centre. A circular Hough transform finds
where they meet, and a robust form of Parthasarathy's radial centre (Nature Methods 9, 724, 2012) refines that.
A circle through the outline's steepest points errs for other reasons, so the two centres check each other.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .finding import footprint, peaks, tolerance_px
from .kernels import AT_EDGE, POOR_FIT, kernel
from .preprocessing import View, binned, cleaned

# Empirical: these, and the factors below, hold on the scenes of tests/tracking.
_WIDTH_PX = 16.0  # frames are binned while a particle stays wider than this
_REACH = 0.8  # diameters from the centre, within which the outline lies
_ABOVE_NOISE = 2.5  # times the median slope; noise exceeds it at one pixel in 80
_MISSES_PX = 2.0, 2.0, 1.5, 1.5, *[1.0] * 8
"""By how far the line along a slope may miss the centre and still count, in each round of refinement."""
_ON_TARGET = 0.25  # least share of the slopes around a centre that point at it; by chance under a fifth do
_RAYS = np.exp(2j * np.pi * np.arange(32) / 32)
_STEP_PX = 0.25  # along a ray


@kernel
def _votes(slopes: np.ndarray, reach_px: float) -> np.ndarray:
    """Let each pixel vote, by its steepness, for the points along its slope in both directions."""
    votes = np.zeros(slopes.shape, np.float32)
    for y in range(slopes.shape[0]):
        for x in range(slopes.shape[1]):
            steepness = abs(slopes[y, x])
            for step in range(-int(reach_px), int(reach_px) + 1 if steepness else -int(reach_px)):
                point = complex(x + 0.5, y + 0.5) + step * slopes[y, x] / steepness
                if 0 <= point.real < slopes.shape[1] and 0 <= point.imag < slopes.shape[0]:
                    votes[int(point.imag), int(point.real)] += steepness * min(
                        1, 3 - 3 * abs(step) / reach_px
                    )
    return votes


def radial_centres(image: np.ndarray, reach: float, least: float = 0.0) -> tuple[np.ndarray, ...]:
    """Find the points at which the slopes within `reach` pixels aim, in a smooth image, the clearest first.

    Returns them as x + iy, their votes, and the radius within which a quarter of those slopes lie.
    """
    down, across = np.gradient(image)
    slopes = across + 1j * down
    slopes *= np.abs(slopes) > _ABOVE_NOISE * np.median(np.abs(slopes[::3, ::3]))
    votes = _votes(slopes, reach)
    votes = ndimage.gaussian_filter(votes, 1.0) - ndimage.uniform_filter(votes, 2 * int(reach / 2) + 1)
    x, y = peaks(votes, least or 0.4 * votes.max(), reach / 2).T
    half = math.ceil(reach)
    dy, dx = np.indices((2 * half + 1,) * 2).reshape(2, -1)
    around, offsets = np.pad(slopes, half)[y[:, None] + dy, x[:, None] + dx], dx - half + 1j * (dy - half)
    normals, shift = 1j * np.exp(1j * np.angle(around)), np.zeros(len(x), complex)
    for allowed in _MISSES_PX:
        arms = offsets - shift[:, None]
        misses, steepness = (arms * normals.conj()).real, np.abs(around) * (np.abs(arms) < reach)
        weights = steepness * np.exp(-0.5 * (misses / (allowed * max(1, reach / 16))) ** 2)
        # The least-squares step towards all lines, with the two axes as one complex number.
        total, skew, pull = (
            weights.sum(axis=1),
            (weights * normals**2).sum(axis=1),
            (weights * misses * normals).sum(axis=1),
        )
        shift += 2 * (total * pull - skew * pull.conj()) / (1.001 * total**2 - np.abs(skew) ** 2 + 1e-30)
    share = (total - 0.5 * np.abs(skew)) / (steepness.sum(axis=1) + 1e-30)
    kept = np.flatnonzero((share > _ON_TARGET) & (np.abs(shift) < reach / 3))
    radii = [np.quantile(np.abs(arms[k]), 0.25, weights=weights[k], method="inverted_cdf") for k in kept]
    return (x + 1j * y + shift)[kept], votes[y, x][kept], np.array(radii)


def outlines(image: np.ndarray, diameter_px: float, least: float = 0.0) -> np.ndarray:
    """Return rows of x, y, the strength of the outline, and by how much its two centres differ."""
    factor = max(1, int(diameter_px / _WIDTH_PX))
    smooth, reach = ndimage.gaussian_filter(binned(image, factor), 0.7), _REACH * diameter_px / factor
    radial, votes, radii = radial_centres(smooth, reach, least)
    radial, votes = (own[radii > reach / 4] for own in (radial, votes))  # the others are specks
    circle = np.array([_circle_centre(smooth, centre, reach) for centre in radial], complex)
    centres = factor * ((radial + circle) / 2 + 0.5 + 0.5j) - 0.5 - 0.5j
    return np.column_stack([centres.real, centres.imag, votes, factor * np.abs(circle - radial)])


def sloping_share(image: np.ndarray, xy_px: np.ndarray, radius_px: float) -> float:
    """The share of the variance in a disc that a plane explains."""
    y, x = np.nonzero(footprint(image.shape, xy_px[None], radius_px))
    if len(x) < 4:
        return 0.0
    terms, values = np.column_stack([x - x.mean(), y - y.mean()]), image[y, x] - image[y, x].mean()
    return float(np.var(terms @ np.linalg.lstsq(terms, values)[0]) / (np.var(values) + 1e-30))


def _circle_centre(image: np.ndarray, centre: complex, reach_px: float) -> complex:
    """Fit a circle to where rays from a first centre cross the outermost edge that most of them meet."""
    points = centre + _RAYS[:, None] * np.arange(0, reach_px, _STEP_PX)
    slopes = np.gradient(
        ndimage.map_coordinates(image, [points.imag, points.real], order=1, mode="nearest"), axis=1
    )
    slopes = ndimage.gaussian_filter1d(slopes, 0.5 / _STEP_PX)
    usual = np.quantile(np.abs(slopes), 0.65, axis=0)
    edge = np.flatnonzero((usual >= 0.4 * usual.max()) & (usual == ndimage.maximum_filter1d(usual, 5)))[-1]
    near = np.abs(np.arange(len(usual)) - edge) <= 2 / _STEP_PX
    slopes *= np.sign(slopes[:, edge, None]) * near
    radii, steepest = (
        _STEP_PX * slopes.argmax(axis=1),
        np.minimum(slopes.max(axis=1) / (usual[edge] + 1e-30), 1),
    )
    terms, weights = np.column_stack([_RAYS.real, _RAYS.imag, np.ones(len(_RAYS))]), steepest**2
    for _ in range(3):
        circle = np.linalg.lstsq(terms * weights[:, None], radii * weights)[0]
        weights = steepest**2 / np.hypot(1, (radii - terms @ circle) / 0.3)
    return centre + complex(*circle[:2])


@dataclass(frozen=True, eq=False)
class OutlineLocator:
    """Locates particles by their outlines, in each frame on its own. `least` is the weakest outline that counts."""

    view: View
    ignored: np.ndarray
    diameter_px: float
    least: float

    def features(self, frames: Iterable[tuple[int, np.ndarray]]) -> dict[str, np.ndarray]:
        """Return the features of numbered frames, as columns frame, x, y and doubt."""
        rows, size = [np.empty((0, 4))], np.array(self.ignored.shape[::-1])
        for number, image in frames:
            found = outlines(
                cleaned(self.view(image), self.ignored, self.diameter_px), self.diameter_px, self.least
            )
            cut = (np.minimum(found[:, :2], size - 1 - found[:, :2]) < self.diameter_px / 2).any(axis=1)
            doubt = POOR_FIT * (found[:, 3] > tolerance_px(self.diameter_px)) + AT_EDGE * cut
            rows.append(
                np.column_stack([np.full(len(found), number), self.view.to_frame(found[:, :2]), doubt])
            )
        frame, x, y, doubt = np.concatenate(rows).T
        return {"frame": frame.astype(np.int64), "x": x, "y": y, "doubt": doubt.astype(np.uint8)}
