import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    os.environ["DAGC_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def cuda(tmp_path_factory):
    from tests.cuda.standin import provide_cuda

    return provide_cuda(tmp_path_factory.mktemp("standin"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs CUDA is slow, since its kernels and the stand-in driver have to be compiled."""
    for item in items:
        if "cuda" in item.nodeid or "cuda" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        for mark in item.iter_markers("study_cases"):
            if any(part in item.callspec.id for part in mark.args):
                item.add_marker(pytest.mark.study)
