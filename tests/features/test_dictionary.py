import random

from jstruct.corpus.segmented import Segmented
from jstruct.features import gaps
from jstruct.features.dictionary import Dictionary
from jstruct.models.segmentation.lexicon import Lexicon


def test_matches_are_those_of_a_naive_search():
    rng = random.Random(0)

    def draw(count, longest):
        return [
            tuple(rng.choices(["a", "b", "ab", "c"], k=rng.randint(0, longest)))
            for _ in range(count)
        ]

    entries, sequences = draw(25, 4), draw(40, 9)
    expected, offset = set(), 0
    for units in sequences:
        for start in range(len(units)):
            for stop in range(start + 1, len(units) + 1):
                if units[start:stop] in entries:
                    expected.add((offset + start, offset + stop, entries.index(units[start:stop])))
        offset += len(units)
    assert sorted(zip(*Dictionary(entries).find(sequences), strict=True)) == sorted(expected)
    assert not len(Dictionary([]).find(sequences).start)


def test_dictionary_columns():
    [sentence] = gaps.sentences(
        ["東京都"], Dictionary(["東京", "京都", "都", "東京都"]).find(["東京都"])
    )
    assert sentence.columns == ("東京", "京都", ["", "2"], ["2", "1"], ["23", "23"])


def test_a_training_word_is_known_only_where_another_part_has_it():
    texts = [Segmented.from_words(words) for words in (["ab", "c", "e"], ["ab", "d"])]
    lexicon, find = Lexicon().extended(["e"], texts, trust_learnt=False)
    matches = find(["abce", "abd"], 0)
    assert sorted(zip(matches.start, matches.stop, strict=True)) == [(0, 2), (3, 4), (4, 6)]
    assert len(lexicon.find(["abd"]).start) == 2
