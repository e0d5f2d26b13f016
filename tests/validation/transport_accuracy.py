"""How well transport is found without a log, on synthetic recordings from two generators.

python -m tests.validation.transport_accuracy [WORD]    # only the cases whose name has WORD
"""

import sys
import warnings

from colloidfp.recordings.reset_detection import find_transports
from colloidfp.simulation.lab import record
from tests.recordings.reset_detection.plain_lab import plain_recording, score

LAB_CASES = {
    "lab: the paper's protocol": {},
    "lab: varied speeds, 50 nm trap jitter": {"speed_spread": 0.5, "trap_jitter_um": 0.05},
    "lab: constant time, 2 s": {"overrides": {"reset.return_time_s": 2}, "trap_jitter_um": 0.03},
    "lab: nearest traps, no hold": {"overrides": {"reset.return_to": "nearest", "reset.hold_s": 0}},
    "lab: 0.01/s, long blocked drags": {"rate_per_s": 0.01, "duration_s": 10_000},
    "lab: 0.6/s": {"rate_per_s": 0.6, "duration_s": 1000},
    "lab: 40 nm in the trap, 30 nm noise": {"trap_spread_um": 0.04, "noise_um": 0.03},
}
PLAIN_CASES = {
    "plain: no noise at all": {"noise": 0},
    "plain: 50 nm white tremor": {"tremor": 0.05},
    "plain: soft trap, 80 nm": {"tremor": 0.08, "tremor_time": 0.039},
    "plain: 0.3 to 5 um/s, holds 0 to 5 s": {"speed": (0.3, 5.0), "hold": (0.0, 5.0), "tremor": 0.02},
    "plain: no hold": {"hold": 0, "opening": 0},
    "plain: 20 um/s, no hold": {"hold": 0, "speed": 20},
    "plain: eased drags": {"profile": "eased", "return_time": 2},
    "plain: stepwise drags": {"profile": "stepwise"},
    "plain: spring-like drags": {"profile": "spring", "return_time": 1},
    "plain: instant return, hold": {"return_time": 0},
    "plain: instant return, no hold": {"return_time": 0, "hold": 0, "opening": 0},
    "plain: cut out, gaps left": {"cut": "gaps"},
    "plain: cut out, renumbered": {"cut": "renumbers"},
    "plain: 5% of positions missing": {"missing": 0.05},
    "plain: 10 fps, D = 0.5": {"fps": 10, "diffusion": 0.5},
    "plain: 120 fps": {"fps": 120, "duration": 800},
    "plain: D = 0.03": {"diffusion": 0.03},
    "plain: 2 particles": {"homes": [(0, 0), (0, 3)]},
    "plain: 20 particles": {"homes": [(2 * (i % 5), 2 * (i // 5)) for i in range(20)], "duration": 800},
    "plain: Brownian drags": {"brownian_drag": True},
}


def recording(name, scope):
    if name in LAB_CASES:
        options = {"rate_per_s": 0.05, "duration_s": 4000} | LAB_CASES[name]
        options["overrides"] = options.get("overrides", {}) | {"reset.scope": scope}
        filmed = record("colloids-L3", seed=11, **options)
        return filmed.trajectories, filmed.reset_log, filmed.protocol
    options = {"duration": 2500} | PLAIN_CASES[name]
    if scope == "local" and options.get("cut") == "renumbers":
        return None
    return plain_recording(local=scope == "local", seed=11, **options)


def cells(name, scope):
    if (made := recording(name, scope)) is None:
        return " | | "
    trajectories, truth, protocol = made
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = find_transports(trajectories, protocol)
    right, false, early, late = score(found, truth, trajectories.time_s[-1])
    note = ", warned" if caught else ""
    return f"{right:.1%} of {len(truth)}{note} | {false:.1%} | {1e3 * early:+.0f}, {1e3 * late:+.0f}"


if __name__ == "__main__":
    for case in [*LAB_CASES, *PLAIN_CASES]:
        if all(word in case for word in sys.argv[1:]):
            print(f"| {case} | {cells(case, 'global')} | {cells(case, 'local')} |", flush=True)
