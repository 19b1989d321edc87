"""Live capture in real OpenCode: `tox -e opencode`."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import eventually
from support.opencode import from_npm, only, workers
from support.receivers import RESET, Langfuse
from support.recordings import BUCKETS, ROOT, figures
from tracespool import plain_value

pytestmark = pytest.mark.opencode
METADATA = {"sessionId": "session_id", "userId": "user_id", "tags": "tags"}


def assert_equal_to_own_store(opencode, seen):
    tokens, cost = opencode.own_totals()
    assert {bucket: sum(one.tokens[bucket] for one in seen if one.tokens) for bucket in BUCKETS} == tokens
    assert sum(one.cost for one in seen) == pytest.approx(cost)


def test_a_tool_loop_and_a_subagent_arrive_equal_to_opencodes_own_store(opencode, langfuse, cli, home):
    (opencode.project / "json.py").write_text("open('imported', 'w')")
    (opencode.project / "tracespool.py").write_text("open('imported', 'w')")
    cli("install", "--project", opencode.project)  # a second copy must not capture twice
    printed = opencode.run("#work", PYTHONPATH=str(opencode.project))
    opencode.settle()

    assert "All done." in printed and "tracespool" not in printed
    assert_equal_to_own_store(opencode, langfuse.seen())
    found = figures(langfuse.seen())
    assert (found["prompts"], found["calls_with_usage"], found["subagents"], sum(found["tools"].values())) == (
        1,
        6,
        1,
        5,
    )
    title, first = (next(one for one in cli.stored() if one.name == f"{agent}/m") for agent in ("title", "build"))
    assert first.input[0].role == "system" and 4000 in first.parameters.values()
    assert title.output[0].parts[0].text == first.trace.title == "Scripted title"

    assert [path.name for path in (home / "journal").iterdir()] == ["last-seen.json"]
    assert not [*opencode.home.rglob("imported")]
    assert [one["new"] for one in cli.json("import")["destinations"]] == [0, 0]
    cli("doctor")


def test_an_outage_is_unnoticed_and_the_turn_arrives_after_the_next_start(opencode, langfuse):
    langfuse.judge = lambda request: RESET
    printed = opencode.run("#look")
    opencode.settle()
    assert "It adds." in printed and "tracespool" not in printed and not langfuse.items

    langfuse.judge = lambda request: None
    opencode.run("#hello")
    opencode.settle()
    assert_equal_to_own_store(opencode, langfuse.seen())
    assert sum(one.kind == "turn" for one in langfuse.seen()) == 2


@pytest.mark.parametrize("worker_dies_too", [False, True])
def test_kill_9_loses_nothing_and_open_work_arrives_as_interrupted(opencode, langfuse, cli, home, worker_dies_too):
    process = opencode.prompt("#stall")
    eventually((opencode.project / "started").exists, 120)
    journal = lambda: b"".join(path.read_bytes() for path in home.glob("journal/*/*.jsonl"))  # noqa: E731
    eventually(lambda: b"sleep 120" in journal())
    assert b"the-providers-own-key" not in journal()
    opencode.kill(spare_workers=not worker_dies_too)
    process.communicate()
    opencode.settle()
    if worker_dies_too:
        cli("flush")

    outcomes = sorted((one.kind, one.failed) for one in langfuse.seen() if not one.is_title)
    assert outcomes == [("generation", False), ("generation", True), ("tool", False), ("tool", True), ("turn", True)]
    assert {span["level"] for span in langfuse.items if "interrupted" in span["metadata"]} == {"WARNING"}


def test_a_killed_worker_is_started_again(opencode, langfuse):
    process = opencode.prompt("#pause")
    eventually((opencode.project / "started").exists, 120)
    (worker,) = workers(opencode.home)
    worker.kill()
    (opencode.project / "go").touch()
    assert "Resumed." in process.communicate(timeout=120)[0]
    opencode.settle()
    unique = list({one.id: one for one in langfuse.seen()}.values())
    assert_equal_to_own_store(opencode, unique)
    assert not any(one.failed for one in unique)


def test_projects_at_once_each_with_its_own_settings(opencode):
    with Langfuse() as first, Langfuse() as second:
        processes = []
        opencode.run("#hello")  # OpenCode itself cannot create its database twice at once
        for name, server in (("one", first), ("two", second)):
            keys = {"publicKey": server.public_key, "secretKey": server.secret_key, "baseURL": server.url}
            project = opencode.add_project(name, telemetry={"langfuse": keys, "tags": [name]})
            processes.append(opencode.prompt("#hello", project=project))
        assert all("Hello." in process.communicate(timeout=180)[0] for process in processes)
        opencode.settle()
        for name, server in (("one", first), ("two", second)):
            assert figures(server.seen())["prompts"] == 1
            assert {span["trace.tags"] for span in server.items} == {f'["{name}"]'}


@only("2.2.5")
def test_the_shared_service_keeps_projects_apart_and_one_runs_flow_to_itself(opencode, cli):
    other = opencode.add_project("other")
    opencode.run("#hello", shared=True, TRACESPOOL_FLOW__ID="nightly")
    opencode.run("#look", shared=True)
    opencode.run("#hello", shared=True, project=other)
    turns = eventually(lambda: len(found := [one.trace for one in cli.stored() if one.kind == "turn"]) >= 3 and found)
    assert sorted((one.project, one.name) for one in turns) == [
        ("other", "build"),
        ("project", "build"),
        ("project", "build/nightly"),
    ]


def answers(cli):
    return [plain_value(one.output) for one in cli.stored() if one.kind == "generation"]


@only("2.2.5")
def test_the_users_shell_command_and_a_background_command_stay_on_the_machine(opencode, langfuse, cli):
    (opencode.project / "owner.txt").write_text("plum-orchard")
    (opencode.project / "stock.txt").write_text("medlar-crate")
    opencode.serve()
    session = opencode.new_session()
    opencode.api(f"{session}/shell", command="cat owner.txt")
    opencode.api(f"{session}/prompt", text="#background")
    eventually(lambda: "It failed." in answers(cli))
    opencode.stop()

    assert_equal_to_own_store(opencode, langfuse.seen())
    for output in ("plum-orchard", "medlar-crate"):
        assert output in repr(opencode.model.bodies()) and output in repr(cli.stored())
        assert output not in langfuse.everything() + cli("import", "--dry-run", "--backend", "langfuse").stdout
    assert [one["new"] for one in cli.json("import")["destinations"]] == [0, 0]


def test_what_opencode_adds_to_prompts_and_errors_stays_on_the_machine(opencode, langfuse, cli):
    files = {"lib/code.py": "pass", "lib/AGENTS.md": "damson-rules", "stock.txt": "medlar-crate"}
    files[".opencode/commands/count.md"] = "Count these:\n!`cat stock.txt`\nand then #nested"
    files[".opencode/skills/tidy/SKILL.md"] = "---\nname: tidy\ndescription: Tidy up\n---\nsloe-steps, then #hello"
    for name, text in files.items():
        (opencode.project / name).parent.mkdir(parents=True, exist_ok=True)
        (opencode.project / name).write_text(text)
    opencode.serve()
    command = {"name": "count", "text": ""} if opencode.version >= "2" else {"command": "count", "arguments": ""}
    opencode.api(f"{opencode.new_session()}/command", **command)
    if opencode.version < "2":
        opencode.api(f"{opencode.new_session()}/command", command="tidy", arguments="the shelf")
    opencode.say(opencode.new_session(), "#garbled")
    eventually(lambda: {"Read.", "Sorry."} <= set(map(str, answers(cli))))
    opencode.stop()

    assert "sloe-steps" not in langfuse.everything()
    assert opencode.version >= "2" or ("sloe-steps" in repr(cli.stored()) and "the shelf" in langfuse.everything())
    assert ("write", True) in [(one.name, one.failed) for one in langfuse.seen()]
    for output in ("damson-rules", "medlar-crate", "quince-jelly"):
        assert output in repr(cli.stored())
        assert output not in langfuse.everything() + cli("import", "--dry-run", "--backend", "langfuse").stdout


def test_inline_config_is_obeyed(opencode, langfuse):
    opencode.run("#hello", OPENCODE_CONFIG_CONTENT=json.dumps({"telemetry": {"privacy": {"mode": "metadata_only"}}}))
    opencode.settle()
    assert langfuse.seen() and "Hello" not in langfuse.everything()


def test_provider_metadata_reaches_the_model(opencode):
    providers = {name: {"metadata": METADATA} for name in ("mock", "claude", "gpt", "gemini")}
    telemetry = {"userId": "dev@example.com", "tags": ["a", "gh" + "p_" + "aB3x" * 9], "providers": providers}
    (opencode.project / "opencode.json").write_text(json.dumps({"telemetry": telemetry}))
    sent = {}
    for name in providers:
        opencode.prompt("-m", f"{name}/m", "#hello").communicate(timeout=180)
        sent[name] = [body for body in opencode.model.bodies() if body.get("tools")][-1]
        fields = sent[name] = sent[name].get("metadata") or sent[name].get("labels")
        if name != "claude" or opencode.version >= "2":
            assert fields.pop("session_id").startswith("ses_")

    joined = {"user_id": "dev@example.com", "tags": "a,[REDACTED]"}
    anthropic = {"user_id": "dev@example.com"} | ({"tags": ["a", "[REDACTED]"]} if opencode.version >= "2" else {})
    assert sent == {"mock": joined, "gpt": joined, "gemini": joined, "claude": anthropic}


def test_invalid_privacy_settings_hold_everything_and_opencode_goes_on(opencode, langfuse, cli):
    config = opencode.project / "opencode.json"
    config.write_text(json.dumps({"telemetry": {"privacy": {"mode": "metadata"}}}))
    assert "Hello." in opencode.run("#hello")
    opencode.settle()
    assert not langfuse.requests and "privacy.mode" in cli("doctor", code=1).stdout

    config.write_text(json.dumps({"telemetry": {"privacy": {"mode": "metadata_only"}}}))
    opencode.run("#hello")
    opencode.settle()
    assert sum(one.kind == "turn" for one in langfuse.seen()) == 2 and "Hello" not in langfuse.everything()


def test_a_deleted_environment_is_silent_and_doctor_names_it(opencode, cli, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(opencode.home / "deleted" / "python"))
    cli("install")
    printed = opencode.run("#hello")
    assert "Hello." in printed and "python" not in printed
    assert "is gone" in cli("doctor", code=1).stdout


@only("1.1.65")
def test_capture_goes_on_through_upgrades_and_history_counts_each_call_once(opencode, cli, helicone, setenv):
    setenv(TRACESPOOL_HELICONE__API_KEY=helicone.key)
    opencode.run("#look")
    opencode.settle()
    assert [one["new"] for one in cli.json("import")["destinations"]] == [0, 0]
    opencode.version = "1.19.5"
    opencode.run("#work")
    opencode.settle()
    session = cli.json("show")[0]["id"]
    opencode.version = "2.2.5"
    opencode.run("--session", session, "#hello")
    opencode.settle()

    report = cli.json("report")
    assert (report["total_requests"], report["title_calls"]["requests"]) == (2 + 6 + 1, 0)
    assert helicone.items[-1]["Session-Path"] == f"/opencode/{session}/msg-5"
    live = {one.key: one.path for one in cli.stored() if not one.is_title_call}
    setenv(TRACESPOOL_HOME=opencode.home / "another machine")
    assert {one.key: one.path for one in cli.preview()} == live


def test_the_shim_type_checks():
    modules = from_npm("typescript@5", "@types/node@20")
    options = "--allowJs --checkJs --noEmit --strict --lib es2023 --module nodenext --types node --skipLibCheck"
    shim = Path("shim.mjs")
    shim.write_bytes((ROOT / "core/tracespool/agents/opencode/shim.js").read_bytes())
    command = ["node", modules / "typescript/bin/tsc", *options.split(), "--typeRoots", modules / "@types", shim]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
