"""Text to find entities in, before there is a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from jstruct.annotation.pools.base import Annotation
from jstruct.annotation.pools.spans import TagPool
from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates, Sentence
from jstruct.features.gazetteer import Gazetteer
from jstruct.scorers.pretrained.base import VectorSource


@dataclass(frozen=True)
class ColdPool(TagPool):
    """Its `model` is None, and every model is trained from the annotation alone."""

    settings: Mapping[str, Any] = field(default_factory=dict)  # Keywords of `Tagger.train`.

    @classmethod
    def start(
        cls,
        data: Sequence[Sentence],
        types: Sequence[str],
        gazetteer: Gazetteer | None = None,
        **settings: Any,
    ) -> Self:
        """The types are those named, and any that the data's labels or the gazetteer has."""
        raw = [replace(x, labels=None) for x in data]
        pool = cls(None, [x.tokens for x in data], raw, settings=settings)
        pool = pool.with_types(types).with_labels(data)
        if gazetteer is None:
            return pool
        matches = (x.labels or () for x in gazetteer.label(raw))
        listed = {k: tuple(pool.known_spans(k, x)) for k, x in enumerate(matches) if any(x)}
        return replace(pool.with_types(gazetteer.types), listed=listed)

    @property
    def scheme(self) -> str:
        return "iob2"

    @property
    def known(self) -> tuple[str, ...]:
        return (spans.OUTSIDE,)

    def can_train(self, annotation: Annotation) -> bool:
        """It takes a span, and a token outside all."""
        seen = {x for labels in annotation.values() for x in labels if x}
        has_span = any(spans.OUTSIDE not in each for each in seen)
        return has_span and any(map(self._is_outside, seen))

    @property
    def encoder(self) -> VectorSource | None:
        return self.settings.get("encoder")

    def retrained(self, annotation: Annotation, last: Any = None, rough: bool = False) -> Any:
        """It also learns from a match of each listed name, while there are Os to balance them."""
        outside = (
            sum(self._is_outside(x) for row in annotation.values() for x in row)
            if self.listed
            else 0
        )
        names, weak = set[str](), dict[int, tuple[Candidates, ...]]()
        for number, matches in self.listed.items():
            own = {self.text(number, x.start, x.stop) for x in matches}
            if len(names) < outside and number not in annotation and not own <= names:
                names |= own
                known = {t: x for span in matches for t, x in self.marked(number, span).items()}
                weak[number] = tuple(
                    tuple(sorted(known.get(t, ()))) for t in range(self.size(number))
                )
        return super().retrained(weak | annotation, last, rough)

    def _is_outside(self, candidates: Candidates) -> bool:
        """Or else of a type that was added later. A token after a span may open any."""
        opens_any = all(f"B-{kind}" in candidates for kind in self.types)
        return spans.OUTSIDE in candidates and not opens_any

    def training(self) -> dict[str, Any]:
        return dict(self.settings)
