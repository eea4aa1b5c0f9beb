"""A maximum-entropy tagger's features of the two labels before each token."""

import itertools
from collections.abc import Sequence

import numpy as np

from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError
from jstruct.features.expansion import Coded, Expansion
from jstruct.features.template import LABEL, Line, Template, parse
from jstruct.features.vocabulary import Ids, Vocabulary, feature_ids

_LINES = "U_label[-1]:%label[-1,0]\nU_label[-2,-1]:%label[-2,0]/%label[-1,0]"


def reads_labels(line: Line) -> bool:
    return any(macro.view.source == LABEL for macro in line.macros)


def with_history(template: Template) -> Template:
    """The template with the lines of Ratnaparkhi (1996) in place of its plain B."""
    if template.edge:
        line = template.edge[0]
        raise InputError(
            f"{line.place}: --maxent has no weights for pairs of labels; remove {line.text}"
        )
    for line in filter(reads_labels, template.unary):
        if any(view.source != LABEL or offset not in (-1, -2) for view, offset in line.macros):
            raise InputError(
                f"{line.place}: a line with %label reads only that, in the rows -1 and -2"
            )
    if not template.transitions:
        return template
    plain = (line.strip(" \t\r").startswith("B") for line in template.text.split("\n"))
    pairs = zip(template.text.split("\n"), plain, strict=True)
    return parse("\n".join(_LINES if is_plain else line for line, is_plain in pairs))


def feature_ids_of_pairs(template: Template, labels: Sequence[str], vocabulary: Vocabulary) -> Ids:
    """[lines, (L + 1)²]: the features after each two labels, where L is before the sentence."""
    lines, none = list(filter(reads_labels, template.unary)), len(labels)
    # Each history is a little sentence, whose last token is the one to be labelled.
    pairs = itertools.product(range(none + 1), repeat=2)
    rows = [[*(label for label in pair if label < none), 0] for pair in pairs]
    column = Coded(np.concatenate(rows), list(labels))
    sentences = [Sentence(([""] * len(row),)) for row in rows]
    expansion = Expansion(sentences, lines, {(LABEL, 0): column})
    return feature_ids(expansion, lines, vocabulary)[:, expansion.lengths.cumsum() - 1]
