import itertools
import json
import re

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import jstruct
from experiments import genia_ontology
from jstruct import Hierarchy, InputError, JstructWarning, Tagger
from jstruct.evaluation import costs

TREE = "thing\tanimal\nthing\tplace\nanimal\tcat\nanimal\tdog\n"
# "pet" is a cat or a dog, but the single likeliest label is place.
DATA = "".join(f"pet B-{kind}\n\n" * n for kind, n in {"cat": 6, "dog": 7, "place": 8}.items()) + (
    "big B-cat\nbeast I-cat\n\nbig B-dog\nbeast I-dog\n\nTom B-cat\n\nRex B-animal\n\nthe O\n\n" * 9
)


@pytest.fixture(scope="module")
def animals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("animals")
    (folder / "tree").write_text(TREE)
    (folder / "data").write_text(DATA)
    Tagger.train(
        folder / "data", hierarchy=folder / "tree", template="U:%x[0,0]\nB", alpha=0, l2=0.01
    ).save(folder / "model")
    return folder / "model"


@pytest.mark.parametrize(
    "text",
    [
        TREE,
        "parent\tchild\n" + TREE,
        "parent\tchild\tnote\n" + TREE.replace("\n", "\tok\n"),
        "\ufeffParent;Child\r\n" + TREE.replace("\t", ";") + ";\r\n",
        "# a tree\n" + TREE.replace("\t", "  "),
        "child\tparent\n" + re.sub(r"(.*)\t(.*)", r"\2\t\1", TREE),
    ],
)
def test_reading_a_tree(write, text):
    tree = Hierarchy.read(write(text))
    assert tree.parents == {"animal": "thing", "place": "thing", "cat": "animal", "dog": "animal"}
    assert [tree.cost("B-cat", y) for y in ("I-cat", "B-dog", "B-place", "B-animal", "O")] == [
        0,
        2,
        3,
        1,
        4,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREE + "place\tcat\n", "data.txt:5: cat has two parents, animal (line 3) and place"),
        (
            TREE + "dog\tthing\n",
            "data.txt:5: the hierarchy has a cycle: animal > dog > thing > animal",
        ),
        (TREE + "Animal\tcow\n", "data.txt:5: Animal has no parent, and looks like animal"),
        ("a\ta\n", "data.txt:1: the hierarchy has a cycle: a > a"),
        ("a\tb\nc\n", "data.txt:2: write a parent"),
        ("parent\tchild\n", "empty"),
    ],
)
def test_a_bad_tree_is_named(write, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Hierarchy.read(write(text))


def test_a_label_missing_from_the_tree_is_named_with_its_line(write):
    with pytest.raises(
        InputError, match=r"data.txt:2: the label B-dogs is missing .* did you mean dog"
    ):
        Tagger.train(write("a O\nb B-dogs\n"), hierarchy=write(TREE, "tree"))


@pytest.mark.parametrize("seed", range(5))
def test_distances_are_shortest_paths(seed):
    rng = np.random.default_rng(seed)
    parents = {child: rng.integers(child) for child in range(1, 15)}
    adjacent = np.zeros((15, 15))
    adjacent[list(parents), list(parents.values())] = 1
    distances = shortest_path(adjacent, directed=False)
    tree = Hierarchy({str(child): str(parent) for child, parent in parents.items()})
    for a, b in itertools.product(range(15), repeat=2):
        assert tree.cost(str(a), str(b)) == distances[a, b]
    leaves = sorted(set(parents) - set(parents.values()))
    assert tree.worst == distances[np.ix_(leaves, leaves)].max() + 1


def test_labels_as_paths():
    tree = Hierarchy.from_paths(["B-/person/artist", "B-/person/coach", "I-/city", "O"])
    assert tree.expand(("B-/person", "O")) == ("B-/person/artist", "B-/person/coach", "O")
    assert tree.top("I-/person/coach") == "I-/person"


def test_a_coarse_label_is_the_set_of_its_leaves(animals):
    tagger = jstruct.load(animals)
    assert "B-animal" not in tagger.labels
    assert tagger.summary["ambiguous"] == 9
    assert tagger.tag(["pet"], constrain=["B-animal"]) == ["B-dog"]
    assert tagger.evaluate([["Rex"]], [["B-animal"]]).accuracy == 1


def test_decoding_for_the_least_expected_cost(cli, animals, write):
    path = write("pet\n\nbig\nbeast\n")
    assert cli("predict", path, "--model", animals).out.split()[1] == "B-place"
    words = cli("predict", path, "--model", animals, "--decode=cost", "--valid").out.split()
    assert words[1] == "B-dog"
    assert words[3::2] in (["B-cat", "I-cat"], ["B-dog", "I-dog"])


def test_the_threshold_backs_off_to_the_most_specific_sure_category(animals):
    tagger = jstruct.load(animals)
    sentences = [["Tom"], ["big", "beast"], ["pet"], ["the"]]
    assert tagger.predict(sentences, threshold=0.9) == [
        ["B-cat"],
        ["B-animal", "I-animal"],
        ["?"],
        ["O"],
    ]
    [found] = tagger.predict_marginals([["pet"]], threshold=0.55)
    assert (found.labels, found.confidences) == (["B-animal"], [pytest.approx(13 / 21, abs=0.01)])


def test_eval_reports_mean_cost_and_top_level_f1(cli, write):
    path = write("a B-cat B-dog\nb O B-place\nc B-dog B-animal\nd O O\n")
    found = json.loads(cli("eval", path, "--hierarchy", write(TREE, "tree"), "--json").out)
    assert (found["mean_cost"], found["f1"], found["top_level_f1"]) == ((2 + 4 + 1) / 4, 0, 0.8)
    assert "mean cost 1.7500" in cli("eval", path, "--hierarchy", path.with_name("tree")).out


def test_a_cost_matrix_by_category(cli, write):
    matrix = write(",O,cat\nO,0,1.5\ncat,7,0\n", "matrix")
    found = json.loads(cli("eval", write("a B-cat O\nb O I-cat\n"), "--cost", matrix, "--json").out)
    assert found["mean_cost"] == 4.25
    assert "lacks a label" in cli("eval", write("a B-dog O\n"), "--cost", matrix, status=1).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A B\nA 0 1\nB -1 0\n", "data.txt:3: a cost must be"),
        ("A B\nA 0 1\nB 1\n", "data.txt:3: 1 costs for 2"),
        ("A B\nA 1 1\nB 1 0\n", "must cost 0"),
        ("A B\nA 0 1\nC 1 0\n", "B must have exactly one row"),
    ],
)
def test_a_bad_cost_matrix(write, text, message):
    with pytest.raises(InputError, match=message):
        costs.read_table(write(text))


def test_the_perceptron_says_what_it_ignores_and_that_it_has_no_probabilities(recipes):
    with pytest.warns(JstructWarning, match="--l2 has no effect"):
        tagger = Tagger.train(recipes[0], algorithm="perceptron", cost="hamming", l2=1)
    assert tagger.evaluate(recipes[1]).f1 > 0.88
    with pytest.warns(JstructWarning, match="does not learn probabilities"):
        tagger.predict_marginals([["salt"]])


def test_the_real_tree_matches_the_paper(corpora):
    tree = Hierarchy.read(corpora / "genia-term/hierarchy.tsv")
    assert (len(tree.parents), len(tree.expand(("ROOT",))), tree.worst) == (48, 36, 11)
    assert tree.parents == genia_ontology.TREE.parents


def test_a_header_of_any_words_is_told_by_the_labels(write):
    path = write("kind\tvariety\n" + TREE)
    assert "kind" not in Hierarchy.read(path, ["B-cat"]).parents
    assert "kind" in Hierarchy.read(path, ["B-cat", "B-variety"]).parents


def test_a_tree_from_paths_takes_in_new_labels_and_settings_carry_over():
    options = {"hierarchy": "paths", "template": "U:%x[0,0]\nU2:%x[1,0]", "alpha": 0}
    tagger = Tagger.train([["a", "b"]], [["B-x/1", "B-x/2"]], **options)
    assert tagger.evaluate([["a"]], [["B-y/3"]]).mean_cost == 4
    grown = Tagger.train(
        [["a", "b", "c"]], [["B-x/1", "B-x/2", "B-y/3"]], init=tagger, template="U:%x[0,0]"
    )
    assert (grown.settings["alpha"], grown.costs.hierarchy.parents["y/3"]) == (0, "y")
    assert {row["feature"] for row in grown.inspect(None)["features"]} == {"U:a", "U:b", "U:c"}
