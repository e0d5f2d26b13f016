"""The rank curves of the three systems' controls, as truth for the rules that find an optimum.

Brownian curves are exact. The active controls have no closed form: the chemotactic curves are those of one pool
of excursions, and the ABP curves are polynomials in ln r through simulated means. Their minima count as the
truth. They are kept in control_curves.csv, which ``python -m tests.validation.control_curves`` makes in two minutes.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline

import colloidfp as cfp
from colloidfp.errors import unwarned

KEPT = Path(__file__).with_suffix(".csv")
L3_UM, L4_UM = np.array([0.5, 1.75, 1.75, 4.25, 4.25, 5.5]), np.array([1.5, 2.75, 2.75, 5.25, 5.25, 6.5])


class TrueCurve(NamedTuple):
    """`log_mean` takes ln r within `span`. `best` is ln r*, or -inf or inf for a curve that rises or falls."""

    system: str
    name: str
    log_mean: CubicSpline
    span: tuple[float, float]
    best: float
    unreset_s: float


def _brownian():
    rates = np.append(0, np.geomspace(1e-5, 300, 90))
    cases = {"L3": (L3_UM, "global"), "L4": (L4_UM, "global"), "L4 local": (L4_UM, "local")}
    cases |= {"identical": ([2.0] * 6, "local"), "one": ([2.0], "local"), "ten": ([2.0] * 10, "global")}
    for name, (distances_um, scope) in cases.items():
        ranks = cfp.theory(distances_um, 0.164, scope, rates[rates < 60 / min(distances_um) ** 2]).ranks
        yield ranks.assign(system="colloids", name=name)


def _chemotactic():
    for name, top in (("chemotactic-L2", 0.2), ("chemotactic-L5", 0.07)):
        rates = [0, *np.geomspace(2e-5, top, 30)]
        ranks = cfp.simulate(name, control=True, rates_per_s=rates, runs=1, workers=1).ranks
        yield ranks[ranks["rank"].isin([4, 16, 32, 40, 48, 56, 64])].assign(system="chemotactic", name=name)


def _abp():
    rates = np.geomspace(0.00167, 0.833, 18)
    for name, clock in (("abp-L20.5", "running"), ("abp-L30", "running"), ("abp-L20.5", "suspended")):
        protocol = cfp.load_protocol(name, {"particles.reset_clock": clock})
        ranks = cfp.simulate(protocol, control=True, rates_per_s=rates, runs=16_000, workers=1).ranks
        for _, rows in ranks[ranks["tail_share"] < 0.05].groupby("rank"):
            x, weight = np.log(rows["rate_per_s"]), rows["mean_s"] / rows["sem_s"]
            smooth = Polynomial.fit(x, np.log(rows["mean_s"]), 6, w=weight)
            yield rows.assign(mean_s=np.exp(smooth(x)), system="abp", name=f"{name} {clock}")


@cache
def true_curves():
    curves = []
    for (system, name, rank), rows in pd.read_csv(KEPT).groupby(["system", "name", "rank"]):
        reset = rows[(rows["rate_per_s"] > 0) & np.isfinite(rows["mean_s"])]
        x = np.log(reset["rate_per_s"].to_numpy())
        spline = CubicSpline(x, np.log(reset["mean_s"]))
        dense = np.linspace(x[0], x[-1], 20_001)
        best = dense[spline(dense).argmin()]
        best = -np.inf if best < x[1] else np.inf if best > x[-2] else best
        unreset_s = rows["mean_s"].iloc[0] if rows["rate_per_s"].iloc[0] == 0 else np.nan
        curves.append(TrueCurve(system, f"{name}, rank {rank}", spline, (x[0], x[-1]), best, unreset_s))
    return curves


if __name__ == "__main__":
    with unwarned():
        table = pd.concat([*_brownian(), *_chemotactic(), *_abp()])
    table[["system", "name", "rank", "rate_per_s", "mean_s"]].to_csv(KEPT, index=False, float_format="%.7g")
