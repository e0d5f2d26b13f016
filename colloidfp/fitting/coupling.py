"""The pair mobility over the self mobility, from the products of two particles' steps."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.special import chdtrc, log_ndtr, softmax

from . import sums as s
from .smoothing import NoisyCurve, averaged, decaying
from .sums import FEWEST_FRAMES, Cells

# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md, and its real movie.
_PASSING_STEPS = 4  # nearer than this, two particles can pass within a frame, and a tracker swaps them
_JOINT_ERROR = 0.01  # what a third particle's collisions do to the common motion, at the paper's density
_FULL_BLUR = 0.25  # the covariance with the next step over that with the same, if the shutter never closes
_LASTING = 0.2  # a flow's ratio is 1: this far from blur's toward that, it is a fifth of the coupling
_BLUR_DOUBT = 0.03  # compression moves that ratio a little beyond what a shutter can
_SHARED_SIZES = np.array([0, 0.01, 0.05, 0.3, 30])  # of a shared step's variance, over diffusion's
_SHARED_ODDS = np.array([16, 1, 1, 1, 1])  # most tables are still
_LEAST_OWN = 0.1  # of a step's variance: what is left beside a larger shared one is mostly error
_ALONE_SHARE = 0.1  # of the steps, at least: fewer would cost more in noise than collisions do in bias
_PLAIN_SIGMAS = 3.5  # chance passes this once in 4000 recordings
_UNLIKE_SIGMAS = 3.5  # plain blur is taken for something else once in 2000


class Binned(NamedTuple):
    """The mean product of steps in each cell that has enough of them."""

    separation_um: np.ndarray
    value: np.ndarray
    sem: np.ndarray

    def scaled(self, factor: float) -> "Binned":
        """Return the values and their errors times a factor."""
        return Binned(self.separation_um, factor * self.value, factor * self.sem)


class Coupling(NamedTuple):
    """The mobility along and across the line of centres, at the cells' centres, and what it was made from.

    `scale_error` is the relative error that both curves share, from the allowance for blur. `shared_um` is the rms
    length of a step that all particles share from one frame to the next, or 0 unless that is plain. The curves
    allow for it. `carried` says that neighbours share a lasting motion, as in a shear, which the curves still hold.
    """

    along: NoisyCurve
    across: NoisyCurve
    binned: tuple[Binned, Binned]
    scale_error: float
    p_value: float
    shared_um: float
    carried: bool


def measure_coupling(
    sums: s.PairSums, cells: Cells, contact_um: float, diffusion_ratio: float, lost_um: float
) -> Coupling:
    """Estimate the coupling. Within `contact_um` a force may act, so only the common motion is used there.

    `diffusion_ratio` is the particles' D over the one by which their steps were scaled. From within `lost_um` a
    step may end where the tracker loses the pair. Those that are seen are then no fair sample, and are left out.
    """
    rows = cells.summed(sums.products)
    resolved = cells.edges_um[:-1] >= max(_PASSING_STEPS * sums.apparent_step_um, lost_um)
    rows = rows[resolved & (rows[:, s.LAGGED] >= FEWEST_FRAMES)]
    if not len(rows):
        centres, nothing = cells.centres_um, Binned(*np.empty((3, 0)))
        unknown = NoisyCurve(np.zeros(len(cells)), decaying(centres, 0.6, centres[0], 1, 2))
        return Coupling(unknown, unknown, (nothing, nothing), 0.0, np.nan, 0.0, False)
    count = rows[:, s.PAIRS]
    separation_um = rows[:, s.MIDDLE] / count
    near = separation_um < contact_um
    steps, square, following = sums.singles[:, [s.STEPS, s.SQUARE, s.NEXT]].sum(axis=0)
    own_lag = following / square

    def means(column: int, counted: int = s.PAIRS) -> np.ndarray:
        return rows[:, column : column + 2].T / rows[:, counted]

    same = np.where(near, means(s.JOINT), means(s.CROSS))
    scatter = np.where(near, means(s.JOINT_2), means(s.CROSS_2)) - same**2
    same -= near * square / steps
    least = (1 + near) * (square / steps) ** 2  # a few steps can scatter less by chance
    variance = np.maximum(scatter, least) * _memory(own_lag) / count + near * _JOINT_ERROR**2
    lagged = means(s.CROSS_LAG, s.LAGGED)

    # Motion that all share adds a term that does not fall with the separation. It may favour one direction.
    turn = (means(s.TURN) * (1 + near)).T
    terms = np.array([np.column_stack([np.ones(len(rows)), sign * turn]) for sign in (1, -1)])
    p_value = _p_value(separation_um, same, variance, terms)
    seen = np.array([np.interp(separation_um, cells.centres_um, unit) for unit in np.eye(len(cells))]).T
    priors = _priors(cells, separation_um)
    # The mean product over all pairs holds both that term and the coupling, so it bounds the term.
    pairs, total = sums.everywhere
    most = max(total / pairs, 0) + _PLAIN_SIGMAS * square / steps * np.sqrt(_memory(own_lag) / pairs)
    shared = _shared(seen @ priors @ seen.T, same, variance, terms, most)
    same -= terms @ shared.value
    smooth = []
    for value, noise, columns in zip(same, variance, terms, strict=True):
        curve = averaged(seen, NoisyCurve(value, np.diag(noise)), priors)
        doubt = np.array([np.interp(cells.centres_um, separation_um, column) for column in columns.T])
        smooth.append(NoisyCurve(curve.value, curve.covariance + doubt.T @ shared.covariance @ doubt))

    shape = np.array([seen @ curve.value for curve in smooth]) * ~near
    moved, information, shared_lag = _moved(shape, lagged, variance, terms * ~near[:, None], shared)
    own_lag = (following - shared_lag * steps) / max(square - shared.value[0] * steps, _LEAST_OWN * square)
    blur = max(own_lag, _FULL_BLUR)
    chance = _PLAIN_SIGMAS * np.sqrt(information.sum() * _lag_noise(own_lag))
    carried = moved.sum() > (blur + _LASTING * (1 - blur)) * information.sum() + chance
    gains, own_errors, error = np.ones(2), np.zeros(2), 0.0
    if _lags_differ(moved, information, own_lag):
        gains += 2 * np.maximum(moved / information, 0.0)
        own_errors = 2 * np.sqrt(_lag_noise(own_lag) / information) / gains
    else:
        gains[:], error = _blur_gain(moved.sum(), information.sum(), own_lag)

    # The gains restore one lag. Smoothing moves more to later lags, but as much of a lone particle's variance.
    one_lag = _one_lag_variance(sums, contact_um)
    diffusive = max(one_lag - shared.value[0] - 2 * shared_lag, _LEAST_OWN * one_lag)
    factors = gains / min(diffusion_ratio, diffusive)
    along, across = (
        NoisyCurve(factor * value, factor**2 * (covariance + own_error**2 * np.outer(value, value)))
        for (value, covariance), factor, own_error in zip(smooth, factors, own_errors, strict=True)
    )
    first, second = (
        Binned(separation_um, *pair).scaled(factor)
        for factor, *pair in zip(factors, same, np.sqrt(variance), strict=True)
    )
    plain = shared.value[0] > _PLAIN_SIGMAS * shared.sem[0]
    shared_um = float(sums.step_um * np.sqrt(shared.value[0])) if plain else 0.0
    return Coupling(along, across, (first, second), error, p_value, shared_um, bool(carried))


def _memory(own_lag: float) -> float:
    """The number of consecutive products that are worth one, if a running mean has so correlated the steps."""
    if own_lag <= 0.5:
        return 1 + 2 * own_lag**2
    frames = 1 / max(1 - own_lag, 0.01)
    return (2 * frames**2 + 1) / (3 * frames)


def _one_lag_variance(sums: s.PairSums, contact_um: float) -> float:
    """A step's square, and twice its product with the next, for particles that are not in contact, if any are."""
    alone = sums.singles[s.EDGES_UM[1:] > contact_um].sum(axis=0)
    row = (
        alone if alone[s.STEPS] >= _ALONE_SHARE * sums.singles[:, s.STEPS].sum() else sums.singles.sum(axis=0)
    )
    return float((row[s.SQUARE] + 2 * row[s.NEXT]) / row[s.STEPS])


def _shared(
    priors: np.ndarray, same: np.ndarray, variance: np.ndarray, terms: np.ndarray, most: float
) -> NoisyCurve:
    """The coefficients of the shared terms, averaged by their evidence over their sizes and both curves' priors."""
    fits = []
    for value, noise, columns in zip(same, variance, terms, strict=True):
        both, covariance = np.column_stack([columns, value]), priors + np.diag(noise)
        moments = both.T @ np.linalg.solve(covariance, both[None])
        moments[:, -1, -1] += np.linalg.slogdet(covariance)[1]
        fits.append(moments)
    joint = (fits[0][:, None] + fits[1]).reshape(-1, 4, 4)
    information, score, misfit = joint[:, :3, :3], joint[:, :3, 3], joint[:, 3, 3]
    size2 = np.minimum(_SHARED_SIZES, most)[:, None, None, None] ** 2
    widening = np.eye(3) + size2 * information
    covariance = size2 * np.linalg.inv(widening)
    mean = np.einsum("spij,pj->spi", covariance, score)
    evidence = (np.sum(mean * score, axis=-1) - misfit - np.linalg.slogdet(widening)[1]) / 2
    evidence += log_ndtr(mean[..., 0] / np.sqrt(covariance[..., 0, 0] + 1e-30))  # a variance is not negative
    mean[..., 0] = np.maximum(mean[..., 0], 0)
    weights = softmax(evidence + np.log(_SHARED_ODDS)[:, None])
    value = np.tensordot(weights, mean)
    spread = covariance + np.einsum("spi,spj->spij", mean - value, mean - value)
    return NoisyCurve(value, np.tensordot(weights, spread))


def _moved(
    shape: np.ndarray, lagged: np.ndarray, variance: np.ndarray, terms: np.ndarray, shared: NoisyCurve
) -> tuple[np.ndarray, np.ndarray, float]:
    """Regress the lagged products on each curve, with shared terms that may be as large as those without a lag.

    Return each direction's score and information, and the mean shared term.
    """
    size2 = shared.value[0] ** 2 + shared.covariance[0, 0]
    moved, information, pulls = np.zeros(2), np.zeros(2), []
    for way, columns in enumerate(terms):
        covariance = np.diag(variance[way]) + size2 * columns @ columns.T
        weight, pull = np.linalg.solve(covariance, np.column_stack([shape[way], size2 * columns[:, 0]])).T
        moved[way], information[way] = weight @ lagged[way], weight @ shape[way]
        pulls.append(pull)
    share = np.clip(moved.sum() / (information.sum() + 1), 0, 1)
    return moved, information, float(np.sum(pulls * (lagged - share * shape)) / 2)


def _lag_noise(own_lag: float) -> float:
    """The variance of a mean lagged product over that of the mean product of simultaneous steps."""
    return (1 + 3 * own_lag**2) / (2 + 4 * own_lag**2)


def _lags_differ(moved: np.ndarray, information: np.ndarray, own_lag: float) -> bool:
    """Whether the two directions have moved unlike shares of their covariance to the neighbouring frames.

    Blur moves like shares. A real movie's compression and tracking need not, and each then gets its own back.
    """
    miss = moved[0] * information[1] - moved[1] * information[0]
    return bool(miss**2 > _UNLIKE_SIGMAS**2 * _lag_noise(own_lag) * information.prod() * information.sum())


def _blur_gain(lagged: float, information: float, own_lag: float) -> tuple[float, float]:
    """The factor that gives back what blur moves to the neighbouring frames, and its relative error.

    One particle's steps cannot tell blur from noise, but set its least value. A pair's have no noise in common.
    """
    least = max(own_lag, 0.0)
    most = max(least, _FULL_BLUR)
    prior_weight = 1 / ((most - least) ** 2 / 4 + _BLUR_DOUBT**2)
    weight = prior_weight + information / _lag_noise(own_lag)
    share = (prior_weight * (least + most) / 2 + lagged / _lag_noise(own_lag)) / weight
    gain = 1 + 2 * max(share, 0.0)
    return gain, 2 / np.sqrt(weight) / gain


def _priors(cells: Cells, separation_um: np.ndarray) -> np.ndarray:
    """They run from a bulk fluid's 1/r to a wall's 1/r^3, with or without a sharp rise at contact."""
    centres, nearest_um = cells.centres_um, separation_um[0]
    contact = decaying(np.maximum(centres, nearest_um), 0.4, nearest_um, 12, 0.15)
    forms = [*product((0.01, 0.1, 0.6), (1, 2.5), (1, 2, 3), (0.6, 2), (0, 1))]
    # These are nearly Oseen's 1/r, whose tail would otherwise pass for a shared term.
    forms += product((2, 6), (0.1,), (1,), (10, 40), (0, 1))
    return np.array(
        [
            decaying(centres, size, spans * nearest_um, power, length) + sharp * contact
            for size, spans, power, length, sharp in forms
        ]
    )


def _p_value(separation_um: np.ndarray, same: np.ndarray, variance: np.ndarray, terms: np.ndarray) -> float:
    """Against no coupling beside the shared terms. A slow and a fast decay weigh the cells, for power alone."""
    shapes, sem = (
        (separation_um[:, None] / separation_um[0]) ** [-1.0, -3.0],
        np.sqrt(variance).reshape(-1, 1),
    )
    free = null_space((np.concatenate(terms) / sem).T)
    if not free.size:
        return np.nan
    basis = np.linalg.qr(free.T @ (block_diag(shapes, shapes) / sem))[0]
    return float(chdtrc(basis.shape[1], np.sum((same.ravel() / sem[:, 0] @ free @ basis) ** 2)))
