"""Simulated annotators and rules for the demo corpus."""

import random

import jstruct
from jstruct.corpus import spans


def worker(gold, seed, misses=0.0, confuses=0.0, skips=0.0, invents=0.0):
    """The labels of each sentence, or None for one that is skipped."""
    rng, rows = random.Random(seed), []
    types = sorted({span.type for row in gold for span in spans.spans(row)})
    for row in gold:
        labels = [
            f"B-{rng.choice(types)}" if x == "O" and rng.random() < invents else "O" for x in row
        ]
        for start, stop, kind in (x for x in spans.spans(row) if rng.random() >= misses):
            kind = rng.choice([x for x in types if x != kind]) if rng.random() < confuses else kind
            labels[start:stop] = spans.mark(kind, stop - start, "iob2")
        rows.append(None if rng.random() < skips else labels)
    return rows


def table(words, answers, header=True):
    blocks = (
        "".join(
            "\t".join([word, *(rows[k][t] if rows[k] else "?" for rows in answers.values())]) + "\n"
            for t, word in enumerate(sentence)
        )
        for k, sentence in enumerate(words)
    )
    return "\t".join(["token", *answers]) * header + "\n" * header + "\n".join(blocks)


def f1(gold, consensus):
    return jstruct.evaluate(gold, consensus.labels).f1
