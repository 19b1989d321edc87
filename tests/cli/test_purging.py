"""`purge --session` and `--before`."""

import datetime
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.recordings import FOLDER, log
from support.sources import Sample
from tracespool import Client
from tracespool.insights import viewer

SIMPLE, TOOLS = log("1.19.5/a_simple"), log("1.19.5/b_tools")
WORDS = b"Fix the bug in calc.py"


def files_with(text, home):
    return [path.name for path in home.rglob("*") if path.is_file() and text in path.read_bytes()]


def ids(cli):
    return {one["id"] for one in cli.json("show")}


@pytest.fixture
def doomed(cli):
    cli("import", TOOLS)
    (session,) = ids(cli)
    cli("import", SIMPLE)
    return session


def test_a_purged_session_leaves_no_text_and_stays_away(doomed, cli, home, monkeypatch):
    monkeypatch.setattr("webbrowser.open", lambda _: True)
    cli("view")
    everything, others = cli.stored(), ids(cli) - {doomed}
    assert files_with(WORDS, home)
    assert "16 observations" in cli("purge", "--session", doomed[:20]).stderr
    assert ids(cli) == others and not files_with(WORDS, home) and not (home / "view.html").exists()
    cli("import", TOOLS, SIMPLE)
    cli("purge", "--store")
    assert "keeps 16 observations out" in cli("import", TOOLS, SIMPLE).stderr
    cli("import", SIMPLE, "--restore"), cli("import", TOOLS)
    assert ids(cli) == others and not files_with(WORDS, home) and not cli.json("search", "calc.py")
    cli("import", TOOLS, "--restore")
    assert cli.stored() == everything


def test_a_later_turn_of_a_purged_session_is_kept(cli):
    for prompt in ("first", "second"):
        with Client(session_id="s") as client:
            client.trace("turn", input=prompt).end()
        if prompt == "first":
            cli("purge", "--session", "s")
    assert [hit["snippet"] for hit in cli.json("search", "s")] == ["second"]


def test_before_removes_whole_turns_and_naming_a_session_brings_it_back(doomed, cli, home):
    everything = cli.stored()
    last = max(everything, key=lambda one: one.trace.start_us).trace
    within = datetime.datetime.fromtimestamp(last.start_us / 1e6 - 0.01).isoformat()
    cli("purge", "--before", within)
    cli("import", TOOLS, SIMPLE)
    assert cli.stored() == [one for one in everything if one.trace.id == last.id] != everything
    cli("purge", "--before", "2999-01-01", "--yes")
    cli("import", TOOLS, SIMPLE, "--session", doomed[:20])
    cli("import", TOOLS, SIMPLE)
    assert cli.stored() == [one for one in everything if one.trace.session_id == doomed]


def test_a_purge_that_is_unclear_removes_nothing(doomed, cli):
    for arguments, code in (
        (["ses_"], 1),
        ([""], 2),
        (["nope"], 1),
        ([doomed, "--store"], 2),
        ([doomed, "--before=1d"], 2),
    ):
        cli("purge", "--session", *arguments, code=code)
    assert "minutes or months" in cli("purge", "--before", "6m", code=2).stderr
    assert "every project" in cli("purge", "--before", "0h", "--project", ".", "--yes", code=2).stderr
    assert "is in the future" in cli("purge", "--before", "2999-01-01", code=2).stderr
    assert len(ids(cli)) == 2
    assert "is in the future" in cli("purge", "--before", "2999-01-01", "--yes").stderr and not ids(cli)


@pytest.mark.parametrize("run", ["2.2.5/c_subagent.db", "claude-code/2.1.353/c_subagent", "codex/0.177.3/c_subagent"])
def test_a_subagents_id_shows_its_session_and_removes_nothing(run, cli):
    cli("import", FOLDER / run)
    (session,) = ids(cli)
    cli("import", SIMPLE)
    subagent = next(filter(None, (one.metadata.get("subagent_session_id") for one in cli.stored())))
    for name in (subagent, subagent[:-2], re.split("[:_]", subagent)[-1]):
        assert cli.json("show", name)["id"] == session
        assert f"a subagent of the session {session}" in cli("view", name, "--output", "page.html").stderr
        assert f"purge --session {session}" in cli("purge", "--session", name, code=1).stderr
    assert len(ids(cli)) == 2


def test_history_that_the_store_never_had_can_be_asked_for(doomed, cli):
    cli("purge", "--before", "2999-01-01", "--yes")
    path = Sample("opencode").add_to_history(Path.cwd())
    cli("import")
    assert not ids(cli)
    cli("import", path, "--session", "ses_")
    assert len(ids(cli)) == 1
    cli("import", "--restore"), cli("import", SIMPLE)
    assert len(ids(cli)) == 2


def test_once_a_purge_is_lifted_no_import_passes_over_what_it_kept_out(cli, monkeypatch):
    for agent in ("opencode", "codex"):
        Sample(agent).add_to_history(Path.cwd())
    cli("import")
    everything = ids(cli)
    cli("purge", "--before", "0h"), cli("import")
    with monkeypatch.context() as patch:
        patch.setenv("TRACESPOOL_SOURCES", "codex")
        cli("import", "--restore")
    assert len(ids(cli)) == 1
    cli("import")
    assert ids(cli) == everything


def test_one_name_never_stands_for_a_longer_one(cli):
    for session in ("ticket-1", "ticket-12"):
        with Client(session_id=session) as client:
            client.trace("turn").end()
    cli("purge", "--session", "ticket-1")
    assert "ticket-1 was removed before" in cli("purge", "--session", "ticket-1").stderr
    assert "if you mean ticket-12" in cli("purge", "--session", "ticket", "--yes", code=1).stderr
    assert ids(cli) == {"ticket-12"}


@pytest.mark.parametrize("choice", ["--session", "--store"])
def test_it_says_when_a_reader_keeps_the_text_in_the_file(choice, doomed, cli, home, monkeypatch):
    monkeypatch.setattr("tracespool.system.database._BUSY_TIMEOUT", 0.1)
    command = ["purge", choice, *[doomed] * (choice == "--session")]
    with closing(sqlite3.connect(home / "local.db")) as reader:
        rows = reader.execute("SELECT body FROM observations")
        assert "run this command again" in cli(*command, code=1).stderr
        rows.close()
        cli(*command)
    assert not files_with(WORDS, home)


def test_a_page_that_was_being_made_lacks_what_was_purged_meanwhile(doomed, cli, monkeypatch):
    build = viewer.build

    def build_and_purge(*arguments):
        page = build(*arguments)
        if doomed in ids(cli):
            cli("purge", "--session", doomed)
        return page

    monkeypatch.setattr(viewer, "build", build_and_purge)
    assert "Wrote 1 session" in cli("view", "-o", "page.html").stderr
    assert Path("page.html").read_bytes() == cli("view", "-o", "-").stdout_bytes


def test_the_title_of_a_session_that_was_purged_under_another_id_stays_away(cli, home, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TRACESPOOL_SESSION_ID", "build-7")
        cli("import", TOOLS)
    title = cli.json("show")[0]["title"].encode()
    assert files_with(title, home)
    cli("purge", "--session", "build-7"), cli("import", TOOLS)
    assert not files_with(title, home)


@pytest.mark.parametrize("by_time", [False, True])
def test_what_was_restored_outlasts_an_emptied_store_and_can_be_purged_again(by_time, doomed, cli):
    def purge():
        cli("purge", "--yes", *(["--before", "2999-01-01"] if by_time else ["--session", doomed]))

    def refilled():
        cli("purge", "--store"), cli("import", TOOLS, SIMPLE)
        return cli.stored()

    everything = cli.stored()
    purge()
    left = refilled()
    cli("import", TOOLS, "--session", doomed)
    assert refilled() == [one for one in everything if one in left or one.trace.session_id == doomed] != left
    cli("purge", "--store"), purge()
    assert refilled() == left
