"""A committee of parsers, or of taggers, whose vote says how sure it is."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from jstruct import files, serialization
from jstruct.config.settings import VoteSettings
from jstruct.corpus import spans
from jstruct.corpus.formats.tree_files import Trees, read_trees
from jstruct.corpus.lists import Data
from jstruct.corpus.prose.entities import ScoredSpans
from jstruct.corpus.sentence import Layout, Sentence
from jstruct.corpus.trees import DependencyTree
from jstruct.errors import InputError
from jstruct.evaluation.attachment import Attachment, compare_heads
from jstruct.evaluation.scores import Scores, compare
from jstruct.files import FilePath
from jstruct.models.base import Decision, StructuredModel, nest, unit_decisions, unnest
from jstruct.models.committees import alignment, parsers, taggers
from jstruct.models.committees.alignment import Merged
from jstruct.models.committees.calibration import Voting
from jstruct.models.committees.panel import Panel, UnalignedPanel
from jstruct.models.entities import FindsEntities
from jstruct.models.loading import load
from jstruct.models.parsing.confidence import head_decisions
from jstruct.models.parsing.model import Parser
from jstruct.models.tagging.model import Prediction, Tagger
from jstruct.structures import committee

# A model or its file; or another parser's output, as a file or as trees.
Member = Parser | Tagger | FilePath | Sequence[DependencyTree]


@dataclass(frozen=True, eq=False, repr=False)
class Committee(StructuredModel, FindsEntities):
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
        chosen, unfitted = VoteSettings.of(settings), cls.of(members)
        if unfitted.of_taggers:
            panel, projective = unfitted.panel(), unfitted.projective
            fitted = taggers.fit(panel, taggers.read(panel, data, gold, labelled=True), chosen)
        else:
            outputs = [x for x, own in zip(members, unfitted.members, strict=True) if own is None]
            merged = [x for x in unfitted._merged(read_trees(data, gold), outputs) if len(x.base)]
            projective = parsers.is_projective(merged)
            fitted = parsers.fit(merged, chosen, projective)
        voting, together, alone = fitted
        summary = unfitted.summary | {
            "scored": int(np.sum(together.scored)),
            "accuracy": float(committee.accuracy(together)),
            "eleven_point": float(committee.eleven_point(together)),
            "member_accuracies": [float(committee.accuracy(each)) for each in alone],
        }
        if chosen.accuracy is not None:
            threshold = float(committee.threshold_for(together, chosen.accuracy))
            if math.isinf(threshold):
                raise InputError(
                    f"no threshold gives an accuracy of {chosen.accuracy} on this data"
                )
            voting = replace(voting, threshold=threshold)
            coverage = float(np.mean(together.confidence >= threshold, where=together.scored))
            summary |= {"threshold": threshold, "coverage": coverage}
        return replace(unfitted, voting=voting, projective=projective, summary=summary)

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
        return Panel.of(self.members) if self.aligned else UnalignedPanel.of(self.members)

    @property
    def text_layout(self) -> Layout:
        return self.panel().layout

    def scored_spans(self, sentences: Sequence[Sentence]) -> list[ScoredSpans]:
        """A vote on each token gives a whole span no probability."""
        answer = self.panel().notation.answer
        rows = (list(map(answer, row)) for row in self.predict(sentences))
        return [[(span, None) for span in spans.with_tags(row)] for row in rows]

    def predict(
        self, data: Any, *, outputs: Sequence[Member] = (), threshold: float | None = None
    ) -> list[Any]:
        """Each sentence's labels; or its heads, with -1 where they are left open."""
        if self.of_taggers:
            self.check_outputs(outputs)
            return [each.labels for each in self.predict_marginals(data, threshold=threshold)]
        return [
            tree.known_heads() for tree in self.parse(data, outputs=outputs, threshold=threshold)
        ]

    def parse(
        self,
        data: Trees | None = None,
        *,
        outputs: Sequence[Member] = (),
        threshold: float | None = None,
    ) -> list[DependencyTree]:
        """The vote as a valid tree for each sentence of `data`, or else of the first output.

        `threshold` is by default the fitted one; 0 leaves no head open.
        """
        return self._voted(
            self._merged(None if data is None else read_trees(data), outputs), threshold
        )

    def predict_marginals(self, data: Data, *, threshold: float | None = None) -> list[Prediction]:
        """Of a committee of taggers. Span labels form a valid sequence."""
        panel = self.panel()
        sentences = taggers.read(panel, data)
        return taggers.vote(panel, sentences, self.voting, self._threshold(threshold))

    def decisions(self, data: Any, *, outputs: Sequence[Member] = ()) -> list[list[Decision]]:
        """One for each token, or for each merged unit. No threshold applies."""
        if self.of_taggers:
            self.check_outputs(outputs)
            panel = self.panel()
            sentences = taggers.read(panel, data)
            pairs = zip(taggers.vote(panel, sentences, self.voting, 0), sentences, strict=True)
            return [unit_decisions(*each, panel.gold(sentence)) for each, sentence in pairs]
        merged = self._merged(read_trees(data), outputs)
        gold = [None if each.conflict else each.base for each in merged]
        return list(map(head_decisions, self._voted(merged, 0), gold))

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
        panel = self.panel()
        sentences = taggers.read(panel, data, gold, labelled=True)
        answers = [
            list(map(panel.notation.answer, x))
            for x in self.predict(sentences, outputs=outputs, threshold=threshold)
        ]
        return compare(list(map(panel.gold, sentences)), answers, scheme=panel.scheme or "none")

    def check_outputs(self, outputs: Sequence[Member]) -> None:
        """Fails unless there is one for each member that is not a model."""
        needed = self.members.count(None)
        if len(outputs) != needed:
            raise InputError(
                f"this committee needs the output of {needed} other parser(s), and got "
                f"{len(outputs)}; see `jstruct vote --help`"
            )

    def _details(self, top: int | None) -> dict[str, Any]:
        """Each member with its weight in the vote."""
        weights = self.voting.shares
        members = [
            {"member": repr(model) if model else "another parser's output"}
            | {"share": 1 / len(self.members) if weights is None else float(weights[m])}
            for m, model in enumerate(self.members)
        ]
        return {"members": members}

    def contents(self) -> serialization.Contents:
        voting, arrays = self.voting.contents()
        description = {"voting": voting, "projective": self.projective, "summary": self.summary}
        description["aligned"] = self.aligned
        description["members"] = [
            model and (model.kind, nest(model, f"member{m}", arrays))
            for m, model in enumerate(self.members)
        ]
        return serialization.Contents(self.kind, description, arrays)

    @classmethod
    def from_contents(cls, contents: serialization.Contents) -> "Committee":
        _, described, arrays = contents
        members = tuple(
            each and unnest(each[0], each[1], f"member{m}", arrays)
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

    def _threshold(self, given: float | None) -> float:
        return (self.voting.threshold or 0) if given is None else given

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
        return parsers.vote(sentences, self.voting, self.projective, self._threshold(threshold))


def _model(member: Member) -> Parser | Tagger | None:
    if isinstance(member, str | os.PathLike) and files.is_model(member):
        member = load(Path(member))
    if hasattr(member, "kind") and not isinstance(member, Parser | Tagger):
        raise InputError(f"a committee's members are parsers or taggers, not a {member.kind}")
    return member if isinstance(member, Parser | Tagger) else None
