"""CPU time of timing a recording by a right log, a wrong one and none, beside pandas sorting the same tracks."""

from colloidfp.recordings.timing import timed_transports
from colloidfp.tables import Trajectories
from tests.benchmarks.bench_colloids import cpu_s
from tests.plain_lab import film
from tests.recordings.building import protocol_for


def times_s(local, positions):
    one = film(0, positions / 6 / 30 / 3600, 0.05, 30.0, local=local)
    frame = (one.time_s * one.fps).round().astype(int)
    tracks = Trajectories(frame, one.time_s, one.xy.astype(float), frame[:6])
    protocol = protocol_for(one.homes.tolist(), one.line, reset={"scope": "local" if local else "global"})
    jobs = [
        (timed_transports, tracks, log, protocol, "tracks", "log")
        for log in (one.log, one.logged("unix"), None)
    ]
    return [cpu_s(*job) for job in [(one.tracks().sort_values, ["particle", "frame"]), *jobs]]


def main():
    times_s(False, 50_000)  # compiles
    print("| resets | positions | pandas sorting them | a right log | a log to align | no log |")
    for scope in ("global", "local"):
        cells = " | ".join(f"{time_s:.2f}" for time_s in times_s(scope == "local", 10_000_000))
        print(f"| {scope} | 10 million | {cells} |", flush=True)


if __name__ == "__main__":
    main()
