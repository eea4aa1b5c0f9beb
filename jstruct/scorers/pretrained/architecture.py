"""The sizes of a transformer, and Hugging Face's names for them and for its weights."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jstruct.errors import InputError

FAMILIES = ("bert", "roberta", "xlm-roberta", "camembert", "distilbert")
ACTIVATIONS = ("gelu", "gelu_new", "gelu_pytorch_tanh", "relu")
ADVICE = "use one of the BERT family, such as FacebookAI/roberta-base"

_OF_DISTILBERT = {
    "hidden_size": "dim",
    "num_hidden_layers": "n_layers",
    "num_attention_heads": "n_heads",
    "intermediate_size": "hidden_dim",
    "hidden_act": "activation",
}
# Each part of a layer: its name here, in BERT's checkpoints, and in DistilBERT's.
_PARTS = (
    ("query", "attention.self.query", "attention.q_lin"),
    ("key", "attention.self.key", "attention.k_lin"),
    ("value", "attention.self.value", "attention.v_lin"),
    ("mix", "attention.output.dense", "attention.out_lin"),
    ("attention_norm", "attention.output.LayerNorm", "sa_layer_norm"),
    ("expand", "intermediate.dense", "ffn.lin1"),
    ("contract", "output.dense", "ffn.lin2"),
    ("output_norm", "output.LayerNorm", "output_layer_norm"),
)


class Tensor(NamedTuple):
    path: str  # In the parameters, with slashes.
    name: str  # In a checkpoint, as `plain_name` gives it.
    shape: tuple[int, ...]  # In the parameters. A checkpoint has each kernel transposed.


class Architecture(NamedTuple):
    """What a `Transformer` is built from."""

    family: str
    vocabulary: int
    width: int
    depth: int
    heads: int
    inner: int  # The width of the feed-forward layers.
    positions: int
    first_position: int  # RoBERTa keeps those up to its padding token's number for padding.
    token_types: int
    epsilon: float
    activation: str

    @classmethod
    def of(cls, config: Any, place: str) -> "Architecture":
        """From what a config.json holds. `place` names the encoder in messages."""
        family = config.get("model_type") if isinstance(config, Mapping) else None
        if family not in FAMILIES:
            raise InputError(f"{place}: encoders of type {family!r} are not supported; {ADVICE}")
        is_distilled = family == "distilbert"

        def read(name: str, kind: type = int, default: object = None, least: int = 1) -> Any:
            name = _OF_DISTILBERT.get(name, name) if is_distilled else name
            value = config.get(name, default)
            if not isinstance(value, kind) or (isinstance(value, int) and value < least):
                raise InputError(f"{place}: config.json has no usable {name}; download it again")
            return value

        activation = read("hidden_act", str, "gelu")
        unsupported = {
            "code of its own, which jstruct never runs": config.get("auto_map"),
            "relative positions": config.get("position_embedding_type") not in (None, "absolute"),
            "a decoder's attention": config.get("is_decoder"),
            f"the activation {activation}": activation not in ACTIVATIONS,
            "heads that do not divide its width": read("hidden_size") % read("num_attention_heads"),
        }
        for what, is_used in unsupported.items():
            if is_used:
                raise InputError(f"{place}: this encoder has {what}; {ADVICE}")
        return cls(
            family,
            read("vocab_size"),
            read("hidden_size"),
            read("num_hidden_layers"),
            read("num_attention_heads"),
            read("intermediate_size"),
            read("max_position_embeddings"),
            0 if family in ("bert", "distilbert") else read("pad_token_id", int, 1, least=0) + 1,
            0 if is_distilled else read("type_vocab_size", default=2),
            read("layer_norm_eps", float, 1e-12),
            activation,
        )

    @property
    def longest(self) -> int:
        """How many subwords it can read at once, with its special tokens."""
        return self.positions - self.first_position

    def tensors(self) -> Iterator[Tensor]:
        """All its parameters."""
        width, is_distilled = self.width, self.family == "distilbert"
        tables = {
            "word": self.vocabulary,
            "position": self.positions,
            "token_type": self.token_types,
        }
        for name, rows in tables.items():
            if rows:
                stored = f"embeddings.{name}_embeddings.weight"
                yield Tensor(f"embeddings/{name}/embedding", stored, (rows, width))
        yield from _with_bias("embeddings/norm", "embeddings.LayerNorm", (width,))
        shapes = {"expand": (width, self.inner), "contract": (self.inner, width)}
        for k in range(self.depth):
            for part, of_bert, of_distilbert in _PARTS:
                stored = f"layer.{k}.{of_distilbert if is_distilled else of_bert}"
                shape = (width,) if part.endswith("norm") else shapes.get(part, (width, width))
                yield from _with_bias(f"layer_{k + 1}/{part}", stored, shape)


def plain_name(stored: str) -> str:
    """A tensor's name without what differs between checkpoints of one family.

    >>> plain_name("bert.encoder.layer.0.output.LayerNorm.gamma")
    'layer.0.output.LayerNorm.weight'
    """
    name = re.sub(r"^(\w+\.)*?(?=embeddings\.|layer\.\d)", "", stored)
    return re.sub(r"\.beta$", ".bias", re.sub(r"\.gamma$", ".weight", name))


def _with_bias(path: str, stored: str, shape: tuple[int, ...]) -> Iterator[Tensor]:
    yield Tensor(f"{path}/{'scale' if len(shape) == 1 else 'kernel'}", f"{stored}.weight", shape)
    yield Tensor(f"{path}/bias", f"{stored}.bias", shape[-1:])
