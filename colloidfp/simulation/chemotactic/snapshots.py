"""The field and the paths of one run, to save and to draw."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import correlate1d

from ...arguments import positive_number
from ...io.output import atomic_file
from ...protocol import Protocol
from ..vectors import WIDTH
from .checks import check, check_grid
from .field import Field
from .parameters import searchers
from .search import Search

FORMAT_VERSION = 1
_PATH_POINTS_PER_TURN = 16  # a path turns by about 20 degrees between points, and looks smooth
_MOST_PATH_POINTS = 4_000_000  # 64 MB, and more than a picture can show

Window = tuple[float, float, float, float]
"""Left, right, bottom and top in um, in the frame where the target is the line x = L."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One moment of a run. Lengths are in the frame where the target is the line x = L.

    Attributes
    ----------
    concentration_per_um2
        The field, indexed [y, x], at the points `x_um` and `y_um`.
    time_s, paths_um
        The run so far: times, shape (F,), and positions, shape (F, N, 2). The last is this moment.
    arrival_s
        Each searcher's first contact with the target; inf if there has been none.
    """

    protocol: Protocol
    rate_per_s: float
    concentration_per_um2: np.ndarray
    x_um: np.ndarray
    y_um: np.ndarray
    time_s: np.ndarray
    paths_um: np.ndarray
    arrival_s: np.ndarray

    def save(self, path: Path) -> None:
        """Write the arrays as a compressed ``.npz`` file, which ``numpy.load`` reads without pickle."""
        arrays = {name: value for name, value in vars(self).items() if name != "protocol"}
        with atomic_file(path) as staged, staged.open("wb") as stream:
            np.savez_compressed(
                stream, format_version=FORMAT_VERSION, **self.protocol.target.model_dump(), **arrays
            )


def snapshot(
    protocol: Protocol, rate_per_s: float, seed: np.random.SeedSequence, time_s: float | None = None
) -> Snapshot:
    """Return the whole field of a run at `time_s`, or at its last arrival if that is sooner."""
    until_s = math.inf if time_s is None else positive_number(time_s, "time_s")
    return next(snapshots(protocol, rate_per_s, seed, np.array([until_s])))


def snapshots(
    protocol: Protocol,
    rate_per_s: float,
    seed: np.random.SeedSequence,
    times_s: np.ndarray,
    window: Window | None = None,
) -> Iterator[Snapshot]:
    """Yield a snapshot at each of the increasing times, of the run that `trajectories` gives for this seed."""
    rate_per_s = positive_number(rate_per_s, "rate_per_s", zero=True)
    check(protocol, [rate_per_s], control=False)
    check_grid(protocol)
    search = Search(protocol, rate_per_s, seed, keep_field=True)
    p = search.parameters
    window = window or (-p.half_box_um, p.distance_um, -p.half_box_um, p.half_box_um)
    interval_s = max(_path_interval_s(protocol), p.time_step_s)
    time_s: list[float] = []
    paths_um: list[np.ndarray] = []
    for moment_s in times_s:
        while not search.finished and search.time_s < moment_s - p.time_step_s:
            time_s.append(search.time_s)
            paths_um.append(np.column_stack([search.swarm.x_um, search.swarm.y_um]))
            search.run_until(min(search.time_s + interval_s, moment_s))
            if len(time_s) * protocol.count > _MOST_PATH_POINTS:
                time_s, paths_um, interval_s = time_s[::2], paths_um[::2], 2 * interval_s
        yield Snapshot(
            protocol,
            rate_per_s,
            *concentration(search.field, window),
            np.array([*time_s, search.time_s]),
            np.array([*paths_um, np.column_stack([search.swarm.x_um, search.swarm.y_um])]),
            search.swarm.arrival_s.copy(),
        )


def _path_interval_s(protocol: Protocol) -> float:
    keys = searchers(protocol)
    turn_s = min(1 / keys.rotational_diffusion_per_s, protocol.target.distance_um / keys.speed_um_s / 2)
    return turn_s / _PATH_POINTS_PER_TURN


def concentration(field: Field, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return c as a searcher would read it at the grid's nodes inside `window`, and the nodes' x and y."""
    reach = WIDTH * len(field.refinement) // 2
    y_um, x_um = (field.corner_um + field.spacing_um * np.arange(size) for size in field.cells.shape)
    left, right = np.searchsorted(x_um, window[:2]).clip(reach, len(x_um) - reach)
    bottom, top = np.searchsorted(y_um, window[2:]).clip(reach, len(y_um) - reach)

    cells = field.cells[bottom - reach : top + reach, left - reach : right + reach]
    to_node = np.arange(-reach, reach + 1) * field.spacing_um / field.width_um
    weights = np.exp(-(to_node**2)) * field.spacing_um / (field.width_um * math.sqrt(math.pi))
    cells = correlate1d(cells, weights * field.scale[0], axis=1)[:, reach:-reach]
    return correlate1d(cells, weights, axis=0)[reach:-reach], x_um[left:right], y_um[bottom:top]
