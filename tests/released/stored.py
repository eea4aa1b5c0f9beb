"""Small files of each kind, as a release stored them. All are from the project's own text.

The folder of a format version is never changed. A new version gets a new one:

    python -m tests.released.stored tests/released/version-N
"""

import contextlib
import json
import sys
from pathlib import Path

import jstruct
from jstruct import (
    HMM,
    Analyser,
    Clusters,
    Committee,
    Parser,
    PhraseTagger,
    Pipeline,
    Segmenter,
    SpanTagger,
    Tagger,
)
from jstruct.annotation.answers import Answer
from jstruct.annotation.log import Log
from jstruct.annotation.pools import Place, Pool
from jstruct.corpus.formats import tree_files
from tests.analysers import toy
from tests.models.test_parser import CORPUS, TEMPLATE

RECIPES = Path(jstruct.__file__).parent / "data"
WORDS = "U0:%lower[0,0]\nU1:%suffix[0,0,2]\nU2:%shape[-1,0]/%shape[0,0]\nB\n"
UNARY = WORDS.removesuffix("B\n")
JAPANESE = ["猫 が 公園 で 走る", "学生 が 駅 で 歌う", "ロボット が ホテル で 寝る"]
NEW_WORDS = [["2", "ripe", "plums", ",", "finely", "chopped"], ["a", "pinch", "of", "salt"]]
NEW_JAPANESE = ["犬が駅で寝る", "猫がホテルで歌う"]
INTERRUPTED = {"template": WORDS, "max_iterations": 8, "devices": 1}


def predictions(model, folder):
    """As plain data: what the model says of some new input, and how sure it is."""
    if model.kind == "segmenter":
        return model.predict(NEW_JAPANESE), model.predict_marginals(NEW_JAPANESE)
    if model.kind == "analyser":
        return [list(map(list, row)) for row in model.predict(NEW_JAPANESE, confidences=True)]
    if model.kind == "pipeline":
        [tree] = model.parse(["big owls see their cat."])
        return tree.units, tree.heads, tree.relations, tree.relation_confidences()
    if model.kind == "span tagger":
        return model.predict(NEW_WORDS, threshold=0.1)
    if model.kind == "phrase tagger":
        return [[each.as_dict() for each in row] for row in model.predict(NEW_WORDS)]
    if model.kind in ("parser", "committee"):
        trees = model.parse(jstruct.read_trees(folder / "trees.cabocha")[:2])
        odds = [x.probabilities.tolist() for x in trees if x.probabilities is not None]
        return [tree.known_heads() for tree in trees], odds
    if model.kind == "clusters":
        return model.predict(NEW_WORDS)
    found = model.predict_marginals(NEW_WORDS)
    return model.predict(NEW_WORDS), [getattr(each, "marginals", each).tolist() for each in found]


def _models(folder):
    sentences, trees = jstruct.read(folder / "recipes.tsv"), folder / "trees.cabocha"
    exact = [each for each in sentences if set(map(len, each.labels)) == {1}]
    raw = [each.columns[0] for each in sentences]
    clusters = Clusters.train(raw, states=4)
    hmm = HMM.train(raw, init=clusters, max_iterations=5)
    parser = Parser.train(trees, template=TEMPLATE)
    selection = Parser.train(trees, template=TEMPLATE, method="selection", chunker=False)
    foods = [("plums", "FOOD"), ("salt", "FOOD"), ("finely chopped", "PREP")]
    categories = {"AMOUNT": "MEASURE", "UNIT": "MEASURE", "FOOD": "THING", "PREP": "THING"}
    return {
        "tagger": Tagger.train(sentences, template=f"{WORDS}B1:%shape[0,0]\n"),
        "tagger-with-sources": Tagger.train(sentences, template=WORDS, hmm=hmm, clusters=clusters),
        "tagger-hashed-with-costs": Tagger.train(
            sentences, template=WORDS, hash_bits=7, hierarchy=jstruct.Hierarchy(categories)
        ),
        "maxent": Tagger.train(exact, template=WORDS, maxent=True),
        "segmenter": Segmenter.train([line.split() for line in JAPANESE], dictionary=["犬"]),
        "phrase-tagger": PhraseTagger.train(exact[:10], dictionary=foods),
        "longest-match": PhraseTagger.from_dictionary(foods),
        "parser": parser,
        "parser-of-rules": Parser.rule_based(),
        "parser-network": Parser.train(trees, method="network", chunker=False, max_iterations=2),
        "committee": Committee.fit([parser, selection], trees),
        "hmm": hmm,
        "clusters": clusters,
    }


def _interrupt(progress):
    if progress.iteration == 3:
        raise InterruptedError


def make(folder):
    folder.mkdir()
    recipes = (RECIPES / "recipes-train.tsv").read_text().split("\n\n")[:40]
    (folder / "recipes.tsv").write_text("\n\n".join(recipes) + "\n")
    (folder / "trees.cabocha").write_text("EOS\n".join([*CORPUS.split("EOS\n")[:8], ""]), "utf-8")
    models, expected = _models(folder), {}
    for name, model in models.items():
        model.save(folder / f"{name}.model")
        expected[name] = predictions(model, folder)
    (folder / "predictions.json").write_text(json.dumps(expected) + "\n")

    keeping = {"checkpoint": folder / "checkpoint", "checkpoint_seconds": 0}
    with contextlib.suppress(InterruptedError):
        Tagger.train(folder / "recipes.tsv", progress=_interrupt, **INTERRUPTED, **keeping)
    for mark in folder.rglob("commit_success.txt"):  # Orbax notes the folder's path in these.
        mark.write_text("")
    pool = Pool.of(models["segmenter"], NEW_JAPANESE)
    with contextlib.closing(Log(pool, folder / "page.answers.jsonl")) as log:
        for place in (Place(0, 0, 2), Place(1, 2, 5)):
            log.add(Answer(place, "yes", ()))
        log.withdraw(1)


def make_analysers(folder):
    """The kinds that need format version 2."""
    folder.mkdir()
    words = [[(word, str(len(word)), word[0]) for word in line.split()] for line in JAPANESE]
    trees = tree_files.parse(toy.CONLLU.splitlines(), "conllu", "")
    models = {"analyser": Analyser.train(words), "pipeline": Pipeline.train(list(trees)[::3])}
    marked = [[(0, 3, "ITEM"), (2, 3, "FOOD")], [(0, 4, "ITEM"), (3, 4, "FOOD")]]
    foods = jstruct.Gazetteer({"salt": "FOOD"})
    models["span-tagger"] = SpanTagger.train(NEW_WORDS, marked, template=UNARY, gazetteer=foods)
    for name, model in models.items():
        model.save(folder / f"{name}.model")
    expected = {name: predictions(model, folder) for name, model in models.items()}
    (folder / "predictions.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    (make_analysers if target.name == "version-2" else make)(target)
