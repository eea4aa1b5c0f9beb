"""The kinds of model. This is the only list of them.

Classes are named here and imported on first use, since some of them start JAX.
"""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from jstruct.models.base import Model


class Kind(NamedTuple):
    name: str  # In model files, and as `Model.kind`.
    class_name: str  # In `jstruct`, and in the folder's model.py.
    folder: str  # In `jstruct.models`.
    commands: str  # The module in `jstruct.cli.tasks` that reads its input and writes its results.
    task: str | None  # The value of `--task` that trains it.

    def model_class(self) -> "type[Model]":
        module = importlib.import_module(f"jstruct.models.{self.folder}.model")
        return getattr(module, self.class_name)


KINDS = (
    Kind("tagger", "Tagger", "tagging", "tagging", "tag"),
    Kind("segmenter", "Segmenter", "segmentation", "segmenting", "segment"),
    Kind("phrase tagger", "PhraseTagger", "phrases", "phrases", "phrase"),
    Kind("parser", "Parser", "parsing", "parsing", "parse"),
    Kind("hmm", "HMM", "hidden_markov", "unsupervised", "hmm"),
    Kind("clusters", "Clusters", "clustering", "unsupervised", "clusters"),
    Kind("committee", "Committee", "committees", "committees", None),
)
BY_NAME = {kind.name: kind for kind in KINDS}
