import json
import re

import pytest

import jstruct
from jstruct.evaluation.report import report


def test_plain_tags_are_scored_per_token():
    scores = jstruct.evaluate([["NN", "VB", {"JJ", "NN"}, None]], [["NN", "NN", "JJ", "VB"]])
    assert (scores.correct, scores.tokens, scores.unknown, scores.f1) == (2, 3, 1, None)
    assert scores.by_type == {"JJ": (1, 1, 1), "NN": (1, 2, 1), "VB": (1, 0, 0)}
    assert scores.confusions == [("VB", "NN", 1)]
    assert "per token" in report(scores)
    assert "f1" not in scores.as_dict()


def test_lenient_and_strict_differ_and_say_so():
    gold, predicted = [["B-X", "I-X"]], [["I-X", "I-X"]]
    lenient, strict = (jstruct.evaluate(gold, predicted, strict=mode) for mode in (False, True))
    assert (lenient.f1, strict.f1) == (1, 0)
    assert "leniently" in report(lenient)
    assert "strictly" in report(strict)


def test_spans_are_scored_only_where_the_gold_is_exact():
    scores = jstruct.evaluate([["B-X", "?"], ["B-X", "O"]], [["O", "B-X"], ["B-X", None]])
    assert (scores.spans, scores.span_sentences, scores.unanswered) == ((1, 1, 1), 1, 1)
    assert scores.accuracy == 1 / 3


def test_spans_predicted_where_gold_has_none_count_against_precision():
    assert jstruct.evaluate([["O"]], [["B-X"]]).spans == (0, 1, 0)


def test_unequal_lengths_name_the_sentence():
    with pytest.raises(jstruct.InputError, match="sentence 1 has 2 gold labels but 1"):
        jstruct.evaluate([["A"], ["A", "B"]], [["A"], ["A"]])


def test_a_boundary_line_ends_a_span(cli, write):
    path = write("a B-X B-X\n-X- I-X I-X\nb I-X I-X\n")
    assert json.loads(cli("eval", path, "--json").out)["gold"] == 2


def test_the_figures_of_conlleval(cli, corpora):
    found = json.loads(cli("eval", corpora / "conll2000/conlleval-output.txt", "--json").out)
    counts, totals, *types = (corpora / "conll2000/conlleval-result.txt").read_text().splitlines()

    def figures(scores, *names):
        return [f"{100 * scores[name]:.2f}" for name in names]

    assert re.findall(r"\d+", counts) == [
        str(found[n]) for n in ("tokens", "gold", "predicted", "correct")
    ]
    assert re.findall(r"\d+\.\d+", totals) == figures(
        found, "accuracy", "precision", "recall", "f1"
    )
    assert len(types) == len(found["types"])
    for line in types:
        scores = found["types"][line.split(":")[0].strip()]
        assert re.findall(r"\d+\.\d+", line) == figures(scores, "precision", "recall", "f1")
        assert int(line.split()[-1]) == scores["predicted"]


def test_models_are_compared_by_accuracy_where_f1_would_see_few_of_the_labels():
    gold = [["B-X"], ["B-X", "O", "?"]]
    assert jstruct.evaluate(gold, [["O"], ["B-X", "O", "O"]]).headline == ("accuracy", 2 / 3)
    assert jstruct.evaluate(gold[:1], [["O"]]).headline == ("f1", 0)


def test_marks_are_read_in_predictions_too():
    assert jstruct.evaluate([["a/b", "c"]], [["?", "c"]], hierarchy="paths").unanswered == 1
    assert jstruct.evaluate([["a|b"]], [["a|b"]], label_separator="").accuracy == 1


def test_eval_is_not_fooled_by_other_outputs(cli, write):
    marginals = write("a\tX\tX/0.900000\tX/0.900000\tY/0.100000\n")
    assert json.loads(cli("eval", marginals, "--json").out)["accuracy"] == 1
    assert "n-best list" in cli("eval", write("# 0 0.900000\na\tX\tX\n"), status=1).err
    assert "add --model" in cli("eval", write("word X\n")).err
    assert "is for training" in cli("eval", write("a X X\n"), "--cost=hamming", status=1).err
    assert (
        "leave out --strict"
        in cli("eval", write("a I-X I-X\nb E-X E-X\n"), "--strict", status=1).err
    )
