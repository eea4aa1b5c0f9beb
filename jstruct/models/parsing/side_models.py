"""What a parser has besides its main scorer: its relations, and any second scorer.

Each is learnt on its own, once for a corpus, when it is first needed.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jstruct.config.settings import ParserSettings
from jstruct.corpus.trees import DependencyTree
from jstruct.errors import warn
from jstruct.models.derived_features import NO_DERIVED_FEATURES
from jstruct.models.parsing.arc_scorers import LinearArcs
from jstruct.models.parsing.model import Parser
from jstruct.models.parsing.relations import LinearRelations, Relations
from jstruct.models.parsing.treebank import Treebank
from jstruct.training import loop
from jstruct.training.shards import Corpus

_SECOND: dict[str, Any] = {"method": "selection", "chunker": False}


@dataclass
class SideModels:
    settings: ParserSettings
    corpus: Corpus[DependencyTree]
    treebank: Treebank
    start: Parser | None
    _is_resumable: bool = False  # The folds of a sweep share one checkpoint folder, and keep none.

    def train_resumably(self) -> None:
        self._is_resumable = True
        _ = self.relations, self.second

    @functools.cached_property
    def relations(self) -> Relations | None:
        counts, earlier = self.treebank.relations, self.start.relations if self.start else None
        if not (counts.on_known_arcs if earlier else self.treebank.is_labelled):
            if len(counts.everywhere) > 1:
                message = "no relations are learnt, as hardly any unit has both one and its head"
                warn(message)
            return earlier
        if self.settings.scorer in ("biaffine", "both"):  # The network keeps their order.
            known = earlier.names if earlier else ()
            names = tuple(dict.fromkeys([*known, *sorted(counts.everywhere)]))
            return Relations(names, counts.root(names))
        options = for_part(self.settings, "relations", self._is_resumable)
        options |= {"anchor": True} if earlier and self.settings.anchor else {}
        start = earlier.classifier if earlier else None
        with loop.preliminary():
            classifier = LinearRelations.train(self._trees(), self.treebank.units, start, **options)
        return Relations(
            classifier.tagger.labels, counts.root(classifier.tagger.labels), classifier
        )

    @functools.cached_property
    def second(self) -> LinearArcs | None:
        """Trained together, the features would fit the data first and leave the network little."""
        if self.settings.scorer != "both":
            return None
        options = _SECOND | for_part(self.settings, "linear", self._is_resumable)
        if self.start is not None and self.start.second is not None:
            options["anchor"] = self.settings.anchor
            alone: dict[str, Any] = {"settings": {}, "relations": None, "second": None}
            options["init"] = replace(
                self.start, scorer=self.start.second, derived=NO_DERIVED_FEATURES, **alone
            )
        trees = (replace(tree, relations=()) for tree in self._trees())
        with loop.preliminary():
            scorer = Parser.train(trees, projective=self.treebank.projective, **options).scorer
        assert isinstance(scorer, LinearArcs)
        return scorer

    def _trees(self) -> Iterator[DependencyTree]:
        return itertools.chain.from_iterable(self.corpus.mapped(self.treebank.usable).all_shards())


def for_part(settings: ParserSettings, name: str, resumable: bool) -> dict[str, Any]:
    """The keywords of `train` for a model that a parser contains."""
    options: dict[str, Any] = {"seed": settings.seed}
    # The checkpoint of a released chunker was made on all the devices, and resumes only on those.
    if settings.devices and not (settings.checkpoint and name == "chunker"):
        options["devices"] = settings.devices
    if settings.checkpoint and resumable:
        # In a folder of its own, since its stage has the same name as the parser's.
        options |= settings.for_stage() | {"checkpoint": Path(settings.checkpoint, name)}
    if settings.stream:
        options |= {"stream": True, "cache": settings.cache}
    return options
