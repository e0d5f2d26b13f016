"""Filming one synthetic experiment, from its arguments to its recording."""

import math
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...arguments import ArgumentError, checked_seed, positive_number, whole_number
from ...errors import DataWarning
from ...protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ...tables import Trajectories
from ..colloids.medium import medium_of
from .controller import Due, Faults, drawn_resets, follow_one_clock, follow_own_clocks
from .recording import LabRecording
from .sample import Sample
from .truth import arrivals_in
from .tweezers import ALL, Tweezers

if TYPE_CHECKING:
    from ...scheduling import Schedule

MAX_POSITIONS = 100_000_000  # 3.2 GB, or six days of six particles at 30 fps
MAX_RESETS = 5_000_000  # each is made in Python, so this many take minutes
_EXAMPLE_POSITIONS = 3_000_000  # 100 MB in the lab: over four hours of six particles at 30 fps
_EXAMPLE_RESETS = 50_000  # the lab makes each reset in Python, so this many take seconds


def record(
    protocol: ProtocolLike,
    rate_per_s: float,
    duration_s: float,
    *,
    seed: int = 0,
    schedule: "Schedule | None" = None,
    overrides: Overrides = (),
    noise_um: float = 0.01,
    trap_spread_um: float = 0.02,
    trap_jitter_um: float = 0.0,
    speed_spread: float = 0.0,
    opening_hold_s: float | None = None,
    latency_s: float = 0.0,
    skipped_resets: Collection[int] = (),
    failed_returns: Collection[int] = (),
    image_px: tuple[int, int] = (384, 384),
    exposure_s: float = 0.0,
    drift_um_h: tuple[float, float] = (0.0, 0.0),
    linger_s: float = 0.0,
    restart_s: float | None = None,
    mishaps: Mapping[int, tuple[str, float]] | None = None,
) -> LabRecording:
    """Film a synthetic resetting experiment.

    Parameters
    ----------
    protocol, overrides
        The particles, traps, line, resets and camera.
    seed
        With one seed, a longer recording continues a shorter one.
    rate_per_s
        Reset rate per particle; 0 for one free epoch.
    duration_s
        Length of the recording, transport included.
    schedule
        Waits to execute in place of random ones. After its last, the particles stay free.
    noise_um
        Localisation noise: the standard deviation along each axis, as for the next two.
    trap_spread_um
        Thermal motion of a particle in its trap.
    trap_jitter_um
        Error in a trap's position, which is new for every return.
    speed_spread
        Standard deviation of the logarithm of the speed, or duration, which is new for every return.
    opening_hold_s
        Time of the first release. The default is the protocol's hold.
    latency_s
        Delay from the end of each wait to the start of its transport.
    skipped_resets
        Resets that are neither made nor logged: the next wait starts at once. They are numbered as the
        schedule's events or, without one, from 0 as their waits begin.
    failed_returns
        Resets that are logged, but leave free the particle that was farthest from home.
    image_px
        Width and height of the image, whose centre is the origin unless the protocol gives one.
    exposure_s
        Motion blur: a tracked position is the mean over this time, centred on its frame's.
    drift_um_h
        Velocity at which the traps and all else drift through the image, in um an hour.
    linger_s
        How long the traps stay on after the release that the saved log states.
    restart_s
        If given, a global reset follows this long after a run's last arrival, unless one falls due sooner.
    mishaps
        For a particle's index, what befalls it and when, as in ``{3: ("escapes", 600.0)}``. One that
        "escapes" is never caught again, one that "sticks" stays where it is, and one "lost" is not seen again.

    Returns
    -------
    LabRecording
        Tracks, a reset log and the true arrivals. Its ``save`` writes files that `analyze` reads.

    Raises
    ------
    InputError
        If an argument is impossible, the protocol is not of colloids or swimmers with a known motion and
        frame rate, the schedule is another protocol's, or the recording would be too large.

    Examples
    --------
    >>> from colloidfp.simulation.lab import record
    >>> filmed = record("colloids-L3", rate_per_s=0.05, duration_s=10, seed=1)
    >>> filmed.trajectories.xy_um.shape
    (300, 6, 2)
    >>> filmed.save("synthetic").name
    'protocol.toml'
    """
    protocol = load_protocol(protocol, overrides)
    opening_s = protocol.reset.hold_s if opening_hold_s is None else opening_hold_s
    rate_per_s, duration_s, noise_um, trap_spread_um, trap_jitter_um, speed_spread, opening_s, latency_s = _amounts(
        rate_per_s=rate_per_s, duration_s=duration_s, noise_um=noise_um, trap_spread_um=trap_spread_um,
        trap_jitter_um=trap_jitter_um, speed_spread=speed_spread, opening_hold_s=opening_s, latency_s=latency_s,
    )  # fmt: skip
    exposure_s, linger_s, _ = _amounts(exposure_s=exposure_s, linger_s=linger_s, restart_s=restart_s or 0)
    seed, drift, befallen = checked_seed(seed), _velocity(drift_um_h), _mishaps(mishaps, protocol.count)
    skipped, failed = _counts(skipped_resets, "skipped_resets"), _counts(failed_returns, "failed_returns")
    size_px = _counts(image_px, "image_px")
    if len(size_px) != 2:
        raise ArgumentError("image_px", f"it has {len(size_px)} numbers", "Give a width and a height.")
    medium_of(protocol)  # refuses what cannot be simulated, before the camera is asked about
    fps = float(protocol.require("camera.fps", "the virtual lab"))
    if exposure_s * fps > 1 + 1e-9:
        raise ArgumentError("exposure_s", "it is longer than a frame", f"Give {1 / fps:g} at most.")
    frame = np.arange(_frame_count(protocol, rate_per_s, duration_s, fps))
    time_s = frame / fps

    for_sample, for_waits, for_traps = np.random.SeedSequence(seed).spawn(3)
    sample = Sample(protocol, len(frame), for_sample, noise_um, trap_spread_um, exposure_s)
    for particle, (kind, when_s) in befallen.items():
        sample.astray_s[particle], sample.sticks_s[particle] = when_s, when_s if kind == "sticks" else np.inf
    tweezers = Tweezers(
        sample, protocol, np.random.default_rng(for_traps), trap_jitter_um, speed_spread, linger_s
    )
    faults = Faults(latency_s, frozenset(skipped), frozenset(failed), linger_s, restart_s)
    end_s = len(frame) / fps
    if schedule is None:
        clocks = drawn_resets(protocol.reset, rate_per_s, protocol.count, np.random.default_rng(for_waits))
    else:
        clocks = _planned_resets(schedule, protocol)

    tweezers.complete(tweezers.hold_all(opening_s))
    if len(clocks) == 1:
        follow_one_clock(tweezers, clocks[0], faults, end_s)
    else:
        follow_own_clocks(tweezers, clocks, faults, end_s)
    sample.run_until(max(end_s, sample.time_s))

    if any(drift):
        sample.seen_um += time_s[:, None, None] / 3600 * drift
    for particle, (kind, when_s) in befallen.items():
        if kind == "lost":
            sample.seen_um[time_s >= when_s, particle] = np.nan
    seen, true = (
        Trajectories(frame, time_s, xy_um, np.arange(protocol.count))
        for xy_um in (sample.seen_um, sample.true_um)
    )
    rows = [(row.start_s, row.end_s, row.particle) for row in tweezers.log]
    log = pd.DataFrame(rows, columns=["start_s", "end_s", "particle"])
    return LabRecording(
        protocol, rate_per_s, seed, seen, true, log, (size_px[0], size_px[1]), drift, linger_s, befallen
    )


def filmed_run(
    protocol: Protocol, rate_per_s: float, seed: np.random.SeedSequence, control: bool, fps: float
) -> Trajectories:
    """Return one run of a sweep, filmed without noise, from release to last arrival.

    Its clock is the recording's, so the returns are seen.
    """

    changes: dict[str, object] = {"camera.fps": fps}
    if control:
        changes |= {
            "particles.hard_cores": False,
            "particles.hydrodynamics": False,
            "particles.pair_energy": False,
        }
    clocks = protocol.count if protocol.reset.scope == "local" else 1
    longest_s = min(
        _EXAMPLE_POSITIONS / (protocol.count * fps),
        _EXAMPLE_RESETS / (clocks * rate_per_s) if rate_per_s else math.inf,
        protocol.simulation.max_time_s or math.inf,
    )
    lab_seed = int(seed.generate_state(1, np.uint64)[0])
    for duration_s in longest_s / 16, longest_s:  # with one seed, a longer recording continues a shorter one
        filmed = record(
            protocol, rate_per_s, max(duration_s, 3 / fps), seed=lab_seed, overrides=changes,
            noise_um=0, trap_spread_um=0, opening_hold_s=0,
        )  # fmt: skip
        arrivals, ends_s = arrivals_in(filmed.true, filmed.reset_log, filmed.protocol, rate_per_s)
        if arrivals.table["arrived"][: protocol.count].all():
            break
    else:
        warnings.warn(
            f"A trajectory at {rate_per_s:g} /s stops after {ends_s[0]:.0f} s, before all have arrived.",
            DataWarning,
            stacklevel=2,
        )
    true = filmed.true
    run = true.time_s <= ends_s[0]
    return Trajectories(true.frame[run], true.time_s[run], true.xy_um[run], true.particles)


def _amounts(**amounts: float) -> list[float]:
    return [positive_number(value, name, zero=True) for name, value in amounts.items()]


def _velocity(drift_um_h: tuple[float, float]) -> tuple[float, float]:
    try:
        x, y = map(float, np.asarray_chkfinite(drift_um_h, dtype=float))
    except (TypeError, ValueError):
        raise ArgumentError(
            "drift_um_h", f"{drift_um_h!r} is not two numbers", "Give an x and a y."
        ) from None
    return x, y


def _mishaps(mishaps: Mapping[int, tuple[str, float]] | None, count: int) -> dict[int, tuple[str, float]]:
    try:
        given = [(particle, kind, when_s) for particle, (kind, when_s) in dict(mishaps or {}).items()]
    except (TypeError, ValueError):
        given = [(0, "", 0.0)]
    if any(kind not in ("escapes", "sticks", "lost") for _, kind, _ in given):
        raise ArgumentError(
            "mishaps",
            f"{mishaps!r} is not understood",
            'Give {index: ("escapes", "sticks" or "lost", time_s)}.',
        )
    return {
        whole_number(particle, "mishaps", 0, count - 1): (kind, positive_number(when_s, "mishaps"))
        for particle, kind, when_s in given
    }


def _counts(values: Iterable[int], name: str) -> list[int]:
    if not isinstance(values, Iterable):  # a lone 3 could mean the third reset, or three of them
        raise ArgumentError(name, f"{values!r} is not a list", "Give a list of whole numbers.")
    return [whole_number(value, name) for value in values]


def _frame_count(protocol: Protocol, rate_per_s: float, duration_s: float, fps: float) -> int:
    frames = duration_s * fps
    resets = duration_s * rate_per_s * (protocol.count if protocol.reset.scope == "local" else 1)
    if frames < 2:
        raise ArgumentError(
            "duration_s", f"{duration_s:g} s is shorter than two frames", "Record for longer."
        )
    if frames * protocol.count > MAX_POSITIONS or resets > MAX_RESETS:
        raise ArgumentError(
            "duration_s",
            f"a recording holds at most {MAX_POSITIONS:,} positions and {MAX_RESETS:,} resets",
            "Make several shorter ones, with different seeds.",
        )
    return round(frames)


def _planned_resets(schedule: "Schedule", protocol: Protocol) -> list[Iterator[Due]]:
    """Return the schedule's resets: one sequence, or one for each particle's own clock."""
    table = schedule.table
    if schedule.scope != protocol.reset.scope:
        raise ArgumentError(
            "schedule",
            f"its resets are {schedule.scope}, but the protocol's are {protocol.reset.scope}",
            "Make the schedule from the same protocol.",
        )
    if not (table["wait_s"] >= 0).all():
        raise ArgumentError("schedule", "a wait is negative or missing", "Give waits of zero or more.")
    if "particle" in table and not table["particle"].between(0, protocol.count - 1).all():
        raise ArgumentError(
            "schedule", f"it names a particle outside 0 to {protocol.count - 1}", "Number them as the traps."
        )
    particles = table["particle"].tolist() if "particle" in table else [ALL] * len(table)
    resets = list(map(Due, table["event"].tolist(), table["wait_s"].tolist(), particles))
    if schedule.scope == "local" and schedule.settings.local_clock == "particle":
        return [iter([due for due in resets if due.particle == i]) for i in range(protocol.count)]
    return [iter(resets)]
