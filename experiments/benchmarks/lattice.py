"""Training the lattice CRF beside python-crfsuite's IOB2 chain, on folds of the expression corpus.

Both go from sentences in memory to a model, and stop by the same rule. jstruct's time includes
compiling, and the peer's its feature strings.
"""

from functools import partial
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from experiments import harness, japanese
from experiments.benchmarks import equal_features, timing
from experiments.harness import Results
from experiments.phrase_lattice import CHAIN_SETTINGS, contiguous
from jstruct import PhraseTagger
from jstruct.corpus import phrase_dictionary, phrases
from jstruct.evaluation.phrases import compare_phrases
from jstruct.features import template
from jstruct.models.phrase_annotation import PhraseAnnotation
from jstruct.models.settings import Settings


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


def report(results: Results, workdir: Path) -> str:
    def row(title: str, folds: list[Results]) -> list[str]:
        tools = "jstruct", "crfsuite"
        ours, theirs = (sum(fold[tool]["seconds"] for fold in folds) for tool in tools)
        f1 = (f"{sum(fold[tool]['f1'] for fold in folds) / len(folds):.2%}" for tool in tools)
        return [title, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}×", *f1]

    rows = [row(f"Fold {k + 1}", [fold]) for k, fold in enumerate(results["folds"])]
    header = ["", "jstruct, s", "CRFsuite, s", "Ratio", "jstruct F1", "CRFsuite F1"]
    return harness.table(header, [*rows, row("Together", results["folds"])])


if __name__ == "__main__":
    harness.main(run, report)
