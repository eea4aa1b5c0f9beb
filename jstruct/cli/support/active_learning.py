"""What `suggest`, `annotate` and `label` share: the raw text, and how to choose from it."""

import contextlib
import functools
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from absl import flags

import jstruct
from jstruct.cli import options, tasks
from jstruct.corpus import spans
from jstruct.corpus.readers.layout import NoLabels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.errors import InputError, unknown_name, warn

if TYPE_CHECKING:
    from jstruct.annotation.learner import Asking
    from jstruct.annotation.pools import Pool


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("model", str, "The model to improve", form="MODEL")
    add("words", str, "Ask only about the words of this list", otherwise="any uncertain place")
    add("budget", int, "How many questions to ask", 100)
    add("per_word", int, "The most questions about one word; 0 for no limit", 1)
    add(
        "ranking",
        str,
        "Rank the questions by this alone: entropy, or its mean per label, so that long words gain "
        "nothing. It is used with --words, for a parser, and for a segmenter's sheet",
        "entropy",
        choices=("entropy", "mean"),
    )
    options.add_reading(values)


def pool(arguments: list[str], values: flags.FlagValues, with_labels: bool = False) -> "Pool":
    """The model with the raw text: what `predict` reads.

    The text's own labels count if the caller wants them, or if the user says where they are.
    """
    paths = options.inputs(arguments, "the raw text")
    from jstruct.annotation.pools import Pool

    model = jstruct.load(options.required(values, "model", "the model"))
    try:
        kind = Pool.class_for(model)
    except InputError as error:
        raise InputError(f"{values.model}: {error}") from None
    with_labels = with_labels or values.label_column is not None
    data = tasks.verbs(model).read_raw(model, paths, values, with_labels)
    result = kind.over(model, data)
    check_not_empty(result, paths)
    return result.with_labels(data) if with_labels else result


def cold_pool(arguments: list[str], values: flags.FlagValues) -> "Pool":
    """With no model: prose, tokens or labelled files, of which only the words are read."""
    from jstruct.annotation.pools.cold_start import ColdPool
    from jstruct.features.gazetteer import Gazetteer
    from jstruct.scorers.pretrained import sources

    paths = options.inputs(arguments, "the raw text")
    reader = Reader(**options.reading(values))
    data = [each for path in paths for each in words_and_labels(reader, path)]
    gazetteer = Gazetteer.read(values.gazetteer, values.encoding) if values.gazetteer else None
    result = ColdPool.start(data, types(values), gazetteer)
    check_not_empty(result, paths)
    if values.encoder is None:
        return result
    return replace(result, settings={"encoder": sources.load(values.encoder, values.encoding)})


def types(values: flags.FlagValues) -> list[str]:
    """Those that --labels names, perhaps as the labels O, B-X and I-X."""
    names = [name.strip() for name in values.labels or () if name.strip()]
    opens = any(name.startswith(("B-", "I-")) for name in names)  # E-MAIL is a type.
    if len(names) > 1 and opens and all(map(spans.is_span_label, names)):
        return [spans.split(label)[1] for label in names if label != spans.OUTSIDE]
    return [name for name in names if name != spans.OUTSIDE]


def check_not_empty(pool: "Pool", paths: list[str]) -> None:
    if not any(pool.units):
        raise InputError(f"{text.name(paths[0])}: the file is empty: it has no text to ask about")


def asking(values: flags.FlagValues) -> "Asking":
    from jstruct.annotation import questions
    from jstruct.annotation.learner import Asking

    if values.ranking not in questions.RANKINGS:
        raise InputError(unknown_name("ranking", values.ranking, questions.RANKINGS))
    ranking = values.ranking if values["ranking"].present else None
    return Asking(_words(values), ranking, values.per_word)


def words_and_labels(reader: Reader, path: str) -> list[Sentence]:
    """A table's last column is its labels, if it has several."""
    reader = _suited(reader, path)
    account = reader.account(path, labelled=False)
    sentences = list(reader.sentences(path, labelled=False, account=account))
    first = sentences[0] if sentences else Sentence(())
    if first.attributes is not None:
        raise InputError(f"{path}: this has attributes, and no words to show; give its text")
    is_table = account.format in ("columns", "csv") and first.labels is None and not reader.columns
    is_labelled = any(any(x.labels or ()) for x in sentences)
    if text.is_file(path) and (is_labelled or (is_table and len(first.columns) > 1)):
        with contextlib.suppress(NoLabels):  # Again, for what is said only about labels.
            account = reader.account(path)
            sentences = list(reader.sentences(path, account=account))
    account.warn()
    for number, sentence in enumerate(sentences if account.format == "columns" else ()):
        for t, labels in enumerate(sentence.labels or ()):
            if not all(map(spans.is_span_label, labels)):
                raise InputError(
                    f"{sentence.place(number, t)}: {labels[0]!r} is read as a label, but is not "
                    "B-X, I-X or O; if this is prose, give --format=text"
                )
    if not sentences or len(sentences[0].columns) == 1:
        return sentences
    warn(f"{path}: only its words and its labels are read")
    return [replace(x, columns=x.columns[:1], layout=None) for x in sentences]


def _suited(reader: Reader, path: str) -> Reader:
    """Text and labelled files stand side by side, so each takes only the flags that are for it."""
    if reader.format in ("text", "words") and text.is_file(path):
        own = replace(reader, format=None)
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
            labels = {x for each in own.sentences(path) for row in each.labels or () for x in row}
            if labels and all(map(spans.is_span_label, labels)):
                return own
    for_prose = replace(reader, label_column=None, columns=None, header=None)
    return for_prose if for_prose.is_prose(path) else reader


def _words(values: flags.FlagValues) -> list[str] | None:
    """The word list, after the flags that go with it have been checked."""
    from jstruct.features.dictionary import read_words

    if values.budget < 1 or values.per_word < 0:
        raise options.UsageError("--budget must be at least 1, and --per_word at least 0")
    if values.words is None:
        return None
    return read_words(values.words, side_encodings.encoding_of(values.words, values.encoding))
