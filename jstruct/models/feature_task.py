"""What the tasks of all models with a template have in common."""

import copy
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from jstruct.config.settings import DERIVED, LABELLED_TEXT, ONLINE
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Notation, is_soft, likeliest
from jstruct.errors import InputError, warn
from jstruct.evaluation.scores import Scores
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import Template
from jstruct.models import derived_options, encoder_options, registry
from jstruct.models.base import Model
from jstruct.models.derived_features import NO_DERIVED_FEATURES, DerivedFeatures
from jstruct.models.loading import load_as
from jstruct.scorers.base import Parameters
from jstruct.training.featuriser import Featuriser
from jstruct.training.host_sharding import HostSharding
from jstruct.training.pretrained.vectors import CorpusVectors
from jstruct.training.run_hash import digest
from jstruct.training.shards import Example
from jstruct.training.task import Task

Trained = TypeVar("Trained", bound=Model)


class FeatureTask(Task[Example, Trained]):
    """Handles `init`, the reading options, the template's name and the derived features."""

    reads_gaps: ClassVar[bool] = False  # See `DerivedFeatures.gaps`.
    annotation: ClassVar[str] = "labels"  # The field of an example that has the candidates.
    reader_class: ClassVar[type[Reader]] = Reader

    template: Template | None  # Set by `survey`.

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        kind, init = registry.BY_TASK[self.name], keywords.get("init")
        self.start: Trained | None = None if init is None else load_as(kind.model_class(), init)
        settings = kind.settings_class()
        self.given = {name: x for name, x in keywords.items() if name not in settings.inputs}
        if self.start is None and self.given.get("anchor"):
            raise InputError("--anchor needs a model to stay near; name it with --init")
        earlier = self.start.settings if self.start else {}
        self.settings = settings.continuing(earlier, self.given)
        if earlier and self.settings.hash_bits != earlier.get("hash_bits"):
            raise InputError("--hash_bits is decided by the model in --init; leave it out")
        self.template_name = catalogue.recorded_name(self.settings.template)
        self.check_settings()

        reading = {name: keywords[name] for name in LABELLED_TEXT if name in keywords}
        notation = getattr(self.start, "notation", Notation())
        self.reader = self.reader_class.with_notation(notation, **reading)
        self.wanted = {name: keywords[name] for name in DERIVED if name in keywords}
        inherited = DerivedFeatures(gaps=self.reads_gaps)
        if self.start is not None:
            inherited = self.derived_features_of(self.start)
        self.has_encoder = self.wanted.get("encoder") is not None or inherited.vectors is not None
        encoder_options.check(self.settings, self.has_encoder)
        # This may train an HMM, so it waits for the corpus's checks; and all folds share it.
        self.derived_features: Callable[[], DerivedFeatures] = functools.cache(
            lambda: derived_options.resolve(
                inherited, self.settings, self.reader.encoding, **self.wanted
            )
        )

    def with_corpus(self, examples: Iterable[Example], sharding: HostSharding) -> Self:
        if self.settings.algorithm in ONLINE:
            examples = self._with_likeliest(examples)
        return super().with_corpus(examples, sharding)

    def continued_from(self, model: Trained) -> Self:
        task, derived = copy.copy(self), self.derived_features_of(model)
        task.start, task.derived_features = model, lambda: derived
        return task

    def _with_likeliest(self, examples: Iterable[Any]) -> Iterator[Any]:
        """Weak evidence never outweighs a perceptron's scores, so it would correct nothing."""
        is_first = True
        for example in examples:
            given = getattr(example, self.annotation) or ()
            if any(map(is_soft, given)):
                if is_first:
                    warn(
                        f"--algorithm={self.settings.algorithm} learns from the likeliest "
                        f"{self.annotation} alone; to use their probabilities, train with lbfgs"
                    )
                is_first = False
                example = replace(example, **{self.annotation: tuple(map(likeliest, given))})
            yield example

    def check_settings(self) -> None:
        """Refuses those that do not go together, and warns of those that have no effect."""
        self.settings.warn_of_idle(self.given)

    def derived_features_of(self, model: Trained) -> DerivedFeatures:
        return getattr(model, "derived", NO_DERIVED_FEATURES)

    def corpus_vectors(self, start: DerivedFeatures | None = None) -> CorpusVectors | None:
        """For a new featuriser, if there is an encoder."""
        vectors = (start or self.derived_features()).vectors
        return None if vectors is None else CorpusVectors(vectors, self.settings)

    def trained_features(
        self, featuriser: Featuriser[Any], parameters: Parameters
    ) -> DerivedFeatures:
        """For the model: with the weights of the encoder's vectors."""
        return replace(self.derived_features(), vectors=featuriser.vector_weights(parameters))

    def find_template(self, inherited: Template | None, default: str, columns: int) -> Template:
        """The one that was asked for, or else that of the model to continue from."""
        if self.start is not None and inherited is not None and "template" not in self.given:
            self.template_name = self.start.settings.get("template", "custom")
            return inherited
        name = default if self.settings.template == "default" else self.settings.template
        return catalogue.find(name, columns, self.reader.encoding)

    def recorded(self) -> dict[str, Any]:
        derived = self.derived_features()
        models = {"hmm": len(derived.hmms), "clusters": len(derived.clusters)}
        encoder = encoder_options.recorded(derived.vectors)
        return super().recorded() | {"template": self.template_name} | models | dict(encoder)

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        if (vectors := self.derived_features().vectors) is not None:  # It may have been moved.
            identity = {name: x for name, x in identity.items() if not name.startswith("encoder")}
            identity["encoder"] = digest([vectors.source.identity])
        return identity | {
            "template": digest([self.template and self.template.text]),
            "hmm": digest(self.derived_features().hmms),
            "clusters": digest(self.derived_features().clusters),
            "init": digest([self.start]),
        }


def fold_scores(scores: Scores, by_f1: bool) -> dict[str, float]:
    """`by_f1` must be decided for the whole corpus, so that every fold has the same scores."""
    chosen = {
        "mean_cost": scores.mean_cost,
        "f1": (scores.f1 or 0.0) if by_f1 else None,
        "accuracy": scores.accuracy,
    }
    return {name: value for name, value in chosen.items() if value is not None}
