"""How long the annotation page makes a person wait. A simulated one answers its real server."""

import contextlib
import http.client
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ml_collections import ConfigDict

from experiments import english, harness
from experiments.benchmarks import table, timing
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.annotation.pools import Place, Pool
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.annotation.questions import Question
from jstruct.annotation.simulation import Person

_POLL_SECONDS, _ROUND, _WARM_ROUNDS = 0.05, 10, 5


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    sentences = english.conll2003(data_dir, "train")[: config.sentences]
    pool, text = ColdPool.start(sentences, []), workdir / "text.txt"
    text.write_text("".join(f"{each.text}\n" for each in sentences), "utf-8")
    cases = {}
    for encoder in config.encoders:
        with tempfile.TemporaryDirectory() as folder:
            flags = [f"--encoder={encoder}"] if encoder else []
            output = Path(folder, "answers.jsonl")
            own = f"--labels={','.join(pool.types)}", "--format=words", f"--output={output}"
            started = time.perf_counter()
            with _server(Path(folder), text, *own, *flags) as link:
                _request(link, "state")["questions"][0]
                first = time.perf_counter() - started
                case = _answer(link, pool, config.answers) | {"first": first}
            training = "-m", "jstruct", "train", output, f"--model={folder}/m", "--quiet", *flags
            case["train"] = timing.process(*training, cache=Path(folder))["seconds"]
            cases[encoder.rpartition("/")[2] or "sparse"] = case
    return {"cases": cases, "import": timing.process("-c", "import jax")["seconds"]}


@contextlib.contextmanager
def _server(cache: Path, *arguments: object) -> Iterator[str]:
    """It finds none of its code compiled, and no sentence encoded."""
    downloads = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "huggingface")
    environment = {"HF_HOME": str(downloads), **os.environ, "XDG_CACHE_HOME": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-m", "jstruct", "annotate", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            assert server.stdout is not None
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def _answer(link: str, pool: Pool, count: int) -> dict[str, Any]:
    """Answers without a pause until a retraining begins, and up to five more while it runs."""
    person, state = Person(pool), _request(link, "state")
    waits: dict[bool, list[float]] = {True: [], False: []}
    retrainings = []

    def answer() -> None:
        nonlocal state
        edit = person.answer(Question(Place(*state["questions"][0]["place"]), "", "", 0))
        was_busy = state["retraining"]
        state, seconds = timing.once(lambda: _request(link, "edit", edit._asdict()))
        waits[was_busy and state["retraining"]].append(seconds)

    def wait_while(condition: Any) -> None:
        nonlocal state
        while condition(state):
            time.sleep(_POLL_SECONDS)
            state = _request(link, "state")

    while state["learnt"] < count:
        if state["learnt"] >= count - _ROUND * _WARM_ROUNDS:  # So that all the text is ranked.
            wait_while(lambda state: state["encoded"] < 1)
        wait_while(lambda state: state["busy"])
        while not state["retraining"]:
            answer()
            wait_while(lambda state: state["busy"] and not state["retraining"])
        started = time.perf_counter()
        for _ in range(_ROUND // 2):
            time.sleep(2 * _POLL_SECONDS)
            answer()
        wait_while(lambda state: state["retraining"])
        retrainings.append(time.perf_counter() - started)
    return {"busy": waits[True], "idle": waits[False], "retrainings": retrainings}


def _request(link: str, route: str, body: object = None) -> Any:
    url = urlsplit(link)
    with contextlib.closing(http.client.HTTPConnection(url.netloc)) as connection:
        sent = None if body is None else json.dumps(body)
        headers = {"Content-Type": "application/json"}
        connection.request("POST" if sent else "GET", url.path + route, sent, headers)
        state = json.load(connection.getresponse())
    if state.get("error") or state["problem"]:
        raise RuntimeError(state.get("error") or state["problem"])
    return state


def rows(results: Results) -> list[Row]:
    found = []
    for name, case in results["cases"].items():
        busy, every = case["busy"] or case["idle"], case["retrainings"]
        waits = statistics.median(busy), statistics.median(case["idle"])
        warm = statistics.median(every[-_WARM_ROUNDS:]), case["train"]
        longest = f"the longest of {len(busy):,} is {1000 * max(busy):.0f} ms"
        rounds = f"the longest of {len(every)} rounds, compiling included, is {max(every):.1f} s"
        found += [
            Row(
                f"The page's first question, {name}",
                "`import jax`",
                (case["first"], results["import"]),
            ),
            Row(f"The next, while retraining, {name}", "The same while idle", waits, longest),
            Row(f"Retraining and choosing questions, {name}", "Our `train` alone", warm, rounds),
        ]
    return found


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
