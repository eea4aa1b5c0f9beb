import pytest

from configs import kernels as kernels_config
from experiments.benchmarks import kernels

pytestmark = pytest.mark.slow


def test_each_rule_is_timed_beside_autodiff_of_the_same_gradient(tmp_path):
    config = kernels_config.get_config("tiny")
    config.rules = True
    results = kernels.run(config, tmp_path, tmp_path)
    for row, measured in zip(kernels.rows(results)[-3:], results["rules"].values(), strict=True):
        assert measured["difference"] < 1e-5
        assert (measured["rule"], measured["autodiff"]) in row
