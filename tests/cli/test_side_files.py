"""`--encoding` holds for every file that goes with a corpus."""

import json

import pytest

import jstruct
from jstruct import JstructWarning
from jstruct.corpus.textfiles import side_encodings, text
from jstruct.training import loop

# No guess tries this encoding, so only the flag can get these files right.
KOREAN = "euc-kr"
TAGGED, SPACED = "고양이 B-동물\n서울 B-도시\n\n" * 2, "고양이 가 잔다\n강아지 가 잔다\n"
TREES = '{"units": ["고양이", "잔다"], "heads": [2, 0]}\n'
HIERARCHY, COSTS = "것\t동물\n것\t도시\n", "\t동물\t도시\n동물\t0\t3\n도시\t3\t0\n"
RULES = '[[entry]]\nlabel = "도시"\nsurfaces = ["부산"]\n'


@pytest.fixture
def untrained(monkeypatch):
    """Reading is what is tested, so the weights stay at zero and nothing is compiled."""

    def run(steps, initial, *_):
        return loop.TrainResult(initial, jstruct.types.Progress(0, 0.0, None), 0, "")

    monkeypatch.setattr(loop, "run", run)


@pytest.mark.parametrize("saved_as", [KOREAN, "utf-8"])
@pytest.mark.parametrize(
    ("task", "corpus", "files"),
    [
        ("tag", TAGGED, {"template": "U낱말:%x[0,0]\n", "hierarchy": HIERARCHY, "cost": COSTS}),
        ("tag", TAGGED, {"clusters": "0\t고양이\n1\t서울\n"}),
        ("segment", SPACED, {"dictionary": "고양이\n강아지\n", "template": "U글자:%x[0,0]\n"}),
        ("segment", SPACED, {"clusters": "0\t고\n1\t가\n"}),
        ("phrase", TAGGED, {"dictionary": "대구\t도시\n", "rules": RULES, "template": "U말\n"}),
        ("parse", TREES, {"template": "U머리:%head[0,0]\n"}),
    ],
    ids=["tagger", "tagger's clusters", "segmenter", "segmenter's clusters", "phrases", "parser"],
)
def test_training_gives_the_model_that_utf8_files_give(
    cli, write, tmp_path, untrained, task, corpus, files, saved_as
):
    for name, encoding, own in (("plain", "utf-8", "utf-8"), ("named", KOREAN, saved_as)):
        given = [f"--{flag}={write(content.encode(own), flag)}" for flag, content in files.items()]
        given += f"--task={task}", f"--model={tmp_path / name}", f"--encoding={encoding}"
        assert not cli("train", write(corpus.encode(encoding)), *given, "--quiet").err
    assert (tmp_path / "named").read_bytes() == (tmp_path / "plain").read_bytes()


def test_a_segmenters_raw_text(write, untrained):
    data, raw = write(SPACED.encode(KOREAN)), [write(("고양이\n" * 2).encode(KOREAN), "old")]
    raw.append(write("강아지\n" * 2, "new"))
    model = jstruct.Segmenter.train(data, raw=raw, states=2, encoding=KOREAN)
    assert set("고양이강아지") <= set(model.tagger.model.sources.hmms[0].alphabet.names())


def test_scoring(cli, write, tmp_path, untrained):
    jstruct.Tagger.train(write(TAGGED)).save(tmp_path / "model")  # It always says B-도시.
    for flag, content, cost in (("hierarchy", HIERARCHY, 2), ("cost", COSTS, 3)):
        given = f"--{flag}={write(content.encode(KOREAN), flag)}", f"--encoding={KOREAN}", "--json"
        for row, more in (("B-동물", [f"--model={tmp_path}/model"]), ("B-동물 B-도시", [])):
            data = write(f"고양이 {row}\n서울 B-도시{' B-도시' * (not more)}\n".encode(KOREAN))
            assert json.loads(cli("eval", data, *given, *more).out)["mean_cost"] == cost / 2


@pytest.mark.parametrize(
    ("content", "saved_as", "named"),
    [
        ("猫", "euc-jp", "euc-jp"),  # Also valid UTF-8.
        ("猫が", "utf-8", "cp932"),  # Also valid CP932.
        ("café", "utf-8", "latin-1"),
        ("猫", "iso2022_jp", "iso2022_jp"),
        ("cats", "ascii", "utf-16-le"),
        ("cats", "utf-16-le", "utf-16-le"),
        ("猫", "utf-16", "cp932"),
    ],
)
def test_files_that_two_encodings_fit(write, content, saved_as, named):
    path = write(f"{content}\n".encode(saved_as))
    assert list(text.lines(path, side_encodings.encoding_of(path, named))) == [content]


def test_a_file_in_a_third_encoding_is_guessed_aloud(write):
    path = write("これは辞書です\n".encode("cp932"))
    with pytest.warns(JstructWarning, match="read as cp932"):
        assert list(text.lines(path, side_encodings.encoding_of(path, "euc-jp"))) == [
            "これは辞書です"
        ]
