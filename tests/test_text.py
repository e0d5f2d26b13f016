"""A protocol that an editor saved in its computer's own code page."""

import pytest

from colloidfp import DataWarning, load_protocol
from colloidfp.protocol.loading import bundled_text

TITLES = [
    ("cp1251", "Опыт для шести частиц"),
    ("gbk", "北京.csv"),
    ("cp1255", "ניסוי.csv"),
    ("cp1251", "данные"),
    ("cp932", "実験のデータ 表"),
    ("cp932", "予測能"),
    ("gbk", "胶体重置实验"),
    ("gbk", "数据"),
    ("cp949", "콜로이드 실험"),
    ("cp949", "데이터"),
    ("cp950", "膠體重置實驗"),
    ("cp1250", "Doświadczenie z cząstkami"),
]


def saved(tmp_path, text, page):
    body = "".join(
        line for line in bundled_text("colloids-L3").splitlines(True) if not line.startswith("title")
    )
    (tmp_path / "a.toml").write_bytes(text.encode(page) + b"\n" + body.encode("ascii", "ignore"))
    return tmp_path / "a.toml"


@pytest.mark.parametrize(("page", "title"), TITLES)
def test_the_code_page_is_found_with_a_warning(tmp_path, page, title):
    with pytest.warns(DataWarning, match="not UTF-8"):
        assert load_protocol(saved(tmp_path, f'title = "{title}"', page)).title == title


@pytest.mark.parametrize("title", ["Messung März", "Expérience à l'été", "Año ± “uno”", "ÜBUNG", "µm²"])
def test_western_text_needs_no_remark(tmp_path, title):
    assert load_protocol(saved(tmp_path, f'title = "{title}"', "cp1252")).title == title


@pytest.mark.parametrize(("page", "title"), [("cp1251", "ОПЫТ 3"), ("cp1252", "Größe 1.5 µm, 20 °C")])
def test_a_few_letters_that_fit_two_code_pages_are_not_garbled_in_silence(tmp_path, recwarn, page, title):
    read = load_protocol(saved(tmp_path, f'title = "{title}"', page)).title
    assert read == title or "save the file as UTF-8" in str(recwarn.pop(DataWarning).message)
