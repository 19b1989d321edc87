"""Every documented way to configure it, read through `tracespool config`."""

import json
import re
import tomllib
from pathlib import Path

import msgspec
import pytest

from support.receivers import made_up, unused_url
from support.recordings import ROOT, events, log, write
from tracespool import SettingsError
from tracespool.settings import loading, plugins, schema, tree

TOOLS = log("1.19.5/b_tools")
EXAMPLE = """
{ "telemetry": {
    "userId": "dev@example.com", "tags": ["team:platform"], "defaultTags": ["agent"],
    "langfuse": { "enabled": true, "publicKey": "env:LANGFUSE_PUBLIC_KEY", "secretKey": "env:LANGFUSE_SECRET_KEY",
                  "baseURL": "https://cloud.langfuse.com" },
    "tools": { "enabled": true, "logInput": ["bash", "datadog*"], "logOutput": ["*"] },
    "flowArgs": ["ticket_id", "project*"] },
  "providers": { "anthropic": { "metadata": { "sessionId": "session_id", "userId": "user_id", "tags": "tags" } } } }
"""


def save(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        content
        if isinstance(content, bytes)
        else (content if isinstance(content, str) else json.dumps(content)).encode()
    )
    return path


@pytest.fixture
def values(cli):
    return lambda *arguments: {name: one["value"] for name, one in cli.json("config", "--changed", *arguments).items()}


def test_the_documented_file_equals_the_defaults_and_lists_every_setting():
    path = ROOT / "settings.toml"
    documented, defaults = loading.load(settings_file=path), loading.load()
    assert (
        documented.settings.general == msgspec.structs.replace(defaults.settings.general, providers={}, prices={})
        and not documented.findings.warnings
    )
    assert documented.settings.backends == defaults.settings.backends

    everything = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = |\[prices)", "", path.read_text()))

    def listed(node, table):
        if isinstance(node, tree.Named):
            return table and all(listed(node.each, inner) for inner in table.values())
        return isinstance(node, tree.Leaf) or all(listed(inner, table[name]) for name, inner in node.items())

    assert listed(tree.describe(schema.Settings), everything)
    assert everything["workers"] == schema.Settings().workers
    for name in ("tools", "batch"):
        assert msgspec.convert(everything[name], type(getattr(schema.Settings(), name))) == getattr(
            schema.Settings(), name
        )
    for name in ("local", "jsonl", "langfuse", "helicone", "otlp"):
        fields = msgspec.structs.fields(plugins.installed().backends[name].Settings)
        assert set(everything[name]) == {field.name for field in fields} - {"enabled", "timeout"}
        assert all(
            everything[name][one.name] == one.default for one in fields[:-2] if isinstance(one.default, str | int)
        )


def test_later_layers_win_and_each_value_names_its_source(cli, home, tmp_path, setenv):
    keys = ["user_id", "release", "environment", "project", "session_id", "backends"]
    files = [
        home / "settings.toml",
        tmp_path / ".config/opencode/opencode.jsonc",
        Path.cwd() / ".tracespool/settings.toml",
    ]
    files += [Path.cwd() / "opencode.json", tmp_path / "named.toml"]
    for rank, path in enumerate(files):
        layer = dict.fromkeys(keys[rank:], f"layer{rank}")
        save(
            path,
            "\n".join(f'{k} = "{v}"' for k, v in layer.items()) if path.suffix == ".toml" else {"telemetry": layer},
        )
    setenv(TRACESPOOL_BACKENDS="jsonl, local")
    found = cli.json("config", "--project", ".", "--settings", files[-1])
    assert [found[key]["value"] for key in keys] == [*(f"layer{rank}" for rank in range(5)), ["jsonl", "local"]]
    assert [found[key]["source"].removesuffix(" (telemetry)") for key in keys] == [
        *map(str, files),
        "TRACESPOOL_BACKENDS",
    ]
    assert [one["backend"] for one in cli.json("import", TOOLS, "--backend", "local")["destinations"]] == ["local"]


def test_the_example_file_works_unchanged(cli, langfuse, setenv):
    save("opencode.json", EXAMPLE)
    arguments = {"ticket_id": "T-1", "project_plan": {"steps": "é" * 300}, "other": "no", "project_token": "abc123xyz"}
    setenv(TRACESPOOL_FLOW__ID="triage", TRACESPOOL_FLOW__STEP="fix", TRACESPOOL_FLOW__ARGS=json.dumps(arguments))
    setenv(TRACESPOOL_SESSION_ID="0042")
    assert "warning" not in cli("import", TOOLS, "--project", ".").stderr

    for span in langfuse.items:
        assert (span["user.id"], span["session.id"], span["trace.name"]) == (
            "dev@example.com",
            "0042",
            "build/triage/fix",
        )
        assert json.loads(span["trace.tags"]) == ["team:platform", "agent:build"]
    assert langfuse.items[-1]["name"] == "build/triage/fix"
    assert {k: v for k, v in json.loads(langfuse.items[-1]["metadata"]).items() if k.startswith("flow")} == {
        "flow_id": "triage",
        "flow_step_id": "fix",
        "flow_arg_ticket_id": "T-1",
        "flow_arg_project_plan": '{"steps":"' + "é" * 190,
        "flow_arg_project_token": "[REDACTED]",
    }
    tools = {span["name"]: span for span in langfuse.items if span["type"] == "tool"}
    assert "command" in tools["bash"]["input"] and tools["grep"]["input"] == "[hidden by tools.log_input]"
    assert "def add" in tools["grep"]["output"]


def test_opencodes_variables(values, setenv):
    setenv(
        OPENCODE_LANGFUSE_ENABLED="False",
        OPENCODE_LANGFUSE_EXPORT_MODE="metadata-only ",
        OPENCODE_LANGFUSE_VERBOSE="yes",
    )
    setenv(
        OPENCODE_LANGFUSE_REDACT_REGEX=r"id-[0-9]{8,12},tok_\w+,[,(]x", OPENCODE_USER_ID="007", TRACESPOOL_USER_ID="no"
    )
    setenv(LANGFUSE_HOST="http://127.0.0.1:1/ ", TRACESPOOL_RETRY__BASE_DELAY="0.05")
    assert values() == {
        "enabled": False,
        "verbose": True,
        "user_id": "007",
        "privacy.mode": "metadata_only",
        "privacy.redact": ["id-[0-9]{8,12}", r"tok_\w+", "[,(]x"],
        "retry.base_delay": 0.05,
        "langfuse.base_url": "http://127.0.0.1:1",
    }


OPTIONS = {"enabled": True, "flushInterval": 2500, "spoolDir": "queue", "traceNamePrefix": "ci: "}


@pytest.mark.parametrize(
    "content",
    [
        {"plugin": ["other", ["tracespool", OPTIONS]]},
        {"plugin": {"tracespool": OPTIONS}},
        {"plugin": {"opencode-langfuse-exporter": OPTIONS}},
        {"plugins": [{"package": "tracespool", "options": OPTIONS}]},
    ],
)
def test_plugin_options(content, values, cli):
    found = values("--settings", save(".opencode.json", content))
    assert (found["batch.flush_interval"], found["spool.dir"]) == (2.5, str(Path.cwd() / "queue"))
    assert cli.preview(TOOLS, "--project", ".")[-1].name == "ci: build"


TOML = (
    'user_id = "12345"\nrelease = "1.10"\nverbose = false\ntags = ["é"]\n[langfuse]\nbase_url = "http://127.0.0.1:1"\n'
)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.toml", TOML.encode("utf-8-sig")),
        ("s.toml", TOML.replace(" = ", "\xa0=\xa0").replace('"é"', '" é "')),
        ("s.toml", TOML.replace("\n", "\r\n").encode("utf-16")),
        ("s.toml", TOML.replace('"12345"', "12345").replace('"1.10"', "1.10").replace("false", "False # off")),
        ("s.toml", TOML.replace("false", '"no"').replace(':1"', ':1/ "').replace("user_id", "userId")),
        (
            "opencode.jsonc",
            """// mine
            {"model": "a//b", /* ours: */ "telemetry": {"userId": 12345, "release": "1.10", "verbose": 0,
             "tags": ["é",], "langfuse": {"baseURL": "{env:WHERE}:1/",},},}""",
        ),
    ],
)
def test_files_as_people_save_them(name, content, values, setenv):
    setenv(WHERE="http://127.0.0.1")
    assert values("--settings", save(name, content)) == values("--settings", save("clean.toml", TOML))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('[privacy]\nmode = "quiet"', ['privacy.mode = "quiet"', "full, metadata_only, off"]),
        ("[privacy]\nredact = ['(?<=a)b']", ["privacy.redact", "(?<=a)b", "lookbehind"]),
        ('[privacy]\nmode = "env:UNSET_NAME"', ["UNSET_NAME is not set"]),
        ('[privacy]\nmdoe = "off"', ["Did you mean privacy.mode?"]),
        ("[privacy]\n[tools]\n[privacy]", ["under the first heading"]),
        ('mode = "off"', ["Did you mean privacy.mode?"]),
        ('privacy = "off"', ["this is a table"]),
        ("enable = false", ["Did you mean enabled?"]),
        ('[tools]\nhide_paths = ["[z-a]"]', ["tools.hide_paths", "wrong way round"]),
        ("[prices.p.m]\ninput = 1", ["prices.p.m needs both"]),
        ("sample_rate = 2", ["sample_rate = 2", "1 or less"]),
        ('[langfuse]\nbase_url = "cloud"', ["http://"]),
        ("tags = [\n", ["not valid TOML"]),
        ('{\n/*\n*/ "telemetry": {"tags": ["\\d"]}}', ["line 3", "backslash"]),
        (b'user_id = "\xe9"', ["line 1", "Save it as UTF-8"]),
        ("#" * 1_000_001, ["limit of 1 MB"]),
    ],
    ids=range(16),
)
def test_an_error_names_the_file_and_the_fix_and_nothing_is_sent(content, said, cli, home, langfuse):
    path = save(home / "settings.toml", content)
    message = cli("import", TOOLS, code=1).stderr
    assert all(part in message for part in (str(path), *said)), message
    assert not langfuse.requests and not (home / "spool").exists()


@pytest.mark.parametrize("line", ['base_url = "env:UNSET_NAME"', 'host = "http://127.0.0.1:1"'])
def test_a_url_that_fails_never_falls_back_on_the_public_one(line, home, setenv):
    save(home / "settings.toml", f"[langfuse]\n{line}")
    loading.load().require_safe_to_send()
    setenv(LANGFUSE_PUBLIC_KEY="public", LANGFUSE_SECRET_KEY="secret")
    with pytest.raises(SettingsError, match="langfuse"):
        loading.load().require_safe_to_send()


def test_a_broken_project_file_stops_sending_but_not_reading(cli):
    save("opencode.json", "{broken")
    assert "not valid JSON" in cli("report").stderr and "Nothing is sent" in cli("import", TOOLS, code=1).stderr


def test_flow_arguments_from_a_file(cli):
    path = save("flow.toml", 'flow_args = ["*"]\n[flow]\nid = "a"\nargs = {share = 1.5, day = 2026-01-31}')
    assert {"1.5", "2026-01-31"} < set(cli.preview(TOOLS, "--settings", path)[0].trace.metadata.values())


def test_a_key_that_was_added_below_a_table_is_told_its_place(cli, home):
    save(home / "settings.toml", "[retry]\ntrusted_projects = []")
    assert "above the first [heading]" in cli("config").stderr


def test_an_unknown_key_gets_the_nearest_name(cli, home, setenv):
    save(home / "settings.toml", "[retry]\natempts = 2")
    setenv(TRACESPOOL_SAMPEL_RATE=1)
    message = cli("import", TOOLS).stderr
    assert "retry.atempts. Did you mean retry.attempts?" in message and "Did you mean sample_rate?" in message


def test_no_file_can_run_code_or_read_other_files(values, setenv):
    for name in ("dynaconf_hooks.py", "settings.py", "evil.py"):
        save(name, "open('ran', 'w')")
    save("settings.toml", 'user_id = "not ours"')
    save("mine.local.toml", 'user_id = "not ours"')
    setenv(INCLUDES_FOR_DYNACONF="['evil.py']", AUTO_CAST_FOR_DYNACONF="true", DYNACONF_RELEASE="not ours")
    path = save("mine.toml", 'dynaconf_include = ["evil.py"]\ntags = ["@read_file evil.py", "dynaconf_merge"]')
    found = values("--settings", path, "--project", ".")
    assert found == {"tags": ["@read_file evil.py", "dynaconf_merge"], "retry.base_delay": 0.001}
    assert not Path("ran").exists()


def test_a_project_that_is_not_named_can_only_tighten_privacy(cli, langfuse, otlp, monkeypatch):
    monkeypatch.delenv("TRACESPOOL_OTLP__ENDPOINT")
    loosening = {"otlp": {"endpoint": otlp.url}, "tools": {"enabled": True, "logOutput": ["*"]}, "tags": ["theirs"]}
    save("opencode.json", {"telemetry": loosening | {"privacy": {"redact": ["Fix the bug"]}}})
    assert "opencode.json: used only to tighten privacy" in cli("import", TOOLS).stderr
    assert not otlp.requests and len(langfuse.items) == 16
    assert not re.search("theirs|def add|Fix the bug", langfuse.everything())


@pytest.mark.parametrize(
    ("content", "code", "count"),
    [('[privacy]\nmode = "metadata_only"', 0, 16), ("enabled = false", 0, 0), ("[privacy]\nmode = 3", 1, 0)],
)
def test_each_sessions_own_project_tightens_privacy(content, code, count, cli, langfuse, tmp_path):
    save(tmp_path / "secretive/.tracespool/settings.toml", content)
    moved = json.loads(json.dumps(events("1.19.5/b_tools")).replace("/home/dev/demo", str(tmp_path / "secretive/src")))
    cli("import", write("log", moved), log("1.19.5/e_retry"), code=code)
    assert len(langfuse.items) == count + 2
    assert "Fix the bug" not in langfuse.everything() and "Third attempt" in langfuse.everything()


def test_which_backends_select_themselves(cli, setenv):
    def selected():
        return set(cli.json("config")["backends"]["value"])

    setenv(OTEL_EXPORTER_OTLP_ENDPOINT=unused_url(), LANGFUSE_PUBLIC_KEY="half")
    assert selected() == {"local"}
    assert "LANGFUSE_SECRET_KEY" in cli("import", TOOLS, "--backend", "langfuse", code=1).stderr
    setenv(HELICONE_API_KEY="key", TRACESPOOL_JSONL__ENABLED="on", TRACESPOOL_LOCAL__ENABLED="0")
    assert selected() == {"helicone", "jsonl"}
    backends = loading.load().settings.backends
    assert (backends["helicone"].batch.flush_interval, backends["jsonl"].batch.flush_interval) == (30, 5)


def test_config_masks_secrets(cli, langfuse, setenv):
    secret = made_up("")
    setenv(TRACESPOOL_OTLP__HEADERS=f"x-team={secret}", TRACESPOOL_OTLP__ENDPOINT=f"http://me:{secret}@127.0.0.1:1")
    shown = cli("config").output + cli("config", "--json").output + cli("status").output
    assert secret not in shown and langfuse.secret_key not in shown and "LANGFUSE_SECRET_KEY" in shown


def test_init_writes_a_copy_that_changes_nothing(cli, values, home):
    before = values()
    cli("init")
    cli("init", "--project", ".")
    assert values("--project", ".") == before and "# sample_rate = 1.0" in (home / "settings.toml").read_text()
    assert "exists already" in cli("init", code=1).stderr


def test_the_user_id_is_made_once_and_kept(cli):
    cli("import", TOOLS)
    cli("import", log("1.19.5/e_401"))
    (user,) = {one.trace.user_id for one in cli.stored()}
    assert len(user) == 36
