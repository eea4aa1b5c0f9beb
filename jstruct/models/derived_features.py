"""What a model reads besides its input: states and clusters, and an encoder's vectors."""

import itertools
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.corpus import streaming
from jstruct.corpus.sentence import Sentence
from jstruct.errors import InputError
from jstruct.features.expansion import Coded
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import CLUSTER, POSTERIOR, STATE, Template
from jstruct.models.base import nest, unnest
from jstruct.models.clustering.model import NONE, Clusters
from jstruct.models.hidden_markov.model import HMM
from jstruct.scorers.pretrained import progress
from jstruct.scorers.pretrained.units import Texts

if TYPE_CHECKING:
    from jstruct.scorers.linear.vector_weights import VectorWeights

Example = TypeVar("Example", bound=Sized)
_CHUNK_VECTORS = 1 << 14


@dataclass(frozen=True, eq=False)
class DerivedFeatures:
    """Model k reads column 0 of the input, and gives column k of its source.

    Where the tokens are `gaps`, it reads the characters, and gives column 2k for the one before
    each gap and 2k + 1 for the one after it.

    Phrase taggers and parsers get plain columns after their own: 2k for HMM k, and 2k + 1 for
    clusters k. So a model that is added later changes no column's number.
    """

    hmms: tuple[HMM, ...] = ()
    clusters: tuple[Clusters, ...] = ()
    gaps: bool = False
    vectors: "VectorWeights | None" = None  # The encoder reads what the other models do.

    def texts(self, sentences: Sequence[Sentence]) -> Texts:
        return Texts([self._units(sentence) for sentence in sentences if len(sentence)], self.gaps)

    def chunks(self, sentences: Sequence[Example], tokens: int) -> Iterator[list[Example]]:
        """For prediction: lists of about so many tokens, or of fewer if each has a vector."""
        if self.vectors is None:
            return streaming.chunks(sentences, tokens)
        return progress.counted(streaming.chunks(sentences, min(tokens, _CHUNK_VECTORS)), sentences)

    def completed(self, template: Template, posteriors: bool) -> Template:
        """The template with the usual lines for each model that it does not read yet."""
        width = 2 if self.gaps else 1
        counts = {STATE: len(self.hmms), POSTERIOR: len(self.hmms), CLUSTER: len(self.clusters)}
        for source, count in counts.items():
            template.check_columns(count * width, source)
        read = {source: {c // width for c in template.columns(source)} for source in counts}
        sections = [
            catalogue.state_lines(k, self.gaps, posteriors)
            for k in range(len(self.hmms))
            if k not in read[STATE] | read[POSTERIOR]
        ] + [
            catalogue.cluster_lines(k, self.gaps, each.is_tree)
            for k, each in enumerate(self.clusters)
            if k not in read[CLUSTER]
        ]
        if not sections:
            return template
        return template.extended("\n".join(["#min_count=1", *sections]))

    def derive(
        self, sentences: Sequence[Sentence], template: Template
    ) -> dict[tuple[str, int], Coded | Floats]:
        """The columns that the template reads, as `Expansion` takes them."""
        derived: dict[tuple[str, int], Coded | Floats] = {}
        if not (self.hmms or self.clusters):
            return derived
        values: Any
        units = self.texts(sentences).sentences
        lengths = np.array(list(map(len, units)), np.intp)
        for source in (STATE, POSTERIOR, CLUSTER):
            for k in {column // 2 if self.gaps else column for column in template.columns(source)}:
                model = self.clusters[k] if source == CLUSTER else self.hmms[k]
                if isinstance(model, HMM) and source == POSTERIOR:
                    values = model.posteriors(*model.alphabet.encode(units))
                else:
                    values, names = _states(model, units)
                for column, each in self._columns(k, values, lengths).items():
                    derived[source, column] = each if source == POSTERIOR else Coded(each, names)
        return derived

    @property
    def width(self) -> int:
        """How many plain columns there are."""
        return 2 * max(len(self.hmms), len(self.clusters))

    def columns(self, sentences: Sequence[Sequence[str]]) -> list[Coded]:
        """The plain columns, for the words of sentences that are not empty."""
        nothing = Coded(np.zeros(sum(map(len, sentences)), np.intp), [NONE])
        return [nothing if x is None else _states(x, sentences) for x in self._by_column()]

    def with_column_lines(
        self,
        template: Template,
        first: int,
        sources: Sequence[str],
        lines: Callable[[int, bool], list[str]],
    ) -> Template:
        """With `lines` for each plain column, from `first` on, that none of the `sources` reads."""
        read, models = set[int](), dict(enumerate(self._by_column(), first))
        for line in template.lines:
            own = {macro.view.column for macro in line.macros if macro.view.source in sources}
            if lacking := [x for x in own if x >= first and models.get(x) is None]:
                flag = "--clusters" if (min(lacking) - first) % 2 else "--hmm"
                have = "only column 0" if first == 1 else f"columns 0 to {first - 1}"
                raise InputError(
                    f"{line.place}: {line.text} reads column {min(lacking)}, but the data has "
                    f"{have} besides the label; change the line, or to fill that column add --raw "
                    f"or {flag}"
                )
            read |= own
        added = [
            line
            for column, model in models.items()
            if model is not None and column not in read
            for line in lines(column, isinstance(model, Clusters) and model.is_tree)
        ]
        return template.extended("\n".join(["#min_count=1", *added, ""])) if added else template

    def stored_in(self, arrays: serialization.Arrays, key: str = "derived") -> dict[str, Any]:
        """Adds the models' arrays to another model's. Returns the entry for its description."""
        described: dict[str, Any] = {"gaps": self.gaps}
        for kind, models in ((HMM.kind, self.hmms), (Clusters.kind, self.clusters)):
            described[kind] = [nest(x, f"{kind}{k}", arrays) for k, x in enumerate(models)]
        if self.vectors is not None:
            described["vectors"], own = self.vectors.contents()
            arrays.update(serialization.prefixed("vectors", own))
        return {key: described}

    @classmethod
    def from_contents(
        cls, described: dict[str, Any] | None, arrays: serialization.Arrays
    ) -> "DerivedFeatures":
        if described is None:
            return NO_DERIVED_FEATURES
        hmms, clusters = (
            tuple(unnest(kind, x, f"{kind}{k}", arrays) for k, x in enumerate(described[kind]))
            for kind in (HMM.kind, Clusters.kind)
        )
        if "vectors" not in described:
            return cls(hmms, clusters, described["gaps"])
        from jstruct.scorers.linear.vector_weights import VectorWeights  # Most models need none.

        own = described["vectors"], serialization.part("vectors", arrays)
        return cls(hmms, clusters, described["gaps"], VectorWeights.from_contents(*own))

    def _by_column(self) -> list[HMM | Clusters | None]:
        return list(itertools.chain(*itertools.zip_longest(self.hmms, self.clusters)))

    def _units(self, sentence: Sentence) -> Sequence[str]:
        return [*sentence.columns[0], sentence.columns[1][-1]] if self.gaps else sentence.columns[0]

    def _columns(self, k: int, values: Any, lengths: Indices) -> dict[int, Any]:
        if not self.gaps:
            return {k: values}
        ends = lengths.cumsum()
        return {
            2 * k: np.delete(values, ends - 1, 0),
            2 * k + 1: np.delete(values, ends - lengths, 0),
        }


NO_DERIVED_FEATURES = DerivedFeatures()


def _states(model: HMM | Clusters, sentences: Sequence[Sequence[str]]) -> Coded:
    symbols, lengths = model.alphabet.encode(sentences)
    if isinstance(model, Clusters):
        return Coded(model.numbers[symbols] % (len(model.states) + 1), [*model.states, NONE])
    return Coded(model.best_states(symbols, lengths), [*model.states, NONE])
