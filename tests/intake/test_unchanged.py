"""An import passes over what has not changed, and never over what is needed."""

import datetime
import json
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from support import codex_rollouts, receivers
from support.commands import eventually
from support.recordings import write_database
from support.sources import Sample
from tracespool.intake import partner, receipts

PASSED_OVER = "had not changed"


@pytest.fixture(params=["opencode", "claude-code", "codex"])
def history(request, setenv, monkeypatch):
    setenv(TRACESPOOL_SOURCES=request.param)
    return Sample(request.param)


def new(cli, backend="local", code=0):
    return next(one["new"] for one in cli.json("import", code=code)["destinations"] if one["backend"] == backend)


def test_a_second_import_reads_only_what_is_new_and_says_the_same(history, cli):
    history.add_to_history(Path.cwd()), history.add_to_history(Path.cwd())
    first = cli.json("import")
    assert f"2 sessions {PASSED_OVER}" in cli("import").stderr
    assert cli.json("import")["observations"] == first["observations"] != {}
    history.add_to_history(Path.cwd())
    assert f"2 sessions {PASSED_OVER}" in cli("import").stderr and f"3 sessions {PASSED_OVER}" in cli("import").stderr


@pytest.mark.parametrize("loss", ["purge", "delete", "older copy", "sql"])
def test_a_store_that_lost_something_is_filled_again(loss, history, cli, home, scribe):
    path = home / "local.db"
    cli("import", Sample("my-scribe").add_to_history(Path.cwd()))
    older = path.read_bytes()
    history.add_to_history(Path.cwd())
    cli("import")
    everything = cli.stored()
    if loss == "purge":
        cli("purge", "--store")
    elif loss == "sql":
        with closing(sqlite3.connect(path)) as db, db:
            db.execute("DELETE FROM observations WHERE kind = 'tool' AND source != 'my-scribe'")
    else:
        path.unlink()
        path.write_bytes(older * (loss != "delete"))
    assert PASSED_OVER not in cli("import").stderr
    assert [one for one in everything if one.trace.source == history.source and one not in cli.stored()] == []


def test_a_new_backend_and_one_that_dropped_get_everything(history, cli, setenv):
    history.add_to_history(Path.cwd())
    count = new(cli)
    with receivers.Otlp() as otlp:
        setenv(**otlp.variables)
        otlp.script += [400] * 1000
        assert new(cli, "otlp", code=3) == count
        otlp.script.clear()
        cli("purge")
        assert new(cli, "otlp") == count == len(otlp.seen()) and PASSED_OVER in cli("import").stderr


def test_refresh_feeds_the_local_store_alone_and_a_command_says_when_it_is_due(history, cli, otlp):
    history.add_to_history(Path.cwd())
    assert cli.json("report", "--refresh")["total_requests"] and not otlp.requests
    assert cli("report").stderr == ""
    history.add_to_history(Path.cwd())
    for command in (["report"], ["show"], ["search", "x"], ["view", "-o", "page.html"]):
        assert cli(*command).stderr.count(f"newer history of {history.source}") == 1
    assert "newer" not in cli("show", "--refresh").stderr + cli("show").stderr
    assert new(cli, "otlp") == len(otlp.seen()) >= len(cli.stored())


def test_the_last_session_is_not_purged_while_there_is_a_later_one(history, cli):
    history.add_to_history(Path.cwd()), cli("import"), history.add_to_history(Path.cwd())
    stored = cli.stored()
    assert "newer history" in cli("purge", "--session", "last", code=1).stderr and cli.stored() == stored
    cli("import"), cli("purge", "--session", "last")
    cli("purge", "--store"), cli("import", "--restore"), cli("purge", "--session", "last")


@pytest.mark.parametrize("where", ["project", "user"])
def test_a_rule_that_is_lifted_lets_the_rest_in(where, history, cli, setenv, monkeypatch):
    history.add_to_history(Path.cwd())
    rules = (Path.cwd() / ".tracespool" if where == "project" else Path.home() / "mine") / "settings.toml"
    rules.parent.mkdir()
    rules.write_text('privacy.mode = "metadata_only"')
    options = ["--settings", rules] * (where == "user")
    monkeypatch.chdir(Path.home())
    cli("import", *options)
    assert PASSED_OVER in cli("import", *options).stderr and not cli.json("search", "calc.py")
    rules.write_text("")
    cli("import", *options)
    assert cli.json("search", "calc.py")


def test_consent_is_asked_again_and_then_heeded(cli, otlp):
    Sample("codex").add_to_history(Path.cwd())
    assert all("stays on this machine" in cli("import").stderr for _ in range(2)) and not otlp.requests
    cli("import", "--source", "codex")
    assert len(otlp.seen()) == len(cli.stored())


def test_an_upgrade_reads_everything_again(history, cli, add_plugin):
    history.add_to_history(Path.cwd())
    cli("import")
    add_plugin("newcomer", "")
    receipts._code.cache_clear()  # as in a new process
    assert PASSED_OVER not in cli("import").stderr


def test_a_part_of_history_does_not_stand_for_the_whole(history, cli, tmp_path):
    history.add_to_history(Path.cwd())
    (tmp_path / "other").mkdir()
    for options in (["--since", "2999-01-01"], ["--session", "none"], ["--dry-run"], ["--project", tmp_path / "other"]):
        cli("import", *options)
    assert not cli.stored() and new(cli)


def test_an_open_turn_is_read_until_it_is_given_up(cli, scribe, monkeypatch):
    rollout = codex_rollouts.Rollout()
    rollout.ask()
    rollout.save()
    began = json.loads(next(Path.home().rglob("rollout-*")).read_text().splitlines()[0])["timestamp"]
    now = datetime.datetime.fromisoformat(began).timestamp()
    monkeypatch.setattr(time, "time", lambda: now + 60)
    assert cli.json("import")["open"] == cli.json("import")["open"] == 1
    monkeypatch.setattr(time, "time", lambda: now + 7200)
    assert new(cli) and all(one.is_stand_in for one in cli.stored())


def test_a_malformed_line_is_reported_each_time(cli):
    path = Sample("claude-code").add_to_history(Path.cwd())
    path.write_bytes(b"{broken\n".join(path.read_bytes().partition(b"\n")[::2]).replace(b"{broken", b"\n{broken"))
    assert cli.json("import")["malformed"] == cli.json("import")["malformed"] == 1


def test_unknown_lines_are_counted_each_time(cli):
    with Sample("claude-code").add_to_history(Path.cwd()).open("a") as file:
        file.write('{"type": "novelty"}\n')
    assert cli.json("import")["unknown"] == cli.json("import")["unknown"] != {} and PASSED_OVER in cli("import").stderr


def test_a_title_or_a_message_that_changed_is_noticed(cli):
    database, rollout = (Sample(name).add_to_history(Path.cwd()) for name in ("opencode", "codex"))
    cli("import")
    thread = rollout.stem[-36:]
    (Path.home() / ".codex/session_index.jsonl").write_text(json.dumps({"id": thread, "thread_name": "Renamed"}))
    with closing(sqlite3.connect(database)) as db, db:
        db.execute("UPDATE part SET time_updated = time_updated + 1 WHERE rowid = 3")
    assert PASSED_OVER not in cli("import").stderr and cli.json("show", thread)["title"] == "Renamed"


@pytest.mark.parametrize("partner_lives", [True, False])
def test_a_partner_changes_nothing_but_the_time(partner_lives, cli, home, monkeypatch, tmp_path):
    count = write_database(path := tmp_path / "opencode.db", 8)
    (settings := tmp_path / "mine.toml").write_text('tools.log_output = ["read"]')
    alone = cli.json("import", path, "--settings", settings), cli.stored()
    (home / "local.db").unlink()
    start, waited, said = partner.Partner._start, partner.Partner.wait, []

    def let_it_go_first(self):
        start(self)
        eventually(lambda: len([*Path(self._claims.name).iterdir()]) == 8)
        if not partner_lives:
            self._process.kill()

    monkeypatch.setattr(partner, "LARGE_BYTES", 0)
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    monkeypatch.setattr(partner.Partner, "_start", let_it_go_first)
    monkeypatch.setattr(partner.Partner, "wait", lambda self: said.append(waited(self)) or said[0])
    shared = cli.json("import", path, "--settings", settings)
    assert cli.stored() == alone[1] and shared["observations"] == alone[0]["observations"] and len(alone[1]) == count
    assert not partner_lives or (said == [(7 * 16, 0)] and shared == alone[0])
    assert f"8 sessions {PASSED_OVER}" in cli("import", path, "--settings", settings).stderr
