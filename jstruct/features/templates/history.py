"""A maximum-entropy tagger's features of the two labels before each token."""

import itertools
from collections.abc import Sequence

import numpy as np

from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError
from jstruct.features.expansion import Coded, Expansion
from jstruct.features.templates.dialects import CRFPP, WAPITI
from jstruct.features.templates.template import LABEL, Line, Template, parse, read_lines
from jstruct.features.vocabulary import Ids, Vocabulary, feature_ids

_LINES = "U_label[-1]:%label[-1,0]\nU_label[-2,-1]:%label[-2,0]/%label[-1,0]"


def reads_labels(line: Line) -> bool:
    return any(macro.view.source == LABEL for macro in line.macros)


def with_history(template: Template) -> Template:
    """The template with the lines of Ratnaparkhi (1996) in place of its plain B."""
    if template.edge:
        line = template.edge[0]
        remedy = (
            f"write u for the * of {line.text}" if line.text[0] == "*" else f"remove {line.text}"
        )
        raise InputError(f"{line.place}: --maxent has no weights for pairs of labels; {remedy}")
    for line in filter(reads_labels, template.unary):
        if any(view.source != LABEL or offset not in (-1, -2) for view, offset, _ in line.macros):
            raise InputError(
                f"{line.place}: a line with %label reads only that, in the rows -1 and -2"
            )
    if not template.transitions:
        return template
    written = template.text.split("\n")
    lines, _ = read_lines(template.text, template.source)
    number, plain = next((n, line) for n, line in lines.items() if line.text[0] in "Bb*")
    if not plain.wapiti:
        written[number - 1] = _LINES
        return parse("\n".join(written), template.source)
    # A plain * is a bias too. What is left may no longer look like Wapiti's, so it is declared.
    written[number - 1] = f"u{plain.text}" if plain.text[0] == "*" else ""
    is_declared = any(line.strip().lower() == WAPITI for line in written[: min(lines)])
    heading = [WAPITI] if lines[min(lines)].wapiti and not is_declared else []
    return parse("\n".join([*heading, *written, CRFPP, _LINES]), template.source)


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
