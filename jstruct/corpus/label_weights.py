"""A weight for each label, as a user writes it for training or for the Flax layer.

The loss is that of the scores minus the logarithm of each label's weight: logit adjustment (Menon
et al. 2021). The model learns to make up for the handicap, and predicts without it. So its odds of
a label at a token are multiplied by that label's weight.
"""

import math
import numbers
import re
from collections.abc import Mapping, Sequence

from jstruct.corpus import spans
from jstruct.errors import InputError, unknown_name

LabelWeights = Mapping[str, float] | Mapping[int, float] | str

# A name may itself have a comma or a colon, as tags of punctuation do.
_ENTRY = re.compile(r"\s*(.+?)\s*[=:]\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(?:,|$)")


def parse(given: object) -> dict[str, float] | None:
    """From a mapping or from text. None if there are no weights.

    >>> parse("PER=3, O=0.5,,=2")
    {',': 2.0, 'O': 0.5, 'PER': 3.0}
    """
    pairs: list[tuple[str, object]]
    if isinstance(given, Mapping):
        pairs = [(str(name), weight) for name, weight in given.items()]
    elif isinstance(given, str) and not _ENTRY.sub("", given).strip():
        pairs = [(name, _number(weight)) for name, weight in _ENTRY.findall(given)]
    else:
        raise InputError(
            f"label_weights must give labels with their weights, such as PER=3,O=0.5, not {given!r}"
        )
    weights: dict[str, float] = {}
    for name, weight in pairs:
        if name in weights:
            raise InputError(f"label_weights must name each label once, and has {name!r} twice")
        if not isinstance(weight, numbers.Real) or not 0 < float(weight) < math.inf:
            raise InputError(
                f"label_weights must be finite numbers above 0, and that of {name!r} is {weight!r}"
            )
        weights[name] = float(weight)
    return dict(sorted(weights.items())) or None


def of_labels(given: LabelWeights, labels: Sequence[str]) -> list[float]:
    """The weight of each label: its own, or else that of its type of span, or else 1.

    >>> of_labels({"PER": 3, "I-PER": 2}, ["O", "B-PER", "I-PER"])
    [1.0, 3.0, 2.0]
    """
    weights, types = parse(given) or {}, [spans.split(label)[1] for label in labels]
    known = dict.fromkeys([*filter(None, types), *labels])
    for name in weights:
        if name not in known:
            raise InputError(f"label_weights: {unknown_name('label', name, known)}")
    return [
        weights.get(label, weights.get(kind, 1.0))
        for label, kind in zip(labels, types, strict=True)
    ]


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
