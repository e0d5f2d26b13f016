"""Imperfect recordings of particles that do not interact: each condition is measured, and then used."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp import exact
from colloidfp.analysis import excerpts, summary
from colloidfp.checks import Check, failure_messages
from colloidfp.recordings.measurement import combine
from tests.plain_lab import HEXAGON, D, film, write
from tests.ranks.drawn import drawn_runs
from tests.recordings.building import recording_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning"),
    pytest.mark.usefixtures("blank_figures"),
]

DISTANCES = 3.0 - HEXAGON[:, 0]
SLOWEST_FARTHEST = D * (1 + 0.2 * HEXAGON[:, 0] / 2.5)


def analysed(folder, *recordings, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return cfp.analyze(write(folder, *recordings), overrides=overrides)


def measured(folder, *recordings, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    protocol = cfp.load_protocol(write(folder, *recordings), overrides)
    return combine(summary.summarise(protocol).recordings, protocol)


@pytest.fixture
def as_logged(monkeypatch, tmp_path):
    """Analyse long films on a slow camera, which are cheap, without reading files or judging their logs."""

    def run(*films):
        recordings = [
            replace(recording_of(one.xy.astype(float), one.log, one.fps), rate_per_s=one.rate)
            for one in films
        ]
        monkeypatch.setattr(summary, "iter_recordings", lambda *_: iter(recordings))
        return analysed(tmp_path, *(replace(one, xy=one.xy[:2]) for one in films))

    return run


def complete_runs(arrivals):
    ((_, time_s, arrived),) = arrivals.by_rate()
    return np.sort(time_s[arrived.all(axis=1)], axis=1)


def failed(checks):
    return {check.name: check.detail for check in checks if not check.passed}


@pytest.fixture(scope="module")
def clean():
    return film(1, hours=5, fps=5)


def test_a_clean_recording_gives_its_runs_and_no_warning(clean, tmp_path):
    found = analysed(tmp_path, clean)
    assert found.warnings == ()
    np.testing.assert_allclose(complete_runs(found.arrivals), clean.true_runs(), atol=1e-3)
    assert (found.conditions.own_diffusion_um2_s, found.conditions.flow_um_s) == (None, (0, 0))
    assert found.comparisons[0].table["reference_mean_s"].tolist() == found.reference.table["mean_s"].tolist()


def test_the_conditions_are_the_planted_ones(tmp_path):
    homes = HEXAGON + np.random.default_rng(0).normal(0, 0.03, (6, 2))
    homes -= homes.mean(axis=0)
    made = film(
        2, 4, 0.1, 10, homes=homes, diffusion=SLOWEST_FARTHEST, flow=(0.02, -0.01), noise=0.05, spread=0.08
    )
    found = measured(tmp_path, replace(made, homes=HEXAGON)).conditions
    assert (np.abs(found.own_diffusion_um2_s - SLOWEST_FARTHEST) < 4 * found.own_diffusion_sem_um2_s).all()
    assert (np.abs(found.distances_um - (3 - homes[:, 0])) < 4 * found.distance_sem_um).all()
    assert found.flow_um_s == pytest.approx((0.02, -0.01), abs=4 * found.flow_sem_um_s)
    assert found.flow_sem_um_s == pytest.approx(np.sqrt(2 * D / (6 * made.epochs()[0].sum() / 10)), rel=0.1)
    step_um2, steps, releases = 2 * D / 10 + 2 * 0.05**2, 12 * made.epochs()[0].sum(), 12 * len(made.log)
    assert found.noise_um2 == pytest.approx(0.05**2, abs=4 * step_um2 / np.sqrt(steps))
    assert found.release_spread_um**2 == pytest.approx(0.08**2, abs=4 * step_um2 / np.sqrt(releases))


def test_motion_blur_is_a_negative_noise(tmp_path):
    found = measured(tmp_path, film(3, 1, fps=5, blur=True, noise=0)).conditions
    assert found.noise_um2 == pytest.approx(-D / (3 * 5) * 15 / 16, abs=4 * (2 * D / 5) / np.sqrt(1.8e5))


def test_unequal_particles_in_a_flow_do_not_depart(as_logged):
    found = as_logged(film(4, 60, 0.05, 1, diffusion=SLOWEST_FARTHEST, flow=(-0.005, 0)))
    assert found.comparisons[0].p_value > 0.01
    equal = cfp.compare(found, cfp.theory(DISTANCES, D, "global", [0.05], fps=1))
    assert equal.departs and {"diffusion coefficient", "flow"} <= equal.mismatches.keys()


def test_each_recording_has_its_own_reference_and_the_prediction_their_mean(as_logged):
    days = {0.02: 1.25 * D, 0.05: 0.75 * D}
    found = as_logged(*(film(5, 10, rate, 1, diffusion=own) for rate, own in days.items()))
    for rate, own in days.items():
        expected = exact.mean_times(DISTANCES, own, [rate], scope="global", fps=1)[0]
        assert found.reference.table.query(f"rate_per_s == {rate}")["mean_s"].tolist() == pytest.approx(
            expected, rel=0.03
        )
    assert found.prediction.trusted and found.comparisons[0].p_value > 0.01
    predicted = found.prediction.ranks.query("rate_per_s == 0.05")
    expected = exact.mean_times(DISTANCES, found.conditions.diffusion_um2_s, [0.05], scope="global", fps=1)[0]
    assert (np.abs(predicted["mean_s"] - expected) < 3.5 * predicted["sem_s"]).all()


@pytest.mark.parametrize("stated", ["nearest", "own"])
def test_the_rule_of_the_returns_is_the_recorded_one(tmp_path, stated):
    found = measured(tmp_path, film(6, 3, fps=5, nearest=True), reset__return_to=stated)
    assert (found.conditions.reset.return_to, found.conditions.reset.return_rule) == (
        "nearest",
        "closest pair first",
    )
    assert list(failed(found.checks)) == ["return rule"] * (stated == "own")


@pytest.mark.parametrize("follow", [None, True])
def test_drifting_traps_are_followed_and_named(clean, tmp_path, follow):
    found = measured(tmp_path, clean.drifting((1.0, -0.5)), analysis__follow_traps=follow)
    runs, truth = complete_runs(found.arrivals), clean.true_runs()
    assert len(runs) == len(truth) and np.mean(np.abs(runs - truth) < 0.21) > 0.9
    assert list(failed(found.checks)) == ["traps"] * (not follow)
    assert follow or "drift by 5.59 µm" in failed(found.checks)["traps"]


def test_a_restart_at_the_last_arrival_is_recognised(tmp_path):
    made = film(7, 5, 0.01, 5, restart=True)
    found = analysed(tmp_path, made)
    assert found.warnings == () and found.prediction.trusted
    assert f"cut {len(made.true_runs())} wait" in found.checks.set_index("check").at["waits", "detail"]


def test_an_end_during_a_transport_is_no_finding(clean, tmp_path):
    row = (clean.log["end_s"] - clean.log["start_s"]).iloc[200:].idxmax()
    end_s = clean.log["start_s"][row] + 1.0
    cut = replace(clean, xy=clean.xy[: int(5 * end_s)], log=clean.log[: row + 1].clip(upper=end_s))
    assert failed(measured(tmp_path, cut).checks) == {}


@pytest.mark.parametrize("seed", range(4))
def test_an_optimum_below_the_supported_rates_is_not_resolved(as_logged, seed):
    last = as_logged(film(seed, 3, 0.05, 2)).optima.iloc[-2:]
    assert (last["status"] != "resolved").all() and not (last["high_per_s"] < 0.018).any()


def test_arrival_times_alone_give_means_optima_and_a_verdict(tmp_path):
    rng, tables = np.random.default_rng(8), {}
    for rate in (0.003, 0.007, 0.015, 0.03, 0.06, 0.12):
        time_s, arrived = drawn_runs(rng, rate, 200, distances=DISTANCES)
        tables[rate] = pd.DataFrame(
            np.sort(time_s[arrived.all(axis=1)]), columns=[f"T{k}" for k in range(1, 7)]
        )
    pd.concat(tables, names=["rate_per_s"]).reset_index(0).to_csv(tmp_path / "times.csv", index=False)
    keys = {"recordings": [{"path": str(tmp_path / "times.csv")}], "camera.fps": None}
    found = cfp.analyze("colloids-L3", tmp_path / "out", overrides=keys)
    np.testing.assert_allclose(
        found.ranks["mean_s"], np.concatenate([table.mean() for table in tables.values()])
    )
    truth, last = exact.optimal_rates(DISTANCES, D, scope="global")[5], found.optima.iloc[5]
    assert last["status"] == "resolved"
    assert abs(np.log(last["rate_per_s"] / truth)) < 3 * np.log(last["high_per_s"] / last["low_per_s"]) / 2
    assert found.comparisons[0].p_value > 0.01
    assert any("only arrival times" in text for text in found.missing)
    assert cfp.load(tmp_path / "out").optima["status"].tolist() == found.optima["status"].tolist()


def test_memory_follows_the_longest_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(excerpts, "_KEPT_POSITIONS", 0)
    monkeypatch.setattr(excerpts, "_OPENING_FRAMES", 100)
    monkeypatch.setattr(excerpts, "_MOST_VALUES", 10_000)
    films, peaks = [film(seed, 0.5, 0.01, 10) for seed in range(8)], []
    for count in (1, 3, 8):
        protocol = cfp.load_protocol(write(tmp_path / str(len(peaks)), *films[:count]))
        tracemalloc.start()
        found = summary.summarise(protocol, steps=True, excerpts=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (
        peaks[2] - peaks[1] < 2 * films[0].xy.nbytes
    )  # five more recordings cost less than one, in double precision
    again = summary.Reread(8, protocol, None)
    assert found.excerpts.whole is None
    assert [each.name for each in again][3] == again[3].name == "tracks3-0.parquet"
    assert [each.name for each in again[3::-2]] == ["tracks3-0.parquet", "tracks1-0.parquet"]
    assert again[2:2] == ()


def test_summaries_made_apart_add_up_to_that_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(excerpts, "_MOST_VALUES", 9000)
    monkeypatch.setattr(excerpts, "MOST_CLOSEUPS", 5)
    protocol = cfp.load_protocol(write(tmp_path, *(film(seed, 0.3, 0.05, 5) for seed in range(3))))
    entries = protocol.model_dump(mode="json", exclude_unset=True)["recordings"]
    alone = (cfp.load_protocol(protocol, {"recordings": [entry]}) for entry in entries)
    a, b, c = (
        pickle.loads(pickle.dumps(summary.summarise(each, steps=True, excerpts=True))) for each in alone
    )
    added, whole = a + (b + c), summary.summarise(protocol, steps=True, excerpts=True)

    pd.testing.assert_frame_equal(*(combine(each.recordings, protocol).ranks for each in (added, whole)))
    np.testing.assert_allclose(added.evidence.sums.products, whole.evidence.sums.products)
    for one, other in zip(added.excerpts.timelines, whole.excerpts.timelines, strict=True):
        np.testing.assert_array_equal(one.toward_um, other.toward_um)
    assert sum(each.toward_um.size for each in whole.excerpts.timelines) < 9000
    moments = [[(one.recording, one.moment_s) for one in each.excerpts.closeups] for each in (added, whole)]
    assert moments[0] == moments[1] and len(moments[0]) == 5 and len(added.epochs) == 3


def test_one_cause_gives_one_message_and_hides_its_symptoms():
    checks = [Check("returns", f"{n}.csv", False, "Away.") for n in range(400)]
    assert len(failure_messages(checks)) == 1
    cause = Check("traps", "0.csv", False, "Adrift.")
    assert failure_messages([*checks, cause]) == {"traps": "0.csv, check of traps: Adrift."}
    assert len(failure_messages([*checks, cause._replace(mended=True)])) == 2


def test_an_exposure_that_follows_the_frames_time_moves_no_optimum(tmp_path):
    """The log is right and stays, but a frame shows the mean of four instants: 3/8 of a frame later."""
    blurred = film(3, hours=4, rate=0.05, fps=3, blur=True)
    late = replace(blurred, log=blurred.log - 0.125)  # on the clock of the exposures' middles
    found, truth = analysed(tmp_path / "a", blurred), analysed(tmp_path / "b", late)
    assert found.transports["end_s"][:-1].tolist() == pytest.approx(blurred.log["end_s"][:-1].tolist())
    assert found.conditions.release_lag_s == pytest.approx(-0.125, abs=0.03)
    assert not found.warnings
    for first, right in ((found, truth), (found.reference, truth.reference)):
        assert first.optima["rate_per_s"][0] == pytest.approx(right.optima["rate_per_s"][0], rel=0.1)
    assert found.reference.table["mean_s"][0] == pytest.approx(
        truth.reference.table["mean_s"][0] - 0.125, abs=0.06
    )
