"""Raw text to ask about, as each kind of model sees it. Importing a pool's class registers it."""

from jstruct.annotation.pools.base import Annotation, Marked, Pattern, Place, Pool, Reading
from jstruct.annotation.pools.gaps import GapPool
from jstruct.annotation.pools.heads import HeadPool
from jstruct.annotation.pools.spans import PhrasePool, SpanPool, TagPool

__all__ = [
    "Annotation",
    "GapPool",
    "HeadPool",
    "Marked",
    "Pattern",
    "PhrasePool",
    "Place",
    "Pool",
    "Reading",
    "SpanPool",
    "TagPool",
]
