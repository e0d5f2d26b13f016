import re

from colloidfp import style
from colloidfp.report.figure_files import figure_files, small_font


def test_a_pdf_embeds_editable_text_and_the_figure_is_left_as_it_was():
    figure, ax = style.new_figure()
    ax.set(xlabel=style.RATE_LABEL, ylabel="\N{GREEK SMALL LETTER TAU}, outside the small font")
    dpi = figure.dpi
    with small_font() as font:
        files = figure_files(figure, font)
        assert font.stat().st_size < 50_000
    assert files["png"].startswith(b"\x89PNG")
    assert b"/FontFile2" in files["pdf"]
    assert not re.search(rb"/Type3", files["pdf"])
    assert (figure.dpi, ax.xaxis.label.get_fontproperties().get_file()) == (dpi, None)
    assert not font.exists()
