"""log Z and its gradient: the public function beside PyTorch's CRFs and the training kernel.

Each hand-written derivative is also timed beside autodiff of its own forward pass.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from ml_collections import ConfigDict

from experiments import harness, markdown
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from experiments.pages import UNPUBLISHED, Regions
from jstruct import chain
from jstruct.scorers.linear.apply import Features, LinearScorer, TableIndex, Tables
from jstruct.structures.packed import chain as packed_chain
from jstruct.structures.packed import lattice as packed_lattice
from jstruct.structures.packed.chain import Parts

_STRUCT_BATCH = 8  # torch-struct takes L³ memory for each token, so it is timed on a part.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    results: Results = {"labels": {labels: _measure(config, labels) for labels in config.labels}}
    if config.rules:
        cases = {f"Chain's backward pass, {n} labels": _chain(config, n) for n in config.labels}
        cases["Lattice's backward pass"] = _lattice(config)
        cases["Sparse features' gradient, added in place"] = _linear(config)
        results["rules"] = {name: _compare(config, *case) for name, case in cases.items()}
    return results


def _compiled(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    call = partial(jax.jit(function), *jax.device_put(arguments))
    return lambda: jax.block_until_ready(call())


def _compare(
    config: ConfigDict, rule: Callable[..., Any], autodiff: Callable[..., Any], *arguments: Any
) -> Results:
    """The seconds of each, and how far their results differ, relative to the largest."""
    calls = {"rule": _compiled(rule, *arguments), "autodiff": _compiled(autodiff, *arguments)}
    pairs = zip(*(jax.tree.leaves(call()) for call in calls.values()), strict=True)
    difference = max(float(abs(a - b).max() / abs(b).max()) for a, b in pairs)
    return {"difference": difference, **timing.warm(calls, config.repeats, run=10)}


def _with_gradient(terms: Callable[..., Array]) -> Callable[..., Any]:
    return jax.value_and_grad(lambda *arguments: terms(*arguments).sum())


def _chain(config: ConfigDict, labels: int) -> tuple[Any, ...]:
    """The CRF's loss. Autodiff is spared the fall-back to log space, which the rule has."""
    rng, shape = np.random.default_rng(0), (config.tokens, config.sentences)
    scores = Parts(*(rng.standard_normal((*x, labels), np.float32) for x in (shape, [labels])))

    def rule(scores: Parts, start: Array, weight: Array, gold: Array) -> Array:
        everything = packed_chain.log_partition(scores, start, weight)
        return everything - packed_chain.score(scores, start, weight, gold)

    def autodiff(scores: Parts, start: Array, weight: Array, gold: Array) -> Array:
        everything = packed_chain._forward_backward(*scores[:2], start, weight[..., None])[0]
        return weight * (everything - packed_chain.path(scores, start, weight, gold)[0])

    arguments = (
        np.indices(shape)[0] == 0,
        np.ones(shape, np.float32),
        rng.integers(labels, size=shape),
    )
    return _with_gradient(rule), _with_gradient(autodiff), scores, *arguments


def _lattice(config: ConfigDict) -> tuple[Any, ...]:
    """Each row is a sentence, in which four arcs enter each state from the eight before it."""
    rng, (size, rows) = np.random.default_rng(0), config.lattice_block
    back = np.minimum(rng.integers(1, 9, (size, 4, rows)), np.arange(size)[:, None, None])
    graph = packed_lattice.Graph(back, np.indices((size, rows))[0] == size - 1)
    scores = tuple(rng.standard_normal(x.shape, np.float32) for x in (graph.final, back))

    def through(kernel: Callable[..., Array]) -> Callable[..., Any]:
        return _with_gradient(lambda scores, *others: kernel(*scores, *others))

    rule = packed_lattice.log_partition
    return through(rule), through(rule.fun), scores, graph, np.ones((size, rows), np.float32)


def _linear(config: ConfigDict) -> tuple[Any, ...]:
    """A pass over blocks whose tokens have 17 frequent features and two rare weights each."""
    rng, (blocks, tokens, features, classes) = np.random.default_rng(0), config.linear_pass
    size = 2 * features * classes
    scorer = LinearScorer((TableIndex(1 + np.arange(size // 2).reshape(features, classes)),))
    inputs = Features(
        rng.integers(features, size=(blocks, 17, tokens)),
        rng.integers([tokens, classes], size=(blocks, 2 * tokens, 2)),
        rng.integers(1 + size // 2, size, (blocks, 2 * tokens)),
    )

    def rule(total: Tables, scorer: LinearScorer, tables: Tables, block: Any) -> Tables:
        scores, add_gradient = scorer.forward(tables, block, None)
        return cast(Tables, add_gradient(total, scores))

    def autodiff(total: Tables, scorer: LinearScorer, tables: Tables, block: Any) -> Tables:
        scores, pull_back = jax.vjp(lambda x: scorer.forward(x, block, None)[0], tables)
        return cast(Tables, jax.tree.map(jnp.add, total, *pull_back(scores)))

    def over_blocks(add: Callable[..., Tables], weights: Array, scorer: Any, inputs: Any) -> Any:
        tables = scorer.prepare(weights)
        zeros = jax.tree.map(jnp.zeros_like, tables)
        total, _ = lax.scan(lambda x, block: (add(x, scorer, tables, block), None), zeros, inputs)
        return scorer.collect(total)

    weights = rng.standard_normal(size, np.float32)
    return partial(over_blocks, rule), partial(over_blocks, autodiff), weights, scorer, (inputs,)


def _measure(config: ConfigDict, labels: int) -> Results:
    """Sentences of equal length, so that packing itself gains nothing."""
    rng = np.random.default_rng(0)
    unary = rng.normal(size=(config.tokens, config.sentences, labels)).astype(np.float32)
    transition = rng.normal(size=(labels, labels)).astype(np.float32)
    start, weight = np.indices(unary.shape[:2])[0] == 0, np.ones(unary.shape[:2], np.float32)

    def total(unary: Array, transition: Array) -> Array:
        return jax.vmap(chain.log_partition, (1, None))(unary, transition).sum()

    calls = {
        "public": _compiled(jax.value_and_grad(total, (0, 1)), unary, transition),
        "kernel": _compiled(packed_chain.expectation, Parts(unary, transition), start, weight),
    }
    measured: Results = {"log_partition": [float(calls["public"]()[0])]}
    if config.torch:
        calls["pytorch-crf"] = _pytorch_crf(unary, transition)
        measured["log_partition"].append(calls["pytorch-crf"]())
    measured |= timing.warm(calls, config.repeats, run=10)
    if config.torch:
        part = timing.warm({"": _torch_struct(unary[:, :_STRUCT_BATCH], transition)}, 1)[""]
        measured["torch-struct"] = part * config.sentences / _STRUCT_BATCH
    return measured


def _pytorch_crf(unary: Any, transition: Any) -> Callable[[], float]:
    """Its log Z alone, without the score of a gold path that its public call would add."""
    import torch
    import torchcrf

    crf, scores = torchcrf.CRF(len(transition)), torch.tensor(unary, requires_grad=True)
    ends = dict.fromkeys(("start_transitions", "end_transitions"), torch.zeros(len(transition)))
    crf.load_state_dict(ends | {"transitions": torch.tensor(transition)})
    mask = torch.ones(unary.shape[:2], dtype=torch.bool)

    def call() -> float:
        total = crf._compute_normalizer(scores, mask).sum()
        torch.autograd.grad(total, (scores, crf.transitions))
        return float(total.detach())

    return call


def _torch_struct(unary: Any, transition: Any) -> Callable[[], Any]:
    import torch
    import torch_struct

    scores, steps = (torch.tensor(x, requires_grad=True) for x in (unary, transition))

    def call() -> Any:
        potentials = scores[1:].transpose(0, 1)[..., None] + steps.T
        total = torch_struct.LinearChainCRF(potentials).partition.sum()
        return torch.autograd.grad(total, (scores, steps))

    return call


def rows(results: Results) -> list[Row]:
    listed = []
    for labels, x in results["labels"].items():
        if "pytorch-crf" in x:
            peer = min("pytorch-crf", "torch-struct", key=x.get)
            totals = "log Z " + " / ".join(f"{total:,.1f}" for total in x["log_partition"])
            work = f"`chain.log_partition` and gradient, {labels} labels"
            listed.append(Row(work, peer, (x["public"], x[peer]), totals))
    for labels, x in results["labels"].items():
        work = f"Training kernel, {labels} labels"
        listed.append(Row(work, "Our autodiff", (x["kernel"], x["public"])))
    return listed


def report(results: Results, workdir: Path) -> Regions:
    rules = (
        [
            name,
            table.duration(x["rule"]),
            table.duration(x["autodiff"]),
            f"{x['autodiff'] / x['rule']:.1f}×",
        ]
        for name, x in results.get("rules", {}).items()
    )
    return {
        "derivatives": markdown.table(["Rule", "With it", "Autodiff", "Ratio"], rules),
        UNPUBLISHED: table.of(rows(results)),
    }


if __name__ == "__main__":
    harness.main(run, report)
