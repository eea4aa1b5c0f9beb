"""What an answer in the span editor says, and how it is kept."""

import contextlib
import itertools
import random

import pytest
from seqeval.metrics.sequence_labeling import get_entities

import jstruct
from jstruct import InputError
from jstruct.annotation import answers, journal, log
from jstruct.annotation.answers import NO, YES, Answer
from jstruct.annotation.edits import Edit, Sample
from jstruct.annotation.ledger import Ledger
from jstruct.annotation.pools import Marked, Place
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.corpus import lists

TYPES = "A", "B"
TEXT = "Rob Bryngelson left Oslo"


def pool_of(text=TEXT, types=TYPES):
    return ColdPool.start(jstruct.tokenise(text), types)


def edit(*spans, outside=(), offered=TYPES, sentence=0):
    marked = tuple(Marked(start, stop, tuple(types)) for start, stop, types in spans)
    return Edit(Place(sentence, 0, 1), marked, tuple(outside), offered)


def labels(pool, *given):
    return ["|".join(each) for each in answers.resolve(pool, given).annotation[0]]


def test_an_edit_allows_every_labelling_that_agrees_with_it_and_no_other_label():
    pool, rng = pool_of(), random.Random(0)
    worlds = [
        list(row)
        for row in itertools.product(sorted(pool.labels), repeat=4)
        if all(b[0] != "I" or a[2:] == b[2:] for a, b in itertools.pairwise(["O", *row]))
    ]
    entities = [{(a, b + 1, kind) for kind, a, b in get_entities(row)} for row in worlds]
    for _ in range(150):
        offered = rng.choice([TYPES, TYPES[:1]])
        cuts = sorted({0, 4, *rng.sample(range(4), 2)})
        parts = [(a, b, rng.choice(["span", "out", "open"])) for a, b in itertools.pairwise(cuts)]
        spans = [(a, b, rng.choice([offered, "A"])) for a, b, kind in parts if kind == "span"]
        outside = [t for a, b, kind in parts if kind == "out" for t in range(a, b)]
        said = edit(*spans, outside=outside, offered=offered)
        if not said.units:
            continue
        agreeing = [
            row
            for row, found in zip(worlds, entities, strict=True)
            if all(any((a, b, kind) in found for kind in types) for a, b, types in spans)
            and all(row[t][2:] not in offered for t in outside)
        ]
        for t, given in enumerate(answers.resolve(pool, [said]).annotation[0]):
            seen = {row[t] for row in agreeing}
            assert seen <= set(given or pool.labels)
            if t in said.units:  # Only an I that cannot go on with anything is not ruled out.
                assert all(label[0] == "I" for label in set(given) - seen)
            elif t - 1 not in said.units:
                assert given == ()


def test_a_first_name_can_be_extended_to_the_whole_name():
    first, whole = edit((0, 1, "A")), edit((0, 2, "A"))
    assert labels(pool_of(), first) == ["B-A", "B-A|B-B|O", "", ""]
    assert labels(pool_of(), first, whole) == ["B-A", "I-A", "B-A|B-B|O", ""]
    assert labels(pool_of(), whole, edit(outside=[0])) == ["O", "", "", ""]


def test_an_edit_overrules_what_came_before_it_and_a_later_no_is_a_conflict():
    yes, said = Answer(Place(0, 1, 3), YES, ("B",)), edit((0, 2, "A"))
    assert labels(pool_of(), yes, said) == labels(pool_of(), said)
    no = Answer(Place(0, 0, 2), NO, ("A",))
    assert answers.resolve(pool_of(), [said, no]).conflicts == [[no]]


def test_labels_that_the_text_came_with_stay_until_they_are_edited():
    given = lists.sentences([TEXT.split()], [["B-A", "L-A", None, "U-C"]])
    pool = ColdPool.start(given, ["B"])
    assert (pool.types, labels(pool)) == (("B", "A", "C"), ["B-A", "I-A", "", "B-C"])
    assert labels(pool, edit(outside=[0], offered=pool.types)) == ["O", "", "", "B-C"]


@pytest.mark.parametrize(
    "wrong",
    [
        edit(),
        edit((0, 2, "A"), (1, 3, "B")),
        edit((0, 2, "A"), outside=[1]),
        edit((3, 5, "A")),
        edit((2, 2, "A")),
        edit(outside=[-1]),
        edit((0, 1, "C")),
        edit((0, 1, "")),
        edit(outside=[0], offered=()),
    ],
)
def test_an_edit_that_makes_no_sense_is_refused(wrong):
    with pytest.raises(InputError):
        answers.checked(pool_of(), wrong)


@pytest.mark.parametrize("name", ["", "O", "B-A", "A|B", "two\nlines", "x" * 200])
def test_a_type_that_a_corpus_could_not_hold_is_refused(name):
    with pytest.raises(InputError, match="type"):
        pool_of().with_types([name])


def test_the_log_keeps_edits_and_types_and_follows_a_sentence_that_has_moved(tmp_path):
    output = tmp_path / "out.jsonl"
    said = edit((0, 2, "AC"), outside=[2], offered=(*TYPES, "C"))
    said = said._replace(sample=Sample(0, 0.5, Marked(0, 1, ("A",))))
    with contextlib.closing(Ledger(pool_of(), output)) as ledger:
        ledger.add_type("C")
        ledger.add_type("D")
        ledger.add(said)
        ledger.add(said)
        ledger.write()
        assert ledger.per_type() == {"A": 1, "C": 1}
    assert jstruct.read(output)[0].labels[1:] == (("I-A", "I-C"), ("B-D", "O"), ())

    path = f"{output}{journal.SUFFIX}"
    pool, found, *_ = log.parse(pool_of(f"New text.\n{TEXT}", types=()), path)
    assert set(pool.types) == set("ABCD")
    assert list(found.values()) == [said._replace(place=Place(1, 0, 1))]
    with pytest.raises(InputError, match=r"jsonl:3: this answer is about another text"):
        log.read(pool_of("Rob left Oslo"), path)


def test_no_to_outside_settles_no_span():
    pool, given = pool_of(), [Answer(Place(0, t, t + 1), NO, ("O",)) for t in (0, 1)]
    annotation = answers.resolve(pool, given).annotation
    assert pool.known_spans(0, annotation[0]) == []
    assert not pool.is_settled(Place(0, 0, 1), annotation)


def test_an_unused_type_can_be_removed_and_leaves_no_trace(tmp_path):
    with contextlib.closing(Ledger(pool_of(), tmp_path / "out")) as ledger:
        ledger.add(edit(outside=[2]))
        for name in ("C", "D"):
            ledger.add_type(name)
        ledger.add(edit((0, 1, "D"), outside=[1], offered=ledger.pool.types))
        for wrong, change in (
            ("a", ledger.add_type),
            ("B", ledger.remove_type),
            ("D", ledger.remove_type),
        ):
            with pytest.raises(InputError, match=r"already|in use"):
                change(wrong)
        ledger.remove_type("C")
    with contextlib.closing(Ledger(pool_of(), tmp_path / "out")) as again:
        assert (
            again.annotation
            == ledger.annotation
            == {0: (("B-D",), ("O",), ("B-D", "I-D", "O"), ())}
        )


def test_an_answer_whose_sentence_has_changed_is_set_aside_and_said(tmp_path):
    with contextlib.closing(Ledger(pool_of("Ann left.\nBob came."), tmp_path / "out")) as ledger:
        for number in (0, 1):
            ledger.add(edit((0, 1, "A"), sentence=number))
        ledger.write()
    with pytest.warns(jstruct.JstructWarning) as caught:
        (again := Ledger(pool_of("Ann went.\nBob came."), tmp_path / "out")).close()
    assert list(again.annotation) == [1]
    assert "had 'Ann' has changed; 1 such" in str(caught[0].message) and "loses" in str(
        caught[1].message
    )
