"""False corrections of right logs, and the bias of releases, on synthetic recordings with random imperfections.

python -m tests.validation.log_alignment [TRIALS [FIRST_SEED]]
"""

import sys

import numpy as np

from colloidfp import InputError
from colloidfp.recordings.timing import timed_transports
from colloidfp.simulation.lab import record
from tests.plain_lab import HEXAGON, film
from tests.recordings.test_timing import EDGES, errors_s, timed


def drawn(seed):
    """A film of 3 to 150 resets, and the frames that its tracks show."""
    rng = np.random.default_rng(seed)
    local, rate = rng.random() < 0.25, rng.choice([0.03, 0.1, 0.5])
    resets = rng.choice([3, 20, 150]) / (4 if local else 1)
    one = film(
        seed, max(resets, 2) * (1 / rate + 3) / 3600, rate, rng.choice([5.0, 10.0, 30.0]),
        homes=HEXAGON[: rng.choice([1, 2, 3, 6, 6, 6]) + local], diffusion=rng.choice([0.05, 0.164, 0.4]),
        noise=rng.uniform(0, 0.03), spread=rng.uniform(0, 0.05), blur=rng.random() < 0.3,
        nearest=not local and rng.random() < 0.3, local=local,
    )  # fmt: skip
    if rng.random() < 0.3:
        one = one.drifting(rng.normal(0, 2, 2))
    if rng.random() < 0.3 and len(one.homes) > 2:
        one = one.mishap(rng.choice(["lost", "stuck", "escaped"]), 1, rng.uniform(0.3, 1) * one.time_s[-1])
    return one, one.epochs()[0] if not local and rng.random() < 0.2 else None


def is_untouched(timing, log):
    rows, given = (table.sort_values(EDGES)[EDGES].to_numpy() for table in (timing.transports, log))
    same = rows.shape == given.shape and np.allclose(rows, given, 0, 1e-3)
    return same and all(check.passed for check in timing.checks)


def right_plain(seed):
    one, shown = drawn(seed)
    return timed(one, one.log, shown), one.log


def right_interacting(seed):
    rng = np.random.default_rng(seed)
    changes = {"reset.scope": "global", "camera.fps": float(rng.choice([5, 10, 30]))}
    changes |= {
        "reset.return_to": str(rng.choice(["own", "nearest"])),
        "reset.hold_s": float(rng.choice([0, 1])),
    }
    changes |= {
        "reset.waits": str(rng.choice(["poisson", "periodic"])),
        "reset.scope": str(rng.choice(["global", "local"])),
    }
    filmed = record(
        "colloids-L3", 0.1, 600, seed=seed, overrides=changes, speed_spread=0.3, trap_jitter_um=0.03
    )
    log = filmed.reset_log
    if "particle" in log:
        log = log.assign(particle=log["particle"].astype("Int64").where(log["particle"] >= 0))
    return timed_transports(filmed.trajectories, log, filmed.protocol, "tracks", "log"), log


def false_corrections(trial, seeds):
    wrong = 0
    for seed in seeds:
        try:
            timing, log = trial(seed)
            fault = None if is_untouched(timing, log) else [check.detail for check in timing.checks]
        except InputError as error:
            fault = error
        if fault:
            wrong += 1
            print(f"seed {seed}: {fault}", flush=True)
    print(
        f"{trial.__name__}: {wrong} of {len(seeds)} right logs were changed, warned of or refused", flush=True
    )


def biases(seeds):
    print(
        "| frames/s | log 0.1 s late: bias, ms | error of one recording | no log: bias | one recording | one release |"
    )
    for fps in (5.0, 10.0, 30.0):
        films = [film(seed, 0.23, 0.2, fps) for seed in seeds]  # about 110 releases
        cells = []
        for late_s in (0.1, None):
            misses_s = [errors_s(timed(one, late_s and one.log + late_s), one) for one in films]
            misses_s = [miss_s[np.abs(miss_s) < 2 / fps] for miss_s in misses_s]
            means_ms = 1000 * np.array([miss_s.mean() for miss_s in misses_s])
            cells += [
                f"{means_ms.mean():+.1f} +- {means_ms.std(ddof=1) / len(seeds) ** 0.5:.1f}",
                f"{np.sqrt(np.mean(means_ms**2)):.1f}",
            ]
        print(f"| {fps:g} | {' | '.join(cells)} | {1000 * np.concatenate(misses_s).std():.0f} |", flush=True)


def main(trials=300, first=0):
    false_corrections(right_plain, range(first, first + trials))
    false_corrections(right_interacting, range(first, first + trials // 10))
    biases(range(first, first + max(trials // 40, 2)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
