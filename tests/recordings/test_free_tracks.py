from functools import partial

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


def walks(seed, stuck=0, flow_um_s=0.0, held_frames=0, count=6, frames=3000):
    """Beads with D = 0.2 um2/s at 30 frames/s, which start at x = 0. The free ones may be held at first."""
    rng = np.random.default_rng(seed)
    steps = rng.normal([flow_um_s / 30, 0], np.sqrt(0.4 / 30), (frames, count, 2))
    steps[:, :stuck], steps[: held_frames + 1] = 0, 0
    xy = steps.cumsum(axis=0) + rng.normal(0, 0.01, steps.shape)
    frame, particle = np.divmod(np.arange(frames * count), count)
    x, y = xy.reshape(-1, 2).T
    return pd.DataFrame({"frame": frame, "particle": particle, "x_um": x, "y_um": y + 8 * particle})


@pytest.mark.parametrize(
    "sample",
    [{"stuck": 2}, {"stuck": 5}, {"flow_um_s": 1.0}, {"stuck": 2, "flow_um_s": 2.0}, {"held_frames": 2000}],
)
def test_d_is_that_of_the_free_particles(sample):
    value, sem, _ = cfp.diffusion(walks(0, **sample), fps=30)
    assert abs(value - 0.2) < 3 * sem < 0.04


def test_taking_out_the_flow_leaves_short_tracks_unbiased():
    found = [cfp.diffusion(walks(seed, count=1, frames=40), fps=6).value_um2_s for seed in range(300)]
    assert np.mean(found) == pytest.approx(0.04, abs=3 * np.std(found) / np.sqrt(300))


@pytest.mark.parametrize(
    "function", [cfp.diffusion, cfp.interactions, partial(cfp.first_passage, distance_um=1)]
)
def test_stuck_particles_are_named_alike(function):
    with pytest.warns(cfp.DataWarning, match=r"33% of the rows .* \(particle 0, 1\)"):
        function(walks(0, stuck=2), fps=30)


def test_a_first_passage_counts_only_free_time():
    tracks = walks(1, stuck=1, held_frames=300)
    tracks.loc[tracks["particle"] == 0, "x_um"] += 5  # stuck past the line
    crossed = tracks[(tracks["x_um"] >= 1.5) & (tracks["particle"] > 0)].groupby("particle")["frame"].min()
    table = cfp.first_passage(tracks, 1.5, fps=30).set_index("particle")
    assert 0 not in table.index
    expected = ((crossed - 300) / 30).to_dict()
    assert table.loc[table["arrived"], "time_s"].to_dict() == pytest.approx(expected, abs=16 / 30)


@pytest.mark.filterwarnings("error::colloidfp.errors.ColloidfpWarning")
def test_free_particles_lose_no_frame_and_a_flow_is_named():
    tracks = walks(2, count=40)
    crossed = tracks[tracks["x_um"] >= 4].groupby("particle")["frame"].min() / 30
    table = cfp.first_passage(tracks, 4, fps=30).query("arrived").set_index("particle")
    assert table["time_s"].to_dict() == pytest.approx(crossed.to_dict())
    with pytest.warns(cfp.DataWarning, match="drift toward the line"):
        cfp.first_passage(walks(2, flow_um_s=0.3), 4, fps=30)
