"""The test of a model against what it was not fitted to: arrivals, and positions long after a release."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ..protocol import Protocol, load_protocol
from ..recordings.recording import Recording
from ..recordings.restarts import with_restarts
from ..reference import NonInteracting
from ..results import Conditions
from .evidence import AGES_S, CROSSINGS, MEASURES, MOST_RELEASES, Moments, recorded_moments
from .model import FittedModel
from .simulated import wide_spread_um
from .swimmers import spread_um2

LEVEL = 0.01
"""Below this p-value the model is rejected: a right one, in under 1% of recordings."""

# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md.
_AGES, _DOUBLINGS_APART = 4, 2  # ages four times apart are nearly independent, and four span the epochs
_FEWEST_EPOCHS, _OLDEST_SHARE = 5, 0.15  # that must reach an age, for their mean to be near enough to normal
_FEWEST_CROSSINGS = 8  # expected, for the same reason
_SIMULATED = 400  # epochs at least, which give the scatter between them to a few percent
_OUTNUMBERING = 6  # simulated epochs to a recorded one: their noise then adds under a tenth to an error
_FILMED_FRAMES = 600_000  # 60 MB
_TOLERANCE = 0.03
"""What the model need not reproduce, as a share of a spread or of the crossings, or as a shift: it leaves out the
camera's blur, and takes all recordings to be alike."""


class Agreement(NamedTuple):
    """A row for each measure and age (``recorded, model, sem``), and the p-values; NaN where there is no test."""

    table: pd.DataFrame
    arrivals_p_value: float
    positions_p_value: float

    @property
    def p_value(self) -> float:
        """Of both tests together, by Bonferroni's rule."""
        made = [p for p in (self.arrivals_p_value, self.positions_p_value) if not np.isnan(p)]
        return min(1.0, len(made) * min(made)) if made else np.nan


def agreement(
    model: FittedModel,
    moments: Sequence[tuple[float, Moments]],
    fps: float,
    seed: int,
    *,
    restarts: bool = False,
) -> Agreement:
    """Compare the recordings' moments, each with its rate, with the model's, on a rig that `restarts` or not."""
    filmed = restarts or (model.interacts and model.base.reset.scope == "local")
    epochs = pd.Series([len(each.total) for _, each in moments]).groupby([rate for rate, _ in moments]).sum()
    rate_per_s = float(epochs.idxmax())  # at another rate, other particles are at large or yet to arrive
    recorded = Moments.joined([each for rate, each in moments if not filmed or rate == rate_per_s])
    ages = _ages(recorded, model.base.count)
    if not len(ages):
        return Agreement(
            pd.DataFrame(columns=["measure", "age_s", "recorded", "model", "sem"]), np.nan, np.nan
        )
    ages_s = AGES_S[ages]
    count = max(min(_OUTNUMBERING * len(recorded.total), MOST_RELEASES // model.base.count), _SIMULATED)
    drawn = (
        _filmed(model, rate_per_s, fps, seed, restarts).at(ages)
        if filmed
        else _drawn(model, ages_s, count, fps, seed)
    )
    return _compared(recorded.at(ages), drawn, ages_s)


def _ages(recorded: Moments, count: int) -> np.ndarray:
    epochs = recorded.seen[..., 0].sum(axis=0) / count
    enough = np.flatnonzero(epochs >= max(_FEWEST_EPOCHS, _OLDEST_SHARE * epochs.max()))
    return enough[::-_DOUBLINGS_APART][:_AGES][::-1]


def _drawn(model: FittedModel, ages_s: np.ndarray, epochs: int, fps: float, seed: int) -> Moments:
    """Epochs from a common release. Without interactions, positions and crossings are drawn each on its own."""
    shown, protocol = model.motion.shown, model.protocol
    conditions = replace(
        model.stated, fps=fps, interpolated=False, noise_um2=shown.noise_um2, hidden_um=shown.hidden_um
    )
    mean, own, rng = conditions.diffusion_um2_s, conditions.own_diffusion_um2_s, np.random.default_rng(seed)
    assert mean is not None
    if model.interacts or conditions.landscape or conditions.swimming:
        from ..simulation.colloids.epochs import draw_epochs

        drawn = draw_epochs(
            _as_seen(protocol, model),
            np.full(epochs, ages_s[-1]),
            fps,
            seed + 1,
            ages_s=np.append(0.0, ages_s),
            release_spread_um=wide_spread_um(conditions),
        )
        moved_um, crossing_s = drawn.xy_um[:, 1:] - drawn.xy_um[:, :1], drawn.crossing_s[:, 0]
    else:
        variance_um2 = 2 * np.outer(np.diff(ages_s, prepend=0.0), mean if own is None else own)
        normals = rng.standard_normal((epochs, len(ages_s), protocol.count, 2))
        moved_um = (np.sqrt(variance_um2)[..., None] * normals).cumsum(axis=1)
        moved_um += ages_s[:, None, None] * protocol.colloids.flow_um_s
        crossing_s = NonInteracting(conditions).searchers.passages((epochs,), rng)
    swung_um_s = rng.normal(0, shown.flow_swing_um_s, (epochs, 1, 1, 1)) * protocol.target.normal
    start_um = protocol.homes_um + rng.normal(
        0, np.sqrt(mean / fps), (epochs, protocol.count, 2)
    )  # by the first frame
    # A recorded shift holds the camera's error, and is in units of what short steps would give.
    true_um2, stepwise_um2 = (spread_um2(each, ages_s) for each in (conditions, _stepwise(model)))
    seen = 1 + (shown.noise_um2 + model.motion.camera_um2) / true_um2
    width_um = np.sqrt((stepwise_um2 + 2 * shown.noise_um2) / seen)
    shift = (moved_um + swung_um_s * ages_s[:, None, None]) / width_um[:, None, None]
    return Moments.of(start_um, shift, crossing_s[:, None] <= ages_s[:, None], model.base)


def _stepwise(model: FittedModel) -> Conditions:
    return replace(model.conditions, diffusion_um2_s=model.motion.stepwise_um2_s)


def _as_seen(protocol: Protocol, model: FittedModel) -> Protocol:
    """The protocol with its line where the camera makes it seem to be."""
    hidden_um = max(model.motion.shown.hidden_um, -protocol.distances_um.min() / 2)
    return load_protocol(protocol, {"target.distance_um": protocol.target.distance_um + hidden_um})


def _filmed(model: FittedModel, rate_per_s: float, fps: float, seed: int, restarts: bool) -> Moments:
    """Film the experiment again, where epochs are not alike or not ended blindly.

    A local reset releases a particle among others in mid search. A restart ends the epochs that bring arrivals.
    """
    from ..simulation.lab import record

    duration_s = min(1.5 * _SIMULATED / max(rate_per_s, 1e-9), _FILMED_FRAMES / fps)
    film = record(
        model.protocol,
        rate_per_s,
        duration_s,
        seed=seed,
        overrides={"camera.fps": fps},
        noise_um=0.0,
        trap_spread_um=model.conditions.release_spread_um,
        restart_s=0.5 / fps if restarts else None,
    )
    recording = Recording("the model", rate_per_s, film.trajectories, film.reset_log)
    if restarts:
        recording = with_restarts(recording, model.protocol)
    return recorded_moments(recording, _as_seen(model.base, model), _stepwise(model))


def _compared(recorded: Moments, simulated: Moments, ages_s: np.ndarray) -> Agreement:
    """The scatter between epochs is the model's. An epoch that reaches an age has passed all lesser ones."""
    age_s, measure = np.repeat(ages_s, len(MEASURES)), np.tile(MEASURES, len(ages_s))
    seen, drawn = (each.seen.sum(axis=0).ravel() for each in (recorded, simulated))
    value = recorded.total.sum(axis=0, dtype=float).ravel() / np.maximum(seen, 1)
    expected = simulated.total.sum(axis=0, dtype=float).ravel() / np.maximum(drawn, 1)
    total, count = (part.reshape(len(part), -1) for part in simulated)
    residual = (total - expected * count) / np.maximum(drawn, 1)
    fewer = drawn / np.maximum(seen, 1)
    covariance = residual.T @ residual * (1 + np.where(age_s[:, None] <= age_s, fewer[:, None], fewer))
    shifts = np.char.startswith(measure, "shift")
    covariance = (covariance + covariance.T) / 2 + np.diag((_TOLERANCE * np.where(shifts, 1, expected)) ** 2)

    crossings = np.isin(measure, CROSSINGS)
    events = np.minimum(seen, drawn) * np.minimum(expected, 1 - expected)
    tested = np.where(crossings, events >= _FEWEST_CROSSINGS, drawn >= _FEWEST_CROSSINGS * len(ages_s))

    def p_value(rows: np.ndarray) -> float:
        miss = (value - expected)[rows]
        chi2 = miss @ np.linalg.solve(covariance[np.ix_(rows, rows)], miss)
        return float(chdtrc(len(miss), chi2)) if len(miss) else np.nan

    columns = {"measure": measure, "age_s": age_s, "recorded": value, "model": expected}
    table = pd.DataFrame(columns | {"sem": np.sqrt(np.diag(covariance))})[tested]
    table = table.sort_values(["measure", "age_s"], ignore_index=True)
    return Agreement(table, p_value(tested & crossings), p_value(tested & ~crossings))
