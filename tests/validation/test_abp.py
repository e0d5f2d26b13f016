"""The active Brownian model at the paper's settings. Run with ``pytest -m slow -s`` to see the tables."""

import os
import subprocess
import sys

import numpy as np
import pytest

from colloidfp.protocol import load_protocol
from colloidfp.simulation import abp
from colloidfp.simulation.abp.state import default_step_s
from tests.simulation.abp.plain import plain_times, rank_statistics, z_scores

pytestmark = pytest.mark.slow

CASES = {
    "control": ("abp-L20.5", 0.1, True, {}),
    "wca": ("abp-L20.5", 0.025, False, {}),
    "crowded": ("abp-L30", 0.833, False, {}),
    "running-optimum": ("abp-L20.5", 0.1, False, {"particles.reset_clock": "running"}),
    "running-fast": ("abp-L20.5", 0.28, False, {"particles.reset_clock": "running"}),
    "teleport": ("abp-L20.5", 0.1, False, {"reset.return_time_s": 0}),
}


def fast_times(protocol, rate_per_s, runs, control, seed):
    return abp.run_chunk(protocol, rate_per_s, runs, np.random.SeedSequence(seed), control)[0]


@pytest.mark.parametrize("case", ["control", "wca", "crowded", "running-fast", "teleport"])
def test_means_equal_those_of_the_plain_integrator(case):
    name, rate, control, overrides = CASES[case]
    protocol = load_protocol(name, overrides)
    fast = fast_times(protocol, rate, 50_000, control, seed=1)
    plain = plain_times(protocol, rate, 4000, control)
    z = z_scores(fast, plain)
    print(f"\n{case}: fast {rank_statistics(fast)[0].round(2)} plain {rank_statistics(plain)[0].round(2)}")
    print(f"difference in standard errors {z.round(1)}")
    assert np.abs(z).max() < 4


@pytest.mark.parametrize("case", ["control", "wca", "crowded", "running-optimum"])
def test_halving_the_step_moves_no_mean_by_its_error_at_20000_runs(case):
    """With 400,000 runs at each step, chance alone moves a mean by 0.32 of that error (one sigma)."""
    name, rate, control, overrides = CASES[case]
    protocol, runs = load_protocol(name, overrides), 400_000
    halved = load_protocol(protocol, {"simulation.time_step_s": default_step_s(protocol.particles) / 2})
    mean, sem = rank_statistics(fast_times(protocol, rate, runs, control, seed=2))
    finer, _ = rank_statistics(fast_times(halved, rate, runs, control, seed=3))
    shift = (finer - mean) / (sem * np.sqrt(runs / 20_000))
    print(f"\n{case}: means {mean.round(3)}, shift in errors at 20,000 runs {shift.round(2)}")
    assert np.abs(shift).max() < 1


def test_a_processor_without_wide_vectors_gives_the_same_bytes(tmp_path):
    arguments = [
        sys.executable,
        "-m",
        "colloidfp",
        "simulate",
        "abp-L20.5",
        "--rates=0.1",
        "--runs=100",
        "-o",
    ]
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }
    subprocess.run([*arguments, tmp_path / "here"], check=True)
    subprocess.run([*arguments, tmp_path / "plain"], check=True, env=os.environ | plain)
    assert (tmp_path / "here/arrivals.csv").read_bytes() == (tmp_path / "plain/arrivals.csv").read_bytes()
