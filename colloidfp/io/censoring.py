"""Columns that say whether a time is an arrival, or only how long the search was watched."""

import re

import numpy as np
import pandas as pd

from .sheets import Sheet
from .sheets.numerals import tidy

_ARRIVED = (
    "arrived|arrival|reached|hit|found|crossed|absorbed|success|succeeded|successful|completed?|finished|done"
    "|uncensored|notcensored|observed|event|event(observed|occurred)|ok"
)
_CENSORED = (
    "(right)?censored|timeout|timedout|cut|cutoff|truncated|not(arrived|reached)|noarrival|incomplete|unfinished"
    "|lost|stopped|aborted|missed"
)
_EITHER = "status|outcome|result|state|censor|censoring|cens|e|delta|failed|failure"
"""Programs differ on which way round these run."""
_NAME = re.compile(
    f"(?:is|was|has|did)?(?:run|target)?(?:(?P<arrived>{_ARRIVED})|(?P<censored>{_CENSORED})|{_EITHER})"
    r"(?:target|flag|indicator|status)?(?P<number>\d*)"
)
_CLEARLY = 0.3  # in the share of times that look cut off


def flag_number(key: str) -> str | None:
    """For a heading that may be such a flag, the digits that end it, as in "event2"; None for any other."""
    return (match := _NAME.fullmatch(key)) and match["number"]


def read_flag(sheet: Sheet, cells: pd.Series, looks_cut: np.ndarray) -> np.ndarray | None:
    """Which rows arrived, by a column of true and false or of words such as "timeout"; None if it holds neither.

    A search that is cut off has the latest time, or none: it `looks_cut`. That settles which value is the arrival
    where the heading does not. If it cannot, the higher value is, as in survival analysis.
    """
    key = sheet.headings[cells.name].key
    name, flags = _NAME.fullmatch(key), sheet.true_or_false(cells)
    if flags is None:
        words = tidy(cells).str.lower().str.replace(r"[\W_]", "", regex=True)
        arrived, censored = (words.str.fullmatch(some).to_numpy(bool) for some in (_ARRIVED, _CENSORED))
        if (arrived | censored).all() and censored.any():
            return arrived
        if key == "status" and set(words) == {"1", "2"}:  # as R's survival package also takes it
            flags = (words == "2").to_numpy(float)
    if flags is None or name is None or np.isnan(flags).all():
        return None
    high = flags == 1
    mixed = high.any() and not high.all()
    lead = looks_cut[high].mean() - looks_cut[~high].mean() if mixed else 0
    if key == "event" and lead > _CLEARLY:  # it numbers the two arrivals of a run
        return None
    if name["arrived"] or name["censored"]:
        only_true = not (flags == 0).any()  # the rest are then left blank
        sheet.refuse_first(cells, np.isnan(flags) & (not only_true), "is neither true nor false")
        if (lead if name["arrived"] else -lead) > _CLEARLY:
            sheet.warn(
                f"{sheet.title(cells.name)} was used as it is named, but the times that it calls arrivals are the "
                "ones that look cut off. Check which way round it runs."
            )
        return high == bool(name["arrived"])
    if np.isnan(flags).any() or not mixed:
        return None
    arrived = high != (lead > _CLEARLY or (lead > -_CLEARLY and key.startswith(("censor", "fail"))))
    sheet.warn(
        f"{sheet.title(cells.name)} was taken to say which times are arrivals ('{cells[arrived].iloc[0]}') and which "
        f"are censored ('{cells[~arrived].iloc[0]}'). To settle that, name it arrived or censored."
    )
    return arrived
