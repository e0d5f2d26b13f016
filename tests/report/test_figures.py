from itertools import pairwise

import matplotlib
import pandas as pd
import pytest

from colloidfp import style
from colloidfp.report.answer import OptimaSeries, optima_picture
from colloidfp.report.figure_files import figure_files
from colloidfp.tables import OPTIMA_COLUMNS


@pytest.mark.parametrize(("settings", "font"), [({}, b"/Type3"), ({"pdf.fonttype": 42}, b"/FontFile2")])
def test_a_pdf_embeds_its_font_as_matplotlib_is_set_to(settings, font):
    figure, ax = style.new_figure()
    ax.set(xlabel=style.RATE_LABEL)
    with matplotlib.rc_context(settings):
        files = figure_files(figure)
    assert files["png"].startswith(b"\x89PNG")
    assert font in files["pdf"]


@pytest.mark.parametrize("width_in", [2.0, 3.0, 4.25])
@pytest.mark.parametrize("span", [(0.002, 0.4), (0.0001, 0.02), (1.5, 9), (1e-4, 1e4)])
def test_the_labels_of_a_logarithmic_axis_stay_apart(width_in, span):
    figure, ax = style.new_figure()
    figure.set_figwidth(width_in)
    style.log_axis(ax.xaxis)
    ax.set_xlim(span)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_the_figure_of_optima_shows_the_bound_of_an_unresolved_rank():
    rows = [
        (1, 0.5, 0.4, 0.6, "resolved"),
        (2, None, 0.0, 0.047, "unresolved"),
        (3, None, None, None, "unresolved"),
    ]
    picture = optima_picture([OptimaSeries("Measured", pd.DataFrame(rows, columns=OPTIMA_COLUMNS))])
    arrows = {line.get_marker(): line.get_xydata().tolist() for line in picture.figure.axes[0].lines}
    assert (arrows["v"], arrows["^"]) == ([[2, 0.047]], [])
    assert "bound" in picture.caption
