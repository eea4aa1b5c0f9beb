"""`jstruct train` with no flags, beside the same command of an earlier commit.

It also runs with a looser tolerance, to show what stopping sooner costs.
"""

import io
import random
import subprocess
import zipfile
from collections.abc import Sequence
from pathlib import Path

from ml_collections import ConfigDict

import jstruct
from experiments import english, harness
from experiments.benchmarks import chunking, table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.corpus.sentence import Sentence

_CHECKOUT = Path(__file__).parents[2]
# The command, from the package in the folder that is its first argument.
_COMMAND = (
    "import runpy, sys; sys.path.insert(0, sys.argv.pop(1));"
    "runpy.run_module('jstruct', run_name='__main__')"
)


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    chunks = [jstruct.read(path)[: config.sentences] for path in chunking.files(data_dir)]
    ewt = [english.ewt(data_dir, part)[: config.sentences] for part in ("train", "test")]
    cases = {
        "CoNLL-2000": (chunks, 0),
        "UD English EWT": (ewt, 0),
        f"CoNLL-2000 with {config.hidden:.0%} hidden": (chunks, config.hidden),
    }
    sides: dict[str, list[object]] = {
        "now": [_CHECKOUT],
        "earlier": [_checked_out(config.commit, workdir / "earlier")],
        "looser": [_CHECKOUT, f"--tolerance={config.tolerance}"],
    }
    data, model, found = workdir / "train.txt", workdir / "model", dict[str, Results]()
    for name, ((train, test), hidden) in list(cases.items())[-config.cases :]:
        _write(train, data, hidden, random.Random(config.seed))
        found[name] = {}
        for side, (package, *flags) in sides.items():
            command = "train", data, f"--model={model}", "--json", "--quiet", *flags
            result = timing.process("-c", _COMMAND, package, *command)
            found[name][side] = result | {"score": jstruct.load(model).evaluate(test).headline[1]}
    return {"cases": found, "commit": config.commit, "tolerance": config.tolerance}


def _checked_out(commit: str, folder: Path) -> Path:
    """A folder with the package of that commit, compiled to bytecode as an installed one is."""
    command = ["git", "archive", "--format=zip", commit, "jstruct"]
    with zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=_CHECKOUT))) as archive:
        archive.extractall(folder)
    timing.process("-m", "compileall", "-q", folder)
    return folder


def _write(sentences: Sequence[Sentence], path: Path, hidden: float, rng: random.Random) -> None:
    with path.open("w", encoding="utf-8") as stream:
        for sentence in sentences:
            for *cells, [label] in zip(*sentence.columns, sentence.labels or (), strict=True):
                print(*cells, "?" if rng.random() < hidden else label, sep="\t", file=stream)
            print(file=stream)


def rows(results: Results) -> list[Row]:
    found = []
    for name, sides in results["cases"].items():
        looser = f"The same with `--tolerance={results['tolerance']}`"
        for work, side in ((f"{name}, no flags", "now"), (looser, "looser")):
            pair = sides[side], sides["earlier"]
            found.append(table.compared(work, f"jstruct {results['commit']}, no flags", pair))
            iterations = "iterations {} / {}".format(*(each["iterations"] for each in pair))
            scores = "score {:.2%} / {:.2%}".format(*(each["score"] for each in pair))
            found[-1] = found[-1]._replace(result=f"{iterations}; {scores}")
    return found


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
