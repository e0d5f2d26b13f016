"""The report as its user works it."""

import base64
import json
import re
import shlex
import tomllib
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import colloidfp as cfp
from colloidfp.io.movies.writing import write_movie
from tests.plain import ORIGIN_PX, PIXEL_UM, brownian_recording, track_table, write_experiment

pytestmark = [
    pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning"),
    pytest.mark.usefixtures("blank_figures"),
]

HOSTILE = "</script><!--<script>alert(1)</script> \"'\u2028 <b>$x^2$</b> %{x} 3 um &amp;"


def view(page):
    return page.evaluate("document.getElementById('timeline-plot').layout.xaxis.range")


def traces(page, name):
    script = "plot => plot.data.map(({x, y, mode, yaxis}) => [[...x], [...y], mode, yaxis])"
    return page.eval_on_selector(f"#{name}-plot", script)


def set_view(page, from_s, to_s):
    page.click("#timeline-whole")
    for end, time_s in (("to", to_s), ("from", from_s)):
        page.fill(f"#timeline-{end}", str(time_s))
        page.keyboard.press("Enter")


def place(page, time_s, position_um=0.0):
    """Where the screen shows a point of the timeline's paths."""
    page.locator("#timeline-plot").scroll_into_view_if_needed()
    box = page.locator("#timeline-plot .nsewdrag[data-subplot=xy]").bounding_box()
    heights = page.evaluate("document.getElementById('timeline-plot').layout.yaxis.range")
    x = np.interp(time_s, view(page), [box["x"], box["x"] + box["width"]])
    return x, np.interp(position_um, heights, [box["y"] + box["height"], box["y"]])


def drag(page, from_s, to_s):
    start, end = place(page, from_s), place(page, to_s)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def pasted(page):
    page.wait_for_selector("#timeline-lines code")
    return [
        tomllib.loads(line)["exclude_s"] for line in page.locator("#timeline-lines code").all_text_contents()
    ]


def test_zoom_mark_and_paste(opened, tmp_path):
    """Two files continue each other, each timed from zero, and the second already leaves a stretch out."""
    xy, log = brownian_recording(0, duration=1200.0)
    protocol = write_experiment(tmp_path, [(xy[:6000], log, 0.1), (xy[6000:], log, 0.1)])
    text = protocol.read_text().replace("resets1.csv", "resets0.csv")
    protocol.write_text(text + "exclude_s = [[20, 50]]\n")
    (before,) = cfp.analyze(protocol, tmp_path / "out").recordings
    assert before.excluded_s.tolist() == [[620, 650]]
    page = opened(tmp_path / "out")
    assert view(page) == pytest.approx([0, 1199.9])

    drag(page, 700, 1000)
    page.wait_for_function("document.getElementById('timeline-from').value > 600")
    assert view(page) == pytest.approx([700, 1000], abs=3)
    page.click("#timeline-mark")
    drag(page, 800, 900)
    (line,) = pasted(page)
    assert np.array(line) == pytest.approx(np.array([[20, 50], [200, 300]]), abs=1)
    assert "in place of the exclude_s of the [[recordings]] entry for tracks1.csv" in page.inner_text(
        "#timeline-lines"
    )

    protocol.write_text(text + page.inner_text("#timeline-lines code") + "\n")
    after = cfp.analyze(protocol)
    assert after.recordings[0].excluded_s == pytest.approx(np.array([[620, 650], [800, 900]]), abs=1)
    time_s = after.recordings[0].trajectories.time_s
    assert not ((time_s > 801) & (time_s < 899)).any()

    start_s, end_s = log.iloc[5]
    set_view(page, round(start_s - 2, 2), round(end_s + 2, 2))
    time_s, x_um, *_ = traces(page, "timeline")[0]
    np.testing.assert_allclose(x_um, xy[np.round(np.multiply(time_s, 10)).astype(int), 0, 0], atol=0.006)
    shaded = [x for xs, *_, axis in traces(page, "timeline") if axis == "y5" for x in xs if x is not None]
    assert np.abs(np.subtract.outer([start_s, end_s], shaded)).min(axis=1).max() < 0.02

    set_view(page, 100, 500)
    page.click("#timeline-mark-view")
    for end, time_s in (("from", 1000), ("to", 1010)):
        page.fill(f"#timeline-{end}", str(time_s))
        page.keyboard.press("Tab")
    assert view(page) == [1000, 1010]
    page.click("#timeline-mark-view")
    page.click("#timeline-marks button:has-text('Remove 100 to 500 s')")
    (line,) = pasted(page)
    assert np.array(line) == pytest.approx(np.array([[20, 50], [200, 300], [400, 410]]), abs=1)

    page.click("#timeline-whole")
    page.click("#timeline-mark-view")
    assert "remove it from the protocol" in page.inner_text("#timeline-lines")


def test_arrivals_distributions_and_a_users_text(opened, tmp_path, monkeypatch):
    monkeypatch.setattr("colloidfp.analysis.excerpts.MOST_CLOSEUPS", 5)
    monkeypatch.setattr("colloidfp.report.arrivals.MOST_CLOSEUPS", 5)
    xy, log = brownian_recording(1, duration=900.0)
    protocol = write_experiment(tmp_path, [(xy, log, 0.1)])
    truth = cfp.analyze(protocol).arrivals.table.query("arrived").sort_values("recording_time_s")
    doubted = truth.iloc[-1]
    tracks = track_table(xy).replace({"particle": {0: "0" + HOSTILE, 1: "1", 2: "2"}})
    tracks["doubtful"] = tracks["frame"] == round(10 * doubted["recording_time_s"])
    changes = {"title": HOSTILE, "recordings.0.path": HOSTILE}
    findings = cfp.analyze(protocol, tmp_path / "out", tracks=tracks, overrides=changes)
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<svg data-arrival=") == 5

    page = opened(tmp_path / "out", width=400)
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    assert page.text_content("h1") == HOSTILE
    assert page.text_content("#timeline-key span") == f"particle 0{HOSTILE}"
    assert page.text_content("#arrival-heading").endswith(f" in {HOSTILE}")
    assert HOSTILE in page.text_content(".card.doubtful")
    assert page.locator("body b").count() == 0
    assert f"{len(truth)} arrivals, 1 doubtful" in page.inner_text("body")
    assert "at most 5" in page.inner_text("body")
    assert "tracking was unsure" in page.inner_text("#arrival-doubts")

    def shown():
        facts = page.inner_text("#arrival-heading") + page.inner_text("#arrival-facts")
        run, moment_s, search_s = re.search(
            r"Run (\d+).*at ([\d.]+) s, after ([\d.]+) s", facts, re.S
        ).groups()
        (row,) = truth[np.isclose(truth["recording_time_s"], float(moment_s))].itertuples()
        assert (int(run), float(search_s)) == (row.run, pytest.approx(row.time_s, abs=0.01))
        time_s, x_um = next(
            np.array([x, y]) for x, y, mode, _ in traces(page, "arrival") if mode == "lines+markers"
        )
        np.testing.assert_allclose(x_um, xy[np.round(10 * time_s).astype(int), row.particle, 0], atol=0.006)
        return row

    assert shown().recording_time_s == doubted["recording_time_s"]
    page.locator("#arrival-list button").nth(2).click()
    assert shown().recording_time_s != doubted["recording_time_s"]
    assert page.locator("#arrival-doubts").is_hidden()

    sampled = page.eval_on_selector_all("#arrival-list svg", "all => all.map((each) => each.dataset.arrival)")
    alone = truth[(truth["recording_time_s"].diff() > 5) & (truth["recording_time_s"].diff(-1) < -5)]
    other = next(row for row in alone.itertuples() if f"0-{row.run}-{row.particle}" not in sampled)
    set_view(page, round(other.recording_time_s - 4), round(other.recording_time_s + 4))
    page.mouse.move(*place(page, other.recording_time_s, 2.0))
    page.wait_for_selector("#timeline-plot .hovertext")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_selector(f"#arrival-plot[data-arrival='0-{other.run}-{other.particle}']")
    assert shown() == other

    page.select_option("#distributions-rank", "2")
    page.check("#distributions-tail")
    curves = [y for _, y, *_ in traces(page, "distributions")]
    expected = findings.distributions.query("rank == 2")[["arrived_share", "reference_share"]]
    np.testing.assert_allclose(np.transpose(curves), 1 - expected, atol=1e-3)


def test_a_movies_frames_and_the_command_for_a_clip(opened, cli, tmp_path, monkeypatch):
    """Two bright spots on a flipped axis, in a folder whose name a shell would take apart."""
    folder = tmp_path / "it's $(a) b&c"
    folder.mkdir()
    homes = [(1.0, 0.0), (-2.0, 0.0)]
    log = pd.DataFrame({"start_s": [0.0], "end_s": [0.95]})
    steps = np.random.default_rng(0).normal(0, 0.05, (120, 2, 2)) + np.array([(0.02, 0), (0, 0)])
    steps[:10] = 0
    xy = homes + steps.cumsum(axis=0)
    centre_px, (rows, columns) = np.array([60.0, 30.0]), np.indices((64, 112))
    spots = (centre_px + xy * (-1, 1) / PIXEL_UM)[..., None, None]
    glow = np.exp(-((columns - spots[:, :, 0]) ** 2 + (rows - spots[:, :, 1]) ** 2) / 18).sum(axis=1)
    noise = np.random.default_rng(1).normal(0, 1, glow.shape)
    write_movie(iter((30 + 180 * glow + noise).astype(np.uint8)), folder / "film.tif", 10.0)
    protocol = write_experiment(folder, [(xy, log, 0.01)], homes=homes, line_um=3.0)
    text = (
        protocol.read_text().replace("tracks0.csv", "film.tif").replace(f"origin_px = {list(ORIGIN_PX)}", "")
    )
    protocol.write_text(text)
    changes = ["target.distance_um=2.0", "camera.flip_x=true"]
    (arrival,) = (
        cfp.analyze(protocol, tmp_path / "out", overrides=changes)
        .arrivals.table.query("arrived")
        .itertuples()
    )
    frame = int(np.argmax(xy[:, 0, 0] >= 2.0))
    assert arrival.recording_time_s == pytest.approx(frame / 10, abs=0.11)

    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    stills = re.findall(r'<img data-arrival="[^"]+" alt="([^"]+)" src="data:image/jpeg;base64,([^"]+)"', html)
    assert len(stills) == 5
    assert stills[2][0] == f"frame {round(10 * arrival.recording_time_s)}, arrival"
    red, green, blue = np.asarray(Image.open(BytesIO(base64.b64decode(stills[0][1]))), float).transpose(
        2, 0, 1
    )
    columns = np.indices(red.shape)[1]
    line, ring = np.median(columns[red - green > 60]), columns[(green - blue > 60) & (red > 120)].mean()
    spot = columns[(blue > 150) & (abs(columns - ring) < 40)].mean()
    short_um = 2.0 - xy[round(10 * arrival.recording_time_s) - 10, 0, 0]
    assert spot == pytest.approx(ring, abs=2)
    assert ring - line == pytest.approx(short_um * len(red) / (9 * 0.5 + PIXEL_UM), abs=3)

    page = opened(tmp_path / "out")
    assert (
        page.eval_on_selector_all(
            "img[data-arrival]:visible", "all => all.filter((each) => each.naturalWidth).length"
        )
        == 5
    )
    program, *words = shlex.split(page.inner_text("#arrival-command code"))
    monkeypatch.chdir(tmp_path)
    outcome = cli(*words)
    assert (program, outcome.code) == ("colloidfp", 0), outcome.err
    assert (tmp_path / "arrival.mp4").stat().st_size
    assert {*changes, str(protocol)} <= set(words)
    assert json.loads(words[-1].split("=")[1]) == pytest.approx(centre_px, abs=0.5)
    assert float(words[words.index("--start-s") + 1]) == pytest.approx(max(arrival.recording_time_s - 3, 0))


def test_a_table_of_arrival_times_has_distributions_and_no_timeline(opened, tmp_path):
    protocol = write_experiment(tmp_path, [])
    times = np.sort(np.random.default_rng(0).exponential(30, (40, 3)))
    pd.DataFrame(times, columns=["T1", "T2", "T3"]).to_csv(tmp_path / "times.csv", index=False)
    protocol.write_text(protocol.read_text() + '[[recordings]]\npath = "times.csv"\nrate_per_s = 0.1\n')
    cfp.analyze(protocol, tmp_path / "out")
    page = opened(tmp_path / "out", ready="#distributions-plot .main-svg")
    assert page.locator("#timeline, [data-arrival]").count() == 0
    assert "only arrival times" in page.inner_text(".card.good, .card.doubtful")
