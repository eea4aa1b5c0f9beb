"""Every benchmark in turn, each in a process of its own, and one table of them all.

A benchmark whose results are already in the work folder is not run again.
"""

import importlib
import json
import subprocess
import sys
from pathlib import Path

from ml_collections import ConfigDict

from experiments import harness
from experiments.benchmarks import table
from experiments.harness import Results
from experiments.pages import Regions

_CONFIGS = Path(__file__).parents[2] / "configs"


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    found = {}
    for name in config.benchmarks:
        if not (results := workdir / name / "results.json").exists():
            flags = f"--data_dir={data_dir}", f"--workdir={results.parent}"
            setting = f"--config={_CONFIGS / name}.py:{config.setting}"
            command = [sys.executable, "-m", f"{__package__}.{name}", setting, *flags]
            subprocess.run(command, check=True, stdout=sys.__stderr__)
        found[name] = json.loads(results.read_text())
    return {"benchmarks": found}


def report(results: Results, workdir: Path) -> Regions:
    rows = (
        row
        for name, found in results["benchmarks"].items()
        for row in importlib.import_module(f"{__package__}.{name}").rows(found)
    )
    return {"table": table.of(rows)}


if __name__ == "__main__":
    harness.main(run, report)
