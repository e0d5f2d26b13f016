"""``colloidfp plan``."""

import json
import math
import warnings
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, StatisticalWarning, noted_warnings
from ..io.output import PathLike, output_folder, write_table
from ..planning.campaigns import Campaign
from ..planning.design import Design, Goal, ladder_designs, renewal_designs, steadied
from ..planning.forecast import Forecast, forecast
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..scheduling import mean_transport_s
from .schedule import campaign

MAX_HOURS = 10_000
PLAN_VERSION = 1
_LIKELY = 0.8
_BLOCK_S = 3600
_WAITS_PER_BLOCK = 60
_MOST_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Plan:
    """How to spend microscope time on one rank's optimal rate.

    Attributes
    ----------
    sentence
        The recommendation, in words.
    optimum_per_s
        The optimal rate that the theory or the pilot expects.
    precision
        The root mean square error to expect in ln r*, if it is resolved; 0.1 is about 10%.
    resolved
        The chance that the optimum is resolved, not only bounded.
    rates
        The rates to record: ``rate_per_s, hours``, transport included.
    alternatives
        Every design that was weighed: ``lowest_per_s, highest_per_s, precision, resolved``.
    campaign
        The blocks in the order to record them, their schedules, and a protocol to analyse them with.
    """

    sentence: str
    optimum_per_s: float
    precision: float
    resolved: float
    rates: pd.DataFrame
    alternatives: pd.DataFrame
    campaign: Campaign

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p>{escape(self.sentence)}</p>{self.rates._repr_html_()}"


def plan(
    protocol: ProtocolLike,
    rank: int,
    hours: float,
    *,
    pilot: bool = True,
    seed: int = 0,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> Plan:
    """Recommend the rates to record for one rank's optimum, and say how precise it will be.

    Parameters
    ----------
    protocol, overrides
        A protocol of colloids, and changes to its keys.
    rank
        The arrival rank, from 1 to N.
    hours
        Microscope time, transport included.
    pilot
        Plan from the protocol's recordings, if it lists any; otherwise from the non-interacting theory.
    seed
        Seeds the imagined campaigns and the schedules.
    output
        Folder for the plan and the campaign's schedules.
    """
    resolved = load_protocol(protocol, overrides)
    _check_request(resolved, rank, hours, seed)
    with noted_warnings() as notes:
        expected = forecast(resolved, rank, use_pilot=pilot and bool(resolved.recordings))
        design, weighed = _design(expected, rank, hours, seed)
        sentence = _recommendation(design, expected, rank, hours)
        blocks = _campaign(expected.protocol, design, hours, seed)
    rates = pd.DataFrame({"rate_per_s": design.rates_per_s, "hours": hours * np.array(design.shares)})
    alternatives = pd.DataFrame(
        [(each.rates_per_s[0], each.rates_per_s[-1], each.precision, each.resolved) for each in weighed],
        columns=["lowest_per_s", "highest_per_s", "precision", "resolved"],
    ).replace(np.inf, np.nan)
    result = Plan(
        sentence, expected.optimum_per_s, design.precision, design.resolved, rates, alternatives, blocks
    )
    if output is not None:
        _save(
            result, expected, {"rank": int(rank), "hours": float(hours), "notes": notes}, seed, Path(output)
        )
    return result


def _check_request(protocol: Protocol, rank: int, hours: float, seed: int) -> None:
    if protocol.particles.model != "colloids":
        cause = f"a plan is for recordings of colloids, not for the {protocol.particles.model} model"
        raise InputError(protocol.source, cause, "Use `colloidfp simulate` to find this model's optima.")
    if isinstance(rank, bool) or not isinstance(rank, Integral) or not 1 <= rank <= protocol.count:
        raise InputError(
            "--rank", f"{rank!r} is not a rank", f"Give a whole number from 1 to {protocol.count}."
        )
    if isinstance(hours, bool) or not isinstance(hours, Real) or not 0 < hours <= MAX_HOURS:
        raise InputError(
            "--hours", f"{hours!r} cannot be used", f"Give more than 0, and {MAX_HOURS} at most."
        )
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError("--seed", f"{seed!r} cannot be used", "Give a whole number, 0 or more.")


def _design(expected: Forecast, rank: int, hours: float, seed: int) -> tuple[Design, list[Design]]:
    protocol = expected.protocol
    goal = Goal(
        rank,
        expected.optimum_per_s,
        3600.0 * hours,
        protocol.reset.law,
        lambda rate: mean_transport_s(protocol, rate),
    )
    if protocol.reset.scope == "local":
        design, weighed = ladder_designs(expected.searchers, goal, expected.means_s, seed)
    else:
        design, weighed = renewal_designs(
            expected.pool or expected.searchers, goal, expected.lowest_per_s, seed
        )
        if expected.pool is not None:
            design = steadied(design, expected.pool, expected.searchers, goal, seed)
    if not math.isfinite(design.precision):
        cause = f"{hours:g} h is too short to say anything of rank {rank}'s optimum, near {goal.optimum_per_s:.2g}/s"
        raise InputError("--hours", cause, "Allow more time.")
    if design.resolved < _LIKELY:
        message = f"In {hours:g} h rank {rank}'s optimum has a {1 - design.resolved:.0%} risk of staying unresolved."
        warnings.warn(message, StatisticalWarning, stacklevel=3)
    return design, weighed


def _campaign(protocol: Protocol, design: Design, hours: float, seed: int) -> Campaign:
    """Split each rate into blocks, long enough that their ends cut few of the longest epochs short."""
    shortest_s = max(_BLOCK_S, _WAITS_PER_BLOCK / design.rates_per_s[0])
    blocks = int(np.clip(3600 * hours * design.shares[0] / shortest_s, 1, _MOST_BLOCKS))
    return campaign(protocol, design.rates_per_s, hours, shares=design.shares, blocks=blocks, seed=seed)


def _recommendation(design: Design, expected: Forecast, rank: int, hours: float) -> str:
    if expected.protocol.reset.scope == "local":
        listed = ", ".join(f"{rate:g}" for rate in design.rates_per_s)
        record = f"{hours / len(design.shares):.3g} h at each of {listed}/s"
    else:
        parts = zip(design.rates_per_s, design.shares, strict=True)
        record = " and ".join(f"{hours * share:.3g} h at {rate:g}/s" for rate, share in parts)
    error = (
        f"{100 * design.precision:.2g}%"
        if design.precision < 0.5
        else f"a factor {math.exp(design.precision):.2g}"
    )
    return (
        f"Record {record}, transport included. {expected.basis} puts rank {rank}'s optimal rate near "
        f"{expected.optimum_per_s:.3g}/s; expect to find it within {error} (root mean square)."
    )


def _save(result: Plan, expected: Forecast, settings: dict, seed: int, folder: Path) -> None:
    from ..report.page import write_page
    from ..report.plan import plan_sections

    summary = {
        "format_version": PLAN_VERSION,
        "rank": settings["rank"],
        "hours": settings["hours"],
        "sentence": result.sentence,
        "optimum_per_s": result.optimum_per_s,
        "precision": result.precision,
        "resolved": result.resolved,
        "rates": result.rates.to_dict("records"),
    }
    with output_folder(
        folder, "plan", protocol=expected.protocol, seed=seed, inputs=expected.inputs, settings=settings
    ) as stage:
        result.campaign.write(stage)
        expectations = {key: summary[key] for key in ("rank", "optimum_per_s", "precision")}
        write_table(result.rates.assign(**expectations), stage / "plan.csv")
        write_table(result.alternatives, stage / "alternatives.csv")
        (stage / "plan.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
        sections = plan_sections(
            result.sentence,
            settings["notes"],
            result.campaign.rates,
            result.alternatives,
            result.campaign.blocks,
        )
        write_page(
            stage / "report.html", "Plan for microscope time", sections, Path(expected.protocol.source).name
        )
