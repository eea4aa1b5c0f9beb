import json
from dataclasses import replace

import numpy as np
import pytest

import jstruct
from jstruct import InputError
from jstruct.corpus import trees
from jstruct.corpus.formats import tree_files
from jstruct.corpus.textfiles import text
from jstruct.features import bunsetsu

KNP = """# S-ID:1 KNP:5.0
* 2P <文頭>
+ 2D <rel type="x"/>
* * * 特殊 1 記号 5 * 0 * 0 NIL
\u3000 \u3000 \u3000 特殊 1 空白 6 * 0 * 0 NIL
* 2D
+ 2D
# # # 特殊 1 記号 5 * 0 * 0 "代表表記:#/#"
* -1D
+ -1D
走る はしる 走る 動詞 2 * 0 子音動詞ラ行 10 基本形 2 NIL
EOS
"""
CABOCHA = """#! DOC\t0
* 0 1DX 0/1 0.52
猫\t名詞,一般,*,*,*,*,猫,ネコ,ネコ\tO
が\t助詞,格助詞,一般,*,*,*,が,ガ,ガ\tO
* 1 -1D 0/0 0.000000
*\t記号,一般,*,*,*,*,"*,*",*,*\tO
EOS
EOS
"""
CONLLU = """# text = Don't
1-2\tDon't\t_\t_\t_\t_\t_\t_\t_\t_
1\tDo\tdo\tAUX\tVB\t_\t0\troot\t0:root\t_
2\tn't\tnot\tPART\tRB\t_\t1\tadvmod\t1:advmod\tA=b
2.1\tx\t_\t_\t_\t_\t_\t_\t_\t_

"""


@pytest.mark.parametrize(
    ("content", "texts", "heads"),
    [
        (KNP, ["*\u3000", "#", "走る"], [3, 3, 0]),
        (CABOCHA, ["猫が", "*"], [2, 0]),
        (CONLLU, ["Do", "n't"], [0, 1]),
    ],
)
def test_a_file_is_read_and_written_back_as_it_was(write, content, texts, heads):
    found = jstruct.read_trees(write(content))
    assert (found[0].texts, found[0].known_heads()) == (texts, heads)
    assert "".join(map(tree_files.write, found)) == content


@pytest.mark.parametrize(
    ("content", "old", "new"),
    [
        (KNP, "* 2P <文頭>", "* -1P <文頭><probability:0.600000>"),
        (CABOCHA, "* 0 1DX 0/1 0.52", "* 0 -1DX 0/1 0.600000"),
        (CONLLU, "_\t0\troot\t0:root\t_", "_\t_\t_\t_\tHeadConfidence=0.600000"),
    ],
)
def test_an_open_head_is_written_with_its_confidence_and_read_as_unknown(write, content, old, new):
    tree = jstruct.read_trees(write(content))[0]
    odds = np.full((len(tree), len(tree) + 1), 0.6)
    written = tree_files.write(replace(tree, heads=((), *tree.heads[1:]), probabilities=odds), True)
    assert written.split("\n").index(next(x for x in written.split("\n") if new in x)) == next(
        i for i, line in enumerate(content.split("\n")) if old in line
    )
    assert jstruct.read_trees(write(written))[0].heads == ((), *tree.heads[1:])


def test_unknown_heads_and_sets_of_heads(write):
    content = KNP.replace("* 2P", "* 1|2P").replace("* 2D", "* ?D")
    assert jstruct.read_trees(write(content))[0].heads == ((2, 3), (), (0,))


def test_json_lines_give_probabilities_directly_or_from_a_list(write):
    nbest = [{"heads": [2, 0], "score": 1 + np.log(3)}, {"heads": [0, 1], "score": 1}]
    lines = [
        {"units": ["a", "b"], "nbest": nbest},
        {"units": ["a", "b"], "probabilities": [[1, 0, 3], [3, 1, 0]]},
    ]
    for tree in jstruct.read_trees(write("\n".join(map(json.dumps, lines)))):
        assert tree.known_heads() == [2, 0]
        assert json.loads(tree_files.write(tree))["probabilities"] == [
            [0.25, 0, 0.75],
            [0.75, 0.25, 0],
        ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (KNP.replace("* 2D\n", "* 2D\n* 2D\n"), ":7: the bunsetsu before this is empty"),
        (KNP.replace("* 2P <文頭>\n", ""), ":5: morphemes come before this"),
        (KNP.replace(" 10 基本形 2", ""), ":11: a KNP morpheme has 11"),
        (CONLLU.replace("\t1\tadvmod", "\tx\tadvmod"), ":4: a head is a number"),
        ('{"units": ["a"]}\n{"units": ["a"], "heads": [0, 1]}', ":2: .* 1 units but 2 heads"),
        ('{"units": ["a"], "probabilities": [[1]]}', ":1: .* 1 rows of 2 numbers"),
        ('{"units": ["a"], "nbest": [{"heads": [5], "score": 0}]}', "heads from 0 to 1"),
        ("{\n", ":1: cannot read this tree"),
        ("猫が走る\n", ":1: this is not KNP"),
    ],
)
def test_a_bad_line_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        jstruct.read_trees(write(content))


@pytest.mark.parametrize(
    ("heads", "defect"),
    [
        ([2, 0, 2, None], None),
        ([5, 0, 2, 2], "a head is out of range"),
        ([0, 0, 2, 2], "there are several roots"),
        ([2, 3, 1, 0], "the heads form a cycle"),
        ([3, 4, 4, 0], "two arcs cross"),
        ([3, 0, 2, 2], "two arcs cross"),
    ],
)
def test_defects(heads, defect):
    assert trees.defect(trees.from_lists(list("abcd"), heads, 0), projective=True) == defect


@pytest.mark.parametrize(
    ("unit", "following", "expected"),
    [
        ("提唱/名詞-サ変名詞 する/動詞/基本形", "規模/名詞 の/助詞-接続助詞", "動詞連体0,の"),
        ("仕えた/動詞/タ形", "人/名詞", "動詞連体"),
        ("勝っ/動詞-自立/連用タ接続 て/助詞-接続助詞", "帰る/動詞/基本形", "動詞連用"),
        ("休暇/名詞 を/助詞-格助詞", "楽しむ/動詞/基本形", "助詞0,動詞"),
        ("苗木/名詞 を/助詞-格助詞", "庭/名詞 に/助詞-格助詞", "を0"),
        ("今年/名詞-時相名詞 、/特殊-読点", "人/名詞", "時相名詞1"),
        ("者/名詞 の/助詞-接続助詞", "心/名詞 の/助詞-接続助詞", "の0,の"),
        ("漁業/名詞 は/助詞-副助詞 、/特殊-読点", "減る/動詞/基本形", "は1"),
        ("銀行/名詞 や/助詞-接続助詞", "人/名詞", "助詞並列"),
        ("近い/形容詞/基本形", "人/名詞", "形容詞連体0"),
        ("その/指示詞-連体詞形態指示詞", "人/名詞", "指示詞0"),
        ("雪/名詞-普通名詞", "降る/動詞/基本形", "他"),
    ],
)
def test_problem_classes(unit, following, expected):
    def summary(text):
        pieces = ([*piece.split("/"), "*"] for piece in text.split())
        return bunsetsu.summarise(tuple((x[0], x[1], "*", x[2], x[0], x[0]) for x in pieces))

    assert (len(bunsetsu.CLASSES), len(set(bunsetsu.FITTED) & set(bunsetsu.CLASSES))) == (33, 14)
    assert bunsetsu.problem_class(summary(unit), summary(following)) == expected


@pytest.mark.parametrize(
    "name",
    [
        "kwdlc/dev.knp.gz",
        "ud-gsd/ud_gsd_dev.cabocha.gz",
        "samples/ai.ja.txt.parsed.gz",
        "ud-ewt/en_ewt-ud-dev.conllu.gz",
    ],
)
def test_real_files_come_back_whole(corpora, name):
    written = "".join(map(tree_files.write, jstruct.read_trees(corpora / name)))
    original = [line.rstrip(" ") for line in text.lines(corpora / name)]
    assert list(filter(None, written.split("\n"))) == list(filter(None, original))
