"""Finding an encoder's files, on Hugging Face or in a folder, and telling whether they changed."""

import contextlib
import hashlib
import importlib.util
import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from jstruct.errors import InputError, JstructError, ModelError
from jstruct.files import FilePath
from jstruct.scorers.pretrained import progress, vector_cache
from jstruct.scorers.pretrained.architecture import Architecture

ELSEWHERE = "JSTRUCT_ENCODER"  # The environment's name for where a model's encoder is now.
CONFIG, TOKENIZER, WEIGHTS = "config.json", "tokenizer.json", "model.safetensors"
_INDEX = f"{WEIGHTS}.index.json"  # Lists the files of weights that are in several.
_HUB_NAME = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*(@[\w./-]+)?")
_OF_FILES = (".vec", ".txt", ".gz", ".bin", ".model")
_CONVERT = (
    "jstruct reads only safetensors and tokenizer.json, and never a pickle. Write them to a "
    "folder with `save_pretrained` of transformers' AutoModel and AutoTokenizer, and name that"
)

Found = TypeVar("Found")


class Files(NamedTuple):
    name: str  # Without the revision; for a folder, its absolute path.
    revision: str | None  # The commit on Hugging Face.
    architecture: Architecture
    tokenizer: Path
    weights: list[Path]
    checksum: str


def require(package: str) -> None:
    advice = "the `encoders` extra: run pip install huggingface_hub 'tokenizers<1'"
    if importlib.util.find_spec(package) is None:
        raise JstructError(f"a pretrained encoder needs {package}, from {advice}")
    if package == "tokenizers":
        version = importlib.import_module(package).__version__
        if not version.startswith("0."):
            raise JstructError(f"tokenizers {version} has another interface than that of {advice}")


def find(source: FilePath, check: Callable[[Architecture], None]) -> Files:
    """From a folder, or NAME or NAME@REVISION. `check` may refuse it before weights are fetched."""
    require("tokenizers")
    place, fetch = os.fspath(source), _fetcher(source)

    def needed(*names: str) -> Path:
        if path := next(filter(None, map(fetch, names)), None):
            return path
        advice = "this is no encoder; check the name" if names == (CONFIG,) else _CONVERT
        raise InputError(f"{place}: there is no {names[0]}; {advice}")

    config = needed(CONFIG)
    architecture = Architecture.of(_json(config), place)
    check(architecture)
    name, revision = str(Path(source).absolute()), None
    if not Path(source).is_dir():
        name, revision = place.partition("@")[0], config.parent.name
        fetch = _fetcher(f"{name}@{revision}")  # All files are from one commit.
    tokenizer, weights = needed(TOKENIZER), [needed(WEIGHTS, _INDEX)]
    if weights[0].name == _INDEX:
        weights = list(map(needed, _shards(weights[0])))
    total = hashlib.sha256(json.dumps([architecture, checksum(tokenizer, *weights)]).encode())
    return Files(name, revision, architecture, tokenizer, weights, total.hexdigest())


def again(name: str, recorded: str, open_at: Callable[[str], tuple[Found, str]]) -> Found:
    """What a model was trained with. `open_at` gives what is at a place, and its checksum."""
    causes = []
    vector_cache.shared()  # A fault in its settings is none of the encoder's.
    for place in [*filter(None, os.environ.get(ELSEWHERE, "").split(os.pathsep)), name]:
        try:
            found, actual = open_at(place)
        except InputError as error:
            causes.append(str(error).partition("; ")[0])
            continue
        if actual == recorded:
            return found
        causes.append(f"{place}: its files differ from those that the model was trained with")
    raise ModelError(
        f"the model needs its encoder, {name}, but {', and '.join(causes)}; put it back, or set "
        f"{ELSEWHERE} to a copy of it. A model that is trained with --bundle holds its encoder"
    )


def checksum(*paths: Path) -> str:
    """Of the files' contents. A large file is read again only when it has been touched."""
    cache, digests = vector_cache.shared(), []
    for path in paths:
        try:
            status = path.stat()
            about = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            key = json.dumps([str(path.resolve()), *about]).encode()
            if not (digest := cache.get([key]).get(key)):
                with path.open("rb") as stream:
                    digest = hashlib.file_digest(stream, "sha256").digest()
                cache.add({key: digest})
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
        digests.append(digest)
    return hashlib.sha256(b"".join(digests)).hexdigest()


def _fetcher(source: FilePath) -> Callable[[str], Path | None]:
    """From a file's name to its path on this machine, or None if the encoder has no such file."""
    folder, written = Path(source), os.fspath(source)
    if folder.is_dir():
        return lambda name: folder / name if (folder / name).is_file() else None
    if (
        not isinstance(source, str)
        or not _HUB_NAME.fullmatch(written)
        or folder.suffix in _OF_FILES
    ):
        raise InputError(
            f"{written}: there is no such folder or file; name one, or an encoder on Hugging Face, "
            "such as FacebookAI/roberta-base"
        )
    require("huggingface_hub")
    name, _, revision = written.partition("@")
    return lambda file: _download(name, revision or None, file)


def _download(name: str, revision: str | None, file: str) -> Path | None:
    """A file that is on this machine already needs no network."""
    import huggingface_hub as hub
    from huggingface_hub import errors

    place = f"{name}@{revision}" if revision else name
    try:
        if cached := hub.try_to_load_from_cache(name, file, revision=revision):
            return Path(cached) if isinstance(cached, str) else None
        with _bars_as_ours():
            return Path(hub.hf_hub_download(name, file, revision=revision))
    except errors.GatedRepoError:
        cause = "it is gated; accept its terms on huggingface.co, and set HF_TOKEN"
    except errors.RevisionNotFoundError:
        cause = "Hugging Face has no such revision; check it"
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        cause = (
            "there is no such folder or file, and no such model on Hugging Face; check the name, "
            "or set HF_TOKEN if it is private"
        )
    except Exception as error:  # Each version has its own HTTP client, with its own exceptions.
        is_answer = not isinstance(error, errors.LocalEntryNotFoundError)
        if isinstance(error, errors.EntryNotFoundError) and is_answer:
            return None
        reason = getattr(error, "strerror", None) or "Hugging Face cannot be reached"
        cause = (
            f"there is no such folder or file, and {file} cannot be downloaded ({reason}); check "
            f"the name and the network, or copy {CONFIG}, {TOKENIZER} and {WEIGHTS} into a folder "
            "and name that"
        )
    raise InputError(f"{place}: {cause}")


@contextlib.contextmanager
def _bars_as_ours() -> Iterator[None]:
    from huggingface_hub import utils

    hides = progress.is_quiet() and not utils.are_progress_bars_disabled()
    with contextlib.ExitStack() as stack:
        if hides:
            utils.disable_progress_bars()
            stack.callback(utils.enable_progress_bars)
        yield


def _shards(index: Path) -> Sequence[str]:
    listed = _json(index)
    listed = listed.get("weight_map") if isinstance(listed, dict) else None
    names = sorted(set(map(str, listed.values()))) if isinstance(listed, dict) else []
    if not names or not all(re.fullmatch(r"[\w.-]+\.safetensors", name) for name in names):
        raise InputError(f"{index}: it lists no files of safetensors beside it; download it again")
    return names


def _json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON ({error}); download it again") from None
