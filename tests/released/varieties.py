"""The rest of what format version 2 added: varieties of the older kinds, a pickle of every model,
the logs of the span editor and of an audit, and a checkpoint. All are from the project's own text,
or made up.

    python -m tests.released.varieties tests/released/version-2
"""

import contextlib
import gzip
import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import jstruct
from jstruct import Parser, PhraseTagger, Tagger, serialization
from jstruct.annotation.answers import NO, Answer
from jstruct.annotation.edits import Edit, Sample
from jstruct.annotation.log import Log
from jstruct.annotation.pools import Marked, Place, Pool
from jstruct.annotation.review import Review
from jstruct.corpus.formats import tree_files
from jstruct.corpus.sentence import Sentence
from jstruct.supervision.auditing import audit
from jstruct.supervision.auditing.findings import Finding
from tests.analysers import toy
from tests.encoders import tiny
from tests.released import stored

RECIPES = Path(__file__).with_name("version-1") / "recipes.tsv"
NEW_TREES = [
    [("big", "ADJ"), ("owls", "NOUN"), ("see", "VERB"), ("bees", "NOUN"), (".", "PUNCT")],
    [("their", "PRON"), ("dog", "NOUN"), ("barks", "VERB")],
]
CHECKPOINTED = {"template": stored.WORDS, "max_iterations": 8, "devices": 1}
_ARCS = "U0:%head[0,1]/%dependent[0,1]/%arc[0,0]\nU1:%head[0,0]/%dependent[0,0]\n"
_LARGE = 1000  # Weights in one array of a network.


def predictions(model):
    """As plain data: what the model says of some new input, and how sure it is."""
    if model.kind != "parser":
        return stored.predictions(model, None)
    return [
        (x.known_heads(), x.probabilities.tolist(), x.known_relations(), x.relation_confidences())
        for x in model.parse(NEW_TREES)
    ]


def _models(folder):
    sentences = jstruct.read(RECIPES)
    exact = [each for each in sentences if set(map(len, each.labels)) == {1}][:10]
    trees = list(tree_files.parse(toy.CONLLU.splitlines(), "conllu", ""))[::5]
    encoder, random = tiny.write_encoder(folder / "encoder"), np.random.default_rng(0)
    words = sorted(
        {word for row in [*stored.NEW_WORDS, *(x.tokens for x in exact)] for word in row}
    )
    vectors = tiny.write_vectors(
        folder / "words.vec", {word: random.normal(size=4).round(2) for word in words}
    )

    def tagger(**keywords):
        return Tagger.train(exact, template=stored.WORDS, **keywords)

    return {
        "shared-weights": tagger(share_weights=True),
        "encoder-by-name": tagger(encoder=encoder),
        "encoder-tuned-and-bundled": tagger(
            encoder=encoder, bundle=True, finetune=True, finetune_layers=1, finetune_epochs=2
        ),
        "vectors-by-name": tagger(encoder=vectors),
        "vectors-bundled": tagger(encoder=vectors, bundle=True),
        "relations": Parser.train(trees, template=_ARCS),
        "biaffine": Parser.train(trees, scorer="biaffine", max_iterations=10),
        "phrase-edges": PhraseTagger.train(exact),
    }


def _coarse(array):
    """A network has a million weights. With a tenth of them, all of one size, it packs well."""
    if array.size < _LARGE or array.dtype.kind != "f":
        return array
    limit = np.quantile(abs(array), 0.9)
    return np.where(abs(array) > limit, np.sign(array) * limit, 0).astype(array.dtype)


def _file(name, model, folder):
    """The bytes of its file, in which an encoder's name has no folder."""
    kind, description, arrays = model.contents()
    description = json.loads(json.dumps(description).replace(f"{folder.absolute()}/", ""))
    if name == "biaffine":
        arrays = {key: _coarse(array) for key, array in arrays.items()}
    return serialization.to_bytes(serialization.Contents(kind, description, arrays))


def pool_of(model):
    return Pool.of(model, [Sentence((tuple(words),)) for words in stored.NEW_WORDS])


def _answer(model, path):
    with contextlib.closing(Log(pool_of(model), path)) as log:
        log.add_type("TOOL")
        log.add_type("SLIP")
        log.remove_type("SLIP")
        types, plums = log.pool.types, Marked(1, 3, ("FOOD",))
        log.add(Edit(Place(0, 1, 3), (plums,), (3,), types, Sample(2, 1.5, plums)))
        log.add(Edit(Place(1, 1, 2), (Marked(1, 2, ("TOOL", "UNIT")),), (), types))
        log.withdraw(log.add(Edit(Place(1, 3, 4), (Marked(3, 4, ("TOOL",)),), (), types)))


def _review(version):
    """One finding is corrected, one is kept, and the answer to the third is taken back."""
    corpus = version / "audited.tsv"
    corpus.write_text("ripe\tO\nplums\tB-FOOD\n\nsalt\tB-FOOD\n\nstir\tB-FOOD\n")
    subject, *_ = audit.opened(corpus, None, "tag", None, {})
    first, second, third = places = Place(0, 0, 2), Place(1, 0, 1), Place(2, 0, 1)
    findings = [Finding(*x, None, None, "", (), ("O",) * x.stop, 0.5, "unlikely") for x in places]
    review = Review(subject, findings, version / "audited.copy.tsv")
    review.answer(Edit(first, (Marked(0, 2, ("FOOD",)),), ()))
    review.answer(Answer(second, NO))
    review.answer(Edit(third, (), (0,)))
    review.withdraw(review.view()["recent"][-1]["number"])
    review.stop()


def _interrupt(progress):
    if progress.iteration == 3:
        raise InterruptedError


def _checkpoint(folder):
    """Returns the objectives of the iterations that it has left."""
    whole = []
    Tagger.train(RECIPES, progress=whole.append, **CHECKPOINTED)
    with contextlib.suppress(InterruptedError):
        keeping = {"checkpoint": folder, "checkpoint_seconds": 0}
        Tagger.train(RECIPES, progress=_interrupt, **CHECKPOINTED, **keeping)
    for mark in folder.rglob("commit_success.txt"):  # Orbax notes the folder's path in these.
        mark.write_text("")
    return [each.objective for each in whole[3:]]


def make(version):
    folder, pickles, expected = version / "varieties", version / "pickles", {}
    folder.mkdir()
    pickles.mkdir()
    models = {path.stem: jstruct.load(path) for path in version.glob("*.model")}
    scratch = Path(tempfile.mkdtemp())
    for name, trained in _models(folder).items():
        data = _file(name, trained, folder)
        (folder / f"{name}.model.gz").write_bytes(gzip.compress(data, mtime=0))
        (scratch / name).write_bytes(data)
        models[name] = jstruct.load(scratch / name)
        with contextlib.chdir(folder):
            expected[name] = predictions(models[name])
    shutil.rmtree(scratch)
    for name, model in models.items():
        (pickles / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(model), mtime=0))
    (folder / "predictions.json").write_text(json.dumps(expected) + "\n")
    _answer(models["shared-weights"], version / "editor.answers.jsonl")
    _review(version)
    objectives = _checkpoint(version / "checkpoints/lbfgs")
    (version / "checkpoints/objectives.json").write_text(json.dumps({"lbfgs": objectives}) + "\n")


if __name__ == "__main__":
    make(Path(sys.argv[1]))
