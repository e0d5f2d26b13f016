"""CPU time and memory of tracking, against trackpy's batch and link on the same movie.

Run as ``python -m tests.benchmarks.bench_tracking [long] [hard] [real] [cores] [--frames N]``; by default all.
``long`` needs 1.7 GB of scratch space, ``real`` the folder that COLLOIDFP_REAL_DATA names, and ``cores`` an idle
machine, since it alone measures wall time.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import trackpy

import colloidfp as cfp
from colloidfp.io.movies.movie import Movie
from colloidfp.simulation.lab import record
from colloidfp.simulation.render import render_frames, write_movie
from colloidfp.tracking import stretches
from tests.real_files import ABSENT, real_folder
from tests.tracking.scenes import separate
from tests.tracking.troubles import random_scene, track_scene

PIXEL_UM, DIAMETER_UM, FPS, SHAPE = 0.1075, 1.5, 30, (384, 384)
DIAMETER_PX = DIAMETER_UM / PIXEL_UM
PEER_FRAMES = 60

REAL = {  # the diameter in px, and trackpy's diameter, minmass, invert and search range
    "brightfield": (14, (15, 1000, False, 7)),
    "bulk_water": (2.85, (11, 20, True, 5)),
    "formats/bulk-water.mov": (2.85, (11, 20, True, 5)),
    "deeptrack/trapped_poor_light.mp4": (40, (41, 1000, False, 10)),
    "deeptrack/brownian.mp4": (33, (33, 2000, False, 10)),
    "deeptrack/colloids_and_bacteria.mp4": (15, (11, 50, False, 4)),
    "deeptrack/focal_planes.mp4": (20, (21, 500, True, 10)),
}

# A small process starts the command, since a child's peak memory includes that of its parent at the fork.
MEASURE = """
import os, subprocess, sys
usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
assert usage[1] == 0
print(usage[2].ru_utime + usage[2].ru_stime, usage[2].ru_maxrss / 1024)
"""


def seconds(work, clock=time.process_time):
    start = clock()
    work()
    return clock() - start


def positions(frames):
    lab = record(cfp.load_protocol("colloids-L3"), 0.05, frames / FPS + 1, seed=1)
    return lab.to_pixels(lab.true.xy_um)[:frames]


def paint(xy_px, radius_px=DIAMETER_PX / 2):
    return render_frames(xy_px, SHAPE, radius_px, uneven=0.2)


def film(path, frames):
    return write_movie(paint(positions(frames)), path, FPS)


def changing(path, frames):
    """For a third of the time the beads are wider, and dark in the middle."""
    xy_px = positions(frames)

    def images():
        for k, part in enumerate(np.array_split(xy_px, range(300, frames, 300))):
            lifted = k % 3 == 1
            for image in render_frames(part, SHAPE, DIAMETER_PX / 2 * (1.2 if lifted else 1), seed=k):
                yield (260 - image.astype(np.int16)).astype(np.uint8) if lifted else image

    return write_movie(images(), path, FPS)


def crowd(path, frames):
    rng, xy, places = np.random.default_rng(0), 110 + 16.0 * np.indices((10, 10)).reshape(2, -1).T, []
    for _ in range(frames):
        places.append(xy := separate(xy + rng.normal(0, 1, xy.shape) + 0.002 * (190 - xy), DIAMETER_PX))
    return write_movie(paint(np.array(places)), path, FPS)


def lost(path, frames):
    xy_px = positions(frames).copy()
    xy_px[frames // 3 :] = np.nan
    return write_movie(paint(xy_px), path, FPS)


def peer_s(path, diameter=15, minmass=1000, invert=False, reach=7):
    """trackpy's time for one frame, with its own compilation done beforehand."""
    trackpy.quiet()
    with Movie(path) as movie:

        def run(frames):
            features = trackpy.batch(movie[:frames], diameter, minmass=minmass, invert=invert, processes=1)
            trackpy.link(features, reach, memory=3)

        run(3)
        frames = min(PEER_FRAMES, len(movie))
        return seconds(lambda: run(frames)) / frames


@contextmanager
def timed_learning():
    spent, learn = [], stretches.learn_scene

    def timed(*arguments):
        start = time.process_time()
        scene = learn(*arguments)
        spent.append(time.process_time() - start)
        return scene

    with mock.patch.object(stretches, "learn_scene", timed):
        yield spent


def compare(name, path, particles=6, diameter_px=DIAMETER_PX, peer=(), more=""):
    """Print one row."""
    count, theirs = len(Movie(path)), 1e3 * peer_s(path, *peer)
    with timed_learning() as learning:
        whole = seconds(lambda: cfp.track(path, 1, diameter_px, particles=particles, fps=FPS))
    own, following = 1e3 * whole / count, 1e3 * (whole - sum(learning)) / count
    print(
        f"| {name} | {count} | {theirs:.1f} | {own:.3f} | {theirs / own:.1f} | {sum(learning):.1f} "
        f"| {theirs / following:.1f} |{more}",
        flush=True,
    )


def command(path):
    """CPU seconds and peak megabytes of the whole command, start-up included."""
    arguments = f"--pixel-size-um {PIXEL_UM} --diameter-um {DIAMETER_UM} --particles 6".split()
    line = [sys.executable, "-m", "colloidfp", "track", path, *arguments, "-o", path.with_suffix(".csv")]
    printed = subprocess.run(
        [sys.executable, "-c", MEASURE, *line], stdout=subprocess.PIPE, check=True
    ).stdout
    return " whole command {:.1f} s, {:.0f} MB".format(*map(float, printed.split()))


def long(folder, frames):
    compare("TIFF, steady", path := film(folder / "a.tif", frames), more=command(path))
    compare("TIFF, changing look", changing(folder / "a.tif", frames))
    compare("H.264, steady", film(folder / "a.mp4", frames * 3 // 10))


def hard(folder, frames):
    compare("a crowd of 100", crowd(folder / "a.tif", frames // 50), particles=None)
    compare("all lost after a third", lost(folder / "a.tif", frames // 20))
    for name, scene, peer in (
        (
            "glare and 300 passers-by",
            random_scene("trapped", 1, frames=100, size=640, passers=300),
            (11, 200, True, 5),
        ),
        ("mostly out of focus", random_scene("swept", 1, frames=510, size=256), (15, 500, False, 7)),
    ):
        compare(name, write_movie(scene.frames, folder / "a.tif", FPS), scene.count, scene.diameter, peer)


def real(folder, frames):
    if (data := real_folder()) is None:
        print(ABSENT)
        return
    for name, (diameter_px, peer) in REAL.items():
        compare(name, data / "movies" / name, None, diameter_px, peer)


def cores(folder, frames):
    path, tables = film(folder / "a.mp4", frames * 6 // 10), {}

    def run(workers):
        tables[workers] = cfp.track(path, PIXEL_UM, DIAMETER_UM, particles=6, workers=workers)

    one, two = (min(seconds(lambda w=w: run(w), time.perf_counter) for _ in range(2)) for w in (1, 2))
    print(f"H.264: {one:.2f} s on one core, {two:.2f} s on two: {one / two:.2f} times.")
    print(f"The tables are the same: {tables[1].equals(tables[2])}")


def main():
    jobs = {job.__name__: job for job in (long, hard, real, cores)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(jobs))
    parser.add_argument(
        "--frames", type=int, default=10_000, help="of the long TIFF stacks; others in proportion"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| movie | frames | trackpy, ms | colloidfp, ms | ratio | learning, s | ratio, learning aside |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        cfp.track(film(Path(folder) / "warm.tif", 30), PIXEL_UM, DIAMETER_UM, particles=6)
        for kind in ("janus", "swept"):  # these load the other compiled kernels
            track_scene(random_scene(kind, 0))
        for name in options.jobs:
            jobs[name](Path(folder), options.frames)


if __name__ == "__main__":
    main()
