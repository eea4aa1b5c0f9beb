"""Projective marginals beside torch-struct's, and the memory of training the tree CRF on KWDLC."""

import functools
import itertools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from experiments import harness
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct import tree
from jstruct.corpus.formats import tree_files
from jstruct.learning import devices


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    shape = config.batch, config.words + 1, config.words + 1
    arcs = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    # Both tools get all cores: PyTorch as threads, and JAX as devices.
    mesh = devices.mesh(None)
    marginals = jax.jit(
        jax.vmap(functools.partial(tree.marginals, projective=True)),
        compiler_options=devices.compiler_options(mesh),
    )
    placed = devices.put(arcs, mesh, devices.AXIS)
    functions = {"jstruct": lambda: np.asarray(marginals(placed))}
    if config.torch:
        functions["torch-struct"] = _torch_struct(arcs)
    results: Results = {"seconds": timing.warm(functions, config.repeats)}
    results["difference"] = float(
        np.ptp([function() for function in functions.values()], axis=0).max()
    )

    data, flags = data_dir / "kwdlc/train.knp.gz", ["--task=parse", "--json", "--quiet"]
    flags.append("--max_iterations=10")  # Memory has reached its peak by then.
    if config.sentences:
        trees = itertools.islice(tree_files.read(data), config.sentences)
        (data := workdir / "few.knp").write_text("".join(map(tree_files.write, trees)), "utf-8")
    results["training"] = timing.process(
        "-m", "jstruct", "train", data, f"--model={workdir}/parser", *flags
    )
    return results


def _torch_struct(arcs: Any) -> Any:
    """It has the root's arcs on the diagonal."""
    import torch
    import torch_struct

    word = np.arange(arcs.shape[1] - 1)
    scores = arcs[:, 1:, 1:].copy()
    scores[:, word, word] = arcs[:, 0, 1:]

    def marginals() -> Any:
        potentials = torch.from_numpy(scores).requires_grad_()
        inner = torch_struct.DependencyCRF(potentials, multiroot=False).marginals.detach().numpy()
        found = np.pad(inner, ((0, 0), (1, 0), (1, 0)))
        found[:, 0, 1:], found[:, word + 1, word + 1] = inner[:, word, word], 0
        return found

    return marginals


def rows(results: Results) -> list[Row]:
    seconds, peak = results["seconds"], (results["training"]["megabytes"],)
    note = f"they differ by {results['difference']:.1g}; the peak is of training on KWDLC"
    return [
        Row("Projective marginals", peer, (seconds["jstruct"], seconds[peer]), note, peak)
        for peer in seconds.keys() - {"jstruct"}
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
