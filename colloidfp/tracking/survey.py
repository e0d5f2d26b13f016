"""Learning, from frames spread over a movie, what its particles and its background look like."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import trackpy

from ..errors import InputError
from .background import flat_field, rough_background, static_background
from .finding import Finder, nearest, new_fits
from .kernels import AMPLITUDE, MISFIT, Optics, X, Y, fit_all, paint_out
from .seeds import Seeds, find_seeds
from .settings import Settings
from .template import Template, footprint, learn_template

_SAMPLES = 20  # frames: enough for a median background, and few to seek in a video
_SAMPLE_PIXELS = 16_000_000  # 64 MB of samples, so that large frames get fewer
_STUCK_PX = 0.35  # above the error of a fit, and far below what a free particle wanders between samples
_LOPSIDED = 0.005
"""A centroid nearer than this many diameters to the radial centre differs from it by noise alone."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What the follower knows before it starts.

    Attributes
    ----------
    gain
        What to multiply each frame by, before all else, if the light is uneven.
    centroid_px
        What to add to a fit to get the position that is reported.
    counts
        The number of particles in each sampled frame, without the stuck ones.
    stuck_px
        Positions of look-alikes that never move, and have become part of the background.
    """

    optics: Optics
    gain: np.ndarray | None
    background: np.ndarray
    centroid_px: np.ndarray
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
    diameter = settings.diameter_px
    template, finder = _first_template(_probes(images), seeds, settings)
    radius, optics = template.radius_px, finder.optics
    fits = [finder.find(image) for image in images]
    stuck = _stuck(fits, settings.count)
    fits = [found[nearest(found, stuck) > 4 * _STUCK_PX] for found in fits]
    covered = [footprint(images[0].shape, found, radius + 1) for found in fits]
    background = static_background(images, covered, diameter)
    gain = flat_field(background, np.vstack(fits), float(np.abs(optics.shapes[0, 0, 0]).max()))
    if gain is not None:
        images, background = [image * gain for image in images], background * gain
        _optics(template, images, background, fits, settings)
    if any(map(len, fits)):
        template = learn_template(_levelled(images, background), fits, radius, diameter)
        finder = Finder(_optics(template, images, background, fits, settings), background)
        if len(stuck) or any(len(found) != settings.count for found in fits):
            fits = [finder.find(image, found) for image, found in zip(images, fits, strict=True)]
    for _ in range(2 * any(map(len, fits))):
        template = learn_template(_levelled(images, background), fits, radius, diameter, template)
        optics = _optics(template, images, background, fits, settings)
        _improve_background(images, background, optics, fits)
    counts = np.array([len(found) for found in fits])
    return Scene(optics, gain, background, _centroid_px(template, diameter), counts, stuck)


def _optics(
    template: Template,
    images: list[np.ndarray],
    background: np.ndarray,
    fits: list[np.ndarray],
    settings: Settings,
) -> Optics:
    """Tabulate a template, refit the particles with it in place, and measure the noise that it leaves."""
    optics = template.tabulate(settings.diameter_px, settings.options.min_contrast)
    for image, found in zip(images, fits, strict=True):
        fit_all(image, background, optics, found)
    every = np.vstack(fits)
    usual = np.median(every[:, AMPLITUDE])
    for found in fits:  # no outlier may rule the next template
        found[:, AMPLITUDE] = np.minimum(found[:, AMPLITUDE], 3 * usual)
    noise = np.median(every[:, MISFIT] * every[:, AMPLITUDE] ** 2) * optics.energy
    pixels = optics.plane[3].sum()
    spread = 1.48 * np.median(np.abs(_levelled(images[-1:], background)[0][::2, ::2]))
    noise = min(noise, 2 * pixels * spread**2 + 0.3 * optics.energy)  # more is a neighbour, not noise
    scatter = math.sqrt(2 / pixels)  # of a sum of squares over the window
    return optics._replace(noise_energy=max(0.0, float(noise)) * (1 + 4 * scatter))


def _improve_background(
    images: list[np.ndarray], background: np.ndarray, optics: Optics, fits: list[np.ndarray]
) -> None:
    """Correct the background, in place, with the particles painted out: this uncovers dust where they gather."""
    xy = np.vstack(fits)[:, [X, Y]]
    left, top = np.maximum(xy.min(axis=0) - 2 * optics.half, 0).astype(int)
    right, bottom = np.maximum(xy.max(axis=0) + 2 * optics.half, 0).astype(int)
    box = np.s_[top:bottom, left:right]
    emptied, covered = _levelled(images, background), []
    for image, found in zip(emptied, fits, strict=True):
        paint_out(image, optics, found)
        covered.append(footprint(background.shape, found, 0.5 * optics.diameter)[box])
    background[box] += static_background([image[box] for image in emptied], covered, optics.diameter)


def _centroid_px(template: Template, diameter_px: float) -> np.ndarray:
    """Where trackpy puts the centre of the template, from the centre of its radial profile.

    A lopsided image has no single centre, so trackpy's is reported, and tables from either agree. An image
    without a bright or dark core, such as a bare ring, has no centroid to speak of and keeps the radial one.
    """
    mask = max(5, math.ceil(diameter_px) // 2 * 2 + 1)
    half = math.ceil(template.radius_px) + mask
    dy, dx = np.indices((2 * half + 1,) * 2) - float(half)
    image = template(dx, dy)
    core = image[np.hypot(dx, dy) <= 0.25 * mask].mean()
    if abs(core) < 0.4 * np.abs(image).max():
        return np.zeros(2)
    offsets = []
    for shift in itertools.product((-0.25, 0.25), repeat=2):
        spot = trackpy.bandpass(template(dx - shift[0], dy - shift[1]) / core, 1, mask, threshold=0)
        start = np.array([[half, half]])
        centre = trackpy.refine_com(spot, spot, mask // 2, start, engine="python", characterize=False)
        offsets.append(centre[["x", "y"]].to_numpy()[0] - half - shift)
    offset = np.mean(offsets, axis=0)
    return offset if _LOPSIDED * diameter_px < np.hypot(*offset) < 0.25 * diameter_px else np.zeros(2)


def _probes(images: list[np.ndarray]) -> list[np.ndarray]:
    return [images[k] for k in sorted({0, len(images) // 2, len(images) - 1})]


def _levelled(images: list[np.ndarray], background: np.ndarray) -> list[np.ndarray]:
    """Subtract the background from each frame, and the frame's own change of level."""
    differences = [image - background for image in images]
    for difference in differences:
        difference -= np.median(difference[::8, ::8])
    return differences


def _first_template(probes: list[np.ndarray], seeds: Seeds, settings: Settings) -> tuple[Template, Finder]:
    """Grow a radial template from the seeds, and trim it to the radius that the particles' image fills."""
    diameter = settings.diameter_px
    fits = [new_fits(xy) for xy in seeds.xy_px]
    widest = max(1.3 * diameter + 2, 7.0)
    covered = [footprint(probes[0].shape, found, widest) for found in fits]
    background = static_background(probes, covered, diameter)
    levelled = _levelled(probes, background)
    for _ in range(2):
        template = learn_template(levelled, fits, widest, diameter)
        radius = min(widest, max(template.extent_px() + 2, 0.6 * diameter, 4.0))
        template = Template(template.weights, template.knots_px, radius)
        finder = Finder(_optics(template, probes, background, fits, settings), background)
        refits = [finder.find(image, found) for image, found in zip(probes, fits, strict=True)]
        fits = refits if any(map(len, refits)) else fits
    return template, finder


def _stuck(fits: list[np.ndarray], count: int | None) -> np.ndarray:
    """Places that hold a particle in nearly every frame, provided that `count` others move."""
    none = np.empty((0, 2))
    if count is None or len(fits) < 5:
        return none
    every = np.vstack(fits)
    frames_there = np.sum([nearest(every, found[:, [X, Y]]) < _STUCK_PX for found in fits], axis=0)
    places = none
    for fit in every[frames_there >= 0.75 * len(fits)]:
        if nearest(fit[None], places)[0] > 4 * _STUCK_PX:
            places = np.vstack([places, fit[[X, Y]]])
    movers = np.median([np.sum(nearest(found, places) > 2 * _STUCK_PX) for found in fits])
    return places if movers >= count else none
