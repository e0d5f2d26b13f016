"""``colloidfp compare``."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..analysis.loading import load_result
from ..arguments import checked_seed
from ..comparison.sides import covers, is_sampled
from ..comparison.units import on_scale_of
from ..comparison.verdict import Comparison, compare_results
from ..cores import one_blas_thread
from ..errors import DataWarning, StatisticalWarning, noted_warnings, pass_on
from ..io.claims import claim_folder, identity
from ..io.output import PathLike
from ..results import Folder, Record, Result
from ..tables import Arrivals
from . import delivered

_SAME_DATA = "The two results rest on the same data, so the test, which takes them as independent, is weak."


@one_blas_thread
def compare(
    result: Result | Arrivals | pd.DataFrame | PathLike,
    reference: Result | Arrivals | pd.DataFrame | PathLike,
    *,
    output: PathLike | None = None,
    seed: int = 0,
) -> Comparison:
    """Compare a result with a reference, rank by rank and as a whole.

    Parameters
    ----------
    result, reference
        What `analyze`, `simulate`, `theory` or `predict` returns, or its folder; or a table of arrival
        times with their rates, or its file. A theory or a prediction is evaluated at the other's rates; two
        sampled results are compared at the rates that they share. A simulation of other swimmers is
        first brought to the scale of a recording of swimmers, in units of L and L / v.
    output
        Folder for the tables, the verdict and the report.
    seed
        Seeds the random numbers of the overall test.

    Returns
    -------
    Comparison
        The verdict in words, its p-value, and the ratio of the means for each rate and rank.

    Raises
    ------
    InputError
        If either is no result with rank curves, or `output` is one of the paths compared.

    Examples
    --------
    >>> control = cfp.simulate("colloids-L4", control=True, rates_per_s=0.02, runs=500, seed=1)
    >>> cfp.compare(control, cfp.theory("colloids-L4")).departs
    False
    """
    seed = checked_seed(seed)
    paths = [Path(given) for given in (result, reference) if isinstance(given, str | os.PathLike)]
    with claim_folder(output, "compare", paths):
        with noted_warnings() as notes:
            first, second = load_result(result, "result"), load_result(reference, "reference")
            same_path = len(set(map(identity, paths))) < len(paths)
            if result is reference or same_path or _share_data(first, second):
                warnings.warn(_SAME_DATA, StatisticalWarning, stacklevel=2)
            if first.label == second.label:
                second = replace(second, label=second.label.replace("the ", "the other ", 1))
            for each in (first, second):
                pass_on(each.warnings, each.label)
            comparison = compare_results(first, second, seed)
            _warn_of_rates_left_out(on_scale_of(second, first), on_scale_of(first, second))
        settings = {
            name: str(given) if isinstance(given, str | os.PathLike) else loaded.label
            for name, given, loaded in (("result", result, first), ("reference", reference, second))
        }
        files = [
            file for each in paths for file in (Folder(each).compared_files() if each.is_dir() else [each])
        ]
        record = Record.of("compare", None, seed, settings, files)
        return delivered(replace(comparison, record=record), notes, output)


def _share_data(*results: Result) -> bool:
    """Results from the same recording agree better than chance."""
    inputs = [[each for each in one.record.inputs if each.path.suffix.lower() != ".toml"] for one in results]
    return all(inputs) and bool(set.intersection(*({each.sha256 for each in own} for own in inputs)) - {None})


def _warn_of_rates_left_out(result: Result, reference: Result) -> None:
    missing = result.rates_per_s[~covers(reference, result.rates_per_s)]
    if len(missing) and is_sampled(result) and result.count == reference.count:
        listed = ", ".join(f"{rate:g}" for rate in missing)
        message = f"The rates {listed}/s were not compared, since {reference.label} has no means there."
        warnings.warn(message, DataWarning, stacklevel=3)
