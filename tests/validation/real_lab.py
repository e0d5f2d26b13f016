"""Does `analyze` stay honest on non-interacting recordings with a lab's imperfections, drawn at random and together?

python -m tests.validation.real_lab FIRST_SEED COUNT [TRIALS.jsonl]

Trials are appended to the file, which may be shared by several processes; seeds that it holds are not run again.
The recordings come from tests/plain_lab.py. The true optima are those of the exact theory at the generator's own
parameters; under nearest-trap returns those of the later ranks are the simulated control's.
A refusal counts as a false alarm.
"""

import json
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import colloidfp as cfp
from colloidfp.reference import NonInteracting
from tests.plain_lab import HEXAGON, D, film, write

MOST_FRAMES = 400_000  # a longer experiment has a slower camera, down to 3 frames/s
LOCAL_RATES = (0.006, 0.012, 0.025, 0.05, 0.1)


def draw(rng):
    """One experiment: its size, and each imperfection with a chance of its own."""

    def maybe(chance, value, otherwise=None):
        return value if rng.random() < chance else otherwise

    hours, local = float(np.exp(rng.uniform(np.log(2), np.log(120)))), bool(rng.random() < 0.3)
    rates = (
        LOCAL_RATES
        if local
        else rng.choice([0.01, 0.015, 0.025, 0.05], rng.choice([1, 1, 2, 3]), replace=False)
    )
    physics = {
        "fps": float(
            rng.choice([f for f in (3, 5, 10, 30) if f == 3 or f * hours * 3600 <= MOST_FRAMES][-2:])
        ),
        "line": float(rng.choice([3.0, 4.0])),
        "flow": maybe(0.25, tuple(rng.normal(0, 0.002, 2)), (0.0, 0.0)),
        "noise": float(rng.uniform(0.005, 0.035)),
        "spread": float(rng.uniform(0.01, 0.04)),
        "blur": bool(rng.random() < 0.25),
        "linger": maybe(0.15, float(rng.uniform(0.1, 0.3)), 0.0),
        "local": local,
        "nearest": not local and bool(rng.random() < 0.15),
        "restart": not local and bool(rng.random() < 0.2),
    }
    forms = ["seconds", "dates", "times", "unix", "labview"] + ([] if local else ["starts", "waits"])
    keeping = {
        "log": maybe(0.85, maybe(0.4, str(rng.choice(forms)), "seconds")),
        "offset_s": maybe(0.4, float(rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 1.5)), 0.0),
        "ppm": maybe(0.25, float(rng.normal(0, 100)), 0.0),
        "drift_um_h": maybe(0.2, tuple(rng.normal(0, 0.5, 2) * min(1, 15 / hours))),
        "new_ids": not (local or physics["nearest"]) and bool(rng.random() < 0.3),
        "free_only": not (local or physics["nearest"]) and bool(rng.random() < 0.2),
        "parts": maybe(0.2, int(rng.integers(2, 12)), 1),
        "mishap": maybe(
            0.2, (str(rng.choice(["lost", "stuck", "escaped"])), int(rng.integers(6)), rng.uniform(0.5, 0.9))
        ),
        "excluded": maybe(0.15, sorted(rng.uniform(0.1, 0.5, 2))),
    }
    sizes = 1 + maybe(0.5, 0.07, 0.0) * rng.standard_normal(6).clip(-2, 2)
    days = 1 + maybe(0.5, 0.05, 0.0) * rng.standard_normal(len(rates)).clip(-2, 2) * (not local)
    homes = HEXAGON + maybe(0.3, 0.03, 0.0) * rng.standard_normal((6, 2))
    return hours, [float(rate) for rate in rates], physics, keeping, D * sizes, days, homes


def kept(made, keeping, is_first):
    """The film, tracks and log as the lab keeps them."""
    if keeping["mishap"] and is_first:
        kind, particle, share = keeping["mishap"]
        made = made.mishap(kind, particle, share * made.time_s[-1])
    if keeping["drift_um_h"]:
        made = made.drifting(keeping["drift_um_h"])
    tracks = made.tracks("new" if keeping["new_ids"] else "kept", transport=not keeping["free_only"])
    if keeping["parts"] > 1:
        part = tracks["frame"].to_numpy(np.int64) * keeping["parts"] // len(made.xy)
        tracks = [rows for _, rows in tracks.groupby(part)]
    log = keeping["log"] and made.logged(keeping["log"], keeping["offset_s"], keeping["ppm"])
    return replace(made, homes=HEXAGON, xy=made.xy[:0]), tracks, log


def true_optima(protocol, physics, own, homes):
    blur = own.mean() / (3 * physics["fps"]) * 15 / 16 * physics["blur"]  # of a mean over four instants
    conditions = cfp.Conditions(
        distances_um=physics["line"] - homes[:, 0],
        distance_sem_um=np.zeros(6),
        diffusion_um2_s=float(own.mean()),
        own_diffusion_um2_s=None if physics["nearest"] else own,
        fps=physics["fps"],
        reset=protocol.reset.model_copy(update={"return_rule": "closest pair first"}),
        flow_um_s=physics["flow"],
        noise_um2=physics["noise"] ** 2 - blur,
        release_spread_um=physics["spread"],
        traps_um=homes,
    )
    searchers = NonInteracting(conditions, cfp.load_protocol(protocol, {"analysis.seed": 1}))
    optima = searchers.exact_optima().rate_per_s
    if physics["nearest"]:  # the first arrival is the same whoever goes to which trap
        optima[1:] = searchers.tabulated([0.01, 0.05]).optima["rate_per_s"].to_numpy()[1:]
    return optima


def trial(seed):
    hours, rates, physics, keeping, own, days, homes = draw(np.random.default_rng(seed))
    row = {"seed": seed, "hours": hours, "rates": rates, **physics, **keeping}
    each_h, began = hours / len(rates), time.process_time()
    recordings = [
        kept(film([seed, i], each_h, rate, homes=homes, diffusion=own * day, **physics), keeping, i == 0)
        for i, (rate, day) in enumerate(zip(rates, days, strict=True))
    ]
    changes = {"analysis.fit_model": False}
    if keeping["excluded"]:
        changes["recordings.0.exclude_s"] = [[3600 * each_h * share for share in keeping["excluded"]]]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", cfp.errors.ColloidfpWarning)
        protocol = cfp.load_protocol(write(folder, *recordings), changes)
        del recordings
        try:
            found = cfp.analyze(protocol)
        except cfp.InputError as error:
            return row | {"refused": f"{error.cause}. {error.mend}"}
        search_s = found.recording_conditions["search_s"].to_numpy()
        day = np.average(days, weights=search_s) if len(search_s) == len(days) else days.mean()
        truth = true_optima(protocol, physics, own * day, homes)
    return row | {
        "p_value": found.comparisons[0].p_value if found.comparisons else None,
        "optima": found.optima.assign(truth=truth).to_dict("list"),
        "warnings": found.warnings,
        "cpu_s": time.process_time() - began,
    }


def summary(trials):
    """The figures of all trials, then of the global and the local ones."""
    rows = {}
    for name, scopes in (("all", (False, True)), ("global", (False,)), ("local", (True,))):
        chosen = [each for each in trials if each["local"] in scopes]
        optima = pd.concat(pd.DataFrame(each["optima"]) for each in chosen if "optima" in each)
        rate, low, high, truth = optima.query("status == 'resolved'")[
            ["rate_per_s", "low_per_s", "high_per_s", "truth"]
        ].to_numpy(float).T  # fmt: skip
        bounds = optima.query("status in ('below_range', 'above_range')")
        rows[name] = {
            "trials": len(chosen),
            "refused": sum("optima" not in each for each in chosen),
            "false alarms": np.mean([not (each.get("p_value") or 0) > 0.05 for each in chosen]),
            "resolved": len(rate) / (6 * len(chosen)),
            "covered": np.mean((low <= truth) & (truth <= high)),
            "over 3 errors": np.mean(np.abs(np.log(rate / truth)) > 3 * np.log(high / low) / 2),
            "wrong bounds": (
                (bounds["truth"] < bounds["low_per_s"]) | (bounds["truth"] > bounds["high_per_s"])
            ).mean(),
        }
    return pd.DataFrame(rows).T


def main(first, count, file=None):
    def stored():
        lines = Path(file).read_text().splitlines() if file and Path(file).exists() else []
        return {each["seed"]: each for each in map(json.loads, lines)}

    trials = {}
    for seed in range(int(first), int(first) + int(count)):
        trials[seed] = stored().get(seed) or trial(seed)
        if file and seed not in stored():
            with Path(file).open("a") as stream:
                stream.write(json.dumps(trials[seed]) + "\n")
    table = summary(list((stored() or trials).values()))
    print(table.round(3).to_string())
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
