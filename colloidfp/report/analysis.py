"""The report of an analysis: the answer first, then the evidence, then the checks."""

from pathlib import Path

import pandas as pd

from .. import style
from ..analysis.findings import Findings, comparison_name
from ..curves import plot_optima
from ..recordings.recording import Recording
from .comparison import comparison_section
from .fit import fit_sections
from .optima import in_words
from .page import MOST_ROWS, Block, Notice, Picture, Section, write_page
from .prediction import prediction_section
from .recording import draw_approach, draw_paths, draw_waits, shown_window

_MOST_WARNINGS = 12  # more would push the answer off the first screens


def write_pages(findings: Findings, folder: Path) -> None:
    """Write the page, and its figures beside it."""
    sections = [_answer(findings), _curves(findings)]
    if findings.prediction:
        sections.append(prediction_section(findings.prediction, findings.curves.table))
    for index, comparison in enumerate(findings.comparisons):
        sections.append(comparison_section(comparison, comparison_name(index)))
    if findings.fit:
        sections += fit_sections(findings.fit)
    sections += [_search(findings), _checks(findings)] if findings._openings else [_checks(findings)]

    protocol = findings.protocol
    hours = findings.recording_conditions["duration_s"].sum() / 3600
    length = f", {hours:.3g} h in all" if hours else ""
    subtitle = (
        f"{protocol.count} particles, {protocol.reset.scope} resets, line at {protocol.target.distance_um:g} um; "
        f"{len(protocol.recordings)} recording(s){length}; protocol {Path(protocol.source).name}"
    )
    write_page(folder / "report.html", protocol.title or "Optimal reset rates", sections, subtitle)


def _answer(findings: Findings) -> Section:
    optima = findings.optima
    table = {"rank": optima["rank"].to_numpy(), "optimal rate, 1/s (68% interval)": in_words(optima)}
    table |= {"method": optima["method"].tolist(), "the paper's rule": in_words(findings.direct_optima)}
    if findings.prediction:
        table["predicted from epochs"] = in_words(findings.prediction.optima)
    if findings.fit:
        table["fitted model"] = (
            ["withheld"] * len(optima) if findings.fit.withheld else in_words(findings.fit.optima)
        )
    if findings.reference:
        table["non-interacting"] = in_words(findings.reference.optima)

    blocks: list[Block] = [pd.DataFrame(table)]
    blocks += [Notice(comparison.sentence, "answer") for comparison in findings.comparisons]
    if findings.fit:
        blocks.append(Notice(f"{findings.fit.interactions.sentence} {findings.fit.verdict}", "answer"))
    blocks += [Notice(text) for text in findings.warnings[:_MOST_WARNINGS]]
    if len(findings.warnings) > _MOST_WARNINGS:
        blocks.append(Notice(f"{len(findings.warnings) - _MOST_WARNINGS} more warnings stand under Checks."))
    blocks += findings.missing
    if (optima["status"] != "unresolved").any() or (findings.fit and not findings.fit.withheld):
        blocks.append(_optima_picture(findings))
    return Section("Which reset rate makes each arrival soonest", blocks)


def _optima_picture(findings: Findings) -> Picture:
    figure, ax = style.new_figure()
    if findings.reference:
        plot_optima(findings.reference.optima, ax, fmt="-", color="0.55", capsize=0, label="non-interacting")
    plot_optima(findings.direct_optima, ax, shift=-0.08, fmt="s", color="C1", label="the paper's rule")
    if len(smooth := findings.optima[findings.optima["method"] == "smooth"]):
        plot_optima(smooth, ax, fmt="D", color="C2", label="smooth fit")
    if findings.prediction:
        plot_optima(findings.prediction.optima, ax, shift=0.08, color="C0", label="predicted from epochs")
    if findings.fit and not findings.fit.withheld:
        plot_optima(findings.fit.optima, ax, shift=0.16, fmt="P", color="C3", label="fitted model")
    if not (findings.optima["status"] == "none").any():
        ax.set_yscale("log", nonpositive="mask")
    ax.legend(frameon=False, fontsize="small")
    return Picture(
        "optima", figure, "Optimal rate of each rank, with 68% intervals. Open triangles are bounds."
    )


def _curves(findings: Findings) -> Section:
    figure, ax = style.new_figure(aspect=0.95)
    figure.set_figwidth(1.2 * figure.get_figwidth())
    findings.curves.plot(ax)
    caption = "Points: measured means with standard errors."
    table = findings.curves.table.drop(columns="tail_share")
    if findings.reference:
        caption += f" Lines: {findings.reference.method}"
        expected = findings.reference.table.rename(columns={"mean_s": "reference_s"}).drop(columns="sem_s")
        table = table.merge(expected, how="left", on=["rate_per_s", "rank"])

    settings = findings.protocol.analysis
    crossing = {
        "frame": "at its first frame on or past the line",
        "interpolate": "where the straight line between two frames crosses",
        "bridge": "where a Brownian bridge drawn between frames first touches the line",
    }[settings.crossing]
    method = (
        f"A particle arrives {crossing}, and transport is {findings.protocol.reset.transport}. Runs that were cut "
        "short are censored, and enter the means through the Kaplan-Meier estimator with an exponential tail."
    )
    if settings.exclude_rates_per_s:
        method += f" Excluded from the optima: {', '.join(f'{r:g}' for r in settings.exclude_rates_per_s)}/s."
    return Section(
        "Rank curves", [Picture("rank_curves", figure, caption), method, *_clipped(table, "ranks.csv")]
    )


def _search(findings: Findings) -> Section:
    """Picture the first recording, and the first few others that failed a check."""
    blocks: list[Block] = []
    for index, recording in enumerate(findings._openings):
        blocks += _search_pictures(findings, recording, f"_{index + 1}" if index else "")
    return Section("The search", blocks)


def _search_pictures(findings: Findings, recording: Recording, suffix: str) -> list[Block]:
    arrivals = findings.arrivals.table
    arrivals = arrivals[arrivals["recording"] == recording.name]
    window = shown_window(recording, arrivals)
    stretch = f"{recording.name}, {window[0]:.0f} to {window[1]:.0f} s"
    paths, ax = style.new_figure(aspect=0.95)
    draw_paths(recording, findings.protocol, window, ax)
    approach, ax = style.new_figure(aspect=0.75)
    approach.set_figwidth(2 * paths.get_figwidth())
    draw_approach(recording, findings.protocol, arrivals, window, ax)
    return [
        Picture(
            f"trajectories{suffix}",
            paths,
            f"Free trajectories, traps (circles) and line (dashed): {stretch}.",
        ),
        Picture(
            f"approach{suffix}", approach, f"Transport is shaded, and dots mark first arrivals: {stretch}."
        ),
    ]


def _checks(findings: Findings) -> Section:
    blocks = _clipped(_condensed(findings.checks), "checks.csv")
    blocks += [Notice(text) for text in findings.warnings[_MOST_WARNINGS:]]
    if any(rate > 0 for rate, _ in findings._waits_s):
        figure, ax = style.new_figure()
        draw_waits(findings._waits_s, ax)
        blocks.append(
            Picture("waits", figure, "Waits between resets. A Poisson clock follows the dashed line.")
        )
    if findings.traps.empty:
        return Section("Checks", blocks)
    traps = findings.traps.drop(columns=["recording", "sem_um", "diffusion_sem_um2_s"], errors="ignore")
    traps = traps.groupby("trap", as_index=False).mean().round(3)
    blocks += [
        "What each recording showed. The reference is built from this:",
        *_clipped(findings.recording_conditions, "conditions.csv"),
        "Measured trap positions and distances to the line, over all recordings:",
        *_clipped(traps, "traps.csv"),
    ]
    return Section("Checks", blocks)


def _condensed(checks: pd.DataFrame) -> pd.DataFrame:
    """Failures first, then each check's rows together, with one row for subjects that share a finding."""
    alike = checks.groupby(["check", "status", "detail"], sort=False, as_index=False)["subject"]
    rows = alike.agg(lambda names: ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3))
    return rows[checks.columns].sort_values(["status", "check"], ascending=[False, True], kind="stable")


def _clipped(table: pd.DataFrame, file: str) -> list[Block]:
    if len(table) <= MOST_ROWS:
        return [table] if len(table) else []
    return [table.head(MOST_ROWS), f"These are the first {MOST_ROWS} rows; {file} has them all."]
