import json
import shutil
import subprocess
import sys

import av
import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.io.arrivals import read_arrival_table
from colloidfp.io.tracks import read_tracks

SMALL = ("abp-L20.5", "--control", "--rates", "0.1", "--runs", 50)
no_statistics = pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_writes_what_the_function_returns(cli, tmp_path):
    assert cli("simulate", *SMALL, "--seed", 7, "-o", tmp_path).code == 0
    result = cfp.simulate("abp-L20.5", control=True, rates_per_s=np.array([0.1]), runs=50, seed=7)
    pd.testing.assert_frame_equal(read_arrival_table(tmp_path / "arrivals.csv").table, result.arrivals.table)
    ranks = pd.read_csv(tmp_path / "ranks.csv")
    ordered = np.sort(result.arrivals.table["time_s"].to_numpy().reshape(50, 6))
    assert ranks["mean_s"].to_numpy() == pytest.approx(ordered.mean(axis=0))
    assert (pd.read_csv(tmp_path / "optima.csv")["status"] == "unresolved").all()
    record = json.loads((tmp_path / "record.json").read_text())
    assert (record["seed"], record["settings"]["control"]) == (7, True)
    tables = ["arrivals.csv", "optima.csv", "optima_direct.csv", "ranks.csv"]
    figures = ["figures/curves.pdf", "figures/curves.png"]
    assert set(record["outputs"]) == {*tables, "curves.png", *figures, "report.html"}
    again = cfp.simulate(cfp.Protocol.model_validate(record["protocol"]), control=True)
    assert again.arrivals.table.equals(result.arrivals.table)


@no_statistics
def test_the_optima_of_the_colloid_control_are_the_exact_ones():
    rates = np.geomspace(0.008, 0.06, 9)
    result = cfp.simulate("colloids-L3", control=True, rates_per_s=rates, runs=20_000)
    distances_um = result.protocol.distances_um
    means = cfp.exact.mean_times(distances_um, 0.164, rates, scope="global").ravel()
    assert ((result.curves.table["mean_s"] - means) / result.curves.table["sem_s"]).abs().max() < 4
    optimum = cfp.exact.optimal_rates(distances_um, 0.164, scope="global")[5]
    assert result.optima["rate_per_s"][5] == pytest.approx(optimum, rel=0.1)
    assert len(result.figure().axes) == 2


def test_means_that_diverge_without_resetting_are_infinite():
    with pytest.warns(cfp.StatisticalWarning) as caught:
        result = cfp.simulate("abp-L20.5", control=True, rates_per_s=[0, 0.1], runs=200)
    ranks = result.curves.table
    assert ranks[np.isinf(ranks["mean_s"])][["rate_per_s", "rank"]].to_numpy().tolist() == [[0, 5], [0, 6]]
    assert "infinite for ranks 5 and 6" in str(caught[0].message)
    assert result.warnings[0] == str(caught[0].message)


def test_censored_runs_are_kept_counted_and_announced(cli, tmp_path):
    outcome = cli("simulate", *SMALL, "--set", "simulation.max_time_s=80", "-o", tmp_path)
    arrivals = pd.read_csv(tmp_path / "arrivals.csv")
    cut = arrivals[~arrivals["arrived"]]
    assert (cut["time_s"] == 80).all()
    assert 0 < cut["run"].nunique() == pd.read_csv(tmp_path / "ranks.csv")["censored"].iloc[-1]
    assert f"{cut['run'].nunique()} of 50 at 0.1/s" in outcome.err


@no_statistics
def test_the_chemotactic_control_keeps_its_pool_and_is_finite_without_resetting(tmp_path):
    options = {"control": True, "runs": 5, "overrides": {"particles.pool_excursions": 2000}}
    first = cfp.simulate("chemotactic-L2", rates_per_s=[0], output=tmp_path, **options)
    pool = contents(tmp_path / "chunks")
    extended = cfp.simulate("chemotactic-L2", rates_per_s=[0, 0.01], output=tmp_path, **options)
    assert contents(tmp_path / "chunks") == pool
    assert np.isfinite(first.curves.table["mean_s"]).all()
    assert extended.arrivals.table.equals(
        cfp.simulate("chemotactic-L2", rates_per_s=[0, 0.01], **options).arrivals.table
    )
    assert 0 < pd.read_csv(tmp_path / "excursions.csv")["success"][0] < 1


@no_statistics
def test_example_runs_are_saved_as_tracks_and_movies(tmp_path):
    camera = {
        "camera.fps": 5,
        "camera.pixel_size_um": 0.5,
        "camera.origin_px": [100, 200],
        "camera.flip_y": True,
    }
    overrides = camera | {"simulation.max_time_s": 4}
    result = cfp.simulate(
        "abp-L30", rates_per_s=0.1, runs=5, trajectories=2, animate=True, output=tmp_path, overrides=overrides
    )
    film, other = result.trajectories[0.1, 1], result.trajectories[0.1, 0]
    assert not np.allclose(film.xy_um, other.xy_um)
    tracks = read_tracks(tmp_path / "trajectories" / "rate-0.1-example-1.csv").sort_values(
        ["frame", "particle"]
    )
    assert tracks[["x_um", "y_um"]].to_numpy() == pytest.approx(film.xy_um.reshape(-1, 2))
    assert tracks["y"].to_numpy() == pytest.approx(200 - 2 * tracks["y_um"].to_numpy())
    with av.open(tmp_path / "trajectories" / "rate-0.1-example-1.mp4") as movie:
        frames = [frame.to_ndarray(format="gray").astype(int) for frame in movie.decode(video=0)]
    assert len(frames) == len(film.frame) == 21
    assert (np.abs(frames[0] - frames[-1])[100:] > 50).sum() > 2000  # below the clock: the particles moved


def test_other_settings_are_refused_even_once_the_chunks_are_deleted(cli, tmp_path):
    cli("simulate", *SMALL, "-o", tmp_path)
    shutil.rmtree(tmp_path / "chunks")
    before = contents(tmp_path)
    outcome = cli("simulate", *SMALL, "--seed", 1, "-o", tmp_path)
    assert (outcome.code, "other settings" in outcome.err) == (2, True)
    assert contents(tmp_path) == before


def test_asking_for_less_than_a_folder_holds_is_announced(cli, tmp_path):
    cli("simulate", *SMALL, "-o", tmp_path)
    assert "held 50 runs at the rates 0.1" in cli("simulate", *SMALL, "--rates", 0.2, "-o", tmp_path).err


def test_another_commands_folder_is_refused_before_any_work(cli, tmp_path):
    (tmp_path / "record.json").write_text('{"format_version": 1, "command": "theory"}')
    assert "colloidfp theory" in cli("simulate", *SMALL, "-o", tmp_path).err
    assert len(contents(tmp_path)) == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--rates", "nan"], "--rates"),
        (["--rates", "0.1,-1"], "--rates"),
        (["--rates", "inf"], "--rates"),
        (["--runs", "0"], "--runs"),
        (["--runs", str(10**30)], "the limit is"),
        (["--seed", "-1"], "--seed"),
        (["--workers", "0"], "--workers"),
        (["--trajectories", "1000"], "--trajectories"),
        (["--field"], "chemotactic"),
        (["--set", "reset.rates_per_s=[]"], "no reset rates"),
    ],
)
def test_bad_arguments_exit_with_status_2(cli, tmp_path, arguments, named):
    outcome = cli("simulate", "abp-L30", *arguments, "-o", tmp_path / "out")
    assert (outcome.code, named in outcome.err) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [{"rates_per_s": []}, {"rates_per_s": "fast"}, {"runs": 2.5}, {"runs": True}, {"animate": True}],
)
def test_bad_python_arguments_are_input_errors(options):
    with pytest.raises(cfp.InputError):
        cfp.simulate("abp-L30", **options)


def test_a_script_needs_no_main_guard_and_a_second_start_compiles_nothing(tmp_path):
    expected = cfp.simulate("abp-L30", rates_per_s=[0.1], runs=1100).curves.table["mean_s"].sum()
    script = tmp_path / "script.py"
    script.write_text(
        "import colloidfp as cfp\n"
        "from colloidfp.simulation.abp.engine import run_lanes\n"
        "result = cfp.simulate('abp-L30', rates_per_s=[0.1], runs=1100, workers=2)\n"
        "print(result.curves.table['mean_s'].sum(), len(run_lanes.stats.cache_misses))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=240, check=True)
    assert done.stdout.split() == [str(expected), "0"]


@pytest.mark.parametrize(
    "options",
    [
        "--rates 0.05 --set simulation.time_step_s=1e-9",
        "--rates 50 --set simulation.max_time_s=1e15 --control",
    ],
)
def test_a_sweep_that_cannot_finish_is_refused_with_an_estimate(cli, tmp_path, options):
    outcome = cli("simulate", "colloids-L3", "--runs", 10, *options.split(), "-o", tmp_path / "out")
    assert (outcome.code, outcome.err.count("steps and resets")) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_a_sweep_that_memory_cannot_hold_is_refused_before_its_runs(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("colloidfp.simulation.sweep.plan._ROW_BYTES", 10**12)
    outcome = cli("simulate", "colloids-L3", "--control", "-o", tmp_path / "out")
    assert (outcome.code, outcome.err.count("GB, which is not free")) == (2, 1)
