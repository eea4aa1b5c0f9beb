"""Checking a corpus of trees, and finding which of them a parser can learn from."""

import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

from jstruct.corpus.trees import BUNSETSU, DependencyTree, defect
from jstruct.decoding import trees as tree_decoding
from jstruct.errors import InputError, JstructWarning
from jstruct.features.arcs import Arcs
from jstruct.models.parsing.model import check_units
from jstruct.training.shards import Corpus


@dataclass(frozen=True)
class Treebank:
    projective: bool
    tags: frozenset[str]  # The parts of speech.
    has_chunks: bool  # Whether any bunsetsu has several morphemes.
    summary: dict[str, Any]  # Of the usable trees.

    @property
    def is_exact(self) -> bool:
        return bool(self.summary["exact"] == self.summary["tokens"])

    def usable(self, trees: list[DependencyTree]) -> list[DependencyTree]:
        """Those that are annotated, and allow a tree."""
        if not self.summary["ill_formed"]:
            return [tree for tree in trees if any(tree.heads)]
        pairs = zip(trees, _defects(trees, self.projective), strict=True)
        return [tree for tree, fault in pairs if not fault and any(tree.heads)]


def survey(
    corpus: Corpus[DependencyTree], units: str, projective: bool | None, needs_heads: bool
) -> Treebank:
    """With `projective` None, trees are taken to be so if arcs cross in under a tenth of them."""
    tags, count, crossing, has_chunks = set[str](), 0, 0, False
    for trees in corpus.all_shards():
        check_units(trees, units)
        tags.update(token[1] for tree in trees for unit in tree.units for token in unit)
        has_chunks = has_chunks or any(len(unit) > 1 for tree in trees for unit in tree.units)
        if projective is None:
            count += len(trees)
            crossing += sum(defect(tree, True) != defect(tree, False) for tree in trees)
    projective = 10 * crossing < count if projective is None else projective
    summary = _summary(corpus, projective) if needs_heads else {}
    return Treebank(projective, frozenset(tags), has_chunks and units == BUNSETSU, summary)


def _summary(corpus: Corpus[DependencyTree], projective: bool) -> dict[str, Any]:
    """Warns of ill-formed trees, and fails if no other tree has a head."""
    sentences, choices, faults, message = 0, Counter[int](), Counter[str](), ""
    numbered = enumerate(
        pair
        for trees in corpus.all_shards()
        for pair in zip(trees, _defects(trees, projective), strict=True)
    )
    for number, (tree, fault) in numbered:
        if fault:
            faults[fault] += 1
            message = message or f"{tree.place(number)}: {fault}"
        elif any(tree.heads):
            sentences += 1
            choices.update(min(len(heads), 2) for heads in tree.heads)
    if not sentences:
        place = corpus.sample[0].place(0)
        raise InputError(message or f"{place}: there are no heads: every one is unknown")
    if faults:
        message += f"; {faults.total():,} ill-formed trees are left out"
        warnings.warn(message, JstructWarning, stacklevel=2)
    sizes = {"sentences": sentences, "tokens": choices.total(), "ill_formed": dict(faults)}
    return sizes | {"exact": choices[1], "ambiguous": choices[2], "unknown": choices[0]}


def _defects(trees: list[DependencyTree], projective: bool) -> list[str | None]:
    defects = [defect(tree, projective) for tree in trees]
    partial = [i for i, tree in enumerate(trees) if not defects[i] and min(tree.known_heads()) < 0]
    if partial:
        chosen = [trees[i] for i in partial]
        arcs = Arcs(chosen, chosen[0].kind)
        matrices = tree_decoding.matrices(arcs, arcs.evidence(chosen))
        for i, heads in zip(partial, tree_decoding.best_heads(matrices, projective), strict=True):
            if heads[0] < 0:
                defects[i] = "the heads allow no tree"
    return defects
