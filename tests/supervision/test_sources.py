"""The same answers, in each way of giving them."""

import json

import pytest

import jstruct
from jstruct import InputError, JstructWarning

pytestmark = pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")

TEXTS = ["Kim left New York .", "Acme rose ."]
EXPECTED = [["B-PER", "O", "B-LOC", "I-LOC", "O"], ["B-ORG", "O", "O"]]
SPANS = {  # None if the text was not seen.
    "ann": [[(0, 3, "PER"), (9, 17, "LOC")], [(0, 4, "ORG")]],
    "bob": [[(0, 3, "PER"), (13, 17, "LOC")], []],
    "cho": [[(9, 17, "LOC")], None],
}
ROWS = [
    "Kim B-PER B-PER O",
    "left O O O",
    "New B-LOC O B-LOC",
    "York I-LOC B-LOC I-LOC",
    ". O O O",
    "",
    "Acme B-ORG O ?",
    "rose O O ?",
    ". O O ?",
]


def vote(data, **keywords):
    return jstruct.aggregate(data, method="vote", **keywords)


def check(consensus, names=tuple(SPANS)):
    assert [" ".join(x.tokens) for x in consensus.sentences] == TEXTS
    assert consensus.labels == EXPECTED
    assert [x[:2] for x in consensus.annotators] == list(zip(names, (8, 8, 5), strict=True))


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def answered():
    return ((k, x, own[k]) for k in range(2) for x, own in SPANS.items() if own[k] is not None)


@pytest.mark.parametrize("mark", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("header", ["", "token ann bob cho\n", "Wort ann bob cho\n"])
def test_a_column_for_each(mark, header, write):
    content = (header + "\n".join(ROWS) + "\n").replace(" ", mark)
    names = SPANS if header else [f"column {k}" for k in (1, 2, 3)]
    check(vote(write(content, "a.csv" if mark in ",;" else "a.txt")), names)


def test_ids_tags_notes_and_empty_cells(write):
    rows = (
        f"{k // 6},{x.replace(' ', ',NN,', 1).replace(' ', ',').replace('?', '')},hm\n"
        for k, x in enumerate(ROWS)
        if x
    )
    found = vote(write("sentence_id,token,pos,ann,bob,cho,notes\n" + "".join(rows), "a.csv"))
    check(found)
    assert found.sentences[1].columns[1] == ("NN",) * 3


def test_tags_before_spans_are_input_and_documents_stay(cli, write):
    path = write(
        "-DOCSTART- -X- O O O\n\n" + "".join(f"{x.replace(' ', ' NN ', 1)}\n" for x in ROWS)
    )
    out, err = cli("aggregate", path, "--method=vote")
    assert out.startswith("-DOCSTART-\n\nKim\tNN\tB-PER\n") and "column 1 is read as input" in err


def test_a_row_for_each_answer(write):
    rows = [
        f"{k // 6},{row.split()[0]},{name},{label}\n"
        for k, row in enumerate(ROWS)
        for name, label in zip(SPANS, row.split()[1:], strict=False)
        if label != "?"
    ]
    check(vote(write("sentence_id,token,annotator,label\n" + "".join(rows), "a.csv")))


def test_label_studio_and_its_ground_truth(write):
    def annotation(name, found):
        values = ({"start": a, "end": b, "labels": [x]} for a, b, x in found)
        return {
            "completed_by": {"email": name},
            "result": [{"type": "labels", "value": x} for x in values],
        }

    tasks = [
        {
            "data": {"text": text},
            "annotations": [annotation(*x[1:]) for x in answered() if x[0] == k],
        }
        for k, text in enumerate(TEXTS)
    ]
    tasks[1]["annotations"].append({"completed_by": {"email": "cho"}, "was_cancelled": True})
    check(vote(write(json.dumps(tasks), "a.json")))
    tasks[1]["annotations"].append(annotation("boss", [(0, 4, "PER")]) | {"ground_truth": True})
    assert vote(write(json.dumps(tasks), "a.json")).labels[1] == ["B-PER", "O", "O"]


@pytest.mark.parametrize("key", ["_annotator_id", "_session_id", "username", "worker"])
def test_a_record_for_each_answer(key, write):
    records = ({"text": TEXTS[k], "spans": found, key: name} for k, name, found in answered())
    check(vote(write(lines(records), "a.jsonl")))


def test_doccano_lists_all_users_together(write):
    spans = [
        {"start_offset": a, "end_offset": b, "label": x, "user": name}
        for k, name, own in answered()
        for a, b, x in own
        if not k
    ]
    found = vote(write(lines([{"text": TEXTS[0], "annotations": spans}]), "a.jsonl"))
    assert found.labels == EXPECTED[:1] and [x.name for x in found.annotators] == list(SPANS)


def test_files_that_differ_in_format_tokens_sentences_and_order(write):
    paths = [
        write(
            "Kim B-PER\nleft O\nNew B-LOC\nYork I-LOC\n. O\n\nAcme B-ORG\nrose O\n. O\n", "ann.txt"
        ),
        write(
            "Ac O\nme O\nrose. O\n\nKim I-PER\nleft O\n\nNew O\nYo I-LOC\nrk/LOC I-LOC\n. O\n",
            "bob.conll",
        ),
        write(lines([{"text": "Kim  left\nNew York.", "spans": [[10, 18, "LOC"]]}]), "cho.jsonl"),
    ]
    check(vote(paths))


def test_the_tokens_are_those_of_most_and_a_skipped_sentence_keeps_its_place(write):
    whole = "One O\n\nan B-X\nti O\n\nThree O\n"
    paths = [write("anti B-X\n", "a"), write(whole, "b"), write(whole, "c")]
    assert [x.tokens for x in vote(paths).sentences] == [("One",), ("an", "ti"), ("Three",)]
    with pytest.warns(JstructWarning, match="a:1: a label of b begins or ends inside a token"):
        assert vote(paths[:2]).labels == [["O"], ["B-X"], ["O"]]


def test_a_sentence_that_only_begins_like_another_stands_alone(write):
    paths = [write("The O\nold O\ncat B-X\n", "a"), write("The O\nold O\ncat O\nflap B-Y\n", "b")]
    with pytest.warns(JstructWarning, match="100% of the tokens that a labelled have no other"):
        assert vote(paths).labels == [["O", "O", "B-X"], ["O", "O", "O", "B-Y"]]


def test_repeated_sentences_stay_apart_in_folders_of_documents(write, tmp_path):
    for name, documents in {"ann": "12", "bob": "2"}.items():
        (tmp_path / name).mkdir()
        for k in documents:
            write(f"Same B-T{k}\n\nText{k} O\n\nMore{k} O\n", f"{name}/{k}.txt")
    found = vote([tmp_path / "bob", tmp_path / "ann"])
    assert [row for row in found.labels if row != ["O"]] == [["B-T2"], ["B-T1"]]
    assert found.agreement.f1 == 1


@pytest.mark.parametrize(
    "entities",
    [
        [
            {"text": "new york", "type": "LOC"},
            {"text": "Kim", "type": "PER"},
            {"text": "Rome", "type": "LOC"},
        ],
        [
            {"entity": "New York", "label": "LOC", "start": 7, "end": 15},
            {"entity": "Kim", "label": "PER"},
        ],
        [["Kim", "PER"], ["New York", "LOC"]],
        {"PER": ["Kim"], "LOC": ["New York"], "ORG": []},
    ],
)
def test_a_language_model_quotes_its_entities(entities, write):
    path = write(
        lines([{"text": "Kim left New York , Kimberley .", "entities": entities}]), "a.jsonl"
    )
    assert vote(path, annotators="rules").labels == [[*EXPECTED[0], "O", "O"]]


def test_what_is_left_out_is_said(write):
    path = write(lines([{"text": "Kim left", "entities": {"X": ["Kim", "Rome"]}}]), "a.jsonl")
    with pytest.warns(JstructWarning, match=r"a.jsonl:1: an entity is not in its text.*'Rome'"):
        vote(path, annotators="rules")


def test_json_keeps_the_running_text(cli, write, tmp_path):
    records = ({"text": "Kim, hi", "spans": [[0, 3, "PER"]], "user": name} for name in "ab")
    cli(
        "aggregate",
        write(lines(records), "a.jsonl"),
        "--method=vote",
        "--confidence",
        "--output",
        tmp_path / "b.jsonl",
    )
    line = json.loads((tmp_path / "b.jsonl").read_text())
    assert (line["text"], line["labels"], len(line["confidences"])) == (
        "Kim, hi",
        ["B-PER", "O", "O"],
        3,
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,O,O\n,O,B-X\nb,O,O\n", "txt:2: this row has no token"),
        ("", "is empty"),
        ("a\nb\n", "no labels here"),
        ("a O O\nb O\nc O O\n", "txt:2: 2 columns"),
    ],
)
def test_bad_files(content, message, write):
    with pytest.raises(InputError, match=message):
        vote(write(content))


def test_gold_may_be_one_sentence_of_a_paragraph(write):
    records = (
        {"text": "Kim left early. He ran home.", "spans": [[0, 3, "PER"]], "user": x} for x in "ab"
    )
    path = write(lines(records), "a.jsonl")
    gold = write("He B-ORG\nran O\nhome O\n. O\n\nKim B-LOC\nleft O\nearly O\n\nNew O\n", "gold")
    with pytest.warns(JstructWarning, match="gold:10: 1 of 3 gold sentences are not in"):
        found = vote(path, gold=gold)
    assert found.labels == [["B-LOC", "O", "O", "O", "B-ORG", "O", "O", "O"]]
    assert found.annotators[0].coverage == 1


def test_a_sentence_that_a_tool_has_altered_is_said(write):
    texts = "Kim left on Monday", "Acme rose sharpley today."
    llm = write(lines({"text": x, "entities": {"X": [x.split()[-1]]}} for x in texts), "llm.jsonl")
    prose = write("Kim left on Monday. Acme rose sharply today.\n")
    with pytest.warns(JstructWarning, match="llm.jsonl:2: this is not in the text"):
        assert vote(prose, rules=llm).labels == [["O", "O", "O", "B-X", "O"], ["O"] * 5]
    other = write("Acme B-Y\nrose O\nsharply O\ntoday O\n. O\n", "other")
    with pytest.warns(JstructWarning, match="llm.jsonl:2: this differs slightly from .*other:1"):
        vote([other, llm], annotators="rules")


def test_a_skipped_row_and_a_revised_answer_make_no_new_sentence(write):
    rows = "1,Kim,a,B-X\n1,left,a,O\n1,Rome,a,O\n1,Kim,b,O\n1,Rome,b,B-X\n"
    assert vote(write(f"sentence_id,token,worker,label\n{rows}", "a.csv")).labels == [
        ["B-X", "O", "B-X"]
    ]
    answers = ("a", [[0, 3, "X"]]), ("b", []), ("a", [[4, 8, "X"]])
    records = (
        {"text": "Kim left", "_input_hash": 5, "_annotator_id": x, "spans": y} for x, y in answers
    )
    with pytest.warns(JstructWarning, match="jsonl:3: an annotator has answered this text before"):
        assert vote(write(lines(records), "a.jsonl")).labels == [["O", "B-X"]]


@pytest.mark.parametrize(
    ("content", "keywords", "expected"),
    [
        ("Mot\tAlice\tBob\nKim\tN\tN\nleft\tV\tV\n", {}, ["N", "V"]),
        ("token,,bob\nKim,B-X,B-X\nleft,O,O\n", {"header": True}, ["B-X", "O"]),
        ("token,,bob\nKim,B-X,B-X\nleft,O,O\n", {}, ["B-X", "O"]),
        ("token\tSid\tbob\nKim\tB-X\tB-X\nleft\tO\tO\n", {}, ["B-X", "O"]),
        ("sid,token,ann,bob\nS-1,Kim,B-X,B-X\nS-1,left,O,O\n", {}, ["B-X", "O"]),
        (",token,ann,bob\n0,Kim,B-X,B-X\n1,left,O,O\n", {}, ["B-X", "O"]),
        ("Kim NNP X X\nleft VBD O O\n", {}, ["X", "O"]),
        ("Kim\tB-X\tB-X\tnot sure\nleft\tO\tO\t?\n", {}, ["B-X", "O"]),
        ("Kim X ?\nleft ? Y\n", {"annotators": "rules"}, ["X", "Y"]),
        ("token pos a b\nKim NNP B-X B-X\nleft VBD O O\n", {"columns": ["token"]}, ["B-X", "O"]),
    ],
)
def test_which_columns_are_annotators(content, keywords, expected, write):
    found = vote(write(content), **keywords)
    assert (found.sentences[0].tokens, found.labels) == (("Kim", "left"), [expected])
    assert len(found.annotators) == 2


def test_the_tokens_are_those_nearest_to_all_the_others(write):
    cuts = "a-b c d", "a - b cd", "a - b c d"
    paths = [
        write("x B-X\n" + "".join(f"{x} O\n" for x in cut.split()), f"f{k}")
        for k, cut in enumerate(cuts)
    ]
    assert vote(paths).sentences[0].tokens == ("x", *cuts[2].split())


def test_a_language_model_may_find_nothing(write):
    answers = {
        "a": {"X": []},
        "b": {"X": []},
        "c": [{"text": "Kim", "label": "X"}, {"text": "left", "label": None}],
    }
    records = ({"text": "Kim left", "entities": x, "user": name} for name, x in answers.items())
    assert vote(write(lines(records), "a.jsonl")).labels == [["O", "O"]]


def test_a_title_above_the_header(write):
    path = write("Our labels,,\n\ntoken,ann,bob\nKim,B-X,B-X\nleft,O,O\n", "a.csv")
    with pytest.warns(JstructWarning, match="a.csv:1: a title above the header is not read"):
        found = vote(path)
    assert found.labels == [["B-X", "O"]] and found.annotators[0].name == "ann"
