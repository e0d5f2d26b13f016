"""Schedule, virtual lab, analysis; and the control loops, run as the docs print them."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.io.reset_log import read_reset_log
from colloidfp.scheduling import audit
from colloidfp.simulation import lab
from colloidfp.simulation.lab.sample import Sample
from colloidfp.tables import Trajectories

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

FPS = 30
PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "control-loop.md"


def printed(language):
    return re.search(f"```{language}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]


def audited(protocol, schedule, **keys):
    overrides = {f"recordings.0.{key}": str(value) for key, value in (keys | {"schedule": schedule}).items()}
    (result,) = cfp.analyze(protocol, overrides=overrides).audits.values()
    return result


@pytest.mark.parametrize(
    "overrides",
    [{}, {"reset.scope": "local"}, {"reset.scope": "local", "schedule.local_clock": "particle"}],
    ids=["global", "system clock", "own clocks"],
)
def test_analyze_recovers_every_wait_and_a_planted_skip(tmp_path, overrides):
    protocol = cfp.load_protocol("colloids-L3", overrides)
    schedule = cfp.schedule(protocol, 0.05, 900, seed=3, output=tmp_path / "schedule.csv")
    recording = lab.record(protocol, 0.05, 900, schedule=schedule, skipped_resets=[11])
    result = audited(recording.save(tmp_path / "lab", tracks=".parquet"), tmp_path / "schedule.csv")
    made = result.table.query("status == 'on_time'")
    assert result.skipped == [11]
    assert set(result.table["status"]) <= {"on_time", "skipped", "cut"}
    assert len(made) > 25
    assert np.allclose(made["executed_s"], schedule.table["wait_s"][made["event"]], rtol=0, atol=1 / FPS)


class VirtualRig:
    """The calls that the page asks of a rig, on the virtual lab's sample. Locating takes two frames."""

    def __init__(self, protocol, frames):
        self.sample = Sample(protocol, frames, np.random.SeedSequence(5), noise_um=0.01, trap_spread_um=0.02)
        self.trap(range(protocol.count), protocol.homes_um)

    def now_s(self):
        return self.sample.time_s

    def wait_until(self, time_s):
        if time_s > self.now_s():
            self.sample.run_until(time_s)

    def locate_um(self):
        self.wait_until(self.now_s() + 2 / FPS)
        return self.sample.seen_um[self.sample.filmed - 1]

    def trap(self, particles, xy_um):
        for particle, to_um in zip(particles, xy_um, strict=True):
            self.sample.drag(particle, particle, to_um, 1e-3, np.inf)

    def release(self):
        self.sample.traps["on"], self.sample.traps["release_s"] = False, self.now_s()


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_python_loop_drives_the_virtual_lab(tmp_path, capsys, scope):
    protocol = cfp.load_protocol("colloids-L3", {"reset.scope": scope, "camera.origin_px": [0, 0]})
    cfp.schedule(protocol, 0.05, events=30, seed=0, output=tmp_path / "schedule.json")
    rig, page = VirtualRig(protocol, 1500 * FPS), {}
    exec(printed("python"), page)
    page["run"](rig, protocol, tmp_path / "schedule.json", tmp_path / "resets.csv")
    blocked = [int(event) for event in re.findall(r"skipped event (\d+)", capsys.readouterr().out)]

    rig.wait_until(rig.now_s() + 2)
    frame = np.arange(rig.sample.filmed)
    seen = Trajectories(frame, frame / FPS, rig.sample.seen_um[frame], np.arange(6))
    seen.to_table(protocol.camera.pixel_size_um).to_parquet(tmp_path / "tracks.parquet")
    listed = cfp.load_protocol(
        protocol, {"recordings": [{"path": str(tmp_path / "tracks.parquet"), "rate_per_s": 0.05}]}
    )
    result = audited(listed, tmp_path / "schedule.json", reset_log=tmp_path / "resets.csv")
    assert result.skipped == blocked
    assert (result.table["status"] == "on_time").sum() == 30 - len(blocked) > 20
    assert result.latency_s == pytest.approx(2 / FPS, abs=0.002)
    for row in read_reset_log(tmp_path / "resets.csv").itertuples():
        miss_um = np.linalg.norm(seen.xy_um[int(row.end_s * FPS) - 1] - protocol.homes_um, axis=1)
        particle = getattr(row, "particle", None)
        assert np.max(miss_um if particle is None else miss_um[particle]) < 0.2


MOCK = """
global clock_s; clock_s = 0;
function wait_until(t), global clock_s; clock_s = max(clock_s, t); end
function t = now_s(), global clock_s; t = clock_s; end
s = load('schedule.mat');
rig = struct('now_s', @now_s, 'wait_until', @wait_until, 'trap', @(i, xy) 0, 'release', @() 0);
rig.locate_um = @() 1.8 * s.home_um;
run_schedule(rig, 'schedule.mat', 'resets.csv', 1.5, 0.2);
"""


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="GNU Octave is not installed")
@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_matlab_loop_runs_the_mat_file_in_octave(tmp_path, scope):
    schedule = cfp.schedule(
        "colloids-L3", 0.05, events=12, output=tmp_path / "schedule.mat", overrides={"reset.scope": scope}
    )
    (tmp_path / "run_schedule.m").write_text(printed("matlab"))
    (tmp_path / "mock.m").write_text(MOCK)
    subprocess.run(["octave-cli", "--norc", "--no-history", "mock.m"], cwd=tmp_path, check=True, timeout=120)
    log = pd.read_csv(tmp_path / "resets.csv").replace({"particle": {"all": "-1"}}).astype({"particle": int})
    result = audit(schedule, log, 1 / FPS)
    assert result.followed
    assert np.allclose(result.table["executed_s"], schedule.table["wait_s"], rtol=0, atol=1e-5)
    assert np.allclose((log["end_s"] - log["start_s"])[1:], 0.8 * 2.5 / 0.8 + 1)


OWN_CLOCKS = {"reset.scope": "local", "reset.waits": "periodic"}


def test_the_python_loop_refuses_a_clock_for_each_particle(tmp_path):
    cfp.schedule("colloids-L3", 0.05, events=12, seed=1, output=tmp_path / "s.csv", overrides=OWN_CLOCKS)
    exec(printed("python"), page := {})
    with pytest.raises(ValueError, match="one for each particle"):
        page["run"](None, "colloids-L3", tmp_path / "s.csv", tmp_path / "resets.csv")
    assert not (tmp_path / "resets.csv").exists()


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="GNU Octave is not installed")
def test_the_matlab_loop_refuses_a_clock_for_each_particle(tmp_path):
    cfp.schedule(
        "colloids-L3", 0.05, events=12, seed=1, output=tmp_path / "schedule.mat", overrides=OWN_CLOCKS
    )
    (tmp_path / "run_schedule.m").write_text(printed("matlab"))
    (tmp_path / "mock.m").write_text(MOCK)
    command = ["octave-cli", "--norc", "--no-history", "mock.m"]
    assert (
        b"one for each particle"
        in subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120).stderr
    )
    assert not (tmp_path / "resets.csv").exists()
