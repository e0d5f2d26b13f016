"""The tweezers: each return, from catching the particles to letting them go, and its row in the log."""

from dataclasses import dataclass

import numpy as np

from ...protocol import Protocol
from .sample import STUCK, Sample

ALL = -1
_HOME_RADII = 0.2  # beyond this and its thermal motion, a trapped particle is blocked and not just lagging
_RETRY_S = 0.25  # five relaxation times of a trap, in which a freed particle gets home
_PATIENCE_S = 10.0
"""The paper's colloids diffuse over a diameter in this time, so a block that lasts is a jam."""


@dataclass
class Transport:
    """One row of the reset log. `particle` is an index, or `ALL`."""

    start_s: float
    end_s: float
    particle: int
    planned_end_s: float


class Tweezers:
    """Drags particles of a sample home as the protocol says, and keeps the log.

    Parameters
    ----------
    jitter_um
        Standard deviation of each trap's position along each axis, drawn anew for every return.
    speed_spread
        Standard deviation of the logarithm of a return's speed, or of its duration.
    linger_s
        How long the traps stay on after every hold.
    """

    def __init__(
        self,
        sample: Sample,
        protocol: Protocol,
        rng: np.random.Generator,
        jitter_um: float,
        speed_spread: float,
        linger_s: float,
    ) -> None:
        self.sample, self.log = sample, list[Transport]()
        self._reset, self._homes_um, self._rng = protocol.reset, protocol.homes_um, rng
        self._jitter_um, self._speed_spread, self._linger_s = jitter_um, speed_spread, linger_s

    def hold_all(self, hold_s: float) -> Transport:
        """Begin the opening hold, with each particle in its own trap."""
        hold_s += self._linger_s
        for particle, to_um in enumerate(self._jittered(self._homes_um)):
            self.sample.drag(particle, particle, to_um, 0.0, hold_s)
        return self._logged(ALL, hold_s)

    def catch(self, particle: int, failing: bool = False) -> Transport:
        """Begin a return. If it is `failing`, the trap with the longest way to go misses its particle."""
        sample = self.sample
        chosen = np.arange(len(self._homes_um)) if particle == ALL else np.array([particle])
        chosen = chosen[sample.astray_s[chosen] > sample.time_s]
        sites = chosen if self._reset.return_to == "own" else self._nearest_sites(chosen)
        to_um = self._jittered(self._homes_um[sites])
        path_um = np.hypot(*(to_um - sample.xy_um[chosen]).T)
        drag_s = self._drag_times_s(path_um)
        release_s = sample.time_s + float(drag_s.max(initial=0)) + self._reset.hold_s + self._linger_s
        for k, index in enumerate(chosen.tolist()):
            if failing and k == path_um.argmax():
                sample.traps["release_s"][index] = release_s
            else:
                sample.drag(index, sites[k], to_um[k], drag_s[k], release_s)
        return self._logged(particle, release_s)

    def release(self, transport: Transport) -> bool:
        """Let go at ``transport.end_s``, unless a particle is blocked: then put the end off, and say no."""
        sample = self.sample
        chosen = sample.traps["site"] != STUCK
        if transport.particle != ALL:
            chosen &= np.arange(len(chosen)) == transport.particle
        if sample.medium.hard_cores and transport.end_s < transport.planned_end_s + _PATIENCE_S:
            near_um = _HOME_RADII * sample.medium.radius_um + 5 * sample.medium.trap_spread_um
            if sample.lag_um()[chosen].max(initial=0) > near_um:
                transport.end_s += _RETRY_S
                sample.traps["release_s"][chosen] = transport.end_s
                return False
        sample.release(chosen)
        return True

    def complete(self, transport: Transport) -> None:
        """Let time pass until a transport is over."""
        self.sample.run_until(transport.end_s)
        while not self.release(transport):
            self.sample.run_until(transport.end_s)

    def _logged(self, particle: int, release_s: float) -> Transport:
        self.log.append(Transport(self.sample.time_s, release_s, particle, release_s))
        return self.log[-1]

    def _nearest_sites(self, chosen: np.ndarray) -> np.ndarray:
        """The traps not in use as the protocol's rule shares them out."""
        from ...system.assignment import RULES, match_traps  # scipy is slow, and own traps need none

        traps = self.sample.traps
        unused = np.delete(np.arange(len(traps)), traps["site"][traps["on"] & (traps["site"] != STUCK)])
        rule = RULES[self._reset.return_rule]
        return unused[match_traps(self.sample.xy_um[chosen], self._homes_um[unused], rule)]

    def _jittered(self, homes_um: np.ndarray) -> np.ndarray:
        return self._rng.normal(homes_um, self._jitter_um) if self._jitter_um else homes_um

    def _drag_times_s(self, path_um: np.ndarray) -> np.ndarray:
        reset = self._reset
        slowness = self._rng.lognormal(0.0, self._speed_spread) if self._speed_spread else 1.0
        if reset.return_time_s is None:
            return path_um * (slowness / reset.return_speed_um_s)
        return np.full(len(path_um), reset.return_time_s * slowness)
