import gc
import os
import signal
import threading
from pathlib import Path

import jax
import pytest

import jstruct
from jstruct.cli import main
from tests.encoders import tiny

# On inputs this small, compiling is nearly all the work, and these flags make it much quicker.
# Tests that need the compiler as users have it run a process with XLA_FLAGS cleared.
os.environ["XLA_FLAGS"] = (
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
    "--xla_cpu_parallel_codegen_split_count=1 --xla_llvm_disable_expensive_passes=true"
)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
jax.config.update("jax_traceback_in_locations_limit", 0)
_LEAST_CACHED = "persistent_cache_min_compile_time_secs"
gc.set_threshold(100_000)  # Tracing makes many objects, and collecting them so often is slow.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that asks for the corpora, the browser or a download is slow without saying so."""
    for item in items:
        if {"corpora", "browser", "downloads"}.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Shares compiled code between tests and their subprocesses, and keeps it out of $HOME.

    A folder in JAX_COMPILATION_CACHE_DIR shares it between runs too.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", folder)
    for name, value in (("compilation_cache_dir", str(folder)), (_LEAST_CACHED, 0.1)):
        jax.config.update(f"jax_{name}", value)
        os.environ[f"JAX_{name.upper()}"] = str(value)


@pytest.fixture(scope="session", autouse=True)
def vector_cache(tmp_path_factory):
    """Keeps vectors out of $HOME. Downloaded encoders stay where Hugging Face has them."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ.setdefault("HF_HOME", str(usual / "huggingface"))
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("vectors"))


@pytest.fixture(scope="session")
def downloads():
    if not os.environ.get("JSTRUCT_DOWNLOADS"):
        pytest.skip("set JSTRUCT_DOWNLOADS=1 to let tests download encoders from Hugging Face")


@pytest.fixture(scope="session")
def tiny_encoder(tmp_path_factory):
    """The folder of a made-up BERT."""
    return tiny.write_encoder(tmp_path_factory.mktemp("encoder"))


@pytest.fixture(scope="session", autouse=True)
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and some tests raise it."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def corpora():
    """The folder of public corpora. CI must have it; elsewhere its tests are skipped."""
    if not os.environ.get("JSTRUCT_DATA"):
        pytest.skip("set JSTRUCT_DATA to the folder of public corpora")
    return Path(os.environ["JSTRUCT_DATA"])


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file in the test's folder, and returns its path."""

    def write(content, name="data.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def recipes():
    """The demo corpus's training and test files."""
    folder = Path(jstruct.__file__).parent / "data"
    return folder / "recipes-train.tsv", folder / "recipes-test.tsv"


@pytest.fixture(scope="session")
def tagger(recipes):
    return jstruct.Tagger.train(recipes[0])


@pytest.fixture(scope="session")
def model(tagger, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "recipes.model"
    tagger.save(path)
    return path


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and returns its output and its messages."""

    def run(*arguments, status=0):
        returned = main.run(list(map(str, arguments)))
        captured = capsys.readouterr()
        assert returned == status, captured.err
        return captured

    return run


@pytest.fixture(scope="session")
def japanese():
    """A few made-up sentences, as lists of words."""
    subjects, verbs = ["猫", "犬", "学生", "先生", "ロボット"], ["走る", "寝る", "歌う", "帰る"]
    places = ["公園", "学校", "ホテル", "駅"]
    return [[s, "が", p, "で", v, "。"] for s in subjects for p in places for v in verbs]


@pytest.fixture(scope="session")
def segmenter(japanese):
    return jstruct.Segmenter.train(japanese)


@pytest.fixture(scope="session")
def segmenter_file(segmenter, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "segmenter.model"
    segmenter.save(path)
    return path
