"""How a run is laid out: what its processes share, who takes which test, and what is left afterwards."""

import os
import tempfile
from contextlib import ExitStack, nullcontext
from pathlib import Path

import pytest
from filelock import FileLock

from pricing.runs.cores import usable_cores
from tests.support.compiling import hasty_compiler
from tests.support.sweeper import swept

# Parts of the names of the tests that take ten seconds or more. Add yours.
LONGEST = (
    "test_intervals_cover",
    "test_poisson_scheme.py",
    "test_six_local_volatility_assets",
    "test_schema.py",
    "test_compose.py",
    "test_installation.py",
    "test_access.py",
)
# Parts of the names of the tests that run only with --long, as they do in CI: coverage over many seeds, the largest
# kernels, the tutorial, the browser, and those that start a deployment of their own.
ONLY_LONG = (
    "test_intervals_cover",
    "test_manufactured_solutions_and_their_derivatives_are_recovered",
    "test_cash_at_the_hit_and_its_greeks",
    "test_hestons_rule_sees_the_variance",
    "test_tutorial.py",
    "test_readme.py",
    "test_compose.py",
    "test_installation.py",
    "test_a_manufactured_solution_is_recovered_over_several_dates_with_its_greeks[3-",
    "test_six_factors",
    "sixteen-assets",
    "tests/service/page/",
    "test_celery.py",
    "test_serve.py",
    "test_schema.py::test_no_generated_call",
)
# Tests that would spend nearly all their time compiling a kernel that no other test uses. Hasty code runs far slower.
HUGE_KERNELS = (
    "test_manufactured_solutions_and_their_derivatives_are_recovered[2-",
    "test_manufactured_solutions_and_their_derivatives_are_recovered[4-",
    "test_six_factors",
    "test_a_diffusion_need_not_be_square_or_triangular",
    "test_six_local_volatility_assets",
)


def _is_xdist_worker(config):
    return hasattr(config, "workerinput")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the longest tests, as CI does")


def pytest_configure(config):
    stack = ExitStack()
    config.add_cleanup(stack.close)
    if _is_xdist_worker(config):
        stack.enter_context(swept())
    else:
        # The xdist workers and the services inherit one cache. Its key does not cover programs written in tests,
        # so no kernel outlives the run.
        os.environ["PRICER_CACHE_DIR"] = tempfile.mkdtemp(prefix="pricer-test-kernels-")
        stack.enter_context(swept(os.environ["PRICER_CACHE_DIR"]))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the service's tests often wait."""
    return usable_cores() + 1


@pytest.fixture(scope="session", autouse=True)
def _compiled_driver(pytestconfig):
    """Numba's cache has no lock, so in a fresh clone every process would compile the driver for itself."""
    if _is_xdist_worker(pytestconfig):
        from pricing.engine import warm_up

        folder = Path(os.environ["PRICER_CACHE_DIR"])
        with FileLock(folder / "driver.lock"):
            if not (folder / "driver.compiled").exists():
                warm_up()
                (folder / "driver.compiled").touch()


@pytest.fixture(autouse=True)
def _huge_kernels(request):
    with hasty_compiler() if request.node.name.startswith(HUGE_KERNELS) else nullcontext():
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
        long = [item for item in items if any(name in item.nodeid for name in ONLY_LONG)]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if item not in long]
    for item in items:
        if any(name in item.nodeid for name in LONGEST):
            item.add_marker(pytest.mark.timeout(900))  # On a busy machine the usual limit takes them for hung.
    if not _is_xdist_worker(config):
        return
    for item in items:
        if group := _group(item):
            item.add_marker(pytest.mark.xdist_group(group))

    def turn(item):
        if item.get_closest_marker("xdist_group"):
            return -1
        return next((place for place, name in enumerate(LONGEST) if name in item.nodeid), len(LONGEST))

    items.sort(key=turn)
