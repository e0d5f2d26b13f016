"""A small sweep, and a way to catch one midway."""

import time

from colloidfp import load_protocol
from colloidfp.simulation.sweep import Sweep, run_sweep, tables_of


def sweep_of(runs, rates=(0.1,), control=True, overrides=()):
    sized = load_protocol("abp-L20.5", {"simulation.runs": runs, "reset.rates_per_s": list(rates)})
    return Sweep.plan(load_protocol(sized, overrides), control)


def arrivals_of(sweep, **options):
    return tables_of(sweep, run_sweep(sweep, **options)).arrivals.table


def saved_chunks(folder):
    return sorted(folder.glob("chunks/[!.]*/*.npz"))  # a hidden staging folder may vanish as it is listed


def wait_until(condition, timeout_s=240):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
