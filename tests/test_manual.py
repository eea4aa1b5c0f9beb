"""The manual's shell examples give the right results, on small files with the names that they use.

Its Python examples are doctests.
"""

import csv
import importlib
import json
import re
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest
from absl import flags

import jstruct
from jstruct.cli import options
from tests.analysers import toy
from tests.analysers.test_morph import KYTEA
from tests.models.test_parser import CORPUS, HEADS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These would wait for a browser or for other hosts. They have tests of their own.
ONLY_PARSED = "annotate", "--coordinator", "--distributed"

_ROWS = [("Ann", "B-person"), ("met", "O"), ("Acme", "B-firm"), ("in", "O"), ("York", "B-place")]
TAGGED = "".join("".join(f"{x}\t{y}\n" for x, y in _ROWS[i:]) + "\n" for i in (0, 1, 2, 0) * 3)
_NESTED = [0, 3, "person"], [8, 20, "firm"], [16, 20, "place"]
JAPANESE = "猫 が 犬 の 鳥 を 見る\n鳥 が 猫 を 追う\n"
FILES = {
    "train.txt test.txt old.txt new.txt labelled.txt big.txt": TAGGED,
    "corpus.knp train.knp test.knp dev.knp new.knp": CORPUS,
    "other-dev.knp other-new.knp other-test.knp": CORPUS,
    "train.conllu test.conllu": toy.CONLLU,
    "new.conllu": toy.blanked(toy.CONLLU),
    "story.txt": "dogs see their cat.\n",
    "tagged.txt tagged-test.txt": KYTEA,
    "lines.txt": "猫が学生ホテルへ行った\n",
    "new-words.txt": "学生ホテル/名詞/がくせいほてる\n",
    "words.vec": "".join(f"{word} {k} {k % 2}\n" for k, (word, _) in enumerate(_ROWS)),
    "raw.txt": "Ann met Acme in York\nAcme met Ann\n" * 2,
    "answers.txt dev.txt": JAPANESE,
    "prose.txt": "Ann met Acme in York. Acme met Ann.\n",
    "plain.template": "U00:%x[-1,0]\nU01:%x[0,0]\nU02:%x[1,0]\nB\n",
    "terms.txt": "Acme\n",
    "tree.tsv": "actor\tperson\nactor\tfirm\nall\tactor\nall\tplace\n",
    "names.tsv more-names.tsv": "Ann\tperson\nYork\tplace\n",
    "crowd.txt": re.sub(r"\t(.*)", r"\t\1\t\1\tO", TAGGED),
    "noisy.txt": TAGGED.replace("B-firm", "B-place", 1),
    "patterns.jsonl": '{"label": "firm", "pattern": [{"LOWER": "acme"}]}\n',
    "nested.jsonl": 4 * (json.dumps({"text": "Ann met Acme in York.", "spans": _NESTED}) + "\n"),
    "export.jsonl": '{"text": "Ann sings", "spans": [[0, 3, "PER"]]}\n',
}
# What a page takes for granted.
BEFORE = {
    "adapting.md": ["jstruct train corpus.knp --task=segment --model=words.model"],
    "parsing.md": ["jstruct train train.knp --task=parse --method=selection --model=network.model"],
}
KINDS = {
    "tag": jstruct.Tagger,
    "segment": jstruct.Segmenter,
    "phrase": jstruct.PhraseTagger,
    "spans": jstruct.SpanTagger,
    "parse": jstruct.Parser,
    "morph": jstruct.Analyser,
    "pipeline": jstruct.Pipeline,
    "hmm": jstruct.HMM,
    "clusters": jstruct.Clusters,
}


class Ran(NamedTuple):
    """A command that has run: its files, the values of its flags, and what it printed."""

    files: list[str]
    flags: dict[str, str]
    out: str
    err: str


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [line for line in lines if re.search(r"(^|\| |srun )jstruct ", line)]


def briefly(arguments):
    is_training = arguments[0] == "train" and not arguments[1].startswith("--")
    is_clusters = "--task=clusters" in arguments
    has_states = is_clusters or any(each.startswith("--raw") for each in arguments)
    if is_training and not is_clusters and not {"--task=morph", "--task=pipeline"} & {*arguments}:
        arguments = [*arguments, "--max_iterations=3"]
    return [*arguments, "--states=3"] if has_states else arguments


def fill_in(sheet):
    rows = list(csv.reader(sheet.read_text("utf-8-sig").splitlines()))
    rows[1][rows[0].index("answer")] = "y"
    with sheet.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(rows)


def text_of(name):
    return Path(name).read_text("utf-8-sig")


def rows_of(text):
    """The columns of each token, without the comments."""
    return [line.split("\t") for line in text.splitlines() if line and not line.startswith("# ")]


def check_train(ran):
    model = jstruct.load(ran.flags["model"])
    assert type(model) is KINDS[ran.flags.get("task", "tag")]
    assert not ran.out and f"saved {ran.flags['model']}" in ran.err
    if isinstance(model, jstruct.Tagger) and (
        ran.files[0] == "crowd.txt" or "rules" in ran.flags or text_of(ran.files[0]) == TAGGED
    ):
        words, labels = map(list, zip(*_ROWS, strict=True))
        assert model.predict([words]) == [labels]


def check_distill(ran):
    check_train(ran._replace(files=[ran.flags["gold"]]))
    assert "encoder" not in jstruct.load(ran.flags["model"]).settings


def check_heads(ran):
    """The parsers were trained on these very sentences."""
    heads = [int(head) + 1 for head in re.findall(r"^\* \d+ (-?\d+)D", ran.out, re.MULTILINE)]
    assert heads == [head for sentence in HEADS for head in sentence]
    assert re.findall(r".*\t.*", ran.out) == re.findall(r".*\t.*", CORPUS)


def check_predict(ran):
    model, given = jstruct.load(ran.flags["model"]), text_of(ran.files[0])
    if isinstance(model, jstruct.Parser):
        check_heads(ran)
    elif isinstance(model, jstruct.Pipeline):
        assert ran.out.endswith(toy.conllu(toy.ROWS[0 if given.startswith("dogs") else -1]))
    elif isinstance(model, jstruct.Analyser):
        assert "".join(word.split("/")[0] for word in ran.out.split()) == given.strip()
        assert ("dictionary" in ran.flags) == ("がくせいほてる" in ran.out)
    elif isinstance(model, jstruct.Segmenter):
        assert ran.out != given and ran.out.replace(" ", "") == given.replace(" ", "")
    elif ran.files == ["prose.txt"]:
        shown = text_of(ran.flags["output"]) if "output" in ran.flags else ran.out
        found = model.entities(given)
        assert found and all(re.search(rf"{x.text}\W.{{0,60}}?{x.label}", shown) for x in found)
    elif "json" in ran.flags:
        result = json.loads(ran.out)
        assert "".join(result["tokens"]) == given.strip() and result["phrases"]
        for phrase in result["phrases"]:
            assert phrase["text"] == "".join(result["tokens"][phrase["start"] : phrase["stop"]])
    elif given == TAGGED:  # The model was trained on it, so it repeats the labels.
        assert [row[:3] for row in rows_of(ran.out)] == [[x, y, y] for x, y in rows_of(TAGGED)]
    else:
        assert [word for word, _ in rows_of(ran.out)] == given.split()
        for _, answer in rows_of(ran.out):
            label, confidence = answer.split("/")
            assert label in model.labels and 1 / len(model.labels) < float(confidence) <= 1


def check_eval(ran):
    if ran.flags.get("model") == "spans.model":
        assert re.search(r"depth 1 +\S+ +100.00 +\S+ +4 .*\nall spans +\S+ +100.00", ran.out)
        return
    if ran.flags.get("model") in ("morph.model", "ud.model"):
        assert set(re.findall(r"\d+\.\d\d", ran.out)) == {"100.00"}
        return
    percent, right, total = re.match(r"accuracy ([\d.]+)% \((\d+) of (\d+) ", ran.out).groups()
    assert float(percent) == pytest.approx(100 * int(right) / int(total), abs=0.005)
    if "recipes" in ran.files[0]:  # Only here are the test sentences not those of training.
        assert int(total) == len(rows_of(text_of(ran.files[0]))) and 70 < float(percent) < 100
    else:
        assert right == total
    if "plot" in ran.flags:
        assert Path(ran.flags["plot"]).read_bytes().startswith(b"\x89PNG")


def check_vote(ran):
    assert type(jstruct.load(ran.flags["model"])) is jstruct.Committee
    if "input" in ran.flags:
        check_heads(ran)
    elif "gold" in ran.flags:
        check_eval(ran)
    else:
        assert f"committee of {len(ran.files)} " in ran.err


def check_inspect(ran):
    if ran.files[0].endswith(".model"):
        words = set(FILES["raw.txt"].lower().split())
        assert words <= set(ran.out.partition("typical symbols")[2].split())
    elif "json" in ran.flags:
        assert json.loads(ran.out)["counts"]["sentences"] == len(jstruct.read(ran.files[0]))
    else:
        assert f"12 sentences, {len(rows_of(TAGGED))} tokens" in ran.out


def check_suggest(ran):
    [question] = csv.DictReader(text_of(ran.flags["output"]).splitlines())
    assert question["word"] in text_of(ran.flags["words"]).split() and not question["answer"]
    assert question["left"] + question["word"] + question["right"] in text_of(ran.files[0])


def check_label(ran):
    written = text_of(ran.flags["output"])
    if "answers" in ran.flags:
        assert "|A-c-m-e|" in written  # The word that `fill_in` agreed to.
    else:
        names = {word: f"B-{kind}" for word, kind in rows_of(text_of(ran.flags["gazetteer"]))}
        lines = list(map(json.loads, written.splitlines()))
        assert " ".join(line["text"] for line in lines) == text_of(ran.files[0]).strip()
        assert all(x["labels"] == [names.get(word, "?") for word in x["tokens"]] for x in lines)


def check_convert(ran):
    if ran.flags["to"] == "cabocha":
        check_heads(ran)
        return
    if ran.out:
        Path("converted").write_text(ran.out, "utf-8")
    [sentence] = jstruct.read(ran.flags.get("output", "converted"))
    assert list(sentence.columns[0]) == ["Ann", "sings"]
    assert list(sentence.labels) == [("B-PER",), ("O",)]


def check_aggregate(ran):
    assert text_of(ran.flags["output"]) == TAGGED
    recalls = [row["recall"] for row in csv.DictReader(text_of(ran.flags["report"]).splitlines())]
    assert list(map(float, recalls)) == pytest.approx([1, 1, 0], abs=0.05)


def check_audit(ran):
    written = text_of(ran.flags["output"])
    if "answers" in ran.flags:
        assert written == TAGGED
    elif "unknown" in ran.flags:
        assert written == TAGGED.replace("B-firm", "?", 1)
    else:
        assert next(csv.DictReader(written.splitlines()))["proposed"] == "B-firm"


def check_export(ran):
    ours, theirs = jstruct.load(ran.files[0]), jstruct.load(ran.flags["output"])
    assert (
        theirs.summary["trained_by"] == {"crfpp": "CRF++", "crfsuite": "CRFsuite"}[ran.flags["to"]]
    )
    assert theirs.inspect(None)["features"] == ours.inspect(None)["features"]


CHECKS = {
    "export": check_export,
    "aggregate": check_aggregate,
    "audit": check_audit,
    "train": check_train,
    "distill": check_distill,
    "predict": check_predict,
    "eval": check_eval,
    "vote": check_vote,
    "inspect": check_inspect,
    "suggest": check_suggest,
    "label": check_label,
    "convert": check_convert,
}


def with_marks(page):
    needs_corpora = any("=data/" in line for line in commands(page))
    trains_long = page.name in ("encoders.md", "morphology.md", "parsing.md", "pipelines.md")
    marks = [pytest.mark.slow] if needs_corpora or trains_long else []
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.filterwarnings("ignore:.*predictions but no annotations")  # From `check_convert`.
@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if commands(page)])
def test_the_commands_of_a_page(page, cli, write, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "jstruct").symlink_to(ROOT / "jstruct")
    for names, content in FILES.items():
        for name in names.split():
            write(content, name)
    for line in [*BEFORE.get(page.name, ()), *commands(page)]:
        source, _, line = line.rpartition(" | ")
        if "FacebookAI/" in line:  # A made-up encoder stands in for the download.
            line = re.sub(r"FacebookAI/\S+", str(request.getfixturevalue("tiny_encoder")), line)
        words = shlex.split(line, comments=True)
        words = words[words.index("jstruct") + 1 :]
        arguments, output = (words[:-2], words[-1]) if ">" in words else (words, None)
        if any(word.startswith(ONLY_PARSED) for word in arguments):
            values, (verb, *rest) = flags.FlagValues(), arguments
            module = importlib.import_module(f"jstruct.cli.{verb}")
            module.define(values, *([rest] if verb == "train" else []))
            assert options.parse(verb, values, rest)
            continue
        if "=data/" in line:
            (tmp_path / "data").symlink_to(request.getfixturevalue("corpora"))
        if source:
            arguments.append(write(subprocess.check_output(source, shell=True), "piped"))
        verb, *rest = briefly(list(map(str, arguments)))
        out, err = cli(verb, *rest)
        assert "warning" not in err.lower(), line
        given = dict(word[2:].partition("=")[::2] for word in rest if word.startswith("--"))
        CHECKS[verb](Ran([word for word in rest if not word.startswith("--")], given, out, err))
        if output:
            write(out, output)
        if given.get("output") in ("questions.csv", "findings.csv"):
            fill_in(tmp_path / given["output"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles}
