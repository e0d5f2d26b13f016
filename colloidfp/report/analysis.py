"""The report of an analysis: the answer first, then the evidence, then the checks.

Drawing takes as long as analysing, so the program draws in forks, which begin before the model is fitted. This
module loads no library for drawing.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..analysis.findings import Findings
from ..analysis.footage import Footage
from ..cores import Forks
from .page import Part, Picture, Section, page_template, prepared, write_parts
from .words import counted, duration, system

_ORDER = ("answer", "means", "distributions", "timeline", "arrivals", "model", "references", "checks")
_AFTER_THE_FIT = ("answer", "model", "arrivals")
"""The arrivals need not wait for it, but they even out the two forks."""

Parts = dict[str, list[Part]]


def write_pages(findings: Findings, folder: Path) -> None:
    """Write the page, and its figures beside it."""
    page_template()  # while the forks draw
    parts: Parts = {}
    for drawn in findings._drawn():
        parts |= drawn
    if missing := [name for name in _ORDER if name not in parts]:
        parts |= _parts(findings, missing)

    protocol, seconds = findings.protocol, findings.recording_conditions["duration_s"].sum()
    extent = [counted(len(protocol.recordings), "recording"), *[duration(seconds)] * bool(seconds)]
    extent.append(counted(len(findings.arrivals.table) // protocol.count, "run"))
    subtitle = f"{system(protocol)}; {', '.join(extent)}; {Path(protocol.source).name}"
    shown = [part for name in _ORDER for part in parts[name]]
    write_parts(folder / "report.html", protocol.title or "Optimal reset rates", shown, subtitle)


def _parts(findings: Findings, names: Sequence[str]) -> Parts:
    from .findings import SECTIONS

    own = [*map(str, findings.recording_conditions["recording"]), findings.protocol.source]
    own += [name for each in findings.record.inputs for name in (str(each.path), each.path.name)]
    sections = {name: SECTIONS[name](findings) for name in names}
    parts = iter(prepared([section for some in sections.values() for section in some], own))
    return {name: [next(parts) for _ in some] for name, some in sections.items()}


class Drawing(Forks[Parts]):
    """Draws the report in forks, if it is `wanted`, and where there can be any."""

    def __init__(self, wanted: bool) -> None:
        super().__init__(2 * wanted, _parts, _warm_up)

    def begin(self, footage: Footage, findings: Findings) -> None:
        """Draw all that does not depend on the fitted model or on the warnings."""
        early = [name for name in _ORDER if name not in _AFTER_THE_FIT]
        self.start(replace(findings, recordings=(), _footage=footage), early)

    def conclude(self, findings: Findings) -> Findings:
        """Draw the rest, and return findings whose report takes what was drawn."""
        self.start(replace(findings, recordings=()), _AFTER_THE_FIT)
        return replace(findings, _drawn=self.results)


def _warm_up() -> None:
    """Load the libraries. The first figure loads fonts and backends too, which takes longer than drawing it."""
    from ..io.movies import reader, video  # noqa: F401
    from ..style import new_figure
    from . import findings  # noqa: F401

    prepared([Section("", [Picture("", new_figure()[0], None)])])
