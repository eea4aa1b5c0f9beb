import functools

import numpy as np

from jstruct.corpus import phrases
from jstruct.evaluation.phrases import aligned_matches, compare_phrases


@functools.cache
def best_alignment(first, second):
    """The edits, and minus the matches."""
    if not first or not second:
        return len(first + second), 0
    same = first[0] == second[0]
    options = [
        (first[1:], second[1:], not same, same),
        (first[1:], second, 1, 0),
        (first, second[1:], 1, 0),
    ]
    return min(
        (best_alignment(a, b)[0] + edit, best_alignment(a, b)[1] - match)
        for a, b, edit, match in options
    )


def test_matches_are_those_of_the_best_alignment():
    rng = np.random.default_rng(0)
    for _ in range(300):
        first, second = ("".join(rng.choice(list("abc"), n)) for n in rng.integers(0, 8, 2))
        assert aligned_matches(first, second) == -best_alignment(first, second)[1]


def test_the_breakdowns_of_an_expression_that_is_cut_in_two():
    words = ["雨", "が", "降っ", "て", "しまっ", "た", "ので", "帰る"]
    gold = ["O", "O", "B-C,PRED", "B-F,完了", "I-F,完了", "B-F,完了", "B-J,理由", "B-C,PRED"]
    predicted = phrases.from_labels(words, [*gold[:3], "B-J,順接", "B-F,NULL", *gold[5:]])
    scores = compare_phrases([words], [[(label,) for label in gold]], [predicted])
    assert scores.aligned == {
        "all labels": (7, 8, 6),
        "labelled": (5, 6, 4),
        "expressions": (3, 4, 2),
        "predicates": (2, 2, 1),
        "expression chains": (1, 1, 0),
        "content words": (2, 2, 2),
        "predicate heads": (2, 2, 2),
    }
    assert (scores.spans.spans, scores.expressions) == ((5, 6, 4), (3, 4, 2))
