"""The local store shows the best that is known, and a remote backend's totals come out right."""

import json
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

from support.machine import Machine, call, tool, turn
from support.recordings import BUCKETS, CASES, EXPECTED, FOLDER, ROOT, events, expected, figures, log, write
from support.scribe import header
from support.scribe import turn as scribes_turn
from tracespool import Message, Text, ToolResult, Usage
from tracespool import events as e
from tracespool.backends.local import LocalBackend, corrections
from tracespool.engine.pipeline import Pipeline
from tracespool.settings import loading
from tracespool.testing import sample_observations

TOOLS = "1.19.5/b_tools"


def totals(seen):
    calls = [one for one in {one.id: one for one in seen}.values() if one.tokens and not one.is_title]
    tokens = {bucket: sum(one.tokens[bucket] for one in calls) for bucket in BUCKETS}
    return {"tokens": tokens, "cost": sum(one.cost for one in calls)}


def prefix(name, lines):
    return write(f"{lines}.jsonl", events(name)[:lines])


@pytest.mark.parametrize("name", [name for name in EXPECTED if "large" not in name and "simple" not in name])
def test_any_prefixes_and_then_the_whole_give_what_the_whole_does(name, cli, otlp, monkeypatch):
    chance, count = random.Random(name), len(events(name))
    monkeypatch.setattr("tracespool.intake.importing.time", type("Later", (), {"time": lambda: 4e9}))
    for lines in chance.sample(range(count // 4, count), 4):
        cli("import", prefix(name, lines))
    cli("import", log(name))
    assert figures(cli.stored()) == expected(name)
    assert totals(otlp.seen()) == {key: expected(name)[key] for key in ("tokens", "cost")}

    before = cli.stored(), len(otlp.items)
    cli("import", prefix(name, count // 2), log(name))
    assert (cli.stored(), len(otlp.items)) == before, "and nothing poorer or older changes it"


def test_a_remote_stand_in_is_followed_by_one_generation_with_the_usage(cli, remote, scribe):
    lines = [header(), *scribes_turn(6)]
    for count in (3, 4, 5, 5):
        Path("log").write_bytes(b"".join(lines[:count]))
        cli("import", "log")
    first, rest = (one for one in remote.seen() if one.kind == "generation")
    assert (first.failed, first.tokens, rest.failed, rest.tokens["input"]) == (True, None, False, 7)
    assert first.id != rest.id and first.parent == rest.parent
    assert [(one.failed, one.output[0].parts[0].text) for one in cli.stored()] == [(False, "answer")] * 2


def test_work_that_a_live_agent_is_still_doing_is_not_interrupted(cli, scribe, add_plugin):
    add_plugin(
        "zz", Path(scribe.__file__).read_text().partition("@hookimpl")[0].replace('"my-scribe"', '"busy"') + AT_WORK
    )
    Path("log").write_bytes(b"".join([header(), *scribes_turn(0)[:2]]))
    assert cli.json("import", "log", "--source", "busy")["open"] == 1 and not cli.stored()


AT_WORK = """
Scribe.is_at_work = lambda self, session: session == "s"
@hookimpl
def tracespool_register_sources(register):
    register(Scribe)
"""


def test_what_a_timer_gave_up_is_told_again_when_it_ends():
    machine = Machine()
    machine.feed(turn(), call(), tool(), e.Idle(session="s"))
    stand_ins = {one.key: one.is_stand_in for one in machine.after(10) if one.kind != "turn"}
    ends = machine.feed(tool(), tool(output="late", done=True), *[call(usage=Usage(input=1), done=True)] * 2)
    assert {one.key: not one.failed for one in ends} == stand_ins and len(ends) == 2 and ends[1].input


def test_a_later_title_replaces_an_earlier_one_with_no_new_turn(cli, tmp_path):
    path = shutil.copy(FOLDER / f"{TOOLS}.db", tmp_path)
    cli("import", path)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE session SET title = ?", ("Renamed, password: hunter2hunter2",))
    cli("import", path)
    assert [one["title"] for one in cli.json("show")] == ["Renamed, password: [REDACTED]"]


@pytest.mark.parametrize("fate", ["deleted", "moved", "thinned"])
def test_a_store_that_lost_its_records_fills_again_and_no_remote_backend_does(fate, cli, home, langfuse):
    cli("import", log(TOOLS))
    if fate == "thinned":
        with closing(sqlite3.connect(home / "local.db")) as db, db:
            db.execute("DELETE FROM observations WHERE kind = 'tool'")
    else:
        (home / "local.db").unlink() if fate == "deleted" else (home / "local.db").rename("elsewhere.db")
    cli("import", log(TOOLS))
    assert figures(cli.stored()) == expected(TOOLS) and len(langfuse.items) == 16


def test_one_import_corrects_what_release_0_1_stored_and_sends_nothing_twice(cli, home, otlp):
    shutil.copytree(ROOT / "tests/released/0.1/state", home, ignore=shutil.ignore_patterns("journal"))
    (spool,) = home.glob("spool/otlp-*")
    spool.rename(spool.with_name(cli.status("otlp")["spool"]))
    with closing(sqlite3.connect(home / "local.db")) as db, db:
        db.execute("UPDATE observations SET body = json_set(body, '$.usage.input', 99999) WHERE input IS NOT NULL")
    (result,) = cli.json("import", log("1.19.5/c_subagent"), "--backend", "local")["destinations"]
    assert result["new"] == 0 and result["corrected"] == result["delivered"] > 0
    session = cli.preview(log("1.19.5/c_subagent"), "--backend", "jsonl")[0].trace.session_id
    assert figures(one for one in cli.stored() if one.trace.session_id == session) == expected("1.19.5/c_subagent")
    assert [one["new"] for one in cli.json("import", log("1.19.5/c_subagent"), code=3)["destinations"]] == [0, 0]


def test_a_correction_keeps_what_only_the_first_record_had(cli, home, monkeypatch):
    live = sample_observations()[0]
    bare = replace(live.trace, tags=(), metadata={}, user_id="importer")
    imported = replace(live, trace=bare, input=live.input[1:], parameters={}, start_us=1, usage=Usage(input=7))
    copy = replace(imported, trace=replace(bare, session_id="fork"), usage=Usage(input=10**6))
    with closing(LocalBackend(LocalBackend.Settings())) as store:
        store.export([live, imported, copy, replace(live, error_type="interrupted")])
        assert [(one.input, one.usage) for one in cli.stored()] == [(live.input, live.usage)]
        with closing(sqlite3.connect(home / "local.db")) as db, db:
            db.execute("UPDATE observations SET grade = json_set(grade, '$[0]', ?)", (corrections.REVISION - 1,))
        store.export([replace(imported, output=(said := Message("assistant", (Text("corrected"),)),))])
    assert cli.stored() == [replace(live, usage=Usage(input=7), output=(said,))]


def test_a_subagent_imported_alone_nests_once_its_parent_comes(cli):
    child, parent = (FOLDER / f"1.19.5/c_subagent.export{part}.json" for part in ("-child1", ""))
    cli("import", child)
    cli("import", parent, child)
    assert figures(cli.stored()) == expected("1.19.5/c_subagent")


def test_a_folder_of_exports(cli, tmp_path):
    (folder := tmp_path / "exports" / "december").mkdir(parents=True)
    for path in FOLDER.glob("1.19.5/c_subagent.export*.json"):
        shutil.copy(path, folder)
    (folder / "package.json").write_text(json.dumps({"name": "unrelated"}))
    assert "Passed over 1 file" in cli("import", folder.parent).stderr
    assert figures(cli.stored()) == expected("1.19.5/c_subagent")


@pytest.mark.parametrize("order", [("events.jsonl", "db"), ("db", "events.jsonl")])
def test_the_title_call_does_not_also_hold_undone_turns_that_are_stored(order, cli):
    for form in order:
        cli("import", CASES / f"renamed.{form}")
    assert [one.cost.total for one in cli.stored() if one.is_title_call] == [pytest.approx(0.011598)]


def test_undone_turns_of_a_session_that_was_named_by_hand_do_not_return_as_a_title_call(cli, otlp):
    export = json.loads((FOLDER / "2.2.5/b_tools.export.json").read_text())
    calls = [one for one in export["messages"] if one["type"] == "assistant"]
    tokens = {bucket: sum(one["tokens"][bucket] for one in calls) for bucket in ("input", "output", "reasoning")}
    tokens["cache"] = {"read": sum(one["tokens"]["cache"]["read"] for one in calls)}
    export["info"] |= {"tokens": tokens, "cost": sum(one["cost"] for one in calls)}
    cli("import", write("before", [export]))
    before = cli.stored(), len(otlp.items)
    export["messages"].remove(calls[2])
    cli("import", write("after", [export]))
    assert (cli.stored(), len(otlp.items)) == before and not any(one.is_title_call for one in before[0])


@pytest.mark.parametrize("order", [("list", "export"), ("export", "list")])
def test_tokens_read_by_their_release_win_over_those_read_by_the_date(order, cli):
    export = json.loads((CASES / "old-cache.export.json").read_text())
    for form in order:
        cli("import", write(form, [export] if form == "export" else export["messages"]))
    assert figures(cli.stored())["tokens"]["input"] == 9420


def corrected(old, new, cli, home):
    with closing(LocalBackend(LocalBackend.Settings())) as store:
        store.export([old])
        with closing(sqlite3.connect(home / "local.db")) as db, db:
            db.execute("UPDATE observations SET grade = NULL")
        store.export([new])
    return cli.stored()[0]


def test_a_correction_hides_output_that_was_stored_as_a_prompt(cli, home):
    (new,) = [one for one in cli.preview(CASES / "user-shell.db") if one.kind == "generation"]
    old = replace(new, input=(Message("user", (Text("what .env holds"),)), new.input[-1]))
    assert "[hidden by" in repr(new.input) and corrected(old, new, cli, home).input == new.input


def test_a_correction_without_an_input_keeps_the_first_records(cli, home):
    live = sample_observations()[0]
    assert corrected(live, replace(live, input=()), cli, home).input == live.input


def test_a_correction_keeps_the_wait_for_a_permission_out_of_the_tools_time(cli, home):
    stored = next(one for one in cli.preview(log(TOOLS)) if one.kind == "tool")
    live = replace(stored, start_us=stored.start_us + 5000, metadata={"permission_wait_seconds": 0.005})
    assert corrected(live, stored, cli, home).start_us == live.start_us


def test_live_capture_adds_what_it_saw_although_an_import_was_quicker(cli):
    live = sample_observations()[0]
    with closing(LocalBackend(LocalBackend.Settings())) as store:
        store.export([replace(live, input=live.input[1:], parameters={}, start_us=1)])
        store.export([live])
    assert cli.stored() == [live]


def bring_in(*observations):
    with closing(Pipeline(loading.load(), live=False)) as pipeline:
        pipeline.submit(observations, evict=False)
        pipeline.start().flush()


def test_a_correction_arrives_where_a_pattern_changes_the_sessions_id(cli, setenv):
    call = sample_observations()[0]
    setenv(TRACESPOOL_PRIVACY__REDACT=json.dumps([call.trace.session_id]))
    bring_in(replace(call, usage=Usage(input=1)))
    bring_in(replace(call, usage=Usage(input=2)))
    assert [(one.trace.session_id, one.usage) for one in cli.stored()] == [("[REDACTED]", Usage(input=2))]


def test_a_larger_max_bytes_brings_in_what_was_cut_and_a_smaller_one_takes_nothing(cli, setenv):
    tool = replace(sample_observations()[1], output=(Message("tool", (ToolResult("1", "read", "x " * 15_000),)),))
    setenv(TRACESPOOL_TOOLS__ENABLED=1, TRACESPOOL_TOOLS__LOG_OUTPUT="*", TRACESPOOL_TOOLS__LOG_INPUT="*")
    for limit, kept in ((10_000, 10_000), (20_000, 20_000), (5000, 20_000), (99_000, 30_000)):
        setenv(TRACESPOOL_TOOLS__MAX_BYTES=limit)
        bring_in(tool)
        assert [len(one.output[0].parts[0].output.encode()) for one in cli.stored()] == [kept]


def test_a_value_that_is_not_json_costs_the_content_alone(cli):
    call = sample_observations()[0]
    plain = (Message("user", (Text("nothing that redaction would rewrite"),)),)
    trace = replace(call.trace, name="job", title=None, metadata={}, tags=())
    bring_in(replace(call, trace=trace, input=plain, output=plain, metadata={"by_pair": {(1, 2): 3}}))
    assert [(one.usage, one.input, one.hidden_by) for one in cli.stored()] == [
        (call.usage, (), "a value that is not JSON")
    ]
