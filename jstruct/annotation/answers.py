"""From answers to the labels that they imply, and no more."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from jstruct.annotation import edits
from jstruct.annotation.edits import Edit
from jstruct.annotation.pools import Annotation, Pattern, Place, Pool
from jstruct.corpus.sentence import Candidates
from jstruct.errors import InputError, unknown_name

YES, NO, SKIP = VERDICTS = ("yes", "no", "skip")


class Answer(NamedTuple):
    """Yes or no to one question. What is said in the span editor is an `Edit`."""

    place: Place
    verdict: str
    labels: tuple[str, ...] = ()  # The labels or heads that are confirmed (any one) or denied.


Said = TypeVar("Said", bound=Answer | Edit)


class Resolution(NamedTuple):
    annotation: Annotation
    conflicts: list[list[Answer]]  # Answers that cannot all be true. None of them is used.


def checked(pool: Pool, answer: Said) -> Said:
    """The answer, if it fits the pool."""
    sentence, start, stop = answer.place
    if not (0 <= sentence < len(pool.units) and 0 <= start < stop <= len(pool.units[sentence])):
        raise InputError("the answer is about a place that the text does not have")
    if isinstance(answer, Edit):
        edits.check(pool, answer)
    elif answer.verdict not in VERDICTS:
        raise InputError(unknown_name("answer", answer.verdict, VERDICTS))
    elif answer.verdict != SKIP:
        pool.pattern(answer.place, answer.labels)
    return answer


def is_skip(answer: Answer | Edit) -> bool:
    return isinstance(answer, Answer) and answer.verdict == SKIP


def resolve(pool: Pool, answers: Iterable[Answer | Edit]) -> Resolution:
    """What the answers, in the order of their giving, add to the labels that the text came with."""
    by_sentence: dict[int, list[Answer | Edit]] = {number: [] for number in pool.given}
    for answer in answers:
        by_sentence.setdefault(answer.place.sentence, []).append(answer)
    result = Resolution({}, [])
    for sentence, here in sorted(by_sentence.items()):
        labels, conflicts = resolve_sentence(pool, sentence, here)
        result.conflicts.extend(conflicts)
        if any(labels):
            result.annotation[sentence] = labels
    return result


def resolve_sentence(
    pool: Pool, sentence: int, answers: Sequence[Answer | Edit]
) -> tuple[tuple[Candidates, ...], list[list[Answer]]]:
    """A "yes" fixes all of its pattern. A "no" says only that some part of it is wrong, so it fixes
    a label only when every other part is known to be right. An edit overrules what came before it.
    """
    if not answers and sentence in pool.given:
        return pool.given[sentence], []
    here: list[Answer] = []
    for answer in answers:
        if isinstance(answer, Edit):
            here = [x for x in here if answer.units.isdisjoint(range(*x.place[1:]))]
        elif answer.verdict != SKIP and answer not in here:
            here.append(answer)
    edited = edits.pattern(pool, sentence, [x for x in answers if isinstance(x, Edit)])
    anything = [pool.possible(sentence, t) for t in range(pool.size(sentence))]
    possible, conflicts = [edited.get(t, each) for t, each in enumerate(anything)], []
    while clash := _clash(pool, sentence, here, possible):
        conflicts.append(clash)
        here = [answer for answer in here if answer not in clash]
    known = edited | _deduce(pool, here, possible)[0]
    labels = (
        () if known.get(t, each) == each else tuple(sorted(known[t]))
        for t, each in enumerate(anything)
    )
    return tuple(labels), conflicts


def _clash(
    pool: Pool, sentence: int, answers: Sequence[Answer], possible: Sequence[frozenset[str]]
) -> list[Answer]:
    """Some answers that cannot all be true, if there are any."""
    known, clash = _deduce(pool, answers, possible)
    if clash or pool.is_consistent(sentence, known):
        return clash
    clash = list(answers)
    for answer in answers:  # Keeps only those without which the others would be consistent.
        others = [each for each in clash if each != answer]
        if not pool.is_consistent(sentence, _deduce(pool, others, possible)[0]):
            clash = others
    return clash


def _deduce(
    pool: Pool, answers: Sequence[Answer], possible: Sequence[frozenset[str]]
) -> tuple[Pattern, list[Answer]]:
    """What one sentence's answers imply, by unit propagation; or the answers behind a clash."""
    known: Pattern = {}
    reasons: dict[int, set[Answer]] = defaultdict(set)
    patterns = {answer: pool.pattern(answer.place, answer.labels) for answer in answers}

    def involved(*groups: Iterable[Answer]) -> list[Answer]:
        return [answer for answer in answers if any(answer in group for group in groups)]

    for answer in (answer for answer in answers if answer.verdict == YES):
        for t, labels in patterns[answer][0].items():
            known[t] = known.get(t, possible[t]) & labels
            reasons[t].add(answer)
            if not known[t]:
                return known, involved(reasons[t])

    denials = [answer for answer in answers if answer.verdict == NO and patterns[answer][1]]
    changed = True
    while changed:
        changed = False
        for answer in denials:
            pattern = patterns[answer][0]
            if any(not known.get(t, possible[t]) & labels for t, labels in pattern.items()):
                continue  # It is known to be wrong already.
            open_ = [t for t, labels in pattern.items() if known.get(t, possible[t]) - labels]
            because = involved([answer], *(reasons[t] for t in pattern))
            if not open_:
                return known, because
            if len(open_) == 1:
                known[open_[0]] = known.get(open_[0], possible[open_[0]]) - pattern[open_[0]]
                reasons[open_[0]].update(because)
                changed = True
    return known, []
