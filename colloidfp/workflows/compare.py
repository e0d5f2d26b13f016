"""``colloidfp compare``, and the verdicts that ``analyze`` gives."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..comparison.common_rates import Source, common_rates
from ..comparison.verdict import LEVEL, Comparison, compare_sides
from ..errors import DataWarning, InputError, StatisticalWarning, noted_warnings
from ..io.output import RECORD_NAME, PathLike, output_folder, read_record, write_table
from ..protocol import Protocol
from ..results import load_result, measured_setup, result_files
from ..tables import Arrivals

VERDICT_VERSION = 1


def compare(
    result: PathLike, reference: PathLike, *, output: PathLike | None = None, seed: int = 0
) -> Comparison:
    """Compare a result with a reference, rank by rank and as a whole.

    Parameters
    ----------
    result, reference
        Folders written by `analyze`, `simulate`, `theory` or `predict`. A theory or a prediction is evaluated
        at the other's rates; two sampled results are compared at the rates that they share.
    output
        Folder for the tables, the verdict and the report.
    seed
        Seeds the draws of the overall test.
    """
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError("--seed", f"{seed!r} cannot be used", "Give a whole number, 0 or more.")
    folders = Path(result), Path(reference)
    with noted_warnings() as notes:
        source, other = map(load_result, folders)
        _warn_if_dependent(*folders)
        comparison = compare_sources(source, other, seed)
        _warn_of_rates_left_out(source, other)
    if output is not None:
        _save(comparison, folders, seed, notes, Path(output))
    return comparison


def compare_sources(source: Source, reference: Source, seed: int = 0) -> Comparison:
    """Compare two results at the rates that both cover."""
    rates = common_rates(source, reference)
    return compare_sides(source.at(rates), reference.at(rates), seed)


def compare_analysis(
    protocol: Protocol,
    arrivals: Arrivals,
    ranks: pd.DataFrame,
    optima: pd.DataFrame,
    settings: dict[str, Any],
) -> list[Comparison]:
    """Compare an analysis with non-interacting searchers, then with each of ``analysis.references``.

    `settings` holds what was measured, as the analysis records it. A reference that cannot be had is left
    out with a warning, since the rest of the analysis stands without it.
    """
    from ..comparison.references import matched_source, named_source

    data = Source("the data", measured_setup(protocol, settings), ranks, optima, arrivals)
    comparisons = [compare_sources(data, matched_source(protocol, data), protocol.analysis.seed)]
    for name in protocol.analysis.references:
        try:
            comparisons.append(
                compare_sources(data, named_source(name, protocol, data), protocol.analysis.seed)
            )
        except InputError as error:
            warnings.warn(f"The reference '{name}' was left out. {error}", DataWarning, stacklevel=2)
    return comparisons


def write_comparison(comparison: Comparison, folder: Path, name: str = "comparison") -> None:
    """Write NAME.csv, NAME_optima.csv and the verdict NAME.json into a folder that is being staged."""
    write_table(comparison.table, folder / f"{name}.csv")
    write_table(comparison.optima, folder / f"{name}_optima.csv")
    verdict = {
        "format_version": VERDICT_VERSION,
        "result": comparison.label,
        "reference": comparison.reference_label,
        "sentence": comparison.sentence,
        "p_value": None if comparison.departs is None else comparison.p_value,
        "level": LEVEL,
        "departs": comparison.departs,
        "mismatches": comparison.mismatches,
        **comparison.landmarks,
    }
    (folder / f"{name}.json").write_text(json.dumps(verdict, indent=2) + "\n", encoding="utf-8")


def _warn_if_dependent(first: Path, second: Path) -> None:
    """Results from the same recording, or from the same random numbers, agree better than chance."""
    if not all((folder / RECORD_NAME).exists() for folder in (first, second)):
        return
    records = read_record(first), read_record(second)
    data = [
        {item["sha256"] for item in record.get("inputs", []) if not item["path"].lower().endswith(".toml")}
        for record in records
    ]
    if data[0] & data[1] or first.samefile(second):
        message = f"{first} and {second} rest on the same data, so the test, which takes them as independent, is weak."
        warnings.warn(message, StatisticalWarning, stacklevel=3)


def _warn_of_rates_left_out(source: Source, reference: Source) -> None:
    missing = source.rates_per_s[~reference.covers(source.rates_per_s)]
    if len(missing) and type(source) is Source and source.count == reference.count:
        listed = ", ".join(f"{rate:g}" for rate in missing)
        message = f"The rates {listed}/s were not compared, since {reference.label} has no means there."
        warnings.warn(message, DataWarning, stacklevel=3)


def _save(
    comparison: Comparison, folders: tuple[Path, Path], seed: int, notes: list[str], output: Path
) -> None:
    from ..report.comparison import comparison_section
    from ..report.page import Notice, Section, write_page

    if output.exists() and any(output.samefile(folder) for folder in folders):
        raise InputError(
            output, "the output would go into a folder that is compared", "Choose another folder."
        )
    settings = {"result": str(folders[0]), "reference": str(folders[1]), "notes": notes}
    inputs = [file for folder in folders for file in result_files(folder)]
    with output_folder(output, "compare", seed=seed, inputs=inputs, settings=settings) as stage:
        write_comparison(comparison, stage)
        sections = [comparison_section(comparison)]
        sections += [Section("Warnings", [Notice(note) for note in notes])] if notes else []
        write_page(stage / "report.html", "Comparison", sections, f"{folders[0]} against {folders[1]}")
