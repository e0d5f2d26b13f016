"""CPU time of finding transports and of checking a log, beside pandas sorting the same tracks."""

from colloidfp.recordings.reset_detection import check_log, find_transports
from colloidfp.simulation.lab import record
from tests.benchmarks.bench_colloids import cpu_s


def main():
    warm = record("colloids-L3", 0.05, 100)
    find_transports(warm.trajectories, warm.protocol)
    print("| scope | positions | pandas sort, s | find_transports, s | check_log, s |")
    for scope in ("global", "local"):
        for duration_s in (5556, 55_556):
            filmed = record("colloids-L3", 0.05, duration_s, overrides={"reset.scope": scope})
            tracks = filmed.tracks
            times_s = (
                cpu_s(tracks.sort_values, ["particle", "frame"])[0],
                cpu_s(find_transports, filmed.trajectories, filmed.protocol)[0],
                cpu_s(check_log, filmed.trajectories, filmed.reset_log, filmed.protocol)[0],
            )
            print(f"| {scope} | {len(tracks):,} | {' | '.join(f'{t:.2f}' for t in times_s)} |", flush=True)


if __name__ == "__main__":
    main()
