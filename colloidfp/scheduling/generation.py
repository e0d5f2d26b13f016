"""Drawing a schedule: the waits within the limits of the hardware, and what transport does to their rate."""

import math
import secrets
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # which loads a subpackage only when it is used

from ..arguments import ArgumentError, positive_number, whole_number
from ..errors import InputError, StatisticalWarning
from ..protocol import Protocol
from ..protocol.particles import Abp
from ..system.waits import Clock, WaitLaw
from .files import MAX_EVENTS, Schedule, Settings

MAX_SEED = 2**53  # MATLAB and JSON readers hold numbers as doubles
_NOTABLE = 0.05  # a smaller departure is within the error of a mean of a few hundred runs
_FASTEST_PER_S = 1e12  # waits are written to a picosecond

_SUMMED_TICKS = 50_000  # past so many, a tick is so short against the law that an integral stands for the sum
_QUANTILES = (np.arange(20_000) + 0.5) / 20_000
"""Enough that a mean over them is right to the four digits that a summary shows."""
_ROUNDING = 1e-9  # a limit typed as a multiple of the tick may miss it by floating-point rounding
_SHAPES = (0.05, 1e4)  # below these most waits are next to nothing; above, they are periodic to 1%


@dataclass(frozen=True)
class LimitedWaits:
    """Waits ``W = clip(tick * ceil(scale * G / tick), shortest, longest)``, with G the variate of `law`.

    Poisson waits on a tick are geometric, and periodic ones alternate between the two nearest lengths.
    A tick of 0 is continuous time.
    """

    law: WaitLaw
    scale_s: float
    tick_s: float = 0.0
    shortest_s: float = 0.0
    longest_s: float = math.inf

    @property
    def mean_s(self) -> float:
        """``shortest + integral of P(W > t) dt`` from the shortest wait to the longest."""
        if self.law.periodic:
            return self.scale_s
        if not self.tick_s:
            return self.shortest_s + self._capped_mean(self.longest_s) - self._capped_mean(self.shortest_s)
        ticks = round(min((self.longest_s - self.shortest_s) / self.tick_s, _SUMMED_TICKS))
        edges_s = self.shortest_s + self.tick_s * np.arange(ticks)
        summed_s = self.tick_s * self.law.chance_above(edges_s / self.scale_s).sum()
        half_s = self.tick_s / 2  # the rest of the sum is a midpoint rule for the integral
        rest_s = self._capped_mean(self.longest_s - half_s) - self._capped_mean(
            self.shortest_s + ticks * self.tick_s - half_s
        )
        return float(self.shortest_s + summed_s + rest_s)

    def _capped_mean(self, cap_s: float) -> float:
        """``<min(scale * G, cap)>``."""
        whole_s = self.law.shape * self.scale_s
        if math.isinf(cap_s):
            return whole_s
        z = cap_s / self.scale_s
        return whole_s * self.law.share_of_mean_below(z) + cap_s * self.law.chance_above(z)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` waits. With the same state of `rng`, a longer draw begins with a shorter one."""
        if not (self.law.periodic and self.tick_s):
            waits_s = Clock(self.law.shape, self.scale_s).draw(rng, count)
            return waits_s if self.law.periodic else self._limited(waits_s)
        ticks = np.floor(np.arange(count + 1) * (self.scale_s / self.tick_s) + 0.5)
        return np.diff(ticks) * self.tick_s

    def quantiles(self) -> np.ndarray:
        """Equally likely waits, in order, that stand for the law."""
        if self.law.periodic:
            return np.sort(self.draw(np.random.default_rng(0), len(_QUANTILES)))
        return self._limited(self.scale_s * self.law.variate_quantile(_QUANTILES))

    def distortion(self) -> float:
        """``<|W - W_ideal|> / <W>``, quantile against quantile: how far the limits move a typical wait."""
        mean_s = self.mean_s
        if not self.tick_s and not self.shortest_s and math.isinf(self.longest_s):
            return 0.0
        ideal = LimitedWaits(self.law, mean_s / self.law.variate_mean)
        return round(float(np.abs(self.quantiles() - ideal.quantiles()).mean() / mean_s), 9)

    def _limited(self, waits_s: np.ndarray) -> np.ndarray:
        if self.tick_s:
            waits_s = np.ceil(waits_s / self.tick_s) * self.tick_s
        return np.clip(waits_s, self.shortest_s, self.longest_s)


def given_or_fresh(seed: int | None) -> int:
    """Return a checked seed. Without one, draw one that is short enough to type and to survive a spreadsheet."""
    return secrets.randbelow(10**9) if seed is None else whole_number(seed, "seed", 0, MAX_SEED)


def make_schedule(
    protocol: Protocol,
    rate_per_s: float,
    *,
    duration_s: float | None = None,
    events: int | None = None,
    seed: int | None = None,
) -> Schedule:
    """Make the random resets of one recording. With one seed, a longer schedule begins with a shorter one.

    Parameters
    ----------
    protocol
        Gives the scope, the law of the waits and the limits of the hardware.
    rate_per_s
        Reset rate per particle. One clock for N local resets runs at N times this.
    duration_s, events
        One of the two: the search time to cover (the last wait reaches or passes it), or a number of resets.
    """
    rate_per_s = positive_number(rate_per_s, "rate_per_s", most=_FASTEST_PER_S)
    seed = given_or_fresh(seed)
    duration_s = None if duration_s is None else positive_number(duration_s, "duration_s")
    clock = local_clock(protocol)
    expected = _expected_events(duration_s, events, rate_per_s * (protocol.count if clock else 1))
    law = limited_waits(protocol, clock_rate_per_s(protocol, rate_per_s))
    _refuse_impossible_speed(protocol)
    particle: np.ndarray | None
    if clock == "particle":
        wait_s, particle = _own_clocks(law, protocol.count, duration_s, expected, seed)
    else:
        waits, choices = np.random.SeedSequence(seed).spawn(2)
        wait_s = _one_clock(law, duration_s, expected, waits)
        particle = (
            np.random.default_rng(choices).integers(protocol.count, size=len(wait_s)) if clock else None
        )
    settings = Settings(seed=seed, **_rates(protocol, rate_per_s, law), **_stated(protocol))
    notes = _departures(settings, protocol)
    for note in notes:
        warnings.warn(note, StatisticalWarning, stacklevel=2)
    return replace(Schedule.from_arrays(wait_s.round(12), particle, settings), warnings=tuple(notes))


def _expected_events(duration_s: float | None, events: int | None, system_rate: float) -> int:
    if (duration_s is None) == (events is None):
        raise ArgumentError(
            "duration_s", "a schedule needs one length", "Give either a duration or a number of events."
        )
    if duration_s is None:
        return whole_number(events, "events", 1, MAX_EVENTS)
    expected = duration_s * system_rate
    if expected > 0.99 * MAX_EVENTS:
        raise ArgumentError(
            "duration_s",
            f"it needs about {expected:.3g} resets, and a schedule holds {MAX_EVENTS:,} at most",
            "Shorten it, or lower the rate.",
        )
    return math.ceil(expected)


def _refuse_impossible_speed(protocol: Protocol) -> None:
    keys, reset = protocol.schedule, protocol.reset
    if keys.tick_s and keys.max_step_um and reset.return_time_s is None:
        fastest = keys.max_step_um / keys.tick_s
        if reset.return_speed_um_s > fastest * (1 + 1e-9):
            raise InputError(
                protocol.source,
                f"one step of max_step_um to a tick is {fastest:g} µm/s, less than reset.return_speed_um_s",
                "Lower the speed or the tick.",
            )


def _one_clock(
    law: LimitedWaits, duration_s: float | None, count: int, seed: np.random.SeedSequence
) -> np.ndarray:
    """`count` waits, or, given a duration, as many as cover it."""
    while True:
        wait_s = law.draw(np.random.default_rng(seed), count)
        if duration_s is None:
            return wait_s
        needed = int(np.searchsorted(np.cumsum(wait_s), duration_s * (1 - 1e-10))) + 1
        if needed <= count:
            return wait_s[:needed]
        count *= 2


def _own_clocks(
    law: LimitedWaits, particles: int, duration_s: float | None, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's own waits, listed in the order in which they begin if transport takes no time."""
    seeds = np.random.SeedSequence(seed).spawn(particles)
    span_s = duration_s or law.mean_s * count / particles
    while True:
        queues = [_one_clock(law, span_s, count // particles + 1, own) for own in seeds]
        if duration_s or sum(map(len, queues)) >= count:
            break
        span_s *= 1.5
    begins_s = np.concatenate([np.append(0, np.cumsum(queue[:-1])) for queue in queues])
    order = np.argsort(begins_s, kind="stable")[: None if duration_s else count]
    return np.concatenate(queues)[order], np.repeat(np.arange(particles), list(map(len, queues)))[order]


def _rates(protocol: Protocol, rate_per_s: float, law: LimitedWaits) -> dict[str, Any]:
    effective = rate_per_s / (clock_rate_per_s(protocol, rate_per_s) * law.mean_s)
    rates = {
        "rate_per_s": rate_per_s,
        "effective_rate_per_s": float(f"{effective:.10g}"),
        "distortion": law.distortion(),
    }
    timed = protocol.reset.return_time_s is not None or states_motion(protocol)
    if local_clock(protocol) == "system" and timed:
        rates["own_clock_rate_per_s"] = float(f"{own_clock_rate_per_s(protocol, rate_per_s):.6g}")
    return rates


def _departures(settings: Settings, protocol: Protocol) -> list[str]:
    rate, felt, notes = settings.rate_per_s or 0, settings.own_clock_rate_per_s, []
    if (settings.distortion or 0) > _NOTABLE:
        notes.append(
            f"At {rate:g} /s the hardware limits keep the rate but distort the waits by {settings.distortion:.0%}: "
            f"results for {settings.wait_law} resetting will hold only roughly."
        )
    stalls = settings.local_clock == "system" and protocol.reset.transport == "removed"
    if stalls and (felt or 0) < rate * (1 - _NOTABLE):
        notes.append(
            "The system clock stands still during each transport while the other particles search on, so each "
            f"feels {f'about {felt:.3g} /s' if felt else 'less'} in place of {rate:g} /s. "
            'If the tweezers can run returns side by side, set schedule.local_clock = "particle".'
        )
    return notes


def _stated(protocol: Protocol) -> dict[str, Any]:
    reset, camera = protocol.reset, protocol.camera
    stated = {
        **reset.model_dump(include={"scope", "return_to", "return_time_s", "hold_s"}),
        **protocol.schedule.model_dump(include={"tick_s", "min_wait_s", "max_wait_s"}),
        "local_clock": local_clock(protocol),
        "return_rule": reset.return_rule if reset.return_to == "nearest" else None,
        "wait_law": reset.waits,
        "gamma_shape": reset.gamma_shape if reset.waits == "gamma" else None,
        "return_speed_um_s": reset.return_speed_um_s if reset.return_time_s is None else None,
        "pixel_size_um": camera.pixel_size_um,
        "home_um": protocol.homes_um.round(9).tolist(),
    }
    if camera.pixel_size_um:
        offset_px = camera.to_px(protocol.homes_um, (-0.0, -0.0))  # adding -0 leaves a zero its sign
        stated["home_offset_px"] = offset_px.round(6).tolist()
        if camera.origin_px:
            stated["home_px"] = camera.to_px(protocol.homes_um, camera.origin_px).round(6).tolist()
    return stated


def limited_waits(protocol: Protocol, clock_rate_per_s: float) -> LimitedWaits:
    """Return the protocol's waits, with the scale at which ``<W> = 1 / clock_rate_per_s`` exactly."""
    law = protocol.reset.law
    if not (law.periodic or _SHAPES[0] <= law.shape <= _SHAPES[1]):
        raise InputError(
            protocol.source,
            f"reset.gamma_shape is {law.shape:g}",
            "Keep it from {:g} to {:g}.".format(*_SHAPES),
        )
    mean_s = 1 / clock_rate_per_s
    waits = LimitedWaits(law, mean_s, *_limits(protocol))
    _refuse_unreachable(waits, mean_s, protocol.source)
    if law.periodic or (not waits.shortest_s and math.isinf(waits.longest_s)):
        return replace(waits, scale_s=mean_s / law.variate_mean)

    def excess_s(log_scale: float) -> float:
        return replace(waits, scale_s=mean_s * math.exp(log_scale)).mean_s - mean_s

    return replace(waits, scale_s=mean_s * math.exp(scipy.optimize.brentq(excess_s, -50, 500, xtol=1e-13)))


def _limits(protocol: Protocol) -> tuple[float, float, float]:
    """The tick, and the shortest and longest waits that lie on it."""
    keys = protocol.schedule
    tick_s, shortest_s, longest_s = keys.tick_s or 0.0, keys.min_wait_s, keys.max_wait_s or math.inf
    if tick_s:
        shortest_s = tick_s * max(1.0, np.ceil(shortest_s / tick_s - _ROUNDING))
        longest_s = tick_s * np.floor(longest_s / tick_s + _ROUNDING)
    if shortest_s > longest_s:
        raise InputError(
            protocol.source,
            f"no wait{f' on a tick of {tick_s:g} s' if tick_s else ''} lies between "
            f"min_wait_s = {keys.min_wait_s:g} and max_wait_s = {keys.max_wait_s:g}",
            "Widen the limits.",
        )
    return tick_s, float(shortest_s), float(longest_s)


def _refuse_unreachable(waits: LimitedWaits, mean_s: float, source: str) -> None:
    """Periodic waits may sit on a limit; random ones need room on both sides of their mean."""
    room = -_ROUNDING if waits.law.periodic else _ROUNDING
    if mean_s < waits.shortest_s * (1 + room):
        limit, mend = (
            f"the shortest possible wait is {waits.shortest_s:g} s",
            "Lower the rate, tick_s or min_wait_s.",
        )
    elif mean_s > waits.longest_s * (1 - room):
        limit, mend = f"the longest possible wait is {waits.longest_s:g} s", "Raise the rate or max_wait_s."
    else:
        return
    raise InputError(source, f"this rate needs a mean wait of {mean_s:g} s, but {limit}", mend)


def local_clock(protocol: Protocol) -> str | None:
    """The kind of clock that a local schedule uses, "system" or "particle"; None if resets are global."""
    if protocol.reset.scope == "global":
        return None
    return protocol.schedule.local_clock or ("system" if protocol.reset.waits == "poisson" else "particle")


def clock_rate_per_s(protocol: Protocol, rate_per_s: float) -> float:
    """The rate of the clock that draws the waits: N times the rate per particle for a system clock."""
    return rate_per_s * (protocol.count if local_clock(protocol) == "system" else 1)


def states_motion(protocol: Protocol) -> bool:
    """Return whether the protocol gives all that a lone colloid's or swimmer's motion depends on."""
    keys = protocol.particles
    if not isinstance(keys, Abp):
        return keys.brownian_diffusion_um2_s is not None
    return keys.diffusion_um2_s is not None and (
        keys.speed_um_s == 0 or protocol.colloids.swimming is not None
    )


def _strayed_um(protocol: Protocol, free_s: np.ndarray, farthest: float) -> np.ndarray:
    """How far the farthest has gone, at `farthest` standard deviations. No swimmer outdoes a straight run."""
    keys = protocol.colloids
    variance_um2 = 2 * (keys.brownian_diffusion_um2_s or 0.0) * free_s
    if (how := keys.swimming) is None:
        return farthest * np.sqrt(variance_um2)
    loss = how.rotational_diffusion_per_s + 1j * how.angular_speed_per_s
    lost = np.multiply.outer(free_s, loss)
    swum_um2 = np.mean(how.speed_um_s**2 * ((lost + np.expm1(-lost)) / loss**2).real, axis=-1)
    straight_um = np.hypot(farthest * np.sqrt(variance_um2), how.speed_um_s.max() * free_s)
    return np.minimum(farthest * np.sqrt(variance_um2 + swum_um2), straight_um)


def mean_transport_s(protocol: Protocol, rate_per_s: float) -> float:
    """Return the expected time from a reset to the release, hold included.

    At constant speed v it is ``hold + sqrt(2 D) <sqrt(t)> c_n / v``: t is the free time since a particle's
    last release, and ``c_n`` is the mean of the largest of n unit Rayleigh variates, for the n particles that
    return together. This neglects collisions. Returns to the nearest trap are shorter, and so are local ones
    that global resets interrupt. For swimmers, the variance of a coordinate stands for ``2 D t``.
    """
    reset = protocol.reset
    if reset.return_time_s is not None:
        return reset.return_time_s + reset.hold_s
    if not states_motion(protocol):
        raise InputError(
            protocol.source,
            "the time of a return cannot be estimated",
            "Give particles.diffusion_um2_s, with the speed and D_R of swimmers, or reset.return_time_s.",
        )
    together = protocol.count if reset.scope == "global" else 1
    farthest = scipy.integrate.quad(lambda z: 1 - (1 - math.exp(-z * z / 2)) ** together, 0, 12)[0]

    def dragged_s(free_s: np.ndarray) -> float:
        return float(_strayed_um(protocol, free_s, farthest).mean()) / reset.return_speed_um_s

    if local_clock(protocol) != "system":
        return reset.hold_s + dragged_s(limited_waits(protocol, rate_per_s).quantiles())
    transport_s = reset.hold_s
    for _ in range(40):  # others' transports lengthen the free time, which is nearly exponential
        free_s = 1 / rate_per_s + (protocol.count - 1) * transport_s
        transport_s = reset.hold_s + dragged_s(np.array([free_s])) * math.sqrt(math.pi) / 2
    return transport_s


def own_clock_rate_per_s(protocol: Protocol, rate_per_s: float) -> float:
    """Return the rate of resets per second of a particle's own search.

    A system clock stands still during every transport, of mean length tau, while the other N - 1 particles go
    on searching, so each feels ``r / (1 + (N - 1) r tau)``. Every other clock gives r.
    """
    if local_clock(protocol) != "system":
        return rate_per_s
    return rate_per_s / (1 + (protocol.count - 1) * rate_per_s * mean_transport_s(protocol, rate_per_s))
