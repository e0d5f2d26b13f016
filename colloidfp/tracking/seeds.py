"""A first guess at the particles, knowing nothing of their look but their size and that they are round."""

import math
from dataclasses import dataclass

import numpy as np

from .finding import Correlator, peaks
from .settings import Settings

_ABOVE_NOISE = 20.0
"""A candidate's energy over the lower quartile of all pixels'. Pure noise stays under about 12."""
_ALIKE = 0.75  # correlation of two radial profiles that allows for differences of focus
_STILL_WEIGHT = 0.02  # dirt stays still, so still objects win only where nothing moves
_MOST_CANDIDATES = 400  # in a frame: all pairs are compared, and the strongest suffice


@dataclass(frozen=True, eq=False)
class Seeds:
    """Whole-pixel (x, y) of look-alike particles in each probed frame, and whether their centre is bright."""

    xy_px: list[np.ndarray]
    bright: bool


def find_seeds(images: list[np.ndarray], settings: Settings) -> Seeds | None:
    """Pick the family of round objects most likely to be the particles; None if there is only noise.

    Candidates are the peaks of the energy that a radial profile, of any form, can explain around a pixel.
    Each proposes the family of those with a like profile. The family with the most energy wins, where
    objects that never move, such as dust, count for little, and so does a family too small for the count.
    """
    rings = _rings(settings.diameter_px)
    correlate = Correlator(rings, images[0].shape)
    places = [_candidates(correlate(image), settings.diameter_px) for image in images]
    xy, frame = np.vstack(places), np.repeat(np.arange(len(images)), [len(found) for found in places])
    if not len(xy):
        return None
    in_each_frame = np.array([_profiles(image, xy, rings) for image in images])
    profile = in_each_frame[frame, np.arange(len(xy))]
    energy = (profile**2).sum(axis=1)
    moves = ((in_each_frame - profile) ** 2).sum(axis=2).max(axis=0) > 0.15 * energy
    bright = profile @ _core(rings, settings.diameter_px) > 0
    likeness = profile @ profile.T / np.sqrt(np.outer(energy, energy))
    family = (likeness > _ALIKE) & (np.abs(np.log(energy / energy[:, None])) < math.log(4))
    weight = family * likeness**2 * np.sqrt(energy) * np.where(moves, 1.0, _STILL_WEIGHT)
    score = _score(weight, energy, settings.count and settings.count * len(images))
    if settings.options.polarity != "auto":
        score *= bright == (settings.options.polarity == "bright")
    best = int(np.argmax(score))
    if not score[best] > 0:
        return None
    return Seeds([xy[family[best] & (frame == k)] for k in range(len(images))], bool(bright[best]))


def _score(weight: np.ndarray, energy: np.ndarray, wanted: int | None) -> np.ndarray:
    if not wanted:
        return weight.sum(axis=1) * np.sqrt(energy)
    strongest = np.sort(weight, axis=1)[:, -wanted:]
    return strongest.sum(axis=1) * np.sqrt(energy) * (np.count_nonzero(strongest, axis=1) / wanted) ** 2


def _offsets(half: int) -> np.ndarray:
    return np.hypot(*(np.indices((2 * half + 1,) * 2) - half))


def _rings(diameter_px: float) -> np.ndarray:
    """An orthonormal basis of radial profiles of zero mean, out to 1.6 radii: shape (K, side, side)."""
    radius = max(0.8 * diameter_px, 4.0)
    distance = _offsets(math.ceil(radius))
    knots = np.linspace(0, radius, min(7, int(radius)))
    disc = distance <= radius
    hats = [disc * np.clip(1 - np.abs(distance - knot) / knots[1], 0, None) for knot in knots[:-1]]
    basis = np.linalg.qr(np.reshape([disc, *hats], (len(knots), -1)).T)[0]
    return basis.T[1:].reshape(-1, *distance.shape)


def _core(rings: np.ndarray, diameter_px: float) -> np.ndarray:
    """The profile of a small bright spot."""
    spot = np.exp(-0.5 * (_offsets(rings.shape[1] // 2) / max(1.0, 0.2 * diameter_px)) ** 2)
    return (rings * spot).sum(axis=(1, 2))


def _candidates(responses: np.ndarray, diameter_px: float) -> np.ndarray:
    energy = np.einsum("kij,kij->ij", responses, responses)
    threshold = max(_ABOVE_NOISE * np.quantile(energy[::3, ::3], 0.25), 1e-3 * energy.max())
    return peaks(energy, threshold, max(4.0, 0.8 * diameter_px))[:_MOST_CANDIDATES]


def _profiles(image: np.ndarray, xy: np.ndarray, rings: np.ndarray) -> np.ndarray:
    side = rings.shape[1]
    padded = np.pad(image, side // 2)
    flat = rings.reshape(len(rings), -1)
    return np.array([flat @ padded[y : y + side, x : x + side].ravel() for x, y in xy])
