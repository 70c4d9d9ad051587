"""How a run is laid out: what its processes share, who takes which test, and what is left afterwards."""

import gc
import os
from contextlib import ExitStack, nullcontext
from pathlib import Path

import pytest
from filelock import FileLock

from pricing.runs.cores import usable_cores
from tests.support.compiling import hasty_compiler
from tests.support.sweeper import swept


def _is_xdist_worker(config):
    return hasattr(config, "workerinput")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long, as CI does")


def pytest_configure(config):
    stack = ExitStack()
    config.add_cleanup(stack.close)
    stack.enter_context(swept())
    if not _is_xdist_worker(config):
        # The xdist workers and the services inherit one cache. A kernel is kept under its own text, so it serves
        # later runs for as long as no edit changes that text.
        os.environ["PRICER_CACHE_DIR"] = str(config.cache.mkdir("pricer"))


def pytest_collection_finish():
    """Tracing makes millions of small objects, and the collector need not look at the imported ones each time."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the service's tests often wait."""
    return usable_cores() + 1


@pytest.fixture(scope="session", autouse=True)
def _compiled_driver(pytestconfig):
    """Numba's cache has no lock, so in a fresh clone every process would compile the driver for itself."""
    if _is_xdist_worker(pytestconfig):
        from pricing.engine import warm_up

        with FileLock(Path(os.environ["PRICER_CACHE_DIR"]) / "driver.lock"):
            warm_up()


@pytest.fixture(autouse=True)
def _compiler(request):
    """A long run tests the optimised code that users get. A usual one spares the engine's own tests the wait."""
    is_brief = "pricing" in request.path.parent.parts[-1:] and not request.config.getoption("long")
    with hasty_compiler() if is_brief or request.node.get_closest_marker("huge_kernel") else nullcontext():
        yield


def _group(item):
    """Tests that share something costly go to one xdist worker, so that it is made once."""
    uses = set(item.fixturenames)
    if "guarded" not in uses and item.path.name in ("test_faults.py", "test_serve.py"):
        return "faults"  # They wait the most, so they have a service of their own.
    if uses & {"service", "guarded"}:
        return "service"
    definitions = item._fixtureinfo.name2fixturedefs.values()
    return item.path.stem if any(fixture.scope == "module" for *_, fixture in definitions) else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Groups start first, then the longest tests, so that no worker is left to finish alone."""
    if not config.getoption("long"):
        long = [item for item in items if item.get_closest_marker("long")]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if not item.get_closest_marker("long")]
    for item in items:
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.timeout(900))  # On a busy machine the usual limit takes them for hung.
    if not _is_xdist_worker(config):
        return
    for item in items:
        if group := _group(item):
            item.add_marker(pytest.mark.xdist_group(group))

    items.sort(key=lambda item: [not item.get_closest_marker(name) for name in ("xdist_group", "slow")])
