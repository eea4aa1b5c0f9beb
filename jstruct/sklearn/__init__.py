"""Stands in for `sklearn_crfsuite`: `from jstruct import sklearn as sklearn_crfsuite`."""

from jstruct.sklearn import metrics, scorers
from jstruct.sklearn.estimator import CRF

__all__ = ["CRF", "metrics", "scorers"]
