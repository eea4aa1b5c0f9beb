"""What jstruct's functions and models return, for type annotations."""

from jstruct.corpus.phrases import Phrase, Predicate
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.attachment import Attachment
from jstruct.evaluation.phrases import PhraseScores
from jstruct.evaluation.scores import Matches, Scores
from jstruct.models.progress import Progress
from jstruct.models.sweeps import Cell, Sweep
from jstruct.models.tagger import Candidate, Prediction

__all__ = [
    "Attachment",
    "Candidate",
    "Cell",
    "DependencyTree",
    "Matches",
    "Phrase",
    "PhraseScores",
    "Predicate",
    "Prediction",
    "Progress",
    "Scores",
    "Sentence",
    "Sweep",
]
