"""Pickles, and checkpoints of the kinds other than the tagger, as commit e093805 wrote them.

They were made with that commit's package first on the path:

    python -m tests.released.pickled tests/released/version-1
"""

import contextlib
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import jstruct
from jstruct import HMM, Parser, PhraseTagger, Segmenter
from jstruct.sklearn import CRF
from tests.models.test_parser import TEMPLATE
from tests.released import stored

FEATURES = [
    [{"word": "two", "length": 3.0}, {"word": "plums", "length": 5.0}],
    [{"word": "salt", "length": 4.0}],
]
LABELS = [["AMOUNT", "FOOD"], ["FOOD"]]
FILES = {
    "spans.jsonl": '{"text": "two plums", "spans": [{"start": 4, "end": 9, "label": "FOOD"}]}\n',
    "table.csv": "sentence,word,label\n1,two,AMOUNT\n1,plums,FOOD\n2,salt,FOOD\n",
    "words.conllu": "1\tplums\tplum\tNOUN\tNNS\t_\t0\troot\t_\t_\n\n",
    "attributes.txt": "FOOD\tword=plums\tlength:5\nUNIT\tword=cups\tlength:4\n",
}
INTERRUPTED_AT = 2


def trainings(folder):
    """For each stored checkpoint, a function that trains as it was trained."""
    sentences = jstruct.read(folder / "recipes.tsv")
    exact = [each for each in sentences if set(map(len, each.labels)) == {1}][:10]
    trees, words = folder / "trees.cabocha", [line.split() for line in stored.JAPANESE]
    raw = [each.columns[0] for each in sentences]
    parser = {"chunker": False, "template": TEMPLATE}
    runs = {
        "segmenter": (Segmenter, words, {"dictionary": ["犬"], "algorithm": "sgd"}),
        "phrase-tagger": (PhraseTagger, exact, {"dictionary": [("salt", "FOOD")]}),
        "parser": (Parser, trees, parser),
        "parser-perceptron": (Parser, trees, parser | {"algorithm": "perceptron", "dev": trees}),
        "parser-network": (Parser, trees, {"chunker": False, "method": "network"}),
        "hmm": (HMM, raw, {"states": 3}),
    }

    def training(kind, data, settings):
        return lambda **more: kind.train(data, max_iterations=4, devices=1, **settings, **more)

    return {name: training(*run) for name, run in runs.items()}


def _results():
    """One of each class that the public functions return."""
    tagger, sentences = jstruct.load("tagger.model"), jstruct.read("recipes.tsv")
    phrases, parser = jstruct.load("phrase-tagger.model"), jstruct.load("parser.model")
    found, progress = {}, []
    for name, content in FILES.items():
        Path(name).write_text(content)
        found[name] = jstruct.read(name, format="crfsuite" if name.endswith(".txt") else None)
        Path(name).unlink()
    jstruct.Tagger.train(sentences, progress=progress.append, **stored.INTERRUPTED)
    start = jstruct.load("hmm.model").parameters
    return found | {
        "sentences": sentences[:2],
        "predictions": tagger.predict_marginals(stored.NEW_WORDS),
        "candidates": tagger.predict_nbest(stored.NEW_WORDS, 2),
        "scores": tagger.evaluate(sentences),
        "phrases": phrases.predict(stored.NEW_WORDS),
        "phrase scores": phrases.evaluate(sentences[:3]),
        "trees": parser.parse("trees.cabocha")[:2],
        "attachment": parser.evaluate("trees.cabocha"),
        "segmented": jstruct.Segmented.from_words(["猫", "が"]),
        "hierarchy": jstruct.Hierarchy({"FOOD": "THING"}),
        "gazetteer": jstruct.Gazetteer({"plums": ["FOOD"]}),
        "sweep": jstruct.sweep(sentences, folds=2, **stored.INTERRUPTED),
        "progress": progress[0],
        "fit": jstruct.hmm.baum_welch(start, [[0, 1, 2]], iterations=1)._replace(objectives=None),
    }


def _interrupt(progress):
    if progress.iteration == INTERRUPTED_AT:
        raise InterruptedError


def make(folder):
    os.chdir(folder)  # So that no pickle names a folder.
    here, pickles, objectives = Path(), Path("pickles"), {}
    pickles.mkdir()
    for path in here.glob("*.model"):
        model = jstruct.load(path)
        stored.predictions(model, here)  # A model that has been used also pickles its caches.
        (pickles / f"{path.stem}.pickle").write_bytes(pickle.dumps(model))
    estimator = CRF(c2=0.1).fit(FEATURES, LABELS)
    expected = estimator.predict_marginals(FEATURES), estimator.state_features_
    (pickles / "estimator.pickle").write_bytes(pickle.dumps((estimator, expected)))
    (pickles / "results.pickle").write_bytes(pickle.dumps(_results()))

    for name, train in trainings(here).items():
        with contextlib.suppress(InterruptedError):
            train(progress=_interrupt, checkpoint=f"checkpoints/{name}", checkpoint_seconds=0)
        shutil.copytree(f"checkpoints/{name}", "copy")
        progress = []
        train(progress=progress.append, checkpoint="copy", resume=True)
        shutil.rmtree("copy")
        objectives[name] = [each.objective for each in progress]
    Path("checkpoints/objectives.json").write_text(json.dumps(objectives) + "\n")
    for mark in Path("checkpoints").rglob("commit_success.txt"):  # Orbax notes the path in these.
        mark.write_text("")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
