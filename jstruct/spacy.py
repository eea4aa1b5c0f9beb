"""A spaCy pipeline component. Installing jstruct registers it: `nlp.add_pipe("jstruct", config=…)`.

spaCy imports this module whenever it makes a pipeline, so the models are imported only when used.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

try:
    from spacy.language import Language
    from spacy.pipeline import Sentencizer
    from spacy.scorer import Scorer, get_ner_prf
    from spacy.tokens import Doc, Span, SpanGroup, Token
    from spacy.training import Example
    from spacy.util import filter_spans, minibatch
except ModuleNotFoundError as error:
    error.add_note("jstruct.spacy needs the `spacy` extra: run pip install spacy")
    raise

from jstruct.errors import InputError, unknown_name

__all__ = ["Component"]

Features = Callable[[list[Token]], Sequence[Any]]
_TARGETS = "ents", "tag", "pos"
_FILE = "model"


@Language.factory("jstruct", default_config={"model": None, "sets": None, "features": None})
class Component:
    """Labels spaCy's own tokens and sentences with a jstruct model.

    Args:
        model: The file of a tagger, a span tagger, a phrase tagger or a committee of taggers.
        sets: "ents", "tag" or "pos". By default, spans are entities and plain labels are tags.
        features: From a sentence's tokens to what the model's `tag` takes, if that is not their
            text: a tuple of columns or a dict for each. It must be a registered function.
    """

    def __init__(
        self,
        nlp: Language,
        name: str,
        model: str | None = None,
        sets: str | None = None,
        features: Features | None = None,
    ) -> None:
        if sets not in (None, *_TARGETS):
            raise InputError(unknown_name("value of `sets`", sets, _TARGETS))
        self.name, self._sets, self._features = name, sets, features
        self._path = None if model is None else Path(model).absolute()
        self._tagger: Any = None
        self._sentencizer = Sentencizer()

    @property
    def tagger(self) -> Any:
        """It is opened on first use, since a saved pipeline has its own copy.

        It must not be called `model`, which spaCy looks at before it has read that copy.
        """
        if self._tagger is None:
            if self._path is None:
                raise InputError(f'{self.name}: name a model, with config={{"model": path}}')
            self._tagger = _opened(self._path)
        return self._tagger

    def __call__(self, doc: Doc) -> Doc:
        return next(self.pipe([doc]))

    def pipe(self, docs: Iterable[Doc], *, batch_size: int = 128) -> Iterator[Doc]:
        for batch in minibatch(docs, batch_size):
            self._label(batch)
            yield from batch

    def score(self, examples: Iterable[Example], **_: Any) -> dict[str, Any]:
        """For `nlp.evaluate`."""
        if (target := self._target()) == "ents":
            return get_ner_prf(examples)
        return Scorer.score_token_attr(examples, target)

    def to_disk(self, path: str | Path, *, exclude: Iterable[str] = ()) -> None:
        Path(path).mkdir(parents=True, exist_ok=True)
        self.tagger.save(Path(path) / _FILE)

    def from_disk(self, path: str | Path, *, exclude: Iterable[str] = ()) -> Self:
        self._tagger = _opened(Path(path) / _FILE)
        return self

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        from jstruct import serialization

        return serialization.to_bytes(self.tagger.contents())

    def from_bytes(self, data: bytes, *, exclude: Iterable[str] = ()) -> Self:
        from jstruct.models.base import unpickle

        self._tagger = unpickle(data)
        return self

    def _label(self, docs: list[Doc]) -> None:
        cut = list(map(self._sentences, docs))
        inputs, target = list(map(self._input, itertools.chain.from_iterable(cut))), self._target()
        if target != "ents" and self.tagger.kind not in ("tagger", "committee"):
            raise InputError(f"{self.name}: a {self.tagger.kind} gives spans, so it sets only ents")
        if self._features is None and not _reads_words(self.tagger):
            raise InputError(
                f"{self.name}: this model reads more than words; name a registered function that "
                'gives each token its columns or its dict, with config={"features": {"@misc": …}}'
            )
        predict = self.tagger.scored_spans if target == "ents" else self.tagger.predict
        found = iter(predict(inputs) if inputs else ())
        for doc, sentences in zip(docs, cut, strict=True):
            pairs = [(tokens, next(found)) for tokens in sentences]
            if target == "ents":
                self._set_spans(doc, pairs)
                continue
            for tokens, labels in pairs:
                for token, label in zip(tokens, labels, strict=True):
                    setattr(token, f"{target}_", label)

    def _target(self) -> str:
        return self._sets or ("ents" if _marks_spans(self.tagger) else "tag")

    def _input(self, tokens: list[Token]) -> list[Any]:
        given = list((self._features or _words)(tokens))
        if len(given) != len(tokens):
            raise InputError(
                f"{self.name}: `features` gave {len(given)} items for {len(tokens)} tokens, in the "
                f"sentence that begins with {tokens[0].text!r}; give one for each token"
            )
        return given

    def _sentences(self, doc: Doc) -> list[list[Token]]:
        """Without the tokens of white space, which no model has seen."""
        if doc.has_annotation("SENT_START"):
            starts = [bool(token.is_sent_start) for token in doc]
        else:
            [starts] = self._sentencizer.predict([doc])
            for token in doc[:-1]:
                starts[token.i + 1] |= token.text.count("\n") > 1
        sentences: list[list[Token]] = [[]]
        for token, is_start in zip(doc, starts, strict=True):
            if is_start:
                sentences.append([])
            if not token.is_space:
                sentences[-1].append(token)
        return list(filter(None, sentences))

    def _set_spans(self, doc: Doc, pairs: list[tuple[list[Token], Any]]) -> None:
        """Entities cannot overlap, so the group has all spans, and earlier entities stay."""
        spans, scores = [], []
        for tokens, found in pairs:
            for (start, stop, label), probability in found:
                spans.append(Span(doc, tokens[start].i, tokens[stop - 1].i + 1, label))
                scores.append(probability)
        doc.spans[self.name] = SpanGroup(doc, name=self.name, spans=spans, attrs={"scores": scores})
        taken = {token.i for token in doc if token.ent_iob_ in ("B", "I")}  # Blocked ones too.
        blocked = [doc[i : i + 1] for i in taken if not doc[i].ent_type]
        free = (span for span in spans if taken.isdisjoint(range(span.start, span.end)))
        doc.set_ents([*doc.ents, *filter_spans(free)], blocked=blocked)


def _opened(path: str | Path) -> Any:
    from jstruct.models.entities import FindsEntities
    from jstruct.models.loading import load

    model = load(path)
    if not isinstance(model, FindsEntities):
        raise InputError(f"{path}: spaCy can run a tagger, and this model is of kind {model.kind}")
    return model


def _words(tokens: list[Token]) -> list[str]:
    return [token.text for token in tokens]


def _reads_words(model: Any) -> bool:
    layout = model.text_layout
    return layout is None or (len(layout.inputs) == 1 and layout.format != "crfsuite")


def _marks_spans(model: Any) -> bool:
    tagger = model.panel() if model.kind == "committee" else model
    return getattr(tagger, "scheme", "spans") is not None
