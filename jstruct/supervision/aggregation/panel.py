"""What several annotators said of one text, in memory that grows with their answers."""

import functools
import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Indices, Integers, Mask
from jstruct.corpus import spans
from jstruct.corpus.formats.json_exports.json_annotators import GOLD
from jstruct.corpus.hierarchy import Hierarchy
from jstruct.corpus.sentence import Candidates, Sentence, likeliest, relabelled
from jstruct.errors import InputError, warn
from jstruct.files import FilePath
from jstruct.models.tagging.label_count import MAX_LABELS

ANY_TYPE = "*"
UNKNOWN, OUTSIDE = 0, 1  # The first two of `Panel.sets`.


class Source(NamedTuple):
    """One annotator's or rule's answers, in the order of the text."""

    name: str
    tokens: NDArray[np.int32]  # Counted over all sentences.
    said: NDArray[np.unsignedinteger]  # Rows of `Panel.sets`.


@dataclass(frozen=True)
class Panel:
    sentences: list[Sentence]  # Without labels.
    shown: int  # The sentences after so many came only with the gold labels.
    labels: tuple[str, ...]  # Sorted, but with O last, so that a tie goes to an entity.
    sets: Mask  # [sets, labels]: the labels that each distinct answer allows.
    sources: list[Source]
    gold: Source
    are_rules: bool
    has_spans: bool  # Whether the labels are IOB2, or else plain tags.

    @functools.cached_property
    def lengths(self) -> Indices:
        return np.array(list(map(len, self.sentences)), np.intp)

    @functools.cached_property
    def starts(self) -> Mask:
        """[tokens]"""
        starts = np.zeros(self.lengths.sum(), bool)
        starts[self.lengths.cumsum() - self.lengths] = True
        return starts

    @functools.cached_property
    def answer_counts(self) -> Integers:
        """[tokens]: how many annotators labelled each."""
        counts = np.zeros(len(self.starts), np.int32)
        for source in self.sources:
            counts[source.tokens] += 1
        return counts

    def follows(self, source: Source) -> Mask:
        """Whether each answer comes straight after another in its sentence."""
        return (np.diff(source.tokens, prepend=-2) == 1) & ~self.starts[source.tokens]

    def place(self, token: int) -> str:
        ends = self.lengths.cumsum()
        number = int(np.searchsorted(ends, token, "right"))
        return self.sentences[number].place(number, token - ends[number] + self.lengths[number])


class _Runs(NamedTuple):
    """One annotator's answers: runs of tokens, and their labels end to end."""

    sentences: "array[int]"
    firsts: "array[int]"
    sizes: "array[int]"
    said: "array[int]"


class Collector:
    """Takes answers sentence by sentence, in any scheme."""

    def __init__(self) -> None:
        self._sets: dict[Candidates, int] = defaultdict(lambda: len(self._sets))
        self._sets.update({(): UNKNOWN, (spans.OUTSIDE,): OUTSIDE})
        self._answers: dict[str, _Runs] = {}
        self._meaning_outside: set[str] = set()

    @property
    def names(self) -> list[str]:
        return [name for name in self._answers if name != GOLD]

    def enrol(self, name: str, means_outside: bool = False) -> None:
        """It is reported even if it never answers. A rule's O counts if it `means_outside`."""
        self._meaning_outside.update([name] * means_outside)
        self._answers.setdefault(name, _Runs(array("i"), array("i"), array("i"), array("H")))

    def add(self, name: str, sentence: int, labels: Sequence[Candidates], first: int = 0) -> None:
        """The labels of the tokens from `first` on. A later answer overrules an earlier one."""
        if name not in self._answers:
            self.enrol(name)
        runs = self._answers[name]
        for column, value in zip(runs, (sentence, first, len(labels)), strict=False):
            column.append(value)
        try:
            runs.said.extend(map(self._sets.__getitem__, labels))
        except OverflowError:
            raise _too_many(name) from None

    def answered(self) -> dict[str, Sequence[int]]:
        """The sentences of each annotator."""
        return {name: runs.sentences for name, runs in self._answers.items()}

    def renumber(self, numbers: Mapping[int, int]) -> None:
        for runs in self._answers.values():
            runs.sentences[:] = array("i", map(numbers.__getitem__, runs.sentences))

    def panel(
        self,
        sentences: list[Sentence],
        shown: int,
        are_rules: bool,
        hierarchy: Hierarchy | FilePath | None = None,
        encoding: str | None = None,
    ) -> Panel:
        """It uses the answers up."""
        self.enrol(GOLD)
        written = [likeliest(each) for each in self._sets]
        if respelt := spans.respelling({label for each in written for label in each}):
            written = [relabelled(each, lambda x: [respelt.get(x, x)]) for each in written]
        scheme = spans.detect_scheme([x] for x in written)
        written = _expanded(written, hierarchy, encoding)
        lengths = np.array(list(map(len, sentences)), np.intp)
        final = {(): UNKNOWN, (spans.OUTSIDE,): OUTSIDE}
        sources = {
            name: _source(name, self._answers.pop(name), lengths, written, final, bool(scheme))
            for name in list(self._answers)
        }
        labels = {label for each in final for label in each}
        if scheme:
            labels.update(
                f"{role}{label[1:]}" for label in labels - {spans.OUTSIDE} for role in "BI"
            )
        elif not are_rules and not any(OUTSIDE in x.said for x, _ in sources.values()):
            labels.remove(spans.OUTSIDE)
        if len(labels) > MAX_LABELS:
            raise _too_many("the annotation")
        ordered = tuple(sorted(labels, key=lambda label: (label == spans.OUTSIDE, label)))
        sets = np.array([[label in each for label in ordered] for each in final], bool)
        gold = sources.pop(GOLD)[0]
        kept = [
            _votes(source, unknown) if are_rules and name not in self._meaning_outside else source
            for name, (source, unknown) in sources.items()
        ]
        panel = Panel(sentences, shown, ordered, sets, kept, gold, are_rules, bool(scheme))
        _warn_of_labels(panel, written, scheme)
        return panel


def joined(sources: Sequence[Source], slot: Integers) -> tuple[Integers, Integers, Integers]:
    """For all answers: the `slot` of the token, the number of the source, and what it said."""
    numbers = np.arange(len(sources), dtype=np.min_scalar_type(len(sources)))
    return (
        np.concatenate([slot[source.tokens] for source in sources]),
        numbers.repeat([len(source.tokens) for source in sources]),
        np.concatenate([source.said for source in sources]),
    )


@functools.lru_cache(maxsize=1 << 14)
def in_iob2(before: Candidates, candidates: Candidates) -> Candidates:
    """An I that cannot continue a span opens one, and a bare type counts as its I."""
    open_types = {kind for role, kind in map(_role, before) if role in "BI"}

    def rename(label: str) -> list[str]:
        role, kind = _role(label)
        if role == spans.OUTSIDE:
            return [label]
        goes_on = role in "IE" and (not before or kind in open_types)
        return spans.mark(kind, 2, "iob2")[goes_on : goes_on + 1]

    return relabelled(candidates, rename)


def _role(label: str) -> tuple[str, str]:
    role, kind = spans.split(label)
    return ("I", label) if role == spans.OUTSIDE != label else (role, kind)


def _source(
    name: str,
    runs: _Runs,
    lengths: Indices,
    written: Sequence[Candidates],
    final: dict[Candidates, int],
    has_spans: bool,
) -> tuple[Source, int]:
    """With how many tokens it left unknown in the sentences that it answered."""
    sentences, firsts, sizes, said = (np.array(column, np.intp) for column in runs)
    offsets, starts = sizes.cumsum() - sizes, (lengths.cumsum() - lengths)[sentences] + firsts
    tokens = (starts - offsets).repeat(sizes) + np.arange(len(said))
    before = np.roll(said, 1)
    before[offsets[sizes > 0]] = OUTSIDE
    pairs, which = np.unique(before * len(written) + said, return_inverse=True)
    distinct = (
        (written[a], written[b]) for a, b in zip(*np.divmod(pairs, len(written)), strict=True)
    )
    renamed = (in_iob2(*pair) if has_spans else pair[1] for pair in distinct)
    said = np.array([final.setdefault(x, len(final)) for x in renamed], np.intp)[which]
    known = np.flatnonzero(said != UNKNOWN)
    known = known[np.argsort(tokens[known], kind="stable")]
    known = known[np.diff(tokens[known], append=-1) != 0]
    small = said[known].astype(np.min_scalar_type(len(final)))
    return Source(name, tokens[known].astype(np.int32), small), int((said == UNKNOWN).sum())


def _votes(rule: Source, unknown: int) -> Source:
    """O is how most tools abstain. It is a vote only from a rule that abstains by `?` instead."""
    is_marked = rule.said != OUTSIDE
    if unknown > (~is_marked).sum():
        return rule
    return Source(rule.name, rule.tokens[is_marked], rule.said[is_marked])


def _expanded(
    written: list[Candidates], hierarchy: Hierarchy | FilePath | None, encoding: str | None
) -> list[Candidates]:
    """With the types that a coarse one, or `*`, stands for."""
    labels = {label for each in written for label in each if _role(label)[1] != ANY_TYPE}
    tree = None if hierarchy is None else Hierarchy.find(hierarchy, labels, encoding)
    leaves = {x: tree.expand((x,)) if tree else (x,) for x in labels}
    types = {_role(x)[1] for x in itertools.chain(*leaves.values()) if x != spans.OUTSIDE}

    def meant(label: str) -> Iterable[str]:
        if label not in leaves and not types:
            raise InputError(f"{ANY_TYPE} stands for any type, but no label names one")
        return leaves.get(label) or [label.removesuffix(ANY_TYPE) + kind for kind in types]

    return [relabelled(each, meant) for each in written]


def _warn_of_labels(panel: Panel, written: Sequence[Candidates], scheme: str | None) -> None:
    labels = {label for each in written for label in each} - {spans.OUTSIDE}
    bare = sorted(x for x in labels if spans.split(x)[0] == spans.OUTSIDE)
    if scheme and bare:
        single = panel.sets[:, panel.labels.index(f"B-{bare[0]}")]
        first = (x.tokens[single[x.said]] for x in (*panel.sources, panel.gold))
        place = next((f"{panel.place(x[0])}: " for x in first if len(x)), "")
        warn(f"{place}{bare[0]!r} has no B- or I-, so each run of it is read as one span")
    if scheme == "iobes":
        warn("the labels mark the ends of spans too; the consensus has them in IOB2")
    types = {_role(x)[1] for x in labels}
    spellings = Counter(kind.casefold() for kind in types)
    if alike := sorted(kind for kind in types if spellings[kind.casefold()] > 1):
        warn(f"{', '.join(alike)} differ only in letter case, but count as different labels")


def _too_many(whose: str) -> InputError:
    return InputError(
        f"{whose} has too many different labels; if some columns are input, name them all with "
        "--columns"
    )
