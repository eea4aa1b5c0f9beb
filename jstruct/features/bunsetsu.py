"""What a parser reads of a bunsetsu, and which kind of problem its head poses.

Parts of speech are told by their names, which JUMAN, IPAdic and UniDic mostly share.
"""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from jstruct.corpus.trees import Token

_SYMBOL = re.compile("特殊|記号|補助記号|空白")
_FUNCTION = re.compile("助詞|助動詞|判定詞|接尾辞|(?:動詞|形容詞)-(?:非自立$|接尾)|名詞-接尾")
_COPULAS = "だ", "です"


class Summary(NamedTuple):
    """The columns that a template reads, in this order."""

    content: str  # The lemma of the last content word.
    pos: str  # Its part of speech.
    ending: str  # The last particle, or else the last word's form, or else its part of speech.
    last_pos: str
    form: str  # Of the last word that inflects.
    particles: str
    punctuation: str
    brackets: str
    first: str
    first_pos: str
    category: str  # V verb, A adjective, D noun with a copula, N noun, O other.
    signature: str  # The ending, with the punctuation.
    suffix: str  # The lemma of the last suffix or auxiliary.
    character: str  # The content word's last.
    topic: str  # は, or nothing.
    predicate: str  # The category if it is V, A or D, or nothing.


@functools.lru_cache(maxsize=1 << 16)
def summarise(unit: tuple[Token, ...]) -> Summary:
    words = [token for token in unit if not _SYMBOL.match(token[1])] or list(unit)
    split = max((i for i, token in enumerate(words) if not _FUNCTION.match(token[1])), default=0)
    content, rest, last = words[split], words[split + 1 :], words[-1]
    particles = [token[0] for token in rest if token[1].startswith("助詞")]
    suffixes = [token[4] for token in rest if not token[1].startswith("助詞")]
    marks = "".join(token[1] for token in unit)
    punctuation = "、" if "読点" in marks else "。" if "句点" in marks else ""
    punctuation = punctuation or (
        unit[-1][0] if unit[-1] is not last and "括弧" not in unit[-1][1] else ""
    )
    ending = last[0] if last[1].startswith("助詞") else last[3] if last[3] != "*" else last[1]
    category = _category(content, rest)
    opening = "(" if re.search("括弧[始開]", marks) else ""
    closing = ")" if re.search("括弧[終閉]", marks) else ""
    return Summary(
        content=content[4],
        pos=content[1],
        ending=ending,
        last_pos=last[1],
        form=next((token[3] for token in words[::-1] if token[3] != "*"), ""),
        particles="".join(particles),
        punctuation=punctuation,
        brackets=opening + closing,
        first=words[0][4],
        first_pos=words[0][1],
        category=category,
        signature=ending + punctuation,
        suffix="".join(suffixes[-1:]),
        character=content[0][-1:],
        topic="は" if "は" in particles else "",
        predicate=category if category in "VAD" else "",
    )


def content_place(unit: tuple[Token, ...]) -> int:
    """Where its last content word stands."""
    words = [i for i, token in enumerate(unit) if not _SYMBOL.match(token[1])] or range(len(unit))
    return max((i for i in words if not _FUNCTION.match(unit[i][1])), default=words[0])


def _category(content: Token, rest: Sequence[Token]) -> str:
    has_copula = any(x[1].startswith(("判定詞", "助動詞")) and x[4] in _COPULAS for x in rest)
    if has_copula and content[1].startswith("名詞"):
        return "D"
    if content[1].startswith("動詞") or any("動詞性" in token[1] for token in rest):
        return "V"
    if content[1].startswith(("形容詞", "形状詞")):
        return "A"
    return "N" if re.match("名詞|代名詞|指示詞-名詞|未定義", content[1]) else "O"


# Inui and Inui's table 5, in its order. 1 or 0 is with or without a comma; after a comma stands
# what the next bunsetsu must have.
CLASSES = (
    *("動詞連体0,の", "動詞連体", "動詞連用", "助詞0,動詞", "時相名詞1", "時相名詞0"),
    *("副詞的名詞1", "副詞的名詞0", "数詞", "サ変名詞1", "の0,の"),
    *(particle + comma for particle in "がをにでとはの" for comma in "01"),
    *("助詞並列", "形容詞連体0", "形容詞連用", "指示詞0", "副詞1", "副詞0", "接続詞", "他"),
)
# The fourteen that they fit curves for. All others count as the last.
FITTED = (
    "動詞連体",
    "動詞連用",
    "助詞0,動詞",
    "の0,の",
    *["が0", "を0", "に0", "で0", "と0", "は0", "は1", "の0", "助詞並列", "他"],
)


def problem_class(unit: Summary, following: Summary | None) -> str:
    """The narrowest of `CLASSES` that fits."""
    comma, ending = "1" if unit.punctuation == "、" else "0", unit.ending
    before_no = comma == "0" and following is not None and following.ending == "の"
    if unit.last_pos.startswith("助詞") and not (unit.category == "V" and ending in ("て", "で")):
        if ending in ("や", "か", "やら", "とか", "および", "及び") or "並立" in unit.last_pos:
            return "助詞並列"
        if ending == "の":
            return "の0,の" if before_no else f"の{comma}"
        if comma == "0" and following is not None and following.category == "V":
            return "助詞0,動詞"
        return ending + comma if ending + comma in CLASSES else "他"
    if unit.category in "VA":
        adnominal = modifies_a_noun(unit)
        if unit.category == "V":
            return ("動詞連体0,の" if before_no else "動詞連体") if adnominal else "動詞連用"
        return ("形容詞連体0" if comma == "0" else "他") if adnominal else "形容詞連用"
    kinds = {
        "時相|副詞可能": "時相名詞",
        "副詞的": "副詞的名詞",
        "^副詞": "副詞",
        "サ変": "サ変名詞",
        "^指示詞|^連体詞": "指示詞",
    }
    fitting = [
        name + comma for expression, name in kinds.items() if re.search(expression, unit.pos)
    ]
    if "数" in unit.pos:
        fitting.append("数詞")
    if unit.pos.startswith("接続詞"):
        fitting.append("接続詞")
    return next((name for name in fitting if name in CLASSES), "他")


def modifies_a_noun(unit: Summary) -> bool:
    if unit.last_pos.startswith("助詞"):
        return unit.ending in ("の", "や") or "並立" in unit.last_pos
    plain = re.search("基本形|タ形|連体|体言接続|終止形", unit.ending)
    return bool(plain) or (unit.category == "N" and not unit.punctuation and not is_adverbial(unit))


def is_adverbial(unit: Summary) -> bool:
    return bool(re.search("時相|副詞|助数", unit.last_pos))
