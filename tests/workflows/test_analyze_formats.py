"""One recording, saved as different labs keep it, gives the same arrivals."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import colloidfp as cfp
from colloidfp.simulation import lab

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")


@pytest.fixture(scope="module")
def recording():
    return lab.record("colloids-L3", 0.05, 400, seed=2, overrides={"camera.fps": 10})


def as_trackfile(recording, folder):
    tracks = recording.tracks
    xy_um, zero = tracks[["x", "y"]] * 0.1075, np.zeros(len(tracks))
    matrix = np.column_stack([xy_um, zero, zero, tracks["frame"] + 1, tracks["particle"] + 1])
    savemat(folder / "tracks.mat", {"trackfile": matrix})
    in_frames = np.ceil(recording.reset_log[["start_s", "end_s"]] * 10 - 1e-9) + 1
    in_frames.set_axis(["Start frame", "End frame"], axis=1).to_excel(folder / "log.xlsx")
    return {"path": str(folder / "tracks.mat"), "reset_log": str(folder / "log.xlsx")}


def as_wide_with_laser(recording, folder):
    wide = recording.tracks.pivot(index="time_s", columns="particle", values=["x", "y"])
    wide.columns = [f"{axis}{particle}" for axis, particle in wide.columns]
    edges = recording.reset_log[["start_s", "end_s"]].to_numpy().ravel()
    wide["Laser"] = np.where(np.searchsorted(edges, wide.index, side="right") % 2, "on", "off")
    wide.to_csv(folder / "wide.txt", sep=";", decimal=",", encoding="utf-16")
    return {"path": str(folder / "wide.txt")}


@pytest.mark.parametrize("save", [as_trackfile, as_wide_with_laser])
def test_arrivals_are_the_true_ones(recording, tmp_path, save):
    entry = save(recording, tmp_path) | {"rate_per_s": 0.05}
    found = cfp.analyze(recording.protocol, overrides={"recordings": [entry], "camera.origin_px": [192, 192]})
    table, truth = found.arrivals.table, recording.seen_arrivals.table
    pd.testing.assert_series_equal(table["arrived"], truth["arrived"])
    epochs = len(recording.reset_log)  # edges known to a frame leave each epoch's length that uncertain
    assert np.allclose(table["time_s"], truth["time_s"], rtol=0, atol=0.1 * np.sqrt(epochs))
