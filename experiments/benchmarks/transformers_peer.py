"""The usual recipes with transformers on PyTorch. As a program it fine-tunes a token classifier:

python -m experiments.benchmarks.transformers_peer ENCODER TRAIN_FILE FOLDER EPOCHS
"""

import random
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

BATCH, _RATE, _IGNORED = 8, 5e-5, -100
Sentences = Sequence[list[str]]
Labelled = Sequence[Sequence[str]]  # Each word with its label.


def encoder(name: str, layers: Sequence[int]) -> Callable[[Sentences], list[Any]]:
    """A function that gives each word the mean of its subwords' summed hidden states."""
    tokenizer, model = _tokenizer(name), transformers.AutoModel.from_pretrained(name)

    @torch.inference_mode()
    def encode(sentences: Sentences) -> list[Any]:
        result = {}
        for numbers, batch in _by_length(tokenizer, sentences):
            states = model(**batch, output_hidden_states=True).hidden_states
            total = torch.stack([states[k] for k in layers]).sum(0).numpy()
            for row, number in enumerate(numbers):
                owners = np.array(batch.word_ids(row))
                words = range(len(sentences[number]))
                result[number] = np.array([total[row, owners == k].mean(0) for k in words])
        return [result[number] for number in range(len(sentences))]

    return encode


def finetune(
    name: str, rows: Sequence[Labelled], folder: Path, epochs: int, bfloat16: bool = False
) -> None:
    """AdamW with a rate that falls in a line. Each word's first subword has its label."""
    transformers.set_seed(0)
    rows = list(rows)
    labels = sorted({label for row in rows for _, label in row})
    tokenizer = _tokenizer(name)
    model = transformers.AutoModelForTokenClassification.from_pretrained(
        name, id2label=dict(enumerate(labels))
    ).train()
    optimiser = torch.optim.AdamW(model.parameters(), _RATE, fused=True)
    starts = range(0, len(rows), BATCH)
    schedule = transformers.get_linear_schedule_with_warmup(optimiser, 0, epochs * len(starts))
    for _ in range(epochs):
        random.shuffle(rows)
        for chosen in (rows[start : start + BATCH] for start in starts):
            batch = _batch(tokenizer, [[word for word, _ in row] for row in chosen])
            targets = torch.full_like(batch.input_ids, _IGNORED)
            for b, row in enumerate(chosen):
                for k, (_, label) in enumerate(row):
                    targets[b, batch.word_ids(b).index(k)] = labels.index(label)
            with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
                loss = model(**batch, labels=targets).loss
            loss.backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimiser.step()
            schedule.step()
            optimiser.zero_grad()
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)


@torch.inference_mode()
def predict(folder: Path, sentences: Sentences, bfloat16: bool = False) -> list[list[str]]:
    model, result = transformers.AutoModelForTokenClassification.from_pretrained(folder), {}
    for numbers, batch in _by_length(_tokenizer(str(folder)), sentences):
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            best = model(**batch).logits.argmax(-1).tolist()
        for row, number in enumerate(numbers):
            firsts = map(batch.word_ids(row).index, range(len(sentences[number])))
            result[number] = [model.config.id2label[best[row][t]] for t in firsts]
    return [result[number] for number in range(len(sentences))]


def _tokenizer(name: str) -> Any:
    return transformers.AutoTokenizer.from_pretrained(name, add_prefix_space=True)


def _batch(tokenizer: Any, sentences: Sentences) -> Any:
    return tokenizer(list(sentences), is_split_into_words=True, padding=True, return_tensors="pt")


def _by_length(tokenizer: Any, sentences: Sentences) -> Iterator[tuple[list[int], Any]]:
    """Batches with as little padding as sorting gives."""
    ids = tokenizer(list(sentences), is_split_into_words=True).input_ids
    order = sorted(range(len(sentences)), key=lambda number: len(ids[number]))
    for start in range(0, len(order), BATCH):
        numbers = order[start : start + BATCH]
        yield numbers, _batch(tokenizer, [sentences[number] for number in numbers])


def main(name: str, data: str, folder: str, epochs: str) -> None:
    blocks = Path(data).read_text("utf-8").strip().split("\n\n")
    rows = [[line.split("\t") for line in block.split("\n")] for block in blocks]
    finetune(name, rows, Path(folder), int(epochs))


if __name__ == "__main__":
    main(*sys.argv[1:])
