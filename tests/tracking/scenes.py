"""Synthetic motion and optics for testing the tracker, which share no code with the package's own."""

import warnings
from dataclasses import dataclass

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage, special
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import colloidfp as cfp

HEXAGON = np.array([(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3])

LOOKS = {
    "ring": lambda r: 0.6 * np.exp(-((r / 0.45) ** 2)) - 0.4 * np.exp(-(((r - 0.9) / 0.22) ** 2)),
    "inverted ring": lambda r: -LOOKS["ring"](r),
    "bright blob": lambda r: 0.7 * np.exp(-0.5 * (r / 0.6) ** 2),
    "dark blob": lambda r: -0.5 * np.exp(-0.5 * (r / 0.5) ** 2),
    "dark disc": lambda r: -0.25 * special.erfc((r - 0.95) / 0.12),
    "bare ring": lambda r: -0.5 * np.exp(-(((r - 0.85) / 0.2) ** 2)),
    "fringes": lambda r: 0.6 * np.cos(3.6 * r) * np.exp(-((r / 1.4) ** 2)),
}


def separate(xy, diameter):
    """Push overlapping discs apart until they just touch."""
    for _ in range(20):
        apart = xy[:, None] - xy
        distance = np.linalg.norm(apart, axis=2) + 1e9 * np.eye(len(xy))
        if distance.min() > 0.999 * diameter:
            break
        xy = xy + (apart * (0.5 * np.maximum(diameter - distance, 0) / distance)[..., None]).sum(axis=1)
    return xy


def motion(
    frames, *, diameter=14.0, size=160, step=1.0, free=60, drag=12, hold=8, pull=0.0, spacing=1.67, seed=0
):
    """Six hard discs that are held, diffuse and are dragged home, over and over. `pull` crowds them."""
    rng = np.random.default_rng(seed)
    homes = size / 2 + spacing * diameter * HEXAGON + rng.uniform(-0.5, 0.5, 2)
    xy, path = homes, []
    for frame in range(frames):
        phase = frame % (hold + free + drag)
        if phase < hold:
            xy = homes + rng.normal(0, 0.1, homes.shape)
        elif phase < hold + free:
            xy = xy + rng.normal(0, step, xy.shape) + pull * (size / 2 - xy)
        else:
            xy = xy + (homes - xy) / (hold + free + drag - phase)
        xy = separate(xy.clip(diameter, size - diameter), diameter)
        path.append(xy)
    return np.array(path)


def radial(look, diameter):
    """The contrast at offsets from a centre, for one of `LOOKS`."""
    return lambda dx, dy: LOOKS[look](np.hypot(dx, dy) / (diameter / 2))


def photograph(real_data, x=294.6, y=127.9):
    """The contrast of one real colloid, 14 px wide, cut from a frame around its listed centre."""
    image = np.array(Image.open(real_data / "movies/brightfield/bf_0000.png"), float)
    level = np.median(image[int(y) - 25 : int(y) + 25, int(x) - 25 : int(x) + 25])
    spline = ndimage.spline_filter(image / level - 1)

    def contrast(dx, dy):
        values = ndimage.map_coordinates(spline, [y + dy, x + dx], prefilter=False)
        return values * np.clip((17 - np.hypot(dx, dy)) / 3, 0, 1)

    return contrast


def film(
    path, contrast, *, diameter=14.0, size=160, noise=3.0, uneven=0.0, multiply=False, dust=(), gains=None
):
    """Yield float frames with a background near 120. `dust` lists (x, y, width, contrast) of specks."""
    rng = np.random.default_rng(1)
    rows, columns = np.indices((size, size))
    light = 120 * (1 + uneven * (columns / size - 0.5 + 0.4 * np.sin(5 * rows / size)))
    for x, y, width, depth in dust:
        light *= 1 + depth * np.exp(-0.5 * ((columns - x) ** 2 + (rows - y) ** 2) / width**2)
    reach = int(1.8 * diameter) + 2
    for centres in path:
        image = np.ones((size, size))
        for k, (x, y) in enumerate(centres):
            if np.isfinite(x):
                box = tuple(slice(max(int(c) - reach, 0), max(int(c) + reach, 0)) for c in (y, x))
                own = contrast(columns[box] - x, rows[box] - y) * (1 if gains is None else gains[k])
                image[box] += own * image[box] if multiply else own
        yield light * image + noise * rng.standard_normal(image.shape, dtype=np.float32)


def eight_bits(frames):
    return (np.rint(frame).clip(0, 255).astype(np.uint8) for frame in frames)


def save(frames, file):
    tifffile.imwrite(file, np.array(list(eight_bits(frames))), photometric="minisblack")
    return file


def tracked(movie, diameter=14.0, **options):
    """Track with pixels as the unit; return the table, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cfp.DataWarning)
        table = cfp.track(movie, 1.0, diameter, **({"particles": 6, "fps": 30} | options))
    return table, " ".join(str(item.message) for item in caught)


@dataclass
class Score:
    tracks: int
    found: float
    """Share of the true positions that have a row."""
    wrong: int
    """Rows more than 2 px from the truth: swaps, or another object."""
    rms_px: float
    doubtful: int


def score(table, path):
    """Compare with the truth, pairing each particle with the track that starts nearest to it."""
    ids, column = np.unique(table["particle"], return_inverse=True)
    xy = np.full((len(path), len(ids), 2), np.nan)
    xy[table["frame"], column] = table[["x", "y"]]

    def start(positions):
        return positions[np.isfinite(positions[..., 0]).argmax(axis=0), np.arange(positions.shape[1])]

    true, mine = linear_sum_assignment(cdist(start(path), start(xy)))
    error = np.linalg.norm(xy[:, mine] - path[:, true], axis=2)
    invented = np.isfinite(xy[:, mine, 0]) & np.isnan(path[:, true, 0])
    return Score(
        tracks=len(ids),
        found=np.isfinite(error).sum() / np.isfinite(path[..., 0]).sum(),
        wrong=int(np.sum(error > 2) + invented.sum()),
        rms_px=float(np.sqrt(np.mean(error[error <= 2] ** 2))),
        doubtful=int(table["doubtful"].sum()),
    )
