"""Fitting the noise of trapped particles: the linear filter that best predicts each position from the later."""

import numpy as np

from .motion import Motion

_WINDOW, _SHORT_WINDOW = 8, 4  # frames: the longest memory fades to a tenth in 8; brief holds get 4
_LEAST_WINDOWS = 30  # these give a width to about a tenth
_LEAST_WIDTH = 0.15
"""In free steps. Widths are kept above it, so that noise-free tracks may still depart from the model."""
_MEMORIES = np.linspace(0.0, 0.7, 8)
"""From Brownian noise to nearly white, in steps finer than a fit can tell."""
_PULLS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0)
"""From a trap that barely acts within a frame to one that acts fully."""


def fit_noise(from_home: np.ndarray, transport: np.ndarray, motion: Motion) -> Motion:
    """Return the motion with its holds and drags fitted, where the transports are long enough for that.

    Parameters
    ----------
    from_home
        Positions from the trap in successive trapped frames, as complex numbers.
    transport
        A label for each, which changes from one particle or transport to the next.
    """
    enough, home_um = max(_LEAST_WINDOWS, len(np.unique(transport))), 4 * motion.home_um
    for length in (_WINDOW, _SHORT_WINDOW):
        windows, _ = _windows(from_home, transport, length)
        held = np.abs(windows).max(axis=1) < home_um
        if held.sum() >= enough:
            motion = _fit_holds(windows[held], motion)
            break
    windows, label = _windows(from_home, transport, _WINDOW)
    dragged = np.abs(windows).min(axis=1) > home_um
    return _fit_drags(windows[dragged], label[dragged], motion) if dragged.sum() >= enough else motion


def _windows(from_home: np.ndarray, transport: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Every run of `length` positions within one transport, and that transport's label."""
    first = np.flatnonzero(transport[length - 1 :] == transport[: 1 - length])
    return from_home[first[:, None] + np.arange(length)], transport[first]


def _fit_holds(windows: np.ndarray, motion: Motion) -> Motion:
    fits = []
    for pull in _PULLS:
        variances, memory = _best_memory(windows[:, :-1] - (1 - pull) * windows[:, 1:])
        fits.append((variances.mean(), memory, pull))
    variance, memory, pull = min(fits)
    return motion._replace(held_um=_width_um(variance, motion), held_memory=memory, held_pull=pull)


def _fit_drags(windows: np.ndarray, label: np.ndarray, motion: Motion) -> Motion:
    """Steps are turned so that the real part leads home, and each drag's mean speed is taken off."""
    steps = np.diff(windows, axis=1) * (-windows[:, :-1] / np.abs(windows[:, :-1])).conj()
    _, drag, count = np.unique(label, return_inverse=True, return_counts=True)
    speed = (np.bincount(drag, steps.real.mean(axis=1)) / count)[drag]
    (along, across), memory = _best_memory(steps - speed[:, None])
    return motion._replace(
        along_um=_width_um(along, motion), across_um=_width_um(across, motion), drag_memory=memory
    )


def _best_memory(departures: np.ndarray) -> tuple[np.ndarray, float]:
    r"""Return the least variances of :math:`e_t = \sum_k m^k u_{t+k}`, real and imaginary, and their m.

    The largest twentieth are cut down, since collisions make outliers; 0.913 undoes that for a normal law.
    """
    weights = _MEMORIES[:, None] ** np.arange(departures.shape[1])
    squares = np.array([weights @ departures.real.T, weights @ departures.imag.T]) ** 2
    cut = np.quantile(squares[..., :: 1 + len(departures) // 2000], 0.95, axis=-1, keepdims=True)
    variances = np.minimum(squares, cut).mean(axis=-1) / 0.913
    best = variances.sum(axis=0).argmin()
    return variances[:, best], float(_MEMORIES[best])


def _width_um(variance: float, motion: Motion) -> float:
    return float(np.clip(np.sqrt(variance), _LEAST_WIDTH * motion.step_um, motion.step_um))
