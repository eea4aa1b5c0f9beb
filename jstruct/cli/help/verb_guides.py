"""The guides of the commands other than `train` and `distill`."""

from jstruct.cli.help.guide import READING, Example, Group, Guide
from jstruct.cli.help.training_guides import PARSER, SEGMENTER, TAGGER
from jstruct.corpus import reading
from jstruct.corpus.formats import tree_files
from jstruct.corpus.readers import segmented_reading

_PLAIN = "jstruct train train.tsv --template=plain.template --model=plain.model"
_SHEET = "jstruct suggest prose.txt --model=tagger.model --budget=20 --output=questions.csv"
_ENTRIES = Group("Entries to add without retraining", "dictionary gazetteer")
_QUESTIONS = Group("Questions", "budget words per_word ranking")
_ANY_FORMAT = {
    "format": {
        "help": f"The input's format. For a tagger: {', '.join(reading.FORMATS)}. For a segmenter "
        f"or an analyser: {', '.join(segmented_reading.FORMATS)}. For a parser or a pipeline: "
        f"{', '.join(tree_files.FORMATS)}",
        "choices": sorted({*reading.FORMATS, *segmented_reading.FORMATS, *tree_files.FORMATS}),
    }
}

GUIDES = {
    "predict": Guide(
        examples=(
            Example(
                "Show the entities in some prose",
                "jstruct predict new.txt --model=tagger.model --view=terminal",
            ),
            Example(
                "Write them as a line of JSON for each sentence",
                "jstruct predict new.txt --model=tagger.model --output=entities.jsonl",
            ),
            Example(
                "Add a column to a file of tokens, with each label's probability",
                "jstruct predict test.tsv --model=tagger.model --confidence",
            ),
        ),
        needs=(TAGGER,),
        groups=(
            Group("Model and output", "model output view json"),
            Group("Probabilities", "confidence threshold nbest marginals"),
            Group("Decoding", "constrain valid decode"),
            _ENTRIES,
            READING,
        ),
        common="model output view confidence threshold nbest constrain",
        wording=_ANY_FORMAT,
    ),
    "eval": Guide(
        examples=(
            Example(
                "Precision, recall and F1 for each type",
                "jstruct eval test.tsv --model=tagger.model",
            ),
            Example(
                "Also how accurate its surest answers are",
                "jstruct eval test.tsv --model=tagger.model --curves",
            ),
            Example(
                "Save predictions beside the gold labels",
                "jstruct predict test.tsv --model=tagger.model --output=predicted.tsv",
            ),
            Example("Score such a file, from any tool", "jstruct eval predicted.tsv --json"),
        ),
        needs=(TAGGER,),
        groups=(
            Group("Model and output", "model json"),
            Group("Scores", "curves plot strict scheme hierarchy cost"),
            Group("Decoding", "valid decode threshold"),
            _ENTRIES,
            READING,
        ),
        common="model json curves plot strict",
        wording=_ANY_FORMAT,
    ),
    "inspect": Guide(
        examples=(
            Example("Check how a corpus is read, before training", "jstruct inspect partial.tsv"),
            Example("Show each label's five best features", "jstruct inspect tagger.model --top=5"),
            Example(
                "Print the template, to edit it and train again",
                "jstruct inspect tagger.model --print_template",
            ),
        ),
        needs=(TAGGER,),
        groups=(Group("What to show", "top template json task model"), READING),
        common="top template json task label_column",
        wording=_ANY_FORMAT,
    ),
    "annotate": Guide(
        examples=(
            Example(
                "Start from prose and no model",
                "jstruct annotate prose.txt --labels=FOOD,TOOL,TIME,HEAT",
            ),
            Example(
                "Save most of the answers by starting from a list of names and an encoder",
                "jstruct annotate prose.txt --gazetteer=names.tsv "
                "--encoder=FacebookAI/roberta-base",
            ),
            Example(
                "Improve a model, and watch its score on held-out data",
                "jstruct annotate prose.txt --model=tagger.model --output=answers.jsonl "
                "--dev=dev.tsv",
            ),
        ),
        needs=(TAGGER,),
        groups=(
            Group("What to start from", "labels gazetteer encoder model"),
            Group("Output", "output save_model"),
            _QUESTIONS,
            Group("Retraining and the page", "dev retrain_every anchor port"),
            READING,
        ),
        common="labels gazetteer encoder model output save_model dev",
        wording=_ANY_FORMAT | {"budget": {"otherwise": "100 with a --model, or else no limit"}},
    ),
    "suggest": Guide(
        examples=(
            Example("Write the 20 most useful questions as a spreadsheet", _SHEET),
            Example(
                "Ask a segmenter's questions about some new words, as JSON lines",
                "jstruct suggest ja-prose.txt --model=words.model --words=ja-words.txt --json",
            ),
        ),
        needs=(TAGGER, SEGMENTER),
        groups=(Group("Model and output", "model output json"), _QUESTIONS, READING),
        common="model output json budget words",
        wording=_ANY_FORMAT,
    ),
    "label": Guide(
        examples=(
            Example(
                "Mark the names of a list in prose",
                "jstruct label prose.txt --gazetteer=names.tsv --output=marked.jsonl",
            ),
            Example("Or write some questions, and fill in their answer column", _SHEET),
            Example(
                "Turn those answers into labels",
                "jstruct label prose.txt --model=tagger.model --answers=questions.csv "
                "--output=answers.jsonl",
            ),
        ),
        needs=(TAGGER,),
        groups=(
            Group("Where the labels come from", "gazetteer answers model"),
            Group("Output", "output"),
            READING,
        ),
        common="gazetteer answers model output",
        wording=_ANY_FORMAT,
    ),
    "aggregate": Guide(
        examples=(
            Example(
                "Merge a column for each annotator, and save the report on them",
                "jstruct aggregate crowd.tsv --annotators=crowd --output=merged.tsv "
                "--report=annotators.csv",
            ),
            Example(
                "Label prose by a list of names and some patterns",
                "jstruct aggregate prose.txt --rules=names.tsv,patterns.jsonl --output=ruled.jsonl",
            ),
        ),
        groups=(
            Group("Sources of labels", "annotators rules gold hierarchy"),
            Group("Output", "output report plot confidence threshold quiet"),
            Group("Method", "method encoder template"),
            READING,
        ),
        common="annotators rules gold output report threshold",
    ),
    "audit": Guide(
        examples=(
            Example(
                "List the likely mistakes in a spreadsheet, and fill in its answer column",
                "jstruct audit noisy.tsv --output=findings.csv",
            ),
            Example(
                "Write a copy with the corrections that you accepted",
                "jstruct audit noisy.tsv --answers=findings.csv --output=corrected.tsv",
            ),
            Example(
                "Or answer on a local web page",
                "jstruct audit noisy.tsv --page --output=corrected.tsv",
            ),
        ),
        groups=(
            Group("Finding mistakes", "task encoder model folds template threshold"),
            Group("Correcting them", "answers page port unknown"),
            Group("Output", "output json quiet"),
            READING,
        ),
        common="task encoder model answers page unknown output",
        wording=_ANY_FORMAT,
    ),
    "vote": Guide(
        examples=(
            Example(
                "Fit a committee of two parsers on held-out data",
                "jstruct vote parser.model selection.model --fit=dev.conllu --model=both.model",
            ),
            Example("Apply it", "jstruct vote --model=both.model --input=test.conllu"),
            Example("Score it", "jstruct vote --model=both.model --gold=test.conllu"),
        ),
        needs=(
            PARSER,
            "jstruct train train.conllu --task=parse --method=selection --model=selection.model",
        ),
        groups=(
            Group("What to do", "model fit input gold"),
            Group("The vote", "accuracy threshold weighting combine single learn_shares"),
            Group("Output", "output confidence marginals json curves plot"),
            READING,
        ),
        common="model fit input gold accuracy output",
        wording=_ANY_FORMAT,
    ),
    "convert": Guide(
        examples=(
            Example(
                "From columns to JSON lines, as the output's name says",
                "jstruct convert train.tsv --output=train.jsonl",
            ),
            Example(
                "Make tasks for Label Studio",
                "jstruct convert few.tsv --to=label-studio --output=tasks.json",
            ),
            Example(
                "Take the words from a treebank",
                "jstruct convert ja-test.cabocha --task=segment --to=words",
            ),
        ),
        groups=(Group("Output", "to output task template"), Group("Labels", "unlabelled"), READING),
        common="to output task unlabelled label_column",
        wording=_ANY_FORMAT,
    ),
    "export": Guide(
        examples=(
            Example(
                "For CRFsuite and python-crfsuite",
                "jstruct export plain.model --to=crfsuite --output=plain.crfsuite",
            ),
            Example(
                "For CRF++, which takes only templates of %x macros",
                "jstruct export plain.model --to=crfpp --output=crfpp.txt",
            ),
        ),
        needs=(_PLAIN,),
        groups=(Group("Flags", "to output model"),),
        common="to output model",
    ),
    "demo": Guide(
        examples=(
            Example("Watch a model learn from a few answers", "jstruct demo"),
            Example("Write the files that the other examples read", "jstruct demo --files=samples"),
        ),
        groups=(Group("Flags", "files model"),),
        common="files model",
        wording={"files": {"form": "FOLDER"}, "model": {"form": "MODEL"}},
    ),
}
