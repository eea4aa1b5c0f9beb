"""Writing a program's tables and plots into the manual.

A page of docs/results marks each region that a program writes, and the rest of it is left alone:

    <!-- hmm_tagging: curves -->
    ...
    <!-- end -->

A report gives the text of each region by name. The region `command` is written here.
"""

import re
import shutil
from collections import Counter
from pathlib import Path

from experiments import markdown, programs
from jstruct.errors import InputError

Regions = dict[str, str]

DOCS = Path(__file__).parents[1] / "docs"
COMMAND = "command"
UNPUBLISHED = "unpublished"  # This part of a report stays in the work folder.

_END = "<!-- end -->"
_MARK = re.compile(r"^<!-- (?:([\w.]+): (\w+)|end) -->$", re.MULTILINE)
_IMAGE = re.compile(r"(?<=\]\()[\w-]+\.png(?=\))")


def publish(
    program: str, regions: Regions, machine: str, workdir: Path, docs: Path = DOCS
) -> list[Path]:
    """Returns the pages that it wrote. It writes none unless each region has exactly one mark."""
    texts = to_publish(program, regions, machine)
    found = {page: marks(page).get(program, []) for page in sorted(docs.glob("results/*.md"))}
    counts = Counter(name for own in found.values() for name, _ in own)
    faults = {
        "no page has the mark {}": texts.keys() - counts.keys(),
        "the report has nothing for the mark {}": counts.keys() - texts.keys(),
        "the mark {} stands more than once": {name for name in counts if counts[name] > 1},
    }
    if said := [
        fault.format(f"<!-- {program}: {name} -->")
        for fault, names in faults.items()
        for name in sorted(names)
    ]:
        raise InputError(f"{docs / 'results'}: {'; '.join(said)}. The results are in {workdir}")

    for name in _IMAGE.findall("".join(texts.values())):
        shutil.copyfile(workdir / name, docs / "images" / name)
    written = [page for page, own in found.items() if own]
    for page in written:
        text = page.read_text("utf-8")
        for name, inside in reversed(found[page]):
            new = _IMAGE.sub(r"../images/\g<0>", texts[name])
            text = f"{text[: inside.start]}\n\n{new}\n\n{text[inside.stop :]}"
        page.write_text(text, "utf-8")
    return written


def to_publish(program: str, regions: Regions, machine: str) -> Regions:
    """Those of a report, and beside them the commands and the machine that they come from."""
    texts = {name: text for name, text in regions.items() if name != UNPUBLISHED}
    if texts:
        texts[COMMAND] = markdown.blocks(programs.commands(program), f"Measured on {machine}.")
    return texts


def marks(page: Path) -> dict[str, list[tuple[str, slice]]]:
    """For each program, the names of its regions in the page and the characters inside them."""
    text, found = page.read_text("utf-8"), dict[str, list[tuple[str, slice]]]()
    matches = _MARK.finditer(text)
    for opening in matches:
        closing = next(matches, None)
        if opening[0] == _END or closing is None or closing[0] != _END:
            line = text.count("\n", 0, opening.start()) + 1
            fault = "closes no region" if opening[0] == _END else f"lacks its {_END}"
            raise InputError(f"{page}:{line}: {opening[0]} {fault}")
        found.setdefault(opening[1], []).append((opening[2], slice(opening.end(), closing.start())))
    return found
