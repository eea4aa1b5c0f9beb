"""The steps of `HMM.train` and `HMM.supervised`."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jstruct.config import machine
from jstruct.config.settings import HMMSettings, SymbolSettings
from jstruct.corpus import lists, raw_text
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.raw_text import Raw, Spool
from jstruct.corpus.sentence import Candidates, annotation, likeliest
from jstruct.errors import InputError
from jstruct.features import batching
from jstruct.features.alphabet import Alphabet
from jstruct.features.batching import by_sentence
from jstruct.files import FilePath
from jstruct.learning import devices, em
from jstruct.learning.problem import Status
from jstruct.learning.steps import Restore, Step
from jstruct.models import derived_options
from jstruct.models.clustering.model import Clusters
from jstruct.models.hidden_markov import baum_welch
from jstruct.models.hidden_markov.baum_welch import Flat
from jstruct.models.hidden_markov.model import HMM
from jstruct.structures import hmm
from jstruct.structures.hmm import Parameters
from jstruct.training import loop
from jstruct.training.checkpoints import Checkpoint
from jstruct.training.progress import OnProgress
from jstruct.training.raw_corpus import RawCorpus, tokeniser_for
from jstruct.training.run_hash import digest
from jstruct.training.shard_cache import ShardCache

_WINDOW_TOKENS, _WINDOW_RUNS = 1 << 20, 64  # What stepwise EM holds and shuffles at a time.
_BATCH_TOKENS, _FEWEST_BATCHES = 1 << 14, 16
_COPIES = 10  # Of the parameters, that a step holds on each device.
_OWN_CLUSTER = 0.9  # How much of a word's count its own cluster's state starts with.

# An iteration: from the parameters, what the algorithm carries along and the iteration's number, to
# the first two anew and the objectives.
Advance = Callable[[Parameters, Any, int], Any]


def train(
    data: Raw | Spool,
    init: HMM | Clusters | FilePath | None,
    progress: OnProgress,
    format: str | None,
    encoding: str | None,
    given: dict[str, Any],
) -> HMM:
    """See `HMM.train`."""
    settings = HMMSettings.of(given)
    settings.warn_of_idle(given)
    if settings.stream and settings.algorithm == "sampled":
        raise InputError("sampling holds a state for every token; for --stream, use em or stepwise")
    start = None if init is None else derived_options.load_start(init, encoding)
    if start is not None:
        for name in (*(each.name for each in fields(SymbolSettings)), "restarts"):
            if name in given:
                raise InputError(f"--{name} is decided by the model in --init; leave one out")
        inherited = {x.name: start.settings.get(x.name, x.default) for x in fields(SymbolSettings)}
        settings = replace(replace(settings, **inherited), states=len(start.states))
    tokeniser = tokeniser_for(settings) if start is None else start.settings.get("tokeniser")
    corpus = RawCorpus.read(data, settings, format, encoding, tokeniser)
    recorded = settings.recorded() | corpus.recorded()
    mesh = None if settings.algorithm == "sampled" else devices.mesh(settings.devices)

    def identity() -> dict[str, Any]:
        given = {"data": corpus.digest(), "init": digest([start])}
        return recorded | given | {"devices": devices.count(mesh)}

    checkpoint = Checkpoint(settings, "hmm", identity)
    alphabet = corpus.alphabet(settings) if start is None else start.alphabet
    run = _Run(corpus, alphabet, settings, mesh)
    run.check_memory()
    first = run.start(start), np.full(settings.restarts, -math.inf, np.float32)
    steps = functools.partial(run.steps, first)
    result = loop.run(steps, first, settings.iterations, checkpoint, progress)

    parameters, objectives = result.weights
    found = Parameters(*(each[objectives.argmax()] for each in parameters))
    summary = {
        **result.summary(),
        "weights": sum(each.size for each in found),
        **corpus.summary(alphabet, settings.states),
        "devices": devices.count(mesh),
    }
    names = tuple(map(str, range(settings.states))) if start is None else start.states
    return result.raise_if_interrupted(HMM(alphabet, found, names, recorded, summary))


def supervised(
    data: Data,
    labels: Iterable[Labels] | None,
    raw: Raw | Spool | None,
    discount: float,
    given: dict[str, Any],
) -> HMM:
    """See `HMM.supervised`."""
    if not 0 <= discount <= 1:
        raise InputError(f"the discount is from 0 to 1, not {discount}")
    sentences = [sentence for sentence in lists.sentences(data, labels) if len(sentence)]
    gold = [
        list(map(likeliest, annotation(sentence, number)))
        for number, sentence in enumerate(sentences)
    ]
    names = sorted({each[0] for row in gold for each in row if len(each) == 1})
    if not names:
        raise InputError("the training data has no token with one known label")
    settings = replace(SymbolSettings.of(given), states=len(names))
    tokens = [sentence.columns[0] for sentence in sentences]
    spool = Spool(tokens) if raw is None else raw_text.spooled(raw, settings.unit)
    alphabet = RawCorpus.of(spool).alphabet(settings)
    numbers: dict[Candidates, int] = {(name,): k for k, name in enumerate(names)}
    counts = baum_welch.counted(
        by_sentence(*alphabet.encode(tokens)),
        [[numbers.get(each) for each in row] for row in gold],
        len(names),
        len(alphabet),
        [sentence.weight for sentence in sentences],
    )
    parameters = baum_welch.discounted(counts, discount)
    stored = settings.in_effect() | {"discount": discount}
    summary = RawCorpus.of(Spool(tokens)).summary(alphabet, len(names))
    return HMM(alphabet, jax.device_get(parameters), tuple(names), stored, summary)


@dataclass(frozen=True)
class _Run:
    """Parameters have a leading axis for the restarts."""

    corpus: RawCorpus
    alphabet: Alphabet
    settings: HMMSettings
    mesh: Mesh | None

    def check_memory(self) -> None:
        states, count = self.settings.states, devices.own_count(self.mesh)
        parameters = self.settings.restarts * states * (states + len(self.alphabet))
        needed = 4 * _COPIES * count * parameters
        if self.settings.algorithm != "stepwise" and not self.settings.stream:
            needed += 64 * self.corpus.spool.size
        if needed > (available := machine.memory()):
            raise InputError(
                f"training would need about {needed / machine.GIGABYTE:.3g} GB of memory, and "
                f"{available / machine.GIGABYTE:.3g} GB is available; lower --states, --vocabulary "
                "or --restarts, or for a long text use --stream or --algorithm=stepwise"
            )

    def start(self, start: HMM | Clusters | None) -> Parameters:
        if isinstance(start, HMM):
            found = start.parameters
        elif isinstance(start, Clusters):
            found = self._from_clusters(start)
        else:
            keys = jax.random.split(jax.random.key(self.settings.seed), self.settings.restarts)
            sizes = self.settings.states, len(self.alphabet)
            return devices.fetch(jax.vmap(lambda key: hmm.random(key, *sizes))(keys))
        return jax.tree.map(lambda each: np.asarray(each)[None], found)

    def steps(self, first: tuple[Parameters, Any], restore: Restore) -> Iterator[Step]:
        """The weights are the parameters, and the objectives of the ones before them."""
        settings, (parameters, objectives) = self.settings, first
        parameters = devices.put(parameters, self.mesh)
        algorithm = {"em": self._exact, "sampled": self._sampled, "stepwise": self._stepwise}
        advance, carried = algorithm[settings.algorithm](parameters)
        parameters, carried, objectives, done = restore((parameters, carried, objectives, 0))
        for iteration in itertools.count(done + 1):
            parameters, carried, found = advance(parameters, carried, iteration)
            previous, objectives = objectives, np.asarray(found, np.float32)
            if not math.isfinite(best := float(objectives.max())):
                raise InputError("the model in --init finds the text impossible; train a new one")
            level = (objectives - previous).max() <= settings.tolerance * -best
            converged = settings.algorithm == "em" and level
            status = Status((parameters, objectives), iteration, best, converged)
            yield Step(status, (parameters, carried, objectives, iteration))

    def _exact(self, _: Parameters) -> tuple[Advance, None]:
        shards, restarts = self._shards(), self.settings.restarts
        expect = _compiled(em.expected_counts, restarts, 1, mesh=self.mesh)
        maximise = _compiled(em.maximise, restarts, 2)

        def advance(parameters: Parameters, *_: Any) -> Any:
            found = functools.reduce(_added, (expect(parameters, shard) for shard in shards))
            parameters, objectives = maximise(parameters, found, self.settings.smoothing)
            return parameters, None, objectives

        return advance, None

    def _sampled(self, parameters: Parameters) -> tuple[Advance, Any]:
        [groups], settings = self._shards(), self.settings
        step = _compiled(em.sampled_step, settings.restarts, 3, sweeps=settings.gibbs_sweeps)

        def keys(iteration: int) -> Array:
            key = jax.random.fold_in(jax.random.key(settings.seed), iteration)
            return jax.random.split(key, settings.restarts)

        def advance(parameters: Parameters, states: Any, iteration: int) -> Any:
            return step(keys(iteration), parameters, states, groups, settings.smoothing)

        first_states = jax.jit(jax.vmap(em.first_states, (0, 0, None)))
        return advance, first_states(keys(0), parameters, groups)

    def _stepwise(self, parameters: Parameters) -> tuple[Advance, Any]:
        """An iteration is an epoch, and its objective the likelihood of each batch as it came."""
        settings, size = self.settings, self.corpus.tokens
        tokens = min(_BATCH_TOKENS, size // _FEWEST_BATCHES + 1)
        if settings.batch_size:
            tokens = min(size, int(settings.batch_size * (size / self.corpus.sentences)))
        step = _compiled(em.stepwise_step, settings.restarts, 2, mesh=self.mesh)

        def advance(parameters: Parameters, carried: Any, _: int) -> Any:
            (running, rng), total = carried, np.zeros(settings.restarts)
            for flat in self._windows(max(_WINDOW_TOKENS, 4 * tokens), rng):
                for batch in flat.batches(len(self.alphabet), tokens, rng, self.mesh):
                    parameters, running, found = step(
                        parameters, running, batch, settings.smoothing / size, tokens
                    )
                    total += np.asarray(found)
            return parameters, (running, rng), total

        running = jax.jit(jax.vmap(em.stepwise_start))(parameters)
        return advance, (running, np.random.default_rng(settings.seed))

    def _windows(self, tokens: int, rng: np.random.Generator | None = None) -> Iterator[Flat]:
        runs = 1 if rng is None else _WINDOW_RUNS
        for codes, lengths in self.corpus.spool.windows(tokens, rng, runs):
            yield Flat(self.alphabet.symbols(self._table, codes, lengths), lengths)

    def _shards(self) -> Sequence[tuple[em.Text, ...]]:
        (spool, sharding, *_), stream = self.corpus, self.settings.stream
        windows, symbols = (
            self._windows(_WINDOW_TOKENS if stream else spool.size),
            len(self.alphabet),
        )
        if sharding.processes == 1 and not stream:
            return [whole.groups(symbols, self.mesh) for whole in windows]
        lengths = np.concatenate(sharding.gather(spool.lengths))
        plan = batching.training_plan(lengths, baum_welch.BLOCK_TOKENS).for_shards(lengths, 1)
        stacks = (each.stacks(symbols, plan, devices.own_count(self.mesh)) for each in windows)
        cache = ShardCache(stacks, sharding, self.mesh, self.settings, tuple)
        return cache if stream else list(cache)

    @functools.cached_property
    def _table(self) -> Any:
        return self.alphabet.table(self.corpus.spool.tokens)

    def _from_clusters(self, clusters: Clusters) -> Parameters:
        """The clusters' own bigram model, blurred so that a word can move to other states."""
        count, size = len(clusters.states), len(self.alphabet)
        # A further row counts the clusters that open a sentence.
        own, flat, seen = clusters.numbers, np.zeros((count + 1) * count), np.zeros(size)
        for symbols, lengths, _ in self._windows(_WINDOW_TOKENS):
            states = own[symbols]
            before = np.roll(states, 1)
            before[lengths.cumsum() - lengths] = count
            steps = (before * count + states)[(before >= 0) & (states >= 0)]
            flat += np.bincount(steps, minlength=len(flat))
            seen += np.bincount(symbols, minlength=size)
        flat, seen = (np.sum(self.corpus.sharding.gather(each), axis=0) for each in (flat, seen))
        pairs = 1 + flat.reshape(count + 1, count)
        prior = pairs.sum(0)[:, None] / pairs.sum()
        membership = _OWN_CLUSTER * (own == np.arange(count)[:, None]) + (1 - _OWN_CLUSTER) * prior
        counts = (each.astype(np.float32) for each in (pairs[-1], pairs[:-1], membership * seen))
        return jax.jit(hmm.estimate)(Parameters(*counts), smoothing=self.settings.smoothing)


def _added(total: Any, more: Any) -> Any:
    """Waits, so that shards are not read faster than they are worked on."""
    return jax.tree.map(operator.add, jax.block_until_ready(total), more)


@functools.lru_cache(maxsize=8)
def _compiled(step: Any, restarts: int, own: int, **options: Any) -> Any:
    """`step` for all restarts at once. Each has its own first `own` arguments."""

    def mapped(*arguments: Any) -> Any:
        axes = (0,) * own + (None,) * (len(arguments) - own)
        alone = functools.partial(step, **options)
        return devices.vmap(alone, axes, restarts)(*arguments)

    return jax.jit(mapped, compiler_options=devices.compiler_options(options.get("mesh")))
