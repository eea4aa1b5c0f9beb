"""The text of each sample file, and writing them all to a folder."""

import csv
import io
import itertools
import json
from pathlib import Path

from jstruct import files
from jstruct.cli.samples import corpora, unreliable
from jstruct.cli.samples.corpora import Line
from jstruct.cli.samples.unreliable import Rows
from jstruct.corpus import spans
from jstruct.errors import InputError

_FEW = 50
_CROWD = {
    "careful": {"misses": 0.1, "confuses": 0.03, "shortens": 0.05, "skips": 0.5},
    "hasty": {"misses": 0.5, "confuses": 0.05, "shortens": 0.1, "skips": 0.2},
    "sleepy": {"misses": 0.65, "confuses": 0.05, "shortens": 0.1, "skips": 0.2},
    "muddled": {"misses": 0.2, "confuses": 0.35, "shortens": 0.1, "skips": 0.3},
    "curt": {"misses": 0.25, "confuses": 0.05, "shortens": 0.7, "skips": 0.3},
}


def write(folder: Path) -> list[Path]:
    """Writes those that are missing, and returns the files that were there with other contents."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder for the samples")
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for name, text in contents().items():
        path, content = folder / name, text.encode()
        if not path.exists():
            with files.replacing(path) as stream:
                stream.write(content)
        elif not path.is_file() or path.read_bytes() != content:
            kept.append(path)
    return kept


def contents() -> dict[str, str]:
    copied = {each.name: each.read_text("utf-8") for each in (corpora.DATA / "samples").iterdir()}
    english = corpora.trees("cooking.conllu", "\n\n")
    treebank = {f"{part}.conllu": "".join(trees) for part, trees in english.items()}
    return copied | _entities() | treebank | _japanese()


def _entities() -> dict[str, str]:
    parts = corpora.paragraphs()
    tagged = {part: corpora.tagged(blocks) for part, blocks in parts.items()}
    (tokens, labels), new = tagged["train"], parts["test"][:1]
    crowd = [unreliable.careless(labels, k, **rates) for k, rates in enumerate(_CROWD.values())]
    partial = unreliable.unsure(labels, 0, unknown=0.5, ambiguous=0.2)
    noisy = unreliable.careless(labels, 0, misses=0.08, confuses=0.08, shortens=0.08)
    return {f"{part}.tsv": _columns(*rows) for part, rows in tagged.items()} | {
        "prose.txt": corpora.as_prose(parts["train"]),
        "new.txt": corpora.as_prose(new),
        "few.tsv": _columns(tokens[:_FEW], labels[:_FEW]),
        "partial.tsv": _columns(tokens, partial),
        "tags.csv": _sheet(tokens, unreliable.unsure(labels, 0, unknown=0.05, ambiguous=0)),
        "noisy.tsv": _columns(tokens, noisy),
        "crowd.tsv": "\t".join(["token", *_CROWD]) + "\n" + _columns(tokens, *crowd),
        "nested.jsonl": _json_lines(parts["train"], nested=True),
        "nested-test.jsonl": _json_lines(parts["test"], nested=True),
        "export.jsonl": _json_lines(new, nested=False),
    }


def _japanese() -> dict[str, str]:
    parts = corpora.trees("cooking.cabocha", "EOS\n")
    test = list(map(_morphemes, parts["test"]))
    nouns = {
        surface: f"{surface}/{pos}-{subtype}/{reading}\n"
        for surface, pos, subtype, *_, reading, _ in itertools.chain(*test)
        if (pos, subtype) == ("名詞", "一般")
    }
    return {f"ja-{part}.cabocha": "".join(trees) for part, trees in parts.items()} | {
        "ja-prose.txt": "".join("".join(row[0] for row in rows) + "\n" for rows in test),
        "ja-words.txt": "".join(f"{surface}\n" for surface in nouns),
        "ja-tags.txt": "".join(nouns.values()),
    }


def _morphemes(tree: str) -> list[list[str]]:
    """The surface of each, and then its features."""
    return [line.replace("\t", ",").split(",") for line in tree.splitlines() if "\t" in line]


def _columns(*columns: Rows) -> str:
    return "".join(
        "".join("\t".join(cells) + "\n" for cells in zip(*sentence, strict=True)) + "\n"
        for sentence in zip(*columns, strict=True)
    )


def _sheet(tokens: Rows, labels: Rows) -> str:
    """As a spreadsheet saves it, with an empty cell for an unknown label."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["sentence", "word", "tag"])
    for number, pairs in enumerate(map(zip, tokens, labels), 1):
        writer.writerows((number, word, label.replace("?", "")) for word, label in pairs)
    return text.getvalue()


def _json_lines(blocks: list[list[Line]], nested: bool) -> str:
    lines = []
    for text, entities in itertools.chain(*blocks):
        kept = spans.compatible(entities, nested)
        marked = [{"start": start, "end": end, "label": kind} for start, end, kind in kept]
        lines.append(json.dumps({"text": text, "spans": marked}, ensure_ascii=False) + "\n")
    return "".join(lines)
