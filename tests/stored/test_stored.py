"""Synthetic files as each format version stored them. They are never rewritten: every release must open them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.simulation.sweep import plan

V1 = Path(__file__).parent / "v1"


def test_a_protocol_opens():
    protocol = cfp.load_protocol(V1 / "protocol.toml")
    assert protocol.distances_um.tolist() == [0.5, 1.75, 4.25, 5.5, 4.25, 1.75]


@pytest.mark.parametrize("suffix", ["csv", "json", "mat"])
def test_a_schedule_opens(suffix):
    schedule = cfp.read_schedule(V1 / f"schedule.{suffix}")
    assert schedule.rate_per_s == 0.05
    assert schedule.table["wait_s"][:2].tolist() == pytest.approx([54.847124386973, 0.741523973741])


def test_a_result_opens(tmp_path):
    shutil.copytree(V1 / "sweep", tmp_path / "copy")
    assert cfp.compare(V1 / "sweep", tmp_path / "copy").table["mean_s"].iloc[-1] == pytest.approx(667.72935)


def test_a_later_release_resumes_a_sweep_without_running_it_again(tmp_path, monkeypatch):
    shutil.copytree(V1 / "sweep", tmp_path / "sweep")
    monkeypatch.setattr(plan, "PACKAGE_CHECKSUM", "99")
    monkeypatch.setattr(plan.Sweep, "compute", None)
    result = cfp.simulate(
        V1 / "protocol.toml", control=True, rates_per_s=[0.05], runs=5, output=tmp_path / "sweep"
    )
    pd.testing.assert_frame_equal(result.arrivals.table, pd.read_csv(V1 / "sweep" / "arrivals.csv"))
