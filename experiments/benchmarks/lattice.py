"""Training the lattice CRF beside python-crfsuite's IOB2 chain, on folds of the expression corpus.

Both go from sentences in memory to a model, and stop by the same rule. jstruct's time includes
compiling, and the peer's its feature strings.
"""

import statistics
from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from experiments import harness, japanese
from experiments.benchmarks import equal_features, table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from experiments.phrase_lattice import CHAIN_SETTINGS, contiguous
from jstruct import PhraseTagger
from jstruct.config.settings import Settings
from jstruct.corpus import phrases
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.evaluation.phrases import compare_phrases
from jstruct.features.templates import template
from jstruct.models.phrases.annotation import PhraseAnnotation


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    corpus, model = japanese.expressions(data_dir)[: config.sentences], workdir / "peer.crfsuite"
    options: dict[str, Any] = {
        "dictionary": phrase_dictionary.entries(data_dir / "tsutsuji"),
        "rules": "japanese",
    }
    lines, found = template.parse(CHAIN_SETTINGS["template"]), []
    parameters = {"c2": CHAIN_SETTINGS["l2"], "delta": Settings.tolerance}
    for fold in range(config.folds_run):
        train, test = contiguous(corpus, config.folds, fold)
        tagger, ours = timing.once(partial(PhraseTagger.train, train, **options))
        _, theirs = timing.once(partial(equal_features.train, train, lines, model, parameters))
        words = [sentence.columns[0] for sentence in test]
        predicted = list(
            map(phrases.from_labels, words, equal_features.predict(test, lines, model))
        )
        peer = compare_phrases(words, PhraseAnnotation.of(test).rows, predicted)
        found.append(
            {
                "jstruct": {"seconds": ours, "f1": tagger.evaluate(test).expressions.f1},
                "crfsuite": {"seconds": theirs, "f1": peer.expressions.f1},
            }
        )
    return {"folds": found}


def rows(results: Results) -> list[Row]:
    folds = results["folds"]
    pair = (
        {name: statistics.fmean(fold[tool][name] for fold in folds) for name in ("seconds", "f1")}
        for tool in ("jstruct", "crfsuite")
    )
    return [table.compared("Lattice CRF, sentences to model", "python-crfsuite's chain", pair)]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
