"""The hand-written training kernel beside autodiff of the public function."""

from functools import partial
from pathlib import Path

import jax
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from experiments import harness
from experiments.benchmarks import timing
from experiments.harness import Results
from jstruct import chain
from jstruct.structures import packed_chain


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    return {"labels": {labels: _measure(config, labels) for labels in config.labels}}


def _measure(config: ConfigDict, labels: int) -> dict[str, float]:
    """Sentences of equal length, so that packing itself gains nothing."""
    rng = np.random.default_rng(0)
    unary = rng.normal(size=(config.tokens, config.sentences, labels)).astype(np.float32)
    transition = rng.normal(size=(labels, labels)).astype(np.float32)
    start, weight = np.indices(unary.shape[:2])[0] == 0, np.ones(unary.shape[:2], np.float32)

    def total(unary: Array, transition: Array) -> Array:
        return jax.vmap(chain.log_partition, (1, None))(unary, transition).sum()

    unary, transition, start, weight = jax.device_put((unary, transition, start, weight))
    calls = {
        "autodiff": partial(jax.jit(jax.value_and_grad(total, (0, 1))), unary, transition),
        "kernel": partial(
            jax.jit(packed_chain.expectation), packed_chain.Parts(unary, transition), start, weight
        ),
    }
    waiting = {
        name: partial(lambda call: jax.block_until_ready(call()), call)
        for name, call in calls.items()
    }
    return timing.warm(waiting, config.repeats)


def report(results: Results, workdir: Path) -> str:
    rows = [
        [
            labels,
            f"{1e3 * t['kernel']:.1f}",
            f"{1e3 * t['autodiff']:.1f}",
            f"{t['autodiff'] / t['kernel']:.1f}×",
        ]
        for labels, t in results["labels"].items()
    ]
    return harness.table(["Labels", "Training kernel, ms", "Autodiff, ms", "Ratio"], rows)


if __name__ == "__main__":
    harness.main(run, report)
