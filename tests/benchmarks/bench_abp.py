"""Simulated seconds per CPU second of the paper's active particles, against LAMMPS and a plain integrator.

LAMMPS (``pip install -e .[benchmark]``) steps the same particles at the paper's 0.002 s. It is spared the
resets and the line, and is timed both on one system and on many at once: the ratios use the faster.
"""

import ctypes
import resource
import sys
import time
from pathlib import Path

import numpy as np

from colloidfp import load_protocol
from colloidfp.simulation import abp
from tests.simulation.abp.plain import plain_times

RATE_PER_S, STEP_S, PAPER_RUNS = 0.025, 0.002, 100_000

LAMMPS_INPUT = """
units lj
dimension 2
atom_style hybrid sphere dipole
boundary p p p
region box block 0 {side} 0 {side} -0.5 0.5
create_box 1 box
{atoms}
mass 1 1
set type 1 dipole/random 1 1.0
pair_style lj/cut {cutoff}
pair_coeff 1 1 1.0 {sigma}
neighbor 20 {neighbours}
neigh_modify every 10 delay 0 check yes
fix drive all propel/self dipole {force}
fix step all brownian/sphere 1.0 2 gamma_t {gamma_t} gamma_r {gamma_r} rng gaussian
timestep {step}
run 0 post no
"""


def cpu_s(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def lammps_speed(protocol, across):
    """Simulated seconds of one system per CPU second, with across x across systems 400 um apart."""
    for library in Path(sys.prefix, "lib").glob("libmpi.so.*"):
        ctypes.CDLL(library, ctypes.RTLD_GLOBAL)  # the mpich wheel is not on the loader's path
    from lammps import lammps

    particles, sigma = protocol.particles, 2 * protocol.particles.radius_um
    points = np.vstack([protocol.homes_um + 400 * (np.array(at) + 0.5) for at in np.ndindex(across, across)])
    steps = 6_000_000 // len(points)
    engine = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    engine.commands_string(
        LAMMPS_INPUT.format(
            side=400 * across,
            atoms="\n".join(f"create_atoms 1 single {x} {y} 0" for x, y in points),
            cutoff=2 ** (1 / 6) * sigma,
            sigma=sigma,
            neighbours="nsq" if across == 1 else "bin",
            force=particles.speed_um_s / particles.diffusion_um2_s,
            gamma_t=1 / particles.diffusion_um2_s,
            gamma_r=1 / particles.rotational_diffusion_per_s,
            step=STEP_S,
        )
    )
    spent_s, _ = cpu_s(lambda: engine.command(f"run {steps} post no"))
    assert engine.get_natoms() == len(points)
    engine.close()
    return across**2 * steps * STEP_S / spent_s


def chunks(protocol, rate_per_s, count, control=False):
    runs = abp.chunk_runs(protocol, control)
    seeds = np.random.SeedSequence(0).spawn(count)
    return np.vstack([abp.run_chunk(protocol, rate_per_s, runs, seed, control)[0] for seed in seeds])


def speed(work):
    spent_s, time_s = cpu_s(work)
    return time_s.max(axis=1).sum() / spent_s


def compare(protocol):
    plain_times(protocol, RATE_PER_S, 1)
    chunks(protocol, RATE_PER_S, 1)
    speeds = {
        "LAMMPS, one system": lammps_speed(protocol, 1),
        "LAMMPS, 100 systems": lammps_speed(protocol, 10),
    }
    best = max(speeds.values())
    speeds["plain integrator"] = speed(lambda: plain_times(protocol, RATE_PER_S, 100))
    speeds["colloidfp"] = speed(lambda: chunks(protocol, RATE_PER_S, 20))
    speeds["colloidfp, control"] = speed(lambda: chunks(protocol, RATE_PER_S, 20, control=True))
    for name, value in speeds.items():
        print(f"{name:22} {value:12,.0f} simulated s per CPU s {value / best:8.1f} x LAMMPS")


def paper_cost(name, overrides):
    protocol = load_protocol(name, overrides)
    costs = []
    for rate_per_s in protocol.reset.rates_per_s:
        spent_s, time_s = cpu_s(lambda rate=rate_per_s: chunks(protocol, rate, 1))
        costs.append(spent_s * PAPER_RUNS / len(time_s))
    print(
        f"{name} {overrides}: {PAPER_RUNS:,} runs take {min(costs):.0f} to {max(costs):.0f} CPU s a rate, "
        f"{sum(costs):.0f} for all {len(costs)}"
    )


def memory():
    for cutoff_s in (500, 50_000):
        endless = load_protocol("abp-L20.5", {"target.distance_um": 1e6, "simulation.max_time_s": cutoff_s})
        abp.run_chunk(endless, RATE_PER_S, 32, np.random.SeedSequence(0), False)
        print(
            f"runs of {cutoff_s:,} s: peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
        )


if __name__ == "__main__":
    memory()
    compare(load_protocol("abp-L20.5"))
    for name in ("abp-L20.5", "abp-L30"):
        paper_cost(name, {})
    paper_cost("abp-L20.5", {"particles.wca": False})
    paper_cost("abp-L20.5", {"particles.reset_clock": "running"})
