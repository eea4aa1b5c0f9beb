"""A tree's tokens as the tagger's words, and back."""

import itertools
from collections.abc import Iterable, Sequence

from jstruct.corpus.formats import conllu, mecab
from jstruct.corpus.readers import tagged_reading
from jstruct.corpus.readers.tagged_reading import MORPHEME_TAGS, WORD_TAGS
from jstruct.corpus.sentence import Candidates
from jstruct.corpus.trees import WORDS, DependencyTree, Token
from jstruct.models.morphology.lexicon import Entry
from jstruct.models.morphology.word_tagger import Words


def names(kind: str) -> Sequence[str]:
    """Of the columns of a token after its form."""
    return WORD_TAGS if kind == WORDS else MORPHEME_TAGS


def as_words(tree: DependencyTree, columns: Sequence[str]) -> Words:
    """With the tags that it has in these columns."""
    tokens = [token for unit in tree.units for token in unit]
    places = [1 + names(tree.kind).index(name) for name in columns]
    is_listed = tree.source is None or tree.source.format == "jsonl"  # Such words are padded.

    def tag(token: Token, k: int) -> Candidates:
        if token[1] in ("*", "?", conllu.EMPTY) and token[k] in ("*", conllu.EMPTY):
            return ()  # Without a part of speech, an empty field does not mean that there is none.
        if tree.kind != WORDS:
            return tagged_reading.of_morpheme_cell(token, k)
        is_padding = is_listed and token[k] == "*"
        return (
            ()
            if is_padding
            else tagged_reading.of_conllu_cell(token[k], WORD_TAGS[k - 1], token[0])
        )

    tags = [tuple(tag(token, k) for k in places) for token in tokens]
    return Words([token[0] for token in tokens], tags, tree.weight)


def used(trees: Iterable[DependencyTree], columns: Sequence[str]) -> tuple[str, ...]:
    """Those of the columns in which any word has a tag."""
    found = set[str]()
    for tree in trees:
        for tags in constraints(tree, columns).tags:
            found.update(itertools.compress(columns, tags))
        if len(found) == len(columns):
            break
    return tuple(name for name in columns if name in found)


def constraints(tree: DependencyTree, columns: Sequence[str]) -> Words:
    """The tags to keep. In text that is being annotated, empty FEATS are yet to be filled in."""
    words = as_words(tree, columns)
    return words._replace(
        tags=[tuple(() if x == (conllu.EMPTY,) else x for x in own) for own in words.tags]
    )


def as_token(word: str, entry: Entry, columns: Sequence[str], kind: str) -> Token:
    """A morpheme's unknown lemma or reading is its surface, as when MeCab's output is read."""
    found = dict(zip(columns, entry, strict=True))
    if kind == WORDS:
        return word, *(found.get(name) or conllu.EMPTY for name in WORD_TAGS), "*"
    usual = dict.fromkeys(mecab.NAMES[-2:], word)
    return word, *(found.get(name) or usual.get(name, "*") for name in MORPHEME_TAGS)
