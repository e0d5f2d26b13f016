"""The tables that several reports show, with headings in words and errors beside their values."""

import numpy as np
import pandas as pd

from ..recordings.swimming import COLUMNS
from .page import MOST_ROWS, Block, folded_table
from .words import UM, duration, format_value, with_error, with_interval

_RATE = "Reset rate (1/s)"
_D = f"D ({UM}\N{SUPERSCRIPT TWO}/s)"
_SWIMMING = dict(
    zip(
        (f"Speed ({UM}/s)", "Rotational diffusion (1/s)", "Steady turning (rad/s)"),
        COLUMNS.items(),
        strict=True,
    )
)
_NAMED_SUBJECTS = 3  # of those that share a finding


def means_table(ranks: pd.DataFrame, file: str, heading: str = "The means as a table") -> list[Block]:
    """Fold a ranks table, with whichever it has of the counts of runs and a comparison's columns."""
    rows = ranks.head(MOST_ROWS + 1)
    table = {
        _RATE: rows["rate_per_s"],
        "Rank": rows["rank"],
        "Mean time (s)": errors(rows, "mean_s", "sem_s"),
    }
    note = "Errors are one standard error."
    if "runs" in rows:
        table |= {"Runs": rows["runs"], "Cut short": rows["censored"]}
    if "ratio" in rows:
        table["Reference (s)"] = errors(rows, "reference_mean_s", "reference_sem_s")
        table["Ratio"] = list(map(with_interval, rows["ratio"], rows["ratio_low"], rows["ratio_high"]))
        table["Standard deviations from chance"] = rows["deviation"].astype(float).round(1)
        note += " A ratio has its 68% interval."
    return folded_table(heading, pd.DataFrame(table), file, note)


def errors(table: pd.DataFrame, values: str, sem: str) -> list[str]:
    """Write one column with the errors in another."""
    return list(map(with_error, table[values].astype(float), table[sem].astype(float)))


def checks_tables(checks: pd.DataFrame) -> list[Block]:
    """Fold the failed checks and the passed ones, with one row for the subjects that share a finding."""

    def subjects(names: list[str]) -> str:
        others = len(names) - _NAMED_SUBJECTS
        return ", ".join(names[:_NAMED_SUBJECTS]) + f" and {others} more" * (others > 0)

    blocks: list[Block] = []
    for word, rows in (
        ("failed", checks[checks["status"] != "ok"]),
        ("passed", checks[checks["status"] == "ok"]),
    ):
        alike: dict[tuple[str, str], list[str]] = {}
        for row in rows.sort_values("check", kind="stable").to_dict("records"):
            alike.setdefault((row["check"], row["detail"]), []).append(str(row.get("subject", "the epochs")))
        table = pd.DataFrame(
            [(check, subjects(names), detail) for (check, detail), names in alike.items()],
            columns=["Check", "Of", "Finding"],
        )
        blocks += folded_table(f"Checks that {word} ({len(rows):,})", table, "checks.csv")
    return blocks


def conditions_table(conditions: pd.DataFrame) -> list[Block]:
    """Fold what each recording showed."""
    if "fps" not in conditions or not (conditions["duration_s"] > 0).any():
        return []
    rows = conditions[conditions["duration_s"] > 0].head(MOST_ROWS + 1)
    table = {
        "Recording": rows["recording"],
        _RATE: rows["rate_per_s"],
        "Length": rows["duration_s"].map(duration),
        "Search time": rows["search_s"].map(duration),
        "Frames/s": rows["fps"],
        _D: errors(rows, "diffusion_um2_s", "diffusion_sem_um2_s"),
        f"Noise ({UM})": np.sqrt(rows["noise_um2"].astype(float).clip(lower=0)).round(3),
        f"Spread at release ({UM})": rows["release_spread_um"].round(3),
        f"Flow toward the line ({UM}/s)": errors(rows, "flow_toward_um_s", "flow_sem_um_s"),
    }
    note = "The reference is built from these."
    if "speed_um_s" in rows:
        table |= {heading: errors(rows, *columns) for heading, columns in _SWIMMING.items()}
        note += " For swimmers, D is that of translation alone, and each value is a mean over the particles."
    return folded_table("What each recording showed", pd.DataFrame(table), "conditions.csv", note)


def traps_table(traps: pd.DataFrame) -> list[Block]:
    """Fold the traps' places, and how the particle from each swims, as means over the recordings."""
    headings = {
        "x_um": f"x ({UM})",
        "y_um": f"y ({UM})",
        "distance_um": f"Measured distance to the line ({UM})",
        "stated_distance_um": f"Stated distance ({UM})",
    }
    means = traps.groupby("trap")[list(headings)].mean().astype(float).round(2) + 0.0
    table = means.map(lambda value: format_value(value) if np.isnan(value) else f"{value:.2f}")
    if "speed_um_s" in traps:
        rows = traps[traps["speed_um_s"].notna()]
        for heading, (name, error) in (_SWIMMING | {_D: ("diffusion_um2_s", "diffusion_sem_um2_s")}).items():
            by_trap = rows.assign(variance=rows[error] ** 2).groupby("trap")
            sem = np.sqrt(by_trap["variance"].sum()) / by_trap.size()
            table[heading] = list(map(with_error, by_trap[name].mean(), sem))
    table = table.rename(columns=headings).rename_axis("Trap").reset_index()
    return folded_table("Where the traps were", table, "traps.csv", "Means over the recordings.")
