"""What an analysis keeps for its report, against planted answers."""

import base64
import json
import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import colloidfp as cfp
from colloidfp.analysis.distributions import rank_distributions
from colloidfp.report.timeline import Previews, timeline_section
from colloidfp.tables import Arrivals
from tests.plain import brownian_recording, track_table, walk_through, write_experiment
from tests.plain_lab import D, film, write

pytestmark = [
    pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning"),
    pytest.mark.usefixtures("blank_figures"),
]


def test_a_timeline_shows_a_bad_hour_a_gap_and_the_drift(tmp_path):
    usual, slow = (film(seed, 1.0, 0.05, 5.0, diffusion=share * D) for seed, share in ((0, 1.0), (0, 0.5)))
    join_s = usual.log["end_s"].iloc[-2]
    later = slow.log[1:] + (join_s - slow.log["end_s"][0])
    frames = round(5 * join_s), round(5 * slow.log["end_s"][0])
    xy = np.concatenate([usual.xy[: frames[0]], slow.xy[frames[1] :]])
    log = pd.concat([usual.log[:-1], later], ignore_index=True)
    both = replace(usual, xy=xy, log=log).drifting((0.5, 0.0))
    longest = (log["start_s"].shift(-1) - log["end_s"]).idxmax()
    lost = round(5 * log["end_s"][longest]) + 10
    tracks = both.tracks().query(f"not {lost} <= frame < {lost + 15}")
    (timeline,) = cfp.analyze(write(tmp_path, (both, tracks, log)))._excerpts.timelines

    time_s, value, sem = timeline.diffusion[np.abs(timeline.diffusion[:, 0] - join_s) > 200].T
    misses = (value - D * np.where(time_s < join_s, 1.0, 0.5)) / sem
    assert len(misses) > 30
    assert abs(misses.mean()) < 4 / np.sqrt(len(misses))
    assert misses.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(misses)))
    np.testing.assert_allclose(timeline.gaps_s, [[(lost - 0.5) / 5, (lost + 14.5) / 5]])
    assert timeline.drift.at(np.array([3600.0]))[0] == pytest.approx([0.5, 0], abs=0.02)


def test_doubtful_arrivals_come_first_and_runs_keep_their_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("colloidfp.analysis.excerpts.MOST_CLOSEUPS", 8)
    first, (xy, log) = brownian_recording(0), brownian_recording(1)
    arrivals = cfp.analyze(write_experiment(tmp_path, [(xy, log, 0.1)])).arrivals.table.query("arrived")
    unseen, jumping = arrivals[arrivals["time_s"] > 5].iloc[[0, -1]].itertuples()
    xy[round(10 * unseen.recording_time_s) - 1, unseen.particle] = np.nan
    xy[round(10 * jumping.recording_time_s), jumping.particle, 0] += 1.5
    findings = cfp.analyze(write_experiment(tmp_path, [(*first, 0.1), (track_table(xy), log, 0.1)]))
    timelines, closeups = findings._excerpts.timelines, findings._excerpts.in_order()

    assert [(each.recording, each.run, each.particle) for each in closeups[:2]] == sorted(
        [(1, each.run, each.particle) for each in (unseen, jumping)],
        key=lambda place: timelines[1].runs.moment_s[place[1:]],
    )
    assert [timelines[1].arrival_doubts[each.run, each.particle] for each in (unseen, jumping)] == [2, 4]
    assert sum(np.count_nonzero(each.arrival_doubts) for each in timelines) == 2
    assert [each.recording for each in closeups[2:]] == [0, 0, 0, 1, 1, 1]
    assert timelines[1].first_run == walk_through(*first, 10.0, 2.0)["run"].nunique()


def test_distributions_equal_those_of_ordered_exponential_times():
    def runs(rate_per_s, count, limit_s, rng):
        time_s = rng.exponential(10.0, (count, 4))
        return np.minimum(time_s, limit_s), time_s <= limit_s

    rng = np.random.default_rng(0)
    table = rank_distributions(
        Arrivals.from_arrays(0.1, *runs(0.1, 4000, rng.exponential(80, (4000, 1)), rng)), runs, 1
    )
    exact = binom.sf(table["rank"] - 1, 4, 1 - np.exp(-table["time_s"] / 10))
    assert set(table["rank"]) == {1, 2, 3, 4}
    for column in ("arrived_share", "reference_share"):
        assert np.abs(table[column] - exact).max() < 4 * 0.5 / np.sqrt(3000)


def test_a_loaded_result_keeps_its_distributions_and_writes_a_report(tmp_path):
    made = cfp.analyze(
        write_experiment(tmp_path, [(*brownian_recording(0), 0.1)]), tmp_path / "a", report=False
    )
    loaded = cfp.load(tmp_path / "a")
    np.testing.assert_allclose(loaded.distributions, made.distributions, rtol=1e-6)
    (tmp_path / "a" / "distributions.csv").unlink()
    page = (cfp.load(tmp_path / "a").save(tmp_path / "b") / "report.html").read_text(encoding="utf-8")
    assert "Run analyze again for the timeline" in page
    assert 'id="distributions"' in page


def test_a_timeline_that_is_too_large_is_thinned_to_fit(tmp_path, monkeypatch):
    findings = cfp.analyze(write_experiment(tmp_path, [(*brownian_recording(0), 0.1)]))
    whole = timeline_section(findings._excerpts, findings.protocol).blocks[0].data
    monkeypatch.setattr("colloidfp.report.timeline._MOST_BYTES", len(whole) // 4)
    thinned = timeline_section(findings._excerpts, findings.protocol).blocks[0].data
    assert len(thinned) <= len(whole) // 4
    before, after = (
        json.loads(zlib.decompress(base64.b64decode(each)))["recordings"][0] for each in (whole, thinned)
    )
    assert (before["every"], before["until"]) == (1, None)
    assert after["every"] > 1
    assert 0 < after["until"] < 600


def test_a_protocol_that_no_file_gives_is_previewed_from_python(tmp_path):
    protocol = cfp.load_protocol(write_experiment(tmp_path, [(*brownian_recording(0, duration=5.0), 0.1)]))
    bare = cfp.Protocol.model_validate(protocol.model_dump())
    leads = [Previews(each).template(each.recordings[0])[0] for each in (protocol, bare)]
    assert leads[0].startswith("colloidfp preview ")
    assert leads[1].startswith("cfp.preview(result.protocol, recording=0, ")
