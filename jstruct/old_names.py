"""The modules and classes that pickles of format version 1 name, and where they are now.

Such a pickle restores each object field by field, so the classes that it names keep their fields'
names, and a field that is added to one needs a default on the class. Pickles that are written now
hold the model file's bytes instead; see `Model.__reduce__`.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MODULES = {
    "annotation.gazetteer": "features.gazetteer",
    "corpus.delimited": "corpus.formats.delimited",
    "corpus.json_lines": "corpus.formats.json_exports.json_records",
    "corpus.phrase_dictionary": "corpus.formats.dictionaries.phrase_dictionary",
    "corpus.segmented_reading": "corpus.readers.segmented_reading",
    "corpus.tree_files": "corpus.formats.tree_files",
    "features.patterns": "features.lattices.patterns",
    "features.phrasebook": "features.lattices.phrasebook",
    "features.rules": "features.lattices.rules",
    "features.template": "features.templates.template",
    "models.arc_scorers": "models.parsing.arc_scorers",
    "models.baum_welch": "models.hidden_markov.baum_welch",
    "models.chain_model": "models.tagging.chain_model",
    "models.clusters": "models.clustering.model",
    "models.committee": "models.committees.model",
    "models.hmm": "models.hidden_markov.model",
    "models.lattice_model": "models.phrases.lattice_model",
    "models.lexicon": "models.segmentation.lexicon",
    "models.network": "scorers.neural.bilstm",
    "models.parser": "models.parsing.model",
    "models.phrase_tagger": "models.phrases.model",
    "models.progress": "training.progress",
    "models.segmenter": "models.segmentation.model",
    "models.settings": "config.settings",
    "models.sources": "models.derived_features",
    "models.store": "serialization",
    "models.sweeps": "models.fitting",
    "models.tagger": "models.tagging.model",
    "models.voting": "models.committees.calibration",
    "models.weights": "scorers.linear.weights",
}
_CLASSES = {
    "models.arc_scorers.LinearScorer": "LinearArcs",
    "models.arc_scorers.RuleScorer": "RuleArcs",
    "models.network.NetworkScorer": "NetworkArcs",
    "models.sources.Sources": "DerivedFeatures",
}


class _OldModules(MetaPathFinder, Loader):
    """Python asks this only for modules that it has not found."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "jstruct" and module in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("jstruct.")
        new = importlib.import_module(f"jstruct.{_MODULES[old]}")

        def find(name: str) -> object:
            return getattr(new, _CLASSES.get(f"{old}.{name}", name))

        vars(module)["__getattr__"] = find


def install() -> None:
    sys.meta_path.append(_OldModules())
