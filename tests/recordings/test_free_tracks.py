import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")


def test_ranks_of_one_epoch():
    x = {"a": [0, 5, 30, 0], "b": [0, 20, 0, 30], "c": [0, 1, 2, np.nan]}
    tracks = pd.DataFrame(x, index=pd.Index([7, 8, 9, 10], name="frame")).melt(
        var_name="particle", value_name="x", ignore_index=False
    )
    table = cfp.first_passage(tracks.dropna().assign(y=0.0), 2.0, pixel_size_um=0.1, fps=2)
    assert table["particle"].tolist() == ["b", "a", "c"]
    assert table["time_s"].tolist() == [0.5, 1.0, 1.0]
    assert table["rank"].tolist() == [1, 2, pd.NA]


def test_an_impossible_argument_is_named():
    with pytest.raises(cfp.InputError, match="fps"):
        cfp.diffusion(pd.DataFrame(), fps=-1)


def test_real_colloids_give_first_passages(real_data):
    tracks = cfp.track(real_data / "movies" / "brightfield", pixel_size_um=0.15193, diameter_um=2.12)
    start = tracks[tracks.frame == 0].sort_values("x").iloc[2]
    line_px = start.x + 0.5 * (tracks.x[tracks.particle == start.particle].max() - start.x)
    table = cfp.first_passage(tracks, line_px * 0.15193, pixel_size_um=0.15193, fps=10)
    expected = tracks[tracks.x >= line_px].groupby("particle").frame.min() / 10
    assert table[table.arrived].set_index("particle")["time_s"].to_dict() == pytest.approx(expected.to_dict())
    assert len(table) == 5


def test_real_spheres_in_water_diffuse_as_expected(real_data):
    tracks = cfp.track(real_data / "movies" / "bulk_water", pixel_size_um=1 / 2.85, diameter_um=1.0, fps=24)
    assert cfp.diffusion(tracks, remove_drift=True).value_um2_s == pytest.approx(0.41, rel=0.1)
