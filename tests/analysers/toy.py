"""Small made-up treebanks."""

import itertools

NOUNS, VERBS = ["dog", "cat", "owl", "bee"], ["see", "chase", "like"]


def conllu(rows, comments=()):
    """A row is form, lemma, UPOS, XPOS, FEATS, head and relation. No space precedes a full stop."""
    text = " ".join(row[0] for row in rows).replace(" .", ".")
    lines = [*comments, f"# text = {text}"]
    for number, (row, after) in enumerate(zip(rows, [*rows[1:], ("",)], strict=True), 1):
        misc = "SpaceAfter=No" if after[0] == "." else "_"
        lines.append("\t".join(map(str, [number, *row, "_", misc])))
    return "\n".join([*lines, "", ""])


def english(subject, verb, thing, big):
    verb_at = 3 if big else 2
    return [
        *[("big", "big", "ADJ", "JJ", "Degree=Pos", 2, "amod")] * big,
        (f"{subject}s", subject, "NOUN", "NNS", "Number=Plur", verb_at, "nsubj"),
        (verb, verb, "VERB", "VBP", "Tense=Pres", 0, "root"),
        ("their", "their", "PRON", "PRP$", "Poss=Yes", verb_at + 2, "nmod:poss"),
        (thing, thing, "NOUN", "NN", "Number=Sing", verb_at, "obj"),
        (".", ".", "PUNCT", ".", "_", verb_at, "punct"),
    ]


ROWS = [
    english(a, verb, b, k % 2)
    for k, ((a, b), verb) in enumerate(itertools.product(itertools.permutations(NOUNS, 2), VERBS))
]
CONLLU = "".join(conllu(rows, [f"# sent_id = {k}"]) for k, rows in enumerate(ROWS))

_ANIMALS = {"猫": "ねこ", "犬": "いぬ", "小鳥": "ことり", "ロボット": "ろぼっと"}
_ACTIONS = {"見る": "みる", "食べる": "たべる"}


def _bunsetsu(arc, noun, particle):
    return (
        f"* {arc}\n+ {arc}\n{noun} {_ANIMALS[noun]} {noun} 名詞 6 普通名詞 1 * 0 * 0 NIL\n"
        f"{particle} {particle} {particle} 助詞 9 格助詞 1 * 0 * 0 NIL\n"
    )


def knp(a, b, c, verb, coordinated):
    first = _bunsetsu("1P", a, "と") if coordinated else _bunsetsu("3D", a, "が")
    second = _bunsetsu("3D", b, "が") if coordinated else _bunsetsu("2D", b, "の")
    last = f"* -1D\n+ -1D\n{verb} {_ACTIONS[verb]} {verb} 動詞 2 * 0 母音動詞 1 基本形 2 NIL\n"
    return f"{first}{second}{_bunsetsu('3D', c, 'を')}{last}EOS\n"


KNP = "".join(
    knp(*animals, verb, coordinated)
    for k, animals in enumerate(itertools.permutations(_ANIMALS, 3))
    for verb, coordinated in zip(_ACTIONS, (k % 2, 1 - k % 2), strict=True)
)


def blanked(text, columns=range(2, 9)):
    """CoNLL-U with these columns unknown."""
    rows = (line.split("\t") for line in text.split("\n"))
    return "\n".join(
        "\t".join("_" if k in columns else cell for k, cell in enumerate(row)) for row in rows
    )
