"""Partial parsing by a committee (Inui and Inui), on web text and across to Wikipedia."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from experiments import committee_report, harness, japanese
from experiments.curves import Work
from experiments.harness import Results
from jstruct import Committee, Parser, committee
from jstruct.config.settings import WEIGHTINGS, VoteSettings
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import compare_heads
from jstruct.models.committees import alignment
from jstruct.models.committees.alignment import Merged, Posteriors
from jstruct.models.committees.calibration import Voting

# Each reads something else, or in another way. The encoders are numbered as in the config.
MEMBERS: dict[str, dict[str, Any]] = {
    "A": {"scorer": "linear"},
    "B": {},  # The network of the default parser, without its features.
    "C": {"scorer": "biaffine", "encoder": 0},
    "D": {"method": "selection", "template": "U:%arc[0,0]/%arc[0,1]", "encoder": 0},
    "E": {"method": "network", "encoder": 1},
    "R": {"method": "rules"},
}
SUBSETS = np.array(list(itertools.product((0.0, 1.0), repeat=len(MEMBERS)))[1:], np.float32)
NAMES = ["".join(itertools.compress(MEMBERS, subset)) for subset in SUBSETS]
# Each way of voting: the weighting, whether a member has a single vote, and how votes combine.
WAYS = {
    "No": ("no", True, "voting"),
    "Simple, single": ("simple", True, "voting"),
    **{name.capitalize().replace("Ta", "TA"): (name, False, "voting") for name in WEIGHTINGS[1:]},
    "Class, switching": ("class", False, "switching"),
}
_FOLDS = 5

Said = list[list[DependencyTree]]  # By each member.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    def read(corpus: str, part: str) -> list[DependencyTree]:
        return [x for x in japanese.trees(data_dir, corpus, part) if len(x) <= config.longest][
            : config.sentences
        ]

    work, train = Work(workdir, config), read("kwdlc", "train")

    def trained(name: str, options: dict[str, Any]) -> Parser:
        if "encoder" in options:
            options = options | {"encoder": config.encoders[options["encoder"]]}
        options = options | dict(config.training)
        return work.model(name, partial(Parser.train, train, chunker=False, **options))

    default = trained("default", {"scorer": "both"})  # As it is for a corpus of this size.
    given = {"B": replace(default, second=None), "R": Parser.rule_based()}
    parsers = [given.get(name) or trained(name, options) for name, options in MEMBERS.items()]
    gold = {"dev": read("kwdlc", "dev"), "KWDLC": read("kwdlc", "test"), "WAC": read("wac", "test")}
    said = {name: [parser.parse(trees) for parser in parsers] for name, trees in gold.items()}
    # The committee to recommend is chosen by the dev set alone, as a user would count.
    on_dev = _all_votes(_ballots(gold["dev"], said["dev"], 1))
    way, subset = max(
        itertools.product(on_dev, range(len(NAMES))),
        key=lambda x: on_dev[x[0]]["accuracy"][x[1]] + on_dev[x[0]]["eleven_point"][x[1]],
    )
    results: Results = {
        "subsets": NAMES,
        "chosen": {"members": NAMES[subset], "way": way},
        "sets": {},
    }

    def members(name: str) -> Said:
        return list(itertools.compress(said[name], SUBSETS[subset]))

    fit = partial(Committee.fit, members("dev"), gold["dev"], **_settings(way))
    chosen, learnt = (
        fit(accuracy=config.accuracy),
        Committee.fit(said["dev"], gold["dev"], learn_shares=True),
    )
    results["shares"] = {
        x: member["share"] for x, member in zip(MEMBERS, learnt.inspect()["members"], strict=True)
    }
    for name in ("KWDLC", "WAC"):
        rows = dict(zip(MEMBERS, said[name], strict=True))
        rows["Default"] = default.parse(gold[name])
        rows["Chosen"] = chosen.parse(gold[name], outputs=members(name), threshold=0)
        rows["Learnt"] = learnt.parse(gold[name], outputs=said[name])
        partly = compare_heads(gold[name], chosen.parse(gold[name], outputs=members(name)), True)
        cast = _ballots(gold[name], said[name], 2)
        results["sets"][name] = {
            "parsers": {key: _scores(gold[name], trees) for key, trees in rows.items()},
            "partial": {"asked": config.accuracy} | partly.as_dict(),
            "votes": _all_votes(cast),
            "upper_bound": _over_subsets(
                committee.upper_bound, cast.probabilities, cast.gold
            ).tolist(),
            "cross_entropy": _cross_entropies(cast),
        }
    return results


def _settings(way: str) -> dict[str, Any]:
    return dict(zip(("weighting", "single", "combine"), WAYS[way], strict=True))


def _ballots(gold: Sequence[DependencyTree], said: Said, without_last: int) -> Posteriors:
    rows = zip(gold, zip(*said, strict=True), strict=True)
    return alignment.of_trees(
        [Merged(tree, list(members), False) for tree, members in rows], without_last
    )


def _cross_validated(cast: Posteriors, way: str) -> Array:
    """[M, D, H]: each sentence's weights, by curves that were fitted on the other folds."""
    fold, total = cast.sentence * _FOLDS // len(cast.lengths), jnp.zeros(cast.probabilities.shape)
    for k in range(_FOLDS):
        voting = Voting.fit(
            cast._replace(gold=np.where(fold == k, -1, cast.gold)), VoteSettings(**_settings(way))
        )
        total += voting.weights(cast) * (fold == k)[:, None]
    return total


def _all_votes(cast: Posteriors) -> dict[str, dict[str, list[float]]]:
    found = {}
    for way, (_, _, combine) in WAYS.items():
        scores = _over_subsets(
            _voting if combine == "voting" else _switching, _cross_validated(cast, way), cast.gold
        )
        found[way] = {"accuracy": scores[0].tolist(), "eleven_point": scores[1].tolist()}
    return found


@partial(jax.jit, static_argnums=0)
def _over_subsets(function: Any, weights: Any, gold: Any) -> Any:
    return jax.vmap(function, (None, None, 0))(weights, gold, SUBSETS)


def _voting(weights: Array, gold: Array, subset: Array) -> tuple[Array, Array]:
    made = committee.decisions(committee.vote(weights, subset), gold)
    return committee.accuracy(made), committee.eleven_point(made)


def _switching(weights: Array, gold: Array, subset: Array) -> tuple[Array, Array]:
    return _voting(committee.switch(weights, subset)[None], gold, jnp.ones(1))


def _cross_entropies(cast: Posteriors) -> dict[str, list[float]]:
    gold, sentence = jnp.asarray(cast.gold), jnp.asarray(cast.sentence)
    return {
        way: [
            float(committee.cross_entropy(x, gold, sentence)) for x in _cross_validated(cast, way)
        ]
        for way in ("Simple", "Normal", "Class")
    }


def _scores(gold: Sequence[DependencyTree], trees: list[DependencyTree]) -> dict[str, Any]:
    """Of the heads of the decoded trees, each with its own probability."""
    scores, heads = (
        compare_heads(gold, trees, True),
        np.concatenate([tree.known_heads() for tree in trees]),
    )
    found = {"accuracy": scores.accuracy, "paper_accuracy": scores.accuracy_without_last_two}
    found["las"] = scores.las
    for key, without_last in (("eleven_point", 1), ("paper_eleven_point", 2)):
        cast = _ballots(gold, [trees], without_last)
        made = committee.decisions(cast.probabilities[0], cast.gold, heads)
        found[key] = float(committee.eleven_point(made))
    curves = committee.probability_accuracy(made), committee.coverage_accuracy(made)
    return found | {"curves": [np.nan_to_num(np.array(x), nan=-1).tolist() for x in curves]}


report = committee_report.report

if __name__ == "__main__":
    harness.main(run, report)
