"""Ordinary re-savings of one table all read alike, and what has two readings is refused."""

import gzip
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp import DataWarning, InputError
from colloidfp.io.sheets import delimited
from colloidfp.io.sheets.cells import parse_heading, parse_numerals
from colloidfp.io.tracks import read_tracks

CLEAN = "frame,particle,x_um,y_um\n999,1,1234.5,-2.125\n1000,1,1.25,-2.5\n999,2,3.125,4.375\n"
RIGHT = pd.DataFrame(
    {
        "frame": [999, 1000, 999],
        "particle": [1, 1, 2],
        "x_um": [1234.5, 1.25, 3.125],
        "y_um": [-2.125, -2.5, 4.375],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("_um", " (µm)").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234,", "1.234,").replace("1000", "1.000"),
    "thousands spaces": GERMAN.replace("1234,", "1\u00a0234,"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1000", '"1,000"'),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "titles": "x y frame particle time: an export\nStart,12,End,13\n\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments": "# from the rig\n" + CLEAN + "# end\n",
    "repeated header": CLEAN.replace("999,2", HEADER + "\n999,2"),
    "upper case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", "   ").replace("_um", " [micron]"),
    "numpy header": "# " + CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , ").replace("\n", ",\n"),
    "units row": "Frame,Particle,X,Y\n,,µm,µm\n" + BODY,
    "true minus": CLEAN.replace("-", "\u2212"),
    "R row names": '"frame" "particle" "x_um" "y_um"\n'
    + "".join(f'"{n}" {line.replace(",", " ")}\n' for n, line in enumerate(BODY.split(), 1)),
}


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.fixture(params=["careful", "fast"])
def _either_engine(request, monkeypatch):
    monkeypatch.setattr(delimited, "_FAST_BYTES", 0 if request.param == "fast" else np.inf)


@pytest.mark.usefixtures("_either_engine")
@pytest.mark.parametrize("name", SAVINGS)
def test_a_resaved_table_reads_like_the_clean_one(tmp_path, name):
    pd.testing.assert_frame_equal(read_tracks(saved(tmp_path, SAVINGS[name])), RIGHT)


@pytest.mark.usefixtures("_either_engine")
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "empty"),
        (CLEAN.replace("1.25", "1,25"), "row 3 has 5 cells"),
        (CLEAN.replace("1.25", "#DIV/0!"), "row 3, column 'x_um': '#DIV/0!' is not a number"),
        (CLEAN.replace("1.25", '"1.25'), "row 3 opens a quote"),
        (CLEAN.replace("1000", "1000.5"), "row 3.*not a whole number"),
        (CLEAN.replace(",", " ").replace("1 1.25", "1.25"), "row 3 has 3 cells"),
        ('frame,particle,x,y\n0,1,"1,234","2,345"\n', "decimal mark or a thousands separator"),
        (CLEAN + "\n1000,1,5,5\n", "particle 1 is repeated in frame 1000: row 6 duplicates row 3"),
        (pickle.dumps(1), "pickle"),
        (b"PAR1 cut short", "cannot be read"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (bytes(range(256)) * 4, "not a track table"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        read_tracks(saved(tmp_path, content))


@pytest.mark.usefixtures("_either_engine")
def test_a_footer_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="row 5"):
        pd.testing.assert_frame_equal(read_tracks(saved(tmp_path, CLEAN + "end of export,,,\n")), RIGHT)


def test_a_workbook_is_read_past_its_notes_and_titles(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"note": ["sample 3"]}).to_excel(book, sheet_name="notes")
        RIGHT.to_excel(book, sheet_name="tracks", startrow=3, startcol=2)
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "book.xlsx"), RIGHT)


def test_two_sheets_of_tracks_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        RIGHT.head(1).to_excel(book, sheet_name="one")
        RIGHT.to_excel(book, sheet_name="two")
    with pytest.raises(InputError, match="'one', 'two'"):
        read_tracks(tmp_path / "book.xlsx")
    pd.testing.assert_frame_equal(read_tracks(tmp_path / "book.xlsx", "table=two"), RIGHT)


@pytest.mark.parametrize(
    "text", ["x_um", "X (µm)", "x [μm]", "x / um", "xUm", "X in microns", "X_UM", "x (Âµm)"]
)
def test_a_unit_is_found_however_it_is_written(text):
    assert parse_heading(text)[1:] == ("x", "um")


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_grouping_and_decimal_mark_reads_back(values, marks):
    plain = [f"{value:.4f}" for value in values]
    written = [f"{value:,.4f}".translate(str.maketrans(",.", marks)) for value in values]
    numbers, unreadable, ambiguous = parse_numerals(pd.Series(written), None)
    assert numbers.tolist() == [float(text) for text in plain]
    assert not (unreadable | ambiguous).any()
