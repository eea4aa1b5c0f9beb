"""The steps of `HMM.train` and `HMM.supervised`."""

import contextlib
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jstruct.corpus import lists, raw_text
from jstruct.corpus.lists import Data, Labels
from jstruct.corpus.raw_text import Raw, Spool
from jstruct.corpus.sentence import Candidates, annotation
from jstruct.errors import InputError, TrainingInterrupted
from jstruct.features.alphabet import Alphabet
from jstruct.features.packing import by_sentence
from jstruct.files import FilePath
from jstruct.learning import devices, em
from jstruct.models import baum_welch, memory, source_options
from jstruct.models.baum_welch import Flat
from jstruct.models.clusters import Clusters, alphabet_of
from jstruct.models.hmm import HMM
from jstruct.models.progress import Progress, deferring_interrupt, stop_reason
from jstruct.models.settings import HMMSettings, SymbolSettings
from jstruct.structures import hmm
from jstruct.structures.hmm import Parameters

_WINDOW_TOKENS, _WINDOW_PIECES = 1 << 20, 64  # What stepwise EM holds and shuffles at a time.
_BATCH_TOKENS, _FEWEST_BATCHES = 1 << 14, 16
_COPIES = 10  # Of the parameters, that a step holds on each device.
_OWN_CLUSTER = 0.9  # How much of a word's count its own cluster's state starts with.

# After each iteration: every restart's parameters, and the objective of the ones before them.
Steps = Iterator[tuple[Parameters, Any]]


def train(
    data: Raw | Spool,
    init: HMM | Clusters | FilePath | None,
    progress: Callable[[Progress], None] | None,
    format: str | None,
    encoding: str | None,
    given: dict[str, Any],
) -> HMM:
    """See `HMM.train`."""
    settings = HMMSettings.of(given)
    settings.warn_of_idle(given)
    start = None if init is None else source_options.load_start(init, encoding)
    if start is not None:
        for name in (*(each.name for each in fields(SymbolSettings)), "restarts"):
            if name in given:
                raise InputError(f"--{name} is decided by the model in --init; leave one out")
        inherited = {x.name: start.settings.get(x.name, x.default) for x in fields(SymbolSettings)}
        settings = replace(replace(settings, **inherited), states=len(start.states))
    spool = raw_text.spooled(data, settings.unit, format, encoding)
    alphabet = alphabet_of(spool, settings) if start is None else start.alphabet
    mesh = devices.mesh(1 if settings.algorithm == "sampled" else devices.count(settings.devices))
    run = _Run(spool, alphabet, settings, mesh)
    run.check_memory()

    algorithm = {"em": run.exact, "sampled": run.sampled, "stepwise": run.stepwise}
    steps, previous = algorithm[settings.algorithm](run.start(start)), np.array(-math.inf)
    with contextlib.ExitStack() as stack:
        interrupt = threading.Event()
        for iteration, (parameters, objectives) in enumerate(steps, 1):  # noqa: B007
            objective = float(np.max(objectives))
            if not math.isfinite(objective):
                raise InputError("the model in --init finds the text impossible; train a new one")
            level = np.max(np.asarray(objectives) - previous) <= settings.tolerance * -objective
            done, previous = settings.algorithm == "em" and level, np.asarray(objectives)
            stopped = stop_reason(done, iteration, interrupt.is_set(), settings.iterations)
            if iteration == 1:
                stack.enter_context(deferring_interrupt(interrupt))
            if progress is not None:
                progress(Progress(iteration, objective, None))
            if stopped:
                break

    best = int(np.argmax(objectives))
    found = Parameters(*(np.asarray(each)[best] for each in parameters))
    summary = {
        "objective": objective,
        "iterations": iteration,
        "stopped": stopped,
        "weights": sum(each.size for each in found),
        **_summary(spool, alphabet, settings.states),
        "devices": 1 if mesh is None else mesh.size,
    }
    names = tuple(map(str, range(settings.states))) if start is None else start.states
    model = HMM(alphabet, found, names, settings.in_effect(), summary)
    if stopped == "interrupted":
        raise TrainingInterrupted(model)
    return model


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
    gold = [annotation(sentence, number) for number, sentence in enumerate(sentences)]
    names = sorted({each[0] for row in gold for each in row if len(each) == 1})
    if not names:
        raise InputError("the training data has no token with one known label")
    settings = replace(SymbolSettings.of(given), states=len(names))
    tokens = [sentence.columns[0] for sentence in sentences]
    spool = Spool(tokens) if raw is None else raw_text.spooled(raw, settings.unit)
    alphabet = alphabet_of(spool, settings)
    numbers: dict[Candidates, int] = {(name,): k for k, name in enumerate(names)}
    parameters = baum_welch.supervised(
        by_sentence(*alphabet.encode(tokens)),
        [[numbers.get(each) for each in row] for row in gold],
        len(names),
        len(alphabet),
        discount=discount,
    )
    stored = settings.in_effect() | {"discount": discount}
    summary = _summary(Spool(tokens), alphabet, len(names))
    return HMM(alphabet, jax.device_get(parameters), tuple(names), stored, summary)


def _summary(spool: Spool, alphabet: Alphabet, states: int) -> dict[str, int]:
    sizes = {"sentences": len(spool.lengths), "tokens": spool.size}
    return sizes | {"states": states, "symbols": len(alphabet)}


@dataclass(frozen=True)
class _Run:
    """Parameters have a leading axis for the restarts."""

    spool: Spool
    alphabet: Alphabet
    settings: HMMSettings
    mesh: Mesh | None

    def check_memory(self) -> None:
        states, count = self.settings.states, 1 if self.mesh is None else self.mesh.size
        cells = self.settings.restarts * states * (states + len(self.alphabet))
        needed = 4 * _COPIES * count * cells
        if self.settings.algorithm != "stepwise":
            needed += 64 * self.spool.size
        if needed > (available := memory.available()):
            raise InputError(
                f"training would need about {needed / memory.GIGABYTE:.3g} GB of memory, and "
                f"{available / memory.GIGABYTE:.3g} GB is available; lower --states, --vocabulary "
                "or --restarts, or for a long text use --algorithm=stepwise"
            )

    def start(self, start: HMM | Clusters | None) -> Parameters:
        if isinstance(start, HMM):
            found = start.parameters
        elif isinstance(start, Clusters):
            found = self._from_clusters(start)
        else:
            keys = jax.random.split(jax.random.key(self.settings.seed), self.settings.restarts)
            sizes = self.settings.states, len(self.alphabet)
            return devices.put(jax.vmap(lambda key: hmm.random(key, *sizes))(keys), self.mesh)
        return devices.put(jax.tree.map(lambda each: each[None], found), self.mesh)

    def exact(self, parameters: Parameters) -> Steps:
        groups, step = (
            self._groups(),
            _compiled(em.exact_step, self.settings.restarts, 1, mesh=self.mesh),
        )
        while True:
            parameters, objectives = step(parameters, groups, self.settings.smoothing)
            yield parameters, objectives

    def sampled(self, parameters: Parameters) -> Steps:
        groups, settings = self._groups(), self.settings
        step = _compiled(em.sampled_step, settings.restarts, 3, sweeps=settings.sweeps)

        def keys(iteration: int) -> Array:
            key = jax.random.fold_in(jax.random.key(settings.seed), iteration)
            return jax.random.split(key, settings.restarts)

        states = jax.jit(jax.vmap(em.first_states, (0, 0, None)))(keys(0), parameters, groups)
        for iteration in itertools.count(1):
            parameters, states, objectives = step(
                keys(iteration), parameters, states, groups, settings.smoothing
            )
            yield parameters, objectives

    def stepwise(self, parameters: Parameters) -> Steps:
        """An iteration is an epoch, and its objective the likelihood of each batch as it came."""
        settings, size = self.settings, self.spool.size
        tokens = min(_BATCH_TOKENS, size // _FEWEST_BATCHES + 1)
        if settings.batch_size:
            tokens = min(size, int(settings.batch_size * self.spool.lengths.mean()))
        rng, running = np.random.default_rng(settings.seed), jax.vmap(em.stepwise_start)(parameters)
        step = _compiled(em.stepwise_step, settings.restarts, 2, mesh=self.mesh)
        while True:
            total = np.zeros(settings.restarts)
            for flat in self._windows(max(_WINDOW_TOKENS, 4 * tokens), rng):
                for batch in flat.batches(len(self.alphabet), tokens, rng, self.mesh):
                    parameters, running, found = step(
                        parameters, running, batch, settings.smoothing / size, tokens
                    )
                    total += np.asarray(found)
            yield parameters, total

    def _windows(self, tokens: int, rng: np.random.Generator | None = None) -> Iterator[Flat]:
        for codes, lengths in self.spool.windows(tokens, rng, 1 if rng is None else _WINDOW_PIECES):
            yield Flat(self.alphabet.symbols(self._table, codes, lengths), lengths)

    def _groups(self) -> tuple[em.Text, ...]:
        [whole] = self._windows(self.spool.size)
        return whole.groups(len(self.alphabet), self.mesh)

    @functools.cached_property
    def _table(self) -> Any:
        return self.alphabet.table(self.spool.tokens)

    def _from_clusters(self, clusters: Clusters) -> Parameters:
        """The clusters' own bigram model, blurred so that a word can move to other states."""
        count, size = len(clusters.states), len(self.alphabet)
        own, flat, seen = clusters.numbers, np.ones(count * count), np.zeros(size)
        for symbols, *_ in self._windows(_WINDOW_TOKENS):
            states = own[symbols]
            steps = (states[:-1] * count + states[1:])[(states[:-1] >= 0) & (states[1:] >= 0)]
            flat += np.bincount(steps, minlength=len(flat))
            seen += np.bincount(symbols, minlength=size)
        pairs = flat.reshape(count, count)
        share = pairs.sum(1, keepdims=True) / pairs.sum()
        membership = _OWN_CLUSTER * (own == np.arange(count)[:, None]) + (1 - _OWN_CLUSTER) * share
        counts = (each.astype(np.float32) for each in (pairs.sum(1), pairs, membership * seen))
        return jax.jit(hmm.estimate)(Parameters(*counts), smoothing=self.settings.smoothing)


@functools.lru_cache(maxsize=8)
def _compiled(step: Any, restarts: int, own: int, **options: Any) -> Any:
    """`step` for all restarts at once. Each has its own first `own` arguments."""

    def mapped(*arguments: Any) -> Any:
        axes = (0,) * own + (None,) * (len(arguments) - own)
        alone = functools.partial(step, **options)
        return devices.vmap(alone, axes, restarts)(*arguments)

    return jax.jit(mapped, compiler_options=devices.compiler_options(options.get("mesh")))
