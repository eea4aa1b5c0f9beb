"""Reading and checking all that a tagger is trained from, before any long work begins."""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jstruct.corpus import lists, spans
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.reading import Reader
from jstruct.corpus.sentence import Candidates, Layout, Sentence, annotation
from jstruct.errors import InputError, JstructWarning
from jstruct.evaluation import costs as cost_definitions
from jstruct.evaluation.costs import Costs
from jstruct.features import catalogue, history
from jstruct.features.template import ATTRIBUTES, LABEL, OF_ARCS, OF_PHRASES, Template, parse
from jstruct.files import FilePath
from jstruct.models import source_options
from jstruct.models.chain_model import ChainModel
from jstruct.models.chain_problem import ChainCorpus
from jstruct.models.loading import load_as
from jstruct.models.settings import INHERITED, ONLINE, Settings
from jstruct.models.sources import Sources
from jstruct.models.tagger import Tagger, check_columns
from jstruct.models.weights import Floats

MAX_LABELS, _MAX_MAXENT_LABELS = 2000, 200
# Without an alpha, the worst mistake is given this margin. The perceptron's steps are of one unit
# for each feature, so its margin is per line of the template.
_CRF_MARGIN, _PERCEPTRON_MARGIN, _USUAL_ATTRIBUTES = 3.0, 3.0, 20


@dataclass(frozen=True)
class Setup:
    sentences: list[Sentence]  # With coarse labels expanded.
    settings: Settings
    reader: Reader
    layout: Layout
    template: Template
    template_name: str
    labels: tuple[str, ...]
    scheme: str | None
    costs: Costs | None
    start: Tagger | None
    sources: Sources

    @classmethod
    def of(
        cls,
        data: Data,
        labels: Iterable[Labels] | None,
        init: Tagger | FilePath | None,
        options: dict[str, Any],
        gaps: bool = False,
    ) -> "Setup":
        """`gaps` says that the tokens are a segmenter's."""
        start = None if init is None else load_as(Tagger, init)
        wanted = {name: options[name] for name in source_options.NAMES if name in options}
        options = {name: value for name, value in options.items() if name not in wanted}
        reader, settings = split_options(options, start)
        sentences = lists.sentences(
            data, labels, reader=reader, trained=start.layout if start else None
        )
        written = {label for candidates in count_labels(sentences) for label in candidates}
        layout = layout_of(sentences, start.layout if start else None)
        template = catalogue.find(settings.template, len(layout.inputs))
        # The model holds the template's text. Its path would say nothing on another machine.
        name = str(settings.template) if settings.template in catalogue.names() else "custom"
        if start is not None and "template" not in options:
            template, name = start.model.template, start.settings["template"]

        if any(sentence.attributes is not None for sentence in sentences):
            if "template" in options or settings.maxent or any(wanted.values()):
                raise InputError(
                    "this data has its features ready-made, so it takes no --template, --maxent, "
                    "--hmm, --clusters or --raw"
                )
            template, name = parse(ATTRIBUTES), "attributes"
            layout = layout._replace(format="crfsuite")

        _check_written(sentences, written)
        known = written.union(start.labels if start else ())
        costs = cost_definitions.find(
            settings.hierarchy, settings.cost, known, start.costs if start else None
        )
        scheme = spans.detect_scheme(sentence.labels or () for sentence in sentences)
        if costs is not None:
            sentences = cost_definitions.expanded(sentences, costs)
        seen = {label for candidates in count_labels(sentences) for label in candidates}
        if start is not None:
            scheme = start.scheme or scheme
            if not settings.anchor and (lost := set(start.labels) - seen):
                _warn(
                    f"the new data lacks {_some(lost)}, which the model will unlearn; "
                    "train on the old data as well, or add --anchor"
                )
        names = tuple(sorted(seen.union(start.labels if start else ())))
        if settings.entity_ratio is not None:
            names = tuple(sorted({*names, spans.OUTSIDE}))
            sentences = _with_closed_spans(sentences, names, scheme)
        elif scheme in spans.SCHEMES and _marks_only_entities(sentences):
            _warn(
                "no token is marked O, so the model will call everything an entity; mark some, or "
                "give the share of tokens that are in entities with --entity_ratio"
            )
        if settings.maxent:
            _check_maxent(sentences, names, settings)
            template = history.with_history(template)
        template.check_columns(int(settings.maxent), LABEL)
        for task, own in (("phrase", OF_PHRASES), ("parse", OF_ARCS)):
            for source in filter(template.columns, own):
                raise InputError(f"the template reads %{source}, which is for --task={task}")
        # Last, since an HMM may have to be trained first.
        sources = source_options.resolve(
            start.model.sources if start else Sources(gaps=gaps),
            settings,
            reader.encoding,
            **wanted,
        )
        template = sources.completed(template, settings.posteriors)
        return cls(
            sentences,
            settings,
            reader,
            layout,
            template,
            name,
            names,
            scheme,
            costs,
            start,
            sources,
        )

    def useful(self) -> NDArray[np.intp]:
        """The numbers of the sentences that the objective depends on."""
        every = self.settings.entity_ratio is not None
        return np.flatnonzero([len(s) and (every or any(s.labels or ())) for s in self.sentences])

    def corpus(self, sentences: Sequence[Sentence]) -> ChainCorpus:
        start = self.start.model.with_template(self.template) if self.start else None
        corpus = ChainCorpus.of(
            sentences, self.template, self.labels, self.settings, self.sources, start
        )
        weights = corpus.weights
        if (self.template.unary or self.template.edge) and weights.count == len(weights.pairs):
            raise InputError(
                f"no feature occurs {self.settings.min_count} times; lower --min_count"
            )
        return corpus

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
        result = settings.in_effect() | {"template": self.template_name}
        result |= {"hmm": len(self.sources.hmms), "clusters": len(self.sources.clusters)}
        result["hierarchy"] = "custom" if self.costs and self.costs.hierarchy else None
        if settings.cost is not None and settings.cost not in cost_definitions.NAMES:
            result["cost"] = "custom"
        return result


def count_labels(sentences: Sequence[Sentence], role: str = "training") -> Counter[Candidates]:
    """How many tokens have each set of candidates. Fails if none has a label."""
    counts: Counter[Candidates] = Counter()
    for number, sentence in enumerate(sentences):
        counts.update(annotation(sentence, number))
    if not counts:
        raise InputError(f"the {role} data is empty: it has no tokens")
    if set(counts) == {()}:
        record = sentences[0].record
        raise InputError(
            f"{record.source if record else f'the {role} data'}: there are no labels: every one is "
            "unknown; label some tokens, or name another column with --label_column"
        )
    return counts


def corpus_summary(sentences: Sequence[Sentence]) -> dict[str, Any]:
    counts = count_labels(sentences)
    exact = sum(count for candidates, count in counts.items() if len(candidates) == 1)
    return {
        "sentences": len(sentences),
        "tokens": counts.total(),
        "exact": exact,
        "ambiguous": counts.total() - exact - counts[()],
        "unknown": counts[()],
    }


def split_options(
    options: dict[str, Any], start: Any, kind: type[Settings] = Settings
) -> tuple[Reader, Any]:
    """Those for reading and those for training, with what the model `start` passes on."""
    reading = {each.name: options[each.name] for each in fields(Reader) if each.name in options}
    given = {name: value for name, value in options.items() if name not in reading}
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
    if settings.entity_ratio is not None and "entity_ratio" not in settings.in_effect():
        raise InputError("--entity_ratio needs probabilities, so use --algorithm=lbfgs or sgd")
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


def _check_written(sentences: Sequence[Sentence], labels: set[str]) -> None:
    """Complains if the labels do not look as they were meant."""
    if len(labels) > MAX_LABELS:
        raise InputError(
            f"{sentences[0].place(0)}: there are {len(labels):,} different labels, and the limit "
            f"is {MAX_LABELS:,}; if another column holds the labels, name it with --label_column"
        )
    sample = [sentence for sentence in sentences[:200] if len(sentence)]
    for column in range(1, len(sample[0].columns) if sample else 0):
        cells = [cell for sentence in sample for cell in sentence.columns[column]]
        if (
            10 * sum(cell in labels or cell == "?" for cell in cells) > 9 * len(cells)
            and len(labels & set(cells)) > 1
        ):
            _warn(
                f"input column {column} holds labels, as the output of `predict` does; if new text "
                "will not have them, leave it out with --columns"
            )
    counts = count_labels(sentences)
    for number, sentence in enumerate(sample if sample and sample[0].record else ()):
        is_odd = (
            sentence.labels
            and counts[sentence.labels[0]] == 1
            and counts.total() > 20 * len(counts)
        )
        if is_odd and (not number or sentence.columns[0][0].startswith("#")):
            advice = "a comment, remove it" if number else "a header, add --header"
            _warn(
                f"{sentence.place(number)}: no other token has this label; if the line is {advice}"
            )
            break
    never_alone = labels - {each[0] for each in counts if len(each) == 1}
    if 4 * len(never_alone) > len(labels):
        _warn(
            f"{_some(never_alone)} only ever occur in candidate sets; if the separator is part of "
            "your labels, switch it off with --label_separator="
        )


def _check_maxent(sentences: Sequence[Sentence], labels: Sequence[str], settings: Settings) -> None:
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


def _marks_only_entities(sentences: Sequence[Sentence]) -> bool:
    counts = count_labels(sentences)
    return () in counts and not any(spans.OUTSIDE in candidates for candidates in counts)


def _with_closed_spans(
    sentences: list[Sentence], labels: tuple[str, ...], scheme: str | None
) -> list[Sentence]:
    """A marked entity is whole, so an unknown token after it cannot go on with it."""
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
    return "the labels " + ", ".join(map(repr, sorted(labels)[:5])) + ", ..." * (len(labels) > 5)


def _warn(message: str) -> None:
    warnings.warn(message, JstructWarning, stacklevel=2)
