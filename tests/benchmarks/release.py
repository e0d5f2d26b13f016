"""The last release as a peer: run the same code under it and under this checkout."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "050ef6d"
TODAY = Path(__file__).resolve().parents[2]


@contextmanager
def checkout(path=None):
    """Yield the release's files: at `path`, where COLLOIDFP_RELEASE says, or unpacked from git for the while."""
    if path := path or os.environ.get("COLLOIDFP_RELEASE"):
        yield Path(path).resolve()
        return
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=TODAY, stdout=subprocess.PIPE, check=True
    ).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder).resolve()


def run_under(tree, code, *arguments, folder):
    """Run Python code in `folder`, with the colloidfp of `tree` and an empty tracking cache. Returns its output."""
    guard = f"import colloidfp, pathlib; assert pathlib.Path(colloidfp.__file__).parents[1].samefile({str(tree)!r})\n"
    with tempfile.TemporaryDirectory() as cache:
        settings = {"COLLOIDFP_CACHE": cache, "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}
        done = subprocess.run(
            [sys.executable, "-c", guard + code, *map(str, arguments)],
            cwd=folder,
            env=os.environ | settings | {"PYTHONPATH": str(tree)},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise RuntimeError(f"Under {tree}:\n{done.stderr[-3000:]}")
    return done.stdout
