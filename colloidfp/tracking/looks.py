"""The family of looks that a movie's particles have, learnt by linear least squares.

A *look* is the image of one particle, its template. A frame, less its background, is modelled as

    sum_i m_i  +  overlap * sum_{i<j} m_i m_j,    with    m_i(p) = sum_k c_ik B_k(p - x_i),

where the last term is 0 if images add and 1 / background if they multiply. Each basis B_k is a radial profile
plus the first two angular harmonics, which hold the lopsidedness that imperfect illumination gives. A steady
movie needs one basis, and a change of focus, height or size a few more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from .kernels import LOOK, MAX_BASES, Optics, X, Y

LOOK_COLUMNS = ("look_core", "look_contrast", "look_radius_px")
"""The columns of a track table that hold `Family.traits`."""
_ORDERS = 5  # 1, cos, sin, cos 2 and sin 2

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
MAX_FAMILY = 5  # bases; enough for a sweep through focus, and each costs a fifth of a steady fit
_STEP_PX = 0.05  # of tabulated profiles: their interpolation then errs by under a thousandth
_PIXEL_BUDGET = 12_000  # for each basis, a hundred pixels for each unknown
_RIDGE = 1e-4  # keeps knots that no pixel constrains at zero, and barely moves the others
_SPARE_RIDGE = 0.03  # keeps touching particles from trading the rims of their free looks
_MOST_DIMMING = 0.5  # keeps the divisor 1 + overlap m above a half


@dataclass(frozen=True, eq=False)
class Family:
    """Images of particles, as sums of Gaussians in the distance from the centre.

    Attributes
    ----------
    weights
        Shape (bases, 5, knots). The bases' radial profiles are orthogonal, each as strong as a typical particle.
    knots_px
        Centres of the Gaussians.
    radius_px
        Every image is zero beyond this.
    """

    weights: np.ndarray
    knots_px: np.ndarray
    radius_px: float
    overlap: float = 0.0

    @classmethod
    def blank(cls, diameter_px: float) -> "Family":
        """Return a family of no looks, wide enough for any particle of about this size."""
        radius, spacing = max(1.3 * diameter_px + 2, 7.0), max(0.7, diameter_px / 18)
        knots = np.arange(0, radius - 0.5 * spacing, spacing)
        return cls(np.zeros((0, _ORDERS, len(knots))), knots, radius)

    @property
    def is_widest(self) -> bool:
        """Whether the radius has not been trimmed to the looks."""
        return bool(self.radius_px > self.knots_px[-1])

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def distance_px(self) -> np.ndarray:
        return np.arange(0, self.radius_px + 2 * _STEP_PX, _STEP_PX)

    @cached_property
    def _gaussians(self) -> np.ndarray:
        """Shape (distances, knots), tapered to zero at the radius."""
        scaled = (self.distance_px[:, None] - self.knots_px) / (0.8 * self.knots_px[1])
        taper = np.clip(self.radius_px - self.distance_px, 0, 1)[:, None]
        return taper * np.exp(-0.5 * scaled**2) * (np.abs(scaled) < 7) * (self.knots_px < self.radius_px)

    @cached_property
    def _metric(self) -> np.ndarray:
        """The product of two radial profiles, summed over pixels, from their weights."""
        return 2 * np.pi * _STEP_PX * (self._gaussians.T * self.distance_px) @ self._gaussians

    @cached_property
    def strength(self) -> float:
        """The root of the energy in each basis' radial profile."""
        return math.sqrt(self.weights[0, 0] @ self._metric @ self.weights[0, 0])

    @cached_property
    def bases(self) -> np.ndarray:
        """The family's weights, then spare radial ones with which it can take any round look."""
        count = int(min(MAX_BASES - 1, max(self.radius_px / 1.1, len(self))))
        spacing = self.radius_px / (count + 0.5)
        spare = np.exp(-0.5 * ((self.knots_px - spacing * np.arange(count)[:, None]) / (0.55 * spacing)) ** 2)
        spare, own = self._orthonormal(spare), self.weights[:, 0] / self.strength
        spare = self._orthonormal(spare - spare @ self._metric @ own.T @ own)[: count - len(self)]
        bases = np.concatenate([self.weights, np.zeros((len(spare), *self.weights.shape[1:]))])
        bases[len(self) :, 0] = spare * self.strength
        return bases

    def _orthonormal(self, radial: np.ndarray) -> np.ndarray:
        """Orthonormal profiles that span these, the best represented first."""
        values, vectors = np.linalg.eigh(radial @ self._metric @ radial.T)
        return ((vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))).T @ radial)[::-1]

    def spanning(self, weights: np.ndarray, looks: np.ndarray) -> "Family":
        """Return the family that spans `weights`, in which a typical one of these looks has unit length."""
        gram = weights[:, 0] @ self._metric @ weights[:, 0].T
        lower = np.linalg.cholesky(gram + 1e-9 * np.trace(gram) * np.eye(len(gram)) + 1e-300)
        typical = np.median(np.linalg.norm(looks @ lower, axis=1))
        return replace(self, weights=typical * np.tensordot(np.linalg.inv(lower), weights, 1))

    def translate(self, looks: np.ndarray, other: "Family") -> np.ndarray:
        """Express looks of another family, on the same knots, in this one's bases: shape (N, MAX_BASES)."""
        radial = looks[:, : len(other.bases)] @ other.bases[:, 0]
        own = radial @ self._metric @ self.bases[:, 0].T / self.strength**2
        return np.pad(own, ((0, 0), (0, MAX_BASES - own.shape[1])))

    def profiles(self, looks: np.ndarray) -> np.ndarray:
        """The radial profile of each look, at `distance_px`."""
        count = min(looks.shape[1], len(self.bases))
        return looks[:, :count] @ (self.bases[:count, 0] @ self._gaussians.T)

    def extent_px(self, looks: np.ndarray, share: float) -> np.ndarray:
        """The radius that holds a share of each look's energy. A level rim is a fault of the background."""
        profiles, inner = self.profiles(looks), self.distance_px <= self.radius_px - 1
        rim = inner & (self.distance_px > 0.85 * (self.radius_px - 1))
        profiles = profiles - (profiles[:, rim].mean(axis=1, keepdims=True) if self.is_widest else 0)
        energy = np.cumsum(self.distance_px * profiles**2 * (inner if self.is_widest else 1), axis=1)
        return self.distance_px[np.argmax(energy >= share * energy[:, -1:], axis=1)]

    def width_px(self) -> float:
        """The width that holds 90% of the first basis' energy, faint tails aside."""
        profile = self.profiles(np.ones((1, 1)))[0]
        energy = np.cumsum(self.distance_px * profile**2 * (np.abs(profile) > 0.1 * np.abs(profile).max()))
        return 2 * float(self.distance_px[np.argmax(energy >= 0.9 * energy[-1])])

    def slope_width_px(self) -> float:
        """The width that holds half the energy of the first basis' slopes, to which glare and blurs add little."""
        profile = self.profiles(np.ones((1, 1)))[0]
        slope = ndimage.gaussian_filter1d(profile, self.knots_px[1] / _STEP_PX, order=1)
        energy = np.cumsum(self.distance_px * slope**2 * (self.distance_px < 0.75 * self.radius_px))
        return 2 * float(self.distance_px[np.argmax(energy >= 0.5 * energy[-1])])

    def blur_px(self) -> float:
        """The width of the Gaussian that has the first basis' ratio of height to slope."""
        profile = self.profiles(np.ones((1, 1)))[0]
        area = self.distance_px * (self.distance_px < min(0.75 * self.width_px(), self.radius_px - 1.5))
        slope = (
            ndimage.gaussian_filter1d(profile, 0.5 / _STEP_PX, order=1) / _STEP_PX
        )  # what is finer is noise
        return math.sqrt(area @ profile**2 / (area @ slope**2 + 1e-300))

    def traits(self, looks: np.ndarray, diameter_px: float) -> np.ndarray:
        """Describe looks by three numbers that mean the same in any family.

        These are the mean grey level of the core and the rms over the particle's disc, both above the
        background, and the rms distance of the image's energy from its centre.
        """
        profiles, looks = self.profiles(np.eye(len(self.bases))), looks[:, : len(self.bases)]
        area = 2 * np.pi * _STEP_PX * self.distance_px
        core = np.average(profiles, axis=1, weights=area * (self.distance_px <= max(diameter_px / 4, 1)))
        energy, moment = (
            (looks @ ((profiles * area * self.distance_px**power) @ profiles.T) * looks).sum(axis=1)
            for power in (0, 2)
        )
        rms = np.sqrt(energy / np.pi) / (diameter_px / 2)
        return np.column_stack([looks @ core, rms, np.sqrt(moment / (energy + 1e-300))])

    def images(self, dx: np.ndarray, dy: np.ndarray, count: int) -> np.ndarray:
        """Evaluate the first `count` bases at offsets from the centre."""
        dx, dy = np.broadcast_arrays(dx, dy)
        place = np.minimum(np.hypot(dx, dy), self.radius_px) / _STEP_PX
        low = place.astype(int)
        share = (place - low).astype(np.float32)
        images = np.zeros((count, *dx.shape), np.float32)
        for order, angular in enumerate(_harmonics(dx, dy)):
            table = (
                self.bases[: min(count, len(self)) if order else count, order] @ self._gaussians.T
            ).astype("f4")
            if table.any():
                below = table.take(low, axis=1)
                images[: len(table)] += (below + share * (table.take(low + 1, axis=1) - below)) * angular
        return images

    def tabulate(self, diameter_px: float, min_contrast: float, examples: np.ndarray, spare: bool) -> Optics:
        """Sample the bases, `spare` ones or not, and their slopes at each sub-pixel phase, with what fits them."""
        half, own, count = math.ceil(self.radius_px), len(self), len(self.bases if spare else self)
        side, phases = 2 * half + 1, 8 if half < 9 else 4
        fine = (np.arange(side * phases + 2) - phases // 2) / phases - half
        image = self.images(fine[None, :], fine[:, None], count)
        slopes = image[:, 1:-1, :-2] - image[:, 1:-1, 2:], image[:, :-2, 1:-1] - image[:, 2:, 1:-1]
        stack = np.stack([image[:, 1:-1, 1:-1], *(slope * (phases / 2) for slope in slopes)], axis=1)
        stack = stack.reshape(count, 3, side, phases, side, phases)[:, :, :, ::-1, :, ::-1]
        shapes = np.ascontiguousarray(stack.transpose(3, 5, 0, 1, 2, 4)).reshape(phases**2, 3 * count, -1)
        dy, dx = (axis.ravel() - half for axis in np.indices((side, side)))
        disc = np.hypot(dx, dy) <= self.radius_px + 0.5
        plane = np.array([term / np.linalg.norm(term) for term in (1.0 * disc, dx * disc, dy * disc)], "f4")
        level = shapes * disc - (shapes @ plane.T) @ plane
        gram = (level @ level.swapaxes(1, 2)).astype(float).reshape(-1, count, 3, count, 3)
        forms = np.zeros((len(gram), 7, count, count))
        ridge = np.diag(np.where(np.arange(count) < own, 1e-6, _SPARE_RIDGE)) * self.strength**2
        forms[:, 0, :own, :own] = np.linalg.inv((gram[:, :, 0, :, 0] + ridge)[:, :own, :own])
        forms[:, 1] = np.linalg.inv(gram[:, :, 0, :, 0] + ridge)
        for k, (a, b) in enumerate([(1, 1), (1, 2), (2, 2), (0, 1), (0, 2)]):
            forms[:, 2 + k] = gram[:, :, a, :, b]
        return Optics(
            shapes=shapes.reshape(phases**2, count, 3, -1),
            forms=forms,
            plane=np.array([*plane, disc], np.float32),
            examples=np.ascontiguousarray(examples, float),
            half=half,
            phases=phases,
            energy=float(gram[:, 0, 0, 0, 0].mean()),
            noise_energy=0.0,
            least_amplitude=0.02,
            tolerance_px=0.02,
            plain_misfit=math.inf,
            usual_error_px=math.inf,
            sharp_px=0.0,
            blurred_px=math.inf,
            overlap=float(self.overlap),
            diameter=float(diameter_px),
            min_contrast=float(min_contrast),
        )


def learn_family(
    images: Sequence[np.ndarray], fits: Sequence[np.ndarray], earlier: Family, lopsided: bool = False
) -> Family:
    """Solve for the bases, given frames less their background, and the place and look of each particle.

    The looks are in the bases of `earlier`. If `lopsided`, the harmonics and the overlap are fitted too.
    """
    count = max(len(earlier), 1)
    values, pixel, offsets, looks = _pixels_near(
        images,
        fits,
        earlier.radius_px,
        min(_PIXEL_BUDGET, 40 * earlier.radius_px**2 + 3000) * count**0.25 * (1 if lopsided else 0.4),
    )
    looks, knots = looks[:, :count], len(earlier.knots_px)
    own_knots = int(np.sum(earlier.knots_px < earlier.radius_px))
    terms, expand = _terms(earlier, offsets, lopsided)
    summed = [
        sparse.csr_array((c.astype("f4"), (pixel, np.arange(len(c)))), (len(values), len(c))) for c in looks.T
    ]
    own = (
        (earlier.images(offsets[:, 0], offsets[:, 1], count).T * looks).sum(axis=1) if lopsided else 0 * pixel
    )
    pairs = (np.bincount(pixel, own, len(values)) ** 2 - np.bincount(pixel, own**2, len(values))) / 2
    design = np.column_stack([*(total @ terms for total in summed), pairs.astype("f4")])
    normal, right = (design.T @ design).astype(float), (design.T @ values).astype(float)
    gram, cross, width = normal[:-1, :-1], normal[:-1, -1], terms.shape[1]
    ridge = np.repeat(_RIDGE * np.diag(gram).reshape(count, width)[:, :own_knots].mean(axis=1), width) + 1e-12
    weights, shift = np.linalg.solve(gram + np.diag(ridge), np.column_stack([right[:-1], cross])).T
    overlap = 0.0
    if lopsided:
        overlap = _bounded_overlap(right[-1] - cross @ weights, normal[-1, -1] - cross @ shift, own)
    weights = ((weights - overlap * shift).reshape(count, width) @ expand).reshape(count, _ORDERS, knots)
    return replace(earlier, overlap=overlap).spanning(weights, np.vstack(fits)[:, LOOK : LOOK + count])


def _pixels_near(
    images: Sequence[np.ndarray], fits: Sequence[np.ndarray], radius_px: float, budget: float
) -> tuple[np.ndarray, ...]:
    """Draw pixels around the particles, most densely at their small cores.

    Returns the pixels' values; and, for each pair of a pixel and a particle in range of it, the pixel's index,
    its offset from the particle, and the particle's look.
    """
    rng, every = np.random.default_rng(0), np.vstack(fits)
    frame = np.repeat(np.arange(len(fits)), [len(found) for found in fits])
    shape = (len(images), *images[0].shape)
    chosen = rng.integers(len(every), size=int(budget))
    turned = radius_px * rng.random(len(chosen)) * np.exp(2j * np.pi * rng.random(len(chosen)))
    places = frame[chosen], np.rint(every[chosen, Y] + turned.imag), np.rint(every[chosen, X] + turned.real)
    flat = np.unique(np.ravel_multi_index([axis.astype(int) for axis in places], shape, mode="clip"))
    own_frame, y, x = np.unravel_index(flat, shape)
    values = np.concatenate([image[y[own_frame == k], x[own_frame == k]] for k, image in enumerate(images)])
    known = np.isfinite(values)
    points = np.column_stack([x, y, 2 * radius_px * own_frame])[known]
    centres = np.column_stack([every[:, X], every[:, Y], 2 * radius_px * frame])
    pairs = KDTree(points, 64, False, balanced_tree=False).sparse_distance_matrix(
        KDTree(centres), radius_px, output_type="ndarray"
    )
    offsets = points[pairs["i"], :2] - centres[pairs["j"], :2]
    return values[known].astype(np.float32), pairs["i"], offsets, every[pairs["j"], LOOK:]


def _terms(family: Family, offsets: np.ndarray, lopsided: bool) -> tuple[np.ndarray, np.ndarray]:
    """The functions of which a basis is made, at some offsets, and the weights that each stands for.

    The harmonics are weak and smooth, so they get half as many knots as the radial profile.
    """
    knots = np.arange(len(family.knots_px))
    coarse = np.clip(1 - np.abs(knots - knots[::2, None]) / 2, 0, None)
    inside = family.knots_px < family.radius_px
    parts = [np.eye(len(knots))[inside], *[coarse[inside[::2]]] * (_ORDERS - 1 if lopsided else 0)]
    place = np.rint(np.hypot(*offsets.T) / _STEP_PX).astype(int)
    terms = [
        (family._gaussians @ part.T).astype(np.float32)[place] * angular[:, None]
        for part, angular in zip(parts, _harmonics(*offsets.T), strict=False)
    ]
    expand = [np.kron(np.eye(_ORDERS)[order], part) for order, part in enumerate(parts)]
    return np.hstack(terms), np.vstack(expand)


def _bounded_overlap(right: float, normal: float, model: np.ndarray) -> float:
    """Solve for the overlap, within the range in which dividing by 1 + overlap m keeps the fit stable."""
    darkest, brightest = np.quantile(model, [0.001, 0.999]).tolist()
    peak = max(brightest, -darkest, 1e-30)
    low, high = -_MOST_DIMMING / max(brightest, peak / 2), _MOST_DIMMING / max(-darkest, peak / 2)
    return float(np.clip(right / (normal + 0.5 * peak**4), low, high))


def _harmonics(dx: np.ndarray, dy: np.ndarray) -> list[np.ndarray]:
    """1, cos, sin, cos 2 and sin 2 of the angle, softened so that they vanish smoothly at the centre."""
    distance = np.sqrt(dx * dx + dy * dy + 4)
    cos, sin = (dx / distance).astype(np.float32), (dy / distance).astype(np.float32)
    return [np.ones_like(cos), cos, sin, cos * cos - sin * sin, 2 * cos * sin]
