"""Other tools' recognisers of names, each trained on labelled words as its users would train it.

Each function returns the labels that it predicts for the test sentences.
"""

import io
import itertools
import math
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import spacy
from spacy.cli.init_config import init_config
from spacy.tokens import Doc, DocBin
from spacy.training import initialize, loop

from experiments.benchmarks import crfsuite
from jstruct.types import Sentence

Labels = list[list[str]]

# Those of sklearn-crfsuite's tutorial.
_CRFSUITE = {"c1": 0.1, "c2": 0.1, "max_iterations": 100, "feature.possible_transitions": True}


def gold(sentence: Sentence) -> list[str]:
    return [label for [label] in sentence.labels or ()]


def by_crfsuite(train: Sequence[Sentence], test: Sequence[Sentence]) -> Labels:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model")
        crfsuite.train(((_features([x.tokens]), gold(x)) for x in train), model, _CRFSUITE)
        return crfsuite.tagger(model, _features)([x.tokens] for x in test)


def _features(columns: Sequence[Sequence[str]]) -> list[list[str]]:
    """Words, shapes and capitals within two tokens, pairs of them, and the word's affixes."""
    [words] = columns
    padded = ["<s>", "<s>", *words, "</s>", "</s>"]
    lower, shapes = [x.lower() for x in padded], list(map(_shape, padded))
    result = []
    for t, word in enumerate(words, 2):
        own = ["bias", f"word={word}", f"digits={word.isdigit()}", f"hyphen={'-' in word}"]
        for size in range(1, 5):
            own += [f"prefix{size}={lower[t][:size]}", f"suffix{size}={lower[t][-size:]}"]
        for k in range(-2, 3):
            own += [f"lower{k}={lower[t + k]}", f"shape{k}={shapes[t + k]}"]
            own += [f"title{k}={padded[t + k].istitle()}", f"upper{k}={padded[t + k].isupper()}"]
        for k in (-1, 0):
            own += [f"words{k}={lower[t + k]}|{lower[t + k + 1]}"]
            own += [f"shapes{k}={shapes[t + k]}|{shapes[t + k + 1]}"]
        result.append(own)
    return result


def _shape(word: str) -> str:
    classes = re.sub(r"\d", "0", re.sub("[A-Z]", "A", re.sub("[a-z]", "a", word)))
    return "".join(kind for kind, _ in itertools.groupby(classes))


def by_spacy(train: Sequence[Sentence], test: Sequence[Sentence], steps: int) -> Labels:
    """`spacy init config --pipeline=ner` and `spacy train`. It keeps the last step's model."""
    settings, vocabulary = init_config(lang="en", pipeline=["ner"]), spacy.blank("en").vocab
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "train.spacy")
        DocBin(docs=[Doc(vocabulary, list(x.tokens), ents=gold(x)) for x in train]).to_disk(path)
        settings["paths"].update(train=str(path), dev=str(path))  # A dev set would cost labels.
        settings["training"].update(max_steps=steps, eval_frequency=steps)
        nlp, _ = loop.train(initialize.init_nlp(settings), stdout=io.StringIO())
    return [
        [f"{x.ent_iob_}-{x.ent_type_}" if x.ent_type_ else "O" for x in doc]
        for doc in nlp.pipe(Doc(nlp.vocab, list(x.tokens)) for x in test)
    ]


def by_transformers(
    train: Sequence[Sentence],
    test: Sequence[Sentence],
    encoder: str,
    least_steps: int,
    least_epochs: int,
    bfloat16: bool,
) -> Labels:
    from experiments.benchmarks import transformers_peer  # It takes seconds, and much memory.

    batches = math.ceil(len(train) / transformers_peer.BATCH)
    epochs = max(least_epochs, math.ceil(least_steps / batches))
    rows = [list(zip(x.tokens, gold(x), strict=True)) for x in train]
    with tempfile.TemporaryDirectory() as folder:
        transformers_peer.finetune(encoder, rows, Path(folder), epochs, bfloat16)
        return transformers_peer.predict(Path(folder), [list(x.tokens) for x in test], bfloat16)
