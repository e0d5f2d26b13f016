"""What a release does to a swimmer's heading, and the flow, which a common heading would pass for."""

from typing import NamedTuple

import numpy as np

from .persistence import Fit, memory, square_displacement
from .swim_steps import SwimSteps, group_means

PLAIN_SIGMAS = 3.0
PLAIN_SQUARE = 11.6  # the same chance, 0.003, for the squared standard score of a vector in the plane
_LEAST_VARIANCE = 0.3  # of the headings at one trap: less is the noise of their mean
_BATCHES = 40
_FEWEST = 8  # batches or transports; fewer give no error


class Drift(NamedTuple):
    """The flow in um per step and the mean heading at release, as x + iy, with the errors of either part."""

    flow: complex
    flow_sem: float
    heading: complex
    heading_sem: float


class Spells:
    """Sums over each free spell of each particle, in order, given how the particles swim."""

    def __init__(self, steps: SwimSteps, fit: Fit, lead: float) -> None:
        """`lead` is the time, in steps, from a release to the middle of its spell's first step."""
        self.steps, self.fit, self.lead = steps, fit, lead
        self.particle, self.start = np.nonzero(steps.opens)
        self.particle %= fit.values.shape[1]  # all may have been fitted as one
        self.inside = steps.spell >= 0
        self.length = np.bincount(np.cumsum(steps.opens)[self.inside.ravel()] - 1)
        self.first = np.cumsum(self.length) - self.length
        self.step, self.age = np.where(steps.free, steps.step, 0)[self.inside], steps.age[self.inside]
        time = np.arange(self.length.max()) + lead
        self.row = np.repeat(self.particle, self.length) * len(time)
        self.speed = np.sqrt(np.maximum(fit.values[0], 0))
        # The mean step of a swimmer that set out along x, and its weight as evidence of that heading.
        self.path = self.speed[:, None] * np.exp(-np.outer(fit.decay, time))
        fading = memory(
            fit.decay.real, fit.values[0], 4 * np.abs(fit.values[3]) + 0.01 * fit.values[0] + 1e-30
        )
        self.weight = self.path.conj() * np.exp(-np.outer(np.maximum(fading - fit.decay.real, 0), time))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first)

    def drift(self) -> Drift:
        """Fit the flow and the heading together. One that is not plain is left out of the other's fit.

        All free steps are used, since the forces between the particles cancel in their sum.
        """
        free = self.steps.free[self.inside].astype(float)
        path, weight = (table.take(self.row + self.age) * free for table in (self.path, self.weight))
        seen = np.array([self._sum(self.step), self._sum(weight * self.step)])
        design = np.array([[self._sum(free), self._sum(path)], [self._sum(weight), self._sum(weight * path)]])
        total, matrix, time = seen.sum(axis=-1), design.sum(axis=-1), free.sum()
        # No flow is known better than the spells' own wandering allows, however few they are.
        wander = self.speed[self.particle] ** 2 * square_displacement(
            self.fit.decay[self.particle], self.length
        )
        least = (
            np.sqrt(np.sum(wander + 4 * np.abs(self.fit.values[3, self.particle]) * self.length) / 2) / time
        )
        batch = np.arange(len(self.first)) * _BATCHES // len(self.first)
        if len(self.first) < _FEWEST or not matrix[1, 1].real > 0:
            return Drift(total[0] / time, least, 0j, np.inf)

        def fitted(kept: list[int]) -> tuple[np.ndarray, np.ndarray]:
            inverse = np.linalg.pinv(matrix[np.ix_(kept, kept)])
            value = inverse @ total[kept]
            moved = inverse @ (seen[kept] - np.einsum("ijs,j->is", design[np.ix_(kept, kept)], value))
            sums = np.add.reduceat(moved, np.flatnonzero(np.diff(batch, prepend=-1)), axis=1)
            return value, np.sqrt((np.abs(sums) ** 2).sum(axis=1) / 2 / (1 - 2 / sums.shape[1])) + 1e-30

        both, both_sem = fitted([0, 1])
        ((flow,), (flow_sem,)), ((heading,), (heading_sem,)) = fitted([0]), fitted([1])
        flows, heads = np.abs(both / both_sem) ** 2 > PLAIN_SQUARE
        alone = abs(heading / heading_sem) ** 2
        if heads and flows:
            return Drift(both[0], both_sem[0], both[1], both_sem[1])
        if not flows and alone > PLAIN_SQUARE and (heads or alone > abs(flow / flow_sem) ** 2):
            return Drift(both[0], both_sem[0], heading, heading_sem)
        return Drift(flow, max(flow_sem, least), both[1], both_sem[1])

    def carried(
        self, clear: np.ndarray, flow: complex, homes_um: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how much of a release's heading is the one before the transport, and how much lies along the drag.

        Each is a mean cosine, whatever the other. Their errors follow; inf if they are unknown.
        """
        steps, used = self.steps, clear[self.inside]
        own = (self.step - flow) * used
        left = np.repeat(self.length, self.length) - 1 - self.age
        ends = []
        for age, backward in ((self.age, False), (left, True)):
            weight, path = self.weight.take(self.row + age), self.path.take(self.row + age)
            size = self._sum((weight * path).real * used)
            ends.append((self._sum((weight.conj() if backward else weight) * own), size))
        row, last = self.particle, self.start + self.length - 1
        number = steps.spell[row, self.start]
        trap = steps.traps(homes_um)[1:]
        drag = homes_um[trap] @ [1, 1j] - steps.place[row[:-1], last[:-1]]
        pair = (np.diff(row) == 0) & (np.diff(number) == 1) & (np.abs(drag) > 0)
        after, after_size = (values[1:][pair] for values in ends[0])
        before, before_size = (values[:-1][pair] for values in ends[1])
        if min(np.count_nonzero(after_size * before_size), pair.sum()) < _FEWEST:
            return np.zeros(2), np.full(2, np.inf)
        trap, drag = trap[pair], drag[pair] / np.abs(drag[pair])
        pause = (self.start[1:] - last[:-1])[pair] - 2 * self.lead
        turned = before * np.exp(1j * self.fit.values[2, row[1:][pair]] * pause)

        def beyond_trap(values: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Unit vectors less their mean at each trap, which its neighbours set, and the variance that is left."""
            mean = group_means(trap, values, size)
            return values - size * mean, size * np.maximum(1 - np.abs(mean) ** 2, _LEAST_VARIANCE)

        after = beyond_trap(after, after_size)[0]
        survival, frozen, alignment = (
            _ratio((after * values.conj()).real, after_size * size)
            for values, size in map(
                beyond_trap, (turned, before, drag), (before_size, before_size, np.ones(len(drag)))
            )
        )
        if frozen[0] > max(survival[0], PLAIN_SIGMAS * frozen[1]):  # the tweezers stop the steady turning
            survival = frozen
        value, sem = np.transpose([survival, alignment])
        return value, sem


def _ratio(terms: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """The ratio of two sums of independent terms, and its error."""
    value = terms.sum() / sizes.sum()
    return value, float(np.linalg.norm(terms - value * sizes) / sizes.sum()) + 1e-9
