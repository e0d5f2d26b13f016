"""LabVIEW's measurement files (.lvm), whose samples come in segments and may have no times of their own."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from .grid import Row

MARK = "LabVIEW Measurement"


def timed_samples(rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
    """Yield the rows of samples, each with its time in seconds in the first cell.

    Sample i of a segment is at X0 + i Delta_X, by that segment's header. If a later segment counts from the
    start again, it is placed by the date and time of its header, or else straight after the one before.
    """
    tags: dict[str, str] = {}
    in_header, count, shift_s, last_s, began = True, 0, 0.0, -np.inf, pd.NaT
    for number, row in rows:
        tag = row[0].strip() if row else ""
        if tag == "X_Value":
            in_header, count = False, 0
        elif tag[:1].isalpha() or tag.startswith("***"):
            in_header |= tag == "Channels"
            tags[tag] = row[1].strip().replace(",", ".") if len(row) > 1 else ""
        elif not in_header and any(map(str.strip, row)):
            step_s = float(tags.get("Delta_X") or "nan")
            time_s = float(tag.replace(",", ".")) if tag else float(tags.get("X0") or 0) + count * step_s
            if not count:
                origin = _moment(tags) - pd.Timedelta(time_s if np.isfinite(time_s) else 0, "s")
                began = origin if last_s == -np.inf else began
                if time_s + shift_s <= last_s:
                    dated_s = (origin - began).total_seconds()
                    shift_s = dated_s if time_s + dated_s > last_s else last_s + step_s - time_s
            count, last_s = count + 1, time_s + shift_s
            yield number, [f"{last_s:.9f}", *row[1:]]


def _moment(tags: dict[str, str]) -> pd.Timestamp:
    time = re.sub(r"(\.\d{6})\d+", r"\1", tags.get("Time", ""))
    return pd.to_datetime(f"{tags.get('Date')} {time}", errors="coerce")
