"""Is the free motion as stated, and how much of the search was seen?"""

import numpy as np
import pandas as pd

from ...checks import Check, some_times
from ...protocol import Protocol
from ...results import Conditions
from ..diffusion import Diffusion
from ..recording import Recording
from ..runs import Runs

_DIFFUSION_MARGIN = 0.15  # temperature and height move D by about a tenth from day to day
_TAIL_LIMIT = 0.1  # a tail that is half wrong then moves the mean by 5%
_FEWEST_RUNS = 10  # fewer give a standard error to no better than a quarter
_MISSING_LIMIT = 0.01  # fewer missing frames hide a negligible share of the crossings
_UNUSED_LIMIT = 0.3  # a last, unfinished run seldom takes more
_NOISE_STEPS, _NOISE_GAPS = 0.4, 0.04  # below either, noise moves the first arrival by under a tenth


def check_diffusion(measured: Diffusion, protocol: Protocol) -> Check:
    """Compare the measured D with the protocol's or, if it gives none, with what a sphere in water allows."""
    value, sem, noise = measured
    if not value > 0:
        return Check(
            "diffusion", "all recordings", False, "The free epochs show too little motion to measure D."
        )
    detail = f"D = {value:.4g} +- {sem:.2g} um2/s, with {noise:.3f} um of localisation noise"
    given = protocol.colloids.diffusion_um2_s
    if given is None:
        in_water = 0.245 / protocol.colloids.radius_um  # Stokes-Einstein at 25 C
        passed = value - 4 * sem < 1.3 * in_water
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
    detail = f"The localisation noise, {noise:.3f} um, is {noise / step:.2f} of a free step."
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
            f" {runs.lost.sum()} run(s) were censored where a particle out of view could have crossed, at "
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
    counts = f"{runs - censored} complete and {censored} censored run(s)."
    return Check("censoring", subject, not findings, " ".join([counts, *findings]))
