"""Taggers, word segmenters and parsers from little, partial or unreliable annotation, in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from jstruct import old_names as _old_names
from jstruct.errors import InputError, JstructError, JstructWarning, ModelError, TrainingInterrupted
from jstruct.models import registry as _registry

if TYPE_CHECKING:
    from jstruct import annotators, brackets, chain, committee, costs, hmm, lattice, segments, tree
    from jstruct.corpus.formats.plain_text import tokenise
    from jstruct.corpus.formats.tree_files import read_trees
    from jstruct.corpus.hierarchy import Hierarchy
    from jstruct.corpus.readers.segmented_reading import read_segmented
    from jstruct.corpus.reading import read
    from jstruct.corpus.segmented import Segmented
    from jstruct.evaluation.scores import evaluate
    from jstruct.features.gazetteer import Gazetteer
    from jstruct.models.clustering.model import Clusters
    from jstruct.models.committees.model import Committee
    from jstruct.models.distillation import distill
    from jstruct.models.exchange.exporting import export
    from jstruct.models.fitting import sweep
    from jstruct.models.hidden_markov.model import HMM
    from jstruct.models.loading import load
    from jstruct.models.morphology.model import Analyser
    from jstruct.models.parsing.model import Parser
    from jstruct.models.phrases.model import PhraseTagger
    from jstruct.models.pipelines.model import Pipeline
    from jstruct.models.segmentation.model import Segmenter
    from jstruct.models.spans.model import SpanTagger
    from jstruct.models.tagging.model import Tagger
    from jstruct.supervision.aggregation.consensus import aggregate
    from jstruct.supervision.auditing.audit import audit

__version__ = "0.1.0"

__all__ = [
    "HMM",
    "Analyser",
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
    "Pipeline",
    "Segmented",
    "Segmenter",
    "SpanTagger",
    "Tagger",
    "TrainingInterrupted",
    "aggregate",
    "annotators",
    "audit",
    "brackets",
    "chain",
    "committee",
    "costs",
    "distill",
    "evaluate",
    "export",
    "hmm",
    "lattice",
    "load",
    "read",
    "read_segmented",
    "read_trees",
    "segments",
    "sweep",
    "tokenise",
    "tree",
]

# Imported on first use, so that commands which need no JAX do not wait for it.
_MODULES = (
    "annotators",
    "brackets",
    "chain",
    "committee",
    "costs",
    "encoders",
    "hmm",
    "lattice",
    "nn",
    "segments",
    "sklearn",
    "spacy",
    "tree",
    "types",
)
_HOMES = {kind.class_name: f"models.{kind.folder}.model" for kind in _registry.KINDS} | {
    "Gazetteer": "features.gazetteer",
    "Hierarchy": "corpus.hierarchy",
    "Segmented": "corpus.segmented",
    "aggregate": "supervision.aggregation.consensus",
    "audit": "supervision.auditing.audit",
    "distill": "models.distillation",
    "evaluate": "evaluation.scores",
    "export": "models.exchange.exporting",
    "load": "models.loading",
    "read": "corpus.reading",
    "read_segmented": "corpus.readers.segmented_reading",
    "read_trees": "corpus.formats.tree_files",
    "sweep": "models.fitting",
    "tokenise": "corpus.formats.plain_text",
}

_old_names.install()


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jstruct.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jstruct.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jstruct' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
