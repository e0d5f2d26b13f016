"""Synthetic recordings of active Brownian particles, by Euler's method. It shares no code with the package.

    sample = Sample(speed=(1.2, 1.5, 1.8), turning=0.15, homes=(-4j, 0, 4j), pairs="hard")
    protocol = write(folder, sample, hours=1, seed=1, exposure=0.5, log=False)

`film` gives the true places without any file, and free tracks at a rate of 0. A place is the complex number x + iy.
"""

from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numba import njit

from tests.fitting.imperfect_lab import reset_log

HEXAGON = tuple(4 * np.exp(1j * np.pi / 3 * np.arange(6)))
OF_EACH = ("speed", "diffusion", "rotation", "turning")
SPREAD_UM = 0.02  # of a held swimmer, along each axis
SOFT_KT, SCREENING_UM = 6.0, 0.4  # the soft repulsion's energy at contact, and its range
FAR = 1e18

World = namedtuple("World", "line core soft local fresh drag_speed drag_s hold_s")
SWIMMER = np.dtype(
    [(name, complex) for name in ("z", "heading", "home", "drag", "push")]
    + [(name, float) for name in (*OF_EACH, "wait_s", "clock_s", "arrival_s")]
    + [(name, np.int64) for name in ("dragged", "caught")]
)
"""`dragged` and `caught` count the steps until the trap and the release. The clock counts free time in this run."""


@dataclass(frozen=True)
class Sample:
    """All that decides the true optima. Each of the first four is one value for all, or one for each swimmer."""

    speed: float | tuple = 1.5  # um/s
    diffusion: float | tuple = 0.15  # D_T, um^2/s
    rotation: float | tuple = 0.2  # D_R, 1/s
    turning: float | tuple = 0.0  # rad/s, from +x toward +y
    pairs: str = "none"  # or "hard", or "soft": a screened repulsion outside the hard core
    local: bool = False
    fresh: bool = True  # whether a release draws a new heading; otherwise the heading just goes on turning
    line_um: float = 20.0
    drag_um_s: float = 6.0
    drag_s: float = 0.0  # if not 0, every drag takes this long instead
    hold_s: float = 1.0
    fps: int = 10
    radius_um: float = 1.0
    homes: tuple = HEXAGON

    @property
    def world(self):
        """The numbers that the kernels take."""
        core, soft = {"none": (0, 0), "hard": (1, 0), "soft": (1, SOFT_KT)}[self.pairs]
        sizes = self.line_um, 2 * self.radius_um * core, soft
        transport = self.drag_um_s, self.drag_s, self.hold_s
        return World(*map(float, sizes), bool(self.local), bool(self.fresh), *map(float, transport))

    def swimmers(self):
        swimmers = np.zeros(len(self.homes), SWIMMER)
        swimmers["home"] = self.homes
        for name in OF_EACH:
            swimmers[name] = getattr(self, name)
        return swimmers


# Without numba's reference counts, which would cost more than the physics. These kernels make no arrays.
kernel = njit(cache=True, fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


@kernel
def _normals(rng):
    return complex(rng.standard_normal(), rng.standard_normal())


@kernel
def _wait_s(rate, rng):
    return rng.exponential() / rate if rate else FAR


@kernel
def begin(swimmers, w, rate, rng):
    """Begin a run: all are free at their traps, with random headings."""
    for s in swimmers:
        s.z, s.heading = s.home + SPREAD_UM * _normals(rng), np.exp(2j * np.pi * rng.random())
        s.dragged, s.caught, s.clock_s, s.arrival_s = 0, 0, 0.0, FAR
        s.wait_s = _wait_s(rate, rng)  # under global resets, the first one's serves all


@kernel
def _repel(swimmers, w, dt):
    """Turn each overlap into an equal gap, and add the soft force. A mobility is D_T / kT, and 0 in the tweezers."""
    for i, a in enumerate(swimmers):
        for j in range(i):
            b = swimmers[j]
            gap = a.z - b.z
            square = gap.real**2 + gap.imag**2
            if square < (w.core + 8 * SCREENING_UM * (w.soft > 0)) ** 2 and not (a.caught and b.caught):
                r = np.sqrt(square) + 1e-12
                d_a, d_b = a.diffusion * (a.caught == 0), b.diffusion * (b.caught == 0)
                push = gap * (2 * max(w.core - r, 0.0) / (d_a + d_b) / r)
                a.z, b.z = a.z + d_a * push, b.z - d_b * push
                if w.soft:  # it acts in the next step, as in Euler's method
                    push = gap * (dt * w.soft / SCREENING_UM * np.exp(-abs(r - w.core) / SCREENING_UM) / r)
                    a.push, b.push = a.push + d_a * push, b.push - d_b * push


@kernel
def step(swimmers, w, dt, rng):
    """Move every swimmer, free or caught."""
    for s in swimmers:
        if s.caught:
            s.z = s.z + s.drag if s.dragged > 0 else s.home + SPREAD_UM * _normals(rng)
            s.dragged, s.caught = s.dragged - 1, s.caught - 1
            if w.fresh and not s.caught:
                s.heading = np.exp(2j * np.pi * rng.random())
        else:
            s.z += s.speed * dt * s.heading + np.sqrt(2 * s.diffusion * dt) * _normals(rng) + s.push
            s.clock_s, s.wait_s = s.clock_s + dt, s.wait_s - dt
        half = (s.turning * dt + np.sqrt(2 * s.rotation * dt) * rng.standard_normal()) / 2
        t = half * (1 + half**2 / 3 + half**4 * (2 / 15))  # tan(half): a turn without a sine and a cosine
        s.heading, s.push = s.heading * complex(1 - t * t, 2 * t) * (1 / (1 + t * t)), 0j
    if w.core:
        _repel(swimmers, w, dt)


@kernel
def catch(some, w, rate, dt, rng):
    """Begin to drag these swimmers home, and draw their next waits. Return the steps until their release."""
    longest = 0
    for s in some:
        s.dragged = max(round((w.drag_s if w.drag_s else abs(s.home - s.z) / w.drag_speed) / dt), 1)
        s.drag, longest = (s.home - s.z) * (1 / s.dragged), max(longest, s.dragged)
    for s in some:
        s.caught, s.wait_s = longest + round(w.hold_s / dt), _wait_s(rate, rng)
    return some[0].caught


@kernel
def due(swimmers, w):
    """Return the slice of the swimmers whose wait is over, as its start and its end. It is mostly empty."""
    for i in range(len(swimmers) if w.local else 1):
        if swimmers[i].wait_s < 0:
            return i, i + 1 if w.local else len(swimmers)
    return 0, 0


@kernel
def _experiment(swimmers, w, rate, steps, exposed, dt, rng, z, log):
    """Reset, move and film. Return the number of rows in the log: each is a start, an end, and a swimmer or -1.

    The film begins with a hold. A run under local resets ends, with a global one, once all have been past the line.
    """
    begin(swimmers, w, rate, rng)
    logged, over = 0, rate > 0
    for frame in range(len(z)):
        for late in range(1 - steps // 2, 1 + steps // 2):  # a frame is in the middle of its steps
            first, last = (0, len(swimmers)) if over else due(swimmers, w)
            if last:
                now = frame * steps + late - 1
                log[logged, 0] = now * dt
                log[logged, 1] = (now + catch(swimmers[first:last], w, rate, dt, rng)) * dt
                log[logged, 2] = -1 if over else first
                logged = min(logged + 1, len(log) - 1)
                for s in swimmers[: len(swimmers) * over]:
                    s.arrival_s = FAR
                over = False
            step(swimmers, w, dt, rng)
            if 2 * abs(late) <= exposed:  # the trapezoid rule over the exposure
                weight = (0.5 if 2 * abs(late) == exposed else 1.0) / exposed if exposed else 1.0
                for i, s in enumerate(swimmers):
                    z[frame, i] += weight * s.z
                    if 2 * late == steps and frame + 1 < len(z):
                        z[frame + 1, i] += weight * s.z
        over = w.local and rate > 0
        for s in swimmers[: len(swimmers) * over]:
            if s.z.real >= w.line + 1 and not s.caught:  # far enough for the camera to have seen it
                s.arrival_s = min(s.arrival_s, s.clock_s)
            over = over and s.arrival_s < s.clock_s - 0.3 and not s.caught
    return logged


def film(sample, hours, seed, rate=0.03, exposure=0.0):
    """Return the places in um, shape (frames, N), without noise, and the log.

    A step lasts at most 1/40 s. The exposure is the share of the time for which the shutter is open. It is centred on
    the frame's time, and rounded to an even number of steps.
    """
    frames, steps = round(hours * 3600 * sample.fps), 2 * int(np.ceil(20 / sample.fps))
    z = np.zeros((frames, len(sample.homes)), complex)
    log = np.zeros((int(hours * 3600 * 4 * rate * len(sample.homes)) + 100, 3))
    logged = _experiment(
        sample.swimmers(), sample.world, float(rate), steps, 2 * round(exposure * steps / 2),
        1 / sample.fps / steps, np.random.default_rng(seed), z, log,
    )  # fmt: skip
    z[0] = z[1]  # the first exposure began before the experiment
    return z, reset_log(log[:logged], (frames - 1) / sample.fps, sample.local)


def tracks(z, noise, seed):
    """The table that a tracker gives, with this error in um along each axis."""
    seen = z.ravel() + noise * np.random.default_rng(seed).standard_normal(2 * z.size).view(complex)
    frame, particle = np.divmod(np.arange(z.size, dtype=np.int32), z.shape[1])
    return pd.DataFrame({"frame": frame, "particle": particle, "x_um": seen.real, "y_um": seen.imag})


def write(folder, sample, hours, seed, rates=(0.03,), noise=0.02, exposure=0.0, log=True, model="abp"):
    """Write the tracks, any logs and a protocol, and return the protocol's path. The rates share the hours."""
    folder, rng = Path(folder), np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    homes = [[round(float(home.real), 6), round(float(home.imag), 6)] for home in sample.homes]
    text = (
        f'title = "Synthetic"\n[particles]\nmodel = "{model}"\nradius_um = {sample.radius_um}\n'
        f"[traps]\npositions_um = {homes}\n[target]\ndistance_um = {sample.line_um}\n"
        f'[camera]\nfps = {sample.fps}\n[reset]\nscope = "{"local" if sample.local else "global"}"\n'
    )
    for index, rate in enumerate(rates):
        z, transports = film(sample, hours / len(rates), rng, rate, exposure)
        tracks(z, noise, rng).to_parquet(
            folder / f"tracks{index}.parquet", index=False, compression=None, use_dictionary=False
        )
        text += f'[[recordings]]\npath = "tracks{index}.parquet"\nrate_per_s = {rate}\n'
        if log:
            transports.to_csv(folder / f"log{index}.csv", index=False)
            text += f'reset_log = "log{index}.csv"\n'
    (folder / "protocol.toml").write_text(text)
    return folder / "protocol.toml"
