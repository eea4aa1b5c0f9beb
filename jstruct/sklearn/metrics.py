"""scikit-learn's metrics over the tokens of many sentences. `jstruct.evaluate` scores spans."""

from collections.abc import Iterable, Sequence
from typing import Any

from sklearn import metrics

from jstruct.sklearn.utils import flatten

__all__ = [
    "flat_accuracy_score",
    "flat_classification_report",
    "flat_f1_score",
    "flat_fbeta_score",
    "flat_precision_score",
    "flat_recall_score",
    "sequence_accuracy_score",
]

Rows = Iterable[Sequence[Any]]


def flat_accuracy_score(y_true: Rows, y_pred: Rows) -> float:
    return metrics.accuracy_score(*_flat(y_true, y_pred))


def flat_precision_score(y_true: Rows, y_pred: Rows, **options: Any) -> Any:
    return metrics.precision_score(*_flat(y_true, y_pred), **options)


def flat_recall_score(y_true: Rows, y_pred: Rows, **options: Any) -> Any:
    return metrics.recall_score(*_flat(y_true, y_pred), **options)


def flat_f1_score(y_true: Rows, y_pred: Rows, **options: Any) -> Any:
    return metrics.f1_score(*_flat(y_true, y_pred), **options)


def flat_fbeta_score(y_true: Rows, y_pred: Rows, beta: float, **options: Any) -> Any:
    return metrics.fbeta_score(*_flat(y_true, y_pred), beta=beta, **options)


def flat_classification_report(
    y_true: Rows, y_pred: Rows, labels: Any = None, **options: Any
) -> Any:
    return metrics.classification_report(*_flat(y_true, y_pred), labels=labels, **options)


def sequence_accuracy_score(y_true: Rows, y_pred: Rows) -> float:
    """The fraction of sentences that are wholly right."""
    right = [list(a) == list(b) for a, b in zip(y_true, y_pred, strict=True)]
    return sum(right) / max(len(right), 1)


def _flat(*both: Rows) -> list[list[Any]]:
    return list(map(flatten, both))
