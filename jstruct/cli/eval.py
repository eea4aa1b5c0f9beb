"""usage: jstruct eval FILE... [--model=MODEL]

Scores a model on labelled files. With no model, it scores saved predictions: the last two columns
of FILE are then the gold label and the predicted one.
"""

import functools
import json

from absl import flags

import jstruct
from jstruct import files
from jstruct.cli import options, tasks
from jstruct.cli.support import curves, prediction, unused
from jstruct.corpus import spans
from jstruct.corpus.reading import Reader
from jstruct.errors import warn
from jstruct.evaluation import costs, predictions
from jstruct.evaluation.report import report
from jstruct.evaluation.scores import all_labels, compare


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add("model", str, "The model to score", form="MODEL")
    add("strict", bool, "Count only well-formed spans. By default they count as in conlleval")
    add(
        "scheme",
        str,
        f"How labels mark spans: {', '.join(spans.SCHEMES)}, or none for plain tags",
        choices=(*spans.SCHEMES, "none"),
        otherwise="told from the labels",
    )
    add("valid", bool, "Forbid invalid span labels, such as I-X after O")
    add(
        "hierarchy",
        str,
        "Add the mean cost and the top-level F1 by this file of parent<TAB>child, or by `paths` "
        "for labels like a/b",
        otherwise="the model's",
    )
    add("cost", str, "Add the mean cost by this matrix of costs", otherwise="the model's")
    add(
        "threshold",
        float,
        "Leave out a parser's heads and relations, or a span tagger's spans, that are less "
        "probable than this",
        form="P",
    )
    curves.define(values)
    options.add_dictionary(values)
    options.add_decode(values)
    add("json", bool, "Print the scores as JSON, from 0 to 1")
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the files to score")
    options.check_probability(values, "threshold")
    if values.plot:
        files.check_writable(values.plot, [*paths, *filter(None, [values.model])])
    takes_strict = True
    if values.model:
        model = jstruct.load(values.model)
        verbs = tasks.verbs(model)
        uses = verbs.uses(model)
        unused.in_scoring(values, uses)
        takes_strict = "strict" in uses.evaluate
        model = prediction.with_dictionary(model, values, uses.evaluate)
        data = verbs.read(model, paths, values)
        plain, shown = verbs.evaluate(model, data, values)
        if values.curves or values.plot:
            decisions = model.decisions(data, **options.given(values, uses.deciding))
            plain, shown = curves.added((plain, shown), decisions, values.plot)
    elif given := options.given(
        values, ("valid", "decode", "dictionary", "gazetteer", "threshold", "curves", "plot")
    ):
        raise options.UsageError(
            f"--{next(iter(given))} is about how a model predicts; name a --model"
        )
    else:
        unused.check(values, set(values) - {"columns"}, "without a --model")
        gold, predicted = predictions.read(paths, Reader(**options.reading(values)))
        labels = all_labels(gold, predicted)
        chosen = costs.for_scoring(values.hierarchy, values.cost, labels, encoding=values.encoding)
        scores = compare(gold, predicted, costs=chosen, scheme=values.scheme, strict=values.strict)
        plain, shown = scores.as_dict(), report(scores)
    if values.strict and takes_strict and "mode" not in plain:
        warn("--strict has no effect, as no spans were scored")
    print(json.dumps(plain) if values.json else shown)
