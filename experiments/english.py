"""The English corpora: web text with Penn tags (UD EWT), MASC as raw text, and three of names."""

import gzip
import zipfile
from collections.abc import Iterator
from pathlib import Path

import jstruct
from jstruct.corpus.sentence import Sentence


def ewt(data_dir: Path, part: str) -> list[Sentence]:
    return jstruct.read(data_dir / f"ud-ewt/en_ewt-ud-{part}.conllu.gz")


def treebank(data_dir: Path, part: str, workdir: Path, sentences: int) -> Path:
    """A file with at most so many of EWT's sentences, taken at even steps."""
    with gzip.open(
        data_dir / f"ud-ewt/en_ewt-ud-{part}.conllu.gz", "rt", encoding="utf-8"
    ) as lines:
        blocks = lines.read().strip("\n").split("\n\n")
    chosen = blocks[:: max(1, len(blocks) // sentences)][:sentences]
    path = workdir / f"{part}.conllu"
    path.write_text("".join(f"{block}\n\n" for block in chosen), "utf-8")
    return path


def masc(data_dir: Path) -> Iterator[list[str]]:
    """The words of each sentence, without their tags."""
    with zipfile.ZipFile(data_dir / "masc/masc_tagged.zip") as archive:
        for name in sorted(archive.namelist()):
            if name.endswith(".txt") and not name.endswith("categories.txt"):
                for line in archive.read(name).decode(errors="replace").splitlines():
                    words = (piece.rpartition("_")[0] for piece in line.split())
                    yield list(filter(None, words))


def crossner(data_dir: Path, domain: str, part: str) -> list[Sentence]:
    return jstruct.read(data_dir / f"crossner/{domain}/{part}.txt.gz")


def conll2003(data_dir: Path, part: str) -> list[Sentence]:
    """The words alone, without their parts of speech and chunks."""
    return jstruct.read(data_dir / f"conll2003/{part}.txt.gz", columns=[0])


def drugs(data_dir: Path, part: str) -> list[Sentence]:
    return jstruct.read(data_dir / f"prodigy-drugs/drugs_{part}.jsonl.gz")
