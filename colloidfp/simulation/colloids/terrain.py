"""A landscape on the grid that the lanes read, with the shortest time in which it changes a particle's motion.

A coordinate d, from the middle of the traps, lies in the fine cell ``FINE (1 + d / (|d| + scale)) / 2``, so
that the cells cover all space. Runs of fine cells are joined into columns, which are narrow where the
landscape varies. A particle has the values at the middle of its column in x and its column in y.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...protocol import Protocol
from ...protocol.landscape import LandscapeTable
from ...system.landscape import Landscape
from ..vectors import aligned_zeros
from .medium import Medium

FINE = 8192
_FEWEST_COLUMNS, _MOST_COLUMNS = 96, 512  # the most make a table of 4 MB
_STAIR_KT, _WORST_STAIR_KT = 0.0025, 0.05  # the error of the energy within a column: as aimed at, and refused
_STAIR_LOG = 0.01  # the change of ln D across a column

# What one step may do. These are empirical: docs/validation/colloids.md has the errors that they leave.
_RELAXED = 0.15  # its time, over that in which the drift's gradient moves two points together or apart
_BENT = 0.03  # what the drift's curvature adds to its length, as a share
_LOG_D = 0.01  # the change of ln D over its length: the square of the linear part, or the quadratic part
_CLOCK = 0.0015  # its time, times the change of ln D with age, as a share of the age and a diffusion time
_FADED = 0.25  # its share of a drift's fade time, at the release
_CLEARANCE = 2.5  # a place that needs shorter steps is this many of its lengths away
_SHORTEST = 1e-5  # of radius^2 / D: a shorter step makes a sweep of minutes take days


class Terrain(NamedTuple):
    """What a particle meets at each place and age. A *pace* is the inverse of the longest step, in 1/s.

    Attributes
    ----------
    places
        Shape (fields, cells, 4): the drift's x and y in um/s, the factor on D, and the pace. The first field is
        the steady one, and only it has the factor.
    fading_per_s
        The inverse of each field's fade time.
    columns
        Shape (2, FINE). The entries for a point's fine cells in x and in y add up to its cell of `places`.
    ages
        Shape (FINE, 4): the factor on D and the pace, in cell ``FINE age / (age + scale_s)``; then two zeros.
    """

    places: np.ndarray
    fading_per_s: np.ndarray
    columns: np.ndarray
    ages: np.ndarray
    middle_x_um: float
    middle_y_um: float
    scale_um: float
    scale_s: float


class _Setting(NamedTuple):
    """What the tables depend on besides the landscape."""

    source: str
    middle_um: tuple[float, ...]
    nearest_um: float
    farthest_um: float
    radius_um: float
    diffusion_um2_s: float
    flow_um_s: float


_NONE = Terrain(
    aligned_zeros((1, 1, 4)), np.zeros(1), np.zeros((2, 1), np.uint32), aligned_zeros((1, 4)), 0.0, 0.0, 1.0, 1.0
)  # fmt: skip


def terrain_of(protocol: Protocol, medium: Medium) -> Terrain:
    """Return the tables of the protocol's landscape. Raise `InputError` if it is too rough to follow."""
    if not medium.landscape:
        return _NONE
    distances_um = protocol.distances_um
    setting = _Setting(
        protocol.source, tuple(protocol.homes_um.mean(axis=0).tolist()), distances_um.min(), distances_um.max(),
        medium.radius_um, medium.diffusion_um2_s, math.hypot(medium.flow_x_um_s, medium.flow_y_um_s),
    )  # fmt: skip
    return _tabulate(protocol.colloids.landscape, setting)


@lru_cache(maxsize=4)  # each chunk of a sweep asks again
def _tabulate(table: LandscapeTable, setting: _Setting) -> Terrain:
    landscape = _steady_first(Landscape.from_keys(table.model_dump()))
    middle_x_um, middle_y_um = setting.middle_um
    offsets_um = np.abs(np.append(landscape.x_um - middle_x_um, landscape.y_um - middle_y_um))
    scale_um = float(min(setting.farthest_um, np.median(offsets_um) + setting.radius_um))
    (across, x_um), (up, y_um) = (_columns(landscape, axis, scale_um, setting) for axis in range(2))
    sampled = landscape.on_grid(x_um, y_um)
    places = aligned_zeros((len(landscape.fade_s), len(x_um), len(y_um), 4))
    places[..., :2], places[0, ..., 2] = sampled.drift_um_s, sampled.by_place
    places[..., 3] = _paces_by_place(landscape, x_um, y_um, setting)
    ages, scale_s = _by_age(landscape, setting)
    return Terrain(
        places.reshape(len(places), -1, 4), 1 / landscape.fade_s, np.array([across * len(y_um), up], np.uint32),
        ages, middle_x_um, middle_y_um, scale_um, scale_s,
    )  # fmt: skip


def _steady_first(landscape: Landscape) -> Landscape:
    """Add up the steady drifts into the first field, and add a node on every side, where all is constant."""
    x_um, y_um = (
        np.pad(nodes, 1, "reflect", reflect_type="odd") if len(nodes) > 1 else nodes + np.array([-1.0, 0, 1])
        for nodes in (landscape.x_um, landscape.y_um)
    )
    wider, fades = landscape.on_grid(x_um, y_um), np.isfinite(landscape.fade_s)
    drift_um_s = np.concatenate([wider.drift_um_s[~fades].sum(axis=0)[None], wider.drift_um_s[fades]])
    fade_s = np.append(np.inf, wider.fade_s[fades])
    return Landscape(x_um, y_um, drift_um_s, fade_s, wider.by_place, wider.age_s, wider.by_age)


def _too_rough(setting: _Setting, where: str) -> InputError:
    return InputError(
        setting.source,
        f"particles.landscape changes too abruptly to simulate near {where} µm",
        "Smooth it, and check that its drift is in µm/s.",
    )


def _columns(
    landscape: Landscape, axis: int, scale_um: float, setting: _Setting
) -> tuple[np.ndarray, np.ndarray]:
    """Return the column of each fine cell along an axis, and the middle of each column. Far ones may be coarser."""

    def place_um(cell: np.ndarray) -> np.ndarray:
        share = 2 * cell.clip(0.5, FINE - 0.5) / FINE - 1
        return setting.middle_um[axis] + scale_um * share / (1 - np.abs(share))

    def changes(steps: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The most that any line along the axis changes between these edges of fine cells."""
        nodes_um = landscape.y_um if axis else landscape.x_um
        return np.diff(np.interp(place_um(edges), nodes_um, np.append(0, steps.max(axis=1 - axis).cumsum())))

    def nearness(edges: np.ndarray) -> np.ndarray:
        return 1 - np.abs((edges[1:] + edges[:-1]) / FINE - 1)

    def stair_kt(edges: np.ndarray) -> np.ndarray:
        steps_um_s = np.linalg.norm(np.diff(landscape.drift_um_s, axis=axis + 1), axis=-1).sum(axis=0)
        error_kt = (
            changes(steps_um_s, edges).clip(0) * np.diff(place_um(edges)) / (8 * setting.diffusion_um2_s)
        )
        return error_kt * nearness(edges) ** 2

    fine = np.arange(FINE + 1.0)
    log_changes = changes(np.abs(np.diff(np.log(landscape.by_place), axis=axis)), fine) * nearness(fine)
    wanted = np.sqrt(stair_kt(fine) / _STAIR_KT) + log_changes / _STAIR_LOG + _FEWEST_COLUMNS / FINE
    reached = (np.cumsum(wanted) - wanted) * min(1, _MOST_COLUMNS / wanted.sum())
    _, starts, column = np.unique(reached.astype(int), return_index=True, return_inverse=True)
    edges = np.append(starts, FINE)
    middles_um, errors_kt = place_um((edges[1:] + edges[:-1]) / 2), stair_kt(edges)
    if errors_kt.max() > _WORST_STAIR_KT:
        raise _too_rough(setting, f"{'xy'[axis]} = {middles_um[errors_kt.argmax()]:.3g}")
    return column, middles_um


def _roughness(values: np.ndarray, landscape: Landscape) -> tuple[np.ndarray, np.ndarray]:
    """The steepest slope and the sharpest curvature in each rectangle of nodes, of fields (K, X, Y, parts)."""
    slopes, curvatures = list[np.ndarray](), list[np.ndarray]()
    for axis, nodes_um in (1, landscape.x_um), (2, landscape.y_um):
        widths_um = np.diff(nodes_um)[:, None]
        slope = np.diff(np.moveaxis(values, axis, 2), axis=2) / widths_um
        bend = np.diff(slope, axis=2) / ((widths_um[1:] + widths_um[:-1]) / 2)
        slope, bend = np.linalg.norm(slope, axis=-1), np.linalg.norm(bend, axis=-1)
        bend = np.pad(bend, [(0, 0), (0, 0), (1, 1)])
        for found, sizes in (slopes, slope), (curvatures, np.maximum(bend[..., 1:], bend[..., :-1])):
            found.append(np.moveaxis(np.maximum(sizes[:, 1:], sizes[:, :-1]), 2, axis))
    return np.maximum(*slopes), np.maximum(*curvatures)


def _paces_by_place(
    landscape: Landscape, x_um: np.ndarray, y_um: np.ndarray, setting: _Setting
) -> np.ndarray:
    """Each field's pace at these points: that of every rectangle of nodes, or less if a step cannot reach it."""
    diffusion = setting.diffusion_um2_s * landscape.by_place.max() * landscape.by_age.max()
    speed_um_s = np.linalg.norm(landscape.drift_um_s, axis=-1).sum(axis=0) + setting.flow_um_s
    slope, curvature = _roughness(landscape.drift_um_s, landscape)
    paces = np.maximum(
        np.maximum(slope, np.sqrt(curvature * speed_um_s[1:, 1:])) / _RELAXED,
        (curvature * math.sqrt(diffusion / 2) / _BENT) ** (2 / 3),
    )
    slope, curvature = _roughness(np.log(landscape.by_place)[None, ..., None], landscape)
    carried = slope * speed_um_s[1:, 1:] / 2
    paces[:1] = np.maximum(paces[:1], (diffusion * np.maximum(2 * slope**2, curvature) + carried) / _LOG_D)
    if paces.max() * _SHORTEST * setting.radius_um**2 > setting.diffusion_um2_s:
        _, i, j = np.unravel_index(paces.argmax(), paces.shape)
        raise _too_rough(setting, f"({landscape.x_um[i + 1]:.3g}, {landscape.y_um[j + 1]:.3g})")
    for nodes_um, at_um in (landscape.y_um, y_um), (landscape.x_um, x_um):
        edges_um = np.r_[-np.inf, nodes_um[1:-1], np.inf][:, None]
        away_um = np.maximum(edges_um[:-1] - at_um, at_um - edges_um[1:]).clip(1e-9) / _CLEARANCE
        reaching = np.maximum(2 * diffusion / away_um**2, speed_um_s.max() / away_um).astype(np.float32)
        spread = np.zeros((len(paces), len(at_um), paces.shape[1]), np.float32)
        for own, reach in zip(np.moveaxis(paces, 2, 0).astype(np.float32, order="C"), reaching, strict=True):
            np.maximum(spread, np.minimum(own[:, None], reach[:, None]), out=spread)
        paces = spread  # its two axes of place have changed over, so two rounds restore them
    return paces


def _by_age(landscape: Landscape, setting: _Setting) -> tuple[np.ndarray, float]:
    """Return `Terrain.ages` and its scale."""
    fade_s = landscape.fade_s[1:, None]
    times_s = np.append(landscape.age_s[landscape.age_s > 0], fade_s)
    scale_s = math.sqrt(times_s.min() * times_s.max()) if len(times_s) else 1.0
    share = np.minimum(np.arange(2 * FINE + 1) / 2, FINE - 0.25) / FINE
    grid_s = scale_s * share / (1 - share)
    start_s, middle_s, end_s = grid_s[:-1:2], grid_s[1::2], grid_s[2::2]

    changed = np.append(0, np.abs(np.diff(np.log(landscape.by_age))).cumsum())
    nearest_um = min(setting.radius_um, setting.nearest_um)
    allowed_s = _CLOCK * (start_s + nearest_um**2 / setting.diffusion_um2_s)
    trials_s = allowed_s * 2 ** (np.arange(-4, 44)[:, None] / 2)
    ahead = np.interp(end_s + trials_s, landscape.age_s, changed) - np.interp(
        start_s, landscape.age_s, changed
    )
    step_s = np.where(trials_s * ahead <= allowed_s, trials_s, trials_s[0]).max(axis=0)
    fading = np.exp(-start_s / (3 * fade_s)) / (_FADED * fade_s)  # the error of a step goes as its cube

    ages = aligned_zeros((FINE, 4))
    ages[:, 0] = np.interp(middle_s, landscape.age_s, landscape.by_age)
    ages[:, 1] = np.maximum(1 / step_s, fading.max(axis=0, initial=0))
    return ages, scale_s
