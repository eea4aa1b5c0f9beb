"""The `estimator` benchmark with an L1 penalty: do both libraries keep the same few weights?"""

from pathlib import Path

from experiments import harness, markdown
from experiments.benchmarks import estimator
from experiments.harness import Results
from experiments.pages import Regions

run = estimator.run


def report(results: Results, workdir: Path) -> Regions:
    [found] = results["rows"]
    rows = (
        [name, f"{found[name]['nonzero']:,}", f"{found[name]['objective']:,.1f}"]
        for name in estimator.TOOLS
    )
    title = "`c1={c1:g}, c2={c2:g}`".format(**found)
    return {
        "models": markdown.blocks(
            markdown.table([title, "Weights not zero", "Objective"], rows),
            f"Their labels agree on {found['agreement']:.2%} of the test tokens.",
        )
    }


if __name__ == "__main__":
    harness.main(run, report)
