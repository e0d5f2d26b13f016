"""Synthetic recordings of swimmers, and the recordings layer's reading of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from colloidfp.protocol import Protocol
from colloidfp.recordings.loading import iter_recordings, listing_tables
from colloidfp.recordings.measurement import measure_recording
from tests.fitting.plain_swimmers import Sample, film, tracks

FAST = Sample(speed=10, diffusion=0.1, rotation=0.1, drag_um_s=10, line_um=40)
ROBOTS = replace(FAST, diffusion=1e-4, rotation=0.05, drag_um_s=20)
CASES = {
    "usual": {"sample": Sample()},
    "hard cores, blur": {"sample": Sample(speed=3, pairs="hard"), "exposure": 1.0},
    "nearly diffusive": {"sample": Sample(speed=1, rotation=2, line_um=8)},
    "tumbling": {"sample": Sample(speed=6, rotation=2)},
    "unequal, circling": {"sample": Sample(speed=(1, 2, 3, 4, 5, 6), turning=(1, -1, 0.5, 0, 0.2, -0.5))},
    "slow drags": {"sample": Sample(speed=4, drag_um_s=1.5)},
    "ballistic, dragged at their speed": {"sample": FAST},
    "ballistic, hard cores": {"sample": replace(FAST, pairs="hard", drag_um_s=30)},
    "ballistic, back in 1 s": {"sample": replace(FAST, drag_s=1)},
    "no hold": {"sample": Sample(speed=4, hold_s=0, drag_um_s=10)},
    "instant, no hold": {"sample": Sample(speed=4, hold_s=0, drag_s=1e-3)},
    "no thermal noise": {"sample": ROBOTS},
    "one swimmer": {"sample": Sample(speed=3, homes=(0,))},
    "50 frames/s": {"sample": Sample(speed=3, fps=50), "minutes": 10},
    "2 frames/s": {"sample": Sample(speed=3, fps=2, hold_s=3)},
    "leaning 0.15 um": {"sample": Sample(speed=3), "relaxation_s": 0.05},
    "leaning 0.5 um": {"sample": replace(FAST, drag_um_s=15), "relaxation_s": 0.05},
    "nearest traps": {"sample": Sample(speed=3), "relaxation_s": 0.01, "nearest": True},
}


class Film(NamedTuple):
    tracks: pd.DataFrame
    log: pd.DataFrame
    protocol: dict
    rate: float


def filmed(case, scope, seed, minutes=20, rate=0.05):
    options = CASES[case]
    sample, hours = replace(options["sample"], local=scope == "local"), options.get("minutes", minutes) / 60
    if "relaxation_s" in options:
        z, log = in_soft_traps(sample, hours, seed, rate, options["relaxation_s"], "nearest" in options)
    else:
        z, log = film(sample, hours, seed, rate, options.get("exposure", 0.0))
    protocol = {
        "particles": {"radius_um": sample.radius_um},
        "traps": {"positions_um": [[home.real, home.imag] for home in sample.homes]},
        "target": {"distance_um": sample.line_um},
        "camera": {"fps": sample.fps},
        "reset": {"scope": scope, "return_to": "nearest" if "nearest" in options else "own"},
        "analysis": {"local_runs": "per-particle"},
    }
    if "particle" not in log:
        log = log.assign(particle=-1)
    return Film(tracks(z, 0.02, seed), log, protocol, rate)


def in_soft_traps(sample, hours, seed, rate, relaxation_s, nearest, steps=3):
    """Swimmers without cores, which go on swimming and shaking in harmonic traps that move home and then wait."""
    rng, homes, dt = np.random.default_rng(seed), np.array(sample.homes), 1 / (steps * sample.fps)
    kicks = rng.standard_normal((round(hours * 3600 / dt), len(homes), 3))
    swim = sample.speed * np.exp(1j * np.cumsum(np.sqrt(2 * sample.rotation * dt) * kicks[..., 2], axis=0))
    swim *= np.exp(2j * np.pi * rng.random(len(homes)))
    kicks, memory = (
        np.sqrt(sample.diffusion) * (kicks[..., 0] + 1j * kicks[..., 1]),
        np.exp(-dt / relaxation_s),
    )
    z, log = np.tile(homes, (len(kicks) + 1, 1)), []
    for who in np.arange(len(homes))[:, None] if sample.local else [np.arange(len(homes))]:
        now = 0
        while now < len(kicks) - 2 * steps:
            apart = np.abs(z[now, who, None] - homes)
            home = homes[linear_sum_assignment(apart)[1] if nearest else who]
            way = z[now, who] - home
            drag = np.abs(way) / sample.drag_um_s / dt + 1e-9
            end = min(now + round(drag.max() + sample.hold_s / dt), len(kicks))
            if now or not who[0]:
                log.append((now * dt, end * dt, who[0] if sample.local and now else -1))
            for at in range(now, end):
                rest = home + way * (1 - (at + 1 - now) / drag).clip(0) + relaxation_s * swim[at, who]
                shake = np.sqrt(relaxation_s * (1 - memory**2)) * kicks[at, who]
                z[at + 1, who] = rest + memory * (z[at, who] - rest) + shake
            now = min(end + rng.geometric(rate * dt), len(kicks))
            free = dt * swim[end:now, who] + np.sqrt(2 * dt) * kicks[end:now, who]
            z[end + 1 : now + 1, who] = z[end, who] + free.cumsum(axis=0)
    log = pd.DataFrame(log, columns=["start_s", "end_s", "particle"])
    return z[: -2 * steps : steps], log.sort_values("start_s", ignore_index=True)


def protocol_of(film, model="abp"):
    entry = {"path": "synthetic", "rate_per_s": film.rate}
    particles = film.protocol["particles"] | {"model": model}
    return Protocol.model_validate(film.protocol | {"particles": particles, "recordings": [entry]})


def read(film, log, model="abp"):
    if log is not None:
        log = log.assign(particle=log["particle"].where(log["particle"] >= 0))
    return next(iter_recordings(*listing_tables(protocol_of(film, model), film.tracks, None, log)))


def complaints(recording, film):
    """The checks of how a recording was read that fail, by name. Smoothing counts as one."""
    checks = measure_recording(recording, protocol_of(film)).checks
    return {
        check.name: check.detail
        for check in checks
        if (not check.passed or check.name == "smoothing") and check.name not in ("runs", "motion")
    }
