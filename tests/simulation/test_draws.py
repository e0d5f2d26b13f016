"""The one reset clock and the one Brownian bridge, against their laws."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from colloidfp.simulation import draws
from colloidfp.system import bridge
from colloidfp.system.waits import WaitLaw


@pytest.mark.parametrize("shape", [0.5, 1.0, 2.7, math.inf])
def test_every_way_to_draw_waits_gives_the_same_ones(shape):
    law = WaitLaw(shape)
    waits_s = law.draw(0.3, 2000, np.random.default_rng(1))
    if law.periodic:
        assert waits_s == pytest.approx(1 / 0.3)
    else:
        assert stats.kstest(waits_s, stats.gamma(shape, scale=1 / (0.3 * shape)).cdf).pvalue > 1e-3
    clock = law.clock(0.3)
    compiled, plain, at_once = (np.random.default_rng(1) for _ in range(3))
    assert [draws.draw_wait_s(clock, compiled) for _ in range(20)] == pytest.approx(waits_s[:20], rel=1e-14)
    assert [clock.draw(plain) for _ in range(20)] == clock.draw(at_once, 20).tolist()


def test_a_clock_of_rate_zero_never_rings_and_draws_nothing():
    rng = np.random.default_rng(0)
    for clock in WaitLaw().clock(0), WaitLaw(2.0).clock(0):
        assert draws.draw_wait_s(clock, rng) == clock.draw(rng, 2)[0] == math.inf
    assert rng.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize("end_um", [0.4, -0.3])
def test_a_touch_is_a_first_passage_followed_by_a_free_path_to_the_end(end_um):
    def density(share):
        passage = stats.levy.pdf(share, scale=0.6**2 / (2 * 0.5))
        return passage * stats.norm.pdf(end_um, 0, math.sqrt(1 - share)) / stats.norm.pdf(end_um, 0.6, 1)

    rng = np.random.default_rng(2)
    shares = np.array([draws.draw_touch(0.6, end_um, 0.5, rng) for _ in range(4000)])
    for by in 0.2, 0.6, 1.0:
        chance = integrate.quad(density, 0, by)[0]
        assert abs((shares <= by).mean() - chance) < 4 * math.sqrt((abs(chance * (1 - chance)) + 1e-9) / 4000)
    assert bridge.touch_chance(0.6, end_um, 0.5) == pytest.approx(chance)
