"""Learning, from frames spread over a movie, the size and the looks of its particles, and its background."""

import itertools
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import InputError, counted
from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn
from .finding import ImageModel, new_fits, tolerance_px
from .kernels import ERROR, MISFIT
from .looks import Family, learn_family
from .outlines import OutlineLocator, outlines, sloping_share
from .preprocessing import ENOUGH_VIEWS, View, binned, binning_for, cleaned, find_artefacts, rough_background
from .seeds import Seeds, find_seeds, has_rings, wider_seeds
from .settings import Settings
from .training import CROWD, NoLookError, TrainingSet

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_FEWEST, _SAMPLES, _MORE_SAMPLES = 12, 20, 50
"""Frames that give a background; that are enough for a steady movie; and that show a state of a tenth of the time."""
_SAMPLED = 0.15  # of a movie's frames, beyond the fewest: a state that they all miss is over in moments
_SAMPLE_PIXELS = 16_000_000  # 64 MB of samples, so that large frames get fewer
_ENOUGH_FITS = 300  # a crowd shows all its looks in a few frames
_BURST, _BURST_STEP = 5, 13  # a video is slow to seek, so further samples come in short runs
_ARC, _PLAINLY_ROUND = 0.7, 0.9
"""Radial shares of the variance: an arc of a wide ring has less than the first, a Janus bead than the second."""
_ROUNDEST_GRAIN = 0.93  # the same share; a seed with less may be speckle, beside rings too wide to be a seed
_HALVED = (
    0.35  # share of the variance inside an outline that a slope explains; half a dark cap gives twice this
)
_LEAST_OUTLINE_PX = 8.0  # a smaller particle's image shows no outline
_SMALLEST_PX = 4.0  # the least window serves any smaller particle
_APPARENT = 0.5, 1.75
"""The width that holds 90% of a sphere's image, over its diameter, from a blob to wide diffraction rings."""
_UNDISTURBED_PX = 0.06  # a standard error that no glint of consequence stays below
_STEADY_MISFIT = 0.04  # if no fit leaves more of its energy unexplained, one look is enough
_BINNED_PX = 7.0, 1.25, 0.8
"""Frames are binned while a particle keeps this diameter, and its finest detail this width; less in a crowd,
whose fits cost most and are limited by the neighbours."""
_TRUSTED = 0.15, 0.4
"""Standard errors, in `tolerance_px`, at which dirt, and at which noise, may shift a position by that much."""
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
    trusted_px
        The largest standard error that leaves no doubt.
    """

    view: View
    model: ImageModel
    family: Family
    centroid_px: np.ndarray
    counts: np.ndarray
    precision_px: float
    trusted_px: float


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
    count = int(np.clip(_SAMPLED * len(movie), _FEWEST, _SAMPLES))
    count = min(count, max(_SAMPLE_PIXELS // ((x1 - x0) * (y1 - y0)), 8))
    frames = movie.sample(count)
    if len(frames) < count < len(movie) <= _BURST_STEP * count:  # a short video is quickly read through
        frames = _images(movie, np.linspace(0, len(movie) - 1, count).round().astype(int))
    frames = [frame for k, frame in enumerate(frames) if not (k and np.array_equal(frame, frames[k - 1]))]
    view, ignored = find_artefacts(frames, view, movie.name, warn)
    images = [cleaned(view(frame), ignored, settings.diameter_px) for frame in frames]
    images = _sharpest_first(images, settings.diameter_px)
    top = max(float(image.max()) for image in images)
    return Samples(
        view, images, ignored, top if sum(np.sum(image == top) for image in images) > 8 else math.inf
    )


def _sharpest_first(images: list[np.ndarray], diameter_px: float) -> list[np.ndarray]:
    """Begin with the frames that show most detail of a particle's size, and mix the rest."""
    coarse = (binned(image, max(1, round(diameter_px / 6))) for image in images)
    detail = [np.mean(np.diff(image, 2, axis=0)[:, ::2] ** 2) for image in coarse]
    sharpest = np.argsort(detail)[:-3:-1].tolist()
    mixed = np.argsort(np.arange(len(images)) * (math.sqrt(5) - 1) / 2 % 1).tolist()
    return [images[k] for k in dict.fromkeys(sharpest + mixed)]


def first_seeds(images: list[np.ndarray], settings: Settings, name: str) -> tuple[Seeds, float]:
    """Find look-alike particles in the first few sampled frames, or else in any, and say roughly how wide they are."""
    diameter, count, polarity = settings.diameter_px, settings.count, settings.options.polarity
    factor = binning_for(diameter)
    for some in (images[:6], images):
        seeds = find_seeds([binned(image, factor) for image in some], diameter / factor, count, polarity)
        radii = (
            (0.6, 3.0) if seeds is None or seeds.roundness < _ARC else (0.3, 0.8) if seeds.specks else None
        )
        if radii and (wider := wider_seeds(images[0], diameter, *radii)):
            return wider
        if seeds is not None and seeds.roundness < _ROUNDEST_GRAIN:
            wider = wider_seeds(images[0], diameter, 0.3, 3.0)
            if wider and has_rings(images[0], wider[0].xy_px[0][0], 2 * wider[1]):
                return wider
        if seeds is not None:
            return replace(
                seeds, xy_px={k: factor * (xy + 0.5) - 0.5 for k, xy in seeds.xy_px.items()}
            ), diameter
    raise InputError(
        name,
        f"no {'' if polarity == 'auto' else polarity + ' '}round particle about {settings.diameter_px:.3g} px "
        f"wide stands out from the noise in {len(images)} frames spread over it",
        "Look at a frame with `preview`. If it shows particles, check the diameter and the pixel size, and cut off "
        "any strong, straight edge with crop_px.",
    )


def learn_scene(movie: MovieReader, settings: Settings, warn: Warn) -> Scene | OutlineLocator:
    """Alternate between finding the particles and learning their looks and the background.

    Particles that no round look would centre are left to be located by their outlines.
    """
    samples = take_samples(movie, settings, warn)
    seeds, diameter = first_seeds(samples.images, settings, movie.name)
    images = [samples.images[k] for k in dict.fromkeys([*seeds.xy_px, *range(len(samples.images))])]
    samples = replace(samples, images=images)
    if locator := _outline_locator(samples, seeds, diameter, settings):
        return locator
    try:
        training, view = _first_training(samples, seeds, diameter, settings)
        _warn_of_size(training, view, settings, movie.name, warn)
        _learn_first_looks(training, samples, view, settings)
        learn_more = partial(_learn_from_more, movie, samples, view, settings)
        if not _shows_all_looks(training, samples):
            learn_more(training, int(_SAMPLED * len(movie)) - len(training.images))
        _refuse_too_few(training, movie.name)
        training = _with_glints(training, samples.ceiling, learn_more)
        for _ in range(1 + (len(training.images) >= _SAMPLES)):  # a long movie repays a second round
            training.improve_background()
            training.learn(lopsided=True)
        _warn_of_left_out(training, view, movie.name, warn)
        return _scene(training, view, binned(samples.ignored, view.binning) > 0)
    except (NoLookError, np.linalg.LinAlgError):
        raise InputError(
            movie.name,
            "what stands out in it is not round, so it shows no particle to follow",
            "Look at a frame with `preview`. If it shows particles, cut off other things with crop_px, or give "
            'method = "trackpy".',
        ) from None


def _first_training(
    samples: Samples, seeds: Seeds, diameter: float, settings: Settings
) -> tuple[TrainingSet, View]:
    """Learn the commonest look, at the size that it has, and in pixels as large as its detail allows."""
    images, places = samples.images[: len(seeds.xy_px)], [xy + 0.5 for xy in seeds.xy_px.values()]
    for _ in range(3):
        factor = binning_for(diameter)
        coarse = [binned(image, factor) for image in images]
        flat = [image - rough_background(image, diameter / factor) for image in coarse]
        look = learn_family(
            flat, [new_fits(xy / factor - 0.5) for xy in places], Family.blank(diameter / factor)
        )
        apparent = factor * look.width_px()
        too_wide = (
            seeds.wide and apparent > _APPARENT[1] * diameter and factor * look.slope_width_px() > diameter
        )
        if not (too_wide or (apparent < _APPARENT[0] * diameter and diameter > _SMALLEST_PX)):
            break
        diameter = min(
            max(apparent / 1.15, _SMALLEST_PX), min(*samples.ignored.shape, 3 * settings.diameter_px)
        )
    harmless = int(
        min(diameter / _BINNED_PX[0], factor * look.blur_px() / _BINNED_PX[1 + (len(places[0]) > CROWD)])
    )
    factor = max(binning_for(diameter), harmless)
    training = TrainingSet(
        [binned(image, factor) for image in images],
        [xy / factor - 0.5 for xy in places],
        diameter / factor,
        settings,
    )
    training.learn(trim=True)
    return training, replace(samples.view, binning=factor)


def _outline_locator(
    samples: Samples, seeds: Seeds, diameter: float, settings: Settings
) -> OutlineLocator | None:
    """Return a locator, if most particles are roundest well beside the centres of their outlines.

    Their faces must be lopsided too, since a touching neighbour also shifts an outline.
    """
    if diameter < _LEAST_OUTLINE_PX or seeds.roundness > _PLAINLY_ROUND:
        return None
    strengths, room = list[float](), round(1.5 * diameter)
    places = [(k, xy) for k, own in enumerate(seeds.xy_px.values()) for xy in own[:2]]
    for tried, (k, xy) in enumerate(places, 1):
        left, top = corner = np.maximum(xy.astype(int) - room, 0)
        found = outlines(samples.images[k][top : top + 2 * room, left : left + 2 * room], diameter)
        apart = np.linalg.norm(found[:, :2] + corner - xy, axis=1)
        near = np.flatnonzero(apart < 0.6 * diameter)
        beside = len(near) and apart[near[0]] > 1.2 * tolerance_px(diameter)
        if beside and sloping_share(samples.images[k], found[near[0], :2] + corner, 0.4 * diameter) > _HALVED:
            strengths.append(found[near[0], 2])
        if tried - len(strengths) >= len(places) / 3:
            return None
    return OutlineLocator(
        samples.view, samples.ignored, diameter, settings.options.min_contrast * float(np.median(strengths))
    )


def _warn_of_size(training: TrainingSet, view: View, settings: Settings, name: str, warn: Warn) -> None:
    stated = settings.diameter_px
    first, used = view.binning * training.family.width_px(), view.binning * training.diameter
    if (not math.isclose(used, stated) or not 0.5 < first / stated < 1.65) and abs(
        first - stated
    ) > 0.3 * stated + 2:
        warn(
            f"{name}: the particles look {'wider' if first > stated else 'narrower'} than stated, about "
            f"{first:.0f} px ({first * settings.pixel_size_um:.3g} µm) and not {stated:.3g} px, and are "
            "tracked as they look. Focus and diffraction do this; so does a wrong pixel size or diameter"
        )


def _learn_first_looks(training: TrainingSet, samples: Samples, view: View, settings: Settings) -> None:
    """Take in the other samples, of which a crowd needs few, and learn the looks and the background from all."""
    training.find(range(first := len(training.images)))
    filled = len(training.fits[0]) * np.pi * training.family.radius_px**2 > 0.8 * training.background.size
    most = (
        2
        if filled and training.is_crowd
        else max(_ENOUGH_FITS // (1 + len(training.fits[0])), ENOUGH_VIEWS + 1)
    )
    training.add_frames([binned(image, view.binning) for image in samples.images[first:most]])
    _learn_looks(training, settings, range(len(training.images)), background=True)


def _learn_looks(training: TrainingSet, settings: Settings, frames: range, background: bool) -> None:
    """Widen the family by the looks in some frames, and by those of the particles that they lack."""
    training.free_looks()
    few = frames[:: len(frames) // 3 + 1][: 1 + _ENOUGH_FITS // (3 * len(training.fits[0]) + 1)]
    lacking, still = training.lacking(), training.still()
    chosen = sorted({*few, *([] if training.is_crowd else list(lacking)[:: len(lacking) // _FEWEST + 1])})
    wanted = {k: max((settings.count or _ENOUGH_FITS) - np.sum(~still[k]), 0) for k in chosen}
    before = len(training.every)
    training.explore(wanted, settings.options.polarity)
    if len(training.every) > before:
        training.relearn()
        if background and not settings.count:  # where looks are many, each frame shows many
            most = max(_ENOUGH_FITS // 4 // max(map(len, training.fits)), ENOUGH_VIEWS + 1)
            training.keep(
                sorted(np.argsort([-len(found) for found in training.fits], kind="stable")[:most].tolist())
            )
        training.find(list(training.lacking()) if settings.count else range(len(training.images)))
    training.drop_bare_frames()
    if background:
        training.learn_background()
    training.free_looks()
    training.relearn()
    training.find(list(training.lacking()) if settings.count else [])


def _shows_all_looks(training: TrainingSet, samples: Samples) -> bool:
    """Whether one look fits all particles in all frames, or a crowd has shown every look."""
    whole = len(training.images) >= min(_FEWEST, len(samples.images)) and not training.lacking()
    steady = whole and len(training.family) == 1 and training.every[:, MISFIT].max() < _STEADY_MISFIT
    return bool(steady or np.mean([len(found) for found in training.fits]) >= CROWD / 2)


def _learn_from_more(
    movie: MovieReader, samples: Samples, view: View, settings: Settings, training: TrainingSet, most: int
) -> None:
    """Take in further frames, and learn any rare looks from them."""
    first, frames = len(training.images), _more(movie, min(most, 3 * _SAMPLE_PIXELS // samples.ignored.size))
    if frames:
        more = (cleaned(samples.view(frame), samples.ignored, settings.diameter_px) for frame in frames)
        training.add_frames([binned(image, view.binning) for image in more])
        _learn_looks(training, settings, range(first, len(training.images)), background=False)


def _with_glints(
    plain: TrainingSet, ceiling: float, learn_more: Callable[[TrainingSet, int], None]
) -> TrainingSet:
    """Learn any patches that disturb the particles, and the looks again. They are kept if the fits gain by them."""
    mixed = plain.is_crowd or (not plain.count and len(plain.family) > 2)  # too much is unfitted to tell
    disturbed = np.quantile(plain.every[:, ERROR], 0.95) > max(_UNDISTURBED_PX, 2.5 * plain.precision_px)
    if mixed or not disturbed or not plain.copy().find_glints():
        return plain
    learn_more(
        plain, _SAMPLES + _MORE_SAMPLES - len(plain.images)
    )  # few frames show a glint without its particle
    training = plain.copy()
    training.keep_plain_looks()
    if not training.find_glints():
        return plain
    training.ceiling = ceiling
    for last in (False, True):
        training.learn_glints(3 - last)
        training.find(list(training.lacking()))
        training.free_looks()
        training.relearn()
        if not last:
            training.find_glints()
    training.learn_glints(1)
    usual, before = (np.median([len(found) for found in each.fits]) for each in (training, plain))
    complete = usual >= before and len(training.lacking()) <= len(plain.lacking())
    return training if complete and training.every[:, ERROR].mean() < plain.every[:, ERROR].mean() else plain


def _more(movie: MovieReader, most: int) -> list[np.ndarray]:
    """Frames that the first sample is unlikely to hold."""
    count = min(_MORE_SAMPLES, most, len(movie) - _SAMPLES)
    if count < _BURST:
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
                if len(training.left_out)
                else ""
            ),
            "Look at them with `preview`, and check their number; if some are faint, lower min_contrast.",
        )


def _warn_of_left_out(training: TrainingSet, view: View, name: str, warn: Warn) -> None:
    if len(xy_px := training.left_out):
        listed = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in view.to_frame(xy_px[:5]))
        warn(
            f"{name}: {counted(len(xy_px), 'particle-like object', 'is')} left out of one sampled "
            "frame, being fainter, "
            f"out of focus or of another shape: at {listed} px. If they are particles, lower min_contrast"
        )


def _scene(training: TrainingSet, view: View, ignored: np.ndarray) -> Scene:
    usual_misfit = max(float(np.quantile(training.every[:, MISFIT], 0.9)), 0.0)
    optics = training.optics._replace(plain_misfit=math.inf if training.is_crowd else 0.03 + usual_misfit)
    span = max(float(np.ptp(image)) + abs(float(image[::8, ::8].mean())) for image in training.images)
    background = np.where(ignored, np.float32(np.nan), training.background)
    model = ImageModel(
        optics, background, training.gain, 2 * span * float(training.gain.max()), training.glints
    )
    counts = np.array([len(found) for found in training.fits])
    tolerance = tolerance_px(view.binning * training.diameter) / view.binning
    usual_error_px = optics.usual_error_px
    if training.count:  # blurred strays are no measure of the particles that are wanted
        best = np.concatenate([np.sort(found[:, ERROR])[: training.count] for found in training.fits])
        usual_error_px = min(usual_error_px, float(np.quantile(best, 0.3)))
    trusted_px = min(max(3 * usual_error_px, _TRUSTED[0] * tolerance), _TRUSTED[1] * tolerance)
    centroid_px = _centroid_px(training)
    centroid_px *= np.hypot(*centroid_px) < tolerance  # a larger offset is not that of the optics
    return Scene(view, model, training.family, centroid_px, counts, training.precision_px, trusted_px)


def _centroid_px(training: TrainingSet) -> np.ndarray:
    """Where trackpy puts the centre of the commonest look, from the centre of its radial profile.

    A lopsided image has no single centre, so trackpy's is reported, and tables from either agree. An image
    without a bright or dark core, such as a bare ring, or with wide rings, has no centroid to speak of
    and keeps the radial one.
    """
    import trackpy

    family, diameter = training.family, training.diameter
    mask = max(5, math.ceil(diameter) // 2 * 2 + 1)
    half = math.ceil(family.radius_px) + mask
    dy, dx = np.indices((2 * half + 1,) * 2) - float(half)

    def image(x: float, y: float) -> np.ndarray:
        return np.tensordot(training.examples[0], family.images(dx - x, dy - y, len(family)), 1)

    centred = image(0, 0)
    core = centred[np.hypot(dx, dy) <= 0.25 * mask].mean()
    if abs(core) < 0.4 * np.abs(centred).max() or family.width_px() > _APPARENT[1] * diameter:
        return np.zeros(2)
    offsets = []
    for shift in itertools.product((-0.25, 0.25), repeat=2):
        spot = trackpy.bandpass(image(*shift) / core, 1, mask, threshold=0)
        start = np.array([[half, half]])
        centre = trackpy.refine_com(spot, spot, mask // 2, start, engine="python", characterize=False)
        offsets.append(centre[["x", "y"]].to_numpy()[0] - half - shift)
    offset = np.mean(offsets, axis=0)
    return offset if _LOPSIDED * diameter < np.hypot(*offset) else np.zeros(2)
