"""The matched reference: the same distances, clock, motion and camera, and no interaction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .. import exact
from ..errors import StatisticalWarning, unwarned
from ..exact import active_fokker_planck, shared_clock
from ..exact.fokker_planck import FINE, ROUGH, Resolution
from ..exact.in_landscape import placed
from ..exact.means import highest_rate_per_s, means_of, optima_of
from ..exact.searchers import Searchers
from ..exact.swimmers import swimming
from ..protocol import Protocol, load_protocol
from ..protocol.particles import swimming_keys
from ..ranks.means import censored_mean, ordered_times
from ..ranks.optima import find_optima
from ..results import Conditions
from ..simulation.free_searchers import FreeSearchers, SwingingSearchers, in_states
from ..tables import Runs, exact_optima_table, ranks_table

_RECORDED_SHARE = (
    0.45  # of the budget: the verdict rests on these rates, and the others only place the optima
)
_GRID_RATES = 14, 26  # the usual number, among which the rest is shared, and the most: four decades
_RATE_RATIO = 1.5  # puts seven rates within reach of an optimum
_REACH = 3.0  # a rank is followed to this many times its best rate so far, and until its mean has
_RISE = 1.15  # risen by this factor, which is several errors
_LIFETIMES = 12.0  # a run is cut off at this many expected means, which leaves e^-12 of an exponential tail
_PILOT_RUNS = 50  # show what a run costs to about a seventh; fewer would also give no usable mean
_PILOT_WAITS = 30  # however small the budget, a pilot run may last this long
_MOST_TAIL_SHARE = 0.01  # beyond the 1% that the runs give, a mean would lean on those that were cut off
_RUN_EPOCHS = 2.0  # what it costs to begin a run and to rank it

_HOPELESS = 12.0
"""d sqrt(r / D) beyond which the curves are not drawn: the farthest particle needs over 1e5 resets."""
_FEW_CHANGES = (
    4  # up to so many take a landscape's fine grid; more are errors, for which the rough one serves
)
_EXACT_RATES = 40  # enough for a smooth line
_PARTICLE_STEPS = 1.2e7  # the budget of a simulated reference: about 3 CPU seconds
_STEPPED_COST = 6  # empirical: in a landscape the control is some 20 times slower, and gets part of that time
_COST_A_TURN = (
    0.4  # empirical: a swimmer's steps follow its heading, so their cost grows with its turns in a search
)
_SWIMMING_COSTS = 3, 30  # past the most, time is spent rather than precision lost
_LOWEST_SCALED_RATE = (
    0.3  # r d^2 / D of the farthest trap at which a simulation starts: an eighth of its optimum
)


@dataclass(frozen=True)
class Simulator:
    """A source of runs, with a budget.

    Attributes
    ----------
    runs
        Draws runs of N particles, given a positive rate, their number, a cut-off and a generator.
    epochs
        How many epochs may be simulated in all. A count, unlike a time, leaves the result to the seed.
    seed
        Each rate has a stream of its own, so that the means' errors are independent.
    """

    runs: Callable[[float, int, float, np.random.Generator], Runs]
    epochs: float
    seed: int

    def ranks(self, recorded_per_s: Sequence[float], lowest_per_s: float) -> pd.DataFrame:
        """Return the ranks table at positive recorded rates, and on a grid that passes every optimum."""
        share = _RECORDED_SHARE / max(len(recorded_per_s), 1)
        found = self._grid(lowest_per_s) | {rate: self._means(rate, share) for rate in recorded_per_s}
        rates = sorted(found)
        return ranks_table(rates, *np.stack([found[rate] for rate in rates], axis=1))

    def _grid(self, lowest_per_s: float) -> dict[float, np.ndarray]:
        """Raise the rate until every curve has risen. Runs stop once the ranks still followed have arrived."""
        usual, most = _GRID_RATES
        rates = lowest_per_s * _RATE_RATIO ** np.arange(most)
        found: dict[float, np.ndarray] = {}
        limit_s = np.inf
        for rate in rates.tolist():
            found[rate] = self._means(rate, (1 - _RECORDED_SHARE) / usual, limit_s)
            means_s = np.nan_to_num([each[0] for each in found.values()], nan=np.inf)
            risen = (rate >= _REACH * rates[means_s.argmin(axis=0)]) & (
                means_s[-1] > _RISE * means_s.min(axis=0)
            )
            followed = np.isfinite(means_s[-1]) & ~risen
            if not followed.any():
                break
            limit_s = _LIFETIMES * (means_s[-1, followed].max() + 1 / rate)
        return found

    def _means(self, rate_per_s: float, share: float, limit_s: float = np.inf) -> np.ndarray:
        """Means and their errors, shape (2, N); NaN where they lean on runs that were cut off.

        The pilot's runs fix the number of runs, and are not counted, so the errors are those of a fixed sample.
        """
        epochs, rng = share * self.epochs, np.random.default_rng([self.seed, round(rate_per_s * 1e9)])
        limit_s = min(limit_s, max(epochs / (2 * _PILOT_RUNS), _PILOT_WAITS) / rate_per_s)
        pilot_s, seen = ordered_times(*self.runs(rate_per_s, _PILOT_RUNS, limit_s, rng))
        if not (reached := seen.mean(axis=0) > 0.9).any():
            return np.full((2, len(reached)), np.nan)
        limit_s = min(limit_s, _LIFETIMES * (pilot_s[:, reached].mean(axis=0).max() + 1 / rate_per_s))
        cost = _RUN_EPOCHS + rate_per_s * np.minimum(pilot_s[:, -1], limit_s).mean()
        time_s, seen = ordered_times(
            *self.runs(rate_per_s, max(int(epochs / cost), _PILOT_RUNS), limit_s, rng)
        )
        mean_s, sem_s, tail = np.transpose(
            [censored_mean(*rank) for rank in zip(time_s.T, seen.T, strict=True)]
        )
        return np.where(tail <= _MOST_TAIL_SHARE, [mean_s, sem_s], np.nan)


@dataclass(frozen=True, eq=False)
class Reference:
    """The tables of a matched reference.

    Attributes
    ----------
    table
        Ranks table at the recorded rates.
    curves
        The same on a finer, wider grid of rates, for drawing.
    optima
        The reference's optimal rates.
    method
        A sentence on how it was computed.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    optima: pd.DataFrame
    method: str


@dataclass(frozen=True, eq=False)
class NonInteracting:
    """Independent searchers, Brownian or swimming, under given conditions, whose D must be known.

    It alone decides whether there is an exact theory, and what the camera does to it. The `protocol` gives the
    traps' places in the plane, which only a simulation needs; without one, `runs` gives swimmers fresh headings.
    The `resolution` is that of a landscape's grid, and
    a rough one gives swimmers a rough grid too.
    """

    conditions: Conditions
    protocol: Protocol | None = None
    resolution: Resolution = FINE

    @property
    def diffusion_um2_s(self) -> float:
        """D, which for swimmers is D_T."""
        assert self.conditions.diffusion_um2_s is not None
        return self.conditions.diffusion_um2_s

    @property
    def assumptions(self) -> list[str]:
        """What the exact theory assumes, and these conditions lack; empty if it holds as it stands."""
        reset = self.conditions.reset
        lacking = {
            "returns to the own trap": reset.return_to != "own",
            "Poisson waits": reset.waits == "gamma",
            "transport removed from the clock": reset.transport != "removed",
            "fresh headings at each release": self._headings_survive,
        }
        return [text for text, lacks in lacking.items() if lacks]

    @property
    def _headings_survive(self) -> bool:
        return self.conditions.swimming is not None and self.conditions.swimming.survival > 0

    def with_reset(self, **keys: Any) -> "NonInteracting":
        """Return the searchers under other keys of ``[reset]``."""
        return replace(self, conditions=self.conditions.with_reset(**keys))

    @property
    def _distances_um(self) -> np.ndarray:
        """The distances to where the line seems to be."""
        distances_um = np.asarray(self.conditions.distances_um)
        return np.maximum(distances_um + self.conditions.hidden_um, distances_um / 10)

    @cached_property
    def _flat(self) -> Searchers:
        """Every measured condition but the landscape and the swing, as the theory takes it."""
        conditions, own = self.conditions, self.conditions.own_diffusion_um2_s
        brownian = Searchers.at(
            self._distances_um,
            self.diffusion_um2_s if own is None else own,
            conditions.fps,
            flow_um_s=float(conditions.flow_um_s[0]),
            noise_um2=float(conditions.noise_um2) if conditions.fps else 0.0,
            spread_um=float(conditions.release_spread_um),
        )
        if conditions.swimming is None:
            return brownian
        size = active_fokker_planck.ROUGH if self.resolution == ROUGH else active_fokker_planck.FINE
        return swimming(brownian, conditions.swimming, conditions.normal, size)

    @property
    def _in_landscape(self) -> bool:
        landscape = self.conditions.landscape
        return landscape is not None and bool(
            landscape.drift_um_s.any() or (landscape.by_place != 1).any() or (landscape.by_age != 1).any()
        )

    @cached_property
    def _laws(self) -> Searchers:
        """The searchers in the landscape, under a steady flow."""
        conditions = self.conditions
        if not self._in_landscape:
            return self._flat
        traps_um = conditions.homes_um if conditions.traps_um is None else conditions.traps_um
        assert conditions.landscape is not None
        assert conditions.swimming is None, "swimmers have no landscape"
        assert traps_um is not None, "a landscape needs the traps' places"
        along = float(conditions.flow_um_s[1])
        return placed(self._flat, conditions.landscape, traps_um, conditions.normal, along, self.resolution)

    @cached_property
    def _swung(self) -> list["NonInteracting"]:
        """The steady flows that stand for a swinging one: a standard deviation to either side. Else none."""
        conditions = self.conditions
        (toward, along), swing = conditions.flow_um_s, conditions.flow_swing_um_s
        return [
            replace(self, conditions=replace(conditions, flow_um_s=(flow, along), flow_swing_um_s=0.0))
            for flow in ((toward - swing, toward + swing) if swing else ())
        ]

    @property
    def _states(self) -> list[Searchers]:
        return [each._laws for each in self._swung or [self]]

    @property
    def _clock(self) -> tuple[str, str]:
        reset = self.conditions.reset
        return reset.scope, "periodic" if reset.waits == "periodic" else "poisson"

    @property
    def search_times_s(self) -> np.ndarray:
        """The scale of time of each trap, shape (N,). A lone searcher's best rate is about 2.5 over it.

        It is d^2 / D, and for swimmers goes over to 2.25 d / v as their runs outgrow the distance.
        """
        return self._flat.diffusion_time_s[self._flat.group]

    @property
    def highest_rate_per_s(self) -> float:
        """The rate up to which `exact_optima` looks."""
        return highest_rate_per_s(self._flat)

    @cached_property
    def searchers(self) -> FreeSearchers:
        """A source of random epochs, with the law of the theory."""
        laws = self._flat if self._swung else self._laws
        interpolated = self.conditions.interpolated and laws.frame_s
        share = laws.passages[0].share_past_line if interpolated else 0.0
        fields = tuple(laws.passages[group] for group in laws.group), share, self.conditions.release_lag_s
        if self._swung:
            return SwingingSearchers(*fields, states=tuple(each.searchers for each in self._swung))
        return FreeSearchers(*fields)

    def exact_means_s(self, rates_per_s: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return the theory's means, shape (R, N), under its `assumptions`. It may raise `TooLargeError`."""
        means_s = [means_of(laws, rates_per_s, *self._clock) for laws in self._states]
        return self.searchers.timed_s(sum(means_s[1:], means_s[0]) / len(means_s))

    def reachable_means_s(self, rates_per_s: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return `exact_means_s`, with NaN at a rate that is out of the theory's reach."""
        means = np.full((len(rates_per_s), self.conditions.count), np.nan)
        for row, rate in zip(means, rates_per_s, strict=True):
            try:
                row[:] = self.exact_means_s([rate])[0]
            except exact.TooLargeError:
                continue
        return means

    def exact_optima(self) -> exact.Optima:
        """Return the theory's optima, under its `assumptions`. It may raise `TooLargeError`."""
        rates, seen_s, depths = optima_of(self._states, *self._clock)
        means_s = self.searchers.timed_s(seen_s)
        return exact.Optima(rates, means_s, 1 - means_s / self.searchers.timed_s(seen_s / (1 - depths)))

    def log_slopes(
        self, rates_per_s: Sequence[float] | np.ndarray, changed: Sequence[Conditions]
    ) -> np.ndarray:
        """Return the change of ln(mean) from these conditions to each of P changed ones, shape (P, R, N).

        It is the theory's for own-trap returns off the clock, and zero where a mean is infinite or out of
        reach. A change should move a mean by 1e-4 or more, since that is computed to about 1e-6. Swimmers
        are solved on a rough grid, and so is a landscape for over four changes.
        """
        resolution = FINE if len(changed) <= _FEW_CHANGES and self.conditions.swimming is None else ROUGH
        every = [NonInteracting(each, resolution=resolution) for each in (self.conditions, *changed)]
        cheap = all(shared_clock.is_cheap(laws) for each in every for laws in each._states)
        keys = {"scope": "global" if cheap else "local", "waits": "poisson"}
        base, *others = (each.with_reset(**keys).reachable_means_s(rates_per_s) for each in every)
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes = np.log(np.reshape(others, (len(changed), *base.shape)) / base)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    @property
    def _needs_steps(self) -> bool:
        reset = self.conditions.reset
        carried = self._headings_survive and self.protocol is not None
        return reset.return_to != "own" or reset.transport != "removed" or carried

    def runs(self, rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        """Draw runs that stop at `limit_s`: from the exact law, or by the control where an epoch affects the next."""
        reset = self.conditions.reset
        if rate_per_s == 0 or not self._needs_steps:
            return self.searchers.runs(rate_per_s, reset.law, reset.scope, runs, limit_s, rng)
        if self._swung:
            return in_states(
                self._swung, lambda each, size: each.runs(rate_per_s, size, limit_s, rng), runs, rng
            )
        from ..simulation.models import model_of

        control = self._control(rate_per_s, max(limit_s, 1.0))
        seed = np.random.SeedSequence(int(rng.integers(2**63)))
        time_s, arrived = model_of(control).run_chunk(control, rate_per_s, runs, seed, True)
        return np.where(arrived, self.searchers.timed_s(time_s), time_s), arrived

    @property
    def kind(self) -> str:
        """What one of them is called."""
        return "searcher" if self.conditions.swimming is None else "swimmer"

    def motion_in_words(self, digits: int = 3) -> str:
        """Return D, or the swimmers' values, each as a range if they differ."""
        conditions = self.conditions
        if (how := conditions.swimming) is None:
            return f"D = {self.diffusion_um2_s:.{digits}g} µm²/s"
        own = conditions.own_diffusion_um2_s
        values = [
            ("v", how.speed_um_s, " µm/s"),
            ("D_T", np.array(self.diffusion_um2_s) if own is None else own, " µm²/s"),
            ("D_R", how.rotational_diffusion_per_s, "/s"),
            ("ω", how.angular_speed_per_s, " rad/s"),
        ]
        return ", ".join(
            f"{name} = {' to '.join(dict.fromkeys(f'{end:.3g}' for end in (each.min(), each.max())))}{unit}"
            for name, each, unit in values
            if each.any()
        )

    def tabulated(self, rates_per_s: Sequence[float]) -> Reference:
        """Return the tables at and around recorded rates: exact where there is a theory, else simulated."""
        exact_tables = None if self.assumptions else self._from_theory(self._grid(rates_per_s, _EXACT_RATES))
        curves, optima = exact_tables or self._from_simulation(rates_per_s)
        fps = self.conditions.fps
        method = (
            f"{'Exact theory' if exact_tables else 'A simulation'} of non-interacting {self.kind}s with the same "
            f"traps and {self.conditions.reset.scope} reset clock, {self.motion_in_words(4)}, "
            f"{'in the landscape of drift and D, ' if self._in_landscape else ''}"
            f"seen {f'at {fps:.4g} frames/s' if fps else 'continuously'}."
        )
        table = curves[curves["rate_per_s"].isin(rates_per_s)].reset_index(drop=True)
        return Reference(table, curves, optima, method)

    def _grid(self, rates_per_s: Sequence[float], points: int) -> np.ndarray:
        """The recorded rates, and others from well below to above them, so that a minimum shows."""
        scales = [rate for rate in rates_per_s if rate > 0] or [1 / self.search_times_s.mean()]
        low = min(scales) / 2.5
        hopeless_per_s = min(law.rate_to_cover(1 / _HOPELESS) for law in self._flat.passages)
        high = min(max(2 * max(scales), 12 * min(scales)), hopeless_per_s)
        return np.union1d(np.geomspace(low, high, points if high > low else 0), rates_per_s)

    def _from_theory(self, rates_per_s: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        try:
            means_s, best = self.exact_means_s(rates_per_s), self.exact_optima()
        except exact.TooLargeError:
            return None
        return ranks_table(rates_per_s, means_s), exact_optima_table(best.rate_per_s, self.highest_rate_per_s)

    def _from_simulation(self, recorded_per_s: Sequence[float]) -> tuple[pd.DataFrame, pd.DataFrame]:
        count, seed = self.conditions.count, self.protocol.analysis.seed if self.protocol else 0
        # Under local resets the control steps every particle at each one's capture and release.
        steps = count * (count if self._needs_steps and self.conditions.reset.scope == "local" else 1)
        if self._needs_steps and self._in_landscape:
            steps *= _STEPPED_COST
        elif self._needs_steps and (how := self.conditions.swimming):
            turns = np.hypot(how.rotational_diffusion_per_s, how.angular_speed_per_s) * self.search_times_s
            steps *= round(np.clip(_COST_A_TURN * turns.max(), *_SWIMMING_COSTS))
        curves = Simulator(self.runs, _PARTICLE_STEPS / steps, seed).ranks(
            [rate for rate in recorded_per_s if rate > 0], _LOWEST_SCALED_RATE / self.search_times_s.max()
        )
        with unwarned(StatisticalWarning):  # they would read as doubts about the data
            optima = find_optima(curves, "smooth", seed=seed)
        if 0 in recorded_per_s:  # without resets their rules do not matter
            unreset_s = self.with_reset(scope="local", waits="poisson").reachable_means_s([0.0])
            curves = pd.concat([ranks_table([0.0], unreset_s), curves], ignore_index=True)
        return curves, optima

    def _control(self, rate_per_s: float, limit_s: float) -> Protocol:
        """The protocol whose control has these conditions. A shift of the line stands for noise and spread."""
        assert self.protocol is not None
        conditions, target, own = self.conditions, self.protocol.target, self.conditions.own_diffusion_um2_s
        shifts_um = [law.equivalent_shift_um(rate_per_s) for law in self._flat.passages]
        distances_um = np.maximum(
            self._distances_um + np.take(shifts_um, self._flat.group), conditions.distances_um / 10
        )
        traps_um = self.protocol.homes_um if conditions.traps_um is None else conditions.traps_um
        landscape = conditions.landscape.as_keys() if conditions.landscape else None
        if landscape:  # the traps keep their places in it, so the line moves instead
            moved_um = float(np.mean(distances_um - target.gap_um(traps_um)))
            target = target.model_copy(update={"distance_um": target.distance_um + moved_um})
        how = {"model": "colloids"} if conditions.swimming is None else swimming_keys(conditions.swimming)
        changes = {f"reset.{key}": value for key, value in conditions.reset} | {
            "particles": how | {"radius_um": self.protocol.colloids.radius_um},
            "particles.diffusion_um2_s": self.diffusion_um2_s if own is None else float(np.mean(own)),
            "particles.own_diffusion_um2_s": None if own is None else np.asarray(own).tolist(),
            "particles.flow_um_s": (np.array(conditions.flow_um_s) @ target.axes).tolist(),
            "particles.landscape": landscape or None,
            "target.distance_um": target.distance_um,
            "particles.hard_cores": False,
            "particles.hydrodynamics": False,
            "simulation.camera_sampling": bool(conditions.fps),
            "simulation.max_time_s": limit_s,
            "camera.fps": conditions.fps,
            "traps.hexagon_spacing_um": None,
            "traps.positions_um": target.placed_at(traps_um, distances_um).tolist(),
        }
        return load_protocol(self.protocol, changes)
