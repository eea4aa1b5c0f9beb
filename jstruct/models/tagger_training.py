"""The steps of `Tagger.train`."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from jstruct.corpus import lists
from jstruct.corpus.lists import Data, Labels
from jstruct.errors import TrainingInterrupted
from jstruct.evaluation import costs
from jstruct.models import training
from jstruct.models.preparation import Setup, corpus_summary, count_labels
from jstruct.models.progress import Progress
from jstruct.models.tagger import Tagger, check_columns
from jstruct.models.weights import Floats


def train(
    setup: Setup,
    dev: Data | None,
    dev_labels: Iterable[Labels] | None,
    progress: Callable[[Progress], None] | None,
) -> Tagger:
    """See `Tagger.train`."""
    held_out = []
    if dev is not None:
        held_out = lists.sentences(dev, dev_labels, reader=setup.reader, trained=setup.layout)
        labels = {label for candidates in count_labels(held_out, "dev") for label in candidates}
        check_columns(held_out, len(setup.layout.inputs), "the training data has")
        if setup.costs is not None:
            costs.expanded(held_out, setup.costs.covering(labels))  # Fails at a label with no cost.

    settings = setup.resolved(setup.settings)
    useful = [setup.sentences[i] for i in setup.useful()]
    corpus, devices = setup.corpus(useful), training.device_count(settings)
    matrix = setup.cost_matrix() if settings.alpha else None
    problem, weights = (
        training.place(corpus.problem(settings, matrix, devices), settings),
        corpus.weights,
    )
    del corpus

    def dev_score(values: Floats) -> tuple[str, float]:
        return setup.tagger(weights.model(values)).evaluate(held_out).headline

    importance = np.array([sentence.weight for sentence in useful], np.float32)
    outcome = training.fit(
        problem,
        weights.initial(),
        importance,
        settings,
        weights.evidence() if settings.anchor else None,
        dev_score if held_out else None,
        progress,
    )
    model = weights.model(outcome.weights).pruned()
    summary = {
        **outcome.summary(),
        "weights": weights.count,
        "nonzero_weights": model.nonzero_weights,
        "features": len(weights.unary.vocabulary) + len(weights.edge.vocabulary),
        "labels": len(setup.labels),
        **corpus_summary(setup.sentences),
        "devices": devices,
    }
    tagger = replace(setup.tagger(model), settings=setup.stored(settings), summary=summary)
    if outcome.stopped == "interrupted":
        raise TrainingInterrupted(tagger)
    return tagger
