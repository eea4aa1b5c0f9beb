import itertools
import json
import re

import pytest

import jstruct
from jstruct import Hierarchy, InputError, JstructWarning, SpanTagger
from jstruct.corpus.sentence import MarkedSpan
from jstruct.corpus.spans import Span
from jstruct.evaluation.nested import compare_spans
from jstruct.models.spans import annotation

CITIES, HEADS = ["Oslo", "Bergen", "Turku", "Lund"], ["Bank", "Port", "Zoo"]
WORDS, MARKED = [], []
for city, head in itertools.product(CITIES, HEADS):
    WORDS += [["the", head, "of", city, "closed"], ["we", "left", city, "early"]]
    MARKED += [[(1, 4, "ORG"), (3, 4, "CITY")], [(2, 3, "CITY")]]
NEW, FOUND = ["the", "Port", "of", "Malmö", "closed"], [(1, 4, "ORG"), (3, 4, "CITY")]
TEXT = " ".join(NEW)
IN_TEXT = [(4, 17, "ORG"), (12, 17, "CITY")]


def plain(found):
    return [span[:3] for span in found]


def in_characters(words, marked):
    starts = list(itertools.accumulate((len(word) + 1 for word in words), initial=0))
    return [(starts[a], starts[b] - 1, kind) for a, b, kind in marked]


def json_lines(words=WORDS, marked=MARKED):
    rows = (
        {"text": " ".join(x), "label": in_characters(x, y)}
        for x, y in zip(words, marked, strict=True)
    )
    return "".join(json.dumps(row) + "\n" for row in rows)


def marks(path):
    return [
        [(a, b, *types) for a, b, types in each.marking.spans]
        for each in jstruct.read(path, nested=True)
    ]


@pytest.fixture(scope="module")
def nested():
    return SpanTagger.train(WORDS, MARKED)


@pytest.fixture(scope="module")
def stored(nested, tmp_path_factory):
    nested.save(path := tmp_path_factory.mktemp("spans") / "model")
    return f"--model={path}"


def test_a_span_is_found_within_another(nested):
    found = nested.tag(NEW)
    assert plain(found) == FOUND
    assert all(0.5 < span.confidence < 1 for span in found)
    assert (nested.summary["spans"], nested.summary["nested_spans"]) == (36, 12)
    assert nested.predict([[], NEW, []]) == [[], found, []]


def test_entities_of_raw_text_nest_and_are_drawn_so(nested):
    entities = nested.entities(TEXT)
    assert [(x.start, x.end, x.label) for x in entities] == IN_TEXT
    assert entities.terminal(colour=False) == "the [Port of [Malmö CITY] ORG] closed"
    assert re.findall("</?mark", entities.html()) == ["<mark", "<mark", "</mark", "</mark"]


def test_labels_of_tokens_give_flat_spans():
    rows = [["O", "B-ORG", "I-ORG", "I-ORG", "O"], ["O", "O", "B-CITY", "O"]] * 12
    model = SpanTagger.train(WORDS, rows)
    assert plain(model.tag(NEW, threshold=0.01)) == FOUND[:1]
    assert model.evaluate(WORDS, rows).f1 == 1
    assert model.evaluate(WORDS, MARKED).by_depth[1].recall == 0
    with pytest.warns(JstructWarning, match="'Malmö'.* flat model, and overlap"):
        assert plain(model.tag(NEW, constrain=FOUND)) == FOUND[:1]


def test_labels_of_tokens_leave_open_what_lies_within_their_spans(nested):
    labels = ["O", "B-ORG", "I-ORG", "I-ORG", "O"]
    assert plain(nested.tag(NEW, constrain=labels)) == FOUND
    assert nested.evaluate([NEW], [labels]).spans == (1, 1, 1)
    mixed = SpanTagger.train(WORDS + [NEW] * 30, MARKED + [labels] * 30)
    assert plain(mixed.tag(NEW)) == FOUND


def test_a_type_that_looks_like_a_mark_gets_a_warning(write):
    path = write(json_lines([NEW], [[(1, 2, "A|B")]]), "odd.jsonl")
    with pytest.warns(JstructWarning, match="'A.B' is learnt as a type"):
        assert SpanTagger.train(path, max_iterations=1).labels == ("A|B",)


def test_unknown_labels_are_not_taken_for_outside():
    rows = [["O", "B-ORG", "I-ORG", "I-ORG", "O"], ["O", "O", "B-CITY", "O"]]
    rows += [["O", "B-ORG", "?", "?", "O"], ["O", "O", "?", "O"]] * 11
    found = SpanTagger.train(WORDS, rows).predict([NEW, WORDS[-1]])
    assert list(map(plain, found)) == [FOUND[:1], MARKED[-1]]


def test_constraints_are_kept_and_other_spans_fit_around_them(nested):
    found = nested.tag(NEW, constrain=["?", "?", "O", "?", "?"])
    assert plain(found)[-1] == FOUND[1]
    assert not any(a <= 2 < b for a, b, _ in plain(found))
    found = nested.tag(NEW, constrain=[(1, 4, "CITY")])
    assert plain(found)[0] == (1, 4, "CITY")
    assert found[0].confidence == pytest.approx(1, abs=1e-4)
    assert plain(nested.tag(NEW, constrain=FOUND[1:])) == FOUND
    with pytest.raises(InputError, match=r"sentence 0: .*TOWN"):
        nested.tag(NEW, constrain=[(3, 4, "TOWN")])


def test_spans_that_cannot_be_learnt_are_counted_and_reported():
    odd = [(0, 2, "ORG"), (1, 4, "ORG"), (3, 4, "CITY"), (3, 4, "ORG"), (0, 5, "ORG")]
    with pytest.warns(JstructWarning) as caught:
        model = SpanTagger.train([*WORDS, NEW], [*MARKED, odd], longest_span=4, max_iterations=1)
    messages = "\n".join(str(each.message) for each in caught)
    for text, cause in (("the Port", "cross"), ("Malmö", "have the tokens"), (TEXT, "have more")):
        assert re.search(f"sentence 24.*1 span.*'{text}'.*they {cause}", messages)
    assert [model.summary[f"{x}_spans"] for x in ("crossing", "doubled", "too_long")] == [1, 1, 1]
    assert model.evaluate([NEW], [odd]).clashing == 2


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ((3, 9, "CITY"), r"sentence 0, span \(3, 9\).* <= 5"),
        ((3, 4), r"sentence 0: a span is \(start, stop, type\)"),
        (("CITY", 3, 4), r"a span is \(start, stop, type\)"),
        ((3, 4, {"CITY": 0.9}), "only labels of tokens take probabilities"),
    ],
)
def test_a_malformed_span_is_refused(span, message):
    with pytest.raises(InputError, match=message):
        SpanTagger.train([NEW], [[span]])


def test_too_long_a_span_among_partial_labels_becomes_unknown_as_a_whole():
    labels = [("O",), ("B-X",), *[("I-X",)] * 5, (), ("B-X",), ("I-X",)]
    kept, lost = annotation.learnable(annotation.Known([], False, labels), 2, nested=False)
    assert kept.labels == [("O",), *[()] * 7, *labels[8:]]
    assert [span[:2] for span in lost.too_long] == [(1, 7)]


def test_a_tagger_says_that_it_flattens_sentences_with_nested_spans(write):
    sentences = jstruct.read(write(json_lines(), "train.jsonl"), nested=True)
    with pytest.warns(JstructWarning, match="train.jsonl:1: spans overlap"):
        jstruct.Tagger.train(sentences, max_iterations=1)


@pytest.mark.slow
def test_a_gazetteer_decides_what_the_context_cannot_and_grows_without_training():
    names = [f"n{k}" for k in range(24)]
    words = [["see", name, "now"] for name in names]
    marked = [[(1, 2, "CITY")] if k % 2 else [] for k in range(24)]
    listed = jstruct.Gazetteer(dict.fromkeys(names[1::2], "town"))
    model = SpanTagger.train(words, marked, gazetteer=listed)
    assert model.tag(["see", "n99", "now"]) == []
    grown = model.with_entries([("n99", "town")])
    assert plain(grown.tag(["see", "n99", "now"])) == [(1, 2, "CITY")]
    with pytest.warns(JstructWarning, match="no gazetteer had the type 'lake'"):
        model.with_entries(jstruct.Gazetteer({"n99": "lake"}))


@pytest.mark.slow
def test_a_coarse_type_teaches_its_leaves_and_a_threshold_backs_off_to_it():
    hierarchy = Hierarchy({"CITY": "PLACE", "LAKE": "PLACE", "PLACE": "ANY", "ORG": "ANY"})
    words = [["at", "Oslo"], ["on", "Vänern"], ["ask", "Acme"], *[["near", "Mora"]] * 6] * 2
    marked = [[(1, 2, kind)] for kind in ("CITY", "LAKE", "ORG", *["PLACE"] * 6)] * 2
    model = SpanTagger.train(words, marked, hierarchy=hierarchy, template="U0:%x[0,0]\n")
    assert model.labels == ("CITY", "LAKE", "ORG")
    assert model.tag(["near", "Mora"])[0].label in ("CITY", "LAKE")
    assert plain(model.tag(["near", "Mora"], threshold=0.8)) == [(1, 2, "PLACE")]
    scores = model.evaluate([["at", "Oslo"]], [[(1, 2, "LAKE")]])
    assert (scores.f1, scores.top_level.f1) == (0, 1)


@pytest.mark.slow
def test_with_only_entities_marked_a_ratio_keeps_the_rest_outside():
    rows = [["?", "B-ORG", "I-ORG", "I-ORG", "?"], ["?", "?", "B-CITY", "?"]] * 12
    found = SpanTagger.train(WORDS, rows, entity_ratio=4 / 9).predict(WORDS[:2])
    assert list(map(plain, found)) == [FOUND[:1], MARKED[1]]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["perceptron", "pa", "arow", "sgd"])
def test_the_other_algorithms_learn_nested_spans(algorithm):
    assert plain(SpanTagger.train(WORDS, MARKED, algorithm=algorithm).tag(NEW)) == FOUND


@pytest.mark.slow
@pytest.mark.parametrize("finetune", [False, True])
def test_an_encoder_is_all_that_it_needs(tiny_encoder, finetune):
    settings = {"encoder": tiny_encoder, "template": "U0\n", "finetune": finetune}
    model = SpanTagger.train(WORDS, MARKED, **settings)
    assert model.evaluate(WORDS, MARKED).by_depth[1].f1 > 0.8


def test_scores_by_depth_count_missed_and_wrong_spans_where_they_are():
    gold = [MarkedSpan(0, 4, ("A",)), MarkedSpan(1, 3, ("B",)), MarkedSpan(1, 2, ("A", "B"))]
    found = [Span(1, 3, "B"), Span(1, 2, "B"), Span(2, 3, "A"), Span(5, 6, "A")]
    scores = compare_spans([gold, None], [found, found])
    assert scores.by_depth == {0: (1, 1, 0), 1: (1, 2, 1), 2: (1, 1, 1)}
    assert (scores.spans, scores.span_sentences) == ((3, 4, 2), 1)


def test_the_command_line_trains_on_json_lines_and_scores_by_depth(cli, write, tmp_path):
    data, model = write(json_lines(), "train.jsonl"), f"--model={tmp_path}/model"
    trained = cli("train", data, "--task=spans", model)
    assert "36 spans are marked, 12 of them within another" in trained.out + trained.err
    assert "overlap" not in trained.err
    scores = json.loads(cli("eval", data, model, "--json").out)
    assert (scores["f1"], scores["depths"]["1"]["gold"]) == (1, 12)
    described = json.loads(cli("inspect", data, "--task=spans", "--json").out)
    assert described["spans"] == {"CITY": 24, "ORG": 12}
    assert described["counts"]["spans within another"] == 12
    assert "depth 1" in cli("eval", data, model).out
    assert "nested, up to 8 tokens" in cli("inspect", tmp_path / "model").out


WEBANNO = """#FORMAT=WebAnno TSV 3.3
#T_SP=de.tudarmstadt.ukp.dkpro.core.api.ner.type.NamedEntity|value


#Text=the Port of Malmö closed
1-1\t0-3\tthe\t_\t
1-2\t4-8\tPort\tORG[1]\t
1-3\t9-11\tof\tORG[1]\t
1-4\t12-17\tMalmö\tORG[1]|CITY[2]\t
1-5\t18-24\tclosed\t_\t
"""
GENIA = """<?xml version="1.0"?>
<set><article><title><sentence>the <cons sem="G#ORG">Port of <cons sem="G#CITY">Malmö</cons></cons>
closed</sentence></title></article></set>
"""


@pytest.fixture
def documents(write):
    write(TEXT + "\n", "note.txt")
    return {
        "json": write(json_lines([NEW], [FOUND]), "new.jsonl"),
        "brat": write("T1\tORG 4 17\tPort of Malmö\nT2\tCITY 12 17\tMalmö\n", "note.ann"),
        "webanno": write(WEBANNO, "new.tsv"),
        "genia": write(GENIA, "new.xml"),
    }


@pytest.mark.parametrize("name", ["json", "brat", "webanno", "genia"])
def test_nested_spans_are_read_whole_and_scored(name, documents, cli, stored):
    assert marks(documents[name]) == [FOUND]
    scores = json.loads(cli("eval", documents[name], stored, "--json").out)
    assert (scores["gold"], scores["f1"]) == (2, 1)
    with pytest.warns(JstructWarning, match="--task=spans learns nested ones"):
        jstruct.read(documents[name])


@pytest.mark.parametrize("name", ["json", "brat", "webanno"])
def test_predictions_are_written_nested_in_the_format_of_the_input(name, documents, cli, stored):
    path = documents[name]
    path.write_text(path.read_text().replace("CITY", "TOWN"))
    path.write_text(cli("predict", path, stored).out)
    assert marks(path) == [FOUND]


def test_columns_get_the_outermost_spans_and_a_warning(cli, write, stored):
    path = write("\n".join(NEW) + "\n")
    written = cli("predict", path, stored)
    assert written.out.split()[1::2] == ["O", "B-ORG", "I-ORG", "I-ORG", "O"]
    assert "1 span(s) lie within another" in written.err
    line = json.loads(cli("predict", path, stored, "--json").out)
    assert [(x["start"], x["end"], x["label"]) for x in line["spans"]] == IN_TEXT


@pytest.mark.parametrize("more", [{}, {"text": TEXT}])
def test_json_with_labels_of_tokens_keeps_its_keys(more, cli, write, stored):
    record = {"id": 7, "tokens": NEW, "labels": ["O"] * 5} | more
    path = write(json.dumps(record) + "\n", "new.jsonl")
    flat = json.loads(cli("predict", path, stored).out)
    assert flat == record | {"labels": ["O", "B-ORG", "I-ORG", "I-ORG", "O"]}
    path.write_text(cli("predict", path, stored, "--json").out)
    assert (json.loads(path.read_text())["id"], marks(path)) == (7, [FOUND])


def test_the_confidences_of_an_earlier_prediction_go_with_its_spans(cli, documents, stored):
    path = documents["json"]
    path.write_text(cli("predict", path, stored, "--confidence").out)
    assert len(json.loads(path.read_text())["confidences"]) == 2
    assert "confidences" not in json.loads(cli("predict", path, stored).out)


def test_a_folder_of_brat_becomes_json_lines_that_name_their_source(cli, documents, stored):
    line = json.loads(cli("predict", documents["brat"].parent, stored, "--json").out)
    assert (line["source"], line["line"]) == (str(documents["brat"].with_suffix(".txt")), 1)
    assert [(x["start"], x["end"], x["label"]) for x in line["spans"]] == IN_TEXT
