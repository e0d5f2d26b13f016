"""A plain Brownian dynamics of interacting colloids, filmed and reset. It shares no code with the package.

Euler steps of 1/120 s, with a Cholesky factor of the whole mobility and its divergence. A hard core mirrors an
overlap. All data from here is synthetic.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
from numba import njit

COUNT, D0, PIXEL_UM, STEP_S = 6, 0.164, 0.1075, 1 / 120
HEXAGON = 2.5 * np.column_stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)])
GRID_UM = np.arange(1, 20_001) * 0.002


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
        table = np.column_stack([a, b, force, np.gradient(a, GRID_UM) + (a - b) / GRID_UM])
        table[-1] = 0
        return table, self.core_um, np.sqrt(self.diffusion), np.array(self.flow, float), self.speed_um_s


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
# Spheres far from any wall, with lubrication at contact and a well just beyond it.
STICKY = Physics(
    along=lambda r: 0.7 / np.hypot(r, 0.5) + 0.3 * np.exp(-(np.maximum(r, 1.5) - 1.5) / 0.15),
    across=lambda r: 0.35 / np.hypot(r, 0.5),
    energy=lambda r: -1.2 * np.exp(-(((r - 1.7) / 0.35) ** 2)),
    core_um=1.5,
)
FORMS = {"wall": WALL, "thin cell": THIN_CELL, "sticky": STICKY}
FREE = Physics()
SWIMMERS = replace(WALL, speed_um_s=0.3)


@njit(cache=True, fastmath=True, error_model="numpy")
def _step(x, heading, physics, dt, rng, work):
    """Move the particles at x, of shape (2 N,), and return the least separation before the move."""
    table, core, root_d, flow, speed = physics
    m, root, force, drift, kick = work
    n, closest = COUNT, 1e9
    for i in range(n):
        for c in range(2):
            force[2 * i + c], drift[2 * i + c], m[2 * i + c, 2 * i + c] = 0.0, flow[c], root_d[i] ** 2
        if speed:
            heading[i] += np.sqrt(2 * dt / 5) * rng.standard_normal()
            drift[2 * i] += speed * np.cos(heading[i])
            drift[2 * i + 1] += speed * np.sin(heading[i])
        for j in range(i):
            dx, dy = x[2 * i] - x[2 * j], x[2 * i + 1] - x[2 * j + 1]
            r = np.sqrt(dx * dx + dy * dy) + 1e-12
            ex, ey, row, both = dx / r, dy / r, min(int(r * 500), len(table) - 1), root_d[i] * root_d[j]
            a, b, push, spread = both * table[row, 0], both * table[row, 1], table[row, 2], both * table[row, 3]
            closest = min(closest, r)
            for c, e in ((0, ex), (1, ey)):
                for d, f in ((0, ex), (1, ey)):
                    m[2 * i + c, 2 * j + d] = m[2 * j + d, 2 * i + c] = b * (c == d) + (a - b) * e * f
                force[2 * i + c] += push * e
                force[2 * j + c] -= push * e
                drift[2 * i + c] -= spread * e
                drift[2 * j + c] += spread * e
    for p in range(2 * n):
        kick[p] = rng.standard_normal() * np.sqrt(2 * dt)
        for q in range(2 * n):
            root[p, q] = m[p, q]
            drift[q] += m[p, q] * force[p]
    for p in range(2 * n):  # row p of the factor is finished, used, and taken from the rows below
        scale = 1 / max(root[p, p], 1e-4)
        for q in range(p + 1, 2 * n):
            share = root[p, q] * scale
            for k in range(2 * n):
                root[q, k] -= share * root[p, k]
        for q in range(p, 2 * n):
            x[q] += root[p, q] * np.sqrt(scale) * kick[p]
        x[p] += drift[p] * dt
    if core and closest < core + 1:
        _mirror(x, core, m, force)
    return closest


@njit(cache=True, fastmath=True, error_model="numpy")
def _mirror(x, core, m, moved):
    """Turn each overlap into an equal gap, by an impulse that moves every particle as the mobility says."""
    for i in range(0, len(x), 2):
        for j in range(0, i, 2):
            dx, dy = x[i] - x[j], x[i + 1] - x[j + 1]
            if dx * dx + dy * dy < core * core:
                r = np.sqrt(dx * dx + dy * dy)
                for p in range(len(x)):
                    moved[p] = ((m[i, p] - m[j, p]) * dx + (m[i + 1, p] - m[j + 1, p]) * dy) / r
                opened = ((moved[i] - moved[j]) * dx + (moved[i + 1] - moved[j + 1]) * dy) / r
                for p in range(len(x)):
                    x[p] += moved[p] * 2 * (core - r) / opened


def _workspace(size):
    return *np.zeros((2, size, size)), *np.zeros((3, size))


@njit(cache=True, fastmath=True)
def _film(film, log, x, caught, home, heading, physics, steps, exposed, rate, rng, work):
    """Fill frames of `steps` steps, each the mean of its last `exposed`, and the log. Returns run at 2 um/s."""
    start, arrival, release, reset, resets = 0, 0, 0, 0, 0
    for n in range(len(film) * steps):
        if n == reset:
            start = arrival = n
            for p in range(len(x)):
                caught[p], arrival = x[p], max(arrival, n + int(abs(x[p] - home[p]) / 2 / STEP_S) + 1)
            release = arrival + int((1 + rng.random() / 4) / STEP_S)
            reset = release + 1 + int(-np.log(rng.random()) / rate / STEP_S) if rate else -1
            log[resets, 0], log[resets, 1], resets = start * STEP_S, release * STEP_S, resets + 1
        if n >= release:
            _step(x, heading, physics, STEP_S, rng, work)
        else:
            for p in range(len(x)):
                x[p] = home[p] + (caught[p] - home[p]) * max(arrival - n - 1, 0) / (arrival - start)
                x[p] += 0.015 * rng.standard_normal()
        if n % steps >= steps - exposed:
            for p in range(len(x)):
                film[n // steps, p] += x[p] / exposed
    return resets


def record(physics, seconds, seed, *, rate=0.025, fps=30, exposure=0.75, noise_um=0.015, homes=HEXAGON):
    """Return positions in um, shape (frames, N, 2), and the reset log on the clock frame / fps."""
    rng, steps = np.random.default_rng(seed), round(1 / fps / STEP_S)
    exposed = max(round(exposure * steps), 1)
    film, log = np.zeros((round(seconds * fps), homes.size)), np.zeros((int(seconds) + 1, 2))
    state = *np.tile(homes.ravel(), (3, 1)), rng.random(len(homes)) * 2 * np.pi
    log = log[: _film(film, log, *state, physics.packed(), steps, exposed, rate, rng, _workspace(homes.size))]
    film += noise_um * rng.standard_normal(film.shape, np.float32)
    log = np.maximum(log - (steps - (exposed - 1) / 2) * STEP_S, 0)  # a frame's time is its exposure's middle
    return film.reshape(len(film), -1, 2), pd.DataFrame(log, columns=["start_s", "end_s"])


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
        "reset": {"return_speed_um_s": 2.0},
        "camera": {"fps": fps, "pixel_size_um": PIXEL_UM, "origin_px": [192, 192]},
    } | tables


@njit(cache=True, fastmath=True)
def _crossings(homes, physics, frames, normals, distance, noise, rng, work):
    """The first frame past each line, as `record` films at 30 frames/s; shape (epochs, lines, N)."""
    first = np.full((len(frames), len(normals), len(homes)), 1e31)
    heading, seen = np.zeros(len(homes)), np.zeros(homes.size)
    for e in range(len(frames)):
        x, phase, closest = homes.ravel() + 0.015 * rng.standard_normal(homes.size), rng.integers(0, 4), 0.0
        for frame in range(frames[e]):
            if closest > 2.8 and frame:  # one step will do, and the blurred position is drawn given its ends
                for p in range(len(x)):
                    seen[p] = x[p] / 4
                closest = _step(x, heading, physics, 4 * STEP_S, rng, work)
                for p in range(len(x)):
                    seen[p] += 0.75 * x[p]
                unknown = 11 / 18 * STEP_S
            else:
                seen[:] = 0
                for step in range(4):
                    if frame or step >= phase:
                        closest = _step(x, heading, physics, STEP_S, rng, work)
                    for p in range(len(x)):
                        seen[p] += x[p] / 3 * (step > 0)
                unknown = 0.0
            for i in range(len(homes)):
                if seen[2 * i] ** 2 + seen[2 * i + 1] ** 2 > (distance - 0.3) ** 2:
                    for v in range(len(normals)):
                        gap = distance - seen[2 * i] * normals[v, 0] - seen[2 * i + 1] * normals[v, 1]
                        if gap < 0.3 and first[e, v, i] > 1e30:
                            width = np.sqrt(noise**2 + unknown * physics[2][i] ** 2)
                            if gap <= width * rng.standard_normal():
                                first[e, v, i] = (4 * frame + 3 - phase) * STEP_S
    return first


def true_optima(physics, epochs, seed, distance_um=4.0, turns=6, batches=10):
    """Return each rank's optimal rate under global resets, and its relative error, from the physics' own epochs.

    Each epoch is read against the line in `turns` equivalent places. All last 60 s, and a falling share longer.
    """
    rng = np.random.default_rng(seed)
    watched_s = np.minimum(60 + rng.exponential(50, epochs), 700)
    watched_s[:batches] = 700
    angles = np.arange(turns) * 2 * np.pi / turns
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    first = _crossings(HEXAGON, physics.packed(), (watched_s * 30).astype(int), normals, distance_um, 0.015, rng, _workspace(12))
    first = np.stack([np.roll(first[:, v], -v * 6 // turns, axis=1) for v in range(turns)], axis=1)
    parts = [_optima(first[b::batches], watched_s[b::batches]) for b in range(batches)]
    return _optima(first, watched_s), np.log(parts).std(axis=0, ddof=1) / np.sqrt(batches)


def _optima(first_s, watched_s):
    """The renewal formula, with Kaplan-Meier curves on a grid of ages."""
    rates, age = np.geomspace(0.006, 0.3, 1200), np.arange(0, 700.1, 0.1)
    weight = np.exp(-np.outer(rates, age[:-1] + 0.05))
    by_size = np.zeros((7, len(rates)))
    for size in range(1, 7):
        for subset in combinations(range(6), size):
            event = first_s[..., subset].min(axis=-1)
            ended = np.histogram(np.minimum(event, watched_s[:, None] - 1e-6), age)[0]
            hazard = np.histogram(event, age)[0] / np.maximum(ended[::-1].cumsum()[::-1], 1)
            success = weight @ -np.diff(np.cumprod(1 - hazard), prepend=1.0)
            by_size[size] += (1 - success) / (rates * success)
    means = [
        sum((-1) ** (j - 7 + k) * comb(j - 1, 6 - k) * by_size[j] for j in range(7 - k, 7)) for k in range(1, 7)
    ]
    return rates[np.argmin(means, axis=1)]
