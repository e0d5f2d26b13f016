"""A first guess at the particles, knowing nothing of their look but that they are round, and about how large."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from .finding import Correlator, nearest, peaks
from .preprocessing import binned, rough_background

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_ABOVE_NOISE = 20.0
"""A candidate's least energy over the lower quartile of all pixels'. Pure noise seldom exceeds 12."""
_FALSE_PEAKS = 1e-3  # in a frame of noise, which goes higher if the frame is large and the rings are few
_IN_A_CROWD = 4.0
"""The same where no quarter of the frame is empty. Noise gives such candidates too, but as many of either sign."""
_ALIKE = 0.75  # correlation of two radial profiles that allows for differences of focus
_ACROSS = 0.1  # the slopes' least variance over their greatest: a stripe has under 0.03, a particle over 0.5
_MOST_PROBED = 8  # seeds of a frame, which are enough to tell stripes
_STILL_WEIGHT = 0.02  # dirt stays still, so still objects win only where nothing moves
_MOST_CANDIDATES = 200  # in a frame: all pairs are compared, and the strongest suffice
_COARSE_PX = 7.0  # a particle binned down to this width still shows its core and its ring
_PROBES = 3  # frames that give the first look; a movie may show its particles in no more


class Rings:
    """Finds what is round: the peaks of the energy that a radial profile, of any form, explains around a pixel."""

    def __init__(self, diameter_px: float) -> None:
        self.diameter_px, self._factor = diameter_px, max(1, int(diameter_px / _COARSE_PX + 0.1))
        self.radius_px = max(0.8 * diameter_px, 4.0)
        rings = _rings(self.radius_px)
        self._half, self._flat = rings.shape[1] // 2, rings.reshape(len(rings), -1).astype(np.float32)
        self._correlate = Correlator(_rings(self.radius_px / self._factor))
        spot = np.exp(-0.5 * (_offsets(self._half) / max(1.0, 0.2 * diameter_px)) ** 2)
        self.core = self._flat @ spot.ravel()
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
        threshold = max(max(floor, 0.7 * least_energy) / factor**2, 1e-3 * energy.max())
        xy = peaks(energy, threshold, self.radius_px / factor)[:_MOST_CANDIDATES] * factor + factor // 2
        step = factor
        while step > 1 and len(xy):
            step = (step + 1) // 2
            tried = xy[:, None] + step * (np.indices((3, 3)).reshape(2, -1).T - 1)
            tried = tried.clip(0, np.array(image.shape[::-1]) - 1)
            explained = (self.profiles(image, tried.reshape(-1, 2)) ** 2).sum(axis=1).reshape(len(xy), -1)
            xy = tried[np.arange(len(xy)), explained.argmax(axis=1)]
        return xy

    def _windows(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        side = 2 * self._half + 1
        views = np.lib.stride_tricks.sliding_window_view(np.pad(image, self._half), (side, side))
        return views[xy[:, 1], xy[:, 0]].reshape(len(xy), side * side)

    def profiles(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """The radial profile around whole pixels, in an orthonormal basis."""
        return self._windows(image, xy) @ self._flat.T

    def roundness(self, image: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """The share of the variance around whole pixels that is radial."""
        disc = self._windows(image, xy)[:, _offsets(self._half).ravel() <= self.radius_px]
        return (self.profiles(image, xy) ** 2).sum(axis=1) / (disc.var(axis=1) * disc.shape[1] + 1e-30)

    def moves(self, images: list[np.ndarray], xy: np.ndarray, profile: np.ndarray) -> np.ndarray:
        """Whether some frame lacks each of these profiles at its place."""
        changes = [((self.profiles(image, xy) - profile) ** 2).sum(axis=1) for image in images]
        return np.max(changes, axis=0) > 0.15 * (profile**2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Seeds:
    """Whole-pixel (x, y) of look-alike particles, by the index of the frame, and whether their centre is bright."""

    xy_px: dict[int, np.ndarray]
    bright: bool


def find_seeds(
    images: list[np.ndarray], diameter_px: float, count: int | None, polarity: str
) -> Seeds | None:
    """Pick the kind of round object most likely to be the particles; None if noise or stripes prevail.

    Each candidate proposes the kind of those with a like profile. The kind with the most energy in a few frames
    wins, where objects that never move, such as dust, count for little, and so does a kind too few for the count.
    """
    rings = Rings(diameter_px)
    whole, images = images, [image - rough_background(image, diameter_px) for image in images]
    places, profiles, clear = zip(
        *(_proposals(image, rings, len(images) <= 8) for image in images), strict=True
    )
    xy, frame = np.vstack(places), np.repeat(np.arange(len(images)), [len(found) for found in places])
    if not len(xy):
        return None
    profile = np.vstack(profiles).astype(float)
    energy, bright = (profile**2).sum(axis=1) + 1e-300, profile @ rings.core > 0
    moves = rings.moves(images[:: len(images) // 8 + 1], xy, profile)
    likeness = profile @ profile.T / np.outer(np.sqrt(energy), np.sqrt(energy))
    as_strong = np.abs(np.log(energy) - np.log(energy[:, None])) < math.log(4)
    kind, opposite = (likeness > _ALIKE) & as_strong, (likeness < -_ALIKE) & as_strong
    sure, crowd = np.concatenate(clear), kind.sum(axis=1) > 5 * opposite.sum(axis=1) + 10 * len(images)
    moving = moves & (sure | crowd[:, None])  # noise seems to move, and would outvote particles at rest
    weight = kind * likeness**2 * np.sqrt(energy) * np.where(moving, 1.0, _STILL_WEIGHT)
    in_frames = np.column_stack([_score(weight[:, frame == k], count) for k in range(len(images))])
    score = np.sort(in_frames, axis=1)[:, -_PROBES:].sum(axis=1) * energy ** (0.5 if count else 0.25)
    score *= sure | crowd
    if polarity != "auto":
        score *= bright == (polarity == "bright")
    best = int(np.argmax(score))
    if not score[best] > 0:
        return None
    probes = [k for k in sorted(np.argsort(-in_frames[best])[:_PROBES].tolist()) if in_frames[best, k] > 0]
    seeds = {k: xy[kind[best] & (frame == k)] for k in probes}
    straight = [
        _is_straight(whole[k], one, rings.radius_px) for k in probes for one in seeds[k][:_MOST_PROBED]
    ]
    return None if np.mean(straight) >= 0.5 else Seeds(seeds, bool(bright[best]))


def _is_straight(image: np.ndarray, xy: np.ndarray, radius_px: float) -> bool:
    """Whether the slopes around a pixel keep to one axis, as on a stripe or an edge, by their structure tensor.

    A radial profile cannot tell: it explains as much of a stripe as of a particle among neighbours.
    """
    (left, top), side = np.maximum(xy - round(radius_px), 0), 2 * round(radius_px) + 1
    window = ndimage.gaussian_filter(image[top : top + side, left : left + side].astype(float), radius_px / 8)
    least, most = np.linalg.eigvalsh(np.cov(np.reshape(np.gradient(window), (2, -1))))
    return bool(least < _ACROSS * most)


def _proposals(image: np.ndarray, rings: Rings, faint: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A frame's candidates without the side lobes of strong ones, their profiles, and which are clear of the noise."""
    xy = rings.candidates(image, faint=faint)
    profile = rings.profiles(image, xy)
    energy = (profile**2).sum(axis=1)
    near = np.linalg.norm(xy[:, None] - xy, axis=2) < 1.5 * rings.diameter_px
    own = ~(near & (energy > 9 * energy[:, None])).any(axis=1)
    return xy[own], profile[own], energy[own] > rings.floor


def whole_size(image: np.ndarray, diameter_px: float, count: int | None) -> float:
    """Return a multiple of the diameter, if what stands out at this one is only the rims of larger round things."""
    small, roundness = _strongest(image, diameter_px)
    for larger in (2 * diameter_px, 4 * diameter_px):
        if roundness > 0.7 or larger > min(image.shape):
            break
        large, better = _strongest(image, larger)
        holds = len(small) and np.mean(nearest(small, large) < 0.8 * larger) > 0.7
        if better > max(roundness + 0.2, 0.6) and (holds or not len(small)) and len(large) >= (count or 1):
            return larger
    return diameter_px


def _strongest(image: np.ndarray, diameter_px: float) -> tuple[np.ndarray, float]:
    """The places of the strongest round things of about this size, and how round the better half are."""
    factor = max(1, int(diameter_px / (1.5 * _COARSE_PX)))
    rings, image = Rings(diameter_px / factor), binned(image, factor)
    image = image - rough_background(image, diameter_px / factor)
    xy = rings.candidates(image)
    if not len(xy):
        return xy, 0.0
    energy = (rings.profiles(image, xy) ** 2).sum(axis=1)
    xy = xy[energy > 0.25 * energy.max()]
    return xy * factor, float(np.quantile(rings.roundness(image, xy), 0.75))


def _score(weight: np.ndarray, wanted: int | None) -> np.ndarray:
    if not wanted:
        return weight.sum(axis=1)
    strongest = np.sort(weight, axis=1)[:, -wanted:]
    return strongest.sum(axis=1) * (np.count_nonzero(strongest, axis=1) / wanted) ** 2


def _offsets(half: int) -> np.ndarray:
    return np.hypot(*(np.indices((2 * half + 1,) * 2) - half))


def _rings(radius_px: float) -> np.ndarray:
    """An orthonormal basis of radial profiles of zero mean: shape (K, side, side)."""
    distance = _offsets(math.ceil(radius_px))
    knots = np.linspace(0, radius_px, min(7, int(radius_px)))
    disc = distance <= radius_px
    hats = [disc * np.clip(1 - np.abs(distance - knot) / knots[1], 0, None) for knot in knots[:-1]]
    basis = np.linalg.qr(np.reshape([disc, *hats], (len(knots), -1)).T)[0]
    return basis.T[1:].reshape(-1, *distance.shape)
