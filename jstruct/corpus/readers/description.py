"""How a corpus is read, as plain data, for `jstruct inspect`."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

from jstruct.corpus import spans
from jstruct.corpus.formats import tree_files
from jstruct.corpus.readers import layout, segmented_reading, tagged_reading
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.recognition import OtherTask
from jstruct.corpus.reading import FORMATS, NestedReader, Reader
from jstruct.corpus.segmented import UNKNOWN
from jstruct.corpus.sentence import Candidates, MarkedSentence, Sentence
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError
from jstruct.files import FilePath

TASKS = "tag", "spans", "segment", "morph", "parse", "pipeline"
_EXAMPLES, _EXAMPLE_TOKENS = 2, 40
_SCHEME_SENTENCES = 5000


def describe(path: FilePath, reader: Reader, task: str | None = None) -> dict[str, Any]:
    """As `jstruct train` would read it. The `task` is tagging, unless the file says otherwise."""
    if task is None and reader.format is not None:
        known = {"tag": FORMATS, "parse": tree_files.FORMATS}
        task = next((name for name in known if reader.format in known[name]), "segment")
    if task == "segment":
        return _of_segmented(path, reader)
    if task == "morph":
        return _of_words_and_tags(path, reader)
    if task in ("parse", "pipeline"):
        return _of_trees(path, reader) | {"task": task}
    if task == "spans":
        nested = NestedReader(**{x.name: getattr(reader, x.name) for x in fields(reader)})
        return describe(path, nested, "tag") | {"task": task}
    try:
        is_raw = reader.format in ("words", "raw") or reader.is_prose(path)
        return _of_tagged(path, reader, labelled=not is_raw)
    except OtherTask as error:
        if task is None and text.is_file(path):
            return describe(path, reader, error.task)
        raise
    except layout.NoLabels:
        if not text.is_file(path):  # A pipe cannot be read again.
            raise
        return _of_tagged(path, reader, labelled=False)


def _of_tagged(path: FilePath, reader: Reader, labelled: bool) -> dict[str, Any]:
    account = reader.account(path, labelled)
    labels: Counter[Candidates] = Counter()
    types: Counter[str] = Counter()
    documents, opening, count, inner = set(), [], 0, 0
    for count, sentence in enumerate(reader.sentences(path, labelled=labelled, account=account), 1):
        row = sentence.labels or ((),) * len(sentence)
        labels.update(row)
        exact = [each[0] if len(each) == 1 else None for each in row]
        if isinstance(sentence, MarkedSentence):
            types.update("|".join(span.types) for span in sentence.marking.spans)
            inner += sum(map(bool, spans.depths(sentence.marking.spans)))
        else:
            types.update(span.type for span in spans.spans(exact))
        documents.add(sentence.record.document if sentence.record else "")
        if count <= _SCHEME_SENTENCES:
            opening.append(sentence)
    scheme = spans.detect_scheme(each.labels or () for each in opening)
    if scheme and labels[()] and not any(spans.OUTSIDE in each for each in labels):
        account.announce(None, "no token is marked O, so training needs some, or --entity_ratio")
    chosen = account.layout
    assert chosen is not None or not opening
    by_label = Counter({each[0]: n for each, n in labels.items() if len(each) == 1})
    label = layout.describe(chosen) if chosen and chosen.label is not None else None
    if account.format in ("jsonl", "webanno"):
        label = ", ".join(map(repr, account.label_keys)) or None
    elif account.format == "text":
        label = None
    is_table = account.format not in ("jsonl", "webanno", "brat", "genia", "text")
    return _opening("tag", account) | {
        "inputs": [layout.name(chosen, c) for c in chosen.inputs] if chosen and is_table else [],
        "text_key": account.text_key,
        "tokeniser": account.tokeniser,
        "label": {"brat": "the .ann files", "genia": "<cons>"}.get(account.format, label),
        "scheme": scheme,
        "counts": {
            "documents": len(documents - {""}),
            "sentences": count,
            "tokens": labels.total(),
            "exact": by_label.total(),
            "ambiguous": labels.total() - by_label.total() - labels[()],
            "unknown": labels[()],
            **({"spans within another": inner} if inner else {}),
        },
        "labels": dict(by_label.most_common()),
        "spans": dict(types.most_common()) if scheme else {},
        "examples": [_example(each, reader) for each in _telling(opening)],
    }


def _of_segmented(path: FilePath, reader: Reader) -> dict[str, Any]:
    account = reader.account(path)
    counts: Counter[str] = Counter()
    examples: list[dict[str, Any]] = []
    for each in filter(len, segmented_reading.read(path, reader.format, reader.encoding, account)):
        counts.update(sentences=1, characters=len(each), words=len(each.words()))
        counts.update({"unknown gaps": each.gaps.count(UNKNOWN)})
        if len(examples) < _EXAMPLES:
            examples.append({"place": each.place, "rows": [[x] for x in each.words()]})
    if account.format in ("kytea", "knp", "mecab", "conllu"):
        account.ignore("the tags of the words")
    return _closed(_opening("segment", account), counts, examples, account)


def _of_words_and_tags(path: FilePath, reader: Reader) -> dict[str, Any]:
    account = reader.account(path)
    counts, first = Counter[str](), Counter[str]()
    examples: list[dict[str, Any]] = []
    for each in filter(
        len, tagged_reading.read(path, None, reader.format, reader.encoding, account)
    ):
        counts.update({"sentences": 1, "words": len(each.spans()), "with tags": len(each.tags)})
        counts.update({"unknown gaps": each.text.gaps.count(UNKNOWN)})
        first.update(tags[0][0] for tags in each.tags.values() if tags and len(tags[0]) == 1)
        if len(examples) < _EXAMPLES:
            words = ((each.text.text[slice(*x)], each.tags.get(x, ())) for x in each.spans())
            rows = [[word, "/".join("&".join(x) or "?" for x in tags)] for word, tags in words]
            examples.append({"place": each.text.place, "rows": rows})
    opening = _opening("morph", account) | {"labels": dict(first.most_common())}
    return _closed(opening, counts, examples, account)


def _of_trees(path: FilePath, reader: Reader) -> dict[str, Any]:
    account = reader.account(path)
    counts, relations = Counter[str](), Counter[str]()
    examples: list[dict[str, Any]] = []
    for tree in filter(
        len, tree_files.read(path, reader.format, reader.encoding, account.note_encoding)
    ):
        account.format = tree.source.format if tree.source else ""
        heads = tree.known_heads()
        counts.update({"sentences": 1, tree.kind: len(tree), "unknown heads": heads.count(-1)})
        if len(examples) < _EXAMPLES:
            rows = [[x, "?" if h < 0 else str(h)] for x, h in zip(tree.texts, heads, strict=True)]
            for row, own in zip(rows, tree.relations if any(tree.relations) else (), strict=False):
                row.append("|".join(own) or "?")
            examples.append({"place": tree.place(0), "rows": rows})
        relations.update(filter(None, tree.known_relations()))
    opening = _opening("parse", account) | {"labels": dict(relations.most_common())}
    return _closed(opening, counts, examples, account)


def _closed(
    opening: dict[str, Any], counts: Counter[str], examples: list[dict[str, Any]], account: Account
) -> dict[str, Any]:
    if not counts:
        raise InputError(f"{account.source}: the file is empty: it has no sentences")
    shortened = [each | {"rows": each["rows"][:_EXAMPLE_TOKENS]} for each in examples]
    return opening | {"counts": dict(counts), "examples": shortened}


def _opening(task: str, account: Account) -> dict[str, Any]:
    return {
        "source": account.source,
        "task": task,
        "format": account.format,
        "dialect": account.dialect or None,
        "offsets": account.offset_unit or None,
        "encoding": account.encoding,
        "ignored": list(account.ignored),
        "warnings": list(map(str, account.notices.values())),
    }


def _telling(sentences: list[Sentence]) -> Iterator[Sentence]:
    """The first sentence, and the first other one that has a label besides O."""
    yield from sentences[:1]
    marked = (x for x in sentences[1:] if set(x.labels or ()) - {(), (spans.OUTSIDE,)})
    yield from list(itertools.islice(marked, 1)) or sentences[1:2]


def _example(sentence: Sentence, reader: Reader) -> dict[str, Any]:
    columns: list[Iterable[str]] = list(sentence.columns)
    if sentence.labels is not None and not sentence.is_prose:
        columns.append(map(reader.notation.format, sentence.labels))
    rows = list(map(list, zip(*columns, strict=True)))
    return {"place": sentence.place(0), "rows": rows[:_EXAMPLE_TOKENS]}
