"""CRF++'s text model, which `crf_learn -t` writes and `crf_learn -C` makes binary.

Blank lines part a header, the labels, the template, the features and the weights. Each feature
stands after the place of its first weight. A U feature has one for each label, and a B feature one
for each pair, at from * L + to.
"""

import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from jstruct.arrays import Floats
from jstruct.corpus.sentence import Layout
from jstruct.errors import InputError, warn
from jstruct.features.templates import template
from jstruct.features.templates.template import INPUT, Line, Template
from jstruct.files import FilePath
from jstruct.models.exchange import importing, portable
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.model import Tagger
from jstruct.scorers.linear.weights import FeatureWeights

TOOL = "CRF++"

_FARTHEST_ROW, _MOST_COLUMNS, _LONGEST_NAME = 8, 1024, 8000  # CRF++'s own limits.
_WEIGHTS_AT_ONCE = 1 << 16
_HEADER = re.compile(
    rb"version: 1\d\d\ncost-factor: ([-+.\de]{1,30})\nmaxid: (\d{1,10})\nxsize: (\d{1,4})"
)
_FEATURE = re.compile(rb"(\d{1,10}) ([UB].*)")
_BLANK_LINE = re.compile(rb"\r?\n\r?\n")
_SPACE = re.compile(rb"[ \t\r\n]")


class _Section(NamedTuple):
    first: int  # The number of its first line in the file.
    text: bytes

    def lines(self) -> list[bytes]:
        """CRF++ keeps the space or CR that ends a template's line, in each of its features too."""
        return [line.rstrip(b" \t\r") for line in self.text.split(b"\n")]


def read(data: bytes, path: FilePath) -> Tagger:
    """Raises ValueError, with the cause, if the file is not whole."""
    header, labelling, patterns, listing, numbers = _sections(data)
    if not (given := _HEADER.fullmatch(b"\n".join(header.lines()))):
        raise ValueError("its header does not have version, cost-factor, maxid and xsize")
    factor, count, columns = float(given[1]), int(given[2]), int(given[3])
    if not 0 < columns <= _MOST_COLUMNS:
        raise ValueError(f"its xsize is {columns}")
    importing.check_labels(labels := labelling.lines())
    if factor != 1:
        message = f"{path}: its cost-factor of {factor:g} is ignored, as it is by crf_test"
        warn(message)
    values = importing.single_precision(_weights(numbers, count))
    size = len(labels)
    starts, written = _features(listing, size, count)
    encoding = importing.encoding_of([*labels, *written], path)
    lines = _template(patterns, encoding, columns)
    features = dict(zip(importing.decoded(written, encoding), starts, strict=True))
    if len(features) < len(written):
        raise ValueError("a feature stands twice")

    unary = {name: at for name, at in features.items() if name[0] == "U"}
    openings = tuple(line.literals[0] for line in lines.edge)
    edge = {name: at for name, at in features.items() if name.startswith(openings)}
    transition = np.zeros(size**2, np.float32)
    if (at := features.get(_plain_line(lines))) is not None:
        transition = values[at : at + size**2]
    model = ChainModel(
        lines,
        tuple(importing.decoded(labels, encoding)),
        _table(unary, values, size),
        _table(edge, values, size**2),
        transition.reshape(size, size).copy(),
    )
    layout = Layout("columns", columns + 1, tuple(range(columns)), columns)
    return importing.tagger(model, layout, TOOL)


def _sections(data: bytes) -> list[_Section]:
    texts = _BLANK_LINE.split(data.removeprefix(b"\xef\xbb\xbf"), maxsplit=4)
    if len(texts) < 5 or not data.endswith(b"\n"):
        raise ValueError("it is cut short (truncated)")
    firsts = itertools.accumulate((text.count(b"\n") + 2 for text in texts), initial=1)
    return list(map(_Section, firsts, texts))


def _weights(section: _Section, count: int) -> NDArray[np.float64]:
    stream = io.BytesIO(section.text.rstrip())
    try:
        values = np.fromiter(map(float, stream), np.float64)
    except ValueError:
        line = section.first + section.text.count(b"\n", 0, stream.tell() - 1)
        raise ValueError(f"line {line} is not a weight") from None
    if len(values) != count:
        raise ValueError(f"it has {len(values):,} weights, and its maxid is {count:,}")
    return values


def _features(section: _Section, labels: int, count: int) -> tuple[list[int], list[bytes]]:
    """Their weights must not overlap, so they take no more memory than the file does."""
    starts, names = [], []
    for number, line in enumerate(section.lines(), section.first):
        if not (match := _FEATURE.fullmatch(line)):
            raise ValueError(f"line {number} is not a number and a feature")
        starts.append(int(match[1]))
        names.append(match[2])
    stops = np.array(starts) + [labels if x.startswith(b"U") else labels**2 for x in names]
    order = np.argsort(starts)
    if not np.array_equal([*np.array(starts)[order], count], [0, *stops[order]]):
        raise ValueError("its features, labels and weights do not add up")
    return starts, names


def _template(section: _Section, encoding: str, columns: int) -> Template:
    written = importing.decoded(section.lines(), encoding)
    try:
        lines = template.parse("\n".join([*written, ""]), "its template")
        lines.check_columns(columns)
    except InputError as error:
        raise ValueError(str(error).partition("; ")[0]) from None
    for line in lines.lines:
        if cause := _obstacle(line):
            raise ValueError(f"{portable.named(line)} has {cause}")
    return lines


def _plain_line(lines: Template) -> str:
    """The line whose one feature is the matrix of transitions, if there is one."""
    return next((x for x in lines.text.split("\n") if x.startswith("B") and "%" not in x), "")


def _table(features: dict[str, int], values: Floats, width: int) -> FeatureWeights:
    rows = values[np.array(list(features.values()), np.intp)[:, None] + np.arange(width)]
    where = np.nonzero(rows)
    return importing.weights(list(features), where[0], where[1], rows[where], width)


def _obstacle(line: Line) -> str | None:
    """What CRF++ lacks of a line."""
    if line.wapiti:
        return "Wapiti's syntax"
    for view, offset, _ in line.macros:
        if view.source != INPUT or view.names != ("x",):
            return f"the function %{view.source or '.'.join(view.names)}"
        if abs(offset) > _FARTHEST_ROW:
            return f"a row more than {_FARTHEST_ROW} tokens away"
    return "a percent sign" if "%" in "".join(line.literals) else None


def write(tagger: Tagger) -> Iterator[bytes]:
    """Checks all at once, and then gives the file a piece at a time, since it lists every zero."""
    model = portable.chain(tagger.model, TOOL)
    lines = _written_lines(model.template)
    labels = [_written_label(label) for label in model.labels]
    # The plain B stands for all B lines without macros. It is the one name that no other line can
    # expand to, and it is written even with no weights, since CRF++ needs a feature.
    constant = [line.literals[0] for line in model.template.edge if not line.macros]
    transition = model.transition.ravel() + model.edge.rows(constant).sum(0)
    plain = [b"B"], scipy.sparse.csr_array(transition[None])
    families = _reachable(model.unary), _reachable(model.edge), plain

    names = [name for own, _ in families for name in own]
    widths = (matrix.shape[1] for own, matrix in families for _ in own)
    *starts, count = itertools.accumulate(widths, initial=0)
    if count >= 1 << 31:
        remedy = "train it with --l1 or --min_count"
        raise portable.refusal(TOOL, f"{count:,} weights, zeros included", remedy)
    header = b"version: 100\ncost-factor: 1\nmaxid: %d\nxsize: %d" % (
        count,
        len(tagger.layout.inputs),
    )
    features = [b"%d %s" % (at, name) for name, at in sorted(zip(names, starts, strict=True))]
    sections = [header], labels, [*lines, b"B"], features
    opening = (b"\n".join([*section, b"", b""]) for section in sections)
    return itertools.chain(opening, *(_written_weights(matrix) for _, matrix in families))


def _written_lines(lines: Template) -> list[bytes]:
    if lines.attributes:
        raise portable.refusal(TOOL, "features that come ready-made", "export it --to=crfsuite")
    result = []
    for line in lines.unary + lines.edge:
        cells = (f"%x[{macro.offset},{macro.view.column}]" for macro in line.macros)
        parts = itertools.zip_longest(line.literals, cells, fillvalue="")
        written = portable.encoded("".join(itertools.chain(*parts)), "line", TOOL)
        if cause := _obstacle(line) or (not _fits(written) and "a space, or is too long"):
            remedy = "train it with a --template that CRF++ could read, or export it --to=crfsuite"
            raise portable.refusal(TOOL, f"{portable.named(line)}, which has {cause}", remedy)
        if line.macros or written.startswith(b"U"):
            result.append(written)
    return result


def _written_label(label: str) -> bytes:
    written = portable.encoded(label, "label", TOOL)
    if not _fits(written):
        raise portable.refusal(TOOL, f"the label {label[:80]!r}", "give it a name of one word")
    return written


def _reachable(weights: FeatureWeights) -> tuple[Sequence[bytes], scipy.sparse.csr_array]:
    """The names and the rows of the features that some input of CRF++ could have."""
    names = [portable.encoded(x, "feature", TOOL) for x in weights.vocabulary.names()]
    fits = list(map(_fits, names))
    if not all(fits):
        example = names[fits.index(False)].decode(errors="replace")[:80]
        warn(
            f"{fits.count(False):,} feature(s) such as {example!r} are left out: CRF++ cannot read "
            "a token that has a space in it, or that is thousands of letters long"
        )
    kept = [k for k, name in enumerate(names) if fits[k] and name != b"B"]
    return [names[k] for k in kept], weights.matrix[np.array(kept, np.intp)]


def _fits(name: bytes) -> bool:
    return 0 < len(name) <= _LONGEST_NAME and not _SPACE.search(name)


def _written_weights(matrix: scipy.sparse.csr_array) -> Iterator[bytes]:
    step = max(1, _WEIGHTS_AT_ONCE // matrix.shape[1])
    for first in range(0, matrix.shape[0], step):
        values = matrix[first : first + step].toarray().ravel().tolist()
        yield b"".join([b"%.9g\n" % x if x else b"0\n" for x in values])
