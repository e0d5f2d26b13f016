"""The colloid model as a sweep sees it."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from ...arguments import positive_number
from ...errors import DataWarning, InputError
from ...protocol import Protocol
from ..vectors import LANES
from .free import free_runs, renewing_runs
from .medium import Medium, line_of, medium_of
from .pairs import tabulate
from .resets import Rules, new_state, rules_of
from .runs import lane_runs
from .terrain import terrain_of

CUTOFF_WAITS_INDEPENDENT = 1e6  # an epoch costs nanoseconds, so even a hopeless run soon ends
CUTOFF_WAITS_STEPPED = 1e5  # fewer, since each epoch is stepped
CUTOFF_DIFFUSION_TIMES = 1e8  # without resets, 6 particles in 100,000 take longer
CUTOFF_SWIM_STEPS = 1e7  # a few seconds of work: a swimmer's steps do not grow as it strays
MAX_CHUNK_STEPS = 1e10  # about an hour before anything is saved; the paper's chunks take a million


def _is_independent(protocol: Protocol, medium: Medium) -> bool:
    """Whether every epoch starts afresh, so that no position need be remembered."""
    return not medium.stepped and protocol.reset.return_to == "own" and protocol.reset.transport == "removed"


def cutoff_s(protocol: Protocol, rate_per_s: float, control: bool) -> float:
    """Return the time at which a search is censored: ``simulation.max_time_s``, or a bound on the work.

    The bound is a number of mean waits or, for rates near 0, of times to diffuse the longest distance.
    For swimmers it is a number of steps too.
    """
    if protocol.simulation.max_time_s is not None:
        return protocol.simulation.max_time_s
    medium = medium_of(protocol, control=control)
    waits = CUTOFF_WAITS_INDEPENDENT if _is_independent(protocol, medium) else CUTOFF_WAITS_STEPPED
    diffusing_s = CUTOFF_DIFFUSION_TIMES * float(protocol.distances_um.max()) ** 2 / medium.diffusion_um2_s
    return min(
        diffusing_s, waits / rate_per_s if rate_per_s else math.inf, CUTOFF_SWIM_STEPS * medium.swim_step_s
    )


def check(protocol: Protocol, rates_per_s: Sequence[float], control: bool) -> None:
    """Raise `InputError` if the protocol cannot be simulated at these rates. Say where a table does not reach."""
    _refuse(protocol, rates_per_s, control)
    if getattr(protocol.particles, "reset_clock", None) == "running":
        cause = "particles.reset_clock is for the paper's protocol alone, and these swimmers follow a lab's"
        raise InputError(protocol.source, cause, "Remove it: a particle's next wait starts at its release.")
    for rate_per_s in rates_per_s:
        _refuse_endless(protocol, rate_per_s, control)
    if (
        protocol.reset.scope == "local"
        and getattr(protocol.particles, "pairs", None)
        and medium_of(protocol, control=control).interacts
    ):
        warnings.warn(
            "Under local resets a particle is dragged through the others. That is modelled from [reset], not "
            "measured: particles.pairs describes free particles, and a trapped one only pushes them aside.",
            DataWarning,
            stacklevel=2,
        )


def _refuse_endless(protocol: Protocol, rate_per_s: float, control: bool) -> None:
    """A run lasts about as long as its farthest particle needs alone: (exp(d sqrt(r / D)) - 1) / r in a still cell."""
    medium, distance_um = medium_of(protocol, control=control), float(protocol.distances_um.max())
    diffusion, flow = (
        medium.diffusion_um2_s,
        float(protocol.target.toward_um(np.array(protocol.colloids.flow_um_s))),
    )
    if swimming := protocol.colloids.swimming:  # resets cut its persistence short, as turning does
        diffusion += np.mean(
            swimming.speed_um_s**2 / (2 * (swimming.rotational_diffusion_per_s + rate_per_s))
        )
    rate = max(rate_per_s, 0.01 * diffusion / distance_um**2)  # without resets the mean is no typical time
    exponent = distance_um * (math.sqrt(flow**2 + 4 * diffusion * rate) - flow) / (2 * diffusion)
    run_s = min(math.expm1(min(exponent, 100)) / rate, cutoff_s(protocol, rate_per_s, control))
    usual_pace = float(np.median(terrain_of(protocol, medium).places[0, :, 3]))
    steps = run_s * (rate_per_s + max(1 / medium.contact_step_s, 1 / medium.swim_step_s, usual_pace))
    if steps * chunk_runs(protocol, control) > MAX_CHUNK_STEPS:
        raise InputError(
            protocol.source,
            f"at {rate_per_s:g}/s a run would take about {steps:.0e} steps and resets, so the sweep could not finish",
            "Raise simulation.time_step_s, or lower simulation.max_time_s or the rate.",
        )


def _refuse(protocol: Protocol, rates_per_s: Sequence[float], control: bool) -> None:
    medium = medium_of(protocol, control=control)
    if medium.interacts and protocol.colloids.pairs:
        tabulate(protocol, medium)
    terrain_of(protocol, medium)
    for rate_per_s in rates_per_s:
        rules_of(protocol, positive_number(rate_per_s, "rate_per_s", zero=True), math.inf)


def chunk_runs(protocol: Protocol, control: bool) -> int:
    """Return the runs in one chunk: under a second of work at the paper's rates, ten or so if hopeless."""
    medium = medium_of(protocol, control=control)
    size = max(protocol.count / 6, 1.0)
    if _is_independent(protocol, medium):
        return math.ceil(1000 / size)
    if medium.stepped:
        return LANES * math.ceil(8 / size**2)  # with 8 runs to a lane, lanes idle for a seventh of the time
    return math.ceil(100 / size**2)


def run_chunk(
    protocol: Protocol, rate_per_s: float, runs: int, seed: np.random.SeedSequence, control: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``time_s`` and ``arrived``, each of shape (runs, N). A censored particle has the cut-off.

    The control has no interactions, and is otherwise the same.
    """
    _refuse(protocol, [rate_per_s], control)
    medium = medium_of(protocol, control=control)
    rules = rules_of(protocol, rate_per_s, cutoff_s(protocol, rate_per_s, control))
    rng = np.random.Generator(np.random.SFC64(seed))
    time_s = np.full((runs, protocol.count), np.inf)
    if medium.stepped:
        lane_runs(protocol, medium, rules, rng, time_s[:, None])
    elif _is_independent(protocol, medium):
        toward_um_s = float(protocol.target.toward_um(np.array(protocol.colloids.flow_um_s)))
        diffusion_um2_s = medium.diffusion_um2_s * medium.root_mobility**2
        waiting = np.empty(1 if rules.local else protocol.count, np.int64)
        renewing_runs(protocol.distances_um, diffusion_um2_s, toward_um_s, rules, rng, waiting, time_s)
    else:
        _follow_freely(protocol, medium, rules, rng, time_s)
    return np.minimum(time_s, rules.cutoff_s), time_s <= rules.cutoff_s


def _follow_freely(
    protocol: Protocol, medium: Medium, rules: Rules, rng: np.random.Generator, time_s: np.ndarray
) -> None:
    """Particles that share neither a clock nor traps go one at a time, so that none is moved at another's reset."""
    together = 1 if rules.local and not rules.nearest else protocol.count
    homes_um, line = protocol.homes_um, line_of(protocol)
    for first in range(0, protocol.count, together):
        some = slice(first, first + together)
        own, arrivals_s = medium._replace(root_mobility=medium.root_mobility[some]), time_s[:, some].copy()
        free_runs(homes_um[some], own, line, rules, new_state(together), rng, arrivals_s)
        time_s[:, some] = arrivals_s
