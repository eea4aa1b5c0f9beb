import os
from pathlib import Path

import jax
import pytest


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Shares compiled code between tests and their subprocesses, and keeps it out of $HOME."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["XDG_CACHE_HOME"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder / "tests"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture(scope="session")
def corpora():
    """The folder of public corpora. CI must have it; elsewhere its tests are skipped."""
    if not os.environ.get("JSTRUCT_DATA"):
        pytest.skip("set JSTRUCT_DATA to the folder of public corpora")
    return Path(os.environ["JSTRUCT_DATA"])
