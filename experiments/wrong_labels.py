"""Finding the mistakes that CoNLL++ corrects, and recovering from simulated ones."""

import functools
import random
import statistics
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from cleanlab.token_classification.rank import get_label_quality_scores
from ml_collections import ConfigDict
from sklearn.metrics import average_precision_score

import jstruct
from experiments import english, harness, markdown
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Tagger
from jstruct.corpus import spans
from jstruct.corpus.sentence import Sentence
from jstruct.types import Audit

_TOP = 100
_WAYS = "unknown", "checked"
_RANKINGS = {
    "jstruct": "`audit --model`",
    "cleanlab": "cleanlab",
    "cleanlab, types": "cleanlab, with B and I merged",
    "jstruct, folds of the test set": "`audit`, by folds of the test set alone",
}


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    work, most = Work(workdir, config), config.sentences
    train, test, corrected = (
        english.conll2003(data_dir, x)[:most] for x in ("train", "test", "conllpp_test")
    )
    is_wrong = [a.labels != b.labels for a, b in zip(test, corrected, strict=True)]
    features: dict[str, dict[str, Any]] = {"sparse": {}}
    if config.encoder:
        features["encoder"] = {"encoder": config.encoder}
    real, simulated = {}, {}
    for way, settings in features.items():
        model = work.model(way, functools.partial(Tagger.train, train, **settings))
        real[way] = work.point(
            [way, "real"], functools.partial(_ranked, model, test, is_wrong, settings)
        )
        runs = []
        for seed in range(config.seeds):
            jax.clear_caches()  # The process would run out of memory maps.
            arguments = train[: config.corrupted_sentences], test, config.share, seed, settings
            runs.append(work.point([way, seed], functools.partial(_recovery, *arguments)))
        simulated[way] = runs
    return {"wrong": sum(is_wrong), "real": real, "simulated": simulated}


def _ranked(
    model: Tagger, test: list[Sentence], is_wrong: list[bool], settings: dict[str, Any]
) -> Point:
    """A sentence has the score of its likeliest finding."""

    def by_sentence(audit: Audit) -> Any:
        scores = np.zeros(len(test))
        for rank, finding in enumerate(audit.findings[::-1], 1):
            scores[finding.sentence] = rank
        return scores

    marginals = [each.marginals.astype(float) for each in model.predict_marginals(test)]
    labels = [[model.labels.index(label) for [label] in each.labels or ()] for each in test]
    # cleanlab's own benchmark merges the B and the I of a type.
    _, kind = np.unique([spans.split(label)[1] for label in model.labels], return_inverse=True)
    merged = (
        [kind[row].tolist() for row in labels],
        [x @ np.eye(kind.max() + 1)[kind] for x in marginals],
    )
    scores = {
        "jstruct": by_sentence(jstruct.audit(test, model=model)),
        "cleanlab": -get_label_quality_scores(labels, marginals)[0],
        "cleanlab, types": -get_label_quality_scores(*merged)[0],
        "jstruct, folds of the test set": by_sentence(jstruct.audit(test, **settings)),
    }
    return {
        name: [
            average_precision_score(is_wrong, x),
            int(np.array(is_wrong)[np.argsort(-x)[:_TOP]].sum()),
        ]
        for name, x in scores.items()
    }


def corrupted(sentences: Sequence[Sentence], share: float, seed: int) -> list[Sentence]:
    """A span is dropped, given another type, or moved by a token at an edge, each as often."""
    rng, rows = random.Random(seed), [[label for [label] in x.labels or ()] for x in sentences]
    types = sorted({span.type for row in rows for span in spans.spans(row)})
    for row in rows:
        for start, stop, kind in (x for x in spans.spans(row) if rng.random() < share):
            row[start:stop] = [spans.OUTSIDE] * (stop - start)
            moved = [(start + 1, stop), (start, stop - 1), (start - 1, stop), (start, stop + 1)]
            free = [
                (a, b, kind)
                for a, b in moved
                if 0 <= a < b <= len(row) and set(row[a:b]) == {spans.OUTSIDE}
            ]
            if choices := rng.choice([[], [(start, stop, x) for x in types if x != kind], free]):
                start, stop, kind = rng.choice(choices)
                row[start:stop] = spans.mark(kind, stop - start, "iob2")
    return [replace(x, labels=tuple(zip(row))) for x, row in zip(sentences, rows, strict=True)]


def _recovery(
    clean: list[Sentence], test: list[Sentence], share: float, seed: int, settings: dict[str, Any]
) -> Point:
    """The simulated person checks as many findings as there are corrupted spans."""
    noisy = corrupted(clean, share, seed)
    audit = jstruct.audit(noisy, **settings)
    count = round(share * sum(len(spans.spans([x for [x] in each.labels or ()])) for each in clean))
    truth = [
        x._replace(
            proposed=tuple(label for [label] in (clean[x.sentence].labels or ())[x.start : x.stop])
        )
        for x in audit.findings[:count]
    ]
    corpora = {
        "clean": clean,
        "noisy": noisy,
        "unknown": audit.without_doubts(),
        "checked": audit.corrected(truth),
    }
    trainers: dict[str, Any] = {"sparse": {}} | ({"encoder": settings} if settings else {})
    scores = {
        way: {name: Tagger.train(x, **own).evaluate(test).f1 for name, x in corpora.items()}
        for way, own in trainers.items()
    }
    return {"f1": scores, "findings": count, "real": sum(x.proposed != x.given for x in truth)}


def report(results: Results, workdir: Path) -> Regions:
    real = results["real"]
    titles = {"sparse": "Sparse", "encoder": results["config"]["encoder"].rpartition("/")[2]}
    rankings = (
        [title, *("{:.3f}; {}".format(*x[name]) for x in real.values())]
        for name, title in _RANKINGS.items()
    )
    recovery, shares = [], []
    for audited, runs in results["simulated"].items():
        shares.append(statistics.fmean(run["real"] / run["findings"] for run in runs))
        for trained, first in runs[0]["f1"].items():
            f1 = {x: 100 * statistics.fmean(run["f1"][trained][x] for run in runs) for x in first}
            clean, noisy = f1["clean"], f1["noisy"]
            back = (f"{f1[x]:.1f} ({(f1[x] - noisy) / (clean - noisy):.0%})" for x in _WAYS)
            recovery.append(
                [titles[audited], titles[trained], f"{clean:.1f}", f"{noisy:.1f}", *back]
            )
    header = "Audit", "Tagger", "Clean", "Corrupted", "`--unknown`", "Checked"
    return {
        "real": markdown.blocks(
            markdown.table(["", *(titles[way] for way in real)], rankings),
            f"CoNLL++ corrects {results['wrong']} of the test sentences.",
        ),
        "simulated": markdown.blocks(
            markdown.table(header, recovery),
            markdown.paragraph(
                f"The person checks {runs[0]['findings']:,} findings. In the order of the audits,",
                f"{markdown.series(f'{x:.0%}' for x in shares)} of them are real.",
            ),
        ),
    }


if __name__ == "__main__":
    harness.main(run, report)
