"""How a pipeline is trained: words, then tags, and then a parser on tags that were predicted."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jstruct.config.stages import PipelineSettings
from jstruct.corpus.formats import morphemes
from jstruct.corpus.formats.tree_files import Trees, read_trees
from jstruct.corpus.readers import tagged_reading
from jstruct.corpus.readers.tagged_reading import Dictionaries
from jstruct.corpus.segmented import Segmented
from jstruct.corpus.trees import WORDS, DependencyTree
from jstruct.corpus.writers import tree_text
from jstruct.corpus.writers.tree_text import Written
from jstruct.errors import InputError, TrainingInterrupted
from jstruct.models import registry
from jstruct.models.morphology import task as morphology
from jstruct.models.morphology.lexicon import Entry
from jstruct.models.morphology.tagger_training import TaggingCorpus
from jstruct.models.parsing import schedules
from jstruct.models.parsing.model import Parser, check_units
from jstruct.models.pipelines import tokens
from jstruct.models.pipelines.model import Pipeline
from jstruct.training.progress import OnProgress, in_stage


def train(
    data: Trees,
    dictionary: Dictionaries | None,
    dev: Trees | None,
    progress: OnProgress,
    format: str | None,
    encoding: str | None,
    **keywords: Any,
) -> Pipeline:
    registry.BY_TASK["pipeline"].check_keywords(keywords)
    named, settings = keywords.pop("encoder", None), PipelineSettings.of(keywords)
    trees = _read(data, format, encoding, "training")
    held_out = None if dev is None else _read(dev, format, encoding, "dev", trees[0].kind)
    columns, written = _columns(trees), list(map(tree_text.as_written, trees))
    listed = (
        [] if dictionary is None else tagged_reading.read_entries(dictionary, columns, encoding)
    )
    # The tagger and the parser read the same words, so they find the same vectors in the cache.
    encoder = morphology.encoder_keywords(named, settings, encoding)

    segmenter = None
    if trees[0].kind != WORDS or any(map(_needs_segmenter, written)):
        texts = [_as_text(each, tree) for each, tree in zip(written, trees, strict=True)]
        segmenter = morphology.train_segmenter(texts, listed, None, settings, {}, progress)
    corpus = TaggingCorpus.of([tokens.as_words(x, columns) for x in trees], listed, len(columns))
    tagger = corpus.train(settings, encoder, None, progress)
    analyser = morphology.assembled(segmenter, tagger, columns, settings, len(trees))

    options: dict[str, Any] = settings.for_part("parser") | encoder
    known = sum(bool(heads) for tree in trees for heads in tree.heads)
    scorer = settings.scorer or schedules.default_scorer(trees[0].kind, known) or "linear"
    options |= {"scorer": scorer, "projective": settings.projective}
    if held_out is not None:
        bare = [tokens.as_words(tree, ()) for tree in held_out]
        options["dev"] = _retagged(held_out, [x.entries for x in tagger.tag(bare)], columns)
    predicted = _retagged(trees, corpus.jackknifed(tagger, settings, encoder), columns)
    about = _format(trees), _contractions(written), _knp_numbers(trees)
    del corpus, written

    def pipeline(parser: Parser) -> Pipeline:
        own = analyser.summary | {"parser": parser.summary, "stopped": parser.summary["stopped"]}
        return Pipeline(analyser, parser, *about, settings.recorded(), own)

    try:
        return pipeline(Parser.train(predicted, progress=in_stage(progress, "trees"), **options))
    except TrainingInterrupted as error:
        raise TrainingInterrupted(pipeline(error.model)) from None


def _read(
    data: Trees, format: str | None, encoding: str | None, role: str, kind: str | None = None
) -> list[DependencyTree]:
    """What the parser would refuse is refused now, and not after the other stages."""
    trees = list(filter(len, read_trees(data, format=format, encoding=encoding)))
    if not trees:
        raise InputError(f"the {role} data is empty: it has no sentences")
    check_units(trees, kind or trees[0].kind)
    if not any(any(tree.heads) for tree in trees):
        raise InputError(
            f"{trees[0].place(0)}: there are no heads; for words and tags alone, use --task=morph"
        )
    return trees


def _columns(trees: Sequence[DependencyTree]) -> tuple[str, ...]:
    columns = tokens.used(trees, tokens.names(trees[0].kind))
    if {"upos", "xpos", "pos"}.isdisjoint(columns):
        raise InputError(
            f"{trees[0].place(0)}: there are no parts of speech; for trees alone, use --task=parse"
        )
    return columns


def _needs_segmenter(written: Sequence[Written]) -> bool:
    return any(not x.space for x in written[:-1]) or any(" " in x.text for x in written)


def _as_text(written: Sequence[Written], tree: DependencyTree) -> Segmented:
    pieces = (piece for each in written for piece in (each.text, each.space))
    return replace(Segmented.from_words(pieces, tree.place(0)), weight=tree.weight)


def _retagged(
    trees: Sequence[DependencyTree], entries: Sequence[Sequence[Entry]], columns: Sequence[str]
) -> list[DependencyTree]:
    result = []
    for tree, own in zip(trees, entries, strict=True):
        words = (token[0] for unit in tree.units for token in unit)
        new = [tokens.as_token(*x, columns, tree.kind) for x in zip(words, own, strict=True)]
        result.append(tree_text.with_units(tree, new))
    return result


def _format(trees: Sequence[DependencyTree]) -> str:
    if trees[0].kind == WORDS:
        return "conllu"
    return "knp" if trees[0].source and trees[0].source.format == "knp" else "cabocha"


def _contractions(written: Sequence[Sequence[Written]]) -> dict[str, Sequence[str]]:
    """The tokens that more often than not stand for several words, in lower case."""
    counts: dict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for each in (each for sentence in written for each in sentence):
        counts[each.text.lower()][tuple(map(str.lower, each.words))] += 1
    usual = ((token, own.most_common(1)[0][0]) for token, own in counts.items())
    return {token: words for token, words in usual if len(words) > 1}


def _knp_numbers(trees: Sequence[DependencyTree]) -> dict[str, str]:
    sources = (x.source for x in trees if x.source and x.source.format == "knp")
    return morphemes.knp_numbers(x.lines[at][1] for x in sources for at in x.token_lines)
