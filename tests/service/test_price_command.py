import json
import os
import pty
import re
import signal
import subprocess
from contextlib import suppress

import pytest
from click.testing import CliRunner

from app.cli import main
from pricing import estimates, price
from tests.references import sabr
from tests.service.samples import ALICE, ENDLESS, OVERFLOWING, SMALL
from tests.support.deployment import PRICER


def pricer_price(request, *flags):
    body = request if isinstance(request, bytes) else json.dumps(request)
    return CliRunner().invoke(main, ["price", "-", *flags], input=body, catch_exceptions=False)


def interrupted(tmp_path, *flags):
    """Price an endless job on a terminal, and press Ctrl-C once the bar shows an interval."""
    (tmp_path / "request.json").write_text(json.dumps(ENDLESS))
    screen, terminal = pty.openpty()
    command = [*PRICER, "price", tmp_path / "request.json", "--json", *flags]
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=env, preexec_fn=_hear_ctrl_c) as run:
        os.close(terminal)
        try:
            shown = b""
            while not re.search(rb"[\d.]+ to [\d.]+ \(95%\)", shown):
                shown += os.read(screen, 4096)
            run.send_signal(signal.SIGINT)
            with suppress(OSError):
                while os.read(screen, 4096):
                    pass
            assert run.wait(60) == 130
            return json.loads(run.stdout.read())
        finally:
            run.kill()
            os.close(screen)


def _hear_ctrl_c():
    """A shell starts background jobs, such as a test run, with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_library_command_line_and_service_give_the_same_result(guarded):
    for flags in ([], ["--workers", "1"], ["--url", guarded.url, "--api-key", ALICE]):
        run = pricer_price(json.dumps(SMALL).encode("utf-16"), "--json", *flags)
        assert (run.exit_code, json.loads(run.stdout)) == (0, price(SMALL).model_dump(mode="json"))


def test_the_report_shows_a_bias_bound_where_there_is_one():
    request = {**SMALL, "greeks": ["delta"], "simulation": {"method": "adaptive", "paths": 1024, "seed": 1}}
    result, text = price(request), pricer_price(request).stdout
    assert f"adaptive (bias at most {result.bias_bound:.2g}, which the interval includes), {result.steps} steps" in text
    assert f"bias at most {result.greeks['delta'].bias_bound:.2g} (central_bump" in text


def test_a_run_that_starts_again_gives_the_same_result_in_the_service(guarded):
    """Its pilot is too small to see the bias of the first steps."""
    case = sabr.ABSORBED["Choi, Hu and Kwok, 10 years"]
    request = {"model": case.model, "product": case.product, "simulation": {"target_std_error": 0.001, "seed": 1}}
    runs = list(estimates(request))
    assert len({run.plan.tuning.steps for run in runs}) > 1
    run = pricer_price(request, "--json", "--url", guarded.url, "--api-key", ALICE)
    assert (run.exit_code, json.loads(run.stdout)) == (0, runs[-1].result().model_dump(mode="json"))


def test_the_report_shows_the_price_greeks_and_warnings():
    request = {**SMALL, "greeks": ["delta", "gamma"]}
    result, text = price(request), pricer_price(request).stdout
    shown = re.search(r"price +([\d.]+) ± ([\d.]+)", text)
    assert float(shown[1]) == pytest.approx(result.price, abs=result.std_error / 10)
    assert float(shown[2]) == pytest.approx(result.std_error, rel=0.1)
    assert re.search(r"delta +-0\.\d+ ± ", text) and "unbiased" in text

    hardly_ever_pays = {**SMALL, "product": {**SMALL["product"], "strike": 10}}
    text = pricer_price(hardly_ever_pays).stdout
    assert "UNRELIABLE" in text and price(hardly_ever_pays).warnings[0].message in text


@pytest.mark.parametrize("remote", [False, True])
def test_errors_are_reported_by_field_or_cause(service, remote):
    flags = ["--url", service.url] if remote else []
    invalid = pricer_price(
        {**SMALL, "product": {**SMALL["product"], "strike": "high"}, "model": {**SMALL["model"], "\x1b[2J": 1}}, *flags
    )
    assert (invalid.exit_code, invalid.stdout) == (2, "")
    assert "product.strike: " in invalid.stderr and "\x1b" not in invalid.stderr
    failed = pricer_price(OVERFLOWING, *flags)
    assert (failed.exit_code, failed.stdout) == (1, "")
    assert "non_finite_path" in failed.stderr


def test_a_missing_file_or_a_bad_url_is_named():
    missing = CliRunner().invoke(main, ["price", "absent.json"])
    assert missing.exit_code == 2 and "absent.json" in missing.stderr
    bad_url = pricer_price(SMALL, "--url", "localhost:8000")
    assert bad_url.exit_code == 2 and "URL must look like" in bad_url.stderr


def test_ctrl_c_prints_the_estimate_so_far(tmp_path):
    assert interrupted(tmp_path)["stopped_by"] == "cancelled"


def test_ctrl_c_also_cancels_a_remote_job(service, tmp_path):
    assert interrupted(tmp_path, "--url", service.url)["stopped_by"] == "cancelled"
    assert service.metrics()["pricer_active_jobs"] == 0
