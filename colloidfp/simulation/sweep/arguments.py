"""Writing the arguments that size a sweep into its protocol."""

from typing import Any

from ...arguments import checked_rates, checked_seed, whole_number
from ...protocol import Protocol, load_protocol


def with_arguments(protocol: Protocol, rates_per_s: Any, runs: int | None, seed: int | None) -> Protocol:
    """Write the arguments into the protocol, so that the record of it is enough to repeat the sweep."""
    changes: dict[str, Any] = {}
    if rates_per_s is not None:
        changes["reset.rates_per_s"] = checked_rates(rates_per_s)
    if runs is not None:
        changes["simulation.runs"] = whole_number(runs, "runs", 1)
    if seed is not None:
        changes["simulation.seed"] = checked_seed(seed)
    return load_protocol(protocol, changes)
