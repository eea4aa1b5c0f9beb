"""The steps of `PhraseTagger.train`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jstruct.arrays import Floats
from jstruct.config.settings import ONLINE, ONLY_FOR_CHAINS, PHRASE_L2, Settings
from jstruct.corpus import lists
from jstruct.corpus.formats import mecab
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.corpus.formats.dictionaries.phrase_dictionary import Entries
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Layout, Sentence
from jstruct.errors import InputError
from jstruct.features import batching
from jstruct.features.batching import rounded
from jstruct.features.lattices import phrase_expansion
from jstruct.features.lattices import rules as rule_sets
from jstruct.features.lattices.lattice_graph import LatticeGraph
from jstruct.features.lattices.phrase_expansion import CandidateColumns, PhraseExpansion
from jstruct.features.lattices.phrasebook import GOLD, Phrasebook
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import Template
from jstruct.files import FilePath
from jstruct.learning import devices
from jstruct.learning.adapters.lattices import Lattices
from jstruct.learning.problem import Block, Problem
from jstruct.models.loading import load_as
from jstruct.models.phrases import lattice_model
from jstruct.models.phrases.annotation import PhraseAnnotation, tokens_of
from jstruct.models.phrases.families import Families
from jstruct.models.phrases.lattice_model import LatticeModel
from jstruct.models.phrases.model import PhraseTagger
from jstruct.models.tagging import preparation
from jstruct.models.tagging.label_checks import corpus_summary, count_labels
from jstruct.models.tagging.model import check_columns
from jstruct.scorers.linear.apply import LinearScorer
from jstruct.training import optimisation
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.progress import OnProgress
from jstruct.training.run_hash import digest

# A step of the scan is cheap, so a block needs many rows to be worth the overhead.
_BLOCK_STATES, _LONG = 1 << 17, 4096


@dataclass(frozen=True)
class Setup:
    sentences: list[Sentence]
    settings: Settings
    reader: Reader
    layout: Layout
    book: Phrasebook
    template: Template
    order: int
    start: LatticeModel | None

    @classmethod
    def of(
        cls,
        data: Data,
        labels: Iterable[Labels] | None,
        dictionary: Entries | None,
        rules: FilePath | None,
        order: int | None,
        init: PhraseTagger | FilePath | None,
        options: dict[str, Any],
    ) -> "Setup":
        for name in sorted(options.keys() & set(ONLY_FOR_CHAINS)):
            raise InputError(f"--{name} is for tagging, not for phrases")
        if order not in (None, 1, 2):
            raise InputError(f"the order must be 1 or 2, not {order!r}")
        start = None if init is None else load_as(PhraseTagger, init)
        reader, settings = preparation.split_options(options, start)
        if "l2" not in options and not (start and start.model):
            settings = replace(settings, l2=PHRASE_L2)
        if settings.alpha is None:
            settings = replace(settings, alpha=float(settings.algorithm in ("pa", "arow")))
        book = start.book if start else Phrasebook(rule_sets.Rules())
        if rules is not None:
            book = replace(book, rules=rule_sets.find(rules, reader.encoding))
        book = book.with_entries(phrase_dictionary.entries(dictionary or (), reader.encoding))

        trained = start.layout if start else None
        sentences = lists.sentences(data, labels, reader=reader, trained=trained)
        count_labels(sentences)
        preparation.check_weights(sentences)
        found = preparation.layout_of(sentences, trained)
        columns = len(found.inputs)
        if columns < book.rules.columns:
            raise InputError(
                f"the rules read {book.rules.columns} columns, and the data has {columns} besides "
                f"the label{'; give it as MeCab writes it' * (book.rules.format == 'mecab')}"
            )
        if book.rules.format == "mecab" and found.inputs == mecab.LAYOUT.inputs:
            found = mecab.LAYOUT
        model, name = start.model if start else None, options.get("template", "default")
        if name == "default":
            name = book.rules.template or catalogue.phrase_default(columns)
        template = (
            model.template
            if model and "template" not in options
            else catalogue.find(name, columns, reader.encoding)
        )
        order = order or (model.order if model else 1 + (settings.algorithm in ONLINE))
        useful = [sentence for sentence in sentences if any(sentence.labels or ())]
        return cls(useful, settings, reader, found, book, template, order, model)


def train(
    setup: Setup,
    dev: Data | None,
    dev_labels: Iterable[Labels] | None,
    progress: OnProgress,
) -> PhraseTagger:
    """See `PhraseTagger.train`."""
    held_out, sentences, settings = [], setup.sentences, setup.settings
    if dev is not None:
        held_out = lists.sentences(dev, dev_labels, reader=setup.reader, trained=setup.layout)
        count_labels(held_out, "dev")
        check_columns(held_out, len(setup.layout.inputs), "the training data has")
    mesh = optimisation.mesh(settings)
    stored = settings.recorded_outside_chains() | {"order": setup.order}

    def identity() -> dict[str, Any]:
        start = setup.start.contents()[1].values() if setup.start else None
        return {name: x for name, x in stored.items() if name != "max_memory"} | {
            "task": "phrase",
            "devices": devices.count(mesh),
            "data": digest(sentences),
            "dev": digest(held_out),
            "template": digest([setup.template.text]),
            "dictionary or rules": digest([setup.book.as_dict()]),
            "init": digest(start),
        }

    run = optimisation.Run(settings, Checkpoint(settings, "weights", identity), progress)
    lines = phrase_expansion.families(setup.template, len(setup.layout.inputs))
    tokens, labelled = tokens_of(sentences), PhraseAnnotation.of(sentences)
    gold = labelled.gold()
    book, proposals = setup.book.taught(tokens, gold)
    mistakes, is_labelled = labelled.mistakes(proposals)

    graph = LatticeGraph.of(proposals.start, proposals.stop, tokens.lengths, setup.order)
    columns = CandidateColumns(tokens, proposals, book.entries)
    named = np.append((mistakes == 0) & is_labelled, [True, True])  # The sentence's two edges.
    families = Families.of(
        [
            (PhraseExpansion(columns, members, each), each, np.asarray(named[members].all(0)))
            for members, each in zip(graph.members, lines, strict=False)
        ],
        settings,
        setup.start.families if setup.start else (),
    )
    packed = _problem(
        graph, families, labelled.evidence(proposals), mistakes.astype(np.float32), settings
    )
    problem = devices.place(packed, mesh)

    def tagger(values: Floats) -> PhraseTagger:
        model = LatticeModel(setup.template, families.weights(values))
        return PhraseTagger(book, model, setup.layout, setup.reader.notation)

    def dev_score(values: Floats) -> tuple[str, float]:
        return tagger(values).evaluate(held_out).spans.headline

    importance = np.array([sentence.weight for sentence in sentences], np.float32)
    outcome = optimisation.fit(
        run, [problem], families, importance, dev_score if held_out else None
    )
    found = tagger(outcome.weights)
    assert found.model is not None
    summary = {
        **outcome.summary(),
        "weights": families.count,
        "nonzero_weights": found.model.nonzero_weights,
        "features": families.count,
        "labels": len({phrase.label for phrase in gold}),
        **corpus_summary(sentences),
        "entries": len(book.entries),
        "candidates": len(proposals.start),
        "gold_phrases": sum(phrase.whole for phrase in gold),
        "added_phrases": int(np.count_nonzero(proposals.origin == GOLD)),
        "devices": devices.count(mesh),
    }
    return outcome.delivered(replace(found, settings=stored, summary=summary))


def _problem(
    graph: LatticeGraph, families: Families, allowed: Any, cost: Floats, settings: Settings
) -> Problem:
    """Shapes are rounded up, so that similar corpora, such as folds, share their compiled code."""
    count, states = devices.count(optimisation.mesh(settings)), _BLOCK_STATES
    if settings.algorithm != "lbfgs":
        states = int(settings.sentences_per_batch(len(graph.steps)) * graph.steps.mean() / count)
    rng = np.random.default_rng(settings.seed)
    stacks = []
    for packed in batching.pack_rounded(graph.steps, states, count, rng, _LONG):
        blocks = graph.blocks(packed)
        listed, spare = (
            blocks.parts[0],
            rounded(blocks.parts[0].shape[1]) - blocks.parts[0].shape[1],
        )
        listed = np.pad(listed, ((0, 0), (0, spare)), constant_values=len(allowed))
        stacks.append(blocks._replace(parts=(listed, *blocks.parts[1:])))
    index, features = families.laid_out([blocks.parts for blocks in stacks])
    groups = tuple(
        Block(each, blocks.sentence, lattice_model.annotation(blocks, allowed, cost))
        for each, blocks in zip(features, stacks, strict=True)
    )
    return Problem(Lattices(), LinearScorer(index), groups, skips_blocks=True)
