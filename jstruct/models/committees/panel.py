"""Taggers side by side: the columns that they read between them, and the labels that they share."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jstruct.arrays import Floats
from jstruct.corpus import spans
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Notation, Sentence, likeliest
from jstruct.errors import InputError, warn
from jstruct.models.tagging.model import Tagger, check_columns

_COMMON_SCHEME = "iob2"


@dataclass(frozen=True)
class _Respelling:
    """From any way of marking spans to IOB2."""

    bare: frozenset[str]  # Types that a member or the gold data may write without a prefix.

    def parts(self, label: str) -> tuple[str, str]:
        """As `spans.split`. A bare type goes on for as long as it is repeated, like IOB1's I."""
        return ("I", label) if label in self.bare else spans.split(label)

    def label(self, label: str, goes_on: bool) -> str:
        role, kind = self.parts(label)
        if role == spans.OUTSIDE:
            return label
        return spans.mark(kind, 2, _COMMON_SCHEME)[1 if goes_on else 0]

    def gold(self, before: Candidates, here: Candidates) -> Candidates:
        """After an unknown label, one that could continue a span is taken to do so."""
        open_kinds = {kind for role, kind in map(self.parts, before) if role in "BI"}
        written = set()
        for label, (role, kind) in zip(here, map(self.parts, here), strict=True):
            written.add(self.label(label, role in "IE" and (not before or kind in open_kinds)))
        return tuple(sorted(written))

    def going_on(self, rows: Sequence[Floats], member: Tagger) -> Floats:
        """[tokens, labels]: the part of each marginal in which the token continues a span.

        In IOB2 and IOBES the label says so. In IOB1 an I may open a span, and marginals cannot
        tell how often. It is taken to go on as often as it can: whenever the token before is of
        its type and no B follows.
        """
        marginals, parts = np.concatenate(rows), list(map(self.parts, member.labels))
        inner = np.where([role in "IE" for role, _ in parts], marginals, np.float32(0))
        if member.scheme not in ("iob1", None):
            return inner
        same_type = np.array([[a != spans.OUTSIDE and x == y for _, y in parts] for a, x in parts])
        before = np.concatenate([np.pad(each[:-1], ((1, 0), (0, 0))) for each in rows])
        return np.clip((before - (marginals - inner)) @ same_type.astype(np.float32), 0, inner)


@dataclass(frozen=True)
class Panel:
    """Text is read once, with every column that any member needs, and each takes its own.

    If the members spell spans in different ways, their marginals and the gold labels become IOB2.
    """

    members: tuple[Tagger, ...]
    layout: Layout
    places: tuple[tuple[int, ...], ...]  # Of each member's columns, among the layout's inputs.
    scheme: str | None
    respelling: _Respelling | None

    @classmethod
    def of(cls, members: Sequence[Tagger]) -> "Panel":
        """Fails if no one file suits all the members, or if they do not label the same things."""
        layout, places = _shared_layout([member.layout for member in members])
        respelling = _respelling(members)
        scheme = members[0].scheme if respelling is None else _COMMON_SCHEME
        return cls(tuple(members), layout, places, scheme, respelling)

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """All that any member can give."""
        own = {label for member in self.members for label in member.labels}
        if self.respelling is not None:
            own = {self.respelling.label(x, goes_on) for x in own for goes_on in (False, True)}
        return tuple(sorted(own))

    @functools.cached_property
    def notation(self) -> Notation:
        """The first member's marks that are part of no label."""
        marks = [member.notation for member in self.members]
        return next((x for x in marks if all(x.answer(y) == y for y in self.labels)), marks[0])

    def reader(self, **options: object) -> Reader:
        """As `Tagger.reader`."""
        return Reader.with_notation(self.notation, **options)

    def marginals(self, sentences: Sequence[Sentence]) -> Floats:
        """[members, tokens, labels], with the sentences end to end."""
        check_columns(sentences, len(self.layout.inputs), "the members read between them")
        filled = list(filter(len, sentences))
        column = {label: k for k, label in enumerate(self.labels)}
        stacked = np.zeros((len(self.members), sum(map(len, filled)), len(column)), np.float32)
        if not filled:
            return stacked
        for marginals, member, places in zip(stacked, self.members, self.places, strict=True):
            own = [replace(x, columns=tuple(x.columns[c] for c in places)) for x in filled]
            rows = [each.marginals for each in member.predict_marginals(own)]
            if self.respelling is None:
                marginals[:, [column[label] for label in member.labels]] = np.concatenate(rows)
                continue
            going_on = self.respelling.going_on(rows, member)
            opening = np.concatenate(rows) - going_on
            for k, label in enumerate(member.labels):
                marginals[:, column[self.respelling.label(label, False)]] += opening[:, k]
                marginals[:, column[self.respelling.label(label, True)]] += going_on[:, k]
        return stacked

    def gold(self, sentence: Sentence) -> list[Candidates]:
        """Its labels as the panel writes them, with coarse ones as their leaves."""
        rows = [self._leaves(likeliest(x)) for x in sentence.labels or ((),) * len(sentence)]
        if self.respelling is None:
            return rows
        pairs = itertools.pairwise([(spans.OUTSIDE,), *rows])
        return list(itertools.starmap(self.respelling.gold, pairs))

    def _leaves(self, candidates: Candidates) -> Candidates:
        for costs in (member.costs for member in self.members):
            if costs is not None and costs.hierarchy is not None:
                with contextlib.suppress(InputError):  # The label is not in this one's hierarchy.
                    return costs.hierarchy.expand(candidates)
        return candidates


class UnalignedPanel(Panel):
    """The panel of a committee that was saved without its members being aligned.

    Labels are pooled as they are spelt, and the first member says how text is read and written.
    The committee's member weights and threshold were fitted to that.
    """

    @classmethod
    def of(cls, members: Sequence[Tagger]) -> "UnalignedPanel":
        """Warns if aligning the members would have made a difference."""
        first = members[0]
        layout, own = first.layout, tuple(range(len(first.layout.inputs)))
        places: tuple[tuple[int, ...], ...] = (own,) * len(members)
        if any(len(member.layout.inputs) != len(own) for member in members):
            layout, places = _shared_layout([member.layout for member in members])
        elif any(_reads_other_columns(member.layout, layout) for member in members):
            _advise_refitting("read different columns, and all get those of the first")
        if len({member.scheme for member in members}) > 1 or _respelling(members) is not None:
            _advise_refitting("mark spans in different ways, and their votes do not add up")
        return cls(tuple(members), layout, places, first.scheme, None)

    @functools.cached_property
    def notation(self) -> Notation:
        return self.members[0].notation


def _advise_refitting(reason: str) -> None:
    warn(
        f"this committee is from an earlier jstruct: its members {reason}; it predicts as it "
        "did, but fitting it again is better"
    )


def _reads_other_columns(layout: Layout, first: Layout) -> bool:
    return _numbers_columns_alike(layout, first) and layout.inputs != first.inputs


def _shared_layout(layouts: Sequence[Layout]) -> tuple[Layout, tuple[tuple[int, ...], ...]]:
    """A layout with all the members' inputs, and where each member's are among them."""
    widest = max(layouts, key=lambda layout: len(layout.inputs))
    alike = [layout for layout in layouts if _numbers_columns_alike(layout, widest)]
    inputs = widest.inputs
    if more := {column for layout in alike for column in layout.inputs}.difference(inputs):
        inputs = tuple(sorted(more.union(inputs)))
    places = []
    for number, layout in enumerate(layouts, 1):
        mixes_attributes = (layout.format == "crfsuite") != (widest.format == "crfsuite")
        if mixes_attributes or (layout not in alike and len(layout.inputs) < len(widest.inputs)):
            raise InputError(
                f"members {number} and {layouts.index(widest) + 1} read different columns of "
                "different kinds of file, so no one text suits both; train them on files of one "
                "kind, and choose the columns of each with --columns"
            )
        # A member from another kind of file reads as many columns, so it takes them in order.
        places.append(tuple(map(inputs.index, (layout if layout in alike else widest).inputs)))
    return widest._replace(inputs=inputs), tuple(places)


def _numbers_columns_alike(layout: Layout, widest: Layout) -> bool:
    """Whether both are of one kind of file, from which `layout`'s may only lack later columns."""
    if {layout.format, widest.format} != {"columns", "csv"} and layout.format != widest.format:
        return False
    if layout.width == widest.width:
        return layout.label == widest.label or layout.format == "conllu"
    label_is_last = all(each.label == each.width - 1 for each in (layout, widest))
    return label_is_last and set(layout.inputs) < set(widest.inputs)


def _respelling(members: Sequence[Tagger]) -> _Respelling | None:
    """None if all the members mark spans alike, or none marks any."""
    schemes = {member.scheme for member in members}
    if schemes == {None}:
        return None
    written = {label for member in members if member.scheme for label in member.labels}
    marking = [part for part in map(spans.split, written) if part[0] != spans.OUTSIDE]
    if len(schemes) == 1 and len(set(marking)) == len(marking):  # Not both S-X and U-X.
        return None
    kinds = frozenset(kind for _, kind in marking)
    plain = {number: x.labels for number, x in enumerate(members, 1) if x.scheme is None}
    if unrelated := [number for number, labels in plain.items() if kinds.isdisjoint(labels)]:
        raise InputError(
            f"member {unrelated[0]} gives plain tags and another marks spans, so they cannot vote "
            "on the same labels; leave one out"
        )
    return _Respelling(kinds.union(*plain.values()) - {spans.OUTSIDE})
