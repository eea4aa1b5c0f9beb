import numpy as np
import pytest

import jstruct
from jstruct import HMM, InputError, Segmenter, Tagger
from jstruct.features.fingerprints import fingerprints
from jstruct.models.hidden_markov import task as hmm_task
from jstruct.sklearn import inputs
from jstruct.training import shards
from tests.learning.test_training import EDGES, UNARY, corpus

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(shards, "SHARD_TOKENS", 25)
    monkeypatch.setattr(hmm_task, "_WINDOW_TOKENS", 25)


def weights(tagger):
    found = tagger.inspect(None)
    rows = found["features"] + found["transitions"] + found["edge_features"]
    return {tuple(x for x in row.values() if isinstance(x, str)): row["weight"] for row in rows}


def assert_same(streamed, whole):
    sizes = "weights", "features", "sentences", "tokens", "exact", "ambiguous", "unknown"
    assert [streamed.summary[name] for name in sizes] == [whole.summary[name] for name in sizes]
    assert streamed.summary["objective"] == pytest.approx(whole.summary["objective"], rel=1e-5)
    assert weights(streamed) == pytest.approx(weights(whole), abs=0.02)


def test_pieces_give_the_model_of_the_whole_with_cut_offs_counted_over_all():
    options = {"template": EDGES, "weights": "observed", "min_count": 4, "min_pair_count": 2}
    options |= {"tolerance": 0, "l2": 0.2}
    sentences, labels = corpus(True)
    streamed = Tagger.train(iter(sentences), iter(labels), stream=True, **options)
    assert_same(streamed, Tagger.train(sentences, labels, **options))


def test_pieces_may_differ_in_their_attributes_and_in_having_values(write):
    path = write("A\tx\nB\ty\n\n" * 13 + "A\tx:2\tz\tw\nB\tz:0.5\n\n" * 3)
    options = {"format": "crfsuite", "tolerance": 0}
    assert_same(Tagger.train(path, stream=True, **options), Tagger.train(path, **options))


def test_pieces_may_differ_in_which_vectors_they_have_and_in_their_order():
    rng, X, y = np.random.default_rng(0), [], []
    for names in ["u"] * 10 + ["uv"] * 10 + ["vu"] * 10:
        X.append([{name: rng.normal(size=2) for name in names} for _ in range(3)])
        y.append(["AB"[int(token["u"][0] > 0)] for token in X[-1]])
    sentences = inputs.sentences(X, y, {}, None)
    assert_same(*(Tagger.train(sentences, stream=x, tolerance=0) for x in (True, False)))


def test_sentences_without_weight_do_not_thin_out_the_penalty_of_sgd(write):
    path = write("A\tx\nB\ty\n\n" * 5 + "@weight:0\nB\tx\nA\ty\n\n" * 30)
    options = {"format": "crfsuite", "algorithm": "sgd", "batch_size": 1, "l2": 5}
    assert_same(Tagger.train(path, stream=True, **options), Tagger.train(path, **options))


@pytest.mark.parametrize("algorithm", ["sgd", "perceptron"])
def test_an_online_trainer_learns_from_every_piece(algorithm):
    sentences = [[f"w{i % 3}", f"only{i // 10}"] for i in range(60)]
    labels = [["ABC"[i % 3], "ABC"[i // 10 % 3]] for i in range(60)]
    tagger = Tagger.train(sentences, labels, template=UNARY, algorithm=algorithm, stream=True)
    assert tagger.predict(sentences) == labels


def test_streamed_baum_welch_is_exact():
    options = {"states": 2, "max_iterations": 3}
    streamed, whole = (HMM.train(corpus(False)[0], stream=x, **options) for x in (True, False))
    for ours, theirs in zip(streamed.parameters, whole.parameters, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_a_streamed_segmenter(japanese):
    segmenter = Segmenter.train(japanese, template="U:%x[0,0]/%x[0,1]\nU2:%x[0,2]\n", stream=True)
    assert segmenter.segment("".join(japanese[7])) == japanese[7]


def test_hashing_equals_training_on_the_buckets_names(tmp_path):
    sentences, labels = corpus(False)

    def bucket(word):
        return str(int(fingerprints([f"U:{word}"]).keys[0]) >> 62)

    options = {"template": "U:%x[0,0]\nB\n", "tolerance": 0}
    Tagger.train(sentences, labels, hash_bits=2, **options).save(tmp_path / "model")
    hashed = jstruct.load(tmp_path / "model")
    named = Tagger.train([list(map(bucket, words)) for words in sentences], labels, **options)
    assert hashed.summary["features"] == named.summary["features"] <= 4
    new = ["a", "never", "seen", "before"]
    [ours], [theirs] = hashed.predict_marginals([new]), named.predict_marginals([map(bucket, new)])
    np.testing.assert_allclose(ours.marginals, theirs.marginals, atol=2e-3)
    assert Tagger.train(sentences, labels, init=hashed).summary["features"] <= 4
    with pytest.raises(InputError, match="decided by the model"):
        Tagger.train(sentences, labels, init=hashed, hash_bits=3)


def test_faults_in_a_late_piece_are_named_and_no_cache_is_left(write, tmp_path):
    path = write("a X\n\na Y\n\n" * 150 + "b X|Y\n")
    with pytest.raises(InputError, match=r"data\.txt:601: --maxent reads"):
        Tagger.train(path, stream=True, cache=tmp_path, maxent=True)
    with pytest.raises(InputError, match="cannot keep the cache here"):
        Tagger.train(path, stream=True, cache=tmp_path / "missing")
    assert list(tmp_path.iterdir()) == [path]
