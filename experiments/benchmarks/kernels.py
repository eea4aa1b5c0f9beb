"""log Z and its gradient: the public function beside PyTorch's CRFs and the training kernel."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from experiments import harness
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct import chain
from jstruct.structures.packed import chain as packed_chain

_STRUCT_BATCH = 8  # torch-struct takes L³ memory for each token, so it is timed on a part.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    return {"labels": {labels: _measure(config, labels) for labels in config.labels}}


def _measure(config: ConfigDict, labels: int) -> Results:
    """Sentences of equal length, so that packing itself gains nothing."""
    rng = np.random.default_rng(0)
    unary = rng.normal(size=(config.tokens, config.sentences, labels)).astype(np.float32)
    transition = rng.normal(size=(labels, labels)).astype(np.float32)
    start, weight = np.indices(unary.shape[:2])[0] == 0, np.ones(unary.shape[:2], np.float32)

    def total(unary: Array, transition: Array) -> Array:
        return jax.vmap(chain.log_partition, (1, None))(unary, transition).sum()

    def compiled(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        call = partial(jax.jit(function), *jax.device_put(arguments))
        return lambda: jax.block_until_ready(call())

    calls = {
        "public": compiled(jax.value_and_grad(total, (0, 1)), unary, transition),
        "kernel": compiled(
            packed_chain.expectation, packed_chain.Parts(unary, transition), start, weight
        ),
    }
    found: Results = {"log_partition": [float(calls["public"]()[0])]}
    if config.torch:
        calls["pytorch-crf"] = _pytorch_crf(unary, transition)
        found["log_partition"].append(calls["pytorch-crf"]())
    found |= timing.warm(calls, config.repeats, run=10)
    if config.torch:
        part = timing.warm({"": _torch_struct(unary[:, :_STRUCT_BATCH], transition)}, 1)[""]
        found["torch-struct"] = part * config.sentences / _STRUCT_BATCH
    return found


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
    found = []
    for labels, x in results["labels"].items():
        if "pytorch-crf" in x:
            peer = min("pytorch-crf", "torch-struct", key=x.get)
            totals = "log Z " + " / ".join(f"{total:,.1f}" for total in x["log_partition"])
            work = f"`chain.log_partition` and gradient, {labels} labels"
            found.append(Row(work, peer, (x["public"], x[peer]), totals))
    return found + [
        Row(f"Training kernel, {labels} labels", "Our autodiff", (x["kernel"], x["public"]))
        for labels, x in results["labels"].items()
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
