"""A CRF layer for Flax, to put on any encoder."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from jstruct.corpus import label_weights as weighing
from jstruct.corpus import spans
from jstruct.corpus.label_weights import LabelWeights
from jstruct.errors import InputError
from jstruct.structures import batches, chain, costs, numerics
from jstruct.structures.chain import Path

__all__ = ["CRF"]

_Result = TypeVar("_Result")


class _Batch(NamedTuple):
    """Checked input, with each sentence's kept positions moved to its front."""

    unary: Array
    transition: Array
    lengths: Array
    allowed: Array | None
    order: Array | None  # [B, T]: where each position came from; None if none has moved.

    def each(self, verb: Callable[..., _Result]) -> _Result:
        def one(unary: Array, length: Array, allowed: Array | None) -> _Result:
            return verb(unary, self.transition, length=length, allowed=allowed)

        return jax.vmap(one)(self.unary, self.lengths, self.allowed)

    def in_place(self, rows: Array) -> Array:
        """Results [B, T, ...] at the caller's positions."""
        return rows if self.order is None else _taken(rows, jnp.argsort(self.order, axis=1))


class CRF(nn.Module):
    """Transition, start and end scores over an encoder's `unary` [B, T, L].

    `labels` is their number, or their names. With names, a `scheme` such as "iob2" forbids exactly
    the sequences that it does not permit. `lengths` [B] says how many positions are real.
    A `mask` [B, T] drops the positions where it is false or 0, such as special tokens and later
    word pieces, and those that it keeps become neighbours. `label_weights`, by name or as one
    number for each label, favour labels: training multiplies a label's unnormalised probability
    by its weight.

    >>> layer = CRF(("O", "B-X", "I-X"), scheme="iob2")
    >>> unary = jnp.array([[[0.0, 1, 9], [0, 1, 9]]])
    >>> parameters = layer.init(jax.random.key(0), unary, jnp.array([[1, -1]]))
    >>> layer.apply(parameters, unary, method="decode").labels.tolist()
    [[1, 2]]
    """

    labels: int | tuple[str, ...]
    scheme: str | None = None
    label_weights: LabelWeights | Sequence[float] | None = None

    def setup(self) -> None:
        if self.scheme is not None and (
            isinstance(self.labels, int) or self.scheme not in spans.SCHEMES
        ):
            raise ValueError(f"a scheme is one of {spans.SCHEMES}, and needs the labels' names")
        size = self.labels if isinstance(self.labels, int) else len(self.labels)
        self.transition = self.param("transition", nn.initializers.zeros, (size, size))
        self.start = self.param("start", nn.initializers.zeros, (size,))
        self.end = self.param("end", nn.initializers.zeros, (size,))

    def __call__(
        self,
        unary: Array,
        annotation: Array,
        lengths: Array | None = None,
        cost: Array | None = None,
        *,
        mask: Array | None = None,
    ) -> Array:
        """The loss of each sentence, [B].

        `annotation` is labels [B, T], negative where unknown; or bool [B, T, L], those allowed.
        A `cost` matrix [L, L], indexed [gold, predicted], makes it the softmax-margin loss.
        """
        if annotation is None:
            raise InputError(
                'the loss needs an `annotation`; to predict, pass method="decode" or "marginals"'
            )
        size = self._size()
        if cost is not None and np.shape(cost) != (size, size):
            raise InputError(f"`cost` must have the shape {(size, size)}, not {np.shape(cost)}")
        batch = self._batch(unary, lengths, annotation, mask)
        assert batch.allowed is not None
        unary = batch.unary
        if self.label_weights is not None:
            unary -= jnp.log(jnp.array(self._weights(self.label_weights), unary.dtype))
        unary -= numerics.peak(unary)

        def loss(unary: Array, allowed: Array, length: Array) -> Array:
            if cost is None:
                return chain.marginal_loss(unary, batch.transition, allowed, length=length)
            # The margin belongs in log Z alone, so the evidence takes it out of the other term.
            margin = costs.of_annotation(cost, allowed)
            return chain.marginal_loss(
                unary + margin, batch.transition, allowed, length=length, evidence=-margin
            )

        return jax.vmap(loss)(unary, batch.allowed, batch.lengths)

    def decode(
        self,
        unary: Array,
        lengths: Array | None = None,
        annotation: Array | None = None,
        *,
        mask: Array | None = None,
    ) -> Path:
        """The best labels [B, T], which keep any `annotation`, and their scores.

        A position that is dropped has the label -1.
        """
        batch = self._batch(unary, lengths, annotation, mask)
        labels, score = batch.each(chain.viterbi)
        return Path(batch.in_place(labels), score)

    def marginals(
        self,
        unary: Array,
        lengths: Array | None = None,
        annotation: Array | None = None,
        *,
        mask: Array | None = None,
    ) -> Array:
        """[B, T, L], with zeros where a position is dropped."""
        batch = self._batch(unary, lengths, annotation, mask)
        return batch.in_place(batch.each(chain.marginals))

    def _size(self) -> int:
        if self.scope is None:
            raise InputError(
                "this Linen module has no parameters of its own: call it through `init` and "
                "`apply`, or inside another Linen module; in NNX, wrap it in `nnx.bridge.ToNNX`"
            )
        return len(self.start)

    def _batch(
        self, unary: Array, lengths: Array | None, annotation: Array | None, mask: Array | None
    ) -> _Batch:
        size = self._size()
        if np.ndim(unary) != 3 or np.shape(unary)[2] != size:
            raise InputError(
                f"`unary` must have the shape [batch, tokens, {size}], with a score for each of "
                f"the {size} labels, not {np.shape(unary)}"
            )
        unary = jnp.asarray(unary)
        kept = batches.kept(unary.shape[:2], lengths, mask)
        allowed, order = None, None
        if annotation is not None:
            allowed = batches.allowed(annotation, kept, size, has_mask=mask is not None)
        if mask is not None:
            order = jnp.argsort(~kept, axis=1, stable=True)
            unary, allowed = jax.tree.map(lambda each: _taken(each, order), (unary, allowed))
        lengths = jnp.sum(kept, axis=1)
        return _Batch(*self._scores(unary, lengths), lengths, allowed, order)

    def _scores(self, unary: Array, lengths: Array) -> tuple[Array, Array]:
        """With the start and end scores in `unary`, and -inf where the scheme forbids."""
        start, transition, end = self.start, self.transition, self.end
        if self.scheme is not None and not isinstance(self.labels, int):
            rules = jnp.where(jnp.array(spans.permitted(self.labels, self.scheme)), 0, -jnp.inf)
            start, end = start + rules[0, 1:], end + rules[1:, 0]
            transition += rules[1:, 1:]
        t, last = jnp.arange(unary.shape[1])[:, None], lengths[:, None, None] - 1
        unary = (
            jnp.where(t <= last, unary, 0)
            + jnp.where(t == 0, start, 0)
            + jnp.where(t == last, end, 0)
        )
        return unary, transition

    def _weights(self, given: LabelWeights | Sequence[float]) -> Sequence[float]:
        labels = self.labels
        names = tuple(map(str, range(labels))) if isinstance(labels, int) else labels
        if isinstance(given, str | Mapping):
            return weighing.of_labels(given, names)
        is_traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(given))
        shape = jnp.asarray(given).shape if is_traced else np.shape(given)
        if shape != (len(names),):
            raise InputError(
                f"`label_weights` must have a number for each of the {len(names)} labels, "
                f"not the shape {shape}"
            )
        if is_traced:  # Its values cannot be checked.
            return given
        return weighing.of_labels(dict(zip(names, np.asarray(given).tolist(), strict=True)), names)


def _taken(rows: Array, order: Array) -> Array:
    """Each sentence's positions in its own order."""
    return rows[jnp.arange(len(rows))[:, None], order]
