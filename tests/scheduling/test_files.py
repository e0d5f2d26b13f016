import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import colloidfp as cfp
from colloidfp.scheduling.files import SUFFIXES

KEYS = {"camera.origin_px": [100, 200], "camera.flip_y": True, "schedule.tick_s": 0.01}
LOCAL = {"reset.scope": "local", "schedule.local_clock": "particle", "reset.return_time_s": 2}


def written(path, events=20, seed=7, **overrides):
    return cfp.schedule(
        "colloids-L3", 0.05, events=events, seed=seed, output=path, overrides=KEYS | overrides
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("events", "overrides"),
    [(20, {}), (20, LOCAL), (1, {"traps.hexagon_spacing_um": None, "traps.positions_um": [[-1, 0]]})],
)
def test_every_format_reads_back_whole(tmp_path, suffix, events, overrides):
    schedule = written(tmp_path / f"s{suffix}", events, 2**53 - 1, **overrides)
    again = cfp.read_schedule(tmp_path / f"s{suffix}")
    pd.testing.assert_frame_equal(again.table, schedule.table, check_exact=True)
    assert again.settings == schedule.settings


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_seed_alone_decides_the_bytes(cli, tmp_path, suffix):
    paths = [tmp_path / f"{name}{suffix}" for name in "abc"]
    for path, seed in zip(paths, (1, 1, 2), strict=True):
        outcome = cli(
            "schedule", "colloids-L3", "--rate", 0.1, "--duration-s", 99, "--seed", seed, "-o", path
        )
        assert "Effective rate 0.1 /s" in outcome.out
    assert paths[0].read_bytes() == paths[1].read_bytes() != paths[2].read_bytes()


def test_other_programs_open_the_files(tmp_path):
    for suffix in SUFFIXES:
        table = written(tmp_path / f"s{suffix}", **LOCAL).table
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "s.csv").iloc[:, :3], table)
    assert np.loadtxt(tmp_path / "s.txt").tolist() == table["wait_s"].tolist()
    assert np.loadtxt(tmp_path / "s.particles.txt").tolist() == table["particle"].tolist()
    assert loadmat(tmp_path / "s.mat")["wait_s"].shape == (20, 1)
    home_px = json.loads((tmp_path / "s.json").read_text())["home_px"][1]
    assert home_px == pytest.approx([100 + 1.25 / 0.1075, 200 - 1.25 * 3**0.5 / 0.1075])


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_spreadsheet_may_sort_and_resave_it(tmp_path, separator):
    schedule = written(tmp_path / "s.csv", **LOCAL)
    sheet = pd.read_csv(tmp_path / "s.csv").sort_values("wait_s").rename(columns=str.upper)
    sheet.iloc[:, ::-1].to_csv(tmp_path / "s.csv", sep=separator, decimal=",", index=False, encoding="utf-16")
    again = cfp.read_schedule(tmp_path / "s.csv")
    pd.testing.assert_frame_equal(again.table, schedule.table)
    assert again.settings == schedule.settings


def test_an_edited_bare_column_is_not_given_stale_settings(tmp_path):
    written(tmp_path / "s.txt")
    (tmp_path / "s.txt").write_text("1,5\n2,25\n")
    with pytest.warns(cfp.DataWarning, match="other waits"):
        schedule = cfp.read_schedule(tmp_path / "s.txt")
    assert (schedule.table["wait_s"].tolist(), schedule.rate_per_s) == ([1.5, 2.25], None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("event,wait_s\n0,-1\n", "row 2.*not a wait"),
        ("event,wait_s\n", "empty"),
        ("event,pause\n0,1\n", "wait_s is missing"),
        ("event,wait_s,format_version\n0,1,2\n", "later release"),
        ('{"format_version": 2, "scope": "new"}', "later release"),
        ('{"wait_s": [1, 2], "particle": [0]}', "differ in length"),
        ('{"wait_s": [1], "scope": "local"}', "particle is missing"),
        ('{"wait_s": [[1], {}]}', "not a number|not a list"),
        ('{"wait_s": [1', "not valid JSON"),
    ],
)
def test_a_faulty_schedule_is_refused(tmp_path, text, cause):
    (tmp_path / "s").write_text(text)
    with pytest.raises(cfp.InputError, match=cause):
        cfp.read_schedule(tmp_path / "s")
