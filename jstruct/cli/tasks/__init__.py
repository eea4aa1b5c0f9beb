"""What each verb does with each kind of model. A module here has the functions of `Verbs`."""

import importlib
from collections.abc import Iterator
from dataclasses import Field, fields
from typing import Any, NamedTuple, Protocol, cast

from absl import flags

from jstruct.cli.support.unused import Uses
from jstruct.config.fields import Fields
from jstruct.config.settings import (
    NOT_FOR_GAPS,
    ONLY_FOR_CHAINS,
    ClusterSettings,
    HMMSettings,
    ParserSettings,
    Settings,
    Streaming,
)
from jstruct.models import registry


class Verbs(Protocol):
    def uses(self, model: Any) -> Uses:
        """The flags that mean something for this model."""

    def predict(self, model: Any, path: str, values: flags.FlagValues) -> Iterator[str]:
        """The output for each batch of a file."""

    def read(self, model: Any, paths: list[str], values: flags.FlagValues) -> Any:
        """The data to score on, as the model's `evaluate` and `decisions` take it."""

    def read_raw(self, model: Any, paths: list[str], values: flags.FlagValues) -> list[Any]:
        """The sentences to ask about. Only a kind that has an `annotation.Pool` needs this."""

    def evaluate(self, model: Any, gold: Any, values: flags.FlagValues) -> tuple[Any, str]:
        """The scores as plain data, and as text."""

    def describe(self, model: Any, summary: dict[str, Any]) -> str:
        """The training summary in words."""

    def details(self, inspected: dict[str, Any], top: int) -> list[str]:
        """The result of the model's `inspect` as sections of text."""


class Task(NamedTuple):
    model: str  # The name of its class in `jstruct`.
    kind: str
    module: str
    settings: type[Fields]
    flags: tuple[str, ...]  # What `train` passes on besides the settings.
    without: tuple[str, ...] = ()  # Settings that it does not have.

    @property
    def fields(self) -> "list[Field[Any]]":
        """Those about what is learnt come before those about how the run goes."""
        running = {each.name for each in fields(Streaming)}
        found = (each for each in fields(self.settings) if each.name not in self.without)
        return sorted(found, key=lambda each: each.name in running)


_TEXT = ("format", "encoding")
_LABELS = (
    *_TEXT,
    "label_column",
    "columns",
    "unknown_label",
    "label_separator",
    "header",
    "label_names",
    "skip_bad_lines",
)
_SOURCES = ("hmm", "clusters", "raw", "states")
TASKS = {
    "tag": Task("Tagger", "tagger", "tagging", Settings, ("dev", "init", *_SOURCES, *_LABELS)),
    "segment": Task(
        "Segmenter",
        "segmenter",
        "segmenting",
        Settings,
        ("dev", "init", "dictionary", *_SOURCES, *_TEXT),
        NOT_FOR_GAPS,
    ),
    "phrase": Task(
        "PhraseTagger",
        "phrase tagger",
        "phrases",
        Settings,
        ("dev", "init", "dictionary", "rules", "order", *_LABELS),
        ONLY_FOR_CHAINS,
    ),
    "parse": Task(
        "Parser", "parser", "parsing", ParserSettings, ("dev", "init", *_TEXT), ONLY_FOR_CHAINS
    ),
    "hmm": Task("HMM", "hmm", "unsupervised", HMMSettings, ("init", *_TEXT)),
    "clusters": Task("Clusters", "clusters", "unsupervised", ClusterSettings, _TEXT),
}


def verbs(model: Any) -> Verbs:
    module = registry.BY_NAME[model.kind].commands
    return cast(Verbs, importlib.import_module(f"{__name__}.{module}"))
