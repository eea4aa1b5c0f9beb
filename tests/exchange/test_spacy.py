import pickle
import subprocess
import sys

import pytest
import spacy
from spacy.tokens import DocBin

import jstruct
from jstruct import InputError, Tagger
from jstruct.sklearn import CRF

WORDS = [["Ann", "met", "Bo", "Vale", "."], ["Bo", "Vale", "ran", "."]]
ENTITIES = [["B-A", "O", "B-B", "I-B", "O"], ["B-B", "I-B", "O", "O"]]
TAGS = [["PROPN", "VERB", "PROPN", "PROPN", "PUNCT"], ["PROPN", "PROPN", "VERB", "PUNCT"]]
TEXT = "Ann met Bo  Vale.\n\nBo Vale ran."


@spacy.registry.misc("tests.columns")
def columns():
    return lambda tokens: [(token.text, token.shape_) for token in tokens]


@spacy.registry.misc("tests.dicts")
def dicts():
    return lambda tokens: [{"word": token.text} for token in tokens]


@spacy.registry.misc("tests.too_few")
def too_few():
    return lambda tokens: [token.text for token in tokens if not token.is_punct]


@pytest.fixture(scope="module")
def names():
    return Tagger.train(WORDS * 3, ENTITIES * 3)


@pytest.fixture
def pipeline(tmp_path):
    def pipeline(model, **config):
        model.save(tmp_path / "saved")
        nlp = spacy.blank("en")
        nlp.add_pipe("jstruct", config={"model": str(tmp_path / "saved"), **config})
        return nlp

    return pipeline


def entities(spans):
    return [(span.text, span.label_) for span in spans]


FOUND = [("Ann", "A"), ("Bo  Vale", "B"), ("Bo Vale", "B")]


def test_entities_with_their_probabilities(pipeline, names):
    nlp = pipeline(names)
    doc, empty, blank, other = nlp.pipe([TEXT, "", " \n", "Ann met Ann."], batch_size=3)
    assert entities(doc.ents) == FOUND and not empty.ents and not blank.ents
    assert entities(other.ents) == entities(nlp("Ann met Ann.").ents) != []
    expected = [x.confidence for x in names.entities(TEXT)]
    [stored] = DocBin().from_bytes(DocBin(docs=[doc]).to_bytes()).get_docs(nlp.vocab)
    assert list(stored.spans["jstruct"].attrs["scores"]) == pytest.approx(expected, abs=1e-5)


def test_earlier_entities_and_sentences_are_kept(pipeline, names):
    nlp = pipeline(names)
    nlp.add_pipe("entity_ruler", first=True).add_patterns([{"label": "C", "pattern": "Vale ran"}])
    nlp.add_pipe("sentencizer", first=True)
    assert entities(nlp(TEXT).ents) == [*FOUND[:2], ("Vale ran", "C")]


@pytest.mark.parametrize(("config", "name"), [({}, "tag_"), ({"sets": "pos"}, "pos_")])
def test_plain_labels_are_tags(pipeline, config, name):
    doc = pipeline(Tagger.train(WORDS * 3, TAGS * 3), **config)(TEXT)
    assert [getattr(x, name) for x in doc if not x.is_space] == [*TAGS[0], *TAGS[1]]
    assert not doc.ents


def test_blocked_tokens_become_no_entity(pipeline, names):
    nlp = pipeline(names)
    doc = nlp.make_doc(TEXT)
    doc.set_ents([], blocked=[doc[:1]], default="unmodified")
    assert entities(nlp(doc).ents) == FOUND[1:] and doc[0].ent_iob_ == "B"


def test_a_pipeline_is_scored(pipeline, names):
    nlp = pipeline(names)
    gold = {"entities": [(0, 3, "B"), (8, 15, "B")], "tags": ["X", *TAGS[0][1:]]}
    example = spacy.training.Example.from_dict(nlp.make_doc("Ann met Bo Vale."), gold)
    assert nlp.evaluate([example])["ents_f"] == pytest.approx(0.5)
    tagging = pipeline(Tagger.train(WORDS * 3, TAGS * 3))
    assert tagging.evaluate([example])["tag_acc"] == pytest.approx(0.8)


def test_nested_spans_are_all_in_the_group(pipeline):
    marked = [[(0, 1, "A"), (2, 4, "B"), (3, 4, "C")], [(0, 2, "B"), (1, 2, "C")]]
    model = jstruct.SpanTagger.train(WORDS * 5, marked * 5)
    doc = pipeline(model)(TEXT)
    assert entities(doc.ents) == FOUND
    assert [span.label_ for span in doc.spans["jstruct"]] == list("ABCBC")
    with pytest.raises(InputError, match="sets only ents"):
        pipeline(model, sets="tag")(TEXT)


def test_a_committee_and_a_phrase_tagger(pipeline, names):
    assert entities(pipeline(jstruct.Committee.of([names, names]))(TEXT).ents) == FOUND
    phrases = jstruct.PhraseTagger.train(WORDS * 3, ENTITIES * 3)
    assert entities(pipeline(phrases)(TEXT).ents) == FOUND


def test_models_that_read_more_than_words(pipeline):
    docs = [spacy.tokens.Doc(spacy.blank("en").vocab, words) for words in WORDS * 3]
    models = {
        "tests.columns": Tagger.train(list(map(columns(), docs)), ENTITIES * 3),
        "tests.dicts": CRF(c2=0.01).fit(list(map(dicts(), docs)), ENTITIES * 3).tagger_,
    }
    committee = jstruct.Committee.of([models["tests.dicts"]] * 2)
    for name, model in [*models.items(), ("tests.dicts", committee)]:
        assert entities(pipeline(model, features={"@misc": name})(TEXT).ents) == FOUND
        with pytest.raises(InputError, match="reads more than words"):
            pipeline(model)(TEXT)


def test_a_saved_pipeline_needs_neither_the_file_nor_an_import(pipeline, names, tmp_path):
    nlp = pipeline(names)
    nlp.to_disk(tmp_path / "pipeline")
    data, pickled = nlp.to_bytes(), pickle.dumps(nlp)
    (tmp_path / "saved").unlink()
    copy = spacy.blank("en").from_config(nlp.config)
    assert not hasattr(copy.get_pipe("jstruct"), "model")  # spaCy asks, under some hash seeds.
    copy.from_bytes(data)
    assert entities(copy(TEXT).ents) == entities(pickle.loads(pickled)(TEXT).ents) == FOUND
    program = (
        "import spacy, sys; nlp = spacy.load('pipeline'); print('jax' in sys.modules); "
        "print(*nlp('Ann met Bo Vale.').ents, sep=',')"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed == "False\nAnn,Bo Vale\n"


def test_mistakes_are_named(pipeline, names, segmenter):
    with pytest.raises(InputError, match="kind segmenter"):
        pipeline(segmenter)(TEXT)
    with pytest.raises(InputError, match="'entities'"):
        pipeline(names, sets="entities")
    with pytest.raises(InputError, match="gave 4 items for 5 tokens"):
        pipeline(names, features={"@misc": "tests.too_few"})(TEXT)
    with pytest.raises(InputError, match="name a model"):
        spacy.blank("en").add_pipe("jstruct")(spacy.blank("en")(TEXT))
