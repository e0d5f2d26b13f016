import numpy as np
import pandas as pd
import pytest
from scipy import stats

import colloidfp as cfp
from colloidfp.simulation import lab

RATES = [0.02, 0.05, 0.2]
FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False, "camera.fps": 5}


def test_each_round_has_every_rate_and_the_hours_add_up():
    plan = cfp.campaign("colloids-L3", RATES, 12, shares=[2, 1, 1], blocks=8, seed=0)
    rounds = plan.blocks["rate_per_s"].to_numpy().reshape(8, 3)
    assert (np.sort(rounds) == RATES).all()
    assert len(np.unique(rounds, axis=0)) > 2
    assert plan.rates["wall_s"].tolist() == pytest.approx([21600, 10800, 10800])
    assert len({schedule.table["wait_s"][0] for schedule in plan.schedules}) == 24


@pytest.mark.filterwarnings("ignore::colloidfp.errors.StatisticalWarning")
@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_virtual_lab_gives_the_expected_runs_and_takes_the_expected_time(scope):
    protocol = cfp.load_protocol("colloids-L3", FREE | {"reset.scope": scope})
    plan = cfp.campaign(protocol, [0.02], 20, blocks=1, seed=0)
    expected = plan.rates.iloc[0]
    arrivals = lab.record(protocol, 0.02, 20 * 3600, schedule=plan.schedules[0]).arrivals
    runs = arrivals.table.groupby("run")["arrived"].all().sum()
    assert runs == pytest.approx(expected["complete_runs"], abs=4 * np.sqrt(runs))

    unending = {"target.distance_um": 1000}  # the estimate leaves out the global reset that ends a local run
    log = lab.record(protocol, 0.02, 20 * 3600, schedule=plan.schedules[0], overrides=unending).reset_log[1:]
    transport_s = log["end_s"] - log["start_s"]
    planned_s = (expected["wall_s"] / expected["search_s"] - 1) / (0.02 * (6 if scope == "local" else 1))
    assert transport_s.mean() == pytest.approx(planned_s, abs=4 * stats.sem(transport_s))


@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
def test_the_written_protocol_is_ready_for_analyze(cli, tmp_path):
    arguments = (
        "schedule",
        "colloids-L3",
        "--rates",
        "0.05,0.2",
        "--hours",
        0.2,
        "--format",
        "mat",
        "-o",
        tmp_path,
    )
    assert cli(*arguments, "--seed", 0).code == 0
    protocol = cfp.load_protocol(tmp_path / "protocol.toml")
    for entry, block in zip(
        protocol.recordings, pd.read_csv(tmp_path / "campaign.csv").itertuples(), strict=True
    ):
        schedule = cfp.read_schedule(tmp_path / entry.schedule)
        recording = lab.record(protocol, block.rate_per_s, block.wall_s, schedule=schedule, seed=block.seed)
        recording.tracks.to_csv(tmp_path / entry.path, index=False)
        recording.reset_log.to_csv(tmp_path / entry.reset_log, index=False)
    assert [audit.followed for audit in cfp.analyze(protocol).audits.values()] == [True] * 4
    assert "may hold your edits" in cli(*arguments, "--seed", 1).err


@pytest.mark.parametrize(
    "options",
    [
        "--hours 0",
        "--hours nan",
        "--hours 1e9",
        "--hours 1 --rates 0.1,0.1",
        "--hours 1 --rates 0,0.1",
        "--hours 1 --blocks 0",
        "--hours 1 --format xls",
        "--hours 1 --rate 0.1",
        "--rate 0.1",
        "--rate 0.1 --duration-s 1e11",
    ],
)
def test_impossible_options_leave_nothing_behind(cli, tmp_path, options):
    assert cli("schedule", "colloids-L3", *options.split(), "-o", tmp_path / "out.csv").code == 2
    assert not list(tmp_path.iterdir())
