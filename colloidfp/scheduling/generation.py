"""Drawing a schedule from a protocol."""

import math
import secrets
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..arguments import ArgumentError, positive_number, whole_number
from ..errors import InputError, StatisticalWarning
from ..protocol import Protocol
from .limits import LimitedWaits, limited_waits
from .model import MAX_EVENTS, Schedule, Settings
from .timing import clock_rate_per_s, local_clock, own_clock_rate_per_s

MAX_SEED = 2**53  # MATLAB and JSON readers hold numbers as doubles
_NOTABLE = 0.05  # a smaller departure is within the error of a mean of a few hundred runs
_FASTEST_PER_S = 1e12  # waits are written to a picosecond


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
                f"one step of max_step_um to a tick is {fastest:g} um/s, less than reset.return_speed_um_s",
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
    timed = protocol.reset.return_time_s is not None or protocol.particles.brownian_diffusion_um2_s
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
