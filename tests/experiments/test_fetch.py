import functools
import gzip
import hashlib
import http.server
import shutil
import threading

import pytest

from experiments import fetch
from jstruct import InputError

TEXT = b"word LABEL\n"
SHA = hashlib.sha256(TEXT).hexdigest()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves one file from this machine: as it is, zipped and tarred."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = tmp_path / "served"
    (served / "inner").mkdir(parents=True)
    (served / "inner/a.txt").write_bytes(TEXT)
    shutil.make_archive(served / "all", "zip", served, "inner")
    shutil.move(shutil.make_archive(served / "all", "gztar", served, "inner"), served / "all.tgz")
    (served / "cut.zip").write_bytes((served / "all.zip").read_bytes()[:40])
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("path", ["inner/a.txt", "all.zip", "all.tgz"])
def test_a_file_is_fetched_once_and_again_if_damaged(server, tmp_path, path):
    target, sources = tmp_path / "data/a.txt.gz", [fetch.Source(path, {"a.txt": SHA})]
    fetch.fetch(sources, target.parent, server)
    fetch.fetch(sources, target.parent, f"{server}/nothing-here")
    target.write_bytes(target.read_bytes()[:-3])
    fetch.fetch(sources, target.parent, server)
    assert gzip.decompress(target.read_bytes()) == TEXT


@pytest.mark.parametrize(
    ("path", "message"),
    [("all.zip", "wrong checksum"), ("cut.zip", "cannot download"), ("gone", "404")],
)
def test_a_bad_download_writes_nothing(server, tmp_path, path, message):
    with pytest.raises(InputError, match=message):
        fetch.fetch([fetch.Source(path, {"a.txt": "0" * 64})], tmp_path / "data", server)
    assert not list((tmp_path / "data").iterdir())


def test_listed_documents_are_joined_in_order(server, tmp_path):
    for name, content in {"list": b"b\na\n", "inner/b.txt": b"more"}.items():
        (tmp_path / "served" / name).write_bytes(content)
    checksums = {"all": hashlib.sha256(TEXT + b"more").hexdigest()}
    fetch.fetch([fetch.Source("list", checksums, "inner/{}.txt".format)], tmp_path, server)
    assert gzip.decompress((tmp_path / "all.gz").read_bytes()) == TEXT + b"more"


def test_the_checksums_are_those_of_the_corpora_in_use(corpora):
    for corpus, sources in fetch.CORPORA.items():
        for source in sources:
            assert all(
                fetch.is_intact(corpora / corpus, *pair) for pair in source.checksums.items()
            )
