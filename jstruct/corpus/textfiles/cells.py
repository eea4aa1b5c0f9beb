"""The cells of a row, as spreadsheets write them."""

import re

MARKS = "\t;,| "  # What may stand between cells, the likeliest first.
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[\t;,]*', re.IGNORECASE)  # Excel's, above the header.


def split(line: str, mark: str) -> list[str]:
    """A row's cells. A quote that does not enclose a whole cell is text, like the token `"`."""
    if mark == " ":
        return re.findall(r"[^ \t]+", line)
    if '"' not in line:
        return [cell.strip(" ") for cell in line.split(mark)]
    # With tabs, `"<TAB>"` is two cells, as in the tagged token `"`.
    quoted = r'(?!\t*")(?:[^"]|"")*+|(?:[^"\t]|"")*+' if mark == "\t" else r'(?:[^"]|"")*+'
    cell = re.compile(f' *"({quoted})" *(?=[{mark}]|$)|([^{mark}]*)')
    found, at = [], 0
    while at <= len(line) and (match := cell.match(line, at)):
        found.append(match[2].strip(" ") if match[1] is None else match[1].replace('""', '"'))
        at = match.end() + 1
    return found
