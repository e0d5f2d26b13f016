"""Tests of what was measured against the protocol. Each gives a row of a table that the report shows.

A check fails only if the fault is both beyond chance and large enough to move the results.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..checks import Check, some_times
from ..errors import InputError, counted
from ..exact.searchers import camera_shift_um
from ..protocol import Protocol
from ..results import Conditions
from ..scheduling import Audit, audit, read_schedule
from ..system.waits import WaitLaw
from .diffusion import EDGE_S, FEWEST_STRIDES, Diffusion, FreeSteps, Strides
from .recording import Recording
from .releases import TOUCHING_RADII
from .runs import Runs, Waits
from .spacing import fit_spacing
from .trajectories import widest_step_um
from .traps import MARGIN_RADII, OWN, SIGMAS, RuleFit, TrapFit

_RULE_SLACK = 0.05  # so few returns by another rule move no mean by its error
_WRONG_SCALE = 0.15  # no calibration is so far off, but another objective or a binning is

_SCALED = "Their spacing is"

_FALSE_ALARM = 1e-3  # so that a campaign of ten rates seldom warns by chance
_RATE_MARGIN = 0.05  # moves a mean near its minimum by far less than its error
_SHAPE_MARGIN = 0.05  # a control loop's tick and shortest wait distort the law this much
_FEWEST_WAITS = 10  # fewer show no distribution
_STRAY_WAITS, _AT_LIMIT = 0.005, 0.03  # the share of waits past a limit, and how near to it those at it lie

_LEAP_WIDTHS = 8.0
"""A free step is longer than this many standard deviations once in 1e14."""

_LEAST_RADII = 0.5  # a shorter leap cannot be a link to another particle

_UNLIKE_PARTICLES = 0.25  # a dimer is a quarter slower
_SURE_ERRORS = 4.5  # chance gives so many once in 1e5

_FIXED_CENTRE, _REPEATED_SHARE = 0.3, 0.05  # sound tracks give 1 or more, and 0

_DIFFUSION_MARGIN = 0.15  # temperature and height move D by about a tenth from day to day
_TAIL_LIMIT = 0.1  # a tail that is half wrong then moves the mean by 5%
_FEWEST_RUNS = 10  # fewer give a standard error to no better than a quarter
_MISSING_LIMIT = 0.01  # fewer missing frames hide a negligible share of the crossings
_UNUSED_LIMIT = 0.3  # a last, unfinished run seldom takes more
_NOISE_STEPS, _NOISE_GAPS = 0.4, 0.04  # below either, noise moves the first arrival by under a tenth

_UNLIKE_SAMPLES = 0.1  # a difference counts if it moves the times by about this share


def check_traps(recording: Recording, fit: TrapFit, protocol: Protocol) -> Check:
    """Compare the measured traps with the protocol's, and name the likely cause of a mismatch.

    Raises `InputError` for a calibration that is plainly wrong, since every distance would be.
    """
    seen = ~np.isnan(fit.position_um[:, 0])
    if not seen.any():
        return Check("traps", recording.name, False, "No particle is seen in its trap.")
    measured, homes = fit.position_um[seen], protocol.homes_um[seen]
    margin = MARGIN_RADII * protocol.colloids.radius_um
    allowed = margin + SIGMAS * np.nan_to_num(fit.sem_um[seen], nan=margin)
    misses = np.linalg.norm(measured - homes, axis=1)
    detail = f"The traps lie within {misses.max():.3f} µm of the protocol's positions."
    if (misses > allowed).any():
        finding = f"traps lie up to {misses.max():.2f} µm from the protocol's positions"
        cause, is_gross = _likely_cause(measured, homes, allowed, protocol)
        if is_gross and len(fit.held_um) > 2 and fit.failed.mean() < 0.1:
            raise InputError(recording.name, f"its {finding}", cause)
        spacing = fit_spacing(fit.position_um, fit.sem_um, protocol.homes_um)
        if cause.startswith(_SCALED) and spacing and spacing.wrong:  # `check_spacing` says it once for all
            return Check("traps", recording.name, True, "The traps have the stated pattern, at another size.")
        return Check(
            "traps",
            recording.name,
            False,
            f"The {finding}, so the distances are not as stated; "
            f"the reference has the measured ones. {cause}",
            mended=True,
        )

    return Check("traps", recording.name, True, detail)


def _likely_cause(
    measured: np.ndarray, homes: np.ndarray, allowed: np.ndarray, protocol: Protocol
) -> tuple[str, bool]:
    """Name the first of a shift, a scale, a flip and a turn that explains the traps, and say if it is gross."""
    seen, stated = ((xy - xy.mean(axis=0)) @ [1, 1j] for xy in (measured, homes))

    def matches(points: np.ndarray) -> bool:
        return bool((np.abs(points[:, None] - stated).min(axis=0) <= allowed).all())

    if matches(seen):
        dx, dy = (measured - homes).mean(axis=0)
        cause = (
            f"All are shifted by ({dx:.2f}, {dy:.2f}) µm: correct origin_px, or remove it to have it found."
        )
        return cause, np.hypot(dx, dy) > 2 * protocol.colloids.radius_um
    scale = np.sqrt(np.sum(np.abs(seen) ** 2) / max(np.sum(np.abs(stated) ** 2), 1e-12))
    if scale > 0 and matches(seen / scale):
        cause = f"{_SCALED} {scale:.3g} times the stated one: check camera.pixel_size_um and [traps]."
        if np.isclose(scale, protocol.camera.pixel_size_um or np.nan, rtol=0.03):
            cause += ' If x and y are in um already, give the recording columns = "x_um=x,y_um=y".'
        return cause, abs(scale - 1) > _WRONG_SCALE
    for axes, flipped in (("flip_y", seen.conj()), ("flip_x", -seen.conj()), ("flip_x and flip_y", -seen)):
        if matches(flipped):
            return f"Their pattern is flipped: change {axes} in [camera].", False
    turn = np.angle(np.sum(seen * stated.conj()), deg=True)
    if matches(seen * np.exp(-1j * np.radians(turn))):
        return (
            f"Their pattern is turned by {turn:.0f} degrees: give positions_um as the camera sees them.",
            False,
        )
    if np.abs(seen - stated).max() < protocol.colloids.radius_um:
        return "Single traps are misplaced, by no common shift, scale or turn: give positions_um.", False
    return "Check camera.pixel_size_um, [traps], the order of x and y, and the log's clock.", False


def check_returns(recording: Recording, fit: TrapFit) -> Check:
    """Look for particles that are released away from a trap."""
    failed, seen = fit.failed.any(axis=1), np.count_nonzero((fit.site >= 0).any(axis=1))
    if not failed.any():
        return Check(
            "returns", recording.name, True, "Every transport ends with the particles in their traps."
        )
    detail = (
        f"Failed return: {failed.sum()} of {seen} transports left a particle away from its trap, at "
        f"{some_times(recording.transports['end_s'].to_numpy()[failed])}. Those epochs are used as they are."
    )
    return Check("returns", recording.name, False, detail)


def check_rule(fit: RuleFit, stated: str, adopted: bool) -> Check:
    """Say by which rule the particles were returned, and whether that explains the returns."""
    name, subject = "return rule", "all recordings"
    if not fit.returns:
        return Check(name, subject, True, "No return of all particles is seen whole.")
    evidence = f"The rule '{fit.rule}' gives {fit.share:.0%} of {fit.returns} returns."
    chance = SIGMAS * np.sqrt(2 * fit.expected * (1 - fit.expected) / fit.returns)
    if fit.rule == OWN and fit.swapped > _RULE_SLACK:
        cause = " In the others particles change traps, by no known rule: the tracks may swap identities."
        return Check(name, subject, False, evidence + cause)
    if fit.share < fit.expected - _RULE_SLACK - chance:
        cause = " No known rule gives more, so the reference and the predicted late ranks may be off."
        return Check(name, subject, False, evidence + cause)
    if adopted and OWN in (fit.rule, stated):
        said = "own" if stated == OWN else "nearest"
        return Check(
            name,
            subject,
            False,
            f'{evidence} It is used in place of reset.return_to = "{said}".',
            mended=True,
        )
    return Check(name, subject, True, evidence + " The reference uses it." * adopted)


def check_waits(rate: float, measured: Sequence[Waits], protocol: Protocol) -> Check:
    """Test the recordings of one rate: their count of resets, and the distribution of their waits.

    A file that ends in search may have been stopped by a reset that it does not show. Either reading may pass.
    """
    check = _check_waits(rate, measured, protocol)
    if not check.passed:
        stopped = _check_waits(rate, [each.if_reset_at_ends or each for each in measured], protocol)
        if stopped.passed:
            return stopped._replace(detail=f"{stopped.detail} The end of each file counts as a reset.")
    return check


def _check_waits(rate: float, measured: Sequence[Waits], protocol: Protocol) -> Check:
    waits, cut = (
        np.concatenate([each.wait_s for each in measured]),
        np.concatenate([each.cut_s for each in measured]),
    )
    subject, exposure = f"rate {rate:g}/s", sum(each.exposure_s for each in measured)
    if rate == 0:
        return Check(
            "waits", subject, True, f"{len(waits) + len(cut)} returns; none is counted as a reset at rate 0."
        )
    restarts = f" Restarts at the end of a run cut {counted(len(cut), 'wait')} short." if len(cut) else ""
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
    counts = detail
    detail += "." if passed else ", not the stated rate: check rate_per_s, camera.fps and the log."

    if count >= _FEWEST_WAITS and protocol.reset.waits == "periodic":
        spread = waits.std() / waits.mean()
        passed &= spread < 0.1 or protocol.reset.scope == "local"
        detail += f" The waits vary by {spread:.1%}."
    elif count >= _FEWEST_WAITS:
        gamma = protocol.reset.waits == "gamma"
        shape = protocol.reset.gamma_shape if gamma else 1.0
        distance = _distance(special.gammainc(shape, shape * waits / max(waits.mean(), 1e-300)))
        p_value = special.kolmogorov(distance * np.sqrt(count))
        fits = p_value > _FALSE_ALARM or distance < _SHAPE_MARGIN
        passed &= fits
        detail += (
            f" The waits {'fit' if fits else 'do not fit'} {'a gamma' if gamma else 'an exponential'} "
            f"distribution (Kolmogorov-Smirnov p = {p_value:.2g})."
        )
        if not passed and (limits := _limits(waits, rate, shape)):
            detail = (
                f"{counts}. The waits seem to be limited: none is {limits}, and the others fit the stated rate. "
                "The measured means are those of this clock, and the reference's those of an unlimited one."
            )
    return Check("waits", subject, bool(passed), detail + restarts)


def _completed(cut_s: np.ndarray, rate: float, law: WaitLaw) -> np.ndarray:
    """Draw waits from the stated law, given that each outlasts one that was cut short."""
    longer = 1.0 if law.periodic else law.chance_above(law.shape * rate * cut_s)
    share = 1 - longer * np.random.default_rng(0).random(len(cut_s))
    return np.maximum(law.quantile(np.minimum(share, 1 - 1e-12)) / rate, cut_s)


def _distance(shares: np.ndarray) -> float:
    """The Kolmogorov-Smirnov distance of a sample from a law, given the law's share below each value."""
    return float(
        np.abs(np.sort(shares) - (np.arange(len(shares)) + 0.5) / len(shares)).max() + 0.5 / len(shares)
    )


def _limits(waits: np.ndarray, rate: float, shape: float) -> str:
    """Name a shortest or a longest wait, if the stated clock gives those between. Otherwise return nothing."""
    # A few waits lie outside any limits, since one that the film cuts is joined to the next.
    low, high = np.quantile(waits, [_STRAY_WAITS, 1 - _STRAY_WAITS], method="nearest")
    own = special.gammainc(shape, shape * np.array([low, high]) / waits.mean())
    lacking = special.bdtr([np.sum(waits < low), np.sum(waits > high)], len(waits), [own[0], 1 - own[1]])
    floor, cap = lacking < _FALSE_ALARM
    low, high = low * floor, high if cap else np.inf
    inner = waits[(waits > low * (1 + _AT_LIMIT)) & (waits < high * (1 - _AT_LIMIT))]
    if not (floor or cap) or len(inner) < _FEWEST_WAITS:
        return ""
    first, last = special.gammainc(
        shape, shape * rate * np.array([low * (1 + _AT_LIMIT), high * (1 - _AT_LIMIT)])
    )
    distance = _distance((special.gammainc(shape, shape * rate * inner) - first) / max(last - first, 1e-300))
    if special.kolmogorov(distance * np.sqrt(len(inner))) < _FALSE_ALARM and distance > _SHAPE_MARGIN:
        return ""
    return " or ".join([f"under {low:.3g} s"] * bool(floor) + [f"over {high:.3g} s"] * bool(cap))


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


def check_steps(recording: Recording, diffusion: Diffusion, protocol: Protocol) -> Check:
    """Look for leaps in the free epochs: a wrong link that lands past the line is a false arrival."""
    diffusion_um2_s = np.fmax(diffusion.value_um2_s, protocol.colloids.diffusion_um2_s or np.nan)
    if recording.smoothing_s:  # short steps then give too low a D
        diffusion_um2_s = np.fmax(diffusion_um2_s, widest_step_um(protocol, 1.0) ** 2 / 2)
    if recording.gait.swims:  # `_leaps` adds the swimming
        diffusion_um2_s = recording.gait.noise_um**2 / (2 * recording.gait.frame_s)
    if not diffusion_um2_s > 0:
        return Check("steps", recording.name, True, "D is unknown, so the steps were not judged.")
    noise_um = float(np.nan_to_num(diffusion.noise_um))
    leaps = [_leaps(recording, i, diffusion_um2_s, noise_um, protocol) for i in range(protocol.count)]
    when_s, past = (np.concatenate(part) for part in zip(*leaps, strict=True))
    when_s = when_s.round(1)
    if not len(when_s):
        return Check("steps", recording.name, True, "No free step is too long for diffusion.")
    detail = f"{counted(len(when_s), 'free step', 'is')} too long for diffusion, at {some_times(np.unique(when_s))}."
    if past.any():
        detail += (
            f" {past.sum()} cross the line, at {some_times(np.unique(when_s[past]))}, and are used as they "
            "are: they may be false arrivals."
        )
    mend = " Look there for a wrong link or an unlogged reset, and delete the rows of any wrong positions."
    return Check("steps", recording.name, False, detail + mend)


def _leaps(
    recording: Recording, particle: int, diffusion_um2_s: float, noise_um: float, protocol: Protocol
) -> tuple[np.ndarray, np.ndarray]:
    """When each of one particle's leaps lands, and whether it crosses the line outward."""
    time_s, xy = recording.trajectories.time_s, recording.trajectories.xy_um[:, particle]
    if not (seen := ~np.isnan(xy[:, 0])).all():
        time_s, xy = time_s[seen], xy[seen]
    square = np.diff(xy[:, 0]) ** 2 + np.diff(xy[:, 1]) ** 2
    step = np.flatnonzero(square > (_LEAST_RADII * protocol.colloids.radius_um) ** 2)
    variance = 2 * diffusion_um2_s * (time_s[step + 1] - time_s[step]) + 2 * noise_um**2
    swum_um = (
        2 * recording.gait.speed_um_s * (time_s[step + 1] - time_s[step])
    )  # its own, and a neighbour's push
    step = step[np.sqrt(square[step]) > _LEAP_WIDTHS * np.sqrt(variance) + swum_um]

    step = step[time_s[step + 1] < recording.free_until(particle, time_s[step])]
    if recording.gait.swims:
        step = step[~_swept(recording, particle, time_s[step], protocol.colloids.radius_um)]
    # A leap beside a transport may belong to it, and counts only if it lands past the line.
    inner = time_s[step + 1] <= recording.free_until(particle, time_s[step], EDGE_S + recording.smoothing_s)
    past = (protocol.target.gap_um(xy[step]) > 0) & (protocol.target.gap_um(xy[step + 1]) <= 0)
    return time_s[step + 1][inner | past], past[inner | past]


def _swept(recording: Recording, particle: int, time_s: np.ndarray, radius_um: float) -> np.ndarray:
    """Mark the steps from these times in which a swimmer may have been pushed by one that was being dragged."""
    tracks = recording.trajectories
    frame = np.searchsorted(tracks.time_s, time_s)
    before, after = tracks.xy_um[frame], tracks.xy_um[frame + 1]
    reach_um = TOUCHING_RADII * radius_um + np.linalg.norm(after - before, axis=-1)
    near = np.linalg.norm(after - after[:, particle, None], axis=-1) < reach_um
    caught = [recording.free_until(i, time_s) <= tracks.time_s[frame + 1] for i in range(before.shape[1])]
    return np.asarray((near & np.column_stack(caught)).any(axis=1))


def check_motion(recording: Recording, strides: Strides, steps: FreeSteps, *, swims: bool = False) -> Check:
    """Look for a particle that is unlike the rest, and for tracks that were processed."""
    diffusion_um2_s = steps.diffusion.value_um2_s
    if len(strides.span_s) < FEWEST_STRIDES or not diffusion_um2_s > 0:
        return Check("motion", recording.name, True, "There is too little free motion to judge.")
    names = recording.trajectories.particles
    unlike = [] if swims else _unlike(steps, names)  # swimmers are seldom alike, and each is measured
    findings = [*unlike]
    # Swimmers may set off in opposite directions, but the changes of their strides are independent.
    if _centre_is_fixed(np.diff(strides.shift_um, axis=0) if recording.gait.swims else strides.shift_um):
        findings.append(
            "The particles' centre hardly moves, as if their mean step was subtracted as drift. That removes "
            "real motion: give the tracks as they were found."
        )
    if (share := strides.repeated.mean()) > _REPEATED_SHARE:
        findings.append(
            f"{share:.0%} of the free frames repeat the one before, so more crossings are missed than the "
            "reference allows for. Remove the repeats."
        )
    fine = "The tracks show no sign of processing." if swims else "The particles move alike."
    return Check(
        "motion", recording.name, not findings, " ".join(findings) or fine, mended=findings == unlike
    )


def _unlike(steps: FreeSteps, names: np.ndarray) -> list[str]:
    judged = np.isfinite(steps.own_sem_um2_s)
    if judged.sum() < 2:
        return []
    own, sem = steps.own_um2_s[judged], steps.own_sem_um2_s[judged]
    usual = max(float(np.median(own)), 1e-30)
    odd = np.abs(own - usual) > np.maximum(
        _UNLIKE_PARTICLES * np.minimum(own, usual), _SURE_ERRORS * np.maximum(sem, np.median(sem))
    )
    if not odd.any():
        return []
    worst = np.argmax(np.abs(own - usual) * odd)
    return [
        f"Particle {names[judged][worst]} diffuses {own[worst] / usual:.2g} times as fast as the median one: it may "
        "be a dimer, or of another size. The reference allows for that, but the optima are those of this sample."
    ]


def _centre_is_fixed(shift_um: np.ndarray) -> bool:
    """The centre of N independent particles has 1/N of their mean square step, and hydrodynamics adds to it."""
    whole = shift_um[~np.isnan(shift_um[..., 0]).any(axis=1)]
    centre = whole.sum(axis=1)
    return len(whole) >= FEWEST_STRIDES and bool((centre**2).sum() < _FIXED_CENTRE * (whole**2).sum())


def check_diffusion(measured: Diffusion, protocol: Protocol, *, swims: bool = False) -> Check:
    """Compare the measured D with the protocol's or, if it gives none, with what a sphere in water allows."""
    value, sem, noise = measured
    if not value > 0:
        return Check(
            "diffusion", "all recordings", False, "The free epochs show too little motion to measure D."
        )
    detail = f"{'D_T' if swims else 'D'} = {value:.4g} ± {sem:.2g} µm²/s, with {noise:.3f} µm of localisation noise"
    given = protocol.colloids.diffusion_um2_s
    if given is None:
        in_water = 0.245 / protocol.colloids.radius_um  # Stokes-Einstein at 25 C
        passed = swims or value - 4 * sem < 1.3 * in_water  # a motor jitters more than heat does
        detail += "" if passed else f", above the {in_water:.3g} of such a sphere in bulk water"
    else:
        passed = abs(value - given) < max(_DIFFUSION_MARGIN * given, 4 * sem)
        detail += f"; the protocol gives {given:g}"
    mend = "." if passed else ". Check camera.fps, camera.pixel_size_um and [particles]."
    return Check("diffusion", "all recordings", bool(passed), detail + mend)


def check_noise(measured: Conditions) -> Check:
    """Judge whether localisation noise alone carries particles over the line.

    It acts as a line moved in by about noise^2 / step, and by no more than twice the noise.
    """
    if not (measured.diffusion_um2_s and measured.fps and measured.noise_um2 > 0):
        return Check("noise", "all recordings", True, "No localisation noise shows.")
    noise, step = np.sqrt(measured.noise_um2), np.sqrt(2 * measured.diffusion_um2_s / measured.fps)
    shift = min(noise**2 / step, 2 * noise)
    passed = noise < _NOISE_STEPS * step or shift < _NOISE_GAPS * measured.distances_um.min()
    detail = f"The localisation noise, {noise:.3f} µm, is {noise / step:.2f} of a free step."
    meaning = " It makes the first arrivals look early, in the reference too. Track more precisely."
    return Check("noise", "all recordings", bool(passed), detail + meaning * (not passed), mended=True)


def check_gaps(recording: Recording, runs: Runs, protocol: Protocol) -> Check:
    """Count dropped frames, missing positions and doubtful ones, and the runs that they censored."""
    trajectories = recording.trajectories
    free = np.column_stack([recording.free_frames(i) for i in range(protocol.count)])
    searching = np.logical_or.reduce(free, axis=1)
    skipped = np.round(np.diff(trajectories.time_s) / trajectories.frame_interval_s) - 1
    start, stop = recording.free_intervals(0)
    same_epoch = np.diff(np.searchsorted(np.append(start, stop[-1:]), trajectories.time_s, side="right")) == 0
    dropped = int(np.maximum(skipped, 0)[searching[1:] & searching[:-1] & same_epoch].sum())
    missing = int((np.isnan(trajectories.xy_um[..., 0]) & free).sum())

    share = (missing + dropped * protocol.count) / max(free.sum() + dropped * protocol.count, 1)
    detail = f"{dropped} dropped frames and {missing} missing positions in the search ({share:.2%})."
    if runs.lost.any():
        detail += (
            f" {counted(runs.lost.sum(), 'run', 'was')} censored where a particle out of view could have crossed, at "
            f"{some_times(runs.moment_s[runs.lost].max(axis=1))}."
        )
    doubts = recording.doubtful_s
    if len(doubts):
        spells = doubts[np.diff(doubts, prepend=-np.inf) > 1.0]
        detail += f" Tracking is in doubt in {len(doubts)} frames, near {some_times(spells)}."
    passed = share < _MISSING_LIMIT and not runs.lost.any() and not len(doubts)
    return Check("gaps", recording.name, bool(passed), detail)


def check_local_runs(recording: Recording, runs: Runs) -> Check:
    """Say how much of a locally reset recording comes after its last run, waiting for a global release."""
    time_s = recording.trajectories.time_s
    unused = (time_s[-1] - runs.moment_s.max(initial=time_s[0])) / (time_s[-1] - time_s[0])
    detail = f"{unused:.0%} of the recording follows its last run."
    if unused > _UNUSED_LIMIT:
        detail += ' A run starts only at a global release; analysis.local_runs = "per-particle" needs none.'
    return Check("runs", recording.name, bool(unused <= _UNUSED_LIMIT), detail)


def check_censoring(rate_per_s: float, ranks: pd.DataFrame) -> Check:
    """Say how many runs of one rate were cut short, and whether its means lean on them."""
    subject = f"rate {rate_per_s:g}/s"
    rows = ranks[ranks["rate_per_s"] == rate_per_s]
    if rows.empty:
        return Check("censoring", subject, False, "There is no run: no release is followed by free frames.")
    runs, censored = rows["runs"].iloc[-1], rows["censored"].iloc[-1]
    findings = []
    if (unseen := rows[rows["mean_s"].isna()]).size:
        findings.append(f"No run reached rank {unseen['rank'].min()}, so it and later ranks have no mean.")
    elif runs - censored < _FEWEST_RUNS:
        findings.append("So few complete runs give only rough means and errors.")
    if (leaning := rows[rows["tail_share"] > _TAIL_LIMIT]).size:
        findings.append(
            f"From rank {leaning['rank'].min()}, up to {leaning['tail_share'].max():.0%} of the mean is "
            "extrapolated past the longest run."
        )
    counts = f"{runs - censored} complete and {counted(censored, 'censored run')}."
    return Check("censoring", subject, not findings, " ".join([counts, *findings]))


class Sample(NamedTuple):
    """A recording's name, what it showed, and the number of times that a particle was released in it."""

    name: str
    conditions: Conditions
    releases: int


def check_samples(samples: Sequence[Sample], mean: Conditions) -> Check:
    """Name each condition that differs between recordings, and the value for which the optima hold."""
    errors = -special.ndtri(_FALSE_ALARM / len(samples))  # among many recordings, chance puts some far apart
    findings = []
    for label, unit, least, value, sem, shown, used in _traits(samples, mean):
        low, high = int(np.argmin(value + errors * sem)), int(np.argmax(value - errors * sem))
        if value[high] - value[low] > max(least, errors * (sem[low] + sem[high])):
            findings.append(
                f"{label} differs between the recordings, from {shown[low]:.3g} {unit} in {samples[low].name} to "
                f"{shown[high]:.3g} in {samples[high].name}, and their mean is {used:.3g}."
            )
    if not findings:
        return Check(
            "samples", "all recordings", True, f"The {len(samples)} recordings show the same conditions."
        )
    meaning = (
        f"Optima that are predicted, fitted or exact hold for the mean conditions, with D = {mean.diffusion_um2_s:.3g} "
        "µm²/s, and go in proportion to D. An optimum read from the recorded rates' means holds for no sample. "
        "Give each sample a protocol of its own."
    )
    return Check("samples", "all recordings", False, " ".join([*findings, meaning]))


def _traits(
    samples: Sequence[Sample], mean: Conditions
) -> Iterator[tuple[str, str, float, np.ndarray, np.ndarray, np.ndarray, float]]:
    """Each condition's name and unit, the least difference that matters, its values and errors as they are
    compared, the values as they are shown, and the mean.
    """

    def of(name: str) -> np.ndarray:
        return np.array([getattr(sample.conditions, name) for sample in samples], float)

    diffusion, nearest_um = mean.diffusion_um2_s, float(mean.distances_um.min())
    assert diffusion is not None
    own = of("diffusion_um2_s")
    yield "D", "µm²/s", _UNLIKE_SAMPLES * diffusion, own, of("diffusion_sem_um2_s"), own, diffusion

    flow, flow_sem = of("flow_um_s")[:, 0], of("flow_sem_um_s")
    least = 2 * _UNLIKE_SAMPLES * diffusion / mean.distances_um.max()
    sem = np.where(flow_sem > 0, flow_sem, np.inf)
    yield "The flow toward the line", "µm/s", least, flow, sem, flow, mean.flow_um_s[0]

    distances, sems = of("distances_um"), of("distance_sem_um")
    trap = int(np.argmax((np.ptp(distances, axis=0) - 2 * sems.max(axis=0)) / mean.distances_um))
    own, used = distances[:, trap], float(mean.distances_um[trap])
    sem = np.where(sems[:, trap] > 0, sems[:, trap], np.inf)
    yield f"The distance of trap {trap} from the line", "µm", _UNLIKE_SAMPLES / 2 * used, own, sem, own, used

    fps, spread = of("fps"), of("release_spread_um")
    seen_um2 = spread**2 + np.nan_to_num(2 * diffusion / fps) + np.abs(of("noise_um2"))
    sem = seen_um2 / np.sqrt([max(sample.releases, 1) for sample in samples])
    least = _UNLIKE_SAMPLES / 2 * nearest_um**2
    yield "The spread at release", "µm", least, spread**2, sem, spread, mean.release_spread_um

    if mean.fps:
        shift_um = np.array([camera_shift_um(diffusion, sample.conditions.fps) for sample in samples])
        yield (
            "The frame rate",
            "frames/s",
            _UNLIKE_SAMPLES / 2 * nearest_um,
            shift_um,
            0 * shift_um,
            fps,
            mean.fps,
        )
