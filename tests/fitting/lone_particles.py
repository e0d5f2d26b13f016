"""Synthetic particles that do not interact, but move and are filmed in every awkward way at once."""

import numpy as np
import pandas as pd
from numba import njit
from scipy.ndimage import uniform_filter1d

import colloidfp as cfp
from colloidfp.fitting.mixed import MixedSums
from colloidfp.recordings.recording import ALL, Recording
from colloidfp.tables import Trajectories
from tests.fitting import plain_colloids as plain

FPS, HELD = 10, 20


@njit(cache=True)
def _film(homes, flow, local, nearest, well_kt, lift, speed, push_kt, rng):
    """One Euler step a frame, in complex numbers. Return positions and the log's rows, in frames.

    There is a well at each trap, and one beside the centre. D is raised by `lift` after a release.
    """
    count, dt = len(homes), 1 / FPS
    out, log = np.zeros((len(flow), count), np.complex128), [(0, HELD, ALL)]
    x, trap, heading = homes.copy(), np.arange(count), 2 * np.pi * rng.random(count)
    own, release = plain.D0 * (0.9 + 0.2 * rng.random(count)), np.full(count, HELD)
    for frame in range(len(flow)):
        out[frame] = x
        caught = rng.random(count) < 0.025 * dt
        if not local and caught[0] and frame > release[0]:
            log.append((frame, frame + HELD, ALL))
            release[:] = frame + HELD
            if nearest:  # which particle has which trap then matters, not by what rule
                trap = np.argsort(np.argsort(np.angle(x) % (2 * np.pi)))
        for i in range(count):
            if local and caught[i] and frame > release[i]:
                log.append((frame, frame + HELD, i))
                release[i], trap[i] = frame + HELD, np.abs(homes - x[i]).argmin() if nearest else i
            if frame < release[i]:
                x[i] = homes[trap[i]]
                continue
            force = 0j
            for k in range(count + 1):
                off = x[i] - (homes[k] if k < count else 0.5j)
                force -= well_kt * 2 * off * np.exp(-(off.real**2 + off.imag**2))
            for j in range(count if push_kt else 0):
                off = x[i] - out[frame, j] if j != i else 0j
                force += push_kt * off * np.exp(-(off.real**2 + off.imag**2) / 2)
            d = own[i] * (1 + lift * np.exp((release[i] - frame) * dt / 3)) * (1 + 0.1 * np.tanh(x[i].real))
            heading[i] += np.sqrt(2 * dt / 2) * rng.standard_normal()
            x[i] += (d * force + flow[frame] + speed * np.exp(1j * heading[i])) * dt
            x[i] += np.sqrt(2 * d * dt) * (rng.standard_normal() + 1j * rng.standard_normal())
    return out, np.array(log)


def awkward(seed, seconds, count, scope, return_to, push_kt=0.0):
    """Return the sums of a recording with wells, settling, swimming, a swinging flow, vibration, smoothing and gaps."""
    rng, time_s = np.random.default_rng([seed, count]), np.arange(seconds * FPS) / FPS
    flow = rng.uniform(0, 0.04) * np.sin(time_s / rng.uniform(50, 1000)) * np.exp(2j * np.pi * rng.random())
    motion = rng.uniform(0, 1.5), rng.uniform(0, 0.5), rng.choice([0, 0.5]), push_kt
    z, log = _film(
        plain.HEXAGON[:count] @ [1, 1j], flow, scope == "local", return_to == "nearest", *motion, rng
    )
    bursts = rng.random(seconds // 20 + 1).repeat(20 * FPS)[: len(z)] < rng.choice([0.2, 1])
    shake = uniform_filter1d(rng.normal(0, rng.uniform(0, 0.1), len(z)), rng.choice([1, 4])) * bursts
    z += (shake * np.exp(2j * np.pi * rng.random()) + 0.03j * np.sin(rng.uniform(1, 30) * time_s))[:, None]
    xy_um = np.stack([z.real, z.imag], axis=-1) + rng.normal(0, rng.uniform(0.01, 0.05), (*z.shape, 2))
    xy_um = uniform_filter1d(xy_um, rng.choice([1, 1, 3, 7]), axis=0)
    xy_um[rng.random(z.shape) < 0.01] = np.nan
    log = pd.DataFrame({"start_s": log[:, 0] / FPS, "end_s": log[:, 1] / FPS, "particle": log[:, 2]})
    return mixed_sums(xy_um, log, FPS, scope=scope, return_to=return_to)


def mixed_sums(xy_um, log, fps, restarts_s=None, frame=slice(None), **reset):
    """Return the sums of particles from the hexagon's first traps."""
    frame, count = np.arange(len(xy_um))[frame], xy_um.shape[1]
    protocol = cfp.Protocol(
        **plain.protocol(traps={"positions_um": plain.HEXAGON[:count].tolist()}, reset=reset)
    )
    tracks = Trajectories(frame, frame / fps, xy_um[frame], np.arange(count))
    transports = log if "particle" in log else log.assign(particle=ALL)
    recording = Recording("synthetic", 0.025, tracks, transports, restarts_s=restarts_s or {})
    return MixedSums.of(recording, protocol, plain.D0)


def restarted(seed, epochs, needed):
    """Return the sums of three free particles, which are reset by a slow clock or once `needed` have passed a line."""
    rng, parts, cut = np.random.default_rng(seed), [], []
    for frames in np.ceil(rng.exponential(FPS / 0.025, epochs)).astype(int):
        steps = rng.normal(0, np.sqrt(2 * plain.D0 / FPS), (frames + HELD, 3, 2))
        steps[:HELD] = 0
        path = plain.HEXAGON[:3] + steps.cumsum(axis=0)
        done = np.maximum.accumulate(path[..., 1] > 3).sum(axis=1) >= needed
        parts.append(path[: done.argmax() + 1] if done.any() else path)
        cut.append(done.any())
    ends = np.cumsum([len(part) for part in parts]) - 1
    held = np.append(0, ends[:-1] + 0.5)
    log = pd.DataFrame({"start_s": held / FPS, "end_s": (held + HELD - 0.5) / FPS})
    return mixed_sums(np.concatenate(parts), log, FPS, {ALL: ends[cut] / FPS})
