"""What labels on tokens say about candidate phrases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jstruct.arrays import Floats, Indices, Mask, log_potential
from jstruct.corpus import phrases, spans
from jstruct.corpus.phrases import OTHER, Gold
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.features.expansion import input_column
from jstruct.features.lattices.patterns import Tokens
from jstruct.features.lattices.phrasebook import Proposals
from jstruct.models.tagging.label_sets import LabelSets


def tokens_of(sentences: Sequence[Sentence]) -> Tokens:
    """For sentences that are not empty."""
    columns = [input_column(sentences, column) for column in range(len(sentences[0].columns))]
    return Tokens(columns, np.array(list(map(len, sentences))))


@dataclass(frozen=True)
class PhraseAnnotation:
    rows: list[list[Candidates]]  # In IOB2.

    @classmethod
    def of(cls, sentences: Sequence[Sentence]) -> "PhraseAnnotation":
        return cls([phrases.in_iob2(sentence, number) for number, sentence in enumerate(sentences)])

    def gold(self) -> list[Gold]:
        """With these among the candidates, some path always fits the labels."""
        offsets = np.cumsum([0, *map(len, self.rows)]).tolist()
        return [
            x for row, at in zip(self.rows, offsets, strict=False) for x in phrases.gold(row, at)
        ]

    def evidence(self, proposals: Proposals) -> Floats:
        """For each candidate, the sum of its tokens' evidence for the labels that it gives them."""
        return log_potential(self.mistakes(proposals)[0] == 0)

    def mistakes(self, proposals: Proposals) -> tuple[Indices, Mask]:
        """At how many tokens each candidate goes against the labels; and whether it covers any."""
        start, stop, label, *_, names = proposals
        marks = [[spans.OUTSIDE] * 2 if x == OTHER else spans.mark(x, 2, "iob2") for x in names]
        written = {label for row in self.rows for each in row for label in each}
        labels = sorted(written.union(*marks))
        sets, column = LabelSets.of(self.rows, labels), {x: i for i, x in enumerate(labels)}
        columns = np.array([[column[x] for x in pair] for pair in marks])

        owner = np.arange(len(start)).repeat(stop - start)
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        here = sets.of_token[start[owner] + within]
        wrong = ~sets.allowed(len(labels))[here, columns[label[owner], np.minimum(within, 1)]]
        labelled = np.bincount(owner, sets.members.sum(1)[here]) > 0
        return np.bincount(owner, wrong).astype(np.intp), labelled
