"""The coupling and the energy together, since each must allow for the other."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from . import sums as s
from .coupling import Coupling, measure_coupling
from .energy import Alone, Energy, measure_energy
from .mixed import PValues
from .sums import Cells

MODEL_LEVEL = 0.005
"""A coupling or a force enters the model below this p-value: in 1% of recordings that have neither."""

FEWEST_STEPS = 500  # of a pair: fewer show neither a coupling of 0.1 nor a core
# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md, and its real movie.
FEWEST_CELLS = 4  # fewer are no curve
_FELT_KT = 0.15  # a weaker force changes the variance of a step by under 1%
_CONTACT_STEPS = 3  # a pair this many steps from a force does not reach it within a frame
# the like for losses, which are counted from where a step began, and so have part of the margin
_LOST_STEPS = 2
_RATIO_PRIOR = 0.15  # collisions or a movie's compression have moved D by up to a fifth; few steps say less
_PERSISTENT = 1.35  # a greater ratio is beyond both
_LEAST_RATIO = 0.1  # only particles that do not diffuse give less
_ISOLATED_SHARE = 0.1  # of the steps, at least: a noisier D would cost more than the collisions' bias


class PairFit(NamedTuple):
    """The interactions at the centres of some cells.

    `persistent` says that particles which were taken to diffuse freely keep their direction. `contact_um` is the
    diameter of a hard core that the energy does not hold, where one is measured apart from it.
    """

    cells: Cells
    coupling: Coupling
    energy: Energy
    steps: np.ndarray
    persistent: bool = False
    contact_um: float | None = None

    @classmethod
    def of(
        cls, sums: s.PairSums, cells: Cells, coupling: Coupling, energy: Energy, mixed: PValues | None
    ) -> "PairFit":
        """Join the curves. The tests by `mixed` epochs, if there are any, decide the p-values."""
        if mixed:
            p_values = mixed.told_apart(PValues(coupling.p_value, energy.p_value), bool(energy.blind_um))
            coupling, energy = (
                coupling._replace(p_value=p_values.coupling),
                energy._replace(p_value=p_values.force),
            )
        return cls(cells, coupling, energy, cells.summed(sums.visits[:, s.FRAMES]).round().astype(int))

    @property
    def coupled(self) -> bool:
        """Whether the coupling is plain enough to enter the model."""
        return self.coupling.p_value < MODEL_LEVEL

    @property
    def forced(self) -> bool:
        """Whether the force is plain enough to enter the model."""
        return self.energy.p_value < MODEL_LEVEL

    @property
    def interacts(self) -> bool:
        """Whether either is."""
        return self.coupled or self.forced

    @property
    def table(self) -> pd.DataFrame:
        """The table pairs.csv."""
        columns = {"separation_um": self.cells.centres_um}
        for name, curve in (("along", self.coupling.along), ("across", self.coupling.across)):
            columns[name] = curve.value
            columns[f"{name}_sem"] = np.hypot(curve.sem, self.coupling.scale_error * curve.value)
        energy = self.energy.curve
        return pd.DataFrame(
            columns | {"energy_kT": energy.value, "energy_sem_kT": energy.sem, "steps": self.steps}
        )

    @property
    def binned(self) -> pd.DataFrame:
        """The coupling in each cell, before it was smoothed."""
        along, across = self.coupling.binned
        names = ["separation_um", "along", "along_sem", "across", "across_sem"]
        return pd.DataFrame(dict(zip(names, (*along, *across[1:]), strict=True)))

    @property
    def doubts(self) -> list[str]:
        """What the user should be warned of."""
        doubts = []
        if self.energy.blind_um:
            doubts.append(
                f"Tracks break more often when two particles come within {self.energy.blind_um:.2g} µm. That "
                "looks like a repulsion, so the energy there is too high, and the test for a force discounts "
                "it. The coupling there is less sure."
            )
        if self.coupling.carried:
            doubts.append(
                "Neighbours move together from one frame to the next by more than blur can explain, as in a flow "
                "that varies from place to place. The coupling holds that motion too, and is too high."
            )
        if self.persistent:
            doubts.append(
                "The particles keep their direction over several frames, so some are dragged, swim or are carried "
                "by an uneven flow. The curves assume diffusion, and may be far off."
            )
        return doubts


def fit_pairs(sums: s.PairSums, mixed: PValues | None = None, alone: Alone | None = None) -> PairFit | None:
    """Return the interactions that some steps show, or None if there are too few.

    Unless the motion of a particle `alone` is given, it is taken to diffuse freely.
    """
    if sums.count < FEWEST_STEPS or not sums.singles[:, s.SLOPE].sum() > 0:
        return None
    cells = Cells.of(sums)
    if len(cells) < FEWEST_CELLS:
        return None
    none = np.zeros(len(cells))
    first = measure_energy(sums, cells, none, none, alone or _diffusing(sums, 0.0))
    felt_um, lost_um = _felt_um(cells, first), 0.0
    margin_um = _CONTACT_STEPS * sums.step_um * bool(felt_um)
    if first.blind_um and first.p_value >= MODEL_LEVEL:  # the losses may be all the force that there is
        felt_um, margin_um = first.blind_um, _LOST_STEPS * sums.step_um
        lost_um = felt_um + margin_um
    free = _diffusing(sums, felt_um + 2 * margin_um)  # the slope spans four frames
    persistent, alone = not alone and free.ratio > _PERSISTENT + 3 * free.ratio_sem, alone or free
    ratio, ratio_sem = alone[:2]
    coupling = measure_coupling(sums, cells, felt_um + margin_um, ratio, lost_um)
    coupling = coupling._replace(scale_error=float(np.hypot(coupling.scale_error, ratio_sem / ratio)))
    energy = measure_energy(sums, cells, coupling.along.value, coupling.across.value, alone)
    return PairFit.of(sums, cells, coupling, energy, mixed)._replace(persistent=persistent)


def _felt_um(cells: Cells, energy: Energy) -> float:
    """The greatest separation at which a force, or a loss of tracks, may change the steps; 0 if there is none."""
    felt = np.abs(energy.curve.value) > np.maximum(_FELT_KT, 2 * energy.curve.sem)
    least_um = cells.edges_um[0] if energy.p_value < MODEL_LEVEL else 0.0
    return max(float(cells.edges_um[1:][felt].max(initial=least_um)), energy.blind_um)


def _diffusing(sums: s.PairSums, isolated_um: float) -> Alone:
    """The D of particles with no neighbour in reach of a force. Collisions make that of all a few percent less."""
    beyond = np.cumsum(sums.singles[::-1], axis=0)[::-1]
    enough = np.flatnonzero(beyond[:, s.STEPS] >= _ISOLATED_SHARE * beyond[0, s.STEPS])[-1]
    first = min(np.searchsorted(s.EDGES_UM[1:], isolated_um), enough)
    count, slope, square = beyond[first, [s.STEPS, s.SLOPE, s.SLOPE_2]]
    variance = (
        max(square / count - (slope / count) ** 2, 1.0) / count
    )  # a few steps can scatter less by chance
    weight = _RATIO_PRIOR**2 / (_RATIO_PRIOR**2 + variance)
    return Alone(
        float(max(1 + weight * (slope / count - 1), _LEAST_RATIO)), float(np.sqrt(weight * variance))
    )
