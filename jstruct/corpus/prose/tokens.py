"""Cutting running text into tokens. A model records which tokeniser made its training text.

Stored models depend on these patterns, so a better one needs a new name.
"""

from collections.abc import Iterable, Sequence

from jstruct.corpus.textfiles.unicode_patterns import compiled
from jstruct.errors import InputError, unknown_name

SIMPLE, PROSE = TOKENISERS = ("simple", "prose")
# Recorded where a file lists its own tokens; and where those are words that no rule could find.
GIVEN, SEGMENTED = "given", "segmented"

# A character that is part of a word in a script with spaces.
LETTER = r"(?:(?![\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}ー])\w)"
UNSPACED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー]"

_WORD = rf"(?:(?!{UNSPACED})[\p{{L}}\p{{N}}])"
_WORD_PART = rf"(?:{_WORD}|[\p{{M}}\u00ad\u200c\u200d]|_(?={_WORD}))"
_WORD_END = rf"(?!{_WORD})"
_CLITIC = rf"(?i:n['’]t|['’](?:s|m|d|ll|re|ve)){_WORD_END}"
_JOINT = r"(?<=\b[OD])['’](?=\p{Lu})|(?<=\p{Lu})&(?=\p{Lu})"  # O'Brien, AT&T
_JOINT += r"|(?<=\p{Hebrew})[\"״](?=\p{Hebrew}\b)"  # Before the last letter of an acronym.
_ABBREVIATIONS = (
    "Mr Mrs Ms Dr Prof St Mt Ft Jr Sr Gen Gov Sen Rep Rev Lt Col Sgt Capt Inc Corp Ltd Co Bros Ave "
    "Blvd Dept Univ Feb Aug Sept Oct Nov Dec Ph.D vs etc approx"
)
# The conventions of the English Web Treebank, but for hyphens and slashes. Those always separate
# words, since a name often ends at one. The first alternative that fits is taken.
_PROSE = (
    r"(?:https?://|www\.)(?:[-\w/#=%+~@&$*]|[.,;:?!']++(?=[-\w/#=%+~@&$*])|\(\w{1,80}\))++",
    r"(?a:\w[-\w.+]{0,63}+@\w[-\w]{0,63}+(?:\.[-\w]{1,63}+)++)",
    r"(?:\p{Lu}\.){2,6}|(?:\p{Ll}\.){2,6}|[A-HJ-Z]\.(?= \p{Lu})",
    rf"(?:{'|'.join(_ABBREVIATIONS.replace('.', '[.]').split())})\.(?!\.)",
    rf"\d{{1,4}}/\d\d?/\d{{2,4}}{_WORD_END}",
    rf"\d++(?:[.,:]\d++)++|\d++(?!(?i:st|nd|rd|th|s){_WORD_END})(?=\p{{Ll}}++{_WORD_END})",
    rf"(?<={_WORD}|\.){_CLITIC}",
    r"(?:[cdjlmnstCJLMNS]|[qQ]u)['’](?=(?i:[aeiouhéèêàâîô])\p{L}|[ay]\b)",  # l'Élysée
    rf"(?i:can(?=not{_WORD_END}))",
    rf"{_WORD}(?:(?!{_CLITIC})(?:{_WORD_PART}|{_JOINT}))*+",
    r"[:;]-?[()DP](?!\w)",
    r"[.!?]{2,}+|-{2,}+|\*{2,}+|={2,}+|_{2,}+",
    r"(?!\s)\X",
)
_PATTERNS = {
    # A word, or else one grapheme. Scripts without spaces go character by character.
    SIMPLE: rf"{LETTER}+|(?!\s)\X",
    PROSE: "|".join(_PROSE),
}


def offsets(text: str, tokeniser: str = PROSE) -> list[tuple[int, int]]:
    """Where each token begins and ends. Only white space is left out.

    >>> text = "Dr. Lind isn't Oslo-based."
    >>> [text[start:end] for start, end in offsets(text)]
    ['Dr.', 'Lind', 'is', "n't", 'Oslo', '-', 'based', '.']
    """
    if tokeniser not in _PATTERNS:
        raise InputError(unknown_name("tokeniser", tokeniser, TOKENISERS))
    return [token.span() for token in compiled(_PATTERNS[tokeniser]).finditer(text)]


def are_unspaced_words(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether many tokens are several characters of a script that has no spaces."""
    words = [word for sentence in sentences for word in sentence]
    longer = (x for x in words if not x.isascii() and compiled(f"{UNSPACED}{{2}}").match(x))
    return 10 * sum(len(offsets(word)) > 1 for word in longer) > len(words)
