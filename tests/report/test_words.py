import html
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.errors import counted
from colloidfp.report.answer import in_words, trust_card
from colloidfp.report.page import Section, write_page
from colloidfp.report.words import MINUS, ranks_named, with_error, with_interval
from colloidfp.style.ticks import PlainNumbers, RoundTicks


def numbers(text):
    return [
        float(each)
        for each in re.findall(r"-?[\d.]+(?:e[+-]\d+)?", text.replace(MINUS, "-").replace(",", ""))
    ]


@given(st.floats(-1e5, 1e5), st.floats(1e-3, 1e4))
def test_a_value_is_written_as_finely_as_its_error_needs(value, error):
    shown, shown_error = numbers(with_error(value, error))
    assert abs(shown - value) <= 0.2 * error
    assert shown_error == pytest.approx(error, rel=0.2)
    assert len(f"{shown_error:.6f}".replace(".", "").strip("0")) <= 2


@given(st.floats(1e-4, 1e3), st.floats(1.001, 10), st.floats(1.001, 10))
def test_the_ends_of_an_interval_stay_apart(value, down, up):
    shown, low, high = numbers(with_interval(value, value / down, value * up))
    assert low <= shown <= high > low
    assert shown == pytest.approx(value, rel=0.05)


@given(st.floats(-8, 8), st.floats(0.01, 30))
def test_a_logarithmic_axis_has_a_few_distinct_labels(power, decades):
    ticks = RoundTicks().tick_values(10**power, 10 ** (power + decades))
    assert 2 <= len(set(map(PlainNumbers(), ticks))) == len(ticks) <= 9


def test_a_count_agrees_with_its_noun_and_verb():
    said = counted(1, "run", "was"), counted(2000, "lost run", "is"), counted(0, "rate")
    assert said == ("1 run was", "2,000 lost runs are", "0 rates")


def test_each_status_of_an_optimum_has_its_words():
    rows = [
        (0.0856, 0.0598, 0.1124, "resolved"),
        (0.55812, 0.55812, 0.55812, "resolved"),
        (np.nan, np.nan, 0.0416, "below_range"),
        (np.nan, 0.31, np.nan, "above_range"),
        (0.0, 0.0, 0.0, "none"),
        (np.nan, np.nan, 0.0468, "unresolved"),
    ]
    assert in_words(pd.DataFrame(rows, columns=["rate_per_s", "low_per_s", "high_per_s", "status"])) == [
        "0.086 (0.060\N{EN DASH}0.112)",
        "0.558",
        "below 0.042",
        "above 0.31",
        "0: resetting does not help",
        "unresolved, below 0.047",
    ]
    assert ranks_named([1, 2, 3, 5, 6]) == "ranks 1 to 3, 5 and 6"


def test_a_failed_check_is_never_shown_as_sound():
    assert trust_card([], pd.DataFrame({"status": ["ok", "warning"]})).kind == "card doubtful"
    assert trust_card(["A doubt."], pd.DataFrame({"status": ["ok"] * 2})).kind == "card doubtful"
    assert trust_card([], pd.DataFrame({"status": ["ok"] * 2})).blocks == ["No warning. All 2 checks passed."]


def test_a_page_sets_commands_as_code_and_leaves_a_users_text_as_it_is(tmp_path):
    names = "3 um.csv, `a`.csv, 2 run(s) <b>"
    write_page(tmp_path / "page.html", "", [Section("", [f"Use `colloidfp fit`. {names}"])])
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"Use <code>colloidfp fit</code>. {html.escape(names)}" in page
