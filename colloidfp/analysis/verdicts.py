"""An analysis against its references: non-interacting searchers, then those that its protocol names."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..comparison.common_rates import covers
from ..comparison.verdict import Comparison, compare_results
from ..errors import DataWarning, InputError, pass_on, unwarned
from ..protocol import Protocol, load_protocol
from ..results import Result
from ..simulation.models import model_of
from ..simulation.result import simulate_protocol
from .loading import load_result
from .matching import Matched

_HOPELESS = 6.0
"""d sqrt(r / D) beyond which a run of the farthest colloid takes hundreds of resets."""


def verdicts(data: Result, matched: Matched, protocol: Protocol) -> list[Comparison]:
    """Compare the data with each reference. A named one that cannot be had is left out, with a warning."""
    if not len(data.rates_per_s):
        raise InputError(protocol.source, "it has no run to compare", "Record for longer.")
    comparisons = [compare_results(data, matched.result, protocol.analysis.seed, matched.runs)]
    for name in protocol.analysis.references:
        try:
            reference = _named(name, protocol, data)
            comparisons.append(compare_results(data, reference, protocol.analysis.seed))
            pass_on(reference.warnings, reference.label)
        except InputError as error:
            warnings.warn(f"The reference '{name}' was left out. {error}", DataWarning, stacklevel=2)
    return comparisons


def _named(name: str, protocol: Protocol, data: Result) -> Result:
    """Read a result folder, or simulate a protocol file or a bundled protocol at its rates and the data's."""
    path = protocol.locate(name)
    if path.is_dir():
        return load_result(path)
    named = load_protocol(path if path.is_file() else name)
    model, fps = model_of(named), data.conditions and data.conditions.fps
    changes: dict[str, Any] = {"reset.rates_per_s": _rates_to_simulate(named, data).tolist()}
    if named.file is None:
        changes["simulation.runs"] = min(named.simulation.runs, model.reference_runs)
    if fps and model.camera_sampling and "camera_sampling" not in named.simulation.model_fields_set:
        changes |= {"simulation.camera_sampling": True, "camera.fps": fps}
    with unwarned():  # they are passed on under the reference's name
        result = simulate_protocol(load_protocol(named, changes))
    return replace(
        result, label=f"the simulation of '{name}' ({result.protocol.simulation.runs:,} runs a rate)"
    )


def _rates_to_simulate(named: Protocol, data: Result) -> np.ndarray:
    rates = np.array(named.reset.rates_per_s, float)
    if diffusion := named.particles.brownian_diffusion_um2_s:
        rates = rates[named.distances_um.max() * np.sqrt(rates / diffusion) <= _HOPELESS]
    if named.count != data.count and len(rates):
        return rates
    return np.union1d(rates[~covers(data, rates)], data.rates_per_s)
