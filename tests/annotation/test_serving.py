"""`jstruct annotate` with no model, through its routes."""

import http.client
import json
import random
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import jstruct
from jstruct.annotation import journal, log
from jstruct.annotation.pools.cold_start import ColdPool
from jstruct.cli.support import active_learning
from tests.annotation import stories
from tests.annotation.serving import annotate, request

TYPES = "--labels=PERSON,COMPANY"


def right_answer(state):
    question = state["questions"][0]
    marked = set(question["marked"])
    spans = [
        [a, b, [x]] for a, b, x in stories.spans(question["tokens"]) if marked & set(range(a, b))
    ]
    outside = marked.difference(*(range(a, b) for a, b, _ in spans))
    offered = [each["name"] for each in state["types"]]
    return {
        "place": question["place"],
        "spans": spans,
        "outside": sorted(outside),
        "offered": offered,
    }


def when(link, condition):
    deadline = time.monotonic() + 120
    while not condition(state := request(link, "state")):
        assert time.monotonic() < deadline and not state["problem"], state["problem"]
        time.sleep(0.05)
    return state


@pytest.mark.slow
def test_twenty_kills_lose_no_acknowledged_answer(write, tmp_path):
    prose, output, rng = write(stories.PROSE * 4), tmp_path / "out.jsonl", random.Random(0)
    pool, acknowledged = ColdPool.start(jstruct.read(prose, labelled=False), []), []
    for _ in range(20):
        with annotate(prose, TYPES, f"--output={output}") as (server, link):
            state = request(link, "state")
            assert state["answered"] >= len(acknowledged)
            killer = threading.Timer(rng.uniform(0, 0.06), server.kill)
            killer.start()
            with pytest.raises((OSError, json.JSONDecodeError, http.client.HTTPException)):
                while True:
                    sent = right_answer(state)
                    state = request(link, "edit", sent)
                    acknowledged.append(sent)
            killer.join()
        kept = [json.loads(json.dumps(x[:3])) for x in log.read(pool, f"{output}{journal.SUFFIX}")]
        assert all([x["place"], x["spans"], x["outside"]] in kept for x in acknowledged)
    assert len(jstruct.read(output)) >= len({x["place"][0] for x in acknowledged}) > 10


@pytest.mark.slow
def test_existing_labels_an_encoder_and_a_dev_file_from_the_start(
    write, tmp_path, tiny_encoder, capfd
):
    rows = (
        zip(x.tokens, stories.labels(x.tokens), strict=True)
        for x in jstruct.tokenise(stories.PROSE)
    )
    columns = ["".join(f"{token} {label}\n" for token, label in row) for row in rows]
    known, dev = write("\n".join(columns[:15]), "known"), write("\n".join(columns[15:40]), "dev")
    output = tmp_path / "out.jsonl"
    flags = f"--encoder={tiny_encoder}", f"--output={output}", f"--dev={dev}"
    with annotate(write(stories.PROSE), known, "--format=text", *flags) as (server, link):
        state = when(link, lambda x: x["has_model"] and x["encoded"] == 1)
        assert state["answered"] == state["learnt"] == sum(x["count"] for x in state["types"]) == 0
        assert not state["questions"][0]["whole"] and state["dev_curve"][0][1] > 0.5
        place = state["questions"][0]["place"]
        state = request(link, "answer", {"place": place, "verdict": "skip", "labels": []})
        for _ in range(10):
            assert not state["retraining"]  # A skip is nothing to learn from.
            state = request(link, "edit", right_answer(state))
            assert state["questions"][0]["place"][0] < len(stories.SENTENCES)
        state = when(link, lambda x: x["learnt"])
        assert (state["learnt"], state["skipped"], len(state["dev_curve"])) == (10, 1, 2)
        server.send_signal(signal.SIGTERM)
        assert server.wait() == 0
    assert "warning" not in capfd.readouterr().err
    model = jstruct.load(output.with_suffix(".model"))
    assert model.settings["encoder"] == str(tiny_encoder)
    assert model.summary["sentences"] == len(jstruct.read(output)) > 15


def test_bad_requests_are_refused_and_nothing_is_lost(write, tmp_path):
    with annotate(write(stories.PROSE), TYPES, f"--output={tmp_path}/out") as (server, link):
        good = right_answer(request(link, "state"))
        for change in (
            {"spans": [[0, 99, ["PERSON"]]]},
            {"spans": [7]},
            {"outside": ["0"]},
            {"offered": ["X"]},
        ):
            assert "error" in request(link, "edit", good | change)
        assert "error" in request(link, "type", {"name": "A|B"})
        assert "error" in request(link, "answer/5")
        assert request(link, "finish", {})["answered"] == 0
        assert server.wait() == 0
    assert not Path(f"{tmp_path}/out.model").exists()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ((), 2, "--labels=PERSON,COMPANY, or a --model"),
        ((TYPES, "--output=taken.jsonl"), 1, "taken.model: this file exists"),
        ((TYPES, "--output=a", "--save_model=a"), 2, "is for the answers"),
        ((TYPES, "--output=data.txt"), 1, "also an input"),
        ((TYPES, "--encoder=./none"), 1, "none"),
        (("--labels=A|B",), 1, "cannot be a type"),
        (("--model=m", "--output=o", "--gazetteer=g"), 2, "with no --model"),
    ],
)
def test_mistakes_are_found_before_the_page_opens(
    cli, write, tmp_path, monkeypatch, flags, status, message
):
    monkeypatch.chdir(tmp_path)
    write("", "taken.model")
    assert message in cli("annotate", write(stories.PROSE), *flags, status=status).err
    assert sorted(x.name for x in tmp_path.iterdir()) == ["data.txt", "taken.model"]


@pytest.mark.parametrize(
    ("labels", "types"),
    [(["O", "B-X", "S-Y"], ["X", "Y"]), (["E-MAIL", "S-CODE"], ["E-MAIL", "S-CODE"])],
)
def test_types_may_be_given_as_labels_or_only_look_like_them(labels, types):
    assert active_learning.types(SimpleNamespace(labels=labels)) == types
