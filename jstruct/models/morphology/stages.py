"""What passes between the stages of an analyser, and what they share."""

from collections.abc import Sequence
from dataclasses import replace

from jstruct.corpus.tagged_text import TaggedText, spans_of
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.morphology.word_tagger import Words
from jstruct.models.segmentation.model import Segmenter
from jstruct.models.tagging.model import Tagger
from jstruct.scorers.pretrained.base import VectorSource


def as_words(
    text: TaggedText, words: Sequence[str], blank: str | None = " \t"
) -> tuple[Words, list[int]]:
    """The words that are not `blank`, with the tags that the text has; and where each starts."""
    kept = [(x, span) for x, span in zip(words, spans_of(words), strict=True) if x.strip(blank)]
    tags = [text.tags.get(span, ()) for _, span in kept]
    return Words([word for word, _ in kept], tags, text.text.weight), [
        start for _, (start, _) in kept
    ]


def encoder_of(tagger: Tagger) -> VectorSource | None:
    vectors = tagger.model.sources.vectors
    return None if vectors is None else vectors.source


def reading(derived: DerivedFeatures, source: VectorSource | None, stored: bool) -> DerivedFeatures:
    """With the encoder of an analyser's chain, which all stages share and only that bundles."""
    if derived.vectors is None or source is None:
        return derived
    own = source.bundled(False) if stored else source
    return replace(derived, vectors=replace(derived.vectors, source=own))


def segmenter_reading(model: Segmenter, source: VectorSource | None, stored: bool) -> Segmenter:
    chain = model.tagger.model
    chain = replace(chain, sources=reading(chain.sources, source, stored))
    return replace(model, tagger=replace(model.tagger, model=chain))
