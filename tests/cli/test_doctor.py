"""Installed, and nothing arrives: `doctor` tells the causes apart."""

import json
import time

import pytest

from support.receivers import Mlflow, SelfHostedHelicone, made_up, unused_url
from tracespool import Client
from tracespool.settings import plugins


@pytest.fixture
def failures(cli, home, setenv):
    setenv(PATH="")
    cli("install")
    (home / "journal").mkdir(parents=True)
    seen = {"journal": 1, "started": time.time() * 1000, "version": "2.2.5", "directory": "/shop"}
    (home / "journal/last-seen.json").write_text(json.dumps(seen))
    return lambda code=1: [one["finding"] for one in cli.json("doctor", code=code) if one["state"] == "fail"]


def test_all_is_well(failures, cli, langfuse, helicone, otlp):
    assert failures(code=0) == []
    said = cli("doctor").stdout
    assert said.count("reachable and authorised") == 4 and "version 2.2.5" in said and "in /shop" in said
    assert not (langfuse.items or helicone.items or otlp.items)


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        ({"LANGFUSE_SECRET_KEY": made_up("sk-lf-")}, "check the keys in langfuse.public_key and langfuse.secret_key"),
        ({"LANGFUSE_SECRET_KEY": ""}, "set langfuse.secret_key"),
        ({"LANGFUSE_BASE_URL": unused_url()}, "check the URL and the network"),
        ({"OPENCODE_LANGFUSE_ENABLED": "0"}, "disabled by OPENCODE_LANGFUSE_ENABLED"),
        ({"TRACESPOOL_PRIVACY__MODE": "off"}, "disabled by privacy.mode"),
        ({"TRACESPOOL_PRIVACY__MDOE": "off"}, "Nothing is sent until then"),
        ({"TRACESPOOL_SPOOL__DIR": __file__}, "not writable"),
    ],
    ids=range(7),
)
def test_each_cause_has_its_own_finding(variables, said, failures, langfuse, setenv):
    setenv(**variables)
    (finding,) = failures()
    assert said in finding


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ({"quota_is_spent": True}, "the quota is spent"),
        *(
            ({"version": (*version, 0)}, "is too old; upgrade the server to 3.100")
            for version in ((2, 95), (3, 25), (3, 99))
        ),
    ],
    ids=range(4),
)
def test_a_langfuse_that_would_store_nothing(state, said, failures, langfuse):
    vars(langfuse).update(state)
    (finding,) = failures()
    assert said in finding and "key" not in finding


def test_the_oldest_langfuse_passes(failures, langfuse):
    langfuse.version = 3, 100, 0
    assert failures(code=0) == []


def test_a_wrong_url_names_its_setting(failures, remote, setenv):
    variable = next(name for name in remote.variables if name.endswith(("URL", "ENDPOINT")))
    setenv(**{variable: f"{remote.url}/elsewhere"})
    remote.route = "/the/real/one"
    (finding,) = failures()
    assert "no such API" in finding and f"check {remote.name}." in finding and "key" not in finding


def test_helicones_keys(failures, helicone, setenv):
    helicone.key_may_read = False
    assert failures(code=0) == []
    setenv(HELICONE_API_KEY=made_up("sk-helicone-"))
    assert "helicone.api_key" in failures()[0]


def test_a_self_hosted_helicone(failures, setenv):
    with SelfHostedHelicone() as helicone:
        setenv(**helicone.variables)
        assert failures(code=0) == [] and not helicone.items
        helicone.judge = lambda request: 500
        assert "HTTP 500" in failures()[0]
        helicone.judge = lambda request: None
        setenv(HELICONE_API_KEY=made_up("sk-helicone-"))
        assert "helicone.api_key" in failures()[0]
        setenv(TRACESPOOL_HELICONE__BASE_URL=helicone.url)
        assert "ends in /v1/trace" in failures()[0]


def test_mlflow(failures, setenv):
    with Mlflow() as mlflow:
        setenv(**mlflow.variables)
        assert "x-mlflow-experiment-id" in failures()[0]
        setenv(TRACESPOOL_OTLP__HEADERS="x-mlflow-experiment-id=0")
        assert failures(code=0) == [] and not mlflow.items


def test_a_rate_limit_is_not_blamed_on_the_network(failures, remote):
    remote.judge = lambda request: 429
    (finding,) = failures()
    assert "HTTP 429" in finding and "network" not in finding


def test_a_shim_that_never_loaded_or_is_not_installed(failures, cli, home):
    cli("uninstall")
    assert failures() == ["not installed; run `tracespool install`"]
    cli("install")
    (home / "journal/last-seen.json").unlink()
    assert failures()[0].startswith("never loaded")


def test_a_heading_alone_asks_for_no_plugin(failures, cli, home, monkeypatch):
    monkeypatch.delitem(plugins.installed().backends, "langfuse")
    cli("init", "--force")
    assert "not installed" not in cli("doctor").stdout
    (home / "settings.toml").write_text('[langfuse]\npublic_key = "pk"')
    assert 'pip install ".[langfuse]"' in failures()[0]


def test_keys_without_the_plugin(failures, cli, langfuse, monkeypatch):
    monkeypatch.delitem(plugins.installed().backends, "langfuse")
    (finding,) = failures()
    assert 'pip install ".[langfuse]"' in finding and finding in cli("flush", "--backend", "langfuse", code=1).stderr


def test_a_process_of_release_0_1_beside_a_migrated_store_is_named(cli, monkeypatch):
    its_insert = f"INSERT OR IGNORE INTO observations VALUES ({', '.join('0' * 18)})"
    with monkeypatch.context() as patch:
        patch.setattr("tracespool.backends.local.writing.put", lambda store, _: store.execute(its_insert))
        with Client() as client:
            client.trace("turn").end()
    assert "restart your agent" in cli.status("local")["advice"]
    cli("flush")
    assert len(cli.stored()) == 1


def test_a_backend_that_an_upgrade_left_behind_is_named(cli, add_plugin):
    def findings():
        return [one["finding"] for one in cli.json("doctor") if one["subject"] == "plugin"]

    assert findings() == []
    processor = "import tracespool\n@tracespool.hookimpl\ndef tracespool_process(observation): return observation"
    add_plugin("stranger", processor)
    add_plugin("otlp", processor, "tracespool-otlp")
    (finding,) = findings()
    assert "tracespool-otlp is at 1.0" in finding and "[otlp]" in finding
