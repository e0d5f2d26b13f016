"""Which legacy code page some bytes are in, judged by how much of each reading looks like its language."""

import codecs
import locale
import re
from collections.abc import Callable
from functools import partial
from itertools import islice

WESTERN = "cp1252"
_SAMPLE_WORDS = 300  # settle it many times over
_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
_SIGNS = "µμ°±²³×·§©®€£«»“”„‘’–—…№Øø½¼\xa0"  # noqa: RUF001


def code_pages(data: bytes) -> list[tuple[float, str]]:
    """Each candidate with the share of its reading that is plausible, the likeliest first.

    Among equals this Windows computer's own comes first, and then the order is that of the table below.
    Lines that are valid UTF-8 are not judged.
    """
    lines = (line for line in data.splitlines() if not line.isascii() and as_utf8(line) is None)
    words = list(islice((word for line in lines for word in _WORD.findall(line)), _SAMPLE_WORDS))
    own = codecs.lookup(locale.getencoding()).name
    shares = {page: _share(words, page, judge) for page, judge in _JUDGES.items()}
    if own.startswith("cp") and own not in shares:
        shares[own] = _share(
            words, own, lambda word: [letter != "\ufffd" for letter in word if not letter.isascii()]
        )
    return [(shares[page], page) for page in sorted(shares, key=lambda page: (-shares[page], page != own))]


def as_utf8(line: bytes) -> str | None:
    """Decode a line of UTF-8, even if an editor left a stray Western byte among its accents; else None."""
    text = line.decode("utf-8-sig", errors="surrogateescape")
    strays, accents = re.findall("[\udc80-\udcff]", text), re.findall("[\xa0-\xff]", text)
    if 2 * len(strays) > len(accents):
        return None
    return re.sub(
        "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode(WESTERN, "replace"), text
    )


def _share(words: list[bytes], page: str, judge: Callable[[str], list[bool]]) -> float:
    verdicts = [verdict for word in words for verdict in judge(word.decode(page, errors="replace"))]
    return sum(verdicts) / len(verdicts) if verdicts else 1.0


def _alphabetic(letters: str, latin: bool, text: str) -> list[bool]:
    """Accents are sprinkled among Latin letters, another alphabet keeps to itself, and capitals come first."""
    verdicts = []
    for word in re.findall(rf"[A-Za-z{letters}{letters.upper()}]+|[^\0-\x7f]", text):
        own = sum(not letter.isascii() for letter in word)
        if word in _SIGNS:
            verdicts.append(len(re.findall(r"[^\0-\x7f]", text)) <= 2 or word in "«»“”„")
            continue
        cased = (
            not re.search(f"[a-z{letters}][{letters.upper()}]", word.replace("ß", "s"))
            or letters == letters.upper()
        )
        mixed = (
            own == 1 or (own < len(word) and not re.search(r"[^\0-\x7f]{4}", word))
            if latin
            else own == len(word)
        )
        verdicts += [
            word.lower().strip(letters + "abcdefghijklmnopqrstuvwxyz") == "" and cased and mixed
        ] * own
    return verdicts


def _two_bytes(page: str, common: tuple[range, ...], least_trail: int, text: str) -> list[bool]:
    """These code pages keep their everyday characters and their punctuation under a few lead bytes."""
    coded = (letter.encode(page, errors="replace") for letter in text if not letter.isascii())
    return [
        len(pair) == 2 and any(pair[0] in leads for leads in common) and pair[1] >= least_trail
        for pair in coded
    ]


_JUDGES: dict[str, Callable[[str], list[bool]]] = {
    WESTERN: partial(_alphabetic, "àáâãäåæçèéêëìíîïñòóôõöøùúûüœšžß", True),
    "cp1251": partial(
        _alphabetic, "".join(map(chr, range(0x430, 0x450))) + "\u0451\u0454\u0456\u0457", False
    ),
    "cp932": partial(_two_bytes, "cp932", (range(0x81, 0x84), range(0x88, 0x99)), 0x40),
    "cp949": partial(_two_bytes, "cp949", (range(0xA1, 0xA4), range(0xA5, 0xA6), range(0xB0, 0xC9)), 0xA1),
    "gbk": partial(_two_bytes, "gbk", (range(0xA1, 0xA4), range(0xA6, 0xA7), range(0xB0, 0xD8)), 0xA1),
    "cp950": partial(_two_bytes, "cp950", (range(0xA1, 0xC7),), 0x40),
    "cp1250": partial(_alphabetic, "áâăąäčćçďđéěęëíîľłĺňńóôőöřŕšśşťţúůűüýžźż", True),
    "cp1255": partial(_alphabetic, "".join(map(chr, range(0x5D0, 0x5EB))), False),
}
