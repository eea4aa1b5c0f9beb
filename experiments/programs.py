"""The programs by name, with the corpora that each reads and the commands that run it."""

import sys

from configs import benchmarks

CORPORA = {
    "adaptation": "kwdlc wac",
    "ambiguous_labels": "crowd-ner genia-pos",
    "asking": "conll2003 crossner prodigy-drugs",
    "disagreement": "conll2003 crowd-ner-full wrench",
    "encoder_curve": "conll2003",
    "entity_ratio": "genia-term",
    "few_labels": "conll2003 crossner genia-term kwdlc prodigy-drugs ud-ewt",
    "hierarchical_cost": "genia-term",
    "hmm_segmenting": "kwdlc tanaka wac",
    "hmm_tagging": "masc ud-ewt",
    "label_weights": "conll2003",
    "morphology": "kwdlc",
    "nested_spans": "conll2003 crossner genia-term",
    "parser_committee": "kwdlc wac",
    "peers": "conll2003",
    "phrase_lattice": "jfe tsutsuji ud-gsd",
    "prose": "prodigy-drugs ud-ewt",
    "universal_dependencies": "ud-ewt",
    "wide_gap": "zh-medical",
    "wrong_labels": "conll2003",
    "benchmarks": "",  # It has those of the benchmarks that it runs.
    "benchmarks.accuracy": "conll2000 ud-ewt",
    "benchmarks.aggregating": "conll2003 crowd-ner-full",
    "benchmarks.analysing": "kwdlc",
    "benchmarks.annotating": "conll2003",
    "benchmarks.baum_welch": "masc ud-ewt",
    "benchmarks.defaults": "conll2000 ud-ewt",
    "benchmarks.encoding": "crossner",
    "benchmarks.estimator": "conll2000",
    "benchmarks.kernels": "",
    "benchmarks.l1_penalty": "conll2000",
    "benchmarks.lattice": "jfe tsutsuji",
    "benchmarks.parsing": "ud-ewt",
    "benchmarks.perceptron": "conll2000 genia-term",
    "benchmarks.recipe": "conll2003",
    "benchmarks.scaling": "conll2000",
    "benchmarks.segmenting": "kwdlc wac",
    "benchmarks.spans": "conll2003",
    "benchmarks.sweep": "conll2000",
    "benchmarks.tagging": "conll2000",
    "benchmarks.trees": "kwdlc",
}


def running() -> str | None:
    """The name of the one that `python -m` started, if it is one of these."""
    spec = sys.modules["__main__"].__spec__
    name = spec.name.removeprefix("experiments.").removesuffix(".__main__") if spec else None
    return name if name in CORPORA else None


def short(program: str) -> str:
    """The name of its config."""
    return program.rpartition(".")[2]


def corpora(program: str) -> list[str]:
    parts = benchmarks.get_config().benchmarks if program == "benchmarks" else ()
    names = [program, *(f"{program}.{part}" for part in parts)]
    return sorted({corpus for name in names for corpus in CORPORA[name].split()})


def commands(program: str) -> str:
    """A block of Markdown that fetches its corpora and runs its standard setting."""
    name, needed = short(program), " ".join(corpora(program))
    pairs = [
        (
            f"python -m experiments.{program} --config=configs/{name}.py",
            f"--data_dir=data --workdir=runs/{name}",
        )
    ]
    if needed:  # With no names, `fetch` would take all.
        pairs.insert(0, ("python -m experiments.fetch --data_dir=data", needed))
    lines = (f"{a} {b}" if len(a + b) < 100 else f"{a} \\\n    {b}" for a, b in pairs)
    return "\n".join(["```sh", *lines, "```"])
