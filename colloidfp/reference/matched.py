"""The matched reference: the same distances, clock, D and camera, and no interaction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import exact
from ..errors import StatisticalWarning, unwarned
from ..protocol import Protocol, load_protocol
from ..ranks.means import rank_means
from ..ranks.optima import find_optima
from ..results import Conditions
from ..simulation.free_searchers import FreeSearchers
from ..tables import RANK_COLUMNS, Arrivals, Runs, exact_optima_table, ranks_table

_RECORDED_RUNS, _OTHER_RUNS = 20_000, 2_000
"""Simulated runs for an error under 1% at a recorded rate, and of 2% at a rate that is only drawn."""
_FEWEST_RUNS = 50  # fewer give a mean that is no better known than the data's
_EPOCHS_PER_RUN = 250
"""A simulated reference makes fewer runs at rates where one takes more particle-epochs, to stay within seconds."""
_HOPELESS = 12.0
"""d sqrt(r / D) beyond which the curves are not drawn: the farthest particle needs over 1e5 resets."""
_MOST_TAIL_SHARE = 0.01  # beyond the 1% that the runs give, a mean would lean on those that were cut off
_EXACT_RATES, _SIMULATED_RATES = 40, 10  # enough for a smooth line, and for the seven-point rule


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
    """Independent Brownian searchers under given conditions, whose D must be known.

    It alone decides whether there is an exact theory, and what the camera does to it. The `protocol` gives the
    traps' places in the plane, which only a simulation needs.
    """

    conditions: Conditions
    protocol: Protocol | None = None

    @property
    def diffusion_um2_s(self) -> float:
        """D."""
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
        }
        return [text for text, lacks in lacking.items() if lacks]

    def with_reset(self, **keys: Any) -> "NonInteracting":
        """Return the searchers under other keys of ``[reset]``."""
        return NonInteracting(self.conditions.with_reset(**keys), self.protocol)

    @property
    def _theory(self) -> dict[str, Any]:
        reset = self.conditions.reset
        return {
            "distances_um": self.conditions.distances_um,
            "diffusion_um2_s": self.diffusion_um2_s,
            "scope": reset.scope,
            "waits": "periodic" if reset.waits == "periodic" else "poisson",
            "fps": self.conditions.fps,
        }

    @property
    def _head_start_s(self) -> float:
        """Interpolation moves each arrival back by about half a frame."""
        fps = self.conditions.fps
        return 0.5 / fps if fps and self.conditions.interpolated else 0.0

    def exact_means_s(self, rates_per_s: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return the theory's means, shape (R, N), under its `assumptions`. It may raise `TooLargeError`."""
        return exact.mean_times(rates_per_s=rates_per_s, **self._theory) - self._head_start_s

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
        return exact.optima(**self._theory)

    @property
    def searchers(self) -> FreeSearchers:
        """A source of random epochs, with the line moved out as the camera sees it."""
        shift_um = exact.camera_shift_um(self.diffusion_um2_s, self.conditions.fps)
        return FreeSearchers(self.conditions.distances_um + shift_um, self.diffusion_um2_s)

    def runs(self, rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        """Draw runs that stop at `limit_s`: in closed form, or by the control where the returns matter."""
        reset = self.conditions.reset
        if reset.return_to == "own" and reset.transport == "removed":
            time_s, arrived = self.searchers.runs(rate_per_s, reset.law, reset.scope, runs, limit_s, rng)
        else:
            seed = np.random.SeedSequence(int(rng.integers(2**63)))
            time_s, arrived = self._control_runs(rate_per_s, runs, seed, max(limit_s, 1.0))
        return np.maximum(time_s - self._head_start_s * arrived, 0.0), arrived

    def tabulated(self, rates_per_s: Sequence[float]) -> Reference:
        """Return the tables at and around recorded rates: exact where there is a theory, else simulated."""
        exact_tables = None if self.assumptions else self._from_theory(self._grid(rates_per_s, _EXACT_RATES))
        curves, optima = exact_tables or self._from_simulation(rates_per_s)
        fps = self.conditions.fps
        method = (
            f"{'Exact theory' if exact_tables else 'A simulation'} of non-interacting searchers with the same "
            f"traps and {self.conditions.reset.scope} reset clock, D = {self.diffusion_um2_s:.4g} um2/s, "
            f"seen {f'at {fps:.4g} frames/s' if fps else 'continuously'}."
        )
        table = curves[curves["rate_per_s"].isin(rates_per_s)].reset_index(drop=True)
        return Reference(table, curves, optima, method)

    def _grid(self, rates_per_s: Sequence[float], points: int) -> np.ndarray:
        """The recorded rates, and others from well below to above them, so that a minimum shows."""
        distances, diffusion = self.conditions.distances_um, self.diffusion_um2_s
        scales = [rate for rate in rates_per_s if rate > 0] or [diffusion / distances.mean() ** 2]
        low = min(scales) / 2.5
        high = min(max(2 * max(scales), 12 * min(scales)), diffusion * (_HOPELESS / distances.max()) ** 2)
        return np.union1d(np.geomspace(low, high, points if high > low else 0), rates_per_s)

    def _from_theory(self, rates_per_s: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        try:
            means_s, best = self.exact_means_s(rates_per_s), self.exact_optima()
        except exact.TooLargeError:
            return None
        return ranks_table(rates_per_s, means_s), exact_optima_table(best.rate_per_s)

    def _from_simulation(self, recorded_per_s: Sequence[float]) -> tuple[pd.DataFrame, pd.DataFrame]:
        assert self.protocol is not None
        parts = [
            self._simulated(rate, _RECORDED_RUNS if rate in recorded_per_s else _OTHER_RUNS)
            for rate in self._grid(recorded_per_s, _SIMULATED_RATES)
        ]
        curves = pd.concat(parts, ignore_index=True)
        with unwarned(StatisticalWarning):  # they would read as doubts about the data
            optima = find_optima(curves, "colloid", rounding_variance_s2=0, seed=self.protocol.analysis.seed)
        return curves.assign(mean_s=curves["mean_s"] - self._head_start_s), optima

    def _simulated(self, rate_per_s: float, most_runs: int) -> pd.DataFrame:
        """The control's means at one rate; NaN where they are out of reach, or lean on runs that were cut off."""
        assert self.protocol is not None
        count = self.conditions.count
        exponent = min(self.conditions.distances_um.max() * np.sqrt(rate_per_s / self.diffusion_um2_s), 100)
        runs = int(most_runs * min(1, _EPOCHS_PER_RUN / (count * np.exp(exponent))))
        if runs < _FEWEST_RUNS:
            return ranks_table([rate_per_s], np.full((1, count), np.nan), np.nan)
        seed = np.random.SeedSequence([self.protocol.analysis.seed, round(rate_per_s * 1e9)])
        table = rank_means(Arrivals.from_arrays(rate_per_s, *self._control_runs(rate_per_s, runs, seed)))
        table.loc[table["tail_share"] > _MOST_TAIL_SHARE, ["mean_s", "sem_s"]] = np.nan
        return table[RANK_COLUMNS]

    def _control_runs(
        self, rate_per_s: float, runs: int, seed: np.random.SeedSequence, limit_s: float | None = None
    ) -> Runs:
        from ..simulation.models import model_of

        assert self.protocol is not None
        conditions = self.conditions
        changes = {f"reset.{key}": value for key, value in conditions.reset} | {
            "particles.diffusion_um2_s": self.diffusion_um2_s,
            "simulation.camera_sampling": bool(conditions.fps),
            "simulation.max_time_s": limit_s or self.protocol.simulation.max_time_s,
            "camera.fps": conditions.fps,
        }
        if not np.array_equal(conditions.distances_um, self.protocol.distances_um):
            homes = self.protocol.target.placed_at(self.protocol.homes_um, conditions.distances_um)
            changes |= {"traps.hexagon_spacing_um": None, "traps.positions_um": homes.tolist()}
        control = load_protocol(self.protocol, changes)
        return model_of(control).run_chunk(control, rate_per_s, runs, seed, True)
