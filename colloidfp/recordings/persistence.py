"""How long steps keep their direction: their autocorrelation, and the swimmer that explains it.

A step is the complex number z = dx + i dy. For an active Brownian particle, the mean of z(t + u) conj(z(t)) is
(v dt)^2 exp((-D_R + i w) u). Diffusion, localisation noise and blur add to the lags 0 and 1 only, so the later lags
give v, D_R and w, and what is left of the first two gives D_T and the noise. Times here are in steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.special import chdtrc

_LONGEST_PIECE, _SHORTEST_PIECE, _PIECES = 1024, 64, 16  # a track is cut into at least so many, if it can be
_MOST_LAGS = 512
_BATCHES = 48  # of each particle's pieces; their scatter gives the errors to a tenth of themselves
_ROUNDS = 12  # of the Gauss-Newton method
_FASTEST = 1.2  # a heading that is lost sooner than this, per step, leaves nothing at the second lag
_SLOWEST = 1e-5
_STEEPEST = 0.5  # the weights then still span the several lags that a decay needs
_BY_CHANCE = 0.003
_ROUGH = 0.2  # a fit with larger relative errors is biased by its curvature
_OWN_SIGMAS = 4.0


@dataclass(frozen=True, eq=False)
class Correlation:
    """Sums of z(t + u) conj(z(t)), and the numbers of their terms. Both have the shape (N, batches, lags)."""

    products: np.ndarray
    pairs: np.ndarray

    @classmethod
    def of(
        cls, step: np.ndarray, used: np.ndarray, spell: np.ndarray, *, as_one: bool = False
    ) -> "Correlation":
        """Correlate the `used` steps that have the same number in `spell`. All three have the shape (N, steps).

        Each spell's steps follow one another, and -1 is no spell. `as_one` treats all particles as one.
        """
        count, size = step.shape
        inside = (spell >= 0).ravel()
        opens = (np.diff(spell, axis=1, prepend=-2) != 0).ravel()
        edges = np.append(np.flatnonzero(opens), opens.size)
        start, length = (values[inside[edges[:-1]]] for values in (edges[:-1], np.diff(edges)))
        count = 1 if as_one else count
        longest = np.clip(inside.sum() // (count * _PIECES), _SHORTEST_PIECE, _LONGEST_PIECE)
        cuts = -(-length // longest)
        part = np.arange(cuts.sum()) - np.repeat(np.cumsum(cuts) - cuts, cuts)
        start, length, cuts = (np.repeat(values, cuts) for values in (start, length, cuts))
        start, length = start + part * length // cuts, (part + 1) * length // cuts - part * length // cuts
        owner = start // size % count
        lags, batches = (
            min(length.max(initial=1), _MOST_LAGS),
            min(_BATCHES, np.bincount(owner, minlength=1).max()),
        )
        cell = owner * batches + np.arange(len(start)) % max(batches, 1)
        values, mask = np.where(used, step, 0).astype(np.complex64).ravel(), used.ravel()
        products, pairs = np.zeros((count * batches, lags), complex), np.zeros((count * batches, lags))
        widths = 2 ** np.ceil(np.log2(length)).astype(int)
        for width in np.unique(widths):  # the Wiener-Khinchin theorem, for the pieces of like length at once
            rows = np.flatnonzero(widths == width)
            index = np.minimum(start[rows, None] + np.arange(width), len(values) - 1)
            kept = mask[index] & (np.arange(width) < length[rows, None])
            into = sparse.csr_array(
                (np.ones(len(rows)), (cell[rows], np.arange(len(rows)))), (len(pairs), len(rows))
            )
            power = into @ np.abs(fft.fft(values[index] * kept, 2 * width)) ** 2
            counts = into @ np.abs(fft.rfft(kept.astype(np.float32), 2 * width)) ** 2
            reach = min(width, lags)
            products[:, :reach] += fft.ihfft(power)[:, :reach]
            pairs[:, :reach] += fft.irfft(counts)[:, :reach].round()
        return cls(products.reshape(count, batches, lags), pairs.reshape(count, batches, lags))

    def together(self, rows: np.ndarray | slice = slice(None)) -> "Correlation":
        """Return some particles as one."""
        lags = self.pairs.shape[-1]
        return Correlation(self.products[rows].reshape(1, -1, lags), self.pairs[rows].reshape(1, -1, lags))

    def peak(self, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each particle, the decay that fits the lags from `first` best, and its standard score.

        A decay is the complex number D_R - i w. The score is against steps that are not correlated at these lags.
        """
        products, pairs = self.products.sum(axis=1), self.pairs.sum(axis=1)
        lag, rows = np.arange(pairs.shape[1]), np.arange(len(pairs))
        # Blur and filters spread a step's variance over the first lags, and all of it is noise to the later ones.
        early = products[:, :first].real / np.maximum(pairs[:, :first], 1)
        square = np.maximum(early[:, 0], 2 * early.sum(axis=1) - early[:, 0])
        rates = np.geomspace(_STEEPEST, 2 / max(len(lag), 4), 6)
        kernel = (np.exp(-np.outer(rates, lag)) * (lag >= first))[:, None]
        spread = square * np.sqrt((kernel**2 * pairs).sum(axis=-1) / 2)
        turns = 2 * np.pi * fft.fftfreq(fft.next_fast_len(4 * len(lag)))
        score = fft.fft(kernel * products, len(turns)).real / np.where(spread > 0, spread, np.inf)[..., None]
        score = np.moveaxis(score, 0, 1).reshape(len(rows), -1)
        best = score.argmax(axis=1)
        return rates[best // len(turns)] - 1j * turns[best % len(turns)], score[rows, best]


class Fit(NamedTuple):
    """Each particle's values and their errors, shape (5, N), with times in steps.

    The rows are the squared speed, D_R, w, D_T and the camera's `Conditions.noise_um2`.
    """

    values: np.ndarray
    sem: np.ndarray

    @property
    def decay(self) -> np.ndarray:
        """The complex number D_R - i w."""
        return self.values[1] - 1j * self.values[2]


def fit_decay(correlation: Correlation, first: int, decay: np.ndarray | None = None) -> Fit:
    """Fit each particle's correlation from the lag `first` on; if a `decay` is given, only its height.

    Late lags repeat the chance of earlier ones. So they are weighted down, at the rate at which a Kalman filter of
    the heading forgets, which gives nearly the precision of the Whittle likelihood. The errors are the jackknife's.
    """
    products, pairs = correlation.products.sum(axis=1), correlation.pairs.sum(axis=1)
    lag, free = np.arange(pairs.shape[1]), 3 if decay is None else 1
    decay = correlation.peak(first)[0] if decay is None else np.broadcast_to(decay, len(pairs))
    early = np.where(lag < first, 2 - (lag == 0), 0) / np.maximum(pairs, 1)
    slope = (early * products.real).sum(axis=1)  # of the mean square displacement, just before the first lag
    white = np.abs(slope) + 0.05 * products[:, 0].real / np.maximum(pairs[:, 0], 1) + 1e-30
    square = np.zeros(len(pairs))
    for left in range(_ROUNDS if free > 1 else 2, -1, -1):
        rate = np.maximum(decay.real, 1 / len(lag) ** 2)
        noise = np.maximum(white - square * _early_slope(decay, first), 0.03 * white)
        fading = memory(rate, square, noise)
        weight = np.exp(-np.outer(np.maximum(fading - rate, 0), lag)) * (lag >= first)
        shape = _shape(decay[:, None], lag)
        square = (weight * (shape.conj() * products).real).sum(axis=1) / (
            (weight * pairs * np.abs(shape) ** 2).sum(axis=1) + 1e-300
        )
        change = np.stack(
            [shape, -lag * shape, 1j * lag * shape][:free], axis=1
        )  # by v^2, and v^2 D_R and v^2 w
        tests = change.conj() * weight[:, None]
        inverse = np.linalg.pinv(((tests * pairs[:, None]) @ change.transpose(0, 2, 1)).real, hermitian=True)
        height = np.maximum(square, 1e-9 * white)
        if left and free > 1:
            move = (inverse @ (tests @ (products - square[:, None] * pairs * shape)[..., None]).real)[..., 0]
            move = (move[:, 1] - 1j * move[:, 2]) / height
            decay = decay + move / np.maximum(1, np.abs(move) / (0.8 * np.maximum(fading, 1 / len(lag))))
            decay = np.clip(decay.real, _SLOWEST, _FASTEST) + 1j * decay.imag

    near = (lag == 1) / np.maximum(pairs, 1)
    diffusion = (slope - square * _early_slope(decay, first)) / 4
    camera = (square * _shape(decay, 1).real - (near * products.real).sum(axis=1)) / 2
    # What each batch adds to the error of each value.
    misses = correlation.products - correlation.pairs * (square[:, None] * shape)[:, None]
    moved = np.zeros((5, *misses.shape[:2]))
    moved[:free] = (inverse @ (tests @ misses.transpose(0, 2, 1)).real).transpose(1, 0, 2)
    scatter = correlation.products.real - correlation.pairs * (products.real / np.maximum(pairs, 1))[:, None]
    for row, share in ((3, early / 4), (4, -near / 2)):
        swum = np.einsum("npu,nu->pn", change.real, share * pairs)
        moved[row] = np.einsum("nbu,nu->nb", scatter, share) - (swum[..., None] * moved[:free]).sum(axis=0)
    moved[1:3] /= height[:, None]
    share = correlation.pairs[..., 0] / np.maximum(pairs[:, :1], 1)
    sem = np.sqrt((moved**2 / np.maximum(1 - share, 1e-9)).sum(axis=-1))
    sem[:, (share > 0).sum(axis=1) < 3] = np.inf
    return Fit(np.array([square, decay.real, -decay.imag, diffusion, camera]), sem)


def memory(rate: np.ndarray, square: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the rate at which a Kalman filter forgets a heading, given D_R, v^2 and the variance of a step's noise."""
    return np.minimum(np.sqrt(rate**2 + 2 * rate * np.maximum(square, 0) / noise), _STEEPEST)


def _shape(decay: np.ndarray, lag: np.ndarray | int) -> np.ndarray:
    """The correlation of two steps of unit speed, each of which is a mean over the headings within it."""
    return (np.sinh(decay / 2) / (decay / 2)) ** 2 * np.exp(-decay * lag)


def square_displacement(decay: np.ndarray | float, time: np.ndarray | float) -> np.ndarray:
    """Return the mean square displacement of a swimmer of unit speed that does not diffuse."""
    return 2 * ((np.expm1(-decay * time) + decay * time) / decay**2).real


def _early_slope(decay: np.ndarray, first: int) -> np.ndarray:
    return square_displacement(decay, first) - square_displacement(decay, first - 1)


def fit_particles(correlation: Correlation, first: int) -> Fit:
    """Fit each particle as far as its steps allow, and take the rest from the others.

    The errors are those of one particle, so the mean of all has their root sum of squares over N.
    """
    count = len(correlation.pairs)
    common, own = fit_decay(correlation.together(), first), fit_decay(correlation, first)
    shared = Fit(
        np.repeat(common.values, count, axis=1), np.repeat(common.sem, count, axis=1) * np.sqrt(count)
    )
    heights = fit_decay(correlation, first, common.decay)
    plain = (correlation.peak(first)[1] > _OWN_SIGMAS) & (own.values[0] > _OWN_SIGMAS * own.sem[0])
    rough = (
        shared.sem[1, 0] > _ROUGH * abs(common.decay[0]) or shared.sem[0, 0] > _ROUGH * common.values[0, 0]
    )
    if not plain.any() or (rough and not differ(heights.values[0], heights.sem[0]) and not _turn(own, plain)):
        seen = np.isfinite(heights.sem[3])
        shared.values[3, seen] = heights.values[3, seen]
        shared.sem[3, seen] = np.maximum(heights.sem[3], shared.sem[3])[seen]
        return shared
    if plain.all():
        return own
    decay = own.values[1, plain].mean() - 1j * own.values[2, plain].mean()
    others = fit_decay(correlation, first, np.array(decay))
    others.sem[1:3] = np.linalg.norm(own.sem[1:3, plain], axis=1, keepdims=True) / np.sqrt(plain.sum())
    seen = np.isfinite(others.sem[0])
    return Fit(
        *(np.where(plain, a, np.where(seen, b, c)) for a, b, c in zip(own, others, shared, strict=True))
    )


def _turn(own: Fit, plain: np.ndarray) -> bool:
    return differ(own.values[2, plain], own.sem[2, plain])


def differ(values: np.ndarray, sem: np.ndarray) -> bool:
    """Whether values differ from one another beyond their errors, by the chi-square test."""
    known = np.isfinite(sem) & (sem > 0)
    if known.sum() < 2:
        return False
    values, weight = values[known], sem[known] ** -2
    misses = values - np.average(values, weights=weight)
    return bool(chdtrc(len(values) - 1, weight @ misses**2) < _BY_CHANCE)
