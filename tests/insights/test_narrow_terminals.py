"""`search` and `show` keep what matters in sight, and within the terminal's width."""

import uuid

import click
import pytest
from rich.cells import cell_len

from support.recordings import FOLDER
from tracespool import Client
from tracespool.cli import show

SESSION = str(uuid.UUID(int=1))


@pytest.fixture(params=[80, 100, 120])
def shown(request, cli, setenv):
    def run(*arguments):
        setenv(FORCE_COLOR=1, TERM="xterm", COLUMNS=request.param)
        text = click.unstyle(cli(*arguments).stdout)
        assert max(map(cell_len, text.splitlines())) <= request.param, text
        return text

    return run


@pytest.mark.parametrize(
    ("filler", "written", "typed"),
    [
        ("word ", "ΟΔΟΣ", "οδος"),
        ("支払い", "接続", "接続"),
        ("支払い", "ÉCOLE", "e\u0301cole"),
        ("x", "a long phrase " * 5, "a long phrase " * 5),
    ],
)
def test_search_shows_the_match(filler, written, typed, shown):
    with Client(session_id=SESSION) as client:
        for text in (written + filler * 99, filler * 99 + written, filler * 99 + written + filler * 99):
            client.trace("job", input=text).end()
    assert shown("search", typed).count(written.strip()) == 3


def test_show_gives_both_the_failure_and_its_command(shown):
    with Client(session_id=SESSION, project="a-project") as client, client.trace("job"):
        client.generation("a long name " * 5, model="m", usage={"input": 12_345_678}, cost=1, output="said " * 99).end()
        client.tool("sh", input={"command": "make test " * 30}).end(error=ValueError("exit code 3 " + "why " * 99))
    assert any("exit code 3" in line and "make test" in line for line in shown("show", "last").splitlines())
    assert "job" in shown("show")


def test_a_subagents_calls_keep_their_models(shown, cli):
    cli("import", FOLDER / "codex/0.177.3/c_subagent")
    (session,) = cli.json("show")
    models = [one["model"] for one in cli.json("show", session["id"])["observations"] if one["kind"] == "generation"]
    assert sum(map(shown("show", "last").count, {*models})) == len(models)


@pytest.mark.parametrize(("failures", "drawn", "note"), [(1, 1, "225 steps are"), (60, 50, "176 steps (10 warnings)")])
def test_folding_keeps_the_latest_warnings(failures, drawn, note, cli, monkeypatch):
    with Client() as client, client.trace("job"):
        for step in range(301):
            client.tool("sh").end(level="WARNING" if step < failures else None, status_message=f"exit {step}.")
    monkeypatch.setattr(show, "_is_on_a_terminal", lambda: True)
    folded = cli("show", "last")
    assert folded.stdout.count("warning: ") == drawn and f"exit {failures - 1}." in folded.stdout
    assert note in folded.stderr


@pytest.mark.parametrize("by", ["model", "session"])
def test_report_gives_every_number(by, shown):
    usage = {"input": 11_111_111, "output": 2_222_222, "reasoning": 333_333, "cache_read": 4_444_444_444}
    with Client(session_id=SESSION) as client, client.trace("job"):
        client.generation("call", model="a-model-with-a-long-name", usage=usage, cost=55.55).end()
    text = shown("report", "--by", by)
    assert [text.count(f"{number:,}") for number in usage.values()] == [2] * 4 and "$55.55" in text


def test_report_would_rather_wrap_than_make_two_names_one(cli, setenv):
    models = [f"a-model-with-a-very-long-name-of-release-{number}" for number in (1, 2)]
    with Client() as client:
        for model in models:
            client.generation("call", model=model, usage={"input": 1}, cost=1).end()
    setenv(FORCE_COLOR=1, TERM="xterm", COLUMNS=80)
    assert [cli("report").stdout.count(model) for model in models] == [2, 2]
