"""Members that differ in their labels, columns and schemes."""

import json
import pickle
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import Committee, InputError, JstructWarning, Tagger, committee, serialization
from jstruct.corpus.sentence import Layout
from jstruct.evaluation.costs import Costs

TEMPLATE = "U:%x[0,0]\nB\n"
WORDS = [["in", "New", "York"], ["Oslo", "Rome", "too"], ["in", "Oslo", "too"]]
SPELLINGS = {
    "iob2": ["O B-X I-X", "B-X B-X O", "O B-X O"],
    "iob1": ["O I-X I-X", "I-X B-X O", "O I-X O"],
    "iobes": ["O B-X E-X", "S-X S-X O", "O S-X O"],
    "bilou": ["O B-X L-X", "U-X U-X O", "O U-X O"],
    "bare": ["O X X", "X X O", "O X O"],
    "tags": ["P N N", "N N A", "P N A"],
}
LABELS = {name: [row.split() for row in rows] for name, rows in SPELLINGS.items()}


@pytest.fixture(scope="module")
def taggers():
    return {x: Tagger.train(WORDS, LABELS[x], template=TEMPLATE, l2=0.01) for x in LABELS}


def test_a_label_that_no_member_knows_is_a_mistake(taggers):
    gold = [["P", "N", "NEW"], ["N", {"N", "A"}, {"NEW", "P"}], ["P", None, "A"]]
    members = [taggers["tags"]] * 2
    fitted = Committee.fit(members, WORDS, gold, weighting="simple", learn_shares=True)
    assert (fitted.summary["scored"], fitted.summary["accuracy"]) == (8, 6 / 8)
    assert fitted.summary["member_accuracies"] == [6 / 8] * 2
    assert fitted.evaluate(WORDS, gold).accuracy == 6 / 8
    with pytest.raises(InputError, match="no threshold gives"):
        Committee.fit(members, WORDS * 2, LABELS["tags"] + [["NEW"] * 3] * 3, accuracy=0.9)


def test_an_answer_without_a_column_favours_no_member():
    weights = jnp.array([[[0.9, 0.1]] * 3, [[0.1, 0.9]] * 3])
    assert committee.learn_shares(weights, jnp.array([0, 2, 2]))[0] > 0.99
    assert committee.cross_entropy(weights[1], jnp.array([1, 2, -1])) == np.inf


def test_a_coarse_gold_label_stands_for_its_leaves(taggers):
    member = replace(
        taggers["tags"], costs=Costs(jstruct.Hierarchy({"N": "open", "A": "open", "P": "closed"}))
    )
    gold = [["closed", "open", "N"], ["open", "N", "closed"], ["P", "N", "A"]]
    fitted = Committee.fit([member] * 2, WORDS, gold, weighting="simple")
    assert fitted.summary["accuracy"] == pytest.approx(8 / 9)
    assert fitted.evaluate(WORDS, gold).accuracy == member.evaluate(WORDS, gold).accuracy


@pytest.mark.parametrize(
    "names", [("iobes", "iob2"), ("iob2", "iob1"), ("iob1", "iobes"), ("iobes", "bilou")]
)
def test_members_with_different_schemes_agree_in_iob2(taggers, names):
    vote = Committee.of([taggers[name] for name in names])
    found = vote.predict_marginals(WORDS)
    assert vote.labels == ("B-X", "I-X", "O")
    assert [each.labels for each in found] == LABELS["iob2"]
    assert min(min(each.confidences) for each in found) > 0.9
    assert_allclose(np.concatenate([each.marginals for each in found]).sum(1), 1, atol=1e-5)
    for gold in ("iob2", "iob1", "iobes", "bilou"):
        scores = vote.evaluate(WORDS, LABELS[gold])
        assert (scores.accuracy, scores.spans) == (1, (4, 4, 4))


def test_bare_types_are_spans_and_plain_tags_are_not(taggers):
    [found] = Committee.of([taggers["bare"], taggers["iob2"]]).predict_marginals(WORDS[:1])
    assert found.labels == LABELS["iob2"][0] and min(found.confidences) > 0.9
    assert Committee.of([taggers["iobes"]] * 2).predict([*WORDS, []]) == [*LABELS["iobes"], []]
    with pytest.raises(InputError, match="member 2 gives plain tags"):
        Committee.of([taggers["iob2"], taggers["tags"]])


def test_each_member_reads_its_own_columns(cli, write, tmp_path):
    rows = [
        zip(words, tags, strict=True) for words, tags in zip(WORDS, LABELS["tags"], strict=True)
    ]
    text = "\n".join("".join(f"{w} {y.lower()} {y}\n" for w, y in row) for row in rows)
    data, paths = write(text), [tmp_path / name for name in "abc"]
    members = [Tagger.train(data, template=TEMPLATE, columns=x) for x in ([1], [0], [1, 0])]
    alone = np.array([[x.marginals for x in member.predict_marginals(data)] for member in members])
    for count in (2, 3):
        found = Committee.of(members[:count]).predict_marginals(data)
        assert_allclose([x.marginals for x in found], alone[:count].mean(0), atol=1e-6)

    for member, path in zip(members, paths, strict=True):
        member.save(path)
    saved = f"--model={tmp_path}/committee"
    summary = json.loads(cli("vote", *paths, f"--fit={data}", saved, "--json").out)
    assert summary["member_accuracies"] == [1, 1, 1]
    assert cli("predict", write("in p\nOslo n\n"), saved).out.split()[2::3] == ["P", "N"]
    with pytest.raises(InputError, match="the members read between them 2"):
        Committee.of(members[:2]).predict(WORDS)


def test_members_from_different_kinds_of_file(taggers):
    words = taggers["tags"]
    wider = replace(words, layout=Layout("columns", 3, (0, 1), 2))
    conllu = replace(words, layout=Layout("conllu", 10, (1,), 4))
    assert Committee.of([words, wider]).predict([[("in", "x"), ("Oslo", "y")]]) == [["P", "N"]]
    assert Committee.of([conllu, words]).predict(WORDS) == LABELS["tags"]
    with pytest.raises(InputError, match="members 1 and 2 read different columns"):
        Committee.of([conllu, wider])


def stored_twice(made, path, marked):
    """From its file and from its pickle, with or without the entry that the release lacked."""
    contents, copy = made.contents(), replace(made)
    if not marked:
        del contents.description["aligned"], vars(copy)["aligned"]
    serialization.write(path, contents)
    return jstruct.load(path), pickle.loads(pickle.dumps(copy))


@pytest.mark.parametrize("names", [("iobes", "iob2"), ("iob2", "tags"), ("iobes", "bilou")])
def test_a_released_committee_pools_labels_as_they_are_spelt(taggers, names, tmp_path):
    members = [taggers[name] for name in names]
    made = replace(Committee.of(members[:1] * 2), members=tuple(members))
    labels = sorted({*members[0].labels, *members[1].labels})
    mean = np.zeros((3, len(labels)))
    for member in members:
        own = list(map(labels.index, member.labels))
        mean[:, own] += member.predict_marginals(WORDS)[0].marginals / 2
    for old in stored_twice(made, tmp_path / "old", marked=False):
        old.save(tmp_path / "again")
        assert not jstruct.load(tmp_path / "again").aligned
        with pytest.warns(JstructWarning, match="mark spans in different ways.*fitting it again"):
            assert (old.labels, old.panel().scheme) == (tuple(labels), members[0].scheme)
            assert_allclose(old.predict_marginals(WORDS)[0].marginals, mean, atol=1e-6)


@pytest.mark.filterwarnings("error::jstruct.JstructWarning")
def test_only_a_released_committee_that_would_gain_is_warned_of(taggers, tmp_path):
    mixed, alike = (Committee.of([taggers[x], taggers["iob2"]]) for x in ("iobes", "iob2"))
    for each in (
        *stored_twice(mixed, tmp_path / "new", marked=True),
        *stored_twice(alike, tmp_path / "old", marked=False),
    ):
        assert each.predict(WORDS) == LABELS["iob2"]


def test_a_released_committee_reads_the_columns_of_its_first_member(taggers):
    first = taggers["tags"].layout._replace(width=3, label=2, inputs=(0,))
    members = [replace(taggers["tags"], layout=first._replace(inputs=(c,))) for c in (0, 1)]
    with pytest.warns(JstructWarning, match="read different columns"):
        assert replace(Committee.of(members), aligned=False).predict(WORDS) == LABELS["tags"]
