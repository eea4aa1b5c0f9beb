"""Distillation: a model with no encoder learns from what a teacher says of raw text."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jstruct.config.settings import Encoding
from jstruct.corpus.textfiles import side_encodings
from jstruct.errors import InputError
from jstruct.files import FilePath
from jstruct.models import fitting, registry
from jstruct.models.base import StructuredModel
from jstruct.models.loading import load
from jstruct.training.fit import fit
from jstruct.training.progress import OnProgress

_NOT_FOR_STUDENTS = ("init", "anchor", "scorer", "encoder", *Encoding.keywords())


def distill(
    teacher: StructuredModel | FilePath,
    text: Any,
    gold: Any = None,
    labels: Iterable[Any] | None = None,
    *,
    dev: Any = None,
    dev_labels: Iterable[Any] | None = None,
    progress: OnProgress = None,
    **settings: Any,
) -> Any:
    """Trains a sparse model of the teacher's kind, with the teacher's probabilities as evidence.

    The student takes over the teacher's template, dictionaries, costs, HMMs and clusters.

    Args:
        teacher: A tagger, a segmenter, a phrase or span tagger or a parser, or its file.
        text: What the teacher labels: a file, `Path`s, or sentences as its `predict` takes them.
            Any labels in it are ignored.
        gold, labels: Annotated data to learn from as well, as the first two arguments of `train`.
        dev, dev_labels, progress, settings: As for `train`.
    """
    model = load(teacher) if isinstance(teacher, str | os.PathLike) else teacher
    name = _task_name(model)
    if refused := [each for each in _NOT_FOR_STUDENTS if each in settings]:
        raise InputError(f"a student starts afresh and has no encoder, so it takes no {refused[0]}")
    task = fitting.new_task(name, settings | {"init": model.blank()})
    # The teacher may take long, so faults in the other data are found first.
    examples = [] if gold is None else list(task.read(gold, labels))
    held_out = None if dev is None else list(task.read(dev, dev_labels))
    if examples:
        with warnings.catch_warnings(action="ignore"):  # Those that hold will be given below.
            checked = task.load(examples, whole=True)
            if held_out is not None:
                checked.held_out(held_out, None)
    taught = model.pseudo_labelled(_read(model, text, settings.get("encoding")))
    if not any(map(len, taught)):
        raise InputError("the text for the teacher to label is empty")
    task = task.load([*examples, *taught])
    return fit(task, None if held_out is None else task.held_out(held_out, None), progress)


def _read(teacher: StructuredModel, text: Any, encoding: str | None) -> list[Any]:
    """With each file replaced by its sentences. The other reading options are the gold data's."""
    if not isinstance(text, str | os.PathLike | Iterable):
        raise InputError(f"the text: got {repr(text)[:60]}; expected a path or a list of sentences")
    sentences: list[Any] = []
    for item in [Path(text)] if isinstance(text, str | os.PathLike) else text:
        is_file = isinstance(item, os.PathLike)
        sentences += (
            teacher.read_raw(item, side_encodings.encoding_of(item, encoding))
            if is_file
            else [item]
        )
    return sentences


def _task_name(teacher: object) -> str:
    """The `--task` of its student."""
    kind = registry.BY_NAME.get(getattr(teacher, "kind", ""))
    if kind is None or kind.task is None or kind.task_class is None:
        given = f"a model of kind {kind.name}" if kind else repr(teacher)[:60]
        teachers = "a tagger, segmenter, span or phrase tagger or parser"
        raise InputError(f"a teacher is {teachers}, not {given}")
    return kind.task
