"""Trials of `analyze`, with default settings, on synthetic recordings of swimmers.

    python -m tests.validation.swimmer_trials [--seed S] [--trials N] [--only WORD,...] [--workers W] OUT.csv

Each trial films one of the samples of swimmer_truths.py, with a fresh camera and reset rate, and a fifth have no log.
It is appended to the file as it ends, and is not run again if it is there. The parts are "alone", 100 recordings of up
to an hour without interactions; "cores", 40 of an hour with hard cores; and "long", 20 of 8 h.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from tests.fitting import plain_swimmers as plain
from tests.validation import motion_trials
from tests.validation.motion_truths import RANKS, size
from tests.validation.swimmer_truths import SAMPLES, stored

USUAL = ("plain", "surviving circling")
"""These have v = 1.5 um/s, D_T = 0.15 um^2/s and D_R = 0.2/s. Their recordings without interactions last an hour."""
PARTS = {
    "alone": {"plain": 30, "surviving circling": 25, "diffusive": 15, "ballistic": 15, "local unequal": 15},
    "cores": {name: 10 for name, sample in SAMPLES.items() if sample.pairs == "hard"},
    "long": dict.fromkeys(SAMPLES, 2),
}
DESIGN = [(part, name) for part, counts in PARTS.items() for name in counts for _ in range(counts[name])]
COLUMNS = {
    "speed": ("speed_um_s", "speed_sem_um_s"),
    "diffusion": ("diffusion_um2_s", "diffusion_sem_um2_s"),
    "rotation": ("rotational_diffusion_per_s", "rotational_diffusion_sem_per_s"),
    "turning": ("angular_speed_per_s", "angular_speed_sem_per_s"),
}
"""The columns of conditions.csv that hold each value of a sample, and its error."""
SHALLOW, VAGUE = 0.005, 0.2
"""A minimum that is less deep than the first, or whose true rate is in more doubt than the second, is counted apart."""


@dataclass(frozen=True)
class Trial:
    sample: plain.Sample
    truth: dict
    row: dict
    """What is known before the analysis."""

    @property
    def words(self):
        row = self.row
        return {
            str(row["trial"]),
            row["part"],
            *row["sample"].split(),
            "logged" if row["log"] else "unlogged",
        }

    def write(self, folder, seed):
        camera = {key: self.row[key] for key in ("noise", "exposure", "log")}
        return plain.write(folder, self.sample, self.row["hours"], seed, [self.row["rate"]], **camera)

    def measured(self, result):
        """How far each value is off the swimmers' true mean: as a share, or in rad/s for turning, and in errors."""
        given, found = {} if result is None else result.recording_conditions.iloc[0], {}
        for name, columns in COLUMNS.items():
            true = np.mean(getattr(self.sample, name))
            value, sem = np.array([given.get(column) for column in columns], float)
            found[f"{name}_off"] = (value - true) / (1 if name == "turning" else true)
            found[f"{name}_miss"] = (value - true) / max(sem, 1e-12)
        return found


def planned(seed, count):
    """The trials come in a mixed order, so that the first few are a fair share of all."""
    truths = stored()
    for index in np.random.default_rng(0).permutation(len(DESIGN))[:count].tolist():
        (part, name), rng = DESIGN[index], np.random.default_rng([seed, index])
        hours = {"long": 8.0, "cores": 1.0}.get(part, 1.0 if name in USUAL else size((0.3, 1), rng))
        row = {"seed": seed, "trial": index, "part": part, "sample": name, "hours": hours}
        row |= {"rate": size(truths[name]["true_4"] * np.array([0.8, 2.5]), rng), "log": index % 5 != 4}
        row |= {"noise": size((0.01, 0.04), rng), "exposure": float(rng.choice([0, 0.5, 1]))}
        yield Trial(SAMPLES[name], truths[name], row)


run = partial(motion_trials.run, trials=len(DESIGN), planned=planned)


def part(table, name):
    return table[table["part"] == name]


def usual(table):
    return part(table, "alone").query("sample in @USUAL")


def _rms(values):
    return (values**2).mean() ** 0.5


def values(table, names=tuple(COLUMNS)):
    """The errors of these measured values, pooled. One that is missing counts as not covered."""
    off, miss = (pd.concat([table[f"{name}_{key}"] for name in names]) for key in ("off", "miss"))
    found = {"values": len(off), "missing": miss.isna().sum(), "mean off": off.mean(), "rms off": _rms(off)}
    return found | {"covered": (miss.abs() <= 1).mean(), "rms miss": _rms(miss)}


def verdicts(table):
    either = (table["said_to_interact"] == 1) | (table["departs"] == 1)
    return motion_trials.verdicts(table) | {"either": either.mean()}


def outcomes(table):
    names = ("given", "withheld", "no model", "refused", "crashed")
    found = {name: (table["outcome"] == name).sum() for name in names}
    return found | {"warned": table["warnings"].notna().sum(), "median CPU s": table["cpu_s"].median()}


def ranks(table):
    """A row for each rank of each trial. Its true `minimum` is "deep", "shallow" or "none"."""
    truths, rows = stored(), []
    for trial in table.fillna({f"status_{k}": "not given" for k in RANKS}).to_dict("records"):
        truth = truths[trial["sample"]]
        for k in RANKS:
            deep = truth[f"depth_{k}"] >= SHALLOW and truth[f"doubt_{k}"] <= VAGUE
            minimum = "none" if np.isnan(truth[f"true_{k}"]) else "deep" if deep else "shallow"
            found = {name: trial[f"{name}_{k}"] for name in motion_trials.BY_RANK}
            rows.append({"sample": trial["sample"], "rank": k, "minimum": minimum} | found)
    return pd.DataFrame(rows, columns=["sample", "rank", "minimum", *motion_trials.BY_RANK])


def optima(rows):
    """The errors of the model's optima, for rows of `ranks`. All but the first two are of the resolved ones."""
    resolved = rows[rows["status"] == "resolved"]
    return {
        "ranks": len(rows),
        "resolved": len(resolved),
        "mean off": (resolved["ratio"] - 1).mean(),
        "rms off": _rms(resolved["ratio"] - 1),
        "median error": resolved["error"].median(),
        "covered": (resolved["miss"].abs() <= 1).mean(),
        "rms miss": _rms(resolved["miss"]),
    }


def _groups(table, *keys):
    return {"all": table} | {f"{key} {value}": rows for key in keys for value, rows in table.groupby(key)}


def summary(table):
    long, alone = ranks(part(table, "long")), part(table, "alone")
    deep = long[long["minimum"] == "deep"]
    parts = {
        "Outcomes": {name: outcomes(rows) for name, rows in _groups(table, "part", "log", "sample").items()},
        "Values from an hour of the usual swimmers": {name: values(usual(table), [name]) for name in COLUMNS},
        "Values from up to an hour, by sample": {
            f"{sample}: {name}": values(rows, [name])
            for sample, rows in table[table["part"] != "long"].groupby("sample")
            for name in COLUMNS
        },
        "Verdicts without interactions": {
            name: verdicts(rows) for name, rows in _groups(alone, "log", "sample").items()
        },
        "Verdicts with hard cores": {
            name: verdicts(rows) for name, rows in _groups(part(table, "cores"), "log", "sample").items()
        },
        "Optima from 8 h, of deep minima": {
            name: optima(rows) for name, rows in _groups(deep, "rank", "sample").items()
        },
    }
    texts = [
        f"{title}\n{pd.DataFrame.from_dict(rows, orient='index').round(4).to_string()}"
        for title, rows in parts.items()
    ]
    for title, rows in {"8 h": long, "up to an hour": ranks(table[table["part"] != "long"])}.items():
        texts.append(f"Statuses from {title}\n{rows.groupby(['minimum', 'status']).size().to_string()}")
    said = table["warnings"].dropna().astype(str).str.split(" | ", regex=False).explode()
    kinds = said.str.replace(r"\S*tracks\d\.parquet|\d[\d.]*", "#", regex=True).str[:110]
    texts.append(f"The commonest {kinds.value_counts().head(15).to_string()}")
    texts.append(f"CPU: {table['cpu_s'].sum() / 60:.1f} min in analyze")
    return "\n\n".join(texts)


if __name__ == "__main__":
    words = "numbers, parts or words of a sample's name, or logged or unlogged, as in 3,long,ballistic"
    print(summary(run(**motion_trials.options(__doc__, len(DESIGN), words))))
