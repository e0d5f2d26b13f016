import av
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from colloidfp import InputError, style
from colloidfp.report import field
from colloidfp.simulation.chemotactic import run_chunk, snapshot
from tests.simulation.chemotactic.small import seed, small


def test_a_snapshot_holds_all_that_was_secreted_less_its_decay():
    snap = snapshot(small(box_um=8, distance_um=4, decay_time_s=5), 0.1, seed(), time_s=10)
    amount = snap.concentration_per_um2.sum() * (snap.x_um[1] - snap.x_um[0]) ** 2
    assert amount == pytest.approx(8 * 0.0025 * 5 * (1 - np.exp(-10 / 5)), rel=3e-3)


def test_a_snapshot_shows_the_run_of_its_seed():
    assert np.array_equal(
        snapshot(small(), 0.1, seed()).arrival_s, run_chunk(small(), 0.1, 1, seed(), False)[0][0]
    )


@pytest.mark.parametrize(("rate_per_s", "time_s"), [(-1, None), (np.nan, None), (0, -1), (0, np.nan)])
def test_a_snapshot_refuses_bad_numbers(rate_per_s, time_s):
    with pytest.raises(InputError):
        snapshot(small(), rate_per_s, seed(), time_s)


@pytest.mark.parametrize("angle_deg", [0, 120])
def test_the_heat_map_is_bright_where_the_searcher_went(angle_deg):
    protocol = small({"target.angle_deg": angle_deg}, count=1, rotational_diffusion_per_s=1e-6)
    snap = snapshot(protocol, 0.0, seed(), time_s=2.5)
    figure, ax = style.new_figure()
    field.draw_field(snap, ax)
    (canvas := FigureCanvasAgg(figure)).draw()
    turn = np.exp(1j * np.radians(angle_deg))
    on_trail = 0.25 * complex(*snap.paths_um[-1, 0]) * turn

    def redness(point):
        column, row = ax.transData.transform((point.real, point.imag)).astype(int)
        return np.asarray(canvas.buffer_rgba())[::-1][row, column, 0]

    assert redness(on_trail) > 30 and redness(-on_trail) < 10


def test_simulate_saves_draws_and_animates_the_field(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(field, "MOVIE_FRAMES", 6)
    monkeypatch.setattr("colloidfp.report.animation.MOST_FRAMES", 2)
    keys = ["particles.box_um=2", "target.distance_um=0.5", "particles.count=8"]
    options = ["--rates", 0, "--runs", 2, "--workers", 1, "--field", "--animate", "-o", tmp_path]
    assert cli("simulate", "chemotactic-L3", *options, *(f"--set={key}" for key in keys)).code == 0
    (folder,) = (tmp_path / "fields").iterdir()
    with np.load(folder / "field.npz") as saved:
        assert saved["concentration_per_um2"].shape == (len(saved["y_um"]), len(saved["x_um"]))
        assert saved["format_version"] == 1 and saved["arrival_s"].max() == saved["time_s"][-1]
    with av.open(str(folder / "field.mp4")) as movie:
        brightness = [frame.to_ndarray(format="gray").mean() for frame in movie.decode(video=0)]
    assert len(brightness) == 6 and brightness[-1] > brightness[0] + 5
    assert (folder / "field.png").read_bytes().startswith(b"\x89PNG")
