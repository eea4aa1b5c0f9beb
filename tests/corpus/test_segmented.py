import gzip
import random

import pytest

import jstruct
from jstruct import InputError, Segmented
from jstruct.corpus.formats import kytea

KNP = """\
# S-ID:1
* 1D
+ 1D <tag>
東京 とうきょう 東京 名詞 6 地名 4 * 0 * 0 NIL
@ 東京 とうけい 東京 名詞 6 地名 4 * 0 * 0 NIL
* * * 特殊 1 記号 5 * 0 * 0 NIL
* -1D
# # # 特殊 1 記号 5 * 0 * 0 NIL
\u3000 \u3000 \u3000 特殊 1 空白 6 * 0 * 0 NIL
EOS
"""
WORDS = ["東京", "*", "#", "\u3000"]


@pytest.mark.parametrize(
    "text",
    [
        " ".join(WORDS),
        " ".join(f"{word}/名詞/よみ&ヨミ" for word in WORDS),
        "東-京/名詞-固有 名|*|#|\u3000",
        KNP,
        "".join(f"{word}\t名詞,一般\n" for word in WORDS) + "EOS\nEOS\n",
        "#! DOC\t1\n* 0 -1D 0/0 0.0\n"
        + "".join(f"{word}\t名詞,一般\n" for word in WORDS)
        + "EOS\n",
        "".join(f"{i}\t{word}\t_\t_\t_\t_\t0\t_\t_\t_\n" for i, word in enumerate(WORDS, 1)),
    ],
)
def test_every_format_is_recognised_and_gives_the_same_words(write, text):
    assert [each.words() for each in jstruct.read_segmented(write(text))] == [WORDS]


@pytest.mark.parametrize(
    ("line", "text", "gaps"),
    [
        ("東-京/名詞|に?行 く", "東京に行く", "-|  "),
        (r"a-\-|\ |\/ \\", "a- /\\", "-|| "),
        (r"a--|/|?/記号\-疑問 &", "a-/?&", "-|| "),  # Only Vaporetto reads this.
    ],
)
def test_partial_annotation(write, line, text, gaps):
    [found] = jstruct.read_segmented(write(line))
    assert (found.text, found.gaps) == (text, gaps)


def test_any_text_survives_the_partial_format():
    rng = random.Random(0)
    for _ in range(200):
        text = "".join(rng.choices("a東-| ?/&\\\u3000\t", k=rng.randint(1, 6)))
        marks = "".join(rng.choices("|- ", k=len(text) - 1))
        assert kytea.parse_partial(kytea.write_partial(Segmented(text, marks)), "") == Segmented(
            text, marks
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("東-京|に\n行-く|よ\n東京|に\n", "data.txt:3: at '東京|に'"),
        (KNP.replace("地名 4 * 0 * 0 NIL", "", 1), "data.txt:4: a KNP morpheme"),
        ("東京\t名詞,地名\nに\nEOS\n", "data.txt:2: a line of MeCab's"),
        ("東-京|に|行く\n", "data.txt:1: at '行く'"),
        ("\n", "the file is empty"),
    ],
)
def test_bad_lines_are_named(write, text, message):
    with pytest.raises(InputError) as caught:
        jstruct.read_segmented(write(text))
    assert message in str(caught.value)


def test_words_with_tags(write):
    [sentence] = jstruct.read(write("The/DT 1/2/CD big/JJ|NN of/? ./.\n"))
    assert sentence.columns == (("The", "1/2", "big", "of", "."),)
    assert sentence.labels == (("DT",), ("CD",), ("JJ", "NN"), (), (".",))
    assert jstruct.read(write("New York/NNP"), format="slash")[0].columns == (("New York",),)
    with pytest.raises(InputError, match=r"data.txt:2: 'c' has no tag"):
        jstruct.read(write("a/X b/Y\nc\n"))


def test_real_files(corpora):
    for name, sentences in {
        "kwdlc/dev.knp.gz": None,
        "wac/test.knp.gz": None,
        "ud-gsd/ud_gsd_dev.cabocha.gz": 507,
    }.items():
        text = gzip.decompress((corpora / name).read_bytes()).decode()
        found = jstruct.read_segmented(corpora / name)
        assert len(found) == (sentences or text.count("\nEOS"))
        if sentences is None:
            morphemes = [
                line
                for line in text.split("\n")
                if line.count(" ") >= 10 and line[:2] not in ("# ", "+ ", "* ")
            ]
            assert [word for each in found for word in each.words()] == [
                line.split(" ")[0] for line in morphemes
            ]
    assert (
        jstruct.read_segmented(corpora / "samples/ipa.train", encoding="euc-jp")[0].words()[1]
        == "は"
    )
    words = corpora / "samples/wiki-sample.word.gz"
    assert jstruct.read_segmented(words) == jstruct.read_segmented(words, format="words")
