"""The model without its interactions: exact curves, and what each measured condition and its error does to them."""

from dataclasses import replace

import numpy as np

from ..reference import NonInteracting
from ..renewal.estimate import GRID_PER_DECADE
from ..results import Conditions
from .uncertain import UncertainCurves

_SCALED_RATES = 0.6, 12.0
"""r d^2 / D for the farthest trap and the nearest. A lone particle's optimum is at 2.54, and interactions have
moved none by more than a factor of two."""
_SMALLEST = 0.002  # a relative change that the theory resolves well; a lesser error is scaled down from it
_COARSE = 3  # an error's effect is smooth in the rate, so it is computed at every third
_FEW = 7  # particles; with more, the theory of a shared clock takes seconds, and errors need not be so exact
_FAINT = 0.003  # the errors of single traps and particles move no optimum by 1% below this share


def rate_grid(conditions: Conditions) -> np.ndarray:
    """Return geometric rates that pass every rank's optimum, if it has one."""
    assert conditions.diffusion_um2_s is not None
    distances = conditions.distances_um
    low, high = conditions.diffusion_um2_s * np.divide(
        _SCALED_RATES, [distances.max() ** 2, distances.min() ** 2]
    )
    steps = np.arange(np.floor(GRID_PER_DECADE * np.log10(low)), GRID_PER_DECADE * np.log10(high) + 1)
    return 10 ** (steps / GRID_PER_DECADE)


def exact_curves(conditions: Conditions, rates_per_s: np.ndarray) -> UncertainCurves:
    """Return the theory's curves, for own-trap returns off the clock; NaN where they are out of its reach."""
    return UncertainCurves(rates_per_s, np.log(NonInteracting(conditions).reachable_means_s(rates_per_s)))


def change(before: Conditions, after: Conditions, rates_per_s: np.ndarray) -> np.ndarray:
    """Return how ln(mean) of non-interacting searchers differs between two conditions, shape (rates, N)."""
    return NonInteracting(before).log_slopes(rates_per_s, [after])[0]


def condition_errors(conditions: Conditions, rates_per_s: np.ndarray) -> dict[str, np.ndarray]:
    """Return what one standard error of each measured condition does to ln(mean), by source."""
    from scipy.interpolate import CubicSpline

    grid = rate_grid(conditions)
    span = np.log(np.append(grid, rates_per_s[rates_per_s > 0]))
    nodes = np.linspace(span.min(), span.max(), int(np.ptp(span) / np.log(grid[1] / grid[0]) / _COARSE) + 2)
    watched = replace(
        conditions, fps=None, noise_um2=0.0, release_spread_um=0.0
    )  # the camera doubles the cost
    if conditions.count > _FEW:
        watched = watched.with_reset(scope="local")
    shifts = [(name, *shift) for name, listed in _shifted(watched).items() for shift in listed]
    if not shifts:
        return {}
    names, factors, changed = zip(*shifts, strict=True)
    slopes = NonInteracting(watched).log_slopes(np.exp(nodes), changed) / np.reshape(factors, (-1, 1, 1))
    modes = CubicSpline(nodes, slopes, axis=1)(np.log(np.maximum(rates_per_s, np.exp(nodes[0]))))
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
    shifts: dict[str, list[tuple[float, Conditions]]] = {"D": [], "flow": []}
    if error := conditions.diffusion_sem_um2_s / mean:
        scale = 1 + max(error, _SMALLEST)
        faster = replace(conditions, diffusion_um2_s=scale * mean, own_diffusion_um2_s=scale * each)
        shifts["D"].append(((scale - 1) / error, faster))
    if error := conditions.flow_sem_um_s:
        step = _SMALLEST * mean / distances.min()
        shifts["flow"].append((step / error, replace(conditions, flow_um_s=(toward + step, along))))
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
