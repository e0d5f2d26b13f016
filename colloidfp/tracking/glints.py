"""Patches of the background that come and go at fixed places, as the laser's reflections at the traps do."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .finding import Box, footprint, peaks
from .kernels import LOOK, Glints, Optics

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_BARE = 0.8  # diameters from every centre: there, a fault in a particle's fit leaves little behind
_TRUST = 0.97  # of what a fit could hide; below 1, so that a patch that is never bare stays bounded
_BETWEEN = 0.15  # share of the frames in which a glint may be half on; what drifts by is so more often
_ALIKE = 0.7  # correlation of a patch with the frames that show it
_MOST = 32  # patches; each costs about as much as a particle
_LARGEST = 1000  # pixels, whose square a step costs; a wider change is nearly a plane to any one particle


def find_patches(
    residuals: np.ndarray, fits: Sequence[np.ndarray], diameter_px: float, threshold: float
) -> list[tuple[Box, np.ndarray]]:
    """Return the box and a first image of each patch that stands out in two frames, or in three under particles.

    `residuals` are frames less their background and their particles.
    """
    shape = residuals.shape[1:]
    smooth, votes = ndimage.uniform_filter(residuals, (1, 3, 3)), np.zeros((2, *shape), np.float32)
    covered = np.array([footprint(shape, found, _BARE * diameter_px) for found in fits])
    lopsided = np.quantile(np.abs(smooth * covered).max(axis=(1, 2)), 0.1)  # what particles always leave
    smooth[covered] *= threshold / max(1.6 * threshold, 1.5 * lopsided)
    for sign, own in zip((1, -1), votes, strict=True):
        shows = sign * smooth > threshold
        own += shows.sum(axis=0) - (shows & covered).sum(axis=0) / 3
    views = votes.max(axis=0) + 0.01
    if views.max() < 2:
        return []
    patches = []
    for box in _boxes(views >= 2, np.abs(smooth * (np.abs(smooth) > threshold)).sum(axis=0), diameter_px):
        peak = np.unravel_index(
            np.argmax(ndimage.uniform_filter(views[box], 3) * views[box]), views[box].shape
        )
        level = smooth[:, *box][:, *peak] * (1 if votes[0][box][peak] >= votes[1][box][peak] else -1)
        image = np.median(residuals[:, *box][level >= min(threshold, level.max())], axis=0)
        glow = np.tensordot(residuals[:, *box], image - image.mean()) / (image.var() * image.size + 1e-30)
        shown = residuals[:, *box][glow > 0.5]
        alike = glow[glow > 0.5] * image.std() > _ALIKE * shown.std(axis=(1, 2))
        if (
            np.mean((glow > 0.25) & (glow < 0.5)) < _BETWEEN
            and alike.sum() >= max(2, len(shown) / 2)
            and _is_spot(image)
        ):
            patches.append((views[box].sum(), box, image))
    taken = np.zeros(shape, bool)
    kept: list[tuple[Box, np.ndarray]] = []
    for _, box, image in sorted(patches, key=lambda patch: -patch[0]):
        if len(kept) < _MOST and not taken[box].any():
            taken[box] = True
            kept.append((box, image))
    return kept


def _is_spot(image: np.ndarray) -> bool:
    """Whether a patch fades towards the rim of its box, as a blur that drifts through it does not."""
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    return bool(np.ptp(rim) < np.abs(image - rim.mean()).max())


def _boxes(marked: np.ndarray, strength: np.ndarray, diameter_px: float) -> list[Box]:
    """A box around each marked region; or, where strong glints spoil the fits between them, around its peaks."""
    boxes, reach = [], int(min(0.6 * diameter_px, _LARGEST**0.5 / 2 - 1))
    for rows, columns in ndimage.find_objects(ndimage.label(ndimage.maximum_filter(marked, 7))[0]):
        box = np.s_[max(rows.start - 2, 0) : rows.stop + 2, max(columns.start - 2, 0) : columns.stop + 2]
        if marked[box].size < _LARGEST:
            boxes.append(box)
            continue
        own = ndimage.gaussian_filter(strength[box] * marked[box], diameter_px / 5)
        for x, y in peaks(own, 0.3 * own.max(), 1.3 * diameter_px) + np.array([box[1].start, box[0].start]):
            boxes.append(np.s_[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1])
    return boxes


def patch_step(
    residuals: np.ndarray, glow: np.ndarray, box: Box, fits: Sequence[np.ndarray], optics: Optics
) -> tuple[np.ndarray, np.ndarray]:
    """Return what to add to the background, and to a patch at a glow of 1, given the `residuals` in its box.

    It is a Gauss-Newton step that allows for how the particles' fits would respond. A held particle's fit
    hides part of a glint by shifting, so a plain regression on the glow would take hundreds of steps.
    """
    size = residuals[0].size
    known, factors = np.isfinite(residuals).reshape(-1, size), np.column_stack([np.ones_like(glow), glow])
    hidden = [
        _hidden(box, known[k].reshape(residuals.shape[1:]), found, optics) for k, found in enumerate(fits)
    ]
    ways = np.vstack([np.hstack([own, g * own]) for own, g in zip(hidden, glow, strict=True)])
    normal = -_TRUST * (ways.T @ ways)
    for a, b in np.ndindex(2, 2):
        normal[a * size + np.arange(size), b * size + np.arange(size)] += (
            factors[:, a] * factors[:, b]
        ) @ known
    normal[np.diag_indices(2 * size)] += np.repeat([2.0, 0.1], size)  # the background is fairly well known
    right = factors.T @ np.nan_to_num(residuals).reshape(-1, size)
    lacking, change = np.linalg.solve(normal, right.ravel()).reshape(2, *residuals.shape[1:])
    return lacking, change


def _hidden(box: Box, known: np.ndarray, fits: np.ndarray, optics: Optics) -> np.ndarray:
    """The patterns that the nearest particle's fit absorbs, orthonormal in its window, and cut to the box."""
    y, x = np.indices(known.shape).reshape(2, -1) + np.array([[box[0].start], [box[1].start]])
    if not len(fits):
        return np.zeros((0, len(x)))
    fit = fits[np.argmin(np.hypot(fits[:, 0] - x.mean(), fits[:, 1] - y.mean()))]
    half, phases, count = optics.half, optics.phases, optics.examples.shape[1]
    (column, row), (across, down) = np.divmod(
        np.floor(fit[:2] * phases + 0.5).astype(int) + phases // 2, phases
    )
    inside = (np.abs(x - column) <= half) & (np.abs(y - row) <= half)
    place = ((y - row + half) * (2 * half + 1) + x - column + half)[inside]
    shapes = optics.shapes[down * phases + across, :count]
    patterns = np.vstack([shapes[:, 0], np.tensordot(fit[LOOK : LOOK + count], shapes[:, 1:], 1)])
    patterns[:, place[~known.ravel()[inside]]] = 0
    cut = np.zeros((len(patterns), len(x)))
    cut[:, inside] = np.linalg.qr(patterns.T)[0][place].T
    return cut


def as_glints(patches: Sequence[tuple[Box, np.ndarray]], headroom: np.ndarray, ranges: np.ndarray) -> Glints:
    """Pack patches for the kernels. `headroom` is the residual at which each pixel is saturated."""
    pixels, rows = [np.zeros((0, 4))], []
    for (box, image), (low, high) in zip(patches, ranges, strict=True):
        y, x = np.indices(image.shape).reshape(2, -1) + np.array([[box[0].start], [box[1].start]])
        pixels.append(np.column_stack([x, y, image.ravel(), headroom[y, x]]))
        rows.append([x.mean(), y.mean(), max(image.shape) / 2, low, high])
    starts = np.cumsum([len(part) for part in pixels], dtype=np.int64)
    return Glints(starts, np.vstack(pixels), np.array(rows, float).reshape(-1, 5))
