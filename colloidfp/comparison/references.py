"""The references that an analysis is compared with: the matched one, and those that its protocol names."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, StatisticalWarning
from ..protocol import Protocol, load_protocol
from ..reference import control_protocol, matched_reference
from ..results import load_result, simulated_setup
from .common_rates import Source, free_sampler
from .rank_means import Runs, Sampler

BUNDLED_RUNS = {"colloids": 200, "abp": 2000, "chemotactic": 20}
"""Runs at each rate for a bundled reference, so that it takes under a minute. A file sets its own."""

_HOPELESS = 6.0
"""d sqrt(r / D) beyond which a run of the farthest colloid takes hundreds of resets."""


def matched_source(protocol: Protocol, data: Source) -> Source:
    """Non-interacting searchers with the D, the traps, the clock and the camera that the data show."""
    assert data.setup is not None
    diffusion = data.setup.diffusion_um2_s
    if not diffusion or not len(data.rates_per_s):
        cause = "it has no run to compare" if diffusion else "D is neither given nor measurable"
        raise InputError(protocol.source, cause, "Record for longer.")
    setup = replace(data.setup, diffusion_sem_um2_s=0.0, distance_sem_um=np.zeros(data.count))
    homes = protocol.homes_um + np.outer(protocol.distances_um - setup.distances_um, protocol.target.normal)
    matched = load_protocol(
        protocol, {"traps.hexagon_spacing_um": None, "traps.positions_um": homes.tolist()}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        reference = matched_reference(matched, data.rates_per_s.tolist(), diffusion, setup.fps)
    if setup.return_to == "own" and setup.transport == "removed":
        sampler = free_sampler(setup, protocol.reset.law)
    else:
        sampler = _control_sampler(control_protocol(matched, diffusion, setup.fps))
    label = f"non-interacting searchers with the same traps, camera and D = {diffusion:.3g} um2/s"
    return Source(label, setup, reference.table, reference.optima, sampler=sampler)


def _control_sampler(control: Protocol) -> Sampler:
    """Runs of the simulated control, for returns and clocks that have no closed form."""
    from ..simulation.colloids import run_chunk

    def draw(rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        limited = load_protocol(control, {"simulation.max_time_s": max(limit_s, 1.0)})
        return run_chunk(limited, rate_per_s, runs, np.random.SeedSequence(int(rng.integers(2**63))), True)

    return draw


def named_source(name: str, protocol: Protocol, data: Source) -> Source:
    """Read a result folder, or simulate a protocol file or a bundled protocol at its rates and the data's."""
    from ..workflows.simulate import simulate

    path = protocol.locate(name)
    if path.is_dir():
        return load_result(path)
    named = load_protocol(path if path.is_file() else name)
    changes: dict[str, Any] = {}
    if named.file is None:
        changes["simulation.runs"] = min(named.simulation.runs, BUNDLED_RUNS[named.particles.model])
    if named.particles.model == "colloids" and "camera_sampling" not in named.simulation.model_fields_set:
        fps = data.setup.fps if data.setup else None
        changes |= {"simulation.camera_sampling": True, "camera.fps": fps} if fps else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        result = simulate(named, rates_per_s=_rates_to_simulate(named, data), overrides=changes)
    label = f"the simulation of '{name}' ({result.protocol.simulation.runs:,} runs a rate)"
    return Source(
        label, simulated_setup(result.protocol), result.curves.table, result.optima, result.arrivals
    )


def _rates_to_simulate(named: Protocol, data: Source) -> np.ndarray:
    rates = np.array(named.reset.rates_per_s, float)
    if diffusion := simulated_setup(named).diffusion_um2_s:
        rates = rates[named.distances_um.max() * np.sqrt(rates / diffusion) <= _HOPELESS]
    if named.count != data.count and len(rates):
        return rates
    return np.union1d(rates[~data.covers(rates)], data.rates_per_s)
