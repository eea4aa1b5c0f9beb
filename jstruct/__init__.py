"""Taggers, word segmenters and parsers from little, partial or unreliable annotation, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jstruct.errors import InputError, JstructError, JstructWarning, ModelError, TrainingInterrupted

if TYPE_CHECKING:
    from jstruct import chain, committee, costs, hmm, lattice, tree
    from jstruct.annotation.gazetteer import Gazetteer
    from jstruct.corpus.hierarchy import Hierarchy
    from jstruct.corpus.reading import read
    from jstruct.corpus.segmented import Segmented
    from jstruct.corpus.segmented_reading import read_segmented
    from jstruct.corpus.tree_files import read_trees
    from jstruct.evaluation.scores import evaluate
    from jstruct.models.clusters import Clusters
    from jstruct.models.committee import Committee
    from jstruct.models.hmm import HMM
    from jstruct.models.loading import load
    from jstruct.models.parser import Parser
    from jstruct.models.phrase_tagger import PhraseTagger
    from jstruct.models.segmenter import Segmenter
    from jstruct.models.sweeps import sweep
    from jstruct.models.tagger import Tagger

__version__ = "0.1.0"

__all__ = [
    "HMM",
    "Clusters",
    "Committee",
    "Gazetteer",
    "Hierarchy",
    "InputError",
    "JstructError",
    "JstructWarning",
    "ModelError",
    "Parser",
    "PhraseTagger",
    "Segmented",
    "Segmenter",
    "Tagger",
    "TrainingInterrupted",
    "chain",
    "committee",
    "costs",
    "evaluate",
    "hmm",
    "lattice",
    "load",
    "read",
    "read_segmented",
    "read_trees",
    "sweep",
    "tree",
]

# Imported on first use, so that commands which need no JAX do not wait for it.
_MODULES = ("chain", "committee", "costs", "hmm", "lattice", "nn", "sklearn", "tree", "types")
_HOMES = {
    "Clusters": "models.clusters",
    "HMM": "models.hmm",
    "Committee": "models.committee",
    "Gazetteer": "annotation.gazetteer",
    "Hierarchy": "corpus.hierarchy",
    "PhraseTagger": "models.phrase_tagger",
    "Parser": "models.parser",
    "read_trees": "corpus.tree_files",
    "Segmented": "corpus.segmented",
    "Segmenter": "models.segmenter",
    "Tagger": "models.tagger",
    "evaluate": "evaluation.scores",
    "load": "models.loading",
    "read": "corpus.reading",
    "read_segmented": "corpus.segmented_reading",
    "sweep": "models.sweeps",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jstruct.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jstruct.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jstruct' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
