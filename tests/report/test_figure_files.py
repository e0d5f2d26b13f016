import re

from colloidfp import style
from colloidfp.report.figure_files import save_figure


def test_a_pdf_embeds_editable_text_and_the_figure_is_left_as_it_was(tmp_path):
    figure, ax = style.new_figure()
    ax.set(xlabel=style.RATE_LABEL, ylabel="\N{GREEK SMALL LETTER TAU}, outside the small font")
    dpi = figure.dpi
    assert save_figure(figure, tmp_path, "a").read_bytes().startswith(b"\x89PNG")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert not re.search(rb"/Type3", pdf)
    assert (figure.dpi, ax.xaxis.label.get_fontproperties().get_file()) == (dpi, None)
