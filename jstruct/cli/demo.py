"""usage: jstruct demo [--model=MODEL]
       jstruct demo --files=FOLDER

Goes from plain text to entities on a small sample corpus, with simulated answers in place of yours.
With --files it only writes the sample files that the examples in the manual and in --help use.
"""

import random
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.samples import corpora, folder
from jstruct.corpus import lists
from jstruct.errors import warn
from jstruct.evaluation.report import report, table

if TYPE_CHECKING:
    from jstruct.annotation.pools import Pool

_BUDGETS = 200, 400, 600, 800  # In tokens labelled.
_ROUND = 50  # The tokens that are labelled between retrainings.
_BAR = 30  # The width of an F1 of 1.
_NEXT = """
Next:
  jstruct demo --files=samples            writes this text and other samples, for the tutorials
  jstruct annotate TEXT --labels=A,B,C    asks you such questions about your own text
  --encoder=FacebookAI/roberta-base       adds a pretrained encoder to `annotate` or `train`, and
                                          learns far more from each label. It needs the `encoders`
                                          extra, and downloads 500 MB"""


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "Also save the model to this file")
    options.add(values, "files", str, "Only write the sample files to this folder")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if arguments:
        raise options.UsageError("the demo takes no files; for your own, use `jstruct train`")
    if values.files is not None:
        if values.model or not values.files:
            raise options.UsageError("--files takes a folder, and trains no --model")
        _write_samples(Path.home() if values.files == "~" else Path(values.files))
        return
    if values.model:
        files.check_writable(values.model)
    tagger = _show()
    if values.model:
        tagger.save(values.model)
    print(_NEXT)


def _write_samples(path: Path) -> None:
    for kept in folder.write(path):
        message = f"{kept} differs from the sample of that name, and is left as it is"
        warn(message)
    print(f"the sample files are in {path}", file=sys.stderr)


def _show() -> Any:
    from jstruct.annotation.pools.cold_start import ColdPool

    parts = corpora.paragraphs()
    tokens, labels = corpora.tagged(parts["train"])
    test = corpora.tagged(parts["test"])
    print(f"1. Here are {len(tokens)} sentences about cooking. We want their entities.\n")
    print(*(f"   {line.text}" for line in parts["train"][0][:3]), "   ...\n", sep="\n")

    print("2. jstruct asks about the words that it is least sure of, and retrains. The answers are")
    print("   simulated from model-labelled entities. Labelling random sentences is the usual way.")
    print("\n   Tokens labelled  Chosen by           F1 on other text", flush=True)
    labelled = ColdPool.start(lists.sentences(tokens, labels), [])
    for budget, usual, tagger in zip(
        _BUDGETS, _from_sentences(labelled), _from_questions(labelled), strict=True
    ):
        for count, way, model in (budget, "random sentences", usual), ("", "its questions", tagger):
            f1 = model.evaluate(*test).f1
            print(f"   {count:>15}  {way:18}  {100 * f1:4.1f} {'#' * round(_BAR * f1)}", flush=True)

    share = _BUDGETS[-1] / sum(map(len, tokens))
    print(f"\n3. With {share:.0%} of the tokens labelled, it finds entities in new text.\n")
    found = tagger.entities([line.text for line in parts["test"][0]])
    print(*(f"   {each.terminal(colour=False)}" for each in found), sep="\n", end="\n\n")
    rows = ((x.text, x.label, f"{x.confidence:.2f}") for x in max(found, key=len))
    print(textwrap.indent(table(("entity", "type", "confidence"), rows, left=2), "   "))

    print(f"\n4. This is its score on all {len(test[0])} test sentences.\n")
    print(textwrap.indent(report(tagger.evaluate(*test), confusions=0), "   "))
    return tagger


def _from_sentences(labelled: "Pool") -> Iterator[Any]:
    """A model at each budget, from whole sentences in a random order."""
    from jstruct.annotation import selection
    from jstruct.annotation.simulation import Person

    person, pool = Person(labelled), replace(labelled, given={})
    order = random.Random(0).sample(range(len(pool.units)), len(pool.units))
    for budget in _BUDGETS:
        person.answer_all((selection.whole(pool, k) for k in order), "labelled", budget)
        yield pool.retrained(person.annotation)


def _from_questions(labelled: "Pool") -> Iterator[Any]:
    """A model at each budget, from the questions of the annotation page."""
    from jstruct.annotation import selection
    from jstruct.annotation.learner import Learner
    from jstruct.annotation.simulation import Person

    person, pool = Person(labelled), replace(labelled, given={})
    learner = Learner(pool)
    person.answer_first(selection.first_sentences(pool, np.random.default_rng(0)))
    for budget in _BUDGETS:
        while (spent := person.cost["labelled"]) < budget:
            learner.retrain(person.annotation, len(person.places))
            questions = learner.questions(person.annotation, 2 * _ROUND, person.places)
            person.answer_all(questions, "labelled", min(spent + _ROUND, budget))
        yield pool.retrained(person.annotation)
