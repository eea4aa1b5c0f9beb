"""CRFsuite's binary model.

A header is followed by five chunks: the features, the labels and the attributes as `string_table`s,
and for each label and each attribute a list of the features that start from it. A feature is one
weight: of an attribute for a label, or of a label for the next.
"""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Integers
from jstruct.corpus.sentence import Layout
from jstruct.features.templates import template
from jstruct.files import FilePath
from jstruct.models.exchange import importing, portable, string_table
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.model import Tagger

TOOL = "CRFsuite"

_HEADER, _CHUNK = struct.Struct("<4sI4s9I"), struct.Struct("<4s2I")
_FEATURE = np.dtype([("kind", "<u4"), ("source", "<u4"), ("label", "<u4"), ("weight", "<f8")])
_STATE, _TRANSITION = 0, 1
_FIRST_ORDER_CHAIN, _VERSION = b"FOMC", 100
_LAYOUT = Layout("crfsuite", 2, (0,), 1)


class _Header(NamedTuple):
    magic: bytes
    size: int
    kind: bytes
    version: int
    features: int  # CRFsuite leaves this 0.
    labels: int
    attributes: int
    features_at: int
    labels_at: int
    attributes_at: int
    label_lists_at: int
    attribute_lists_at: int


def read(data: bytes, path: FilePath) -> Tagger:
    """Raises ValueError, with the cause, if the file is not whole."""
    try:
        header = _header(data)
        labels = string_table.read(data, header.labels_at, header.labels)
        names = string_table.read(data, header.attributes_at, header.attributes)
        importing.check_labels(labels)
        features = _features(data, header)
    except struct.error:
        raise ValueError("one of its parts lies beyond its end") from None
    encoding, size = importing.encoding_of([*labels, *names], path), len(labels)
    values, is_state = importing.single_precision(features["weight"]), features["kind"] == _STATE
    sources, targets = features["source"].astype(np.intp), features["label"].astype(np.intp)
    states = sources[is_state], targets[is_state], values[is_state]
    transition = np.zeros((size, size), np.float32)
    transition[sources[~is_state], targets[~is_state]] = values[~is_state]
    model = ChainModel(
        template.parse(template.ATTRIBUTES),
        tuple(importing.decoded(labels, encoding)),
        importing.weights(importing.decoded(names, encoding), *states, size),
        importing.weights([], sources[:0], targets[:0], values[:0], size**2),
        transition,
    )
    return importing.tagger(model, _LAYOUT, TOOL)


def _header(data: bytes) -> _Header:
    if len(data) < _HEADER.size:
        raise ValueError("it is cut short (truncated)")
    header = _Header(*_HEADER.unpack_from(data))
    if (header.kind, header.version) != (_FIRST_ORDER_CHAIN, _VERSION):
        raise ValueError(f"it is not of type FOMC and version {_VERSION}")
    if header.size > len(data):
        raise ValueError(f"it is cut short (truncated), at {len(data):,} of {header.size:,} bytes")
    return header


def _features(data: bytes, header: _Header) -> NDArray[np.void]:
    name, size, count = _CHUNK.unpack_from(data, header.features_at)
    is_whole = size == _CHUNK.size + count * _FEATURE.itemsize <= len(data) - header.features_at
    if name != b"FEAT" or not is_whole:
        raise ValueError("its list of weights has a wrong header")
    features = np.frombuffer(data, _FEATURE, count, header.features_at + _CHUNK.size)
    sources = np.where(features["kind"] == _STATE, header.attributes, header.labels)
    is_known = (features["source"] < sources) & (features["label"] < header.labels)
    if not (is_known & (features["kind"] <= _TRANSITION)).all():
        raise ValueError("a weight belongs to no attribute or label")
    return features


def write(tagger: Tagger) -> list[bytes]:
    """A template's expansions become the names of attributes."""
    model = portable.chain(tagger.model, TOOL)
    if model.edge.size:
        feature = model.edge.vocabulary.names()[0]
        line = next(x for x in model.template.edge if feature.startswith(x.literals[0]))
        what = f"{portable.named(line)}, which has weights for pairs of labels"
        raise portable.refusal(TOOL, what, "train it with no B line but the plain one")
    labels = [portable.encoded(x, "label", TOOL) for x in model.labels]
    names = [portable.encoded(x, "feature", TOOL) for x in model.unary.vocabulary.names()]
    attributes, *states = model.unary.entries()
    before, after = np.nonzero(model.transition)
    transitions = before, after, model.transition[before, after]
    features = np.concatenate(
        [_records(_STATE, attributes, *states), _records(_TRANSITION, *transitions)]
    )

    chunks: list[bytes] = []
    starts = [_HEADER.size]

    def add(chunk: bytes) -> None:
        chunks.append(chunk + bytes(-len(chunk) % 4))
        starts.append(starts[-1] + len(chunks[-1]))
        if starts[-1] >= 1 << 32:
            raise portable.refusal(TOOL, "more than 4 GB", "train it with --l1 or --min_count")

    add(_chunk(b"FEAT", len(features), features.tobytes()))
    add(string_table.write(labels))
    add(string_table.write(names))
    add(_lists(b"LFRF", before, len(labels), len(attributes), starts[-1]))
    add(_lists(b"AFRF", attributes, len(names), 0, starts[-1]))
    counts = len(features), len(labels), len(names)
    header = b"lCRF", starts[-1], _FIRST_ORDER_CHAIN, _VERSION, *counts, *starts[:-1]
    return [_HEADER.pack(*header), *chunks]


def _records(kind: int, *columns: NDArray[np.generic]) -> NDArray[np.void]:
    return np.rec.fromarrays([np.full(len(columns[0]), kind), *columns], _FEATURE)


def _chunk(name: bytes, count: int, body: bytes) -> bytes:
    return _CHUNK.pack(name, _CHUNK.size + len(body), count) + body


def _lists(name: bytes, sources: Integers, count: int, first: int, start: int) -> bytes:
    """The offset of each source's list in the file, and then the lists, each after its length.

    `sources` is sorted, and belongs to the features that are numbered from `first` on.
    """
    lengths = np.bincount(sources, minlength=count)
    earlier = lengths.cumsum() - lengths
    offsets = start + _CHUNK.size + 4 * (count + np.arange(count) + earlier)
    lists = np.insert(first + np.arange(len(sources)), earlier, lengths)
    return _chunk(name, count, string_table.packed(offsets) + string_table.packed(lists))
