from collections import OrderedDict

from pricing.kernels import compiler
from tests.pricing.checks import priced
from tests.references import requests
from tests.support.compiling import hasty_compiler


def test_the_hasty_compiler_gives_other_code_and_the_same_bits(tmp_path, monkeypatch):
    def afresh(folder):
        monkeypatch.setenv("PRICER_CACHE_DIR", str(folder))
        monkeypatch.setattr(compiler, "_loaded", OrderedDict())
        result = priced(requests.local_volatility(), requests.option(), intensity=3, paths=4096)
        return result, {file.read_bytes() for file in folder.rglob("*.kernel")}

    result, code = afresh(tmp_path / "usual")
    with hasty_compiler():
        hasty_result, hasty_code = afresh(tmp_path / "hasty")
    assert hasty_result == result
    assert code and hasty_code and not code & hasty_code
