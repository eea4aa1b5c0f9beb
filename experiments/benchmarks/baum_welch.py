"""An iteration of Baum-Welch on UD EWT beside hmmlearn and dynamax, and its memory at scale."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from hmmlearn.hmm import CategoricalHMM
from jax.sharding import Mesh
from ml_collections import ConfigDict

from experiments import english, harness
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct import hmm
from jstruct.config.settings import SymbolSettings
from jstruct.corpus.raw_text import Spool
from jstruct.learning import devices, em
from jstruct.models.hidden_markov.baum_welch import Flat
from jstruct.training.raw_corpus import RawCorpus

_LENGTH, _BATCH = 16, 256  # dynamax needs equal lengths. It gets the mean one.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    words = [s.columns[0] for s in english.ewt(data_dir, "train")[: config.sentences]]
    plain = SymbolSettings(normalise=False, unknown_classes=False, min_count=1)
    alphabet = RawCorpus.of(Spool(words)).alphabet(plain)
    symbols, lengths = alphabet.encode(words)
    flat, mesh = Flat(symbols, lengths), devices.mesh(None)
    step = jax.jit(em.exact_step, static_argnums=3, compiler_options=devices.compiler_options(mesh))
    found: dict[str, float] = {}

    def iteration(start: hmm.Parameters) -> Callable[[], float]:
        arguments = devices.put(start, mesh), flat.groups(len(alphabet), mesh), 0.0, mesh
        return lambda: float(jax.block_until_ready(step(*arguments))[1])

    start, wide = (
        hmm.random(jax.random.key(0), states, len(alphabet))
        for states in (config.states, config.large_states)
    )
    functions = {"jstruct": iteration(start), "wide": iteration(wide)}
    functions |= _products(config.matrix, mesh)
    if config.dynamax:
        functions["dynamax"] = _dynamax(start, symbols)
    seconds = timing.warm(functions, config.repeats)
    found["jstruct"] = functions["jstruct"]()
    found["hmmlearn"], seconds["hmmlearn"] = timing.once(lambda: _hmmlearn(start, symbols, lengths))
    # Each token takes three products with the transitions: forward, backward and for the counts.
    rate = config.matrix**3 / min(seconds["whole"], seconds["shared"])
    seconds["products"] = 3 * config.large_states**2 * len(symbols) / rate

    more = itertools.cycle([*words, *english.masc(data_dir)])
    sizes = itertools.accumulate(map(len, (lines := itertools.tee(more))[0]))
    enough = itertools.takewhile(
        lambda pair: pair[0] <= config.large_tokens, zip(sizes, lines[1], strict=False)
    )
    (workdir / "raw.txt").write_text("".join(" ".join(line) + "\n" for _, line in enough), "utf-8")
    flags = (
        "--task=hmm",
        f"--states={config.large_states}",
        "--max_iterations=2",
        "--json",
        "--quiet",
    )
    large = timing.process(
        "-m", "jstruct", "train", workdir / "raw.txt", f"--model={workdir}/hmm", *flags
    )
    return {"seconds": seconds, "log_likelihood": found, "states": config.states, "large": large}


def _products(size: int, mesh: Mesh | None) -> dict[str, Callable[[], Any]]:
    """A dense matrix product as XLA's own threads run it, and with its rows shared by devices."""
    matrix, product = np.ones((size, size), np.float32), jax.jit(jax.numpy.matmul)
    whole = jax.device_put((matrix, matrix))
    shared = devices.put(matrix, mesh, devices.AXIS), devices.put(matrix, mesh)
    return {
        "whole": lambda: product(*whole).block_until_ready(),
        "shared": lambda: product(*shared).block_until_ready(),
    }


def _hmmlearn(start: hmm.Parameters, symbols: Any, lengths: Any) -> float:
    states, size = start.emission.shape
    peer = CategoricalHMM(
        states, n_features=size, n_iter=1, init_params="", implementation="scaling"
    )
    rows = (np.exp(np.asarray(each, float)) for each in start)
    peer.startprob_, peer.transmat_, peer.emissionprob_ = (
        p / p.sum(-1, keepdims=True) for p in rows
    )
    return float(peer.fit(symbols[:, None], lengths).monitor_.history[0])


def _dynamax(start: hmm.Parameters, symbols: Any) -> Any:
    """Its smoother and expected transitions. The emission counts are added as jstruct adds them."""
    from dynamax.hidden_markov_model.inference import hmm_two_filter_smoother

    initial, transition, table = np.exp(start.initial), np.exp(start.transition), start.emission.T
    batches = symbols[: len(symbols) // (_LENGTH * _BATCH) * _LENGTH * _BATCH]

    def add(counts: Any, batch: Any) -> tuple[Any, None]:
        found = jax.vmap(hmm_two_filter_smoother, (None, None, 0))(
            initial, transition, table[batch]
        )
        return (
            counts[0] + found.trans_probs.sum(0),
            counts[1].at[batch].add(found.smoothed_probs),
        ), None

    e_step = jax.jit(lambda batches: jax.lax.scan(add, (0 * transition, 0 * table), batches))
    return lambda: jax.block_until_ready(e_step(batches.reshape(-1, _BATCH, _LENGTH)))


def rows(results: Results) -> list[Row]:
    seconds, large = results["seconds"], results["large"]
    work = f"Baum-Welch, {results['states']} states"
    pair = (
        {"seconds": seconds[name], "log_likelihood": results["log_likelihood"][name]}
        for name in ("jstruct", "hmmlearn")
    )
    found = [table.compared(work, "hmmlearn", pair)]
    if "dynamax" in seconds:
        found.append(Row(work, "dynamax", (seconds["jstruct"], seconds["dynamax"])))
    work, times = f"Baum-Welch, {large['states']} states", (seconds["wide"], seconds["products"])
    note = "the peak is of training on {tokens:,} tokens".format(**large)
    return [
        *found,
        Row(work, "Its products at XLA's dense rate", times, note, (large["megabytes"],)),
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
