"""How well running text is cut: EWT's raw text, and the edges of prodigy-drugs's spans."""

import gzip
import itertools
import json
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ml_collections import ConfigDict

import jstruct
from experiments import harness, markdown
from experiments.harness import Results
from experiments.pages import Regions
from jstruct.corpus.prose.tokens import TOKENISERS

Paragraph = list[tuple[str, list[str]]]  # Each sentence's text and words.


def run(config: ConfigDict, data_dir: Path, workdir: Path) -> Results:
    paragraphs = list(_ewt(data_dir / f"ud-ewt/en_ewt-ud-{config.ewt}.conllu.gz"))
    sentences = list(itertools.chain(*paragraphs))
    joined = [" ".join(text for text, _ in each) for each in paragraphs]
    wrap = textwrap.TextWrapper(80, break_long_words=False, break_on_hyphens=False)
    layouts = {
        "A paragraph on each line": "\n\n".join(joined),
        "Paragraphs wrapped at 80 columns": "\n\n".join(map(wrap.fill, joined)),
        "A sentence on each line": "\n".join(text for text, _ in sentences),
    }
    rows = []
    for (layout, text), tokeniser in itertools.product(layouts.items(), TOKENISERS):
        cut = jstruct.tokenise(text, tokeniser=tokeniser)
        words = [word for _, each in sentences for word in each]
        tokens = _f1(words, [token for each in cut for token in each.tokens])
        whole = _f1([text for text, _ in sentences], [each.text for each in cut])
        rows.append([layout, tokeniser, tokens, whole])
    drugs = data_dir / f"prodigy-drugs/drugs_{config.drugs}.jsonl.gz"
    return {"ewt": rows, "edges": {name: _edges_on_tokens(drugs, name) for name in TOKENISERS}}


def _ewt(path: Path) -> Iterator[Paragraph]:
    paragraph: Paragraph = []
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        for line in lines:
            cells = line.split("\t")
            if line.startswith(("# newpar", "# newdoc")) and paragraph:
                yield paragraph
                paragraph = []
            elif line.startswith("# text = "):
                paragraph.append((line.removeprefix("# text = ").strip(), []))
            elif cells[0].isdecimal():
                paragraph[-1][1].append(cells[1])
    yield paragraph


def _f1(gold: Sequence[str], found: Sequence[str]) -> float:
    """Of pieces of one text, which match if they cover the same characters, white space aside."""

    def ranges(pieces: Iterable[str]) -> set[tuple[int, int]]:
        sizes = (len("".join(each.split())) for each in pieces)
        return set(itertools.pairwise(itertools.accumulate(sizes, initial=0)))

    if "".join("".join(gold).split()) != "".join("".join(found).split()):
        raise ValueError("the pieces are not of one text")
    return 2 * len(ranges(gold) & ranges(found)) / (len(gold) + len(found))


def _edges_on_tokens(path: Path, tokeniser: str) -> list[int]:
    """How many starts and ends of spans are those of tokens, and how many there are."""
    hits = []
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        for record in map(json.loads, lines):
            cut = jstruct.tokenise(record["text"], tokeniser=tokeniser)
            for side, key in enumerate(("start", "end")):
                edges = {offsets[side] for each in cut for offsets in each.offsets}
                hits += [span[key] in edges for span in record.get("spans", ())]
    return [sum(hits), len(hits)]


def report(results: Results, workdir: Path) -> Regions:
    rows = ([a, b, f"{100 * c:.2f}", f"{100 * d:.2f}"] for a, b, c, d in results["ewt"])
    edges = (f"{a:,} of {b:,} with `{name}`" for name, (a, b) in results["edges"].items())
    return {
        "scores": markdown.blocks(
            markdown.table(["EWT", "Tokeniser", "Token F1", "Sentence F1"], rows),
            markdown.paragraph(
                "In prodigy-drugs, so many edges of spans are also edges of tokens:",
                f"{markdown.series(edges)}.",
            ),
        )
    }


if __name__ == "__main__":
    harness.main(run, report)
