import random
import re
from collections import Counter

import numpy as np
import pytest

from jstruct import InputError, Tagger, read
from jstruct.corpus import lists
from jstruct.features.expansion import Expansion
from jstruct.features.fingerprints import fingerprints
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import parse
from jstruct.features.vocabulary import Vocabulary, collect

LINES = [
    "U",
    "U0:%x[-3,0]",
    "U:%x[-1,0]/%x[0,1]",
    "U:%x[0,0]/%x[2,1]",
    "U:%x[1,0]#",
    "U:%x[0,0]%x[1,0]",
]


def expand(line, rows, t):
    """CRF++'s rule, one string at a time."""

    def cell(match):
        at = t + int(match[1])
        if at < 0:
            return f"_B{at}"
        return f"_B+{at - len(rows) + 1}" if at >= len(rows) else rows[at][int(match[2])]

    return re.sub(r"%x\[(-?\d),(\d)\]", cell, line)


@pytest.mark.parametrize("min_count", [1, 3])
def test_features_are_the_expanded_strings_even_where_two_lines_give_the_same(min_count):
    rng = random.Random(0)
    words = ["a", "b", "a/b", "b/", "/a", "", "_B-1", "東京", "😀", "a\nb ", "\ud800"]
    corpus = [[rng.choices(words, k=2) for _ in range(rng.randrange(6))] for _ in range(60)]
    expected = [
        [expand(line, rows, t) for rows in corpus for t in range(len(rows))] for line in LINES
    ]
    counts = Counter(name for row in expected for name in row)

    lines = parse("\n".join(LINES)).unary
    expansion = Expansion(lists.sentences(corpus), lines)
    everywhere = np.ones(expansion.size, bool)
    vocabulary, ids = collect(expansion, lines, everywhere, min_count, Vocabulary.of([]))
    names = np.append(vocabulary.names(), None)
    assert sorted(names[:-1]) == sorted(name for name in counts if counts[name] >= min_count)
    assert names[ids].tolist() == [
        [name if counts[name] >= min_count else None for name in row] for row in expected
    ]


@pytest.mark.parametrize(
    ("macro", "expected"),
    [
        ("%lower[0,0]", "il-２b"),
        ("%norm[0,0]", "il-0b"),
        ("%nfkc[0,0]", "IL-2b"),
        ("%prefix[0,0,2]", "IL"),
        ("%prefix[0,0,9]", "IL-２b"),
        ("%norm.suffix[ 0, 0, 2 ]", "0b"),
        ("%suffix[+1,0,2]", "_B+1"),
        ("%shape[0,0]/%type[0,0]/%case[0,0]/%length[0,0]", "X-dx/ASDA/mixed/5"),
        (r'%test[0,0,"\d"]%test[0,0,"^\d"]', "truefalse"),
        (r'%match[0,0,"[A-Z]+"] %match[0,0,"-(.)"] %match[0,0,"\"]"].', "IL ２ ."),
        ("100%%", "100%"),
    ],
)
def test_functions(macro, expected):
    [line] = parse(f"U:{macro}").unary
    assert Expansion(lists.sentences([["IL-２b"]]), [line]).names(line, np.array([0])) == [
        f"U:{expected}"
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("u:%x[0,0]\r\nU:%x[1,0]", "must start with U"),
        ("U:%x[0]", "cannot read '%x[0]'"),
        ("U:%x[0,0", "cannot read"),
        ("U:%sufix[0,0,2]", "did you mean suffix?"),
        ("U:%suffix[0,0]", "needs a length"),
        ("U:%suffix.lower[0,0,2]", "must be the last"),
        ("U:%lower[0,0,2]", "takes only a row and a column"),
        ('U:%test[0,0,"("]', "bad regular expression"),
        ("U:%x[999,0]", "rows run from"),
        ("B:%x[0,2]", "reads column 2, but the data has columns 0 to 1"),
    ],
)
def test_a_wrong_template_is_named_with_its_line(write, line, message):
    with pytest.raises(InputError, match=f"data.txt:3: .*{re.escape(message)}"):
        catalogue.find(write(f"\ufeff# comment\r\n\r\n{line}\r\n"), columns=2)


def test_a_missing_or_empty_template(write):
    with pytest.raises(InputError, match="did you mean chunk"):
        catalogue.find("chunks", 2)
    with pytest.raises(InputError, match="no features"):
        catalogue.find(write("# nothing\n"), 2)


@pytest.mark.parametrize("name", catalogue.names())
def test_built_in_templates_parse(name):
    template = catalogue.find(name, columns=30)
    assert template.unary
    assert template.transitions == (name not in ("bunsetsu", "dependencies"))  # These score arcs.


@pytest.mark.parametrize("columns", [1, 2, 7])
def test_the_default_reads_every_column(columns):
    lines = catalogue.find("default", columns).unary
    assert {macro.view.column for line in lines for macro in line.macros} == set(range(columns))


@pytest.mark.parametrize("example", ["basenp", "seg"])
def test_the_examples_of_crfpp_train_with_its_features(corpora, example):
    template, data = (corpora / "exports/crfpp" / example / x for x in ("template", "train.data"))
    blocks = re.split(r"\n[ \t]*\n", data.read_text().strip())
    corpus = [[re.split("[ \t]+", row) for row in block.split("\n")] for block in blocks]
    lines = [line for line in template.read_text().split("\n") if line.startswith("U")]
    expected = {expand(x, rows, t) for x in lines for rows in corpus for t in range(len(rows))}

    tagger = Tagger.train(data, template=template)
    assert set(tagger.model.unary.vocabulary.names()) == expected
    assert tagger.model.transition.any() and not len(tagger.model.edge.vocabulary)
    assert set(tagger.labels) == {row[-1] for rows in corpus for row in rows}
    assert tagger.evaluate(read(data)).accuracy > 0.95


def test_fingerprints_never_change():
    base = 0xD1342543DE82EF95
    expected = ((ord("a") + 1) * base**2 + (ord("東") + 1) * base) % 2**64
    assert fingerprints(["a東", ""]).keys.tolist() == [expected, 0]


def test_lookup_among_crowded_and_extreme_keys():
    keys = np.array([0, 1, 2, 5, 2**63, 2**64 - 2], np.uint64)
    queries = np.array([5, 3, 0, 2**64 - 1, 2**64 - 2, 6], np.uint64)
    assert Vocabulary(keys, b"").lookup(queries).tolist() == [3, 6, 0, 6, 5, 6]
    assert Vocabulary(keys[:0], b"").lookup(queries).tolist() == [0] * 6
