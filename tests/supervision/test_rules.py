import json
import random
import re

import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus import lists, spans
from jstruct.supervision.rules.token_patterns import Matcher

PROSE = "Take 5 mg of Vitamin C daily. Acme sells it at www.acme.com for $3.\n"


def found(consensus):
    pairs = zip(consensus.sentences, consensus.labels, strict=True)
    return [(" ".join(x.tokens[a:b]), kind) for x, row in pairs for a, b, kind in spans.spans(row)]


def patterns(*lines):
    return "".join(
        json.dumps({"label": label, "pattern": pattern}) + "\n" for label, pattern in lines
    )


@pytest.mark.parametrize("seed", range(4))
def test_operators_match_as_regular_expressions_do(seed):
    rng = random.Random(seed)
    texts = ["".join(rng.choices("abc", k=rng.randint(1, 7))) for _ in range(8)]
    matcher = Matcher(lists.sentences(map(list, texts)))
    tests = [
        ({"ORTH": "a"}, "[a]"),
        ({"TEXT": {"NOT_IN": ["b"]}}, "[ac]"),
        ({"lower": {"REGEX": "b|c"}}, "[bc]"),
    ]
    for _ in range(60):
        steps = [
            (
                *rng.choice(tests),
                rng.choice(["", "!", "?", "*", "+", "{2}", "{1,2}", "{,2}", "{2,}"]),
            )
            for _ in range(rng.randint(1, 3))
        ]
        expression = "".join(f"[^{x[1:]}" if op == "!" else x + op for _, x, op in steps)
        expected = [
            (k, a, b)
            for k, text in enumerate(texts)
            for a in range(len(text))
            for b in range(a + 1, len(text) + 1)
            if re.fullmatch(expression, text[a:b])
        ]
        assert matcher.find([token | {"OP": op} for token, _, op in steps]) == expected


@pytest.mark.parametrize(
    ("token", "words"),
    [
        ({"LIKE_NUM": True}, "5 1,000.5 Twenty"),
        ({"SHAPE": "Xxxxx"}, "Vitamin Twenty"),
        ({"IS_TITLE": True, "IS_SENT_START": False}, "Twenty"),
        ({"LENGTH": {">=": 2, "<": 4}}, "mg"),
        ({"IS_PUNCT": True}, "!"),
        ({"IS_CURRENCY": True}, "$"),
        ({"LIKE_EMAIL": True}, "a@b.org"),
        ({"LIKE_URL": True}, "b.org/x"),
        ({"POS": "N"}, "mg"),
    ],
)
def test_attributes(token, words):
    tokens = ["Vitamin", "5", "mg", "1,000.5", "Twenty", "!", "$", "a@b.org", "b.org/x"]
    matcher = Matcher(lists.sentences([[(x, "N" if x == "mg" else "X") for x in tokens]]))
    assert [tokens[start] for _, start, _ in matcher.find([token])] == words.split()


def test_every_sort_of_file_is_a_rule(write, model):
    rules = [
        write("Acme\tFIRM\n/\\d+ ?MG/i\tDOSE\n/for \\$(?P<span>\\d)/\tPRICE\n", "names.tsv"),
        write(
            patterns(("DRUG", [{"LOWER": "vitamin"}, {"SHAPE": "X"}]), ("SITE", "www.acme.com")),
            "p.jsonl",
        ),
        write(
            '{"text": "Take 5 mg of Vitamin C daily.", "entities": {"TIME": ["daily"]}}\n',
            "llm.jsonl",
        ),
    ]
    consensus = jstruct.aggregate(write(PROSE), rules=rules)
    assert found(consensus) == [
        ("5 mg", "DOSE"),
        ("Vitamin C", "DRUG"),
        ("daily", "TIME"),
        ("Acme", "FIRM"),
        ("www.acme.com", "SITE"),
        ("3", "PRICE"),
    ]
    names = ["llm", "names.tsv", "names.tsv:2", "names.tsv:3", "p.jsonl: DRUG", "p.jsonl: SITE"]
    assert [each.name for each in consensus.annotators] == names
    words = [["2", "cups", "flour"]]
    assert jstruct.aggregate(words, rules=model, method="vote").labels == jstruct.load(
        model
    ).predict(words)


def labels(*rules, **keywords):
    functions = [lambda _, own=own: own for own in rules]
    return jstruct.aggregate([["a", "b", "c"]], rules=functions, **keywords).labels[0]


def test_a_match_inside_a_longer_one_is_no_vote_against_it():
    assert labels([(1, 2, "X")], [(1, 2, "X"), (2, 3, "Y")], [(0, 2, "X")]) == ["B-X", "I-X", "B-Y"]
    assert labels([(0, 1, "X"), (1, 2, "X")]) == ["B-X", "B-X", "O"]


def test_sets_of_types_coarse_types_and_links():
    assert labels([(0, 1, "X|Y")], [(0, 1, {"Y", "Z"})]) == ["B-Y", "O", "O"]
    tree = jstruct.Hierarchy({"X": "top", "Y": "top", "Z": "other"})
    assert labels([(0, 1, "top")], [(0, 1, "Y|Z")], hierarchy=tree) == ["B-Y", "O", "O"]
    assert labels([(0, 2, "*")], [(1, 2, "X")], [(2, 3, "Y")]) == ["B-X", "I-X", "B-Y"]
    assert labels([(0, 2, "O|*")], [(2, 3, "Y")]) == ["O", "O", "B-Y"]
    unsure = jstruct.aggregate([["a"]], rules=lambda _: [(0, 1, "X|Y")]).partial(0.8)
    assert unsure[0].labels == (("B-X", "B-Y"),)


def test_o_is_a_vote_only_from_a_rule_that_abstains_otherwise():
    def vote(row):
        answers = [[["B-X", "O", "O"]], [row], [row]]
        return jstruct.aggregate([list("abc")], answers, annotators="rules", method="vote").labels[
            0
        ][0]

    assert (vote(["O", "O", "O"]), vote(["O", None, None])) == ("B-X", "O")
    assert labels([(0, 1, "X"), (2, 3, "X")], [(0, 1, "O")], [(0, 2, "O")], method="vote") == [
        "O",
        "O",
        "B-X",
    ]


def test_training_from_prose_and_rules(cli, write, tmp_path):
    text, names = (
        write("Ann met Acme in York. Then Acme hired Ann.\n" * 3),
        write("Acme\tFIRM\nAnn\tPER\n", "n.tsv"),
    )
    cli("train", text, "--rules", names, "--model", tmp_path / "model")
    entities = jstruct.load(tmp_path / "model").entities("Ann met Acme.")
    assert [(x.text, x.label) for x in entities] == [("Ann", "PER"), ("Acme", "FIRM")]
    assert "also an input" in cli("train", text, "--rules", names, "--model", names, status=1).err


def test_a_match_inside_a_token_is_said(write):
    with pytest.warns(JstructWarning, match=r"r.tsv:2: 1 match.* 'amin' at .*data.txt:1"):
        jstruct.aggregate(write(PROSE), rules=write("Acme\tX\n/amin/\tX\n", "r.tsv"), method="vote")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tX\n/(/\tX\n", "2: cannot read the regular expression"),
        ("/(.*.*)*!/\tX\n", "1: the regular expression .* passed its time limit"),
        ("a\tX\nb\n", "2: write a name, a tab and its type"),
        (patterns(("X", "a"), ("X", [{"LOWR": "a"}])), "2: unknown attribute.*LOWER"),
        (patterns(("X", [{"LEMMA": "a"}])), "1: the text has no column for LEMMA"),
        (patterns(("X", [{"TEXT": {"FUZZY": "a"}}])), "1: TEXT cannot be tested"),
        (patterns(("X", [{"OP": "++"}])), "1: OP is one of"),
        (patterns(("X", ["a"])), "1: a pattern lists tokens"),
        ('{"pattern": "a"}\n', '1: a pattern needs a "label"'),
    ],
)
def test_a_bad_rule_is_named(content, message, write):
    with pytest.raises(InputError, match=f"rules:{message}"):
        jstruct.aggregate(write(PROSE), rules=write(content, "rules"))


def test_a_list_whose_types_look_like_labels_is_still_a_list(write):
    rules = [
        write(x, f"r{k}")
        for k, x in enumerate(["Take\tB-CELL\nAcme\tB-CELL\n\n", "/\\d mg/\tE-MAIL\n"])
    ]
    rules += [write("Take\tO\nof\tO\n\n", name) for name in "ab"]
    consensus = jstruct.aggregate(write(PROSE), rules=rules, method="vote")
    assert found(consensus) == [("5 mg", "E-MAIL"), ("Acme", "B-CELL")]
