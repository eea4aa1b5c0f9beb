"""The public interface as the code has it. To pin additions, and rewrite docs/reference/:

python -m tests.released.interface
"""

import dataclasses
import functools
import inspect
import itertools
import json
from pathlib import Path

import jstruct
from jstruct.cli.help import command
from jstruct.cli.help.overview import VERBS
from jstruct.cli.tasks import TASKS
from tests.released import commands_page

PINNED = Path(__file__).with_name("interface.json")
REFERENCE = Path(__file__).parents[2] / "docs/reference"

MODULES = ["chain", "hmm", "lattice", "tree", "committee", "costs", "nn", "sklearn", "types"]
MODULES += ["encoders", "annotators", "segments", "brackets", "spacy"]
# Classes that serve the package too, with those of their members that are for users.
MEMBERS = {
    "Tagger": "train tag predict predict_marginals predict_nbest predict_entropies evaluate labels "
    "scheme entities tokenise",
    "Segmenter": "train segment predict predict_marginals predict_partial predict_nbest evaluate",
    "PhraseTagger": "train from_dictionary with_entries tag analyse predict predict_nbest "
    "evaluate missing entities tokenise",
    "SpanTagger": "train tag predict with_entries evaluate labels entities tokenise",
    "Parser": "train rule_based predict predict_nbest parse parse_nbest evaluate",
    "Analyser": "train analyse predict with_entries evaluate columns",
    "Pipeline": "train predict parse predict_nbest with_entries evaluate",
    "Committee": "of fit predict parse predict_marginals evaluate labels members entities tokenise",
    "HMM": "train supervised predict predict_marginals evaluate parameters states",
    "Clusters": "train read predict states",
    "Gazetteer": "__init__ read label",
    "Hierarchy": "__init__ read from_paths cost distance ancestors top expand parents",
    "Segmented": "__init__ from_words raw words text gaps weight",
    "TrainingInterrupted": "__init__",
    "encoders.Encoder": "load encode batch apply parameters with_parameters module "
    "name revision checksum layers width",
    "encoders.WordVectors": "load encode name checksum width",
    "lattice.Lattice": "",
    "nn.CRF": "__init__ __call__ decode marginals",
    "spacy.Component": "tagger",
    "types.Audit": "findings corrected without_doubts",
    "types.Consensus": "sentences labels confidences annotators agreement partial train",
    "types.Sentence": "tokens columns labels weight text offsets paragraph",
    "types.Entities": "html terminal text",
    "types.DependencyTree": "units heads kind probabilities weight texts known_heads relations "
    "known_relations relation_probabilities",
    "types.Word": "text start tags confidences",
    "types.SpanScores": "sentences span_sentences by_type by_depth clashing top_level spans f1 "
    "headline as_dict",
    "types.Scores": "accuracy f1 spans by_type confusions mean_cost top_level sentences tokens "
    "headline as_dict",
}
OF_EVERY_MODEL = "save inspect kind settings summary"


def exports():
    """Each public name with its object."""
    found = {name: getattr(jstruct, name) for name in jstruct.__all__ if name not in MODULES}
    for module in MODULES:
        owner = getattr(jstruct, module)
        found |= {f"{module}.{name}": getattr(owner, name) for name in owner.__all__}
    for name, module in [(name, x) for name, x in found.items() if inspect.ismodule(x)]:
        del found[name]
        found |= {f"{name}.{x}": getattr(module, x) for x in module.__all__}
    return found


def members(kind, names):
    """Those named, or else all of its own. A field has None."""
    fields = [*getattr(kind, "_fields", ())]
    if dataclasses.is_dataclass(kind):
        fields = [each.name for each in dataclasses.fields(kind)]
    if hasattr(kind, "save"):
        names += f" {OF_EVERY_MODEL}"
    if names is None:
        own = [name for name in vars(kind) if not name.startswith(("_", "set_"))]
        is_estimator = hasattr(kind, "fit")
        names = ["__init__", *(x for x in own if x not in fields)] if is_estimator else fields + own
    else:
        names = names.split()
    found = {name: None if name in fields else getattr(kind, name) for name in names}
    return {name: x if callable(x) or hasattr(x, "__get__") else None for name, x in found.items()}


def parameters(function):
    """Such as ["x", "y=1", "*", "z=None"]. Nothing for what cannot be called."""
    if not callable(function) or not hasattr(function, "__name__"):
        return None
    signature = inspect.signature(function)
    kept = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name not in ("self", "parent") and (each.name, each.default) != ("name", None)
    ]
    return list(filter(None, str(inspect.Signature(kept))[1:-1].split(", ")))


@functools.cache
def commands():
    """Each command, and `train` once for each task."""
    return [
        command.load(verb, [f"--task={task}"])
        for verb in VERBS
        for task in (TASKS if verb == "train" else [None])
    ]


def current():
    """From each name to its parameters. The keywords of the `train` methods are the flags."""
    found = {}
    for name, kind in exports().items():
        found[name] = None if inspect.isclass(kind) else parameters(kind)
        own = members(kind, MEMBERS.get(name)) if inspect.isclass(kind) else {}
        found |= {f"{name}.{member}": parameters(value) for member, value in own.items()}
        if own and hasattr(kind, "_fields"):
            found[f"{name}._fields"] = list(kind._fields)
    for each in commands():
        for name, option in each.described().items():
            default = [str(each.values[name].default_unparsed)]
            found |= {f"jstruct {each.name} --{x}": default for x in (name, option.alias) if x}
    return found


def pages():
    """The text of each generated page of the reference."""
    return {"commands.md": commands_page.page(commands()), "python.md": _python_page()}


def _python_page():
    lines = [_OPENING]
    for module, group in itertools.groupby(exports().items(), lambda x: x[0].rpartition(".")[0]):
        entries = (
            _class(name, x, members(x, MEMBERS.get(name)))
            if inspect.isclass(x)
            else _entry(name, x)
            for name, x in group
        )
        lines += [f"## jstruct.{module}".rstrip("."), "\n".join(entries)]
    return "\n\n".join(lines) + "\n"


_OPENING = """# Python interface

Every public name, written from the code. These are kept working in later releases, and any other
name may change. All are under `jstruct`. `help()` on one gives its types and its whole description.

A model's `train` takes the [flags of its task](commands.md) as keywords, with these exceptions:

| Flags | In Python |
| --- | --- |
| `--feature_label_pairs`, `--stream_folder` | Only their other names, `weights` and `cache` |
| `--folds` | A keyword of `sweep` |
| `--annotators`, `--gold` and a tagger's `--rules` | Keywords of `aggregate` |
| `--task`, `--model`, `--json`, `--quiet` and those for several hosts | No keyword |"""


def _entry(name, value):
    arguments = parameters(value)
    call = "" if arguments is None else f"({', '.join(arguments)})"
    return f"- `{name}{call}`{_summary(value)}"


def _class(name, kind, own):
    own = dict(own)
    call = f"({', '.join(parameters(own.pop('__init__')))})" if "__init__" in own else ""
    lines = [f"- **`{name}{call}`**{_summary(kind)}"]
    lines += [f"  {_entry(member, x)}" for member, x in own.items() if callable(x)]
    if values := [f"`{member}`" for member, x in own.items() if not callable(x)]:
        lines.append(f"  - {', '.join(values)}")
    return "\n".join(lines)


def _summary(value):
    text = " ".join((value.__doc__ or "").strip().split("\n\n")[0].split())
    is_generated = text.startswith(f"{getattr(value, '__name__', '')}(")
    return f": {text}" if text and not is_generated and hasattr(value, "__name__") else ""


if __name__ == "__main__":
    pinned = current() | (json.loads(PINNED.read_text()) if PINNED.exists() else {})
    rows = (f"{json.dumps(name)}: {json.dumps(pinned[name])}" for name in sorted(pinned))
    PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n")
    for name, page in pages().items():
        (REFERENCE / name).write_text(page, "utf-8")
