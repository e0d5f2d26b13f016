"""A protocol that an editor, a word processor or Windows has been at reads like the clean one."""

import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from colloidfp import DataWarning, InputError, load_protocol
from colloidfp.protocol.loading import mended

CLEAN = """title = "Bâle, 25 °C"
[particles]
radius_um = 0.75  # µm, “silica”
[traps]
positions_um = [[0,0], [-2.5,1]]
[target]
distance_um = 3
[reset]
scope = "local"
rates_per_s = [0,0.1,0.5]
[camera]
origin_px = [192,192]
flip_y = true
[[recordings]]
path = "data/tracks.csv"
rate_per_s = 0.1
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "p.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_protocol(tmp_path / "p.toml")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace('= "', "= \u201c").replace('"\n', "\u201d\n"),
        CLEAN.replace('"local"', "\u2018Local\u2019"),
        CLEAN.replace(" = ", "\u00a0=\u00a0").replace("-2.5", "\u22122.5"),
        CLEAN.replace("[camera]", "[Camera]").replace("flip_y = true", "FLIP_Y = True"),
        f"```toml\n{CLEAN}```\n",
    ],
    ids=range(8),
)
def test_resaving_changes_nothing(load, text):
    assert load(text).model_dump() == load(CLEAN).model_dump()


@pytest.mark.parametrize("path", [r"data\tracks.csv", r"C:\Users\new\b.csv", r"\\lab\runs\1.csv", "movie\\"])
def test_backslashes_in_paths_stay_backslashes(load, path):
    assert load(CLEAN.replace("data/tracks.csv", path)).recordings[0].path == path
    listed = load(CLEAN.replace('"data/tracks.csv"', f'[\n  "{path}",\n  "{path}",\n]'))
    assert listed.recordings[0].path == (path, path)
    assert load_protocol(listed, [f'recordings.0.reset_log="{path}"']).recordings[0].reset_log == path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.75", "0,75"),
        ("0,0.1,0.5", "0,1, 0,5"),
        ("0,0.1,0.5", "0,1,0,5"),
        ("0,0.1,0.5", "0,05"),
        ("-2.5,1", "-2,5; 1"),
    ],
)
@pytest.mark.filterwarnings("ignore::colloidfp.errors.DataWarning")
def test_decimal_commas_are_refused_by_name(load, old, new):
    with pytest.raises(InputError, match="decimal comma"):
        load(CLEAN.replace(old, new))


def test_two_whole_rates_or_one_decimal(load):
    with pytest.warns(DataWarning, match="two numbers"):
        assert load(CLEAN.replace("0,0.1,0.5", "0,5")).reset.rates_per_s == (0, 5)


@pytest.mark.parametrize(
    ("text", "cause"), [("", "empty"), (CLEAN.replace("0.75", "0.75 um"), "radius_um = 0.75 um")]
)
def test_other_faults_name_their_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@given(st.text(), st.text(st.characters(min_codepoint=32, exclude_categories=["Cs", "Cc"])))
def test_valid_toml_keeps_its_meaning(title, path):
    data = {"title": title, "path": path, "references": [path, path]}
    assert tomllib.loads(mended(tomli_w.dumps(data))) == data
