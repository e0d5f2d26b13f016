"""Rigs that film independent beads, written from the definitions alone. The line is at x = 1 um."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Film(NamedTuple):
    tracks: pd.DataFrame
    log: pd.DataFrame
    protocol: dict
    last_arrival_s: np.ndarray


def homes(count):
    return [[0.0, 25.0 * bead] for bead in range(count)]


def _film(xy, rows, fps, times, **reset):
    frames, count, _ = xy.shape
    frame, particle = np.divmod(np.arange(frames * count), count)
    x, y = (xy + homes(count)).reshape(-1, 2).T
    protocol = {
        "particles": {"radius_um": 0.6},
        "traps": {"positions_um": homes(count)},
        "target": {"distance_um": 1.0},
        "camera": {"fps": fps},
        "reset": reset,
    }
    tracks = pd.DataFrame({"frame": frame, "particle": particle, "x_um": x, "y_um": y})
    log = pd.DataFrame(np.array(rows) / fps, columns=["start_s", "end_s"])
    return Film(tracks, log, protocol, np.array(times))


def sharp_rig(
    seed, epochs, *, count=1, latency=None, fps=20, rate=0.25, diffusion=0.2, shape=1.0, flow=0.0, carry=20,
    own_noise=0.0,
):  # fmt: skip
    """Beads are dragged home and held for `carry` frames in all.

    With a `latency`, a reset also comes so many frames after the one that completes a run. The rig judges that
    from its own tracking, which differs from the tracks by `own_noise`.
    """
    rng, rigs_errors = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    pieces, rows, now = [np.zeros((1, count, 2))], [], 0
    waiting, clock, times = np.ones(count, bool), 0, []
    for _ in range(epochs):
        way_home = np.interp(np.arange(1, carry + 1), [0, 0.6 * carry], [1, 0])
        pieces.append(way_home[:, None, None] * pieces[-1][-1] + rng.normal(0, 0.008, (carry, count, 2)))
        rows.append((now, now + carry))
        wait = 1 / rate if shape == np.inf else rng.gamma(shape, 1 / (shape * rate))
        frames = max(round(wait * fps), 1)
        walk = rng.normal([flow / fps, 0], np.sqrt(2 * diffusion / fps), (frames, count, 2)).cumsum(axis=0)
        walk += rng.normal(0, 0.008, walk.shape)
        past = (walk[..., 0] + rigs_errors.normal(0, own_noise, (frames, count)))[:, waiting] >= 1
        if past.any(axis=0).all():
            needed = past.argmax(axis=0).max() + 1
            times.append((clock + needed) / fps)
            frames = frames if latency is None else min(frames, needed + latency)
            waiting[:], clock = True, 0
        else:
            waiting[waiting], clock = ~past.any(axis=0), clock + frames
        pieces.append(walk[:frames])
        now += carry + frames
    pieces.append(np.linspace(0.9, 0, 5)[:, None, None] * pieces[-1][-1])
    rows.append((now, now + 6))
    waits = {1.0: {}, np.inf: {"waits": "periodic"}}.get(shape, {"waits": "gamma", "gamma_shape": shape})
    return _film(np.concatenate(pieces), rows, fps, times, **waits)


def soft_rig(seed, epochs, width, *, count=1, fps=20, period=3.0, diffusion=0.2):
    """A harmonic trap of this width is on for six of its relaxation times, and then off for a period."""
    rng = np.random.default_rng(seed)
    on, off = max(round(6 * width**2 / diffusion * fps), 10), round(period * fps)
    memory = np.exp(-diffusion / width**2 / fps)
    xy = np.zeros((1 + epochs * (on + off), count, 2))
    for frame, kick in enumerate(rng.standard_normal(xy[1:].shape)):
        if frame % (on + off) < on:
            xy[frame + 1] = memory * xy[frame] + width * np.sqrt(1 - memory**2) * kick
        else:
            xy[frame + 1] = xy[frame] + np.sqrt(2 * diffusion / fps) * kick
    rows = [(start, start + on) for start in range(0, len(xy) - 1, on + off)]
    return _film(xy, rows, fps, [], waits="periodic")
