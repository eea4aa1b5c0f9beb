"""A made-up encoder in Hugging Face's layout, and made-up word vectors."""

import json
import string

import numpy as np
import safetensors.numpy
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors

WIDTH, DEPTH, HEADS, INNER, POSITIONS = 16, 3, 2, 24, 40
PIECES = [
    *("[PAD]", "[UNK]", "[CLS]", "[SEP]", "big", "dog", "cat", "owl", "bark", "hunt", "猫"),
    *string.ascii_lowercase + ".[]",
    *(f"##{letter}" for letter in string.ascii_lowercase),
]
CONFIG = {
    "model_type": "bert",
    "vocab_size": len(PIECES),
    "hidden_size": WIDTH,
    "num_hidden_layers": DEPTH,
    "num_attention_heads": HEADS,
    "intermediate_size": INNER,
    "max_position_embeddings": POSITIONS,
}


def tokenizer():
    made = Tokenizer(models.WordPiece({x: k for k, x in enumerate(PIECES)}, unk_token="[UNK]"))
    made.normalizer = normalizers.BertNormalizer()
    made.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    made.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    made.add_special_tokens(PIECES[:4])
    return made


def weights(seed=0):
    rng, made = np.random.default_rng(seed), {}

    def add(name, *shape):
        made[f"{name}.weight"] = rng.normal(len(shape) == 1, 0.25, shape)
        if "_embeddings" not in name:
            made[f"{name}.bias"] = rng.normal(0, 0.1, shape[0])

    for name, rows in {"word": len(PIECES), "position": POSITIONS, "token_type": 2}.items():
        add(f"embeddings.{name}_embeddings", rows, WIDTH)
    add("embeddings.LayerNorm", WIDTH)
    for layer in (f"encoder.layer.{k}" for k in range(DEPTH)):
        for name in ("self.query", "self.key", "self.value", "output.dense"):
            add(f"{layer}.attention.{name}", WIDTH, WIDTH)
        add(f"{layer}.attention.output.LayerNorm", WIDTH)
        add(f"{layer}.intermediate.dense", INNER, WIDTH)
        add(f"{layer}.output.dense", WIDTH, INNER)
        add(f"{layer}.output.LayerNorm", WIDTH)
    return {name: value.astype(np.float32) for name, value in made.items()}


def write_encoder(folder, seed=0, **config):
    folder.mkdir(exist_ok=True)
    (folder / "config.json").write_text(json.dumps(CONFIG | config))
    tokenizer().save(str(folder / "tokenizer.json"))
    safetensors.numpy.save_file(weights(seed), folder / "model.safetensors")
    return folder


def write_vectors(path, vectors):
    lines = (" ".join([word, *map(str, row)]) + "\n" for word, row in vectors.items())
    path.write_text("".join(lines), "utf-8")
    return path
