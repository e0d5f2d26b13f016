import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from colloidfp import DataWarning, InputError
from colloidfp.simulation.sweep import Sweep, plan
from tests.simulation.sweep.helpers import arrivals_of, saved_chunks, sweep_of, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")


@pytest.fixture
def computed(monkeypatch):
    """The chunks that are computed, and not loaded."""
    chunks, compute = [], Sweep.compute
    monkeypatch.setattr(Sweep, "compute", lambda self, chunk: chunks.append(chunk) or compute(self, chunk))
    return chunks


def test_the_number_of_workers_changes_nothing():
    sweep = sweep_of(2500, (0.1, 0.2), False, {"simulation.max_time_s": 20})
    assert arrivals_of(sweep, workers=1).equals(arrivals_of(sweep, workers=5))


@pytest.fixture(scope="module")
def whole():
    return arrivals_of(sweep_of(2500, (0.05, 0.1, 0.2)))


@settings(max_examples=6)
@given(runs=st.integers(1, 2500), rates=st.lists(st.sampled_from([0.05, 0.1, 0.2]), min_size=1, max_size=3))
def test_a_small_sweep_is_part_of_a_large_one(whole, runs, rates):
    part = whole[(whole["run"] < runs) & whole["rate_per_s"].isin(rates)].reset_index(drop=True)
    assert arrivals_of(sweep_of(runs, rates)).equals(part)


@given(runs=st.integers(1, 10**6))
def test_the_chunks_cover_the_runs_with_none_to_spare(runs):
    sweep = sweep_of(runs)
    sizes = [chunk.size * sweep.chunk_runs for chunk in sweep.chunks]
    assert sum(sizes[:-1]) < runs <= sum(sizes)


def test_chunks_that_have_grown_extend_a_sweep_too(tmp_path):
    brief = {"simulation.max_time_s": 2}
    small = arrivals_of(sweep_of(17_000, overrides=brief), output=tmp_path)
    large = arrivals_of(sweep_of(21_000, overrides=brief), output=tmp_path)
    assert len(large) == 6 * 21_000
    assert large.head(len(small)).equals(small)
    assert large.equals(arrivals_of(sweep_of(21_000, overrides=brief)))


def test_no_two_chunks_share_random_numbers():
    rates = (0.1, np.nextafter(0.1, 1))
    no_wca = {"particles.wca": False}
    sweeps = [
        sweep_of(2048, rates),
        sweep_of(2048, rates, False, no_wca),
        sweep_of(2048, rates, True, {"simulation.seed": 1}),
    ]
    times = pd.concat(arrivals_of(sweep) for sweep in sweeps)["time_s"].to_numpy().reshape(-1, 1024 * 6)
    assert np.abs(np.corrcoef(np.log(times[:, ::6]))[np.triu_indices(12, 1)]).max() < 4.5 / np.sqrt(1024)


def test_more_runs_and_rates_reuse_what_is_kept(tmp_path, computed):
    arrivals_of(sweep_of(1500), output=tmp_path)
    computed.clear()
    larger = sweep_of(2500, (0.05, 0.1), overrides={"title": "renamed"})
    extended = arrivals_of(larger, output=tmp_path)
    assert sorted(computed) == [(0.05, 0), (0.05, 1), (0.05, 2), (0.1, 2)]
    assert extended.equals(arrivals_of(larger))


def test_a_killed_sweep_resumes(tmp_path, computed):
    sweep = sweep_of(8000)
    fresh = arrivals_of(sweep)
    arguments = [
        "simulate",
        "abp-L20.5",
        "--control",
        "--rates=0.1",
        "--runs=1000000",
        "--workers=1",
        "-o",
        tmp_path,
    ]
    with subprocess.Popen([sys.executable, "-m", "colloidfp", *arguments]) as process:
        try:
            wait_until(lambda: len(saved_chunks(tmp_path)) >= 3)
        finally:
            process.kill()
    assert not (tmp_path / "arrivals.csv").exists()
    computed.clear()
    assert arrivals_of(sweep, output=tmp_path).equals(fresh)
    assert len(computed) <= len(sweep.chunks) - 3


@pytest.mark.parametrize(
    ("control", "overrides", "named"),
    [
        (False, {}, "control was true and is now false"),
        (True, {"simulation.seed": 1}, "simulation.seed was 0 and is now 1"),
        (True, {"target.distance_um": 30}, "target.distance_um"),
        (True, {"simulation.time_step_s": 0.01}, "time_step_s was unset"),
        (True, {"particles.reset_clock": "running"}, "reset_clock"),
    ],
)
def test_a_folder_made_with_other_settings_is_refused(tmp_path, computed, control, overrides, named):
    arrivals_of(sweep_of(10), output=tmp_path)
    with pytest.raises(InputError, match=named):
        arrivals_of(sweep_of(10, (0.2,), control, overrides), output=tmp_path)
    assert len(computed) == len(saved_chunks(tmp_path)) == 1


def test_chunks_of_other_dynamics_are_refused(tmp_path, monkeypatch):
    arrivals_of(sweep_of(10), output=tmp_path)
    monkeypatch.setattr(plan, "DYNAMICS_VERSION", 99)
    with pytest.raises(InputError, match="version of the dynamics"):
        arrivals_of(sweep_of(10), output=tmp_path)


def test_a_worker_of_another_release_refuses(monkeypatch):
    sweep = sweep_of(10)
    monkeypatch.setattr(plan, "PACKAGE_CHECKSUM", "99")
    with pytest.raises(InputError, match="another colloidfp"):
        arrivals_of(sweep)


@pytest.mark.parametrize(
    ("text", "cause"),
    [(json.dumps({"format_version": 2}), "later release"), ("{", "not the manifest"), ("[]", "not the")],
)
def test_an_unreadable_manifest_is_refused(tmp_path, text, cause):
    arrivals_of(sweep_of(10), output=tmp_path)
    (tmp_path / "chunks" / "sweep.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        arrivals_of(sweep_of(10), output=tmp_path)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def plain_array(path):
    with path.open("wb") as stream:
        np.save(stream, np.zeros(3))


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "bit": flip_a_bit,
    "misplaced": lambda path: shutil.copy(path.with_name("000001.npz"), path),
    "pickle": lambda path: np.savez(path, label=np.array([{}], object)),
    "array": plain_array,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_run_again(tmp_path, damage):
    sweep = sweep_of(1500)
    first = arrivals_of(sweep, output=tmp_path)
    DAMAGE[damage](saved_chunks(tmp_path)[0])
    with pytest.warns(DataWarning, match="run again"):
        assert arrivals_of(sweep, output=tmp_path).equals(first)
    assert arrivals_of(sweep, output=tmp_path).equals(first)


def test_a_failure_stops_the_sweep_and_claims_no_folder(tmp_path, monkeypatch):
    def fail(self, chunk):
        raise InputError("model", "it failed")

    monkeypatch.setattr(Sweep, "compute", fail)
    with pytest.raises(InputError, match="it failed"):
        arrivals_of(sweep_of(100_000), output=tmp_path)
    assert not list(tmp_path.iterdir())
