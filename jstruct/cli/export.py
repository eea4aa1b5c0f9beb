"""usage: jstruct export MODEL --to=crfsuite|crfpp --output=FILE

Writes a tagger as CRFsuite's binary model or as CRF++'s text model, for those tools to run.

A model that the format cannot hold is refused. There is no import, since every command that takes a
model reads both formats.
"""

import shlex
import sys

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options
from jstruct.errors import unknown_name
from jstruct.models.exchange import exporting


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model, if it is not given as an argument", form="MODEL")
    options.add(values, "to", str, "The format to write", None, "FORMAT", tuple(exporting.WRITERS))
    options.add(values, "output", str, "The file to write")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = [*arguments, *filter(None, [values.model])]
    if len(paths) != 1:
        raise options.UsageError("name one model to export")
    if not (to := values.to):
        raise options.UsageError(f"name the format with --to={' or '.join(exporting.WRITERS)}")
    if to not in exporting.WRITERS:
        raise options.UsageError(unknown_name("--to", to, exporting.WRITERS))
    output = options.required(values, "output", "the file to write")
    if output == "-" or output.endswith(".gz"):
        raise options.UsageError("both tools read a plain file; name one with --output")
    files.check_writable(output, paths)

    model = jstruct.load(paths[0])
    exporting.export(model, output, to=to)
    print(f"saved {output}", file=sys.stderr)
    if to == "crfpp":
        print(
            f"for crf_test, make it binary: crf_learn -C {shlex.quote(output)} MODEL",
            file=sys.stderr,
        )
    elif not model.model.template.attributes:
        columns = ",".join(map(str, model.layout.inputs))
        print(
            "its attributes are the expansions of the template's U lines. These commands write "
            "them as CRFsuite's data, in which \\: stands for a colon:\n"
            f"  jstruct inspect {shlex.quote(paths[0])} --print_template > TEMPLATE\n"
            f"  jstruct convert FILE --to=crfsuite --template=TEMPLATE --columns={columns}",
            file=sys.stderr,
        )
