"""How two results differ beyond their means: in optima, in peak, onset and crossing ranks, and in conditions."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ..ranks.onset import onset_ranks
from ..results import Conditions
from ..results.rank_means import RankMeans
from ..tables import OPTIMA_COLUMNS, ranks_table

_CLEAR_SIGMAS = 2.0  # a crossing needs one such rank on each side, which chance seldom gives

_TOLERANCE = 0.02  # closer values are one to a lab, as 29.97 and 30 frames/s are
_SIGMAS = 3.0  # so that measured conditions seldom differ by chance
_LISTED = 8  # more distances do not fit a sentence


def optimum_shifts(optima: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Join two optima tables, with the ratio ``shift`` of the rates and its 68% interval where both resolve."""
    kept = [*OPTIMA_COLUMNS, "method", "reason"]
    other = reference.filter(kept).set_index("rank").add_prefix("reference_").reset_index()
    table = optima.filter(kept).merge(other, on="rank", how="outer")
    both = (table["status"] == "resolved") & (table["reference_status"] == "resolved")
    rate, low, high, other_rate, other_low, other_high = (
        np.log(table[name].astype(float).where(both & (table[name] > 0)))
        for name in (*OPTIMA_COLUMNS[1:4], *(f"reference_{name}" for name in OPTIMA_COLUMNS[1:4]))
    )
    shift = rate - other_rate
    down, up = np.hypot(rate - low, other_high - other_rate), np.hypot(high - rate, other_rate - other_low)
    return table.assign(shift=np.exp(shift), shift_low=np.exp(shift - down), shift_high=np.exp(shift + up))


def peak_rank(optima: pd.DataFrame) -> int | None:
    """The rank with the highest optimal rate; None if the bounds leave it open that another's is higher."""
    status = optima["status"].to_numpy()
    rate, low, high = optima[OPTIMA_COLUMNS[1:4]].to_numpy(float).T
    least = np.nan_to_num(np.where(status == "resolved", rate, low))
    most = np.where(np.isin(status, ["resolved", "none"]), least, np.where(np.isnan(high), np.inf, high))
    if not least.any():
        return None
    peak = int(least.argmax())
    return int(optima["rank"].iloc[peak]) if (np.delete(most, peak) <= least[peak]).all() else None


def onset_rank(side: RankMeans) -> int | None:
    """The rank from which on resetting helps; None if there is none, or if an earlier rank is undecided.

    If the compared rates include 0, both sides are judged by the 1% rule on that common grid. Otherwise the
    side's own optima decide.
    """
    if side.rates_per_s[:1].tolist() == [0] and len(side.rates_per_s) > 1:
        return onset_ranks(ranks_table(side.rates_per_s, side.mean_s))[0]
    rest = side.optima[side.optima["status"] != "none"]
    helped = len(rest) and rest["status"].iloc[0] in ("resolved", "above_range")
    return int(rest["rank"].iloc[0]) if helped else None


def crossing_ranks(log_ratio: np.ndarray, error: np.ndarray) -> list[int]:
    """The ranks at which a ratio passes through 1, on its way from clearly one side of it to the other."""
    clear = np.flatnonzero(np.abs(log_ratio) > np.maximum(_CLEAR_SIGMAS * error, 1e-6))
    crossings = []
    for before, after in pairwise(clear):
        if log_ratio[before] * log_ratio[after] < 0:
            not_yet = np.flatnonzero(log_ratio[before:after] * log_ratio[before] > 0)
            crossings.append(int(before + not_yet[-1] + 2))
    return crossings


def mismatches(conditions: Conditions | None, reference: Conditions | None) -> dict[str, str]:
    """Describe each difference, beyond their errors, between the conditions of a result and of its reference."""
    if conditions is None or reference is None:
        return {}
    found = {
        "model": _choices({"the particles are": conditions.model}, {"the particles are": reference.model}),
        "geometry": _geometry(conditions, reference),
        "diffusion coefficient": _diffusion(conditions, reference),
        "swimming": unlike_swimming(conditions, reference),
        "reset protocol": _choices(_reset_rules(conditions), _reset_rules(reference)),
        "frame rate": _frame_rate(conditions, reference),
        "flow": _flow(conditions, reference),
        "landscape": _choices(_landscape(conditions), _landscape(reference)),
    }
    return {kind: text for kind, text in found.items() if text}


def _choices(own: dict[str, str], other: dict[str, str]) -> str:
    return "; ".join(f"{key} {own[key]}, against {other[key]}" for key in own if own[key] != other[key])


def _reset_rules(conditions: Conditions) -> dict[str, str]:
    reset = conditions.reset
    return {
        "the scope is": reset.scope,
        "waits are": f"gamma of shape {reset.gamma_shape:g}" if reset.waits == "gamma" else reset.waits,
        "return_to is": reset.return_to + f" ({reset.return_rule})" * (reset.return_to == "nearest"),
        "transport is": reset.transport,
    }


def _landscape(conditions: Conditions) -> dict[str, str]:
    return {"a lone particle moves in": "a landscape" if conditions.landscape else "a uniform cell"}


def _differ(own: np.ndarray | float, other: np.ndarray | float, error: np.ndarray | float) -> bool:
    return bool(np.any(np.abs(own - other) > np.maximum(_TOLERANCE * np.abs(other), _SIGMAS * error)))


def _geometry(conditions: Conditions, reference: Conditions) -> str:
    own, other = np.sort(conditions.distances_um), np.sort(reference.distances_um)
    if len(own) != len(other):
        return f"there are {len(own)} particles, against {len(other)}"
    if not _differ(own, other, np.hypot(conditions.distance_sem_um.max(), reference.distance_sem_um.max())):
        return ""
    return f"the distances to the line are {_listed(own)} µm, against {_listed(other)} µm"


def _listed(values: np.ndarray) -> str:
    if len(values) > _LISTED:
        return f"{values[0]:.3g} to {values[-1]:.3g} (mean {values.mean():.3g})"
    return ", ".join(f"{value:.3g}" for value in values)


def _diffusion(conditions: Conditions, reference: Conditions) -> str:
    own, other = conditions.diffusion_um2_s, reference.diffusion_um2_s
    if not (own and other):
        return ""
    error = np.hypot(conditions.diffusion_sem_um2_s, reference.diffusion_sem_um2_s)
    if _differ(own, other, error):
        return f"D is {own:.4g} µm²/s, against {other:.4g}"
    if conditions.count != reference.count:
        return ""
    each, others = _by_distance(conditions), _by_distance(reference)
    if not _differ(each, others, error * np.sqrt(conditions.count)):
        return ""
    return f"from the nearest trap on, D is {_listed(each)} µm²/s, against {_listed(others)}"


def _by_distance(conditions: Conditions) -> np.ndarray:
    own = conditions.own_diffusion_um2_s
    own = np.full(conditions.count, conditions.diffusion_um2_s) if own is None else own
    return own[np.lexsort((own, conditions.distances_um.round(1)))]


def unlike_swimming(conditions: Conditions, reference: Conditions) -> str:
    """Describe how the mean swimming differs beyond its errors; empty if it does not. L is the mean distance."""
    if not (conditions.swimming and reference.swimming):
        own, other = ("swim" if side.swimming else "do not swim" for side in (conditions, reference))
        return f"these particles {own}, and the reference's {other}" if own != other else ""
    (own_values, own_errors), (other_values, other_errors) = map(_swimming_numbers, (conditions, reference))
    return "; ".join(
        f"{name} is {value:.3g}, against {other_values[name]:.3g}"
        for name, value in own_values.items()
        if _differ(value, other_values[name], np.hypot(own_errors[name], other_errors[name]))
    )


def _swimming_numbers(conditions: Conditions) -> tuple[dict[str, float], dict[str, float]]:
    """The numbers that describe swimming, and their errors. One that is unknown is NaN, and differs from none."""
    how, length_um, count = conditions.swimming, conditions.distances_um.mean(), conditions.count
    assert how is not None
    speed, rotation, turning = (np.abs(getattr(how, name)).mean() for name in how.OF_EACH)
    sem = np.zeros((3, count)) if how.sem is None else how.sem
    of_speed, of_rotation, _ = np.linalg.norm(sem, axis=1) / count / [speed, rotation, 1]
    diffusion = conditions.diffusion_um2_s or np.nan
    persistence, peclet = speed / (rotation * length_um), speed * length_um / diffusion
    of_heading, of_survival, _ = np.zeros(3) if how.release_sem is None else how.release_sem
    numbers = {
        "the speed in µm/s": (speed, speed * of_speed),
        "the persistence length over L": (persistence, persistence * np.hypot(of_speed, of_rotation)),
        "the Péclet number v L / D": (
            peclet,
            peclet * np.hypot(of_speed, conditions.diffusion_sem_um2_s / diffusion),
        ),
        "steady turning over D_R": (
            turning / rotation,
            np.hypot(sem[2].mean(), turning * of_rotation) / rotation,
        ),
        "the mean heading toward the line at release": (
            float(np.dot(how.heading, conditions.normal)),
            of_heading,
        ),
        "the share of a heading that survives a transport": (how.survival, of_survival),
    }
    return {name: pair[0] for name, pair in numbers.items()}, {
        name: pair[1] for name, pair in numbers.items()
    }


def _flow(conditions: Conditions, reference: Conditions) -> str:
    own, other = conditions.flow_um_s[0], reference.flow_um_s[0]
    felt = _TOLERANCE * (conditions.diffusion_um2_s or 0.0) / conditions.distances_um.max()
    if how := conditions.swimming:
        felt += (
            _TOLERANCE
            * np.minimum(how.diffusion_um2_s / conditions.distances_um.max(), how.speed_um_s).mean()
        )
    if abs(own - other) <= max(felt, _SIGMAS * np.hypot(conditions.flow_sem_um_s, reference.flow_sem_um_s)):
        return ""
    return f"the sample moves toward the line at {own:.2g} µm/s, against {other:.2g}"


def _frame_rate(conditions: Conditions, reference: Conditions) -> str:
    if np.isclose(conditions.fps or 0.0, reference.fps or 0.0, rtol=_TOLERANCE):
        return ""
    own, other = (
        f"at {side.fps:.4g} fps" if side.fps else "continuously" for side in (conditions, reference)
    )
    return f"crossings are seen {own}, against {other}, and a camera misses those between its frames"
