"""Do the commands, with fixed seeds, write the same numbers as under the last release?

python -m tests.validation.same_as_release [CASE ...] [--release CHECKOUT] [--keep FOLDER]

Every table and JSON file of the release must be there today, with each of its columns and keys. New files, columns
and keys are allowed. Different numbers fail; different words are listed, and fail only in columns of verdicts.
A result that has been corrected since the release differs, rightly: this is for steps that must change no number.
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.release import TODAY, checkout, run_under

ROUNDING = 1e-9  # relative: sums taken in another order, and far below any statistical error
VERDICTS = {"status", "verdict"}
THEORY = "theory --distances-um 0.5,1.75,4.25,5.5,4.25,1.75 --diffusion-um2-s 0.164 --rates 0.02,0.05,0.1"
LOCAL = "--set reset.scope=local"
SCHEDULE = "schedule colloids-L3 --rate 0.05 --duration-s 3600 --seed 3"
MODELS = {
    "colloids": "colloids-L3 --rates 0.02,0.05,0.1 --runs 12",
    "colloids-local": f"colloids-L3 --rates 0.05 --runs 6 {LOCAL}",
    "abp": "abp-L20.5 --rates 0.01,0.04,0.1 --runs 100",
    "chemotactic": "chemotactic-L2 --rates 0.01,0.03 --runs 4 --set particles.count=8 "
    "--set particles.pool_excursions=4000",
}
SIMULATE = "simulate {} --seed 5 --workers 1 -o ."
CASES = {
    "demo": ["demo -o ."],
    "analyze": ["analyze SAMPLE -o ."],
    "predict": [
        "predict SAMPLE --rates 0.04,0.1 -o own",
        "predict SAMPLE --symmetry --waits periodic -o other",
    ],
    "plan": ["plan colloids-L4 --rank 6 --hours 20 --seed 2 -o ."],
    "plan-local": [f"plan colloids-L4 --rank 3 --hours 20 --seed 2 {LOCAL} -o ."],
    "plan-pilot": ["plan SAMPLE --rank 3 --hours 5 --seed 2 -o ."],
    "schedule": [
        f"{SCHEDULE} -o global.csv",
        f"{SCHEDULE} -o global.json",
        f"{SCHEDULE} {LOCAL} -o local.json",
        f"{SCHEDULE} --set reset.waits=gamma -o gamma.json",
        f"{SCHEDULE} {LOCAL} --set reset.waits=periodic -o periodic.json",
        "schedule colloids-L3 --hours 4 --rates 0.02,0.05 --seed 3 -o campaign",
    ],
    "theory": [
        f"{THEORY} --scope global --fps 30 -o global",
        f"{THEORY} --scope local -o local",
        f"{THEORY} --scope global --waits periodic -o periodic",
    ],
    "compare": [
        "simulate colloids-L3 --control --rates 0.02,0.05,0.1 --runs 200 --seed 1 -o one",
        "simulate colloids-L3 --control --rates 0.02,0.05,0.1 --runs 200 --seed 2 -o two",
        f"{THEORY} --scope global -o exact",
        "compare one two --seed 4 -o with-runs",
        "compare one exact --seed 4 -o with-theory",
    ],
    **{name: [SIMULATE.format(options)] for name, options in MODELS.items()},
    **{f"{name}-control": [SIMULATE.format(f"{options} --control")] for name, options in MODELS.items()},
}
PROGRAM = """
import json, sys
from colloidfp.cli import main
for arguments in json.loads(sys.argv[1]):
    try:
        main(arguments)
    except SystemExit as stop:
        if stop.code:
            raise
"""


def run_case(name, tree, folder):
    """Write a case's output to `folder`, which appears only once it is whole."""
    sample = str(tree / "sample_data" / "protocol.toml")
    commands = [[sample if word == "SAMPLE" else word for word in line.split()] for line in CASES[name]]
    if name in ("colloids", "colloids-local") and tree == TODAY:  # the kernel that keeps the release's seeds
        commands[0] += ["--set", "simulation.kernel=single"]
    with tempfile.TemporaryDirectory() as scratch:
        run_under(tree, PROGRAM, json.dumps(commands), folder=scratch)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(scratch, folder)


def leaves(value, name=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{name}/{key}")
    else:
        yield name, np.array([value])


def read(path):
    """Return a file's columns or keys, by name."""
    if path.suffix == ".json":
        return dict(leaves(json.loads(path.read_text(encoding="utf-8"))))
    table = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path)
    return {name: column.to_numpy() for name, column in table.items()}


def differences(old_folder, new_folder):
    """Return the count of numbers compared, the faults, and the places where only words differ."""
    count, faults, reworded = 0, [], []
    for path in sorted(old_folder.rglob("*")):
        file = path.relative_to(old_folder)
        if path.suffix not in {".csv", ".parquet", ".json"}:
            continue
        if not (new_folder / file).exists():
            faults.append(f"{file} is missing")
            continue
        today = read(new_folder / file)
        for name, old in read(path).items():
            new, place = today.get(name), f"{file}: {name}"
            if new is None and (path.name == "sweep.json" or name.startswith("/settings/sweep/")):
                continue  # a sweep keeps only the keys that its chunks depend on
            if new is None or new.shape != old.shape:
                faults.append(f"{place} is missing, or has another length")
            elif old.dtype.kind in "biuf":
                count += old.size
                same = np.zeros(old.shape, bool)
                if new.dtype.kind in "biuf":
                    same = np.isclose(new, old, rtol=ROUNDING, atol=0, equal_nan=True)
                if not same.all():
                    faults.append(
                        f"{place}: {(~same).sum()} differ, first {old[~same][0]} -> {new[~same][0]}"
                    )
            elif (changed := old.astype(str) != new.astype(str)).any():
                is_path = isinstance(old[0], str) and Path(old[0]).is_absolute()
                if not is_path:
                    found = faults if name.rpartition("/")[2] in VERDICTS else reworded
                    found.append(f"{place}: {old[changed][0]!s:.100} -> {new[changed][0]!s:.100}")
    return count, faults, reworded


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all: {', '.join(CASES)}")
    parser.add_argument("--release", help="a checkout of the release; by default it is unpacked from git")
    parser.add_argument("--keep", type=Path, help="keep both outputs here, and reuse the release's")
    parser.add_argument("--release-only", action="store_true", help="only fill the folder of --keep")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    failed = False
    with checkout(options.release) as release, tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        for name in options.cases or CASES:
            old, new = folder / "release" / name, folder / "today" / name
            try:
                if not old.exists():
                    run_case(name, release, old)
                if options.release_only:
                    continue
                run_case(name, TODAY, new)
                count, faults, reworded = differences(old, new)
            except RuntimeError as error:
                count, faults, reworded = 0, [str(error)], []
            same = count > 0 and not faults
            failed |= not same
            print(f"{name}: {count} numbers, {'the same' if same else 'DIFFERENT'}")
            for line in [*faults, *(f"(words) {line}" for line in reworded)]:
                print(f"    {line}")
            sys.stdout.flush()
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
