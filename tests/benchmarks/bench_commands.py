"""CPU time and memory of every command and its Python function, small and at ten times the size.

python -m tests.benchmarks.bench_commands [JOB ...] [--against COMMIT_OR_FOLDER] [--turns N] [--small]

A command is timed as a whole process, and a function in a process that has called it once, with no output. Kernels are
compiled and movies tracked beforehand, except that `track` always tracks. With ``--against``, other code takes turns
with this, and the medians are given as ratios. All inputs are synthetic. It needs Linux.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import colloidfp as cfp
from colloidfp.simulation.lab import record

HERE = Path(__file__).resolve().parents[2]
JOBS = {
    "sample": ("sample", "sample('again')"),
    "init": ("init colloids-L3 -o out.toml", "init('colloids-L3', 'out.toml')"),
    "demo": ("demo", "demo('again')"),
    "analyze-sample": ("analyze sample/protocol.toml", "analyze('sample/protocol.toml')"),
    "analyze": ("analyze six{n}/protocol.toml", "analyze('six{n}/protocol.toml')"),
    "analyze-12": ("analyze twelve{n}/protocol.toml", "analyze('twelve{n}/protocol.toml')"),
    "predict": ("predict six{n}/protocol.toml", "predict('six{n}/protocol.toml')"),
    "fit": ("fit six{n}/protocol.toml", "fit('six{n}/protocol.toml')"),
    "convert": (
        "convert six{n}/synthetic-tracks.parquet -o out.csv",
        "convert('six{n}/synthetic-tracks.parquet')",
    ),
    "track": (
        "track movie{n}/synthetic-movie.tif --pixel-size-um 0.1075 --diameter-um 1.5 --particles 6 -o out.csv",
        "track('movie{n}/synthetic-movie.tif', 0.1075, 1.5, particles=6)",
    ),
    "preview": (
        "preview movie{n}/protocol.toml --duration-s {n}0 -o out.png",
        "preview('movie{n}/protocol.toml', duration_s={n}0)",
    ),
    "plan": ("plan colloids-L3 --rank 3 --hours {n2}0", "plan('colloids-L3', 3, {n2}0)"),
    "schedule": (
        "schedule colloids-L3 --rate 0.05 --events {n}0000 -o out.csv",
        "schedule('colloids-L3', 0.05, events={n}0000)",
    ),
    "theory": (
        "theory --distances-um {distances} --diffusion-um2-s 0.16 --scope local",
        "theory([{distances}], 0.16, 'local')",
    ),
    "optimum": ("optimum runs{n}/arrivals.csv -o out.csv", "optimum('runs{n}/arrivals.csv')"),
    "compare": ("compare runs{n} exact", "compare('runs{n}', 'exact')"),
    "colloids": (
        "simulate colloids-L3 --rates 0.03 --runs {n}000",
        "simulate('colloids-L3', rates_per_s=0.03, runs={n}000)",
    ),
    "abp": (
        "simulate abp-L20.5 --rates 0.025 --runs {n2}000",
        "simulate('abp-L20.5', rates_per_s=0.025, runs={n2}000)",
    ),
    "chemotactic": (
        "simulate chemotactic-L2 --rates 0.02 --runs {n}0 --set particles.scheme=euler",
        "simulate('chemotactic-L2', rates_per_s=0.02, runs={n}0, overrides={{'particles.scheme': 'euler'}})",
    ),
    "chemotactic-control": (
        "simulate chemotactic-L3 --control --runs {n2}00",
        "simulate('chemotactic-L3', control=True, runs={n2}00)",
    ),
    "reproduce": ("reproduce S4", "reproduce('S4')"),
}
"""A command and its function. In them, n is 1 or 10, and n2 twice that."""

PEAK = """
import atexit
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""
TIMED_CALL = """
import sys, time, warnings, colloidfp as cfp
warnings.simplefilter("ignore")
for _ in range(2):
    start = time.process_time()
    eval("cfp." + sys.argv[1])
print(time.process_time() - start)
"""


def make_input(name):
    """Write the input that a job names, if it is not there: n hours of tracks, n x 10 s of movie, or n x 500 runs."""
    kind, n = name.rstrip("01"), 10 if name.endswith("10") else 1
    if not name.isalnum() or Path(name).exists():
        return
    if kind in ("six", "twelve"):
        count = 6 if kind == "six" else 12
        angle, radius_um = 2 * np.pi * np.arange(count) / count, 1.25 / np.sin(np.pi / count)
        ring = {"positions_um": (radius_um * np.c_[np.cos(angle), np.sin(angle)]).round(4).tolist()}
        keys = {"traps": ring, "target.distance_um": radius_um + 1.5, "camera.fps": 30}
        record(cfp.load_protocol("colloids-L3", keys), 0.05, 3600 * n).save(name, tracks=".parquet")
    elif kind == "movie":
        record("colloids-L3", 0.05, 10 * n).save(name, movie=".tif")
    elif kind == "runs":
        cfp.simulate(
            "colloids-L3", control=True, rates_per_s=[0.01, 0.02, 0.04, 0.08], runs=500 * n, output=name
        )
    elif kind == "exact":
        cfp.theory("colloids-L3", output=name)
    elif kind == "sample":
        cfp.sample(name)


def run(tree, *arguments):
    """Run Python with the colloidfp of `tree`. Returns its CPU seconds, its peak memory in MB, and its output."""
    for old in Path().glob("out*"):
        shutil.rmtree(old) if old.is_dir() else old.unlink()
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    env |= {"PYTHONPATH": str(tree), "COLLOIDFP_CACHE": "cache", "MPLBACKEND": "Agg"}
    with tempfile.TemporaryFile("w+") as said:
        job = subprocess.Popen(
            [sys.executable, "-c", PEAK + arguments[0], *arguments[1:]], env=env, stdout=said, stderr=said
        )
        _, job.returncode, used = os.wait4(job.pid, 0)
        said.seek(0)
        *lines, peak_kb = said.read().splitlines()
    assert not job.returncode, "\n".join(lines)
    return used.ru_utime + used.ru_stime, int(peak_kb) / 1000, lines


def measure(tree, command, call):
    """The command's CPU seconds and memory, and the function's CPU seconds."""
    words = shlex.split(command if " -o " in command else f"{command} -o out")
    cpu_s, peak_mb, _ = run(tree, "from colloidfp.cli import main; main()", *words)
    return cpu_s, peak_mb, float(run(tree, TIMED_CALL, call)[2][-1])


def main(jobs, against, turns, small):
    with tempfile.TemporaryDirectory() as folder:
        trees = [HERE]
        if against:
            trees.append(Path(against).resolve() if Path(against).is_dir() else Path(folder, "other"))
            if not trees[1].exists():
                subprocess.run(["git", "clone", "-q", "--no-checkout", HERE, trees[1]], check=True)
                subprocess.run(["git", "checkout", "-q", against], cwd=trees[1], check=True)
        os.chdir(folder)
        print("| job | size | command, CPU s | command, MB | function, CPU s |")
        for job in jobs or JOBS:
            for n in (1, 10) if "{" in JOBS[job][0] and not small else (1,):
                distances = ",".join(map(str, np.linspace(1, 5, 6 * n).round(3)))
                command, call = (text.format(n=n, n2=2 * n, distances=distances) for text in JOBS[job])
                for word in command.split()[1:3]:
                    make_input(word.partition("/")[0])
                rounds = [[measure(tree, command, call) for tree in trees] for _ in range(turns + (n == 1))]
                own, *other = np.median(rounds[-turns:], axis=0)  # a first round compiles
                cells = [
                    f"{value:.3g}" + "".join(f" ({value / each[k]:.2f})" for each in other)
                    for k, value in enumerate(own)
                ]
                print(f"| {job} | {n} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--against")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--small", action="store_true")
    main(**vars(parser.parse_args()))
