"""What the tasks that read tokens with labels have in common."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from jstruct.arrays import Indices
from jstruct.corpus import lists, spans
from jstruct.corpus.prose import tokens
from jstruct.corpus.readers.marked_text import NESTED_ADVICE
from jstruct.corpus.sentence import Layout, MarkedSentence, Sentence, is_soft, likeliest
from jstruct.errors import InputError, warn
from jstruct.features import batching
from jstruct.features.templates.template import ATTRIBUTES, OF_ARCS, OF_PHRASES, Template, parse
from jstruct.models.feature_task import FeatureTask, Trained
from jstruct.models.tagging.label_checks import corpus_summary, count_labels
from jstruct.models.tagging.model import check_columns
from jstruct.training import host_sharding


class TokenTask(FeatureTask[Sentence, Trained]):
    def read(self, data: Any, labels: Iterable[Any] | None) -> Iterable[Sentence]:
        trained = getattr(self.start, "layout", None)
        return _flat(lists.each(data, labels, reader=self.reader, trained=trained))

    def sampled(self, examples: Iterator[Sentence]) -> Iterator[tuple[Sentence, bool]]:
        """One for each two labels that are ever neighbours: they show the labels and the scheme."""
        pairs: set[tuple[object, ...]] = set()
        for sentence in examples:
            # Probabilities are all different, so only the labels that they favour are told apart.
            keys = ((tuple(x), likeliest(x)) if is_soft(x) else x for x in sentence.labels or ())
            known = len(pairs)
            pairs.update(itertools.pairwise([None, *keys]))
            yield sentence, len(pairs) > known

    def survey_layout(self, trained: Layout | None) -> None:
        """Sets `layout`, and checks that all sentences have its columns."""
        first = next(sentence for sentence in self.corpus.sample if len(sentence))
        if self.corpus.sharding.of_files:
            own = next(itertools.chain.from_iterable(self.corpus.shards()), first)
            host_sharding.check_same({"the columns that they read": own.layout})
        width = len(first.columns)
        count, whose = width, "the first sentence has"
        if trained is not None:
            count, whose = len(trained.inputs), "the model to continue from reads"

        def checked(sentences: list[Sentence]) -> list[Sentence]:
            check_columns(sentences, count, whose)
            return sentences

        self.corpus = self.corpus.mapped(checked)
        self.layout = first.layout or Layout("columns", width + 1, tuple(range(width)), width)
        if self.layout.tokeniser in (None, tokens.GIVEN):
            words = (each.tokens for each in self.corpus.sample[:200] if each.attributes is None)
            if trained is not None and trained.tokeniser in tokens.TOKENISERS:
                self.layout = self.layout._replace(tokeniser=trained.tokeniser)
            elif tokens.are_unspaced_words(words):
                self.layout = self.layout._replace(tokeniser=tokens.SEGMENTED)

    def token_template(self, inherited: Template | None, maxent: bool = False) -> Template:
        """For a model whose features are those of tokens. Call it after `survey_layout`."""
        if any(sentence.attributes is not None for sentence in self.corpus.sample):
            if "template" in self.given or maxent or any(self.wanted.values()):
                raise InputError(
                    "this data has its features ready-made, so it takes no --template, --maxent, "
                    "--encoder, --hmm, --clusters or --raw"
                )
            self.layout, self.template_name = self.layout._replace(format="crfsuite"), "attributes"
            return parse(ATTRIBUTES)
        template = self.find_template(inherited, "default", len(self.layout.inputs))
        for task, sources in (("phrase", OF_PHRASES), ("parse", OF_ARCS)):
            if source := next(filter(template.columns, sources), None):
                raise InputError(f"the template reads %{source}, which is for --task={task}")
        return template

    def plan_of_batches(self, sizes: Indices, num_devices: int) -> batching.Plan:
        """For a trainer that takes a step after each batch, which is a block on each device."""
        batch = self.settings.sentences_per_batch(len(sizes))
        block = int(batch * (int(sizes.sum()) / len(sizes)) / num_devices)
        return batching.training_plan(sizes, None if batch <= num_devices else block)

    def held_out(self, data: Any, labels: Iterable[Any] | None) -> list[Sentence]:
        sentences = lists.sentences(data, labels, reader=self.reader, trained=self.layout)
        count_labels(sentences, "dev")
        check_columns(sentences, len(self.layout.inputs), "the training data has")
        return sentences

    def is_useful(self, example: Sentence) -> bool:
        return any(example.labels or ())

    def label_counts(self) -> dict[str, int]:
        """How many sentences there are, and how many tokens with each sort of label."""
        return self.corpus.sharding.total(map(corpus_summary, self.corpus.shards()))


def _flat(sentences: Iterable[Sentence]) -> Iterator[Sentence]:
    """Warns once if one was read with overlapping spans, of which its labels show one layer."""
    is_said = False
    for number, sentence in enumerate(sentences):
        if not is_said and isinstance(sentence, MarkedSentence):
            marked = sentence.marking.spans
            if is_said := len(spans.compatible(marked, nested=False)) < len(marked):
                message = (
                    f"spans overlap, and the longest or else the first is kept; {NESTED_ADVICE}"
                )
                warn(f"{sentence.place(number)}: {message}")
        yield sentence
