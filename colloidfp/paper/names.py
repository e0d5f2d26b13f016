"""The names of the paper's figures and tables, however they are typed."""

import re
from collections.abc import Iterable

from ..arguments import ArgumentError

TITLES = {
    "2": "Fig. 2: rank and geometry set the optimal rate",
    "3": "Fig. 3: the three systems",
    "4ab": "Fig. 4a, b: colloids",
    "4cd": "Fig. 4c, d: active Brownian particles",
    "4ef": "Fig. 4e, f: autochemotactic searchers",
    "S1": "Fig. S1: the depth of the minimum",
    "S2": "Fig. S2: rank mixing in a hexagon",
    "S3": "Fig. S3: other sets of distances",
    "S4": "Fig. S4: local and global resetting",
    "S5": "Fig. S5: the gain from chemotaxis",
    "table1": "Table I: parameters",
    "tableS1": "Table S1: the chemotactic control",
}
_GROUPS = {
    "all": list(TITLES),
    "theory": ["2", "S1", "S2", "S3", "S4"],
    "tables": ["table1", "tableS1"],
    **{name: ["table1"] for name in ("table1", "tablei", "parameters")},
    **{name: ["tableS1"] for name in ("tables1", "tablesi", "control")},
}
_PANELS = {"2": "abcd", "3": "abc", "S1": "", "S2": "abcd", "S3": "ab", "S4": "", "S5": ""}


def select(figures: str | int | Iterable[str | int]) -> list[str]:
    """Return the keys of `TITLES` that are named, in the paper's order; all of them if none is.

    A panel stands for the picture that holds it. ``2``, ``Fig. 2a``, ``4c-f``, ``s1-s4`` and ``table 1`` work.
    """
    names = [figures] if isinstance(figures, str | int) else list(figures)
    if not names:
        return list(TITLES)
    typed = " ".join(map(str, names)).lower().replace("\N{EN DASH}", "-")
    text = re.sub(r"fig(ure)?(s\b)?|[._()]", "", typed)
    words = re.sub(r"table[\s-]+", "table", text).replace(",", " ").split()
    chosen = {key for word in words or [""] for key in _expand(word.strip("-"))}
    return [key for key in TITLES if key in chosen]


def _expand(word: str) -> list[str]:
    if word in _GROUPS:
        return _GROUPS[word]
    if span := re.fullmatch(r"(s?)(\d)-\1?(\d)", word):
        prefix, first, last = span.groups()
        if first <= last:
            return [key for n in range(int(first), int(last) + 1) for key in _expand(f"{prefix}{n}")]
    if match := re.fullmatch(r"(s?\d)([a-f]-[a-f]|[a-f]*)", word):
        figure, letters = match[1].upper(), _letters(match[2])
        if figure == "4":
            return [f"4{pair}" for pair in ("ab", "cd", "ef") if not letters or letters & set(pair)]
        if figure in _PANELS and letters <= set(_PANELS[figure]):
            return [figure]
    cause = "Fig. 1 is a sketch, with nothing to compute" if word == "1" else f"the paper has no '{word}'"
    raise ArgumentError("figures", cause, f"Use {', '.join(TITLES)}, a panel such as 4a, or theory.")


def _letters(panels: str) -> set[str]:
    """Spell out ``a-d``."""
    codes = [ord(letter) for letter in panels.replace("-", "")]
    return set(map(chr, range(min(codes), max(codes) + 1) if "-" in panels else codes))
