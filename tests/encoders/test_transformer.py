"""The transformer against two oracles, and the way from any text to its subwords and back."""

import jax
import numpy as np
import optax
import pytest
import scipy.special

from jstruct import nn
from jstruct.encoders import Encoder
from jstruct.scorers.pretrained import subwords
from tests.encoders import tiny

FAMILIES = [
    "sentence-transformers/all-MiniLM-L6-v2",
    "distilbert/distilbert-base-uncased",
    "google-bert/bert-base-cased",
    "FacebookAI/roberta-base",
    "FacebookAI/xlm-roberta-base",
]
AWKWARD = [
    "",
    " ",
    "\u200b",
    "\x00",
    "a b",
    "[SEP]",
    "👩‍👩‍👧",
    "\ud800",
    "猫",
    "e\u0301",
    "x" * 300,
    ".",
]


def oracle(ids):
    """Every hidden state of the tiny encoder for one sentence, in float64."""
    stored = {name: value.astype(float) for name, value in tiny.weights().items()}

    def dense(name, x):
        return x @ stored[f"{name}.weight"].T + stored[f"{name}.bias"]

    def norm(name, x):
        x = (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True)
        return x * stored[f"{name}.LayerNorm.weight"] + stored[f"{name}.LayerNorm.bias"]

    rows = {"word": ids, "position": range(len(ids)), "token_type": [0]}
    total = sum(stored[f"embeddings.{x}_embeddings.weight"][list(at)] for x, at in rows.items())
    states = [norm("embeddings", total)]
    for layer in (f"encoder.layer.{k}" for k in range(tiny.DEPTH)):
        split = (
            np.split(dense(f"{layer}.attention.self.{name}", states[-1]), tiny.HEADS, axis=1)
            for name in ("query", "key", "value")
        )
        heads = [
            scipy.special.softmax(q @ k.T / np.sqrt(q.shape[1]), axis=1) @ v
            for q, k, v in zip(*split, strict=True)
        ]
        mixed = dense(f"{layer}.attention.output.dense", np.hstack(heads))
        x = norm(f"{layer}.attention.output", states[-1] + mixed)
        inner = dense(f"{layer}.intermediate.dense", x)
        output = dense(f"{layer}.output.dense", inner * scipy.special.ndtr(inner))
        states.append(norm(f"{layer}.output", x + output))
    return np.array(states)


def word_vectors(words, layers):
    found = tiny.tokenizer().encode(words, is_pretokenized=True)
    states, owners = oracle(found.ids)[list(layers)].sum(0), np.array(found.word_ids)
    return np.array([states[owners == k].mean(0) for k in range(len(words))])


@pytest.fixture(scope="module")
def encoder(tiny_encoder):
    return Encoder.load(tiny_encoder)


def test_the_module_gives_every_hidden_state(encoder):
    ids = np.array([[2, 4, 5, 9, 3, 0, 0]])
    states = encoder.module.apply({"params": encoder.parameters}, ids, segments=ids > 0)
    assert np.array(states)[:, 0, :5] == pytest.approx(oracle(ids[0, :5]), abs=2e-5)


@pytest.mark.parametrize("layers", [None, [0], [2]])
def test_packed_sentences_get_the_vectors_that_they_would_alone(tiny_encoder, layers):
    rng, words = np.random.default_rng(0), ["big", "dogs", "owl", "zebra", "hunt"]
    sentences = [rng.choice(words, rng.integers(1, 7)).tolist() for _ in range(90)]
    encoder = Encoder.load(tiny_encoder, layers=layers)
    applied = encoder.apply(encoder.parameters, encoder.batch(sentences[:9]))
    for k, (sentence, found) in enumerate(zip(sentences, encoder.encode(sentences), strict=True)):
        expected = word_vectors(sentence, layers or [1, 2, 3])
        assert found == pytest.approx(expected, abs=5e-3)  # They are kept in half precision.
        if k < 9:
            assert applied[k, : len(sentence)] == pytest.approx(expected, abs=1e-4)
            assert not applied[k, len(sentence) :].any()


def test_a_long_sentence_goes_through_overlapping_windows(encoder):
    words = np.random.default_rng(0).choice(["big", "dog", "cat", "owl"], 200).tolist()
    [found], expected = encoder.encode([words]), []
    windows = subwords._windows(len(words), tiny.POSITIONS - 2)
    for start, stop, (first, last) in windows:
        assert (first == 0 or first - start >= 4) and (last == 200 or stop - last >= 4)
        expected += list(
            word_vectors(words[start:stop], encoder.layers)[first - start : last - start]
        )
    assert len(windows) > 5
    assert found == pytest.approx(np.array(expected), abs=5e-3)


def assert_every_token_has_a_vector(encoder):
    sentences = [AWKWARD, [], "".join(AWKWARD), *([token] for token in AWKWARD)]
    for sentence, found in zip(sentences, encoder.encode(sentences), strict=True):
        assert found.shape == (len(sentence), encoder.width)
        assert np.isfinite(found).all() and found.any(1).all()


def test_any_text_maps_back_to_its_tokens(encoder):
    assert_every_token_has_a_vector(encoder)
    [characters], [words] = encoder.encode(["big dog"]), encoder.encode([["big", "dog"]])
    assert characters[[0, 1, 2, 4, 5, 6]] == pytest.approx(words.repeat(3, axis=0), abs=5e-3)
    [window] = encoder.subwords([["[SEP]"]], characters=False)[0].windows
    assert window.tolist().count(tiny.PIECES.index("[SEP]")) == 1


def test_a_crf_layer_trains_on_the_encoder(encoder):
    batch, labels = encoder.batch([["big", "dogs"], ["owl"]]), np.array([[0, 1], [1, 0]])
    crf = nn.CRF(2)
    own = crf.init(jax.random.key(0), np.zeros((2, 2, 2)), labels)

    def loss(parameters):
        unary = encoder.apply(parameters, batch)[..., :2]
        return crf.apply(own, unary, labels, mask=batch.mask).sum()

    before, gradient = jax.jit(jax.value_and_grad(loss))(encoder.parameters)
    stepped = optax.tree.add_scale(encoder.parameters, -1e-3, gradient)
    assert loss(stepped) < before
    [tuned] = encoder.with_parameters(stepped).encode([["big", "dogs"]])
    assert tuned == pytest.approx(np.array(encoder.apply(stepped, batch)[0]), abs=5e-3)
    assert tuned != pytest.approx(encoder.encode([["big", "dogs"]])[0], abs=5e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_hidden_states_agree_with_transformers(name, downloads):
    import torch
    import transformers

    texts = ["Quillon's zebras don't migrate in March.", "猫が駅で寝る。", "Plums"]
    given = transformers.AutoTokenizer.from_pretrained(name)(
        texts, padding=True, return_tensors="pt"
    )
    with torch.no_grad():
        peer = transformers.AutoModel.from_pretrained(name)
        expected = np.array(peer(**given, output_hidden_states=True).hidden_states)
        exact = np.array(peer.double()(**given, output_hidden_states=True).hidden_states)
    encoder, ids, mask = Encoder.load(name), given.input_ids.numpy(), given.attention_mask.numpy()

    def difference(theirs):
        parameters = jax.tree.map(lambda x: np.asarray(x, theirs.dtype), encoder.parameters)
        ours = np.array(encoder.module.apply({"params": parameters}, ids, segments=mask))
        return np.abs(ours - theirs)[:, mask > 0].max()

    with jax.enable_x64(True):
        assert difference(exact) < 1e-10
    # XLM-R magnifies float32's rounding: from 8e-5 to 1.3e-4 has been seen, by processor.
    assert difference(expected) < (3e-4 if "xlm" in name else 1e-4)
    assert_every_token_has_a_vector(encoder)
