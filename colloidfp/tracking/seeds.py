"""A first guess at the particles, knowing nothing of their look but that they are round, and about how large."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from .finding import Correlator, peaks
from .kernels import kernel
from .outlines import radial_centres
from .preprocessing import binned, noise_level, rough_background

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_ABOVE_NOISE = 20.0
"""A candidate's least energy over the lower quartile of all pixels'. Pure noise seldom exceeds 12."""
_FALSE_PEAKS = 1e-3  # in a frame of noise, which goes higher if the frame is large and the rings are few
_IN_A_CROWD = 4.0
"""The same where no quarter of the frame is empty. Noise gives such candidates too, but as many of either sign."""
_ALIKE = 0.75  # correlation of two radial profiles that allows for differences of focus
_ACROSS = 0.1  # the slopes' least variance over their greatest: a stripe has under 0.03, a particle over 0.5
_MOST_PROBED = 3  # seeds of a frame, which are enough to tell stripes
_STILL_WEIGHT = 0.05, 0.5
"""Dirt stays still, so still objects win only if they are far clearer; less so if a count suggests traps."""
_BLUR_WEIGHT = 0.25  # of the parabola in a profile, which is nearly all that a wide blur or glare shows
_ROUND = 0.85  # share of the variance that is radial; only a crowd leaves a particle much less
_GRAIN = (
    0.28,
    0.75,
    0.92,
)  # the same, for the roundest grains of noise, of moving speckle, and of fixed speckle
_ABOVE_GRAINS = 6.0  # times the floor of noise: grains are smooth, so their energy has a longer tail
_WIDE = 0.88  # share of the parabola in a profile's energy; a particle of the stated size has less
_SPECK = 0.28  # diameters; a profile whose rms radius is less counts for less, as that of a speck
_SWINGS = 2.5  # a profile's rises and falls over its range: glare has 1, and a bead's own fringes under 2
_HELD_WEIGHT = 5.0  # given a count, what jitters in one place is likelier to be wanted than what passes
_JITTER = 2.5  # errors that noise gives to a position; the median distance of dirt from its place is 1.2
_MOST_CANDIDATES = 200  # in a frame: all pairs are compared, and the strongest suffice
_ENOUGH_SEEDS = 180  # candidates; a crowd shows them in one frame
_COARSE_PX = 6.0  # a particle binned down to this width still shows its core and its ring
_PROBES = 3  # frames that give the first look; a movie may show its particles in no more


@kernel
def _windows(image: np.ndarray, xy: np.ndarray, half: int) -> np.ndarray:
    """The square around each whole pixel, as a row. Beyond its edge the image is zero."""
    side = 2 * half + 1
    windows = np.zeros((len(xy), side * side), np.float32)
    for k in range(len(xy)):
        left, top = xy[k, 0] - half, xy[k, 1] - half
        for y in range(max(top, 0), min(top + side, len(image))):
            for x in range(max(left, 0), min(left + side, image.shape[1])):
                windows[k, np.uint64((y - top) * side + x - left)] = image[y, np.uint64(x)]
    return windows


class Rings:
    """Finds what is round: the peaks of the energy that a radial profile, of any form, explains around a pixel."""

    def __init__(self, diameter_px: float) -> None:
        self.diameter_px, self._factor = diameter_px, max(1, int(diameter_px / _COARSE_PX + 0.1))
        self.radius_px = max(0.8 * diameter_px, 4.0)
        rings = _rings(self.radius_px)
        self._half, self._flat = rings.shape[1] // 2, rings.reshape(len(rings), -1).astype(np.float32)
        self._correlate = Correlator(_rings(self.radius_px / self._factor))
        self._weights = np.append(_BLUR_WEIGHT, np.ones(len(rings) - 1)).astype(np.float32)
        dy, dx = np.indices(rings.shape[1:]) - self._half
        turned = (rings * (dx + 1j * dy) / (np.hypot(dx, dy) + 1e-9)).reshape(len(rings), -1)
        self._moving = np.linalg.qr(np.vstack([self._flat, turned.real, turned.imag]).T)[0].astype(np.float32)
        tilts = np.reshape([dx, dy], (2, -1)) * (np.hypot(dx, dy) <= self.radius_px).ravel()
        self._tilts = (tilts.T / np.linalg.norm(tilts[0])).astype(np.float32)
        spot = np.exp(-0.5 * (_offsets(self._half) / max(1.0, 0.2 * diameter_px)) ** 2)
        self.core = self._flat @ spot.ravel() / self._weights
        """The profile of a small bright spot."""
        self.floor = 0.0

    def candidates(self, image: np.ndarray, least_energy: float = 0.0, faint: bool = False) -> np.ndarray:
        """Return whole-pixel (x, y) of the round things in a frame less its background, strongest first.

        With `faint` they include what could be noise, as all do whose energy is below `floor`.
        """
        factor = self._factor
        coarse = binned(image, factor)
        responses = self._correlate(coarse)
        energy = np.einsum("kij,kij->ij", responses, responses)
        quartile = float(np.quantile(energy[::2, ::2], 0.25)) * factor**2
        rare, usual = chdtri(len(responses), [_FALSE_PEAKS / energy.size, 0.75])
        self.floor = max(_ABOVE_NOISE, rare / usual) * quartile
        floor = _IN_A_CROWD * quartile if faint else self.floor
        threshold = max(max(floor, 0.7 * least_energy) / factor**2, 1e-4 * energy.max())
        sharp = (energy - (1 - _BLUR_WEIGHT**2) * responses[0] ** 2) * (energy > threshold)
        xy = peaks(sharp, 0, self.radius_px / factor)[:_MOST_CANDIDATES] * factor + factor // 2
        step = factor
        while step > 1 and len(xy):
            step = (step + 1) // 2
            tried = xy[:, None] + step * (np.indices((3, 3)).reshape(2, -1).T - 1)
            tried = tried.clip(0, np.array(image.shape[::-1]) - 1)
            explained = (self.profiles(image, tried.reshape(-1, 2)) ** 2).sum(axis=1).reshape(len(xy), -1)
            xy = tried[np.arange(len(xy)), explained.argmax(axis=1)]
        return xy

    def _windows(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        return _windows(
            np.ascontiguousarray(image, np.float32), np.ascontiguousarray(xy, np.int64), self._half
        )

    def profiles(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """The radial profile around whole pixels, in an orthogonal basis in which what is blurred counts little."""
        return self._windows(image, xy) @ self._flat.T * self._weights

    def spread_px(self, profiles: np.ndarray) -> np.ndarray:
        """The rms distance of each profile's slopes from its centre."""
        side = 2 * self._half + 1
        lines = profiles / self._weights @ self._flat[:, self._half * side :][:, self._half : side - 1]
        radius = np.arange(lines.shape[1] - 1) + 0.5
        slopes = np.diff(lines) ** 2 * radius * (radius < self.radius_px - 1)
        return np.sqrt(slopes @ radius**2 / (slopes.sum(axis=1) + 1e-30))

    def roundness(self, image: np.ndarray, xy: np.ndarray, noise: float = 0.0) -> np.ndarray:
        """The share of the variance around whole pixels that is radial, the `noise` of a pixel aside."""
        windows = self._windows(image, xy)
        disc = windows[:, _offsets(self._half).ravel() <= self.radius_px]
        # A slope of the light is no part of the particle.
        tilt = ((windows @ self._tilts) ** 2).sum(axis=1)
        whole = disc.var(axis=1) * disc.shape[1] - tilt
        radial = ((windows @ self._flat.T) ** 2).sum(axis=1) + 1e-30
        return radial / np.maximum(whole - np.minimum(noise**2 * disc.shape[1], whole / 2), radial)

    def beyond_speckle(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """Whether each of the last `candidates` is rounder or stronger than any grain of speckle."""
        energy = ((self._windows(image, xy) @ self._flat.T) ** 2).sum(axis=1)
        return (self.roundness(image, xy, noise_level(image)) > _GRAIN[2]) | (
            energy > _ABOVE_GRAINS * self.floor
        )

    def moves(self, images: list[np.ndarray], xy: np.ndarray) -> np.ndarray:
        """Whether what lies at each place changes between frames, by as much as a shift of a pixel would cause."""
        noise = _ABOVE_NOISE * 6 * noise_level(images[0]) ** 2
        parts = np.array([self._windows(image, xy) @ self._moving for image in images])
        energy = (parts[..., : len(self._flat)] ** 2).sum(axis=2).max(axis=0)
        return ((parts - parts[0]) ** 2).sum(axis=2).max(axis=0) > np.maximum(0.02 * energy, noise)

    def jitters(self, images: list[np.ndarray], xy: np.ndarray) -> np.ndarray:
        """Whether a thing stays at each place, and yet shifts between frames by more than noise explains."""
        windows, side = np.array([self._windows(image, xy) for image in images]), 2 * self._half + 1
        radial = windows @ self._flat.T
        usual = np.median(radial, axis=0)
        stays = np.mean(((radial - usual) ** 2).sum(axis=2) < 0.3 * (usual**2).sum(axis=1), axis=0) >= 0.7
        looks = (usual @ self._flat).reshape(-1, side, side)
        inside = _offsets(self._half).ravel() <= self.radius_px - 1
        slopes = np.reshape(np.gradient(looks, axis=(1, 2)), (2, len(xy), -1)) * inside
        tilts = self._tilts * inside[:, None]
        slopes -= slopes @ tilts @ np.linalg.pinv(tilts)
        slopes /= np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-30
        shifts = np.einsum("fnp,anp->fna", windows, slopes)
        scatter = np.median(np.linalg.norm(shifts - np.median(shifts, axis=0), axis=2), axis=0)
        return stays & (scatter > _JITTER * noise_level(images[0]))


@dataclass(frozen=True, eq=False)
class Seeds:
    """The (x, y) of look-alike particles, by the index of the frame.

    Their centre may be `bright`, and they may be `wide`: too wide to show more than a parabola at this size.
    Or they may be `specks`, far smaller than it.
    `roundness` is the radial share of the clearest one's variance; less if many never move, as speckle does not.
    """

    xy_px: dict[int, np.ndarray]
    bright: bool
    wide: bool
    specks: bool
    roundness: float


def find_seeds(
    images: list[np.ndarray], diameter_px: float, count: int | None, polarity: str
) -> Seeds | None:
    """Pick the kind of round object most likely to be the particles; None if noise or stripes prevail.

    Each candidate proposes the kind of those with a like profile. The kind that is sharpest and roundest in a few
    frames wins. Specks count for little, and so do objects that never move, and a kind too few for the count.
    """
    rings = Rings(diameter_px)
    found: list[tuple[np.ndarray, ...]] = []
    for image in images:
        if sum(len(own[0]) for own in found) < _ENOUGH_SEEDS or len(images) > 8:
            found.append(_proposals(image - rough_background(image, diameter_px), rings, len(images) <= 8))
    places, profiles, roundness, clear = zip(*found, strict=True)
    xy, frame = np.vstack(places), np.repeat(np.arange(len(found)), [len(own) for own in places])
    if not len(xy):
        return None
    profile = np.vstack(profiles).astype(float)
    energy, bright = (profile**2).sum(axis=1) + 1e-300, profile @ rings.core > 0
    moves = rings.moves(images[:: len(images) // 8 + 1], xy)
    likeness = profile @ profile.T / np.outer(np.sqrt(energy), np.sqrt(energy))
    as_strong = np.abs(np.log(energy) - np.log(energy[:, None])) < math.log(4)
    kind, opposite = (likeness > _ALIKE) & as_strong, (likeness < -_ALIKE) & as_strong
    sure, crowd = np.concatenate(clear), kind.sum(axis=1) > 5 * opposite.sum(axis=1) + 10 * len(found)
    moving = moves & (sure | crowd[:, None])  # noise seems to move, and would outvote particles at rest
    size = np.minimum(rings.spread_px(profile) / (_SPECK * diameter_px), 1) ** 6
    specks = size < 0.3
    parabola = (profile[:, 0] / _BLUR_WEIGHT) ** 2
    blur = parabola / (parabola + energy - profile[:, 0] ** 2)
    size *= np.minimum((1.01 - blur) / 0.2, 1)
    round_share = np.concatenate(roundness) * np.where(
        crowd & (not count), 1.5, 1.0
    )  # neighbours take a third
    margin = np.minimum(xy, np.array(images[0].shape[::-1]) - 1 - xy).min(axis=1) / rings.radius_px
    clarity = (
        np.sqrt(energy) * np.minimum(round_share / _ROUND, 1) ** 2 * size * np.where(margin < 0.6, 0.1, 1)
    )
    kind &= clarity > 0.4 * clarity[:, None]
    weight = kind * likeness**2 * clarity * np.where(moving, 1.0, _STILL_WEIGHT[bool(count)])
    if count and len(images) >= 4:
        held = sure & (round_share > _ROUND) & ~specks
        if held.any():
            held[held] = rings.jitters(images[:: len(images) // 8 + 1], xy[held])
        held &= clarity > 0.4 * np.max(clarity * held)
        if np.bincount(frame, held).max() <= count:  # more are dirt, seen by a camera that shakes
            weight = np.where(held, kind * likeness**2 * clarity * _HELD_WEIGHT, weight)
    in_frames = np.column_stack([_score(weight[:, frame == k], count) for k in range(len(found))])
    score = np.sort(in_frames, axis=1)[:, -_PROBES:].sum(axis=1) * clarity ** (1.0 if count else 0.5)
    # Speckle and noise have as many dark grains as bright ones, and few are round.
    score *= np.where(margin < 1, 0.1, 1)  # the frame's edge makes a blur look sharp
    fixed = (kind & ~moves).sum(axis=1) > np.maximum(3 * len(found), kind.sum(axis=1) / 3)
    grainy = opposite.sum(axis=1) > np.minimum(3 * len(found), 1.5 * kind.sum(axis=1))
    score *= crowd | (
        sure & (round_share > np.where(grainy, np.where(fixed, _GRAIN[2], _GRAIN[1]), _GRAIN[0]))
    )
    if polarity != "auto":
        score *= bright == (polarity == "bright")
    best = int(np.argmax(score))
    if not score[best] > 0:
        return None
    probes = [k for k in sorted(np.argsort(-in_frames[best])[:_PROBES].tolist()) if in_frames[best, k] > 0]
    # A still kind that has won is not to be shown by its moving look-alikes.
    rank = likeness[best] ** 2 * clarity if count and not moves[best] else weight[best]
    order = np.argsort(-rank, kind="stable")
    seeds = {k: xy[order][(kind[best] & (frame == k))[order]][:count] for k in probes}
    straight = [
        _is_straight(images[k], one, rings.radius_px) for k in probes for one in seeds[k][:_MOST_PROBED]
    ]
    wide = np.median(blur[kind[best]]) > _WIDE
    return (
        None
        if np.mean(straight) >= 0.5
        else Seeds(
            seeds,
            bool(bright[best]),
            bool(wide),
            bool(specks[best]),
            float(round_share[best]) * (0.7 if fixed[best] else 1),
        )
    )


def _is_straight(image: np.ndarray, xy: np.ndarray, radius_px: float) -> bool:
    """Whether the slopes around a pixel keep to one axis, as on a stripe or an edge, by their structure tensor.

    A radial profile cannot tell: it explains as much of a stripe as of a particle among neighbours.
    """
    (left, top), side = np.maximum(xy - round(radius_px), 0), 2 * round(radius_px) + 1
    window = ndimage.gaussian_filter(image[top : top + side, left : left + side].astype(float), radius_px / 8)
    least, most = np.linalg.eigvalsh(np.cov(np.reshape(np.gradient(window), (2, -1))))
    return bool(least < _ACROSS * most)


def _proposals(image: np.ndarray, rings: Rings, faint: bool) -> tuple[np.ndarray, ...]:
    """A frame's candidates but for side lobes: their places, profiles, roundness, and which are clear of the noise."""
    xy = rings.candidates(image, faint=faint)
    profile = rings.profiles(image, xy)
    energy = (profile**2).sum(axis=1)
    near = cdist(xy, xy) < 1.5 * rings.diameter_px
    own = ~(near & (energy > 9 * energy[:, None])).any(axis=1)
    whole = energy + (1 / _BLUR_WEIGHT**2 - 1) * profile[:, 0] ** 2
    return (
        xy[own],
        profile[own],
        rings.roundness(image, xy[own], noise_level(image)),
        whole[own] > rings.floor,
    )


def wider_seeds(
    image: np.ndarray, diameter_px: float, least: float, reach: float
) -> tuple[Seeds, float] | None:
    """Find round things by their slopes, with a radius from `least` to `reach` diameters, and say how wide they are.

    A radial profile at the stated size would show only their rims or arcs.
    """
    factor = max(1, int(diameter_px / (2 * _COARSE_PX)))
    smooth = ndimage.gaussian_filter(binned(image, factor), 0.7)
    centres, _, radii = radial_centres(smooth, min(reach * diameter_px / factor, min(smooth.shape) / 2))
    large = factor * radii > least * diameter_px
    if not large.any():
        return None
    xy = factor * (np.column_stack([centres.real, centres.imag])[large] + 0.5) - 0.5
    return Seeds({0: xy}, True, False, False, 1.0), 2.2 * factor * float(np.median(radii[large]))


def has_rings(image: np.ndarray, xy_px: np.ndarray, radius_px: float) -> bool:
    """Whether the radial profile around a point swings up and down many times, as that of glare or a blur does not."""
    points = complex(*xy_px) + np.linspace(0.1, 1, 60)[:, None] * radius_px * np.exp(
        2j * np.pi * np.arange(64) / 64
    )
    circles = ndimage.map_coordinates(image, [points.imag, points.real], float, order=1, mode="nearest")
    profile = np.median(circles, axis=1)
    slopes = np.diff(circles, axis=0)
    is_round = np.mean(slopes.mean(axis=1) ** 2) > 0.5 * np.mean(slopes**2)
    return bool(is_round and np.abs(np.diff(profile)).sum() > _SWINGS * np.ptp(profile))


def _score(weight: np.ndarray, wanted: int | None) -> np.ndarray:
    if not wanted:
        return weight.sum(axis=1)
    strongest = np.sort(weight, axis=1)[:, -wanted:]
    return strongest.sum(axis=1) * (np.count_nonzero(strongest, axis=1) / wanted) ** 2


def _offsets(half: int) -> np.ndarray:
    return np.hypot(*(np.indices((2 * half + 1,) * 2) - half))


def _rings(radius_px: float) -> np.ndarray:
    """An orthonormal basis of radial profiles of zero mean, of which the first is a parabola: shape (K, side, side)."""
    distance = _offsets(math.ceil(radius_px))
    knots = np.linspace(0, radius_px, min(7, int(radius_px)))
    disc = distance <= radius_px
    hats = [disc * np.clip(1 - np.abs(distance - knot) / knots[1], 0, None) for knot in knots[:-2]]
    basis = np.linalg.qr(np.reshape([disc, disc * distance**2, *hats], (len(knots), -1)).T)[0]
    return basis.T[1:].reshape(-1, *distance.shape)
