"""Other tools' word clusters: Liang's `paths`, and the classes of mkcls and word2vec."""

import re

from jstruct.corpus import text, word_lines
from jstruct.errors import InputError
from jstruct.files import FilePath

_PATH = re.compile(r"[01]+")


def read(path: FilePath, encoding: str | None = None) -> dict[str, str]:
    """Each word's cluster, with the commonest words first if the file has counts.

    A line is a path of 0 and 1, a word and perhaps its count; or a word and any name of a cluster.
    """
    rows = [
        (
            number,
            [x.strip(" ") for x in line.strip(" \t").split("\t")]
            if "\t" in line.strip()
            else word_lines.split(line),
        )
        for number, line in enumerate(text.lines(path, encoding), 1)
        if line.strip(" \t")
    ]
    if not rows:
        raise InputError(f"{path}: the file is empty: it has no clusters")
    paths_first = 2 * sum(bool(_PATH.fullmatch(row[0])) for _, row in rows) > len(rows)
    found: dict[str, str] = {}
    counts: dict[str, int] = {}
    for number, row in rows:
        well_formed = len(row) == 2 or (len(row) == 3 and row[2].isdecimal())
        if not well_formed or not all(row) or (paths_first and not _PATH.fullmatch(row[0])):
            form = "a path of 0 and 1, a word" if paths_first else "a word, its cluster"
            raise InputError(f"{path}:{number}: a line of clusters has {form} and perhaps a count")
        word, cluster = row[1::-1] if paths_first else row[:2]
        if found.setdefault(word, cluster) != cluster:
            raise InputError(f"{path}:{number}: {word!r} is already in cluster {found[word]}")
        counts[word] = int(row[2][:18]) if len(row) == 3 else 0
    return dict(sorted(found.items(), key=lambda item: -counts[item[0]]))
