"""How an analyser is trained: its segmenter first, and then its tagger."""

from collections.abc import Mapping, Sequence
from typing import Any

from jstruct.config.stages import MorphSettings, StagedSettings
from jstruct.corpus.readers import tagged_reading
from jstruct.corpus.readers.tagged_reading import Dictionaries, TaggedTexts
from jstruct.corpus.segmented import UNKNOWN, Segmented
from jstruct.corpus.tagged_text import TaggedText, Tags
from jstruct.errors import InputError
from jstruct.models import registry
from jstruct.models.morphology import stages
from jstruct.models.morphology.model import Analyser
from jstruct.models.morphology.tagger_training import TaggingCorpus
from jstruct.models.morphology.word_tagger import Words, WordTagger
from jstruct.models.segmentation.model import Segmenter
from jstruct.scorers.pretrained import sources
from jstruct.training import loop
from jstruct.training.progress import OnProgress, in_stage


def train(
    data: TaggedTexts,
    dictionary: Dictionaries | None,
    dev: TaggedTexts | None,
    progress: OnProgress,
    format: str | None,
    encoding: str | None,
    **keywords: Any,
) -> Analyser:
    registry.BY_TASK["morph"].check_keywords(keywords)
    named, settings = keywords.pop("encoder", None), MorphSettings.of(keywords)
    texts = tagged_reading.read_tagged(data, settings.tags, format, encoding)
    held_out = (
        [] if dev is None else tagged_reading.read_tagged(dev, settings.tags, format, encoding)
    )
    listed = (
        []
        if dictionary is None
        else tagged_reading.read_entries(dictionary, settings.tags, encoding)
    )
    columns = _columns(texts, settings.tags)
    encoder = encoder_keywords(named, settings, encoding)
    segmenter = train_segmenter(
        [x.text for x in texts],
        listed,
        [x.text for x in held_out] or None,
        settings,
        encoder,
        progress,
    )
    corpus = TaggingCorpus.of(_as_words(texts, segmenter), listed, len(columns))
    tagger = corpus.train(settings, encoder, _as_words(held_out, segmenter), progress)
    return assembled(segmenter, tagger, columns, settings, len(texts))


def assembled(
    segmenter: Segmenter | None,
    tagger: WordTagger,
    columns: tuple[str, ...],
    settings: StagedSettings,
    sentences: int,
) -> Analyser:
    """A segmenter cuts at every space, so the words that have one are looked for as added ones."""
    models = {"words": segmenter, "tags": tagger.chain, "further_tags": tagger.chooser}
    summary: dict[str, Any] = {"sentences": sentences, "entries": len(tagger.lexicon.entries)}
    summary |= {name: model.summary for name, model in models.items() if model is not None}
    spaced = tuple(word for word in tagger.lexicon.entries if len(word.split()) > 1)
    return Analyser(segmenter, tagger, columns, settings.recorded(), summary, spaced)


def encoder_keywords(named: Any, settings: StagedSettings, encoding: str | None) -> dict[str, Any]:
    """For the stages that read the encoder, which is opened once for them all."""
    if named is None and settings.bundle:
        raise InputError("--bundle needs an encoder; name one with --encoder")
    if named is None:
        return {}
    source = sources.load(named, encoding)
    return {"encoder": source if settings.bundle is None else source.bundled(settings.bundle)}


def train_segmenter(
    texts: Sequence[Segmented],
    listed: Sequence[tuple[str, Tags]],
    dev: Sequence[Segmented] | None,
    settings: StagedSettings,
    encoder: Mapping[str, Any],
    progress: OnProgress,
) -> Segmenter:
    options: dict[str, Any] = settings.for_part("words") | dict(encoder)
    options["dictionary"] = [word for word, _ in listed] or None
    with loop.preliminary():
        return Segmenter.train(texts, dev=dev, progress=in_stage(progress, "words"), **options)


def _columns(texts: Sequence[TaggedText], names: Sequence[str] | None) -> tuple[str, ...]:
    """Columns that have no name are numbered from 1."""
    given = {tags for each in texts for tags in each.tags.values()}
    if not any(tags[0] for tags in given if tags):
        source = texts[0].text.place.rpartition(":")[0] if texts else ""
        raise InputError(
            f"{source or 'the training data'}: no word has a first tag; write word/TAG, or for "
            "words alone use --task=segment"
        )
    width = max(c + 1 for tags in given for c, own in enumerate(tags) if own)
    if names and width > len(names):
        raise InputError(f"--tags names {len(names)} column(s), but some words have {width} tags")
    return tuple(names or map(str, range(1, width + 1)))


def _as_words(texts: Sequence[TaggedText], segmenter: Segmenter) -> list[Words]:
    """Those with a tag. The segmenter fills in the open gaps, so that each tag has its context."""
    texts = [each for each in texts if each.tags]
    filled = iter(segmenter.predict([each.text for each in texts if UNKNOWN in each.text.gaps]))
    return [
        stages.as_words(each, next(filled) if UNKNOWN in each.text.gaps else each.text.words())[0]
        for each in texts
    ]
