"""UDPipe 1 as a process of its own: `train FILE MODEL OPTIONS`, or `parse FILE MODEL OUTPUT`."""

import sys
from collections.abc import Callable
from pathlib import Path


def train(path: Path, model: Path, options: str) -> None:
    """Its tagger and its parser, without its tokeniser."""
    from ufal import udpipe

    reader, sentences = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences()
    reader.setText(path.read_text("utf-8"))
    while reader.nextSentence(sentence := udpipe.Sentence()):
        sentences.append(sentence)
    error, stages = udpipe.ProcessingError(), ("none", options, options)
    trained = udpipe.Trainer.train(
        "morphodita_parsito", sentences, udpipe.Sentences(), *stages, error
    )
    if error.occurred():
        sys.exit(error.message)
    model.write_bytes(trained)


def parser(model: Path) -> Callable[[str], str]:
    """From CoNLL-U to CoNLL-U."""
    from ufal import udpipe

    loaded, usual = udpipe.Model.load(str(model)), udpipe.Pipeline.DEFAULT
    return lambda text: str(udpipe.Pipeline(loaded, "conllu", usual, usual, "conllu").process(text))


if __name__ == "__main__":
    verb, data, model_file, last = sys.argv[1:]
    if verb == "train":
        train(Path(data), Path(model_file), last)
    else:
        Path(last).write_text(parser(Path(model_file))(Path(data).read_text("utf-8")), "utf-8")
