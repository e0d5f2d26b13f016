"""Trials of `fit` on synthetic recordings from the tests' own generators, which share no code with the package.

python -m tests.validation.fit_trials KIND FIRST_SEED COUNT [TRIALS.jsonl]

KIND is ``still``, ``flowing`` or ``alarms``. Each trial is appended to the file, and is not run again if it is there.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import colloidfp as cfp
from colloidfp.analysis.summary import summarise
from colloidfp.fitting.agreement import LEVEL
from colloidfp.fitting.cell import with_motion
from colloidfp.fitting.fit import checked_model
from colloidfp.fitting.pairs import MODEL_LEVEL
from colloidfp.recordings.measurement import combine
from tests import plain_lab
from tests.fitting import plain_colloids as plain
from tests.fitting.imperfect import lose_at_contact, lose_at_random
from tests.validation import real_lab
from tests.validation.trials import quietly

FLOWING = {
    "wall, flow toward": replace(plain.WALL, flow=(0.002, 0.003)),
    "thin cell, flow away": replace(plain.THIN_CELL, flow=(-0.003, 0.0)),
    "sticky": plain.STICKY,
    "wall, unequal, flow away": replace(
        plain.WALL, flow=(-0.002, -0.002), diffusion=plain.D0 * np.tile([0.91, 1.09], 3)
    ),
}
SAMPLES = plain.FORMS | FLOWING
ALARM_FRAMES = 24_000  # 13 minutes to 2 hours, by the camera


def fitted(xy_um, log, fps=30, rate=0.025, **analysis):
    protocol = cfp.Protocol(**plain.protocol(fps=fps, analysis=analysis))
    with quietly():
        return cfp.fit(protocol, tracks=plain.table(xy_um), rate_per_s=rate, reset_log=log)


def _optima(name, hours, seed, still):
    with patch("colloidfp.fitting.simulated._CAUSE_SHARE", 0.0):  # it has no part in the optima
        fit = fitted(*plain.record(SAMPLES[name], 3600 * hours, seed), still_sample=still, seed=seed)
    return {
        "sample": name,
        "optima": fit.optima.to_dict("list"),
        "errors": fit.errors.to_dict("list"),
        "agreement": fit.agreement_p_value,
        "flow": fit.conditions.flow_um_s[0],
        "flow_sem": fit.conditions.flow_sem_um_s,
    }


def still(seed):
    return _optima(list(plain.FORMS)[seed % len(plain.FORMS)], 1, seed, True)


def flowing(seed):
    return _optima(list(FLOWING)[seed % len(FLOWING)], 20, seed, False)


def alarms(seed):
    """Non-interacting particles with the imperfections of `real_lab`, and at times with lost positions too.

    They are read from files and fitted as by `fit`, up to its check. Its optima are not needed.
    """
    rng = np.random.default_rng(seed)
    _, rates, physics, keeping, own, days, homes = real_lab.draw(rng)
    rates, days = (rates[:1], days[:1]) if physics["local"] else (rates[:2], days[:2])
    keeping |= {"contact": bool(rng.random() < 0.15), "gaps": bool(rng.random() < 0.3)}
    physics["fps"] = float(rng.choice([3, 5, 10, 30]))
    each_h, recordings = ALARM_FRAMES / physics["fps"] / 3600 / len(rates), []
    for i, (rate, day) in enumerate(zip(rates, days, strict=True)):
        made = plain_lab.film([seed, i], each_h, rate, homes=homes, diffusion=own * day, **physics)
        if keeping["contact"]:
            lose_at_contact(made.xy, 1.0)
        if keeping["gaps"]:
            lose_at_random(made.xy, rng, 1 / 60 / made.fps)
        recordings.append(real_lab.kept(made, keeping, i == 0))
    excluded = keeping["excluded"] and [[3600 * each_h * share for share in keeping["excluded"]]]
    with tempfile.TemporaryDirectory() as folder, quietly():
        changes = {"recordings.0.exclude_s": excluded} if excluded else {}
        protocol = cfp.load_protocol(plain_lab.write(folder, *recordings), changes)
        try:
            summary = summarise(protocol, steps=True)
            measurement = combine(summary.recordings, protocol, needs_runs=False)
            measurement, motion = with_motion(measurement, summary.evidence)
            model, check = checked_model(measurement, summary.evidence, motion)
        except cfp.InputError as error:
            return physics | keeping | {"refused": str(error.cause)}
    found = {"coupling": model.pairs.coupling.p_value, "force": model.pairs.energy.p_value}
    return physics | keeping | found | {"agreement": check.p_value}


def alarm_rates(trials):
    """The shares of the trials below each level. A refused trial has no p-value, and is counted apart."""
    table = pd.DataFrame(trials).reindex(columns=["coupling", "force", "agreement"])
    rows = {level: (table < level).sum() / table.count() for level in (0.05, LEVEL, MODEL_LEVEL)}
    return pd.DataFrame(rows | {"no p-value": table.isna().sum()}).T


def accuracy(trials):
    """For each sample and for all: the rms error of each rank's optimum, in percent, and the intervals' coverage."""
    rows = pd.concat(
        pd.DataFrame(each["optima"]).assign(sample=each["sample"], truth=plain.TRUE_OPTIMA[each["sample"]])
        for each in trials
    )
    rows["square"] = (100 * (rows["rate_per_s"] / rows["truth"] - 1)) ** 2
    rows["covered"] = (rows["low_per_s"] <= rows["truth"]) & (rows["truth"] <= rows["high_per_s"])
    rows = pd.concat([rows, rows.assign(sample="all")])
    samples = rows.groupby("sample")
    return np.sqrt(rows.pivot_table("square", "sample", "rank")).assign(
        trials=samples.size() // 6,
        missing=samples.size() - samples["square"].count(),
        covered=samples["covered"].mean(),
    )


TRIALS = {"still": still, "flowing": flowing, "alarms": alarms}


def run(kind, seeds, file=None):
    """Return the trials of these seeds, taking from the file those that it holds."""
    lines = Path(file).read_text().splitlines() if file and Path(file).exists() else []
    done = {each["seed"]: each for each in map(json.loads, lines) if each["kind"] == kind}
    for seed in seeds:
        if seed not in done:
            began = time.process_time()
            done[seed] = {
                "kind": kind,
                "seed": seed,
                **TRIALS[kind](seed),
                "cpu_s": time.process_time() - began,
            }
            if file:
                with Path(file).open("a") as stream:
                    stream.write(json.dumps(done[seed]) + "\n")
    return [done[seed] for seed in seeds]


if __name__ == "__main__":
    kind, first, count, *file = sys.argv[1:]
    found = run(kind, range(int(first), int(first) + int(count)), *file)
    print((alarm_rates if kind == "alarms" else accuracy)(found).round(3).to_string())
