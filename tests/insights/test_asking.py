"""`--by`, `--where`, `search`, and what `show` tells of each step."""

import csv
import io
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from support.recordings import FOLDER, ROOT, log
from support.sources import Sample
from tracespool import Client, Usage
from tracespool.cli import show


@pytest.fixture
def work():
    """Three calls of 1, 10 and 100 input tokens."""
    for tokens, user, tags, project, model in (
        (1, "u1", ["a", "b"], "shop", "m_1"),
        (10, "u2", ["a"], "shop", "mx1"),
        (100, "u2", [], "blog", "m_1"),
    ):
        with Client(project=project, user_id=user, tags=tags, session_id=f"s{tokens}") as client, client.trace("job"):
            client.generation(
                "ask", model=model, provider=f"p{tokens}", usage=Usage(input=tokens), output="needle"
            ).end()
            client.tool("run", input={"command": "make"}).end()


def tokens_by(cli, *fields, where=()):
    options = [f"--by={field}" for field in fields] + [f"--where={condition}" for condition in where]
    return {"/".join(row[one] for one in fields): row["input_tokens"] for row in cli.json("report", *options)["rows"]}


def test_reports_group_by_each_field_and_nest(work, cli):
    assert tokens_by(cli, "user") == {"u1": 1, "u2": 110}
    assert tokens_by(cli, "provider") == {"p1": 1, "p10": 10, "p100": 100}
    assert tokens_by(cli, "tag") == {"a": 11, "b": 1, "untagged": 100}
    assert tokens_by(cli, "project", "tag") == {"shop/a": 11, "shop/b": 1, "blog/untagged": 100}
    lines = [line.split()[:4] for line in cli("report", "--by", "project", "--by", "tag").stdout.splitlines()[1:7]]
    assert [(name, tokens) for name, _, _, tokens in lines] == [
        *(("blog", "100"), ("untagged", "100"), ("shop", "11"), ("a", "11"), ("b", "1"), ("total", "111"))
    ]
    rows = csv.DictReader(io.StringIO(cli("report", "--by", "user", "--by", "tool", "--csv").stdout))
    assert [(row["user"], row["tool"], row["calls"]) for row in rows] == [("u2", "run", "2"), ("u1", "run", "1")]


@pytest.mark.parametrize(
    ("where", "sessions"),
    [
        (["tag=b"], [1]),
        (["tag=untagged"], [100]),
        (["model=m_1"], [1, 100]),
        (["model=M*", "user=u2"], [10, 100]),
        (["provider=p1", "provider=p10"], [1, 10]),
        (["project=shop", "model=m_1", "source=python"], [1]),
        (["session=s1"], [1]),
        (["session=s"], [1, 10, 100]),
        (["tag=É*"], []),
        (["project=%"], []),
        (["user=' OR 1 --"], []),
    ],
)
def test_where_selects_alike_in_every_command(where, sessions, work, cli):
    options, names = [f"--where={condition}" for condition in where], {f"s{number}" for number in sessions}
    assert tokens_by(cli, "session", where=where) == {f"s{number}": number for number in sessions}
    assert {one["id"] for one in cli.json("show", *options)} == names
    assert {hit["session"] for hit in cli.json("search", "make", *options)} == names
    assert sum(row["calls"] for row in cli.json("report", "--by", "tool", *options)["rows"]) == len(names)
    said = cli("view", "-o", "page.html", *options).stderr
    assert f"Wrote {len(names)} session" in said if names else "No sessions match" in said


def test_periods_are_named_as_where_takes_them(cli):
    cli("import", log("1.19.5/a_simple"))
    for field in ("day", "week", "month"):
        (name,) = tokens_by(cli, field)
        assert tokens_by(cli, field, where=[f"{field}={name}"]) == {name: 780}
    assert name == "2026-12" and not tokens_by(cli, "day", where=["month=2026-11", "month=2027-01"])
    assert "2026-W05" in cli("report", "--where", "week=5", code=2).stderr
    assert "use one of" in cli("report", "--where", "colour=red", code=2).stderr
    assert "--where project=project" in cli("report", "--project", ".").stderr


def test_the_three_agents_stand_side_by_side(cli):
    for source in ("opencode", "claude-code", "codex"):
        Sample(source).add_to_history(Path.cwd())
    cli("import")
    assert tokens_by(cli, "source").keys() == {"opencode", "claude-code", "codex"}
    assert [*tokens_by(cli, "source", where=["source=claude_code", "project=."])] == ["claude-code"]
    assert len({hit["session"] for hit in cli.json("search", "calc.py")}) == 3


def test_search_finds_prompts_answers_commands_and_paths_but_no_output(cli):
    cli("import", log("1.19.5/b_tools"))
    assert {"prompt", "read", "edit"} <= {hit["found_in"] for hit in cli.json("search", "CALC.PY")}
    (hit,) = cli.json("search", "look", "code")
    assert (hit["found_in"], hit["snippet"]) == ("answer", "Let me look at the code.")
    assert [hit["found_in"] for hit in cli.json("search", "python", "check.py")] == ["bash"]
    assert "Found nothing" in cli("search", "End of file").stderr and not cli.json(
        "search", "calc", "--until=2020-01-01"
    )
    assert "The newest 1 of" in cli("search", "calc", "--limit", 1).stderr


@pytest.mark.parametrize(
    "text", ["100%", "a_b", "\\", "'\"", "x OR", "é*", "é[?]", "ÉCOLE Привет", "修复", "-rf", "\x1b["]
)
def test_any_text_is_a_query_for_itself_alone(text, cli):
    with Client() as client:
        client.trace("wanted", input=f"\0 before {text.swapcase()} after").end()
        client.trace("other", input="1000 axb x éa ecole").end()
    assert [hit["title"] for hit in cli.json("search", text)] == ["wanted"]
    assert "\x1b" not in cli("search", text).stdout


def test_a_line_break_or_a_combining_accent_hides_nothing(cli):
    with Client() as client:
        client.trace("job", input="cafe\u0301\n  refused").end()
    assert [hit["snippet"] for hit in cli.json("search", "Café refused")] == ["café refused"]


def test_search_finds_text_in_a_structure_as_it_was_typed(cli):
    with Client() as client, client.trace("job", input={"task": 'say "hi"\nin C:\\new'}):
        client.tool("notify", input={"message": 'say "hi"\nin C:\\new'}).end()
    assert {hit["found_in"] for hit in cli.json("search", 'say "hi" in C:\\new')} == {"prompt", "notify"}


def test_search_refuses_nothing_and_too_much(cli):
    assert all("at most" in cli("search", text, code=2).stderr for text in (" ", "x" * 1001))


def test_a_store_of_the_first_release_can_be_searched_and_asked_by_source(cli, home):
    home.mkdir()
    shutil.copy(next((ROOT / "tests/released/0.1").rglob("local.db")), home)
    with closing(sqlite3.connect(home / "local.db")) as db, db:
        db.execute("UPDATE observations SET body = json_set(body, '$.name', 7) WHERE rowid = 1")
    assert [*tokens_by(cli, "source")] == ["opencode"] and cli.json("search", "calc.py")


def test_show_tells_the_command_that_failed_the_pattern_and_the_model(cli):
    with Client() as client, client.trace("job"):
        client.tool("sh", input={"command": ["make", "test"]}).end(error=ValueError("exit 2 " * 99))
        client.tool("grep", input={"path": "src", "pattern": "TODO"}).end()
        client.tool("write", input={"path": "big.txt", "content": "x" * 50_000}).end()
        client.generation("ask", model="vendor/model-9").end()
    shown = cli("show", "last").stdout
    assert all(text in shown for text in ("exit 2", "… · make test", "TODO in src", "ask model-9", " big.txt\n"))


def test_a_long_session_is_folded_on_a_terminal(cli, monkeypatch):
    with Client(session_id="long") as client:
        for turn in range(20):
            with client.trace("turn", input=f"prompt {turn}"):
                for step in range(10):
                    client.tool("step").end(error=ValueError("broke") if turn == step == 3 else None)
    assert cli("show", "last").stdout.count("step") == 200
    monkeypatch.setattr(show, "_is_on_a_terminal", lambda: True)
    folded = cli("show", "last")
    assert folded.stdout.count("prompt ") == 20 and folded.stdout.count("step") == 11 and "broke" in folded.stdout
    assert "189 steps are folded" in folded.stderr and cli("show", "last", "--all").stdout.count("step") == 200


def test_sessions_whose_responses_have_counters_for_ids_stay_apart(cli):
    cli("import", FOLDER / "codex/0.177.3/c_subagent", FOLDER / "codex/0.177.3/b_tools")
    assert cli.json("report", "--where", "source=codex")["total_requests"] == 13
    titles = {one["title"] for one in cli.json("show")}
    assert len(titles) == 2 and "codex" not in titles


def test_a_command_or_a_patch_is_found_and_named_although_it_was_cut(cli):
    with Client() as client, client.trace("work"):
        client.tool("bash", input={"description": "make it", "command": "zebra\n" + "x y\n" * 4000}).end()
        client.tool("patch", input={"patchText": "*** Begin Patch\n*** Add File: a.py\n" + "+x\n" * 4000}).end()
        client.tool("patch", input=[{"path": "b.py", "change": {"content": "x"}}]).end()
    assert [hit["found_in"] for hit in cli.json("search", "zebra")] == ["bash"]
    assert [line.split()[-1] for line in cli("show", "last").stdout.splitlines() if "patch" in line] == ["a.py", "b.py"]


@pytest.mark.parametrize("by", ["session", "tool"])
def test_a_table_with_no_rows_has_its_header(by, cli):
    empty = cli("report", "--by", by, "--csv").stdout
    cli("import", log("1.19.5/b_tools"))
    assert empty.splitlines() == cli("report", "--by", by, "--csv").stdout.splitlines()[:1]


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
def test_a_full_disk_under_the_output_is_one_plain_error():
    with Path("/dev/full").open("wb") as full:
        command = [sys.executable, "-m", "tracespool", "report", "--csv"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and done.stderr.endswith("No space left on device\n")
