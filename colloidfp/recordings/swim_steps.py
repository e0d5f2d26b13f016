"""The steps from which swimming is measured: which of them to trust, and whether they plainly show it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..tables import Trajectories
from .diffusion import Strides
from .persistence import Correlation, fit_decay

_STEP_S = 0.1  # a faster camera's frames are skipped, since video compression carries errors between them
_MOST_STEPS = 2_000_000  # these give a speed to 0.1%, finer than a pixel size is known
_LONGEST = 50.0  # times a particle's median square: such a step is a wrong link
_FILTER_WIDTHS = 2.0  # a filter's correlation ends within so many of its widths
_FEWEST_STEPS = 50

_SOFT = 1.25  # a repulsion may be felt this far out, in units of the distance at contact
_REACH = 3.0  # two particles close in by more than so many rms steps in one step of 1000
_LEAST_CLEAR = 0.1  # of the steps; fewer would be a chance selection from a crowd
_FEW = 32  # up to so many particles, all pairs are quicker than a tree

_SIGMAS, _EXPECTED_SIGMAS = 6.0, 5.0  # chance gives these scores about once in 1e5 and 1e3 recordings
_SHARE, _EXPECTED_SHARE = 0.2, 0.03
"""Swimming counts if it adds this share to the D of shorter times. Empirical: flows, landscapes and filled gaps
that leave a recording usable add under half of the first."""
_FILTER_S = 1.2  # no filter that leaves a recording usable correlates steps so far apart
_LEFT, _EXPECTED_LEFT = (
    0.15,
    -0.05,
)  # of the D of long times: no filter leaves the first to D_T, and few the second
_LONGEST_S = 10.0  # a slow flow keeps its direction for ever, so its effect is judged at this time
_LEAST_UM = 0.1  # an excursion as short as this is a vibration
_FEWEST_RELEASES = 10  # fewer give no mean path from a trap


@dataclass(frozen=True, eq=False)
class SwimSteps:
    """Steps of about 0.1 s, as complex numbers. The arrays have the shape (N, steps).

    Attributes
    ----------
    place, step
        Where each step begins, and the step itself, in um; NaN where the particle was not seen.
    spell
        The number of the particle's free epoch that holds the whole step, or -1.
    time_s, span_s
        When each begins, shape (steps,), and how long all last.
    first
        The first lag at which neither the camera nor a filter correlates them.
    """

    place: np.ndarray
    step: np.ndarray
    spell: np.ndarray
    time_s: np.ndarray
    span_s: float
    first: int

    @classmethod
    def of(cls, trajectories: Trajectories, smoothing_s: float = 0.0) -> "SwimSteps":
        """Take the steps of particles that are free from their first position to their last."""
        time_s, interval_s = trajectories.time_s, trajectories.frame_interval_s
        count = trajectories.xy_um.shape[1]
        seen_share = np.isfinite(trajectories.xy_um[:: len(time_s) // 200 + 1, :, 0]).mean()
        stride = max(round(_STEP_S / interval_s), 1)
        # A long break is shortened, but still ends a spell.
        skipped = np.maximum(np.rint(np.diff(time_s) / interval_s), 1).astype(int)
        slot = np.append(0, np.cumsum(np.where(skipped > 100 * stride, 2 * stride, skipped)))
        frames = np.flatnonzero(slot % stride == 0)[: int(_MOST_STEPS / (count * max(seen_share, 0.25))) + 2]
        column = slot[frames] // stride
        place = np.full((count, column[-1] + 1), np.nan, complex)
        place[:, column] = (trajectories.xy_um[frames, :, 0] + 1j * trajectories.xy_um[frames, :, 1]).T
        when_s = np.interp(np.arange(column[-1] + 1), column, time_s[frames])
        spans_s = np.diff(when_s)
        regular = np.abs(spans_s / (stride * interval_s) - 1) < 0.6
        span_s = float(spans_s[regular].mean()) if regular.any() else stride * interval_s
        step = np.diff(place)
        seen = np.isfinite(step)
        within = np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        spell = np.where(within & regular, np.cumsum(~regular), -1)
        first = 2 + int(np.ceil(_FILTER_WIDTHS * smoothing_s / span_s))
        return cls(place[:, :-1], step, spell, when_s[:-1], span_s, first)

    def within(self, intervals: list[tuple[np.ndarray, np.ndarray]]) -> "SwimSteps":
        """Keep the steps inside each particle's epochs, given by their starts and stops, and number these."""
        spell = np.full(self.spell.shape, -1)
        for own, (start_s, stop_s) in zip(spell, intervals, strict=True):
            epoch = np.searchsorted(start_s, self.time_s, side="right") - 1
            own[:] = np.where(self.time_s + self.span_s < np.append(stop_s, -np.inf)[epoch], epoch, -1)
        return replace(self, spell=np.where(self.spell >= 0, spell, -1))

    @cached_property
    def _square(self) -> tuple[np.ndarray, np.ndarray]:
        """The squares of the free steps, else NaN, and each particle's median of those that are not 0."""
        square = np.where(self.spell >= 0, self.step.real**2 + self.step.imag**2, np.nan)
        some = square[:, :: max(square.shape[1] * min(len(square), 8) // 40_000, 1)]
        some = np.sort(np.where(some > 0, some, np.inf), axis=1)
        middle = np.isfinite(some).sum(axis=1, keepdims=True) // 2
        return square, np.take_along_axis(some, middle, axis=1) if some.size else middle + np.inf

    @cached_property
    def free(self) -> np.ndarray:
        """Marks the steps that are free, seen, and no wrong link."""
        square, usual = self._square
        return square <= _LONGEST * usual

    @property
    def enough(self) -> bool:
        """Whether there are steps enough to say anything."""
        return bool(np.count_nonzero(self.free) >= _FEWEST_STEPS)

    @cached_property
    def age(self) -> np.ndarray:
        """The number of steps since the spell began."""
        index = np.arange(self.spell.shape[1])
        return index - np.maximum.accumulate(index * (np.diff(self.spell, prepend=-2) != 0), axis=1)

    def correlation(self, step: np.ndarray, used: np.ndarray, *, as_one: bool = False) -> Correlation:
        """Correlate some steps within their spells."""
        return Correlation.of(step, used, self.spell, as_one=as_one)

    def clear(self, contact_um: float | None = None) -> np.ndarray | None:
        """Mark the free steps at whose start no neighbour was near enough to touch.

        The choice does not look ahead, so each step keeps its law. Without `contact_um`, the particles' size is
        their closest approach. All steps are kept if the particles pass through one another. If they are seldom
        clear, the result is None.
        """
        nearest_um, usual = _nearest_um(self.place), self._square[1]
        met_um = nearest_um[self.free & np.isfinite(nearest_um)]
        if not len(met_um) or not np.isfinite(usual).any():
            return self.free
        contact_um = contact_um or float(np.quantile(met_um, 0.001))
        # A sixteenth of the overlaps of particles that ignore one another are so deep.
        if np.sum(met_um < contact_um / 4) > max(np.sum(met_um < contact_um) / 40, _FEWEST_STEPS):
            return self.free
        fastest_um = np.sqrt(np.quantile(usual[np.isfinite(usual)], 0.95) / np.log(2))
        clear = self.free & (nearest_um > _SOFT * contact_um + _REACH * fastest_um)
        return clear if clear.sum() > _LEAST_CLEAR * self.free.sum() else None

    def relative(self) -> np.ndarray:
        """Return the free steps less the mean of their moment, which holds any uniform flow or vibration, else 0.

        They are scaled to keep their own size. A step that has no company is taken less the mean of all.
        """
        step, company = np.where(self.free, self.step, 0), self.free.sum(axis=0)
        mean = np.where(company > 1, step.sum(axis=0) / np.maximum(company, 1), step.sum() / company.sum())
        return (step - mean) * np.sqrt(np.maximum(company, 1) / np.maximum(company - 1, 1)) * self.free

    @cached_property
    def opens(self) -> np.ndarray:
        """Marks the first step of each spell."""
        return (self.age == 0) & (self.spell >= 0)

    def traps(self, homes_um: np.ndarray) -> np.ndarray:
        """Return the trap nearest to the start of each spell, particle by particle."""
        start = np.nan_to_num(self.place[self.opens])
        return KDTree(homes_um).query(np.column_stack([start.real, start.imag]))[1]

    def unrepeated(self, step: np.ndarray, homes_um: np.ndarray) -> np.ndarray:
        """Return steps less the mean path from their trap: what a force or a flow does after every release."""
        trap = self.traps(homes_um)
        often = np.bincount(trap)[trap] >= _FEWEST_RELEASES
        spell = np.cumsum(self.opens).reshape(step.shape)[self.free] - 1
        group = trap[spell] * 64 + np.frexp(self.age[self.free])[1]  # ages to a factor of two
        step = step.copy()
        step[self.free] -= group_means(group, step[self.free]) * often[spell]
        return step

    def swim_plainly(self, correlation: Correlation, *, expected: bool) -> bool:
        """Whether a correlation shows swimming beyond chance, and of a size that matters, in one particle or all.

        It must outlast any filter, or leave a D_T, which a filter does not. If it is `expected`, that may be 0.
        """
        sigmas, left = (_EXPECTED_SIGMAS, _EXPECTED_LEFT) if expected else (_SIGMAS, _LEFT)
        late = max(self.first, int(np.ceil(_FILTER_S / self.span_s)))
        for part in (correlation.together(), correlation)[: 1 + (len(correlation.pairs) > 1)]:
            for first in {self.first, late}:
                if not (shown := part.peak(first)[1] > sigmas).any():
                    continue
                fit = fit_decay(Correlation(part.products[shown], part.pairs[shown]), first)
                square, diffusion, rate = fit.values[0], fit.values[3], np.abs(fit.decay)
                added = square / (2 * np.maximum(rate, self.span_s / _LONGEST_S))
                later = added * np.exp(-fit.decay.real * (first - 0.5))
                lasting = fit.decay.real * _FILTER_S < 2 * self.span_s
                plain = later > np.where(expected & lasting, _EXPECTED_SHARE, _SHARE) * np.abs(
                    diffusion + added - later
                )
                plain &= np.sqrt(np.abs(square)) > _LEAST_UM * rate
                unfiltered = (diffusion > left * (diffusion + added)) & (expected or self.first == 2)
                plain &= (lasting & (first == late)) | unfiltered
                if plain.any():
                    return True
        return False


def group_means(group: np.ndarray, values: np.ndarray, size: np.ndarray | None = None) -> np.ndarray:
    """Return for each complex value the sum of its group, over the group's count or the sum of its `size`."""
    total = np.bincount(group, values.real) + 1j * np.bincount(group, values.imag)
    return (total / (np.bincount(group, size) + 1e-300))[group]


def _nearest_um(place: np.ndarray) -> np.ndarray:
    """The distance from each particle to the nearest other one that is seen, or inf."""
    nearest = np.full(place.shape, np.inf)
    if len(place) <= _FEW:
        x, y = place.real.copy(), place.imag.copy()
        for i in range(1, len(place)):
            square = (x[:i] - x[i]) ** 2 + (y[:i] - y[i]) ** 2
            np.fmin(nearest[:i], square, out=nearest[:i])
            np.fmin(nearest[i], np.fmin.reduce(square), out=nearest[i])
        return np.sqrt(nearest)
    seen = np.isfinite(place)
    z = place[seen]
    apart = 2 * (np.ptp(z.real) + np.ptp(z.imag)) + 1  # a third axis keeps the moments so far apart
    points = np.column_stack([z.real, z.imag, apart * np.nonzero(seen)[1]])
    nearest[seen] = KDTree(points, balanced_tree=False).query(points, [2], distance_upper_bound=apart / 2)[0][
        :, 0
    ]
    return nearest


def may_swim(strides: Strides) -> bool:
    """A quick test that spares most passive recordings the rest: whether any successive displacements are alike."""
    shift = (strides.shift_um[..., 0] + 1j * strides.shift_um[..., 1]).T
    for _ in range(3):  # of 0.5, 2 and 8 s
        product, square = (
            np.nan_to_num(shift[:, 1:] * shift[:, :-1].conj()),
            np.nan_to_num(np.abs(shift) ** 2),
        )
        sums = np.array([values.sum(axis=1) for values in (product, np.abs(product) ** 2, square)])
        total, variance, size = np.abs(np.column_stack([sums, sums.sum(axis=1)]))
        if np.any((total**2 > 5 * variance) & (total > _EXPECTED_SHARE * size)):
            return True
        shift = shift[:, : shift.shape[1] // 4 * 4].reshape(len(shift), -1, 4).sum(axis=-1)
    return False
