"""Segments and brackets beside torch-struct's, and the span tagger's training beside a chain's."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from experiments import english, harness
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct import brackets, segments
from jstruct.learning import devices

Measured = Callable[[], list[Any]]  # Each example's log Z, and then the gradients of their sum.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    rng, size, labels = np.random.default_rng(0), config.tokens, config.labels
    shapes = {
        "Segments": [(size, config.longest, labels), (labels, labels)],
        "Brackets": [(size, size, labels)],
    }
    results: Results = {"structures": {}}
    pairs: list[tuple[Any, Any]] = [(segments, _semi), (brackets, _tree)]
    for name, (structure, peer) in zip(shapes, pairs, strict=True):
        scores = [rng.normal(size=(config.batch, *x)).astype(np.float32) for x in shapes[name]]
        functions = {"jstruct": _jstruct(structure.log_partition, scores)}
        if config.torch:
            functions["torch-struct"] = _torch_struct(peer, scores)
        seconds = timing.warm(functions, config.repeats, config.run)
        answers = zip(*(function() for function in functions.values()), strict=True)
        difference = max(float(np.ptp(np.array(each), axis=0).max()) for each in answers)
        results["structures"][name] = {"seconds": seconds, "difference": difference}

    sentences = english.conll2003(data_dir, "train")[: config.sentences]
    rows = ([*zip(x.tokens, (y for [y] in x.labels or ()), strict=True), ()] for x in sentences)
    lines = ("\t".join(row) + "\n" for row in itertools.chain.from_iterable(rows))
    (data := workdir / "entities.tsv").write_text("".join(lines), "utf-8")
    command = "-m", "jstruct", "train", data, f"--model={workdir}/model", "--json", "--quiet"
    results["training"] = {x: timing.process(*command, f"--task={x}") for x in ("spans", "tag")}
    return results


def _jstruct(log_partition: Callable[..., jax.Array], scores: list[Any]) -> Measured:
    # Both tools get all cores: PyTorch as threads, and JAX as devices.
    mesh = devices.mesh(None)
    both = jax.jit(
        jax.vmap(jax.value_and_grad(log_partition, range(len(scores)))),
        compiler_options=devices.compiler_options(mesh),
    )
    placed = devices.put(scores, mesh, devices.AXIS)
    return lambda: jax.block_until_ready(jax.tree.leaves(both(*placed)))


def _torch_struct(log_partition: Callable[..., Any], scores: list[Any]) -> Measured:
    import torch

    def measured() -> list[Any]:
        tensors = [torch.from_numpy(each).requires_grad_() for each in scores]
        totals = log_partition(*tensors)
        return [x.detach().numpy() for x in (totals, *torch.autograd.grad(totals.sum(), tensors))]

    return measured


def _semi(unary: Any, transition: Any) -> Any:
    """It scores [start, width, label, label before], and sums over a label before the first."""
    import torch
    import torch_struct

    steps = transition.mT[:, None].repeat(1, unary.shape[1], 1, 1)
    steps[:, 0] = -np.log(unary.shape[3])
    edges = torch.nn.functional.pad(unary[..., None] + steps[:, :, None], (0, 0, 0, 0, 1, 0))
    return torch_struct.SemiMarkovCRF(edges).partition


def _tree(spans: Any) -> Any:
    import torch_struct

    return torch_struct.TreeCRF(spans).partition


def rows(results: Results) -> list[Row]:
    found = [
        Row(
            f"{name}: log Z and gradient",
            peer,
            (each["seconds"]["jstruct"], each["seconds"][peer]),
            f"they differ by {each['difference']:.1g}",
        )
        for name, each in results["structures"].items()
        for peer in each["seconds"].keys() - {"jstruct"}
    ]
    runs = results["training"].values()
    seconds, peaks = (tuple(each[key] for each in runs) for key in ("seconds", "megabytes"))
    return [*found, Row("Span tagger: training", "jstruct's chain", seconds, "", peaks)]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
