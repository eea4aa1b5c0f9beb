"""What `suggest`, `annotate` and `label` share: the raw text, and how to choose from it."""

from typing import TYPE_CHECKING

from absl import flags

import jstruct
from jstruct.cli import options, tasks
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.errors import InputError

if TYPE_CHECKING:
    from jstruct.annotation.pools import Pool


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model to improve")
    options.add(values, "words", str, "A word list to look for (without one, any uncertain span)")
    options.add(values, "budget", int, "How many questions to ask", 100)
    options.add(values, "per_word", int, "The most questions about one word; 0 for no limit", 1)
    options.add(
        values,
        "ranking",
        str,
        "entropy, or mean: per label, so that long words gain nothing",
        "entropy",
    )
    options.add_reading(values)


def pool(arguments: list[str], values: flags.FlagValues) -> "Pool":
    """The model with the raw text: what `predict` reads."""
    paths = options.inputs(arguments, "the raw text")
    from jstruct.annotation.pools import Pool

    model = jstruct.load(options.required(values, "model", "the model"))
    try:
        kind = Pool.class_for(model)
    except InputError as error:
        raise InputError(f"{values.model}: {error}") from None
    result = kind.over(model, tasks.verbs(model).read_raw(model, paths, values))
    if not any(result.units):
        raise InputError(f"{text.name(paths[0])}: the file is empty: it has no text to ask about")
    return result


def words(values: flags.FlagValues) -> list[str] | None:
    """The word list, after the flags that go with it have been checked."""
    from jstruct.features.dictionary import read_words

    if values.budget < 1 or values.per_word < 0:
        raise options.UsageError("--budget must be at least 1, and --per_word at least 0")
    if values.words is None:
        return None
    return read_words(values.words, side_encodings.encoding_of(values.words, values.encoding))
