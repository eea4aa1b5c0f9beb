"""What `jstruct inspect CORPUS` prints."""

from collections.abc import Mapping
from typing import Any

from jstruct.evaluation.report import table, visible


def report(found: Mapping[str, Any], top: int | None) -> str:
    """`found` is from `description.describe`."""
    counts = found["counts"]
    kinds = {name: counts[name] for name in ("exact", "ambiguous", "unknown") if name in counts}
    sizes = {name: count for name, count in counts.items() if name not in kinds and count}
    format = found["format"] + (f" ({found['dialect']})" if found["dialect"] else "")
    rows = {
        "format": format if found["task"] == "tag" else f"{format}, for --task={found['task']}",
        "encoding": found["encoding"],
        "offsets": found["offsets"],
        "input": ", ".join(found.get("inputs", ())) or found.get("text_key"),
        "label": found.get("label", "") or ("none" if found["task"] == "tag" else ""),
        "size": _counted(sizes),
        "tokens": _counted(kinds),
        f"spans ({found.get('scheme')})": _commonest(found.get("spans", {}), top),
        "labels": _commonest(found.get("labels", {}), top),
        "ignored": ", ".join(found["ignored"]),
    }
    width = max(len(name) for name, value in rows.items() if value)
    lines = [f"  {name:{width}}  {value}" for name, value in rows.items() if value]
    sections = ["\n".join([found["source"], *lines])]
    if found["warnings"]:
        sections.append("\n".join(f"warning: {each}" for each in found["warnings"]))
    for example in filter(lambda each: each["rows"], found["examples"]):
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
        shown[top:] = [f"and {len(shown) - top:,} more"]
    return ", ".join(shown)
