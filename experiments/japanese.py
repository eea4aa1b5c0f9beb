"""The Japanese corpora: web text (KWDLC), Wikipedia (WAC), and functional expressions."""

from collections.abc import Sequence
from pathlib import Path

import jstruct
from jstruct import Segmented
from jstruct.corpus.formats import mecab, morphemes
from jstruct.corpus.readers.tagged_reading import read_tagged
from jstruct.corpus.sentence import Sentence, transpose
from jstruct.corpus.tagged_text import TaggedText
from jstruct.corpus.textfiles import text
from jstruct.corpus.trees import DependencyTree

PARTICLE, AUXILIARY = "F,particle", "F,auxiliary"
_FUNCTION_WORDS = {"助詞": PARTICLE, "助動詞": AUXILIARY}
_HIRAGANA = {code: code - 0x60 for code in range(ord("ァ"), ord("ヶ") + 1)}


def read(data_dir: Path, corpus: str, part: str) -> list[Segmented]:
    """Without the parentheticals, which were cut out of other sentences."""
    sentences = jstruct.read_segmented(data_dir / corpus / f"{part}.knp.gz")
    return [sentence for sentence in sentences if "括弧始:" not in sentence.comment]


def tagged(data_dir: Path, corpus: str, part: str, columns: Sequence[str]) -> list[TaggedText]:
    """The sentences of `read`, with these columns of tags."""
    kept = {sentence.place for sentence in read(data_dir, corpus, part)}
    texts = read_tagged(data_dir / corpus / f"{part}.knp.gz", columns)
    return [each for each in texts if each.text.place in kept]


def trees(data_dir: Path, corpus: str, part: str) -> list[DependencyTree]:
    """Without the parentheticals, and the sentences with a head that does not point forwards."""
    return [
        tree
        for tree in jstruct.read_trees(data_dir / corpus / f"{part}.knp.gz")
        if tree.source
        and "括弧始:" not in tree.source.lines[0][1]
        and all(head > unit for unit, head in enumerate(tree.known_heads()[:-1], 1))
    ]


def expressions(data_dir: Path) -> list[Sentence]:
    """The corpus of functional expressions, in MeCab's columns.

    Its surfaces are withheld. The lemma stands in for that of an uninflected word, and the reading
    for the others. An empty tag is taken as O.
    """
    found = []
    for block in morphemes.sentences(text.lines(data_dir / "jfe/dev_1627.diff.gz")):
        rows, labels = [], []
        for _, features, _, tag in (line.split("\t") for _, line in block if line[0] != "#"):
            _, pos, conjugation, form, lemma, reading = mecab.columns("*", features)
            surface = lemma if form in ("*", "基本形") else reading.translate(_HIRAGANA)
            rows.append((surface, pos, conjugation, form, lemma, reading))
            role, _, meaning = tag.strip().partition("-")
            labels.append(
                (f"{role}-F,{meaning}" if meaning else "B-C,PRED" if role == "C" else "O",)
            )
        found.append(Sentence(transpose(rows), tuple(labels)))
    return found


def compound_function_words(data_dir: Path, part: str) -> list[Sentence]:
    """UD GSD's form, part of speech and lemma. Its long-unit particles and auxiliaries of several
    short units are the phrases.
    """
    found, path = [], data_dir / f"ud-gsd/ja_gsd-ud-{part}.conllu.gz"
    for sentence in jstruct.read(
        path, columns=["form", "xpos", "lemma", "misc"], label_column="upos"
    ):
        notes = [
            dict(x.partition("=")[::2] for x in misc.split("|")) for misc in sentence.columns[3]
        ]
        roles, labels = [each["LUWBILabel"] for each in notes] + ["B"], []
        for t, each in enumerate(notes):
            kind = _FUNCTION_WORDS.get(each["LUWPOS"].partition("-")[0])
            labels.append((f"{roles[t]}-{kind}" if kind and "I" in roles[t : t + 2] else "O",))
        found.append(Sentence(sentence.columns[:3], tuple(labels)))
    return found
