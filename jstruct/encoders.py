"""Pretrained encoders, to call directly or to give to `train` as `encoder`."""

from jstruct.scorers.pretrained.encoder import Encoder
from jstruct.scorers.pretrained.word_vectors import WordVectors

__all__ = ["Encoder", "WordVectors"]
