"""A DataFrame is read as its file would be."""

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from tests.plain import brownian_recording, track_table, write_experiment
from tests.recordings.lab_files import load_recordings

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

XY, LOG = brownian_recording(0, duration=60)
TRACKS = track_table(XY)
FORMS = {
    "plain": lambda table: table,
    "capitals": lambda table: table.rename(columns=str.upper),
    "frame as index and column": lambda table: table.set_index("frame", drop=False),
    "frame and particle as index": lambda table: table.set_index(["frame", "particle"]),
    "floats": lambda table: table.astype(float),
    "nullable": lambda table: table.convert_dtypes(),
    "categories": lambda table: table.astype({"particle": "category"}),
    "shuffled": lambda table: table.sample(frac=1, random_state=0).assign(mass=1.0),
}


@pytest.fixture(scope="module")
def protocol(tmp_path_factory):
    return cfp.load_protocol(write_experiment(tmp_path_factory.mktemp("files"), [(TRACKS, LOG, 0.1)]))


@pytest.mark.parametrize("form", FORMS)
def test_tables_give_the_recording_of_their_files(protocol, form):
    given = FORMS[form](TRACKS.copy())
    before = given.copy()
    (held,), (read,) = load_recordings(protocol, [(given, LOG)]), load_recordings(protocol)
    assert held.trajectories.xy_um == pytest.approx(read.trajectories.xy_um, abs=1e-12)
    assert held.trajectories.particles.tolist() == read.trajectories.particles.tolist()
    pd.testing.assert_frame_equal(held.transports, read.transports)
    assert (held.inputs, len(read.inputs)) == ((), 2)
    pd.testing.assert_frame_equal(given, before)


@pytest.mark.parametrize("form", FORMS)
def test_the_small_functions_read_them_too(form):
    given, scale = FORMS[form](TRACKS.copy()), {"pixel_size_um": 0.1, "fps": 10}
    pd.testing.assert_frame_equal(cfp.convert(given), cfp.convert(TRACKS))
    assert cfp.diffusion(given, **scale) == cfp.diffusion(TRACKS, **scale)
    assert cfp.first_passage(given, 3, **scale).equals(cfp.first_passage(TRACKS, 3, **scale))


def test_unlinked_features_are_linked():
    features = pd.DataFrame({"frame": [0, 0, 1, 1], "x": [0.0, 50, 51, 1], "y": 0.0})
    assert cfp.convert(features).groupby("particle")["x"].agg(list).tolist() == [[0, 1], [50, 51]]


def test_a_result_shares_no_memory_with_the_table_given():
    assert not np.shares_memory(cfp.read_tracks(TRACKS)["x"].to_numpy(), TRACKS["x"].to_numpy())


def test_a_faulty_log_is_named_by_its_recording(protocol):
    with pytest.raises(cfp.InputError, match=r"^the log of tracks0.csv: the log runs backward"):
        load_recordings(protocol, [(TRACKS, LOG[::-1])])


def test_what_is_no_table_is_refused_by_the_arguments_name():
    with pytest.raises(cfp.InputError, match=r"^tracks: "):
        cfp.diffusion(XY, pixel_size_um=0.1, fps=10)
