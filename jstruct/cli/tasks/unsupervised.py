"""The verbs for an HMM or for clusters: raw text in, and a state or cluster for each token out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli import options
from jstruct.cli.support import display
from jstruct.cli.support.unused import TEXT, Uses
from jstruct.corpus import raw_text, streaming
from jstruct.corpus.textfiles import text
from jstruct.evaluation.report import table, visible
from jstruct.models.clustering.model import Clusters
from jstruct.models.hidden_markov.model import HMM


def uses(model: HMM | Clusters) -> Uses:
    if isinstance(model, Clusters):
        return Uses("clusters, which have no probabilities", TEXT, (), ())
    return Uses("an HMM", TEXT, ("confidence",), ())


def predict(model: HMM | Clusters, path: str, values: flags.FlagValues) -> Iterator[str]:
    """Each sentence as a line of `token/state`."""
    sentences = raw_text.sentences(path, model.alphabet.unit, values.format, values.encoding)
    for batch in streaming.batches(map(list, sentences), live=not text.is_file(path)):
        found = model.predict(batch)
        if values.confidence and isinstance(model, HMM):
            column = {name: k for k, name in enumerate(model.states)}
            found = [
                [f"{state}/{row[column[state]]:.6f}" for state, row in zip(*pair, strict=True)]
                for pair in zip(found, model.predict_marginals(batch), strict=True)
            ]
        lines = (map("/".join, zip(*pair, strict=True)) for pair in zip(batch, found, strict=True))
        yield "".join(" ".join(line) + "\n" for line in lines)


def evaluate(model: HMM | Clusters, paths: list[str], values: flags.FlagValues) -> tuple[Any, str]:
    if isinstance(model, Clusters):
        raise options.UsageError("clusters have no score; train a tagger with them, and score that")
    unit = model.alphabet.unit
    scores = model.evaluate(
        raw_text.sentences(map(Path, paths), unit, values.format, values.encoding)
    )
    form = "perplexity {perplexity:,.2f}, log-likelihood {log_likelihood:,.1f} ({tokens:,} tokens)"
    return scores, form.format(**scores)


def decisions(
    model: HMM | Clusters, paths: list[str], values: flags.FlagValues
) -> list[tuple[float, bool]]:
    raise options.UsageError("raw text has no right answers, so there are no curves to draw")


def describe(model: HMM | Clusters, summary: dict[str, Any]) -> str:
    lines = (
        ["{sentences:,} sentences, {tokens:,} tokens".format(**summary)]
        if "tokens" in summary
        else []
    )
    noun = "states" if isinstance(model, HMM) else "clusters"
    lines.append(f"{summary['states']:,} {noun}, {summary['symbols']:,} symbols")
    if "stopped" in summary:
        lines.append(display.outcome(summary))
    elif "objective" in summary:
        lines.append(f"mutual information {summary['objective']:.3f} nats")
    return "\n".join(lines)


def details(found: dict[str, Any], top: int) -> list[str]:
    rows = [(x["state"], " ".join(map(visible, x["symbols"]))) for x in found["states"]]
    return [table(("state", "typical symbols"), rows, left=2)]
