"""The plain integrator of swimmers and its truths, against closed forms and against one another."""

import numpy as np
import pytest

from colloidfp import exact
from tests.fitting import plain_swimmers as plain
from tests.validation import swimmer_truths as truths

pytestmark = pytest.mark.slow


def _agree(values, true):
    """Whether the mean of 40 batches is within 3.5 of its errors of the truth."""
    batches = np.array([batch.mean() for batch in np.array_split(np.ravel(values), 40)])
    return abs(batches.mean() - true) < 3.5 * batches.std() / np.sqrt(39)


@pytest.mark.parametrize("exposure", [0, 1])
def test_free_steps_have_the_correlation_of_theory(exposure):
    z, _ = plain.film(plain.Sample(turning=0.15), 4, 1, rate=0, exposure=exposure)
    velocity = 10 * np.diff(z[1:], axis=0)
    for lag in (2, 10, 50):
        assert _agree(velocity[lag:] * velocity[:-lag].conj(), 1.5**2 * np.exp((-0.2 + 0.15j) * lag / 10))
    # Blur moves some of the diffusion to the first lag.
    near = np.abs(velocity[1:]) ** 2 + 2 * (velocity[1:] * velocity[:-1].conj()).real
    assert _agree(near, 40 * 0.15 + 1.5**2 * (1 + 2 * np.exp(-0.02) - 0.02 / 3))


@pytest.mark.parametrize("fresh", [True, False])
def test_a_heading_survives_a_transport_unless_it_is_fresh(fresh):
    sample = plain.Sample(diffusion=0.0, fresh=fresh, drag_s=1.5, hold_s=0.5)
    z, log = plain.film(sample, 4, 2, rate=0.05)
    before, after = (
        np.floor(10 * log["start_s"].to_numpy()[1:-1]),
        np.ceil(10 * log["end_s"].to_numpy()[1:-1]),
    )
    headings = [np.exp(1j * np.angle(np.diff(z, axis=0)[at.astype(int)])) for at in (before - 1, after)]
    left = 0 if fresh else np.exp(-0.02 * (after - before + 1)).mean()
    assert _agree(headings[1] * headings[0].conj(), left)


@pytest.mark.parametrize("pairs", ["hard", "soft"])
def test_a_passive_pair_obeys_boltzmanns_law(pairs):
    """Pairs that begin in equilibrium, within 8 um, stay so near contact."""
    sample, rng = plain.Sample(speed=0.0, pairs=pairs, homes=(0, 4)), np.random.default_rng(3)
    w, gaps = sample.world, 8 * np.sqrt(rng.random(10_000))
    energy = w.soft * np.exp((w.core - gaps) / plain.SCREENING_UM)
    gaps = gaps[(gaps > w.core) & (rng.random(len(gaps)) < np.exp(-energy))]
    swimmers, later = sample.swimmers(), []
    for gap in gaps:
        swimmers["z"], swimmers["push"] = (0, gap), 0
        for _ in range(20):
            plain.step(swimmers, w, 0.025, rng)
        later.append(abs(np.diff(swimmers["z"])[0]))
    assert min(later) >= w.core
    assert _agree((np.array(later) < 3) * 1.0 - (gaps < 3), 0)


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_truth_of_passive_particles_is_exact_theorys(scope):
    sample = plain.Sample(speed=0.0, diffusion=0.3, local=scope == "local", line_um=6.0)
    optima, errors, *_ = truths.true_optima(sample, 4, effort=0.3)
    theory = exact.optimal_rates(6 - np.real(sample.homes), 0.3, scope=scope, fps=10)
    assert (np.abs(np.log(optima / theory)) < 3.5 * errors)[1:].all()


@pytest.mark.parametrize("name", ["hard", "local unequal"])
def test_whole_runs_have_the_means_of_the_renewal_formula(name):
    sample, rng = truths.SAMPLES[name], np.random.default_rng(5)
    renewal = np.log(truths.epoch_means(sample, 4000, rng)[..., 17])
    means, errors = truths.run_means(sample, truths.RATES[17], 6, 600, rng)
    doubt = renewal[1:].std(axis=0) * np.sqrt(truths.BATCHES - 1)
    assert (np.abs(np.log(means) - renewal[0]) < 3.5 * np.hypot(errors, doubt)).all()


def test_every_sample_has_its_truth():
    assert set(truths.stored()) == set(truths.SAMPLES)
