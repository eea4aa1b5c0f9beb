"""Label Studio's JSON: tasks with `data`, and the results of `annotations` and `predictions`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jstruct.corpus.formats.json_exports import json_spans
from jstruct.corpus.formats.json_exports.json_annotators import GOLD
from jstruct.corpus.readers.account import Account
from jstruct.corpus.readers.offsets import Mark
from jstruct.corpus.sentence import Control

PREDICTIONS = "predictions"
_ANNOTATIONS = "annotations", "completions"  # The second is the name before version 1.


class Task(NamedTuple):
    spans: list[Any] | None  # None if nobody has answered, or not in a way that is understood.
    controls: list[Control]  # Of those spans.
    key: str  # Where the spans were found.


def recognises(data: Mapping[str, Any]) -> bool:
    return isinstance(data.get("data"), dict) and "text" not in data and "tokens" not in data


def read(data: Mapping[str, Any], label_key: str | None, account: Account, place: str) -> Task:
    """`label_key` is `predictions`, or the name of one of several controls."""
    key = next((name for name in _ANNOTATIONS if name in data), PREDICTIONS)
    if label_key in (PREDICTIONS, *_ANNOTATIONS):
        key, label_key = label_key, None
    elif key == PREDICTIONS and data.get(key):
        message = "the task has predictions but no annotations, so those are read as its labels"
        account.announce_labels(place, message)
    elif data.get(PREDICTIONS):
        message = (
            "predictions are not gold, and are not used; --label_column=predictions reads them"
        )
        account.announce_labels(place, message)

    chosen = _chosen(_objects(data.get(key) or [], key), key, account, place)
    if chosen is None:
        return Task(None, [], key)
    spans: list[Any] = []
    controls: list[Control] = []
    has_other_spans = False
    for result in _objects(chosen.get("result") or [], "result"):
        value, usual = result.get("value"), Control()
        from_name = str(result.get("from_name", usual.from_name))
        to_name = str(result.get("to_name", usual.to_name))
        if not (isinstance(value, dict) and "labels" in value and json_spans.is_span(value)):
            kind = str(result.get("type", "other"))[:40]
            account.announce_labels(place, f"results of the type {kind!r} are not used")
            has_other_spans = has_other_spans or json_spans.is_span(value)
        elif label_key not in (None, from_name):
            account.ignore(f"the spans of {from_name!r}")
        elif controls and to_name != controls[0].to_name:
            message = f"the spans of {to_name!r} are on another text, and are not used"
            account.announce_labels(place, message)
        else:
            spans.append(value)
            controls += [Control(x, from_name, to_name) for x in json_spans.mark(value).types]
    return Task(None if has_other_spans and not spans else spans, controls, key)


def by_annotator(
    data: dict[str, Any], label_key: str | None
) -> list[tuple[str | None, dict[str, Any]]]:
    """A copy of the task for each of its annotations, with the name of whoever made it."""
    key = next((name for name in _ANNOTATIONS if name in data), PREDICTIONS)
    key = label_key if label_key in (PREDICTIONS, *_ANNOTATIONS) else key
    found: list[tuple[str | None, dict[str, Any]]] = []
    for number, each in enumerate(_objects(data.get(key) or [], key), 1):
        who = _author(each)
        name = f"annotation {number}" if who is None else str(who)
        found.append((GOLD if each.get("ground_truth") else name, data | {key: [each]}))
    return found or [(None, data)]


def results(data: Mapping[str, Any], key: str) -> list[Any]:
    """The very list that `read` takes a task's spans from."""
    chosen = _chosen(_objects(data.get(key) or [], key), key, Account(""), "")
    return [] if chosen is None else chosen.setdefault("result", [])


def text_keys(data: Mapping[str, Any], task: Task) -> list[str]:
    """The keys of `data` that can hold the text, the likeliest first.

    The configuration that says which value was shown is not part of an export.
    """
    marks = list(map(json_spans.mark, task.spans or ()))
    texts = {key: value for key, value in data.items() if isinstance(value, str)}
    fitting = json_spans.texts_that_fit(texts, marks) or list(texts)
    usual = json_spans.find_key(
        dict.fromkeys(fitting), [*(x.to_name for x in task.controls), "text"]
    )
    return [usual] if usual else sorted(fitting, key=lambda key: -len(texts[key]))


def with_prediction(
    data: Mapping[str, Any],
    marks: Sequence[Mark],
    controls: Mapping[str, Control],
    score: float | None = None,
) -> dict[str, Any]:
    """The task with these spans as its one prediction, which annotators see as a proposal."""
    results = []
    for number, (start, end, types, text) in enumerate(marks, 1):
        _, from_name, to_name = controls.get(types[0]) or next(iter(controls.values()), Control())
        value = {"start": start, "end": end, "text": text, "labels": list(types)}
        names = {"id": f"span{number}", "from_name": from_name, "to_name": to_name}
        results.append(names | {"type": "labels", "value": value})
    prediction: dict[str, Any] = {"model_version": "jstruct", "result": results}
    if score is not None:
        prediction["score"] = score
    return {**data, PREDICTIONS: [prediction]}


def _chosen(
    answers: list[dict[str, Any]], key: str, account: Account, place: str
) -> dict[str, Any] | None:
    """The answer that is marked as ground truth, or else the first that was not cancelled."""
    given = [each for each in answers if not (each.get("was_cancelled") or each.get("skipped"))]
    if len(given) < len(answers):
        account.announce_labels(place, "an annotation that was cancelled is not used")
    chosen = next((each for each in given if each.get("ground_truth")), given[0] if given else None)
    if chosen is not None and len(given) > 1:
        which = "the ground truth" if chosen.get("ground_truth") else "the first"
        who = _author(chosen)
        example = "" if who is None else f", here that of {who}"
        account.announce_labels(
            place, f"a task has several {key}; {which} is kept{{example}}", example
        )
    return chosen


def _author(answer: dict[str, Any]) -> object:
    who = answer.get("completed_by", answer.get("model_version"))
    return who.get("email", who.get("id")) if isinstance(who, dict) else who


def _objects(value: object, name: str) -> list[dict[str, Any]]:
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise ValueError(f'"{name}" is not a list of objects')
    return value
