"""What labels on tokens say about candidate phrases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jstruct.arrays import Floats, Indices, Mask, log_potential
from jstruct.corpus import phrases, spans
from jstruct.corpus.phrases import OTHER, Gold
from jstruct.corpus.sentence import Candidates, Sentence, likeliest
from jstruct.features.expansion import input_column
from jstruct.features.lattices.patterns import Tokens
from jstruct.features.lattices.phrasebook import Proposals
from jstruct.models.tagging.label_sets import LabelSets


def tokens_of(sentences: Sequence[Sentence]) -> Tokens:
    """The columns of the sentences, end to end. No sentence may be empty."""
    columns = [input_column(sentences, column) for column in range(len(sentences[0].columns))]
    return Tokens(columns, np.array(list(map(len, sentences))))


@dataclass(frozen=True)
class PhraseAnnotation:
    rows: list[list[Candidates]]  # In IOB2.

    @classmethod
    def of(cls, sentences: Sequence[Sentence]) -> "PhraseAnnotation":
        return cls([phrases.in_iob2(sentence, number) for number, sentence in enumerate(sentences)])

    def gold(self) -> list[Gold]:
        """The phrases that the labels name. With them in the lattice, some path fits the labels."""
        offsets = np.cumsum([0, *map(len, self.rows)]).tolist()
        return [
            x for row, at in zip(self.rows, offsets, strict=False) for x in phrases.gold(row, at)
        ]

    def evidence(self, proposals: Proposals) -> Floats:
        """For each candidate, the sum of its tokens' evidence for the labels that it gives them."""
        sets, owner, token, label = _covered_tokens(self.rows, proposals)
        terms = log_potential(sets.allowed(sets.members.shape[1]))[sets.of_token[token], label]
        if sets.soft is not None:
            terms += sets.soft[token, label]
        return np.bincount(owner, terms).astype(np.float32)

    def mistakes(self, proposals: Proposals) -> tuple[Indices, Mask]:
        """For each candidate, how many tokens it labels wrongly, and whether any has a label.

        As in scoring, the likeliest labels of a dict of probabilities are the right ones.
        """
        rows = [list(map(likeliest, row)) for row in self.rows]
        sets, owner, token, label = _covered_tokens(rows, proposals)
        here = sets.of_token[token]
        wrong = ~sets.allowed(sets.members.shape[1])[here, label]
        labelled = np.bincount(owner, sets.members.sum(1)[here]) > 0
        return np.bincount(owner, wrong).astype(np.intp), labelled


def _covered_tokens(
    rows: list[list[Candidates]], proposals: Proposals
) -> tuple[LabelSets, Indices, Indices, Indices]:
    """The label sets; and for each token of each candidate, the candidate, token and IOB2 label."""
    start, stop, label, *_, names = proposals
    marks = [[spans.OUTSIDE] * 2 if x == OTHER else spans.mark(x, 2, "iob2") for x in names]
    written = {label for row in rows for each in row for label in each}
    labels = sorted(written.union(*marks))
    column = {x: i for i, x in enumerate(labels)}
    columns = np.array([[column[x] for x in pair] for pair in marks])

    owner = np.arange(len(start)).repeat(stop - start)
    within = np.arange(len(owner)) - np.searchsorted(owner, owner)
    given = columns[label[owner], np.minimum(within, 1)]
    return LabelSets.of(rows, labels), owner, start[owner] + within, given
