"""How a parser is trained."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Indices
from jstruct.config.settings import ONLINE, OPTAX, Encoding, ParserSettings, Streaming
from jstruct.corpus.formats import tree_files
from jstruct.corpus.trees import BUNSETSU, MORPHEMES, DependencyTree
from jstruct.errors import InputError, warn
from jstruct.evaluation.attachment import compare_heads
from jstruct.features import arcs as arc_features
from jstruct.features import batching
from jstruct.features.arcs import Arcs
from jstruct.features.templates import catalogue
from jstruct.features.templates.template import ARC, OF_ARCS, Template
from jstruct.learning import devices, hosts
from jstruct.learning.adapters.trees import Trees
from jstruct.learning.optimisers.minibatch import MiniBatch
from jstruct.learning.problem import Trainer
from jstruct.models.derived_features import NO_DERIVED_FEATURES, DerivedFeatures
from jstruct.models.feature_task import FeatureTask
from jstruct.models.parsing import chunking, schedules, treebank
from jstruct.models.parsing import model as parser
from jstruct.models.parsing.arc_scorers import ArcModel, LinearArcs, RuleArcs
from jstruct.models.parsing.model import Parser
from jstruct.models.parsing.parts import TreeParts
from jstruct.models.parsing.side_models import SideModels, for_part
from jstruct.models.tagging.model import Tagger
from jstruct.scorers.base import Parameters
from jstruct.scorers.linear.parameter_index import Inherited
from jstruct.training import loop
from jstruct.training.featuriser import Featuriser
from jstruct.training.linear.featuriser import LinearFeaturiser
from jstruct.training.result_cache import identity_in
from jstruct.training.run_hash import digest
from jstruct.training.shards import Corpus
from jstruct.training.task import Record

_BLOCK_SPLITS = 1 << 18  # Sentences in a block, times the cube of their length.
_PERCEPTRON_MARGIN = 1.0  # For each line of the template.
# A perceptron holds out one sentence in so many, up to a limit, to calibrate its scores.
_HELD_OUT, _MOST_HELD_OUT = 20, 400
_FEWEST_ON_DEVICE = 4  # Sentences of a network's batch.
_OF_RULES = {"method", "projective", "chunker", "seed", *Streaming.keywords()}
_OF_NETWORK = _OF_RULES | {"max_iterations", "batch_size", "min_count", "patience"}
_OF_NETWORK |= set(Encoding.keywords())
# Any other setting was chosen with a linear model in mind, unless it comes with `scorer`.
_OF_ANY_SCORER = _OF_RULES - {"method"} | {"patience", "scorer", *Encoding.keywords()}


class ParserTask(FeatureTask[DependencyTree, Parser]):
    name = "parse"
    annotation = "heads"

    settings: ParserSettings
    _has_grid = False

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        super().__init__({k: x for k, x in keywords.items() if k != "template" or x != "default"})
        if any(x is not None for x in self.wanted.values()):
            if self.settings.method == "rules":
                raise InputError(
                    "the rules have no features, so they take no --encoder, --raw, --hmm or "
                    "--clusters"
                )
            if self._is_network and self.start is not None:
                raise InputError(
                    "a network's inputs are decided by the model in --init; leave out "
                    "--encoder, --raw, --hmm and --clusters"
                )

    @property
    def _is_biaffine(self) -> bool:
        return self.settings.scorer in ("biaffine", "both")

    @property
    def _is_network(self) -> bool:
        return self.settings.method == "network" or self._is_biaffine

    def check_settings(self) -> None:
        start = self.start
        if start is not None and start.method != "rules":
            inherited = start.settings.get("scorer", "linear")
            if self.settings.scorer not in (None, inherited):
                raise InputError("--scorer is decided by the model in --init; leave it out")
            self.settings = replace(self.settings, scorer=start.settings.get("scorer"))
        settings = self.settings
        if start is not None and (start.method == "network") != (settings.method == "network"):
            raise InputError(
                f"--method={settings.method} cannot go on from --method={start.method}"
            )
        if settings.method in ("network", "rules") and settings.scorer is not None:
            raise InputError(f"--method={settings.method} has its own scorer; leave out --scorer")
        if settings.method == "pairwise" and settings.algorithm in ONLINE:
            raise InputError(
                "--method=pairwise needs probabilities, so use --algorithm=lbfgs or sgd"
            )
        if not self._is_network and settings.method != "rules":
            super().check_settings()
            return
        used = (_OF_NETWORK if self._is_network else _OF_RULES) | {"scorer"}
        used |= {"anchor"} if self._is_biaffine else set()
        if self._is_network and settings.algorithm in ("adam", OPTAX):
            used = used | {"algorithm", "learning_rate"}
        flag = f"--scorer={settings.scorer}" if self._is_biaffine else f"--method={settings.method}"
        for name in sorted(self.given.keys() - used):
            warn(f"--{name} has no effect with {flag}")
        if "learning_rate" not in self.given and settings.algorithm == "adam":
            self.settings = replace(settings, learning_rate=schedules.RATE)

    def for_grid(self) -> Self:
        task = copy.copy(self)
        task._has_grid = True
        return task

    def read(self, data: Any, labels: Iterable[Any] | None) -> Iterator[DependencyTree]:
        return tree_files.each(data, labels, self.reader.format, self.reader.encoding)

    def survey(self) -> None:
        settings, start = self.settings, self.start
        self.corpus = self.corpus.mapped(lambda trees: list(filter(len, trees)))
        self._units = self._find_units()
        projective = settings.projective
        if projective is None and start is not None:
            projective = start.projective
        # A run goes on as it began, though the first release learnt no relations.
        begun = identity_in(Path(settings.checkpoint, self.stage)) if settings.checkpoint else {}
        learns = settings.method != "rules"
        with_relations = learns and (not begun or "relations" in begun)
        self._treebank = treebank.survey(
            self.corpus, self._units, projective, learns, with_relations
        )
        if settings.scorer is None:
            scorer = begun.get("scorer") if begun else self._default_scorer()
            self.settings = replace(settings, scorer=scorer)
        self._chunker = start.chunker if start else None
        self._held_out: list[DependencyTree] = []
        self._side_models = SideModels(self.settings, self.corpus, self._treebank, start)
        self.template = self._template() if learns and not self._is_network else None

    def held_out(self, data: Any, labels: Iterable[Any] | None) -> list[DependencyTree]:
        trees = super().held_out(data, labels)
        if self.settings.method != "rules":
            parser.check_units(trees, self._units)
            compare_heads(trees, trees, self._treebank.projective)  # Fails if none can be scored.
        return trees

    def is_useful(self, example: DependencyTree) -> bool:
        return any(example.heads) or (self._treebank.is_labelled and example.is_annotated)

    def training_corpus(self) -> Corpus[DependencyTree]:
        corpus = self.corpus.mapped(self._treebank.usable)
        if self.settings.algorithm not in ONLINE or self._is_biaffine:
            return corpus
        first = next(iter(corpus.shards()))
        held_out = first[_HELD_OUT - 1 :: _HELD_OUT][:_MOST_HELD_OUT]
        self._held_out[:] = [tree for tree in held_out or first if tree.weight]
        apart = set(map(id, held_out))
        rest = [tree for tree in first if id(tree) not in apart]
        return corpus.with_first_shard(rest)

    def resolved(self) -> Self:
        settings = self.settings
        if not self._is_network:
            return super().resolved()
        return self.with_settings(
            algorithm=settings.algorithm if settings.algorithm not in ONLINE else "lbfgs",
            max_iterations=settings.max_iterations or self._schedule.epochs,
            alpha=0.0,
        )

    def default_alpha(self) -> float:
        if self.settings.algorithm == "perceptron" and self.template is not None:
            return _PERCEPTRON_MARGIN * len(self.template.unary)
        return 0.0

    def train_parts(self) -> None:
        self._side_models.train_resumably()
        if self.start is not None or not (self.settings.chunker and self._treebank.has_chunks):
            return
        options = for_part(self.settings, "chunker", resumable=self.settings.method != "rules")
        trees = itertools.chain.from_iterable(self.corpus.all_shards())
        sentences = (replace(chunking.morpheme_sentence(x), weight=x.weight) for x in trees)
        with loop.preliminary():
            self._chunker = Tagger.train(
                sentences, template="bunsetsu-chunks", algorithm="perceptron", alpha=10, **options
            )

    def untrained(self) -> Parser | None:
        if self.settings.method != "rules":
            return None
        self.train_parts()
        return self._parser(
            RuleArcs(), NO_DERIVED_FEATURES, Record(self.recorded(), {"weights": 0})
        )

    def parts(self, examples: list[DependencyTree]) -> TreeParts:
        lines = self.template.unary if self.template else ()
        return TreeParts(examples, self._arcs(examples), lines, self._side_models.relations)

    def plan(self, sizes: Indices, num_devices: int) -> batching.Plan:
        if self._is_biaffine:
            self._batch_units = self._schedule.batch_units
            return self._schedule.plan(sizes, self.settings.iterations, num_devices)
        # Each size is compiled on its own, so there is one for most sentences and few for the rest.
        usual = int(np.percentile(sizes, 85 if len(sizes) > 500 else 100, method="higher"))
        batch = self.settings.sentences_per_batch(len(sizes))
        self._batch_units = usual * batch

        def width(size: int) -> int:
            if self.settings.method == "network":
                return max(1, usual * batch // (size * num_devices))
            most = max(1, _BLOCK_SPLITS // size**3)
            return (
                most
                if self.settings.algorithm == "lbfgs"
                else max(1, min(most, batch // num_devices))
            )

        return batching.Plan(batching.growing(sizes, usual, 3), width, "tight", "dealt")

    def featuriser(self) -> Featuriser[Any]:
        earlier: Any = self.start.scorer if self.start else None
        if self._is_network:
            # Flax is slow to import.
            from jstruct.models.parsing.network_featuriser import NetworkFeaturiser
            from jstruct.scorers.neural.biaffine import BiaffineArcs
            from jstruct.scorers.neural.bilstm import NetworkArcs

            kind = BiaffineArcs if self._is_biaffine else NetworkArcs
            network: Any = earlier if isinstance(earlier, kind) else kind((), None)
            if self._is_biaffine and (relations := self._side_models.relations) is not None:
                network = replace(network, relations=len(relations.names))
            return NetworkFeaturiser(self.settings, network, self.corpus_vectors())
        is_linear = isinstance(earlier, LinearArcs)
        inherited = Inherited.of_one_class(earlier.weights) if is_linear else None
        return LinearFeaturiser(self.settings, [inherited], vectors=self.corpus_vectors())

    def structure(self, featuriser: Featuriser[Any]) -> Trees:
        method = "selection" if self.settings.method == "network" else self.settings.method
        return Trees(method, self._treebank.projective, self._treebank.is_exact)

    def mesh(self) -> Mesh | None:
        if not self._is_network:
            return super().mesh()
        # More devices would make a batch larger, and so leave fewer updates.
        most = max(1, self._schedule.batch_size // (_FEWEST_ON_DEVICE * hosts.count()))
        return devices.mesh(min(self.settings.devices or most, most))

    def threads(self, units: int) -> int:
        return 1 if self._is_network else super().threads(units)

    def sweepable(self) -> Set[str]:
        if self.settings.method == "rules":
            raise InputError("the rules learn nothing, so there is nothing to cross-validate")
        if self._is_network:
            is_adam = self.settings.algorithm == "adam"
            return {"min_count", "learning_rate"} if is_adam else {"min_count"}
        return super().sweepable()

    def trainer(self, batches: int) -> Trainer[Any]:
        settings = self.settings
        if not self._is_network or settings.algorithm in ("adam", OPTAX):
            return super().trainer(batches)
        from jstruct.models.parsing.network_featuriser import optimiser

        steps = batches * settings.iterations
        pull = schedules.PRIOR_PRECISION / batches if settings.anchor and self._is_biaffine else 0
        return MiniBatch(
            settings.iterations, optimiser(self._schedule.rate, steps, self._batch_units, pull)
        )

    def model(self, featuriser: Any, parameters: Parameters, record: Record | None) -> Parser:
        derived = self.trained_features(featuriser, parameters)
        if self.template is None:
            return self._parser(featuriser.trained(parameters), derived, record)
        scorer = LinearArcs(self.template, featuriser.index.weights(parameters)[0].pruned())
        if record is not None and self._held_out:
            arcs = self._arcs(self._held_out)
            scorer = scorer.calibrated(arcs, arcs.evidence(self._held_out), derived.vectors)
        return self._parser(scorer, derived, record)

    def summary(self, featuriser: Featuriser[Any]) -> dict[str, Any]:
        relations = self._side_models.relations
        return self._treebank.summary | ({"relations": len(relations.names)} if relations else {})

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        if self._treebank.relations.everywhere:
            shards = self.corpus.all_shards()
            identity["relations"] = digest(tree.relations for trees in shards for tree in trees)
        if self.settings.method == "network":  # Its batches hardly depend on the number of devices.
            identity["devices"] = 1
        return identity

    @property
    def _schedule(self) -> schedules.Schedule:
        summary = self._treebank.summary
        sizes = summary["sentences"], summary["tokens"]
        if self._is_biaffine:
            return schedules.biaffine(self.settings, *sizes, continues=self.start is not None)
        return schedules.small(self.settings, *sizes)

    def _default_scorer(self) -> str | None:
        """None is the linear one, as a model's settings have always had it."""
        if self.start is not None or self._has_grid or not self.given.keys() <= _OF_ANY_SCORER:
            return None
        known = self._treebank.summary["exact"] + self._treebank.summary["ambiguous"]
        return schedules.default_scorer(self._units, known)

    def _find_units(self) -> str:
        if not self.corpus.sample:
            raise InputError("the training data is empty: it has no sentences")
        first = self.corpus.sample[0]
        units = self.start.units if self.start else first.kind
        if units == MORPHEMES:
            raise InputError(
                f"{first.place(0)}: no bunsetsu or heads are marked; train on KNP or CaboCha"
            )
        if self.settings.method == "rules" and units != BUNSETSU:
            raise InputError("the rules are for bunsetsu; choose another --method for words")
        return units

    def _template(self) -> Template:
        columns = arc_features.num_columns(self._units)
        inherited = getattr(self.start and self.start.scorer, "template", None)
        default = "bunsetsu" if self._units == BUNSETSU else "dependencies"
        template = self.find_template(inherited, default, columns)
        derived, sources = self.derived_features(), [x for x in OF_ARCS if x != ARC]
        template = derived.with_column_lines(template, columns, sources, catalogue.arc_lines)
        arc_features.check(template, columns + derived.width)
        return template

    def _arcs(self, trees: list[DependencyTree]) -> Arcs:
        return Arcs(trees, self._units, self.derived_features().columns)

    def _parser(self, scorer: ArcModel, derived: DerivedFeatures, record: Record | None) -> Parser:
        tags = self._treebank.tags.union(self.start.tags if self.start else ())
        settings, summary = record or ({}, {})
        about = self._units, self.settings.method, self._treebank.projective, self._chunker, tags
        if record is None and not self._is_biaffine:  # Only its heads will be scored.
            return Parser(scorer, *about, settings, summary, derived)
        others = self._side_models.relations, self._side_models.second
        return Parser(scorer, *about, settings, summary, derived, *others)
