"""Synthetic epochs and runs of Brownian searchers, drawn without the package's own samplers."""

import numpy as np
from scipy.stats import levy

from colloidfp.renewal.pool import Pool
from colloidfp.renewal.symmetry import equivalent_lines

L4_UM = np.array([1.5, 2.75, 5.25, 6.5, 5.25, 2.75])
D = 0.164


def passages(rng, epochs, distances=L4_UM, diffusion=D):
    scale = np.asarray(distances) ** 2 / (2 * diffusion)
    return levy.rvs(scale=scale, size=(epochs, len(scale)), random_state=rng)


def drawn_pool(rng, rate, epochs, distances=L4_UM, diffusion=D):
    return Pool.of_line(rng.exponential(1 / rate, epochs), passages(rng, epochs, distances, diffusion))


def drawn_waits(rng, rate, hours, transport_s):
    """The free times of a recording of this length; its end cuts the last one short."""
    waits = rng.exponential(1 / rate, int(1.5 * hours * 3600 * rate) + 50)
    left = hours * 3600 - (np.cumsum(waits + transport_s) - waits - transport_s)
    return np.minimum(waits, left)[left > 0]


def strung_runs(waits, crossing):
    """Cut a sequence of epochs into runs, the last of them censored: times and arrivals, shape (runs, N)."""
    start = np.append(0.0, np.cumsum(waits))
    hits = [np.append(np.flatnonzero(column < waits), len(waits)) for column in crossing.T]
    following = np.column_stack([hit[np.searchsorted(hit, np.arange(len(waits)))] for hit in hits])
    firsts, first, after = [], 0, (following.max(axis=1) + 1).tolist()
    while first < len(waits):
        firsts.append(first)
        first = after[first]
    epoch = following[firsts]
    age = np.vstack([crossing, np.zeros(crossing.shape[1])])[epoch, np.arange(crossing.shape[1])]
    return start[epoch] + age - start[firsts, None], epoch < len(waits)


def drawn_runs(rng, rate, hours, distances=L4_UM, diffusion=D, transport_s=0.0):
    waits = drawn_waits(rng, rate, hours, transport_s)
    return strung_runs(waits, passages(rng, len(waits), distances, diffusion))


def planar_crossings(rng, waits, homes, lines, diffusion=D, flow_um_s=(0.0, 0.0)):
    """First crossings of several lines by the same planar paths, shape (lines, E, N).

    Steps lengthen with age, and a Brownian bridge tells whether each touched a line.
    """
    normals, reach = np.array([line.normal for line in lines]), np.array([line.distance_um for line in lines])
    xy, age = np.tile(homes, (len(waits), 1, 1)), 0.0
    crossing = np.full((len(waits), len(homes), len(lines)), np.inf)
    while (going := np.flatnonzero(waits > age)).size:
        step = max(0.05, 0.08 * age)
        before = reach - xy[going] @ normals.T
        xy[going] += rng.normal(np.multiply(flow_um_s, step), np.sqrt(2 * diffusion * step), xy[going].shape)
        after = reach - xy[going] @ normals.T
        touched = before * after < diffusion * step * rng.exponential(size=after.shape)
        when = np.where(touched, age + step * rng.random(after.shape), np.inf)
        crossing[going], age = np.minimum(crossing[going], when), age + step
    return np.moveaxis(np.where(crossing <= waits[:, None, None], crossing, np.inf), -1, 0)


def symmetric_pool(rng, waits, protocol, flow_um_s=(0.0, 0.0)):
    lines, traps = equivalent_lines(protocol.homes_um, protocol.target)
    crossings = planar_crossings(rng, waits, protocol.homes_um, lines, flow_um_s=flow_um_s)
    return Pool(
        waits, np.stack([c[:, order] for c, order in zip(crossings, traps, strict=True)], axis=1), traps
    )
