"""Rank curves of an interacting model: from its free epochs where resets renew the search, else from its runs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..progress import progress
from ..protocol import load_protocol
from ..reference.simulated import Simulator
from ..renewal import subsets
from ..renewal.pool import Pool, Returns
from ..renewal.symmetry import equivalent_lines
from ..results import Conditions
from ..system.assignment import RULES, assign_sites
from ..system.target import Target
from ..tables import Runs
from .model import Model
from .theory import change, rate_grid
from .uncertain import UncertainCurves

MAX_PARTICLES = 40  # the least useful number of epochs then takes minutes
_EFFORT = 7e5
"""Simulated time in radius^2 / D, for six particles and six equivalent lines: a few CPU seconds, which place
the flattest optimum to about 1.5%. A count, unlike a time, leaves the result to the seed."""
_EPOCHS = 600, 50_000  # fewer give no optimum; more would gain less than the fit's own errors
_GROUPS = 20  # whose scatter gives the simulation's noise to a sixth of itself
_CAUSE_SHARE = 0.35  # of the epochs, for a model with a cause left out: it serves only to explain
_PROBE_SHARE = 0.06  # of the epochs, drawn again for each error of the interactions
_NEAREST_SHARE = 0.25  # of the epochs, under nearest returns: their assignments cost more than their steps
_AGE_RATIO = 1.6  # between tabulated returns: the spread, which decides the traps, grows by a quarter
_RUNS_EFFORT = 3  # runs are less efficient than epochs, and get this much more
_ALIKE = 0.06
"""A D within this share of the mean, and a trap within a third of it of its distance, move an optimum by
about 10%. The theory gives that part to a fifth of itself, so the simulation may keep its symmetry."""
_SHOWN_FLOW = 3  # errors; the theory's share of a lesser flow is wrong by far less than that error


@dataclass(frozen=True, eq=False)
class Simulation:
    """A model's simulations, which all share one seed, at increasing rates."""

    model: Model
    rates_per_s: np.ndarray
    seed: int

    @cached_property
    def conditions(self) -> Conditions:
        """Those that are simulated: a plain camera, and the protocol's traps and one D where that is near enough."""
        measured, homes_um = self.model.conditions, self.model.base.homes_um
        plain = replace(measured, noise_um2=0.0, release_spread_um=0.0, interpolated=False)
        own, mean, distances_um = (
            measured.own_diffusion_um2_s,
            measured.diffusion_um2_s,
            measured.distances_um,
        )
        moved_um = 0.0 if measured.traps_um is None else np.linalg.norm(measured.traps_um - homes_um, axis=1)
        if (
            np.hypot(*measured.flow_um_s) > _SHOWN_FLOW * measured.flow_sem_um_s
            or (own is not None and np.abs(own / mean - 1).max() > _ALIKE)
            or np.max(moved_um / distances_um) > _ALIKE / 3
        ):
            return plain
        stated = replace(plain, traps_um=None, distances_um=self.model.base.distances_um)
        return replace(stated, own_diffusion_um2_s=None, flow_um_s=(0.0, 0.0))

    @cached_property
    def _lines(self) -> tuple[list[Target], np.ndarray]:
        base, conditions = self.model.base, self.conditions
        in_order = (
            base.reset.return_to == "nearest" and base.reset.return_rule == "one particle after another"
        )
        if conditions.traps_um is None and not in_order:
            return equivalent_lines(base.homes_um, base.target)
        return [base.target], np.arange(base.count)[None]

    @cached_property
    def _budget_s(self) -> float:
        """A step costs about N^2.5. Without symmetry the effort is doubled."""
        base, diffusion = self.model.base, self.conditions.diffusion_um2_s
        assert diffusion is not None
        effort = _EFFORT * (1 + (len(self._lines[0]) < 3)) / max(base.count / 6, 0.7) ** 2.5
        return effort * base.colloids.radius_um**2 / diffusion

    @cached_property
    def _durations_s(self) -> np.ndarray:
        """Most last about one wait at the last rank's optimum, and a thinning tail serves the lowest rate."""
        assert self.conditions.diffusion_um2_s is not None
        wait_s = self.conditions.distances_um.max() ** 2 / (3 * self.conditions.diffusion_um2_s)
        share = _NEAREST_SHARE if self.model.base.reset.return_to == "nearest" else 1.0
        epochs = int(np.clip(share * self._budget_s / (1.2 * wait_s), *_EPOCHS))
        left = (np.arange(1, epochs + 1) * (np.sqrt(5) - 1) / 2) % 1  # any first few are evenly spread too
        lowest_per_s = rate_grid(self.conditions)[0] / 2
        return np.minimum(wait_s * (0.4 + 1.6 * (left ** (-1 / 3) - 1)), 8 / lowest_per_s)

    def _share(self, model: Model) -> float:
        return 1.0 if model.coupling is self.model.coupling else _CAUSE_SHARE

    def _pool(self, model: Model, share: float, *, returns: bool = False) -> Pool:
        from ..simulation.colloids.epochs import draw_epochs

        duration_s, (lines, traps) = (
            self._durations_s[: max(int(share * len(self._durations_s)), _EPOCHS[0])],
            self._lines,
        )
        protocol, ages_s = model.under(self.conditions), np.empty(0)
        if returns:
            ages_s = duration_s.min() / 100 * _AGE_RATIO ** np.arange(16)
        rows = [(*line.normal, line.distance_um) for line in lines]
        drawn = draw_epochs(protocol, duration_s, self.conditions.fps, self.seed, lines=rows, ages_s=ages_s)
        crossing_s = np.take_along_axis(drawn.crossing_s, traps[None], axis=-1)
        crossing_s[crossing_s > duration_s[:, None, None]] = np.inf
        if not returns:
            return Pool(duration_s, crossing_s, traps)
        site = np.empty(drawn.xy_um.shape[:-1], np.int16)
        latest = np.tile(np.arange(protocol.count), (len(duration_s), 1))
        for age, xy_um in enumerate(drawn.xy_um.swapaxes(0, 1)):
            seen = np.isfinite(xy_um[:, 0, 0])
            latest[seen] = assign_sites(xy_um[seen], protocol.homes_um, RULES[protocol.reset.return_rule])
            site[:, age] = latest
        return Pool(duration_s, crossing_s, traps, Returns(ages_s, site))

    def _log_means(self, pool: Pool, weights: np.ndarray) -> np.ndarray:
        """Shape (weightings, rates, N); NaN at a rate whose waits outlast the epochs, and for an unreached rank."""
        law, reached = self.model.base.reset.law, self.rates_per_s * self._durations_s.max() > 4
        means_s = np.full((len(weights), len(reached), pool.count), np.nan)
        if _is_chained(pool):
            from ..renewal.chains import chain_means

            rng = np.random.default_rng(self.seed)
            means_s[:, reached] = chain_means(pool, law, self.rates_per_s[reached], weights, rng)
        else:
            means_s[:, reached] = subsets.subset_means(pool, law, self.rates_per_s[reached], weights)
        return np.log(np.where((means_s > 0) & (means_s < np.inf), means_s, np.nan))

    def curves(self, model: Model) -> UncertainCurves:
        """Return the curves of this model or a variant, under the measured conditions, from its free epochs."""
        pool = self._pool(model, self._share(model), returns=model.base.reset.return_to == "nearest")
        group = np.arange(pool.size) % _GROUPS == np.arange(_GROUPS)[:, None]
        if _is_chained(pool):  # a chain costs as its epochs, so each group is taken alone
            parts = self._log_means(pool, group.astype(int))
            log_mean = -np.log(np.exp(-parts).mean(axis=0))  # a mean goes as one over a count of crossings
            noise = (parts - parts.mean(axis=0)) / np.sqrt(_GROUPS * (_GROUPS - 1))
        else:  # the jackknife
            log_mean, *others = self._log_means(pool, np.vstack([np.ones(pool.size), ~group]))
            noise = (others - np.mean(others, axis=0)) * np.sqrt(1 - 1 / _GROUPS)
        rough = _is_chained(pool) or model.base.reset.law.periodic
        return UncertainCurves(self.rates_per_s, log_mean + self._unsimulated, {"simulation": noise}, rough)

    @cached_property
    def _unsimulated(self) -> np.ndarray:
        return change(self.conditions, self.model.conditions, self.rates_per_s)

    def interaction_errors(self) -> dict[str, np.ndarray]:
        """Return what each error of the interactions does to ln(mean) under global resets to the own traps."""

        def probed(model: Model) -> np.ndarray:
            pool = self._pool(model, _PROBE_SHARE)
            return self._log_means(pool, np.ones((1, pool.size), int))[0]

        probes, errors = list(self.model.magnified_errors()), dict[str, list[np.ndarray]]()
        with progress("Simulating the fit's errors", len(probes)) as advance:
            base = probed(self.model)
            for cause, factor, model in probes:
                errors.setdefault(cause, []).append((probed(model) - base) / factor)
                advance(1)
        return {cause: np.array(modes) for cause, modes in errors.items()}

    def ranks_from_runs(self, model: Model, asked_per_s: np.ndarray) -> pd.DataFrame:
        """Return the ranks table of whole runs, at these rates and on a ladder that passes every optimum."""
        from ..simulation.models import model_of

        protocol, lowest_per_s = model.under(self.conditions), 2 * rate_grid(self.conditions)[0]

        def runs(rate_per_s: float, count: int, limit_s: float, rng: np.random.Generator) -> Runs:
            cut = load_protocol(protocol, {"simulation.max_time_s": max(limit_s, 1.0)})
            seed = np.random.SeedSequence(int(rng.integers(2**63)))
            return model_of(cut).run_chunk(cut, rate_per_s, count, seed, False)

        effort = _RUNS_EFFORT * self._share(model)
        epochs = (
            effort * self._budget_s * 6 * lowest_per_s
        )  # the ladder's mean wait is a sixth of its longest
        table = Simulator(runs, epochs, self.seed).ranks(asked_per_s[asked_per_s > 0].tolist(), lowest_per_s)
        factor = np.exp(change(self.conditions, model.conditions, table["rate_per_s"].unique())).ravel()
        return table.assign(mean_s=table["mean_s"] * factor, sem_s=table["sem_s"] * factor)


def _is_chained(pool: Pool) -> bool:
    return pool.returns is not None or pool.count > subsets.MAX_COUNT
