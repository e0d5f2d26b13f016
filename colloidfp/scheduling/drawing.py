"""Drawing a schedule from a protocol."""

import math
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, StatisticalWarning
from ..protocol import Protocol
from .model import MAX_EVENTS, Schedule, Settings
from .waits import WaitLaw, wait_law

MAX_SEED = 2**53  # MATLAB and JSON readers hold numbers as doubles
_NOTABLE_DISTORTION = 0.05
_RANGE = (1e-12, 1e12)


def make_schedule(
    protocol: Protocol,
    rate_per_s: float,
    *,
    duration_s: float | None = None,
    events: int | None = None,
    seed: int = 0,
) -> Schedule:
    """Draw the resets of one recording. With one seed, a longer schedule begins with a shorter one.

    Parameters
    ----------
    protocol
        Gives the scope, the law of the waits and the limits of the hardware.
    rate_per_s
        Reset rate per particle. One clock for N local resets runs at N times this.
    duration_s, events
        One of the two: the search time to cover (the last wait reaches or passes it), or a number of resets.
    """
    require_positive(rate_per_s, "rate")
    require_whole(seed, "seed", 0, MAX_SEED)
    clock = _local_clock(protocol)
    system_rate = rate_per_s * (protocol.count if clock else 1)
    count = _first_count(duration_s, events, system_rate)
    clock_rate = system_rate if clock == "system" else rate_per_s
    law = wait_law(protocol, clock_rate)
    wait_s, particle = _draw(law, clock, protocol.count, count, seed)
    if duration_s is not None:
        while wait_s.sum() < duration_s:
            wait_s, particle = _draw(law, clock, protocol.count, 2 * len(wait_s), seed)
        count = int(np.searchsorted(np.cumsum(wait_s), duration_s * (1 - 1e-10))) + 1
    distortion = law.distortion()
    if distortion > _NOTABLE_DISTORTION:
        warnings.warn(
            f"At {rate_per_s:g} /s the hardware limits keep the rate but distort the waits by {distortion:.0%}: "
            f"results for {protocol.reset.waits} resetting will hold only roughly.",
            StatisticalWarning,
            stacklevel=2,
        )
    settings = Settings(
        seed=int(seed),
        rate_per_s=rate_per_s,
        effective_rate_per_s=float(f"{rate_per_s / (clock_rate * law.mean_s):.10g}"),
        distortion=distortion,
        local_clock=clock,
        **_stated(protocol),
    )
    return Schedule.from_arrays(
        wait_s[:count].round(12), None if particle is None else particle[:count], settings
    )


def require_positive(value: Any, name: str) -> None:
    """Raise `InputError` unless `value` is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _RANGE[0] <= float(value) <= _RANGE[1]:
        raise InputError(
            name, f"{value} is not a positive number", "Give one from {:g} to {:g}.".format(*_RANGE)
        )


def require_whole(value: Any, name: str, least: int, most: int) -> None:
    """Raise `InputError` unless `value` is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(name, f"{value} is out of range", f"Give a whole number from {least} to {most:,}.")


def _first_count(duration_s: float | None, events: int | None, system_rate: float) -> int:
    if (duration_s is None) == (events is None):
        raise InputError("schedule", "it needs one length", "Give either --duration-s or --events.")
    if duration_s is None:
        require_whole(events, "events", 1, MAX_EVENTS)
        return int(events or 0)
    require_positive(duration_s, "duration")
    expected = duration_s * system_rate
    if expected > 0.99 * MAX_EVENTS:
        raise InputError(
            "duration",
            f"it needs about {expected:.3g} resets, and a schedule holds {MAX_EVENTS:,} at most",
            "Shorten it, or lower the rate.",
        )
    return math.ceil(1.1 * expected) + 10


def _local_clock(protocol: Protocol) -> Any:
    if protocol.reset.scope == "global":
        return None
    keys = protocol.schedule
    clock = keys.local_clock or ("system" if protocol.reset.waits == "poisson" else "particle")
    if clock == "particle" and keys.min_wait_s > 0 and protocol.count > 1:
        raise InputError(
            protocol.source,
            "independent clocks for each particle cannot keep their resets min_wait_s apart",
            'Set schedule.local_clock = "system", or remove min_wait_s.',
        )
    return clock


def _draw(
    law: WaitLaw, clock: str | None, particles: int, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray | None]:
    if clock == "particle":
        return _merged_clocks(law, particles, count, seed)
    waits, choices = np.random.default_rng(seed).spawn(2)
    return law.draw(waits, count), choices.integers(particles, size=count) if clock else None


def _merged_clocks(law: WaitLaw, particles: int, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` resets of independent clocks, each started at a random point of a running sequence.

    Started together, periodic clocks would ring together, and local resetting would be global.
    """
    lengths_s = law.quantiles()
    each = count // particles + 10
    while True:
        times_s = np.empty((particles, each))
        for row, rng in zip(times_s, np.random.default_rng(seed).spawn(particles), strict=True):
            first_s = (1 - rng.random()) * rng.choice(lengths_s, p=lengths_s / lengths_s.sum())
            row[:] = np.cumsum(np.append(first_s, law.draw(rng, each - 1)))
            if law.tick_s:
                row[:] = law.tick_s * (np.ceil(first_s / law.tick_s) + np.rint((row - first_s) / law.tick_s))
        if np.count_nonzero(times_s < times_s[:, -1].min()) >= count:
            order = np.argsort(times_s, axis=None, kind="stable")[:count]
            return np.diff(times_s.ravel()[order], prepend=0.0), order // each
        each *= 2


def _stated(protocol: Protocol) -> dict[str, Any]:
    reset, camera = protocol.reset, protocol.camera
    stated = {
        **reset.model_dump(include={"scope", "waits", "return_to", "return_time_s", "hold_s"}),
        **protocol.schedule.model_dump(include={"tick_s", "min_wait_s", "max_wait_s"}),
        "gamma_shape": reset.gamma_shape if reset.waits == "gamma" else None,
        "return_speed_um_s": reset.return_speed_um_s if reset.return_time_s is None else None,
        "pixel_size_um": camera.pixel_size_um,
        "home_um": protocol.homes_um.round(9).tolist(),
    }
    if camera.pixel_size_um:
        offset_px = protocol.homes_um * camera.axis_signs / camera.pixel_size_um
        stated["home_offset_px"] = offset_px.round(6).tolist()
        if camera.origin_px:
            stated["home_px"] = (offset_px + camera.origin_px).round(6).tolist()
    return stated
