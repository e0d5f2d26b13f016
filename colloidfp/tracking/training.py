"""The frames that the tracker learns from, all that it has learnt so far, and the steps that `scene` takes."""

import copy
import math
from dataclasses import replace

import numpy as np

from .finding import NO_GLINTS, Box, Canvas, ImageModel, footprint, levelled, nearest, new_fits
from .glints import as_glints, find_patches, patch_step
from .kernels import AMPLITUDE, BLUR, ERROR, LIMIT, LOOK, MAX_BASES, MISFIT, RICH, SEEN, USUAL, VAGUE, Optics
from .looks import MAX_FAMILY, Family, learn_family
from .preprocessing import flat_field, for_kernels, noise_level, static_background
from .seeds import Rings
from .settings import Settings

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
CROWD = 30
"""Particles in a frame beyond which they are a crowd: few are in traps, and a lost one is sought only nearby."""
_SURE_MISFIT = 0.6  # only fits this good are learnt from; a reflection on a particle stays below it
_ROUND_MISFIT = 0.35  # a new look must be rounder than that, since nothing else vouches for it
_ROUND = 0.6  # share of the variance around it that is radial; touching neighbours leave more than this
SIGMAS = 7.0  # errors of an amplitude; noise does not reach this in a long movie
_NEGLIGIBLE_ENERGY = 0.002  # a wider window would cost time, and add more noise than signal
_UNEXPLAINED = 0.012  # of a look's energy; so little shifts a touching neighbour by about 0.03 px
_SAME_LOOK = 0.95  # correlation within which one example stands for other looks
_UNLIKE = 0.3  # correlation of two looks; a glint leaves a particle more like itself
_MOST_EXAMPLES = 12
_MOST_TRIED = 60  # in a frame, of the sharpest things that no known look fits
_BACKGROUND_FRAMES = 20  # enough for a median
_FAINTEST = 0.25  # of `min_contrast`: so faint a particle still counts, if it is sharp and plainly round
_PLAINLY_ROUND = 0.1  # the misfit that is allowed to it
_BLURRED = 0.33  # diameters; an image with no finer detail than this, or than the first look, is out of focus
_NAMED = 0.25  # of a particle's amplitude; what is fainter would hardly be taken for one
_GLINT = 0.08  # of a particle's peak; a fainter patch shifts it by under 0.05 px


class NoLookError(Exception):
    """No round look fits any of the supposed particles."""


class TrainingSet:
    """Frames, the particles in each, their family of looks and the background. Each step improves one of them.

    Parameters
    ----------
    xy_px
        Where particles are thought to be in each frame.
    """

    def __init__(
        self, images: list[np.ndarray], xy_px: list[np.ndarray], diameter_px: float, settings: Settings
    ) -> None:
        self.images, self.diameter, self.min_contrast = images, diameter_px, settings.options.min_contrast
        self.count, self.ceiling = settings.count, math.inf
        """The number of particles, if known, and the level at which a pixel is saturated."""
        self._first_strength, self._first_blur, self._faintest = 0.0, 0.0, self.min_contrast
        self.left_out = np.empty((0, 2))
        """The places, in one frame, of what stands out and moves, but is not taken for a particle."""
        self.fits = [new_fits(xy) for xy in xy_px]
        self.family, self.examples = Family.blank(diameter_px), np.ones((1, 1))
        self.widest_px, shape = self.family.radius_px, images[0].shape
        covered = [footprint(shape, xy, self.widest_px) for xy in xy_px]
        self.background, self.gain = static_background(images, covered, diameter_px), np.ones(shape, "f4")
        self.glints, self.glow = NO_GLINTS, np.zeros((len(images), 0))
        self.patches: list[tuple[Box, np.ndarray]] = []
        self.optics: Optics
        self.noise = noise_level(images[0])
        """The standard deviation of a pixel."""

    @property
    def every(self) -> np.ndarray:
        """The fits of all frames."""
        return np.vstack(self.fits)

    @property
    def looks(self) -> np.ndarray:
        return self.every[:, LOOK:]

    @property
    def precision_px(self) -> float:
        """The error that noise gives to one coordinate of a typical particle."""
        return self.noise / math.sqrt(self.optics.forms[0, 2, 0, 0] + 1e-300)

    @property
    def is_crowd(self) -> bool:
        return max(map(len, self.fits)) > CROWD

    def copy(self) -> "TrainingSet":
        """Return a set that can be changed without changing this one."""
        other = copy.copy(self)
        other.fits, other.patches = [found.copy() for found in self.fits], list(self.patches)
        other.background, other.glow = self.background.copy(), self.glow.copy()
        return other

    def canvas(self) -> Canvas:
        return Canvas(ImageModel(self.optics, self.background, self.gain, math.inf, self.glints))

    def fitted(self, canvas: Canvas, k: int) -> np.ndarray:
        """Fit frame `k` on a canvas, and return its fits."""
        canvas.glow = self.glow[k]
        canvas.fit(for_kernels(self.images[k]), self.fits[k])
        self.fits[k] = self.fits[k][self.fits[k][:, SEEN] > 0]
        return self.fits[k]

    def difference(self, k: int) -> np.ndarray:
        """Frame `k` less its background, its glints and its own change of level; NaN where it is saturated."""
        difference = self.images[k] * self.gain - self.background
        x, y = self.glints.pixels[:, :2].T.astype(int)
        saturated = difference[y, x] >= self.glints.pixels[:, 3]
        difference = levelled(difference)
        glow = np.repeat(self.glow[k], np.diff(self.glints.starts))
        difference[y, x] -= np.where(saturated, np.nan, glow * self.glints.pixels[:, 2])
        return difference

    def add_frames(self, images: list[np.ndarray]) -> None:
        """Take in more frames, and find the known looks in them."""
        first, self.images = len(self.images), self.images + images
        self.fits += [new_fits(np.empty((0, 2))) for _ in images]
        self.glow = np.pad(self.glow, ((0, len(images)), (0, 0)))
        self.find(range(first, len(self.images)))

    def find(self, frames: range | list[int]) -> None:
        """Add to some frames' fits all else that has a known look."""
        canvas = self.canvas()
        for k in frames:
            found = canvas.find(self.fitted(canvas, k), limit=_SURE_MISFIT)
            self.fits[k] = found[found[:, SEEN] > 0]

    def learn(self, lopsided: bool = False, trim: bool = False) -> None:
        """Solve for the family's bases, and refit. With `trim`, windows shrink to what the looks fill."""
        used = [k for k, found in enumerate(self.fits) if len(found)]
        if not used:
            return
        fits = [self.fits[k].copy() for k in used]
        for found in fits:  # no outlier may rule
            found[:, LOOK:] /= np.maximum(np.linalg.norm(found[:, LOOK:], axis=1, keepdims=True) / 3, 1)
        family = learn_family([self.difference(k) for k in used], fits, self.family, lopsided)
        most = 1.5 / (
            abs(float(self.background[::8, ::8].mean())) + 1e-30
        )  # images that multiply give 1 / light
        family = replace(family, overlap=min(max(family.overlap, -most), most))
        if trim:
            looks = family.translate(self.looks, self.family) if len(self.family) else np.ones((1, 1))
            # The share of a look's energy that the window may cut off, since noise hides it anyway.
            lost = np.clip(10 * (self.noise / family.strength) ** 2, _NEGLIGIBLE_ENERGY, 0.05)
            extent = np.quantile(family.extent_px(_examples(looks[:, : len(family)]), 1 - lost), 0.9)
            family = replace(
                family, radius_px=min(family.radius_px, max(extent + 2, 0.6 * self.diameter, 4.0))
            )
        round_error_px = self.optics.usual_error_px if lopsided else math.inf
        self._adopt(family, rich=False, spare=lopsided)
        if self.optics.usual_error_px > 1.3 * round_error_px:  # the lopsidedness is that of dirt on a few
            self._adopt(
                replace(family, weights=family.weights * np.eye(family.weights.shape[1], 1)), rich=False
            )

    def relearn(self) -> None:
        """From free looks, choose the number of bases afresh, and solve for them."""
        self._gather_looks()
        self.learn(trim=True)

    def keep_plain_looks(self) -> None:
        """Keep one look, if the others could be it under a glint; and in each frame the usual number of fits."""
        units = self.examples / np.linalg.norm(self.examples, axis=1, keepdims=True)
        if (units @ units[0] > _UNLIKE).all():
            weights = np.tensordot(self.examples[:1], self.family.weights, 1)
            self._adopt(self.family.spanning(weights, np.ones((1, 1))), rich=False, spare=False)
        usual = max(self.count or 1, int(np.median([len(found) for found in self.fits])))
        self.fits = [found[np.argsort(found[:, ERROR])[:usual]] for found in self.fits]

    def free_looks(self) -> None:
        """Refit every particle with a look of its own; in the widest window, unless a crowd would fill that."""
        filled = max(map(len, self.fits)) * np.pi * self.widest_px**2 / self.background.size
        radius = self.family.radius_px if filled > 0.5 and self.is_crowd else self.widest_px
        self._adopt(replace(self.family, radius_px=radius), rich=True)
        if (self.every[:, VAGUE] < 1).any():  # only a free look shows that a thing is a blur
            self.fits = [found[found[:, VAGUE] < 1] for found in self.fits]

    def _gather_looks(self) -> None:
        """Make the family of the fewest principal components (PCA) that span the free looks, but for their noise."""
        every = self.every
        clean = (
            every[every[:, MISFIT] <= max(np.quantile(every[:, MISFIT], 0.9), 0.1)] if len(every) else every
        )
        if not len(clean):
            return
        looks = clean[:, LOOK : LOOK + len(self.family.bases)]
        sizes = np.linalg.norm(looks, axis=1)
        axes = np.linalg.eigh((looks.T / sizes**2) @ looks)[1].T[::-1]
        axes[0] *= np.sign(np.median(looks @ axes[0])) or 1
        rest = 1 - np.cumsum((looks @ axes.T / sizes[:, None]) ** 2, axis=1)
        scatter = np.median(np.mean((looks @ axes[1:].T) ** 2, axis=0)) if len(axes) > 4 else 0.0
        scatter = max(scatter, (self.noise / self.family.strength) ** 2)  # most axes hold only noise
        noise = 4 * len(axes) * scatter / sizes**2  # a chi-square, with room
        # A few odd looks are left to RICH fits.
        spare = max(min(1, len(looks) // 10), len(looks) // (15 if self.is_crowd else 100))
        allowed = _UNEXPLAINED + np.maximum(clean[:, MISFIT], 0) + noise
        enough = (rest > allowed[:, None]).sum(axis=0) <= spare
        count = min(int(np.argmax(enough)) + 1, MAX_FAMILY)
        weights = np.tensordot(axes[:count], self.family.bases, 1)
        self._translate(self.family.spanning(weights, looks @ axes[:count].T), rich=False)

    def _translate(self, family: Family, rich: bool) -> None:
        """Express all looks in a new family."""
        change = family.translate(np.eye(MAX_BASES), self.family) if len(self.family) else np.eye(MAX_BASES)
        for found in self.fits:
            found[:, LOOK:] = found[:, LOOK:] @ change
            found[:, LOOK + (MAX_BASES if rich else len(family)) :] = 0
            found[:, RICH], found[:, USUAL], found[:, LIMIT] = rich, 0.3, math.inf
        self.family = family

    def _adopt(self, family: Family, rich: bool, spare: bool = True) -> None:
        """Refit all particles with a new family, and measure the noise that it leaves. Free looks need `spare`."""
        self._translate(family, rich)
        self.examples = _examples(self.looks[:, : len(family)])
        optics = family.tabulate(self.diameter, self.min_contrast, self.examples, spare)
        kept = ("tolerance_px", "usual_error_px", "blurred_px") if self._first_blur else ()
        self.optics = optics._replace(**{name: getattr(self.optics, name) for name in kept})
        canvas = self.canvas()
        for k in [k for k, found in enumerate(self.fits) if len(found)]:
            self.fitted(canvas, k)
        if not len(self.every):
            raise NoLookError
        pixels, every = optics.plane[3].sum(), self.every
        spread = 1.48 * float(np.median(np.abs(levelled(canvas.residual[::3, ::3]))))
        left = every[:, MISFIT] * every[:, AMPLITUDE] ** 2 * optics.energy
        noise = max(np.median(left), 0.0)
        noise = min(noise, 2 * pixels * spread**2 + 0.3 * optics.energy)  # more is a neighbour, not noise
        self.noise = min(math.sqrt(noise / pixels), 2 * spread)
        noise *= 1 + 4 * math.sqrt(2 / pixels)  # the scatter of a sum of squares over the window
        if noise > optics.energy:  # a codec's noise varies, and a small change of it would pass for a misfit
            noise = max(noise, min(1.15 * np.quantile(left, 0.95), 1.6 * noise))
        for found in self.fits:
            found[:, MISFIT] -= noise / (optics.energy * found[:, AMPLITUDE] ** 2 + 1e-300)
        # Each faint look would admit fainter ones, were the first not the measure of all.
        self._first_strength = self._first_strength or family.strength
        self._first_blur = self._first_blur or float(np.median(every[:, BLUR]))
        faintest = 0.75 * self._faintest * self._first_strength / family.strength
        usual_error_px = float(np.quantile(every[:, ERROR], 0.3))
        self.optics = optics._replace(
            noise_energy=float(noise),
            least_amplitude=max(min(SIGMAS * self.noise / math.sqrt(optics.energy), 0.5), faintest),
            sharp_px=float(np.quantile(every[:, BLUR], 0.2)),
            blurred_px=max(_BLURRED * self.diameter, 1.3 * self._first_blur, self._first_blur + 1),
            usual_error_px=usual_error_px,
            tolerance_px=float(np.clip(usual_error_px, optics.tolerance_px, 0.25)),
        )

    def explore(self, wanted: dict[int, int], polarity: str) -> None:
        """Look in some frames for round things of any other look or strength, and take up to a number in each.

        They must move, unless they are sharper than the known particles. The looks must be free.
        """
        rings, canvas, first = (
            Rings(self.diameter),
            self.canvas(),
            self._first_strength / self.family.strength,
        )
        clear = 2 * SIGMAS * self.noise / math.sqrt(self.optics.energy)
        least, usual = (max(share * self.min_contrast * first, clear) for share in (_FAINTEST, 1))
        others = [
            np.nan_to_num(self.difference(k)) for k in range(0, len(self.images), len(self.images) // 4 + 1)
        ]
        extent, faint = self.family.extent_px(np.ones((1, 1)), 0.9)[0], []
        # Most of what is left may be the same in every frame: speckle, which the background has yet to take in.
        one, last = others[0][::4, ::4], others[-1][::4, ::4]
        speckled = len(others) > 1 and np.median(np.abs(one - last)) < np.median(np.abs(one))
        for k, most in wanted.items():
            fits = self.fitted(canvas, k)
            rest = levelled(canvas.residual)
            xy = rings.candidates(rest, 0.5 * least**2 * self.optics.energy)
            xy = xy[nearest(xy, fits) > 0.7 * self.diameter][:_MOST_TRIED]
            xy = xy[rings.beyond_speckle(rest, xy)] if speckled else xy
            is_round = rings.roundness(rest, xy, noise_level(rest)) > _ROUND
            moves = rings.moves([np.nan_to_num(self.difference(k)), *others], xy)
            strong = (rings.profiles(rest, xy) ** 2).sum(axis=1) > (_NAMED * first) ** 2 * self.optics.energy
            odd, xy, moves = xy[~is_round & strong & moves], xy[is_round], moves[is_round]
            self.left_out = max(self.left_out, odd, key=len)
            if not len(xy):
                continue
            more = new_fits(xy, np.zeros((len(xy), 1)))
            more[:, RICH], more[:, USUAL] = 1, least / self.min_contrast
            canvas.model = replace(canvas.model, optics=self.optics._replace(least_amplitude=least))
            new = canvas.add(fits.copy(), more)[len(fits) :]
            amplitude, misfit, width = (
                new[:, AMPLITUDE],
                new[:, MISFIT],
                self.family.extent_px(new[:, LOOK:], 0.9),
            )
            steep = amplitude / (new[:, BLUR] ** 2 + 1e-9) > first / self._first_blur**2
            real = (new[:, SEEN] > 0) & (moves | steep)
            real &= width > 0.5 * min(extent, self.diameter / 2)  # no speck
            plain = misfit < (_ROUND_MISFIT * (len(fits) < self.count) if self.count else _PLAINLY_ROUND)
            good = real & (plain | ((amplitude > usual) & (misfit < _ROUND_MISFIT)))
            core = self.family.traits(new[:, LOOK:], self.diameter)[:, 0]
            good &= polarity == "auto" or (core > 0) == (polarity == "bright")
            good &= new[:, VAGUE] < 1
            good &= np.cumsum(good) <= most
            self.fits[k] = np.vstack([fits, new[good]])
            faint += amplitude[good & (amplitude < usual)].tolist()
            self.left_out = max(self.left_out, xy[real & ~good & (amplitude > _NAMED * first)], key=len)
        if len(faint) > 0.03 * sum(len(self.fits[k]) for k in wanted):  # and not just the tail of a crowd
            self._faintest = min(self._faintest, min(faint) / first)

    def drop_bare_frames(self) -> None:
        """Forget the frames that lack most of their particles, whose blur would pass for background or glints."""
        usual = self.count or np.quantile([len(found) for found in self.fits], 0.9)
        self.keep([k for k, found in enumerate(self.fits) if len(found) > usual / 2] or range(len(self.fits)))

    def keep(self, kept: range | list[int]) -> None:
        """Forget all other frames."""
        self.images, self.fits = [self.images[k] for k in kept], [self.fits[k] for k in kept]
        self.glow = self.glow[kept]

    def still(self) -> list[np.ndarray]:
        """For each frame, which of its particles are in the same place in nearly every other."""
        every, some = self.every, self.fits[:: len(self.fits) // 8 + 1]
        there = np.mean([nearest(every, found) < 0.35 for found in some], axis=0)  # above the error of a fit
        return np.split(
            (there >= 0.75) & (len(some) >= 4), np.cumsum([len(found) for found in self.fits])[:-1]
        )

    def lacking(self) -> dict[int, int]:
        """How many particles each frame lacks, by its index, of the count or else of most of the fullest frame's.

        Look-alikes that never move do not make up the count.
        """
        counts = [len(found) for found in self.fits]
        count = self.count or math.ceil(0.75 * max(counts))
        if min(counts) == max(counts) >= count:
            return {}
        wanted = (
            min(count + int(np.median([still.sum() for still in self.still()])), max(count, *counts))
            if self.count
            else count
        )
        return {k: wanted - found for k, found in enumerate(counts) if found < wanted}

    def learn_background(self) -> None:
        """Take the background from the pixels that no particle covers, and even out the light.

        What never moves and fits poorly is dirt, and becomes part of the background.
        """
        worst = max(float(np.median(self.every[:, MISFIT])), 0.0) + 0.25 if len(self.every) else 0.0
        self.fits = [
            f[~still | (f[:, MISFIT] < worst)] for f, still in zip(self.fits, self.still(), strict=True)
        ]
        shape, count = self.background.shape, _BACKGROUND_FRAMES
        radius = self.family.extent_px(_examples(self.looks), 1 - _NEGLIGIBLE_ENERGY).max() + 3
        covered = [footprint(shape, found, radius) for found in self._hiding()[:count]]
        background = static_background(self.images[:count], covered, self.diameter)
        gain = flat_field(background, self.every, float(np.abs(self.optics.shapes[0, 0, 0]).max()))
        self.gain = np.ones(shape, np.float32) if gain is None else gain.astype(np.float32)
        self.background = background * self.gain

    def _hiding(self) -> list[np.ndarray]:
        """What may cover the background in each frame. A particle that it lacks may be where another frame has it."""
        lacking, fullest = self.lacking(), max(self.fits, key=len)
        return [np.vstack([found, fullest]) if k in lacking else found for k, found in enumerate(self.fits)]

    def _residuals(self, frames: range, box: Box) -> np.ndarray:
        canvas, residuals = self.canvas(), []
        for k in frames:
            self.fitted(canvas, k)
            residuals.append(levelled(canvas.residual[box]))
        return np.array(residuals)

    def _visited(self) -> tuple[Box, np.ndarray]:
        """The box in which particles were seen, and its corner."""
        xy, room = self.every[:, :2], 2 * self.optics.half
        low, high = np.maximum(xy.min(axis=0) - room, 0).astype(int), (xy.max(axis=0) + room).astype(int)
        return np.s_[low[1] : high[1], low[0] : high[0]], low

    def improve_background(self) -> None:
        """Correct the background with the particles taken out: this uncovers dust where they gather."""
        (box, corner), frames = self._visited(), range(min(len(self.images), _BACKGROUND_FRAMES))
        emptied, hiding = self._residuals(frames, box), self._hiding()
        covered = [footprint(emptied.shape[1:], hiding[k][:, :2] - corner, self.diameter / 2) for k in frames]
        self.background[box] += static_background(list(emptied), covered, self.diameter)
        self._pack_glints()

    def find_glints(self) -> bool:
        """Look among the particles for more patches of the background that come and go. Return whether any is new."""
        box, corner = self._visited()
        residuals = self._residuals(range(len(self.images)), box)
        threshold = max(_GLINT * float(np.abs(self.optics.shapes[0, 0, 0]).max()), 2.5 * self.noise)
        patches = find_patches(residuals, [f[:, :2] - corner for f in self.fits], self.diameter, threshold)
        if len(patches) > 2 * max(map(len, self.fits)) + 2:  # more than traps make: these are moving things
            return False
        taken, rim, before = np.ones(self.background.shape, bool), int(self.diameter / 2), len(self.patches)
        taken[rim : -rim or None, rim : -rim or None] = False  # what shows at the edge is a particle beyond
        for own, _ in self.patches:
            taken[own] = True
        for (rows, columns), image in patches:
            top, left = rows.start + corner[1], columns.start + corner[0]
            own = np.s_[top : top + image.shape[0], left : left + image.shape[1]]
            if not taken[own].any():
                self.patches.append((own, image))
        self.glow = np.pad(self.glow, ((0, 0), (0, len(self.patches) - before)))
        return len(self.patches) > before

    def learn_glints(self, rounds: int) -> None:
        """Alternate between fitting the frames and improving each patch."""
        for _ in range(rounds):
            self._pack_glints()
            canvas, views = self.canvas(), []
            for k in range(len(self.images)):
                self.fitted(canvas, k)
                views.append(
                    [canvas.residual[box] - _rim_level(canvas.residual[box]) for box, _ in self.patches]
                )
            for g, (box, image) in enumerate(self.patches):
                stack = np.array([view[g] for view in views])
                lacking, change = patch_step(stack, self.glow[:, g], box, self.fits, self.optics)
                self.background[box] += lacking
                self.patches[g] = box, image + change
        self._pack_glints()

    def _pack_glints(self) -> None:
        """A glow may go a little beyond what was seen, and at first from one state to the other and back."""
        ranges = np.column_stack(
            [np.minimum(self.glow.min(axis=0), -1), np.maximum(self.glow.max(axis=0), 1)]
        )
        headroom = (self.ceiling - 0.25) * self.gain - self.background
        self.glints = as_glints(self.patches, headroom, (1.25 * ranges).clip(-3, 3))


def _rim_level(image: np.ndarray) -> float:
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    rim = rim[np.isfinite(rim)]
    return float(rim.mean()) if len(rim) else 0.0


def _examples(looks: np.ndarray) -> np.ndarray:
    """A few looks that stand for all, the commonest first, each with the median amplitude of those like it."""
    looks = looks[np.linalg.norm(looks, axis=1) > 0][:: len(looks) // 150 + 1]
    if not len(looks):
        return np.eye(1, looks.shape[1])
    sizes = np.linalg.norm(looks, axis=1)
    units = looks / sizes[:, None]
    alike = (units @ units.T > _SAME_LOOK) & (np.abs(np.log(sizes[:, None] / sizes)) < math.log(1.4))
    left = np.ones(len(looks), bool)
    examples: list[np.ndarray] = []
    while left.any() and len(examples) < _MOST_EXAMPLES:
        members = alike[np.argmax(alike[:, left].sum(axis=1) * left)] & left
        if examples and members.sum() < len(looks) / 100:
            break
        mean = units[members].mean(axis=0)
        examples.append(mean / np.linalg.norm(mean) * np.median(sizes[members]))
        left &= ~members
    return np.array(examples)
