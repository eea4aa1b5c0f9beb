"""Questions for phrase taggers and parsers."""

import contextlib
import csv
import io
from pathlib import Path

import pytest
from scipy.stats import entropy

import jstruct
from jstruct.annotation import answers, questions
from jstruct.annotation.answers import NO, YES, Answer
from jstruct.annotation.pools import Place, Pool
from jstruct.annotation.session import Plan, Session
from jstruct.corpus import lists

STORED = Path(__file__).parents[1] / "released/version-1"
TREES, PARSER, PHRASES = (
    STORED / name for name in ("trees.cabocha", "parser.model", "phrase-tagger.model")
)
WORDS = ["2", "cups", "olive", "oil", "=1+1", "quinces"]


def rows_of(sheet):
    return list(csv.DictReader(io.StringIO(sheet)))


def filled(write, *pairs):
    stream = io.StringIO()
    rows = ([row["id"], row["guess"], answer] for row, answer in pairs)
    csv.writer(stream).writerows([["id", "guess", "answer"], *rows])
    return f"--answers={write(stream.getvalue(), 'filled.csv')}"


@pytest.fixture(scope="module")
def parser_of_words(tmp_path_factory):
    path = tmp_path_factory.mktemp("parser") / "model"
    sentences = [[("dogs", "N"), ("bark", "V")]]
    jstruct.Parser.train(sentences, [[2, 0]], method="selection", max_iterations=2).save(path)
    return path


def test_phrases_are_ranked_by_the_entropy_of_yes_or_no():
    model = jstruct.load(PHRASES)
    ranked = questions.rank(Pool.of(model, lists.sentences([[], WORDS])), model)
    [every] = model.predict_nbest([WORDS], 10**9)
    expected = {}
    for phrase in every[0].structure:
        p = min(1, sum(p for path, p in every if phrase in path))
        guess = "O" if phrase.label == "*,*" else phrase.label
        expected[(1, phrase.start, phrase.stop), guess] = entropy([p, 1 - p])
    assert {(q.place, q.guess): q.entropy for q in ranked} == pytest.approx(expected, abs=1e-4)
    assert [q.entropy for q in ranked] == sorted((q.entropy for q in ranked), reverse=True)


def test_answers_about_phrases_become_a_corpus_to_train_on(cli, write, tmp_path):
    common = write("\n".join(WORDS)), f"--model={PHRASES}"
    words = write("olive oil\n=1+1\nquinces\n", "words")
    rows = {row["word"]: row for row in rows_of(cli("suggest", *common, f"--words={words}").out)}
    assert (rows["olive oil"]["guess"], rows["'=1+1"]["guess"]) == ("FOOD", "O")
    sheet = filled(write, (rows["olive oil"], "y"), (rows["'=1+1"], "y"), (rows["quinces"], "FOOD"))
    corpus = write(cli("label", *common, sheet).out, "partial.txt")
    [sentence] = jstruct.read(corpus)
    assert sentence.labels == ((), (), ("B-FOOD",), ("I-FOOD",), ("O",), ("B-FOOD",))
    adapted = tmp_path / "adapted"
    cli("train", corpus, "--task=phrase", f"--init={PHRASES}", "--anchor", f"--model={adapted}")
    assert jstruct.load(adapted).summary["exact"] == 4
    assert (
        "choose from" in cli("label", *common, filled(write, (rows["quinces"], "X")), status=1).err
    )


def test_the_page_retrains_a_phrase_tagger(tmp_path):
    model = jstruct.load(PHRASES)
    pool = Pool.of(model, lists.sentences([WORDS]))
    gold = jstruct.read(STORED / "recipes.tsv")
    plan = Plan(tmp_path / "out", dev=gold, save_model=tmp_path / "m")
    [before] = [x for x in model.decisions([WORDS])[0] if x.start == 1]
    with contextlib.ExitStack() as stack:
        stack.callback((session := Session(pool, plan)).stop)
        assert before.label in session.view()["choices"]
        session.answer(Answer(Place(0, 1, before.stop), YES, (before.label,)))
    assert session.save_model()
    [after] = [x for x in jstruct.load(tmp_path / "m").decisions([WORDS])[0] if x.start == 1]
    assert after.label == before.label and after.probability > before.probability


def test_heads_are_ranked_by_their_entropy_and_forced_ones_are_not_asked_about():
    model, trees = jstruct.load(PARSER), jstruct.read_trees(TREES)
    expected = {
        ((number, i, i + 1), f"[{head}]{tree.texts[head - 1]}"): entropy(tree.probabilities[i])
        for number, tree in enumerate(model.parse(trees))
        for i, head in enumerate(tree.known_heads()[:-2])
    }
    ranked = questions.rank(Pool.of(model, trees), model)
    assert {(q.place, q.guess): q.entropy for q in ranked} == pytest.approx(expected, abs=1e-4)


def test_a_no_to_a_bunsetsus_head_leaves_the_other_later_ones(cli, write):
    common = TREES, f"--model={PARSER}"
    row = rows_of(cli("suggest", *common).out)[0]
    number, unit = map(int, row["id"][1:].split("_")[:2])
    source, guess = jstruct.read_trees(TREES)[number], int(row["guess"][1])
    [tree] = jstruct.read_trees(write(cli("label", *common, filled(write, (row, "n"))).out))
    others = tuple(head for head in range(unit + 2, len(source) + 1) if head != guess)
    assert tree.units == source.units
    assert tree.heads == tuple(others if i == unit else () for i in range(len(source)))


def test_answers_about_heads_become_a_corpus_to_train_on(cli, write, parser_of_words, tmp_path):
    words = ["=big", "dogs", "bark", "007"]
    raw = write("".join(f"{i}\t{x}\t_\tN" + "\t_" * 6 + "\n" for i, x in enumerate(words, 1)))
    common = raw, f"--model={parser_of_words}"
    rows = {row["word"]: row for row in rows_of(cli("suggest", *common).out)}
    assert (rows["dogs"]["left"], rows["dogs"]["right"]) == ("[1]=big", "[3]bark [4]007")
    guesses = {word: int(row["guess"][1]) for word, row in rows.items()}
    sheet = filled(write, (rows["'=big"], "2|3"), (rows["dogs"], "y"), (rows["'007"], "n"))
    corpus = tmp_path / "partial.conllu"
    cli("label", *common, sheet, f"--output={corpus}")
    [tree] = jstruct.read_trees(corpus)
    others = tuple(head for head in range(4) if head != guesses["'007"])
    assert tree.heads == ((2, 3), (guesses["dogs"],), (), others)
    cli("train", corpus, "--task=parse", f"--init={parser_of_words}", f"--model={tmp_path}/new")
    assert jstruct.load(tmp_path / "new").summary["ambiguous"] == 2
    assert "not written as jsonl" in cli("label", *common, sheet, "--output=x.jsonl", status=2).err
    message = cli("label", *common, filled(write, (rows["dogs"], "2")), status=1).err
    assert "filled.csv:2: this unit's head is one of 0, 1, 3, 4, not '2'" in message


def test_heads_that_form_no_tree_contradict_each_other(parser_of_words):
    pool = Pool.of(jstruct.load(parser_of_words), jstruct.read_trees([["a", "b", "c"]]))
    first, second = Answer(Place(0, 0, 1), YES, ("2",)), Answer(Place(0, 1, 2), YES, ("1",))
    third = Answer(Place(0, 2, 3), NO, ("1",))
    annotation, conflicts = answers.resolve(pool, [first, third, second])
    assert (annotation, conflicts) == ({0: ((), (), ("0", "2"))}, [[first, second]])


@pytest.mark.parametrize(
    ("verb", "data", "name", "message"),
    [
        ("suggest", TREES, "parser-of-rules", "no probabilities"),
        ("suggest", STORED / "recipes.tsv", "longest-match", "no probabilities"),
        ("suggest", TREES, "committee", "or a parser, not this committee"),
        ("annotate", TREES, "parser", "use `jstruct suggest`"),
    ],
)
def test_what_cannot_be_asked_is_refused(cli, tmp_path, verb, data, name, message):
    arguments = data, f"--model={STORED / name}.model", f"--output={tmp_path}/out"
    assert message in cli(verb, *arguments, status=1).err
    assert not list(tmp_path.iterdir())
