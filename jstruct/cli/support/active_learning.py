"""What `suggest`, `annotate` and `label` share: the raw text, and how to choose from it."""

from typing import TYPE_CHECKING

from absl import flags

import jstruct
from jstruct.cli import options
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.errors import InputError

if TYPE_CHECKING:
    from jstruct.annotation.pools import Pool


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The segmenter or tagger to improve")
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
    """The model with the raw text: a sentence a line for a segmenter, and tokens for a tagger."""
    paths = options.inputs(arguments, "the raw text")
    from jstruct.annotation.pools import Pool

    model = jstruct.load(options.required(values, "model", "the model"))
    if isinstance(model, jstruct.Segmenter):
        found = Pool.of(
            model, [line for path in paths for line in text.lines(path, values.encoding)]
        )
    elif not isinstance(model, jstruct.Tagger):
        raise InputError(
            f"{values.model}: questions are for a tagger or a segmenter, not this {model.kind}"
        )
    else:
        reader = model.reader(**options.reading(values))
        found = Pool.of(
            model,
            [
                s
                for path in paths
                for s in reader.sentences(path, trained=model.layout, labelled=False)
            ],
        )
    if not any(found.units):
        raise InputError(f"{text.name(paths[0])}: the file is empty: it has no text to ask about")
    return found


def words(values: flags.FlagValues) -> list[str] | None:
    """The word list, after the flags that go with it have been checked."""
    from jstruct.features.dictionary import read_words

    if values.budget < 1 or values.per_word < 0:
        raise options.UsageError("--budget must be at least 1, and --per_word at least 0")
    if values.words is None:
        return None
    return read_words(values.words, side_encodings.encoding_of(values.words, values.encoding))
