"""Made-up prose whose entities follow from two lists of names."""

import random

from jstruct.corpus import spans as marks

NAMES = {
    "PERSON": [
        "Rob Bryngelson",
        "Ida Strand",
        "Jon Vik",
        "Eva Lind",
        "Ola Moen",
        "Kari",
        "Nils Dahl",
    ],
    "COMPANY": ["Acme", "Borg Metals", "Norvik AS", "Fjord Labs", "Polar Inc.", "Tindra"],
}
_FRAMES = [
    "On Monday, {PERSON} joined {COMPANY} as a cook.",
    "Later {PERSON} said that {COMPANY} isn't for sale.",
    "Shares of {COMPANY} fell by 2.5% in Oslo.",
    "We met {PERSON} at noon, and it rained.",
    "Last Friday {PERSON} joined {COMPANY} again.",
]
_rng = random.Random(0)
SENTENCES = [
    _rng.choice(_FRAMES).format(**{kind: _rng.choice(names) for kind, names in NAMES.items()})
    for _ in range(120)
]
PROSE = "\n\n".join(" ".join(SENTENCES[k : k + 4]) for k in range(0, len(SENTENCES), 4)) + "\n"


def spans(tokens):
    listed = [(name.split(), kind) for kind, names in NAMES.items() for name in names]
    return [
        (t, t + len(words), kind)
        for t in range(len(tokens))
        for words, kind in listed
        if list(tokens[t : t + len(words)]) == words
    ]


def labels(tokens):
    row = ["O"] * len(tokens)
    for start, stop, kind in spans(tokens):
        row[start:stop] = marks.mark(kind, stop - start, "iob2")
    return row
