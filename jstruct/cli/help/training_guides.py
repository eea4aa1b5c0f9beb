"""The guides of the commands that train a model: `train` for each task, and `distill`."""

from typing import Any

from jstruct.cli.help.guide import READING, Example, Group, Guide
from jstruct.corpus import reading
from jstruct.corpus.readers import segmented_reading

TAGGER = "jstruct train train.tsv --model=tagger.model"
SEGMENTER = "jstruct train ja-train.cabocha --task=segment --model=words.model"
PARSER = "jstruct train train.conllu --task=parse --model=parser.model"
_TEACHER = "jstruct train few.tsv --encoder=FacebookAI/roberta-base --model=roberta.model"
_CLUSTERS = "jstruct train prose.txt --task=clusters --states=20 --model=clusters.model"

_MODEL = Group("Model and data", "model task dev init anchor")
_OPTIMISATION = Group(
    "Optimisation",
    "algorithm l2 l1 folds max_iterations tolerance patience batch_size learning_rate seed",
)
_SHARED = (
    Group(
        "Features",
        "template encoder raw weights transitions min_count min_pair_count hash_bits "
        "share_weights maxent",
    ),
    _OPTIMISATION,
    READING,
    Group("Encoders", "bundle finetune finetune_layers finetune_epochs finetune_rate"),
    Group("Features from raw text", "states hmm clusters posteriors"),
    Group("Costs of mistakes", "label_weights hierarchy cost alpha"),
    Group("Perceptron, PA and AROW", "averaging aggressiveness pa_type variance gamma"),
    Group(
        "Long runs and large corpora",
        "resume checkpoint checkpoint_seconds stream cache devices max_memory",
    ),
    Group("Several hosts", "distributed coordinator num_processes process_id timeout"),
    Group("Messages", "json quiet"),
)
_ENTITIES = "entity_ratio entity_margin"
_SYMBOLS = Group("Words and states", "states unit vocabulary min_count normalise unknown_classes")

_Wording = dict[str, dict[str, Any]]
_RAW_FORMAT: _Wording = {
    "format": {
        "help": "The text's format, whose annotation is skipped",
        "choices": sorted({*reading.FORMATS, *segmented_reading.FORMATS} - {"crfsuite"}),
    }
}
_TREE_FORMAT: _Wording = {"format": {"choices": ("conllu", "knp", "cabocha", "jsonl")}}
_SEGMENTED_FORMAT: _Wording = {"format": {"choices": segmented_reading.FORMATS}}
_STAGED_DEV = "Held-out data, on which training stops early"


def _templates(*names: str) -> _Wording:
    return {"template": {"choices": ("default", *names)}}


GUIDES = {
    "train --task=tag": Guide(
        examples=(
            Example("Train on lines of token<TAB>label", TAGGER),
            Example("With few labels, add a pretrained encoder (it is downloaded)", _TEACHER),
            Example(
                "Learn from partial labels, and keep the model that is best on held-out data",
                "jstruct train partial.tsv --dev=dev.tsv --model=partial.model",
            ),
            Example(
                "With no labels, learn from a list of names and some patterns",
                "jstruct train prose.txt --rules=names.tsv,patterns.jsonl --model=rules.model",
            ),
        ),
        groups=(
            _MODEL,
            Group("Weak labels", f"annotators rules gold {_ENTITIES}"),
            *_SHARED,
        ),
        common="model task dev folds encoder format label_column",
        wording=_templates("words", "pos", "ner", "chunk", "characters", "terms", "genia"),
    ),
    "train --task=segment": Guide(
        text="""usage: jstruct train FILE... --task=segment --model=MODEL

        Trains a segmenter, which finds the words of Japanese, Chinese or other text without spaces.
        FILE has a sentence on each line with spaces between its words, or is in another --format.

        The annotation may be partial, and each file may have a format of its own. A segmenter
        labels each gap between two characters as `boundary` or `inside`.
        """,
        examples=(
            Example("Learn the words of a treebank", SEGMENTER),
            Example(
                "Add a list of known words",
                "jstruct train ja-train.cabocha --task=segment --dictionary=ja-words.txt "
                "--model=listed.model",
            ),
        ),
        groups=(_MODEL, Group("Known words", "dictionary"), *_SHARED),
        common="model dev init dictionary encoder raw format encoding",
        wording=_SEGMENTED_FORMAT
        | {
            "dictionary": {
                "help": "Lists with a word on each line, or dictionaries of KyTea's, MeCab's or "
                "jieba's"
            },
            "template": {"choices": ("segment", "segment-paper"), "otherwise": "segment"},
            "label_weights": {
                "help": "Weights such as boundary=2, which multiplies the odds of a boundary and "
                "so gives shorter words"
            },
            "cost": {
                "help": "What a mistake costs: hamming (1 for each wrong gap), or a file with a "
                "matrix",
                "choices": ("hamming",),
                "otherwise": "hamming",
            },
            "alpha": {"otherwise": "0; scaled to a --cost if there is one; 1 for pa and arow"},
            "maxent": {
                "help": "Train a maximum-entropy model and not a CRF. It decides each gap given "
                "the two before it"
            },
        },
    ),
    "train --task=phrase": Guide(
        text="""usage: jstruct train [FILE...] --task=phrase [--dictionary=FILE] --model=MODEL

        Trains a phrase tagger, which chooses among the phrases that a dictionary, rules or the
        corpus propose. FILE has B-X, I-X and O labels; with no FILE, the longest match wins.

        It suits expressions that can be listed. Entries can be added later without retraining, by
        `jstruct predict --dictionary`.
        """,
        examples=(
            Example(
                "Learn which of a dictionary's matches are right",
                "jstruct train train.tsv --task=phrase --dictionary=names.tsv "
                "--model=phrases.model",
            ),
            Example(
                "With no labels, take the longest match",
                "jstruct train --task=phrase --dictionary=names.tsv --model=longest.model",
            ),
        ),
        groups=(_MODEL, Group("Phrases", "dictionary rules order"), *_SHARED),
        common="model dev dictionary rules encoder format label_column",
        wording=_templates("phrase-japanese")
        | {
            "l2": {"otherwise": "1"},
            "alpha": {
                "help": "How much of a margin training keeps against each wrongly labelled token",
                "otherwise": "0; 1 for pa and arow",
            },
        },
    ),
    "train --task=spans": Guide(
        text="""usage: jstruct train FILE... --task=spans --model=MODEL

        Trains a span tagger, which finds entities that may lie within one another. FILE has JSON
        lines with a "text" and its "spans", or is any input of a tagger.

        Its spans nest only if some did in training.
        """,
        examples=(
            Example(
                "Learn nested entities",
                "jstruct train nested.jsonl --task=spans --model=spans.model",
            ),
            Example(
                "Learn flat ones, with a list of names as evidence",
                "jstruct train few.tsv --task=spans --gazetteer=names.tsv --model=flat.model",
            ),
        ),
        groups=(_MODEL, Group("Spans", f"gazetteer longest_span {_ENTITIES}"), *_SHARED),
        common="model dev gazetteer longest_span encoder format label_column",
        wording=_templates("words", "ner", "characters")
        | {
            "l2": {"otherwise": "1"},
            "share_weights": {
                "help": "Let types share weights, as through their ancestors in a --hierarchy",
                "otherwise": "on",
            },
            "alpha": {"otherwise": "0; scaled to a --hierarchy if there is one; 1 for pa and arow"},
        },
    ),
    "train --task=parse": Guide(
        text="""usage: jstruct train FILE... --task=parse --model=MODEL

        Trains a dependency parser, which gives each word or Japanese bunsetsu a head and a
        relation. It reads its input's tags; to start from plain text, use --task=pipeline.

        Any head or relation may be unknown, or one of several, as in 2|3.
        """,
        examples=(
            Example("Learn from a treebank in CoNLL-U", PARSER),
            Example(
                "Learn bunsetsu and their heads, and keep the model that is best on held-out data",
                "jstruct train ja-train.cabocha --task=parse --dev=ja-dev.cabocha --model=ja.model",
            ),
        ),
        groups=(_MODEL, Group("Trees", "scorer method projective chunker"), *_SHARED),
        common="model dev init scorer projective encoder format",
        wording=_TREE_FORMAT
        | {
            "alpha": {
                "help": "How much of a margin training keeps against each wrong head",
                "otherwise": "0; for perceptron, the number of lines in the template; 1 for pa "
                "and arow",
            },
            "template": {
                "choices": ("dependencies", "bunsetsu"),
                "otherwise": "the one for the corpus's units",
            },
            "weights": {
                "help": "Which features of arcs get a weight: observed, those of the annotated "
                "arcs; frequent, also those seen 20 times or more; or all"
            },
            "max_iterations": {
                "otherwise": "1000 for lbfgs; 15 for sgd and adam; 15 to 40 for biaffine; 6 for "
                "network; else 10"
            },
        },
    ),
    "train --task=morph": Guide(
        text="""usage: jstruct train FILE... --task=morph --model=MODEL

        Trains an analyser, which finds the words of text without spaces and gives each its tags,
        such as a part of speech and a reading. FILE has word/TAG lines, or is in another --format.

        The annotation may be partial. Files without tags teach only the words.
        """,
        examples=(
            Example(
                "Learn words and their parts of speech",
                "jstruct train ja-train.cabocha --task=morph --model=morph.model",
            ),
            Example(
                "Learn readings too, with a dictionary",
                "jstruct train ja-train.cabocha --task=morph --tags=pos,reading "
                "--dictionary=ja-tags.txt \\\n      --model=readings.model",
            ),
        ),
        groups=(_MODEL, Group("Words and tags", "tags dictionary encoder"), *_SHARED),
        common="model dev tags dictionary encoder format encoding",
        wording=_SEGMENTED_FORMAT
        | {
            "dev": {"help": _STAGED_DEV},
            "dictionary": {
                "help": "Lists of word/tag1/tag2 or of words, or dictionaries of MeCab's or jieba's"
            },
        },
    ),
    "train --task=pipeline": Guide(
        text="""usage: jstruct train FILE... --task=pipeline --model=MODEL

        Trains a pipeline from a treebank: one model that takes plain text to words, their tags and
        a dependency tree.

        Any tag, head or relation may be unknown. The parser learns from predicted tags, since
        those are what it will read.
        """,
        examples=(
            Example(
                "Learn from a treebank in CoNLL-U",
                "jstruct train train.conllu --task=pipeline --model=pipeline.model",
            ),
            Example("Parse prose with it", "jstruct predict new.txt --model=pipeline.model"),
        ),
        groups=(_MODEL, Group("Stages", "encoder dictionary scorer projective"), *_SHARED),
        common="model dev encoder dictionary scorer format",
        wording={
            "format": {"choices": ("conllu", "knp", "cabocha")},
            "dev": {"help": "Held-out trees, on which the parser's best epoch is chosen"},
            "dictionary": {
                "help": "Lists of word/tag1/tag2, with the tags in the order of the treebank's"
            },
        },
    ),
    "train --task=hmm": Guide(
        text="""usage: jstruct train TEXT... --task=hmm --model=MODEL

        Trains a hidden Markov model on raw text. Its states make good features where labels are
        few: give it to `jstruct train --hmm`.

        TEXT is prose, or has a sentence on each line with spaces between its words.
        `jstruct train --raw` trains clusters, an HMM and the final model in one command.
        """,
        examples=(
            Example("Find 20 clusters of words", _CLUSTERS),
            Example(
                "Start an HMM from them, which is much better than a random start",
                "jstruct train prose.txt --task=hmm --init=clusters.model --model=hmm.model",
            ),
            Example("Show each state's typical words", "jstruct inspect hmm.model"),
        ),
        groups=(
            _MODEL,
            _SYMBOLS,
            Group(_OPTIMISATION.title, f"{_OPTIMISATION.names} restarts smoothing gibbs_sweeps"),
            *_SHARED,
        ),
        common="model init states unit algorithm max_iterations",
        wording=_RAW_FORMAT
        | {
            "init": {
                "help": "Clusters or another HMM to start from",
                "otherwise": "a random start",
            },
            "states": {"help": "How many states it has"},
        },
    ),
    "train --task=clusters": Guide(
        text="""usage: jstruct train TEXT... --task=clusters --model=MODEL

        Finds Brown clusters in raw text: classes of words that behave alike. They make good
        features where labels are few: give them to `jstruct train --clusters`.

        TEXT is prose, or has a sentence on each line with spaces between its words.
        """,
        examples=(
            Example("Find 20 clusters of words", _CLUSTERS),
            Example("Show each one's typical words", "jstruct inspect clusters.model"),
            Example(
                "Use them as a tagger's features",
                "jstruct train few.tsv --clusters=clusters.model --model=clustered.model",
            ),
        ),
        groups=(_MODEL, _SYMBOLS._replace(title="Words and clusters"), *_SHARED),
        common="model states unit vocabulary",
        wording=_RAW_FORMAT | {"states": {"help": "How many clusters to find"}},
    ),
    "distill": Guide(
        examples=(
            Example(
                "Let a slow model teach a fast one",
                "jstruct distill prose.txt --teacher=roberta.model --model=fast.model",
            ),
            Example(
                "Learn from the teacher's own labelled data too, which is better",
                "jstruct distill prose.txt --teacher=roberta.model --gold=few.tsv "
                "--model=fast.model",
            ),
        ),
        needs=(_TEACHER,),
        groups=(Group(_MODEL.title, "teacher model gold dev"), *_SHARED),
        common="teacher model gold dev template",
        wording={
            "template": {"otherwise": "the teacher's"},
            "l2": {"otherwise": "0.1; 1 for phrases, spans and trees"},
            "alpha": {"otherwise": "0; scaled to any costs of the teacher's; 1 for pa and arow"},
            "format": {"help": "The format of --gold and --dev"},
        },
    ),
}
