import itertools
import re

import numpy as np
import pytest

from jstruct import InputError
from jstruct.features.expansion import coded
from jstruct.features.lattices import patterns, rules


@pytest.mark.parametrize(
    "pattern", ["<a>", "<a><b>", "<a>?<b>+", "<a|b>*<c>", "<a>|<c>+<b>?", "<c>*"]
)
def test_matches_are_those_of_a_regular_expression_within_each_sentence(pattern):
    rng = np.random.default_rng(0)
    sentences = ["".join(rng.choice(list("abc"), n)) for n in rng.integers(1, 9, 30)]
    text, lengths = "".join(sentences), np.array(list(map(len, sentences)))
    tokens = patterns.Tokens([coded("x" * len(text)), coded(text)], lengths)
    expression = re.compile(pattern.replace(">|<", "|").replace("<", "(").replace(">", ")"))
    expected = [
        (start, stop)
        for first, length in zip(lengths.cumsum() - lengths, lengths, strict=True)
        for start, stop in itertools.combinations(range(first, first + length + 1), 2)
        if expression.fullmatch(text[start:stop])
    ]
    parsed, every = patterns.parse(pattern, ""), np.arange(len(text))
    assert sorted(zip(*tokens.find(parsed), strict=True)) == expected
    inner = set(every) - set(lengths.cumsum())
    assert set(every[tokens.follows(parsed, every)]) == {stop for _, stop in expected} & inner
    assert (
        set(every[tokens.precedes(parsed, every + 1)] + 1) == {x for x, _ in expected if x} & inner
    )


def test_a_test_can_join_columns():
    tokens = patterns.Tokens([coded("xyx"), coded("aab")], np.array([3]))
    assert tokens.find(patterns.parse("<a & 0=x>", ""))[0].tolist() == [0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[pattern]\n", "not TOML.*line 1"),
        ("\n[[pattern]]\nlabel = 'X'\n", r"rules:2: a \[\[pattern\]\] needs label and match"),
        ("[[pattern]]\nlabel = 'X'\nmatch = 'NN'\n", "rules:1: cannot read the pattern"),
        ("[[pattern]]\nlabel = 'X'\nmatch = '<(>'\n", "rules:1: cannot read the pattern"),
        ("[[pattern]]\nlabel = 1\nmatch = '<a>'\n", "label must be text"),
        ("[[entry]]\nlabel = 'X'\nsurfaces = [1]\n", "a list of texts"),
        ("[[patern]]\nlabel = 'X'\n", "did you mean pattern"),
        ("pattern = 'x'\n", r"write \[\[pattern\]\]"),
    ],
)
def test_a_mistake_in_the_rules_is_named(text, message):
    with pytest.raises(InputError, match=message):
        rules.find(text)
