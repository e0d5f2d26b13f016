"""The errors and the cost of colloids in a landscape: ``python -m tests.validation.colloid_landscape``."""

import time

import numpy as np

from colloidfp.simulation.colloids.epochs import draw_epochs
from tests.simulation.colloids.landscapes import SETTLING, D, clock_errors_s, landscaped, occupancy


def show(name, sample):
    print(name, sample.mean(axis=0).round(4), "+-", (sample.std(axis=0) / np.sqrt(len(sample))).round(4))


def cost_s(keys):
    coupled = landscaped(keys, {"particles.hard_cores": True, "particles.hydrodynamics": True})
    times_s = []
    for _ in range(5):
        start_s = time.process_time()
        draw_epochs(coupled, np.full(2000, 100.0), 10, 0)
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def main():
    for depth_kt, faster in (2, 0), (0.3, 0), (0, 0.5):
        show(f"occupancy at {depth_kt} kT, D up by {faster:.0%}:", occupancy(depth_kt, faster, 4000))
    show("clock in s:", clock_errors_s(SETTLING, [0.5, 2, 6], 1_000_000))
    nodes = np.linspace(-9, 9, 70)
    offsets = np.array(np.meshgrid(nodes, nodes, indexing="ij")) - landscaped(None).homes_um[..., None, None]
    x, y = (
        (-D / 0.36 * offsets * np.exp(-(offsets**2).sum(axis=1, keepdims=True) / 0.72)).sum(axis=0).tolist()
    )
    grid, wells = {"x_um": nodes.tolist(), "y_um": nodes.tolist()}, {"x_um_s": x, "y_um_s": y}
    three = [wells, wells | {"fade_s": 2}, wells | {"fade_s": 15}]
    for name, keys in ("one drift", {"drift": [wells]}), ("three, and D by age", SETTLING | {"drift": three}):
        print(f"cost of {name}: {cost_s(grid | keys) / cost_s(None):.2f} times")


if __name__ == "__main__":
    main()
