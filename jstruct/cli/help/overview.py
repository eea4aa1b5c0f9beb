"""The list of commands, which is `jstruct --help`."""

_SECTIONS = {
    "Train and use a model": {
        "train": "Train a tagger, a segmenter or a parser from full or partial labels",
        "predict": "Label new text with a model",
        "eval": "Score a model, or a file of predictions",
        "inspect": "Show what a model has learnt, or how a corpus is read",
    },
    "Get labels, and improve them": {
        "annotate": "Label text on a local web page that asks what teaches a model most",
        "suggest": "Write such questions as a spreadsheet",
        "label": "Make a partly labelled corpus from a list of names, or from answers",
        "aggregate": "Find the labels behind annotators or rules that disagree",
        "audit": "Find a corpus's likely mistakes, and correct them",
    },
    "Make models from models": {
        "distill": "Train a fast model from what a slow one says of raw text",
        "vote": "Combine parsers or taggers in a committee",
    },
    "Work with other tools": {
        "convert": "Write a corpus in another format",
        "export": "Write a tagger as a model for CRFsuite or CRF++",
    },
    "Try it": {
        "demo": "See jstruct at work, or get sample files, with nothing to download",
    },
}
VERBS = tuple(verb for section in _SECTIONS.values() for verb in section)
PURPOSES = {verb: text for section in _SECTIONS.values() for verb, text in section.items()}
COMPLETION = "complete -o default -C 'jstruct --complete' jstruct"

_OPENING = """\
jstruct builds taggers, segmenters and parsers from little, partial or unreliable annotation.

usage: jstruct COMMAND [FILE...] [--FLAG=VALUE...]

Start here:
  jstruct demo --files=samples && cd samples
  jstruct train train.tsv --model=tagger.model
  jstruct predict new.txt --model=tagger.model --view=terminal"""
_CLOSING = f"""\
`jstruct COMMAND --help` has examples and the main flags, and --helpfull has all flags.
For completion in bash: {COMPLETION}"""


def overview() -> str:
    sections = (
        "\n".join([f"{title}:", *(f"  {verb:11}{text}" for verb, text in section.items())])
        for title, section in _SECTIONS.items()
    )
    return "\n\n".join([_OPENING, *sections, _CLOSING])
