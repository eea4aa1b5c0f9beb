"""Finding encoders and word vectors, refusing what cannot be used, and caching."""

import gzip
import http.server
import os
import pickle
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import safetensors.numpy

import jstruct
from jstruct import InputError, JstructWarning, ModelError, Tagger
from jstruct.config import machine
from jstruct.encoders import Encoder, WordVectors
from jstruct.scorers.pretrained import inference, progress, vector_cache
from tests.encoders import tiny
from tests.models.test_behaviours import NEW, SENTENCES, WORDS, said

QUICK = {"template": "U0:%x[0,0]\nB\n", "max_iterations": 5}


@pytest.fixture
def encoded(monkeypatch, tmp_path):
    """How many sentences each run of the transformer had, from an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    counts, original = [], inference.token_vectors

    def counting(run, sentences, advance):
        counts.append(len(sentences))
        return original(run, sentences, advance)

    monkeypatch.setattr(inference, "token_vectors", counting)
    return counts


def test_nothing_is_encoded_twice(tiny_encoder, encoded, tmp_path):
    first = Encoder.load(tiny_encoder).encode([*WORDS, WORDS[0]])
    copy = shutil.copytree(tiny_encoder, tmp_path / "copy")
    again = Encoder.load(copy).encode([["zebra"], *WORDS])
    Tagger.train(SENTENCES, encoder=copy, **QUICK).predict(WORDS)
    assert encoded == [len(WORDS), 1]
    assert np.array_equal(np.vstack(first[:-1]), np.vstack(again[1:]))
    Encoder.load(copy, layers=[1]).encode(WORDS[:2])
    Encoder.load(tiny.write_encoder(copy, seed=1)).encode(WORDS[:3])
    assert encoded[2:] == [2, 3]


def test_the_cache_keeps_to_its_limit_and_drops_the_oldest(tmp_path):
    cache = vector_cache.VectorCache(tmp_path / "vectors", 2e6)
    for k in range(100):
        cache.add({bytes([k]): bytes([k]) * 50_000})
    kept = sorted(key[0] for key in cache.get(bytes([k]) for k in range(100)))
    assert kept == list(range(kept[0], 100)) and len(kept) > 10
    assert (tmp_path / "vectors").stat().st_size <= 2e6


def test_a_damaged_cache_only_costs_time(tiny_encoder, encoded, write, tmp_path):
    (tmp_path / "cache/jstruct").mkdir(parents=True)
    write(b"not a database" * 100, "cache/jstruct/vectors.sqlite")
    with pytest.warns(JstructWarning, match="cannot keep vectors here"):
        assert Encoder.load(tiny_encoder).encode([["owl"]])[0].any()


def test_the_time_left_is_that_of_all_chunks(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    chunks = [["ab"], ["abcdef"]]
    for [sentence] in progress.counted(chunks, ["ab", "abcdef"]):
        with progress.encoding(10 * len(sentence)) as advance:
            advance(10 * len(sentence))
    with progress.quiet(), progress.encoding(1) as advance:
        advance(1)
    lines = capsys.readouterr().err.splitlines()
    assert [line.split(",")[0] for line in lines] == ["encoding: 25%", "encoding: 100%"]
    assert all(line.endswith(" left") for line in lines)


def test_a_model_names_its_encoder_and_notices_a_change(tmp_path, monkeypatch):
    folder = tiny.write_encoder(tmp_path / "encoder")
    named, bundled = (
        Tagger.train(SENTENCES, encoder=folder, bundle=x, **QUICK) for x in (None, True)
    )
    assert named.settings["encoder"] == str(folder)
    assert named.settings["encoder_checksum"] == Encoder.load(folder).checksum
    expected, stored = said(named), list(map(pickle.dumps, (named, bundled)))
    assert len(stored[1]) > len(stored[0]) + (folder / "model.safetensors").stat().st_size / 2
    moved = shutil.move(folder, tmp_path / "moved")
    with pytest.raises(ModelError, match=r"no such folder.*JSTRUCT_ENCODER"):
        pickle.loads(stored[0]).predict(NEW)
    tiny.write_encoder(folder, seed=1)
    with pytest.raises(ModelError, match="differ from those that the model was trained with"):
        pickle.loads(stored[0]).predict(NEW)
    monkeypatch.setenv("JSTRUCT_VECTOR_CACHE", "0")
    assert said(pickle.loads(stored[1])) == pytest.approx(expected, abs=1e-3)
    monkeypatch.setenv("JSTRUCT_ENCODER", str(moved))
    assert said(pickle.loads(stored[0])) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"model_type": "gpt2"}, "type 'gpt2' are not supported"),
        ({"auto_map": {"AutoModel": "own.Model"}}, "code of its own"),
        ({"position_embedding_type": "relative_key"}, "relative positions"),
        ({"hidden_size": 32}, "has the shape"),
        ({"num_hidden_layers": 4}, "the weights lack layer.3"),
        ({"vocab_size": None}, "no usable vocab_size"),
    ],
)
def test_an_unsupported_encoder_is_refused(config, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Encoder.load(tiny.write_encoder(tmp_path, **config))


def test_a_pickle_is_never_read_and_cut_weights_are_noticed(tmp_path):
    weights = tiny.write_encoder(tmp_path) / "model.safetensors"
    weights.write_bytes(weights.read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged or cut short"):
        Encoder.load(tmp_path)
    weights.rename(tmp_path / "pytorch_model.bin")
    with pytest.raises(InputError, match="never a pickle"):
        Encoder.load(tmp_path)


def test_old_names_of_weights_are_understood(tiny_encoder, tmp_path):
    def old(name):
        return "bert." + name.replace("Norm.weight", "Norm.gamma").replace("Norm.bias", "Norm.beta")

    renamed = {old(name): value for name, value in tiny.weights().items()}
    safetensors.numpy.save_file(renamed, tiny.write_encoder(tmp_path) / "model.safetensors")
    first, second = (Encoder.load(x).encode([["zebras"]])[0] for x in (tmp_path, tiny_encoder))
    assert np.array_equal(first, second)


def test_a_missing_extra_says_what_to_install(tiny_encoder, monkeypatch):
    monkeypatch.setitem(sys.modules, "tokenizers", None)
    with pytest.raises(jstruct.JstructError, match=r"needs tokenizers.*pip install .*<1"):
        Encoder.load(tiny_encoder)


@pytest.mark.parametrize(
    ("memory", "settings", "message"),
    [
        (1e3, {}, "this encoder needs about .* use a smaller one"),
        (1e5, {"finetune": True}, "fine-tuning it needs .* lower --finetune_layers"),
        (1e5, {}, "vectors of 1,800 tokens would need .* add --stream"),
    ],
)
def test_too_little_memory_is_said_before_encoding(
    memory, settings, message, tiny_encoder, encoded, monkeypatch
):
    monkeypatch.setattr(machine, "memory", lambda: memory)
    with pytest.raises(InputError, match=message):
        Tagger.train(SENTENCES * 50, encoder=tiny_encoder, max_memory=1, **settings)
    assert not encoded


@pytest.mark.slow
def test_a_hub_that_does_not_answer_gets_advice(recipes, tmp_path):
    class Hanging(http.server.BaseHTTPRequestHandler):
        def handle(self):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Hanging) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "NO_PROXY": "127.0.0.1"}
        flags = "--encoder=made/up", f"--model={tmp_path}/model"
        command = [sys.executable, "-m", "jstruct", "train", recipes[0], *flags]
        environment = os.environ | hub | {"no_proxy": "127.0.0.1", "HF_HOME": str(tmp_path)}
        ran = subprocess.run(command, env=environment, capture_output=True, text=True)
        server.shutdown()
    assert ran.returncode == 1 and "Traceback" not in ran.stderr
    assert "cannot be downloaded" in ran.stderr and "into a folder" in ran.stderr


@pytest.mark.parametrize(
    "content",
    [
        "owl 1 2\nnew york 3 4.5\n",
        "2 2\r\nowl 1 2 \r\nnew york 3 4.5 \r\n",
        "\ufeffowl\t1\t2\n\nnew york\t3e0\t4.5",
        gzip.compress(b"owl 1 2\nnew york 3 4.5\n", mtime=0),
    ],
)
def test_word_vectors_are_read_as_tools_write_them(content, write):
    [found] = WordVectors.load(write(content)).encode([["Owl", "new york", "ｏｗｌ", "cat"]])
    assert found.tolist() == [[1, 2], [3, 4.5], [1, 2], [0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("owl 1 2\ncat 1\n", r"data.txt:2: this word has 1 number"),
        ("owl 1 2\ncat 1 2 3\n", r"data.txt:2: this word has 3 number"),
        ("owl 1 2\n\ncat nan 2\n", r"data.txt:3: 'nan' is not a number"),
        ("owl NOUN\n", r"data.txt:1: each line needs a word"),
    ],
)
def test_bad_word_vectors_are_refused_with_their_line(content, message, write):
    with pytest.raises(InputError, match=message):
        WordVectors.load(write(content))


def test_what_word_vectors_lack_or_repeat_is_said(write):
    with pytest.warns(JstructWarning, match="says 3 words, but 2 follow"):
        WordVectors.load(write("3 2\nowl 1 2\ncat 3 4\n"))
    with pytest.warns(JstructWarning, match=r"data.txt:2: 1 line\(s\) repeat"):
        WordVectors.load(write("owl 1 2\nowl 3 4\n"))
    with pytest.warns(JstructWarning, match="no vector for 92% of the training tokens"):
        Tagger.train(SENTENCES, encoder=write("owls 1 2\n"), **QUICK)


def test_a_version_of_tokenizers_with_another_interface_is_refused(tiny_encoder, monkeypatch):
    monkeypatch.setattr("tokenizers.__version__", "1.0.1")
    with pytest.raises(jstruct.JstructError, match=r"tokenizers 1\.0\.1 .*'tokenizers<1'"):
        Encoder.load(tiny_encoder)
