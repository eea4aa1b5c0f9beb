"""usage: jstruct suggest RAW... --model=MODEL [--words=LIST] [--output=SHEET.csv]

Finds the places in raw text that the model is least sure of, and writes them as a spreadsheet.
Fill in its answer column, then run `jstruct label RAW... --model=MODEL --answers=SHEET.csv`.
"""

import itertools
import sys

from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import active_learning, output


def define(values: flags.FlagValues) -> None:
    options.add(values, "output", str, "The CSV file to write (standard output)")
    active_learning.define(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    words = active_learning.words(values)
    if values.output:
        files.check_writable(values.output, filter(None, [*arguments, values.model, values.words]))
    pool = active_learning.pool(arguments, values)
    from jstruct.annotation import questions, sheet

    ranked = questions.rank(pool, pool.model, words, values.ranking)
    chosen = list(itertools.islice(questions.select(ranked, values.per_word), values.budget))
    with output.writer(values.output) as write:
        # Excel takes a file without a byte-order mark to be in the local code page.
        write(("\ufeff" if values.output else "") + sheet.write(pool, chosen))
    print(f"{len(chosen):,} questions, from {len(ranked):,} places", file=sys.stderr)
