"""One pass over a corpus, which finds its types, how long its spans are and whether they nest."""

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from jstruct.corpus import spans
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.sentence import Candidates, MarkedSentence, Sentence
from jstruct.errors import warn
from jstruct.models.spans import annotation

_LEAST_WIDTH, _USUAL_WIDTH, _COVERED = 8, 12, 0.997
_LOSSES = {
    "crossing": "{clash} a span that is at least as long",
    "doubled": "have the tokens of a span of another type",
    "too_long": "have more than {longest} tokens; train with a higher --longest_span",
}


@dataclass
class Census:
    types: set[str] = field(default_factory=set)
    sets: set[Candidates] = field(default_factory=set)  # Of the marked spans' types.
    widths: Counter[int] = field(default_factory=Counter)
    names: set[tuple[str, ...]] = field(default_factory=set)
    inner: int = 0  # How many spans lie within another.
    is_complete: bool = True
    has_token_labels: bool = False

    @classmethod
    def of(cls, shards: Iterable[list[Sentence]], hierarchy: Hierarchy | None) -> "Census":
        census = cls()
        for number, sentence in enumerate(itertools.chain.from_iterable(shards)):
            known = annotation.known(sentence, number, hierarchy)
            census.is_complete &= known.is_complete or not (known.marked or any(known.labels))
            census.has_token_labels |= any(sentence.labels or ()) and not isinstance(
                sentence, MarkedSentence
            )
            census.sets.update(span.types for span in known.marked)
            census.types |= known.types()
            if len(known.marked) > 1:
                kept = spans.compatible(spans.longest_first(known.marked), nested=True)
                census.inner += sum(map(bool, spans.depths(kept)))
            for start, stop, _ in known.named():
                census.widths[stop - start] += 1
                if sentence.weight and sentence.attributes is None:
                    census.names.add(tuple(sentence.tokens[start:stop]))
        return census

    def is_exact(self, nested: bool) -> bool:
        """Whether each sentence that is annotated at all has just one set of spans."""
        is_open = nested and self.has_token_labels
        return self.is_complete and not is_open and set(map(len, self.sets)) <= {1}

    def longest(self) -> int:
        """Time grows with it, so a few very long spans are given up. New text may have longer."""
        widths = np.array(list(self.widths.elements()) or [1])
        nearly_all = int(np.quantile(widths, _COVERED, method="higher"))
        return max(_LEAST_WIDTH, nearly_all, min(int(widths.max()), _USUAL_WIDTH))


def count_unlearnt(shards: Iterable[list[Sentence]], longest: int, nested: bool) -> dict[str, int]:
    """How many marked spans of each sort cannot be learnt. Each sort gets a warning."""
    counts, first = dict.fromkeys(_LOSSES, 0), dict[str, tuple[str, str]]()
    for number, sentence in enumerate(itertools.chain.from_iterable(shards)):
        _, unlearnt = annotation.learnable(annotation.known(sentence, number), longest, nested)
        for name, lost in unlearnt._asdict().items():
            counts[name] += len(lost)
            for start, stop, _ in lost[:1]:
                text = " ".join(sentence.tokens[start:stop])[:60]
                first.setdefault(name, (sentence.place(number, start), text))
    for name, (place, text) in first.items():
        clash = "cross" if nested else "are in a flat model, and overlap"
        cause = _LOSSES[name].format(longest=longest, clash=clash)
        message = (
            f"{place}: {counts[name]:,} span(s) such as {text!r} are left out, as they {cause}"
        )
        warn(message)
    return {f"{name}_spans": count for name, count in counts.items()}
