"""usage: jstruct demo [--model=MODEL]

Trains a tagger for recipe ingredients on a small, partly labelled corpus that comes with jstruct.
"""

from importlib import resources

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, tasks
from jstruct.corpus.sentence import Column, Sentence
from jstruct.evaluation.report import report, table

_SHOWN = 4


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "Also save the model to this file")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if arguments:
        raise options.UsageError("the demo takes no files; for your own, use `jstruct train`")
    if values.model:
        files.check_writable(values.model)
    training, unseen = _corpus("recipes-train.tsv"), _corpus("recipes-test.tsv")

    print("1. A small, model-labelled corpus of recipe lines. ? is unknown; A|B is either.\n")
    for wanted in (lambda labels: not labels, lambda labels: len(labels) > 1):
        sentence = next(s for s in training if 3 < len(s) < 8 and any(map(wanted, s.labels or ())))
        _show(sentence.columns[0], ["|".join(labels) or "?" for labels in sentence.labels or ()])

    print("2. Training a CRF on it.\n", flush=True)
    tagger = jstruct.Tagger.train(training)
    print(tasks.verbs(tagger).describe(tagger, tagger.summary), end="\n\n")

    print("3. Unseen sentences, with each label's confidence.\n")
    examples = [sentence for sentence in unseen if 5 < len(sentence) < 10][:_SHOWN]
    for sentence, prediction in zip(examples, tagger.predict_marginals(examples), strict=True):
        _show(sentence.columns[0], prediction.labels, [f"{p:.2f}" for p in prediction.confidences])

    print(f"4. The score on all {len(unseen)} unseen sentences.\n")
    print(report(tagger.evaluate(unseen), confusions=0))
    if values.model:
        tagger.save(values.model)
    print("\nOn your own files: jstruct train FILE --model=M, then jstruct predict FILE --model=M")


def _corpus(name: str) -> list[Sentence]:
    with resources.as_file(resources.files("jstruct") / "data" / name) as path:
        return jstruct.read(path)


def _show(words: Column, *rows: list[str]) -> None:
    print(table(words, rows, left=len(words)), end="\n\n")
