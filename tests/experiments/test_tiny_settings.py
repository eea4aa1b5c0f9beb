"""Each experiment runs on a few sentences, and its results bear the relations that they must."""

import importlib
import json
import math
import re
from pathlib import Path
from statistics import fmean

import pytest

from configs import benchmarks
from experiments import harness, pages, programs

pytestmark = pytest.mark.slow


@pytest.fixture
def tiny(corpora, tmp_path):
    """Runs an experiment's tiny setting with any changes, and returns its results.

    It must report the regions that the manual marks, and read the corpora that its command fetches.
    `more(module, data_dir)` reads those that only the standard setting does.
    """
    read = set()

    class Watched(type(corpora)):
        def __truediv__(self, name):
            path = super().__truediv__(name)
            read.add(path.relative_to(corpora).parts[0])
            return path

    def run(name, more=None, **changes):
        module = importlib.import_module(f"experiments.{name}")
        config = importlib.import_module(f"configs.{programs.short(name)}").get_config("tiny")
        config.update(changes)
        read.clear()
        regions = harness.execute(module.run, module.report, config, Watched(corpora), tmp_path)
        text = (tmp_path / "report.md").read_text()
        assert "| --- |" in text and all(region in text for region in regions.values())
        assert all((tmp_path / x).exists() for x in re.findall(r"\]\((.*\.png)\)", text))
        assert sorted(pages.to_publish(name, regions, "")) == marks_of(name)
        if more:
            more(module, Watched(corpora))
        assert sorted(read) == programs.corpora(name)
        assert json.loads((tmp_path / "config.json").read_text()).keys() == set(config)
        return json.loads((tmp_path / "results.json").read_text())

    return run


def marks_of(program):
    found = (pages.marks(page).get(program, ()) for page in pages.DOCS.glob("results/*.md"))
    return sorted(name for regions in found for name, _ in regions)


def test_jstruct_and_crfsuite_train_the_same_model(tiny):
    ours, theirs = tiny("benchmarks.tagging")["lbfgs"]
    assert ours["weights"] == theirs["weights"]
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-4)
    assert ours["f1"] == pytest.approx(theirs["f1"], abs=0.005)


def test_the_defaults_beside_those_of_a_commit(tiny, tmp_path):
    if not (Path(benchmarks.__file__).parents[1] / ".git").exists():
        pytest.skip("this is not a git checkout")
    [sides] = tiny("benchmarks.defaults")["cases"].values()
    assert (tmp_path / "earlier/jstruct/__main__.py").is_file()
    assert sides["now"]["unknown"] == sides["earlier"]["unknown"] > sides["now"]["exact"]
    assert sides["now"]["objective"] == pytest.approx(sides["earlier"]["objective"], rel=0.01)
    assert sides["looser"]["iterations"] < sides["now"]["iterations"]


def test_one_command_runs_the_benchmarks_once_and_makes_one_table(tmp_path):
    module = importlib.import_module("experiments.benchmarks.__main__")
    config = benchmarks.get_config("tiny")
    first, second = (
        harness.execute(module.run, module.report, config, tmp_path, tmp_path) for _ in range(2)
    )
    assert first == second
    assert sorted(pages.to_publish("benchmarks", first, "")) == marks_of("benchmarks")
    _, _, row = first["table"].splitlines()
    seconds = json.loads((tmp_path / "kernels/results.json").read_text())["labels"]["3"]
    ratio = float(row.split("**")[1].rstrip("×"))
    assert ratio == pytest.approx(seconds["public"] / seconds["kernel"], abs=0.051)


def test_each_rule_is_timed_beside_autodiff_of_the_same_gradient(tiny, tmp_path):
    rules = tiny("benchmarks.kernels", rules=True)["rules"]
    assert len(rules) == 3
    for name, measured in rules.items():
        assert measured["difference"] < 1e-5
        [row] = [x for x in (tmp_path / "report.md").read_text().splitlines() if name in x]
        assert row.endswith(f" {measured['autodiff'] / measured['rule']:.1f}× |")


def test_the_accuracy_of_the_defaults(tiny):
    whole, hidden = tiny("benchmarks.accuracy")["cases"].values()
    assert whole["exact"] == hidden["exact"] + hidden["unknown"] == whole["tokens"] == 550
    # Twice the standard deviation of 550 draws.
    assert hidden["unknown"] / hidden["tokens"] == pytest.approx(0.7, abs=0.04)
    assert whole["score"] == pytest.approx(whole["peer"], abs=0.015)
    # Scattered labels teach less than all of them, and more than as many in whole sentences.
    assert 0.6 < hidden["peer"] < hidden["score"] < whole["score"]


def test_the_scaling_benchmark_streams_and_hashes(tiny):
    results = tiny("benchmarks.scaling")
    [run] = results["runs"]
    assert (run["sentences"], results["predict"]["tokens"]) == (20, run["tokens"])
    assert run["features"] <= 2**8


def test_the_perceptrons_have_equal_weights(tiny):
    pair = tiny("benchmarks.perceptron", lambda module, data: module._genia(data))["corpora"][
        "CoNLL-2000"
    ]
    assert pair["jstruct"]["weights"] == pair["crfsuite"]["weights"]


def test_a_swept_cell_has_crfsuites_objective_on_that_fold(tiny):
    [cell] = tiny("benchmarks.sweep")["sample"]
    assert cell["jstruct"]["objective"] == pytest.approx(cell["crfsuite"]["objective"], rel=1e-4)


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_hierarchical_cost(tiny, tmp_path):
    rows = tiny("hierarchical_cost")["rows"]
    for first, second in rows.values():
        for fold in (first, second):
            assert 0 < fold["mean_cost"] < 11
            assert fold["f1"] <= fold["top_level_f1"]  # A right term has the right top level.
    cost = {name: fmean(fold["mean_cost"] for fold in folds) for name, folds in rows.items()}
    assert cost["Perceptron, hierarchy, `terms` features"] < cost["Perceptron, hierarchy"]
    assert cost["Softmax-margin CRF"] < cost["CRF"] < cost["Perceptron, no cost"]
    assert (tmp_path / "genia-alpha.png").read_bytes().startswith(b"\x89PNG")


def test_adaptation(tiny, tmp_path):
    f1 = {(row["name"], row["budget"]): row["f1"] for row in tiny("adaptation")["rows"]}
    assert f1["Source only", ""] < f1["Entropy", 6] < f1["Entropy", "one per word"]
    assert f1["Target only", ""] < f1["Everything annotated", ""]
    assert (tmp_path / "adaptation.png").exists()


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_ambiguous_labels(tiny):
    tags, names = tiny("ambiguous_labels")["comparisons"].values()

    def mean(trials, key):
        first, second = trials
        return (first[key] + second[key]) / 2

    assert all(0.75 < mean(trials, "accuracy") < 0.85 for trials in tags.values())
    for key in ("accuracy", "accuracy on ambiguous words"):
        for rival in ("A random candidate", "The first candidate"):
            assert mean(tags["Candidate sets"], key) > mean(tags[rival], key)
    # A set of all the answers keeps every worker's mistakes, and a vote drops them.
    f1 = {name: mean(trials, "F1") for name, trials in names.items()}
    best = min(f1["Majority vote"], f1["Sets of the labels with at least half the top vote"])
    assert best > max(f1["A random answer"], f1["Candidate sets"])


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_entity_ratio(tiny):
    """Twenty sentences teach no term, so this takes more."""
    results = tiny("entity_ratio", sentences=600, epochs=5)
    everything, as_outside, unknown, with_ratio = results["rows"].values()
    assert results["true_ratio"] == pytest.approx(0.35, abs=0.04)
    # Taking the rest as O misses terms, and leaving it unknown finds them everywhere.
    assert as_outside["recall"] < with_ratio["recall"] / 2
    assert unknown["precision"] < with_ratio["precision"] / 2
    assert max(as_outside["f1"], unknown["f1"]) < with_ratio["f1"] < everything["f1"]


def test_the_segmenters_have_equal_features(tiny):
    results = tiny("benchmarks.segmenting")
    assert results["jstruct"]["weights"] == results["crfsuite"]["weights"]
    assert results["jstruct"]["objective"] == pytest.approx(
        results["crfsuite"]["objective"], rel=1e-3
    )


def test_hmm_tagging(tiny, tmp_path):
    curves = tiny("hmm_tagging")["curves"]
    points = {name: point for name, [point] in curves.items()}
    assert all(0.3 < point["score"] == point["accuracy"] < 1 for point in points.values())
    assert points["CRF"]["score"] > points["B: maximum entropy"]["score"] + 0.1
    assert points["CRF"]["score"] > points["A: supervised HMM"]["score"] + 0.1
    chosen = points["C, states and cut-off from dev"]
    assert chosen["dev"] >= max(points[x]["dev"] for x in ("C: B + states", "C′: C with cut-off 2"))
    assert points["The same, decoded exactly"]["score"] == chosen["exact"]
    assert (tmp_path / "hmm-tagging.png").exists()


def test_hmm_segmenting(tiny):
    curves = tiny("hmm_segmenting")["curves"]
    # A word is right only if all of its gaps are, so words score less than gaps.
    assert all(0.5 < point["score"] < point["accuracy"] < 1 for [point] in curves.values())
    f1 = {name: point["score"] for name, [point] in curves.items()}
    default = min(f1["Default segmenter"], f1["Default segmenter + states"])
    assert default > max(f1["A: character trigrams"], f1["B: maximum entropy"], f1["C: B + states"])


def test_baum_welch_and_hmmlearn_find_the_same_likelihood(tiny):
    likelihood = tiny("benchmarks.baum_welch")["log_likelihood"]
    assert likelihood["jstruct"] == pytest.approx(likelihood["hmmlearn"], rel=1e-5)


def test_phrase_lattice_and_its_benchmark(tiny, tmp_path):
    counts = {name: fold["expressions"] for name, [fold] in tiny("phrase_lattice")["folds"].items()}
    assert (tmp_path / "phrase-lattice.png").exists()
    assert {gold for gold, _, _ in counts.values()} == {23}
    assert all(0 < right <= min(gold, predicted) for gold, predicted, right in counts.values())
    f1 = {name: 2 * right / (gold + predicted) for name, (gold, predicted, right) in counts.items()}
    assert f1["Lattice CRF"] > max(f1["Longest match"], f1["IOB2 chain CRF"])

    # It has the same fold, and CRFsuite in place of our chain. One expression is worth 0.04.
    [fold] = tiny("benchmarks.lattice")["folds"]
    assert fold["jstruct"]["f1"] == pytest.approx(f1["Lattice CRF"], abs=0.05)
    assert fold["crfsuite"]["f1"] == pytest.approx(f1["IOB2 chain CRF"], abs=0.05)


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_parser_committee(tiny, tmp_path, tiny_encoder):
    results = tiny("parser_committee", encoders=(str(tiny_encoder),) * 2)
    scores = results["sets"]["KWDLC"]
    assert len(results["subsets"]) == 63
    for votes in (scores["votes"]["No"], scores["votes"]["Simple, single"]):
        assert all(
            a <= b + 1e-6 for a, b in zip(votes["accuracy"], scores["upper_bound"], strict=True)
        )
    rules = scores["votes"]["No"]["accuracy"][results["subsets"].index("R")]
    assert rules == pytest.approx(scores["parsers"]["R"]["paper_accuracy"])
    assert (tmp_path / "committee-subsets.png").exists()


def test_nested_spans(tiny):
    results = tiny("nested_spans", flat=(("CoNLL-2003", ""), ("CrossNER", "")))
    ours, chains = results["nested"]
    assert ours["all"][0] == chains["all"][0] == ours["outermost"][0] + ours["inner"][0]
    assert ours["inner"][0] > 0 and 0 < ours["half"][1] <= ours["all"][1]
    assert all(0 < point["f1"] < 1 for point in results["flat"])


@pytest.mark.filterwarnings("ignore:.*arg_constraints")
def test_segments_and_brackets_have_the_values_of_torch_struct(tiny):
    pytest.importorskip("torch_struct")
    results = tiny("benchmarks.spans", torch=True)
    assert [x["difference"] for x in results["structures"].values()] == pytest.approx(
        [0, 0], abs=1e-4
    )
    ours, chain = results["training"].values()
    assert ours["sentences"] == 5 and ours["tokens"] == chain["tokens"]


def test_the_tree_benchmark(tiny):
    training = tiny("benchmarks.trees")["training"]
    assert (training["sentences"], training["tokens"], training["exact"]) == (5, 32, 32)
    # It starts at the log of the number of trees, and n bunsetsu have at least 2^(n - 2).
    assert 0 < training["objective"] < (32 - 2 * 5) * math.log(2) / 2


def test_the_estimators_train_the_same_model(tiny):
    [row] = tiny("benchmarks.estimator")["rows"]
    assert row["jstruct"]["weights"] == row["sklearn-crfsuite"]["weights"]
    assert row["agreement"] > 0.99


def test_the_estimators_keep_the_same_few_weights_under_l1(tiny):
    [row] = tiny("benchmarks.l1_penalty")["rows"]
    ours, theirs = row["jstruct"], row["sklearn-crfsuite"]
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-3)
    assert max(ours["nonzero"], theirs["nonzero"]) < ours["weights"] / 2


def test_the_estimators_agree_on_the_usual_recipe(tiny):
    results = tiny("benchmarks.recipe")
    ours, theirs = results["jstruct"], results["sklearn-crfsuite"]
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-3)


def test_few_labels(tiny, downloads):
    results = tiny("few_labels")
    rows = {name: [x["score"] for x in row.values()] for name, row in results["rows"].items()}
    assert rows["CrossNER, mean"] == rows["CrossNER, ai"]
    sparse, frozen = rows["EWT's Penn tags, accuracy"]
    assert frozen > sparse + 0.05
    sparse, frozen = rows["CoNLL-2003, few sentences"]
    assert sparse + results["kept"] * (frozen - sparse) == pytest.approx(results["student"])


def test_every_peer_learns_from_the_same_labels(tiny, downloads):
    points = {name: point for name, [point] in tiny("peers")["curves"].items()}
    plain, crfsuite, spacy, tuned, frozen, asked = points.values()
    assert len({x["labelled"] for x in (plain, crfsuite, spacy, tuned, frozen)}) == 1
    assert plain["labelled"] * 0.8 < asked["labelled"] < asked["shown"]
    assert all(0.1 < point["f1"] < 0.9 for point in points.values())


def test_the_curve_of_encoders(tiny, downloads, tmp_path):
    found = {name: point for name, [point] in tiny("encoder_curve")["curves"].items()}
    assert min(found["Frozen"]["score"], found["Fine-tuned"]["score"]) > found["Sparse"]["score"]
    assert (tmp_path / "encoder-curve.png").read_bytes().startswith(b"\x89PNG")


def test_jstruct_and_transformers_encode_the_same_subwords(tiny, downloads):
    results = tiny("benchmarks.encoding")
    assert results["difference"] < 0.05  # Ours are rounded to half precision.
    assert results["training"][0]["f1"] > 0


def test_prose_is_cut_as_the_corpora_cut_it(tiny):
    results = tiny("prose")
    tokens = {tokeniser: f1 for _, tokeniser, f1, _ in results["ewt"]}
    assert tokens["simple"] < 0.95 < 0.975 < tokens["prose"]
    assert min(sentences for *_, sentences in results["ewt"]) > 0.8
    hits, edges = results["edges"]["prose"]
    assert hits >= 0.99 * edges > 0


def test_asking_counts_what_each_way_costs(tiny, tmp_path):
    def read_all(asking, data_dir):
        config = importlib.import_module("configs.asking").get_config()
        for name in config.corpora:
            asking.corpus(name, data_dir, config)

    [case] = tiny("asking", read_all)["cases"].values()
    [[*_, ours]], [[*_, sentences]] = case["Our questions"], case["Random sentences"]
    assert min(ours["labelled"], sentences["labelled"]) >= 0.3 * case["tokens"]
    assert sentences["shown"] == sentences["labelled"] < ours["shown"]
    assert ours["spans"] > sentences["spans"] and ours["decisions"] >= ours["questions"]
    assert (tmp_path / "asking.png").exists()


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_answers_narrow_the_wide_gap(tiny):
    results = tiny("wide_gap")
    for [[point]] in results["runs"].values():
        assert point["share"] == pytest.approx(0.1, abs=0.01)
        assert point["f1"] > results["baselines"]["Source only"]


def test_the_pages_benchmark_answers_while_it_retrains(tiny):
    [case] = tiny("benchmarks.annotating")["cases"].values()
    assert len(case["retrainings"]) >= 2 and len(case["busy"]) + len(case["idle"]) >= 20


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_the_consensus_beats_the_vote(tiny):
    results = tiny("disagreement")
    for scores in (*results["crowd"].values(), *results["rules"].values()):
        assert scores["tagger"]["f1"] > scores["vote"]["f1"]
    precision, recall, f1 = results["crowd"]["test"]["tagger"]["correlations"]
    # In 300 sentences a worker marks few spans, so the true precision is itself noisy.
    assert precision > 0.4 and min(recall, f1) > 0.7
    crowd, _ = results["trained"].values()
    assert crowd["vote, sparse"] < crowd["tagger, sparse"]


def test_the_audit_finds_real_and_simulated_mistakes(tiny):
    pytest.importorskip("cleanlab", reason="needs the peers extra")
    results = tiny("wrong_labels")
    assert results["real"]["sparse"]["jstruct"][0] > results["wrong"] / 600
    [run] = results["simulated"]["sparse"]
    assert run["real"] > run["findings"] / 2
    assert run["f1"]["sparse"]["checked"] > run["f1"]["sparse"]["noisy"]


@pytest.mark.filterwarnings("ignore:::crowdkit")
def test_dawid_skene_agrees_with_crowdkit(tiny):
    pytest.importorskip("crowdkit", reason="needs the peers extra")
    assert tiny("benchmarks.aggregating")["agreement"] > 0.99


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_universal_dependencies(tiny):
    results = tiny("universal_dependencies")
    scores, (suggested, whole) = results["pipelines"]["None"], results["asking"].values()
    assert scores["from_text"]["las"] <= scores["las"] < scores["uas"] < scores["upos"]
    assert (suggested["share"], whole["share"]) == pytest.approx((0.6, 1), abs=0.01)
    assert suggested["las"] > whole["las"] - 0.1


def test_morphology(tiny):
    *trained, listed = tiny("morphology")["test"].values()
    assert all(0.3 < each["pos"] < each["words"] < listed["words"] for each in trained)


def test_the_parsing_benchmark_scores_both_tools(tiny):
    for scores in tiny("benchmarks.parsing")["scores"]:
        assert 0 < scores["las"] < scores["uas"] < scores["upos"] < 1


def test_the_analysing_benchmark_counts_characters(tiny):
    assert tiny("benchmarks.analysing")["characters"] > 300


def test_a_label_weight_trades_precision_for_recall(tiny):
    results = tiny("label_weights")
    assert results["Recall"][0] < results["Recall"][1]
    assert results["Precision"][0] > results["Precision"][1]
