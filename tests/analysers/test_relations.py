"""Relations on arcs: reading, learning, decoding, scoring, voting, asking and auditing."""

import csv
import io
import itertools
import json
import math
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jstruct
from jstruct import Committee, InputError, JstructWarning, Parser
from jstruct.corpus.formats import tree_files
from jstruct.corpus.writers import conversion
from jstruct.decoding import projective as projective_decoding
from jstruct.evaluation.attachment import compare_heads
from jstruct.features import batching
from jstruct.features.arcs import Arcs
from jstruct.learning.adapters.trees import Trees
from jstruct.models.parsing import tree_scores
from jstruct.models.parsing.parts import TreeParts
from jstruct.models.parsing.relations import Relations
from tests import oracle
from tests.analysers import toy

NAMES = "a", "b", "root"


def arcs_of(tree):
    return list(zip(tree.known_heads(), tree.known_relations(), strict=True))


def random_scores(tree, seed):
    arcs, rng = Arcs([tree], "words"), np.random.default_rng(seed)
    return arcs, *(rng.normal(size=x).astype(np.float32) for x in (len(arcs), (len(arcs), 3)))


def enumerated(arcs, scores, relation_scores, projective, root="root"):
    """The weight of each labelled tree, from the definition."""
    size, weights = int(arcs.lengths[0]), {}
    row = {pair: k for k, pair in enumerate(zip(arcs.head, arcs.dependent, strict=True))}
    for heads in itertools.product(range(size + 1), repeat=size):
        if not oracle.is_tree(heads, projective):
            continue
        options = []
        for dependent, head in enumerate(heads, 1):
            k = row[head, dependent]
            odds = {
                name: math.exp(relation_scores[k, r])
                for r, name in enumerate(NAMES)
                if root is None or (name == root) == (head == 0)
            }
            total = sum(odds.values())
            options.append([((head, x), math.exp(scores[k]) * p / total) for x, p in odds.items()])
        for choice in itertools.product(*options):
            weights[tuple(arc for arc, _ in choice)] = math.prod(p for _, p in choice)
    return weights


def fits(arcs, tree):
    given = zip(arcs, tree.heads, tree.relations, strict=True)
    return all(h in (heads or [h]) and r in (names or [r]) for (h, r), heads, names in given)


[PARTIAL] = jstruct.read_trees(
    [list("wxyz")], [[None, {0, 3}, None, 3]], relations=[["a", None, {"b", "root"}, None]]
)


@pytest.mark.parametrize("projective", [True, False])
@pytest.mark.parametrize("constrain", [False, True])
def test_lists_and_marginals_are_those_of_all_the_labelled_trees(projective, constrain):
    arcs, scores, relation_scores = random_scores(PARTIAL, 1)
    weights = enumerated(arcs, scores, relation_scores, projective)
    weights = {x: p for x, p in weights.items() if not constrain or fits(x, PARTIAL)}
    chances = {x: p / sum(weights.values()) for x, p in weights.items()}
    relations = Relations(NAMES, "root")
    [found] = tree_scores.of([PARTIAL], arcs, scores, relations, relation_scores, constrain)

    ranking = found.ranking(projective, labelled=True)
    listed = [
        (tuple(arcs_of(found.applied(PARTIAL, x[:4], x[4:]))), p) for x, p in ranking.structures
    ]
    assert ranking.size == len(listed) == len(chances)
    assert dict(listed) == pytest.approx(chances, rel=1e-4)
    assert [p for _, p in listed] == sorted((p for _, p in listed), reverse=True)

    best = jstruct.tree.viterbi(found.for_best(), projective=projective).heads[1:].tolist()
    marginals = np.array(jstruct.tree.marginals(found.arcs, projective=projective)).T[1:]
    tree = found.with_probabilities(found.applied(PARTIAL, best), marginals)
    assert tuple(arcs_of(tree)) == max(chances, key=chances.get)
    for unit, row in enumerate(tree.relation_probabilities()):
        expected = {r: sum(p for x, p in chances.items() if x[unit][1] == r) for r in NAMES}
        assert row == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("projective", [True, False])
def test_the_loss_is_that_of_the_labelled_trees_which_the_annotation_allows(projective):
    arcs, scores, relation_scores = random_scores(PARTIAL, 2)
    weights = enumerated(arcs, scores, relation_scores, projective, root=None)
    allowed = sum(p for x, p in weights.items() if fits(x, PARTIAL))

    parts = TreeParts([PARTIAL], arcs, (), Relations(NAMES))
    [batches] = batching.batch(parts.sizes, batching.Plan([4], lambda _: 1, "tight", "dealt"))
    blocks = parts.blocks(batches)
    annotation, [[arc]] = (
        jax.tree.map(lambda x: jax.numpy.asarray(x[0]), blocks.annotation),
        blocks.parts,
    )
    related = arc[annotation.relations.place]
    families = scores.take(arc, mode="clip")[:, None], relation_scores.take(related, 0, mode="clip")
    everything, annotated = (
        Trees("tree", projective, False).log_partition(
            jax.tree.map(jax.numpy.asarray, families), annotation, np.ones(1), annotated=x
        )
        for x in (False, True)
    )
    assert_allclose(annotated - everything, math.log(allowed / sum(weights.values())), rtol=1e-4)


def test_a_head_a_relation_or_both_may_be_unknown_or_a_set(write):
    rows = [("a", *"____", "_", "obj"), ("b", *"____", "0", "_"), ("c", *"____", "1|2", "obl|obj")]
    [words] = jstruct.read_trees(write(toy.conllu(rows)))
    assert (words.heads, words.relations) == (((), (0,), (1, 2)), (("obj",), (), ("obj", "obl")))

    morpheme = "猫 ねこ 猫 名詞 6 普通名詞 1 * 0 * 0 NIL\n"
    cells = "?P", "?D", "3?", "4D|P", "-1D"
    [units] = jstruct.read_trees(write("".join(f"* {x}\n{morpheme}" for x in cells) + "EOS\n"))
    assert units.heads == ((), (), (4,), (5,), (0,))
    assert units.relations == (("P",), (), (), ("D", "P"), ("D",))

    for tree, formats in ((words, ["conllu", "jsonl"]), (units, ["knp", "cabocha", "jsonl"])):
        for to in formats:
            written = "".join(conversion.trees([replace(tree, source=None)], to))
            [back] = jstruct.read_trees(write(written))
            assert (back.heads, back.relations) == (tree.heads, tree.relations)


def test_bad_relations_are_named():
    with pytest.raises(InputError, match="sentence 0 has 2 units, and needs a list of as many"):
        jstruct.read_trees([["a", "b"]], relations=[["obj"]])
    with pytest.raises(InputError, match="a relation is a name without a bar"):
        jstruct.read_trees([["a"]], relations=[[3]])


def test_scores_are_those_of_uds_scorer(write):
    udeval = pytest.importorskip("udtools.udeval")
    gold = jstruct.read_trees(write(toy.CONLLU))
    rng, guessed = np.random.default_rng(0), []
    for tree in gold:
        heads = list(tree.heads)
        heads[-1] = (int(rng.integers(1, len(tree))),)
        names = [(str(rng.choice([x, x, "nmod", f"{x}:sub"])),) for [x] in tree.relations]
        guessed.append(
            replace(tree, heads=tuple(heads), relations=tuple(names), has_new_relations=True)
        )
    texts = toy.CONLLU, "".join(map(tree_files.write, guessed))
    theirs = udeval.evaluate(*(udeval.load_conllu(io.StringIO(x), "", {}) for x in texts))
    ours = compare_heads(gold, guessed, True)
    assert 0.5 < ours.las < ours.uas < 1
    assert (ours.uas, ours.las) == pytest.approx((theirs["UAS"].f1, theirs["LAS"].f1))


@pytest.mark.slow
def test_predict_fills_in_relations_and_eval_scores_them(cli, write, labelled, treebanks):
    model, bare = f"--model={treebanks}/parser.model", write(toy.blanked(toy.CONLLU, (6, 7)))
    assert cli("predict", bare, model).out == toy.CONLLU
    assert "UAS 100.00%, LAS 100.00%" in cli("eval", treebanks / "train.conllu", model).out
    assert "|RelationConfidence=0.9" in cli("predict", bare, model, "--confidence").out
    [first, *_] = jstruct.read_trees(
        write(cli("predict", bare, model, "--threshold=1").out, "open")
    )
    assert not any(first.relations[2:])
    line = json.loads(cli("predict", bare, model, "--json").out.splitlines()[0])
    assert line["relations"] == [row[-1] for row in toy.ROWS[0]]
    assert [sum(x.values()) for x in line["relation_probabilities"]] == pytest.approx(
        [1] * 5, abs=1e-4
    )


@pytest.mark.slow
def test_given_relations_are_kept_even_if_they_are_new(labelled):
    words = [[(row[0], row[2], row[3]) for row in toy.ROWS[0]]]
    given = jstruct.read_trees(words, relations=[["obj", None, "det", None, None]])
    [tree] = labelled.parse(given, constrain=True)
    assert tree.known_relations() == ["obj", "root", "det", "obj", "punct"]
    [listed] = labelled.parse_nbest(words, 30)
    assert arcs_of(listed[0].structure) == arcs_of(labelled.parse(words)[0])
    assert len({tuple(arcs_of(x.structure)) for x in listed}) == 30
    assert all((h == 0) == (r == "root") for x in listed for h, r in arcs_of(x.structure))
    [heads] = labelled.predict_nbest(words, 30)
    assert len({tuple(x.structure) for x in heads}) == 30
    assert heads[0] == (labelled.predict(words)[0], pytest.approx(listed[0].probability))


@pytest.mark.slow
def test_what_described_an_earlier_tree_goes_unless_empty_nodes_need_it(labelled, write):
    rows = [line.split("\t") for line in toy.conllu(toy.ROWS[0]).splitlines()[1:-1]]
    lines = ["\t".join([*x[:8], f"{x[6]}:{x[7]}", x[9]]) for x in rows]
    right = "\n".join([*lines, "", ""])
    wrong = right.replace("\t2\tnsubj", "\t2\tobj")
    with_node = wrong.replace("\n2\t", "\n1.1\t_\t_\t_\t_\t_\t_\t_\t2:dep\t_\n2\t")
    noted = "# rank = 3\n" + right.replace("\t_\n", "\tHeadConfidence=0.5\n", 1)
    written = [tree_files.write(*labelled.parse(write(x))) for x in (wrong, noted, with_node)]
    kept = with_node.replace("2\tobj\t2:n", "2\tnsubj\t2:n")
    assert written == [toy.blanked(right, [8])] * 2 + [kept]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"algorithm": "perceptron"}, {"method": "network"}])
def test_knps_types_are_learnt_by_every_method(treebanks, write, settings):
    parser = Parser.train(treebanks / "train.knp", chunker=False, **settings)
    plain = write(toy.KNP.replace("* 1P", "* ?D"))
    assert "".join(map(tree_files.write, parser.parse(plain))) == toy.KNP


@pytest.mark.slow
def test_a_relation_tells_of_a_head_that_is_not_known():
    """Only `before` says that q hangs on its left. Nothing is known of its heads."""
    sentences = [["x", "v", "y"]] * 24 + [["v", "q", "y"]] * 24
    heads = [[2, 0, 2]] * 24 + [[0, None, 1]] * 24
    relations = [["after", "root", "before"]] * 24 + [["root", "before", "before"]] * 24
    template = "U:%dependent[0,0]/%head[0,0]"
    told, untold = (
        Parser.train(sentences, heads, relations=x, template=template) for x in (relations, None)
    )
    assert untold.relations is None
    with_them, without = (x.parse(sentences[-1:])[0].probabilities[1, 1] for x in (told, untold))
    assert with_them > without + 0.2


@pytest.mark.slow
def test_relations_without_any_head_are_not_dropped_in_silence():
    with pytest.warns(JstructWarning, match="no relations are learnt"):
        Parser.train([["a", "b", "c"]], [[None, 0, None]], relations=[["x", None, "y"]])


def test_a_committee_votes_on_the_relation_of_the_head_that_it_chose(cli, write):
    def member(name, head, relation):
        rows = [("a", *"____", head, relation), ("b", *"____", 0, "root"), ("c", *"____", 2, "obj")]
        return write(toy.conllu(rows), name)

    said = (2, "nsubj"), (2, "nsubj"), (2, "obl"), (3, "obl"), (3, "obl")
    members = [member(f"m{k}", *arc) for k, arc in enumerate(said)]
    [tree] = Committee.of(members).parse(outputs=members)
    assert arcs_of(tree) == [(2, "nsubj"), (0, "root"), (2, "obj")]
    assert tree.relation_probabilities()[0] == pytest.approx(
        {"nsubj": 0.4, "obl": 0.6, "obj": 0, "root": 0}
    )
    assert "\t2\t_\t" in cli("vote", *members, "--threshold=0.5").out
    assert "UAS 100.00%, LAS 66.67%" in cli("vote", *members, f"--gold={members[2]}").out


@pytest.mark.slow
def test_a_member_without_relations_does_not_pass_on_the_gold_ones(labelled, treebanks):
    gold = jstruct.read_trees(treebanks / "train.conllu")
    plain = Parser.train([replace(tree, relations=()) for tree in gold])
    assert plain.evaluate(gold).las is None
    assert Committee.of([plain, plain]).evaluate(gold).las is None
    assert Committee.of([plain, labelled]).evaluate(gold).las == 1


@pytest.mark.slow
def test_questions_cover_relations(cli, write, labelled, treebanks, tmp_path):
    model, first = f"--model={treebanks}/parser.model", toy.conllu(toy.ROWS[0])
    partly = write(first.replace("2\tobj", "2\t_").replace("2\tnsubj", "_\tnsubj"), "partly")
    lines = map(json.loads, cli("suggest", partly, model, "--json").out.splitlines())
    assert {x["start"]: x["guess"] for x in lines} == {0: "[2:nsubj]see", 3: "[2:obj]see"}

    raw, sheet = write(toy.blanked(first, (6, 7)), "raw"), tmp_path / "sheet.csv"
    rows = list(csv.DictReader(cli("suggest", raw, model).out.splitlines()))
    answers = {"dogs": "y", "their": "4", "cat": ":obj|:nsubj", ".": "2:punct"}
    with sheet.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(row | {"answer": answers.get(row["word"], "")} for row in rows)
    [tree] = jstruct.read_trees(write(cli("label", raw, model, f"--answers={sheet}").out))
    assert tree.heads == ((2,), (), (4,), (), (2,))
    assert tree.relations == (("nsubj",), (), (), ("nsubj", "obj"), ("punct",))
    sheet.write_text(sheet.read_text().replace("2:punct", "2:pnuct"))
    assert "'pnuct'" in cli("label", raw, model, f"--answers={sheet}", status=1).err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the model seems")
def test_the_audit_finds_and_mends_wrong_relations_and_heads(
    cli, write, labelled, treebanks, tmp_path
):
    model = f"--model={treebanks}/parser.model"
    noisy = write(toy.CONLLU.replace("2\tobj", "2\tnsubj", 1).replace("2\tamod", "3\tobj", 1))
    lines = cli("audit", noisy, model, "--json", "--threshold=0.3").out.splitlines()
    found = list(map(json.loads, lines))
    assert {(x["line"], *x["given"], *x["proposed"]) for x in found} == {
        (6, "2", "nsubj", "2", "obj"),
        (11, "3", "obj", "2", "amod"),
    }
    answers = write("".join(json.dumps(x | {"answer": "y"}) + "\n" for x in found), "answers")
    cli("audit", noisy, "--task=parse", f"--answers={answers}", f"--output={tmp_path}/copy")
    assert (tmp_path / "copy").read_text() == toy.CONLLU


@pytest.mark.slow
def test_the_audit_mends_a_type_in_knp(cli, write, tmp_path):
    noisy = write(toy.KNP.replace("* 1P", "* 1D", 1))
    [first, *_] = cli("audit", noisy, "--task=parse", "--folds=2", "--json").out.splitlines()
    answers = write(json.dumps(json.loads(first) | {"answer": "P"}), "answers")
    cli("audit", noisy, "--task=parse", f"--answers={answers}", f"--output={tmp_path}/copy")
    assert (tmp_path / "copy").read_text("utf-8") == toy.KNP


@pytest.mark.slow
def test_a_checkpoint_from_before_relations_goes_on_without_them(treebanks, tmp_path):
    gold, options = jstruct.read_trees(treebanks / "train.conllu"), {"checkpoint": tmp_path}
    first = Parser.train([replace(tree, relations=()) for tree in gold], **options)
    again = Parser.train(gold, resume=True, **options)
    assert again.relations is None and again.summary["objective"] == first.summary["objective"]


@pytest.mark.parametrize("values", [3, 1000])
def test_numpy_finds_the_projective_tree_that_jax_does_even_among_ties(values):
    rng, size = np.random.default_rng(values), 14
    lengths = rng.integers(1, size + 1, 200)
    arcs = rng.integers(values, size=(200, size + 1, size + 1)).astype(np.float32)
    arcs[rng.random(arcs.shape) < 0.4] = -np.inf
    best = jax.vmap(lambda x, n: jstruct.tree.viterbi(x, projective=True, length=n).heads)
    expected = [x[1 : n + 1] for x, n in zip(best(arcs, lengths).tolist(), lengths, strict=True)]
    found = projective_decoding.best_heads(
        [x[: n + 1, : n + 1] for x, n in zip(arcs, lengths, strict=True)]
    )
    assert [x.tolist() for x in found] == expected and [-1] in expected


@pytest.mark.slow
def test_a_misplaced_root_is_named_and_stops_no_question(cli, write, labelled, treebanks):
    model = f"--model={treebanks}/parser.model"
    wrong = write(toy.conllu(toy.ROWS[0]).replace("nsubj", "root").replace("2\tobj", "_\t_"))
    assert json.loads(cli("suggest", wrong, model, "--json").out)["start"] == 3
    assert (
        "the root's relation is on another arc"
        in cli("predict", wrong, model, "--constrain", status=1).err
    )
    assert Parser.train(write(toy.CONLLU.replace("nsubj", "root", 1))).relations.root == "root"


@pytest.mark.slow
def test_another_parsers_probabilities_are_not_passed_on(labelled, treebanks):
    [tree, *_] = labelled.parse(labelled.parse(treebanks / "train.conllu"), probabilities=False)
    assert tree.probabilities is None and tree.labelled_arcs is None


def test_a_sentences_vote_on_types_does_not_depend_on_others(write):
    plain, coordinated = (toy.knp("猫", "犬", "小鳥", "見る", x) for x in (False, True))
    said = plain, plain, plain.replace("* 2D", "* 2P")
    for more in ("", coordinated):
        members = [write(text + more, f"m{k}") for k, text in enumerate(said)]
        assert Committee.of(members).parse(outputs=members)[0].known_relations() == ["D"] * 4
