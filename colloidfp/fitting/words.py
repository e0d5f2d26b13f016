"""What a Motion plainly shows, in sentences. Each reads the fitted fields, and none bears on a result."""

from collections.abc import Iterator

import numpy as np

from ..results import Conditions
from . import places as p
from .diffusivity import DiffusivityModel
from .drift import UNIFORM, DriftModel
from .fields import offsets_um
from .pairs import PairFit
from .places import Grid
from .shrinkage import Estimate

_VISITED = 0.9  # of the recorded time: the places that hold the rest are too seldom seen to be described
_EVEN = 0.03  # a lesser range of D may come from the curvature of a well within one step


def cell_in_words(
    shown: Conditions,
    grid: Grid,
    model: DriftModel,
    drift: Estimate,
    diffusivity: DiffusivityModel,
    groups: set[str],
) -> tuple[str, ...]:
    """Describe the drift's fields and the `groups` of D that are shown."""
    place_um, time_s = offsets_um(grid, np.zeros(2)), model.sums.steps[..., p.TIME].sum(axis=(0, 1))
    density = time_s / np.outer(np.diff(grid.x_um), np.diff(grid.y_um)).ravel()
    order = np.argsort(-density)
    visited = order[: np.searchsorted(np.cumsum(time_s[order]), _VISITED * time_s.sum()) + 1]
    found = [
        *_fields(model, drift, place_um, visited),
        *_diffusion(shown, diffusivity, groups, visited),
    ]
    return tuple(f"{text[0].upper()}{text[1:]}." for text in found)


def _rough(value: float) -> str:
    return f"{float(f'{value:.1g}'):g}"


def flow_in_words(shown: Conditions) -> tuple[str, ...]:
    """Describe the uniform flow."""
    (toward, along), sem, swing = shown.flow_um_s, shown.flow_sem_um_s, shown.flow_swing_um_s
    steady = (
        f"The sample flows toward the line at {toward:.2g} ± {sem:.2g} µm/s, and along it at {along:.2g}."
    )
    slow = f"The flow toward the line changes slowly, by {swing:.2g} µm/s rms."
    return (steady,) * bool(toward or along) + (slow,) * bool(swing)


def _fields(model: DriftModel, drift: Estimate, place_um: np.ndarray, visited: np.ndarray) -> Iterator[str]:
    def part(*names: str) -> np.ndarray:
        return np.isin(model.group, names) * drift.value

    def depth(rows: np.ndarray) -> str:
        sem = np.linalg.norm((rows != 0) @ drift.root)
        return f"{abs(rows.sum()):.{1 + (sem < 0.05)}f} ± {sem:.{1 + (sem < 0.05)}f} kT"

    if (rows := part("traps")).any():
        yield (
            f"the traps stay {depth(rows)} deep"
            if rows.sum() < 0
            else f"the traps' places repel, by {depth(rows)}"
        )
    if (rows := part("brief traps", "fading traps")).any():
        verb = "let go slowly, and pull" if rows.sum() < 0 else "push"
        yield f"the traps {verb} for some {_rough(model.fade_s[model.layer[rows != 0]].max())} s after a release"
    if (rows := part(f"brief {UNIFORM}", f"fading {UNIFORM}")).any():
        speed = np.linalg.norm(rows @ model.vector[:, 0])
        yield f"a release sets the sample moving, at {speed:.2g} µm/s at first"
    if (rows := part("fine", "medium")).any():
        energy_kt = rows @ model.energy_kt[:, visited]
        energy_kt -= np.median(energy_kt)
        cell = np.abs(energy_kt).argmax()
        x_um, y_um = place_um[visited[cell]].round(1) + 0.0
        kind = (
            f"a well about {-energy_kt[cell]:.1f} kT deep"
            if energy_kt[cell] < 0
            else f"a hill about {energy_kt[cell]:.1f} kT high"
        )
        yield f"the floor is uneven, most of all with {kind} at ({x_um:g}, {y_um:g}) µm"
    if (rows := part("linear", "coarse")).any():
        velocity, divergence = (
            np.tensordot(rows, model.vector[:, visited], 1),
            rows @ model.divergence[:, visited],
        )
        speed = np.linalg.norm(velocity - velocity.mean(axis=0), axis=1).max()
        reach_um = np.linalg.norm(place_um[visited] - place_um[visited].mean(axis=0), axis=1).max()
        radial = divergence.mean() * reach_um / 2
        way = (
            ""
            if abs(radial) < speed / 2
            else ", toward the centre"
            if radial < 0
            else ", away from the centre"
        )
        yield f"the flow differs from place to place, by up to {speed:.2g} µm/s{way}"


def _diffusion(
    shown: Conditions, model: DiffusivityModel, groups: set[str], visited: np.ndarray
) -> Iterator[str]:
    if (landscape := shown.landscape) is None:
        return
    if groups & {"start", "age"}:
        excess = landscape.by_age / landscape.by_age[-1] - 1
        gained_s = np.cumsum(np.append(0.0, (excess[1:] + excess[:-1]) / 2 * np.diff(model.nodes_s)))
        most = np.argmax(np.abs(gained_s) >= 0.9 * np.abs(gained_s).max())
        yield (
            f"D is {abs(gained_s[most]) / model.nodes_s[most]:.0%} {'higher' if gained_s[most] > 0 else 'lower'} "
            f"in the first {_rough(model.nodes_s[most])} s after a release than later"
        )
    if np.ptp(by_place := landscape.by_place.ravel()[visited]) > _EVEN:
        yield f"D differs by {np.ptp(by_place):.0%} from place to place"


def camera_in_words(hidden_um: float, camera_um2: float) -> tuple[str, ...]:
    """Describe the camera's errors that outlast a frame."""
    if not hidden_um:
        return ()
    if hidden_um > 0:
        found = f"The tracks are smoothed or filled in, so the line seems {hidden_um:.2g} µm farther."
    else:
        found = f"Positions waver by about {np.sqrt(abs(camera_um2)):.2g} µm over several frames."
    return (f"{found} The reference allows for that, and the model is of the true positions.",)


def shared_in_words(pairs: PairFit | None) -> tuple[str, ...]:
    """Describe the motion that all particles share from frame to frame."""
    if not (pairs and pairs.coupling.shared_um):
        return ()
    return (
        f"All particles share a step of {pairs.coupling.shared_um:.2g} µm a frame, which is no interaction.",
    )
