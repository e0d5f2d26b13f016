"""The model as the sweep runner sees it."""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...protocol import Protocol
from ...tables import Trajectories
from .engine import Results, run_lanes
from .noise import seeded_generators
from .state import LANES, PARTICLE, RUN, Parameters, parameters_of, smallest_spacing_um

MAX_PARTICLES = 256  # every step visits all pairs, so this many cost 2000 times the paper's six
MAX_EVENTS = 1e7
"""Resets, or longest steps, that a run may need to reach its cut-off: 600 times the default's steps."""
MAX_FILM_POINTS = 50_000_000  # 800 MB, allocated before the run


def check(protocol: Protocol, rates_per_s: Sequence[float], control: bool) -> None:
    """Refuse settings that this model could not finish."""

    def refuse(cause: str, mend: str) -> None:
        raise InputError(protocol.source, cause, mend)

    if protocol.count > MAX_PARTICLES:
        refuse(f"the active Brownian model takes {MAX_PARTICLES} particles at most", "Use fewer traps.")
    model = parameters_of(protocol, max(rates_per_s), control)
    if model.wca and smallest_spacing_um(protocol.homes_um) < model.sigma / 2:
        refuse("two homes are less than one radius apart", "Move them apart, or lower particles.radius_um.")
    if model.max_time * max(model.clock_rate, 1 / model.longest_step) > MAX_EVENTS:
        refuse(
            f"a run could need more than {MAX_EVENTS:,.0f} resets or steps",
            "Lower the rate or simulation.max_time_s, or raise simulation.time_step_s.",
        )


def chunk_runs(protocol: Protocol, control: bool) -> int:
    """Return the runs in a chunk: 32 a lane for six particles, so that lanes seldom wait for the last run."""
    return LANES * min(32, math.ceil(32 * (6 / protocol.count) ** 2))


def run_chunk(
    protocol: Protocol, rate_per_s: float, runs: int, seed: np.random.SeedSequence, control: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``time_s`` and ``arrived`` of shape (runs, N). The control has no WCA force."""
    results = _run(protocol, parameters_of(protocol, rate_per_s, control), runs, seed)
    return results.time_s, results.arrived


def trajectories(
    protocol: Protocol, rate_per_s: float, seed: np.random.SeedSequence, control: bool, fps: float
) -> Trajectories:
    """Return the positions of one run, from its start to its last arrival or the cut-off."""
    model = parameters_of(protocol, rate_per_s, control, 1 / fps)
    frames = math.ceil(model.max_time * fps) + 2
    if frames * protocol.count > MAX_FILM_POINTS:
        raise InputError(
            protocol.source,
            f"a trajectory could hold more than {MAX_FILM_POINTS:,} positions",
            "Lower camera.fps or simulation.max_time_s.",
        )
    film = _run(protocol, model, 1, seed, frames).film
    film = film[~np.isnan(film[:, 0, 0])]
    frame = np.arange(len(film))
    xy_um = (film + np.array([protocol.target.distance_um, 0.0])) @ protocol.target.axes
    return Trajectories(frame, frame / fps, xy_um, np.arange(protocol.count))


def _run(
    protocol: Protocol, model: Parameters, runs: int, seed: np.random.SeedSequence, frames: int = 0
) -> Results:
    count = protocol.count
    along_um = (protocol.homes_um * protocol.target.axes[1]).sum(axis=1)
    homes = np.column_stack([-protocol.distances_um, along_um])
    results = Results(
        np.full((runs, count), model.max_time),
        np.zeros((runs, count), bool),
        np.full((frames, count, 2), np.nan),
    )
    results.film[:1] = homes
    particles, run_records = np.zeros(count, PARTICLE), np.zeros(1, RUN)
    generators, noise = seeded_generators(seed), np.empty((math.ceil(1.5 * count), 2 * LANES))
    run_lanes(particles, run_records, generators, noise, homes, model, np.random.default_rng(seed), results)
    return results
