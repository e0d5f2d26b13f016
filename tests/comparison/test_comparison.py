from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from colloidfp import Conditions, RankCurves, Result, TheoryResult, exact
from colloidfp.comparison.differences import crossing_ranks, mismatches, onset_rank, optimum_shifts, peak_rank
from colloidfp.comparison.verdict import compare_results
from colloidfp.ranks.means import rank_means
from colloidfp.style import new_figure
from colloidfp.system.reset import Reset
from colloidfp.tables import Arrivals, ranks_table
from tests.ranks.drawn import L4_UM, D, drawn_runs, passages

NAN = np.nan
SETUP = Conditions(L4_UM, np.zeros(6), D)


def optima(*rows):
    table = pd.DataFrame(rows, columns=["rate_per_s", "low_per_s", "high_per_s", "status"])
    return table.assign(rank=table.index + 1)


UNKNOWN = optima(*[(NAN, NAN, NAN, "unresolved")] * 6)
THEORY = TheoryResult(curves=RankCurves(pd.DataFrame({"rate_per_s": []})), optima=UNKNOWN, conditions=SETUP)


def source(runs, rate=0.02, setup=SETUP):
    arrivals = Arrivals.from_arrays(rate, *runs)
    return Result(
        curves=RankCurves(rank_means(arrivals)),
        optima=UNKNOWN,
        conditions=setup,
        arrivals=arrivals,
        label="the sample",
    )


def sample(seed, hours, **physics):
    return drawn_runs(np.random.default_rng(seed), 0.02, hours, **physics)


@pytest.mark.parametrize("hours", [0.3, 200])
def test_p_values_of_sound_samples_are_spread_evenly(hours):
    p_values = np.array([compare_results(source(sample(seed, hours)), THEORY).p_value for seed in range(24)])
    assert np.sum(p_values <= 0.05) <= 4
    assert abs(p_values.mean() - 0.5) < 3 * np.sqrt(1 / 12 / 24)


@pytest.mark.parametrize("hours", [20, 200])
def test_a_delayed_last_arrival_is_found_and_named(hours):
    time_s, arrived = sample(0, hours)
    time_s[np.arange(len(time_s)), time_s.argmax(axis=1)] *= 1.5
    found = compare_results(source((time_s, arrived)), THEORY)
    assert found.departs
    assert "departs from the theory (p < 0.001), most clearly for rank 6 at 0.02/s" in found.sentence
    assert "later" in found.sentence
    last = found.table.iloc[-1]
    assert abs(last["ratio"] - 1.5) < 3 * (last["ratio_high"] - last["ratio"])


def test_the_error_of_d_excuses_a_difference_that_it_explains():
    runs = sample(1, 1500, diffusion=1.08 * D)
    assert compare_results(source(runs), THEORY).departs
    assert not compare_results(
        source(runs, setup=replace(SETUP, diffusion_sem_um2_s=0.08 * D)), THEORY
    ).departs


def test_the_error_of_a_trap_excuses_a_difference_that_it_explains():
    runs = sample(2, 1500, distances=L4_UM - [0.2, 0, 0, 0, 0, 0])
    assert compare_results(source(runs), THEORY).departs
    assert not compare_results(
        source(runs, setup=replace(SETUP, distance_sem_um=np.full(6, 0.2))), THEORY
    ).departs


def test_unlike_cut_offs_without_resets_are_no_departure():
    def cut(seed, limit_s):
        time_s = passages(np.random.default_rng(seed), 1000)
        return source((np.minimum(time_s, limit_s), time_s < limit_s), rate=0.0)

    assert compare_results(cut(0, 200.0), cut(1, 1e5)).p_value > 0.01
    assert compare_results(cut(0, 200.0), THEORY).p_value > 0.01


def test_one_unfinished_run_can_be_tested():
    found = compare_results(source((np.full((1, 6), 3000.0), np.zeros((1, 6), bool))), THEORY)
    assert found.departs
    assert found.table["ratio"].isna().all()


def test_results_with_no_rate_in_common_are_not_tested():
    found = compare_results(source(sample(0, 5)), source(sample(1, 5), rate=0.03))
    assert found.departs is None
    assert "no rate at which both" in found.sentence


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        ({"distances_um": L4_UM + 1}, "geometry"),
        ({"distances_um": L4_UM[:3]}, "geometry"),
        ({"diffusion_um2_s": 0.2}, "diffusion coefficient"),
        ({"reset": Reset(scope="local")}, "reset protocol"),
        ({"reset": Reset(return_to="nearest")}, "reset protocol"),
        ({"fps": 30}, "frame rate"),
        ({"model": "abp", "diffusion_um2_s": None}, "model"),
        ({"distances_um": L4_UM[::-1] + 0.1, "distance_sem_um": np.full(6, 0.05)}, None),
    ],
)
def test_mismatches_are_named(change, kind):
    assert set(mismatches(SETUP, replace(SETUP, **change))) == {kind} - {None}


def test_the_peak_is_given_only_if_the_bounds_decide_it():
    middle = (0.05, 0.04, 0.06, "resolved"), (0.02, 0.01, 0.03, "resolved")
    assert peak_rank(optima((NAN, NAN, 0.03, "below_range"), *middle)) == 2
    assert peak_rank(optima((NAN, 0.6, NAN, "above_range"), *middle)) == 1
    assert peak_rank(optima((NAN, 0.03, NAN, "above_range"), *middle)) is None
    assert peak_rank(UNKNOWN) is None


def test_the_onset_is_the_first_rank_that_gains_over_one_per_cent():
    """Six like searchers gain 0.54% at rank 1 and 9.8% at rank 2."""
    alike = replace(THEORY, conditions=Conditions(np.ones(6), np.zeros(6), 1.0, reset=Reset(scope="local")))
    assert onset_rank(alike.means_at(np.array([0, 0.2, 1, 2.5]))) == 2


def test_noise_about_one_is_no_crossing():
    log_ratio = np.array([0.3, 0.02, -0.02, 0.01, -0.05, -0.4])
    assert crossing_ranks(log_ratio, np.full(6, 0.05)) == [5]
    assert crossing_ranks(log_ratio, np.full(6, 0.2)) == []


def test_shifts_combine_both_intervals():
    first = optima((0.2, 0.2 / np.exp(0.3), 0.2 * np.exp(0.3), "resolved"), (NAN, 1, NAN, "above_range"))
    second = optima(*[(0.1, 0.1 / np.exp(0.4), 0.1 * np.exp(0.4), "resolved")] * 2)
    shifts = optimum_shifts(first, second)[["shift", "shift_low", "shift_high"]].to_numpy()
    assert shifts[0] == pytest.approx(2 * np.exp([0, -0.5, 0.5]))
    assert np.isnan(shifts[1]).all()


@pytest.mark.parametrize("hours", [0.5, 20, 200])
def test_one_rate_has_one_ratio_for_each_mean(hours):
    found = compare_results(source(sample(1, hours)), THEORY)
    pd.testing.assert_frame_equal(found.effects, found.table[found.effects.columns].dropna(), rtol=1e-9)


def test_ratios_pooled_over_rates_of_few_runs_are_unbiased_and_cover_one():
    def effects(seed):
        rng = np.random.default_rng(seed)
        parts = [Arrivals.from_arrays(rate, *drawn_runs(rng, rate, 1.2)) for rate in (0.01, 0.015, 0.02)]
        runs = Arrivals.join(parts)
        data = replace(source(sample(0, 1)), curves=RankCurves(rank_means(runs)), arrivals=runs)
        return compare_results(data, THEORY).effects.iloc[1]

    trials = pd.DataFrame(map(effects, range(24)))
    assert abs(trials["ratio"].mean() - 1) < 3 * trials["ratio"].sem()
    covered = (trials["ratio_low"] < 1) & (trials["ratio_high"] > 1)
    assert covered.mean() > 0.68 - 3 * np.sqrt(0.68 * 0.32 / 24)


def test_nothing_is_said_of_a_rank_that_no_run_reached():
    time_s, arrived = sample(0, 6)
    last = np.arange(len(time_s)), time_s.argmax(axis=1)
    time_s[last], arrived[last] = 3000.0, False
    arrived &= time_s < 3000
    found = compare_results(source((np.minimum(time_s, 3000), arrived)), THEORY)
    assert found.departs
    assert found.effects["rank"].tolist() == [1, 2, 3, 4, 5]
    assert "rank 6" not in found.sentence


@pytest.mark.parametrize("count", [7, 25])
def test_the_figure_of_ratios_keeps_every_rate(count):
    rates = np.geomspace(0.005, 0.1, count)
    table = ranks_table(rates, exact.mean_times(L4_UM, D, rates, scope="global"), 1.0)
    ax = compare_results(Result(curves=RankCurves(table), optima=UNKNOWN), THEORY).plot(new_figure()[1])
    assert [bars.get_label() for bars in ax.containers] == [f"{rate:.3g}" for rate in rates]
