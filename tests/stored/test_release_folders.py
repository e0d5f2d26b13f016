"""The folders that earlier releases wrote: they compare, resume, extend and open, with the values that they hold."""

import json
import shutil
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp

pytestmark = [
    pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning"),
    pytest.mark.usefixtures("blank_figures"),
]

STORED = Path(__file__).parent / "050ef6d"
SWEEPS = {
    "colloids": ("colloids.toml", False),
    "abp": ("abp.toml", False),
    "chemotactic": ("chemotactic.toml", False),
    "chemotactic-control": ("chemotactic.toml", True),
}


RELEASES = ("050ef6d", "ded040e")
RELEASED_SWEEPS = [f"{release}/{name}" for release in RELEASES for name in SWEEPS]
RELEASED_SWEEPS += ["ded040e/colloids-single", "ded040e/colloids-pool"]


def swept_again(name, folder, **arguments):
    """Repeat the command that made a stored sweep."""
    release, kind = name.split("/")
    model, _, variant = kind.partition("-")
    keys = {
        "single": {"simulation.kernel": "single"},
        "pool": {"simulation.pool_epochs": 2000, "reset.return_to": "own"},
    }.get(variant, {})
    protocol, control = STORED.parent / release / f"{model}.toml", variant == "control"
    return cfp.simulate(protocol, control=control, workers=1, output=folder, overrides=keys, **arguments)


def assert_holds(table, file):
    """Every column of the stored file is in the table, with its values."""
    stored = pd.read_csv(STORED / file, dtype={"published": str})
    found = table[stored.columns].reset_index(drop=True)
    assert len(stored) > 0
    found, stored = (
        t.astype(object).where(t.notna() & (t != ""), np.nan).infer_objects() for t in (found, stored)
    )
    pd.testing.assert_frame_equal(found, stored, check_dtype=False, rtol=1e-9)


def stored_json(file):
    return json.loads((STORED / file).read_text(encoding="utf-8"))


def chunks(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.glob("chunks/*/*.npz")}


def first_arrival_on_camera(rate, walkers=400_000):
    """The mean and its error for the stored theory's searchers, walked from frame to frame at 2 frames/s."""
    rng, time_s, weights = np.random.default_rng(1), 0.0, np.zeros(walkers)
    searching, x = np.arange(walkers), np.zeros((walkers, 3))
    while np.exp(-rate * time_s) * len(searching) > 1:
        time_s += 0.5
        x += rng.normal(0, np.sqrt(2 * 0.3 * 0.5), x.shape)
        seen = (x >= [1.0, 3.0, 2.0]).any(axis=1)
        weights[searching[seen]] = np.exp(-rate * time_s)
        searching, x = searching[~seen], x[~seen]
    success = weights.mean()
    return (1 / success - 1) / rate, weights.std() / np.sqrt(walkers) / (rate * success**2)


def test_stored_results_compare_with_the_exact_camera():
    """The stored theory shifted the line for the camera, which reads 3% low at 2 frames/s."""
    table = cfp.compare(STORED / "analyze", STORED / "theory").table
    stored = pd.read_csv(STORED / "compare/comparison.csv")
    own = ["rate_per_s", "rank", "mean_s", "sem_s"]
    pd.testing.assert_frame_equal(table[own], stored[own], check_dtype=False, rtol=1e-9)
    mean_s, sem_s = first_arrival_on_camera(0.1)
    assert table["reference_mean_s"][0] == pytest.approx(mean_s, abs=3 * sem_s)
    assert stored["reference_mean_s"][0] < mean_s - 5 * sem_s


@pytest.mark.parametrize(
    ("name", "reference"), [("predict", "theory"), ("chemotactic", "chemotactic-control")]
)
@pytest.mark.filterwarnings("ignore:In the :colloidfp.errors.DataWarning")  # those that they were stored with
def test_other_stored_results_compare(name, reference):
    table = cfp.compare(STORED / name, STORED / reference).table
    own, other = (pd.read_csv(STORED / folder / "ranks.csv")["mean_s"] for folder in (name, reference))
    if reference == "theory":  # evaluated again, with the exact camera
        traps = {"distances_um": [1.0, 3.0, 2.0], "diffusion_um2_s": 0.3, "fps": 2.0, "scope": "global"}
        other = cfp.theory(**traps, rates_per_s=[0.05, 0.1, 0.2]).curves.table["mean_s"]
    assert table["mean_s"].tolist() == pytest.approx(own.tolist())
    assert table["reference_mean_s"].tolist() == pytest.approx(other.tolist())


@pytest.mark.parametrize("name", RELEASED_SWEEPS)
def test_a_stored_sweep_resumes_without_running_again(tmp_path, name):
    folder = shutil.copytree(STORED.parent / name, tmp_path / name)
    before = chunks(folder)
    result = swept_again(name, folder)
    assert before and chunks(folder) == before
    assert_holds(result.ranks, f"../{name}/ranks.csv")
    if not result.pooled:
        assert_holds(result.arrivals.table, f"../{name}/arrivals.csv")


@pytest.mark.parametrize("name", [name for name in RELEASED_SWEEPS if "pool" not in name])
def test_a_stored_sweep_extends_by_runs_and_a_rate(tmp_path, name):
    folder = shutil.copytree(STORED.parent / name, tmp_path / name)
    before, stored = chunks(folder), pd.read_csv(folder / "arrivals.csv")
    rates = [*stored["rate_per_s"].unique(), 0.1]
    table = swept_again(name, folder, rates_per_s=rates, runs=20).arrivals.table
    assert before.items() <= chunks(folder).items()
    assert table.groupby("rate_per_s")["run"].nunique().to_dict() == dict.fromkeys(rates, 20)
    assert_holds(stored[["rate_per_s", "run", "particle"]].merge(table), f"../{name}/arrivals.csv")


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_sweep_keeps_its_scheme_and_a_new_one_has_the_converged(tmp_path, release):
    name = f"{release}/chemotactic"
    folder = shutil.copytree(STORED.parent / name, tmp_path / name)
    with pytest.raises(cfp.InputError, match='scheme was "euler"'):
        cfp.simulate(
            STORED / "chemotactic.toml", output=folder, overrides={"particles.scheme": "second-order"}
        )
    found = cfp.load(folder), swept_again(name, folder), cfp.load(folder), swept_again(name, None)
    assert [each.protocol.particles.scheme for each in found] == ["euler", "euler", "euler", "second-order"]


@pytest.mark.parametrize("chunks_kept", [True, False])
def test_stored_colloids_are_extended_in_chunks_of_their_own_size(tmp_path, chunks_kept):
    old = shutil.copytree(STORED / "colloids", tmp_path / "old")
    if not chunks_kept:
        shutil.rmtree(old / "chunks")
    for folder, size in (old, 10), (tmp_path / "new", 128):
        result = cfp.simulate(STORED / "colloids.toml", runs=25, workers=1, output=folder)
        assert result.record.settings["sweep"]["runs per chunk"] == size
        assert result.arrivals.table["run"].nunique() == 25


@pytest.mark.parametrize("name", ["plan", "campaign"])
def test_a_stored_campaign_has_its_protocol_and_schedules(name):
    blocks = pd.read_csv(STORED / name / "campaign.csv")
    entries = cfp.load_protocol(STORED / name / "protocol.toml").recordings
    assert [entry.rate_per_s for entry in entries] == blocks["rate_per_s"].tolist()
    for block in blocks.itertuples():
        schedule = cfp.read_schedule(STORED / name / block.schedule)
        assert (schedule.rate_per_s, len(schedule.table)) == (block.rate_per_s, block.resets)


def test_a_field_is_still_written_with_the_stored_arrays(tmp_path):
    """The package has no reader for field.npz: users' own scripts read it, old and new alike."""
    cfp.simulate(STORED / "chemotactic.toml", runs=1, workers=1, field=True, output=tmp_path)
    file = "fields/rate-0.02/field.npz"
    with np.load(STORED / "chemotactic" / file) as old, np.load(tmp_path / file) as new:
        for name in old.files:
            assert (new[name].dtype, new[name].ndim) == (old[name].dtype, old[name].ndim), name
        for name in ("format_version", "rate_per_s", "distance_um", "angle_deg", "x_um", "y_um"):
            assert new[name] == pytest.approx(old[name]), name


TABLES = {
    "analyze": {
        "optima": "optima",
        "direct_optima": "optima_direct",
        "curves.table": "ranks",
        "arrivals.table": "arrivals",
        "transports": "transport",
        "traps": "traps",
        "checks": "checks",
        "prediction.optima": "optima_predicted",
    },
    "theory": {"optima": "optima", "curves.table": "ranks"},
    "predict": {"optima": "optima", "ranks": "ranks", "curves.table": "curves", "checks": "checks"},
    "fit": {"optima": "optima", "ranks": "ranks", "pairs": "pairs", "errors": "errors"},
    "interactions": {"table": "pairs"},
    "compare": {"table": "comparison", "optima": "comparison_optima"},
    "plan": {"alternatives": "alternatives", "campaign.blocks": "campaign"},
    "campaign": {"blocks": "campaign", "rates": "campaign_rates"},
    "reproduce": {"values": "values"},
    **{name: {"optima": "optima", "curves.table": "ranks", "arrivals.table": "arrivals"} for name in SWEEPS},
}
KINDS = dict.fromkeys(SWEEPS, "SimulationResult") | {
    "analyze": "Findings",
    "theory": "TheoryResult",
    "predict": "Prediction",
    "fit": "Fit",
    "interactions": "Interactions",
    "compare": "Comparison",
    "plan": "Plan",
    "campaign": "Campaign",
    "reproduce": "Reproduction",
}


@pytest.mark.parametrize(
    "name", sorted(f"{file.parts[-3]}/{file.parts[-2]}" for file in STORED.parent.glob("[!v]*/*/record.json"))
)
def test_every_stored_folder_loads_with_its_tables(name):
    result, kind = cfp.load(STORED.parent / name), name.split("/")[1]
    kind = kind if kind in KINDS else "colloids"
    assert isinstance(result, getattr(cfp, KINDS[kind]))
    for attribute, file in TABLES[kind].items():
        if (name, file) != ("ded040e/colloids-pool", "arrivals"):  # a pool has no runs
            assert_holds(attrgetter(attribute)(result), f"../{name}/{file}.csv")


@pytest.mark.parametrize("name", ["analyze", "fit"])
def test_a_stored_model_opens_and_runs(name):
    folder, stated = STORED.parent / "ded040e" / name, stored_json(f"../ded040e/{name}/fit.json")
    fit = cfp.load(folder) if name == "fit" else cfp.load(folder).fit
    assert fit.interactions.coupling_p_value == stated["coupling_p_value"]
    assert fit.agreement_p_value == stated["agreement_p_value"]
    assert_holds(fit.causes, f"../ded040e/{name}/causes.csv")
    means = cfp.simulate(folder / "model.toml", rates_per_s=0.05, runs=400, workers=1).ranks
    stored = fit.ranks[fit.ranks["rate_per_s"] == 0.05]
    error = np.hypot(means["sem_s"], stored["sem_s"].to_numpy())
    assert (abs(means["mean_s"] - stored["mean_s"].to_numpy()) < 4 * error).all()


def test_loaded_results_hold_what_is_not_in_their_main_tables():
    findings, comparison, plan, campaign, control, paper = (
        cfp.load(STORED / name)
        for name in ("analyze", "compare", "plan", "campaign", "chemotactic-control", "reproduce")
    )
    for result, file, names in (
        (findings.comparisons[0], "analyze/comparison.json", ["sentence", "p_value"]),
        (comparison, "compare/comparison.json", ["sentence", "p_value"]),
        (plan, "plan/plan.json", ["sentence", "optimum_per_s", "precision", "resolved"]),
    ):
        assert [getattr(result, name) for name in names] == [stored_json(file)[name] for name in names]
    assert findings.protocol.distances_um.tolist() == [1, 3, 2]
    assert [len(schedule.table) for schedule in campaign.schedules] == campaign.blocks["resets"].tolist()
    assert plan.rates.to_dict("records") == stored_json("plan/plan.json")["rates"]
    assert control.control is True
    assert_holds(control.excursions, "chemotactic-control/excursions.csv")
    assert_holds(paper.tables["figS2d"], "reproduce/tables/figS2d.csv")
