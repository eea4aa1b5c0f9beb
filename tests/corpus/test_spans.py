import itertools
import random

import pytest
from seqeval import metrics
from seqeval.scheme import IOB2, IOBES

import jstruct
from jstruct.corpus import spans


@pytest.mark.parametrize(
    ("labels", "scheme", "lenient", "strict"),
    [
        ("B-X I-X O I-X", "iob2", ["0 2 X", "3 4 X"], ["0 2 X"]),
        ("B-X I-Y B-Y", "iob2", ["0 1 X", "1 2 Y", "2 3 Y"], ["0 1 X", "2 3 Y"]),
        ("I-X B-X O B-X", "iob1", ["0 1 X", "1 2 X", "3 4 X"], ["0 1 X", "1 2 X"]),
        ("S-X S-X", "iobes", ["0 1 X", "1 2 X"], ["0 1 X", "1 2 X"]),
        ("B E B M E", "iobes", ["0 2 ", "2 5 "], ["0 2 ", "2 5 "]),
        ("B-X I-X O E-X", "iobes", ["0 2 X", "3 4 X"], []),
        ("B-ARGM-LOC L-ARGM-LOC", "iobes", ["0 2 ARGM-LOC"], ["0 2 ARGM-LOC"]),
    ],
)
def test_spans(labels, scheme, lenient, strict):
    for mode, expected in ((None, lenient), (scheme, strict)):
        assert [" ".join(map(str, span)) for span in spans.spans(labels.split(), mode)] == expected


@pytest.mark.parametrize(
    ("labels", "scheme"),
    [
        ("B-X I-X O B-Y", "iob2"),
        ("I-X I-X B-X O I-Y", "iob1"),
        ("I-X O I-Y", "iob1"),
        ("B-X E-X S-Y", "iobes"),
        ("NN IN NP-TL B", None),
        ("O O", None),
    ],
)
def test_the_scheme_is_told_from_the_labels(labels, scheme):
    assert spans.detect_scheme([[(label,) for label in labels.split()]]) == scheme


@pytest.mark.parametrize(("scheme", "roles"), [("iob1", "BI"), ("iob2", "BI"), ("iobes", "BIES")])
def test_a_sequence_is_valid_exactly_when_strict_scoring_drops_nothing(scheme, roles):
    labels = ["O", *(f"{role}-{kind}" for role in roles for kind in "XY")]
    for sequence in itertools.product(labels, repeat=3):
        pairs = itertools.pairwise([None, *sequence, None])
        valid = all(spans.may_follow(*pair, scheme) for pair in pairs)
        assert valid == (spans.spans(sequence) == spans.spans(sequence, scheme))


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize(("scheme", "roles"), [(IOB2, "BI"), (IOBES, "BIES")])
def test_scores_agree_with_seqeval_on_random_labels(scheme, roles, strict):
    rng, labels = random.Random(0), ["O", *(f"{x}-{kind}" for x in roles for kind in ("X", "A-B"))]
    gold = [rng.choices(labels, k=rng.randint(1, 8)) for _ in range(400)]
    predicted = [[rng.choice([x, x, rng.choice(labels)]) for x in row] for row in gold]
    found = jstruct.evaluate(gold, predicted, scheme=scheme.__name__.lower(), strict=strict)
    options = {"mode": "strict", "scheme": scheme} if strict else {}
    scores = metrics.precision_score, metrics.recall_score, metrics.f1_score
    expected = [score(gold, predicted, **options) for score in scores]
    assert [found.spans.precision, found.spans.recall, found.f1] == pytest.approx(expected)
