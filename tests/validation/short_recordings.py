"""Print the table of docs/validation/recordings.md on censoring: ``python -m tests.validation.short_recordings``."""

import numpy as np

from colloidfp import exact, load_protocol
from colloidfp.ranks.means import rank_means
from colloidfp.recordings.recording import Recording
from colloidfp.recordings.runs import find_runs
from colloidfp.simulation import lab
from colloidfp.tables import Arrivals

RATE, FPS, RECORDINGS = 0.05, 5.0, 2000
FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False}


def main():
    protocol = load_protocol("colloids-L3", FREE | {"camera.fps": FPS, "analysis.crossing": "bridge"})
    diffusion = protocol.particles.diffusion_um2_s
    truth = exact.mean_times(protocol.distances_um, diffusion, [RATE], scope="global")[0, -1]
    print(f"exact mean of the last arrival: {truth:.0f} s")
    print(
        "| length of a recording | runs censored | complete runs alone | Kaplan-Meier with tail |\n|---|---|---|---|"
    )
    for minutes in (10, 20, 60):
        parts = []
        for seed in range(RECORDINGS * 10 // minutes):
            filmed = lab.record(protocol, RATE, 60.0 * minutes, seed=1000 * seed + minutes, noise_um=0.0)
            recording = Recording(str(seed), RATE, filmed.trajectories, filmed.reset_log)
            parts.append(find_runs(recording, protocol, diffusion).arrivals(recording))
        arrivals = Arrivals.join(parts)
        last = rank_means(arrivals).iloc[-1]
        ((_, times, arrived),) = arrivals.by_rate()
        complete = np.mean(times[arrived.all(axis=1)].max(axis=1))
        cells = f"{last.censored / last.runs:.0%} | {complete:.0f} s | {last.mean_s:.0f} ± {last.sem_s:.0f} s"
        print(f"| {minutes} min | {cells} |", flush=True)


if __name__ == "__main__":
    main()
