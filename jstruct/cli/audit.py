"""usage: jstruct audit FILE [--output=SHEET.csv | --json]
       jstruct audit FILE (--answers=SHEET.csv | --page | --unknown) --output=COPY

Ranks the labels of a corpus that are likely to be wrong, and writes a copy with the corrections
that you accept. Each sentence is judged by a model that has not seen it.

It also lists invalid sequences, and equal text that is labelled in different ways. Fill in the
sheet's answer column with y, n or the right label. Nothing else changes in the copy. --json writes
a line for each finding, with its "sentence" and its tokens from "start" up to "stop", all counted
from 0.
"""

import functools
import gzip
import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from absl import flags

from jstruct import files
from jstruct.cli import options
from jstruct.cli.support import output, page, runtime, unused
from jstruct.corpus.readers.layout import NoLabels
from jstruct.corpus.textfiles import text
from jstruct.corpus.writers import conversion
from jstruct.errors import InputError
from jstruct.scorers.pretrained.progress import quiet

if TYPE_CHECKING:
    from jstruct.supervision.auditing.findings import Finding
    from jstruct.supervision.auditing.subject import Changes, Subject

_OF_FOLDS = "encoder", "template"


def define(values: flags.FlagValues) -> None:
    add = functools.partial(options.add, values)
    add(
        "task",
        str,
        "What the corpus is annotated for",
        choices=("tag", "segment", "parse"),
        otherwise="the model's, or else tag",
    )
    add("model", str, "Judge by this model of other data, and train none", form="MODEL")
    add("folds", int, "Judge each of N parts by a model of the others", otherwise="5")
    add("encoder", str, "A pretrained encoder, as for `train`. It finds far more", form="NAME")
    add("template", str, "The features of the judging models, as for `train`", form="NAME|FILE")
    add(
        "threshold",
        float,
        "How probable a mistake must be to count",
        form="P",
        otherwise="0.001; 0.2 with --unknown",
    )
    add("json", bool, "Write the findings as JSON lines, not as a spreadsheet")
    options.add_output(values, "The file for the findings, or for the corrected copy")
    add("answers", str, "The findings, with their answer column filled in")
    add("page", bool, "Answer on a local web page; with --answers, those that are left")
    add("port", int, "The port for --page, at 127.0.0.1", otherwise="any free one")
    add("unknown", bool, "Make doubtful labels unknown; with --answers, those that are left")
    options.add_reading(values)
    add("quiet", bool, "Show no progress and no summary")


def run(arguments: list[str], values: flags.FlagValues) -> None:
    path = _checked(arguments, values)
    from jstruct.supervision.auditing import audit, sheet

    def say(message: str) -> None:
        if not values.quiet:
            print(message, file=sys.stderr, flush=True)

    if values.output and sheet.has_answers(values.output):
        raise InputError(
            f"{values.output}: this has answers, which would be lost; give it as --answers, or "
            "name another --output"
        )
    keywords = options.given(values, () if values.answers else _OF_FOLDS) | options.reading(values)
    if not (values.answers or values.model):
        runtime.use_cores(None)
    try:
        subject, model, settings = audit.opened(path, None, values.task, values.model, keywords)
    except NoLabels as error:
        raise InputError(
            f"{error}. For words with spaces between them, give --task=segment"
        ) from None
    threshold = values.threshold
    if threshold is None:
        threshold = audit.DOUBTED if values.unknown else audit.LISTED
    changes: dict[int, Changes] = {}
    if values.answers:
        answered = sheet.read(subject, values.answers)
        findings = [finding for finding, answer in answered if answer is None]
        for finding, answer in answered:
            changes.setdefault(finding.sentence, {}).update(answer or {})
        if len(findings) == len(answered) and not (values.page or values.unknown):
            raise InputError(
                f"{values.answers}: no finding has an answer; write y or n in that column"
            )
        say(f"{len(answered) - len(findings):,} of {len(answered):,} findings have an answer")
    else:
        with quiet(values.quiet):
            findings = audit.examine(
                subject,
                model,
                values.folds,
                threshold,
                settings,
                lambda k, n: say(f"fold {k} of {n}"),
            )
        say(_summary(subject, findings, audit.DOUBTED))

    if not (values.answers or values.page or values.unknown):
        with output.writer(values.output) as write:
            if values.json:
                write("".join(sheet.json_lines(subject, findings)))
            else:  # Excel takes a file without a byte-order mark to be in the local code page.
                write(("\ufeff" if values.output else "") + sheet.write(subject, findings))
        return
    further = audit.unknown(subject, findings, threshold) if values.unknown else {}
    if values.page:
        further = _review(subject, findings, values)
    for sentence, own in further.items():
        changes.setdefault(sentence, {}).update(own)
    _write_copy(subject, changes, values.output)
    counts = [
        sum(new != subject.given[k][t] for t, new in own.items()) for k, own in changes.items()
    ]
    changed = f"{sum(counts):,} label(s) in {sum(map(bool, counts)):,} sentence(s)"
    say(f"{changed} are changed in {values.output}")


def _checked(arguments: list[str], values: flags.FlagValues) -> str:
    path, *others = options.inputs(arguments, "the corpus")
    if others:
        raise options.UsageError(
            "audit one file at a time; to have others judge it, train a --model on them"
        )
    options.check_probability(values, "threshold")
    if values.page and values.unknown:
        raise options.UsageError("give either --page or --unknown")
    idle = {"port"} if not values.page else set()
    if values.answers or values.page or values.unknown:
        if options.required(values, "output", "the corrected copy") == "-":
            raise options.UsageError(
                "the copy keeps its file's encoding, so name a file as --output"
            )
        idle |= {"json"}
    if values.answers:
        idle |= {"folds", *_OF_FOLDS} | (set() if values.unknown else {"threshold"})
    unused.check(values, set(values) - idle, "with these flags")
    if values.page:
        page.check()
    if values.output and values.output != "-":
        sides = filter(None, [values.model, values.answers, values.template, values.encoder])
        files.check_writable(values.output, [*options.all_files([path]), *sides])
    return path


def _summary(subject: "Subject", findings: "list[Finding]", doubted: float) -> str:
    reasons = Counter(each.reason for each in findings)
    kinds = ", ".join(f"{count:,} {reason}" for reason, count in sorted(reasons.items()))
    likely = sum(each.probability >= doubted for each in findings)
    found = f"{len(findings):,} finding(s) in {len(subject.examples):,} sentences"
    return (
        f"{found}: {kinds}; {likely:,} with a probability of {doubted} or more"
        if findings
        else found
    )


def _review(
    subject: "Subject", findings: "list[Finding]", values: flags.FlagValues
) -> "dict[int, Changes]":
    from jstruct.annotation.review import Review

    review = Review(subject, findings, values.output)
    page.serve(review, values.port)
    return review.corrections()


def _write_copy(subject: "Subject", changes: "dict[int, Changes]", path: str) -> None:
    """In the corpus's own format, unless the name asks for another."""
    to = conversion.format_of(path)
    is_own = to in (conversion.format_of(str(subject.path)), subject.account.format)
    is_own = is_own and text.is_file(str(subject.path))
    data = subject.copied(
        changes, None if is_own or to not in conversion.TARGETS[subject.task] else to
    )
    with files.replacing(path) as stream:
        stream.write(gzip.compress(data, mtime=0) if Path(path).suffix == ".gz" else data)
