"""An iteration of Baum-Welch on UD EWT beside hmmlearn and dynamax, and its memory at scale."""

import itertools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from hmmlearn.hmm import CategoricalHMM
from ml_collections import ConfigDict

from experiments import english, harness
from experiments.benchmarks import timing
from experiments.harness import Results
from jstruct import hmm
from jstruct.corpus.raw_text import Spool
from jstruct.learning import devices, em
from jstruct.models.baum_welch import Flat
from jstruct.models.raw_corpus import RawCorpus
from jstruct.models.settings import SymbolSettings

_LENGTH, _BATCH = 16, 256  # dynamax needs equal lengths. It gets the mean one.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    words = [s.columns[0] for s in english.ewt(data_dir, "train")[: config.sentences]]
    plain = SymbolSettings(normalise=False, unknown_classes=False, min_count=1)
    alphabet = RawCorpus.of(Spool(words)).alphabet(plain)
    symbols, lengths = alphabet.encode(words)
    start = hmm.random(jax.random.key(0), config.states, len(alphabet))

    mesh = devices.mesh(None)
    arguments = devices.put(start, mesh), Flat(symbols, lengths).groups(len(alphabet), mesh), 0.0
    step = jax.jit(em.exact_step, static_argnums=3, compiler_options=devices.compiler_options(mesh))
    found: dict[str, float] = {}
    functions = {
        "jstruct": lambda: found.update(
            jstruct=float(jax.block_until_ready(step(*arguments, mesh))[1])
        ),
        "hmmlearn": lambda: found.update(hmmlearn=_hmmlearn(start, symbols, lengths)),
    }
    if config.dynamax:
        functions["dynamax"] = _dynamax(start, symbols)
    seconds = timing.warm(functions, config.repeats)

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
        "jstruct", "train", workdir / "raw.txt", f"--model={workdir}/hmm", *flags
    )
    return {"seconds": seconds, "log_likelihood": found, "tokens": len(symbols), "large": large}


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


def report(results: Results, workdir: Path) -> str:
    seconds, large = results["seconds"], results["large"]
    rows = [
        [
            name,
            f"{each:.2f}",
            f"{each / seconds['jstruct']:.0f}×" * (name != "jstruct"),
            f"{results['log_likelihood'][name]:,.0f}" if name in results["log_likelihood"] else "",
        ]
        for name, each in seconds.items()
    ]
    memory = "{states} states on {tokens:,} tokens peak at {megabytes:,.0f} MB.".format(**large)
    return f"{harness.table(['', 'Seconds', 'Ratio', 'Log-likelihood'], rows)}\n\n{memory}"


if __name__ == "__main__":
    harness.main(run, report)
