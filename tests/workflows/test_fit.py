import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import tomli_w

import colloidfp as cfp
from colloidfp.simulation import lab
from tests.fitting import plain_colloids as plain

pytestmark = pytest.mark.usefixtures("small_simulations")

STILL = {"analysis.still_sample": True}
FILES = {"optima.csv", "ranks.csv", "pairs.csv", "causes.csv", "fit.json", "model.toml", "report.html"}


def given(physics, seconds, seed, fps=30):
    xy_um, log = plain.record(physics, seconds, seed, fps=fps)
    protocol = cfp.Protocol(**plain.protocol(fps=fps))
    return {"protocol": protocol, "tracks": plain.table(xy_um), "rate_per_s": 0.025, "reset_log": log}


@cache
def wall():
    return given(plain.WALL, 1500, 1)


def errors_off(optima, truth):
    assert (optima["status"] == "resolved").all()
    return np.abs(np.log(optima["rate_per_s"] / truth)) / (
        np.log(optima["high_per_s"] / optima["low_per_s"]) / 2
    )


def test_the_command_finds_the_optima_and_their_causes(cli, tmp_path):
    wall()["tracks"].to_parquet(tmp_path / "tracks.parquet")
    wall()["reset_log"].to_csv(tmp_path / "log.csv", index=False)
    entry = {"path": "tracks.parquet", "rate_per_s": 0.025, "reset_log": "log.csv"}
    (tmp_path / "p.toml").write_text(tomli_w.dumps(plain.protocol(recordings=[entry])))
    out = tmp_path / "out"
    outcome = cli("fit", tmp_path / "p.toml", "--still-sample", "--rates", "0.02,0.04", "-o", out)
    assert (outcome.code, outcome.err) == (0, "")
    assert {file.name for file in out.iterdir()} >= FILES
    summary = json.loads((out / "fit.json").read_text())
    assert max(summary["coupling_p_value"], summary["repulsion_p_value"]) < 1e-6
    assert summary["agreement_p_value"] > 0.05

    fit = cfp.load(out)
    assert errors_off(fit.optima, plain.TRUE_OPTIMA["wall"]).max() < 3.5
    assert fit.rates_per_s.tolist() == [0.02, 0.04]
    shift = fit.causes.pivot(index="rank", columns="cause", values="shift")
    assert (shift.loc[4:, "repulsion"] < -0.05).all()  # cores delay the late ranks
    assert shift.loc[1, "hydrodynamics"] > 0.05
    assert (shift["flow"] == 0).all()
    free = fit.causes.query("cause == 'none'")["rate_per_s"].to_numpy()
    np.testing.assert_allclose(free * (1 + shift).prod(axis=1), fit.optima["rate_per_s"], rtol=1e-3)

    again = cfp.load(fit.save(tmp_path / "again", report=False))
    pd.testing.assert_frame_equal(again.causes, fit.causes)
    runs = cfp.simulate(out / "model.toml", rates_per_s=[0.02], runs=256).ranks
    expected = fit.ranks.query("rate_per_s == 0.02")
    assert (
        np.abs(runs["mean_s"] - expected["mean_s"]) < 4 * np.hypot(runs["sem_s"], expected["sem_s"])
    ).all()
    other = {"target.distance_um": 2.5, "traps.positions_um": [[0, 0], [0, 2]], "reset.scope": "local"}
    with pytest.warns(cfp.errors.ColloidfpWarning) as caught:
        assert cfp.simulate(out / "model.toml", rates_per_s=[0.1], runs=16, overrides=other).count == 2
    assert sum("modelled from [reset], not measured" in str(each.message) for each in caught) == 1


def test_without_interactions_the_theory_serves_with_each_particles_d_and_the_flow(monkeypatch):
    monkeypatch.setattr("colloidfp.fitting.simulated.ModelSimulation._pool", None)
    own, flow = plain.D0 * np.array([1.15, 1, 0.9, 0.85, 1, 1.1]), (-0.03, 0.0)
    data = given(replace(plain.FREE, diffusion=own, flow=flow), 7200, 3, fps=5)
    with pytest.warns(cfp.DataWarning, match="flow"):
        fit = cfp.fit(**data)
    np.testing.assert_allclose(fit.model.colloids.own_diffusion_um2_s, own, rtol=0.04)
    np.testing.assert_allclose(fit.model.colloids.flow_um_s, flow, atol=0.01)
    assert not (fit.withheld or fit.model.colloids.hard_cores or fit.model.colloids.hydrodynamics)
    last = fit.causes.query("rank == 6").set_index("cause")
    assert last.loc["unequal particles", "shift"] < -0.05  # the slowest is the farthest
    assert (
        last.loc["flow", "shift"] > 3 * last.loc["flow", "shift_sem"]
    )  # resets undo a flow away from the line
    with pytest.warns((cfp.DataWarning, cfp.StatisticalWarning)) as caught:
        assert cfp.fit(**data, overrides=STILL).withheld
    assert any("still_sample" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore::colloidfp.DataWarning")
def test_one_wild_position_does_not_fail_the_check():
    xy_um, log = plain.record(plain.FREE, 1800, 4, fps=5)
    epoch = np.argmax(log["start_s"].to_numpy()[1:] - log["end_s"].to_numpy()[:-1])
    xy_um[round(5 * log["end_s"][epoch]) + 5 : round(5 * log["start_s"][epoch + 1]), 3, 0] -= 2000
    protocol = cfp.Protocol(**plain.protocol(fps=5))
    assert (
        cfp.fit(protocol, tracks=plain.table(xy_um), rate_per_s=0.025, reset_log=log).agreement_p_value > 0.05
    )


def test_a_fitted_flow_widens_the_intervals():
    data = given(plain.FREE, 1800, 4, fps=5)
    fitted, still = (cfp.fit(**data, overrides=keys).optima.iloc[3] for keys in ({}, STILL))
    assert fitted["high_per_s"] / fitted["low_per_s"] - 1 > 3 * (still["high_per_s"] / still["low_per_s"] - 1)


@pytest.mark.filterwarnings("ignore::colloidfp.DataWarning")
def test_swimmers_under_a_protocol_for_colloids_are_named_and_get_a_model_that_swims():
    with pytest.warns(cfp.DataWarning, match="abp"):
        fit = cfp.fit(**given(plain.SWIMMERS, 1800, 5, fps=10))
    assert fit.model.particles.model == "abp"
    assert fit.conditions.swimming.speed_um_s.mean() == pytest.approx(plain.SWIMMERS.speed_um_s, rel=0.15)
    assert fit.interactions.repulsion_p_value < 1e-3


@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
@pytest.mark.parametrize("keys", [{"reset.scope": "local"}, {"reset.return_to": "nearest"}], ids=str)
def test_other_resets_are_simulated_as_they_were_made(keys):
    protocol = cfp.load_protocol(
        "colloids-L3", {"camera.fps": 5, "reset.return_speed_um_s": 3, **STILL, **keys}
    )
    film = lab.record(protocol, 0.02, 3600, seed=1)
    log = film.reset_log if "reset.scope" in keys else film.reset_log.drop(columns="particle")
    fit = cfp.fit(protocol, tracks=film.tracks, rate_per_s=0.02, reset_log=log, rates_per_s=[0.03])
    assert not fit.withheld
    assert ("dragged" in fit.method) == ("reset.scope" in keys)
    truth = cfp.simulate(
        protocol, rates_per_s=[0.03], runs=256, overrides={"simulation.camera_sampling": True}
    ).ranks
    miss = np.abs(fit.ranks["mean_s"] - truth["mean_s"]) / np.hypot(fit.ranks["sem_s"], truth["sem_s"])
    assert (miss[:5] < 4).all()  # so small a simulation may not reach the last rank


@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
def test_an_analysis_shows_the_model_beside_its_own_optima(tmp_path):
    findings = cfp.analyze(**wall(), output=tmp_path, overrides=STILL, report=False)
    plain_findings = cfp.analyze(**wall(), overrides={"analysis.fit_model": False})
    assert plain_findings.fit is None
    pd.testing.assert_frame_equal(findings.optima, plain_findings.optima)
    assert errors_off(pd.read_csv(tmp_path / "optima_model.csv"), plain.TRUE_OPTIMA["wall"]).max() < 3.5
    loaded = cfp.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.fit.pairs, findings.fit.pairs)
    assert loaded.fit.model.particles == findings.fit.model.particles


@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
def test_an_analysis_names_a_recording_too_short_to_fit():
    short = cfp.analyze(**given(plain.WALL, 30, 6))
    assert short.fit is None
    assert any("a fit needs 20,000" in sentence for sentence in short.missing)


def test_a_plan_for_the_model_scales_its_errors_to_the_hours():
    protocol = cfp.load_protocol("colloids-L4", {"camera.fps": 2, "particles.hard_cores": False})
    protocol = cfp.load_protocol(protocol, {"particles.hydrodynamics": False})
    short, long = (cfp.plan(protocol, 4, hours, model=True, seed=0) for hours in (2, 32))
    assert short.precision / long.precision == pytest.approx(4, rel=0.01)
    assert short.optimum_per_s == pytest.approx(0.017, rel=0.2)
    assert "The model fitted to a simulated pilot" in short.sentence
