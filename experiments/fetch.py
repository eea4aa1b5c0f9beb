"""Downloads the public corpora from their pinned sources, and checks each file's SHA-256.

    python -m experiments.fetch --data_dir=DATA [CORPUS...]

A second run fetches only what is missing or damaged. Each corpus has its own terms of use;
docs/results/corpora.md lists them.
"""

import functools
import gzip
import hashlib
import io
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

from absl import app, flags

from experiments.corpus_sources import CORPORA, Source
from experiments.downloads import Damaged, Downloader, Refused
from jstruct import files
from jstruct.errors import InputError, JstructError, unknown_name

SERVER = "https://raw.githubusercontent.com"
_ARCHIVES = "https://github.com"  # A mirror serves these from the same root as the files.
_AS_THEY_ARE = ".zip", ".tsv", "meta.json"
_CONNECTIONS = 4
_BROKEN_ARCHIVE = OSError, EOFError, zlib.error, tarfile.TarError, zipfile.BadZipFile


def fetch(
    sources: Iterable[Source],
    folder: Path,
    server: str = SERVER,
    downloader: Downloader | None = None,
) -> None:
    """Downloads what the folder lacks. A file is written only once its checksum is right.

    A failure does not stop the other files. The error at the end has a line for each.
    """
    folder.mkdir(parents=True, exist_ok=True)
    repositories = _Repositories(server.rstrip("/"), downloader or Downloader())
    failures = []
    for source in sources:
        wanted = {x: sha for x, sha in source.checksums.items() if not is_intact(folder, x, sha)}
        try:
            for name, data in (repositories.get(source, wanted) if wanted else {}).items():
                whole = name.endswith(_AS_THEY_ARE)
                (folder / name).parent.mkdir(exist_ok=True)
                with files.replacing(folder / (name if whole else f"{name}.gz")) as stream:
                    stream.write(data if whole else gzip.compress(data, mtime=0))
        except JstructError as error:
            failures.append(str(error))
    if failures:
        raise InputError("\n".join(dict.fromkeys(failures)))


def is_intact(folder: Path, name: str, sha: str) -> bool:
    try:
        if name.endswith(_AS_THEY_ARE):
            data = (folder / name).read_bytes()
        else:
            data = gzip.decompress((folder / f"{name}.gz").read_bytes())
        return hashlib.sha256(data).hexdigest() == sha
    except (OSError, EOFError, zlib.error):
        return False


class _Repositories:
    """The files of repositories at a commit, each by its path owner/repository/commit/file."""

    def __init__(self, server: str, downloader: Downloader) -> None:
        self._server, self._downloader = server, downloader
        self._archives: dict[str, dict[str, bytes] | InputError] = {}

    def get(self, source: Source, wanted: Mapping[str, str]) -> dict[str, bytes]:
        """The wanted files of a source, with their checksums checked."""
        url = f"{self._server}/{source.path}"
        if source.document is None:
            return self._downloader.get(url, functools.partial(_checked, source.path, wanted))
        archive_url = _archive_url(self._server, source.path)
        try:
            archive = self._archive(archive_url, source.path)
        except Refused as error:  # A mirror may have the files and no archives.
            print(f"{error}; asking for each document instead", file=sys.stderr)
            read = self._file
        else:
            url, read = archive_url, functools.partial(_member, archive)
        try:
            names = sorted(read(source.path).decode(errors="replace").split())
            with ThreadPoolExecutor(_CONNECTIONS) as pool:
                data = b"".join(pool.map(read, map(source.document, names)))
            return _checked(source.path, wanted, data)
        except Damaged as error:
            raise InputError(f"{url}: {error}") from None

    def _file(self, path: str) -> bytes:
        return self._downloader.get(f"{self._server}/{path}", bytes)

    def _archive(self, url: str, path: str) -> dict[str, bytes]:
        """The files of the commit that `path` is in. It is asked for once, even if that fails."""
        if url not in self._archives:
            commit = "/".join(path.split("/")[:3])
            try:
                self._archives[url] = self._downloader.get(url, functools.partial(_tree, commit))
            except InputError as error:
                self._archives[url] = error
        if isinstance(found := self._archives[url], InputError):
            raise found
        return found


def _archive_url(server: str, path: str) -> str:
    owner, repository, commit, _ = path.split("/", 3)
    root = _ARCHIVES if server == SERVER else server
    return f"{root}/{owner}/{repository}/archive/{commit}.tar.gz"


def _tree(commit: str, data: bytes) -> dict[str, bytes]:
    """GitHub may compress an archive anew or rename its top folder, so neither is checked."""
    try:
        # Unpacked first, since only gzip notices that the end is missing.
        with tarfile.open(fileobj=io.BytesIO(gzip.decompress(data))) as tarred:
            return {
                f"{commit}/{member.name.partition('/')[2]}": stream.read()
                for member in tarred
                if member.isfile() and (stream := tarred.extractfile(member))
            }
    except _BROKEN_ARCHIVE as error:
        raise Damaged(f"cannot download it whole: {error}") from None


def _member(archive: Mapping[str, bytes], path: str) -> bytes:
    if path not in archive:
        raise Damaged(f"the archive lacks {path}")
    return archive[path]


def _checked(path: str, wanted: Mapping[str, str], data: bytes) -> dict[str, bytes]:
    try:
        found = _unpack(path, data, wanted)
    except _BROKEN_ARCHIVE as error:
        raise Damaged(f"cannot download it whole: {error}") from None
    for name, sha in wanted.items():
        if hashlib.sha256(found.get(name, b"")).hexdigest() != sha:
            raise Damaged(f"{name} is missing or has the wrong checksum")
    return found


def _unpack(path: str, data: bytes, names: Iterable[str]) -> dict[str, bytes]:
    """The named files, from any folder of an archive. Its own paths are never written to."""
    if path.endswith(".zip") and PurePosixPath(path).name not in names:
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            members = {PurePosixPath(member).name: member for member in zipped.namelist()}
            return {name: zipped.read(members[name]) for name in names if name in members}
    if path.endswith(".tgz"):
        with tarfile.open(fileobj=io.BytesIO(data)) as tarred:
            streams = {
                PurePosixPath(m.name).name: tarred.extractfile(m) for m in tarred if m.isfile()
            }
            return {name: stream.read() for name in names if (stream := streams.get(name))}
    return dict.fromkeys(names, data)


def fetch_all(names: Sequence[str], data_dir: Path, server: str = SERVER) -> None:
    """Fetches each of the corpora that it can, and then fails if there were others."""
    for name in names:
        if name not in CORPORA:
            raise InputError(unknown_name("corpus", name, CORPORA))
    if not server.startswith(("http://", "https://", "file://")):
        raise InputError(f"--server must begin with http://, https:// or file://, not {server!r}")
    downloader, failures = Downloader(), {}
    for name in names:
        try:
            fetch(CORPORA[name], data_dir / name, server, downloader)
        except (JstructError, OSError) as error:
            failures[name] = str(error)
        print(f"{name}: {'failed' if name in failures else 'checked'}", file=sys.stderr)
    if failures:
        causes = (f"{name}: {line}" for name in failures for line in failures[name].split("\n"))
        summary = f"{len(failures)} of {len(names)} corpora failed"
        raise InputError("\n".join([f"{summary}; run this again for what is missing", *causes]))


def main(arguments: Sequence[str]) -> None:
    try:
        fetch_all(arguments[1:] or list(CORPORA), Path(flags.FLAGS.data_dir), flags.FLAGS.server)
    except JstructError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    flags.DEFINE_string("data_dir", None, "The folder to fill.", required=True)
    flags.DEFINE_string("server", SERVER, "Where the repositories are served, such as a mirror.")
    app.run(main)
