"""Rank curves on a grid of rates with their errors, and those of the model without its interactions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..reference import NonInteracting
from ..renewal.estimate import GRID_PER_DECADE, Estimate, minimising_rates, predicted_optima
from ..results import Conditions
from ..tables import ranks_table
from .motion import FLOW, Motion

SIMULATION = "simulation"
"""The name of the errors that are a simulation's noise."""
PIXEL = "pixel"
"""What follows if a pixel is 1% larger than stated: the line is then so much nearer, in the tracks' own lengths."""

_DRAWS = 512  # whitened and mirrored, they give an interval to 3% of itself
_NOISIEST = 0.25  # a simulated mean with a greater error rests on a handful of crossings

# These choices are empirical, made for six colloids on the paper's hexagon.
_SCALED_RATES = 0.6, 12.0
"""r d^2 / D, or its like for swimmers, for the farthest trap and the nearest. A lone particle's optimum is at 2.54,
and interactions have moved none by more than a factor of two."""
_SMALLEST = 0.002  # a relative change that the theory resolves well; a lesser error is scaled down from it
_NODE_RATIO = 2.0  # between the rates at which the theory is solved: a spline then places an optimum to 0.2%
_THEORY = 1.01  # the swimmers' grid places an optimum to about this factor (docs/validation/theory.md)
_FEWEST_NODES = 4  # of a cubic
_FEW = 7  # particles; with more, a clock for each is the quicker theory, and errors need not be so exact
_FAINT = 0.003  # the errors of single traps and particles move no optimum by 1% below this share


@dataclass(frozen=True, eq=False)
class UncertainCurves:
    """ln(mean), shape (rates, N), and for each source of error its changes by one standard deviation, (M, rates, N).

    A cell that is not known is NaN. `rough` curves carry noise from one rate to the next.
    """

    rates_per_s: np.ndarray
    log_mean: np.ndarray
    errors: Mapping[str, np.ndarray] = field(default_factory=dict)
    rough: bool = False

    def moved(self, change: np.ndarray | float = 0.0, **errors: np.ndarray) -> Self:
        """Return the curves changed by this, and with these further errors."""
        return type(self)(self.rates_per_s, self.log_mean + change, {**self.errors, **errors}, self.rough)

    def at(self, rates_per_s: np.ndarray) -> Self:
        """Return the curves at some of their own rates."""
        rows = np.searchsorted(self.rates_per_s, rates_per_s)
        errors = {name: modes[:, rows] for name, modes in self.errors.items()}
        return type(self)(rates_per_s, self.log_mean[rows], errors, self.rough)

    @property
    def _modes(self) -> np.ndarray:
        modes = np.concatenate([np.zeros((1, *self.log_mean.shape)), *self.errors.values()])
        return np.nan_to_num(modes, nan=0.0, posinf=0.0, neginf=0.0)

    @property
    def _known(self) -> np.ndarray:
        noise = np.linalg.norm(self.errors.get(SIMULATION, np.zeros((1, 1, 1))), axis=0)
        return np.isfinite(self.log_mean) & (noise < _NOISIEST)

    @property
    def table(self) -> pd.DataFrame:
        """The ranks table, with NaN where a mean is not known. One that diverges is inf."""
        mean_s = np.where(self._known | (self.log_mean == np.inf), np.exp(self.log_mean), np.nan)
        finite_s = np.where(np.isinf(mean_s), 0.0, mean_s)
        return ranks_table(self.rates_per_s, mean_s, finite_s * np.linalg.norm(self._modes, axis=0))

    def optima(self) -> pd.DataFrame:
        """Return the optima table. The rates must be geometric."""
        modes = self._modes
        normals = (
            np.sqrt(_DRAWS) * np.linalg.qr(np.random.default_rng(0).normal(size=(_DRAWS, len(modes))))[0]
        )
        return predicted_optima(self._estimate(np.tensordot(np.vstack([normals, -normals]), modes, axes=1)))

    def log_optima(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return ln of each rank's optimum, NaN if it is at an end, and how each error moves it, shape (M, N)."""
        estimate = self._estimate(self._modes / 4)  # a small step stays on the grid
        found = np.full((len(estimate.resampled_s) + 1, self.log_mean.shape[1]), np.nan)
        for rank, column in enumerate(found.T, start=1):
            rates, known = minimising_rates(estimate, rank), self.rates_per_s[estimate.supported[:, rank - 1]]
            if len(rates) and known[0] * 1.001 < rates[0] < known[-1] / 1.001:
                column[:] = np.log(rates)
        sizes = np.cumsum([len(modes) for modes in self.errors.values()], dtype=int)
        return found[0], dict(zip(self.errors, np.split(4 * (found[2:] - found[0]), sizes), strict=False))

    def _estimate(self, changes: np.ndarray) -> Estimate:
        """Each rank keeps its first unbroken run of known rates."""
        known = self._known
        supported = known & (np.cumsum(~known & (np.cumsum(known, axis=0) > 0), axis=0) == 0)
        log_mean = np.where(supported, self.log_mean, 0.0)
        resampled_s = np.exp(log_mean + supported * changes)
        return Estimate(self.rates_per_s, np.exp(log_mean), supported, resampled_s, self.rough)


def rate_grid(conditions: Conditions) -> np.ndarray:
    """Return geometric rates that pass every rank's optimum, if it has one."""
    times_s = NonInteracting(conditions).search_times_s
    low, high = np.divide(_SCALED_RATES, [times_s.max(), times_s.min()])
    steps = np.arange(np.floor(GRID_PER_DECADE * np.log10(low)), GRID_PER_DECADE * np.log10(high) + 1)
    return 10 ** (steps / GRID_PER_DECADE)


def splined(rates_per_s: np.ndarray, values: np.ndarray, at_per_s: np.ndarray) -> np.ndarray:
    """Return the columns of `values` at other rates, by cubic splines in ln r; NaN beyond their finite rows."""
    from scipy.interpolate import CubicSpline

    found, positive = np.full((len(at_per_s), values.shape[1]), np.nan), at_per_s > 0
    finite = np.isfinite(values) & (rates_per_s > 0)[:, None]
    for rows in np.unique(finite, axis=1).T:
        if rows.sum() > 1:
            alike = (rows == finite.T).all(axis=1)
            spline = CubicSpline(np.log(rates_per_s[rows]), values[np.ix_(rows, alike)], extrapolate=False)
            found[np.ix_(positive, alike)] = spline(np.log(at_per_s[positive]))
    return found


def _coarsely(
    solved: Callable[[np.ndarray], np.ndarray], rates_per_s: np.ndarray, ratio: float = _NODE_RATIO
) -> np.ndarray:
    """A smooth function of the rate, with one row for each, from its values at a few rates and at 0."""
    positive = rates_per_s[rates_per_s > 0]
    if not len(positive):
        return solved(rates_per_s)
    count = max(int(np.ptp(np.log(positive)) / np.log(ratio)) + 2, _FEWEST_NODES)
    if count >= len(positive):
        return solved(rates_per_s)
    nodes = np.geomspace(positive.min(), positive.max(), count)
    values = solved(nodes)
    found = splined(nodes, values.reshape(count, -1), rates_per_s).reshape(-1, *values.shape[1:])
    if len(positive) < len(rates_per_s):
        found[rates_per_s == 0] = solved(np.zeros(1))
    return found


def exact_curves(conditions: Conditions, rates_per_s: np.ndarray) -> UncertainCurves:
    """Return the theory's curves, for own-trap returns off the clock; NaN where they are out of its reach."""

    def solved(rates: np.ndarray) -> np.ndarray:
        return np.log(NonInteracting(conditions).reachable_means_s(rates))

    gridded = np.isin(rates_per_s, rate_grid(conditions)) & (not conditions.reset.law.periodic)
    log_mean = np.empty((len(rates_per_s), conditions.count))
    log_mean[gridded], log_mean[~gridded] = (
        _coarsely(solved, rates_per_s[gridded]),
        solved(rates_per_s[~gridded]),
    )
    return UncertainCurves(rates_per_s, log_mean)


def plain_curves(conditions: Conditions, rates_per_s: np.ndarray) -> UncertainCurves:
    """Return the nearest curves that the theory gives quickly, whatever the resets."""
    return exact_curves(_simplified(conditions), rates_per_s)


def _simplified(conditions: Conditions) -> Conditions:
    """Without the camera, which doubles the cost, and for many particles with a clock for each."""
    watched = replace(conditions, fps=None, noise_um2=0.0, release_spread_um=0.0)
    return watched.with_reset(scope="local") if conditions.count > _FEW else watched


def change(before: Conditions, after: Conditions, rates_per_s: np.ndarray) -> np.ndarray:
    """Return how ln(mean) of non-interacting searchers differs between two conditions, shape (rates, N)."""
    return _coarsely(lambda rates: NonInteracting(before).log_slopes(rates, [after])[0], rates_per_s)


def alike(conditions: Conditions) -> Conditions:
    """Return the conditions if every particle had the mean D, and swam as the mean one does."""
    if swimming := conditions.swimming:
        means: dict[str, Any] = {
            name: np.full(conditions.count, getattr(swimming, name).mean()) for name in swimming.OF_EACH
        }
        swimming = replace(swimming, **means)
    return replace(conditions, own_diffusion_um2_s=None, swimming=swimming)


def unlikeness(conditions: Conditions) -> float:
    """Return the greatest share by which a particle's D, speed, D_R or turning is from the mean."""
    own, shares = conditions.own_diffusion_um2_s, [0.0]
    if swimming := conditions.swimming:
        turning = swimming.rotational_diffusion_per_s + 1j * swimming.angular_speed_per_s
        shares += [np.abs(each / each.mean() - 1).max() for each in (swimming.speed_um_s, turning)]
    if own is not None:
        whole = own + (swimming.diffusion_um2_s.mean() if swimming else 0.0)
        shares.append(np.abs(whole / whole.mean() - 1).max())
    return float(max(shares))


def ideal(conditions: Conditions) -> Conditions:
    """Return the conditions of the same particles in a still and even cell."""
    return replace(conditions, flow_um_s=(0.0, 0.0), flow_swing_um_s=0.0, landscape=None)


def condition_errors(motion: Motion, rates_per_s: np.ndarray) -> dict[str, np.ndarray]:
    """Return what one standard error of each part of the Motion does to ln(mean), by source. Also the `PIXEL`'s."""
    steady = replace(_simplified(motion.best), flow_swing_um_s=0.0, hidden_um=0.0)
    flat = replace(steady, landscape=None)
    shifts = _shifted(flat)
    if gained := motion.swing_um_s**2 - motion.best.flow_swing_um_s**2:
        shifts[FLOW].append((1.0, replace(flat, flow_swing_um_s=np.sqrt(gained))))
    if (hidden_um := motion.best.hidden_um) < 0:  # what wavers may be the particle, and not the camera
        shifts["camera"] = [(1.0, replace(flat, hidden_um=hidden_um))]
    shifts[PIXEL] = [(1.0, replace(flat, distances_um=flat.distances_um - flat.distances_um.mean() / 101))]
    uneven = {
        name: [(size, replace(steady, **keys)) for size, keys in each] for name, each in motion.errors.items()
    }
    return _responses(flat, shifts, rates_per_s) | _responses(steady, uneven, rates_per_s)


def _responses(
    conditions: Conditions, shifts: dict[str, list[tuple[float, Conditions]]], rates_per_s: np.ndarray
) -> dict[str, np.ndarray]:
    listed = [(name, *shift) for name, each in shifts.items() for shift in each]
    if not listed:
        return {}
    names, factors, changed = zip(*listed, strict=True)
    least_per_s = (
        rate_grid(conditions)[0] / _NODE_RATIO**4
    )  # a mean without resets has errors like those there
    slopes = _coarsely(
        lambda rates: NonInteracting(conditions).log_slopes(rates, changed).swapaxes(0, 1),
        np.maximum(rates_per_s, least_per_s),
        _NODE_RATIO**2,
    )
    modes = slopes.swapaxes(0, 1) / np.reshape(factors, (-1, 1, 1))
    return {name: modes[np.equal(names, name)] for name in dict.fromkeys(names)}


def _shifted(conditions: Conditions) -> dict[str, list[tuple[float, Conditions]]]:
    """By source, the conditions with one value moved, each with the number of its errors that it was moved by."""
    mean, distances, (toward, along) = (
        conditions.diffusion_um2_s,
        conditions.distances_um,
        conditions.flow_um_s,
    )
    assert mean is not None
    own, own_sem = conditions.own_diffusion_um2_s, conditions.own_diffusion_sem_um2_s
    each = np.full(conditions.count, mean) if own is None else own
    shifts: dict[str, list[tuple[float, Conditions]]] = {"D": [], FLOW: []}
    if error := conditions.diffusion_sem_um2_s / mean:
        scale = 1 + max(error, _SMALLEST)
        faster = replace(conditions, diffusion_um2_s=scale * mean, own_diffusion_um2_s=scale * each)
        shifts["D"].append(((scale - 1) / error, faster))
    if error := conditions.flow_sem_um_s:
        step = _SMALLEST * (distances / NonInteracting(conditions).search_times_s).max()
        shifts[FLOW].append((step / error, replace(conditions, flow_um_s=(toward + step, along))))
    if (swimming := conditions.swimming) and swimming.sem is not None:
        own_sem = None  # beside the errors of swimming, those of each D_T are nothing
        shared = np.sqrt(conditions.count) if unlikeness(conditions) < _SMALLEST else 1.0
        shifts["swimming"] = [
            (shared, replace(conditions, swimming=replace(swimming, **{name: getattr(swimming, name) + sem})))
            for name, sem in zip(swimming.OF_EACH, swimming.sem, strict=True)
        ]
        quicker: dict[str, Any] = {name: _THEORY * getattr(swimming, name) for name in swimming.OF_EACH}
        changes: dict[str, Any] = {"diffusion_um2_s": _THEORY * mean, "own_diffusion_um2_s": _THEORY * each}
        shifts["theory"] = [(1.0, replace(conditions, swimming=replace(swimming, **quicker), **changes))]
    shifts["unequal particles"] = [
        (1.0, replace(conditions, own_diffusion_um2_s=each + pattern - pattern.mean()))
        for pattern in _patterns(own_sem, _FAINT * each)
    ]
    shifts["traps"] = [
        (1.0, replace(conditions, distances_um=distances + pattern))
        for pattern in _patterns(conditions.distance_sem_um, _FAINT / 2 * distances)
    ]
    return shifts


def _patterns(sem: np.ndarray | None, least: np.ndarray) -> np.ndarray:
    """Rows that add up to these independent errors: one for each, or for many, a few with random signs."""
    if sem is None:
        return np.empty((0, len(least)))
    if np.count_nonzero(sem > least) <= _FEW:
        return np.diag(sem)[sem > least]
    return sem * np.random.default_rng(0).choice([-1, 1], (_FEW, len(sem))) / np.sqrt(_FEW)
