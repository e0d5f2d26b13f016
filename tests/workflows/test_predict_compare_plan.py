"""The three commands, on synthetic recordings from the plain generator."""

import json
import math
import shutil
from functools import partial
from itertools import permutations
from operator import getitem, itemgetter

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp import exact
from colloidfp.recordings.traps import OWN, ReturnSample, fit_rule
from colloidfp.renewal.returns import tabulate_returns
from colloidfp.tables import Epochs, Trajectories
from tests.plain import brownian_recording, write_experiment

pytestmark = pytest.mark.filterwarnings("default::colloidfp.errors.ColloidfpWarning")

DISTANCES_UM, D, FPS = np.array([1.0, 3.0, 2.0]), 0.3, 10.0


def exact_means(rates, distances=DISTANCES_UM, **clock):
    return exact.mean_times(distances, D, rates, scope="global", fps=FPS, **clock).ravel()


def deviation(ranks, truth):
    return np.abs((ranks["mean_s"] - truth) / ranks["sem_s"]).max(skipna=False)


@pytest.fixture(scope="module")
def protocol(tmp_path_factory):
    recordings = [
        (*brownian_recording(seed, rate=rate, duration=3000), rate) for seed, rate in enumerate([0.05, 0.15])
    ]
    return write_experiment(tmp_path_factory.mktemp("experiment"), recordings)


@pytest.fixture(scope="module")
def folders(protocol, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    cfp.analyze(protocol, folder / "data", report=False)
    cfp.predict(protocol, rates_per_s=[0.04, 0.1], output=folder / "predicted")
    for name, diffusion, fps in (("matched", D, FPS), ("slow", D / 2, None)):
        cfp.theory(DISTANCES_UM, diffusion, scope="global", rates_per_s=[1.0], fps=fps, output=folder / name)
    return folder


def test_predict_writes_means_at_rates_that_were_not_recorded(folders):
    assert deviation(pd.read_csv(folders / "predicted" / "ranks.csv"), exact_means([0.04, 0.1])) < 3.5
    optima = pd.read_csv(folders / "predicted" / "optima.csv")
    miss = np.log(optima["rate_per_s"] / exact.optimal_rates(DISTANCES_UM, D, scope="global", fps=FPS))
    assert (miss.abs() < 3 * np.log(optima["high_per_s"] / optima["low_per_s"]) / 2).all()
    assert set(pd.read_csv(folders / "predicted" / "checks.csv")["status"]) == {"ok"}
    assert "free epochs support" in (folders / "predicted" / "report.html").read_text(encoding="utf-8")


def test_predict_for_another_line_and_clock_warns_of_unsupported_rates(cli, protocol, tmp_path):
    options = "--rates", "0.001,0.08", "--distance-um", 2.5, "--waits", "periodic"
    outcome = cli("predict", protocol, *options, "-o", tmp_path)
    assert outcome.code == 0
    assert "check of" not in outcome.err
    assert "left blank rather than extrapolated: 0.001/s" in outcome.err
    ranks = pd.read_csv(tmp_path / "ranks.csv")
    assert ranks["mean_s"][:3].isna().all()
    assert deviation(ranks[3:], exact_means([0.08], DISTANCES_UM + 0.5, waits="periodic")) < 3.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "reset.scope=local"], "no reset starts the system afresh"),
        (["--set", "reset.transport=counted"], "counts the transport"),
        (["--rates", "0.1,nan"], "--rates: nan is impossible"),
        (["--rates", "-1"], "--rates: -1 is impossible"),
        (["--waits", "often"], "reset.waits"),
    ],
)
def test_predict_refuses(cli, protocol, tmp_path, options, words):
    outcome = cli("predict", protocol, *options, "-o", tmp_path / "out")
    assert outcome.code == 2
    assert words in outcome.err
    assert not (tmp_path / "out").exists()


def test_predict_leaves_out_excluded_recordings(protocol, folders):
    every = json.loads((folders / "predicted" / "record.json").read_text())["settings"]["epochs"]
    prediction = cfp.predict(protocol, overrides={"analysis.exclude_rates_per_s": [0.05]})
    assert 0.6 * every < prediction.epochs < 0.8 * every
    assert prediction.supported_per_s[0] >= 0.075


def test_predict_refuses_a_handful_of_epochs(tmp_path):
    with pytest.raises(cfp.InputError, match="needs 20 free epochs"):
        cfp.predict(write_experiment(tmp_path, [(*brownian_recording(0, duration=100), 0.1)]))


def best_of_all_orders(points, homes, power):
    cost = [[math.dist(point, home) ** power for home in homes] for point in points]
    return min(permutations(range(len(homes))), key=lambda traps: sum(map(getitem, cost, traps)))


def greedily(points, homes, priority):
    """Go through all pairs of particle and trap by priority, and join each whose two are still free."""
    pairs = [
        (math.dist(p, h), particle, trap) for particle, p in enumerate(points) for trap, h in enumerate(homes)
    ]
    taken = {}
    for _, particle, trap in sorted(pairs, key=priority):
        if particle not in taken and trap not in taken.values():
            taken[particle] = trap
    return [taken[particle] for particle in range(len(points))]


PLAIN_RULES = {
    "least total squared distance": partial(best_of_all_orders, power=2),
    "least total distance": partial(best_of_all_orders, power=1),
    "closest pair first": partial(greedily, priority=itemgetter(0)),
    "one particle after another": partial(greedily, priority=itemgetter(1, 0)),
}


@pytest.mark.parametrize("rule", PLAIN_RULES)
def test_the_rule_of_nearest_returns_is_recognised_and_applied(rule):
    rng, homes = np.random.default_rng(0), cfp.load_protocol("colloids-L4").homes_um
    xy = rng.normal(0, 3, (100, 6, 2))
    ends = np.array([PLAIN_RULES[rule](points, homes) for points in xy])
    site, ones = np.vstack([np.arange(6), ends[:-1]]), np.ones(100)
    film = Trajectories(np.arange(100), np.arange(100) + 0.01, xy, np.arange(6))
    epochs = Epochs(np.arange(100.0), ones, ones, np.full((100, 6), np.inf), site, homes[site])
    assert fit_rule(ReturnSample(xy, 0 * ones, site, np.array(ends), ones, ones), homes, OWN)[:3] == (
        rule,
        100,
        1.0,
    )
    table = tabulate_returns(film, epochs, homes, rule).site[:, -1]
    assert (np.take_along_axis(table, site, axis=1) == ends).all()


def test_compare_passes_the_matched_theory(cli, folders, tmp_path):
    outcome = cli("compare", folders / "data", folders / "matched", "-o", tmp_path)
    verdict = json.loads((tmp_path / "comparison.json").read_text())
    assert (outcome.code, verdict["departs"], verdict["mismatches"]) == (0, False, {})
    assert verdict["sentence"] in outcome.out
    table = pd.read_csv(tmp_path / "comparison.csv")
    assert table["reference_mean_s"].to_numpy() == pytest.approx(exact_means([0.05, 0.15]))
    assert table["ratio"].to_numpy() == pytest.approx(table["mean_s"] / table["reference_mean_s"])


@pytest.mark.parametrize("pair", [("data", "slow"), ("slow", "data"), ("predicted", "slow")])
def test_compare_finds_a_departure_and_names_the_mismatches(folders, pair):
    found = cfp.compare(*(folders / name for name in pair))
    assert found.p_value < 0.01
    assert set(found.mismatches) == {"diffusion coefficient"}
    assert "diffusion coefficient" in found.sentence
    assert "seen through the recording's camera" in found.sentence


def test_compare_warns_of_shared_data(folders):
    with pytest.warns(cfp.StatisticalWarning, match="same data"):
        assert not cfp.compare(folders / "data", folders / "predicted").departs


def test_compare_takes_bare_tables(folders, tmp_path):
    shutil.copy(folders / "data" / "ranks.csv", tmp_path)
    found = cfp.compare(tmp_path, folders / "slow")
    assert found.departs
    assert "were not checked" in found.sentence


def test_compare_refuses_what_is_no_result(cli, folders, tmp_path):
    for reference, words in ((tmp_path / "absent", "does not exist"), (tmp_path, "neither ranks.csv")):
        outcome = cli("compare", folders / "data", reference, "-o", tmp_path / "out")
        assert outcome.code == 2
        assert words in outcome.err
    assert cli("compare", folders / "data", folders / "slow", "-o", folders / "data").code == 2


def test_analyze_gives_the_matched_verdict_and_those_of_named_references(protocol, folders):
    changes = {"analysis.references": [str(folders / "slow"), "nowhere"], "particles.diffusion_um2_s": 0.2}
    with pytest.warns(cfp.DataWarning) as caught:
        matched, named = cfp.analyze(protocol, overrides=changes).comparisons
    assert any("'nowhere' was left out" in str(warning.message) for warning in caught)
    assert not matched.departs  # the protocol's wrong D is no interaction
    assert named.departs


def test_plan_fills_the_budget_with_schedules(cli, tmp_path):
    outcome = cli("plan", "colloids-L4", "--rank", 5, "--hours", 8, "--seed", 0, "-o", tmp_path)
    summary = json.loads((tmp_path / "plan.json").read_text())
    assert outcome.code == 0
    assert summary["optimum_per_s"] == pytest.approx(0.0156, rel=0.02)
    assert 0.08 < summary["precision"] < 0.2
    blocks = pd.read_csv(tmp_path / "campaign.csv")
    assert blocks["wall_s"].sum() == pytest.approx(8 * 3600)
    assert set(blocks["rate_per_s"]) == {row["rate_per_s"] for row in summary["rates"]}
    assert all((tmp_path / name).is_file() for name in blocks["schedule"])
    assert len(cfp.load_protocol(tmp_path / "protocol.toml").recordings) == len(blocks)


def test_a_pilot_promises_what_the_theory_does_and_more_time_helps_as_its_root(protocol):
    changes = {"reset.return_time_s": 1.0, "reset.hold_s": 0.5, "particles.diffusion_um2_s": D}
    piloted = cfp.plan(protocol, 3, 4, overrides=changes, seed=0)
    longer = cfp.plan(protocol, 3, 36, pilot=False, overrides=changes, seed=0)
    assert "pilot" in piloted.sentence
    assert piloted.precision == pytest.approx(3 * longer.precision, rel=0.3)


def test_plan_for_local_resets_brackets_the_optimum():
    plan = cfp.plan("colloids-L4", 4, 200, seed=0, overrides={"reset.scope": "local"})
    assert plan.rates["rate_per_s"][2] < plan.optimum_per_s < plan.rates["rate_per_s"][4]
    assert plan.rates["hours"].sum() == pytest.approx(200)


@pytest.mark.parametrize(
    ("name", "rank", "hours", "words"),
    [
        ("colloids-L4", 7, 5, "from 1 to 6"),
        ("colloids-L4", 1, "nan", "--hours"),
        ("colloids-L4", 1, -2, "--hours"),
        ("colloids-L4", 6, 0.1, "too short"),
        ("chemotactic-L2", 1, 5, "colloids"),
    ],
)
def test_plan_refuses(cli, tmp_path, name, rank, hours, words):
    outcome = cli("plan", name, "--rank", rank, "--hours", hours, "-o", tmp_path)
    assert outcome.code == 2
    assert words in outcome.err


def test_a_plan_can_be_made_before_the_listed_recordings():
    listed = {"recordings": [{"path": "next-week.csv", "rate_per_s": 0.05}]}
    with pytest.warns(cfp.DataWarning, match="exists yet"):
        plan = cfp.plan("colloids-L4", 6, 5, overrides=listed)
    assert "theory" in plan.sentence
