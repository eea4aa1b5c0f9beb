"""What each verb does with each kind of model. A module here has the functions of `Verbs`."""

import importlib
from collections.abc import Iterator
from typing import Any, Protocol, cast

from absl import flags

from jstruct.cli.support.unused import Uses
from jstruct.models import registry


class Verbs(Protocol):
    def uses(self, model: Any) -> Uses:
        """The flags that mean something for this model."""

    def predict(self, model: Any, path: str, values: flags.FlagValues) -> Iterator[str]:
        """The output for each batch of a file."""

    def read(self, model: Any, paths: list[str], values: flags.FlagValues) -> Any:
        """The data to score on, as the model's `evaluate` and `decisions` take it."""

    def read_raw(
        self, model: Any, paths: list[str], values: flags.FlagValues, with_labels: bool
    ) -> list[Any]:
        """The sentences to ask about, which keep what annotation they have if it is wanted.

        Only a kind that has an `annotation.Pool` needs this.
        """

    def evaluate(self, model: Any, gold: Any, values: flags.FlagValues) -> tuple[Any, str]:
        """The scores as plain data, and as text."""

    def describe(self, model: Any, summary: dict[str, Any]) -> str:
        """The training summary in words."""

    def details(self, inspected: dict[str, Any], top: int) -> list[str]:
        """The result of the model's `inspect` as sections of text."""


TASKS = registry.BY_TASK


def verbs(model: Any) -> Verbs:
    module = registry.BY_NAME[model.kind].commands
    return cast(Verbs, importlib.import_module(f"{__name__}.{module}"))
