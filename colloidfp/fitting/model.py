"""The measured conditions and interactions as a protocol that can be simulated, and the same with their errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import pdist

from ..protocol import Protocol, load_protocol
from ..protocol.particles import swimming_keys
from ..reference import NonInteracting
from ..results import Conditions
from .motion import Motion
from .pairs import PairFit
from .smoothing import NoisyCurve
from .sums import Cells

# These choices are empirical, made for six colloids on the paper's hexagon.
_STEEP_KT = 1.0  # a greater fall from one cell to the next is a wall that the cells do not resolve
_ENERGY_MODES, _COUPLING_MODES = 3, 4  # these hold over 95% of the variance of any smooth average
_ENERGY_CHANGE = 0.06, 0.5
_COUPLING_CHANGE = 0.025, 0.1
"""An error is magnified to this rms over the pairs, or this extreme, whichever comes first: enough to stand out
of a simulation's noise, while the optima still follow it in a straight line."""
_SCALED_RATES = 2.0 ** np.arange(0, 4.1, 0.5)  # r d^2 / D for the farthest trap; higher ones take far longer
_REACH = 10.0  # times the line's distance: near any optimum, under 1% of the epochs close such a gap
_DIGITS = 6  # in model.toml: far finer than any error


@dataclass(frozen=True, eq=False)
class FittedModel:
    """All that was fitted. `coupling` and `energy_kt` are None where the steps show none.

    Attributes
    ----------
    base
        The recordings' protocol, with the returns as they were made.
    motion
        How one particle moves alone.
    conditions
        The model's, with errors: the true positions at the camera's frames. Every part of the Motion is kept
        however small, so far as the data allow, unless the sample is stated to be still.
    coupling
        Along and across the line of centres, shape (2, cells).
    assumes_cores
        Whether the spheres are taken to be hard, since they could meet but no two came near enough to show it.
    """

    base: Protocol
    motion: Motion
    conditions: Conditions
    pairs: PairFit
    coupling: np.ndarray | None
    energy_kt: np.ndarray | None
    assumes_cores: bool

    @classmethod
    def of(cls, protocol: Protocol, motion: Motion, pairs: PairFit) -> Self:
        """Join the interactions to the Motion."""
        conditions = replace(motion.best, noise_um2=0.0, hidden_um=0.0)
        coupling = np.array([pairs.coupling.along.value, pairs.coupling.across.value])
        return cls(
            protocol,
            motion,
            conditions,
            pairs,
            coupling if pairs.coupled else None,
            pairs.energy.curve.value if pairs.forced else None,
            not pairs.forced
            and bool(pairs.cells.edges_um[1] > 2 * protocol.colloids.radius_um)
            and _can_meet(protocol),
        )

    @property
    def repels(self) -> bool:
        """Whether there is any force between the particles."""
        return self.energy_kt is not None or self.assumes_cores

    @property
    def interacts(self) -> bool:
        """Whether there is any force or coupling."""
        return self.repels or self.coupling is not None

    @property
    def stated(self) -> Conditions:
        """The conditions that are written down and simulated: the flow, and what else is plainly shown."""
        conditions, shown = self.conditions, self.motion.shown
        own = conditions.own_diffusion_um2_s
        return replace(
            conditions,
            own_diffusion_um2_s=None if own is None else shown.own_diffusion_um2_s,
            landscape=conditions.landscape and shown.landscape,
            flow_swing_um_s=0.0,
        )

    @cached_property
    def protocol(self) -> Protocol:
        """The model as an ordinary protocol, with no recordings. Any rates that it lacks pass the late optima."""
        rates = _SCALED_RATES / NonInteracting(self.conditions).search_times_s.max()
        rates_per_s = list(self.base.reset.rates_per_s) or [float(f"{rate:.2g}") for rate in rates]
        return load_protocol(self.under(self.stated), {"reset.rates_per_s": rates_per_s})

    def under(self, conditions: Conditions) -> Protocol:
        """Return the protocol of these interactions under some conditions."""
        traps_um = self.base.homes_um if conditions.traps_um is None else conditions.traps_um
        own, target = conditions.own_diffusion_um2_s, self.base.target
        particles = {
            "model": "colloids",
            "radius_um": self.base.colloids.radius_um,
            "diffusion_um2_s": _written(conditions.diffusion_um2_s),
            "flow_um_s": _written(np.array(conditions.flow_um_s) @ target.axes),
            **({} if own is None else {"own_diffusion_um2_s": _written(own)}),
            **({"landscape": conditions.landscape.as_keys()} if conditions.landscape else {}),
            **(swimming_keys(conditions.swimming) if conditions.swimming else {}),
            **self._interaction_keys(float(pdist(traps_um).min())),
        }
        kept = self.base.model_dump(mode="json", exclude_unset=True, include={"target", "reset", "camera"})
        changes = {"simulation.camera_sampling": True, "camera.fps": conditions.fps} if conditions.fps else {}
        keys = {"particles": particles, "traps": {"positions_um": _written(traps_um)}, **kept}
        return load_protocol(Protocol.model_validate(keys), changes)

    def _interaction_keys(self, closest_traps_um: float) -> dict[str, Any]:
        cells, first, table = self.pairs.cells, 0, dict[str, Any]()
        contact_um = 2 * self.base.colloids.radius_um * self.assumes_cores
        if self.energy_kt is not None:
            if self.pairs.contact_um is None:
                first, contact_um = _equivalent_wall(cells, self.energy_kt)
            else:
                contact_um = self.pairs.contact_um
                first = min(int(np.searchsorted(cells.centres_um, contact_um)), len(cells) - 1)
            table["energy_kT"] = self.energy_kt[first:]
        if self.coupling is not None:
            table["along"], table["across"] = np.clip(self.coupling[:, first:], -0.97, 0.97)
        keys: dict[str, Any] = {"hard_cores": contact_um > 0, "hydrodynamics": self.coupling is not None}
        if table:  # the first row is repeated at contact, so that no slope is carried on inward
            inner_um = min(contact_um or cells.edges_um[first], 0.999 * cells.centres_um[first])
            table = {name: np.append(values[0], values) for name, values in table.items()}
            table = {"separation_um": np.append(inner_um, cells.centres_um[first:]), **table}
            contact = {"contact_um": min(contact_um, 0.999 * closest_traps_um)} if contact_um else {}
            keys["pairs"] = {name: _written(values) for name, values in (contact | table).items()}
        return keys

    def magnified_errors(self, *, at_once: bool = False) -> Iterator[tuple[str, float, Self]]:
        """Yield, for each independent error of the interactions: its cause, a factor, and the model so far off.

        `at_once` adds up those of each cause, which gives their total only roughly.
        """

        def errors(curve: NoisyCurve, seen: np.ndarray, count: int) -> np.ndarray:
            modes = curve.modes(seen, count)
            return modes.sum(axis=0, keepdims=True) if at_once else modes

        share = self.pairs.steps / self.pairs.steps.sum()
        averages = np.tril(np.ones((len(share), len(share)))) * share
        if self.energy_kt is not None:
            reached = np.exp(-np.maximum(self.energy_kt, 0))
            for mode in errors(self.pairs.energy.curve, averages, _ENERGY_MODES):
                slope = np.diff(mode * reached) / np.diff(self.pairs.cells.centres_um)
                factor = _magnification(mode * reached, share, *_ENERGY_CHANGE)
                factor *= -np.sign(slope[np.abs(slope).argmax()]) or 1  # a steep attraction needs short steps
                yield "repulsion", factor, replace(self, energy_kt=self.energy_kt + factor * mode)
        if self.coupling is not None:
            coupling, value = self.pairs.coupling, self.coupling.ravel()
            covariance = block_diag(coupling.along.covariance, coupling.across.covariance)
            both = NoisyCurve(value, covariance + coupling.scale_error**2 * np.outer(value, value))
            for mode in errors(both, block_diag(averages, averages), _COUPLING_MODES):
                factor = _magnification(mode, np.tile(share, 2) / 2, *_COUPLING_CHANGE)
                factor *= -np.sign(mode @ value) or 1  # a weaker coupling stays positive definite
                yield "hydrodynamics", factor, replace(self, coupling=(value + factor * mode).reshape(2, -1))


def _equivalent_wall(cells: Cells, energy_kt: np.ndarray) -> tuple[int, float]:
    """The first cell that resolves the energy, and the hard wall inside it that excludes the same area."""
    first = int(np.argmax(np.append(-np.diff(energy_kt), 0.0) < _STEEP_KT))
    edges_um = cells.edges_um[: first + 2]
    weight_um2 = np.diff(edges_um**2) @ np.exp(energy_kt[first] - energy_kt[: first + 1])
    return first, float(np.sqrt(max(edges_um[-1] ** 2 - weight_um2, 0.0)))


def _can_meet(protocol: Protocol) -> bool:
    gap_um = pdist(protocol.homes_um).min() - 2 * protocol.colloids.radius_um
    return bool(gap_um < _REACH * protocol.distances_um.max())


def _magnification(mode: np.ndarray, share: np.ndarray, rms: float, extreme: float) -> float:
    return max(1.0, min(rms / (np.sqrt(share @ mode**2) + 1e-9), extreme / (np.abs(mode).max() + 1e-9)))


def _written(values: Any) -> Any:
    """Numbers as plain floats, without the digits that mean nothing."""
    return np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}") + 0.0, otypes=[float])(values).tolist()
