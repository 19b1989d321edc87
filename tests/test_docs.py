"""The manual's examples run, and its links and commands exist."""

import re
import shlex
from pathlib import Path

import click
import pytest

from support.commands import python
from support.recordings import ROOT
from tracespool.backends.local import schema
from tracespool.cli import main

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("code", blocks("python-api.md", "python"), ids=lambda code: "")
def test_python_examples_run(code, cli):
    result = python("-W", "error::RuntimeWarning", "-c", code)
    assert (result.returncode, result.stderr) == (0, "")
    assert "recorder" in code or cli.stored()


def test_the_tutorial_shows_the_real_package():
    files = [path for path in (ROOT / "examples/webhook").iterdir() if path.suffix in (".py", ".toml")]
    assert sorted(blocks("plugins.md", "(?:python|toml)")) == sorted(path.read_text() for path in files)


@pytest.mark.parametrize("page", ["settings.md", "privacy.md", "teams.md"])
def test_settings_examples_are_valid(page, cli, langfuse, setenv):
    setenv(USER="dev", COLLECTOR_TOKEN="token")
    examples = blocks(page, "(?:toml|json)")
    for example in examples:
        Path("example").write_text(example)
        assert cli("config", "--settings", "example").stderr == ""
    assert examples


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower(), anchor
    for line in re.findall(r"(?m)(?:^(?:\w+=\S+ )?|`)tracespool ([a-z]+(?: --[^`#\n]*)?)(?=`| *#|$)", text):
        name, *arguments = shlex.split(line)
        command = main.get_command(click.Context(main), name)
        flags = {flag for parameter in command.params for flag in parameter.opts} | {"--help"}
        assert {argument for argument in arguments if argument.startswith("--")} <= flags, line


def test_the_manual_names_the_version_of_the_local_store():
    assert f"`local.db` is at version {len(schema.MIGRATIONS)}," in (ROOT / "docs/delivery.md").read_text()
