"""How long transport takes, and what that does to the rate and to the wall clock."""

import math

import numpy as np

from ..errors import InputError
from ..protocol import Protocol
from .limits import limited_waits


def local_clock(protocol: Protocol) -> str | None:
    """The kind of clock that a local schedule uses, "system" or "particle"; None if resets are global."""
    if protocol.reset.scope == "global":
        return None
    return protocol.schedule.local_clock or ("system" if protocol.reset.waits == "poisson" else "particle")


def clock_rate_per_s(protocol: Protocol, rate_per_s: float) -> float:
    """The rate of the clock that draws the waits: N times the rate per particle for a system clock."""
    return rate_per_s * (protocol.count if local_clock(protocol) == "system" else 1)


def mean_transport_s(protocol: Protocol, rate_per_s: float) -> float:
    """Return the expected time from a reset to the release, hold included.

    At constant speed v it is ``hold + sqrt(2 D) <sqrt(t)> c_n / v``: t is the free time since a particle's
    last release, and ``c_n`` is the mean of the largest of n unit Rayleigh variates, for the n particles that
    return together. This neglects collisions. Returns to the nearest trap are shorter, and so are local ones
    that global resets interrupt.
    """
    reset = protocol.reset
    if reset.return_time_s is not None:
        return reset.return_time_s + reset.hold_s
    diffusion = protocol.particles.brownian_diffusion_um2_s
    if diffusion is None:
        raise InputError(
            protocol.source,
            "the time of a return cannot be estimated",
            "Give particles.diffusion_um2_s, or reset.return_time_s.",
        )
    from scipy.integrate import quad  # slow to import, and an analysis never needs it

    together = protocol.count if reset.scope == "global" else 1
    farthest = quad(lambda z: 1 - (1 - math.exp(-z * z / 2)) ** together, 0, 12)[0]
    per_root_s = math.sqrt(2 * diffusion) * farthest / reset.return_speed_um_s
    if local_clock(protocol) != "system":
        return reset.hold_s + per_root_s * float(
            np.sqrt(limited_waits(protocol, rate_per_s).quantiles()).mean()
        )
    transport_s = reset.hold_s
    for _ in range(40):  # others' transports lengthen the free time, which is nearly exponential
        free_s = 1 / rate_per_s + (protocol.count - 1) * transport_s
        transport_s = reset.hold_s + per_root_s * math.sqrt(math.pi * free_s) / 2
    return transport_s


def own_clock_rate_per_s(protocol: Protocol, rate_per_s: float) -> float:
    """Return the rate of resets per second of a particle's own search.

    A system clock stands still during every transport, of mean length tau, while the other N - 1 particles go
    on searching, so each feels ``r / (1 + (N - 1) r tau)``. Every other clock gives r.
    """
    if local_clock(protocol) != "system":
        return rate_per_s
    return rate_per_s / (1 + (protocol.count - 1) * rate_per_s * mean_transport_s(protocol, rate_per_s))
