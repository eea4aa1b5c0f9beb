import gzip
import hashlib
import http.server
import io
import itertools
import re
import socket
import subprocess
import sys
import tarfile
import threading
import types
import zipfile
from collections import Counter
from pathlib import Path

import pytest

from experiments import downloads, fetch
from jstruct import InputError

ROOT = Path(__file__).parents[2]
TEXT = b"word LABEL\n"
SHA = hashlib.sha256(TEXT).hexdigest()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return gzip.compress(stream.getvalue(), 1)


class Handler(http.server.BaseHTTPRequestHandler):
    """Serves the mirror's `files`, after using up the `faults` that are listed for each."""

    def do_GET(self):
        mirror, path = self.server, self.path[1:]
        mirror.requests[path] += 1
        fault = mirror.faults[path].pop(0) if mirror.faults.get(path) else None
        if fault == "hang up":
            return
        data = mirror.files.get(path, b"")
        self.send_response(fault if isinstance(fault, int) else 200 if data else 404)
        if fault == 429:
            self.send_header("Retry-After", "30")
        if fault != "cut unseen":
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data[:-5] if fault in ("cut", "cut unseen") else data)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def mirror(monkeypatch):
    """A server on this machine. Waits are noted and skipped."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.files, running.faults, running.requests, running.waits = {}, {}, Counter(), []
        running.url = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setattr(downloads, "time", types.SimpleNamespace(sleep=running.waits.append))
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


@pytest.fixture
def server(mirror):
    """Serves one file: as it is, zipped and tarred."""
    one = {"inner/a.txt": TEXT}
    mirror.files = one | {
        "all.zip": zipped(one),
        "all.tgz": tarred(one),
        "cut.zip": zipped(one)[:40],
    }
    return mirror.url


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


@pytest.mark.parametrize(
    ("faults", "waits"),
    [([503, "hang up", "cut", "cut unseen"], [1, 2, 4, 8]), ([429, 500], [30, 2])],
)
def test_a_passing_fault_is_tried_again_after_a_wait(mirror, tmp_path, faults, waits):
    mirror.files, mirror.faults = {"a": TEXT}, {"a": list(faults)}
    fetch.fetch([fetch.Source("a", {"a.tsv": SHA})], tmp_path, mirror.url)
    assert (tmp_path / "a.tsv").read_bytes() == TEXT
    assert mirror.waits == waits


def test_a_host_that_is_down_is_waited_for_once(mirror, tmp_path):
    sources = [fetch.Source(name, {name: SHA}) for name in "abc"]
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"/a: .*\n.*/b: .*\n.*/c: "):
            fetch.fetch(sources, tmp_path, f"http://127.0.0.1:{deaf.getsockname()[1]}")
    assert mirror.waits == list(downloads.WAITS)


def test_failures_are_told_at_the_end_and_a_second_run_fetches_only_them(
    mirror, tmp_path, monkeypatch
):
    names = {"first": "ab", "second": "c", "third": "d"}
    sources = {name: [fetch.Source(x, {x: SHA}) for x in each] for name, each in names.items()}
    monkeypatch.setattr(fetch, "CORPORA", sources)
    mirror.files, mirror.faults = dict.fromkeys("abcd", TEXT), {"a": [404], "c": [503] * 5}
    with pytest.raises(InputError, match=r"2 of 3 .*\nfirst: .*/a: .*404.*\nsecond: .*/c: .*503"):
        fetch.fetch_all(list(names), tmp_path, mirror.url)
    assert sorted(path.name for path in tmp_path.glob("*/*")) == ["b.gz", "d.gz"]
    assert mirror.requests == {"a": 1, "b": 1, "c": 5, "d": 1}
    fetch.fetch_all(list(names), tmp_path, mirror.url)
    assert mirror.requests == {"a": 2, "b": 1, "c": 6, "d": 1}


def test_a_mistaken_argument_is_named_before_any_download(mirror, tmp_path):
    with pytest.raises(InputError, match="did you mean kwdlc"):
        fetch.fetch_all(["masc", "kwdcl"], tmp_path, mirror.url)
    with pytest.raises(InputError, match="must begin with http"):
        fetch.fetch_all(["masc"], tmp_path, mirror.url.removeprefix("http://"))
    assert not mirror.requests


DOCUMENTS = {"all.id": b"b\na\n", "one.id": b"a\n", "inner/a.txt": TEXT, "inner/b.txt": b"more"}
ARCHIVE = "owner/name/archive/c0ffee.tar.gz"
LISTS = [
    fetch.Source(
        f"owner/name/c0ffee/{part}.id",
        {part: hashlib.sha256(data).hexdigest()},
        "owner/name/c0ffee/inner/{}.txt".format,
    )
    for part, data in (("all", TEXT + b"more"), ("one", TEXT))
]


@pytest.mark.parametrize("has_archive", [True, False])
def test_listed_documents_are_joined_in_order(mirror, tmp_path, has_archive):
    mirror.files = {f"owner/name/c0ffee/{name}": data for name, data in DOCUMENTS.items()}
    if has_archive:
        mirror.files[ARCHIVE] = tarred({f"name-c0ffee/{x}": y for x, y in DOCUMENTS.items()})
        mirror.faults[ARCHIVE] = ["cut unseen"]
    fetch.fetch(LISTS, tmp_path, mirror.url)
    assert gzip.decompress((tmp_path / "all.gz").read_bytes()) == TEXT + b"more"
    assert gzip.decompress((tmp_path / "one.gz").read_bytes()) == TEXT
    assert mirror.requests.pop(ARCHIVE) == (2 if has_archive else 1)
    assert bool(mirror.requests) != has_archive


def test_an_archive_that_lacks_a_document_gives_the_other_files(mirror, tmp_path):
    mirror.files[ARCHIVE] = tarred({f"top/{x}": y for x, y in DOCUMENTS.items() if y != b"more"})
    with pytest.raises(InputError, match=r"lacks .*inner/b\.txt"):
        fetch.fetch(LISTS, tmp_path, mirror.url)
    assert [path.name for path in tmp_path.iterdir()] == ["one.gz"]


def test_archives_are_at_githubs_address_for_them():
    assert fetch._archive_url(fetch.SERVER, LISTS[0].path) == f"https://github.com/{ARCHIVE}"


def published(corpora):
    """The publishers' files by their paths, which are written out here apart from the fetcher's."""

    def read(name):
        path = corpora / name
        return path.read_bytes() if path.exists() else gzip.open(f"{path}.gz").read()

    def knp(corpus, repository, commit, lists, document, folder):
        files = {}
        for part in ("train", "dev", "test"):
            sentences = re.split(b"(?m)^(?=# S-ID:)", read(f"{corpus}/{part}.knp"))[1:]
            groups = itertools.groupby(sentences, lambda x: re.search(document, x.decode())[0])
            texts = {name: b"".join(group) for name, group in groups}
            files |= {f"knp/{name[:folder]}/{name}.knp": text for name, text in texts.items()}
            files[f"{lists}/{part}.id"] = "\n".join(reversed(texts)).encode()
        archive = tarred({f"{repository}-{commit}/{name}": data for name, data in files.items()})
        return {f"ku-nlp/{repository}/archive/{commit}.tar.gz": archive}

    nltk = "nltk/nltk_data/5db857e6f7df11eabb5e5665836db9ec8df07e28/packages/corpora"
    mwe = "dkubo/legalNLP/55ac8848ff852dd506194f48c6afe9e062f0e3b1/MWE"
    crowd = "izhx/crowd-NER/50de5ca1073ed55214b29c0a945eeff52237f07d/data/small"
    conll = "Yinghao-Li/CHMM-ALT/b6a5c90344531c9c335f0d4346cd9fb6d7f9642e"
    crossner = "zliucr/CrossNER/2e7ba2a7798c961e3f29fbc51252c5a8d40224bf"
    drugs = "explosion/projects/504e1e428238a08fb038c04af04ea4b3b34756af"
    amttl = "adapt-sjtu/AMTTL/538258cdcc58dc66761e87db690658da5c0f498f"
    folders = {
        f"{amttl}/data": ["zh-medical/pku_dev.txt"],
        f"{amttl}/medical_data": [f"zh-medical/forum_{x}.txt" for x in ("train", "dev", "test")],
        nltk: ["masc/masc_tagged.zip"],
        "UniversalDependencies/UD_English-EWT/15d613d8447b3478787d4c278730a1e48a945efb": [
            f"ud-ewt/en_ewt-ud-{part}.conllu" for part in ("train", "dev", "test")
        ],
        "UniversalDependencies/UD_Japanese-GSD/7bc20119f476b552635e0640644e577b6fd3606b": [
            f"ud-gsd/ja_gsd-ud-{part}.conllu" for part in ("dev", "test")
        ],
        "spyysalo/genia-pos/86441eae5d5cc11fdb457816c336ffe5ef194dcb": [
            f"genia-pos/GENIA{part}.pos" for part in ("train", "test")
        ],
        "odashi/small_parallel_enja/312408a11c5fbcbc09443bebb18121f7efdcd61e": ["tanaka/train.ja"],
        "jmizuno/zunda/5e69b3787486b0828291a6b40fae47b58afc380e/dic": ["tsutsuji/ttjcore2seq"],
        f"{mwe}/result": ["tsutsuji/tsutsuji_dic_20161118.json"],
        f"{mwe}/src/const": ["tsutsuji/const1.tsv", "tsutsuji/const2.tsv"],
        "pizzaboi/semlabeling/4b726a5b04d38ffc47b792a8d1d7bd4b71e94cc5/corpus/diff_files": [
            "jfe/dev_1627.diff"
        ],
        f"{conll}/data_constr/CoNLL/data": ["conll2003/train.txt", "conll2003/test.txt"],
        f"{drugs}/tutorials/ner_drugs/assets": [
            f"prodigy-drugs/drugs_{part}.jsonl" for part in ("training", "eval")
        ],
        "ZihanWangKi/CrossWeigh/77d0c2dbf1a039211426f0fecb11daabba8e7bd1/data": [
            "conll2003/conllpp_test.txt"
        ],
        "thanhan/seqcrowd-acl17/2a8a86f9ab4121d16b5abe5437bc764d306b87ae": [
            "crowd-ner-full/task1.zip"
        ],
    }
    for name in ("BC5CDR", "LaptopReview"):
        folder = f"Yinghao-Li/Sparse-CHMM/66c99985a1e94a2dce5f68bbab68d3183b830c6c/data/{name}"
        folders[folder] = [f"wrench/{name}/{part}.json" for part in ("meta", "train", "test")]
    for domain in ("ai", "literature", "music", "politics", "science"):
        parts = [f"crossner/{domain}/{part}.txt" for part in ("train", "dev", "test")]
        folders[f"{crossner}/ner_data/{domain}"] = parts
    files = {f"{at}/{Path(x).name}": read(x) for at, names in folders.items() for x in names}
    for name in ("answers.txt", "ground_truth.txt"):
        files[f"{crowd}/{name}"] = read(f"crowd-ner/small-{name}")
    chunks = ("conll2000/train.txt", "conll2000/test.txt")
    files[f"{nltk}/conll2000.zip"] = zipped({name: read(name) for name in chunks})
    genia = "amichay-doitch/crfpp/0657650154ad8ca14ca41d501ce784e99056d8a7/data/GENIAcorpus3.02.tgz"
    files[genia] = tarred({"GENIAcorpus3.02.xml": read("genia-term/GENIAcorpus3.02.xml")})
    commit = "c6ae49d29eca4e1134c6676d682adf5ed6a25f5a"
    files |= knp("kwdlc", "KWDLC", commit, "id/split_for_pas", r"w\d{6}-\d{10}", 13)
    commit = "7d87af5ebb4ddb5aca5b6b99f00d66cfa239c570"
    return files | knp("wac", "WikipediaAnnotatedCorpus", commit, "id", r"wiki\d{8}", 8)


def test_the_command_gets_every_corpus_from_a_mirror(corpora, mirror, tmp_path):
    def run():
        flags = f"--data_dir={tmp_path}", f"--server={mirror.url}"
        command = [sys.executable, "-m", "experiments.fetch", *flags]
        return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)

    mirror.files = published(corpora)
    gone, busy = (next(x for x in mirror.files if name in x) for name in ("GENIAtrain", "KWDLC"))
    mirror.faults = {gone: [404], busy: [503]}
    first = run()
    assert first.returncode == 1 and "Traceback" not in first.stderr
    assert first.stderr.splitlines()[-1].startswith(f"genia-pos: {mirror.url}/{gone}: ")
    assert run().returncode == 0
    assert mirror.requests == Counter([*mirror.files, gone, busy])

    fetched = [path.relative_to(tmp_path) for path in tmp_path.rglob("*") if path.is_file()]
    assert len(fetched) == sum(len(x.checksums) for each in fetch.CORPORA.values() for x in each)
    for path in fetched:
        unpack = gzip.decompress if path.suffix == ".gz" else bytes
        assert unpack((tmp_path / path).read_bytes()) == unpack((corpora / path).read_bytes())
    programs = "".join(x.read_text() for x in ROOT.glob("experiments/**/*.py"))
    used = set(re.findall(r'data_dir(?: / |, )f?"([-\w]+)', programs))
    assert used & {x.name for x in corpora.iterdir()} == {x.parts[0] for x in fetched}


def test_the_checksums_are_those_of_the_corpora_in_use(corpora):
    for corpus, sources in fetch.CORPORA.items():
        for source in sources:
            assert all(
                fetch.is_intact(corpora / corpus, *pair) for pair in source.checksums.items()
            )
