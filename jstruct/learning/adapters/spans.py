"""Sets of flat or nested spans as a `Structure`."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jstruct.learning.problem import Structure
from jstruct.scorers.base import PerFamily
from jstruct.scorers.linear.apply import Choice
from jstruct.structures import numerics
from jstruct.structures.numerics import Leaf
from jstruct.structures.packed import spans as packed_spans
from jstruct.structures.packed.spans import Parts, Reduce
from jstruct.structures.packed.terms import weighted

# A token is scored as a span's first, as any of its tokens, as its last, and as all.
_NUM_ROLES = 4


class Listed(NamedTuple):
    """Some spans of a block, each [M]. Padding has the width 0."""

    width: Leaf
    step: Leaf  # Of the first token.
    row: Leaf

    def cells(self, longest: int) -> tuple[Array, slice, Array, Array]:
        """Their places in [K, L, T, R]. That of padding is out of range."""
        return jnp.where(self.width > 0, self.width - 1, longest), slice(None), self.step, self.row


class Doubts(NamedTuple):
    """What annotation that leaves something open says besides."""

    crossing: Leaf  # bool [K, T, R]: whether these tokens would cross a marked span.
    uncut: Leaf  # bool [T, R]: whether a marked span goes on from the token before.
    evidence: Leaf  # [T, R, 2 L + 1]: for each type's B and I, and for O, in the outermost layer.


class SpanAnnotation(NamedTuple):
    room: Leaf  # [T, R]: how many tokens of its sentence there are from each on.
    matches: Listed  # The parts of the third family.
    marked: Listed
    types: Leaf  # [M]: for each marked span, a row of `Spans.evidence`.
    is_inner: Leaf  # bool [M]
    is_complete: Leaf  # bool [T, R]: whether the sentence has no other spans.
    is_outside: Leaf  # bool [T, R]: whether no marked span has the token.
    doubts: Doubts | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Spans(Structure):
    """Spans of L types and at most K tokens.

    The families are tokens [T, R, each role with each type, and then O], widths [for outermost and
    perhaps for inner spans, K, L], and matches [M, L]. Each may have padding after its classes.
    """

    evidence: Leaf  # [sets, L]: log-potentials. Row i allows type i alone.
    costs: Leaf  # [sets + 1, L + 1]: of each type and of no span; last where none is. Or None.
    longest: int = field(metadata={"static": True})
    nested: bool = field(metadata={"static": True})
    bonus: Leaf = None

    def log_partition(
        self, scores: PerFamily, annotation: SpanAnnotation, weight: Array, *, annotated: bool
    ) -> Array:
        return weighted(self._total(scores, annotation, annotated, numerics.logsumexp), weight)

    def best(
        self, scores: PerFamily, annotation: SpanAnnotation, weight: Array, *, annotated: bool
    ) -> tuple[Array, tuple[Choice, ...]]:
        terms, pull_back = jax.vjp(
            lambda x: weighted(self._total(x, annotation, annotated, numerics.first_max), weight),
            scores,
        )
        counts = pull_back(jnp.ones_like(terms))[0][:3]
        return terms, tuple(Choice(jnp.arange(each.size), each.ravel()) for each in counts)

    def with_cost(self, scores: PerFamily, annotation: SpanAnnotation, alpha: Array) -> PerFamily:
        """No family has a score for each span, so `alpha` is passed on after them."""
        tokens, widths, matches = scores
        if self.bonus is not None:
            sizes = jnp.arange(1, self.longest + 1).repeat(self.evidence.shape[1])
            widths = widths.at[: len(sizes)].add(self.bonus * sizes)
        return (tokens, widths, matches) + (() if self.costs is None else (alpha,))

    def with_entity_bonus(self, bonus: Array) -> Self:
        return replace(self, bonus=bonus)

    def parts(self, scores: PerFamily, annotation: SpanAnnotation, annotated: bool) -> Parts:
        """With `annotated`, the annotation must have its `doubts`."""
        tokens, widths, matches = scores[:3]
        longest, size = self.longest, self.evidence.shape[1]
        by_class = jnp.moveaxis(tokens, 2, 0)
        first, inside, last, alone = jnp.split(by_class[: _NUM_ROLES * size], _NUM_ROLES)
        spans = packed_spans.summed_over_tokens(first + inside, inside, last, longest)
        spans = spans.at[0].add(alone)
        spans = spans.at[annotation.matches.cells(longest)].add(matches[:, :size], mode="drop")
        fits = jnp.arange(longest)[:, None, None, None] < annotation.room
        widths = widths[: (1 + self.nested) * longest * size].reshape(-1, longest, size, 1, 1)
        outermost, *inner = (jnp.where(fits, spans + each, -jnp.inf) for each in widths)
        parts = Parts(outermost, by_class[_NUM_ROLES * size], *inner)
        return self._with_evidence(parts, annotation) if annotated else parts

    def _total(
        self, scores: PerFamily, annotation: SpanAnnotation, annotated: bool, reduce: Reduce
    ) -> Array:
        if annotated and annotation.doubts is None:  # One set of spans needs no recursion.
            return self._of_marked(scores, annotation)
        parts = self.parts(scores, annotation, annotated)
        if len(scores) == 3:
            return packed_spans.total(parts, reduce)
        extra, missed = self._costs(annotation, scores[3])
        inner = None if parts.inner is None else parts.inner + extra
        parts = parts._replace(outermost=parts.outermost + extra, inner=inner)
        return packed_spans.total(parts, reduce) + missed

    def _of_marked(self, scores: PerFamily, annotation: SpanAnnotation) -> Array:
        (tokens, widths, matches), (width, step, row) = scores, annotation.marked
        size, kind, k = self.evidence.shape[1], annotation.types, jnp.arange(self.longest)[:, None]

        def role(number: int, at: Array) -> Array:
            return tokens.at[at, row, number * size + kind].get(mode="clip")

        own = role(0, step) + role(1, step + k).sum(0, where=k < width) + role(2, step + width - 1)
        own += jnp.where(width == 1, role(3, step), 0)
        own += widths[(annotation.is_inner * self.longest + width - 1) * size + kind]
        terms = jnp.where(annotation.is_outside, tokens[..., _NUM_ROLES * size], 0)
        terms = terms.at[step, row].add(jnp.where(width > 0, own, 0))
        marked = jnp.full((self.longest + 1, *terms.shape), -1).at[width, step, row].set(kind)
        is_right = marked.at[0].set(-1)[annotation.matches][:, None] == jnp.arange(size)
        return terms.at[annotation.matches[1:]].add(matches[:, :size].sum(1, where=is_right))

    def _with_evidence(self, parts: Parts, annotation: SpanAnnotation) -> Parts:
        assert annotation.doubts is not None
        (crossing, uncut, of_tokens), size = annotation.doubts, self.evidence.shape[1]
        cells = width, _, step, row = annotation.marked.cells(self.longest)
        evidence = _forbidding(crossing | annotation.is_complete)[:, None].repeat(size, 1)
        if not self.nested:  # No span may contain a marked one either.
            taken = _forbidding(~annotation.is_outside)[None]
            evidence += packed_spans.summed_over_tokens(taken, taken, taken, self.longest)
        evidence = evidence.at[cells].set(self.evidence[annotation.types], mode="drop")
        absent = _forbidding(crossing.at[width, step, row].set(True, mode="drop"))
        opening, later, [outside] = jnp.split(jnp.moveaxis(of_tokens, 2, 0), [size, 2 * size])
        opening += _forbidding(uncut)
        layer = packed_spans.summed_over_tokens(opening, later, jnp.zeros_like(later), self.longest)
        return Parts(
            parts.outermost + evidence + layer,
            parts.outside + outside + _forbidding(~annotation.is_outside & (annotation.room > 0)),
            None if parts.inner is None else parts.inner + evidence,
            absent,
        )

    def _costs(self, annotation: SpanAnnotation, alpha: Array) -> tuple[Array, Array]:
        """Each marked span is counted as missed, [T, R], and finding it takes that back."""
        costs, (width, step, row) = alpha * self.costs, annotation.marked
        extra = jnp.where(annotation.is_complete, costs[-1, :-1, None, None], 0)
        own, missed = costs[annotation.types, :-1], costs[annotation.types, -1] * (width > 0)
        extra = jnp.broadcast_to(extra, (self.longest, *extra.shape))
        cells = annotation.marked.cells(self.longest)
        extra = extra.at[cells].set(own - missed[:, None], mode="drop")
        return extra, jnp.zeros_like(extra[0, 0]).at[step, row].add(missed)


def _forbidding(mask: Array) -> Array:
    return jnp.where(mask, -jnp.inf, 0)
