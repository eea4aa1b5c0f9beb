"""usage: jstruct annotate TEXT... --labels=TYPE,...
       jstruct annotate TEXT... --model=MODEL --output=FILE

Opens a local web page that asks about the places where a model is least sure, and retrains as you
answer. It can start with no model, and leaves a model and a partly labelled corpus.

It also learns from any labelled files among TEXT. Every answer is saved at once, and the same
command resumes. End it on the page, or with Ctrl-C.
"""

import functools
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from absl import flags

from jstruct import files
from jstruct.cli import options, tasks
from jstruct.cli.support import active_learning, page, unused
from jstruct.corpus.reading import Reader
from jstruct.corpus.textfiles import text
from jstruct.errors import InputError
from jstruct.models.tagging import label_checks

if TYPE_CHECKING:
    from jstruct.annotation.pools import Pool


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("labels", list, "The types of entities; more can be added on the page", form="TYPE,...")
    add("gazetteer", str, "With no --model, a list of name<TAB>type to start from")
    add("encoder", str, "With no --model, a pretrained encoder, as for `train`", form="NAME")
    add(
        "output",
        str,
        "The corpus to write. The answers are kept beside it",
        otherwise="with no --model, TEXT.labelled.jsonl",
    )
    active_learning.define(values)
    add("dev", str, "Held-out labelled data, whose score the page shows")
    add("retrain_every", int, "Retrain after this many answers; 0 for never", 10)
    add(
        "save_model",
        str,
        "The model to write at the end",
        form="MODEL",
        otherwise="with no --model, the output's name with .model",
    )
    add("anchor", bool, "Keep the weights near --model's, so that few answers do no harm", True)
    add("port", int, "The port to listen on, at 127.0.0.1", otherwise="any free one")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    page.check()
    from jstruct.annotation.session import Plan, Session

    asking = active_learning.asking(values)
    output, model = _outputs(options.inputs(arguments, "the raw text"), values)
    pool = _pool(arguments, values, output)
    has_budget = values.model or values["budget"].present
    plan = Plan(
        output,
        asking,
        values.budget if has_budget else None,
        max(values.retrain_every, 0),
        _dev(pool, values) if values.dev else None,
        model,
    )
    session = Session(pool, plan)
    page.serve(session, values.port)
    state = session.view()
    count = state["answered"] - state["skipped"]
    print(
        f"\n{count:,} {'answer is' if count == 1 else 'answers are'} in {output}", file=sys.stderr
    )
    if model is not None:
        message = "there is no model yet: mark a span, and a token that is in none"
        print(f"the model is in {model}" if session.save_model() else message, file=sys.stderr)


def _outputs(paths: list[str], values: flags.FlagValues) -> tuple[str, str | None]:
    """The names of the corpus and of the model, which are safe to write."""
    from jstruct.annotation import journal

    output, model = values.output, values.save_model
    if values.model:
        output = options.required(values, "output", "the partial corpus")
    else:
        name = "text" if paths[0] == text.STANDARD_INPUT else Path(paths[0]).resolve().name
        output = output or f"{Path(name.removesuffix('.gz')).stem}.labelled.jsonl"
        model = model or str(Path(output).with_suffix(".model"))
    sides = values.model, values.words, values.dev, values.gazetteer
    for path in filter(None, [output, model]):
        files.check_writable(path, filter(None, [*options.all_files(paths), *sides]))
    if model and Path(model).resolve() in {
        Path(output + x).resolve() for x in ("", journal.SUFFIX)
    }:
        raise options.UsageError(f"{model} is for the answers; name another --save_model")
    if output.endswith(".gz"):
        raise options.UsageError("--output is written after every answer, and cannot be gzipped")
    for path in filter(None, [output, None if values.save_model else model]):
        if Path(path).exists() and not Path(output + journal.SUFFIX).exists():
            raise InputError(
                f"{path}: this file exists, and has no answers beside it; name a new --output"
            )
    return output, model


def _pool(arguments: list[str], values: flags.FlagValues, output: str) -> "Pool":
    from jstruct.annotation import journal

    if not values.model:
        unused.check(values, set(values) - {"anchor"}, "with no --model")
        pool = active_learning.cold_pool(arguments, values)
        if not pool.types and not Path(output + journal.SUFFIX).exists():
            raise options.UsageError(
                "name the types of entities, as in --labels=PERSON,COMPANY, or a --model to improve"
            )
        return pool
    if others := options.given(values, ("gazetteer", "encoder")):
        raise options.UsageError(f"--{min(others)} is for a start with no --model")
    pool = active_learning.pool(arguments, values)
    if not pool.fits_page:
        raise InputError(
            f"{values.model}: the page cannot ask about {pool.annotates}; use `jstruct suggest`"
        )
    return replace(pool, anchor=values.anchor).with_types(active_learning.types(values))


def _dev(pool: "Pool", values: flags.FlagValues) -> list[Any]:
    values["format"].unparse()  # It was for the raw text.
    if pool.model is not None:
        return list(tasks.verbs(pool.model).read(pool.model, [values.dev], values))
    dev = active_learning.words_and_labels(Reader(**options.reading(values)), values.dev)
    label_checks.count_labels(dev, "dev")
    return dev
