from contextlib import closing

import pytest

from pricing import price
from tests.service.cluster import Cluster, RedisServer
from tests.service.samples import ALICE, BOB, medium
from tests.service.stage import Stage
from tests.support.service_requests import paper_put

ON_ANY_REDIS = {"service", "guarded", "redis_server"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if ON_ANY_REDIS & set(item.fixturenames):
            item.add_marker("redis")


def _between_tests(cluster):
    cluster.heal()
    yield cluster
    cluster.heal()
    cluster.cancel_everything()


@pytest.fixture(scope="session")
def medium_result():
    """What an undisturbed run gives. Making it also puts the kernel in the cache that the workers share."""
    return price(medium())


@pytest.fixture(scope="session")
def _open_cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("open"))) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def _guarded_cluster(tmp_path_factory):
    price(paper_put(1000))  # A cold compile could outlast this cluster's task timeout.
    limits = {"api_keys": f"{ALICE}, {BOB}", "max_jobs": 3, "result_ttl": 3, "task_timeout": 4}
    with closing(Cluster(tmp_path_factory.mktemp("guarded"), key=ALICE, **limits)) as cluster:
        yield cluster


@pytest.fixture
def service(_open_cluster):
    """The service without keys, on two worker processes."""
    yield from _between_tests(_open_cluster)


@pytest.fixture
def guarded(_guarded_cluster):
    """The service with API keys and tight limits. Its clients hold Alice's key."""
    yield from _between_tests(_guarded_cluster)


@pytest.fixture
def redis_server(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def stage(redis_server):
    return Stage(redis_server)
