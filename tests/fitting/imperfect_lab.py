"""Synthetic recordings of six beads, from an imperfect cell and camera. It shares no code with the package.

    sample = Sample({"ghosts": 0.8, "shear": 0.001}, pairs="hard")
    protocol = write(folder, sample, hours=2, seed=1, camera={"noise": 0.02, "hum": 0.03})

`FAULTS` and `CAMERA` name the imperfections. A test gives their sizes, and their shapes are drawn from the seeds.
"""

from collections import namedtuple
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numba import njit
from scipy.special import ndtri

FAULTS = {
    "ghosts": (0.1, 1.2),  # kT: the traps stay on, unequally
    "fading": (0.3, 2.5),  # kT: the traps take seconds to go
    "wells": (0.3, 2.0),  # kT: one or two oval spots of stray light
    "bumps": (0.3, 2.0),  # kT: the same, but they repel
    "fringes": (0.05, 0.35),  # kT: the amplitude of each of two sets of ripples
    "flow": (0.001, 0.012),  # um/s: steady and uniform
    "converging": (0.0003, 0.002),  # 1/s: a flow toward a point near the traps
    "shear": (0.0003, 0.003),  # 1/s
    "swing": (0.004, 0.025),  # um/s: a uniform flow that turns round every few hours
    "unequal": (0.02, 0.1),  # the relative scatter of D among the beads
    "settling": (0.05, 0.4),  # the share by which D is high at a release
    "patchy": (0.03, 0.15),  # the amplitude of ln D from place to place
    "warming": (0.03, 0.15),  # the share by which D rises from the first frame to the last
    "heights": (0.1, 0.3),  # the relative scatter of a bead's D, which changes every few seconds
    "pointing": (0.05, 0.15),  # um: all the traps are displaced together, anew at each global reset
    "draughts": (0.01, 0.04),  # um/s: a uniform flow that changes at random every few seconds
}
"""What a sample can have, with sizes from negligible to plain."""
CAMERA = {
    "noise": (0.006, 0.035),  # um, in each coordinate
    "exposure": (0.1, 1.0),  # the share of the time for which the shutter is open
    "wander": (0.01, 0.05),  # um: each bead's own error, which lasts under a second
    "hum": (0.008, 0.04),  # um: two tones of vibration, which all beads share
    "sway": (0.008, 0.045),  # um: a shared resonance of the table, driven at random
    "filled": (0.01, 0.12),  # the share of the positions that are interpolated
    "gaussian": (0.15, 0.5),  # s: the width of a running mean that smooths as much as this filter
    "savgol": (0.3, 0.9),  # s: the window of a Savitzky-Golay parabola
    "lowpass": (0.25, 0.8),  # s: the period at the corner of a Butterworth filter, run both ways
    "glitches": (0.001, 0.01),  # the share of the positions that the tracker puts 0.2 to 0.7 um off
}
"""The same for the camera and the tracker, which leave the beads' true motion alone."""
PAIRS = ("none", "hard", "soft", "coupled")
"""Soft beads have a screened repulsion outside their core, and coupled ones are hard spheres in a fluid."""

HOMES = 2.5 * np.exp(1j * np.pi / 3 * np.arange(6))  # a place in the plane is the complex number x + iy
PIXEL_UM, DIAMETER_UM, SPREAD_UM = 0.12, 1.5, 0.02
DRAG_UM_S, HOLD_S = 2.5, 0.8
CELL_UM, CELLS = 0.05, 640  # the grid of the landscape; beyond it, its edge goes on
FAR = 1e18
QUANTILES = ndtri((np.arange(2**14) + 0.5) / 2**14).astype(np.float32)

World = namedtuple(
    "World",
    "line diffusion flow swing stretch skew fade_s settling settle_s warming heights height_s "
    "pointing draughts draught_s core soft screening along across",
)
BEAD = np.dtype(
    [(name, complex) for name in ("z", "kick", "drift", "force", "trial", "pull", "drag", "trap")]
    + [(name, float) for name in ("own", "d", "age", "height", "hop_s", "wait_s", "clock_s", "arrival_s")]
)
"""A bead's age is negative while the tweezers have it. Its clock counts its free time in this run."""


@dataclass(frozen=True)
class Sample:
    """All that decides the true optima. `shape` seeds the places, widths, directions and times of the faults."""

    faults: dict = field(default_factory=dict)
    pairs: str = "none"
    local: bool = False
    fps: int = 10
    line_um: float = 4.0
    diffusion: float = 0.16
    shape: int = 0

    def __post_init__(self):
        _known(self.faults, FAULTS)
        _known([self.pairs], PAIRS)

    def _drawn(self, name):
        """A fault's size, and random numbers that no other fault uses."""
        return float(self.faults.get(name, 0)), np.random.default_rng([self.shape, *name.encode()])

    def energy_kt(self, z, names=("ghosts", "wells", "bumps", "fringes")):
        """The energy of one bead at the places z. That of "fading" holds at the release."""
        energy = np.zeros(np.shape(z))
        for name in (name for name in names if name in self.faults):
            size, rng = self._drawn(name)
            if name in ("ghosts", "fading"):
                width = rng.uniform(0.9, 1.5)
                for home, depth in zip(HOMES, size * rng.uniform(0.8, 1.2, 6), strict=True):
                    energy -= depth / (1 + np.abs(z - home) ** 2 / (1.5 * width**2)) ** 4
            elif name == "fringes":
                for wave in _turn(rng, 2) * 2 * np.pi / rng.uniform(2.5, 6, 2):
                    ripple = np.cos((z * wave).real + rng.uniform(0, 2 * np.pi))
                    energy += size * ripple * np.exp(-((np.abs(z) / 8) ** 4))
            else:
                for _ in range(rng.integers(1, 3)):
                    offset = (z - 4.5 * rng.random() ** 0.5 * _turn(rng)) * _turn(rng)
                    reach = np.hypot(offset.real / rng.uniform(0.6, 1), offset.imag / rng.uniform(0.7, 1.6))
                    energy += (size if name == "bumps" else -size) / np.cosh(reach) ** 2
        return energy

    def log_diffusion(self, z):
        """The logarithm of the factor on D at the places z."""
        size, rng = self._drawn("patchy")
        slope = np.tanh((z * _turn(rng)).real / rng.uniform(3, 6))
        patch = np.exp(-(np.abs((z - 3 * _turn(rng)) / rng.uniform(2, 4)) ** 2))
        return size * (slope + rng.choice([-1, 1]) * patch)

    @cached_property
    def grid(self):
        """At each cell: the steady force and the fading one, in kT/um, and the factor on D.

        The steady force includes grad ln D, the drift that keeps Boltzmann's law where D varies.
        """
        axis = (np.arange(CELLS) - (CELLS - 1) / 2) * CELL_UM
        z = axis[:, None] + 1j * axis
        log_d = self.log_diffusion(z)
        slopes = [
            np.gradient(u, CELL_UM) for u in (log_d - self.energy_kt(z), -self.energy_kt(z, ["fading"]))
        ]
        return np.stack([*(x + 1j * y for x, y in slopes), np.exp(log_d)], axis=-1).astype(np.complex64)

    @cached_property
    def world(self):
        """The numbers that the kernels take. The steady flow at z is flow + stretch z + skew conj(z)."""

        def vector(name):
            size, rng = self._drawn(name)
            return size * _turn(rng)

        def between(name, low, high):
            return self._drawn(name)[1].uniform(low, high)

        converging, rng = self._drawn("converging")
        shear, coupled = vector("shear") / 2, self.pairs == "coupled"
        return World(
            line=float(self.line_um),
            diffusion=float(self.diffusion),
            flow=vector("flow") + converging * rng.uniform(0, 2) * _turn(rng),
            swing=vector("swing"),
            stretch=-converging + 1j * abs(shear),
            skew=shear,
            fade_s=between("fading", 0.7, 4),
            settle_s=between("settling", 1, 4),
            height_s=between("heights", 2, 10),
            draught_s=between("draughts", 3, 8),
            **{
                name: self._drawn(name)[0]
                for name in ("settling", "warming", "heights", "pointing", "draughts")
            },
            core=DIAMETER_UM * (self.pairs != "none"),
            soft=between("soft", 2, 4) * (self.pairs == "soft"),
            screening=between("screening", 0.2, 0.35),
            along=between("along", 0.3, 0.45) * coupled,
            across=between("across", 0.05, 0.18) * coupled,
        )

    def beads(self):
        """The beads in their traps."""
        size, rng = self._drawn("unequal")
        beads = np.zeros(6, BEAD)
        beads["z"] = beads["trap"] = HOMES
        beads["own"] = self.diffusion * np.exp(size * rng.standard_normal(6))
        return beads

    def swings(self, hours):
        """A recording holds a whole number of swings, so that its length does not change the truth."""
        return max(round(hours / self._drawn("swings")[1].uniform(1, 5)), 1)


def _known(names, known):
    if unknown := set(names) - set(known):
        raise ValueError(f"{sorted(unknown)} is not among {list(known)}")


def _turn(rng, count=None):
    return np.exp(2j * np.pi * rng.random(count))


# Without numba's reference counts, which would cost more than the physics. These kernels make no arrays.
kernel = njit(cache=True, fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


@kernel
def normals(rng):
    """Two normal numbers from one uniform one, by a table of quantiles: several times faster than drawing them."""
    bits = np.uint32(rng.random() * 2**28)
    return complex(QUANTILES[bits >> 14], QUANTILES[bits & (2**14 - 1)])


@kernel
def _square(z):
    return z.real * z.real + z.imag * z.imag


@kernel
def _cell(z):
    x, y = z.real * (1 / CELL_UM) + CELLS / 2, z.imag * (1 / CELL_UM) + CELLS / 2
    return np.uint32(min(max(x, 0.0), CELLS - 1.0)), np.uint32(min(max(y, 0.0), CELLS - 1.0))


@kernel
def _forces(beads, w, grid):
    """Set each bead's pull: the force at its trial place, in kT/um."""
    for b in beads:
        x, y = _cell(b.trial)
        b.pull = grid[x, y, 0] + grid[x, y, 1] * (w.fade_s**2 / (w.fade_s**2 + b.age**2))
    for i in range(6 if w.soft else 0):
        for j in range(i):
            gap = beads[i].trial - beads[j].trial
            if _square(gap) < (w.core + 6 * w.screening) ** 2:
                r = np.sqrt(_square(gap)) + 1e-9
                push = gap * (w.soft / w.screening * np.exp(min(w.core - r, 0.0) / w.screening) / r)
                beads[i].pull += push
                beads[j].pull -= push


@kernel
def _couple(beads, w, work):
    """Fill the pairs' mobility m, add its divergence to the drifts, and correlate the kicks by its Cholesky factor.

    The mobility is in units of each bead's own. From contact it falls as 1/r^2 along a pair, and 1/r^3 across.
    """
    m = work.m
    for i in range(6):
        for j in range(i):
            gap = beads[i].z - beads[j].z
            inverse = 1 / np.sqrt(_square(gap) + 1e-12)
            n, near = gap * inverse, min(w.core * inverse, 1.0)
            along, across = w.along * near**2, w.across * near**3
            for p, q, value in (
                (0, 0, across + (along - across) * n.real**2),
                (1, 1, across + (along - across) * n.imag**2),
                (0, 1, (along - across) * n.real * n.imag),
                (1, 0, (along - across) * n.real * n.imag),
            ):
                m[2 * i + p, 2 * j + q] = m[2 * j + q, 2 * i + p] = value
            divergence = n * (-(along + across) * inverse * np.sqrt(beads[i].d * beads[j].d))
            beads[i].drift -= divergence
            beads[j].drift += divergence
    root, kicks = work.root, work.kicks  # root is what is left of m, as each column is taken out
    for q in range(12):
        kicks[q] = 0
        for p in range(12):
            root[q, p] = m[q, p]
    for q in range(12):
        inverse = 1 / max(root[q, q], 1e-3)
        kick = (beads[q // 2].kick.imag if q % 2 else beads[q // 2].kick.real) * np.sqrt(inverse)
        for p in range(12):
            work.column[p] = root[q, p]
            kicks[p] += root[q, p] * kick
        for k in range(q + 1, 12):
            factor = work.column[k] * inverse
            for p in range(12):
                root[k, p] -= factor * work.column[p]
    for i in range(6):
        beads[i].kick = complex(kicks[2 * i], kicks[2 * i + 1])


@kernel
def _response(beads, m, i, j, force):
    """The velocity of bead i under a force on bead j."""
    x = m[2 * i, 2 * j] * force.real + m[2 * i, 2 * j + 1] * force.imag
    y = m[2 * i + 1, 2 * j] * force.real + m[2 * i + 1, 2 * j + 1] * force.imag
    return complex(x, y) * np.sqrt(beads[i].d * beads[j].d)


@kernel
def _mirror(beads, w, m):
    """Turn each overlap into an equal gap, by a push that moves every bead as the mobility says."""
    for i in range(6):
        for j in range(i):
            gap = beads[i].z - beads[j].z
            if _square(gap) < w.core**2 and beads[i].d + beads[j].d > 0:
                n = gap / (abs(gap) + 1e-12)
                for k in range(6):
                    beads[k].pull = _response(beads, m, k, i, n) - _response(beads, m, k, j, n)
                opened = ((beads[i].pull - beads[j].pull) * n.conjugate()).real
                for b in beads:
                    b.z += b.pull * (2 * (w.core - abs(gap)) / (opened + 1e-12))


@kernel
def step(beads, w, grid, work, progress, swing, dt, rng):
    """Move the free beads by Heun's method, and age all. `progress` runs from 0 to 1 over a recording."""
    if w.draughts and rng.random() < dt / w.draught_s:
        work[0].draught = w.draughts * normals(rng)
    m, flow, warm = work[0].m, w.flow + w.swing * swing + work[0].draught, 1 + w.warming * (progress - 0.5)
    for b in beads:
        b.age += dt / 2
        b.hop_s -= dt
        if w.heights and b.hop_s < 0:
            b.height, b.hop_s = w.heights * np.sqrt(3) * (2 * rng.random() - 1), rng.exponential(w.height_s)
        x, y = _cell(b.z)
        lift = 1 + w.settling * (w.settle_s**2 / (w.settle_s**2 + b.age**2)) ** 2
        b.d = b.own * warm * lift * (1 + b.height) * grid[x, y, 2].real * (b.age > 0)
        b.trial, b.kick, b.drift = b.z, normals(rng), flow + w.stretch * b.z + w.skew * b.z.conjugate()
    if w.along:
        _couple(beads, w, work[0])
    _forces(beads, w, grid)
    for b in beads:
        b.kick = b.kick * np.sqrt(2 * b.d * dt) + b.drift * (dt * (b.age > 0))
        b.force, b.trial = b.pull, b.z + b.kick + b.pull * (b.d * dt)
    _forces(beads, w, grid)
    for i, b in enumerate(beads):
        force = (b.force + b.pull) * (dt / 2)
        b.z += b.kick + force * b.d
        b.age += dt / 2
        for j in range(6 if w.along and _square(force) > 1e-12 else 0):
            beads[j].z += _response(beads, m, j, i, force) * (j != i)
    if w.core:
        _mirror(beads, w, m)


def workspace():
    """The draught, and room for the mobility and its factor. Sizes that the compiler knows make the loops fast."""
    shapes = {"m": (12, 12), "root": (12, 12), "column": 12, "kicks": 12}
    work = np.zeros(1, [("draught", complex), *((name, float, shape) for name, shape in shapes.items())])
    work["m"] = np.eye(12)
    return work


@kernel
def aim(beads, w, rng):
    """Place the traps."""
    offset = w.pointing * normals(rng) if w.pointing else 0j
    for i, b in enumerate(beads):
        b.trap = HOMES[i] + offset


@kernel
def _catch(beads, w, first, last, rate, local, dt, rng):
    """Begin to drag these beads home, and draw their next waits. Return the time until their release."""
    steps, wait_s = 1, rng.exponential(1 / rate)
    if last - first == 6:
        aim(beads, w, rng)
    for b in beads[first:last]:
        steps = max(steps, int(abs(b.z - b.trap) / DRAG_UM_S / dt) + 1)
    for b in beads[first:last]:
        b.drag, b.age = (b.trap - b.z) * (1 / steps), -(steps + round(HOLD_S / dt)) * dt
        b.wait_s = rng.exponential(1 / rate) if local else wait_s
    return -beads[first].age


@kernel
def experiment(beads, w, grid, work, timing, rate, local, ending, rng, film, log, runs):
    """Reset, move and film the beads. Return the numbers of rows that were written to `log` and to `runs`.

    A row of the log is a start, an end, and a bead or -1. A row of `runs` holds each bead's arrival on its own
    clock. Under local resets a run ends, with a global reset, once `needed` beads have been `margin` past the line.
    """
    frames, steps, exposed, dt, begun, span, swings = timing
    needed, margin = ending
    logged, finished, over, hold_s = 0, 0, True, round(HOLD_S / dt) * dt
    for frame in range(frames):
        progress = begun + span * frame / frames
        swing = np.cos(2 * np.pi * swings * progress) if w.swing else 0.0
        for part in range(steps):
            now = (frame * steps + part - steps // 2) * dt  # a frame is in the middle of its steps
            for i, b in enumerate(beads):
                if over or b.age > b.wait_s:
                    first, last = (i, i + 1) if local and not over else (0, 6)
                    length_s = _catch(beads, w, first, last, rate, local, dt, rng)
                    if logged < len(log):
                        log[logged, 0], log[logged, 1] = now, now + length_s
                        log[logged, 2] = i if last - first == 1 else -1
                        logged += 1
                    for each in beads[: 6 * over]:
                        each.clock_s, each.arrival_s = 0.0, FAR
                    over = False
            for b in beads:
                if b.age < -dt / 2:
                    b.z = b.z + b.drag if b.age < -hold_s - dt / 2 else b.trap + SPREAD_UM * normals(rng)
                else:
                    b.clock_s += dt
            step(beads, w, grid, work, progress, swing, dt, rng)
            late = part + 1 - steps // 2
            if len(film) and 2 * abs(late) <= exposed:  # the trapezoid rule over the exposure
                weight = (0.5 if 2 * abs(late) == exposed else 1.0) / exposed if exposed else 1.0
                for i, b in enumerate(beads):
                    film[frame, i] += weight * b.z
                    if 2 * late == steps and frame + 1 < frames:
                        film[frame + 1, i] += weight * b.z
            for b in beads[: 6 * (local and late == 0)]:
                if b.z.real >= w.line + margin and b.age > dt / 2:
                    b.arrival_s = min(b.arrival_s, b.clock_s)
        if local:
            # Every bead must be free, and past the time of the last arrival that counts.
            arrived, least_s, youngest_s = 0, FAR, FAR
            for b in beads:
                youngest_s = min(youngest_s, b.age)
                least_s = min(least_s, b.clock_s if b.arrival_s == FAR else FAR)
            for b in beads:
                arrived += b.arrival_s < least_s
            over = arrived >= needed and youngest_s > 0.3
            if over and finished < len(runs):
                for i, b in enumerate(beads):
                    runs[finished, i] = b.arrival_s
                finished += 1
                if finished == len(runs):
                    break
    return logged, finished


def film(sample, hours, seed, rate=0.02, exposure=0.0, part=(0, 1)):
    """Return the places x + iy in um, shape (frames, 6), and the log. It may be one part of several equal ones.

    A step lasts at most 1/40 s. The exposure is centred on the frame's time, and rounded to an even number of steps.
    """
    frames, steps = round(hours * 3600 * sample.fps), 2 * int(np.ceil(20 / sample.fps))
    exposed, swings = 2 * round(exposure * steps / 2), sample.swings(hours * part[1])
    timing = frames, steps, exposed, 1 / sample.fps / steps, part[0] / part[1], 1 / part[1], swings
    z, log = np.zeros((frames, 6), np.complex64), np.zeros((int(hours * 3600 * (12 * rate + 0.1)) + 50, 3))
    logged, _ = experiment(
        sample.beads(), sample.world, sample.grid, workspace(), timing, float(rate), sample.local, (6, 0.2),
        np.random.default_rng(seed), z, log, np.zeros((0, 6)),
    )  # fmt: skip
    z[0] = z[1]  # the first exposure began before the experiment
    return z, reset_log(log[:logged], (frames - 1) / sample.fps, sample.local)


def reset_log(rows, last_s, local):
    """The table of rows of a start, an end and a bead, as far as a film that ends at `last_s` shows them."""
    log = pd.DataFrame(rows, columns=["start_s", "end_s", "particle"]).astype({"particle": int})
    log["start_s"] = log["start_s"].clip(lower=0)
    log = log[log["start_s"] < last_s]
    return log if local else log.drop(columns="particle")


def seen(z, fps, camera, rng):
    """The places as the camera and the tracker give them. `film` has dealt with the exposure."""
    from scipy import ndimage, signal

    def white(columns):
        return rng.standard_normal((len(z), 2 * columns), np.float32).view(np.complex64)

    def ringing(columns, memory_s, hertz):
        pole = np.exp((2j * np.pi * hertz - 1 / memory_s) / fps)
        return signal.lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], white(columns), axis=0)

    _known(camera, CAMERA)
    z, frame = z + camera.get("noise", 0) * white(6), np.arange(len(z))
    if size := camera.get("wander"):
        z += size * ringing(6, rng.uniform(0.15, 0.8), 0)
    if size := camera.get("hum"):
        for hertz in rng.uniform(0.7, 4), rng.uniform(8, 50):
            z += size * np.sqrt(2) * _turn(rng) * np.cos(2 * np.pi * hertz / fps * frame[:, None])
    if size := camera.get("sway"):
        shake = ringing(1, rng.uniform(0.3, 1.5), rng.uniform(0.2, 1.5)).real
        z += size * _turn(rng) * (1.3 * shake + 0.55j * ringing(1, 0.3, 0).real)
    if share := camera.get("glitches"):
        wrong = np.flatnonzero(rng.random(z.size) < share)
        z.flat[wrong] += rng.uniform(0.2, 0.7, len(wrong)) * _turn(rng, len(wrong))
    if share := camera.get("filled"):
        longest = max(round(rng.uniform(0.2, 0.8) * fps), 1)
        for track in z.T:
            kept = np.ones(len(z) + longest, bool)
            starts = rng.integers(len(z), size=int(2 * share * len(z) / (longest + 1)))
            lengths = rng.integers(1, longest + 1, len(starts))
            for late in range(longest):
                kept[starts[lengths > late] + late] = False
            track[:] = np.interp(frame, frame[kept[: len(z)]], track[kept[: len(z)]])
    xy = z.view(np.float32)
    if width_s := camera.get("gaussian"):
        xy = ndimage.gaussian_filter1d(xy, width_s * fps / np.sqrt(12), axis=0)
    if window_s := camera.get("savgol"):
        xy = signal.savgol_filter(xy, max(int(window_s * fps) | 1, 5), 2, axis=0)
    if period_s := camera.get("lowpass"):
        xy = signal.filtfilt(*signal.butter(2, min(2 / period_s / fps, 0.8)), xy, axis=0)
    return xy[:, ::2] + 1j * xy[:, 1::2]


def write(folder, sample, hours, seed, camera=None, rates=(0.02,)):
    """Write the tracks, the logs and a protocol, and return the protocol's path. The rates share the hours."""
    folder, rng = Path(folder), np.random.default_rng(seed)
    camera = {"noise": 0.012} | (camera or {})
    folder.mkdir(parents=True, exist_ok=True)
    text = (
        f'title = "Synthetic"\n[particles]\nradius_um = {DIAMETER_UM / 2}\n[traps]\nhexagon_spacing_um = 2.5\n'
        f"[target]\ndistance_um = {sample.line_um}\n[camera]\nfps = {sample.fps}\npixel_size_um = {PIXEL_UM}\n"
        f'[reset]\nscope = "{"local" if sample.local else "global"}"\n'
        f"return_speed_um_s = {DRAG_UM_S}\nhold_s = {HOLD_S}\n"
    )
    for index, rate in enumerate(rates):
        z, log = film(sample, hours / len(rates), rng, rate, camera.get("exposure", 0), (index, len(rates)))
        pixels = (seen(z, sample.fps, camera, rng).ravel() / PIXEL_UM + (640 + 600j)).astype(np.complex64)
        frame, particle = np.divmod(np.arange(len(pixels), dtype=np.int32), 6)
        tracks = pd.DataFrame({"frame": frame, "particle": particle, "x": pixels.real, "y": pixels.imag})
        tracks.to_parquet(
            folder / f"tracks{index}.parquet", index=False, compression=None, use_dictionary=False
        )
        log.to_csv(folder / f"log{index}.csv", index=False)
        text += f'[[recordings]]\npath = "tracks{index}.parquet"\nreset_log = "log{index}.csv"\n'
        text += f"rate_per_s = {rate}\n"
    (folder / "protocol.toml").write_text(text)
    return folder / "protocol.toml"
