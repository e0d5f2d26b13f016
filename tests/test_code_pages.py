"""A protocol that an editor saved in its computer's own code page."""

import pytest

from colloidfp import DataWarning, load_protocol
from colloidfp.protocol.loading import bundled_text

TITLES = [
    ("cp1251", "Опыт для шести частиц"),
    ("cp1251", "ОПЫТ 3"),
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
def test_the_code_page_is_found_and_named(tmp_path, page, title):
    with pytest.warns(DataWarning, match=page):
        assert load_protocol(saved(tmp_path, f'title = "{title}"', page)).title == title


@pytest.mark.parametrize(
    "title", ["Größe 1.5 µm, 20 °C", "Expérience à l'été", "Año ± “uno”", "ÜBUNG", "µm²"]
)
def test_western_text_needs_no_remark(tmp_path, title):
    assert load_protocol(saved(tmp_path, f'title = "{title}"', "cp1252")).title == title


def test_a_stray_byte_does_not_spoil_a_line_of_utf8(tmp_path):
    path = saved(tmp_path, 'title = "Größe café"', "utf-8")
    path.write_bytes(path.read_bytes().replace("é".encode(), "é".encode("cp1252")))
    assert load_protocol(path).title == "Größe café"


def test_a_comment_needs_no_remark(tmp_path):
    assert load_protocol(saved(tmp_path, 'title = "a" # 実験の表', "cp932")).title == "a"


@pytest.mark.parametrize(("page", "name"), [("gbk", "北京.csv"), ("cp1255", "ניסוי.csv")])
def test_a_file_that_exists_settles_a_doubt(tmp_path, page, name):
    (tmp_path / name).touch()
    with pytest.warns(DataWarning, match=page):
        assert load_protocol(saved(tmp_path, f'title = "{name}"', page)).title == name
