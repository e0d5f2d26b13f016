"""What the first screen says, and whether a page can be read on a phone and on paper."""

import json
from dataclasses import replace

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp import style
from colloidfp.report.page import Picture, Section, write_page
from tests.plain import brownian_recording, write_experiment

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

FIRST_SCREEN = "#section-1"
HIDDEN = """() => [...document.querySelectorAll('section :is(p, td, img, label, summary, figcaption)')]
    .filter((each) => !each.closest('[hidden]'))
    .filter((each) => !each.checkVisibility() || each.getBoundingClientRect().right > innerWidth)
    .map((each) => each.outerHTML.slice(0, 80))"""
LABELS = """(plot) => [...plot.querySelectorAll('text')].map((text) => {
    const [box, frame] = [text.getBoundingClientRect(), plot.getBoundingClientRect()];
    const inside = box.left >= 0 && box.right <= innerWidth && box.top > frame.top - 2 && box.bottom < frame.bottom + 2;
    return [text.textContent, inside, text.getScreenCTM() && Math.hypot(text.getScreenCTM().a, text.getScreenCTM().b)];
})"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three rates, and a fourth particle that is too far from the line ever to arrive."""
    folder, homes = tmp_path_factory.mktemp("pages"), [[1.0, 0.0], [0.5, 4.0], [0.0, -4.0], [-60.0, 0.0]]
    rates = (0.05, 0.1, 0.2)
    recordings = [
        (*brownian_recording(seed, homes=homes, rate=rate), rate) for seed, rate in enumerate(rates)
    ]
    cfp.analyze(write_experiment(folder, recordings, homes=homes), folder / "out")
    return folder


def test_the_first_screen_says_how_each_optimum_was_got_and_why_one_is_missing(opened, folder):
    page = opened(folder / "out")
    first, optima = page.inner_text(FIRST_SCREEN), cfp.load(folder / "out").optima
    assert set(optima["method"]) == {"predicted"}
    assert "Recordings, predicted from the epochs" in first
    assert "Measured" not in first
    assert "paper's rule" not in first
    assert "No run reached rank 4" in first
    assert "rank 4" not in page.inner_text(f"{FIRST_SCREEN} .card >> nth=0")
    assert optima["reason"].notna().tolist() == (optima["status"] == "unresolved").tolist()
    assert f"unresolved, as {optima['reason'].iloc[3]}" in first
    assert "`" not in "".join(page.locator("section").all_text_contents())


def test_a_printed_page_holds_what_was_folded_and_the_labels_of_its_plots(opened, folder):
    page = opened(folder / "out")
    assert page.evaluate(HIDDEN)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    assert page.evaluate(HIDDEN) == []
    for name in ("distributions", "timeline", "arrival"):
        texts, inside, scale = zip(*page.eval_on_selector(f"#{name}-plot", LABELS), strict=True)
        assert any(text.endswith("(s)") for text in texts)
        assert all(inside)
        assert min(scale) > 0.9
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("details[open]").count() == 0
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1000, "height": 800})
    page.wait_for_function("document.querySelector('#timeline-plot .main-svg').getAttribute('width') > 900")


def test_the_panels_of_a_figure_stack_on_a_phone_and_keep_their_size(opened, tmp_path):
    figure, _ = style.new_figure(2, 3)
    write_page(tmp_path / "report.html", "", [Section("", [Picture("six", figure, "")])])
    script = "all => all.map((each) => [each.x, each.clientWidth / each.naturalWidth])"
    for width, columns in ((400, 1), (1200, 3)):
        x, scale = np.transpose(opened(tmp_path, width, "img").eval_on_selector_all("img", script))
        assert (len(x), len(set(x))) == (6, columns)
        assert (10 / 72 * 200 * scale).min() > 10  # the height in pixels of 10-point letters at 200 dpi


def test_the_verdicts_file_holds_the_headline_where_only_the_steps_show_an_interaction(folder, tmp_path):
    found = cfp.load(folder / "out")
    steps = replace(found.fit.interactions, coupling_p_value=1e-6)
    found = replace(found, fit=replace(found.fit, interactions=steps))
    verdict = json.loads((found.save(tmp_path, report=False) / "comparison.json").read_text())
    assert verdict["departs"] is False
    assert verdict["headline"] == "The particles interact, but their arrival times alone do not show it."
    assert "as far as arrival times show" in verdict["sentence"]

    faulty = replace(found, checks=found.checks.assign(status="warning"))
    assert "a check failed that could be the cause" in repr(faulty.comparisons[0])


@pytest.mark.usefixtures("blank_figures")
def test_one_bead_is_not_asked_about_interactions(tmp_path):
    homes = [[0.5, 0.0]]
    protocol = write_experiment(tmp_path, [(*brownian_recording(0, homes=homes), 0.1)], homes=homes)
    cfp.analyze(protocol, tmp_path / "out")
    text = (tmp_path / "out" / "report.html").read_text(encoding="utf-8").split("<footer")[0]
    assert "as free diffusion would?" in text
    assert "interact" not in text.split('id="section-1"')[1].split("</section>")[0]
