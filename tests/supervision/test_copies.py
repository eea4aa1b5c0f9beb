"""A corrected copy differs from its file in the corrected labels, and in nothing else."""

# ruff: noqa: E501

import gzip
import json

import pytest

import jstruct
from jstruct import JstructWarning
from jstruct.supervision.auditing import audit


@pytest.fixture
def copied(write, recwarn):
    def copied(content, name, place, proposed, task="tag", **reading):
        subject, *_ = audit.opened(write(content, name), None, task, None, reading)
        recwarn.clear()
        return subject.copied({place[0]: subject.meaning(*place, proposed.split())})

    return copied


def marked(template):
    """The file and its copy, from a template with «old→new»."""
    head, *parts = template.split("«")
    changes = [(*x.split("»")[0].split("→"), x.split("»")[1]) for x in parts]
    return [head + "".join(x[k] + x[2] for x in changes) for k in (0, 1)]


_CONLLU = "# text = x\n1-2\tab\t_\t_\t_\t_\t_\t_\t_\t_\n1\ta\ta\tX\tO\t_\t{}\tdep\t_\t{}\n2\tO\tO\tO\t{}\t_\t0\troot\t_\t_\n3\tc\tc\tX\tO\t_\t2\tdep\t_\t_\n\n"
_TASK = '[ {"id": 7, "data": {"text": "a b"}, "annotations": [{"was_cancelled": true}, {"result": [%s]}]} ]'
_RESULT = '{"id": "r1", "from_name": "ner", "to_name": "text", "value": {"start": 0, "end": «1→3», "text": «"a"→"a b"», "labels": [«"X"→"Y"»]}}'
CASES = {
    "columns": ("-DOCSTART- -X- O\r\n\r\nO   O\t«O→B-X»  \r\nb\tN  O\r\n\r\n\r\nc N B-X", (0, 0, 1), "X", {}),
    "spaced": ("a\t«B-X→B-First name»\nb\t«O→I-First name»\nc\tB-First name\nd\tO\n", (0, 0, 2), "B-First name I-First name", {}),
    "middle": ("a «B-X→O» B-X\nb «I-X→O» O\n", (0, 0, 2), "O", {"label_column": 1}),
    "numbers": ("1 «1→2»\nb 0\n", (0, 0, 1), "B-Y", {"label_names": ["O", "B-X", "B-Y"]}),
    "unknown": ("a «B-X→?»\nb O\n", (0, 0, 1), "?", {}),
    "a.csv": ('sentence_id,label,token,notes\n1,"«O→B-X»","O,""",O\n1,B-X,b,\n', (0, 0, 1), "X", {}),
    "slash": ("a/b/NN  NN/«NN→VB» c/«VB→NN»\n", (0, 1, 3), "VB NN", {}),
    "crfsuite": ("«A→B»\tw=A\tx=1\nB\tw=b\tx=2\n", (0, 0, 1), "B", {}),
    "a.conllu": (_CONLLU.format(2, "_", "«O→N»").replace("X\tO", "X\tN"), (0, 1, 2), "N", {}),
    "b.conllu": (_CONLLU.format(2, "A=B-X|NER=«B-X→B-Y»", "O"), (0, 0, 1), "B-Y", {"label_column": "misc:NER"}),
    "tokens.jsonl": (
        '{"tokens":["é","b"],"n":1.50,"tags":["B-X","O"]}\n\n{"tokens":["é","b"],"n":1.50,"tags":["B-X",«"O"→"I-X"»]}\n',
        (1, 0, 2), "X", {},
    ),
    "ids.jsonl": ('{"tokens": ["a", "b"], "ner_tags": [«1→-100», 0]}\n', (0, 0, 1), "?", {"label_names": ["O", "B-X"]}),
    "biluo.jsonl": ('{"words": ["a", "b"], "entities": [«"U-X"→"B-X"», «"O"→"L-X"»]}\n', (0, 0, 2), "X", {}),
    "prodigy.jsonl": (
        '{"text":"caf\\u00e9 b c","spans":[{"start":0,"end":4,"label":«"X"→"Y"»,"by":"me"},{"start":7,"end":8,"label":"Y"}],"answer":"accept"}\n',
        (0, 0, 1), "Y", {},
    ),
    "removed.json": (
        '[\n {"text": "a b",\n  "label": [\n   «[0,1,"X"],\n   →»[2,3,"Y"]\n  ]}\n]\n', (0, 0, 1), "O", {},
    ),
    "added.jsonl": (
        '{"text": "a b", "spans": [{"start": 0, "end": 1, "label": "X"}]}\n{"text": "c d", "answer": "accept"«→, "spans": [{"start": 2, "end": 3, "label": "X"}]»}\n',
        (1, 1, 2), "X", {},
    ),
    "users.jsonl": (
        '{"text": "a b", "annotations": [{"start_offset": 0, "end_offset": 1, "label": "X", "user": 1}, {"start_offset": 2, "end_offset": 3, "label": "Y", "user": 2}'
        '«→, {"start_offset": 2, "end_offset": 3, "label": "X", "user": 1}»]}\n', (0, 1, 2), "X", {},
    ),
    "emoji.jsonl": (
        '{"text": "😀 a b", "spans": [{"start": 3, "end": «4→6», "text": «"a"→"a b"», "label": "X"}]}\n', (0, 1, 3), "X", {},
    ),
    "pairs.json": ('[["a b", {"entities": [[0, «1→3», "X"]]}]]', (0, 0, 2), "X", {}),
    "open.jsonl": ('{"text": "a b", "spans": [[0, 1, «"X"→""»], [2, 3, "X"]]}\n', (0, 0, 1), "?", {}),
    "studio.json": (_TASK % _RESULT, (0, 0, 2), "B-Y I-Y", {}),
    "words": ("猫  が\t走る\n\n東京«→ »都« →»民 だ \r\n", (1, 0, 4), "東京 都民", {"task": "segment"}),
    "partial": ("猫|が 走-る\n東«-→ »京|\\-?に\n", (1, 0, 2), "?", {"task": "segment"}),
    "positions": ("東 B\n京 «M→E»\n都 «E→S»\nだ S\n\n大 B\n阪 M\n府 E\n", (0, 0, 3), "東京 都", {"task": "segment"}),
    "heads.conllu": (_CONLLU.format("«2→3»", "_", "O"), (0, 0, 1), "3", {"task": "parse"}),
    "cabocha": (
        "* 0 «1→2»P 0/1 1.5\n猫\t名詞,*\nが\t助詞,*\n* 1 2D 0/0 0.0\n犬\t名詞,*\n* 2 -1D 0/0 0.0\n見る\t動詞,*\nEOS\n",
        (0, 0, 1), "3", {"task": "parse"},
    ),
    "trees.jsonl": ('{"units":["a","b","c"],"heads":[«2→null»,0,2]}\n', (0, 0, 1), "?", {"task": "parse"}),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_only_the_labels_change(name, copied, recwarn):
    template, place, proposed, reading = CASES[name]
    before, after = marked(template)
    assert copied(before, name, place, proposed, **reading).decode() == after
    assert all("type that the corpus lacks" in str(each.message) for each in recwarn)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
def test_the_encoding_stays(encoding, copied):
    before, after = (x.encode(encoding) for x in marked("東京 «B-X→O»\r\nに O\r\n行く B-X\r\n"))
    assert copied(before, "a", (0, 0, 1), "O") == after
    assert copied(gzip.compress(before), "a.gz", (0, 0, 1), "O") == after


def test_a_character_with_two_codes_keeps_its_own(copied):
    other = b"\x87\x90 B-X\n"  # Python writes this character as 81 E0.
    assert copied(other + b"a B-X\n", "a", (0, 1, 2), "O", encoding="cp932") == other + b"a O\n"


def test_iob1_and_iobes_stay_valid(copied):
    before, after = marked("a «I-X→I-Y»\nb «B-X→I-X»\nc O\nd I-Y\ne O\nf I-X\n")
    assert copied(before, "a", (0, 0, 1), "Y").decode() == after
    before, after = marked("a «U-X→B-X»\nb «O→L-X»\nc B-X\nd L-X\n")
    assert copied(before, "a", (0, 0, 2), "X").decode() == after


def test_what_cannot_be_changed_in_place_is_said(copied, write):
    write("Kim left\n", "a.txt")
    with pytest.warns(JstructWarning, match="written as jsonl"):
        line = copied("T1\tX 0 3\tKim\n", "a.ann", (0, 0, 1), "O")
    assert json.loads(line)["labels"] == ["O", "O"]
    with pytest.warns(JstructWarning, match="written as partial"):
        data = copied("東京 都 だ\n", "words", (0, 0, 3), "?", "segment")
    assert jstruct.read_segmented(write(data, "back"), format="partial")[0].gaps == "  |"


def test_a_correction_that_makes_a_cycle_is_said(copied):
    with pytest.warns(JstructWarning, match="with the corrections, the heads form a cycle"):
        copied(_CONLLU.format(2, "_", "O"), "a.conllu", (0, 1, 2), "1", "parse")


def test_nested_spans_and_relations_stay_and_are_said(copied):
    before, after = marked('{"text": "a b", "spans": [[0, 3, «"X"→"Y"»], [2, 3, "Y"]]}\n')
    with pytest.warns(JstructWarning, match="a span that overlaps a corrected one stays"):
        assert copied(before, "a.jsonl", (0, 0, 2), "B-Y I-Y").decode() == after
    before, after = marked(
        '{"text": "a b", "spans": [«[0, 1, "X"], →»[2, 3, "X"]], "relations": [{"from_id": 1}]}\n'
    )
    with pytest.warns(JstructWarning, match="the relations stay"):
        assert copied(before, "a.jsonl", (0, 0, 1), "O").decode() == after


def test_an_ideographic_space_is_a_boundary_and_a_new_type_is_said(write):
    subject, *_ = audit.opened(write("私は 行く\n"), None, "segment", None, {})
    assert subject.meaning(0, 0, 2, ["私\u3000は"]) == {0: ("boundary",)}
    subject, *_ = audit.opened(write("Kim B-PER\n"), None, "tag", None, {})
    with pytest.warns(JstructWarning, match="B-PRE is of a type that the corpus lacks"):
        subject.meaning(0, 0, 1, ["B-PRE"])
