"""The two Japanese corpora: web text (KWDLC), and Wikipedia (WAC)."""

from pathlib import Path

import jstruct
from jstruct import Segmented


def read(data_dir: Path, corpus: str, part: str) -> list[Segmented]:
    """Without the parentheticals, which were cut out of other sentences."""
    sentences = jstruct.read_segmented(data_dir / corpus / f"{part}.knp.gz")
    return [sentence for sentence in sentences if "括弧始:" not in sentence.comment]
