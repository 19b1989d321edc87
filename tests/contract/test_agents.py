"""A stranger's agent brings capture, settings, checks and commands, and gets the files that are its own."""

import gzip
import json
import shutil
import sys
from pathlib import Path

import pytest

import tracespool
from support.commands import python
from support.recordings import ROOT, expected, figures, log, write
from support.scribe import header, turn
from tracespool.agents.opencode.installation import shim_path

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

TOOLS = log("1.19.5/b_tools")
CLAIMANT = """
from tracespool import Source, hookimpl
class Claimant(Source):
    name = "{name}"
    def recognises(self, input):
        return {sureness}
    def read(self, input):
        input.remark("read by {name}")
        return ()
@hookimpl
def tracespool_register_sources(register):
    register(Claimant)
"""


@pytest.fixture(autouse=True)
def no_agent_on_the_path(setenv):
    setenv(PATH="")


@pytest.fixture
def history(scribe):
    scribe.folder().mkdir()
    (scribe.folder() / "s.jsonl").write_bytes(b"".join([header(), *turn(0)]))
    return scribe.folder()


def test_install_and_uninstall_by_name_for_all_and_with_none_named(history, cli):
    hook = history / "hook.json"
    assert "Also found: my-scribe" in cli("install").stderr and shim_path(None).exists() and not hook.exists()
    assert "Hooked" in cli("install", "my_scribe").stderr and "tracespool.live.worker" in hook.read_text()
    assert "Still captured: my-scribe" in cli("uninstall").stderr and not shim_path(None).exists()
    cli("install", "--all", "--project", ".")
    assert Path("hook.json").exists() and shim_path(Path()).exists()
    cli("uninstall", "--all")
    assert not hook.exists() and Path("hook.json").exists()


def test_install_for_all_names_the_agents_that_it_did_not_find(history, cli):
    (line,) = (line for line in cli("install", "--all").stderr.splitlines() if line.startswith("Not found: "))
    assert "codex" in line and "my-scribe" not in line and "anyway: `tracespool install " in line
    assert "Not found" not in cli("install", "my-scribe").stderr


def test_install_says_what_it_cannot_do_and_does_the_rest(scribe, cli):
    assert "found no agent" in cli("install", "--all", code=1).stderr
    assert "use one of " in cli("install", "nope", code=1).stderr
    assert "tracespool watch chatlog" in cli("install", "chatlog", code=1).stderr
    scribe.folder().touch()
    assert "cannot write" in cli("install", "my-scribe", "opencode", code=1).stderr and shim_path(None).exists()


def test_its_files_and_variables_hold_settings(history, cli, setenv):
    (history / "config.json").write_text(json.dumps({"theme": "dark", "tracespool": {"tags": ["mine"]}}))
    Path(".scribe.toml").write_text('theme = "light"\n[tracespool]\nrelease = "7"')
    setenv(SCRIBE_MODE="metadata_only")
    found = cli.json("config", "--changed", "--project", ".")
    assert [found[key]["value"] for key in ("tags", "release", "privacy.mode")] == [["mine"], "7", "metadata_only"]
    assert found["release"]["source"].endswith(".scribe.toml (tracespool)")


def test_settings_that_a_plugin_fails_to_read_stop_sending(scribe, cli, monkeypatch):
    monkeypatch.setattr(tracespool.SettingsFiles, "settings_in", classmethod(lambda cls, content: 1 / 0))
    Path(".scribe.toml").write_text("a = 1")
    assert "ZeroDivisionError" in cli("import", TOOLS, code=1).stderr


def test_its_checks_and_commands_join_ours_and_replace_none(scribe, cli):
    assert {"state": "warn", "subject": "scribe", "finding": "not found"} in cli.json("doctor")
    assert cli("scribble").stdout == "scribbled\n" and "Scribble a bit." in cli("--help").stdout
    assert "hijacked" not in cli("show").stdout and "command show (hidden by" in cli("plugins").stdout


def test_source_and_sources_choose_whose_history(history, cli, setenv, tmp_path):
    (data := tmp_path / ".local/share/opencode").mkdir(parents=True)
    shutil.copy(TOOLS.with_name("b_tools.db"), data / "opencode.db")

    def read(*arguments):
        return {one.trace.source for one in cli.preview(*arguments)}

    assert (read(), read("--source", "my_scribe")) == ({"opencode", "my-scribe"}, {"my-scribe"})
    setenv(TRACESPOOL_SOURCES="my-scribe")
    assert (read(), read("--source", "opencode"), read(TOOLS)) == ({"my-scribe"}, {"opencode"}, {"opencode"})
    setenv(TRACESPOOL_SOURCES="nope")
    assert "no agent named 'nope'" in cli("import", code=1).stderr + cli("doctor", code=1).stdout


def test_the_surest_source_gets_a_file(add_plugin, cli):
    for name, sureness in (("a", 0.3), ("b", 0.8), ("c", 0.5)):
        add_plugin(name, CLAIMANT.format(name=name, sureness=sureness))
    assert "read by b" in cli("import", write("log", [{"type": "object", "properties": {"sessionID": {}}}])).stderr
    assert len(cli.preview(TOOLS)) == 16


def test_an_input_opens_the_files_beside_it_packed_or_not(history, cli):
    assert cli.preview()[0].trace.title is None
    (history / "s.title").write_bytes(gzip.compress("Beside å".encode("utf-16")))
    assert cli.preview()[0].trace.title == "Beside å"


@pytest.mark.parametrize("pack", [gzip.compress, zstd.compress])
def test_packed_input_is_read_and_damage_is_named(pack, cli):
    data = TOOLS.read_bytes()
    packed = pack(data[:5000]) + pack(data[5000:])
    Path("log").write_bytes(packed)
    assert figures(cli.preview("log")) == figures(cli.preview("-", input=packed)) == expected("1.19.5/b_tools")
    for damaged, said in ((packed[:-200], "cut short"), (packed[:4] + b"\xff" * 4 * 10**6, "damaged")):
        Path("log").write_bytes(damaged)
        assert said in cli("import", "log", code=1).stderr
    Path("db").write_bytes(pack(TOOLS.with_name("b_tools.db").read_bytes()))
    assert "unpack" in cli("import", "db", code=1).stderr


def test_init_lists_plugins_settings(cli, home):
    cli("init")
    assert '[webhook]\n# Required.\n# url = "https://…"' in (home / "settings.toml").read_text()
    assert "webhook" not in str(cli.json("config", "--changed"))


def test_without_opencode_the_example_is_imported_watched_and_reported(tmp_path):
    """A copy of the package that lacks the folder, with no other site than its dependencies and the example."""
    site = tmp_path / "site"
    shutil.copytree(Path(tracespool.__file__).parent, site / "tracespool", ignore=shutil.ignore_patterns("opencode"))
    (about := site / "tracespool-0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: tracespool\nVersion: 0\n")
    (about / "entry_points.txt").write_text("[tracespool]\nlocal = tracespool.backends.local\n")
    (logs := tmp_path / ".chatlog").mkdir()
    first, second = (ROOT / "examples/webhook/chat.jsonl").read_text().splitlines(keepends=True)

    def run(*arguments, before=""):
        start = f"import sys; sys.path.insert(0, {str(site)!r}); {before}from tracespool.cli import main; main()"
        result = python("-c", start, *arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout

    assert "source opencode" not in run("plugins") and "shim" not in run("doctor")
    (logs / "c.jsonl").write_text(first)
    run("import")
    (logs / "c.jsonl").write_text(first + second)
    run("watch", before="import signal, time; time.sleep = lambda _: signal.raise_signal(signal.SIGTERM); ")
    assert json.loads(run("report", "--json"))["total_prompt_tokens"] == 23
