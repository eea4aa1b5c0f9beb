"""The model's side of annotation: encoding the text, retraining, and finding questions."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from jstruct.annotation import questions, selection
from jstruct.annotation.pools import Annotation, Place, Pool
from jstruct.annotation.quality import Stability
from jstruct.annotation.questions import Question

# Questions come from a random part of a large text, which grows with the annotated sentences.
_MOST_UNITS, _UNITS_PER_SENTENCE = 100_000, 20
_ENCODED_AT_ONCE = 700  # Units. A retraining waits for no more than these.


class Asking(NamedTuple):
    """With `words` or a `ranking`, places are ranked by it; or else `selection` chooses."""

    words: Sequence[str] | None = None
    ranking: str | None = None
    per_word: int = 1

    @property
    def is_ranked(self) -> bool:
        return self.words is not None or self.ranking is not None


class Learner:
    def __init__(self, pool: Pool, asking: Asking = Asking(), seed: int = 0) -> None:  # noqa: B008
        self.pool, self.model, self.stability = pool, pool.model, Stability()
        self._asking, self._rng = asking, np.random.default_rng(seed)
        self._last: Any = None
        # The answers behind a model that `stability` has not seen.
        self._unjudged: int | None = None
        self._order = [k for k in self._rng.permutation(len(pool.units)).tolist() if pool.units[k]]
        self._ends = np.cumsum([len(pool.units[k]) for k in self._order])
        self._wanted = self._sentences_for(_MOST_UNITS)
        self._encoded = len(self._order) if pool.encoder is None else 0

    @property
    def encoded(self) -> float:
        """The share of the text to choose from that has its vectors."""
        return min(1.0, self._encoded / self._wanted) if self._wanted else 1.0

    def encode_more(self) -> None:
        """Puts the vectors of the next few sentences into the cache."""
        done = int(self._ends[self._encoded - 1]) if self._encoded else 0
        stop = self._sentences_for(done + _ENCODED_AT_ONCE)
        self.pool.encode(self._order[self._encoded : stop])
        self._encoded = stop

    def use_everything(self) -> None:
        """Has questions come from all the text, however long it takes to encode."""
        self._wanted = self._encoded = len(self._order)

    def retrain(self, annotation: Annotation, answers: int, afresh: bool = False) -> None:
        """From the last model; or `afresh`, so that an answer taken back leaves no trace."""
        self.model = self.pool.retrained(annotation, None if afresh else self._last, rough=True)
        self._last = None if self.model is self.pool.model else self.model
        self._unjudged = answers
        more = self._sentences_for(_MOST_UNITS + _UNITS_PER_SENTENCE * len(annotation))
        self._wanted = max(self._wanted, more)

    def questions(
        self, annotation: Annotation, count: int, asked: Collection[Place] = ()
    ) -> list[Question]:
        """The next ones, other than those `asked`. A ranking is given whole."""
        pool, (words, ranking, per_word) = self.pool, self._asking
        if self.model is None:
            return []
        if self._asking.is_ranked:
            return questions.rank(pool, self.model, words, ranking or questions.RANKINGS[0])
        if not self._encoded:
            self.encode_more()
        numbers = sorted(self._order[: min(self._encoded, self._wanted)])
        readings = dict(zip(numbers, pool.readings(self.model, numbers, annotation), strict=True))
        if self._unjudged is not None:
            held_back = filter(selection.is_held_back, numbers)
            self.stability.see(self._unjudged, {k: frozenset(readings[k].spans) for k in held_back})
            self._unjudged = None
        chosen = selection.questions(pool, readings, annotation, self._rng, per_word, asked)
        return list(itertools.islice(chosen, count))

    def _sentences_for(self, units: int) -> int:
        """How many from the start of the order have so many units, or else all."""
        return min(int(np.searchsorted(self._ends, units)) + 1, len(self._order))
