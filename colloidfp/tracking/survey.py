"""Learning, from frames spread over a movie, what its particles and its background look like."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .background import rough_background, static_background
from .finding import Finder, new_fits
from .kernels import AMPLITUDE, MISFIT, Optics, X, Y, fit_all
from .seeds import Seeds, find_seeds
from .settings import Settings
from .template import Template, footprint, learn_template

_SAMPLES = 20
_SAMPLE_PIXELS = 30_000_000
_STUCK_PX = 0.35


@dataclass(frozen=True, eq=False)
class Scene:
    """What the follower knows before it starts.

    Attributes
    ----------
    counts
        The number of particles in each sampled frame, without the stuck ones.
    stuck_px
        Positions of look-alikes that never move, and have become part of the background.
    """

    optics: Optics
    background: np.ndarray
    counts: np.ndarray
    stuck_px: np.ndarray


def sample_size(shape: tuple[int, ...]) -> int:
    """How many frames of this shape to survey."""
    return int(np.clip(_SAMPLE_PIXELS // np.prod(shape), 8, _SAMPLES))


def as_float(image: np.ndarray) -> np.ndarray:
    """Return a float32 copy of a frame, with the median in place of pixels that are not numbers."""
    copy = np.array(image, np.float32, order="C")
    if image.dtype.kind == "f" and not (finite := np.isfinite(copy)).all():
        copy[~finite] = np.median(copy[finite]) if finite.any() else 0
    return copy


def first_look(images: list[np.ndarray], settings: Settings, name: str) -> Seeds:
    """Find look-alike particles in the first, middle and last of the sampled frames, or refuse the movie."""
    probes = [image - rough_background(image, settings.diameter_px) for image in _probes(images)]
    seeds = find_seeds(probes, settings)
    if seeds is None:
        polarity = "" if settings.options.polarity == "auto" else f"{settings.options.polarity} "
        raise InputError(
            name,
            f"no {polarity}particle about {settings.diameter_px:.3g} px wide stands out from the noise",
            "Check the diameter and the pixel size.",
        )
    return seeds


def survey(images: list[np.ndarray], seeds: Seeds, settings: Settings) -> Scene:
    """Alternate between finding the particles and learning their template and the background."""
    diameter, contrast = settings.diameter_px, settings.options.min_contrast
    template, background = _first_template(_probes(images), seeds, settings)
    finder = Finder(template.tabulate(diameter, contrast), background)
    fits = [finder.find(image) for image in images]
    stuck = _stuck(fits, settings.count)
    if len(stuck):
        fits = [found[_nearest(found, stuck) > 2 * _STUCK_PX] for found in fits]
    radius = template.radius_px
    covered = [footprint(background.shape, found, radius + 1) for found in fits]
    background = static_background(images, covered, diameter)
    levelled = [_levelled(image, background) for image in images]
    optics = finder.optics
    if any(map(len, fits)):
        for earlier in (False, True, True):
            template = learn_template(levelled, fits, radius, diameter, template if earlier else None)
            optics = template.tabulate(diameter, contrast)
            for image, found in zip(images, fits, strict=True):
                fit_all(image, background, optics, found)
        every = np.vstack(fits)
        noise = np.median(every[:, MISFIT] * every[:, AMPLITUDE] ** 2) * optics.energy
        optics = optics._replace(noise_energy=max(0.0, float(noise)))
    return Scene(optics, background, np.array([len(found) for found in fits]), stuck)


def _probes(images: list[np.ndarray]) -> list[np.ndarray]:
    return [images[k] for k in sorted({0, len(images) // 2, len(images) - 1})]


def _levelled(image: np.ndarray, background: np.ndarray) -> np.ndarray:
    difference = image - background
    difference -= np.median(difference[::8, ::8])
    return difference


def _first_template(
    probes: list[np.ndarray], seeds: Seeds, settings: Settings
) -> tuple[Template, np.ndarray]:
    """Grow a radial template from the seeds, and trim it to the radius that the particles' image fills."""
    diameter, contrast = settings.diameter_px, settings.options.min_contrast
    fits = [new_fits(xy) for xy in seeds.xy_px]
    radius = widest = max(1.3 * diameter + 2, 7.0)
    covered = [footprint(probes[0].shape, found, radius) for found in fits]
    background = static_background(probes, covered, diameter)
    levelled = [_levelled(image, background) for image in probes]
    for _ in range(2):
        template = learn_template(levelled, fits, widest, diameter)
        radius = min(widest, max(template.extent_px() + 2, 0.6 * diameter, 4.0))
        template = Template(template.weights, template.knots_px, radius)
        finder = Finder(template.tabulate(diameter, contrast), background)
        refits = [finder.find(image, found) for image, found in zip(probes, fits, strict=True)]
        fits = refits if any(map(len, refits)) else fits
    return template, background


def _nearest(fits: np.ndarray, xy_px: np.ndarray) -> np.ndarray:
    """Distance from each fit to the nearest of some points."""
    return np.linalg.norm(fits[:, None, [X, Y]] - xy_px, axis=2).min(axis=1, initial=np.inf)


def _stuck(fits: list[np.ndarray], count: int | None) -> np.ndarray:
    """Places that hold a particle in nearly every frame, provided that `count` others move."""
    none = np.empty((0, 2))
    if count is None or len(fits) < 5:
        return none
    every = np.vstack(fits)
    frames_there = np.sum([_nearest(every, found[:, [X, Y]]) < _STUCK_PX for found in fits], axis=0)
    places = none
    for fit in every[frames_there >= 0.75 * len(fits)]:
        if _nearest(fit[None], places)[0] > 4 * _STUCK_PX:
            places = np.vstack([places, fit[[X, Y]]])
    movers = np.median([np.sum(_nearest(found, places) > 2 * _STUCK_PX) for found in fits])
    return places if movers >= count else none
