"""The files that go with a corpus, such as hierarchies and matrices, as people save them."""

from collections.abc import Iterable, Sequence

from jstruct.corpus.readers.account import Account
from jstruct.corpus.textfiles import text
from jstruct.corpus.textfiles.cells import Row, folded
from jstruct.corpus.textfiles.side_encodings import encoding_of
from jstruct.files import FilePath

MAX_TITLES = 5  # Rows above a table.


def lines(path: FilePath, encoding: str | None = None) -> list[str]:
    """`encoding` is the one that the user named for the whole command."""
    return list(text.lines(path, encoding_of(path, encoding)))


def table(path: FilePath, encoding: str | None = None) -> list[Row]:
    """The rows of a table and of any titles above it, without blank lines and `# ` comments."""
    return without_padding(text.table(path, encoding_of(path, encoding), titles=True))


def without_padding(rows: Iterable[Row]) -> list[Row]:
    """Without the empty cells at the end of each row, and the rows that have no others."""
    kept = []
    for number, cells in rows:
        if width := max((at for at, cell in enumerate(cells, 1) if cell), default=0):
            kept.append(Row(number, cells[:width]))
    return kept


def plain(name: str) -> str:
    """The name without the differences that typing brings, for comparing it with another."""
    return folded(name).strip(". ")


def announce_unused(
    path: FilePath, titles: Sequence[Row], header: Row | None = None, columns: Sequence[str] = ()
) -> None:
    """Warns of the rows that are skipped above a table, and of the header's unused columns."""
    account = Account(text.name(path))
    if titles:
        shown = ", ".join(repr(" ".join(filter(None, row.cells))) for row in titles)
        account.announce(titles[0].number, "skipped as a title or a header: {example}", shown)
    if header is not None and (named := ", ".join(filter(None, columns))):
        account.announce(header.number, "these columns are not used: {example}", named)
    account.warn()
