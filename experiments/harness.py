"""What every experiment shares: its flags, and the files that it leaves in its work folder.

    python -m experiments.NAME --config=configs/NAME.py --data_dir=DATA --workdir=OUT

`--config=configs/NAME.py:tiny` picks a setting, and `--config.FIELD=VALUE` overrides a field.
A run of the standard setting, with no field changed, also writes its report into the manual.
"""

import hashlib
import importlib
import json
import platform
import sys
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from absl import app, flags
from ml_collections import ConfigDict, config_flags

import jstruct
from experiments import pages, programs
from experiments.pages import Regions
from jstruct.cli.support import runtime
from jstruct.config.machine import cores
from jstruct.errors import InputError, JstructError

Results = dict[str, Any]
Run = Callable[[ConfigDict, Path, Path], Results]
Report = Callable[[Results, Path], Regions]


def main(run: Run, report: Report, core_devices: bool = True) -> None:
    """Parses the flags, calls `execute`, and publishes what a standard run reports."""
    config = config_flags.DEFINE_config_file("config", help_string="The settings.")
    data_dir = flags.DEFINE_string("data_dir", None, "The folder of public corpora.", required=True)
    workdir = flags.DEFINE_string("workdir", None, "The folder for the results.", required=True)
    flags.mark_flag_as_required("config")

    def start(_: Sequence[str]) -> None:
        if core_devices:  # As the command line does. The library leaves a CPU as one device.
            runtime.use_cores(None)
        program, folder = programs.running(), Path(workdir.value)
        argument = config_flags.get_config_filename(flags.FLAGS["config"])
        is_published = program is not None and is_standard(program, argument, config.value)
        try:
            if is_published:
                check_same_code(folder)
            regions = execute(run, report, config.value, Path(data_dir.value), folder)
            print((folder / "report.md").read_text("utf-8"))
            if program and is_published:
                for page in pages.publish(program, regions, machine(), folder):
                    print(f"wrote {page}", file=sys.stderr)
        except JstructError as error:
            sys.exit(str(error))

    app.run(start)


def is_standard(program: str, argument: str, config: ConfigDict) -> bool:
    """Whether `--config=ARGUMENT` and any overrides are what the manual's command runs."""
    standard = importlib.import_module(f"configs.{programs.short(program)}").get_config()
    setting = Path(argument).name.partition(":")[2]
    return setting in ("", "standard") and config.to_dict() == standard.to_dict()


def check_same_code(workdir: Path, package: Path = Path(jstruct.__file__).parent) -> None:
    """Keeps the finished cells of older code from being published as new figures."""
    sources = sorted(x for x in package.rglob("*") if x.suffix in (".py", ".template", ".toml"))
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    record = workdir / "code.sha256"
    if record.exists() and record.read_text() != digest:
        raise InputError(f"{workdir}: jstruct has changed since this run began; name a new folder")
    workdir.mkdir(parents=True, exist_ok=True)
    record.write_text(digest)


def execute(run: Run, report: Report, config: ConfigDict, data_dir: Path, workdir: Path) -> Regions:
    """Writes config.json, results.json and report.md, and returns the parts of the report.

    `run(config, data_dir, workdir)` measures. `report(results, workdir)` makes tables and plots
    from results.json alone, which also has the `config` and the `machine`.
    """
    workdir.mkdir(parents=True, exist_ok=True)
    (workdir / "config.json").write_text(json.dumps(config.to_dict(), indent=2))
    results = run(config, data_dir, workdir) | {"config": config.to_dict(), "machine": machine()}
    (workdir / "results.json").write_text(kept := json.dumps(results, indent=2))
    regions = report(json.loads(kept), workdir)
    text = "\n\n".join([*regions.values(), f"Measured on {results['machine']}.\n"])
    (workdir / "report.md").write_text(text, encoding="utf-8")
    return regions


def machine() -> str:
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    return (
        f"{cores()} {'core' if cores() == 1 else 'cores'} of {name}, "
        f"Python {platform.python_version()}, JAX {metadata.version('jax')}"
    )
