"""Files as people save them, limits, and arbitrary bytes."""

import contextlib
import gzip
import json
import random
import re
import warnings

import pytest

import jstruct
from jstruct import InputError, JstructWarning
from jstruct.corpus import reading
from jstruct.corpus.formats import columns, tree_files
from jstruct.corpus.formats.dictionaries import phrase_dictionary
from jstruct.corpus.readers import label_names, segmented_reading
from jstruct.corpus.textfiles import text
from jstruct.features.dictionary import read_words
from jstruct.features.templates import catalogue
from tests.corpus.test_json import SHAPES
from tests.corpus.test_other_tools import ANNOTATIONS, DOCUMENT, MISC, UNIDIC, WEBANNO
from tests.corpus.test_reading import CONLLU, contents

JAPANESE = "猫\t名詞\nが\t助詞\n公園\t名詞\nで\t助詞\n走る\t動詞\n"
CHINESE = "我们\tPN\n喜欢\tVV\n学习\tVV\n汉语\tNN\n这个\tDT\n问题\tNN\n"
WESTERN = "café\tNN\n“\tLQ\nMüller’s\tNNP\n€\tSYM\n"
CLEAN = "the D O\n# SYM B-X\n\ncat N I-X\n"


@pytest.mark.parametrize(
    ("clean", "encoding"),
    [
        (JAPANESE, "cp932"),
        (JAPANESE, "euc_jp"),
        (JAPANESE, "utf-16-le"),
        (WESTERN, "utf-16-be"),
        (CHINESE, "gb18030"),
        (WESTERN, "cp1252"),
        ("a\tX\n" * 40_000 + JAPANESE, "cp932"),
    ],
    ids=lambda value: value[-9:],
)
def test_an_encoding_is_guessed_and_announced(write, clean, encoding):
    expected, path = contents(write(clean, "clean")), write(clean.encode(encoding))
    with pytest.warns(JstructWarning, match=f"data.txt: .* is read as {encoding}"):
        assert contents(path) == expected
    assert contents(path, encoding=encoding) == expected


def test_a_doubtful_encoding_and_a_damaged_byte_are_refused(write):
    with pytest.raises(InputError, match=r"txt:2: .* could be euc_jp or gb18030; .* --encoding"):
        jstruct.read(write("a\tX\n愛\tN\n".encode("euc_jp")))
    with pytest.raises(InputError, match=r"txt:6: this is not utf-8"):
        jstruct.read(write(JAPANESE.encode() + b"\xff\tX\n"))


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
@pytest.mark.parametrize(
    ("read", "clean"),
    [
        (lambda x: [s.words() for s in jstruct.read_segmented(x)], "猫 が 公園 で 走る\n"),
        (lambda x: [t.texts for t in jstruct.read_trees(x)], CONLLU.replace("ca\t", "走る猫\t")),
        (lambda x: [e.surface for e in phrase_dictionary.entries(x)], "かもしれない\t推量\n"),
        (lambda x: jstruct.Hierarchy.read(x).parents, "もの\t生き物\n生き物\tねこ\n"),
        (lambda x: catalogue.find(x, 1).text, "# これは語です\nUことば:%x[0,0]\n"),
    ],
    ids=["segmented", "trees", "dictionary", "hierarchy", "template"],
)
def test_every_kind_of_file_is_decoded_alike(write, read, clean, encoding):
    expected = read(write(clean))
    assert read(write(clean.replace("\n", "\r\n").encode(encoding))) == expected


@pytest.mark.parametrize(
    "saved",
    [
        "-DOCSTART- -X- O\n\n" + CLEAN,
        "-DOCSTART-\n\n" + CLEAN.replace("\n\n", "\n\n-DOCSTART-\n\n"),
        "# made on a Monday morning\n" + CLEAN.replace("\n\n", "\n\n# id = 2\n"),
        "word pos label\n" + CLEAN,
        "Token\tPOS\tTag\n" + CLEAN.replace(" ", "\t").replace("\n\n", "\n\t\t\n"),
        CLEAN.replace(" ", ";").replace("\n\n", "\n;;\n"),
        "word,pos,tag\n" + CLEAN.replace(" ", ",").replace("\n\n", "\n,,\n"),
        'Sentence #,Word,POS,Tag\nSentence: 1,the,D,O\n,"#",SYM,B-X\nSentence: 2,cat,N,I-X\n',
        "word\tsentence_id\tpos\tlabel\nthe\t7\tD\tO\n#\t7\tSYM\tB-X\ncat\t8\tN\tI-X\n",
        "tag,pos,word,sentence\nO,D,the,1\n\nB-X,SYM,#,1\nI-X,N,cat,2\n",
        "label\tword\tpos\nO\tthe\tD\nB-X\t#\tSYM\n\nI-X\tcat\tN\n",
        '{"tokens": [["the", "D"], ["#", "SYM"]], "tags": ["O", "B-X"]}\n'
        '{"tokens": [["cat", "N"]], "labels": ["I-X"]}',
    ],
)
def test_headers_comments_and_separators(write, saved):
    assert contents(write(saved)) == [
        ((("the", "#"), ("D", "SYM")), (("O",), ("B-X",))),
        ((("cat",), ("N",)), (("I-X",),)),
    ]


def test_the_header_flag_settles_a_doubt(write):
    assert contents(write("mot sorte\na X\n"), header=True)[0][0] == (("a",),)
    assert contents(write("word tag\na X\n"), header=False)[0][0] == (("word", "a"),)


def test_limits_are_named(write, monkeypatch):
    for module, name in ((text, "MAX_LINE"), (text, "_LARGE"), (columns, "MAX_TOKENS")):
        monkeypatch.setattr(module, name, 100_000)
    for content, message in [
        ("a X\n" + "b" * 300_000, "txt:2: this line is longer than 100,000"),
        ("a X\n" * 100_001, "txt:100001: a sentence has over 100,000 tokens"),
        (gzip.compress((b" " * 9999 + b"\n") * 999), "unpacks to over 400 times its size"),
        ('<?xml version="1.0"?>' + "<a>" * 1001, "nested more than 1000 deep"),
        ("A\t" + "x=1\t" * 4097, "a token has 4,097 features"),
    ]:
        with pytest.raises(InputError, match=re.escape(message)):
            jstruct.read(write(content))
    with pytest.raises(InputError, match="2,001"):
        jstruct.Tagger.train([["a"] * 2001], [list(map(str, range(2001)))])


SAMPLES = [
    CLEAN,
    CONLLU,
    "The/DT a/JJ|VBG suit/?\n",
    "@weight:2\nA\tw=a\\:b:0.5\tc=d\nB\tw=b\te=f:-1\n\n",
    'sentence_id,word,tag\n1,"a,b",X\n2,c,Y\n',
    '{"tokens": ["a", "b"], "labels": ["X", null]}\n{"text": "a b", "spans": [[0, 1, "X"]]}\n',
    '{"text": "a b", "tokens": [{"start": 0, "end": 1}], "spans": [{"start": 0, "end": 1}]}\n',
    '{"units": ["a", "b"], "heads": [2, 0], "nbest": [{"heads": [2, 0], "score": 1}]}\n',
    '<?xml version="1.0"?><set><sentence>a <cons sem="G#x">b</cons></sentence></set>\n',
    "* 0 1D 0/0 0.0\n猫\t名詞,一般,*,*,*,*,猫,ネコ,ネコ\n"
    "* 1 -1D 0/0 0.0\n走る\t動詞,自立,*,*,五段,基本形,走る\nEOS\n",
    "# S-ID:1\n* -1D\n+ -1D\n猫 ねこ 猫 名詞 6 普通名詞 1 * 0 * 0 NIL\nEOS\n",
    "猫|が 走-る/動詞\n",
    "U0:%x[0,0]/%lower[-1,0]\nB\n",
    "root\ta\na\tb\n",
    "0101\tword\t3\n",
    *(json.dumps([shape] * 2, indent=indent) for shape in SHAPES.values() for indent in (None, 0)),
    '{"text": "a 🎉 b", "spans": [{"start": 5, "end": 6, "answer": "accept"}], "answer": "reject"}',
    WEBANNO,
    MISC,
    UNIDIC,
    'Title\nword\tlabel\tnotes\na\tX\t"b\nc"\nd\t\n',
    "a|B|X c|D|Y\n",
    "猫/名詞/ねこ 1\\/2/名詞&動詞/に\n",
    "子 B\n猫 E\n",
]
PIECES = [*'\t\n\r ,;:|/\\"#*-+?_[]{}%=0', "EOS", "-1", "1e999", "9" * 5000, "null", "²", "\\ud800"]


def damaged(rng, samples=SAMPLES):
    data = bytearray(rng.choice(samples).encode())
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice(
            [b"", rng.randbytes(1), *(rng.choice(PIECES).encode() for _ in range(6))]
        )
        data[at : at + rng.choice([0, 1, 1, 4, 30])] = piece
    return rng.choice([bytes(data)] * 18 + [rng.randbytes(30), gzip.compress(data, mtime=0)[:-3]])


READERS = {
    **{
        f"{read.__name__} {format}": lambda path, read=read, format=format: read(
            path, format=format
        )
        for read, formats in [
            (jstruct.read, reading.FORMATS),
            (jstruct.read_segmented, segmented_reading.FORMATS),
            (jstruct.read_trees, tree_files.FORMATS),
        ]
        for format in (None, *formats)
    },
    "read misc": lambda path: jstruct.read(path, label_column="misc"),
    "read skipping": lambda path: jstruct.read(path, skip_bad_lines=True, labelled=False),
    "label names": label_names.find,
    "words": read_words,
    "template": lambda path: catalogue.find(path, 1),
    "hierarchy": jstruct.Hierarchy.read,
    "dictionary": phrase_dictionary.entries,
    "clusters": jstruct.Clusters.read,
    "gazetteer": jstruct.Gazetteer.read,
    "model": jstruct.load,
}


@pytest.mark.parametrize("name", READERS)
def test_any_bytes_give_a_result_or_an_error_that_names_the_file(write, name):
    rng, messages = random.Random(name), []
    for _ in range(400):
        path = write(damaged(rng))
        with warnings.catch_warnings(action="ignore", category=JstructWarning):
            try:
                READERS[name](path)
            except jstruct.JstructError as error:
                messages.append(str(error))
    assert [message for message in messages if "data.txt" not in message] == []


def of_other_types(rng, value):
    """The same JSON, with some of its values replaced by ones of any other type."""
    if rng.random() < 0.06:
        return rng.choice(
            [None, True, -1, 3, 1.5, "", "a", [], [[]], [1, 2, 3], {}, [{}], {"a": []}]
        )
    if isinstance(value, dict):
        return {key: of_other_types(rng, each) for key, each in value.items()}
    return [of_other_types(rng, each) for each in value] if isinstance(value, list) else value


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
@pytest.mark.parametrize("name", [*SHAPES, "brat", "webanno"])
def test_any_damage_to_an_export_gives_a_result_or_an_error_that_names_it(write, name):
    rng, messages = random.Random(name), []
    write(DOCUMENT)
    for _ in range(300):
        if name in SHAPES:
            path = write(json.dumps(of_other_types(rng, [SHAPES[name]] * 2)), "data.json")
        elif name == "brat":
            path = write(damaged(rng, [ANNOTATIONS]), "data.ann")
        else:
            path = write(damaged(rng, [WEBANNO]), "data.tsv")
        try:
            assert all(len(each.labels) == len(each) for each in jstruct.read(path))
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert [message for message in messages if "data." not in message] == []


def test_any_damage_to_a_model_is_an_error_or_harmless(write, model, tagger):
    rng, whole = random.Random(0), model.read_bytes()
    for _ in range(300):
        data, at = bytearray(whole), rng.randrange(rng.choice([20, 3000, len(whole)]))
        data[at : at + rng.choice([0, 1, 50])] = rng.choice(
            [rng.randbytes(2), rng.choice(PIECES).encode()]
        )
        with contextlib.suppress(jstruct.ModelError):
            assert jstruct.load(write(bytes(data))).inspect(None) == tagger.inspect(None)
