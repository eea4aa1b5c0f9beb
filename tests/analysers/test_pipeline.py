"""From text or words to a tagged, labelled tree."""

import io
import json
import pickle
from collections import Counter

import pytest

import jstruct
from jstruct import InputError, Parser, Pipeline
from jstruct.corpus.formats import tree_files
from jstruct.corpus.writers import tree_text
from jstruct.scorers.pretrained import inference
from tests.analysers import toy

CONTRACTED = (
    "# text = owls seeem.\n1\towls\towl\tNOUN\tNNS\tNumber=Plur\t2\tnsubj\t_\t_\n"
    "2-3\tseeem\t_\t_\t_\t_\t_\t_\t_\tSpaceAfter=No\n2\tsee\tsee\tVERB\tVBP\tTense=Pres\t0\troot\t_\t_\n"
    "3\tthem\tthey\tPRON\tPRP\t_\t2\tobj\t_\t_\n4\t.\t.\tPUNCT\t.\t_\t2\tpunct\t_\t_\n\n"
)


@pytest.fixture(scope="module")
def english(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipeline")
    (folder / "train.conllu").write_text(CONTRACTED * 3 + toy.CONLLU + CONTRACTED * 3)
    Pipeline.train(folder / "train.conllu").save(folder / "model")
    return f"--model={folder}/model"


def test_a_sentences_text_is_told_from_its_comment_or_its_words(write):
    def text(content):
        [tree] = jstruct.read_trees(write(content))
        return "".join(x.text + x.space for x in tree_text.as_written(tree))

    uncommented = CONTRACTED.partition("\n")[2]
    unspaced = CONTRACTED.replace("SpaceAfter=No", "_")
    assert text(CONTRACTED) == text(uncommented) == text(unspaced) == "owls seeem."
    assert text(uncommented.replace("SpaceAfter=No", "_")) == "owls seeem ."


@pytest.mark.slow
def test_it_fills_in_conllu_from_the_forms_alone(cli, write, english):
    assert cli("predict", write(toy.blanked(toy.CONLLU)), english).out == toy.CONLLU
    only_upos = write(toy.blanked(toy.CONLLU, (2, 4, 5, 6, 7)))
    assert cli("predict", only_upos, english, "--constrain").out == toy.CONLLU
    wrong = toy.CONLLU.replace("NOUN\tNNS", "X\tX").replace("2\tobj", "2\tamod")
    assert cli("predict", write(wrong), english).out == toy.CONLLU
    assert cli("predict", write(wrong), english, "--constrain").out.count("X\tX") == len(toy.ROWS)


@pytest.mark.slow
def test_it_goes_from_prose_to_trees(cli, write, english):
    first = toy.conllu(toy.ROWS[1], ["# sent_id = prose-1"])
    lines = write("big dogs chase their cat.\n\nowls seeem.\n", "prose")
    for flags in ([], ["--format=raw"], ["--format=text"]):
        assert (
            cli("predict", lines, english, *flags).out
            == f"{first}# sent_id = prose-2\n{CONTRACTED}"
        )
    spaced = cli("predict", write("big dogs chase their cat .\n"), english, "--format=words").out
    assert spaced == first.replace("SpaceAfter=No", "_").replace("cat.", "cat .").replace(
        "prose", "data.txt"
    )
    listed = cli("predict", lines, english, "--nbest=2").out
    assert listed.count("# rank = 1\n") == 2
    broken = write(toy.CONLLU.replace("\t", " "))
    assert "data.txt:3: this is not KNP" in cli("predict", broken, english, status=1).err
    long = write("\n" + "dogs " * 300)
    assert (
        "data.txt:2: this sentence has 300"
        in cli("predict", long, english, "--format=raw", status=1).err
    )


@pytest.mark.slow
def test_python_takes_text_words_and_trees(english):
    pipeline = pickle.loads(pickle.dumps(jstruct.load(english.partition("=")[2])))
    words = [row[0] for row in toy.ROWS[0]]
    for tree in pipeline.parse(["dogs see their cat.", words, *jstruct.read_trees([words])]):
        assert [unit[0][:2] for unit in tree.units] == [(row[0], row[2]) for row in toy.ROWS[0]]
        assert tree.known_relations() == [row[-1] for row in toy.ROWS[0]]
    assert [len(tree) for tree in pipeline.predict(["", []])] == [0, 0]
    [tree] = pipeline.with_entries([("cat", "PROPN", "NNP")]).predict([words])
    assert tree.units[3][0][1:3] == ("PROPN", "NNP")


@pytest.mark.slow
def test_scores_from_text_are_those_of_uds_scorer(cli, write, english):
    udeval = pytest.importorskip("udtools.udeval")
    gold = (toy.CONLLU + CONTRACTED).replace("bee\t", "b.e\t").replace("bee.", "b.e.")
    gold = gold.replace("chase", "their", 8)
    scores = json.loads(cli("eval", write(gold), english, "--json").out)["from_text"]
    texts = "".join(f"{x[9:]}\n" for x in gold.splitlines() if x.startswith("# text"))
    found = cli("predict", write(texts), english, "--format=raw").out
    theirs = udeval.evaluate(*(udeval.load_conllu(io.StringIO(x), "", {}) for x in (gold, found)))
    ours = scores["words"]["f1"], scores["tags"]["upos"]["f1"], scores["uas"], scores["las"]
    assert ours == pytest.approx([theirs[x].f1 for x in ("Words", "UPOS", "UAS", "LAS")])
    assert max(ours) < 1


@pytest.mark.slow
def test_knp_is_learnt_and_written_whole(cli, write, treebanks, tmp_path):
    model, data = f"--model={tmp_path}/model", treebanks / "train.knp"
    cli("train", data, "--task=pipeline", f"--dev={data}", model)
    raw = "".join("".join(tree.texts) + "\n" for tree in jstruct.read_trees(data))
    blocks = enumerate(toy.KNP.split("EOS\n")[:-1], 1)
    numbered = "".join(f"# S-ID:data.txt-{k}\n{block}EOS\n" for k, block in blocks)
    assert cli("predict", write(raw), model, "--format=raw").out == numbered
    assert (
        cli("predict", write(toy.KNP.replace("名詞 6 普通", "動詞 2 普通")), model).out == toy.KNP
    )
    assert cli("predict", write(raw), model, "--format=raw", "--constrain").out == numbered
    line = json.loads(cli("predict", data, model, "--json").out.splitlines()[0])
    assert line["tokens"][0][0] == ["猫", "名詞-普通名詞", "*", "*", "猫", "ねこ"]
    scores = json.loads(cli("eval", data, model, "--json").out)
    assert scores["reading"] == scores["las"] == scores["from_text"]["las"] == 1
    assert "pipeline is of bunsetsu" in cli("predict", write(toy.CONLLU), model, status=1).err


@pytest.mark.slow
def test_the_parser_learns_from_tags_that_were_predicted_for_new_text(write, monkeypatch):
    """A tag that one word has once cannot be predicted without its own sentence."""
    odd = toy.conllu([("hmm", "hmm", "INTJ", "UH", "_", 0, "root")])
    seen, train = [], Parser.train
    monkeypatch.setattr(Parser, "train", lambda trees, **x: seen.extend(trees) or train(trees, **x))
    pipeline = Pipeline.train(write(toy.CONLLU + odd))
    assert seen[-1].units[0][0][1] != "INTJ" and seen[0].units[0][0][1] == "NOUN"
    assert "INTJ" in pipeline.analyser.tagger.chain.labels


@pytest.mark.slow
def test_each_sentence_is_encoded_once_and_the_encoder_is_bundled_once(
    treebanks, tiny_encoder, monkeypatch, tmp_path
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    encoded, encode = [], inference.token_vectors

    def counted(*arguments):
        encoded.extend(arguments[1])
        return encode(*arguments)

    monkeypatch.setattr(inference, "token_vectors", counted)
    pipeline = Pipeline.train(treebanks / "train.conllu", encoder=tiny_encoder, bundle=True)
    assert len(encoded) == len(toy.ROWS)
    names = Counter(
        x.rpartition("source.")[2] for x in pipeline.contents().arrays if "source." in x
    )
    assert set(names.values()) == {1}
    [tree] = pickle.loads(pickle.dumps(pipeline)).predict(["big bees like their bee."])
    assert len(encoded) == len(toy.ROWS) + 1 and "\tnsubj\t" in tree_files.write(tree)


def test_a_treebank_that_lacks_a_layer_is_refused_at_once(write):
    with pytest.raises(InputError, match=r"data\.txt:1: there are no heads"):
        Pipeline.train(write(toy.blanked(toy.CONLLU, (6, 7))))
    with pytest.raises(InputError, match=r"data\.txt:1: there are no parts of speech"):
        Pipeline.train(write(toy.blanked(toy.CONLLU, (3, 4))))


@pytest.mark.slow
def test_a_word_with_a_space_is_found_again_and_an_empty_column_is_not_scored(write):
    spaced = write(toy.blanked(toy.CONLLU, [5]).replace("their", "10 000"))
    scores = Pipeline.train(write(toy.CONLLU.replace("their", "10 000"), "train")).evaluate(spaced)
    assert scores.from_text.labelled.f1 == 1 and list(scores.tags) == ["upos", "xpos", "lemma"]
