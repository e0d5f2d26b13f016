from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.paper import abp, chemotactic, colloids, studies
from colloidfp.paper.comparisons import confirmed, draw_optima
from colloidfp.paper.exhibit import Pair, number, signed
from colloidfp.paper.names import TITLES, select
from colloidfp.ranks.means import rank_means
from colloidfp.ranks.optima import find_optima
from colloidfp.results import Record
from colloidfp.style import new_figure
from colloidfp.tables import ranks_table

doubts_allowed = pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")


@pytest.mark.parametrize(
    ("typed", "keys"),
    [
        (2, ["2"]),
        (["Fig.", "2a"], ["2"]),
        (["s3", "fig2", "FIG_S1", "figS2"], ["2", "S1", "S2", "S3"]),
        ("figure-4", ["4ab", "4cd", "4ef"]),
        ("4b,4(e)", ["4ab", "4ef"]),
        ("4b-d 2a-d", ["2", "4ab", "4cd"]),
        ("S1-S3", ["S1", "S2", "S3"]),
        (["Table", "S1", "table I"], ["table1", "tableS1"]),
        ("theory", ["2", "S1", "S2", "S3", "S4"]),
        ([], list(TITLES)),
        (list(TITLES), list(TITLES)),
    ],
)
def test_names_are_forgiving(typed, keys):
    assert select(typed) == keys


@pytest.mark.parametrize("typed", ["1", "5", "2e", "S6", "S1a", "4g", "s4-s1", "abstract", "fig", ""])
def test_a_name_that_is_not_in_the_paper_is_refused(cli, tmp_path, typed):
    outcome = cli("reproduce", typed, "-o", tmp_path / "out")
    assert outcome.code == 2 and "FIGURE" in outcome.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("computed", "options", "verdict"),
    [
        (2.204, {}, "agrees"),
        (2.206, {}, "differs"),
        (2.3, {"tolerance": 0.1}, "agrees"),
        (2.3, {"error": 0.05}, "within noise"),
        (2.3, {"error": 0.04}, "differs"),
        (None, {"error": 9}, "differs"),
    ],
)
def test_verdicts(computed, options, verdict):
    assert number("x", "2.20", computed, **options).verdict == verdict


def test_exact_figures_are_written_with_their_differences_named(cli, tmp_path):
    outcome = cli("reproduce", "s1", "S2", "S4", "-o", tmp_path)
    assert outcome.code == 0 and "depth of rank 4, %: 68.53; published: 67.7" in outcome.out
    assert "CPU" not in outcome.out
    values = pd.read_csv(tmp_path / "values.csv").set_index("quantity")
    assert (
        values.loc[["depth of rank 2, %", "rank with the highest r*"], "verdict"].tolist() == ["agrees"] * 2
    )
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<figure") == 3
    assert (tmp_path / "figures" / "figS2.pdf").exists()
    assert pd.read_csv(tmp_path / "tables" / "figS4.csv")["global_scaled_rate"][0] == pytest.approx(
        0.09582, 1e-4
    )


def test_figure_2_and_the_parameter_table():
    result = cfp.reproduce(["2", "table1"])
    differing = result.values.query("verdict == 'differs'")["quantity"]
    assert differing.tolist() == ["r*₆ d²/D", "colloids: τ_D, s"]
    assert list(result.figures) == ["fig2"]


def test_the_full_size_states_its_cost_before_any_work(tmp_path):
    class Stop(Exception):
        pass

    def announce(sentence):
        raise Stop(sentence)

    with pytest.raises(Stop, match=r"CPU hours.*resumes"):
        cfp.reproduce(output=tmp_path, announce=announce)
    assert not any(tmp_path.iterdir())


def test_another_commands_folder_is_refused_before_any_work(cli, tmp_path):
    cfp.theory([1], 1, "local", output=tmp_path)
    for arguments in (["-o", tmp_path], ["--analysis", tmp_path, "-o", tmp_path / "new"]):
        outcome = cli("reproduce", *arguments)
        assert outcome.code == 2 and "colloidfp theory" in outcome.err and not outcome.out


@pytest.fixture(scope="module")
def analysis():
    sample = Path(__file__).parents[2] / "sample_data"
    tracks, log = pd.read_csv(sample / "synthetic-tracks.csv"), sample / "synthetic-resets.csv"
    with pytest.warns(UserWarning):
        return cfp.analyze(sample / "protocol.toml", tracks=tracks, rate_per_s=0.05, reset_log=log)


@pytest.mark.parametrize(
    ("error", "peak", "verdict"), [(0.01, 3, "agrees"), (0.06, "2 or 3 or 4", "within noise")]
)
def test_an_analysis_replaces_the_simulated_colloids(cli, analysis, tmp_path, error, peak, verdict):
    protocol = cfp.load_protocol("colloids-L3")
    result = cfp.theory(protocol.distances_um, 0.16, "global", [0.01, 0.05, 0.2])
    rates = np.array([0.1, 0.2, 0.3, 0.2, 0.1, 0.1])
    planted = result.optima.assign(rate_per_s=rates, low_per_s=rates - error, high_per_s=rates + error)
    replace(analysis, optima=planted).save(tmp_path / "mine", report=False)
    assert cli("reproduce", "4a", "--analysis", tmp_path / "mine", "-o", tmp_path / "out").code == 0
    row = pd.read_csv(tmp_path / "out" / "values.csv").iloc[0]
    assert (row.quantity, row.computed, row.verdict) == (
        "peak rank at L = 3 µm (your analysis)",
        peak,
        verdict,
    )
    assert not (tmp_path / "out" / "sweeps").exists()


def test_a_study_pools_its_seeds_and_resumes(tmp_path):
    base = cfp.load_protocol(
        "colloids-L3", {"reset.rates_per_s": [0.01, 0.02, 0.05], "simulation.runs": 1000}
    )
    parts = [
        studies.NamedSweep(f"seed-{n}", cfp.load_protocol(base, {"simulation.seed": n}), 0) for n in range(2)
    ]
    study = studies.Study(parts, "abp-control", control=True)
    first = studies.Runner(tmp_path, 1, None).series(study).ranks
    truth = cfp.exact.mean_times(base.distances_um, 0.164, [0.01, 0.02, 0.05], scope="global").ravel()
    assert (first["runs"] == 2000).all() and ((first["mean_s"] - truth).abs() < 4 * first["sem_s"]).all()
    saved = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.npz")}
    assert studies.Runner(tmp_path, 1, None).series(study).ranks.equals(first)
    assert len(saved) == 6 and saved == {file: file.stat().st_mtime_ns for file in saved}


def planted(name, rates, mean_at, rule):
    protocol = cfp.load_protocol(name)
    rate, rank = np.array(np.meshgrid(rates, np.arange(1, protocol.count + 1))).reshape(2, -1)
    ranks = pd.DataFrame({"rate_per_s": rate, "rank": rank.astype(int), "mean_s": mean_at(rate, rank)})
    ranks = ranks.assign(sem_s=1e-4, runs=100, censored=5).sort_values(["rate_per_s", "rank"])
    excursions = pd.DataFrame({"success": [0.757], "success_sem": 0.001, "median_s": 250.0})
    return cfp.SimulationResult(
        curves=cfp.RankCurves(ranks),
        optima=find_optima(ranks, rule),
        arrivals=None,
        excursions=excursions,
        record=Record("simulate", protocol),
    )


@doubts_allowed
def test_chemotactic_values_are_read_from_planted_curves():
    def curves(unreset_s, onset, best):
        def mean_at(rate, rank):
            return unreset_s(rank) * np.where((rank >= onset) & (rate == best), 0.9, 1 + rate)

        return planted("chemotactic-L3", [0, 0.01, 0.013, 0.016, 0.02], mean_at, "grid")

    pair = Pair(
        curves(lambda k: 1257.5 + 0 * k, 40, 0.013),
        curves(lambda k: 1257.5 * (1 + (k - 18.5) / 40), 27, 0.016),
    )
    makers = (chemotactic.figure_4ef, chemotactic.figure_s5, chemotactic.control_table)
    values = {
        v.quantity.replace(", L = 3 µm", ""): (v.computed, v.verdict)
        for f in makers
        for v in f([pair]).values
    }
    assert values["onset rank, system"] == (40, "differs")
    assert values["onset rank, control"] == (27, "agrees")
    assert values["rank where S_k passes 1"] == (19, "agrees")
    assert values["r*₆₄, 1/s, control"] == (0.016, "agrees")
    assert values["last arrival at r = 0, s, control"] == (pytest.approx(2687.9, abs=0.1), "differs")
    assert values["median excursion, s"] == (250, "differs")


@doubts_allowed
def test_an_optimum_that_is_only_noise_is_drawn_as_a_cross():
    rates = np.append(0, np.geomspace(0.001, 0.04, 7))
    control = planted("chemotactic-L3", rates, lambda r, k: 100 + 0 * k, "grid")
    deep = (control.ranks["rank"] > 60) * np.log((control.ranks["rate_per_s"] + 1e-4) / 0.006) ** 2
    noise = np.random.default_rng(0).normal(0, 4, len(deep))
    ranks = control.ranks.assign(mean_s=100 + 20 * deep + noise, sem_s=4.0)
    system = replace(control, curves=cfp.RankCurves(ranks), optima=find_optima(ranks, "chemotactic"))
    _, ax = new_figure()
    draw_optima(ax, [Pair(confirmed(system), control)])
    crosses = next(line for line in ax.lines if line.get_marker() == "x").get_xdata()
    rank, rate = ax.containers[0][0].get_data()
    assert rank[rate > 0].tolist() == [61, 62, 63, 64] and len(crosses) > 5 and max(crosses) <= 60


@doubts_allowed
@pytest.mark.parametrize(("best", "scale", "verdict"), [(0.03, 1, "agrees"), (10, 3, "differs")])
def test_abp_claims_are_read_from_planted_curves(best, scale, verdict):
    def curves(best, scale, cost=1):
        rates = np.geomspace(0.002, 0.8, 9)
        return planted(
            "abp-L20.5", rates, lambda r, k: scale * (100 + cost * k * np.log(r / best) ** 2), "abp"
        )

    instant = curves(0.1, 2, cost=0.5 if verdict == "agrees" else 2)
    exhibit = abp.figure_4cd({"own": [Pair(curves(best, scale), curves(0.1, 2))]}, {"own": instant})
    completed, *claims = exhibit.values
    assert completed.computed == pytest.approx(95)
    assert exhibit.tables["fig4cd_finished"].iloc[:, 1].tolist() == pytest.approx([95] * 9)
    assert [claim.verdict for claim in claims] == [verdict] * 8


@pytest.mark.parametrize(
    ("value", "verdict"), [(0.9, "agrees"), (0.95, "within noise"), (1.05, "within noise"), (1.1, "differs")]
)
def test_a_direction_is_decided_by_two_errors(value, verdict):
    assert signed("x", "below 1", value, 0.04, below=1).verdict == verdict
    assert signed("x", "above -1", -value, 0.04, above=-1).verdict == verdict


@doubts_allowed
@pytest.mark.parametrize(("growth", "verdict"), [(0.01, "agrees"), (-0.01, "differs")])
def test_a_trend_smaller_than_the_tolerances_is_tested(growth, verdict):
    def pair(line_um):
        name, gain = f"chemotactic-L{line_um}", 2.2 + growth * line_um
        system = planted(name, [0, 0.01], lambda r, k: 100 + 0 * k, "grid")
        return Pair(system, planted(name, [0, 0.01], lambda r, k: 100 * gain * k / 64, "grid"))

    values = {value.quantity: value for value in chemotactic.figure_s5([*map(pair, (2, 3, 5))]).values}
    trend = values["S₆₄ against L, slope per µm"]
    assert (trend.computed, trend.verdict) == (pytest.approx(growth), verdict)
    assert [values[f"S₆₄ over S₅₅, L = {line_um} µm"].verdict for line_um in (2, 3)] == ["differs", "agrees"]


@doubts_allowed
def test_the_turnover_takes_its_error_from_the_runs():
    rng = np.random.default_rng(0)
    time_s = np.arange(1.0, 65) * rng.lognormal(0, 0.5, (100, 1))  # every rank of a run goes together
    arrivals = cfp.Arrivals.from_arrays(0, time_s, time_s > 0)
    control = planted("chemotactic-L2", [0, 0.01], lambda r, k: k * (1 - k / 1000), "grid")
    system = replace(control, arrivals=arrivals, curves=cfp.RankCurves(rank_means(arrivals)))
    turn = chemotactic.figure_s5([Pair(system, control)]).values[-1]
    assert (turn.computed, turn.verdict) == (pytest.approx(0.936 / 0.945), "agrees")


def test_rounding_hides_a_shallow_minimum_from_the_papers_rule(monkeypatch):
    monkeypatch.setattr(colloids, "TRIALS", 10)
    rates = np.geomspace(0.005, 0.6, 12)
    shallow, deep = 3.2 + 0.03 * np.log(rates / 0.1) ** 2, 50 + 5 * np.log(rates / 0.03) ** 2
    ranks = ranks_table(rates, np.column_stack([shallow, deep]))
    assert colloids.peak_shares(ranks, True, 2)[0] == 100
    optima = pd.DataFrame({"rank": [1, 2, 3], "rate_per_s": [np.nan, 0.1, 0.2]})
    assert colloids.resolved_peak(optima.assign(status=["above_range", "resolved", "resolved"])) == 3
    steep = ranks_table(rates, np.column_stack([3.2 + 2 * np.log(rates / 0.1) ** 2, deep]))
    assert colloids.peak_shares(steep, True, 2) == (0, 0)
