"""The steps of `Tagger.train`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from jstruct.arrays import Floats
from jstruct.config.settings import Settings
from jstruct.corpus import lists
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.sentence import Sentence
from jstruct.evaluation import costs
from jstruct.learning import devices
from jstruct.learning.problem import Problem
from jstruct.models.tagging import chain_pieces
from jstruct.models.tagging.chain_problem import ChainCorpus
from jstruct.models.tagging.chain_weights import ChainWeights
from jstruct.models.tagging.label_checks import corpus_summary, count_labels
from jstruct.models.tagging.model import Tagger, check_columns
from jstruct.models.tagging.preparation import Setup
from jstruct.training import optimisation, preconditioning
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.preconditioning import Sizes
from jstruct.training.progress import OnProgress
from jstruct.training.run_hash import digest


def train(
    setup: Setup, dev: Data | None, dev_labels: Iterable[Labels] | None, progress: OnProgress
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
    count = devices.count(optimisation.mesh(settings))
    checkpoint = Checkpoint(
        settings, "weights", lambda: setup.identity() | {"dev": digest(held_out), "devices": count}
    )
    weights, magnitudes, pieces, importance, sizes = _packed(setup, settings)
    preconditioning.warn_of_hard_values(weights, magnitudes, settings)

    def dev_score(values: Floats) -> tuple[str, float]:
        return setup.tagger(weights.model(values)).evaluate(held_out).headline

    run = optimisation.Run(settings, checkpoint, progress)
    exact = sizes["exact"] == sizes["tokens"]
    steps = preconditioning.preconditioner(weights, magnitudes, settings, exact)
    outcome = optimisation.fit(
        run, pieces, weights, importance, dev_score if held_out else None, steps
    )
    del pieces
    if outcome.stopped == "converged" and len(preconditioning.unresolved(magnitudes, settings)):
        outcome = outcome._replace(stopped="stalled")  # The gradient cannot show what it lost.
    model = weights.model(outcome.weights).pruned()
    summary = {
        **outcome.summary(),
        "weights": weights.count,
        "nonzero_weights": model.nonzero_weights,
        "features": len(weights.unary.vocabulary) + len(weights.edge.vocabulary),
        "labels": len(setup.labels),
        **sizes,
        "devices": count,
    }
    stored = setup.stored(settings)
    return outcome.delivered(replace(setup.tagger(model), settings=stored, summary=summary))


def _packed(
    setup: Setup, settings: Settings
) -> tuple[ChainWeights, Sizes, Sequence[Problem], Floats, dict[str, int]]:
    """What `chain_pieces.prepare` gives, with the problems on their devices; and the counts."""
    mesh, matrix = optimisation.mesh(settings), setup.cost_matrix() if settings.alpha else None
    useful = setup.useful(setup.sentences)
    if setup.pieces is None:
        corpus = ChainCorpus.of(useful, setup.recipe, settings)
        problem = devices.place(corpus.problem(settings, matrix, devices.count(mesh)), mesh)
        importance = np.array([sentence.weight for sentence in useful], np.float32)
        return (
            corpus.weights,
            corpus.sizes(),
            [problem],
            importance,
            corpus_summary(setup.sentences),
        )

    (share, own, _), sizes = setup.pieces, Counter[str]()

    def pieces() -> Iterable[list[Sentence]]:
        sizes.clear()
        for sentences in map(setup.prepared, own):
            sizes.update(corpus_summary(sentences))
            if sentences := setup.useful(sentences):
                yield sentences

    annotation = set(count_labels(useful))
    found = chain_pieces.prepare(pieces, share, annotation, setup.recipe, settings, matrix, mesh)
    everywhere = share.gather(sizes)
    return *found, {name: sum(each[name] for each in everywhere) for name in sizes}
