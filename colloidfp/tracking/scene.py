"""Learning, from frames spread over a movie, the size and the looks of its particles, and its background."""

import itertools
import math
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, counted
from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn
from .finding import ImageModel, levelled, nearest
from .kernels import MISFIT
from .looks import Family
from .preprocessing import View, binned, binning_for, cleaned, find_artefacts, rough_background
from .seeds import Rings, Seeds, find_seeds, whole_size
from .settings import Settings
from .training import CROWD, SIGMAS, NoLookError, TrainingSet

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_SAMPLES, _MORE_SAMPLES = 20, 50
"""Frames that are enough for a steady movie; and more, which show a state that lasts a tenth of the time."""
_SAMPLE_PIXELS = 16_000_000  # 64 MB of samples, so that large frames get fewer
_ENOUGH_FITS = 600  # a crowd shows all its looks in a few frames
_BURST, _BURST_STEP = 5, 13  # a video is slow to seek, so further samples come in short runs
_SMALLEST_PX = 4.0  # the least window serves any smaller particle
_APPARENT = 0.6, 1.75
"""The width that holds 90% of a sphere's image, over its diameter, from a blob to wide diffraction rings."""
_FAINTEST_LOOK = 0.15  # of the first look's amplitude, where the count shows that particles are lacking
_STEADY_MISFIT = 0.04  # if no fit leaves more of its energy unexplained, one look is enough
_NAMED = 0.25  # of a particle's amplitude; what is fainter would hardly be taken for one
_LOPSIDED = 0.005
"""A centroid nearer than this many diameters to the radial centre differs from it by noise alone."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What the follower knows before it starts. Lengths are in the pixels of the `view`.

    Attributes
    ----------
    centroid_px
        What to add to a fit to get the position that is reported.
    counts
        The number of particles in each sampled frame.
    precision_px
        The error that noise gives to one coordinate of a typical particle.
    """

    view: View
    model: ImageModel
    family: Family
    centroid_px: np.ndarray
    counts: np.ndarray
    precision_px: float


@dataclass(frozen=True, eq=False)
class Samples:
    """Frames spread over a movie, cleaned, with the pixels that were ignored and the level of saturation."""

    view: View
    images: list[np.ndarray]
    ignored: np.ndarray
    ceiling: float


def take_samples(movie: MovieReader, settings: Settings, warn: Warn) -> Samples:
    """Read and clean the frames to learn from."""
    view = View.of(movie.frame_shape, settings.options.crop_px, movie.name)
    x0, y0, x1, y1 = view.box
    if min(x1 - x0, y1 - y0) < max(settings.diameter_px, 4):
        raise InputError(
            movie.name,
            f"a particle of {settings.diameter_px:.3g} px does not fit in frames of {(y1 - y0, x1 - x0)}",
            f"Check the diameter and the pixel size{', and crop_px' if settings.options.crop_px else ''}.",
        )
    count = int(np.clip(_SAMPLE_PIXELS // ((x1 - x0) * (y1 - y0)), 8, _SAMPLES))
    frames = movie.sample(count)
    if len(frames) < count < len(movie) <= _BURST_STEP * count:  # a short video is quickly read through
        frames = _images(movie, np.linspace(0, len(movie) - 1, count).round().astype(int))
    view, ignored = find_artefacts(frames, view, movie.name, warn)
    images = [cleaned(view(frame), ignored, settings.diameter_px) for frame in frames]
    top = max(float(image.max()) for image in images)
    return Samples(
        view, images, ignored, top if sum(np.sum(image == top) for image in images) > 8 else math.inf
    )


def first_seeds(images: list[np.ndarray], diameter_px: float, settings: Settings, name: str) -> Seeds:
    """Find look-alike particles in a few of the sampled frames, or refuse the movie."""
    count, polarity = settings.count, settings.options.polarity
    step = len(images) // 7 + 1
    seeds = find_seeds(images[::step], diameter_px, count, polarity)
    if seeds is not None and (step == 1 or len(seeds.xy_px) > 2):
        return replace(seeds, xy_px={step * k: xy for k, xy in seeds.xy_px.items()})
    if step > 1 and (seeds := find_seeds(images, diameter_px, count, polarity)) is not None:
        return seeds
    raise InputError(
        name,
        f"no {'' if polarity == 'auto' else polarity + ' '}round particle about {settings.diameter_px:.3g} px "
        f"wide stands out from the noise in {len(images)} frames spread over it",
        "Look at a frame with `preview`. If it shows particles, check the diameter and the pixel size, and cut off "
        "any strong, straight edge with crop_px.",
    )


def learn_scene(movie: MovieReader, settings: Settings, warn: Warn) -> Scene:
    """Alternate between finding the particles and learning their looks and the background."""
    samples = take_samples(movie, settings, warn)
    try:
        training, view = _first_training(samples, settings, movie.name, warn)
        _learn_rare_looks(training, movie, samples, view, settings)
        _refuse_too_few(training, movie.name)
        _learn_glints(training, samples.ceiling if view.binning == 1 else math.inf)
        for _ in range(2):
            training.learn(lopsided=True)
            _refuse_too_few(training, movie.name)
            training.improve_background()
        _warn_of_left_out(training, view, movie.name, warn)
        return _scene(training, view, binned(samples.ignored, view.binning) > 0)
    except (NoLookError, np.linalg.LinAlgError):
        raise InputError(
            movie.name,
            "what stands out in it is not round, so it shows no particle to follow",
            "Look at a frame with `preview`. If it shows particles, cut off other things with crop_px.",
        ) from None


def _first_training(samples: Samples, settings: Settings, name: str, warn: Warn) -> tuple[TrainingSet, View]:
    """Learn the size, the looks and the background from the first samples."""
    stated = settings.diameter_px
    diameter = whole_size(samples.images[len(samples.images) // 2], stated, settings.count)
    training, view = _measure_size(samples, diameter, settings, name)
    first, used = view.binning * training.family.width_px(), view.binning * training.diameter
    _learn_looks(training, settings, range(len(training.images)), background=True)
    if (not math.isclose(used, stated) or first > 1.65 * stated) and abs(first - stated) > 0.3 * stated + 2:
        warn(
            f"{name}: the particles look {'wider' if first > stated else 'narrower'} than stated, about "
            f"{first:.0f} px ({first * settings.pixel_size_um:.3g} µm) and not {stated:.3g} px, and are "
            "tracked as they look. Focus and diffraction do this; so does a wrong pixel size or diameter"
        )
    return training, view


def _measure_size(
    samples: Samples, diameter: float, settings: Settings, name: str
) -> tuple[TrainingSet, View]:
    """Learn the commonest look, at a diameter or at the one that its own width calls for."""
    for _ in range(3):
        factor = binning_for(diameter)
        images = [binned(image, factor) for image in samples.images]
        seeds = first_seeds(images, diameter / factor, settings, name)
        training = TrainingSet(
            [images[k] for k in seeds.xy_px], [*seeds.xy_px.values()], diameter / factor, settings
        )
        training.learn()
        training.learn(trim=True)
        apparent = factor * training.family.width_px()
        if _APPARENT[0] < apparent / diameter < _APPARENT[1] or apparent < diameter <= _SMALLEST_PX:
            break
        diameter = min(max(apparent / 1.15, _SMALLEST_PX), min(samples.ignored.shape))
    training.find(range(len(training.images)))
    others = [image for k, image in enumerate(images) if k not in seeds.xy_px]
    training.add_frames(others[:: 2 if len(training.every) > _ENOUGH_FITS / 2 else 1])
    return training, replace(samples.view, binning=factor)


def _learn_looks(training: TrainingSet, settings: Settings, frames: range, background: bool) -> None:
    """Widen the family by the looks in some frames, and by those of the particles that they lack."""
    count, polarity = settings.count, settings.options.polarity
    training.free_looks()
    few = frames[: 1 + _ENOUGH_FITS // (1 + len(training.fits[0]))]
    lacking = training.lacking() if count else dict.fromkeys(few, 100)
    before = len(training.every)
    if lacking:
        training.explore(lacking, min(_FAINTEST_LOOK if count else 1, training.min_contrast), polarity)
    grew = len(training.every) > before
    if background:
        training.learn_background()
        training.free_looks()
    training.relearn()
    again = list(training.lacking()) if count else range(len(training.images) if grew else 0)
    if again:
        training.find(again)


def _learn_rare_looks(
    training: TrainingSet, movie: MovieReader, samples: Samples, view: View, settings: Settings
) -> None:
    """Learn from more frames, unless one look fits all particles in all frames, or a crowd has shown every look."""
    steady = (
        len(training.family) == 1
        and not training.lacking()
        and training.every[:, MISFIT].max() < _STEADY_MISFIT
    )
    if steady or np.mean([len(found) for found in training.fits]) >= CROWD / 2:
        return
    first, room = len(training.images), 3 * _SAMPLE_PIXELS // training.images[0].size
    more = (
        cleaned(samples.view(frame), samples.ignored, settings.diameter_px) for frame in _more(movie, room)
    )
    training.add_frames([binned(image, view.binning) for image in more])
    if len(training.images) > first:
        _learn_looks(training, settings, range(first, len(training.images)), background=False)


def _learn_glints(training: TrainingSet, ceiling: float) -> None:
    """Learn any patches, and then the looks again, since the first ones held part of the patches."""
    mixed = training.is_crowd or (
        not training.count and len(training.family) > 2
    )  # too much is unfitted to tell
    if mixed or not training.find_glints():
        return
    training.ceiling = ceiling
    for last in (False, True):
        training.learn_glints(3 - last)
        training.find(list(training.lacking()))
        training.free_looks()
        training.relearn()
        if not last:
            training.find_glints()
    training.learn_glints(1)


def _more(movie: MovieReader, most: int) -> list[np.ndarray]:
    """Frames that the first sample is unlikely to hold."""
    count = min(_MORE_SAMPLES, most, len(movie) - _SAMPLES)
    if count < 2:
        return []
    frames = movie.sample(count + 2)[1:-1]
    if len(frames) < 0.8 * count:
        starts = (
            np.linspace(0, len(movie), count // _BURST + 1, endpoint=False).astype(int) + _BURST_STEP // 2
        )
        frames = _images(movie, np.unique(starts[:, None] + _BURST_STEP * np.arange(_BURST)))
    return frames


def _images(movie: MovieReader, indices: np.ndarray) -> list[np.ndarray]:
    with closing(movie):
        return [
            image for k in indices[indices < len(movie)].tolist() if (image := movie.image(k)) is not None
        ]


def _refuse_too_few(training: TrainingSet, name: str) -> None:
    most, count = max(map(len, training.fits)), training.count
    if not most:
        raise NoLookError
    if count and most < count:
        raise InputError(
            name,
            f"{count} particles are expected, but no sampled frame shows more than {most}"
            + (
                ", beside objects that are fainter, out of focus or not round"
                if len(_left_out(training))
                else ""
            ),
            "Look at them with `preview`, and check their number; if some are faint, lower min_contrast.",
        )


def _warn_of_left_out(training: TrainingSet, view: View, name: str, warn: Warn) -> None:
    if len(xy_px := _left_out(training)):
        listed = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in view.to_frame(xy_px[:5]))
        warn(
            f"{name}: {counted(len(xy_px), 'particle-like object', 'is')} left out of one sampled "
            "frame, being fainter, "
            f"out of focus or of another shape: at {listed} px. If they are particles, lower min_contrast"
        )


def _left_out(training: TrainingSet) -> np.ndarray:
    """What is round and strong enough to be taken for a particle, but is not fitted; plain dirt aside."""
    rings, canvas, diameter = Rings(training.diameter), training.canvas(), training.diameter
    frames = sorted({0, len(training.images) // 2, len(training.images) - 1})
    dirt = training.background - rough_background(training.background, diameter)
    others = [np.nan_to_num(training.difference(k)) + dirt for k in frames]
    own = np.vstack(
        [rings.profiles(image, _pixels(training, k)) for k, image in zip(frames, others, strict=True)]
    )
    if not len(own):
        return np.empty((0, 2))
    least, places = (
        max(_NAMED**2 * float(np.median((own**2).sum(axis=1))), (SIGMAS * training.noise) ** 2),
        [],
    )
    for k in frames:
        fits = canvas.find(training.fitted(canvas, k))
        rest = levelled(canvas.residual)
        xy = rings.candidates(both := rest + dirt, least)
        inside = ((xy > diameter / 4) & (xy < np.array(rest.shape[::-1]) - diameter / 4)).all(axis=1)
        xy = xy[inside & (nearest(xy, fits) > 0.9 * diameter)]
        profile = rings.profiles(both, xy)
        strength = (profile**2).sum(axis=1)
        like = (profile @ own.T / np.linalg.norm(own, axis=1)).max(axis=1) > 0.8 * np.sqrt(strength)
        moving = rings.moves(others, xy, rings.profiles(others[frames.index(k)], xy))
        places.append(xy[(strength > least) & (like | moving) & (rings.roundness(both, xy) > 0.25)])
    return max(places, key=len)


def _pixels(training: TrainingSet, k: int) -> np.ndarray:
    return np.rint(training.fits[k][:, :2]).astype(int).clip(0, np.array(training.background.shape[::-1]) - 1)


def _scene(training: TrainingSet, view: View, ignored: np.ndarray) -> Scene:
    usual_misfit = max(float(np.quantile(training.every[:, MISFIT], 0.9)), 0.0)
    optics = training.optics._replace(plain_misfit=math.inf if training.is_crowd else 0.03 + usual_misfit)
    span = max(float(np.ptp(image)) + abs(float(image[::8, ::8].mean())) for image in training.images)
    background = np.where(ignored, np.float32(np.nan), training.background)
    model = ImageModel(
        optics, background, training.gain, 2 * span * float(training.gain.max()), training.glints
    )
    counts = np.array([len(found) for found in training.fits])
    return Scene(view, model, training.family, _centroid_px(training), counts, training.precision_px)


def _centroid_px(training: TrainingSet) -> np.ndarray:
    """Where trackpy puts the centre of the commonest look, from the centre of its radial profile.

    A lopsided image has no single centre, so trackpy's is reported, and tables from either agree. An image
    without a bright or dark core, such as a bare ring, has no centroid to speak of and keeps the radial one.
    """
    import trackpy

    family, diameter = training.family, training.diameter
    mask = max(5, math.ceil(diameter) // 2 * 2 + 1)
    half = math.ceil(family.radius_px) + mask
    dy, dx = np.indices((2 * half + 1,) * 2) - float(half)

    def image(x: float, y: float) -> np.ndarray:
        return np.tensordot(training.examples[0], family.images(dx - x, dy - y, len(family)), 1)

    core = image(0, 0)[np.hypot(dx, dy) <= 0.25 * mask].mean()
    if abs(core) < 0.4 * np.abs(image(0, 0)).max():
        return np.zeros(2)
    offsets = []
    for shift in itertools.product((-0.25, 0.25), repeat=2):
        spot = trackpy.bandpass(image(*shift) / core, 1, mask, threshold=0)
        start = np.array([[half, half]])
        centre = trackpy.refine_com(spot, spot, mask // 2, start, engine="python", characterize=False)
        offsets.append(centre[["x", "y"]].to_numpy()[0] - half - shift)
    offset = np.mean(offsets, axis=0)
    return offset if _LOPSIDED * diameter < np.hypot(*offset) < 0.25 * diameter else np.zeros(2)
