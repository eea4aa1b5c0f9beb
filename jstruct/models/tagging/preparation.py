"""Reading and checking all that a tagger is trained from, before any long work begins."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from jstruct.arrays import Floats
from jstruct.config.settings import INHERITED, ONLINE, Settings
from jstruct.corpus import label_weights, lists, spans
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Layout, Sentence
from jstruct.errors import InputError
from jstruct.evaluation import costs as cost_definitions
from jstruct.evaluation.costs import Costs
from jstruct.features.templates import catalogue, history
from jstruct.features.templates.template import (
    ATTRIBUTES,
    LABEL,
    OF_ARCS,
    OF_PHRASES,
    Template,
    parse,
)
from jstruct.files import FilePath
from jstruct.learning import hosts
from jstruct.models import derived_options
from jstruct.models.derived_features import DerivedFeatures
from jstruct.models.loading import load_as
from jstruct.models.tagging import label_checks, label_count
from jstruct.models.tagging.chain_model import ChainModel
from jstruct.models.tagging.label_checks import count_labels
from jstruct.models.tagging.label_count import MAX_LABELS
from jstruct.models.tagging.model import Tagger, check_columns
from jstruct.models.tagging.recipe import Recipe
from jstruct.training.run_hash import digest
from jstruct.training.shards import Pieces

# Without an alpha, the worst mistake is given this margin. The perceptron's steps are of one unit
# for each feature, so its margin is per line of the template.
_CRF_MARGIN, _PERCEPTRON_MARGIN, _USUAL_ATTRIBUTES = 3.0, 3.0, 20


@dataclass(frozen=True)
class Setup:
    sentences: list[Sentence]  # As `prepared` makes them. Of a corpus in pieces, the typical ones.
    pieces: Pieces | None
    settings: Settings
    reader: Reader
    layout: Layout
    template: Template
    template_name: str
    labels: tuple[str, ...]
    scheme: str | None
    costs: Costs | None
    start: Tagger | None
    sources: DerivedFeatures

    @classmethod
    def of(
        cls,
        data: Data,
        labels: Iterable[Labels] | None,
        init: Tagger | FilePath | None,
        options: dict[str, Any],
        gaps: bool = False,
        whole: bool = False,
    ) -> "Setup":
        """`gaps` says that the tokens are a segmenter's; `whole`, that all processes need all."""
        start = None if init is None else load_as(Tagger, init)
        wanted = {name: options[name] for name in derived_options.NAMES if name in options}
        options = {name: value for name, value in options.items() if name not in wanted}
        reader, settings = split_options(options, start)
        trained, pieces = start.layout if start else None, None
        shared = hosts.count() > 1 and not whole and settings.algorithm not in ONLINE
        if shared or settings.stream:
            pieces = Pieces.read(data, labels, reader, trained, settings, shared, MAX_LABELS)
            sentences = pieces.typical
        else:
            sentences = lists.sentences(data, labels, reader=reader, trained=trained)
        counts, layout = count_labels(sentences), layout_of(sentences, trained)

        if any(sentence.attributes is not None for sentence in sentences):
            if "template" in options or settings.maxent or any(wanted.values()):
                raise InputError(
                    "this data has its features ready-made, so it takes no --template, --maxent, "
                    "--hmm, --clusters or --raw"
                )
            template, name = parse(ATTRIBUTES), "attributes"
            layout = layout._replace(format="crfsuite")
        elif start is not None and "template" not in options:
            template, name = start.model.template, start.settings["template"]
        else:
            template = catalogue.find(settings.template, len(layout.inputs), reader.encoding)
            name = catalogue.recorded_name(settings.template)
        if settings.maxent:
            template = history.with_history(template)
        _check_sources(template, settings)

        label_checks.check_written(
            sentences, counts, reader.label_column is not None or bool(start)
        )
        inherited = set(start.labels if start else ())
        costs = cost_definitions.find(
            settings.hierarchy,
            settings.cost,
            inherited.union(*counts),
            start.costs if start else None,
            reader.encoding,
        )
        scheme = (start and start.scheme) or spans.detect_scheme(x.labels or () for x in sentences)
        if costs is not None:
            counts = count_labels(cost_definitions.expanded(sentences, costs))
        names = inherited.union(*counts, [spans.OUTSIDE] * (settings.entity_ratio is not None))
        label_checks.check_coverage(counts, inherited, scheme, settings)
        label_count.warn_of_cost(len(names), counts.total() if pieces is None else None)
        if settings.label_weights is not None:  # Fails at a name that is no label.
            label_weights.of_labels(settings.label_weights, sorted(names))
        sources = start.model.sources if start else DerivedFeatures(gaps=gaps)
        setup = cls(
            [],
            pieces,
            settings,
            reader,
            layout,
            template,
            name,
            tuple(sorted(names)),
            scheme,
            costs,
            start,
            sources,
        )
        setup = replace(setup, sentences=setup.prepared(sentences))
        # Last, since an HMM may have to be trained first.
        sources = derived_options.resolve(sources, settings, reader.encoding, **wanted)
        return replace(
            setup, sources=sources, template=sources.completed(template, settings.posteriors)
        )

    def prepared(self, sentences: list[Sentence]) -> list[Sentence]:
        """Checked, and with all that their labels imply, such as the leaves of coarse ones."""
        check_columns(sentences, len(self.layout.inputs), "the first sentence has")
        check_weights(sentences)
        if self.costs is not None:
            sentences = cost_definitions.expanded(sentences, self.costs)
        if self.settings.entity_ratio is not None:
            sentences = label_checks.with_closed_spans(sentences, self.labels, self.scheme)
        if self.settings.maxent:
            label_checks.check_maxent(sentences, self.labels, self.settings)
        return sentences

    def is_useful(self, sentence: Sentence) -> bool:
        """Whether the objective depends on it."""
        every = self.settings.entity_ratio is not None
        return bool(len(sentence)) and (every or any(sentence.labels or ()))

    def useful(self, sentences: Sequence[Sentence]) -> list[Sentence]:
        return list(filter(self.is_useful, sentences))

    @functools.cached_property
    def recipe(self) -> Recipe:
        start = self.start.model.with_template(self.template) if self.start else None
        return Recipe(self.template, self.labels, self.sources, start)

    def identity(self) -> dict[str, Any]:
        """All that training depends on, for a checkpoint."""
        data = digest(self.sentences)
        if self.pieces is not None:
            own = digest(itertools.chain.from_iterable(self.pieces.own))
            data = digest(self.pieces.share.gather(own))
        settings = self.stored(self.settings)
        del settings["max_memory"], settings["devices"]
        return settings | {
            "task": "segment" if self.sources.gaps else "tag",
            "data": data,
            "template": digest([self.template.text]),
            "hmm": digest(self.sources.hmms),
            "clusters": digest(self.sources.clusters),
            "costs": digest([self.costs and self.costs.as_dict()]),
            "init": digest([self.start]),
        }

    def tagger(self, model: ChainModel) -> Tagger:
        return Tagger(model, self.layout, self.reader.notation, self.scheme, self.costs)

    def cost_matrix(self) -> Floats:
        """[L, L], as training uses it."""
        cost, costs = self.settings.cost, self.costs
        if costs is not None and cost not in ("hamming", "labels"):
            return (replace(costs, table=None) if cost == "hierarchy" else costs).matrix(
                self.labels
            )
        by_type = cost != "labels" and self.scheme is not None
        categories = np.array(
            [(by_type and spans.split(label)[1]) or label for label in self.labels]
        )
        return (categories[:, None] != categories).astype(np.float32)

    def resolved(self, settings: Settings) -> Settings:
        """The settings with a number for alpha."""
        if settings.alpha is not None:
            return settings
        if settings.algorithm in ("pa", "arow"):
            return replace(settings, alpha=1.0)
        if settings.cost is None and self.costs is None:
            return replace(settings, alpha=0.0)
        lines = len(self.template.unary + self.template.edge) or _USUAL_ATTRIBUTES
        margin = _PERCEPTRON_MARGIN * lines if settings.algorithm == "perceptron" else _CRF_MARGIN
        return replace(settings, alpha=float(f"{margin / (self.cost_matrix().max() or 1):.2g}"))

    def stored(self, settings: Settings) -> dict[str, Any]:
        """The settings as a model records them: plain data, and no paths."""
        result = settings.recorded() | {"template": self.template_name}
        result |= {"hmm": len(self.sources.hmms), "clusters": len(self.sources.clusters)}
        result["hierarchy"] = "custom" if self.costs and self.costs.hierarchy else None
        if settings.cost is not None and settings.cost not in cost_definitions.NAMES:
            result["cost"] = "custom"
        return result


def split_options(
    options: dict[str, Any], start: Any, kind: type[Settings] = Settings
) -> tuple[Reader, Any]:
    """Those for reading and those for training, with what the model `start` passes on."""
    reading = {each.name: options[each.name] for each in fields(Reader) if each.name in options}
    given = {name: value for name, value in options.items() if name not in reading}
    if "folds" in given:
        raise InputError("in Python, cross-validate with `jstruct.sweep`, which takes `folds`")
    if start is None and given.get("anchor"):
        raise InputError("--anchor needs a model to stay near; name it with --init")
    inherited = {n: start.settings[n] for n in INHERITED if n in start.settings} if start else {}
    # A margin is on the scale of one algorithm and one cost. A matrix comes with the model itself.
    if any(
        given.get(name, inherited.get(name)) != inherited.get(name)
        for name in ("algorithm", "cost", "hierarchy")
    ):
        inherited.pop("alpha", None)
    if inherited.get("cost") == "custom":
        del inherited["cost"]
    settings = kind.of(inherited | given)
    for name in ("entity_ratio", "label_weights"):
        if getattr(settings, name) is not None and name not in settings.in_effect():
            other = "" if name in given else ", or drop those of --init with --label_weights="
            raise InputError(
                f"--{name} needs probabilities, so use --algorithm=lbfgs or sgd{other}"
            )
    if start is not None and settings.hash_bits != start.settings.get("hash_bits"):
        raise InputError("--hash_bits is decided by the model in --init; leave it out")
    settings.warn_of_idle(given)
    return start.reader(**reading) if start else Reader(**reading), settings


def layout_of(sentences: Sequence[Sentence], trained: Layout | None) -> Layout:
    """Also checks that all sentences have the same columns."""
    first = next(sentence for sentence in sentences if len(sentence))
    count = len(first.columns)
    if trained is None:
        check_columns(sentences, count, "the first sentence has")
    else:
        check_columns(sentences, len(trained.inputs), "the model to continue from reads")
    return first.layout or Layout("columns", count + 1, tuple(range(count)), count)


def check_weights(sentences: Sequence[Sentence]) -> None:
    for number, sentence in enumerate(sentences):
        if not 0 <= sentence.weight < math.inf:
            raise InputError(
                f"{sentence.place(number)}: its weight is {sentence.weight}; give a finite number "
                "of 0 or more"
            )


def _check_sources(template: Template, settings: Settings) -> None:
    template.check_columns(int(settings.maxent), LABEL)
    for task, own in (("phrase", OF_PHRASES), ("parse", OF_ARCS)):
        for source in filter(template.columns, own):
            raise InputError(f"the template reads %{source}, which is for --task={task}")
