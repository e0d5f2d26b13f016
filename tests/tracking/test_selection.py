import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.errors import DataWarning, InputError
from colloidfp.tracking.kernels import GUESSED
from colloidfp.tracking.linking import link_features
from colloidfp.tracking.selection import TrackPieces, TrapPattern, select_tracks
from tests.tracking.scenes import HEXAGON, motion, score

PATH = motion(240)
TRAPS = TrapPattern(1.67 * 14 * HEXAGON)


def table_of(path):
    frame, particle = np.indices(path.shape[:2]).reshape(2, -1)
    x, y = path.reshape(-1, 2).T
    return pd.DataFrame({"frame": frame, "particle": particle, "x": x, "y": y, "doubt": np.uint8(0)}).dropna()


def select(table, traps=None, count=6):
    notes = []
    return select_tracks(TrackPieces(table, 14), count, traps, "a", notes.append), " ".join(notes)


@given(st.permutations(range(6)))
def test_ids_are_the_indices_of_the_traps(order):
    tracks, _ = select(table_of(PATH[:20, order]), TRAPS)
    assert np.array_equal(tracks[["x", "y"]], PATH[:20].reshape(-1, 2))


@pytest.mark.parametrize("traps", [None, TRAPS])
def test_a_stray_in_the_midst_is_told_by_never_being_held(traps):
    stray = 80 + np.cumsum(np.random.default_rng(1).normal(0, 1, (240, 1, 2)), axis=0)
    tracks, notes = select(table_of(np.concatenate([stray, PATH], axis=1)), traps)
    assert score(tracks, PATH).wrong == 0
    assert "1 other track is" in notes


def test_a_long_absence_is_bridged():
    table = table_of(PATH)
    table = table[(table["particle"] != 2) | ~table["frame"].between(50, 150)]
    table.loc[(table["particle"] == 2) & (table["frame"] > 150), "particle"] = 9
    result = score(select(table)[0], PATH)
    assert (result.tracks, result.wrong, result.doubtful) == (6, 0, 0)


def test_two_absences_at_once_are_doubtful():
    table = table_of(PATH)
    table = table[(table["particle"] > 1) | ~table["frame"].between(50, 150)]
    table.loc[(table["particle"] <= 1) & (table["frame"] > 150), "particle"] += 10
    assert "identity was guessed" in select(table)[1]


def test_a_guess_is_handed_on_for_the_traps_to_judge():
    table = table_of(PATH)
    table.loc[table["frame"] == 70, "doubt"] = GUESSED
    tracks, _ = select(table, TRAPS)
    assert set(tracks.loc[tracks["guessed"], "frame"]) == {70}


def test_too_few_tracks_are_refused():
    with pytest.raises(InputError, match="only 6"):
        select(table_of(PATH), count=7)


@pytest.mark.parametrize(("unit", "scale"), [("", 1), ("_um", 0.01)])
def test_features_are_linked_in_any_unit_and_order(unit, scale):
    truth = table_of(PATH[:60] * scale).rename(
        columns={"particle": "truth", "x": f"x{unit}", "y": f"y{unit}"}
    )
    with pytest.warns(DataWarning, match="search range"):
        linked = link_features(truth.sample(frac=0.98, random_state=0))
    assert len(linked.groupby(["particle", "truth"])) == linked["particle"].nunique() == 6


def features(frames):
    return pd.DataFrame([(k, x, 20.0) for k in frames for x in (10.0, 60.0)], columns=["frame", "x", "y"])


@pytest.mark.parametrize(("gap", "tracks"), [(3, 2), (4, 4), (10**9, 4)])
@pytest.mark.parametrize("step", [1, 10])
def test_empty_frames_count_against_the_memory(gap, tracks, step):
    frames = step * np.array([*range(5), *range(5 + gap, 10 + gap)])
    assert link_features(features(frames), search_range=5, memory=3)["particle"].nunique() == tracks
