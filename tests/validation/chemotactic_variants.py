"""The chemotactic model at L = 3 um and r = 0, with one change at a time.

``python -m tests.validation.chemotactic_variants FOLDER [SHARE]`` resumes from FOLDER. SHARE multiplies the runs.
"""

import sys
import zlib
from pathlib import Path

import numpy as np

from colloidfp import load_protocol
from tests.validation.chemotactic_runs import kept_runs

VARIANTS = {
    "default": (240, {}),
    "step 0.0625 s": (180, {"simulation.time_step_s": 0.0625}),
    "step 0.03125 s": (180, {"simulation.time_step_s": 0.03125}),
    "step 0.0078125 s": (120, {"simulation.time_step_s": 0.0078125}),
    "grid 0.004 um": (90, {"particles.grid_refinement": 2}),
    "printed torque": (24, {"particles.torque": "printed"}),
    **{
        f"no {switch}": (24, {f"particles.{switch}": False})
        for switch in (
            "translational_response",
            "rotational_response",
            "repulsion",
            "target_reversal",
            "target_amplification",
        )
    },
}


def main(folder, share="1"):
    print("| change | runs | T1 (s) | T32 (s) | T64 (s) |")
    for name, (runs, changes) in VARIANTS.items():
        protocol, seed = (
            load_protocol("chemotactic-L3", {"particles.scheme": "euler"} | changes),
            zlib.crc32(name.encode()),
        )
        times = kept_runs(Path(folder) / f"{name}.npy", protocol, 0.0, seed, round(runs * float(share)), 64)
        cells = (f"{t.mean():.1f} ± {t.std(ddof=1) / np.sqrt(len(t)):.1f}" for t in times.T[[0, 31, 63]])
        print(f"| {name} | {len(times)} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
