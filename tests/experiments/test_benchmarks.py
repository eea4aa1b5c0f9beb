import json

import pytest

from configs import kernels as kernels_config
from configs import tagging as tagging_config
from experiments import harness
from experiments.benchmarks import kernels, tagging


def test_jstruct_and_crfsuite_train_the_same_model(corpora, tmp_path):
    text = harness.execute(
        tagging.run, tagging.report, tagging_config.get_config("tiny"), corpora, tmp_path
    )
    pair = json.loads((tmp_path / "results.json").read_text())["observed"]
    assert pair["jstruct"]["weights"] == pair["crfsuite"]["weights"]
    assert pair["jstruct"]["objective"] == pytest.approx(pair["crfsuite"]["objective"], rel=1e-4)
    assert pair["jstruct"]["f1"] == pytest.approx(pair["crfsuite"]["f1"], abs=0.005)
    assert "File to model" in text


def test_the_kernel_benchmark_reports_a_ratio(tmp_path):
    config = kernels_config.get_config("tiny")
    assert "×" in harness.execute(kernels.run, kernels.report, config, tmp_path, tmp_path)
