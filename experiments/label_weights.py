"""How a label weight trades one type's precision for its recall, on CoNLL-2003's dev set."""

from pathlib import Path

from ml_collections import ConfigDict

import jstruct
from experiments import english, harness, markdown
from experiments.harness import Results
from experiments.pages import Regions


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train = english.conll2003(data_dir, "train")[: config.sentences]
    dev = english.conll2003(data_dir, "valid")
    taggers = (jstruct.Tagger.train(train, label_weights={config.type: x}) for x in config.weights)
    found = [tagger.evaluate(dev).by_type[config.type] for tagger in taggers]
    return {"Recall": [x.recall for x in found], "Precision": [x.precision for x in found]}


def report(results: Results, workdir: Path) -> Regions:
    config = results["config"]
    rows = ([name, *(f"{100 * x:.1f}" for x in results[name])] for name in ("Recall", "Precision"))
    return {"scores": markdown.table([f"Weight of {config['type']}", *config["weights"]], rows)}


if __name__ == "__main__":
    harness.main(run, report)
