import csv
import io
import itertools
import random

import numpy as np
import pytest

import jstruct
from jstruct import InputError
from jstruct.annotation import answers, log, questions
from jstruct.annotation.answers import NO, YES, Answer
from jstruct.annotation.pools import Place, Pool
from jstruct.corpus import lists
from tests.oracle import Enumeration

TEXTS = ["猫がプールで泳ぐ", "プールサイド", "プ"]


def test_entropies_match_enumeration(segmenter):
    pool = Pool.of(segmenter, TEXTS)
    ranked = questions.rank(pool, segmenter, ["プール", "泳ぐ", "プ", "ない"])
    assert sorted(q.place for q in ranked) == [
        (0, 2, 3),
        (0, 2, 5),
        (0, 6, 8),
        (1, 0, 1),
        (1, 0, 3),
    ]
    assert [q.entropy for q in ranked] == sorted((q.entropy for q in ranked), reverse=True)
    means = {
        q.place: q.entropy
        for q in questions.rank(pool, segmenter, ["プール", "泳ぐ", "プ"], "mean")
    }
    for (number, start, stop), _, _, entropy, *_ in ranked:
        scores = segmenter.tagger.model.scores(segmenter.encode([TEXTS[number]])[1])
        truth = Enumeration(scores.unary, scores.transitions(np.arange(len(scores.unary))))
        gaps = range(len(scores.unary))[max(start - 1, 0) : stop]
        assert entropy == pytest.approx(truth.entropy(gaps.start, gaps.stop), abs=1e-4)
        assert means[number, start, stop] == pytest.approx(entropy / len(gaps))
    assert len(list(questions.select(ranked, per_word=1, asked=["泳ぐ"]))) == 2


def test_answers_never_give_a_label_that_they_do_not_imply(segmenter):
    pool, rng, from_no = Pool.of(segmenter, ["abcde"]), random.Random(0), 0
    places = [Place(0, *span) for span in itertools.combinations(range(6), 2)]
    for _ in range(400):
        given = [
            Answer(rng.choice(places), rng.choice([YES, NO, NO])) for _ in range(rng.randint(1, 4))
        ]
        annotation, conflicts = answers.resolve(pool, given)

        def worlds(some):
            for cuts in itertools.product([True, False], repeat=4):
                words = set(itertools.pairwise([0, *itertools.compress(range(1, 5), cuts), 5]))
                if all((answer.place[1:] in words) == (answer.verdict == YES) for answer in some):
                    yield cuts

        assert not any(list(worlds(clash)) for clash in conflicts)
        standing = [answer for answer in given if not any(answer in clash for clash in conflicts)]
        for t, labels in enumerate(annotation.get(0, ())):
            assert not labels or all(
                cuts[t] == (labels == ("boundary",)) for cuts in worlds(standing)
            )
        from_no += bool(annotation) and all(answer.verdict == NO for answer in given)
    assert from_no


def test_what_answers_mean_for_a_tagger(tagger):
    pool = Pool.of(tagger, lists.sentences([["3", "garlic", "cloves", "!"]]))

    def labels(*given):
        return answers.resolve(pool, given).annotation.get(0)

    found = labels(Answer(Place(0, 1, 3), YES, ("FOOD",)))
    assert found[:3] == ((), ("B-FOOD",), ("I-FOOD",))
    assert set(tagger.labels) - set(found[3]) == {"I-FOOD"}
    assert labels(Answer(Place(0, 3, 4), YES, ("O", "UNIT")))[3] == ("B-UNIT", "O")
    assert labels(Answer(Place(0, 1, 2), NO, ("FOOD",))) is None  # It may begin a longer one.
    assert set(tagger.labels) - set(labels(Answer(Place(0, 0, 1), NO, ("O",)))[0]) == {"O"}


def test_a_round_trip_through_a_spreadsheet(cli, write, segmenter_file, tmp_path):
    raw, sheet = write("=1+1と@A\n猫がプールで泳ぐ\n"), tmp_path / "sheet.csv"
    words = write("=1+1\n@A\nプール\nールで\n", "words")
    cli("suggest", raw, "--model", segmenter_file, "--words", words, "--output", sheet)
    header, *rows = csv.reader(io.StringIO(sheet.read_text(encoding="utf-8-sig")))
    assert {row[2] for row in rows} == {"'=1+1", "'@A", "プール", "ールで"}
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row)

    def filled(**said):
        lines = [
            header,
            *([row[0], "#NAME?", "", "", "", said.get(row[2], ""), ""] for row in rows),
        ]
        return write("".join(";".join(line) + "\r\n" for line in lines), "filled.csv")

    arguments = "label", raw, "--model", segmenter_file, "--answers"
    partial = cli(*arguments, filled(プール="Y", ールで="no")).out
    assert partial == "猫 が|プ-ー-ル|で 泳 ぐ\n"
    assert jstruct.read_segmented(write(partial, "partial"))[0].words() == ["プール"]
    clash = cli(*arguments, filled(プール="y", ールで="y"))
    assert (clash.out, "contradict" in clash.err) == ("", True)
    assert "unknown answer 'maybe'" in cli(*arguments, filled(プール="maybe"), status=1).err
    raw.write_text("other\ntext\n")
    assert "about another text" in cli(*arguments, filled(プール="y"), status=1).err


def test_suggestions_for_a_tagger_without_a_list(cli, write, model):
    raw = write("2 ripe quinces , cored\n")
    flags = "--model", model, "--format=words"
    header, first, _ = csv.reader(io.StringIO(cli("suggest", raw, *flags, "--budget=2").out))
    sheet = write(f"{','.join(header)}\n{first[0]},,,,{first[4]},FOOD|O\n", "sheet")
    assert "\tB-FOOD|O\n" in cli("label", raw, *flags, "--answers", sheet).out


def test_the_log_survives_a_cut_line_and_has_one_writer(segmenter, tmp_path):
    pool, path = Pool.of(segmenter, TEXTS), tmp_path / "log"
    first, second = Answer(Place(0, 2, 5), YES), Answer(Place(1, 0, 3), NO)
    opened = log.Log(pool, path)
    opened.add(first)
    with pytest.raises(InputError, match="another `jstruct annotate`"):
        log.Log(pool, path)
    opened.close()
    path.write_bytes(path.read_bytes() + b'{"version": 1, "sen')
    opened = log.Log(pool, path)
    opened.add(second)
    opened.withdraw(1)
    opened.close()
    assert log.read(pool, path) == [second]
    with pytest.raises(InputError, match="log:1: this answer is about another text"):
        log.read(Pool.of(segmenter, TEXTS[::-1]), path)
