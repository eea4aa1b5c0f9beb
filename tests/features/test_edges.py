"""The spans that a phrase tagger falls back on."""

import hashlib
import itertools
import json
import random

import pytest

import jstruct
from jstruct import PhraseTagger
from jstruct.corpus import lists, spans
from jstruct.features.lattices.phrasebook import EDGES, Phrasebook
from jstruct.features.lattices.rules import Rules
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of
from jstruct.training.result_cache import IDENTITY

NAMES = ["ann lee", "bob lee", "bob kim", "ann roy", "eve kim", "eve roy"]
WORDS = [["ask", *name.split(), "now"] for name in NAMES]
LABELS = [["O", "B-PER", "I-PER", "O"]] * len(NAMES)


def random_corpus():
    """Words, lemmas and a column of two tags."""
    rng, rows, labels = random.Random(0), [], []
    for _ in range(12):
        phrases = [(rng.choice("XYO"), rng.randint(1, 3)) for _ in range(3)]
        marks = (["O"] if x == "O" else spans.mark(x, width, "iob2") for x, width in phrases)
        labels.append(list(itertools.chain.from_iterable(marks)))
        words = [rng.randrange(30) for _ in labels[-1]]
        rows.append([(f"w{x}", "NV"[x % 2], f"l{2 * x // 3}") for x in words])
    return rows, labels


@pytest.mark.parametrize("training", [False, True])
def test_the_spans_are_those_with_two_known_edges_and_a_known_width(training):
    rows, labels = random_corpus()
    sentences = lists.sentences(rows, labels)
    tokens, gold = tokens_of(sentences), PhraseAnnotation.of(sentences).gold()
    book, single = Phrasebook(Rules()).taught([(tokens, gold)])
    found = book.propose_for_training(tokens, gold, single) if training else book.propose(tokens)
    offered = {
        (a, b, found.labels[k])
        for a, b, k, origin in zip(*found[:4], strict=True)
        if origin & EDGES
    }

    phrases = [(k, *x) for k, row in enumerate(labels) for x in spans.spans(row)]
    expected, at = set(), 0
    for number, row in enumerate(rows):
        known = [(rows[k][a:b], kind) for k, a, b, kind in phrases if k != number or not training]
        for (a, b), kind in itertools.product(itertools.combinations(range(len(row) + 1), 2), "XY"):
            ends = (
                any(x[side][c] == row[a:b][side][c] for x, y in known if y == kind for c in (0, 2))
                for side in (0, -1)
            )
            if all(ends) and any(
                (stop - start, y) == (b - a, kind) for _, start, stop, y in phrases
            ):
                expected.add((at + a, at + b, kind))
        at += len(row)
    assert offered == expected and len(offered) > 20


def test_a_phrase_that_nothing_lists_is_found_by_a_stored_model(tmp_path):
    # No phrase occurs just once, so no pattern of shapes is learnt.
    PhraseTagger.train(WORDS * 2, LABELS * 2).save(tmp_path / "model")
    assert jstruct.load(tmp_path / "model").tag(["ask", "ann", "kim", "now"]) == LABELS[0]


def test_a_checkpoint_from_before_edges_goes_on_without_them(tmp_path):
    (tmp_path / "weights").mkdir()
    (tmp_path / "weights" / IDENTITY).write_text(json.dumps({"task": "phrase"}))
    rows = [[(word, *"abcd") for word in row] for row in WORDS]
    options = {"checkpoint": tmp_path, "resume": True, "template": "phrase-japanese"}
    model = PhraseTagger.train(rows, LABELS, max_iterations=1, **options)
    assert not model.book.edges.seen
    # This is the template as format version 1 has it.
    assert (
        hashlib.sha256(model.model.template.text.encode())
        .hexdigest()
        .startswith("e385124cdf6b8865")
    )
    progress = []
    again = PhraseTagger.train(rows, LABELS, max_iterations=1, progress=progress.append, **options)
    assert not progress and again.summary["objective"] == model.summary["objective"]
