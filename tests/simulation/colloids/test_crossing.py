import numpy as np
import pytest
from scipy.special import erfc

from colloidfp.simulation.draws import Watch, crossing_in_step_s

GAP_UM, DIFFUSION, DRAWS = 0.5, 0.164, 8000


def by_bridges(watch, steps, rng):
    """First crossings within 1 s of walks made in this many steps."""
    gaps = GAP_UM + np.cumsum(rng.normal(0, np.sqrt(2 * DIFFUSION / steps), (DRAWS, steps)), axis=1)
    times = np.full(DRAWS, np.inf)
    for draw, path in enumerate(gaps.tolist()):
        for k, (start, end) in enumerate(zip([GAP_UM, *path], path, strict=False)):
            if times[draw] == np.inf:
                times[draw] = crossing_in_step_s(
                    start, end, k / steps, (k + 1) / steps, DIFFUSION, watch, rng
                )
    return times


@pytest.mark.parametrize("steps", [1, 3])
def test_bridges_give_the_exact_first_passage_law_at_any_step(steps):
    moments = np.array([0.1, 0.25, 0.5, 0.9, 1.0])
    exact = erfc(GAP_UM / np.sqrt(4 * DIFFUSION * moments))
    seen = (by_bridges(Watch(0.0, 0.0), steps, np.random.default_rng(0))[:, None] <= moments).mean(axis=0)
    assert (np.abs(seen - exact) < 4 * np.sqrt(exact * (1 - exact) / DRAWS)).all()


def test_a_camera_sees_what_a_walk_on_its_frames_does():
    rng, watch, frames_s = np.random.default_rng(1), Watch(0.2, 0.15), np.arange(0.15, 1, 0.2)
    widths = np.sqrt(2 * DIFFUSION * np.diff(frames_s, prepend=0))
    walks = GAP_UM + np.cumsum(widths * rng.standard_normal((400_000, len(frames_s))), axis=1)
    exact = np.maximum.accumulate(walks <= 0, axis=1).mean(axis=0)
    times = by_bridges(watch, 2, rng)
    assert np.abs(times[np.isfinite(times), None] - frames_s).min(axis=1).max() < 1e-12
    seen = (times[:, None] <= frames_s + 1e-9).mean(axis=0)
    assert (np.abs(seen - exact) < 4 * np.sqrt(exact * (1 - exact) / DRAWS)).all()
