import pytest


@pytest.fixture(scope="session")
def kernel_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture(autouse=True)
def _fresh_kernels(kernel_cache, monkeypatch):
    """The cache's key does not cover programs written in tests, so no kernel outlives the test run."""
    monkeypatch.setenv("PRICER_CACHE_DIR", str(kernel_cache))
