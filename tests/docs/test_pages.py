"""The manual's links work, and the README says what its pages do."""

import re

import pytest

from tests.docs.pages import PAGES, ROOT, prose_of, rows_of, section_of
from tests.validation.headlines import stated


def anchors_of(path):
    headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_has_its_file_and_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_every_page_that_the_code_names_exists():
    files = [
        path
        for top in ("colloidfp", "tests")
        for kind in ("py", "toml")
        for path in (ROOT / top).rglob(f"*.{kind}")
    ]
    named = {
        page for path in files for page in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))
    }
    assert named and named <= set(PAGES)


def test_the_readme_gives_the_false_alarms_of_the_whole_table():
    rows = rows_of(section_of("docs/validation/predict.md", "False alarms and power"))
    shares = [float(row[-1].rstrip("%")) for row in rows if not re.search(r"(?<!non-)interacting", row[0])]
    assert stated("verdict") == {"low": min(shares), "high": max(shares)}
