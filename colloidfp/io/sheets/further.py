"""The columns of a table beyond those that its reader needs. Each is used, known to be harmless, or named."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from .headings import plain
from .numerals import tidy
from .sheet import Sheet

VALID = "valid|good|keep|include|included|use|usable|accept|accepted|visible|visibility"
INVALID = "invalid|bad|exclude|excluded|reject|rejected|discard|discarded|ignore|ignored|omit|omitted|outlier"

_HARMLESS = r"unnamed\d*|index|(index)?level\d|row|(note|comment|remark)s?|operator|author|user|date"
_SCALING = r".*(unit|scale|factor|offset|origin|calib|pixelsize|perpi?x|perframe|fps|framerate|interval).*|dt"
"""Columns that matter even if every row has the same value."""
_LISTED = 8


def flag_columns(sheet: Sheet, names: str) -> list[int]:
    """Positions of the columns with one of `names`, also as in "is_valid" or "valid_run"."""
    pattern = re.compile(f"(is|was|has)?(run|row|trial|reset)?({names})(run|row|trial|flag)?")
    return [at for at, heading in enumerate(sheet.headings) if pattern.fullmatch(heading.key)]


def excluded_rows(sheet: Sheet, valid: str = VALID, invalid: str = INVALID) -> tuple[pd.Index, list[int]]:
    """The numbers of the rows that the table's own flags rule out, and the columns of those flags.

    A column of reasons or scores is no flag. A blank is the other answer where only one is ever written.
    """
    keeps = dict.fromkeys(flag_columns(sheet, valid), 1) | dict.fromkeys(flag_columns(sheet, invalid), 0)
    rows, used = pd.Index([], np.int64), []
    for at, cells in sheet.load(list(keeps)).items() if keeps else ():
        if (flags := sheet.true_or_false(cells)) is None:
            continue
        used.append(at)
        ticked = keeps[at] == 1 and (flags == 1).any() and not (flags == 0).any()
        out = cells.index[flags != 1 if ticked else flags == 1 - keeps[at]]
        if len(out):
            rows = rows.union(out)
            sheet.warn(f"{sheet.title(at)} rules out {len(out):,} row(s); the first is row {out[0]}.")
    return rows, used


def name_unused(sheet: Sheet, used: Collection[int], harmless: str, remedy: str) -> None:
    """Warn of each other column, unless its name is `harmless`, it is blank or constant, or it counts the rows."""
    pattern, used = re.compile(f"{_HARMLESS}|{harmless}"), set(used)
    others = [
        at
        for at, heading in enumerate(sheet.headings)
        if heading.key and at not in used and not pattern.fullmatch(heading.key)
    ]
    table = sheet.load(others) if others else pd.DataFrame()
    named = [at for at in others if _may_matter(table[at], plain(sheet.headings[at].text))]
    if named:
        more = f" and {len(named) - _LISTED} more" * (len(named) > _LISTED)
        sheet.warn(
            f"{', '.join(map(sheet.title, named[:_LISTED]))}{more} went unused, but may change what the rows mean. "
            f"{remedy}"
        )


def _may_matter(cells: pd.Series, name: str) -> bool:
    values = (
        cells.dropna() if pd.api.types.is_numeric_dtype(cells) else tidy(cells.astype(str)[cells.notna()])
    )
    values = values[values != ""]
    if values.empty:
        return False
    if len(values) < len(cells):  # some rows are marked
        return True
    if (values == values.iloc[0]).all():
        return re.fullmatch(_SCALING, name) is not None
    steps = np.diff(pd.to_numeric(values, errors="coerce").to_numpy(float))
    return not ((steps > 0).all() and np.median(steps) == 1 and not (steps % 1).any())
