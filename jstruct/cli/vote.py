"""usage: jstruct vote MEMBER... --fit=FILE --model=COMMITTEE
       jstruct vote [OUTPUT...] --model=COMMITTEE [--input=FILE | --gold=FILE]
       jstruct vote MEMBER... [--input=FILE | --gold=FILE]

Combines parsers or taggers in a committee, which is usually more accurate than its members.
A member is a model, or a file with another parser's output.

The first form fits a committee and saves it, the second applies it, and the third votes with
nothing fitted. Another parser's output is in KNP, CaboCha, CoNLL-U or JSON lines. A saved committee
holds its models. Name the other parsers' outputs on the new text in the order in which they were
fitted.
"""

import functools
import json
import sys
from dataclasses import fields

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import curves, output, unused
from jstruct.config.settings import VoteSettings


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("model", str, "The committee to write, with --fit, or else to apply", form="MODEL")
    add("fit", str, "Fit the committee on this labelled data, which no member was trained on")
    add("input", str, "Vote on this text", otherwise="that of the first other parser's output")
    add("gold", str, "Score the vote on this labelled data")
    options.add_fields(values, fields(VoteSettings))
    add(
        "threshold",
        float,
        "Leave open what is less probable than this",
        form="P",
        otherwise="the one that --accuracy fitted",
    )
    options.add_output(values)
    add("confidence", bool, "Add the probability of each answer")
    add("marginals", bool, "Like --confidence, and add the probability of every other answer")
    add("json", bool, "Write trees as JSON lines, and scores as JSON")
    curves.define(values)
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    settings = options.given(values, (each.name for each in fields(VoteSettings)))
    if len(options.given(values, ("fit", "input", "gold"))) > 1:
        raise options.UsageError("name only one of --fit, --input and --gold")
    applies = values.model and not values.fit
    if not (arguments or applies):
        raise options.UsageError("name the members, or a saved committee with --model")
    if applies and settings:
        raise options.UsageError(
            f"--{next(iter(settings))} is settled by the saved committee; fit a new one"
        )
    options.check_probability(values, "threshold")
    read = [*arguments, *filter(None, [values.fit, values.input, values.gold])]
    written = [values.output, values.plot]
    if values.fit:
        written.insert(0, options.required(values, "model", "the committee to write"))
    if applies:
        read.append(values.model)
    for path in written:
        if path and path != "-":
            files.check_writable(path, read)

    from jstruct.cli.tasks import committees, parsing
    from jstruct.models.loading import load_as

    if applies:
        committee, others = load_as(jstruct.Committee, values.model), arguments
    else:
        committee = jstruct.Committee.of(arguments, **({} if values.fit else settings))
        others = [
            path for path, model in zip(arguments, committee.members, strict=True) if not model
        ]
    _check_unused(committees.uses(committee), values)
    committee.check_outputs(others)
    # The parsers may differ in format, so --format is only for the file that gives the text.
    gives_text = not (values.fit or values.input or values.gold)
    outputs = [
        jstruct.read_trees(
            path, format=values.format if gives_text and m == 0 else None, encoding=values.encoding
        )
        for m, path in enumerate(others)
    ]
    if values.fit:
        waiting = iter(outputs)
        members = [model or next(waiting) for model in committee.members]
        committee = jstruct.Committee.fit(
            members, committees.read(committee, [values.fit], values), **settings
        )
        committee.save(values.model)
        print(
            committees.describe(committee, committee.summary),
            f"saved {values.model}",
            sep="\n",
            file=sys.stderr,
        )
        if values.json:
            print(json.dumps(committee.summary))
        return
    with output.writer(values.output) as write:
        if values.gold:
            gold = committees.read(committee, [values.gold], values)
            scores = committees.evaluate(committee, gold, values, outputs)
            if values.curves or values.plot:
                decisions = committee.decisions(gold, outputs=outputs)
                scores = curves.added(scores, decisions, values.plot)
            write(f"{json.dumps(scores[0]) if values.json else scores[1]}\n")
        elif outputs:
            data = parsing.read(committee, [values.input], values) if values.input else None
            voted = committee.parse(data, outputs=outputs, threshold=values.threshold)
            write("".join(parsing.written(voted, values)))
        else:
            for text in committees.predict(
                committee, options.required(values, "input", "the text to vote on"), values
            ):
                write(text)


def _check_unused(uses: unused.Uses, values: flags.FlagValues) -> None:
    always = ("model", *uses.reading, *(each.name for each in fields(VoteSettings)))
    if values.fit:
        unused.check(values, (*always, "fit", "json"), f"in fitting {uses.described}")
    elif values.gold:
        unused.in_scoring(values, uses, (*always, "gold", "output"))
    else:
        used = *always, "input", "output", *uses.predict
        unused.check(values, used, f"in applying {uses.described}", refused=["json"])
