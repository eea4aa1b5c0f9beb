import csv
import json
import random
from dataclasses import replace

import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus import lists, spans
from tests.models.test_parser import CORPUS
from tests.supervision.crowds import table, worker


@pytest.fixture(scope="module")
def noisy(corpus, tmp_path_factory):
    """The file, its labels, and the right ones."""
    words, gold = corpus
    labels, path = worker(gold, 0, 0.04, 0.04), tmp_path_factory.mktemp("noisy") / "noisy.txt"
    path.write_text(table(words, {"label": labels}, header=False))
    return path, labels, gold


@pytest.fixture(scope="module")
def audit(noisy):
    return jstruct.audit(noisy[0])


def test_planted_mistakes_come_first_with_their_corrections(noisy, audit):
    path, labels, gold = noisy
    pairs = zip(labels, gold, strict=True)
    planted = sum(len(set(spans.spans(right)) - set(spans.spans(given))) for given, right in pairs)
    top, lines = audit.findings[:planted], path.read_text().splitlines()
    assert planted > 30
    assert sum(list(x.proposed) == gold[x.sentence][x.start : x.stop] for x in top) > 0.6 * planted
    for each in audit.findings:
        assert (
            list(each.given) == labels[each.sentence][each.start : each.stop] != list(each.proposed)
        )
        assert lines[each.line - 1] == f"{each.text.split()[0]}\t{each.given[0]}"
    probabilities = [each.probability for each in audit.findings]
    assert probabilities == sorted(probabilities, reverse=True)
    corrected = [[x for [x] in each.labels] for each in audit.corrected(audit.findings)]
    assert all(spans.spans(row) == spans.spans(row, strict="iob2") for row in corrected)


def test_unknown_labels_replace_mostly_wrong_ones(noisy, audit):
    _, labels, gold = noisy
    rows = zip(audit.without_doubts(), labels, gold, strict=True)
    tokens = [x for partial, *others in rows for x in zip(partial.labels, *others, strict=True)]
    hidden = [given != right for own, given, right in tokens if not own]
    assert sum(hidden) > 0.5 * len(hidden) and sum(hidden) > 0.6 * sum(x != y for _, x, y in tokens)


def test_the_probability_is_bayes_rule(tagger):
    words, labels = ["2", "cups", "flour"], ["B-UNIT", "B-UNIT", "B-FOOD"]
    [finding] = jstruct.audit([words], [labels], model=tagger, threshold=0.5).findings
    prior = dict(zip(tagger.labels, tagger.predict_marginals([words])[0].marginals[0], strict=True))
    guess = 0.05 * (0.9 * 2 / 3 + 0.1 / 2)
    joint = {x: p * (guess + 0.95 * (x == "B-UNIT")) for x, p in prior.items()}
    assert finding.probability == pytest.approx(1 - joint["B-UNIT"] / sum(joint.values()), abs=1e-5)


def test_invalid_and_inconsistent_labels_are_listed_whatever_the_model_says(tagger, recipes):
    sentences = jstruct.read(recipes[1])[:20]
    k, t = next(
        (k, t)
        for k, x in enumerate(sentences)
        for t in range(2, len(x))
        if x.labels[t - 1 : t + 1] == (("O",), ("B-FOOD",))
    )
    sentences[k] = replace(
        sentences[k], labels=(*sentences[k].labels[:t], ("I-FOOD",), *sentences[k].labels[t + 1 :])
    )
    extra = lists.sentences([["mix", "it"]] * 3, [["O", "O"], ["O", "B-FOOD"], ["O", "B-FOOD"]])
    invalid, inconsistent = jstruct.audit(sentences + extra, model=tagger, threshold=1).findings
    assert (invalid.sentence, invalid.start, invalid.proposed[0], invalid.probability) == (
        k,
        t,
        "B-FOOD",
        1,
    )
    assert invalid.note == "I-FOOD cannot follow O in iob2"
    assert inconsistent[:3] == (20, 1, 2) and inconsistent.proposed == ("B-FOOD",)
    assert "2 times, as at sentence 21" in inconsistent.note


def test_a_model_of_the_same_corpus_is_noticed(tagger, recipes):
    with pytest.warns(JstructWarning, match="trained on this corpus"):
        jstruct.audit(recipes[0], model=tagger)
    with pytest.raises(InputError, match="--folds is for training"):
        jstruct.audit(recipes[0], model=tagger, folds=3)
    with pytest.raises(InputError, match="is a tagger, and this audit needs one for --task=parse"):
        jstruct.audit(recipes[0], model=tagger, task="parse")


def test_a_segmenters_corpus(japanese, cli, write):
    rows = random.Random(0).sample(japanese, len(japanese))
    rows[7] = [rows[7][0], rows[7][1] + rows[7][2], *rows[7][3:]]
    path = write("".join(" ".join(row) + "\n" for row in rows))
    first = json.loads(
        cli("audit", path, "--task=segment", "--json", "--folds=2").out.splitlines()[0]
    )
    assert (first["sentence"], first["line"], first["start"]) == (7, 8, len(rows[7][0]))
    assert first["given"] == [rows[7][1]] and first["proposed"] == ["が", rows[7][1][1:]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*ill-formed")
def test_a_treebank(write):
    """One head is unlikely, and one points backwards."""
    sentences = (CORPUS * 2).split("EOS\n")
    k = next(k for k, x in enumerate(sentences) if "* 0 3D" in x)
    sentences[k] = sentences[k].replace("* 0 3D", "* 0 1D")
    right = jstruct.read_trees(write(CORPUS))[-1].known_heads()[1]
    sentences[-2] = sentences[-2].replace(f"* 1 {right - 1}D", "* 1 0D")
    invalid, other, *_ = jstruct.audit(write("EOS\n".join(sentences)), task="parse").findings
    assert (invalid.sentence, invalid.start, invalid.proposed) == (
        len(sentences) - 2,
        1,
        (str(right),),
    )
    assert (invalid.reason, invalid.note) == ("invalid", "a head does not point forwards")
    assert (other.sentence, other.start, other.given, other.proposed) == (k, 0, ("2",), ("4",))


def test_answers_in_a_sheet_go_into_a_copy(model, cli, write, tmp_path):
    path = write(
        "=1+1\tB-FOOD\n\n"
        + "".join(f"{k}\tB-FOOD\ncups\tB-UNIT\nflour\tB-FOOD\n\n" for k in range(2, 7))
    )
    sheet, copy = tmp_path / "sheet.csv", tmp_path / "copy.txt"
    cli("audit", path, "--model", model, "--output", sheet)
    assert (
        "no finding has an answer"
        in cli("audit", path, "--answers", sheet, "--output", copy, status=1).err
    )
    rows = list(csv.DictReader(sheet.read_text("utf-8-sig").splitlines()))
    assert "'=1+1" in [row["text"] for row in rows]

    def answered(answers, *flags, status=0):
        with sheet.open("w", newline="") as stream:  # As a spreadsheet in another locale saves it.
            stream.write("Checked on Monday\n")
            rows[0]["note"] = "two\nlines"
            writer = csv.DictWriter(stream, [*rows[0]][::-1], delimiter=";")
            writer.writeheader()
            writer.writerows(
                row | {"answer": answers.get(row["text"].strip("'"), "")} for row in rows
            )
        err = cli("audit", path, "--answers", sheet, "--output", copy, *flags, status=status).err
        return err if status else [x.labels[0] for x in jstruct.read(copy)[1:]]

    answers, [proposed] = (
        {"2": "Y", "3": "n", "4": "UNIT", "5": "?"},
        {x["proposed"] for x in rows if x["text"] == "'2"},
    )
    assert answered(answers) == [(proposed,), ("B-FOOD",), ("B-UNIT",), (), ("B-FOOD",)]
    assert answered(answers, "--unknown") == [(proposed,), ("B-FOOD",), ("B-UNIT",), (), ()]
    assert "would be lost" in cli("audit", path, "--model", model, "--output", sheet, status=1).err
    assert "unknown label 'UNTI'" in answered({"2": "UNTI"}, status=1)
    path.write_text(path.read_text().replace("cups\tB-UNIT", "cups\tO"))
    assert "about another text or other labels" in answered(answers, status=1)


def test_answers_in_json_lines(model, cli, write, tmp_path):
    path = write("2\tB-FOOD\ncups\tB-UNIT\n")
    first = json.loads(cli("audit", path, "--model", model, "--json").out.splitlines()[0])
    answers = write(json.dumps(first | {"answer": True}), "a.jsonl")
    cli("audit", path, "--answers", answers, "--output", tmp_path / "copy.jsonl")
    assert json.loads((tmp_path / "copy.jsonl").read_text())["labels"] == [
        *first["proposed"],
        "B-UNIT",
    ]


def test_usage(cli, write):
    path = write("a\tB-X\n")
    assert "name the corrected copy" in cli("audit", path, "--unknown", status=2).err
    assert "also an input" in cli("audit", path, "--unknown", "--output", path, status=1).err
    assert "one sentence cannot be judged" in cli("audit", path, status=1).err
    assert "no labels to audit" in cli("audit", write("a\t?\n\nb\t?\n"), status=1).err


def test_a_label_that_the_model_lacks_is_listed_but_not_erased(tagger):
    soft = {"B-FOOD": 0.7, "O": 0.3}
    audit = jstruct.audit([["2", "cups", "flour"]], [["B-UNIT", "B-CUP", soft]], model=tagger)
    assert [x[8:10] for x in audit.findings if x.start == 1] == [(0.5, "unseen")]
    unknown, rare, kept = audit.without_doubts()[0].labels
    assert (unknown, rare, kept.probabilities) == ((), ("B-CUP",), (0.7, 0.3))
