"""Corpora with the labels of crowd workers and of rules, beside the gold ones."""

import gzip
import json
import zipfile
from collections import defaultdict
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from jstruct.corpus import lists, spans
from jstruct.corpus.sentence import Sentence
from jstruct.supervision.aggregation import alignment
from jstruct.supervision.aggregation.alignment import Alignment

Row = list[str]


class Noisy(NamedTuple):
    words: list[Row]
    answers: dict[str, list[Row | None]]  # As `jstruct.aggregate` takes them.
    gold: list[Row]

    def first(self, count: int) -> "Noisy":
        answers = {name: rows[:count] for name, rows in self.answers.items() if any(rows[:count])}
        return Noisy(self.words[:count], answers, self.gold[:count])


def crowd(data_dir: Path, *parts: str) -> Noisy:
    """The workers' labels on the gold tokens. A sentence whose characters differ is left out."""
    documents: dict[str, dict[str, list[Sentence]]] = defaultdict(dict)
    with zipfile.ZipFile(data_dir / "crowd-ner-full/task1.zip") as archive:
        for name in sorted(archive.namelist()):
            path = PurePosixPath(name)
            if path.suffix == ".txt" and path.parts[1] in parts:
                documents[path.stem][path.parent.name] = _sentences(archive.read(name).decode())
    words: list[Row] = []
    gold: list[Row] = []
    said: dict[str, dict[int, Row]] = defaultdict(dict)
    for workers in documents.values():
        truth, aligned = workers.pop("ground_truth"), Alignment()
        aligned.add(None, truth)
        for worker, sentences in workers.items():
            for match in aligned.add(worker, sentences):
                if max(match.sentences) < len(truth) and match.offset is None:
                    tokens = [token for k in match.sentences for token in truth[k].tokens]
                    labels = iter(alignment.transfer(match, tokens)[1])
                    for k in match.sentences:
                        said[worker][len(words) + k] = [next(labels)[0] for _ in truth[k].tokens]
        words += [list(each.tokens) for each in truth if workers]
        gold += [[label for [label] in each.labels or ()] for each in truth if workers]
    return Noisy(words, {x: list(map(said[x].get, range(len(words)))) for x in sorted(said)}, gold)


def wrench(data_dir: Path, name: str, part: str, recommended: bool) -> Noisy:
    """With all of its rules, or with those that Sparse-CHMM's authors recommend."""
    about = json.loads((data_dir / f"wrench/{name}/meta.json").read_text())
    with gzip.open(data_dir / f"wrench/{name}/{part}.json.gz") as stream:
        records = list(json.load(stream).values())
    words = [record["data"]["text"] for record in records]
    answers: dict[str, list[Row | None]] = {
        rule: [_marked(x, y["weak_labels"][k]) for x, y in zip(words, records, strict=True)]
        for k, rule in enumerate(about["lf"])
        if rule in about["lf_rec"] or not recommended
    }
    return Noisy(
        words, answers, [_marked(x, y["label"]) for x, y in zip(words, records, strict=True)]
    )


def _marked(words: Row, found: list[tuple[int, int, str]]) -> Row:
    labels = [spans.OUTSIDE] * len(words)
    for start, stop, kind in found:
        labels[start:stop] = spans.mark(kind, stop - start, "iob2")
    return labels


def _sentences(text: str) -> list[Sentence]:
    """Some lines have a label and no word, and some words have a stray /LOC."""
    blocks: list[list[list[str]]] = [[]]
    for cells in map(str.split, text.splitlines()):
        if not cells:
            blocks.append([])
        elif len(cells) == 2 and (word := cells[0].replace("/LOC", "")):
            blocks[-1].append([word, cells[1]])
    filled = [list(zip(*block, strict=True)) for block in blocks if block]
    return lists.sentences([words for words, _ in filled], [labels for _, labels in filled])
