"""Rank curves of an interacting model: from its free epochs where resets renew the search, else from its runs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..progress import progress
from ..protocol import Protocol, load_protocol
from ..reference import NonInteracting
from ..renewal import subsets
from ..renewal.pool import Pool, Returns
from ..renewal.symmetry import equivalent_lines, symmetry_operations
from ..results import Conditions
from ..system.assignment import RULES, assign_sites
from ..system.target import Target
from .curves import SIMULATION, UncertainCurves, alike, change, plain_curves, rate_grid, unlikeness
from .model import FittedModel
from .runs import curves_through, simulated_means

MAX_PARTICLES = 40  # the least useful number of epochs then takes minutes
# These choices are empirical, made for six colloids on the paper's hexagon.
_EFFORT = 7e5
"""Simulated time in radius^2 / D, for six particles and six equivalent lines: a few CPU seconds, which place
the flattest optimum to about 1.5%. A count, unlike a time, leaves the result to the seed."""
_EPOCHS = 500, 50_000  # fewer give no optimum; more would gain less than the fit's own errors
_GROUPS = 20  # whose scatter gives the simulation's noise to a sixth of itself
_CAUSE_SHARE = 0.35  # of the epochs, for a model with a cause left out: it serves only to explain
_PROBE_SHARE = 0.06  # of the epochs, drawn again for each error of the interactions
_NEAREST_SHARE = 0.25  # of the epochs, under nearest returns: their assignments cost more than their steps
_WIDE_SPREAD = 0.1  # of the least distance to the line: a lesser spread moves a mean by about 1%
_AGE_RATIO = 1.6  # between tabulated returns: the spread, which decides the traps, grows by a quarter
_RUNS_EFFORT = 1.5  # runs are less efficient than epochs, and get this much more
_ALIKE = 0.06
"""A D within this share of the mean, and a trap within a third of it of its distance, move an optimum by
about 10%. The theory gives that part to a fifth of itself, so the simulation may keep its symmetry."""
_NEARLY_EVEN = (
    0.15  # the like for a flow and a landscape, as the change of ln(mean) when they are made symmetric
)
_MATCHED_FLOW = 0.03
"""The flow's error, times the farthest distance over D, that moves the optima three times as much as the noise
of a whole simulation does. About 20 h give it."""
_ROUGH_EFFORT, _ROUGH_STEPS = 0.25, 3
"""Below this share of the effort the flow's error is ten times that of the interactions, and of steps that are
this much longer. So each cause's errors are simulated at once, with such steps."""


def brief_effort(conditions: Conditions) -> float:
    """Return the share of the usual effort whose noise adds about a twentieth to the errors of a fitted flow."""
    error = (
        conditions.flow_sem_um_s * (NonInteracting(conditions).search_times_s / conditions.distances_um).max()
    )
    return float(_MATCHED_FLOW / max(error, _MATCHED_FLOW)) ** 2


@dataclass(frozen=True, eq=False)
class ModelSimulation:
    """A model's simulations, which all share one seed, at increasing rates, with a share of the usual effort."""

    model: FittedModel
    rates_per_s: np.ndarray
    seed: int
    effort: float = 1.0

    @property
    def renews(self) -> bool:
        """Whether each reset begins the search afresh, so that free epochs give every rate."""
        reset, swimming = self.model.base.reset, self.model.conditions.swimming
        return (
            reset.scope == "global" and reset.transport == "removed" and not (swimming and swimming.survival)
        )

    @cached_property
    def conditions(self) -> Conditions:
        """Those that are simulated: a plain camera, and the protocol's traps and one D where that is near enough."""
        measured, homes_um = self.model.stated, self.model.base.homes_um
        plain = replace(
            measured, release_spread_um=wide_spread_um(measured) * self.renews, interpolated=False
        )
        moved_um = 0.0 if measured.traps_um is None else np.linalg.norm(measured.traps_um - homes_um, axis=1)
        # Within an epoch a flow only moves the line, so it can be turned with each equivalent one.
        turned = self.renews and self.model.base.reset.return_to == "own" and not measured.landscape
        aimed = measured.swimming and any(measured.swimming.heading)
        if aimed or unlikeness(measured) > _ALIKE or np.max(moved_um / measured.distances_um) > _ALIKE / 3:
            return plain
        stated = alike(replace(plain, traps_um=None, distances_um=self.model.base.distances_um))
        if turned:
            return stated
        operations = symmetry_operations(homes_um, self.model.base.target)
        even = replace(
            stated,
            flow_um_s=(0.0, 0.0),
            landscape=stated.landscape and stated.landscape.symmetrised(operations),
        )
        rates = rate_grid(stated)
        return even if np.abs(change(even, stated, rates[[len(rates) // 2]])).max() < _NEARLY_EVEN else plain

    @cached_property
    def _lines(self) -> tuple[list[Target], np.ndarray]:
        base, conditions = self.model.base, self.conditions
        in_order = (
            base.reset.return_to == "nearest" and base.reset.return_rule == "one particle after another"
        )
        if conditions.traps_um is None and not in_order:
            return equivalent_lines(base.homes_um, base.target, conditions.swimming)
        return [base.target], np.arange(base.count)[None]

    @cached_property
    def _budget_s(self) -> float:
        """A step costs about N^2.5. Without symmetry the effort is doubled."""
        from ..simulation.colloids.medium import DEFAULT_STEP, medium_of

        base = self.model.base
        effort = self.effort * _EFFORT * (1 + (len(self._lines[0]) < 3)) / max(base.count / 6, 0.7) ** 2.5
        return effort * medium_of(self.model.under(self.conditions)).contact_step_s / DEFAULT_STEP

    @cached_property
    def _durations_s(self) -> np.ndarray:
        """Most last about one wait at the last rank's optimum, and a thinning tail serves the lowest rate."""
        wait_s = NonInteracting(self.conditions).search_times_s.max() / 3
        share = _NEAREST_SHARE if self.model.base.reset.return_to == "nearest" else 1.0
        epochs = int(np.clip(share * self._budget_s / (1.2 * wait_s), *_EPOCHS))
        left = (np.arange(1, epochs + 1) * (np.sqrt(5) - 1) / 2) % 1  # any first few are evenly spread too
        lowest_per_s = rate_grid(self.conditions)[0] / 2
        return np.minimum(wait_s * (0.4 + 1.6 * (left ** (-1 / 3) - 1)), 8 / lowest_per_s)

    @cached_property
    def _rows(self) -> list[tuple[float, ...]]:
        return [(*line.normal, line.distance_um) for line in self._lines[0]]

    def _protocol(self, model: FittedModel) -> Protocol:
        from ..simulation.colloids.medium import medium_of

        protocol = model.under(self.conditions)
        if self.effort >= _ROUGH_EFFORT:
            return protocol
        return load_protocol(
            protocol, {"simulation.time_step_s": _ROUGH_STEPS * medium_of(protocol).contact_step_s}
        )

    def _share(self, model: FittedModel) -> float:
        return 1.0 if model.coupling is self.model.coupling else _CAUSE_SHARE

    def _pool(self, model: FittedModel, share: float, *, returns: bool = False) -> Pool:
        from ..simulation.colloids.epochs import draw_epochs

        duration_s = self._durations_s[: max(int(share * len(self._durations_s)), _EPOCHS[0])]
        protocol, traps, ages_s = self._protocol(model), self._lines[1], np.empty(0)
        if returns:
            ages_s = duration_s.min() / 100 * _AGE_RATIO ** np.arange(16)
        drawn = draw_epochs(
            protocol,
            duration_s,
            self.conditions.fps,
            self.seed,
            lines=self._rows,
            ages_s=ages_s,
            release_spread_um=self.conditions.release_spread_um,
        )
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

    def curves(self, model: FittedModel, asked_per_s: np.ndarray) -> UncertainCurves:
        """Return the curves of this model or a variant, under the measured conditions."""
        curves = self._of_epochs(model) if self.renews else self._of_runs(model, asked_per_s)
        return curves.moved(self._unsimulated)

    def _of_runs(self, model: FittedModel, asked_per_s: np.ndarray) -> UncertainCurves:
        theory, share = plain_curves(self.conditions, self.rates_per_s), self._share(model)
        budget_s, seed = _RUNS_EFFORT * share * self._budget_s, self.seed + (share < 1)
        means = simulated_means(self._protocol(model), self._rows, theory, asked_per_s, budget_s, seed)
        return curves_through(means, theory)

    def _of_epochs(self, model: FittedModel) -> UncertainCurves:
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
        return UncertainCurves(self.rates_per_s, log_mean, {SIMULATION: noise}, rough)

    @cached_property
    def _unsimulated(self) -> np.ndarray:
        return change(self.conditions, self.model.conditions, self.rates_per_s)

    def interaction_errors(self) -> dict[str, np.ndarray]:
        """Return what each error of the interactions does to ln(mean) under global resets to the own traps.

        Beside the noise of runs these are small, so each cause's are then simulated at once.
        """

        def probed(model: FittedModel) -> np.ndarray:
            pool = self._pool(model, _PROBE_SHARE)
            return self._log_means(pool, np.ones((1, pool.size), int))[0]

        probes = list(self.model.magnified_errors(at_once=self.effort < _ROUGH_EFFORT or not self.renews))
        errors = dict[str, list[np.ndarray]]()
        with progress("Simulating the fit's errors", len(probes)) as advance:
            base = probed(self.model)
            for cause, factor, model in probes:
                errors.setdefault(cause, []).append((probed(model) - base) / factor)
                advance(1)
        return {cause: np.array(modes) for cause, modes in errors.items()}


def wide_spread_um(conditions: Conditions) -> float:
    """Return the spread at release if it is simulated, or 0 if it is so small that the theory corrects for it."""
    spread_um = conditions.release_spread_um
    return spread_um if spread_um > _WIDE_SPREAD * conditions.distances_um.min() else 0.0


def _is_chained(pool: Pool) -> bool:
    return pool.returns is not None or pool.count > subsets.MAX_COUNT
