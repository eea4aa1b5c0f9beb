"""CoNLL-2000 chunking with the 19 features that published comparisons of CRF tools use."""

from pathlib import Path


def template() -> str:
    """Words (column 0) alone and in pairs at the token; parts of speech in runs of one to three."""
    runs = [(0, [row]) for row in range(-2, 3)] + [(0, [-1, 0]), (0, [0, 1])]
    runs += [(1, list(range(row, row + size))) for size in (1, 2, 3) for row in range(-2, 4 - size)]
    lines = [
        f"U{number:02}:" + "/".join(f"%x[{row},{column}]" for row in rows)
        for number, (column, rows) in enumerate(runs)
    ]
    return "\n".join([*lines, "B", ""])


def files(data_dir: Path) -> tuple[Path, Path]:
    """The training and the test set."""
    return data_dir / "conll2000/train.txt.gz", data_dir / "conll2000/test.txt.gz"
