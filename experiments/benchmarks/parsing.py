"""The pipeline beside UDPipe 1, trained on a sample of UD English EWT, from gold words."""

from functools import partial
from pathlib import Path

from ml_collections import ConfigDict

import jstruct
from experiments import english, harness
from experiments.benchmarks import table, timing, udpipe_peer
from experiments.benchmarks.table import Row
from experiments.harness import Results
from jstruct.corpus.formats import tree_files
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import compare_heads
from jstruct.models.pipelines.scoring import tag_accuracies


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    train = english.treebank(data_dir, "train", workdir, config.sentences)
    gold = jstruct.read_trees(english.treebank(data_dir, "test", workdir, config.test_sentences))
    words, cache = workdir / "words.conllu", workdir / "cache"
    words.write_text("".join(map(_only_words, gold)), "utf-8")
    models = workdir / "jstruct.model", workdir / "udpipe.model"
    outputs = workdir / "jstruct.conllu", workdir / "udpipe.conllu"
    ours, theirs = ("-m", "jstruct"), ("-m", udpipe_peer.__name__)
    flags = "--task=pipeline", f"--model={models[0]}", "--quiet"
    training = [
        timing.process(*ours, "train", train, *flags),
        timing.process(*theirs, "train", train, models[1], config.peer_options),
    ]
    ours_parsing = *ours, "predict", words, f"--model={models[0]}", f"--output={outputs[0]}"
    first = timing.process(*ours_parsing, cache=cache)
    parsing = [
        timing.process(*ours_parsing, cache=cache),
        timing.process(*theirs, "parse", words, models[1], outputs[1]),
    ]
    pipeline, peer = jstruct.load(models[0]), udpipe_peer.parser(models[1])
    content = words.read_text("utf-8")

    def parse() -> str:
        trees = tree_files.parse(content.splitlines(), "conllu", "")
        return "".join(map(tree_files.write, pipeline.predict(trees)))

    warm = timing.warm({"jstruct": parse, "udpipe": partial(peer, content)}, config.repeats)
    scores = []
    for found in map(jstruct.read_trees, outputs):
        arcs = compare_heads(gold, found, projective=False)
        scores.append(tag_accuracies(gold, found, ["upos"]) | {"uas": arcs.uas, "las": arcs.las})
    return {
        "training": training,
        "parsing": parsing,
        "first": first,
        "warm": warm,
        "scores": scores,
    }


def _only_words(tree: DependencyTree) -> str:
    rows = ([str(k), word, *"_" * 8] for k, word in enumerate(tree.texts, 1))
    return "".join("\t".join(row) + "\n" for row in rows) + "\n"


def rows(results: Results) -> list[Row]:
    ours, theirs = results["scores"]
    accuracy = "; ".join(f"{x.upper()} {ours[x]:.2%} / {theirs[x]:.2%}" for x in ours)
    training = table.compared("A sample of EWT, file to pipeline", "UDPipe 1", results["training"])
    parsing = table.compared("`predict` on EWT's test words", "UDPipe 1", results["parsing"])
    return [
        training._replace(result=accuracy),
        parsing._replace(result=f"{results['first']['seconds']:.1f} s with nothing compiled"),
        Row("The same, loaded and warm", "UDPipe 1", tuple(results["warm"].values())),
    ]


report = table.reporter(rows)

if __name__ == "__main__":
    harness.main(run, report)
