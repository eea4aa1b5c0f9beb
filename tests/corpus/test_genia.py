import pytest

import jstruct
from jstruct import InputError, JstructWarning

XML = """<?xml version="1.0"?>
<!DOCTYPE set SYSTEM "absent.dtd">
<set><article><bibliomisc>ID:1</bibliomisc>
<sentence><cons sem="G#a"><cons sem="G#b">XY-2</cons> gene</cons> &amp;
(<cons sem="G#c_N/A">Q4+</cons>)
by <cons sem="G#b">Z</cons>-driven
<cons sem="(AND G#d G#d)"><cons>up-</cons> and down</cons> 1.5.</sentence>
</article></set>
"""


def test_outermost_terms_over_tokens_that_do_not_depend_on_them(write):
    [sentence] = jstruct.read(write(XML))
    assert " ".join(sentence.columns[0]) == "XY-2 gene & ( Q4+ ) by Z-driven up- and down 1.5 ."
    assert " ".join(y for [y] in sentence.labels) == "B-a I-a O O B-c_N/A O O B-b B-d I-d I-d O O"
    assert (sentence.record.document, sentence.place(0)[-2:]) == ("ID:1", ":4")


def test_a_combining_accent_stays_in_its_word(write):
    [sentence] = jstruct.read(write(XML.replace("gene", "ge\u0300ne")))
    assert sentence.tokens[:3] == ("XY-2", "ge\u0300ne", "&")


def test_two_terms_in_one_token_are_reported(write):
    with pytest.warns(JstructWarning, match="data.txt:4: a term lies within the last token"):
        jstruct.read(write(XML.replace("-driven", '-<cons sem="G#a">driven</cons>')))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</sentence>", "", "data.txt:8: this is not well-formed XML"),
        ('SYSTEM "absent.dtd"', '[<!ENTITY e SYSTEM "other.txt">]', "data.txt:2: the entity e"),
        ("&amp;", "&alpha;", "data.txt:4: the entity alpha"),
    ],
)
def test_bad_xml(write, old, new, message):
    with pytest.raises(InputError, match=message):
        jstruct.read(write(XML.replace(old, new)))


@pytest.mark.filterwarnings("ignore::jstruct.JstructWarning")
def test_the_real_corpus(corpora):
    sentences = jstruct.read(corpora / "genia-term/GENIAcorpus3.02.xml.gz")
    assert len(sentences) == 18_546
    assert len({sentence.record.document for sentence in sentences}) == 1999  # One occurs twice.
    assert len({y[2:] for sentence in sentences for [y] in sentence.labels} - {""}) == 36
