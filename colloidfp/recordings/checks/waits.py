"""Do the resets follow the stated clock?"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...checks import Check
from ...protocol import Protocol
from ...scheduling import Audit, audit, read_schedule
from ...system.waits import WaitLaw
from ..recording import Recording
from ..waits import Waits

_FALSE_ALARM = 1e-3  # so that a campaign of ten rates seldom warns by chance
_RATE_MARGIN = 0.05  # moves a mean near its minimum by far less than its error
_SHAPE_MARGIN = 0.05  # a control loop's tick and shortest wait distort the law this much
_FEWEST_WAITS = 10  # fewer show no distribution


def check_waits(rate: float, measured: Sequence[Waits], protocol: Protocol) -> Check:
    """Test the recordings of one rate: their count of resets, and the distribution of their waits."""
    waits, cut = (
        np.concatenate([each.wait_s for each in measured]),
        np.concatenate([each.cut_s for each in measured]),
    )
    subject, exposure = f"rate {rate:g}/s", sum(each.exposure_s for each in measured)
    if rate == 0:
        return Check(
            "waits", subject, True, f"{len(waits) + len(cut)} returns; none is counted as a reset at rate 0."
        )
    restarts = f" Restarts at the end of a run cut {len(cut)} wait(s) short." if len(cut) else ""
    if len(cut) and protocol.reset.scope == "global" and protocol.reset.waits != "poisson":
        # Long waits are the likeliest to be cut, so the others alone would look too short.
        waits = np.append(waits, _completed(cut, rate, protocol.reset.law))
        exposure = waits.sum()
        restarts += " They count as the stated clock would have ended them."
    count = len(waits)
    if exposure == 0:
        return Check("waits", subject, False, "There is no free time on film.")

    expected = rate * exposure
    chance = 2 * min(special.pdtr(count, expected), special.pdtrc(count - 1, expected) if count else 1.0)
    passed = chance > _FALSE_ALARM or abs(count / expected - 1) < _RATE_MARGIN
    detail = f"{count} resets in {exposure:,.0f} s of search give {count / exposure:.3g}/s"
    detail += "." if passed else ", not the stated rate: check rate_per_s, camera.fps and the log."

    if count >= _FEWEST_WAITS and protocol.reset.waits == "periodic":
        spread = waits.std() / waits.mean()
        passed &= spread < 0.1 or protocol.reset.scope == "local"
        detail += f" The waits vary by {spread:.1%}."
    elif count >= _FEWEST_WAITS:
        gamma = protocol.reset.waits == "gamma"
        distance = _gamma_distance(waits, protocol.reset.gamma_shape if gamma else 1.0)
        p_value = special.kolmogorov(distance * np.sqrt(count))
        fits = p_value > _FALSE_ALARM or distance < _SHAPE_MARGIN
        passed &= fits
        detail += (
            f" The waits {'fit' if fits else 'do not fit'} {'a gamma' if gamma else 'an exponential'} "
            f"distribution (Kolmogorov-Smirnov p = {p_value:.2g})."
        )
    return Check("waits", subject, bool(passed), detail + restarts)


def _completed(cut_s: np.ndarray, rate: float, law: WaitLaw) -> np.ndarray:
    """Draw waits from the stated law, given that each outlasts one that was cut short."""
    longer = 1.0 if law.periodic else law.chance_above(law.shape * rate * cut_s)
    share = 1 - longer * np.random.default_rng(0).random(len(cut_s))
    return np.maximum(law.quantile(np.minimum(share, 1 - 1e-12)) / rate, cut_s)


def _gamma_distance(waits: np.ndarray, shape: float) -> float:
    """The Kolmogorov-Smirnov distance from a gamma distribution of the waits' own mean."""
    expected = special.gammainc(shape, shape * np.sort(waits) / max(waits.mean(), 1e-300))
    return float(np.abs(expected - (np.arange(len(waits)) + 0.5) / len(waits)).max() + 0.5 / len(waits))


def check_schedule(recording: Recording, path: str, protocol: Protocol) -> tuple[Audit, Check]:
    """Set the executed resets against the schedule in a file."""
    time_s = recording.trajectories.time_s
    schedule = read_schedule(protocol.locate(path))
    interval_s = recording.trajectories.frame_interval_s
    result = audit(schedule, recording.transports, interval_s, span_s=(time_s[0], time_s[-1]))
    faults = []
    if schedule.rate_per_s is not None and not np.isclose(schedule.rate_per_s, recording.rate_per_s, 0.01, 0):
        faults.append(f"The schedule's rate is {schedule.rate_per_s:g}/s, not {recording.rate_per_s:g}/s.")
    if schedule.scope != protocol.reset.scope:
        faults.append(f"The schedule is {schedule.scope}, but reset.scope is {protocol.reset.scope}.")
    passed = result.followed and not faults
    return result, Check("schedule", recording.name, passed, " ".join([result.summary, *faults]))
