import numpy as np
import pytest

from colloidfp.simulation.render import render_frames


def test_a_sphere_is_a_bright_core_in_a_dark_ring_about_its_position():
    (frame,) = render_frames(np.array([[(30.3, 20.6), (np.nan, np.nan), (-50, 500)]]), (40, 60), 7, noise=0)
    assert frame[21, 30] > 200 and frame[21, 37] < 90 and frame[0, 0] == 130
    weight = (frame - 130.0) ** 2
    centre = [np.average(axis, weights=weight) for axis in np.indices(frame.shape)]
    assert centre == pytest.approx([20.6, 30.3], abs=0.02)


def test_noise_has_the_stated_size_and_differs_between_frames():
    first, second = (
        frame.astype(float) for frame in render_frames(np.empty((2, 0, 2)), (200, 200), 7, noise=5)
    )
    assert np.std(first - second) == pytest.approx(5 * np.sqrt(2), rel=0.02)
