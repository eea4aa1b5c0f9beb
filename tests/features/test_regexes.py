import random
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus import lists
from jstruct.corpus.formats import tree_files
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.features import arcs
from jstruct.features.expansion import Expansion, coded
from jstruct.features.lattices import patterns, rules
from jstruct.features.lattices.phrasebook import Phrasebook, longest_match
from jstruct.features.templates import backtracking, regexes
from jstruct.features.templates.template import parse

NESTED, LONG = r"^(\w+-?)+$", "pneumonoultramicroscopicsilicovolcanoconiosis."


@pytest.fixture(autouse=True)
def short_limit(monkeypatch):
    monkeypatch.setattr(regexes, "MAX_DEBT", 0.05)
    regexes._account.cache_clear()


@pytest.mark.parametrize(
    "pattern",
    [r"\w+", r"\s", r"(?i)[a-z]+", r"\b(\w)\B", r"a{e<=1}", r"(x)?a", r"(a|ab)(?=\w)", r"(.)\1"],
)
@pytest.mark.parametrize("quick_steps", [0, 10**6], ids=["worker", "here"])
def test_matches_are_pythons(monkeypatch, pattern, quick_steps):
    monkeypatch.setattr(regexes, "_QUICK_STEPS", quick_steps)
    tokens = ["½", "हिन्दी", "e\u0301", "\x1c", "ı", "b", "aab", "", "\ud800", "a\n"] * 30
    expression = re.compile(pattern)
    for whole, match in ((False, expression.search), (True, expression.fullmatch)):
        assert regexes.find(expression, tokens, whole) == [
            found and (found.groups("") or [found[0]])[0] for found in map(match, tokens)
        ]


def random_expression(rng, depth):
    """An expression, and a naive matcher for it that logs each character test."""
    kind = rng.choice(["a", "then", "then", "or", "star"] if depth else ["a"])
    if kind == "a":
        return "a", lambda n, at, log: log.append(at) or ([at + 1] if at < n else [])
    (x, first), (y, second) = (random_expression(rng, depth - 1) for _ in range(2))

    def star(n, at, log):
        further = [star(n, end, log) if end > at else [end] for end in first(n, at, log)]
        return [end for ends in further for end in ends] + [at]

    return {
        "then": (
            x + y,
            lambda n, at, log: [z for e in first(n, at, log) for z in second(n, e, log)],
        ),
        "or": (f"(({x})|({y}))", lambda *state: first(*state) + second(*state)),
        "star": (f"({x})*", star),
    }[kind]


def test_a_text_within_the_bound_takes_no_more_steps():
    rng = random.Random(0)
    for pattern, ends in (random_expression(rng, 3) for _ in range(200)):
        length, log = min(backtracking.longest_text(re.compile(pattern), 3000), 60), []
        for start in range(length + 1):
            ends(length, start, log)
        assert len(log) <= 3000, pattern


def test_plain_expressions_need_no_worker(monkeypatch):
    monkeypatch.setattr(regexes, "_take_worker", pytest.fail)
    for pattern in (r"^[A-Z].*\.", r"\d+$", ".?.?.?.?$", "(動詞|形容詞)-自立", "名詞(?!-非自立).*"):
        assert regexes.find(re.compile(pattern), ["x" * 100]) != []


@pytest.mark.parametrize(
    ("line", "token"),
    [
        (f'U:%test[0,0,"{NESTED}"]', LONG),
        ('B:%lower.match[1,0,"(a|aa)+$"]', "A" * 90 + "."),
        ('U:%test[0,0,"(?=(a*)*b)"]', "a" * 90),
        (r'U:%test[0,0,"\w+\d"]', "a" * 10**5),
        (f'*:%t[0,0,"{".*" * 20}b"]', "a" * 90),
    ],
    ids=["nested", "alternatives", "lookahead", "long token", "wapiti"],
)
def test_an_endless_match_names_its_line_from_any_thread(line, token, monkeypatch):
    lines = parse(f"U:%x[0,0]\n{line}", "slow.template").lines
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(Expansion, lists.sentences([["b", token, "c"]]), lines)
    with pytest.raises(InputError, match=f"(?i)slow.template:2: .*time limit.* at '{token[:20]}"):
        slow.result()
    monkeypatch.setattr(regexes, "MAX_DEBT", 5)  # On a busy machine, short tokens are slow too.
    assert Expansion(lists.sentences([["b"]]), lines).size == 1


def test_threads_get_their_own_answers():
    def work(number):
        tokens = [f"word-{number}-{i}" for i in range(300)]
        return regexes.find(re.compile(r"^(?:\w+-)+(\d+-\d+)$"), tokens)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(8))) == [
            [f"{n}-{i}" for i in range(300)] for n in range(8)
        ]


@pytest.mark.parametrize(
    ("pattern", "token"),
    [(NESTED, "a" * 15 + "."), (r"\w*\w*\w*\d", "a" * 20)],
    ids=["worker", "here"],
)
def test_many_slow_matches_add_up_across_calls(monkeypatch, pattern, token):
    monkeypatch.setattr(regexes, "_SECONDS_PER_TOKEN", 0)
    monkeypatch.setattr(regexes, "_SECONDS_PER_CHARACTER", 0)
    assert regexes.find(re.compile(pattern), [token]) == [None]
    with pytest.raises(regexes.TooSlow):
        for _ in range(10**5):
            regexes.find(re.compile(pattern), [token])


def test_a_sound_expression_has_time_for_any_number_of_tokens():
    assert regexes.find(re.compile(r"\d+"), ["a1"] * 500_000) == ["1"] * 500_000


def word_list(size):
    rng = random.Random(0)
    return ["".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=9)) for _ in range(size)]


def test_a_long_word_list_earns_the_time_that_it_needs():
    words = word_list(15_300)
    expression = re.compile(f"(?i)({'|'.join(words[:15_000])})")
    assert regexes.find(expression, words[14_999:]) == [words[14_999]] + [None] * 300


def test_a_long_word_list_is_gone_through_only_a_few_times(monkeypatch):
    part, seen = backtracking._part, []
    monkeypatch.setattr(backtracking, "_part", lambda *each: seen.append(each[0]) or part(*each))
    # At each position: 9 letters, a branch and a way out for each word.
    assert backtracking.longest_text(re.compile("|".join(word_list(1000))), 110_000) == 9
    assert len(seen) <= 5


def test_a_long_expression_is_still_stopped_and_is_shown_short():
    lines = parse(f'U:%test[0,0,"{"|".join([NESTED, *word_list(300)])}"]').lines
    with pytest.raises(InputError, match="time limit") as error:
        Expansion(lists.sentences([[LONG]]), lines)
    assert len(str(error.value)) < 350


def test_a_worker_that_was_ended_is_replaced():
    assert regexes.find(re.compile(NESTED), ["well-formed"]) == ["formed"]
    for worker in regexes._idle:
        worker.process.kill()
        worker.process.wait()
    assert regexes.find(re.compile(NESTED), ["well-formed"]) == ["formed"]


def test_without_a_python_to_start_matching_goes_on_with_a_warning(monkeypatch, tmp_path):
    monkeypatch.setattr(regexes, "_idle", [])
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.warns(JstructWarning, match="nothing can stop"):
        assert regexes.find(re.compile(NESTED), ["well-formed"]) == ["formed"]


@pytest.mark.parametrize(
    "table",
    [
        f"[[pattern]]\nlabel = 'X'\nmatch = '<0={NESTED}>'",
        f"[[pattern]]\nlabel = 'X'\nmatch = '<0=b>'\nafter = '<0={NESTED}>'",
        f"[[pattern]]\nlabel = 'X'\nmatch = '<0=b>'\nbefore = '<0={NESTED}>+'",
        f"[[variant]]\nof = 'F'\npart = 'J'\nmatch = '<0={NESTED}>'",
        f"[[entry]]\nlabel = 'X'\nsurfaces = ['b']\nafter = '<0={NESTED}>'",
        f"[[order]]\nlabel = '{NESTED}'\nafter = 'X'",
    ],
    ids=["match", "after", "before", "variant", "entry", "order"],
)
def test_an_endless_rule_names_its_line(table):
    rule_set = rules.parse(f"\n{table}", "slow.toml")
    tokens = patterns.Tokens([coded([LONG, "b"])], np.array([2]))
    book = Phrasebook(rule_set, tuple(phrase_dictionary.entries([(LONG, LONG)])))
    with pytest.raises(InputError, match=r"slow\.toml:2: .*time limit"):
        longest_match(book.propose(tokens), tokens, rule_set)


def test_an_endless_line_of_a_parser_is_named():
    template = f'U:%head[0,0]\nU:%dependent.test[0,0,"{NESTED}"]\n'
    rows = [f"{n}\t{word}\t_\tX\tX\t_\t{n - 1}\tdep\t_\t_" for n, word in ((1, LONG), (2, "b"))]
    trees = list(tree_files.parse([*rows, ""], "conllu", "trees"))
    with pytest.raises(InputError, match=r"template:2: .*time limit"):
        arcs.ArcExpansion(arcs.Arcs(trees, "words"), parse(template).unary)


def test_training_and_a_stored_model_are_limited(write, tmp_path, cli):
    template, model = write(f'U:%test[0,0,"{NESTED}"]\nB\n', "slow.template"), tmp_path / "m"
    data = write(f"{LONG}\tA\nb\tB\n")
    error = cli("train", data, f"--template={template}", f"--model={model}", status=1).err
    assert "slow.template:1: the regular expression" in error
    jstruct.Tagger.train([["a", "."]], [["A", "B"]], template=template).save(model)
    error = cli("predict", data, f"--model={model}", status=1).err
    assert "the model's template:1: the regular expression" in error
