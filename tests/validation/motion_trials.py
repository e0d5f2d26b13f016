"""Trials of `analyze`, with default settings, on synthetic recordings from the imperfect lab.

    python -m tests.validation.motion_trials [--seed S] [--trials N] [--only WORD,...] [--workers W] OUT.csv

Each trial films one of the samples of motion_truths.csv, with a fresh camera, length and reset rate. It is appended
to the file as it ends, and is not run again if it is there. A rank's `miss` is ln(optimum / truth) in errors: the
half of the 68% interval that faces the truth, and the truth's own doubt, in quadrature.
"""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import colloidfp as cfp
from tests.fitting import imperfect_lab as lab
from tests.validation.motion_truths import FURTHER, RANKS, as_text, drawn, size, stored
from tests.validation.trials import quietly

TRIALS = 180  # of which 24 have a further kind
FILTERS = ("gaussian", "savgol", "lowpass")
P_VALUES = ["coupling_p_value", "repulsion_p_value"]
BY_RANK = ["status", "ratio", "error", "miss"]
FINDINGS = ["outcome", "said_to_interact", "departs", *P_VALUES, "making_cpu_s", "cpu_s"]
FINDINGS += [*(f"{name}_{k}" for name in reversed(BY_RANK) for k in RANKS), "headline", "warnings"]


@dataclass(frozen=True)
class Trial:
    sample: lab.Sample
    truth: dict
    camera: dict
    rates: list
    row: dict
    """What is known before the analysis."""

    @property
    def words(self):
        named = (self.row["trial"], self.row["kind"], self.sample.pairs, self.row["scope"])
        return {*map(str, named), *self.sample.faults, *self.camera}

    def write(self, folder, seed):
        return lab.write(folder, self.sample, self.row["hours"], seed, self.camera, self.rates)

    def measured(self, result):
        """Any further columns of the table. The result is None if the analysis failed."""
        return {}


def planned(seed, count):
    """Two trials in fifteen have a further kind. Each set goes round its samples."""
    samples = list(stored())
    sets = {apart: [each for each in samples if (each[1]["kind"] in FURTHER) == apart] for apart in (0, 1)}
    for index in range(count):
        some, rng = sets[index % 15 in (7, 14)], np.random.default_rng([seed, index])
        some.append(some.pop(0))
        sample, truth = some[-1]
        camera = _camera(truth["kind"], rng)
        rates = [size((0.012, 0.04), rng)]
        if sample.local and rng.random() < 0.5:
            rates = [rates[0] / 2, rates[0], rates[0] * 2]
        row = {"seed": seed, "trial": index} | {key: truth[key] for key in ("sample", "kind", "pairs", "fps")}
        row |= {"scope": "local" if sample.local else "global", "hours": size((1, 20), rng)}
        row |= {"rates": " ".join(map(str, rates)), "faults": truth["faults"], "camera": as_text(camera)}
        yield Trial(sample, truth, camera, rates, row)


def _camera(kind, rng):
    """Noise, mostly some blur, and for all but the clean samples some faults, with at most one filter."""
    camera = {"noise": size(lab.CAMERA["noise"], rng), "exposure": float(rng.choice([0, 0.5, 1]))}
    if kind != "clean":
        camera |= drawn({name: lab.CAMERA[name] for name in ("wander", "hum", "sway", "filled")}, 0.25, rng)
        camera |= drawn({name: lab.CAMERA[name] for name in rng.choice(FILTERS, 1).tolist()}, 0.3, rng)
    return camera | ({kind: size(lab.CAMERA[kind], rng)} if kind in lab.CAMERA else {})


def _misses(optima, truth):
    found = {}
    for row in optima.itertuples():
        found[f"status_{row.rank}"], true = row.status, truth[f"true_{row.rank}"]
        if row.status == "resolved":
            error = abs(np.log((row.low_per_s if true < row.rate_per_s else row.high_per_s) / row.rate_per_s))
            miss = np.log(row.rate_per_s / true) / np.hypot(error, truth[f"doubt_{row.rank}"])
            values = {"ratio": row.rate_per_s / true, "error": error, "miss": miss}
            found |= {f"{name}_{row.rank}": round(value, 4) for name, value in values.items()}
        elif true < row.low_per_s or true > row.high_per_s:
            found[f"status_{row.rank}"] += ", wrong bound"
    return found


def _analysed(protocol, truth):
    """Return the result, or None, and its findings."""
    try:
        with quietly():
            result = cfp.analyze(protocol, report=False)
    except Exception as error:  # one failure must not end hours of trials
        return None, {
            "outcome": "refused" if isinstance(error, cfp.InputError) else "crashed",
            "warnings": repr(error),
        }
    found = {"outcome": "no model", "warnings": " | ".join(result.warnings)}
    for verdict in result.comparisons[:1]:
        found |= {
            "headline": verdict.headline,
            "said_to_interact": int("particles interact" in verdict.headline),
        }
        found |= {} if verdict.departs is None else {"departs": int(verdict.departs)}
    if fit := result.fit:
        found |= {name: getattr(fit.interactions, name) for name in P_VALUES}
        found |= (
            {"outcome": "withheld"} if fit.withheld else {"outcome": "given"} | _misses(fit.optima, truth)
        )
    return result, found


def tried(trial, keep=None):
    """Make the recording and analyse it. With `keep`, its files stay in a folder there."""
    with tempfile.TemporaryDirectory() as scratch:
        row, began = trial.row, time.process_time()
        folder, seed = Path(keep or scratch, f"{row['seed']}-{row['trial']}"), [row["seed"], row["trial"], 1]
        protocol = trial.write(folder, seed)
        made = time.process_time()
        result, found = _analysed(protocol, trial.truth)
    found |= {"making_cpu_s": round(made - began, 1), "cpu_s": round(time.process_time() - made, 1)}
    return row | trial.measured(result) | {name: found.get(name) for name in FINDINGS}


def run(file, seed=1, trials=TRIALS, only=(), workers=1, keep=None, planned=planned):
    """Return the table of these trials, after running those that the file lacks."""
    file = Path(file)
    wanted = {each.row["trial"]: each for each in planned(seed, trials) if not only or each.words & set(only)}
    if not wanted:
        raise SystemExit(f"No trial has any of {list(only)}.")
    done = set(pd.read_csv(file).query("seed == @seed")["trial"]) if file.exists() else set()
    pool = ProcessPoolExecutor(workers)
    try:
        for job in as_completed(
            [pool.submit(tried, wanted[index], keep) for index in wanted if index not in done]
        ):
            pd.DataFrame([job.result()]).to_csv(file, mode="a", header=not file.exists(), index=False)
    finally:
        pool.shutdown(cancel_futures=True)
    table = pd.read_csv(file)
    return table[(table["seed"] == seed) & table["trial"].isin(wanted)]


def split(table):
    """The ordinary trials, and those of the further kinds."""
    return table[~table["kind"].isin(FURTHER)], table[table["kind"].isin(FURTHER)]


def verdicts(table):
    """The share of the recordings with each finding. A recording with no verdict counts as not having it."""
    flags = {name: table[name] == 1 for name in ("said_to_interact", "departs")}
    flags |= {f"{name} < 0.05": table[name] < 0.05 for name in P_VALUES}
    flags["no verdict"] = table[["departs", *P_VALUES]].isna().any(axis=1)
    return {"recordings": len(table)} | {name: flag.mean() for name, flag in flags.items()}


def accuracy(table, ranks=RANKS):
    """Counts of the recordings, and of the optima of the models that were given. Shares are of the resolved optima."""
    given = table[table["outcome"] == "given"]
    status, ratio, error, miss = (given[[f"{name}_{k}" for k in ranks]].stack().dropna() for name in BY_RANK)
    outcomes = {
        name: (table["outcome"] == name).sum() for name in ("withheld", "no model", "refused", "crashed")
    }
    return {
        "recordings": len(table),
        **outcomes,
        "resolved": len(miss),
        "unresolved": len(given) * len(ranks) - len(miss),
        "wrong bound": sum("wrong bound" in each for each in status),
        "covered": (miss.abs() <= 1).mean(),
        "over 3": (miss.abs() > 3).mean(),
        "mean miss": miss.mean(),
        "rms miss": (miss**2).mean() ** 0.5,
        "median error": error.median(),
        "median off": (ratio - 1).abs().median(),
    }


def summary(table):
    ordinary, further = split(table)
    alone = ordinary[ordinary["pairs"] == "none"]
    lengths = pd.cut(ordinary["hours"], [0, 2.7, 7.4, 20], labels=["to 2.7 h", "to 7.4 h", "to 20 h"])
    named = (
        (ordinary["faults"].fillna("") + " " + ordinary["camera"]).str.findall(r"(\w+)=(?!0\.0\b)").explode()
    )
    by_pairs = {"not interacting": alone, "interacting": ordinary.drop(alone.index)}
    by_pairs |= dict(list(by_pairs["interacting"].groupby("pairs")))
    groups = {"all": ordinary} | by_pairs
    for key in (lengths, "scope", "kind"):
        groups |= dict(list(ordinary.groupby(key, observed=True)))
    groups |= {f"with {name}": ordinary.loc[rows.index] for name, rows in named.groupby(named)}
    apart = {f"{kind}, {pairs}": rows for (kind, pairs), rows in further.groupby(["kind", "pairs"])}
    parts = {
        "Verdicts": {name: verdicts(rows) for name, rows in by_pairs.items()},
        "The model's optima": {name: accuracy(rows) for name, rows in groups.items()},
        "By rank": {k: accuracy(ordinary, [k]) for k in RANKS},
        "Further kinds: verdicts": {name: verdicts(rows) for name, rows in apart.items()},
        "Further kinds: optima": {name: accuracy(rows) for name, rows in ({"all": further} | apart).items()},
    }
    texts = [
        f"{title}\n{pd.DataFrame.from_dict(rows, orient='index').round(3).to_string()}"
        for title, rows in parts.items()
    ]
    texts.append(f"Without interactions, the {alone['headline'].fillna('(none)').value_counts().to_string()}")
    texts.append(
        f"CPU: {table['cpu_s'].sum() / 60:.1f} min in analyze, at most {table['cpu_s'].max():.0f} s for one; "
        f"{table['making_cpu_s'].mean():.1f} s on average to make a recording"
    )
    return "\n\n".join(texts)


def options(description, trials, only):
    """The arguments of `run`, from the command line."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", metavar="OUT.csv")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trials", type=int, default=trials)
    parser.add_argument(
        "--only", type=lambda text: text.split(","), default=(), help=f"trials with any of these {only}"
    )
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--keep", help="a folder in which to keep the recordings")
    return vars(parser.parse_args())


if __name__ == "__main__":
    words = "numbers, kinds, pairs, scopes or imperfections, as in 3,local,ghosts"
    print(summary(run(**options(__doc__, TRIALS, words))))
