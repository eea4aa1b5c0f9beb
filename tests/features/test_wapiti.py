import pickle
import random
import re
import warnings

import numpy as np
import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus import lists
from jstruct.features import arcs
from jstruct.features.expansion import Expansion
from jstruct.features.fingerprints import fingerprints
from jstruct.features.lattices import phrase_expansion
from jstruct.features.templates import catalogue, history, wapiti
from jstruct.features.templates.template import parse

WORDS = [
    "a",
    "Ab",
    "AB",
    "aab",
    "a1",
    "42",
    "_",
    "a-B.",
    "$",
    "^a",
    "*",
    "+",
    "É",
    "東京",
    "\\",
    "",
]
CLASSES = {
    "a": bytes.isalpha,
    "d": bytes.isdigit,
    "l": bytes.islower,
    "u": bytes.isupper,
    "s": bytes.isspace,
    "w": bytes.isalnum,
    "p": lambda byte: b"!" <= byte <= b"~" and not byte.isalnum(),
}


def fits(atom, byte):
    if len(atom) == 2 and (letter := chr(atom[1])).lower() in CLASSES:
        return CLASSES[letter.lower()](byte) != letter.isupper()
    return atom == b"." or atom[-1:] == byte


def ends(pattern, text, at):
    """Every place where a match from `at` can end, in the order that Wapiti prefers."""
    if pattern in (b"", b"$"):
        return [at] if not pattern or at == len(text) else []
    size = 2 if pattern[:1] == b"\\" else 1
    counts = {b"*": range(len(text) + 1), b"?": [1, 0]}.get(pattern[size : size + 1])
    rest = pattern[size + (counts is not None) :]
    return [
        end
        for count in counts or [1]
        if at + count <= len(text)
        and all(fits(pattern[:size], text[i : i + 1]) for i in range(at, at + count))
        for end in ends(rest, text, at + count)
    ]


def run(command, pattern, token):
    text, pattern = token.encode(), pattern.encode()
    if command in "tTmM":
        starts = [0] if pattern[:1] == b"^" else range(len(text) + 1)
        found = [text[a:b] for a in starts for b in ends(pattern.removeprefix(b"^"), text, a)]
        text = (b"true" if found else b"false") if command in "tT" else b"".join(found[:1])
    return (text.lower() if command.isupper() else text).decode(errors="backslashreplace")


def expand(line, rows, t):
    """Wapiti's rule, one string at a time."""

    def cell(match):
        command, absolute, row, column, pattern = match.groups("")
        at = t + int(row)
        if absolute:
            at = len(rows) + int(row) if int(row) < 0 else int(row) - 1
        if 0 <= at < len(rows):
            return run(command, pattern, rows[at][int(column)])
        distance = -at if at < 0 else at - len(rows) + 1
        return run(command, pattern, f"_x{'-+'[at >= 0]}{distance if distance < 5 else '#'}")

    line = line.split("#")[0].rstrip()
    return line[0].lower() + re.sub(r'%(.)\[(@?)(.+?),(.+?)(?:,"(.*?)")?\]', cell, line[1:])


def random_pattern(rng):
    atoms = [*"ab.^$+[(|-é", *(f"\\{x}" for x in "adlpsuwADLPSUW.*?$\\b")]
    body = "".join(rng.choice(atoms) + rng.choice(["", "*", "?"]) for _ in range(rng.randrange(4)))
    return rng.choice(["", "^"]) + body.lstrip("^*?") + rng.choice(["", "$"])


def random_line(rng):
    line = rng.choice("uUbB*") + ":"
    for _ in range(rng.randint(1, 3)):
        command, row = rng.choice("xXtTmM"), rng.choice([*range(-7, 8), 1000, -(10**9)])
        written = rng.choice(["", "", "@"]) + rng.choice(["{}", "{:+}", " {}"]).format(row)
        argument = "" if command in "xX" else f',"{random_pattern(rng)}"'
        line += f"%{command}[{written},{rng.choice(['0', ' 1'])}{argument}]{rng.choice('/ A')}"
    return line + rng.choice(["", " # 5% of %x[0,9]", "#"])


def expansions(template, family, corpus):
    expansion = Expansion(lists.sentences(corpus), template.lines)
    names = [expansion.names(line, np.arange(expansion.size)) for line in family]
    assert expansion.keys(family).tolist() == [fingerprints(x).keys.tolist() for x in names]
    return names


@pytest.mark.parametrize("sentences", [1, 12])
def test_patterns_expand_as_in_wapiti(sentences):
    rng = random.Random(sentences)
    corpus = [[rng.choices(WORDS, k=2) for _ in range((n + 6) % 8)] for n in range(sentences)]
    lines = [random_line(rng) for _ in range(120)]
    template = parse("\n".join(lines))
    for family, kinds in ((template.unary, "uU*"), (template.edge, "bB*")):
        assert expansions(template, family, corpus) == [
            [expand(line, rows, t) for rows in corpus for t in range(len(rows))]
            for line in lines
            if line[0] in kinds
        ]


def test_regular_expressions_match_as_in_wapiti():
    rng, tokens = random.Random(0), [*WORDS, "a b", "a\n", "b+", "[(|", "café"]
    for pattern in (random_pattern(rng) for _ in range(500)):
        assert wapiti.apply("m", pattern, tokens) == [run("m", pattern, x) for x in tokens], pattern
        assert wapiti.apply("t", pattern, tokens) == [run("t", pattern, x) for x in tokens], pattern


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("%X[0,0]", "É_ab12"),
        ("%x[-1,0] %x[+4,0] %x[5,0] %x[-500,0]", "_x-1 _x+4 _x+# _x-#"),
        ("%x[@1,0] %x[@-1,0] %x[@0,0] %x[@2,0]", "É_Ab12 É_Ab12 _x-1 _x+1"),
        ("%x[-02,0] %x[0x3,0]", "_x-2 _x+3"),
        (r'%t[-1,0,"\d"] %m[1,0,".?.?$"]', "true +1"),
        (r'%m[0,0,"\d\d*"] %m[0,0,"\d*$"] %M[0,0,"\w\w?"]', "1 12 ab"),
        (r'%t[0,0,"^\u"] %m[0,0,"^."] %m[0,0,"^.."] %t[0,0,"\""]', r"false \xc3 É false"),
    ],
)
def test_commands(command, expected):
    template = parse(f"u:{command}")
    assert expansions(template, template.unary, [["É_Ab12"]]) == [[f"u:{expected}"]]


@pytest.mark.parametrize(
    ("text", "unary", "edge", "transitions"),
    [
        ("*", 1, 0, True),
        ("*:%x[0,0]", 1, 1, False),
        ("u:%x[0,0]\nb # pairs", 1, 0, True),
        ("U:%x[0,0]\nU:%x[@1,0]\nB", 2, 0, True),
        ('U:%x[0,0]\nB:%t[0,0,"a"]', 1, 1, False),
        ("U:%X[0,0]\nB", 1, 0, True),
        ("U:%x[0,0] # 100% of words\nB", 1, 0, True),
        ("[Wapiti]\nU:%x[200,0]", 1, 0, False),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_pattern_file_is_recognised(write, text, unary, edge, transitions):
    found = catalogue.find(write(text), 1)
    assert all(line.wapiti for line in found.lines)
    assert (len(found.unary), len(found.edge), found.transitions) == (unary, edge, transitions)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("U:%x[ -1,0] # %x[0,0]", "U:_B-1 # A"),
        ('U:%%X[0,0]%%t[0,0,"a"]', 'U:%X[0,0]%t[0,0,"a"]'),
        ('U:%test[0,0,"%X[@#]"]', "U:false"),
        ("#[wapiti]\nU*:%x[6,0]", "U*:_B+6"),
    ],
)
def test_what_is_valid_for_crfpp_keeps_its_meaning(text, expected):
    template = parse(text)
    assert expansions(template, template.unary, [["A"]]) == [[expected]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("u2:%x[1,0]", r"must start with U.*begin it with the line \[wapiti\]"),
        ("b", r"must start with U.*\[wapiti\]"),
        ("U2:%X[1,0]", r"cannot read '%X\[1,0\]'.*\[wapiti\]"),
        ("U2:%t[1,0]", "unknown template function 't'"),
        ("* the words", "must start with U"),
        ("unigrams\nbigrams", "must start with U"),
        ("u2:%x[1,0]\nu3:%x[2,0]\nU4:%lower[0,0]", "must start with U"),
        ("*:%lower[0,0]", "to mix two syntaxes"),
        ("x:%x[0,0]\n*", "must start with u"),
        ('*:%t[0,0,"#"]', "# starts a comment"),
        ("*:%t[0,0]", "needs a regular expression"),
        ('*:%x[0,0,"a"]', "takes only a row and a column"),
        ('*:%m[0,0,"a**"]', "nothing to repeat"),
        ("*:%y[0,0]", "cannot read.*Wapiti has %x"),
        ("*:%x[0,1]", "reads column 1"),
    ],
)
def test_a_slip_is_named_with_its_line(write, line, message):
    with pytest.raises(InputError, match=f"data.txt:3: .*{message}"):
        catalogue.find(write(f"U0:%x[0,0]\nU1:%x[-1,0]\n{line}\n"), 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("U0:%x[0,0]\nU1:%x[1,0]\nu2:%x[2,0]\nb", "data.txt:3: .* is read as a pattern file"),
        ('*\nu:%t[0,0,"^[A-Z]"]', r"data.txt:2: .* in \[A-Z\] they match themselves"),
    ],
)
def test_a_doubtful_reading_is_announced_but_not_by_the_model(write, text, message):
    with pytest.warns(JstructWarning, match=message):
        found = catalogue.find(write(text), 1)
    with warnings.catch_warnings(action="error"):
        assert parse(found.text, found.source) == found


def test_any_text_is_a_template_or_an_error():
    rng = random.Random(0)
    pieces = [*'uUbB*#%@\\",[]\n\x0b 0-', "%x[0,0]", '%m[0,0,"', '"]', "[wapiti]\n", "\n[crf++]\n"]
    parsed = 0
    for _ in range(3000):
        try:
            template = parse(rng.choice("uU*") + "".join(rng.choices(pieces, k=rng.randrange(7))))
        except InputError:
            continue
        parsed += 1
        Expansion(lists.sentences([["a", "b"]]), template.lines)
        assert template.extended("U:%lower[0,0]").unary[:-1] == template.unary
    assert parsed > 500


def test_added_lines_keep_their_own_syntax():
    template = parse("u:%x[-1,0]").extended("U#:%x[-1,0]").extended("U:%lower[1,0]")
    assert expansions(template, template.unary, [["a"]]) == [["u:_x-1"], ["U#:_B-1"], ["U:_B+1"]]


def test_maxent_replaces_the_plain_line():
    template = history.with_history(parse("*\nU:%x[-1,0] # before"))
    assert not template.transitions and not template.edge
    assert expansions(template._replace(unary=template.unary[:2]), template.unary[:2], [["a"]]) == [
        ["u*"],
        ["u:_x-1"],
    ]
    assert list(map(history.reads_labels, template.unary)) == [False, False, True, True]
    with pytest.raises(InputError, match=r"template:1: .* write u for the \*"):
        history.with_history(parse("*:%x[0,0]"))


def test_phrases_and_parsers_refuse_patterns():
    with pytest.raises(InputError, match="template:1: Wapiti's patterns are for taggers"):
        phrase_expansion.families(parse("u:%x[0,0]"), 1)
    with pytest.raises(InputError, match="template:1: Wapiti's patterns are for taggers"):
        arcs.check(parse("*"), "words")


PATTERNS = '*\nu:%X[ 0,0] # the word\nU:%X[-1,0]/%x[@1,0]\nu:%m[0,0,".?.?$"]\n'


def test_a_model_keeps_its_patterns(recipes, write, tmp_path, cli):
    path, test = tmp_path / "m", jstruct.read(recipes[1])
    tagger = jstruct.Tagger.train(recipes[0], template=write(PATTERNS), max_iterations=20)
    tagger.save(path)
    assert cli("inspect", path, "--template").out == PATTERNS
    assert tagger.evaluate(test).accuracy > 0.8
    for copy in (jstruct.load(path), pickle.loads(pickle.dumps(tagger))):
        assert copy.predict(test) == tagger.predict(test)


@pytest.mark.slow
def test_patterns_train_with_raw_text(recipes, write, tmp_path, cli):
    path, test = tmp_path / "m", jstruct.read(recipes[1])
    raw = write("".join(" ".join(x.columns[0]) + "\n" for x in test), "raw.txt")
    tagger = jstruct.Tagger.train(recipes[0], template=write(PATTERNS), raw=raw, max_iterations=20)
    tagger.save(path)
    shown = cli("inspect", path, "--template").out
    assert shown.startswith(f"{PATTERNS}\n[crf++]\n")
    names = set(tagger.model.unary.vocabulary.names())
    assert any(x.startswith("u:_x-1/") for x in names) and any(x.endswith(":_B-1") for x in names)
    assert jstruct.load(path).predict(test) == tagger.predict(test)
    assert catalogue.find(write(shown), 1).columns("state") == {0}


@pytest.mark.slow
def test_patterns_train_a_segmenter_with_a_dictionary(japanese):
    segmenter = jstruct.Segmenter.train(japanese, template="*:%x[0,0]%x[0,1]", dictionary=["公園"])
    assert segmenter.segment("猫が公園で走る。") == ["猫", "が", "公園", "で", "走る", "。"]


@pytest.mark.parametrize("name", ["pattern.txt", "chpattern.txt"])
@pytest.mark.filterwarnings("error::jstruct.JstructWarning")
def test_the_examples_of_wapiti_train_with_its_features(corpora, name):
    path, data = corpora / "exports/wapiti" / name, corpora / "exports/crfpp/basenp/train.data"
    blocks = data.read_text().strip().split("\n\n")
    corpus = [[row.split() for row in block.split("\n")] for block in blocks]
    lines = [line for line in path.read_text().split("\n") if line and line[0] != "#"]
    tagger = jstruct.Tagger.train(data, template=path, max_iterations=30)
    assert set(tagger.model.unary.vocabulary.names()) == {
        expand(line, rows, t) for line in lines for rows in corpus for t in range(len(rows))
    }
    assert set(tagger.model.edge.vocabulary.names()) == {
        expand(line, rows, t)
        for line in lines
        if line[0] == "*" and line != "*"
        for rows in corpus
        for t in range(1, len(rows))
    }
    assert tagger.model.transition.any() == ("*" in lines)
    assert tagger.evaluate(data).accuracy > 0.95
