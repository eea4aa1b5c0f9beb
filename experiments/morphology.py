"""Words and their tags from KWDLC's raw text: two steps, one lattice, and entries added later."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from experiments import harness, japanese, markdown
from experiments.benchmarks import timing
from experiments.curves import Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Analyser, PhraseTagger, Tagger
from jstruct.corpus import spans
from jstruct.corpus.tagged_text import TaggedText, Word, spans_of
from jstruct.evaluation.analyses import compare_words
from jstruct.features.templates.functions import character_type

Predict = Callable[[list[str]], list[list[Word]]]
_COLUMNS = "pos", "reading"


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train, dev, test = (
        japanese.tagged(data_dir, "kwdlc", part, _COLUMNS)[: config.sentences]
        for part in ("train", "dev", "test")
    )
    work = Work(workdir, config)
    analyser = work.model("analyser", partial(Analyser.train, train, tags=_COLUMNS))
    tagger = work.model("tagger", partial(Tagger.train, *_of_words(train)))
    few = train[:: max(1, len(train) // config.few)][: config.few]
    lattice = work.model("lattice", partial(PhraseTagger.train, *_of_characters(few)))
    rival = work.model("analyser-few", partial(Analyser.train, few, tags=_COLUMNS))
    ways: dict[str, Predict] = {
        "The analyser": analyser.predict,
        "The default segmenter, then the default tagger": partial(_in_turn, analyser, tagger),
        f"The analyser, {len(few):,} sentences": rival.predict,
        f"One lattice, {len(few):,} sentences": partial(_by_lattice, lattice),
    }
    results: Results = {"dev": {}, "test": {}}
    for part, gold in (("dev", dev), ("test", test)):
        new = [x for text in gold for x in _entries(text) if not analyser.tagger.lexicon.has(x[0])]
        listed = {"The analyser, given the unknown words": analyser.with_entries(new).predict}
        for name, predict in (ways | listed).items():
            results[part][name] = work.point([part, name], partial(_scores, predict, gold))
    return results


def _scores(predict: Predict, gold: Sequence[TaggedText]) -> dict[str, Any]:
    found, seconds = timing.once(partial(predict, [each.text.text for each in gold]))
    columns = _COLUMNS[: len(found[0][0].tags)]
    scores = compare_words(gold, found, columns)
    return {"words": scores.words.f1, "seconds": seconds} | {
        x: y.f1 for x, y in scores.tags.items()
    }


def _entries(text: TaggedText) -> list[tuple[str, ...]]:
    return [
        (text.text.text[slice(*span)], *(tag for [tag] in tags)) for span, tags in text.tags.items()
    ]


def _of_words(texts: Sequence[TaggedText]) -> tuple[list[list[str]], list[list[str]]]:
    rows = list(map(_entries, texts))
    return [[x[0] for x in row] for row in rows], [[x[1] for x in row] for row in rows]


def _in_turn(analyser: Analyser, tagger: Tagger, texts: list[str]) -> list[list[Word]]:
    """The analyser's segmenter has the defaults of `--task=segment`."""
    assert analyser.segmenter is not None
    rows = analyser.segmenter.predict(texts)
    return [
        [
            Word(x, start, (tag,))
            for x, (start, _), tag in zip(words, spans_of(words), tags, strict=True)
        ]
        for words, tags in zip(rows, tagger.predict(rows), strict=True)
    ]


def _characters(text: str) -> list[tuple[str, str]]:
    """From these types the lattice learns which runs to propose as unknown words, as MeCab does."""
    return [(character, character_type(character)) for character in text]


def _of_characters(texts: Sequence[TaggedText]) -> tuple[list[Any], list[list[str]]]:
    labels = (
        (spans.mark(tag, len(word), "iob2") for word, tag, *_ in _entries(text)) for text in texts
    )
    return [_characters(x.text.text) for x in texts], [list(itertools.chain(*x)) for x in labels]


def _by_lattice(lattice: PhraseTagger, texts: list[str]) -> list[list[Word]]:
    analyses = lattice.predict(list(map(_characters, texts)), confidence=False)
    return [
        [Word(text[x.start : x.stop], x.start, (x.label,)) for x in each]
        for text, each in zip(texts, analyses, strict=True)
    ]


def report(results: Results, workdir: Path) -> Regions:
    columns = {
        "Dev, words": ("dev", "words"),
        "Dev, part of speech": ("dev", "pos"),
        "Test, words": ("test", "words"),
        "Test, part of speech": ("test", "pos"),
        "Test, reading": ("test", "reading"),
    }

    def cell(name: str, part: str, key: str) -> str:
        scores = results[part][name]
        return f"{100 * scores[key]:.2f}" if key in scores else ""

    rows = ([name, *(cell(name, *x) for x in columns.values())] for name in results["test"])
    return {"scores": markdown.table(["F1", *columns], rows)}


if __name__ == "__main__":
    harness.main(run, report)
