import pytest

import jstruct


@pytest.fixture(scope="session")
def corpus(recipes, tagger):
    """The demo corpus's words and labels. Its tagger fills in the few that are open."""
    sentences = jstruct.read(recipes[0])
    return [list(x.tokens) for x in sentences], tagger.predict(sentences, constrain=True)
