"""What the writers of both tools' models share: a chain that needs nothing but its weights."""

from jstruct.errors import InputError
from jstruct.features.templates.template import INPUT, LABEL, Line
from jstruct.features.vocabulary import ALL_BITS
from jstruct.models.tagging.chain_model import ChainModel

_REMEDIES = {LABEL: "train it without --maxent"}


def chain(model: ChainModel, tool: str) -> ChainModel:
    """The same scores from one weight for each feature and label, or else an error."""
    if model.sources.vectors is not None:
        raise refusal(tool, "its encoder", "export the student that `jstruct distill` makes of it")
    for line in model.template.lines:
        for source in (x.view.source for x in line.macros if x.view.source != INPUT):
            remedy = _REMEDIES.get(source, "train it without --raw, --hmm and --clusters")
            raise refusal(tool, f"{named(line)}, which reads %{source}", remedy)
    if model.unary.vocabulary.bits != ALL_BITS:
        raise refusal(tool, "hashed features", "train it without --hash_bits")
    return model.with_groups(()).pruned()


def encoded(name: str, what: str, tool: str) -> bytes:
    """Both tools hold names as C strings."""
    try:
        if "\0" not in name:
            return name.encode("utf-8", "surrogateescape")
    except UnicodeError:
        pass
    raise refusal(tool, f"the {what} {name[:80]!r}", "take that character out of the training data")


def named(line: Line) -> str:
    return f"the template's line {line.text}"


def refusal(tool: str, what: str, remedy: str) -> InputError:
    return InputError(f"a model of {tool} cannot hold {what}; {remedy}")
