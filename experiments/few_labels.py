"""What a pretrained encoder adds to the sparse features, on six corpora."""

import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

import jstruct
from experiments import english, genia_ontology, harness, japanese, markdown
from experiments.curves import Point, Work
from experiments.harness import Results
from experiments.pages import Regions
from jstruct import Segmenter, Tagger
from jstruct.corpus import folds

SPARSE, ENCODER = "Sparse", "With the encoder"
MEAN, GENIA = "CrossNER, mean", "GENIA, mean of the folds"
_GENIA_FOLDS = 10  # Those of `hierarchical_cost`.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    work, most, few = Work(workdir, config), config.sentences, config.few
    rows: dict[str, dict[str, Point]] = {}
    encoders: dict[str, str] = {}

    def compare(
        name: str, measure: Callable[..., Point], encoder: str = config.english, **tuning: Any
    ) -> None:
        encoders[name] = encoder
        rows[name] = {
            SPARSE: work.point([name, SPARSE], measure),
            ENCODER: work.point([name, ENCODER], lambda: measure(encoder=encoder, **tuning)),
        }

    def on_test(
        kind: Any, train: Sequence[Any], test: Sequence[Any], **settings: Any
    ) -> Callable[..., Point]:
        settings.setdefault("max_iterations", config.iterations)

        def measure(**options: Any) -> Point:
            model = kind.train(train[:most], **settings, **options)
            return {
                "score": model.evaluate(test[:most]).headline[1],
                "sentences": len(train[:most]),
            }

        return measure

    for domain in config.domains:
        parts = (english.crossner(data_dir, domain, part) for part in ("train", "test"))
        compare(f"CrossNER, {domain}", on_test(Tagger, *parts))
    rows[MEAN] = {
        way: {"score": statistics.fmean(row[way]["score"] for row in rows.values())}
        for way in (SPARSE, ENCODER)
    }
    train, test = (english.ewt(data_dir, part) for part in ("train", "test"))
    tags = on_test(Tagger, train[:few], test)
    compare("EWT's Penn tags, accuracy", tags)
    compare("The same with another encoder", tags, config.for_tags)
    parts = (english.drugs(data_dir, part) for part in ("training", "eval"))
    compare("prodigy-drugs", on_test(Tagger, *parts))
    train, test = (english.conll2003(data_dir, part) for part in ("train", "test"))
    compare("CoNLL-2003", on_test(Tagger, train, test))
    by_sgd = on_test(Tagger, train, test, algorithm="sgd", max_iterations=config.sgd_epochs)
    compare("The same with `--algorithm=sgd`", by_sgd)
    compare("CoNLL-2003, few sentences", on_test(Tagger, train[:few], test))

    def student() -> Point:
        teacher = Tagger.train(train[:few], encoder=config.english)
        model = jstruct.distill(
            teacher, train[few:most], train[:few], max_iterations=config.iterations
        )
        return {"score": model.evaluate(test[:most]).headline[1]}

    distilled = work.point(["student"], student)["score"]
    texts, test_texts = (japanese.read(data_dir, "kwdlc", part) for part in ("train", "test"))
    words = on_test(Segmenter, texts[: 2 * few], test_texts)
    compare("KWDLC's words, few sentences", words, config.multilingual)
    tuning = {"finetune": True, "finetune_epochs": config.finetune_epochs or None}
    compare("The same with `--finetune`", words, config.multilingual, **tuning)
    compare("KWDLC's words", on_test(Segmenter, texts, test_texts), config.multilingual)
    compare(GENIA, lambda **options: _genia(config, data_dir, options))
    alone, teacher = (x["score"] for x in rows["CoNLL-2003, few sentences"].values())
    kept = (distilled - alone) / (teacher - alone)
    return {"rows": rows, "encoders": encoders, "student": distilled, "kept": kept}


def _genia(config: ConfigDict, data_dir: Path, options: dict[str, Any]) -> Point:
    sentences = jstruct.read(data_dir / "genia-term/GENIAcorpus3.02.xml.gz")[: config.sentences]
    result = jstruct.sweep(
        sentences,
        folds=folds.splits(sentences, _GENIA_FOLDS)[: config.folds],
        hierarchy=genia_ontology.TREE,
        algorithm="perceptron",
        template="terms",
        max_iterations=config.genia_epochs,
        **options,
    )
    [(_, f1)], [(_, cost)] = result.means("f1"), result.means("mean_cost")
    return {"score": f1, "cost": cost, "folds": [cell.scores for cell in result.cells]}


def report(results: Results, workdir: Path) -> Regions:
    rows = []
    for name, pair in results["rows"].items():
        size = f"{pair[SPARSE]['sentences']:,}" if "sentences" in pair[SPARSE] else ""
        encoder = results["encoders"].get(name, "").rpartition("/")[2]
        cells = [name, size, encoder, *(f"{100 * x['score']:.2f}" for x in pair.values())]
        rows.append([f"**{x}**" if x and name == MEAN else x for x in cells])
    costs = (f"{x['cost']:.4f}" for x in results["rows"][GENIA].values())
    rows.append(["The same, mean cost (lower is better)", "", "", *costs])
    return {
        "scores": markdown.blocks(
            markdown.table(["Test set", "Training sentences", "Encoder", SPARSE, ENCODER], rows),
            markdown.paragraph(
                f"Distilled from the teacher of {results['config']['few']} sentences, with the",
                "rest of CoNLL-2003 as raw text, a sparse student has",
                f"F1 {100 * results['student']:.2f}.",
                f"That is {results['kept']:.0%} of the teacher's gain.",
            ),
        )
    }


if __name__ == "__main__":
    harness.main(run, report)
