"""Giving CRFsuite exactly the features of a jstruct template."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks import crfsuite
from jstruct.corpus.sentence import Sentence
from jstruct.features.expansion import Expansion
from jstruct.features.templates.template import Template


def features(sentences: Sequence[Sentence], template: Template) -> Iterator[list[list[str]]]:
    """For each sentence, the expanded U lines of each token."""
    expansion = Expansion(sentences, template.unary)
    for tokens in np.split(np.arange(expansion.size), expansion.lengths.cumsum()[:-1]):
        by_line = (expansion.names(line, tokens) for line in template.unary)
        yield list(map(list, zip(*by_line, strict=True)))


def labels(sentences: Sequence[Sentence]) -> list[list[str]]:
    return [[candidates[0] for candidates in sentence.labels or ()] for sentence in sentences]


def train(
    sentences: Sequence[Sentence], template: Template, model: Path, parameters: dict[str, Any]
) -> dict[str, Any]:
    examples = zip(features(sentences, template), labels(sentences), strict=True)
    return crfsuite.train(examples, model, parameters)


def predict(sentences: Sequence[Sentence], template: Template, model: Path) -> list[list[str]]:
    return crfsuite.tagger(model, lambda rows: list(map(list, rows)))(features(sentences, template))
