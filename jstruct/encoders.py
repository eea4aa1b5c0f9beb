"""Pretrained encoders, to call directly or to give to `train` as `encoder`."""

from jstruct.scorers.pretrained.architecture import Architecture
from jstruct.scorers.pretrained.encoder import Batch, Encoder
from jstruct.scorers.pretrained.transformer import Transformer
from jstruct.scorers.pretrained.word_vectors import WordVectors

__all__ = ["Architecture", "Batch", "Encoder", "Transformer", "WordVectors"]
