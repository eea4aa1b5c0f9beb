import pytest

import jstruct
from tests.analysers import toy


@pytest.fixture(scope="session")
def treebanks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("treebanks")
    (folder / "train.conllu").write_text(toy.CONLLU, "utf-8")
    (folder / "train.knp").write_text(toy.KNP, "utf-8")
    return folder


@pytest.fixture(scope="session")
def labelled(treebanks):
    """A linear parser with relations, which is also saved beside its data."""
    parser = jstruct.Parser.train(treebanks / "train.conllu")
    parser.save(treebanks / "parser.model")
    return parser
