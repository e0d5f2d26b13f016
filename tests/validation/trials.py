"""What the validations of predict, compare and plan share: filmed trials, and the printing of tables."""

import warnings
from contextlib import contextmanager

import numpy as np

from colloidfp import exact, load_protocol, predict
from colloidfp.errors import ColloidfpWarning
from colloidfp.recordings.recording import Recording
from colloidfp.simulation.lab import record

NON_INTERACTING = {"particles.hard_cores": False, "particles.hydrodynamics": False}
NOISE_UM = 0.02


def listed(name, rates, overrides):
    """A bundled protocol that lists one recording at each rate, for recordings that stay in memory."""
    entries = [{"path": f"synthetic-{rate}", "rate_per_s": rate} for rate in rates]
    return load_protocol(name, overrides | {"recordings": entries})


def filmed(protocol, rate, hours, seed):
    """Synthetic tracks from the virtual lab: 30 frames/s, with localisation noise and finite transport."""
    lab = record(protocol, rate, hours * 3600, seed=seed, noise_um=NOISE_UM)
    return Recording(f"synthetic-{rate}", rate, lab.trajectories, lab.reset_log)


def predicted(protocol, recordings, **options):
    """`colloidfp.predict` of `filmed` recordings, whose tracks are in um."""
    return predict(
        load_protocol(protocol, {"camera.pixel_size_um": 1.0, "camera.origin_px": [0.0, 0.0]}),
        tracks=[each.trajectories.to_table() for each in recordings],
        rate_per_s=[each.rate_per_s for each in recordings],
        reset_log=[each.transports for each in recordings],
        **options,
    )


def true_optima(protocol, fps, waits="poisson"):
    diffusion = protocol.particles.diffusion_um2_s
    return exact.optimal_rates(
        protocol.distances_um, diffusion, scope=protocol.reset.scope, waits=waits, fps=fps
    )


def scores(tables, truth):
    """For each rank: the share of optima tables that resolve it, and their rms relative error and coverage."""
    rate, low, high = np.transpose(
        [t[["rate_per_s", "low_per_s", "high_per_s"]].to_numpy(float) for t in tables], (2, 0, 1)
    )
    resolved = np.array([t["status"] == "resolved" for t in tables])
    count = np.maximum(resolved.sum(axis=0), 1)
    rms = np.sqrt(np.where(resolved, (rate / truth - 1) ** 2, 0).sum(axis=0) / count)
    return resolved.mean(axis=0), rms, (resolved & (low <= truth) & (truth <= high)).sum(axis=0) / count


def rms_errors(tables, truth):
    """For each rank: the rms relative error of the optima that are resolved, and its standard error."""
    misses = [np.where(t["status"] == "resolved", t["rate_per_s"] / truth - 1, np.nan) for t in tables]
    squares = np.square(misses)
    rms = np.sqrt(np.nanmean(squares, axis=0))
    return rms, np.nanstd(squares, axis=0, ddof=1) / np.sqrt(np.isfinite(squares).sum(axis=0)) / (2 * rms)


@contextmanager
def quietly():
    """Among hundreds of trials some are bound to warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ColloidfpWarning)
        yield


def percents(values):
    return " ".join(f"{100 * value:.0f}" for value in np.atleast_1d(values))


def show(*cells):
    print("\n| " + " | ".join(map(str, cells)) + " |", end="", flush=True)
