"""CRFsuite's binary models, against python-crfsuite in both directions."""

import importlib.resources
import itertools
import pickle
import random
import shutil

import numpy as np
import pycrfsuite
import pytest
from sklearn.exceptions import NotFittedError

import jstruct
from jstruct import InputError, JstructWarning, Tagger
from jstruct.corpus.attributes import of_tokens
from jstruct.corpus.formats import crfsuite
from jstruct.sklearn import CRF


def features(words):
    """With values other than 1, names beyond ASCII, and names of every length up to 40 bytes."""
    return [
        {"w": word, "size": len(word) / 4, "語": word[-1], "x" * (3 * t + len(word) % 3 + 1): True}
        for t, word in enumerate(words)
    ]


@pytest.fixture(scope="module")
def data(recipes):
    sentences = [x for x in jstruct.read(recipes[0]) if set(map(len, x.labels)) == {1}][:60]
    return [features(x.tokens) for x in sentences], [[y for [y] in x.labels] for x in sentences]


def trained_by_peer(X, y, path):
    trainer = pycrfsuite.Trainer(verbose=False)
    for tokens, labels in zip(X, y, strict=True):
        trainer.append(tokens, labels)
    trainer.set_params({"max_iterations": 30, "c1": 0.05, "c2": 0.05})
    trainer.train(str(path))
    return path


@pytest.fixture(scope="module")
def theirs(data, tmp_path_factory):
    X, y = data
    return trained_by_peer(X[:40], y[:40], tmp_path_factory.mktemp("peer") / "model.crfsuite")


def assert_same(tagger, inputs, path, attributes=None):
    peer = pycrfsuite.Tagger()
    peer.open(str(path))
    assert tuple(peer.labels()) == tagger.labels
    found = tagger.predict_marginals(inputs)
    for ours, tokens in zip(found, attributes or inputs, strict=True):
        assert ours.labels == peer.tag(tokens)
        marginals = [[peer.marginal(y, t) for y in tagger.labels] for t in range(len(tokens))]
        np.testing.assert_allclose(ours.marginals, marginals, atol=1e-5, rtol=0)
    assert len({label for each in found for label in each.labels}) > 2


def expansions(cli, tmp_path, model, corpus):
    """The attributes that `export` says to make."""
    (template := tmp_path / "template").write_text(cli("inspect", model, "--template").out)
    flags = "--to=crfsuite", f"--template={template}", f"--output={tmp_path / 'attributes'}"
    cli("convert", corpus, *flags)
    result = []
    for sentence in jstruct.read(tmp_path / "attributes"):
        names = iter(sentence.attributes.names)
        result.append([list(itertools.islice(names, n)) for n in sentence.attributes.counts])
    return result


def test_its_model_predicts_the_same_here(theirs, data, tmp_path):
    tagger = jstruct.load(theirs)
    assert tagger.scheme == "iob2"
    assert_same(tagger, data[0], theirs)
    tagger.save(tmp_path / "ours")
    for copy in (jstruct.load(tmp_path / "ours"), pickle.loads(pickle.dumps(tagger))):
        assert copy.predict(data[0]) == tagger.predict(data[0])


def test_the_model_of_probablepeople():
    probablepeople = pytest.importorskip("probablepeople")
    path = importlib.resources.files(probablepeople) / "generic_learned_settings.crfsuite"
    first = ["Mr. Ann", "Dr Bo J.", "Sitwell, Carl", "The", "Eve 'Evie'", "Ola & Per", "North"]
    last = ["Vale Jr.", "de la Mora", "Housing Inc", "and Sons, LLC", "PhD", "Bank of Oslo"]
    names = (probablepeople.tokenize(f"{a} {b}") for a, b in itertools.product(first, last))
    assert_same(jstruct.load(path), list(map(probablepeople.tokens2features, names)), path)


def test_a_model_of_partial_labels_predicts_the_same_there(data, tmp_path):
    (X, y), chance = data, random.Random(0)
    partial = [[label if chance.random() < 0.6 else None for label in row] for row in y]
    tagger = CRF(c2=0.1, max_iterations=20).fit(X[:40], partial[:40]).tagger_
    jstruct.export(tagger, tmp_path / "model", to="crfsuite")
    assert_same(tagger, X, tmp_path / "model")


def test_an_exported_model_has_the_weights_that_were_read(theirs, tmp_path):
    jstruct.export(theirs, tmp_path / "again", to="crfsuite")
    dumps = []
    for path in (theirs, tmp_path / "again"):
        peer = pycrfsuite.Tagger()
        peer.open(str(path))
        dumps.append(peer.info())
    assert dumps[1].state_features == pytest.approx(dumps[0].state_features, abs=2e-6)
    assert dumps[1].transitions == pytest.approx(dumps[0].transitions, abs=2e-6)
    jstruct.export(tmp_path / "again", tmp_path / "third", to="crfsuite")
    assert (tmp_path / "third").read_bytes() == (tmp_path / "again").read_bytes()


@pytest.mark.parametrize("flag", ["--noshare_weights", "--share_weights"])
def test_a_template_gives_the_attributes(cli, recipes, tmp_path, flag):
    model, output = tmp_path / "model", tmp_path / "model.crfsuite"
    cli("train", recipes[0], f"--model={model}", flag, "--max_iterations=15")
    assert "convert" in cli("export", model, "--to=crfsuite", f"--output={output}").err
    attributes = expansions(cli, tmp_path, model, recipes[1])
    assert_same(jstruct.load(model), recipes[1], output, attributes)


def test_conll2000(cli, corpora, tmp_path):
    train, test = (corpora / f"conll2000/{part}.txt.gz" for part in ("train", "test"))
    tagger = Tagger.train(train, template="chunk", weights="observed", max_iterations=10)
    tagger.save(tmp_path / "model")
    jstruct.export(tagger, tmp_path / "theirs", to="crfsuite")
    attributes = expansions(cli, tmp_path, tmp_path / "model", test)
    assert_same(tagger, test, tmp_path / "theirs", attributes)


def test_the_commands_take_its_model(cli, theirs, data, write):
    rows = (
        zip(labels, crfsuite.written(of_tokens(tokens, "")), strict=True)
        for tokens, labels in zip(*data, strict=True)
    )
    path = write("\n".join("".join(f"{y}\t{x}\n" for y, x in row) for row in rows))
    flags = [f"--model={theirs}"]
    predicted = [x.split("\t")[0] for x in cli("predict", path, *flags).out.splitlines() if x]
    assert predicted == list(itertools.chain(*jstruct.load(theirs).predict(data[0])))
    right = np.sum(np.concatenate(data[1]) == predicted)
    assert f"({right} of {len(predicted)} tokens" in cli("eval", path, *flags).out
    assert "a model of CRFsuite: " in cli("inspect", theirs).out
    assert "this is a model, not text" in cli("predict", theirs, *flags, status=1).err


def test_training_goes_on_from_its_model_and_keeps_its_format(theirs, data, tmp_path):
    X, y = data
    path = shutil.copy(theirs, tmp_path / "model")
    crf = CRF(model_filename=path, warm_start=True, c2=0.01, max_iterations=20)
    before = crf.predict(X).tolist()
    assert before == jstruct.load(theirs).predict(X)
    new = [{"w": "zest"}, {"w": "peel"}]
    crf.fit([*X[40:], new], [*y[40:], ["B-NEW", "I-NEW"]])
    assert crf.predict_single(new) == ["B-NEW", "I-NEW"]
    assert set(jstruct.load(theirs).model.unary.vocabulary.names()) <= set(crf.attributes_)
    assert_same(crf.tagger_, X, path)


def test_the_estimator_says_what_became_of_its_file(theirs, data, tmp_path):
    path = tmp_path / "model"
    with pytest.raises(NotFittedError, match="there is no file"):
        CRF(model_filename=path).predict(data[0])
    crf = CRF(model_filename=shutil.copy(theirs, path), max_iterations=2)
    assert crf.predict_single(pycrfsuite.ItemSequence(data[0][0])) == crf.predict_single(data[0][0])
    with pytest.raises(InputError, match="tagger_"):
        jstruct.export(crf, path, to="crfsuite")
    with pytest.warns(JstructWarning, match=r"becomes a jstruct model.*integers"):
        crf.fit([[["a"], ["b"]]], [[1, 2]])
    assert CRF(model_filename=path).predict_single([["a"], ["b"]]) == [1, 2]


def test_labels_that_look_partial_stay_labels(tmp_path):
    X, y = [[["a"], ["b"], ["c"]]], [["?", "A|B", "C"]]
    tagger = jstruct.load(trained_by_peer(X, y, tmp_path / "model"))
    assert tagger.predict(X) == y
    scores = tagger.evaluate(X, y)
    assert (scores.tokens, scores.accuracy) == (3, 1)


def test_names_in_an_older_encoding(tmp_path):
    words = ["東京", "に", "行く", "大阪", "から", "来る"]
    X, y = [[[word.encode("euc_jp")] for word in words]], [list("NPVNPV")]
    with pytest.warns(JstructWarning, match="read as euc_jp"):
        tagger = jstruct.load(trained_by_peer(X, y, tmp_path / "model"))
    assert tagger.predict([[["大阪"]], [["来る"]]]) == [["N"], ["V"]]


def test_half_a_character_is_kept_for_export(tmp_path):
    X, y = [[["café"], ["東京".encode()[:4]], ["naïve"]]], [list("ABC")]
    with pytest.warns(JstructWarning, match=r"1 of its 6 names.*match no text"):
        tagger = jstruct.load(trained_by_peer(X, y, tmp_path / "model"))
    jstruct.export(tagger, tmp_path / "again", to="crfsuite")
    peer = pycrfsuite.Tagger()
    peer.open(str(tmp_path / "again"))
    assert peer.tag([X[0][1]]) == ["B"] and tagger.tag([["naïve"]]) == ["C"]


def test_a_name_with_a_nul_is_refused(tmp_path):
    tagger = CRF(max_iterations=2).fit([[["a\0b"], ["c"]]], [["X", "Y"]]).tagger_
    with pytest.raises(InputError, match=r"cannot hold the feature 'a\\x00b'"):
        jstruct.export(tagger, tmp_path / "model", to="crfsuite")
