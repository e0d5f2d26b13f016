"""The page of computed against published values."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..report.answer import trust_card
from ..report.page import Block, Notice, Section
from .exhibit import AGREES, DIFFERS, WITHIN_NOISE, Exhibit, Value


def values_table(exhibits: Mapping[str, Exhibit]) -> pd.DataFrame:
    """Return every value of every exhibit, with the exhibit's name in the column ``figure``."""
    rows = [(key, *value) for key, exhibit in exhibits.items() for value in exhibit.values]
    return pd.DataFrame(rows, columns=["figure", *Value._fields])


def tally(values: pd.DataFrame) -> str:
    """Count the verdicts in a sentence."""
    agree, noisy, differ = (
        (values["verdict"] == verdict).sum() for verdict in (AGREES, WITHIN_NOISE, DIFFERS)
    )
    return (
        f"Published values compared: {len(values)}. Agree: {agree}. Within noise: {noisy}. Differ: {differ}."
    )


def summary_section(values: pd.DataFrame, warnings: Sequence[str]) -> Section:
    """Return the tally, any warnings, and the values that differ."""
    blocks: list[Block] = [
        Notice(tally(values), "answer"),
        *([trust_card(warnings)] if warnings else []),
        'A number agrees if it is within "allowed" of the published one: half the last printed digit, or a '
        "stated margin for the paper's simulations, which come without errors. It is within noise if two of "
        "its standard errors close the rest of the gap. A statement in words is within noise if the errors "
        "leave it open.",
    ]
    if len(differing := values[values["verdict"] == DIFFERS]):
        blocks += ["These differ:", _shown(differing.drop(columns=["verdict", "allowed"]))]
    return Section("Computed against published", blocks)


def exhibit_section(title: str, exhibit: Exhibit) -> Section:
    """Return an exhibit with its values under it."""
    values = [_shown(pd.DataFrame(exhibit.values))] if exhibit.values else []
    return Section(title, [*exhibit.blocks, *values])


def _shown(values: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that are empty."""
    return values.loc[:, (values.notna() & (values != "")).any()]
