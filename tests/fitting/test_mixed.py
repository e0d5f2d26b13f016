"""The tests by mixed epochs, on synthetic recordings from plain integrators."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import colloidfp as cfp
from colloidfp.fitting.interactions import Interactions
from colloidfp.fitting.mixed import MixedSums, PValues
from tests.fitting import plain_colloids as plain
from tests.fitting.lone_particles import awkward, mixed_sums


@pytest.mark.parametrize(
    ("count", "scope", "return_to"), [(6, "global", "nearest"), (2, "global", "own"), (4, "local", "own")]
)
def test_p_values_are_even_whatever_one_particle_does(count, scope, return_to):
    found = np.array([awkward(seed, 600, count, scope, return_to).p_values for seed in range(30)])
    assert min(kstest(column, "uniform").pvalue for column in found.T) > 0.005


@pytest.mark.parametrize(
    ("scope", "return_to"), [("global", "nearest"), ("local", "own"), ("local", "nearest")]
)
def test_a_force_shows_through_the_same_imperfections(scope, return_to):
    assert awkward(0, 7200, 6, scope, return_to, push_kt=4.0).p_values.force < 1e-4


def test_ten_minutes_show_the_papers_colloids():
    for seed in range(3):
        assert max(mixed_sums(*plain.record(plain.WALL, 600, seed), 30).p_values) < 1e-3


def test_hard_spheres_show_a_force_and_no_coupling():
    found = mixed_sums(*plain.record(replace(plain.FREE, core_um=1.5), 3600, 2, fps=10), 10).p_values
    assert found.force < 1e-6
    assert found.coupling > 0.01


def test_recordings_too_short_to_tell_alone_do_together():
    parts = [mixed_sums(*plain.record(plain.WALL, 90, seed, fps=10, rate=0.1), 10) for seed in range(12)]
    assert parts[0].p_values is None
    assert max(sum(parts, MixedSums()).p_values) < 1e-3


def test_one_epoch_has_no_twin():
    xy_um, log = plain.record(plain.WALL, 300, 0, fps=10, rate=1e-4)
    assert len(log) == 1
    assert mixed_sums(xy_um, log, 10).p_values is None


def test_frames_that_are_dropped_do_not_part_twins():
    xy_um, log = plain.record(plain.WALL, 900, 0)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(xy_um)) > 0.02)
    whole, gapped = mixed_sums(xy_um, log, 30), mixed_sums(xy_um, log, 30, frame=kept)
    np.testing.assert_allclose(gapped.total[0], whole.total[0], rtol=0.2)


def test_each_kind_is_told_from_the_other_by_the_curves_own_test():
    modelled = PValues(0.4, 0.6)
    assert PValues(1e-9, 1e-9).told_apart(modelled, False) == modelled
    assert PValues(0.3, 1e-9).told_apart(PValues(1e-9, 0.6), False) == (0.3, 1e-9)
    assert PValues(0.3, 1e-9).told_apart(modelled, True) == (0.4, 0.6)


def test_chance_names_an_interaction_in_one_recording_of_twenty():
    record, table = cfp.results.Record("interactions", None, None, {}, ()), pd.DataFrame()
    grid = (np.arange(120) + 0.5) / 120
    results = [
        Interactions(
            record=record, table=table, binned=table, coupling_p_value=first, repulsion_p_value=second
        )
        for first in grid
        for second in grid
    ]
    named = [" a coupling" in each.sentence or " a force" in each.sentence for each in results]
    assert named == [each.p_value < 0.05 for each in results]
    assert np.mean(named) == pytest.approx(0.05, abs=0.002)
    assert replace(results[0], coupling_p_value=np.nan).p_value == grid[0]
