"""A plain Brownian dynamics of interacting colloids, filmed and reset. It shares no code with the package.

Euler steps of 1/120 s, with a Cholesky factor of the whole mobility and its divergence. A hard core mirrors an
overlap. Many epochs are stepped side by side, along the last axis of each array. All data from here is synthetic.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
from numba import njit

D0, PIXEL_UM, STEP_S = 0.164, 0.1075, 1 / 120
SPREAD_UM = 0.015
F = np.float32
HEXAGON = 2.5 * np.column_stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)])
GRID_UM = (np.arange(20_000) + 0.5) * 0.002


def nothing(r):
    return 0 * r


@dataclass(frozen=True)
class Physics:
    """Functions of the separation in um; the hard core's diameter; and each particle's own motion."""

    along: object = nothing
    across: object = nothing
    energy: object = nothing
    core_um: float = 0.0
    diffusion: np.ndarray = field(default_factory=lambda: np.full(6, D0))
    flow: tuple = (0.0, 0.0)
    speed_um_s: float = 0.0
    """Self-propulsion, in a direction that is lost in 5 s."""

    def packed(self):
        a, b = self.along(GRID_UM), self.across(GRID_UM)
        force = np.clip(-np.gradient(self.energy(GRID_UM), GRID_UM), -60, 60)
        table = np.column_stack([a, b, force, np.gradient(a, GRID_UM) + (a - b) / GRID_UM]).astype(F)
        table[-1] = 0
        return table, F(self.core_um), np.sqrt(self.diffusion).astype(F), F(self.flow), F(self.speed_um_s)


# The paper's colloids: a fit, within 0.01, to published mobilities of spheres 0.05 um above a wall.
WALL = Physics(
    along=lambda r: 1 / (1 + (r / 1.47) ** 2.3) / (1 + (r / 9) ** 2) ** 0.35,
    across=lambda r: 0.185 * (1.6 / np.maximum(r, 1.4)) ** 3.7,
    core_um=1.5,
)
# Charged spheres in a thin cell, whose flow couples them with opposite signs along and across.
THIN_CELL = Physics(
    along=lambda r: 0.6 / (r**2 + 0.4),
    across=lambda r: -0.45 / (r**2 + 0.4),
    energy=lambda r: 3 * np.exp(-(r - 1.6) / 0.2) * 1.6 / r,
)
# Spheres far from any wall, with lubrication at contact and a well just beyond it. Pair terms this strong
# are no mobility in a tight cluster, so one epoch in 300 throws a particle far away, as a wrong link would.
STICKY = Physics(
    along=lambda r: 0.7 / np.hypot(r, 0.5) + 0.3 * np.exp(-(np.maximum(r, 1.5) - 1.5) / 0.15),
    across=lambda r: 0.35 / np.hypot(r, 0.5),
    energy=lambda r: -1.2 * np.exp(-(((r - 1.7) / 0.35) ** 2)),
    core_um=1.5,
)
FORMS = {"wall": WALL, "thin cell": THIN_CELL, "sticky": STICKY}
TRUE_OPTIMA = {
    "wall": [0.03865, 0.03262, 0.02885, 0.01573, 0.01310, 0.01109],
    "thin cell": [0.02951, 0.02859, 0.02754, 0.01394, 0.01176, 0.01015],
    "sticky": [0.0602, 0.03745, 0.02814, 0.01686, 0.01404, 0.01225],
    "wall, flow toward": [0.03623, 0.03123, 0.02776, 0.01525, 0.01274, 0.01076],
    "thin cell, flow away": [0.03357, 0.03047, 0.02921, 0.01453, 0.01225, 0.01061],
    "wall, unequal, flow away": [0.03695, 0.03879, 0.03325, 0.01512, 0.01301, 0.01199],
}
"""In 1/s, for a line at 4 um, from `true_optima`: to 1% or so, but 2.4% for the thin cell's first and 3.3% for
the unequal particles'. The last three samples are those of tests/validation/fit_trials.py. For equal particles, a
flow's effect is the ratio that the same epochs give with it and without. The validation draws them again."""
FREE = Physics()
SWIMMERS = replace(WALL, speed_um_s=0.3)


@njit(cache=True, fastmath=True, error_model="numpy")
def _mobility(x, table, root_d, m, force, drift, pair):
    """Fill the mobility's upper half and the forces, and add the mobility's divergence to the drift."""
    lanes = x.shape[1]
    for i in range(6):
        for j in range(i + 1, 6):
            both = root_d[i] * root_d[j]
            for e in range(lanes):
                dx, dy = x[2 * i, e] - x[2 * j, e], x[2 * i + 1, e] - x[2 * j + 1, e]
                r = np.sqrt(dx * dx + dy * dy) + F(1e-9)
                pair[0, e], pair[1, e], pair[2, e] = dx / r, dy / r, min(r * F(500), F(len(table) - 1))
            for e in range(lanes):
                row = np.uint32(pair[2, e])
                for column in range(4):
                    pair[2 + column, e] = table[row, column]
            for c in range(2):
                for d in range(2):
                    for e in range(lanes):
                        skew = (pair[2, e] - pair[3, e]) * pair[c, e] * pair[d, e]
                        m[2 * i + c, 2 * j + d, e] = both * (pair[3, e] * F(c == d) + skew)
                for k, sign in ((2 * i + c, F(1)), (2 * j + c, F(-1))):
                    for e in range(lanes):
                        force[k, e] += sign * pair[4, e] * pair[c, e]
                        drift[k, e] -= sign * both * pair[5, e] * pair[c, e]


@njit(cache=True, fastmath=True, error_model="numpy")
def _move(x, m, force, drift, kick, root):
    """One Euler step. Row p of `root` is column p of the Cholesky factor."""
    lanes = x.shape[1]
    for p in range(12):
        for q in range(p, 12):
            for e in range(lanes):
                root[12, 0, e] = m[p, q, e]
                drift[q, e] += m[p, q, e] * force[p, e]
            for k in range(p):
                for e in range(lanes):
                    root[12, 0, e] -= root[k, p, e] * root[k, q, e]
            if q == p:
                for e in range(lanes):
                    root[12, 1, e] = F(1) / np.sqrt(max(root[12, 0, e], F(1e-4)))
            else:
                for e in range(lanes):
                    drift[p, e] += m[p, q, e] * force[q, e]
            for e in range(lanes):
                root[p, q, e] = root[12, 0, e] * root[12, 1, e]
                x[q, e] += root[p, q, e] * kick[p, e]
        for e in range(lanes):
            x[p, e] += drift[p, e] * F(STEP_S)


@njit(cache=True, fastmath=True, error_model="numpy")
def _mirror(x, core, m, moved):
    """Turn each overlap into an equal gap, by an impulse that moves every particle as the mobility says."""
    for i in range(0, 12, 2):
        for j in range(0, i, 2):
            for e in range(x.shape[1]):
                dx, dy = x[i, e] - x[j, e], x[i + 1, e] - x[j + 1, e]
                if dx * dx + dy * dy < core * core:
                    for p in range(12):
                        moved[p] = 0
                        for k, push in ((i, dx), (i + 1, dy), (j, -dx), (j + 1, -dy)):
                            moved[p] += m[min(p, k), max(p, k), e] * push
                    r = np.sqrt(dx * dx + dy * dy)
                    opened = ((moved[i] - moved[j]) * dx + (moved[i + 1] - moved[j + 1]) * dy) / r
                    for p in range(12):
                        x[p, e] += moved[p] * 2 * (core - r) / opened


@njit(cache=True, fastmath=True, error_model="numpy")
def _film(film, epochs, start, physics, steps, exposed, rng, lane, matrices, vectors):
    """Fill frames of `steps` steps, each the mean of its last `exposed`.

    A row of `epochs` is a first frame, the frame after the last, and the steps of the first that are still held.
    A row of `lane` is an epoch, the frame it is at, and the frame after its last.
    """
    table, core, root_d, flow, speed = physics
    m, root = matrices
    x, force, drift, kick, pair, heading, seen = vectors
    begun, busy = 0, 1
    while busy:
        busy = 0
        for e in range(len(lane)):
            if lane[e, 1] == lane[e, 2] and begun < len(epochs):
                lane[e, 0], lane[e, 1], lane[e, 2] = begun, epochs[begun, 0], epochs[begun, 1]
                begun += 1
            busy += lane[e, 1] < lane[e, 2]
        for step in range(steps):
            for e in range(len(lane)):
                if lane[e, 1] == epochs[lane[e, 0], 0] and step <= epochs[lane[e, 0], 2]:
                    for p in range(12):
                        x[p, e], heading[p, e] = start[lane[e, 0], p], 2 * np.pi * rng.random()
            for p in range(12):
                for e in range(len(lane)):
                    force[p, e], drift[p, e], m[p, p, e] = 0, flow[p % 2], root_d[p // 2] * root_d[p // 2]
                for e in range(len(lane)):
                    kick[p, e] = rng.standard_normal() * np.sqrt(2 * STEP_S)
            for p in range(0, 12 if speed else 0, 2):
                for e in range(len(lane)):
                    heading[p, e] += np.sqrt(2 * STEP_S / 5) * rng.standard_normal()
                    drift[p, e] += speed * np.cos(heading[p, e])
                    drift[p + 1, e] += speed * np.sin(heading[p, e])
            _mobility(x, table, root_d, m, force, drift, pair)
            _move(x, m, force, drift, kick, root)
            if core:
                _mirror(x, core, m, root[12, 2])
            for p in range(12):
                for e in range(len(lane)):
                    seen[p, e] = x[p, e] + (seen[p, e] if step > steps - exposed else F(0))
        for e in range(len(lane)):
            if lane[e, 1] < lane[e, 2]:
                for p in range(12):
                    film[lane[e, 1], p] = seen[p, e] / exposed
                lane[e, 1] += 1


def _filmed(physics, first, frames, total, fps, exposure, rng, homes=HEXAGON):
    """Film epochs of so many frames, which begin at `first`. Also return each release, in frames."""
    steps = round(1 / fps / STEP_S)
    exposed, held = max(round(exposure * steps), 1), rng.integers(steps, size=len(first))
    lanes = int(np.clip(frames.sum() / frames.max() / 16, 1, 4)) * 16
    film, start = np.zeros((total, 12), F), homes.ravel() + rng.normal(0, SPREAD_UM, (len(first), 12))
    epochs = np.column_stack([first, first + frames, held])[np.argsort(-frames)]
    work = (
        np.zeros((lanes, 3), int),
        tuple(np.zeros((2, 13, 12, lanes), F)),
        tuple(np.zeros((7, 12, lanes), F)),
    )
    _film(film, epochs, start, physics.packed(), steps, exposed, rng, *work)
    middle = steps - (exposed - 1) / 2  # a frame's time is that of the middle of its exposure
    return film.reshape(total, 6, 2), first + (held - middle) / steps


def record(physics, seconds, seed, *, rate=0.025, fps=30, exposure=0.75, noise_um=0.015, homes=HEXAGON):
    """Return positions in um, shape (frames, 6, 2), and the reset log on the clock frame / fps.

    Resets are global. Each return takes 2 s, and a hold of 1 s follows.
    """
    rng, total, drag = np.random.default_rng(seed), round(seconds * fps), 2 * fps
    frames = np.ceil(rng.exponential(fps / rate, int(3 * seconds * rate) + 20)).astype(int)
    first = np.cumsum(frames + 3 * fps) - frames - drag
    frames, first = np.minimum(frames, total - first)[first < total], first[first < total]
    xy, release = _filmed(physics, first, frames, total + 3 * fps, fps, exposure, rng, homes)
    xy[:fps] = homes + rng.normal(0, SPREAD_UM, (fps, 6, 2))
    left = np.maximum(1 - np.arange(1, 3 * fps + 1) / drag, 0)[:, None, None]
    for end in first + frames:
        xy[end : end + 3 * fps] = (
            homes + left * (xy[end - 1] - homes) + rng.normal(0, SPREAD_UM, (3 * fps, 6, 2))
        )
    log = np.column_stack([np.append(0, first + frames - 1), np.append(release, total)]) / fps
    xy = xy[:total] + F(noise_um) * rng.standard_normal((total, 6, 2), F)
    return xy.astype(float), pd.DataFrame(log[log[:, 0] < (total - 1) / fps], columns=["start_s", "end_s"])


def table(xy_um, ids=None):
    """Return the track table in pixels, without the positions that are NaN."""
    frames, count, _ = xy_um.shape
    pixels = xy_um.reshape(-1, 2) / PIXEL_UM + 192
    particle = np.tile(np.arange(count), frames) if ids is None else ids.ravel()
    columns = {"frame": np.arange(frames).repeat(count), "particle": particle}
    tracks = pd.DataFrame(columns | {"x": pixels[:, 0], "y": pixels[:, 1]})
    return tracks.dropna() if np.isnan(pixels).any() else tracks


def free_table(xy_um, log, fps, ids=None):
    """Return the tracks of the free epochs alone."""
    edges = (log.to_numpy() + np.array([-1, 1]) / fps).ravel()
    held = np.searchsorted(np.maximum.accumulate(edges), np.arange(len(xy_um)) / fps) % 2 == 1
    return table(np.where(held[:, None, None], np.nan, xy_um), ids)


def protocol(distance_um=4.0, fps=30, **tables):
    """Return the protocol of these recordings, as a dict."""
    return {
        "particles": {"radius_um": 0.75},
        "traps": {"hexagon_spacing_um": 2.5},
        "target": {"distance_um": distance_um},
        "reset": {"return_time_s": 2.0},
        "camera": {"fps": fps, "pixel_size_um": PIXEL_UM, "origin_px": [192, 192]},
    } | tables


def true_optima(physics, epochs, seed, flows=(0.0,), distance_um=4.0, batches=10):
    """Return each rank's optimal rate as `record` films it, and its relative error, for each flow along x.

    They come from the physics' own epochs in a still sample, since a flow only moves the line. Each is read against
    the line in those turns of the hexagon that keep every D. All last 45 s, and a falling share longer.
    """
    rng, first_s, watched_s = np.random.default_rng(seed), [], []
    turns = np.array([v for v in range(6) if (np.roll(physics.diffusion, v) == physics.diffusion).all()])
    for _ in range(-(-epochs // 500)):
        frames = (30 * np.minimum(45 * rng.random(500) ** -0.75, 690)).astype(int)
        first = np.cumsum(frames) - frames
        xy, release = _filmed(replace(physics, flow=(0.0, 0.0)), first, frames, frames.sum(), 30, 0.75, rng)
        crossed = np.full((len(flows), 500, 6, 6), 1e9)
        for flow, each in zip(flows, crossed, strict=True):
            _first_frames(xy, first, frames, HEXAGON / 2.5, distance_um, flow / 30, rng, each)
        first_s.append((crossed[:, :, turns] - release[:, None, None]) / 30)
        watched_s.append((first + frames - release) / 30)
    watched_s = np.concatenate(watched_s)
    kept = np.arange(len(watched_s)) % batches != np.arange(-1, batches)[:, None]
    found = np.array(
        [[_optima(each[rows], watched_s[rows]) for each in np.concatenate(first_s, axis=1)] for rows in kept]
    )
    return found[0], np.log(found[1:]).std(axis=0) * np.sqrt(batches - 1)


@njit(cache=True)
def _first_frames(xy, first, frames, normals, distance, flow, rng, crossed):
    for e in range(len(first)):
        for frame in range(first[e], first[e] + frames[e]):
            line = distance - flow * (frame - first[e])
            for i in range(6):
                for v in range(
                    6 if xy[frame, i, 0] ** 2 + xy[frame, i, 1] ** 2 > max(line - 0.1, 0) ** 2 else 0
                ):
                    gap = line - xy[frame, i, 0] * normals[v, 0] - xy[frame, i, 1] * normals[v, 1]
                    if gap < 0.1 and frame < crossed[e, v, i - v] and gap <= 0.015 * rng.standard_normal():
                        crossed[e, v, i - v] = frame


def _optima(first_s, watched_s):
    """The renewal formula, with Kaplan-Meier curves on a grid of ages."""
    rates, width_s, ages = np.geomspace(0.006, 0.3, 200), 0.2, 3500
    weight = np.exp(-np.outer(rates, (np.arange(ages) + 0.5) * width_s))
    first, watched = (first_s / width_s).astype(int), (watched_s[:, None] / width_s).astype(int)
    by_size = np.zeros((7, len(rates)))
    for size in range(1, 7):
        for subset in combinations(range(6), size):
            event = first[..., subset].min(axis=-1)
            at_risk = np.bincount(np.minimum(event, watched).ravel(), minlength=ages)[::-1].cumsum()[::-1]
            hazard = np.bincount(event[event < ages], minlength=ages) / np.maximum(at_risk, 1)
            success = weight @ -np.diff(np.cumprod(1 - hazard), prepend=1.0)
            by_size[size] += (1 - success) / (rates * success)
    best = []
    for k in range(1, 7):
        mean = sum((-1) ** (j - 7 + k) * comb(j - 1, 6 - k) * by_size[j] for j in range(7 - k, 7))
        near = np.abs(np.arange(len(rates)) - mean.argmin()) <= 2
        bend, slope, _ = np.polyfit(np.log(rates[near]), mean[near], 2)
        best.append(np.exp(-slope / bend / 2))
    return np.array(best)
