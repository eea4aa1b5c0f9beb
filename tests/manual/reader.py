"""What a simulated reader does where an example needs a person."""

import csv
import time
from pathlib import Path

import jstruct
from jstruct.annotation.pools import Place
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.annotation.questions import Question
from jstruct.annotation.simulation import Person
from tests.annotation import serving


def answer_on_the_page(arguments, count):
    """Runs the real server on prose.txt, and answers each question from train.tsv."""
    person = Person(ColdPool.start(jstruct.read("train.tsv"), []))
    with serving.annotate(*arguments) as (server, link):
        for _ in range(count):
            while (state := serving.request(link, "state"))["busy"]:
                time.sleep(0.02)
            question = Question(Place(*state["questions"][0]["place"]), "", "", 0)
            state = serving.request(link, "edit", person.answer(question)._asdict())
        assert state["answered"] == count and not state["problem"]
        serving.request(link, "finish", {"now": True})
        assert server.wait() == 0


def fill_in(sheet):
    """Says yes to each listed word, or to each of an audit's proposals that is right."""
    rows = list(csv.DictReader(Path(sheet).read_text("utf-8-sig").splitlines()))
    gold = Path("train.tsv").read_text("utf-8").splitlines()
    for row in rows:
        proposed, first = row.get("proposed", "").split(), int(row.get("line", 1)) - 1
        is_right = [line.split()[1] for line in gold[first : first + len(proposed)]] == proposed
        row["answer"] = "y" if is_right else "n"
    with Path(sheet).open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(rows)
