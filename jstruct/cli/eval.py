"""usage: jstruct eval FILE... [--model=MODEL]

Scores a model on labelled files. With no model, the last two columns are gold and predicted.
"""

import json
from pathlib import Path

from absl import flags

import jstruct
from jstruct.cli import options, runtime
from jstruct.corpus import lists, spans
from jstruct.corpus.reading import Reader
from jstruct.evaluation import predictions
from jstruct.evaluation.report import report
from jstruct.evaluation.scores import compare


def define(values: flags.FlagValues) -> None:
    options.add(values, "model", str, "The model to predict with")
    options.add(values, "strict", bool, "Count only well-formed spans, not as conlleval does")
    schemes = ", ".join(spans.SCHEMES)
    options.add(values, "scheme", str, f"{schemes}, or none for plain tags (told from the labels)")
    options.add(values, "valid", bool, "Predict with invalid span labels forbidden")
    options.add(values, "json", bool, "Print JSON, with scores from 0 to 1")
    options.add_reading(values)


def run(arguments: list[str], values: flags.FlagValues) -> None:
    paths = options.inputs(arguments, "the files to score")
    keywords = {"scheme": values.scheme, "strict": values.strict}
    if values.model:
        runtime.cache_compilations()
        tagger = jstruct.load(values.model)
        reader = tagger.reader(**options.reading(values))
        sentences = lists.sentences(map(Path, paths), reader=reader, trained=tagger.layout)
        scores = tagger.evaluate(sentences, valid=values.valid, **keywords)
    elif values.valid:
        raise options.UsageError("--valid changes how a model predicts, so it needs --model")
    else:
        scores = compare(*predictions.read(paths, Reader(**options.reading(values))), **keywords)
    print(json.dumps(scores.as_dict()) if values.json else report(scores))
