"""What jstruct's functions and models return, for type annotations."""

from jstruct.corpus.phrases import Phrase, Predicate
from jstruct.corpus.prose.entities import Entities, Entity
from jstruct.corpus.sentence import Sentence
from jstruct.corpus.tagged_text import Word
from jstruct.corpus.trees import DependencyTree
from jstruct.evaluation.analyses import AnalysisScores, PipelineScores
from jstruct.evaluation.attachment import Attachment
from jstruct.evaluation.nested import SpanScores
from jstruct.evaluation.phrases import PhraseScores
from jstruct.evaluation.scores import Matches, Scores
from jstruct.models.base import Analysis
from jstruct.models.spans.model import ScoredSpan
from jstruct.models.tagging.model import Candidate, Prediction
from jstruct.supervision.aggregation.consensus import Consensus
from jstruct.supervision.aggregation.statistics import Agreement, Annotator
from jstruct.supervision.auditing.audit import Audit
from jstruct.supervision.auditing.findings import Finding
from jstruct.training.progress import Progress
from jstruct.training.sweeps import Cell, Sweep

__all__ = [
    "Agreement",
    "Analysis",
    "AnalysisScores",
    "Annotator",
    "Attachment",
    "Audit",
    "Candidate",
    "Cell",
    "Consensus",
    "DependencyTree",
    "Entities",
    "Entity",
    "Finding",
    "Matches",
    "Phrase",
    "PhraseScores",
    "PipelineScores",
    "Predicate",
    "Prediction",
    "Progress",
    "ScoredSpan",
    "Scores",
    "Sentence",
    "SpanScores",
    "Sweep",
    "Word",
]
