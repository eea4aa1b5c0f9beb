"""usage: jstruct eval FILE... [--model=MODEL]

Scores a model on labelled files. With no model, the last two columns are gold and predicted.
"""

import json

from absl import flags

import jstruct
from jstruct.cli import options, runtime, tasks
from jstruct.corpus import spans
from jstruct.corpus.reading import Reader
from jstruct.evaluation import costs, predictions
from jstruct.evaluation.report import report
from jstruct.evaluation.scores import all_labels, compare


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model to predict with")
    options.add(values, "strict", bool, "Count only well-formed spans, not as conlleval does")
    schemes = ", ".join(spans.SCHEMES)
    options.add(values, "scheme", str, f"{schemes}, or none for plain tags (told from the labels)")
    options.add(values, "valid", bool, "Predict with invalid span labels forbidden")
    options.add(
        values,
        "hierarchy",
        str,
        "A file of categories, or `paths`, for the mean cost and top-level F1 (the model's)",
    )
    options.add(values, "cost", str, "A file with a cost matrix, for the mean cost (the model's)")
    options.add_dictionary(values)
    options.add_decode(values)
    options.add(values, "json", bool, "Print JSON, with scores from 0 to 1")
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the files to score")
    if values.model:
        runtime.cache_compilations()
        model = jstruct.load(values.model)
        plain, text = tasks.verbs(model).evaluate(model, paths, values)
    elif values.valid or values["decode"].present:
        raise options.UsageError("--valid and --decode change how a model predicts; name a --model")
    else:
        gold, predicted = predictions.read(paths, Reader(**options.reading(values)))
        chosen = costs.for_scoring(values.hierarchy, values.cost, all_labels(gold, predicted))
        scores = compare(gold, predicted, costs=chosen, scheme=values.scheme, strict=values.strict)
        plain, text = scores.as_dict(), report(scores)
    print(json.dumps(plain) if values.json else text)
