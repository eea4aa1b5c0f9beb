"""The vote of a committee of taggers."""

from collections.abc import Iterable, Sequence

import numpy as np

from jstruct.arrays import Floats, Indices
from jstruct.config.settings import VoteSettings
from jstruct.corpus import lists
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.sentence import Sentence, annotation
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding import constraints
from jstruct.features.batching import by_sentence
from jstruct.models.committees import alignment
from jstruct.models.committees.calibration import Fitted, Voting
from jstruct.models.committees.panel import Panel
from jstruct.models.tagging import ready_made
from jstruct.models.tagging.model import Prediction
from jstruct.structures import committee


def read(
    panel: Panel, data: Data, labels: Iterable[Labels] | None = None, labelled: bool = False
) -> list[Sentence]:
    """With every column that some member needs."""
    if panel.layout.format == "crfsuite":
        data = ready_made.as_sentences(data)
    sentences = lists.sentences(
        data, labels, reader=panel.reader(), trained=panel.layout, labelled=labelled
    )
    if labelled:
        for number, sentence in enumerate(sentences):
            annotation(sentence, number)
    return sentences


def fit(panel: Panel, sentences: Sequence[Sentence], settings: VoteSettings) -> Fitted:
    gold = [candidates for sentence in sentences for candidates in panel.gold(sentence)]
    posteriors = alignment.of_labels(panel, sentences)
    posteriors = posteriors._replace(gold=alignment.gold_columns(gold, panel.labels))
    voting = Voting.fit(posteriors, settings)
    result = voting.result(posteriors)

    def judged(probabilities: Floats, answers: Indices) -> committee.Decisions:
        right = alignment.gold_columns(gold, panel.labels, answers)
        return committee.decisions(probabilities, right, answers)

    together = judged(result, _best_labels(result, posteriors.lengths, panel))
    return Fitted(voting, together, [judged(x, x.argmax(1)) for x in posteriors.probabilities])


def vote(
    panel: Panel, sentences: Sequence[Sentence], voting: Voting, threshold: float
) -> list[Prediction]:
    """A label that is less probable than the threshold is written as unknown."""
    posteriors = alignment.of_labels(panel, sentences)
    result = voting.result(posteriors)
    best = _best_labels(result, posteriors.lengths, panel)
    confidences, names = result[np.arange(len(best)), best], np.array(panel.labels, object)[best]
    names[confidences < threshold] = panel.notation.format(())
    columns = names.tolist(), confidences.tolist(), result
    return list(map(Prediction, *(by_sentence(column, posteriors.lengths) for column in columns)))


def _best_labels(result: Floats, lengths: Indices, panel: Panel) -> Indices:
    """Minimum Bayes risk decoding: the valid sequences with the most labels expected right."""
    free = np.zeros((len(panel.labels),) * 2, np.float32)
    scores = chain_decoding.ChainScores(result, free, None, None, lengths)
    if panel.scheme is not None:
        scores = constraints.keep_valid(scores, panel.labels, panel.scheme)
    return chain_decoding.best_labels(scores).astype(np.intp)
