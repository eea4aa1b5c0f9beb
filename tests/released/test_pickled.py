import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jstruct
from tests.released import pickled, stored

FOLDER = Path(__file__).with_name("version-1")
NAMES = sorted(path.stem for path in FOLDER.glob("*.model"))
OBJECTIVES = json.loads((FOLDER / "checkpoints/objectives.json").read_text())


def opened(name):
    return pickle.loads((FOLDER / f"pickles/{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", NAMES)
def test_a_pickled_model_predicts_as_it_did_and_saves_whole(name, tmp_path):
    model, expected = opened(name), json.loads((FOLDER / "predictions.json").read_text())[name]
    model.save(tmp_path / "model")
    for each in (model, jstruct.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        found = json.loads(json.dumps(stored.predictions(each, FOLDER)))
        assert jax.tree.structure(found) == jax.tree.structure(expected)
        assert jax.tree.leaves(found) == pytest.approx(jax.tree.leaves(expected), abs=1e-4)
        assert each.inspect(None) == jstruct.load(FOLDER / f"{name}.model").inspect(None)


def test_a_pickle_opens_in_a_process_that_has_not_imported_jstruct():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).tag(['2', 'plums']))"
    data = (FOLDER / "pickles/tagger.pickle").read_bytes()
    done = subprocess.run([sys.executable, "-c", program], input=data, capture_output=True)
    assert done.stdout.decode().strip() == str(opened("tagger").tag(["2", "plums"])), done.stderr


def test_a_pickled_estimator_predicts_as_it_did_and_can_be_fitted_again():
    estimator, (marginals, features) = opened("estimator")
    found = jax.tree.leaves(list(estimator.predict_marginals(pickled.FEATURES)))
    assert found == pytest.approx(jax.tree.leaves(list(marginals)), abs=1e-5)
    assert estimator.state_features_ == features
    assert estimator.fit(pickled.FEATURES, pickled.LABELS).predict_single([{"word": "salt"}])


def test_pickled_sentences_and_results_open():
    results, tagger = opened("results"), opened("tagger")
    sentences = jstruct.read(FOLDER / "recipes.tsv")
    assert tagger.predict(results["sentences"]) == tagger.predict(sentences[:2])
    assert results["table.csv"][0].labels == (("AMOUNT",), ("FOOD",))
    assert results["scores"].as_dict() == tagger.evaluate(sentences).as_dict()
    assert [x.labels for x in results["predictions"]] == tagger.predict(stored.NEW_WORDS)
    assert opened("parser").evaluate(results["trees"]).accuracy == 1
    assert results["segmented"] == jstruct.Segmented.from_words(["猫", "が"])
    assert results["gazetteer"].label([["ripe", "plums"]])[0].labels[1] == ("B-FOOD",)
    assert len(results["sweep"].cells) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_stored_checkpoint_of_each_kind_goes_on_as_it_would_have(name, tmp_path):
    shutil.copytree(FOLDER / "checkpoints" / name, tmp_path / "checkpoint")
    resumed, train = [], pickled.trainings(FOLDER)[name]
    train(progress=resumed.append, checkpoint=tmp_path / "checkpoint", resume=True)
    assert resumed[0].iteration == pickled.INTERRUPTED_AT + 1
    if name == "parser-network":  # Its dropout is drawn anew. From the start its loss is over 5.
        assert resumed[0].objective < 10 * OBJECTIVES[name][0] < 1
    else:
        assert [x.objective for x in resumed] == pytest.approx(OBJECTIVES[name], rel=1e-3)


@pytest.mark.parametrize(
    "name", ["models.sweeps sweep", "corpus.tree_files read_trees", "models.loading load"]
)
def test_a_pickled_reference_to_a_public_function_opens(name):
    module, function = name.split()
    assert pickle.loads(f"cjstruct.{module}\n{function}\n.".encode()) is getattr(jstruct, function)
