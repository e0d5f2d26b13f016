import re

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.protocol import bundled_names


@pytest.mark.parametrize(
    ("name", "distances"),
    [
        ("colloids-L3", [0.5, 1.75, 4.25, 5.5, 4.25, 1.75]),
        ("colloids-L4", [1.5, 2.75, 5.25, 6.5, 5.25, 2.75]),
    ],
)
def test_the_papers_distances(name, distances):
    assert cfp.load_protocol(name).distances_um.tolist() == distances


def test_a_line_turns_toward_positive_y():
    settings = {"traps": {"positions_um": [[0, 1], [5, -1]]}, "target.angle_deg": 90}
    np.testing.assert_allclose(cfp.load_protocol("colloids-L3", settings).distances_um, [2, 4])


@pytest.mark.parametrize("name", bundled_names())
def test_init_writes_a_commented_copy(cli, tmp_path, name):
    path = tmp_path / "mine.toml"
    assert cli("init", name, "-o", path).code == 0
    assert path.read_text(encoding="utf-8").startswith("#")
    assert cfp.load_protocol(path).model_dump() == cfp.load_protocol(name).model_dump()


def test_the_examples_that_init_writes_are_valid_once_uncommented(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init").code == 0
    path = tmp_path / "experiment.toml"
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text(encoding="utf-8")), encoding="utf-8")
    protocol = cfp.load_protocol(path)
    assert (protocol.recordings[0].path, protocol.tracking.polarity) == ("tracks.csv", "dark")


def test_init_keeps_an_edited_file(cli, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("my edits")
    assert cli("init", "colloids-L3", "-o", path).code == 2
    assert path.read_text() == "my edits"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("particles.radius=1", "did you mean 'radius_um'"),
        ("camra.fps=1", "did you mean 'camera'"),
        ("camera.fps=nan", "camera.fps"),
        ("camera.fps=true", "camera.fps"),
        ("reset.scope=both", "'global' or 'local'"),
        ("reset.rates_per_s=[-1]", "rates_per_s"),
        ("particles.model=bacteria", "chemotactic"),
        ("traps.positions_um=[[0,0]]", "exactly one"),
        ("target.distance_um=2.5", "trap 0"),
        ("format_version=2", "upgrade"),
    ],
)
def test_a_bad_key_is_explained(setting, words):
    with pytest.raises(cfp.InputError, match=words):
        cfp.load_protocol("colloids-L3", [setting])


def test_a_protocol_built_in_python_is_refused_as_a_file_is():
    with pytest.raises(cfp.InputError, match=r"^protocol: particles.radius_um.*target is missing"):
        cfp.Protocol(particles={"radius_um": -1})
