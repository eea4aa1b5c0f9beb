"""The verbs for an HMM or for clusters: raw text in, and a state or cluster for each token out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from absl import flags

from jstruct.cli import options
from jstruct.cli.support import display, prediction
from jstruct.cli.support.unused import TEXT, Uses
from jstruct.corpus import raw_text
from jstruct.corpus.raw_text import Raw
from jstruct.evaluation.report import table, visible
from jstruct.models.clustering.model import Clusters
from jstruct.models.hidden_markov.model import HMM


def uses(model: HMM | Clusters) -> Uses:
    if isinstance(model, Clusters):
        return Uses("clusters, which have no probabilities", TEXT, (), ())
    return Uses("an HMM", TEXT, ("confidence",), ())


def predict(model: HMM | Clusters, path: str, values: flags.FlagValues) -> Iterator[str]:
    """Each sentence as a line of `token/state`."""
    sentences = read(model, [path], values)

    def lines(batch: list[list[str]]) -> Iterator[str]:
        states = model.predict(batch)
        if values.confidence and isinstance(model, HMM):
            states = [
                [f"{x.label}/{x.probability:.6f}" for x in row] for row in model.decisions(batch)
            ]
        for pair in zip(batch, states, strict=True):
            yield " ".join(map("/".join, zip(*pair, strict=True))) + "\n"

    return prediction.in_batches(map(list, sentences), path, lines)


def read(model: HMM | Clusters, paths: list[str], values: flags.FlagValues) -> Iterator[Any]:
    """The text is streamed, so it can be gone through only once."""
    how = values.format, values.encoding, model.settings.get("tokeniser")
    return raw_text.sentences(map(Path, paths), model.alphabet.unit, *how)


def evaluate(model: HMM | Clusters, text: Raw, values: flags.FlagValues) -> tuple[Any, str]:
    if isinstance(model, Clusters):
        raise options.UsageError("clusters have no score; train a tagger with them, and score that")
    scores = model.evaluate(text)
    form = "perplexity {perplexity:,.2f}, log-likelihood {log_likelihood:,.1f} ({tokens:,} tokens)"
    return scores, form.format(**scores)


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


def details(inspected: dict[str, Any], top: int) -> list[str]:
    rows = [(x["state"], " ".join(map(visible, x["symbols"]))) for x in inspected["states"]]
    return [table(("state", "typical symbols"), rows, left=2)]
