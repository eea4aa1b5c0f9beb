"""`sklearn_crfsuite.CRF`'s interface, over a `Tagger`."""

import sys
import time
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from jstruct import files
from jstruct.corpus.label_weights import LabelWeights
from jstruct.errors import InputError, unknown_name, warn
from jstruct.models.exchange.exporting import export
from jstruct.models.loading import load_as
from jstruct.models.tagging.model import Tagger
from jstruct.sklearn import explaining, inputs
from jstruct.training.progress import Progress

# CRFsuite's name for each algorithm: ours, its most iterations, and its arguments as our settings.
_ALGORITHMS: dict[str, tuple[str, int | None, dict[str, str]]] = {
    "lbfgs": ("lbfgs", None, {"c1": "l1", "c2": "l2", "delta": "tolerance"}),
    "l2sgd": ("sgd", 30, {"c2": "l2"}),
    "ap": ("perceptron", 100, {}),
    "pa": ("pa", 100, {"c": "aggressiveness", "pa_type": "pa_type", "averaging": "averaging"}),
    "arow": ("arow", 100, {"variance": "variance", "gamma": "gamma"}),
}
_ALIASES = {"averaged-perceptron": "ap", "passive-aggressive": "pa"}
_DEFAULTS = {
    "c1": 0.0,
    "c2": 1.0,
    "delta": 1e-5,
    "c": 1.0,
    "pa_type": 1,
    "averaging": True,
    "variance": 1.0,
    "gamma": 1.0,
}


@dataclass
class TrainingLog:
    iterations: list[dict[str, float]] = field(default_factory=list)  # With num, loss and time.
    featgen_num_features: int = 0

    @property
    def last_iteration(self) -> dict[str, float]:
        return self.iterations[-1]


@dataclass(eq=False, repr=False)
class CRF(BaseEstimator):
    """A chain CRF over ready-made features. None stands for CRFsuite's default.

    A token's features are a dict, a list of names, a vector, or a row of a sparse matrix. A label
    is a string or an integer, a set of them, a dict from them to probabilities, or None if it
    is not known.

    >>> X, y = [[{"word": "the"}, {"word": "dog", "size": 0.5}]], [["D", "N"]]
    >>> CRF(c2=0.1).fit(X, y).predict_single(X[0])
    ['D', 'N']
    """

    algorithm: str | None = None
    min_freq: float | None = None
    all_possible_states: bool | None = None
    all_possible_transitions: bool | None = None
    c1: float | None = None
    c2: float | None = None
    max_iterations: int | None = None
    num_memories: int | None = None  # This one, and others that _ALGORITHMS lacks, have no effect.
    epsilon: float | None = None
    period: int | None = None
    delta: float | None = None
    linesearch: str | None = None
    max_linesearch: int | None = None
    calibration_eta: float | None = None
    calibration_rate: float | None = None
    calibration_samples: int | None = None
    calibration_candidates: int | None = None
    calibration_max_trials: int | None = None
    pa_type: int | None = None
    c: float | None = None
    error_sensitive: bool | None = None
    averaging: bool | None = None
    variance: float | None = None
    gamma: float | None = None
    verbose: bool = False
    model_filename: str | None = None
    keep_tempfiles: bool = False
    trainer_cls: Any = None
    warm_start: bool = False
    random_state: int | None = None
    label_weights: LabelWeights | None = None

    def fit(
        self,
        X: Any,
        y: Any,
        X_dev: Any = None,
        y_dev: Any = None,
        *,
        lengths: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """With `lengths`, X and y have a row for each token. The dev data is only scored."""
        if y is None or (X_dev is None) != (y_dev is None):
            raise InputError("X needs y, and X_dev and y_dev go together")
        start = self.tagger_ if self.warm_start else None
        names = self._names() if start else {}
        sentences = inputs.sentences(X, y, names, lengths, sample_weight)
        log, times = TrainingLog(), [time.perf_counter()]

        def record(progress: Progress) -> None:
            times.append(time.perf_counter())
            number, loss, seconds = progress.iteration, progress.objective, times[-1] - times[-2]
            log.iterations.append({"num": number, "loss": loss, "time": seconds})
            if self.verbose:
                print(f"Iter {number:<4} time={seconds:.2f}  loss={loss:.2f}", file=sys.stderr)

        tagger = Tagger.train(sentences, init=start, progress=record, **self._settings())
        numbered = [name for name, label in names.items() if isinstance(label, int)]
        self._tagger = replace(tagger, settings=tagger.settings | {"integer_labels": numbered})
        log.featgen_num_features, self._log = tagger.summary["weights"], log
        if X_dev is not None:
            log.last_iteration["item_accuracy_float"] = self.score(X_dev, y_dev)
        if self.model_filename:
            self._save(self.model_filename, has_numbers=bool(numbered))
        return self

    def predict(self, X: Any, *, lengths: Any = None) -> NDArray[np.object_]:
        """A list of labels for each sentence."""
        names, rows = self._names(), self._fitted().predict(inputs.sentences(X, None, {}, lengths))
        return _objects([[names[label] for label in row] for row in rows])

    def predict_single(self, xseq: Any) -> list[Hashable]:
        return list(self.predict([xseq])[0])

    def predict_marginals(self, X: Any, *, lengths: Any = None) -> NDArray[np.object_]:
        """For each token of each sentence, a dict from label to probability."""
        labels = list(self._names().values())
        rows = self._fitted().predict_marginals(inputs.sentences(X, None, {}, lengths))
        return _objects(
            [[dict(zip(labels, row, strict=True)) for row in x.marginals.tolist()] for x in rows]
        )

    def predict_marginals_single(self, xseq: Any) -> list[dict[Hashable, float]]:
        return list(self.predict_marginals([xseq])[0])

    def predict_nbest(
        self, X: Any, n: int, *, lengths: Any = None
    ) -> list[list[tuple[list[Hashable], float]]]:
        """Each sentence's n most probable lists of labels, with their probabilities."""
        names = self._names()
        rows = self._fitted().predict_nbest(inputs.sentences(X, None, {}, lengths), n)
        return [[([names[x] for x in labels], p) for labels, p in paths] for paths in rows]

    def score(self, X: Any, y: Any, *, lengths: Any = None) -> float:
        """The accuracy over the tokens that have a label."""
        return self._fitted().evaluate(inputs.sentences(X, y, {}, lengths), scheme="none").accuracy

    @property
    def tagger_(self) -> Tagger | None:
        """A `jstruct.Tagger`. Before fitting, the one in `model_filename`, if that exists."""
        if (
            "_tagger" not in vars(self)
            and self.model_filename
            and Path(self.model_filename).exists()
        ):
            self._tagger = load_as(Tagger, self.model_filename)
        return vars(self).get("_tagger")

    @property
    def training_log_(self) -> TrainingLog | None:
        return vars(self).get("_log")

    @property
    def classes_(self) -> list[Hashable] | None:
        return list(self._names().values()) if self.tagger_ else None

    @property
    def attributes_(self) -> list[str] | None:
        """The names of the features that have a weight."""
        return self.tagger_.model.unary.vocabulary.names().tolist() if self.tagger_ else None

    @property
    def num_attributes_(self) -> int | None:
        return len(self.tagger_.model.unary.vocabulary) if self.tagger_ else None

    @property
    def size_(self) -> int | None:
        """The bytes of the model's arrays."""
        return (
            sum(x.nbytes for x in self.tagger_.contents().arrays.values()) if self.tagger_ else None
        )

    @property
    def state_features_(self) -> dict[tuple[str, Hashable], float] | None:
        if self.tagger_ is None:
            return None
        labels = list(self._names().values())
        return {
            (name, labels[k]): weight
            for name, k, weight in self.tagger_.model.with_groups(()).unary.strongest(None)
        }

    @property
    def transition_features_(self) -> dict[tuple[Hashable, Hashable], float] | None:
        if self.tagger_ is None:
            return None
        labels, matrix = list(self._names().values()), self.tagger_.model.transition
        return {
            (labels[i], labels[j]): float(matrix[i, j]) for i, j in np.argwhere(matrix).tolist()
        }

    def __sklearn_is_fitted__(self) -> bool:
        return self.tagger_ is not None

    def _save(self, path: str, has_numbers: bool) -> None:
        """A model of CRFsuite stays one if it can, for whatever else reads it."""
        if files.format_of_model(path) == "crfsuite":
            try:
                if has_numbers:
                    raise InputError("a model of CRFsuite cannot hold labels that are integers")
                export(self._tagger, path, to="crfsuite")
                return
            except InputError as error:
                message = f"{path} becomes a jstruct model: {error}"
                warn(message)
        self._tagger.save(path)

    def _fitted(self) -> Tagger:
        if self.tagger_ is None:
            absent = f", and there is no file {self.model_filename}" if self.model_filename else ""
            raise NotFittedError(f"this CRF is not fitted yet{absent}; call `fit` first")
        return self.tagger_

    def _names(self) -> inputs.Names:
        tagger = self._fitted()
        numbered = set(tagger.settings.get("integer_labels", ()))
        return {label: int(label) if label in numbered else label for label in tagger.labels}

    def _settings(self) -> dict[str, Any]:
        written = str(self.algorithm or "lbfgs").lower()
        if written not in _ALGORITHMS | _ALIASES:
            raise InputError(unknown_name("algorithm", self.algorithm, _ALGORITHMS | _ALIASES))
        algorithm, iterations, own = _ALGORITHMS[_ALIASES.get(written, written)]
        settings = {
            name: _DEFAULTS[x] if getattr(self, x) is None else getattr(self, x)
            for x, name in own.items()
        }
        # A pair that was never seen falls below any min_freq.
        states, transitions = (
            "all" if x and not self.min_freq else "observed"
            for x in (self.all_possible_states, self.all_possible_transitions)
        )
        settings |= {
            "weights": states,
            "transitions": transitions,
            "min_pair_count": self.min_freq or 0,
        }
        settings |= {"algorithm": algorithm, "max_iterations": self.max_iterations or iterations}
        settings |= {"cost": "labels"} if algorithm in ("pa", "arow") else {}
        return settings | {"seed": self.random_state or 0, "label_weights": self.label_weights}


explaining.register(CRF)


def _objects(rows: list[Any]) -> NDArray[np.object_]:
    return np.fromiter(rows, object, len(rows))
