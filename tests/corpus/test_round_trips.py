"""What can be written reads back equal, for seeded random texts and spans."""

import json
import random

import pytest

from jstruct.corpus import spans
from jstruct.corpus.reading import Reader
from jstruct.corpus.writers import conversion, standoff, writing
from tests.corpus.test_json import SHAPES, cells, lines, read
from tests.corpus.test_other_tools import ANNOTATIONS, DOCUMENT, MISC, UNIDIC, WEBANNO
from tests.corpus.test_tables import table

WORDS = ["Oslo", "é", "e\u0301", "🎉", "東", "a_b", *'#"\\|[]*;&/<=']
GAPS = [" ", " ", "  ", "\t", "\n", "\r\n"]
TYPES = ["PER", "A-B", "人名", "x_y*"]


def random_record(rng):
    text, marked = "", []
    for _ in range(rng.randint(1, 6)):
        piece = rng.choice(GAPS).join(rng.choices(WORDS, k=rng.randint(1, 2)))
        if rng.random() < 0.5:
            marked.append([len(text), len(text) + len(piece), rng.choice(TYPES)])
        text += piece + rng.choice(GAPS)
    return {"text": text, "spans": marked}


def covered(sentences):
    """The text of each span, which is the same however the lines are divided."""
    found = []
    for sentence in sentences:
        text, offsets, *_ = sentence.record.passage
        for a, b, kind in spans.spans(cells(sentence)):
            found.append((text[offsets[a][0] : offsets[b - 1][1]], kind))
    return found


@pytest.mark.parametrize("to", ["label-studio", "brat", "spans"])
def test_spans_survive_conversion(write, to):
    rng = random.Random(to)
    records = [random_record(rng) for _ in range(300)]
    expected = [(each["text"][a:b], kind) for each in records for a, b, kind in each["spans"]]
    sentences = read(write(lines(*records)))[0]
    if to == "brat":
        [document] = standoff.brat_documents(sentences)
        write(document.text, "out.txt")
        path = write(document.annotations, "out.ann")
    else:
        path = write("".join(conversion.sentences(sentences, to, Reader())), "out")
    back = read(path)[0]
    assert covered(back) == expected
    assert [x for each in back for x in each.tokens] == [x for s in sentences for x in s.tokens]


def random_labels(rng, size):
    labels = []
    while len(labels) < size:
        length = rng.randint(1, size - len(labels))
        labels += rng.choice([["O"], spans.mark(rng.choice(TYPES), length, "iob2")])
    return labels


FILES = {
    **{name: (json.dumps([shape] * 2, indent=1), {}) for name, shape in SHAPES.items()},
    **{f"{name} in lines": (lines(shape, shape), {}) for name, shape in SHAPES.items()},
    "webanno": (WEBANNO, {}),
    "misc": (MISC, {"label_column": "misc:Tag"}),
    "pipes": ("Mira|NNP|B-PER ||SYM|O\nJo|NNP|O\n", {}),
    "kytea": ("猫/名詞/ねこ 1\\/2/名詞/\\& New\\ York/名詞/に\n", {}),
    "unidic": (UNIDIC.replace("\t\t\t\n", "\n"), {}),
    "csv with notes": (table(",", True, "two\nlines"), {"label_column": "predicted"}),
    "tsv with notes": (table("\t", False, "ok"), {"label_column": "predicted"}),
    "brat": (ANNOTATIONS, {}),
}


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
@pytest.mark.parametrize("name", FILES)
def test_predictions_read_back_equal(write, name):
    (content, options), rng = FILES[name], random.Random(name)
    write(DOCUMENT, "data.txt"), write(DOCUMENT, "out.txt")
    suffix = ".ann" if name == "brat" else ".x"
    reader = Reader(**options) if name == "misc" else Reader()
    given = list(reader.sentences(write(content, f"data{suffix}"), labelled=False, for_output=True))
    if "task" in name:
        options = {"label_column": "predictions"}
    for _ in range(20):
        labels = [random_labels(rng, len(each)) for each in given]
        path = write("".join(map(writing.write, given, labels)), f"out{suffix}")
        back = read(path, **options)[0]
        if name == "brat":  # Only a span keeps two lines together, and cuts a word.
            assert covered(back) == covered(
                type(x)(x.columns, tuple((y,) for y in row), x.record)
                for x, row in zip(given, labels, strict=True)
            )
            continue
        assert [(x.tokens, cells(x)) for x in back] == [
            (x.tokens, row) for x, row in zip(given, labels, strict=True) if row
        ]
        if content.startswith("[\n"):
            assert len(json.loads(path.read_text())) == 2
