"""Plants a different marker in every text of real recordings, and looks for each in everything we write."""

import json
import re
from collections import namedtuple
from dataclasses import make_dataclass
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from support.receivers import made_up
from support.recordings import events, write
from tracespool import Message, Text, ToolCall, ToolResult
from tracespool.engine.privacy import Policy, Redactor
from tracespool.settings import loading
from tracespool.settings.layers import Layer
from tracespool.system import guard
from tracespool.testing import sample_observations

# Ids, names and states are structure, which every mode keeps.
STRUCTURE = re.compile(r"(?i).*id|type|role|status|name|tool|agent|mode|finish|reason|version|field|mime|delivery")
RECORDINGS = ["1.1.65/b_tools", "1.19.5/b_tools", "1.19.5/e_401", "2.2.5/b_tools", "2.2.5/e_401"]
SAID = {"prompt", "answer", "title", "project", "error"}
TOOL_INPUT, TOOL_OUTPUT = {"shell input", "input"}, {"shell output", "output"}
EVERYTHING = SAID | TOOL_INPUT | TOOL_OUTPUT
ALL_TOOLS = {"TOOLS__ENABLED": 1, "TOOLS__LOG_INPUT": "*", "TOOLS__LOG_OUTPUT": "*"}
RULES = {
    "defaults": ({}, SAID, EVERYTHING),
    "switch alone": ({"TOOLS__ENABLED": 1}, SAID, SAID),
    "lists alone": (ALL_TOOLS | {"TOOLS__ENABLED": 0}, SAID, SAID),
    "all tools": (ALL_TOOLS, EVERYTHING, EVERYTHING),
    "shell input": ({"TOOLS__ENABLED": 1, "TOOLS__LOG_INPUT": "ba*,SHELL"}, *[SAID | {"shell input"}] * 2),
    "all output": ({"TOOLS__ENABLED": 1, "TOOLS__LOG_OUTPUT": "*"}, *[SAID | TOOL_OUTPUT] * 2),
    "hidden path": (
        ALL_TOOLS | {"TOOLS__HIDE_PATHS": "check.py,exit"},
        *[EVERYTHING - {"shell input", "shell output"}] * 2,
    ),
    "metadata only": (ALL_TOOLS | {"PRIVACY__MODE": "metadata_only"}, set(), set()),
    "one backend looser": ({"PRIVACY__MODE": "metadata_only", "LOCAL__PRIVACY__MODE": "full"}, set(), EVERYTHING),
    "off": ({"PRIVACY__MODE": "off"}, set(), set()),
    "redacted": (ALL_TOOLS | {"PRIVACY__REDACT": r"MARK\d+X"}, set(), set()),
}


def category(event, path, tool):
    """What a text is, judged from where it stands in OpenCode's event. None for what is never recorded."""
    kind, part = event["type"], event.get("properties", {}).get("part", {})
    shell = "shell " * (tool in ("bash", "shell"))
    if path[-1] == "title" and "part" not in path:
        return "title"
    if path[-1] == "directory" and kind.startswith("session") and path[0] != "data":
        return "project"
    if path[-1] == "error" or (path[-1] == "message" and "error" in path):
        return "error"
    if "input" in path:
        return f"{shell}input"
    if path[-2:] == ("state", "output") or path[-2:] == ("content", "text"):
        return f"{shell}output"
    if path[-1] == "text" and "input" not in kind and "metadata" not in path:
        return "prompt" if "payload" in path or (part and "time" not in part) else "answer"
    return None


def planted(secret=""):
    """The marked events, and each marker's category. A text that recurs keeps its marker."""
    markers, tools, marked = {}, {}, []

    def mark(value, path, event, tool):
        if isinstance(value, dict):
            return {key: mark(item, (*path, key), event, tool) for key, item in value.items()}
        if isinstance(value, list):
            return [mark(item, path, event, tool) for item in value]
        if not value or not isinstance(value, str) or STRUCTURE.fullmatch(path[-1]) or value.startswith("New session"):
            return value
        kind = category(event, path, tool)
        marker = markers.setdefault((kind, path[-1], value), f"MARK{len(markers)}X")
        return f"{value} {marker} {secret}".rstrip()

    for event in (event for name in RECORDINGS for event in events(name) if "delta" not in event.get("properties", ())):
        data = event.get("data", {})
        tool = event.get("properties", {}).get("part", {}).get("tool")
        if event["type"].startswith("session.tool."):
            tool = tools.setdefault((data["assistantMessageID"], data["id"]), data.get("name"))
        marked.append(mark(event, (), event, tool))
    return write("marked.jsonl", marked), {marker: kind for (kind, *_), marker in markers.items()}


def contents(paths):
    return "".join(path.read_bytes().decode(errors="replace") for path in paths if path.is_file())


@pytest.fixture
def everywhere(cli, home, langfuse, helicone, otlp, setenv):
    """Imports with every backend, and returns what each place held: first spooled, then sent."""

    def run(path, variables):
        setenv(TRACESPOOL_JSONL__ENABLED=1, **{f"TRACESPOOL_{name}": value for name, value in variables.items()})
        remotes = (langfuse, helicone, otlp)
        for remote in remotes:
            remote.judge = lambda request: 401
        logs = cli("import", path, "-v", code=0 if variables.get("PRIVACY__MODE") == "off" else 3).output
        places = {f"{one.name} spool": contents(home.glob(f"spool/{one.name}-*/*")) for one in remotes}
        for remote in remotes:
            remote.judge = lambda request: None
        logs += cli("flush", "-v").output
        places |= {one.name: one.everything() for one in remotes} | {"jsonl": contents(home.glob("audit.jsonl*"))}
        rest = [path for path in home.rglob("*") if not path.name.startswith(("audit", "local.db"))]
        return places, contents(home.glob("local.db*")), logs + contents(rest)

    return run


@pytest.mark.parametrize("rule", RULES)
def test_exactly_these_markers_appear(rule, everywhere):
    variables, leaving, local = RULES[rule]
    path, markers = planted()
    assert set(markers.values()) == EVERYTHING | {None}

    def check(place, text, allowed):
        wanted = {marker: kind for marker, kind in markers.items() if kind in allowed}
        found = {marker: markers[marker] for marker in re.findall(r"MARK\d+X", text)}
        if rule == "hidden path":  # the call that writes check.py is hidden too, but not its like
            assert set(found.values()) == allowed and found.items() < wanted.items(), place
        else:
            assert found == wanted, place

    places, store, logs = everywhere(path, variables)
    for place, text in places.items():
        check(place, text, leaving)
    check("local", store, local)
    assert "MARK" not in logs


@pytest.mark.parametrize("kind", ["token", "own credential"])
def test_a_secret_in_every_text_appears_nowhere(kind, everywhere, setenv):
    secret = made_up("sk-" + "ant-") if kind == "token" else made_up("")
    if kind == "own credential":
        setenv(TRACESPOOL_OTLP__HEADERS=f"authorization=Bearer {secret}")
    places, store, logs = everywhere(planted(secret)[0], ALL_TOOLS)
    for place, text in (places | {"local": store}).items():
        assert "[REDACTED]" in text and secret not in re.sub(r"(?im)^authorization: .*", "", text), place
    assert secret not in logs


def policy(**settings):
    settings = {"tools": {"enabled": True, "log_input": "*", "log_output": "*"}} | settings
    return Policy(loading.only(Layer("test", settings)).settings.backends["jsonl"], [])


def tool(arguments, output="content", error=None):
    call, result = ToolCall("1", "any", arguments), ToolResult("1", "any", output, error, arguments)
    messages = {"input": (Message("assistant", (call,)),), "output": (Message("tool", (result,)),)}
    return replace(sample_observations()[1], status_message=error, **messages)


@pytest.mark.parametrize(
    ("arguments", "hidden"),
    [
        ({"filePath": "/app/.env"}, True),
        ({"filePath": "C:\\app\\.ENV.local"}, True),
        ({"command": "cat ~/.ssh/id_ed25519|base64"}, True),
        ({"command": "source prod.env && run"}, True),
        ({"files": [{"path": "tls/server.key"}]}, True),
        ({"files": {".env": "A=1"}}, True),
        ({"url": "https://example.com/raw/.env?ref=main"}, True),
        ({"patchText": "*** Update File: .env\n+A=1"}, True),
        ({"patchText": "*** Begin Patch\n*** Add File: a.js\n+x\n*** Update File: .env\n+A=1"}, True),
        ({"patchText": "*** Begin Patch\n*** Update File: a.js\n@@ on(e.key)\n-event.key\n+item.key"}, False),
        ([{"path": "a.js", "change": {"unified_diff": "+event.key"}}], False),
        ({"filePath": "environment.py", "content": "load('.env'); item.key"}, False),
        ({"command": "grep process.env src; cat id_rsa.pub"}, False),
    ],
)
def test_hidden_paths(arguments, hidden):
    passed = policy().apply(tool(arguments, error="it said content"))
    assert ("content" not in repr((passed.output, passed.status_message))) == hidden
    assert (passed.input[0].parts[0].input == "[hidden by tools.hide_paths]") == hidden


@pytest.mark.parametrize(
    "kind",
    [
        make_dataclass("Arguments", ["path", "password"]),
        msgspec.defstruct("Arguments", ["path", "password"]),
        lambda path, password: msgspec.Raw(json.dumps({"path": path, "password": password})),
        lambda path, password: [namedtuple("Pair", "name value")("password", password), frozenset([path])],
    ],
    ids=["dataclass", "struct", "raw JSON", "named tuple and set"],
)
def test_rules_hold_for_whatever_a_source_gives_that_can_be_written_as_json(kind):
    secret = made_up("")
    passed = msgspec.json.encode(policy().apply(tool(kind("notes.txt", secret), {"of": kind("b", secret)}))).decode()
    assert "notes.txt" in passed and secret not in passed
    assert "content" not in repr(policy().apply(tool(kind("/app/.env", ""))).output)


def test_an_error_quotes_no_number_or_key_of_hidden_arguments():
    arguments = {"account": 158388114803, "pin": 4711, "salaries": {"annabel": 1}, "bo@example.com": 2}
    error = policy(tools={}).apply(tool(arguments, error=f"refused {arguments}")).status_message
    assert "'account'" in error and not re.search("1583|4711|annabel|example", error)


def test_a_cut_keeps_the_short_arguments():
    passed = policy().apply(tool({"content": "x" * 20_000, "filePath": "late.py"}))
    assert passed.input[0].parts[0].input.startswith('{"filePath":"late.py","content":"xxx')


def test_a_hidden_path_may_have_spaces():
    rules = policy(tools={"enabled": True, "log_output": "*", "hide_paths": ["secrets/*.txt"]})
    assert "content" not in repr(rules.apply(tool({"path": "/x/secrets/my file.txt"})).output)


@pytest.mark.parametrize("padding", range(4))
def test_the_cut_falls_between_characters_and_after_redaction(padding):
    secret = made_up("sk-" + "proj-")
    passed = policy().apply(tool({"text": "x" * 9925 + " " + secret + " " + "y" * 99}, "x" * padding + "🐛" * 9000))
    given, returned = passed.input[0].parts[0].input, passed.output[0].parts[0].output
    assert "[REDACTED]" in given and secret[:12] not in given
    assert 9990 < len(returned.encode()) <= 10_000 and returned.endswith("🐛… [cut at 10000 bytes by tools.max_bytes]")


def test_metadata_only_takes_the_title_out_of_the_trace_name(cli, setenv):
    setenv(TRACESPOOL_TRACE__LAYOUT="session", TRACESPOOL_PRIVACY__MODE="metadata_only")
    assert {one.trace.name for one in cli.preview(write("log", events("1.19.5/b_tools")))} == {"session"}


@pytest.mark.parametrize("release", ["1.19.5", "2.2.5"])
def test_a_file_attached_to_a_prompt_is_tool_content(release, cli, setenv):
    path = write("log", events(f"{release}/j_large"))
    assert "Notizen" in repr(cli.preview(path)) and "Notizen" not in repr(cli.preview(path, "--backend", "jsonl"))


def test_if_a_rule_fails_the_content_is_withheld(monkeypatch):
    monkeypatch.setattr(Redactor, "observation", lambda *_: 1 / 0)
    passed = policy().apply(sample_observations()[0])
    assert (passed.input, passed.output, passed.trace.title, passed.usage.input) == ((), (), None, 100)
    assert isinstance(guard.swallowed.pop(), ZeroDivisionError)


def test_the_audit_log_is_exactly_what_passed_and_is_bounded(cli, home, setenv):
    setenv(TRACESPOOL_BACKENDS="jsonl", TRACESPOOL_USER_ID="u")
    path = write("log", events("1.19.5/b_tools"))
    previewed = [json.loads(line) for line in cli("import", path, "--dry-run").stdout.splitlines()]
    cli("import", path)
    logged = [json.loads(line) for line in Path(home / "audit.jsonl").read_bytes().splitlines()]
    assert [line | {"backend": "jsonl"} for line in logged] == [line | {"v": 1} for line in previewed]

    setenv(TRACESPOOL_JSONL__MAX_BYTES=10_000)
    cli("import", write("log", events("2.2.5/b_tools")))
    assert 5000 < sum(path.stat().st_size for path in home.glob("audit.jsonl*")) <= 10_000


def test_a_plain_message_is_untouched():
    observation = replace(sample_observations()[5], input=(Message("user", (Text("x" * 50_000),)),))
    assert policy().apply(observation) == observation
