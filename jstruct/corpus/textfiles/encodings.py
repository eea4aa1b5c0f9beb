"""Telling a file's encoding from its bytes.

Only four legacy encodings are in question, and a wrong guess must not pass. So each reading is
judged by how much of it is everyday text in that encoding's languages, and a close call is refused.
General detectors name a winner even then.
"""

import codecs
import re

# The little-endian UTF-32 mark begins with the UTF-16 one, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = "cp932", "euc_jp", "gb18030", "cp1252"
_FOREIGN = re.compile(r"[^\x00-\x7f]+")
_WESTERN = re.compile("[À-ÖØ-öø-ÿŒœŠšŽžŸ\xa0¡£§©«®°±²³µ·º»½¿×€‘’‚“”„•–—…™]{1,2}")
_PLAUSIBLE, _LEAD = 0.7, 0.1


def marked(opening: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if opening.startswith(mark)), None)


def wide(opening: bytes) -> str | None:
    """Recognises UTF-16 without a byte-order mark by its line ends. No other text has a NUL."""
    for name in ("utf-16-le", "utf-16-be") if b"\0" in opening else ():
        text = _decoded(opening, name)
        if (
            text
            and "\0" not in text
            and re.search("[\r\n]", text)
            and re.sub(r"\s", "", text).isprintable()
        ):
            return name
    return None


def candidates(sample: bytes) -> list[str]:
    """The encodings that fit bytes which are not all ASCII. One is a guess; more are a doubt."""
    lenient = sample.decode("utf-8", "replace")
    damaged = lenient.count("\ufffd")
    # UTF-8 with a damaged byte is an error, not another encoding.
    if _decoded(sample, "utf-8") is not None or 2 * damaged <= len(
        "".join(_FOREIGN.findall(lenient))
    ):
        return ["utf-8"]
    scores = {name: _everyday(text, name) for name in _LEGACY if (text := _decoded(sample, name))}
    best = max(scores.values(), default=0)
    return [name for name, score in scores.items() if score >= _PLAUSIBLE and score > best - _LEAD]


def _decoded(sample: bytes, encoding: str) -> str | None:
    """None if it cannot be decoded. It may end inside a character, unless it ends a line."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(
            sample, sample.endswith((b"\n", b"\r"))
        )
    except UnicodeError:
        return None


def _everyday(text: str, encoding: str) -> float:
    """The fraction of the characters beyond ASCII that are common."""
    runs = _FOREIGN.findall(text)
    if encoding == "cp1252":
        common = sum(len(run) for run in runs if _WESTERN.fullmatch(run))
    else:
        # The national standards put symbols in their first rows, and then the common characters.
        standard, rows = (
            ("gb2312", range(0xB0, 0xD8))
            if encoding == "gb18030"
            else ("euc_jp", (0xA4, 0xA5, *range(0xB0, 0xD0)))
        )
        codes = (character.encode(standard, "replace") for run in runs for character in run)
        common = sum(code[0] in (0xA1, 0xA3) or code[0] in rows for code in codes)
    return common / max(sum(map(len, runs)), 1)
