"""usage: jstruct suggest TEXT... --model=MODEL [--output=SHEET.csv | --json]

Finds the places in raw text that a model is least sure of, and writes them as a spreadsheet of
questions. Fill in its answer column, and `jstruct label --answers` makes a corpus of it.

An answer is y, n, s to skip, or the right label. --json writes a line for each question, the best
first, with its "sentence" and its tokens from "start" up to "stop", all counted from 0. It obeys
the labels that TEXT has, and asks nothing that they settle.
"""

import itertools
import json
import sys
from typing import TYPE_CHECKING

from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import active_learning, output

if TYPE_CHECKING:
    from jstruct.annotation.pools import Pool
    from jstruct.annotation.questions import Question


def define(values: flags.FlagValues) -> None:
    options.add_output(values)
    options.add(values, "json", bool, "Write JSON lines, and obey the labels in the input")
    active_learning.define(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    asking = active_learning.asking(values)
    if values.output:
        inputs = [*options.all_files(arguments), values.model, values.words]
        files.check_writable(values.output, filter(None, inputs))
    pool = active_learning.pool(arguments, values, with_labels=values.json)
    from jstruct.annotation import questions, sheet
    from jstruct.annotation.learner import Learner

    if not pool.fits_page or not (pool.has_labels or values.json):
        asking = asking._replace(ranking=values.ranking)
    learner = Learner(pool, asking)
    learner.use_everything()
    chosen = learner.questions(pool.given, values.budget)
    if asking.is_ranked:
        unsettled = (x for x in chosen if not pool.is_settled(x.place, pool.given))
        chosen = list(itertools.islice(questions.select(unsettled, values.per_word), values.budget))
    with output.writer(values.output) as write:
        if values.json:
            write("".join(_json_line(pool, question) for question in chosen))
        else:
            chosen.sort(key=lambda question: -question.entropy)
            # Excel takes a file without a byte-order mark to be in the local code page.
            write(("\ufeff" if values.output else "") + sheet.write(pool, chosen))
    sentences = sum(map(bool, pool.units))
    print(f"{len(chosen):,} questions, from {sentences:,} sentences", file=sys.stderr)


def _json_line(pool: "Pool", question: "Question") -> str:
    left, right = pool.context(question.place)
    line = question.place._asdict() | {"text": question.word, "guess": question.guess}
    line |= {"entropy": round(question.entropy, 4), "random": question.sample is not None}
    number, start, stop = question.place
    record = getattr(pool.sentences[number], "record", None)
    if record is not None and record.passage is not None:
        offsets = pool.sentences[number].offsets
        line |= {"source": record.source, "characters": [offsets[start][0], offsets[stop - 1][1]]}
    return json.dumps(line | {"left": left, "right": right}, ensure_ascii=False) + "\n"
