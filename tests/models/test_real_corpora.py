import jstruct
from experiments.benchmarks import chunking


def test_conll_2000_reaches_crfsuites_optimum(corpora):
    train, test = chunking.files(corpora)
    tagger = jstruct.Tagger.train(train, template=chunking.template(), weights="observed", l2=1)
    assert tagger.summary["weights"] == 456_468
    assert 12_885 <= tagger.summary["objective"] <= 12_890
    assert tagger.evaluate(test).f1 >= 0.935
