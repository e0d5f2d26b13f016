"""Random synthetic scenes of the troubles that real movies have. They share no code with the package.

A scene has one kind of particles, and by chance also uneven light, speckle, dust and frames that repeat.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, special
from scipy.spatial.distance import cdist

from tests.tracking.optics import diffracted
from tests.tracking.scenes import LOOKS, radial, separate, tracked


@dataclass
class Scene:
    """`clear` and `others` are paths of shape (frames, objects, 2). Others may be tracked, but need not be."""

    frames: np.ndarray
    diameter: float
    clear: np.ndarray
    others: np.ndarray
    count: int | None
    repeats: list[int] = field(default_factory=list)


def walk(rng, frames, count, size, diameter, step):
    """Hard discs that diffuse from random places, and stay in view."""
    xy, path = rng.uniform(1.5 * diameter, size - 1.5 * diameter, (count, 2)), []
    for _ in range(frames + 5):
        xy = separate((xy + rng.normal(0, step, xy.shape)).clip(diameter, size - diameter), diameter)
        path.append(xy)
    return np.array(path[5:])


def cluster(rng, frames, count, size, diameter):
    """Two or three discs that stick together, and the angle by which they have turned."""
    angle = rng.uniform(0, 7) + rng.normal(0, 0.04, frames).cumsum()
    arms = np.exp(1j * (angle[:, None] + 2 * np.pi * np.arange(count) / count))
    arms *= diameter / (2 * np.sin(np.pi / count))
    centre = size / 2 + rng.normal(0, rng.uniform(0.2, 0.7), (frames, 1, 2)).cumsum(axis=0)
    return centre + np.stack([arms.real, arms.imag], axis=2), angle


def paint(images, path, contrast, reach):
    """Add one object to each frame. `contrast` takes the offsets from its centre, and the frame's index."""
    size = images.shape[1]
    for k, (x, y) in enumerate(path):
        rows, columns = (np.arange(max(int(c - reach), 0), min(int(c + reach) + 2, size)) for c in (y, x))
        images[k][np.ix_(rows, columns)] += contrast(columns - x, rows[:, None] - y, k)


def spot(width, height):
    return lambda dx, dy, k: height * np.exp(-(dx**2 + dy**2) / (2 * width**2))


def bead(look, diameter, gain=1.0):
    return lambda dx, dy, k: gain * radial(look, diameter)(dx, dy)


def plain(frames, size):
    return np.ones((frames, size, size), np.float32), np.empty((frames, 0, 2))


def crowd(rng, frames=30, size=256):
    """Small fluorescent beads, with steps of up to their radius along each axis."""
    (images, none), diameter = plain(frames, size), rng.uniform(4.5, 8)
    path = walk(rng, frames, rng.integers(32, 90), size, 1.3 * diameter, rng.uniform(0.2, 0.5) * diameter)
    for own in path.swapaxes(0, 1):
        paint(images, own, spot(0.3 * diameter, rng.uniform(0.7, 1.1)), 2 * diameter)
    return Scene(images, diameter, path, none, None)


def unlike(rng, frames=40, size=160):
    """Each bead has a look of its own, and the weakest may have a quarter of the contrast of the strongest."""
    (images, none), diameter, count = plain(frames, size), rng.uniform(10, 18), int(rng.integers(2, 5))
    path = walk(rng, frames, count, size, diameter, rng.uniform(0.4, 1.2))
    for own, gain in zip(path.swapaxes(0, 1), [1, *rng.uniform(0.25, 1, count - 1)], strict=True):
        paint(images, own, bead(rng.choice(list(LOOKS)), diameter, gain), 2 * diameter)
    return Scene(images, diameter, path, none, count if rng.random() < 0.5 else None)


def dirty(rng, frames=40, size=160):
    """Touching beads carry a speck, and another speck drifts alone."""
    images, diameter, count = plain(frames, size)[0], rng.uniform(13, 24), int(rng.integers(2, 4))
    (path, angle), look = cluster(rng, frames, count, size, diameter), rng.choice(list(LOOKS))
    for own in path.swapaxes(0, 1):
        paint(images, own, bead(look, diameter), 2 * diameter)
    arm = rng.uniform(0.2, 0.55) * diameter * np.exp(1j * (angle + rng.uniform(0, 7)))
    specks = np.stack(
        [path[:, 0] + np.c_[arm.real, arm.imag], 22 + rng.normal(0, 0.6, (frames, 2)).cumsum(0)], 1
    )
    for own in specks.swapaxes(0, 1):
        paint(images, own, spot(rng.uniform(0.08, 0.16) * diameter, -rng.uniform(0.25, 0.5)), diameter)
    return Scene(images, diameter, path, specks, count if rng.random() < 0.5 else None)


def trapped(rng, frames=60, size=200, passers=12):
    """One small bead is held beside the laser's glare, while wider, blurred ones drift by."""
    images, diameter = plain(frames, size)[0], rng.uniform(7, 12)
    held = size / 2 + rng.uniform(-20, 20, 2) + rng.normal(0, rng.uniform(0.1, 0.5), (frames, 1, 2))
    paint(
        images,
        held[:, 0],
        bead(rng.choice(["ring", "dark blob", "bright blob"]), diameter, 0.7),
        2 * diameter,
    )
    turn, flicker = rng.uniform(0, 7), 1 + 0.03 * rng.normal(size=frames)
    glare = np.tile(
        held[0] + rng.uniform(4, 6) * diameter * np.array([np.cos(turn), np.sin(turn)]), (frames, 1)
    )
    bloom = spot(rng.uniform(1, 2) * diameter, rng.uniform(0.5, 2))
    paint(images, glare, lambda dx, dy, k: flicker[k] * bloom(dx, dy, k), 8 * diameter)
    steps = rng.normal(0, 1.2, 2) + rng.normal(0, 1, (frames, passers, 2))
    others = (rng.uniform(0, size + 60, (passers, 2)) + steps.cumsum(axis=0)) % (size + 60) - 30
    for own in others.swapaxes(0, 1):
        width, look = rng.uniform(1.8, 3.5) * diameter, rng.choice(["dark blob", "bright blob", "fringes"])
        paint(images, own, bead(look, width, rng.uniform(0.15, 0.45)), 2 * width)
    return Scene(images, diameter, held, np.hstack([others, glare[:, None]]), 1)


def hologram(rng, frames=24, size=256):
    """Rings far wider than the bead, in a laser's speckle."""
    (images, none), period = plain(frames, size), rng.uniform(8, 16)
    height, reach, phase = rng.uniform(2, 5) * period, rng.uniform(4, 7) * period, rng.uniform(0, 7)
    path = (
        size / 2 + rng.uniform(-25, 25, 2) + rng.normal(0, rng.uniform(0.5, 2), (frames, 1, 2)).cumsum(axis=0)
    )

    def rings(dx, dy, k):
        r = np.hypot(dx, dy)
        return (
            0.3
            * np.exp(-((r / reach) ** 2))
            * np.cos(2 * np.pi * (np.hypot(r, height) - height) / period + phase)
        )

    paint(images, path[:, 0], rings, size)
    images *= speckle(rng, size, rng.uniform(0.03, 0.06))
    return Scene(images, rng.uniform(1.5, 3.5) * period, path, none, 1 if rng.random() < 0.5 else None)


def janus(rng, frames=40, size=160):
    """Half of each bead is darkened by a cap, which may turn."""
    (images, none), diameter, count = plain(frames, size), rng.uniform(12, 26), int(rng.integers(1, 4))
    path = walk(rng, frames, count, size, 1.2 * diameter, rng.uniform(0.4, 1.2))
    clear_side, dark_side = rng.choice([-0.2, -0.12, 0.25, 0.5]), -rng.uniform(0.4, 0.6)
    rim, soft, turning = rng.uniform(0, 0.25), rng.uniform(0.8, 1.6), rng.choice([0, 0.05, 0.3])
    for own in path.swapaxes(0, 1):
        angle = rng.uniform(0, 7) + rng.normal(0, turning, frames).cumsum()

        def capped(dx, dy, k, angle=angle):
            r = np.hypot(dx, dy) - diameter / 2
            cap = special.ndtr((dx * np.cos(angle[k]) + dy * np.sin(angle[k])) / soft)
            face = clear_side + cap * (dark_side - clear_side)
            return special.ndtr(-r / soft) * face - rim * np.exp(-0.5 * (r / soft) ** 2)

        paint(images, own, capped, diameter)
    return Scene(images, diameter, path, none, count if rng.random() < 0.5 else None)


def swept(rng, frames=60, size=128):
    """A touching triple, through which the focus sweeps. It is clear only near the focus."""
    path = cluster(rng, frames, 3, size, 14.5)[0]
    heights = np.linspace(-1, 1, frames) * rng.uniform(100, 250) + rng.uniform(-40, 40)
    images = np.array(list(diffracted(path, heights[:, None], size=size, noise=0))) / 120
    sharp = (np.abs(heights) < 40)[:, None, None]
    return Scene(images, 14, np.where(sharp, path, np.nan), path, 3 if rng.random() < 0.5 else None)


KINDS = {kind.__name__: kind for kind in (crowd, unlike, dirty, trapped, hologram, janus, swept)}


def speckle(rng, size, contrast):
    grains = [ndimage.gaussian_filter(rng.normal(size=(size, size)), width) for width in (2, 5)]
    return 1 + sum(contrast * grain / grain.std() for grain in grains)


def random_scene(kind, seed, **sizes):
    """A scene as an 8-bit camera films it."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    scene = KINDS[kind](rng, **sizes)
    frames, size = scene.frames.shape[:2]
    y, x = np.indices((size, size))
    light = 100 * (1 + rng.uniform(0, 0.3) * (x / size - 0.5 + 0.4 * np.sin(5 * y / size)))
    if rng.random() < 0.3:
        light *= speckle(rng, size, 0.01)
    dust = rng.uniform(0, size, (rng.choice([0, 0, 3]), 2))
    for a, b in dust:
        light *= 1 + spot(rng.uniform(1, 3), -rng.uniform(0.1, 0.3))(x - a, y - b, 0)
    scene.others = np.hstack([scene.others, np.broadcast_to(dust, (frames, *dust.shape))])
    noise = rng.uniform(1, 3) * rng.standard_normal(scene.frames.shape, np.float32)
    scene.frames = np.rint(light * scene.frames + noise).clip(0, 255).astype(np.uint8)
    if rng.random() < 0.25:
        first = rng.integers(frames // 2)
        scene.repeats = [*range(first + 1, first + rng.integers(2, frames // 3))]
        scene.frames[scene.repeats] = scene.frames[first]
    return scene


@dataclass
class Tally:
    """A clear position is found if a row lies within its radius. An error is a row over 1 px from every object."""

    clear: int = 0
    found: int = 0
    rows: int = 0
    doubtful: int = 0
    unmarked_errors: int = 0

    def __add__(self, other):
        return Tally(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def tally(scene, table):
    """Compare a table with the truth. A row in a frame that repeats is an error, since its time is wrong."""
    total = Tally(rows=len(table), doubtful=int(table["doubtful"].sum()))
    for k, (clear, others) in enumerate(zip(scene.clear, scene.others, strict=True)):
        rows, clear = table[table["frame"] == k], clear[np.isfinite(clear[:, 0])]
        if k in scene.repeats:
            total.unmarked_errors += int((~rows["doubtful"]).sum())
            continue
        gaps = cdist(rows[["x", "y"]].to_numpy(float), np.vstack([clear, others]))
        total.clear += len(clear)
        total.found += int(np.sum(gaps[:, : len(clear)].min(axis=0, initial=np.inf) < scene.diameter / 2))
        total.unmarked_errors += int(np.sum((gaps.min(axis=1, initial=np.inf) > 1) & ~rows["doubtful"]))
    return total


def track_scene(scene):
    """Return the table, and the warnings as one text."""
    return tracked(scene.frames, scene.diameter, particles=scene.count)
