import datetime
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from colloidfp.errors import DataWarning, InputError
from colloidfp.io.sheets import Sheet
from colloidfp.io.timestamps import clock_seconds, unwrapped, wrap_period_s

ELAPSED_S = np.array([0, 1.25, 3000.5, 4000, 9000.75])
STAMPS = pd.Series(pd.Timestamp("2026-03-01 23:00") + pd.to_timedelta(ELAPSED_S, "s"))


def read(values):
    sheet = Sheet.of_frame(pd.DataFrame({"time": values}), "table")
    cells = sheet.load([0])[0]
    time_s = clock_seconds(sheet, cells)
    return unwrapped(time_s, wrap_period_s(cells, time_s))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d/%m/%y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%I:%M:%S.%f %p %m/%d/%Y",
        "%H:%M:%S.%f",
        "%H:%M:%S:%f",
        "%I:%M:%S.%f %p",
        "%I:%M:%S.%f",
    ],
)
def test_written_times_keep_their_intervals_across_midnight(form):
    ambiguous = "%d" in form and "%b" not in form and not form.startswith("%Y")
    first = "day" if form.startswith("%d") else "month"
    with pytest.warns(DataWarning, match=f"{first} first") if ambiguous else nullcontext():
        time_s = read(STAMPS.dt.strftime(form))
    assert time_s - time_s[0] == pytest.approx(ELAPSED_S, abs=1e-5)


def test_typed_times_and_zones():
    unix_s = datetime.datetime(2026, 3, 1, 23, tzinfo=datetime.UTC).timestamp()
    assert read(STAMPS) - unix_s == pytest.approx(ELAPSED_S, abs=1e-5)
    assert read(STAMPS.dt.time) == pytest.approx(23 * 3600 + ELAPSED_S)
    summer = read(["2026-03-29T01:59:59+01:00", "2026-03-29T03:00:01+02:00", None])
    assert summer[1] - summer[0] == 2
    assert np.isnan(summer[2])


@pytest.mark.parametrize(
    ("stamps", "apart_s"),
    [
        (["13/02/2026 10:00:00", "02/03/2026 10:00:01"], 17 * 86_400 + 1),
        (["02/12/2026 23:59", "02/13/2026 00:01"], 120),
        (["01.02.26 9:00:00 a.m.", "01.02.26 12:00:00,5 p.m."], 3 * 3600 + 0.5),
        (["2026/03/29 01:59:59 GMT+01", "2026/03/29 03:00:01 GMT+0200"], 2),
    ],
)
def test_dates_whose_intervals_have_one_reading_need_no_remark(stamps, apart_s):
    assert np.diff(read(stamps)).tolist() == [apart_s]


def test_a_bad_date_is_refused_by_its_row():
    with pytest.raises(InputError, match=r"row 2.*not a date"):
        read(["2026-03-01 10:00:00", "2026-13-41 10:00:01"])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 43_000), min_size=1, max_size=30))
def test_unwrapping_undoes_any_number_of_midnights(steps_s):
    time_s = np.cumsum(steps_s).astype(float)
    assert unwrapped(time_s % 86_400).tolist() == time_s.tolist()
