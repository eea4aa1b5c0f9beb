"""What every experiment shares: its flags, and the files that it leaves in its work folder.

    python -m experiments.NAME --config=configs/NAME.py --data_dir=DATA --workdir=OUT

`--config=configs/NAME.py:tiny` picks a setting, and `--config.FIELD=VALUE` overrides a field.
"""

import json
import os
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from absl import app, flags
from ml_collections import ConfigDict, config_flags

from jstruct.cli.support import runtime
from jstruct.errors import JstructError

Results = dict[str, Any]
Run = Callable[[ConfigDict, Path, Path], Results]
Report = Callable[[Results, Path], str]


def main(run: Run, report: Report, core_devices: bool = True) -> None:
    """Parses the flags and calls `execute`."""
    config = config_flags.DEFINE_config_file("config", help_string="The settings.")
    data_dir = flags.DEFINE_string("data_dir", None, "The folder of public corpora.", required=True)
    workdir = flags.DEFINE_string("workdir", None, "The folder for the results.", required=True)
    flags.mark_flag_as_required("config")

    def start(_: Sequence[str]) -> None:
        if core_devices:  # As the command line does. The library leaves a CPU as one device.
            runtime.use_cores(None)
        try:
            print(execute(run, report, config.value, Path(data_dir.value), Path(workdir.value)))
        except JstructError as error:
            sys.exit(str(error))

    app.run(start)


def execute(run: Run, report: Report, config: ConfigDict, data_dir: Path, workdir: Path) -> str:
    """Writes config.json, results.json and report.md, and returns the report.

    `run(config, data_dir, workdir)` measures; `report(results, workdir)` makes tables and plots.
    """
    workdir.mkdir(parents=True, exist_ok=True)
    (workdir / "config.json").write_text(json.dumps(config.to_dict(), indent=2))
    results = run(config, data_dir, workdir) | {"machine": machine()}
    (workdir / "results.json").write_text(json.dumps(results, indent=2))
    text = f"{report(results, workdir)}\n\nMeasured on {results['machine']}.\n"
    (workdir / "report.md").write_text(text, encoding="utf-8")
    return text


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    return (
        f"{os.cpu_count()} cores of {name}, Python {platform.python_version()}, "
        f"JAX {metadata.version('jax')}"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
