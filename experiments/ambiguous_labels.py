"""Learning from candidate sets, against picking one candidate first (Tsuboi et al., 5.2).

The sets are the really ambiguous tags of the GENIA part-of-speech corpus, and the differing answers
of crowd workers who marked names. All the models of a comparison are cells of one sweep.
"""

import random
import statistics
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from ml_collections import ConfigDict

import jstruct
from experiments import harness, markdown
from experiments.harness import Results
from experiments.pages import UNPUBLISHED, Regions
from jstruct import Tagger
from jstruct.corpus import folds
from jstruct.corpus.folds import Split
from jstruct.corpus.formats import word_lines
from jstruct.corpus.readers.account import Account, Request
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.textfiles import text

SETS, RANDOM, FIRST = "Candidate sets", "A random candidate", "The first candidate"
FREQUENT = "The most frequent candidate"
# On the ambiguous words of the Penn Treebank, with 1,480 and 2,960 plain sentences.
PAPER = {SETS: "73.3 / 76.2", RANDOM: "71.6 / 74.3", FIRST: "72.7 / 75.3", FREQUENT: "71.7 / 74.3"}
# Column 1 is the sentence's last token.
TEMPLATE = r"""U_word:%x[0,0]
U_suffix1:%suffix[0,0,1]
U_suffix2:%suffix[0,0,2]
U_suffix3:%suffix[0,0,3]
U_case:%case[0,0]
U_capital:%test[0,0,"^[A-Z]"]
U_digit:%test[0,0,"^\d"]
U_abbreviation:%test[0,0,"^[A-Z].*\."]
U_hyphen:%test[0,0,"-"]
U_punctuation:%test[0,0,"[^\w-]"]
U_last:%match[0,1,"^[.?!]$"]
B
"""
_RARE_TAG = 3  # A tag that is written less often is taken for a slip, and its sentence left out.

Written = tuple[Sequence[str], list[list[str]]]  # Words, and each one's candidates in their order.
Trials = dict[str, list[dict[str, float]]]


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    corpus = _genia_pos(data_dir)
    comparisons = {
        f"GENIA tags, {size:,} plain sentences": _parts_of_speech(corpus, size, config, workdir)
        for size in config.plain_sentences
    }
    return {"comparisons": comparisons | {"Crowd names": _crowd(config, data_dir, workdir)}}


def _genia_pos(data_dir: Path) -> list[Written]:
    found = []
    for part in ("train", "test"):
        path = data_dir / f"genia-pos/GENIA{part}.pos.gz"
        account = Account(str(path))
        for line in text.lines(path):
            pieces = word_lines.split(line.removeprefix("TI/LS -/: ").removeprefix("AB/LS -/: "))
            if pieces and pieces[0] != "UI/LS" and "/" in pieces[-1][1:-1]:
                [record] = word_lines.read_tagged([" ".join(pieces)], account, Request())
                found.append((record.fields[0], [tag.split("|") for tag in record.fields[1]]))
    counts = Counter(tag for _, row in found for tags in row for tag in tags)
    return [
        each
        for each in found
        if all(counts[tag] >= _RARE_TAG and tag for tags in each[1] for tag in tags)
    ]


def _parts_of_speech(corpus: list[Written], size: int, config: ConfigDict, workdir: Path) -> Trials:
    ambiguous = [each for each in corpus if max(map(len, each[1])) > 1][: config.most_sentences]
    plain = [each for each in corpus if max(map(len, each[1])) == 1]
    unsure = {
        w for words, row in ambiguous for w, tags in zip(words, row, strict=True) if len(tags) > 1
    }
    rng = random.Random(config.seed)
    pool = rng.sample(plain, min(len(plain), size * 2 + config.test_sentences))
    # Trials draw their plain sentences from one pool, and are tested on the rest of the corpus.
    data, test = (
        [_sentence(each) for each in pool[: size * 2]],
        [_sentence(each) for each in pool[size * 2 :]],
    )

    splits, names = [], []
    for _ in range(config.trials):
        chosen = rng.sample(range(size * 2), size)
        frequency = Counter(tags[0] for i in chosen for tags in pool[i][1])
        for name, pick in _pickers(rng, frequency).items():
            splits.append(Split([*chosen, *range(len(data), len(data) + len(ambiguous))], []))
            data += [_sentence((words, list(map(pick, row)))) for words, row in ambiguous]
            names.append(name)

    def score(tagger: Tagger, _: object) -> dict[str, float]:
        right: dict[str, list[bool]] = {}
        for sentence, labels in zip(test, tagger.predict(test), strict=True):
            for word, gold, label in zip(
                sentence.columns[0], sentence.labels or (), labels, strict=True
            ):
                right.setdefault(word, []).append(label in gold)
        by_word = [statistics.fmean(right[word]) for word in sorted(unsure & right.keys())]
        overall = statistics.fmean(x for row in right.values() for x in row)
        return {"accuracy": overall, "accuracy on ambiguous words": statistics.fmean(by_word)}

    return _compare(
        data,
        splits,
        names,
        score,
        config,
        workdir / f"cells/pos-{size}",
        template=TEMPLATE,
        min_count=2,
    )


def _pickers(
    rng: random.Random, frequency: Mapping[str, int]
) -> dict[str, Callable[[list[str]], list[str]]]:
    return {
        SETS: lambda tags: tags,
        RANDOM: lambda tags: [rng.choice(tags)],
        FIRST: lambda tags: tags[:1],
        FREQUENT: lambda tags: [max(tags, key=frequency.__getitem__)],
    }


def _crowd(config: ConfigDict, data_dir: Path, workdir: Path) -> Trials:
    """A trial is a fold. Models learn from the workers' answers, and are tested on gold labels."""
    gold = jstruct.read(data_dir / "crowd-ner/small-ground_truth.txt.gz")[: config.most_sentences]
    rows = jstruct.read(data_dir / "crowd-ner/small-answers.txt.gz", labelled=False)[: len(gold)]
    votes = [
        [Counter(x for x in token if x != "?") for token in zip(*s.columns[1:], strict=True)]
        for s in rows
    ]
    rng = random.Random(config.seed)

    def leaders(count: Counter[str], share: float) -> list[str]:
        return sorted(label for label, n in count.items() if n >= share * max(count.values()))

    pickers: dict[str, Callable[[Counter[str]], list[str]]] = {
        SETS: sorted,
        "Sets of the labels with at least half the top vote": lambda count: leaders(count, 0.5),
        "Majority vote": lambda count: [rng.choice(leaders(count, 1))] if count else [],
        "A random answer": lambda count: [rng.choice(list(count.elements()))] if count else [],
    }
    data = [Sentence(s.columns[:1], s.labels) for s in gold]
    splits, names = [], []
    for name, pick in pickers.items():
        for train, test in folds.splits(gold, config.trials):
            splits.append(Split(np.add(train, len(data)), test))
            names.append(name)
        data += [
            Sentence(s.columns[:1], tuple(tuple(pick(c)) for c in row))
            for s, row in zip(gold, votes, strict=True)
        ]

    def score(tagger: Tagger, held_out: list[Sentence]) -> dict[str, float]:
        return {"F1": tagger.evaluate(held_out).f1 or 0.0}

    return _compare(data, splits, names, score, config, workdir / "cells/crowd", template="ner")


def _compare(
    data: list[Sentence],
    splits: list[Split],
    names: list[str],
    score: Any,
    config: ConfigDict,
    checkpoint: Path,
    **settings: Any,
) -> Trials:
    result = jstruct.sweep(
        data,
        folds=splits,
        score=score,
        l2=1 / (2 * config.sigma**2),
        tolerance=config.tolerance,
        checkpoint=checkpoint,
        resume=True,
        **settings,
    )
    return {
        name: [cell.scores for cell in result.cells if names[cell.fold] == name]
        for name in dict.fromkeys(names)
    }


def _sentence(written: Written) -> Sentence:
    words, row = written
    return Sentence(
        (words, [words[-1]] * len(words)), tuple(tuple(sorted(set(tags))) for tags in row)
    )


def report(results: Results, workdir: Path) -> Regions:
    def cells(trials: list[dict[str, float]]) -> list[str]:
        columns = ([100 * trial[key] for trial in trials] for key in trials[0])
        return [f"{statistics.fmean(x):.2f} ± {statistics.stdev(x):.2f}" for x in columns]

    *by_size, crowd = results["comparisons"].values()
    header = [""]
    for size in results["config"]["plain_sentences"]:
        header += [f"All words, {size:,} plain sentences", "Ambiguous words"]
    tags = (
        [name, *(cell for trials in by_size for cell in cells(trials[name])), paper]
        for name, paper in PAPER.items()
    )
    names = (
        ["The set of all answers" if name == SETS else name, *cells(trials)]
        for name, trials in crowd.items()
    )
    _plot(results["comparisons"], workdir / "trials.png")
    return {
        "tags": markdown.table([*header, "Paper, ambiguous words"], tags),
        "crowd": markdown.table(["Trained on", "F1"], names),
        UNPUBLISHED: markdown.image("The score of each trial", "trials.png"),
    }


def _plot(comparisons: Mapping[str, Trials], path: Path) -> None:
    figure = Figure(figsize=(7, 1.7 * len(comparisons)), layout="constrained")
    for row, (title, trials) in enumerate(comparisons.items(), 1):
        *_, key = trials[SETS][0]
        axes = figure.add_subplot(len(comparisons), 1, row, title=f"{title}: {key}")
        for name, scores in trials.items():
            axes.scatter([100 * trial[key] for trial in scores], [name] * len(scores))
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    harness.main(run, report)
