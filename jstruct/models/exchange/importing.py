"""What the readers of both tools' models share: their names as text, and the tagger itself."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jstruct.arrays import Floats, Integers
from jstruct.corpus import spans
from jstruct.corpus.sentence import Layout, Notation
from jstruct.corpus.textfiles import encodings
from jstruct.errors import warn
from jstruct.features.vocabulary import Vocabulary
from jstruct.files import FilePath
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.label_count import MAX_LABELS
from jstruct.models.tagging.model import Tagger
from jstruct.scorers.linear.weights import FeatureWeights

_SAMPLED_NAMES = 2000


def encoding_of(names: Sequence[bytes], path: FilePath) -> str:
    """Neither tool records one: they compare bytes."""
    foreign = [name for name in names if not name.isascii()]
    unreadable = [name for name in foreign if not _decodes(name, "utf-8")]
    if not unreadable:
        return "utf-8"
    sample = b"\n".join([*foreign[:: 1 + len(foreign) // _SAMPLED_NAMES], b""])
    fitting = [x for x in encodings.candidates(sample) if _decodes(b"\n".join(foreign), x)]
    if len(fitting) == 1:
        encoding = fitting[0]
        message = f"its names are read as {encoding}, and any export of it will be in UTF-8"
    else:
        encoding = "utf-8"
        message = (
            f"{len(unreadable):,} of its {len(names):,} names, such as {unreadable[0][:40]!r}, are "
            "not UTF-8, and will match no text"
        )
    warn(f"{path}: {message}")
    return encoding


def _decodes(name: bytes, encoding: str) -> bool:
    try:
        name.decode(encoding)
    except UnicodeError:
        return False
    return True


def decoded(names: Sequence[bytes], encoding: str) -> list[str]:
    """Bytes that are no text are kept, as Python keeps them in the names of files."""
    return [name.decode(encoding, "surrogateescape") for name in names]


def check_labels(labels: Sequence[bytes]) -> None:
    if not 0 < len(labels) <= MAX_LABELS:
        raise ValueError(f"it has {len(labels):,} labels, where 1 to {MAX_LABELS:,} can be read")
    if len(set(labels)) < len(labels):
        raise ValueError("a label stands twice")


def single_precision(values: NDArray[np.float64]) -> Floats:
    # The limit leaves room to add up a sentence's scores.
    if not (np.abs(values) < 1e30).all():
        raise ValueError("a weight is huge, or not a number")
    return values.astype(np.float32)


def weights(
    names: Sequence[str], features: Integers, classes: Integers, values: Floats, width: int
) -> FeatureWeights:
    """`features` are places in `names`. The files have no counts, so each is taken as seen once."""
    vocabulary = Vocabulary.of(names)
    if len(vocabulary) < len(names):
        raise ValueError("a feature stands twice")
    counts, ids = np.ones(len(names), np.int32), vocabulary.find(names)[features]
    return FeatureWeights.of(vocabulary, counts, ids, classes, values, width)


def tagger(model: ChainModel, layout: Layout, tool: str) -> Tagger:
    labels, usual = model.labels, Notation()
    # The tools have no partial labels, so a label that looks like one is just a label.
    notation = Notation(
        "" if usual.unknown in labels else usual.unknown,
        "" if any(len(usual.parse(label)) > 1 for label in labels) else usual.separator,
    )
    summary = {
        "trained_by": tool,
        "labels": len(labels),
        "features": len(model.unary.vocabulary) + len(model.edge.vocabulary),
        "nonzero_weights": model.nonzero_weights,
    }
    settings = {"template": "attributes" if model.template.attributes else "custom"}
    scheme = spans.detect_scheme([(label,)] for label in labels)
    return Tagger(model, layout, notation, scheme, None, settings, summary)
