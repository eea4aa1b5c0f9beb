import json
import os
import subprocess
import sys

import jstruct
from experiments.benchmarks import chunking


def test_conll_2000_reaches_crfsuites_optimum(corpora, tmp_path):
    (train, test), model = chunking.files(corpora), tmp_path / "model"
    flags = f"--template={chunking.template()}", "--weights=observed", "--l2=1", "--devices=1"
    command = [
        sys.executable,
        "-m",
        "jstruct",
        "train",
        train,
        f"--model={model}",
        "--json",
        *flags,
    ]
    summary = json.loads(subprocess.check_output(command, env=os.environ | {"XLA_FLAGS": ""}))
    assert summary["weights"] == 456_468
    assert 12_885 <= summary["objective"] <= 12_890
    assert jstruct.load(model).evaluate(test).f1 >= 0.935
