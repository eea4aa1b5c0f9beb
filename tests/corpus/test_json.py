"""JSON as Prodigy, doccano, Label Studio, spaCy and Hugging Face write it."""

import json
import re
import warnings

import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus import spans
from jstruct.corpus.textfiles import text

TEXT = "Mira Holt moved to Oslo."
NAMES = [("Mira Holt", "PER"), ("Oslo", "LOC")]
TRIPLES = [[0, 9, "PER"], [19, 23, "LOC"]]
OBJECTS = [{"start": a, "end": b, "label": x} for a, b, x in TRIPLES]
VALUES = [{"start": a, "end": b, "text": TEXT[a:b], "labels": [x]} for a, b, x in TRIPLES]
WORDS = ["Mira", "Holt", "moved", "to", "Oslo", "."]
IOB2 = ["B-PER", "I-PER", "O", "O", "B-LOC", "O"]
BILUO = ["B-PER", "L-PER", "O", "O", "U-LOC", "O"]
PLACED = [{"start": x.start(), "end": x.end()} for x in re.finditer(r"\w+|\.", TEXT)]


def lines(*records):
    return "".join(json.dumps(each) + "\n" for each in records)


def read(path, **options):
    """The sentences, and the messages of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return jstruct.read(path, **options), [str(each.message) for each in caught]


def cells(sentence):
    return ["|".join(each) or "?" for each in sentence.labels]


def names(sentence):
    found = spans.spans(cells(sentence))
    return [(" ".join(sentence.tokens[a:b]), kind) for a, b, kind in found]


def result(value, **more):
    return {"type": "labels", "from_name": "label", "to_name": "text", "value": value} | more


def task(*annotations, **more):
    return {"id": 1, "data": {"text": TEXT}, "annotations": list(annotations)} | more


ANSWER = {"result": list(map(result, VALUES))}
SPACY_TOKENS = [{"orth": x, "tag": "-", "ner": y} for x, y in zip(WORDS, BILUO, strict=True)]
SHAPES = {
    "ents": {"text": TEXT, "ents": OBJECTS},
    "ner": {"text": TEXT, "ner": TRIPLES},
    "capitals": {
        "Text": TEXT,
        "Spans": [{"Start": a, "End": b, "Label": x} for a, b, x in TRIPLES],
    },
    "doccano": {
        "text": TEXT,
        "annotations": [
            {"start_offset": a, "end_offset": b, "label": x, "user": 1} for a, b, x in TRIPLES
        ],
    },
    "labels beside no spans": {"text": TEXT, "tokens": WORDS, "labels": IOB2, "spans": []},
    "floats": {"text": TEXT, "spans": [[float(a), float(b), x] for a, b, x in TRIPLES]},
    "strings": {"text": TEXT, "spans": [[str(a), str(b), x] for a, b, x in TRIPLES]},
    "a pair": [TEXT, {"entities": TRIPLES}],
    "pairs in a wrapper": {
        "classes": ["PER"],
        "annotations": [[TEXT, {"entities": TRIPLES}], None],
    },
    "a Doc": {"text": TEXT, "ents": OBJECTS, "sents": [{"start": 0, "end": 24}], "tokens": PLACED},
    "a span group": {"text": TEXT, "spans": {"sc": OBJECTS}},
    "an Example": {"words": WORDS, "entities": BILUO},
    "spaCy 2": {"id": 0, "paragraphs": [{"sentences": [{"tokens": SPACY_TOKENS}]}]},
    "words beside text": {"text": TEXT, "tokens": WORDS, "spans": OBJECTS},
    "token ranges": {
        "text": TEXT,
        "tokens": PLACED,
        "spans": [
            {"token_start": a, "token_end": b, "label": x}
            for a, b, x in [(0, 1, "PER"), (4, 4, "LOC")]
        ],
    },
    "a task": task(ANSWER),
    "an old task": {"data": {"review": TEXT, "id": "7"}, "completions": [ANSWER]},
    "JSON-MIN": {"text": TEXT, "id": 1, "people": VALUES, "annotator": 1, "annotation_id": 4},
}
FRAMES = {
    "lines": lambda value: lines(value, value),
    "array": lambda value: json.dumps([value, value]),
    "indented": lambda value: json.dumps([value, value], indent=2),
    "one after another": lambda value: 2 * (json.dumps(value, indent=1) + "\n"),
}


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_labels_without_a_warning(write, shape, frame):
    sentences, said = read(write(FRAMES[frame](SHAPES[shape])))
    assert [(list(x.tokens), cells(x)) for x in sentences] == [(WORDS, IOB2)] * 2
    assert said == []


def test_prodigys_answers(write):
    yes_or_no = [OBJECTS[1] | {"score": 0.6}]
    sentences, said = read(
        write(
            lines(
                {"text": TEXT, "spans": OBJECTS, "answer": "reject"},
                {"text": "Ask Maria", "spans": [], "answer": "ignore"},
                {"text": TEXT, "tokens": PLACED, "answer": "accept"},
                {"text": TEXT, "spans": OBJECTS, "answer": "accept", "_view_id": "ner_manual"},
                {"text": TEXT, "spans": yes_or_no, "answer": "accept"},
                {"text": TEXT, "spans": OBJECTS[1:], "answer": "accept", "_view_id": "ner"},
                {
                    "text": TEXT,
                    "spans": [OBJECTS[0] | {"answer": "reject"}, OBJECTS[1] | {"answer": "accept"}],
                    "answer": "accept",
                },
            )
        )
    )
    partial = ["?", "?", "?", "?", "B-LOC", "?"]
    assert list(map(cells, sentences)) == [["?"] * 6, ["O"] * 6, IOB2, partial, partial, partial]
    assert [re.search(r"txt:(\d)", each)[1] for each in said] == ["1", "2", "5"]
    assert said[0].endswith("(2 times in the file)")


def shifted(content, count, with_text):
    """The two names in a text, with offsets as `count` measures what comes before them."""
    found = []
    for name, kind in NAMES:
        start = content.index(name)
        span = {
            "start": count(content[:start]),
            "end": count(content[:start] + name),
            "label": kind,
        }
        found.append(span | {"text": name} if with_text else span)
    return {"text": content, "spans": found}


@pytest.mark.parametrize("with_text", [True, False])
@pytest.mark.parametrize(
    ("before", "count", "unit"),
    [
        ("🎉🎉 ", lambda x: len(x.encode("utf-16-le")) // 2, "UTF-16"),
        ("Så søte ", lambda x: len(x.encode()), "bytes"),
        ("Hi\r\nall\r\n", lambda x: len(x.replace("\r\n", "\n")), "CRLF as one"),
        ("Hi\nall\n", lambda x: len(x.replace("\n", "\r\n")), "as two"),
        ("🎉🎉 Så\r\n", len, None),
    ],
)
def test_the_unit_of_offsets_is_found(write, before, count, unit, with_text):
    record = shifted(f"{before}{TEXT} So they say.", count, with_text)
    [sentence], said = read(write(lines(record)))
    assert names(sentence) == NAMES
    if unit and not with_text:
        assert [unit in each for each in said] == [True]
    assert unit or not said


def test_a_text_without_word_edges_takes_the_unit_of_its_file(write):
    doubtful = {"text": "🎉東京に行く", "label": [[2, 4, "LOC"]]}
    telling = {"text": "🎉 Oslo now", "label": [[3, 7, "LOC"]]}
    assert names(read(write(lines(doubtful, telling)))[0][0]) == [("東 京", "LOC")]
    [alone], said = read(write(lines(doubtful)))
    assert names(alone) == [("京 に", "LOC")]
    assert "nothing shows whether" in said[0]


def test_a_span_past_its_text_is_mended_named_or_skipped(write):
    [sentence], [said] = read(write(lines({"text": "to Oslo", "label": [[3, 8, "LOC"]]})))
    assert names(sentence) == [("Oslo", "LOC")]
    assert "runs past the end" in said
    good = {"text": TEXT, "spans": OBJECTS}
    wrong_text = {"text": TEXT, "spans": [OBJECTS[0] | {"text": "Jon Vik"}]}
    for bad in (lines({"text": "to Oslo", "label": [[3, 19, "LOC"]]}), lines(wrong_text), '{"a\n'):
        path = write(lines(good) + bad + lines(good))
        with pytest.raises(InputError, match=r"data\.txt:2: .*--skip_bad_lines"):
            jstruct.read(path)
        sentences, [said] = read(path, skip_bad_lines=True)
        assert list(map(names, sentences)) == [NAMES, NAMES]
        assert "data.txt:2: a bad record is skipped" in said


def test_offsets_of_another_kind_are_suspected(write):
    inclusive = [[start, end - 1, kind] for start, end, kind in TRIPLES]
    assert (
        "most spans begin or end inside"
        in read(write(lines({"text": TEXT, "spans": inclusive})))[1][-1]
    )


def test_spans_of_a_type_that_is_not_read_leave_their_task_unknown(write):
    other = {"type": "taxonomy", "value": {"start": 0, "end": 9, "taxonomy": [["PER"]]}}
    sentences = read(write(lines(task({"result": [other]}), task(ANSWER))))[0]
    assert list(map(cells, sentences)) == [["?"] * 6, IOB2]


def test_of_spans_that_overlap_the_longest_is_kept(write):
    [sentence], [said] = read(write(lines({"text": TEXT, "spans": [[5, 9, "X"], *TRIPLES * 2]})))
    assert names(sentence) == NAMES
    assert "'Mira Holt' as PER, not 'Holt' as X" in said


def test_a_type_may_have_any_mark_in_it_and_several_are_candidates(write):
    both = VALUES[1] | {"labels": ["LOC", "GPE"]}
    [sentence] = jstruct.read(write(lines({"text": TEXT, "label": [[0, 4, "A|?"], both]})))
    assert (sentence.labels[0], sentence.labels[4]) == (("B-A|?",), ("B-GPE", "B-LOC"))


@pytest.mark.parametrize(
    ("records", "kept"),
    [
        ([task(ANSWER | {"completed_by": 3}, {"result": []})], "the first is kept, here that of 3"),
        ([task({"result": []}, ANSWER | {"ground_truth": True})], "the ground truth is kept"),
        ([task({"result": [], "was_cancelled": True}, ANSWER)], "cancelled is not used"),
        ([task(ANSWER, predictions=[{"result": []}])], "predictions are not gold"),
        ([task({"result": [*ANSWER["result"], {"type": "relation"}]})], "'relation' are not used"),
        (
            [
                {"id": 1, "text": TEXT, "label": VALUES, "annotator": 1},
                {"id": 1, "text": TEXT, "annotator": 2, "annotation_id": 9},
            ],
            "the first is kept: 1, not 2",
        ),
        (
            [{"text": TEXT, "annotations": [*(x | {"user": 5} for x in OBJECTS), [10, 15, "V"]]}],
            "the first is kept: user 5",
        ),
        ([{"text": TEXT, "spans": OBJECTS, "relations": [{"head": 0}]}], "'relations' is not used"),
        ([{"text": TEXT, "spans": OBJECTS, "events": [[10, 15, "V"]]}], "--label_column=events"),
        (
            [{"tokens": WORDS, "pos_tags": list("ABCDEF"), "ner_tags": IOB2}],
            "'pos_tags' looks like",
        ),
    ],
)
def test_what_was_not_used_is_named_once(write, records, kept):
    [sentence], [said] = read(write(lines(*records)))
    assert cells(sentence) == IOB2
    assert kept in said


def test_a_task_that_nobody_answered_is_unknown_and_an_empty_answer_is_outside(write):
    records = [task(), task({"result": []}), {"text": TEXT, "annotation_id": 2}, {"text": TEXT}]
    sentences, [said] = read(write(json.dumps(records)))
    assert [set(cells(each)) for each in sentences] == [{"?"}, {"O"}, {"O"}, {"?"}]
    assert "data.txt:1, record 1: 2 record(s) have no annotation" in said


def test_flags_name_the_keys_and_a_file_without_labels_lists_its_own(write):
    path = write(lines({"body": TEXT, "title": "A move, as told by some", "gold": TRIPLES}))
    assert names(jstruct.read(path, label_column="gold", columns=["body"])[0]) == NAMES
    with pytest.raises(InputError, match="no labels were found; the keys are body, title, gold"):
        jstruct.read(path, columns=["body"])
    with pytest.raises(InputError, match=r"has the keys body, title, gold; .* --columns"):
        jstruct.read(path)
    with pytest.warns(JstructWarning, match="no labels were found; the keys are id, text"):
        jstruct.read(write(lines({"id": 1, "text": TEXT})))


@pytest.mark.parametrize(
    "content",
    [
        "O\nB-PER\n",
        '["O", "B-PER"]',
        '{"id2label": {"1": "B-PER", "0": "O"}}',
        '{"B-PER": 1, "O": 0}',
        '{"features": {"ner_tags": {"feature": {"names": ["O", "B-PER"]}}}}',
    ],
)
def test_integer_labels_have_names(write, content):
    path = write(lines({"tokens": ["Maria", "left", "us"], "ner_tags": [1, -100, 0]}))
    for given in (["O", "B-PER"], write(content, "names")):
        [sentence], said = read(path, label_names=given)
        assert (cells(sentence), said) == (["B-PER", "?", "O"], [])
    [sentence], [said] = read(path)
    assert cells(sentence) == ["1", "?", "0"]
    assert "--label_names" in said
    with pytest.raises(InputError, match=r"txt:1: the label 2 has no name"):
        jstruct.read(write("a 2\n"), label_names=["O", "B-PER"])


def test_an_export_may_be_one_very_long_line(write, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE", 1000)
    assert len(jstruct.read(write(json.dumps([task(ANSWER)] * 300)))) == 300


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines({"tokens": WORDS, "ner": [[0, 1, "PER"]]}), 'txt:1: .* there is no "text"'),
        ('[\n{"text": "a"},\n\n{"text": "b", "spans": [[0, 9, "X"]]}\n]', "txt:4: the span from"),
        ('[{"text": "a"}, {"text": 3}]', "txt:1, record 2: cannot read this record"),
        (lines({"text": TEXT, "spans": [], "entities": TRIPLES}), "no labels .* spans, entities"),
        (lines({"text": TEXT, "found": TRIPLES, "answer": "accept"}), "no labels .* text, found"),
        (lines({"text": TEXT, "spans": [{"from": 0}], "answer": "accept"}), "is not a span"),
        (lines({"content": TEXT, "found": [{"points": VALUES}]}), "has the keys content, found"),
        ('[("Ann left", {"entities": [(0, 3, "PER")]})]', "txt:1: this looks like Python"),
    ],
)
def test_bad_records_are_named(write, content, message):
    with pytest.raises(InputError, match=message):
        jstruct.read(write(content))
