"""usage: jstruct annotate RAW... --model=MODEL --output=PARTIAL [--words=LIST] [--dev=FILE]

Opens a local page that asks about the places where the model is least sure, and retrains as you
answer. Every answer is saved at once, and the same command resumes. End it with Ctrl-C.
"""

import contextlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from absl import flags

from jstruct import files
from jstruct.cli import options, tasks
from jstruct.cli.support import active_learning
from jstruct.errors import InputError

if TYPE_CHECKING:
    from jstruct.annotation.pools import Pool
    from jstruct.models.base import Model


def define(values: flags.FlagValues) -> None:
    options.add(
        values, "output", str, "The partial corpus to write; the answers are kept beside it"
    )
    active_learning.define(values)
    options.add(values, "dev", str, "Labelled data, to show the score after each retraining")
    options.add(values, "retrain_every", int, "Retrain after this many answers; 0 for never", 10)
    options.add(values, "save_model", str, "Write the adapted model here at the end")
    options.add(values, "port", int, "The port to listen on, at 127.0.0.1 (any free one)")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if importlib.util.find_spec("flask") is None:
        raise InputError("the page needs the `annotate` extra: run pip install flask")
    from jstruct.annotation import log, server
    from jstruct.annotation.session import Plan, Session

    output, words = (
        options.required(values, "output", "the partial corpus"),
        active_learning.words(values),
    )
    for path in filter(None, [output, values.save_model]):
        files.check_writable(
            path, filter(None, [*arguments, values.model, values.words, values.dev])
        )
    if Path(output).exists() and not Path(output + log.SUFFIX).exists():
        raise InputError(
            f"{output}: this file exists, and has no answers beside it; name a new one"
        )
    pool = active_learning.pool(arguments, values)
    if not pool.fits_page:
        raise InputError(
            f"{values.model}: the page cannot ask about {pool.annotates}; use `jstruct suggest`"
        )
    plan = Plan(
        output,
        words,
        values.ranking,
        values.budget,
        values.per_word,
        max(values.retrain_every, 0),
        values.dev and _dev_score(pool, values),
        values.save_model,
    )
    with contextlib.closing(Session(pool, plan)) as session:
        running, link = server.serve(session, values.port or 0)
        print("Open this link, and keep it to yourself. Ctrl-C ends the server.", file=sys.stderr)
        print(link, flush=True)
        running.serve_forever()
    print(f"\n{session.view()['answered']:,} answers are in {output}", file=sys.stderr)


def _dev_score(pool: "Pool", values: flags.FlagValues) -> Callable[["Model"], tuple[str, float]]:
    values["format"].unparse()  # It was for the raw text.
    gold = tasks.verbs(pool.model).read(pool.model, [values.dev], values)
    return lambda model: pool.score(model, gold)
