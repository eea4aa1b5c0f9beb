"""Parsers, and committees of them."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import Committee, InputError, JstructWarning, Parser, Tagger
from jstruct.corpus import trees
from jstruct.features.arcs import Arcs
from jstruct.models.committees import alignment

pytestmark = pytest.mark.slow

NOUNS, VERBS = ["猫", "犬", "鳥"], ["見る", "追う"]


def bunsetsu(word, particle=""):
    features = "動詞,自立,*,*,一段,基本形" if word in VERBS else "名詞,一般,*,*,*,*"
    lines = [f"{word}\t{features},{word},*,*"]
    return lines + [f"{particle}\t助詞,格助詞,*,*,*,*,{particle},*,*"] * bool(particle)


def cabocha(units, heads):
    blocks = (
        [f"* {i} {head - 1}D 0/0 0.000000", *bunsetsu(*unit)]
        for i, (unit, head) in enumerate(zip(units, heads, strict=True))
    )
    return "\n".join([*itertools.chain(*blocks), "EOS\n"])


SENTENCES = [
    sentence
    for (a, b, c), verb in itertools.product(itertools.permutations(NOUNS), VERBS)
    for sentence in (
        ([(a, "が"), (b, "の"), (c, "を"), (verb,)], [4, 3, 4, 0]),
        ([(a, "の"), (b, "が"), (c, "を"), (verb,)], [2, 4, 4, 0]),
    )
]
CORPUS = "".join(cabocha(*each) for each in SENTENCES)
HEADS = [heads for _, heads in SENTENCES]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("trees") / "train.cabocha"
    path.write_text(CORPUS, "utf-8")
    return path


@pytest.fixture(scope="module")
def parser(data):
    return Parser.train(data)


TEMPLATE = "U:%dependent[0,2]/%head[0,10]/%arc[0,0]"


@pytest.mark.parametrize(
    "settings",
    [
        {"template": TEMPLATE},
        {"template": TEMPLATE, "method": "selection", "algorithm": "sgd"},
        {"template": TEMPLATE, "method": "pairwise"},
        {"template": TEMPLATE, "algorithm": "perceptron"},
        {"method": "network", "batch_size": 6},
    ],
    ids=lambda settings: f"{settings.get('method')}-{settings.get('algorithm')}",
)
def test_each_method_learns_from_partial_trees_and_survives_saving(data, tmp_path, settings):
    partial = [
        [None if (i // 2 + t) % 3 == 0 else x for t, x in enumerate(row)]
        for i, row in enumerate(HEADS)
    ]
    partial[0][0] = {3, 4}
    Parser.train(jstruct.read_trees(data), partial, chunker=False, **settings).save(
        tmp_path / "model"
    )
    found = pickle.loads(pickle.dumps(jstruct.load(tmp_path / "model"))).parse(data)
    assert [tree.known_heads() for tree in found] == HEADS
    assert_allclose(found[0].probabilities.sum(1), 1, rtol=1e-5)
    assert found[0].probabilities[0, 4] > 0.5
    assert not np.tril(found[0].probabilities[:-1], 1).any()


@pytest.mark.parametrize("projective", [True, False])
def test_the_objective_is_the_log_loss_of_the_allowed_trees(projective):
    words, heads = [list("abc"), list("cb")], [[2, {0, 3}, None], [0, 1]]
    found = Parser.train(
        words, heads, template="U:%head[0,0]/%dependent[0,0]", projective=projective
    )
    weight = {name: value for name, _, value in found.scorer.weights.strongest(None)}
    loss = sum(value**2 for value in weight.values())
    for sentence, given in zip(jstruct.read_trees(words, heads), heads, strict=True):
        names, mass = ["<root>", *sentence.texts], {}
        for each in itertools.product(range(len(names)), repeat=len(given)):
            if not trees.defect(trees.from_lists(sentence.texts, each, 0), projective):
                mass[each] = math.exp(
                    sum(weight.get(f"U:{names[h]}/{names[d]}", 0) for d, h in enumerate(each, 1))
                )
        fits = (
            x for x in mass if all(h in (a or [h]) for h, a in zip(x, sentence.heads, strict=True))
        )
        loss -= math.log(sum(map(mass.get, fits)) / sum(mass.values()))
    assert found.summary["objective"] == pytest.approx(loss, rel=1e-4)


def test_what_stands_under_an_arc_is_counted():
    tags = "xyxxyx"
    arcs = Arcs(jstruct.read_trees([[("w", "x")], [("w", tag) for tag in tags]]), "words")
    for i in np.flatnonzero((arcs.sentence == 1) & (arcs.head > 0)):
        head, dependent = arcs.head[i] - 1, arcs.dependent[i] - 1
        under = tags[min(head, dependent) + 1 : max(head, dependent)]
        expected = under.count(tags[head]), under.count(tags[dependent]), len(under)
        assert [arcs.column(x, 1).codes[i] for x in ("rivals", "siblings", "between")] == [
            min(n, 2) for n in expected
        ]


def test_ill_formed_trees_are_counted_and_reported():
    heads = [[2, 0, 2], [2, 1, 0], [9, 0, 2], [{2, 3}, {1, 3}, {1, 2}]]
    with pytest.warns(JstructWarning, match="sentence 1: the heads form a cycle; 3 ill-formed"):
        found = Parser.train([list("abc")] * 4, heads, template="U:%arc[0,0]", algorithm="pa")
    assert found.summary["ill_formed"] == dict.fromkeys(
        ["the heads form a cycle", "a head is out of range", "the heads allow no tree"], 1
    )
    assert sum(found.evaluate([list("abc")] * 4, heads).ill_formed.values()) == 2


def test_heads_are_kept_or_left_open(parser, data):
    first = jstruct.read_trees(data)[:1]
    assert parser.predict(first, constrain=[[2, None, None, None]]) == [[2, 3, 4, 0]]
    with pytest.raises(
        InputError, match=r"train\.cabocha:1: the heads cannot be kept: two arcs cross"
    ):
        parser.predict(first, constrain=[[3, 4, None, None]])
    scores = parser.evaluate(data, threshold=0.9999)
    assert (scores.heads, scores.coverage, scores.answered_accuracy) == (
        72,
        pytest.approx(1 / 3),
        1,
    )
    assert Parser.rule_based().predict(data) == HEADS
    with pytest.raises(InputError, match="has words, where bunsetsu are needed"):
        parser.predict([["a"]])


def test_the_commands(cli, write, data, tmp_path):
    model = f"--model={tmp_path}/model"
    summary = json.loads(cli("train", data, "--task=parse", f"--dev={data}", model, "--json").out)
    assert summary["dev_accuracy"] == 1 and summary["weights"] > 100
    loose = "".join(line for line in CORPUS.splitlines(True) if line[0] != "*")
    assert cli("predict", write(f"{loose}EOS\n"), model).out == f"{CORPUS}EOS\n"
    assert cli("predict", write(CORPUS.replace(" 3D", " 1D")), model).out == CORPUS
    line = json.loads(
        cli("predict", data, model, "--json", "--threshold=0.9999").out.split("\n")[0]
    )
    assert (line["heads"], np.shape(line["probabilities"])) == ([None, None, 4, 0], (4, 5))
    scores = json.loads(cli("eval", data, model, "--json", f"--plot={tmp_path}/curves.svg").out)
    assert (scores["accuracy"], scores["eleven_point"], len(scores["curves"]["coverage"])) == (
        1,
        1,
        20,
    )
    assert "<svg" in (tmp_path / "curves.svg").read_text()
    assert "strongest features" in cli("inspect", model).out


def test_eval_draws_the_curves_of_taggers_and_segmenters(
    cli, write, model, recipes, segmenter_file
):
    for arguments in (
        [recipes[1], f"--model={model}"],
        [write("猫 が 公園で 走る\n"), f"--model={segmenter_file}"],
    ):
        scores = json.loads(cli("eval", *arguments, "--curves", "--json").out)
        assert scores["curves"]["coverage"][-1] == pytest.approx([1, scores["accuracy"]])


def line(units, heads=None, odds=None):
    said = {"heads": heads} if heads else {"probabilities": odds}
    return json.dumps({"units": units, "kind": "bunsetsu"} | said) + "\n"


def test_differing_bunsetsu_are_merged_as_in_the_paper(write):
    fine = line(
        ["昨年", "十月に", "雨が", "降った"],
        odds=[[0, 0, 0.9, 0, 0.1], [0, 0, 0, 0.3, 0.7], [0, 0, 0, 0, 1], [1, 0, 0, 0, 0]],
    )
    coarse, beyond = (
        line(["昨年十月に", "雨", "が", "降った"], [2, 3, 4, 0]),
        line(["昨年", "十月に", "雨が", "降った"], [4, 4, 4, 0]),
    )
    base, first, second = jstruct.read_trees(write(coarse + fine + beyond))
    found = alignment.merged(base, [first], 0)
    assert (found.base.texts, found.base.known_heads(), found.conflict) == (
        ["昨年十月に", "雨が", "降った"],
        [2, 3, 0],
        False,
    )
    assert_allclose(
        found.members[0].probabilities, [[0, 0, 0.3, 0.7], [0, 0, 0, 1], [1, 0, 0, 0]], rtol=1e-6
    )
    with pytest.warns(JstructWarning, match="in 1 sentence"):
        assert alignment.lined_up([base], [[second]])[0].conflict


def test_a_fitted_committee_trusts_each_member_where_it_is_right(
    cli, write, data, parser, tmp_path
):
    """One errs whenever が comes first, and the other whenever の does."""
    first = write(
        "".join(
            cabocha(units, [2, 3, 4, 0] if heads[0] == 4 else heads) for units, heads in SENTENCES
        ),
        "first",
    )
    second = write(
        "".join(
            cabocha(units, [4, 4, 4, 0] if heads[0] == 2 else heads) for units, heads in SENTENCES
        ),
        "second",
    )
    model = f"--model={tmp_path}/committee"
    assert cli("vote", first, second).out != CORPUS
    summary = json.loads(
        cli("vote", first, second, f"--fit={data}", model, "--json", "--accuracy=1").out
    )
    assert (summary["accuracy"], summary["coverage"]) == (1, 1)
    assert summary["member_accuracies"] == pytest.approx([5 / 6] * 2)
    assert cli("vote", first, second, model).out == CORPUS
    assert (
        "11-point accuracy 100.00%"
        in cli("vote", first, second, model, f"--gold={data}", "--curves").out
    )
    assert "output of 2 other parser(s), and got 1" in cli("vote", first, model, status=1).err

    changed, short = (
        write(CORPUS.replace("追う", "呼ぶ"), "changed"),
        write(cabocha(*SENTENCES[0]), "short"),
    )
    assert "changed:25: sentence 3 reads" in cli("vote", first, changed, status=1).err
    assert "first:13: sentence 2 is missing" in cli("vote", first, short, status=1).err

    parser.save(tmp_path / "parser")
    Parser.rule_based().save(tmp_path / "rules")
    cli("vote", tmp_path / "parser", tmp_path / "rules", f"--fit={data}", model, "--learn_shares")
    assert cli("predict", first, model).out == CORPUS
    assert "<Parser of bunsetsu: rules>" in cli("inspect", model).out


def test_merged_bunsetsu_are_written_in_the_inputs_format(cli, write):
    coarse = line(["猫が", "犬の鳥を", "見る"], [3, 3, 0])
    written = cli("vote", write(cabocha(*SENTENCES[0])), write(coarse, "coarse")).out
    [tree] = jstruct.read_trees(write(written))
    assert (tree.texts, tree.known_heads()) == (["猫が", "犬の鳥を", "見る"], [3, 3, 0])


def test_a_committee_of_taggers_averages_their_marginals(cli, tagger, model, recipes, tmp_path):
    weak, test = Tagger.train(recipes[0], max_iterations=2), jstruct.read(recipes[1])
    found = Committee.of([tagger, weak]).predict_marginals(test)[0].marginals
    assert_allclose(
        found, sum(x.predict_marginals(test)[0].marginals for x in (tagger, weak)) / 2, atol=1e-6
    )

    weak.save(tmp_path / "weak")
    saved = f"--model={tmp_path}/committee"
    cli(
        "vote",
        model,
        tmp_path / "weak",
        f"--fit={recipes[1]}",
        saved,
        "--learn_shares",
        "--weighting=simple",
        "--accuracy=0.99",
    )
    assert jstruct.load(tmp_path / "committee").voting.shares[0] > 0.9
    rows = [row.split("\t") for row in cli("predict", recipes[1], saved).out.split("\n") if row]
    answered = [row[-1] == row[-2] for row in rows if row[-1] != "?"]
    assert np.mean(answered) >= 0.99 and len(answered) > len(rows) / 2
    with pytest.raises(InputError, match="all parsers or all taggers"):
        Committee.of([tagger, Parser.rule_based()])


@pytest.mark.parametrize("kind", ["words", "bunsetsu"])
def test_a_sentence_that_is_too_long_is_named_on_every_path(cli, write, data, tmp_path, kind):
    def tree(size):
        heads = [*range(2, size + 1), 0]
        return json.dumps({"units": ["a"] * size, "kind": kind, "heads": heads}) + "\n"

    long, saved = write(tree(2) + tree(300), "long"), f"--model={tmp_path}/committee"
    Committee.of([data, data]).save(tmp_path / "committee")
    commands = [
        ["vote", long, long],
        ["vote", long, long, saved],
        ["vote", long, long, f"--input={long}"],
        ["vote", long, long, f"--gold={long}"],
        ["vote", long, long, f"--fit={long}", saved],
        ["train", long, "--task=parse", saved],
    ]
    if kind == "bunsetsu":
        Parser.rule_based().save(rules := tmp_path / "rules")
        commands += [[verb, long, f"--model={rules}"] for verb in ("predict", "eval")]
        commands += [["vote", rules, long], ["train", data, "--task=parse", f"--dev={long}", saved]]
    for command in commands:
        assert f"long:2: this sentence has 300 {kind}, and the limit" in cli(*command, status=1).err
