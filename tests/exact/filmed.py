"""A plain Monte Carlo of filmed searchers, frame by frame. It shares no code with the package."""

import numpy as np

BLUR_SAMPLES = 3
"""Positions averaged over an exposure that fills the frame."""


def blur_um2(diffusion_um2_s, fps):
    """What that blur adds to the variance of a position."""
    return -diffusion_um2_s / fps * (1 - BLUR_SAMPLES**-2) / 3


def filmed_runs(distances_um, diffusion_um2_s, rate_per_s, fps, runs, seed, *, scope="global", **lab):
    """Return the ordered arrival times, shape (runs, N)."""
    rng, distances = np.random.default_rng(seed), np.asarray(distances_um, float)
    diffusion = np.broadcast_to(diffusion_um2_s, distances.shape)
    groups = [slice(None)] if scope == "global" else [slice(i, i + 1) for i in range(len(distances))]
    parts = [_together(distances[g], diffusion[g], rate_per_s, 1 / fps, runs, rng, **lab) for g in groups]
    return np.sort(np.hstack(parts), axis=1)


def _together(
    distances, diffusion, rate, frame_s, runs, rng, *,
    periodic=False, noise_um=0.0, blur=False, spread_um=0.0, flow_um_s=0.0, interpolate=False,
):  # fmt: skip
    offsets = frame_s * ((np.arange(BLUR_SAMPLES) + 0.5) / BLUR_SAMPLES - 0.5) if blur else [0.0]
    arrival = np.full((runs, len(distances)), np.inf)
    gap, last_seen = np.zeros((2, *arrival.shape))
    released, wait, moved_to, last_frame = np.zeros((4, runs))
    frame, run = np.ones(runs), np.arange(runs)
    while len(run):
        while len(new := run[frame[run] >= wait[run]]):
            released[new] += wait[new]
            wait[new] = 1 / rate if periodic else rng.exponential(1 / rate, len(new))
            frame[new], moved_to[new], last_frame[new] = frame_s * rng.random(len(new)), 0, 0
            gap[new], last_seen[new] = distances + spread_um * rng.standard_normal(gap[new].shape), distances
        seen = noise_um * rng.standard_normal(gap[run].shape)
        for offset in offsets:
            span = np.maximum(frame[run] + offset - moved_to[run], 0)[:, None]
            gap[run] += np.sqrt(2 * diffusion * span) * rng.standard_normal(seen.shape) - flow_um_s * span
            moved_to[run] += span[:, 0]
            seen += gap[run] / len(offsets)
        when = (released + frame)[run, None]
        if interpolate:
            when = when - (frame - last_frame)[run, None] * abs(seen) / (abs(seen) + abs(last_seen[run]))
        arrival[run] = np.minimum(arrival[run], np.where(seen <= 0, when, np.inf))
        last_seen[run], last_frame[run] = seen, frame[run]
        frame[run] += frame_s
        run = run[np.isinf(arrival[run]).any(axis=1)]
    return arrival


def errors_off(ordered_s, means_s):
    """How many standard errors each rank's sampled mean lies from a value."""
    return (ordered_s.mean(axis=0) - means_s) / ordered_s.std(axis=0) * np.sqrt(len(ordered_s))
