"""The cost of the paper's simulations at full size, against the last release's.

Each side lists its own sweeps, runs a few chunks of each at every rate, and scales their CPU time to the whole.
The two run side by side, so that a machine whose speed varies slows them alike.
"""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor

from tests.benchmarks.release import RELEASE, TODAY, checkout, run_under

FIGURES = {"4ab": "colloids", "4cd": "active Brownian", "4ef": "chemotactic"}
SAMPLED = """
import itertools, json, sys, time
from importlib import import_module
from colloidfp.simulation.sweep.plan import Chunk, Sweep

recipe, costs_s = import_module(sys.argv[1]).recipe, []
for figure in sys.argv[2:]:
    parts = {part.name: (part, study.control) for study in recipe(figure, False, []).studies for part in study.parts}
    costs_s.append(0.0)
    warm = set()
    for part, control in parts.values():
        sweep = Sweep.plan(part.protocol, control)
        rates = [None] if sweep.pool_chunks else sweep.rates_per_s
        if control not in warm:
            sweep.compute(Chunk(rates[0], 0))
            warm.add(control)
        repeats = 12 if rates == (0.0,) else 8 if figure == "4ab" else 1  # the colloids' times scatter most
        start = time.process_time()
        for repeat, (place, rate) in itertools.product(range(repeats), enumerate(rates)):
            sweep.compute(Chunk(rate, (repeat + place) % 16))  # the smallest chunks, and other runs at each rate
        whole = sweep.pool_chunks or part.protocol.simulation.runs / sweep.chunk_runs
        costs_s[-1] += (time.process_time() - start) / repeats * whole
print(json.dumps(costs_s))
"""

if __name__ == "__main__":
    with checkout() as release, tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        sides = {release: "colloidfp.workflows.reproduce.recipes", TODAY: "colloidfp.paper.recipes"}
        jobs = [
            pool.submit(run_under, *(tree, SAMPLED, name, *FIGURES), folder=folder)
            for tree, name in sides.items()
        ]
        old_s, new_s = ([*costs, sum(costs)] for costs in (json.loads(job.result()) for job in jobs))
    print(f"| CPU hours | {RELEASE} | today | ratio |\n|---|---|---|---|")
    for name, old, new in zip([*FIGURES.values(), "all"], old_s, new_s, strict=True):
        print(f"| {name} | {old / 3600:.2f} | {new / 3600:.2f} | {new / old:.2f} |")
