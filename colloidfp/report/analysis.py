"""The report of an analysis: the answer first, then the evidence, then the checks."""

from pathlib import Path

import numpy as np
import pandas as pd

from .. import style
from ..analysis.findings import Findings, comparison_name
from ..curves import RankCurves
from ..errors import counted
from .answer import OptimaSeries, answer_section, rule_table, trust_card
from .arrivals import arrivals_section
from .comparison import named_section, ratio_pictures, shift_tables
from .distributions import distributions_sections
from .fit import causes_in_words, cell_section, fit_section, ideal_series
from .page import Block, Group, Notice, Picture, Section, write_page
from .prediction import prediction_pictures
from .recording import search_pictures, waits_pictures
from .tables import checks_tables, conditions_table, means_table, traps_table
from .timeline import timeline_section
from .words import duration, listed, system

_CROSSINGS = {
    "frame": "at its first frame on or past the line",
    "interpolate": "where the straight line between two frames crosses",
    "bridge": "where a random Brownian bridge between two frames first touches the line",
}
_SAME_CURVE = 0.01  # a reference curve this near the verdict's values looks the same on a logarithmic axis


def write_pages(findings: Findings, folder: Path) -> None:
    """Write the page, and its figures beside it."""
    protocol, excerpts = findings.protocol, findings._excerpts
    sections = [_answer(findings), _means(findings), *distributions_sections(findings)]
    if excerpts.timelines:
        sections += [timeline_section(excerpts, protocol), arrivals_section(excerpts, protocol)]
    if findings.fit:
        sections.append(fit_section(findings.fit, brief=True))
    found = findings.checks[findings.checks["check"].isin(["flow", "cell"])]
    if (found["check"] == "cell").any():
        sections.append(cell_section(findings.conditions, protocol, " ".join(found["detail"]), findings.fit))
    sections += [named_section(each, comparison_name(k)) for k, each in enumerate(findings.comparisons) if k]
    sections.append(_checks(findings))

    seconds = findings.recording_conditions["duration_s"].sum()
    extent = [counted(len(protocol.recordings), "recording"), *[duration(seconds)] * bool(seconds)]
    extent.append(counted(len(findings.arrivals.table) // protocol.count, "run"))
    subtitle = f"{system(protocol)}; {', '.join(extent)}; {Path(protocol.source).name}"
    write_page(folder / "report.html", protocol.title or "Optimal reset rates", sections, subtitle)


def _answer(findings: Findings) -> Section:
    optima, fit = findings.optima, findings.fit
    series = [OptimaSeries("Recordings", optima)]
    if reference := findings.reference:
        way = "exact" if reference.method.startswith("Exact") else "simulated"
        series.append(
            OptimaSeries(_free(findings).capitalize(), reference.optima.assign(method=way), "reference")
        )
    if fit:
        series += [OptimaSeries("Fitted model", fit.optima, "model"), *ideal_series(fit)]

    remarks = [fit.verdict] if fit else []
    if findings.traps.empty:
        remarks.append("There are only arrival times, so the traps, D and the resets are taken as stated.")
    notes = [*map(Notice, filter(None, [findings._unreached])), *_missing(findings)]
    trust = trust_card(findings.warnings, findings.checks, remarks, doubted=bool(fit and fit.withheld))
    return answer_section(series, notes, [*_verdict(findings), trust])


def _missing(findings: Findings) -> list[Block]:
    """What the recordings cannot give is folded away, unless it explains why there is no optimum."""
    notes: list[Block] = [Notice(sentence, "note") for sentence in findings.missing]
    if notes and (findings.optima["status"] != "unresolved").any():
        return [Group("folded", notes, "What these recordings cannot give")]
    return notes


def _free(findings: Findings) -> str:
    return "non-interacting" if findings.count > 1 else "free diffusion"


def _verdict(findings: Findings) -> list[Group]:
    blocks: list[Block] = [Notice(findings._headline, "headline")] if findings._headline else []
    blocks += [Notice(each.sentence, "answer") for each in findings.comparisons[:1]]
    if findings.fit:
        blocks.append(causes_in_words(findings.fit))
    question = "Do interactions matter?" if findings.count > 1 else "Does it search as free diffusion would?"
    return [Group("card", blocks, question)] if blocks else []


def _means(findings: Findings) -> Section:
    figure, ax = style.new_figure(aspect=0.85)
    RankCurves(findings.ranks, _reference_curves(findings)).plot(ax)
    caption = "Measured means with standard errors." + " Lines: the reference." * bool(findings.reference)
    style.key(ax, "points: measured" + f"; lines: {_free(findings)}" * bool(findings.reference))
    pictures, table, file = [Picture("rank_curves", figure, caption)], findings.ranks, "ranks.csv"
    if findings.comparisons:
        pictures += ratio_pictures(findings.comparisons[0], comparison_name(0))
        compared = findings.comparisons[0].table.drop(columns=["mean_s", "sem_s"])
        if len(compared) and len(table):
            table, file = table.merge(compared, how="left"), "ranks.csv and comparison.csv"
    if findings.prediction:
        pictures += prediction_pictures(findings.prediction, findings.ranks)

    settings = findings.protocol.analysis
    method = [
        f"A particle arrives {_CROSSINGS[settings.crossing]}, and the time of transport is "
        f"{findings.protocol.reset.transport}. A run that was cut short still enters the means, through the "
        "Kaplan-Meier estimator with an exponential tail."
    ]
    if settings.exclude_rates_per_s:
        method.append(f"Left out of the optima: {listed(f'{r:g}/s' for r in settings.exclude_rates_per_s)}.")
    if findings.reference:
        method.append(f"The reference: {findings.reference.method}")
    if findings.prediction:
        method.append(findings.prediction.range_sentence)
    blocks = [Group("row", pictures), *means_table(table, file)]
    if findings.comparisons:
        blocks += shift_tables(findings.comparisons[0], comparison_name(0))
    blocks += rule_table(findings.direct_optima)
    blocks.append(Group("folded", method, "How they were found"))
    return Section("Mean arrival times", blocks, "Means")


def _reference_curves(findings: Findings) -> pd.DataFrame | None:
    """The smooth curves hold for the mean conditions. If the recordings differ, the verdict's own values stand."""
    if (reference := findings.reference) is None:
        return None
    both = reference.table.merge(reference.curves, on=["rate_per_s", "rank"])
    same = np.allclose(both["mean_s_x"], both["mean_s_y"], rtol=_SAME_CURVE, equal_nan=True)
    return reference.curves if same else reference.table


def _checks(findings: Findings) -> Section:
    blocks = checks_tables(findings.checks)
    blocks += [*conditions_table(findings.recording_conditions), *traps_table(findings.traps)]
    if pictures := [*search_pictures(findings), *waits_pictures(findings._waits_s)]:
        blocks.append(Group("folded", [Group("row", pictures)], "Paths in the plane, and the waits"))
    if not findings._excerpts.timelines and not findings.traps.empty:
        lack = "A result folder keeps no tracks. Run analyze again for the timeline and the single arrivals."
        blocks.append(Notice(lack, "note"))
    return Section("Checks of the recordings", blocks, "Checks")
