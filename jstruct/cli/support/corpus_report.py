"""What `jstruct inspect CORPUS` prints."""

from collections.abc import Mapping
from typing import Any

from jstruct.evaluation.report import table, visible


def report(described: Mapping[str, Any], top: int | None) -> str:
    """`described` is from `description.describe`."""
    counts = described["counts"]
    kinds = {name: counts[name] for name in ("exact", "ambiguous", "unknown") if name in counts}
    sizes = {name: count for name, count in counts.items() if name not in kinds and count}
    format = described["format"] + (f" ({described['dialect']})" if described["dialect"] else "")
    rows = {
        "format": format
        if described["task"] == "tag"
        else f"{format}, for --task={described['task']}",
        "encoding": described["encoding"],
        "offsets": described["offsets"],
        "tokeniser": described.get("tokeniser"),
        "input": ", ".join(described.get("inputs", ())) or described.get("text_key"),
        "label": described.get("label", "") or ("none" if described["task"] == "tag" else ""),
        "size": _counted(sizes),
        "tokens": _counted(kinds),
        f"spans ({described.get('scheme')})": _commonest(described.get("spans", {}), top),
        "labels": _commonest(described.get("labels", {}), top),
        "ignored": ", ".join(described["ignored"]),
    }
    width = max(len(name) for name, value in rows.items() if value)
    lines = [f"  {name:{width}}  {value}" for name, value in rows.items() if value]
    sections = ["\n".join([described["source"], *lines])]
    if described["warnings"]:
        sections.append("\n".join(f"warning: {each}" for each in described["warnings"]))
    for example in filter(lambda each: each["rows"], described["examples"]):
        cells = [[cell[:60] for cell in row] for row in example["rows"]]
        sections.append(f"{example['place']}\n{table((), cells, left=len(cells[0]))}")
    return "\n\n".join(sections)


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _commonest(counts: Mapping[str, int], top: int | None) -> str:
    shown = [
        f"{visible(name) if name else '(no type)'} {count:,}" for name, count in counts.items()
    ]
    if top is not None and len(shown) > top:
        shown[top:] = [f"and {len(shown) - top:,} more (--top=0 lists all)"]
    return ", ".join(shown)
