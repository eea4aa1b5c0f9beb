"""The kinds of model. This is the only list of them.

Classes are named here and imported on first use, since some of them start JAX. So a model finds
its task through this module, and never imports it.
"""

import importlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from jstruct.errors import InputError


class Kind(NamedTuple):
    name: str  # In model files, and as `Model.kind`.
    class_name: str  # In `jstruct`, and in the folder's model.py.
    folder: str  # In `jstruct.models`.
    commands: str  # The module in `jstruct.cli.tasks` that reads its input and writes its results.
    task: str | None = None  # The value of `--task` that trains it.
    settings: str | None = None  # A class in `jstruct.config.settings`, or in a module beside it.
    # The `Task` in the folder's task.py. Without one, that module has a function `train`.
    task_class: str | None = None

    def find(self, module: str, name: str) -> Any:
        """Something in a module of this kind's folder."""
        return getattr(importlib.import_module(f"jstruct.models.{self.folder}.{module}"), name)

    def model_class(self) -> Any:
        return self.find("model", self.class_name)

    def settings_class(self) -> Any:
        module, _, name = str(self.settings).rpartition(".")
        return getattr(importlib.import_module(f"jstruct.config.{module or 'settings'}"), name)

    def check_keywords(self, names: Iterable[str]) -> None:
        """Fails at a keyword or flag of `train` that only other kinds have."""
        for name in names:
            owners = [x for x, kind in BY_TASK.items() if name in kind.settings_class().keywords()]
            if owners and self.task not in owners:
                raise InputError(f"--{name} is for --task={' or '.join(owners)}, not {self.task}")


KINDS = (
    Kind("tagger", "Tagger", "tagging", "tagging", "tag", "TaggerSettings", "TaggerTask"),
    Kind(
        "segmenter",
        "Segmenter",
        "segmentation",
        "segmenting",
        "segment",
        "SegmenterSettings",
        "SegmenterTask",
    ),
    Kind(
        "phrase tagger",
        "PhraseTagger",
        "phrases",
        "phrases",
        "phrase",
        "PhraseSettings",
        "PhraseTask",
    ),
    Kind("span tagger", "SpanTagger", "spans", "spans", "spans", "SpanSettings", "SpanTask"),
    Kind("parser", "Parser", "parsing", "parsing", "parse", "ParserSettings", "ParserTask"),
    Kind("analyser", "Analyser", "morphology", "morphology", "morph", "stages.MorphSettings"),
    Kind("pipeline", "Pipeline", "pipelines", "pipelines", "pipeline", "stages.PipelineSettings"),
    Kind("hmm", "HMM", "hidden_markov", "unsupervised", "hmm", "HMMSettings"),
    Kind("clusters", "Clusters", "clustering", "unsupervised", "clusters", "ClusterSettings"),
    Kind("committee", "Committee", "committees", "committees"),
)
BY_NAME = {kind.name: kind for kind in KINDS}
BY_TASK = {kind.task: kind for kind in KINDS if kind.task}
