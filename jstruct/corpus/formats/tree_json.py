"""Trees as JSON lines, for any parser: `units`, with `heads`, `probabilities` or `nbest`."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jstruct.arrays import Doubles
from jstruct.corpus.trees import BUNSETSU, WORDS, DependencyTree, Source, from_lists
from jstruct.errors import InputError

_LEAST_WRITTEN = 1e-6  # Of a relation's probability.


def read(lines: Iterable[str], name: str) -> Iterator[DependencyTree]:
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            tree = _tree(json.loads(line))
        except (ValueError, TypeError, RecursionError, OverflowError) as error:
            cause = str(error).removeprefix("sentence 0").lstrip(": ")
            raise InputError(f"{name}:{number}: cannot read this tree: {cause}") from None
        yield replace(tree, source=Source("jsonl", name, [(number, line)], ()))


def write(tree: DependencyTree, with_tokens: bool = False) -> str:
    line: dict[str, Any] = {"kind": tree.kind, "units": tree.texts}
    if with_tokens:
        line["tokens"] = [[x[:5] if tree.kind == WORDS else x for x in unit] for unit in tree.units]
    line["heads"] = [heads[0] if len(heads) == 1 else heads or None for heads in tree.heads]
    if any(tree.relations) or tree.labelled_arcs is not None:
        line["relations"] = [x[0] if len(x) == 1 else x or None for x in tree.relations]
    if tree.probabilities is not None:
        line["probabilities"] = [[float(f"{p:.6g}") for p in row] for row in tree.probabilities]
    if tree.labelled_arcs is not None:
        line["relation_probabilities"] = [
            {name: float(f"{p:.6g}") for name, p in row.items() if p >= _LEAST_WRITTEN}
            for row in tree.relation_probabilities()
        ]
    return json.dumps(line, ensure_ascii=False) + "\n"


def _tree(line: object) -> DependencyTree:
    if not isinstance(line, dict) or not isinstance(line.get("units"), list):
        raise ValueError('it needs a list of "units"')
    if line.get("kind", WORDS) not in (WORDS, BUNSETSU):
        raise ValueError(f'"kind" is {WORDS} or {BUNSETSU}')
    tree = from_lists(line["units"], line.get("heads"), 0, line.get("relations"))
    size = len(tree)
    probabilities = (
        _from_nbest(line["nbest"], size) if "nbest" in line else line.get("probabilities")
    )
    if probabilities is not None and size:
        probabilities = np.array(probabilities, np.float32)
        if (
            probabilities.shape != (size, size + 1)
            or not (np.isfinite(probabilities) & (probabilities >= 0)).all()
        ):
            raise ValueError(f'"probabilities" needs {size} rows of {size + 1} numbers from 0 up')
        probabilities /= np.where(probabilities.any(1), probabilities.sum(1), 1)[:, None]
        heads = (
            tree.heads
            if "heads" in line
            else tuple((head,) for head in probabilities.argmax(1).tolist())
        )
        tree = replace(tree, heads=heads, probabilities=probabilities)
    return replace(tree, kind=line.get("kind", tree.kind))


def _from_nbest(listed: list[Any], size: int) -> Doubles:
    if not listed or not all(
        isinstance(x, dict) and {"heads", "score"} <= x.keys() for x in listed
    ):
        raise ValueError('"nbest" is a list of objects with "heads" and a log "score"')
    heads = np.array([each["heads"] for each in listed], int)
    if heads.shape != (len(listed), size) or not ((heads >= 0) & (heads <= size)).all():
        raise ValueError(f'each tree in "nbest" needs {size} heads from 0 to {size}')
    scores = np.array([float(each["score"]) for each in listed])
    probabilities = np.exp(scores - np.logaddexp.reduce(scores))
    return np.tensordot(probabilities, heads[..., None] == np.arange(size + 1), 1)
