"""A committee of parsers, or of taggers, whose vote says how sure it is."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from jstruct import serialization
from jstruct.arrays import Floats, Indices
from jstruct.config.settings import VoteSettings
from jstruct.corpus import lists, trees
from jstruct.corpus.formats.tree_files import read_trees
from jstruct.corpus.sentence import Sentence, annotation
from jstruct.corpus.trees import DependencyTree
from jstruct.decoding import chains as chain_decoding
from jstruct.decoding import constraints
from jstruct.decoding import trees as tree_decoding
from jstruct.errors import InputError
from jstruct.evaluation.attachment import Attachment, compare_heads
from jstruct.evaluation.scores import Scores, compare
from jstruct.features.batching import by_sentence
from jstruct.files import FilePath
from jstruct.models import registry
from jstruct.models.base import Model
from jstruct.models.committees import alignment
from jstruct.models.committees.alignment import Merged, Posteriors
from jstruct.models.committees.calibration import Voting
from jstruct.models.committees.panel import Panel, Pool
from jstruct.models.parsing.model import Parser, opened
from jstruct.models.tagging.model import Prediction, Tagger
from jstruct.structures import committee

# A model or its file; or another parser's output, as a file or as trees.
Member = Parser | Tagger | FilePath | Sequence[DependencyTree]
_CHUNK_SENTENCES = 4096


@dataclass(frozen=True, eq=False, repr=False)
class Committee(Model):
    """Get one from `Committee.fit`, `Committee.of` or `jstruct.load`.

    It holds the members that are models. For each other member, the methods take its `outputs` on
    the new sentences, in the members' order.
    """

    kind: ClassVar[str] = "committee"

    members: tuple[Any, ...]  # A `Parser`, a `Tagger`, or None.
    voting: Voting
    projective: bool = True
    summary: dict[str, Any] = field(default_factory=dict)
    # Whether taggers' columns and schemes are reconciled. Older files and pickles lack this.
    aligned: bool = False

    @classmethod
    def of(cls, members: Sequence[Member], **settings: Any) -> "Committee":
        """With nothing fitted, so that only the weightings `simple` and `no` are possible."""
        chosen = VoteSettings.of({"weighting": "simple"} | settings)
        if chosen.weighting not in ("simple", "no") or chosen.learn_shares or chosen.accuracy:
            raise InputError("this way of voting is learnt from gold data; name some with --fit")
        models = tuple(map(_model, members))
        kinds = {Parser.kind if model is None else model.kind for model in models}
        if len(kinds) != 1:
            raise InputError("a committee needs members, and all parsers or all taggers")
        if kinds == {Tagger.kind}:  # Fails now, if they cannot read and label the same text.
            Panel.of([model for model in models if isinstance(model, Tagger)])
        projective = all(getattr(model, "projective", True) for model in models)
        return cls(models, Voting(chosen), projective, {"members": len(models)}, aligned=True)

    @classmethod
    def fit(
        cls,
        members: Sequence[Member],
        data: Any,
        gold: Iterable[Any] | None = None,
        **settings: Any,
    ) -> "Committee":
        """Learns from data that no member was trained on. The keywords are flags of `vote`."""
        chosen, found = VoteSettings.of(settings), cls.of(members)
        outputs = [x for x, model in zip(members, found.members, strict=True) if model is None]
        if found.of_taggers:
            panel, data = found.panel(), found._sentences(data, gold, labelled=True)
            given = [candidates for sentence in data for candidates in panel.gold(sentence)]
            cast = alignment.of_labels(panel, data)
            cast = cast._replace(gold=alignment.gold_columns(given, panel.labels))
        else:
            sentences = [x for x in found._merged(read_trees(data, gold), outputs) if len(x.base)]
            crossing = sum(
                trees.defect(x.base, True) != trees.defect(x.base, False) for x in sentences
            )
            found = replace(found, projective=10 * crossing < len(sentences))
            cast = alignment.of_trees(sentences) if sentences else None  # type: ignore[assignment]
        if cast is None or cast.gold.max(initial=-1) < 0:
            raise InputError("there is nothing to fit a committee on: no gold answer is known")
        found = replace(found, voting=Voting.fit(cast, chosen))
        result = found.voting.result(cast)
        if found.of_taggers:
            answers = [_best_labels(result, cast, panel), *cast.probabilities.argmax(2)]
            made, *alone = (
                committee.decisions(odds, alignment.gold_columns(given, panel.labels, own), own)
                for odds, own in zip([result, *cast.probabilities], answers, strict=True)
            )
        else:
            made = committee.decisions(
                result, cast.gold, np.concatenate(found._trees(result, cast))
            )
            alone = [committee.decisions(odds, cast.gold) for odds in cast.probabilities]
        summary = found.summary | {
            "scored": int(np.sum(made.scored)),
            "accuracy": float(committee.accuracy(made)),
            "eleven_point": float(committee.eleven_point(made)),
            "member_accuracies": [float(committee.accuracy(each)) for each in alone],
        }
        if chosen.accuracy is not None:
            threshold = float(committee.threshold_for(made, chosen.accuracy))
            if math.isinf(threshold):
                raise InputError(
                    f"no threshold gives an accuracy of {chosen.accuracy} on this data"
                )
            found = replace(found, voting=replace(found.voting, threshold=threshold))
            summary |= {
                "threshold": threshold,
                "coverage": float(np.mean(made.confidence >= threshold, where=made.scored)),
            }
        return replace(found, summary=summary)

    @property
    def settings(self) -> dict[str, Any]:  # type: ignore[override]
        return vars(self.voting.settings)

    @property
    def of_taggers(self) -> bool:
        return isinstance(self.members[0], Tagger)

    @property
    def labels(self) -> tuple[str, ...]:
        """Of a committee of taggers: all that any member has; in IOB2 if their schemes differ."""
        return self.panel().labels

    def panel(self) -> Panel:
        """How a committee of taggers reads text and writes labels."""
        if not self.of_taggers:
            raise InputError("this is a committee of parsers, which gives no labels")
        return Panel.of(self.members) if self.aligned else Pool.of(self.members)

    def predict(
        self, data: Any, *, outputs: Sequence[Member] = (), threshold: float | None = None
    ) -> list[Any]:
        """Each sentence's labels; or its heads, with -1 where they are left open."""
        if self.of_taggers:
            self.check_outputs(outputs)
            return [found.labels for found in self.predict_marginals(data, threshold=threshold)]
        return [
            tree.known_heads() for tree in self.parse(data, outputs=outputs, threshold=threshold)
        ]

    def parse(
        self, data: Any = None, *, outputs: Sequence[Member] = (), threshold: float | None = None
    ) -> list[DependencyTree]:
        """The vote as a valid tree for each sentence of `data`, or else of the first output.

        `threshold` is by default the fitted one; 0 leaves no head open.
        """
        return self._voted(
            self._merged(None if data is None else read_trees(data), outputs), threshold
        )

    def predict_marginals(self, data: Any, *, threshold: float | None = None) -> list[Prediction]:
        """Of a committee of taggers. Span labels form a valid sequence."""
        panel = self.panel()
        cast = alignment.of_labels(panel, self._sentences(data, None, labelled=False))
        result = self.voting.result(cast)
        best = _best_labels(result, cast, panel)
        odds, names = result[np.arange(len(best)), best], np.array(panel.labels, object)[best]
        names[odds < (self._threshold(threshold) or 0)] = panel.notation.format(())
        columns = names.tolist(), odds.tolist(), result
        return list(map(Prediction, *(by_sentence(column, cast.lengths) for column in columns)))

    def compared(
        self,
        data: Any,
        gold: Iterable[Any] | None = None,
        *,
        outputs: Sequence[Member] = (),
        threshold: float | None = None,
    ) -> tuple[list[DependencyTree], list[DependencyTree]]:
        """The gold trees and the vote's, on merged units. Those that do not merge are left out."""
        sentences = [x for x in self._merged(read_trees(data, gold), outputs) if not x.conflict]
        return [each.base for each in sentences], self._voted(sentences, threshold)

    def evaluate(
        self,
        data: Any,
        gold: Iterable[Any] | None = None,
        *,
        outputs: Sequence[Member] = (),
        threshold: float | None = None,
    ) -> Attachment | Scores:
        """As the members' own `evaluate`."""
        if not self.of_taggers:
            return compare_heads(
                *self.compared(data, gold, outputs=outputs, threshold=threshold), self.projective
            )
        panel, sentences = self.panel(), self._sentences(data, gold, labelled=True)
        found = [
            list(map(panel.notation.answer, x))
            for x in self.predict(sentences, outputs=outputs, threshold=threshold)
        ]
        return compare(list(map(panel.gold, sentences)), found, scheme=panel.scheme or "none")

    def check_outputs(self, outputs: Sequence[Member]) -> None:
        """Fails unless there is one for each member that is not a model."""
        needed = self.members.count(None)
        if len(outputs) != needed:
            raise InputError(
                f"this committee needs the output of {needed} other parser(s), and got "
                f"{len(outputs)}; see `jstruct vote --help`"
            )

    def _details(self, top: int | None) -> dict[str, Any]:
        """Each member with its share of the vote."""
        shares = self.voting.shares
        members = [
            {"member": repr(model) if model else "another parser's output"}
            | {"share": 1 / len(self.members) if shares is None else float(shares[m])}
            for m, model in enumerate(self.members)
        ]
        return {"members": members}

    def contents(self) -> serialization.Contents:
        voting, arrays = self.voting.contents()
        members: list[Any] = [model and model.contents() for model in self.members]
        for m, contents in enumerate(members):
            arrays |= serialization.prefixed(f"member{m}", contents.arrays) if contents else {}
        description = {"voting": voting, "projective": self.projective, "summary": self.summary}
        description["aligned"] = self.aligned
        description["members"] = [contents and contents[:2] for contents in members]
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Committee":
        _, described, arrays = contents
        members = tuple(
            each
            and registry.BY_NAME[each[0]]
            .model_class()
            .from_contents(
                serialization.Contents(each[0], each[1], serialization.part(f"member{m}", arrays))
            )
            for m, each in enumerate(described["members"])
        )
        return cls(
            members,
            Voting.from_contents(described["voting"], arrays),
            described["projective"],
            described["summary"],
            described.get("aligned", False),
        )

    def __repr__(self) -> str:
        return f"<Committee of {len(self.members)} {'taggers' if self.of_taggers else 'parsers'}>"

    def _threshold(self, given: float | None) -> float | None:
        return self.voting.threshold if given is None else given

    def _merged(self, base: list[DependencyTree] | None, outputs: Sequence[Any]) -> list[Merged]:
        if self.of_taggers:
            raise InputError("this is a committee of taggers, which makes no trees")
        self.check_outputs(outputs)
        given = list(map(read_trees, outputs))
        if base is None and not given:
            raise InputError("there is no text to vote on")
        base, waiting = given[0] if base is None else base, iter(given)
        said = [next(waiting) if model is None else model.parse(base) for model in self.members]
        return alignment.lined_up(base, said)

    def _voted(self, sentences: list[Merged], threshold: float | None) -> list[DependencyTree]:
        filled, voted = [each for each in sentences if len(each.base)], []
        for first in range(0, len(filled), _CHUNK_SENTENCES):
            chunk = filled[first : first + _CHUNK_SENTENCES]
            cast = alignment.of_trees(chunk)
            result = self.voting.result(cast)
            rows = zip(
                chunk, self._trees(result, cast), by_sentence(result, cast.lengths), strict=True
            )
            voted += [
                replace(
                    x.base,
                    heads=tuple((h,) for h in heads.tolist()),
                    probabilities=odds[:, : len(heads) + 1],
                )
                for x, heads, odds in rows
            ]
        found = iter(voted)
        return [
            opened(next(found), self._threshold(threshold)) if len(x.base) else x.base
            for x in sentences
        ]

    def _trees(self, result: Any, cast: Posteriors) -> list[Any]:
        """As `committee.to_tree`, for sentences of many lengths."""
        rows = by_sentence(np.where(cast.candidates, result, -np.inf), cast.lengths)
        arcs = [np.pad(each[:, : len(each) + 1], ((1, 0), (0, 0))).T for each in rows]
        return tree_decoding.best_heads(arcs, self.projective)

    def _sentences(self, data: Any, labels: Iterable[Any] | None, labelled: bool) -> list[Sentence]:
        panel = self.panel()
        found = lists.sentences(
            data, labels, reader=panel.reader(), trained=panel.layout, labelled=labelled
        )
        if labelled:
            for number, sentence in enumerate(found):
                annotation(sentence, number)
        return found


def _best_labels(result: Floats, cast: Posteriors, panel: Panel) -> Indices:
    """The valid sequences with the most labels expected to be right."""
    free = np.zeros((len(panel.labels),) * 2, np.float32)
    scores = chain_decoding.ChainScores(result, free, None, None, cast.lengths)
    if panel.scheme is not None:
        scores = constraints.keep_valid(scores, panel.labels, panel.scheme)
    return chain_decoding.best_labels(scores).astype(np.intp)


def _model(member: Member) -> Parser | Tagger | None:
    if isinstance(member, str | os.PathLike) and serialization.recognises(member):
        from jstruct.models.loading import load

        member = load(Path(member))
    if hasattr(member, "kind") and not isinstance(member, Parser | Tagger):
        raise InputError(f"a committee's members are parsers or taggers, not a {member.kind}")
    return member if isinstance(member, Parser | Tagger) else None
