import logging
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import pricing
from pricing.engine import kernel_source
from pricing.kernels import cache, compiler
from tests.pricing.checks import priced
from tests.references import requests
from tests.references.requests import option


def custom(name="x", level=1.0, drift=0.1, volatility=0.3, rate=0.02):
    return {
        "type": "custom",
        "state": {name: level},
        "parameters": {"k": drift},
        "drift": {name: f"k*cos({name})"},
        "diffusion": [[f"{volatility} + {rate}*sin({name})^2"]],
        "discount_rate": rate,
    }


def grid(times, spots):
    values = [[0.2 + 0.01 * j for j in range(spots)]] * times
    return {
        "times": [0.1 + i / times for i in range(times)],
        "spots": [80 + 10 * j for j in range(spots)],
        "values": values,
    }


def asian(count):
    return option(kind="asian", average="geometric", fixings=[(i + 1) / count for i in range(count)])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((custom(), option("put", 1)), (custom("other", 2, 0.3, 0.3, 0), option("call", 1.7, 3))),
        ((requests.local_volatility(grid(2, 3)), option()), (requests.local_volatility(grid(5, 9)), option())),
        (
            (requests.black_scholes(), asian(3)),
            (requests.black_scholes(0.4, {"times": [1], "zero_rates": [0]}), asian(40)),
        ),
    ],
    ids=["literals and names", "grid size", "dates and curves"],
)
def test_new_numbers_never_compile(first, second, caplog):
    before = priced(*first, paths=1)
    with caplog.at_level(logging.INFO, "pricing.kernels.compiler"):
        assert priced(*second, paths=1).price != before.price
    assert not caplog.records


def test_another_process_finds_the_kernel_on_disk_even_after_an_edit_elsewhere(caplog, folder, monkeypatch):
    monkeypatch.setattr(compiler, "OPTIMISATION", 2)
    request = requests.request({**custom(), "discount_rate": "tanh(x)/50"}, option("put", 1), paths=1)
    with caplog.at_level(logging.INFO, "pricing.kernels.compiler"):
        price = pricing.price(request).price
    assert "Compiled" in caplog.text
    indexed = len(list(folder.glob("*.index")))
    edit = "import pricing.kernels.compiler as compiler; compiler._tracer = lambda: ('edited',)"
    script = (
        f"import logging, pricing; {edit}; logging.basicConfig(level='INFO'); print(pricing.price({request}).price)"
    )
    other = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert float(other.stdout) == price
    assert "Compiled" not in other.stderr
    assert len(list(folder.glob("*.index"))) == 2 * indexed


def test_a_kernel_can_be_printed_and_holds_none_of_the_users_text():
    source = kernel_source(requests.request(custom("distinctive"), option()))
    assert "define i64 @kernel" in source
    assert "distinctive" not in source


def test_the_engine_loads_where_numba_has_nowhere_to_cache(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_LOCATOR_CLASSES", "UserProvidedCacheLocator")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    loaded = subprocess.run([sys.executable, "-c", "import pricing.engine"], capture_output=True, text=True)
    assert loaded.returncode == 0, loaded.stderr


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PRICER_CACHE_DIR", str(tmp_path))
    return cache.cache_folder()


def test_of_those_who_miss_together_only_one_builds(folder):
    builds = []

    def build():
        builds.append(1)
        time.sleep(0.2)
        return b"code"

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(lambda _: cache.fetch("ab", build), range(6))) == {b"code"}
    assert len(builds) == 1


def test_a_damaged_kernel_is_built_again(folder):
    cache.fetch("ab", lambda: b"first")
    file = folder / "ab.kernel"
    file.write_bytes(file.read_bytes()[:-1])
    assert cache.fetch("ab", lambda: b"second") == b"second"


def test_kernels_that_swap_names_are_built_again(folder):
    for name in ("aa", "bb"):
        cache.fetch(name, name.encode)
    first, second = sorted(folder.glob("*.kernel"))
    contents = first.read_bytes()
    first.write_bytes(second.read_bytes())
    second.write_bytes(contents)
    assert [cache.fetch(name, name.encode) for name in ("aa", "bb")] == [b"aa", b"bb"]


@pytest.mark.parametrize(("place", "mode"), [(".", 0o777), (".", 0o770), (".", 0o1777), ("..", 0o777)])
def test_a_folder_that_others_can_write_is_neither_read_nor_written(folder, caplog, place, mode):
    cache.fetch("ab", lambda: b"planted")
    (folder / place).chmod(mode)
    assert cache.fetch("ab", lambda: b"built") == cache.fetch("cd", lambda: b"built") == b"built"
    assert "other users can write" in caplog.text and not (folder / "cd.kernel").exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize("place", [".", "ab.kernel"])
def test_another_users_folder_or_kernel_is_not_loaded(folder, place):
    cache.fetch("ab", lambda: b"planted")
    os.chown(folder / place, 12345, -1)
    assert cache.fetch("ab", lambda: b"built") == b"built"


def test_a_kernel_that_others_can_write_is_replaced_by_a_private_one(folder):
    cache.fetch("ab", lambda: b"planted")
    (folder / "ab.kernel").chmod(0o666)
    assert cache.fetch("ab", lambda: b"built") == cache.fetch("ab", lambda: b"again") == b"built"


def test_a_loose_umask_and_a_folder_like_tmp_still_cache(folder):
    folder.parent.chmod(0o1777)
    umask = os.umask(0)
    try:
        assert cache.fetch("ab", lambda: b"built") == cache.fetch("ab", lambda: b"again") == b"built"
    finally:
        os.umask(umask)


def test_the_least_recently_used_kernels_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 2500)
    for name in ("aa", "bb", "aa", "cc"):
        cache.fetch(name, lambda: bytes(1000))
        time.sleep(0.02)
    assert sorted(file.stem for file in folder.glob("*.kernel")) == ["aa", "cc"]


def test_a_cache_that_cannot_be_written_is_a_warning_and_not_a_failure(folder, caplog):
    folder.write_text("a file where the folder should be")
    assert cache.fetch("ab", lambda: b"code") == b"code"
    assert "PRICER_CACHE_DIR" in caplog.text
