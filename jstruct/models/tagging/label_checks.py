"""Counting a corpus's labels, and checking them for signs of a mistake."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from jstruct.config.settings import ONLINE, EntitySettings, TaggerSettings
from jstruct.corpus import spans
from jstruct.corpus.sentence import Candidates, Sentence, annotation, is_soft, likeliest
from jstruct.errors import InputError, warn
from jstruct.models.tagging import label_count

_MAX_MAXENT_LABELS = 200


def count_labels(sentences: Sequence[Sentence], role: str = "training") -> Counter[Candidates]:
    """How many tokens have each set of candidates. Fails if none has a label."""
    counts = _counts(sentences)
    if not counts:
        raise InputError(f"the {role} data is empty: it has no tokens")
    if set(counts) == {()}:
        record = sentences[0].record
        raise InputError(
            f"{record.source if record else f'the {role} data'}: there are no labels: every one is "
            "unknown; label some tokens, or name another column with --label_column"
        )
    return counts


def corpus_summary(sentences: Sequence[Sentence]) -> dict[str, int]:
    counts = _counts(sentences)
    exact = sum(count for candidates, count in counts.items() if len(candidates) == 1)
    return {
        "sentences": len(sentences),
        "tokens": counts.total(),
        "exact": exact,
        "ambiguous": counts.total() - exact - counts[()],
        "unknown": counts[()],
    }


def check_written(
    sentences: Sequence[Sentence], counts: Counter[Candidates], chosen: bool = False
) -> None:
    """Warns or fails if the labels look misread. `chosen` says that the user named their column."""
    label_count.check(sentences, counts, chosen)
    labels = set[str]().union(*counts)
    sample = [sentence for sentence in sentences[:200] if len(sentence)]
    for column in range(1, len(sample[0].columns) if sample else 0):
        cells = [cell for sentence in sample for cell in sentence.columns[column]]
        if (
            10 * sum(cell in labels or cell == "?" for cell in cells) > 9 * len(cells)
            and len(labels & set(cells)) > 1
        ):
            warn(
                f"input column {column} holds labels, as the output of `predict` does; if new text "
                "will not have them, leave it out with --columns"
            )
    for number, sentence in enumerate(sample if sample and sample[0].record else ()):
        is_odd = (
            sentence.labels
            and counts[sentence.labels[0]] == 1
            and not is_soft(sentence.labels[0])
            and counts.total() > 20 * len(counts)
        )
        if is_odd and (not number or sentence.columns[0][0].startswith("#")):
            advice = "a comment, remove it" if number else "a header, add --header"
            warn(
                f"{sentence.place(number)}: no other token has this label; if the line is {advice}"
            )
            break
    never_alone = labels.difference(*(x for x in counts if len(x) == 1 or is_soft(x)))
    if 4 * len(never_alone) > len(labels):
        warn(
            f"{_some(never_alone)} only ever occur in candidate sets; if the separator is part of "
            "your labels, switch it off with --label_separator="
        )


def check_bare_types(sentences: Sequence[Sentence], counts: Counter[Candidates]) -> None:
    """Warns if plain tags seem meant as entities of several tokens, as in `O PER PER O`."""
    known = counts.total() - counts[()]
    labels = set[str]().union(*counts)
    if 2 * counts[(spans.OUTSIDE,)] <= known or spans.other_spelling(labels):
        return
    bare = {(label,) for label in labels - {spans.OUTSIDE} if _is_bare_type(label)}
    for number, sentence in enumerate(sentences):
        for t, (here, after) in enumerate(itertools.pairwise(sentence.labels or ())):
            if here == after and here in bare:
                [tag] = here
                warn(
                    f"{sentence.place(number, t)}: this token and the next are each tagged {tag}; "
                    f"if they are one entity, write B-{tag} and I-{tag}"
                )
                return


def _is_bare_type(label: str) -> bool:
    """Whether it is a name that has no role at either end, as `B-PER` and `PER-B` have."""
    has_role = any(spans.split(x)[0] != spans.OUTSIDE for x in (label, label[::-1]))
    return label[:1].isalpha() and not has_role


def check_maxent(
    sentences: Sequence[Sentence], labels: Sequence[str], settings: TaggerSettings
) -> None:
    if settings.algorithm in ONLINE:
        raise InputError("--maxent needs probabilities, so use --algorithm=lbfgs or sgd")
    if len(labels) > _MAX_MAXENT_LABELS:
        raise InputError(
            f"--maxent decodes over every three labels, so it takes at most {_MAX_MAXENT_LABELS}, "
            f"and there are {len(labels):,}; train a CRF instead"
        )
    for number, sentence in enumerate(sentences):
        for t, candidates in enumerate(sentence.labels or ()):
            if len(candidates) != 1:
                raise InputError(
                    f"{sentence.place(number, t)}: --maxent reads the labels before each token, so "
                    "all must be known; settle this one, or train a CRF instead"
                )


def check_coverage(
    counts: Counter[Candidates], inherited: set[str], scheme: str | None, settings: EntitySettings
) -> None:
    """Warns of labels that a model needs to see, and will not."""
    seen = set[str]().union(*counts)
    check_none_lost(inherited - seen, settings)
    only_entities = scheme in spans.SCHEMES and () in counts and spans.OUTSIDE not in seen
    is_doubtful = spans.OUTSIDE in seen and (spans.OUTSIDE,) not in map(likeliest, counts)
    if scheme in spans.SCHEMES and is_doubtful and settings.entity_ratio is None:
        warn("no token is certainly O, so the model may call everything an entity; mark some")
    if only_entities and settings.entity_ratio is None:
        warn(
            "no token is marked O, so the model will call everything an entity. If every entity "
            "is marked, write O in the other cells; or else mark some tokens O, or "
            "give the share of tokens that are in entities with --entity_ratio"
        )


def check_none_lost(lost: set[str], settings: EntitySettings) -> None:
    """Warns of the labels that only the model to continue from has."""
    if lost and not settings.anchor:
        warn(
            f"the new data lacks {_some(lost)}, which the model will unlearn; "
            "train on the old data as well, or add --anchor"
        )


def with_closed_spans(
    sentences: list[Sentence], labels: tuple[str, ...], scheme: str | None
) -> list[Sentence]:
    """Forbids I labels at an unknown token after a labelled one, since a marked entity is whole."""
    if scheme != "iob2":
        return sentences
    opening = tuple(label for label in labels if spans.may_follow(None, label, scheme))
    return [
        replace(
            sentence,
            labels=tuple(
                opening if before and not here and len(opening) > 1 else here
                for before, here in itertools.pairwise([(), *(sentence.labels or ())])
            ),
        )
        for sentence in sentences
    ]


def _some(labels: set[str]) -> str:
    shown = ", ".join(map(repr, sorted(labels)[:5]))
    return f"the labels {shown}, ..." if len(labels) > 5 else f"the labels {shown}"


def _counts(sentences: Sequence[Sentence]) -> Counter[Candidates]:
    return Counter(itertools.chain.from_iterable(map(annotation, sentences, itertools.count())))
