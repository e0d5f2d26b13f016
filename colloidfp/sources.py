"""Checksums of the package's own source. Whatever is cached, or computed on another machine, is tied to them."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _checksum(files: Iterable[Path]) -> str:
    """Of the text, so that Windows' line ends make no difference."""
    texts = sorted(file.read_text(encoding="utf-8") for file in files)
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


PACKAGE_CHECKSUM = _checksum(Path(__file__).parent.rglob("*.py"))


@cache
def module_checksum(file: Path) -> str:
    """Return a checksum of a module, and of all that it imports from the package, directly or not."""
    found, new = set[Path](), {file}
    while new:
        found |= new
        new = {imported for each in new for imported in _imported(each)} - found
    return _checksum(found)


@cache
def _imported(file: Path) -> list[Path]:
    modules = []
    for dots, name, members in _IMPORT.findall(file.read_text(encoding="utf-8")):
        module = file.parents[len(dots) - 1].joinpath(*name.split("."))
        modules += [module, *(module / member for member in re.findall(r"\w+", members))]
    return [
        path for each in modules for path in (each.with_suffix(".py"), each / "__init__.py") if path.is_file()
    ]
