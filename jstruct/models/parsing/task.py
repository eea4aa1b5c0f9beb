"""The steps of `Parser.train`."""

import itertools
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jstruct.arrays import Indices
from jstruct.config.settings import INHERITED, ONLINE, ONLY_FOR_CHAINS, ParserSettings, Settings
from jstruct.corpus import trees
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.decoding import trees as tree_decoding
from jstruct.errors import InputError, JstructWarning
from jstruct.evaluation.attachment import compare_heads
from jstruct.features import arcs as arc_features
from jstruct.features import batching
from jstruct.features.arcs import ArcExpansion, Arcs
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import Template
from jstruct.files import FilePath
from jstruct.learning import devices
from jstruct.learning.adapters.trees import TreeAnnotation, Trees
from jstruct.learning.problem import Block, Problem
from jstruct.models.loading import load_as
from jstruct.models.parsing import model as parser
from jstruct.models.parsing.arc_scorers import LinearScorer
from jstruct.models.parsing.model import Parser
from jstruct.models.phrases.families import Families
from jstruct.models.tagging.model import Tagger
from jstruct.scorers.linear import apply as linear
from jstruct.training import optimisation, stages
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.loop import Dev, TrainResult, run_loop
from jstruct.training.optimisation import Run
from jstruct.training.progress import OnProgress
from jstruct.training.run_hash import digest

_BLOCK_SPLITS = 1 << 18  # Sentences in a block, times the cube of their length.
_PERCEPTRON_MARGIN = 1.0  # For each line of the template.
# A perceptron holds out one sentence in so many, up to a limit, to find the scale of its scores.
_HELD_OUT, _MOST_HELD_OUT = 20, 400


def train(
    found: list[DependencyTree],
    dev: list[DependencyTree] | None,
    init: Parser | FilePath | None,
    progress: OnProgress,
    given: dict[str, Any],
    encoding: str | None = None,
) -> Parser:
    """See `Parser.train`."""
    start = None if init is None else load_as(Parser, init)
    settings, found = _settings(given, start), [tree for tree in found if len(tree)]
    units = _units(found, start, settings)
    projective = settings.projective
    if projective is None:
        crossing = sum(trees.defect(tree, True) != trees.defect(tree, False) for tree in found)
        projective = start.projective if start else 10 * crossing < len(found)
    tags = {token[1] for tree in found for unit in tree.units for token in unit}
    model = replace(Parser.rule_based(), units=units, method=settings.method, projective=projective)
    model = replace(model, tags=frozenset(tags.union(start.tags if start else ())))
    model = replace(model, settings=settings.recorded_outside_chains())

    if settings.method == "rules":
        return replace(model, chunker=_chunker(found, units, start, settings))

    usable, ill_formed = _usable(found, units, projective)
    if dev is not None:
        parser.check_units(dev, units)
        compare_heads(dev, dev, projective)  # Fails now, if there is nothing to score.
    template = None if settings.method == "network" else _template(units, settings, start, encoding)
    checkpoint = Checkpoint(
        settings, "weights", lambda: _identity(model, template, found, dev, settings, start)
    )
    model = replace(model, chunker=_chunker(found, units, start, settings))
    run = Run(settings, checkpoint, progress)
    if template is None:
        model, outcome = _fit_network(model, usable, dev, start, run)
    else:
        model, outcome = _fit_linear(model, template, usable, dev, start, run)
    sizes = Counter(min(len(heads), 2) for tree in usable for heads in tree.heads)
    summary = {"sentences": len(usable), "tokens": sizes.total(), "ill_formed": ill_formed}
    summary |= {"exact": sizes[1], "ambiguous": sizes[2], "unknown": sizes[0]}
    return outcome.delivered(replace(model, summary=outcome.summary() | model.summary | summary))


def _settings(given: dict[str, Any], start: Parser | None) -> ParserSettings:
    for name in sorted(given.keys() & set(ONLY_FOR_CHAINS)):
        raise InputError(f"--{name} is for tagging, not for parsing")
    if start is None and given.get("anchor"):
        raise InputError("--anchor needs a model to stay near; name it with --init")
    names = (*INHERITED, "method") if start else ()
    inherited = {name: start.settings[name] for name in names if start and name in start.settings}
    settings = ParserSettings.of(inherited | given)
    if start is not None and (start.method == "network") != (settings.method == "network"):
        raise InputError(f"--method={settings.method} cannot go on from --method={start.method}")
    if settings.method == "pairwise" and settings.algorithm in ONLINE:
        raise InputError("--method=pairwise needs probabilities, so use --algorithm=lbfgs or sgd")
    if settings.method in ("network", "rules"):
        used = {"method", "projective", "chunker", "seed", "devices", *settings.for_stage()}
        used |= (
            {"max_iterations", "batch_size", "min_count", "patience"}
            if settings.method == "network"
            else set()
        )
        for name in sorted(given.keys() - used):
            message = f"--{name} has no effect with --method={settings.method}"
            warnings.warn(message, JstructWarning, stacklevel=2)
    else:
        settings.warn_of_idle(given)
    return settings


def _identity(
    model: Parser,
    template: Template | None,
    found: list[DependencyTree],
    dev: list[DependencyTree] | None,
    settings: Settings,
    start: Parser | None,
) -> dict[str, Any]:
    return {name: x for name, x in model.settings.items() if name != "max_memory"} | {
        "task": "parse",
        "devices": devices.count(optimisation.mesh(settings)) if template is not None else 1,
        "data": digest(found),
        "dev": digest(dev),
        "template": digest([None if template is None else template.text]),
        "init": digest([start]),
    }


def _template(
    units: str, settings: Settings, start: Parser | None, encoding: str | None
) -> Template:
    name = settings.template
    if name == "default" and start and isinstance(start.scorer, LinearScorer):
        return start.scorer.template
    if name == "default":
        name = "bunsetsu" if units == BUNSETSU else "dependencies"
    template = catalogue.find(name, arc_features.num_columns(units), encoding)
    arc_features.check(template, units)
    return template


def _units(found: list[DependencyTree], start: Parser | None, settings: ParserSettings) -> str:
    if not found:
        raise InputError("the training data is empty: it has no sentences")
    units = start.units if start else found[0].kind
    if units == MORPHEMES:
        raise InputError(
            f"{found[0].place(0)}: no bunsetsu or heads are marked; train on KNP or CaboCha"
        )
    if settings.method == "rules" and units != BUNSETSU:
        raise InputError("the rules are for bunsetsu; choose another --method for words")
    parser.check_units(found, units)
    return units


def _usable(
    found: list[DependencyTree], units: str, projective: bool
) -> tuple[list[DependencyTree], dict[str, int]]:
    """The annotated sentences that allow a tree, and how many others have each defect."""
    defects = [trees.defect(tree, projective) for tree in found]
    partial = [i for i, tree in enumerate(found) if not defects[i] and min(tree.known_heads()) < 0]
    if partial:
        arcs = Arcs([found[i] for i in partial], units)
        scores = np.where(arcs.allowed([found[i] for i in partial])[0], 0, -np.inf).astype(
            np.float32
        )
        best = tree_decoding.best_heads(tree_decoding.matrices(arcs, scores), projective)
        for i in (i for i, heads in zip(partial, best, strict=True) if heads[0] < 0):
            defects[i] = "the heads allow no tree"
    usable = [
        tree for tree, defect in zip(found, defects, strict=True) if not defect and any(tree.heads)
    ]
    counts = Counter(filter(None, defects))
    if counts:
        first = next(i for i, defect in enumerate(defects) if defect)
        message = f"{found[first].place(first)}: {defects[first]}"
        if not usable:
            raise InputError(message)
        message += f"; {counts.total():,} ill-formed trees are left out"
        warnings.warn(message, JstructWarning, stacklevel=2)
    if not usable:
        raise InputError(f"{found[0].place(0)}: there are no heads: every one is unknown")
    return usable, dict(counts)


def _fit_linear(
    model: Parser,
    template: Template,
    found: list[DependencyTree],
    dev: list[DependencyTree] | None,
    start: Parser | None,
    run: Run,
) -> tuple[Parser, TrainResult]:
    before = start.scorer if start and isinstance(start.scorer, LinearScorer) else None
    settings, mesh = run.settings, optimisation.mesh(run.settings)
    if settings.alpha is None:
        margins = {"pa": 1.0, "arow": 1.0, "perceptron": _PERCEPTRON_MARGIN * len(template.unary)}
        settings = replace(settings, alpha=margins.get(settings.algorithm, 0.0))
    held_out = (
        found[_HELD_OUT - 1 :: _HELD_OUT][:_MOST_HELD_OUT] if settings.algorithm in ONLINE else []
    )
    apart = set(map(id, held_out))
    found = [tree for tree in found if id(tree) not in apart]

    arcs = Arcs(found, model.units)
    allowed, named = arcs.evidence(found), arcs.allowed(found)[1]
    parts = [(ArcExpansion(arcs, template.unary), template.unary, named)]
    families = Families.of(parts, settings, [before.weights] if before else ())
    del parts
    structure = Trees(
        model.method, model.projective, all(min(tree.known_heads()) >= 0 for tree in found)
    )
    problem = devices.place(_problem(arcs, families, allowed, structure, settings), mesh)
    families = replace(families, ids=())

    def trained(values: Any) -> Parser:
        return replace(model, scorer=LinearScorer(template, families.weights(values)[0]))

    outcome = optimisation.fit(
        run._replace(settings=settings),
        [problem],
        families,
        np.ones(len(found), np.float32),
        (lambda values: trained(values).evaluate(dev).headline) if dev else None,
    )
    scorer = LinearScorer(template, families.weights(outcome.weights)[0])
    if settings.algorithm in ONLINE:
        scorer = replace(scorer, scale=_scale(scorer, held_out or found, model.units))
    summary = {"weights": families.count, "devices": devices.count(mesh)}
    return replace(model, scorer=scorer, summary=summary), outcome


def _fit_network(
    model: Parser,
    found: list[DependencyTree],
    dev: list[DependencyTree] | None,
    start: Parser | None,
    run: Run,
) -> tuple[Parser, TrainResult]:
    from jstruct.scorers.neural import bilstm

    arcs, settings = Arcs(found, model.units), run.settings
    before: Any = start.scorer if start else None
    first, epochs = bilstm.training(arcs, arcs.allowed(found)[0], settings, before)

    def trained(parameters: Any) -> Parser:
        return replace(model, scorer=replace(first, parameters=parameters))

    checks = Dev(lambda x: trained(x).evaluate(dev).headline, settings.patience) if dev else None
    limit = settings.max_iterations or bilstm.EPOCHS
    outcome = run_loop(epochs, first.parameters, limit, run.checkpoint, run.progress, checks)
    count = sum(each.size for each in jax.tree.leaves(outcome.weights))
    return replace(trained(outcome.weights), summary={"weights": count, "devices": 1}), outcome


def _problem(
    arcs: Arcs, families: Families, allowed: Any, structure: Trees, settings: Settings
) -> Problem:
    count, rng = devices.count(optimisation.mesh(settings)), np.random.default_rng(settings.seed)
    # Each size is compiled on its own, so there is one for most sentences and few for the rest.
    usual = int(
        np.percentile(arcs.lengths, 85 if len(arcs.lengths) > 500 else 100, method="higher")
    )
    stacks = []
    for _, members in batching.size_classes(arcs.lengths, usual, growth=3):
        size = int(arcs.lengths[members].max())
        width = max(1, _BLOCK_SPLITS // size**3)
        if settings.algorithm != "lbfgs":
            width = max(1, min(width, settings.sentences_per_batch(len(arcs.lengths)) // count))
        blocks = count * -(-len(members) // (width * count))
        sentences = np.full(-(-len(members) // blocks) * blocks, len(arcs.lengths))
        sentences[: len(members)] = rng.permutation(members)
        stacks.append(_blocks(arcs, sentences.reshape(-1, blocks).T, size, allowed))
    index, features = families.laid_out([(listed,) for listed, _, _ in stacks[::-1]])
    groups = (Block(each, *rest) for each, (_, *rest) in zip(features, stacks[::-1], strict=True))
    return Problem(structure, linear.LinearScorer(index), tuple(groups))


def _blocks(
    arcs: Arcs, sentences: Indices, size: int, allowed: Any
) -> tuple[Indices, Any, TreeAnnotation]:
    """For `sentences` [blocks, B]: each block's arcs, its examples and its annotation."""
    first = np.searchsorted(arcs.sentence, np.arange(len(arcs.lengths) + 2))
    counts = np.diff(first)[sentences]
    listed = np.full((len(sentences), counts.sum(1).max() + 1), len(arcs))
    places = np.zeros((*sentences.shape, size + 1, size + 1), np.int32)
    for b, chosen in enumerate(sentences.tolist()):
        own = np.fromiter(
            itertools.chain(*(range(first[i], first[i + 1]) for i in chosen)), np.intp
        )
        listed[b, 1 : 1 + len(own)] = own
        places[b, np.arange(len(chosen)).repeat(counts[b]), arcs.head[own], arcs.dependent[own]] = (
            1 + np.arange(len(own))
        )
    lengths = np.append(arcs.lengths, 0)[sentences].astype(np.int32)
    return (
        listed,
        sentences.astype(np.int32),
        TreeAnnotation(places, lengths, np.append(allowed, np.float32(0))[listed]),
    )


def _scale(scorer: LinearScorer, found: Sequence[DependencyTree], units: str) -> float:
    """The factor under which a softmax over each unit's heads best predicts the annotation."""
    arcs = Arcs(found, units)
    scores, allowed = np.float64(scorer.scores(arcs)), arcs.allowed(found)[0]
    first = np.flatnonzero(np.diff(arcs.roots[arcs.sentence] + arcs.dependent, prepend=-1))

    def loss(scale: float) -> float:
        totals = (
            np.logaddexp.reduceat(np.where(x, scale * scores, -np.inf), first)
            for x in (True, allowed)
        )
        return float(np.subtract(*totals).sum())

    return float(min(np.geomspace(0.1, 30, 50) / (np.std(scores) or 1), key=loss))


def _chunker(
    found: list[DependencyTree], units: str, start: Parser | None, settings: ParserSettings
) -> Tagger | None:
    if start is not None:
        return start.chunker
    if units != BUNSETSU or not settings.chunker:
        return None
    sentences = list(map(parser.morpheme_sentence, found))
    if all(len(x) == len(y) for x, y in zip(found, sentences, strict=True)):
        return None
    options: dict[str, Any] = settings.for_stage() | {"seed": settings.seed}
    if settings.checkpoint:  # A tagger's stage has the same name as the parser's.
        options["checkpoint"] = Path(settings.checkpoint, "chunker")
    with stages.preliminary():
        return Tagger.train(
            sentences, template="bunsetsu-chunks", algorithm="perceptron", alpha=10, **options
        )
