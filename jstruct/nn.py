"""A CRF layer for Flax, to put on any encoder."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array

from jstruct.corpus import spans
from jstruct.structures import chain, costs, numerics
from jstruct.structures.chain import Path

__all__ = ["CRF"]

_Result = TypeVar("_Result")


class CRF(nn.Module):
    """Transition, start and end scores over an encoder's `unary` [B, T, L].

    `labels` is their number, or their names. With names, a `scheme` such as "iob2" forbids exactly
    the sequences that it does not permit. `lengths` [B] says how many positions are real.

    >>> layer = CRF(("O", "B-X", "I-X"), scheme="iob2")
    >>> unary = jnp.array([[[0.0, 1, 9], [0, 1, 9]]])
    >>> parameters = layer.init(jax.random.key(0), unary, jnp.array([[1, -1]]))
    >>> layer.apply(parameters, unary, method="decode").labels.tolist()
    [[1, 2]]
    """

    labels: int | tuple[str, ...]
    scheme: str | None = None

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
    ) -> Array:
        """The loss of each sentence, [B].

        `annotation` is labels [B, T], negative where unknown; or bool [B, T, L], those allowed.
        A `cost` matrix [L, L], indexed [gold, predicted], makes it the softmax-margin loss.
        """
        allowed = self._allowed(annotation)
        unary, transition, lengths = self._scores(unary, lengths)
        unary -= numerics.peak(unary)

        def loss(unary: Array, allowed: Array, length: Array) -> Array:
            margin = 0 if cost is None else costs.of_annotation(cost, allowed)
            everything = chain.log_partition(unary + margin, transition, length=length)
            annotated = chain.log_partition(unary, transition, length=length, allowed=allowed)
            return numerics.log_loss(everything, annotated)

        return jax.vmap(loss)(unary, allowed, lengths)

    def decode(
        self, unary: Array, lengths: Array | None = None, annotation: Array | None = None
    ) -> Path:
        """The best labels [B, T], which keep any `annotation`, and their scores."""
        return self._each(chain.viterbi, unary, lengths, annotation)

    def marginals(
        self, unary: Array, lengths: Array | None = None, annotation: Array | None = None
    ) -> Array:
        """[B, T, L]"""
        return self._each(chain.marginals, unary, lengths, annotation)

    def _each(
        self,
        verb: Callable[..., _Result],
        unary: Array,
        lengths: Array | None,
        annotation: Array | None,
    ) -> _Result:
        unary, transition, lengths = self._scores(unary, lengths)
        allowed = None if annotation is None else self._allowed(annotation)
        batched = jax.vmap(lambda x, n, mask: verb(x, transition, length=n, allowed=mask))
        return batched(unary, lengths, allowed)

    def _allowed(self, annotation: Array) -> Array:
        if annotation.ndim == 3:
            return annotation.astype(bool)
        return (annotation[..., None] < 0) | (annotation[..., None] == jnp.arange(len(self.start)))

    def _scores(self, unary: Array, lengths: Array | None) -> tuple[Array, Array, Array]:
        """With the start and end scores in `unary`, and -inf where the scheme forbids."""
        start, transition, end = self.start, self.transition, self.end
        if self.scheme is not None and not isinstance(self.labels, int):
            rules = jnp.where(jnp.array(spans.permitted(self.labels, self.scheme)), 0, -jnp.inf)
            start, end = start + rules[0, 1:], end + rules[1:, 0]
            transition += rules[1:, 1:]
        lengths = jnp.full(len(unary), unary.shape[1]) if lengths is None else jnp.asarray(lengths)
        t, last = jnp.arange(unary.shape[1])[:, None], lengths[:, None, None] - 1
        unary = (
            jnp.where(t <= last, unary, 0)
            + jnp.where(t == 0, start, 0)
            + jnp.where(t == last, end, 0)
        )
        return unary, transition, lengths
