"""The English corpora: web text with Penn tags (UD EWT), and MASC as raw text."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import jstruct
from jstruct.corpus.sentence import Sentence


def ewt(data_dir: Path, part: str) -> list[Sentence]:
    return jstruct.read(data_dir / f"ud-ewt/en_ewt-ud-{part}.conllu.gz")


def masc(data_dir: Path) -> Iterator[list[str]]:
    """The words of each sentence, without their tags."""
    with zipfile.ZipFile(data_dir / "masc/masc_tagged.zip") as archive:
        for name in sorted(archive.namelist()):
            if name.endswith(".txt") and not name.endswith("categories.txt"):
                for line in archive.read(name).decode(errors="replace").splitlines():
                    words = (piece.rpartition("_")[0] for piece in line.split())
                    yield list(filter(None, words))
