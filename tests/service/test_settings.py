import os
from pathlib import Path

import pytest

from workers.address import Address
from workers.logs import warn_of_unknown_variables
from workers.settings import Settings, SettingsError, load_settings, misspelt_variables


@pytest.fixture(autouse=True)
def no_inherited_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PRICER_")]:
        monkeypatch.delenv(name)


def test_a_flag_overrides_its_variable_and_an_empty_variable_is_unset(monkeypatch):
    for name, value in {"PORT": "1", "WORKERS": "3", "API_KEYS": "", "LOG_LEVEL": "DEBUG"}.items():
        monkeypatch.setenv(f"PRICER_{name}", value)
    settings = load_settings(port=2, workers=None)
    assert (settings.port, settings.workers, settings.api_keys, settings.log_level) == (2, 3, (), "debug")


@pytest.mark.parametrize(("name", "value"), [("PORT", "http"), ("RESULT_TTL", "nan"), ("MAX_JOBS", "0")])
def test_a_bad_variable_is_named_with_its_value(monkeypatch, name, value):
    monkeypatch.setenv(f"PRICER_{name}", value)
    with pytest.raises(SettingsError, match=f"PRICER_{name}: .*'{value}'"):
        load_settings()


def test_a_bad_flag_is_named_as_a_flag():
    with pytest.raises(SettingsError, match="--workers: "):
        load_settings(workers=0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("API_KEYS", "hunter2"),
        ("API_KEYS", " , "),
        ("REDIS_URL", "redis://:hunter2/x@host"),
        ("REDIS_URL", "hunter2"),
        ("REDIS_URL", "redis://host?pasword=hunter2"),
        ("REDIS_URL", "redis+sentinel://:hunter2@one,two"),
        ("REDIS_URL", "redis+sentinel://:hunter2@one,,two/name"),
        ("REDIS_URL", "redis+sentinel://one:hunter2/name"),
        ("REDIS_URL", "redis+sentinel://one/name/hunter2"),
        ("REDIS_URL", "redis+sentinel://one/name?sentinel_pasword=hunter2"),
    ],
)
def test_a_bad_secret_is_named_but_not_shown(monkeypatch, name, value):
    monkeypatch.setenv(f"PRICER_{name}", value)
    with pytest.raises(SettingsError, match=f"PRICER_{name}: ") as error:
        load_settings()
    assert "hunter2" not in str(error.value)


def test_a_sentinel_url_gives_its_hosts_and_keeps_two_logins_apart():
    url = "rediss+sentinel://me:p%40ss@one,[::1]:7/main/2?sentinel_password=w%26rd&ssl_ca_certs=/ca.pem"
    address = Address.parse(url)
    assert (address.sentinels, address.primary_name, address.database) == ((("one", 26379), ("::1", 7)), "main", 2)
    assert {"username": "me", "password": "p@ss"}.items() <= address.options.items()
    assert {"password": "w&rd", "ssl": True, "ssl_ca_certs": "/ca.pem"}.items() <= address.sentinel_options.items()
    assert {"p@ss", "p%40ss", "w&rd"} <= set(Settings(redis_url=url).secrets())


def test_a_misspelt_variable_is_matched_to_the_nearest(monkeypatch):
    monkeypatch.setenv("PRICER_API_KEY", "x")
    monkeypatch.setenv("PRICER_CACHE_DIR", "x")
    assert misspelt_variables() == {"PRICER_API_KEY": "PRICER_API_KEYS"}


def test_only_a_slip_of_spelling_gets_a_hint(monkeypatch, caplog):
    for name in ("WORKRES", "REDISURL", "log_level", "HOME", "RESULT_BACKEND", "API_PORT", "REDIS_DB", "TIMEOUT"):
        monkeypatch.setenv(f"PRICER_{name}", "x")
    hints = {name: hint for name, hint in misspelt_variables().items() if hint}
    assert hints == {"PRICER_WORKRES": "PRICER_WORKERS", "PRICER_REDISURL": "PRICER_REDIS_URL"}
    warn_of_unknown_variables()
    assert "PRICER_HOME is not a setting and is ignored" in caplog.messages
    assert "PRICER_WORKRES is not a setting and is ignored; did you mean PRICER_WORKERS?" in caplog.messages


def test_every_setting_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`PRICER_{name.upper()}`" not in manual] == []
