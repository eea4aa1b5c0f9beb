"""A pretrained transformer with its tokeniser: from sentences to a vector for each token."""

import functools
import hashlib
import itertools
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from jstruct import serialization
from jstruct.corpus import streaming
from jstruct.errors import InputError
from jstruct.features import batching
from jstruct.files import FilePath
from jstruct.scorers.pretrained import (
    base,
    inference,
    locating,
    progress,
    subwords,
    vector_cache,
    weights,
)
from jstruct.scorers.pretrained.architecture import Architecture
from jstruct.scorers.pretrained.base import Halves, Tokens, VectorSource
from jstruct.scorers.pretrained.subwords import Pooling, Rows, Subwords, Tokeniser

if TYPE_CHECKING:
    from jax import Array

    from jstruct.scorers.pretrained.transformer import Transformer

_LAYERS = (4, 8, 10, 12)  # Of twelve, and in proportion for other depths.
_LONGEST = 512  # Subwords in a window.
_CHUNK_TOKENS = 1 << 13  # So many are cached at a time, so Ctrl-C loses little.
_METHOD = 1  # It changes whenever the same encoder would give other vectors for the same tokens.
_TOKENIZER = "tokenizer"  # Among a bundled encoder's arrays.


class Batch(NamedTuple):
    """Some sentences as arrays, for `Encoder.apply`."""

    rows: Rows
    pooling: Pooling
    mask: Any  # bool [sentences, tokens]: the tokens that are not padding.


@dataclass(frozen=True, eq=False, repr=False)
class Encoder(VectorSource):
    """BERT, RoBERTa, XLM-R, DistilBERT or MiniLM. Get one from `Encoder.load`.

    A token's vector is the mean over its subwords of the sum of the hidden states of `layers`.
    `encode` gives those in NumPy, from the cache if it can. `apply` is the differentiable form.
    """

    kind: ClassVar[str] = "transformer"

    name: str
    revision: str | None
    checksum: str  # Of its files. Fine-tuning does not change it.
    architecture: Architecture
    layers: tuple[int, ...]  # 0 is the embeddings.
    is_bundled: bool = False
    tuned: serialization.Arrays = field(default_factory=dict)  # Parameters, by their paths.
    _held: serialization.Arrays = field(default_factory=dict)  # The rest, if a model held it all.

    @classmethod
    def load(cls, source: FilePath, *, layers: Iterable[int] | None = None) -> "Encoder":
        """From a name on Hugging Face, which may end in @REVISION, or a folder with its files.

        `layers` count from 1, and are by default those at 1/3, 2/3 and 5/6 of its depth, and the
        last. Layers above them are never run.
        """
        files = _find(source)
        weights.check(files.weights, files.architecture)
        depth = files.architecture.depth
        usual = (max(1, round(depth * each / _LAYERS[-1])) for each in _LAYERS)
        chosen = list(layers if isinstance(layers, Iterable) else usual if layers is None else ())
        if not chosen or not all(each in range(depth + 1) for each in chosen):
            raise InputError(f"`layers` is a list of numbers from 0 to {depth}, not {layers!r}")
        about = files.name, files.revision, files.checksum, files.architecture
        encoder = cls(*about, tuple(sorted(set(map(int, chosen)))))
        vars(encoder)["_files"] = files
        encoder.open()
        return encoder

    @property
    def width(self) -> int:  # type: ignore[override]
        return self.architecture.width

    @property
    def module(self) -> "Transformer":
        """The Flax module. Apply it to `{"params": encoder.parameters}`."""
        from jstruct.scorers.pretrained.transformer import Transformer

        return Transformer(self.architecture)

    @functools.cached_property
    def parameters(self) -> dict[str, Any]:
        """Those of `module`."""
        import jax
        from flax import traverse_util

        with jax.ensure_compile_time_eval():  # They may first be asked for under `jit`.
            flat = {path: jax.numpy.asarray(value) for path, value in self._all_parameters()}
        return dict(traverse_util.unflatten_dict(flat, sep="/"))

    def batch(self, sentences: Sequence[Tokens | str]) -> Batch:
        """Lists of words, or strings of characters. Shapes are rounded up, so that few compile."""
        base.check(sentences)
        split = [each for x in sentences for each in self.subwords([x], isinstance(x, str))]
        longest = max((len(window) for each in split for window in each.windows), default=0)
        rows, pooling = subwords.packed(split, batching.growing(np.array([longest]), 128, 2)[-1])
        lengths = np.array(list(map(len, sentences)), np.intp)
        mask = np.arange(batching.rounded(int(lengths.max(initial=1)))) < lengths[:, None]
        pooling = pooling._replace(token=np.flatnonzero(mask).astype(np.int32)[pooling.token])
        return Batch(Rows(*map(_rounded, rows)), Pooling(*map(_rounded, pooling)), mask)

    def apply(self, parameters: Any, batch: Batch, key: "Array | None" = None) -> "Array":
        """[sentences, tokens, width], with zeros as padding. A `key` turns dropout on."""
        from jstruct.scorers.pretrained import transformer

        about = self.architecture, self.layers
        states = transformer.summed_states(*about, parameters, batch.rows, key)
        vectors = transformer.pooled(states, batch.pooling, batch.mask.size)
        return vectors.reshape(*batch.mask.shape, self.width)

    def with_parameters(self, parameters: Any) -> Self:
        """A copy in which these replace those of `module`. They may be only some of the layers."""
        from flax import traverse_util

        flat = traverse_util.flatten_dict(parameters, sep="/")
        shapes = {tensor.path: tensor.shape for tensor in self.architecture.tensors()}
        for path, value in flat.items():
            if shapes.get(path) != np.shape(value):
                raise InputError(f"the encoder has no {path} of the shape {np.shape(value)}")
        tuned = self.tuned | {path: np.asarray(x, np.float32) for path, x in flat.items()}
        return self._copy(tuned=tuned)

    def top_layers(self, count: int | None) -> list[str]:
        """The names in `parameters` of so many of the layers that are run, or of them all."""
        top = max(self.layers)
        return [f"layer_{number}" for number in range(1, top + 1)][-(count or top) :]

    def subwords(self, sentences: Sequence[Tokens], characters: bool) -> list[Subwords]:
        return self._tokeniser.split(sentences, characters)

    def vectors(self, sentences: Sequence[Tokens], characters: bool = False) -> Halves:
        self.open()
        cache, opening = vector_cache.shared(), [self.identity, characters]
        keys = [hashlib.sha256(json.dumps([*opening, *x]).encode()).digest() for x in sentences]
        wanted = {key: tokens for key, tokens in zip(keys, sentences, strict=True) if len(tokens)}
        found = cache.get(wanted)
        missing = [key for key in wanted if key not in found]
        if missing:
            chunks = list(streaming.chunks(map(wanted.__getitem__, missing), _CHUNK_TOKENS))
            split, in_order = [self.subwords(x, characters) for x in chunks], iter(missing)
            with progress.encoding(sum(x.size for x in itertools.chain(*split))) as advance:
                for chunk in split:
                    vectors = inference.token_vectors(self._states, chunk, advance)
                    self._check_finite(vectors)
                    made = {next(in_order): each.tobytes() for each in vectors}
                    cache.add(made)
                    found |= made
        data = b"".join(found.get(key, b"") for key in keys)
        return np.frombuffer(data, np.float16).reshape(-1, self.width)

    @functools.cached_property
    def identity(self) -> str:
        total = hashlib.sha256(json.dumps([_METHOD, self.checksum, self.layers]).encode())
        for path, value in sorted(self.tuned.items()):
            total.update(path.encode())
            total.update(np.ascontiguousarray(value).data)
        return total.hexdigest()

    def open(self) -> None:
        self._tokeniser  # noqa: B018

    def found_at(self, copy: Self) -> Self:
        return copy._copy(layers=self.layers, tuned=self.tuned, is_bundled=self.is_bundled)

    def bundled(self, wanted: bool = True) -> Self:
        return self._copy(is_bundled=wanted)

    def contents(self) -> tuple[dict[str, Any], serialization.Arrays]:
        names = "name", "revision", "checksum", "layers", "is_bundled"
        description = {name: getattr(self, name) for name in names}
        description["architecture"] = self.architecture._asdict()
        arrays = serialization.prefixed("tuned", self.tuned)
        if self.is_bundled:
            rest = {path: x for path, x in self._all_parameters() if path not in self.tuned}
            rest[_TOKENIZER] = np.frombuffer(self._definition(), np.uint8)
            arrays |= serialization.prefixed("held", rest)
        return description, arrays

    @classmethod
    def from_contents(cls, description: dict[str, Any], arrays: serialization.Arrays) -> Self:
        parts: dict[str, Any] = {
            "architecture": Architecture(**description["architecture"]),
            "layers": tuple(description["layers"]),
            "tuned": serialization.part("tuned", arrays),
            "_held": serialization.part("held", arrays),
        }
        return cls(**description | parts)

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return type(self).from_contents, self.contents()

    def __repr__(self) -> str:
        return f"<Encoder {self.name}{', fine-tuned' if self.tuned else ''}: {self.width} wide>"

    def _copy(self, **changes: Any) -> Self:
        """It shares what has been opened, and that `changes` leave as it is."""
        copy = replace(self, **changes)
        kept = ["_files", "_tokeniser"] + ([] if "tuned" in changes else ["parameters", "identity"])
        vars(copy).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return copy

    @functools.cached_property
    def _files(self) -> locating.Files:
        def open_at(place: str) -> tuple[locating.Files, str]:
            files = _find(place)
            return files, files.checksum

        name = f"{self.name}@{self.revision}" if self.revision else self.name
        return locating.again(name, self.checksum, open_at)

    @functools.cached_property
    def _tokeniser(self) -> Tokeniser:
        locating.require("tokenizers")
        sizes = self.architecture
        longest = min(sizes.longest, _LONGEST)
        return Tokeniser(self._definition(), longest, sizes.vocabulary, self.name)

    def _definition(self) -> bytes:
        if self._held:
            return self._held[_TOKENIZER].tobytes()
        return self._files.tokenizer.read_bytes()

    def _all_parameters(self) -> Iterable[tuple[str, Any]]:
        if self._held:
            return [each for each in (self._held | self.tuned).items() if each[0] != _TOKENIZER]
        stored = weights.read(self._files.weights, self.architecture)
        return ((path, self.tuned.get(path, value)) for path, value in stored)

    def _states(self, rows: Rows) -> "Array":
        from jstruct.scorers.pretrained import transformer  # Cached vectors need no Flax.

        return transformer.summed_states(self.architecture, self.layers, self.parameters, rows)

    def _check_finite(self, vectors: Sequence[Halves]) -> None:
        if not all(np.isfinite(each).all() for each in vectors):
            raise InputError(
                f"{self.name}: the encoder gives vectors that are not finite, so its weights are "
                "damaged; download it again"
            )


def _find(source: FilePath) -> locating.Files:
    return locating.find(source, lambda sizes: weights.check_memory(sizes, os.fspath(source)))


def _rounded(array: Any) -> Any:
    """With zeros at the end of its first axis."""
    spare = batching.rounded(max(len(array), 1)) - len(array)
    return np.pad(array, [(0, spare), *[(0, 0)] * (array.ndim - 1)])
