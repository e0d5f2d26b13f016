"""CPU time and memory of tracking, against trackpy's batch and link on the same synthetic movie.

Run as ``python -m tests.benchmarks.bench_tracking [FRAMES]``. It needs 1.7 GB of scratch space.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import trackpy

import colloidfp as cfp
from colloidfp.io.movies.movie import Movie
from colloidfp.simulation.lab import record
from colloidfp.simulation.render import render_frames, write_movie
from tests.validation.headlines import stated

PIXEL_UM, DIAMETER_UM, FPS, SHAPE = 0.1075, 1.5, 30, (384, 384)
PEER_FRAMES = 200

# A small process starts the command, since a child's peak memory includes that of its parent at the fork.
MEASURE = """
import os, subprocess, sys
usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
assert usage[1] == 0
print(usage[2].ru_utime + usage[2].ru_stime, usage[2].ru_maxrss / 1024)
"""


def cpu_s(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def film(path, frames):
    lab = record(cfp.load_protocol("colloids-L3"), 0.05, frames / FPS + 1, seed=1)
    xy_px = lab.to_pixels(lab.true.xy_um)[:frames]
    return write_movie(render_frames(xy_px, SHAPE, DIAMETER_UM / PIXEL_UM / 2, uneven=0.2), path, FPS)


def peer_s(path):
    """trackpy's time for one frame, with its own compilation done beforehand."""
    trackpy.quiet()
    with Movie(path) as movie:

        def run(frames):
            features = trackpy.batch(movie[:frames], 15, minmass=1000, processes=1)
            assert len(features) > 5 * frames
            trackpy.link(features, 7, memory=3)

        run(5)
        return cpu_s(lambda: run(PEER_FRAMES)) / PEER_FRAMES


def decoding_s(path):
    return cpu_s(lambda: sum(1 for _ in Movie(path).stream()))


def tracking_s(path):
    return cpu_s(lambda: cfp.track(path, PIXEL_UM, DIAMETER_UM, particles=6))


def command(path):
    """CPU seconds and peak megabytes of the whole command, start-up included."""
    arguments = f"--pixel-size-um {PIXEL_UM} --diameter-um {DIAMETER_UM} --particles 6".split()
    line = [sys.executable, "-m", "colloidfp", "track", path, *arguments, "-o", path.with_suffix(".csv")]
    printed = subprocess.run(
        [sys.executable, "-c", MEASURE, *line], stdout=subprocess.PIPE, check=True
    ).stdout
    return map(float, printed.split())


def main(frames=1000):
    warnings.simplefilter("ignore")
    print(
        "| movie | frames | trackpy, ms | colloidfp, ms | ratio | decoding | command, s | its ratio | peak MB |"
    )
    print("|---|---|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        tracking_s(film(Path(folder) / "warm.tif", 30))
        for suffix, count in ((".tif", frames), (".tif", 10 * frames), (".mp4", 3 * frames)):
            path = film(Path(folder) / f"movie{suffix}", count)
            peer, own, decoding = peer_s(path) * count, tracking_s(path), decoding_s(path)
            whole, peak_mb = command(path)
            print(
                f"| {suffix} | {count} | {1e3 * peer / count:.1f} | {1e3 * own / count:.3f} | {peer / own:.0f} "
                f"| {decoding / own:.0%} | {whole:.1f} | {peer / whole:.0f} | {peak_mb:.0f} |"
            )
    print(
        "The README states {tiff:g} for the long TIFF stack, and {h264:g} for H.264.".format(
            **stated("tracking")
        )
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
