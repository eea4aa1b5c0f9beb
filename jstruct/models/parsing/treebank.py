"""Checking a corpus of trees, and finding which of them a parser can learn from."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from jstruct.corpus.trees import BUNSETSU, DependencyTree, defect
from jstruct.decoding import trees as tree_decoding
from jstruct.errors import InputError, warn
from jstruct.features.arcs import Arcs
from jstruct.models.parsing.model import check_units
from jstruct.training.shards import Corpus


@dataclass
class RelationCounts:
    everywhere: Counter[str] = field(default_factory=Counter)
    on_known_arcs: Counter[str] = field(default_factory=Counter)
    # Each relation that is certain in a tree with one root, and whether its head is the root.
    places: Counter[tuple[str, bool]] = field(default_factory=Counter)

    def add(self, trees: Iterable[DependencyTree]) -> None:
        for tree in (tree for tree in trees if any(tree.relations)):
            arcs = [
                x for x in zip(tree.likeliest_heads(), tree.relations, strict=True) if x[0] >= 0
            ]
            self.everywhere.update(name for own in tree.relations for name in own)
            self.on_known_arcs.update(name for _, own in arcs for name in own)
            if sum(head == 0 for head, _ in arcs) <= 1:
                self.places.update((own[0], head == 0) for head, own in arcs if len(own) == 1)

    def root(self, names: Sequence[str]) -> str | None:
        """UD's `root`, which the root's arc must have and no other may, if the corpus agrees."""
        root = next((name for name in names if name.lower() == "root"), None)
        slips = sum(n for (name, is_root), n in self.places.items() if (name == root) != is_root)
        return root if root and 10 * slips <= self.places[root, True] else None


@dataclass(frozen=True)
class Treebank:
    units: str
    projective: bool
    tags: frozenset[str]  # The parts of speech.
    has_chunks: bool  # Whether any bunsetsu has several morphemes.
    summary: dict[str, Any]  # Of the usable trees.
    relations: RelationCounts
    is_labelled: bool  # Whether its known arcs have several relations to choose between.

    @property
    def is_exact(self) -> bool:
        return bool(self.summary["exact"] == self.summary["tokens"])

    def usable(self, trees: list[DependencyTree]) -> list[DependencyTree]:
        """Those that are annotated, and allow a tree."""
        trees = [tree for tree in trees if _is_annotated(tree, self.is_labelled)]
        if not self.summary["ill_formed"]:
            return trees
        pairs = zip(trees, defects(trees, self.projective), strict=True)
        return [tree for tree, fault in pairs if not fault]


def survey(
    corpus: Corpus[DependencyTree],
    units: str,
    projective: bool | None,
    needs_heads: bool,
    with_relations: bool,
) -> Treebank:
    """With `projective` None, trees are taken to be so if arcs cross in under a tenth of them."""
    tags, count, crossing, has_chunks = set[str](), 0, 0, False
    relations = RelationCounts()
    for trees in corpus.all_shards():
        check_units(trees, units)
        relations.add(trees if with_relations else ())
        tags.update(token[1] for tree in trees for unit in tree.units for token in unit)
        has_chunks = has_chunks or any(len(unit) > 1 for tree in trees for unit in tree.units)
        if projective is None:
            count += len(trees)
            crossing += sum(defect(tree, True) != defect(tree, False) for tree in trees)
    projective = 10 * crossing < count if projective is None else projective
    is_labelled = len(relations.on_known_arcs) > 1
    summary = _summary(corpus, projective, is_labelled) if needs_heads else {}
    has_chunks = has_chunks and units == BUNSETSU
    return Treebank(units, projective, frozenset(tags), has_chunks, summary, relations, is_labelled)


def _is_annotated(tree: DependencyTree, by_relations: bool) -> bool:
    return tree.is_annotated if by_relations else any(tree.heads)


def _summary(corpus: Corpus[DependencyTree], projective: bool, is_labelled: bool) -> dict[str, Any]:
    """Warns of ill-formed trees, and fails if no other tree has a head."""
    sentences, choices, faults, message = 0, Counter[int](), Counter[str](), ""
    numbered = enumerate(
        pair
        for trees in corpus.all_shards()
        for pair in zip(trees, defects(trees, projective), strict=True)
    )
    for number, (tree, fault) in numbered:
        if fault:
            faults[fault] += 1
            message = message or f"{tree.place(number)}: {fault}"
        elif _is_annotated(tree, is_labelled):
            sentences += 1
            choices.update(min(len(heads), 2) for heads in tree.heads)
    if not sentences:
        place = corpus.sample[0].place(0)
        raise InputError(message or f"{place}: there are no heads: every one is unknown")
    if faults:
        message += f"; {faults.total():,} ill-formed trees are left out"
        warn(message)
    sizes = {"sentences": sentences, "tokens": choices.total(), "ill_formed": dict(faults)}
    return sizes | {"exact": choices[1], "ambiguous": choices[2], "unknown": choices[0]}


def defects(trees: list[DependencyTree], projective: bool) -> list[str | None]:
    """As `defect`, for each tree. It also finds partial annotation that allows none."""
    found = [defect(tree, projective) for tree in trees]
    partial = [i for i, tree in enumerate(trees) if not found[i] and min(tree.known_heads()) < 0]
    if partial:
        chosen = [trees[i] for i in partial]
        arcs = Arcs(chosen, chosen[0].kind)
        matrices = tree_decoding.matrices(arcs, arcs.evidence(chosen))
        for i, heads in zip(partial, tree_decoding.best_heads(matrices, projective), strict=True):
            if heads[0] < 0:
                found[i] = "the heads allow no tree"
    return found
