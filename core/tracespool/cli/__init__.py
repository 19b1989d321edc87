"""The `tracespool` command. Each subcommand is imported when it is run, which keeps `--help` quick."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module

import click

from tracespool.system.errors import TracespoolError

# name: (module, what it does)
COMMANDS = {
    "demo": ("demo", "Run a scripted session through the pipeline and show it."),
    "install": ("install", "Capture an agent from now on."),
    "uninstall": ("install", "Stop capturing an agent."),
    "import": ("import_", "Import your agents' history, or the given files."),
    "watch": ("watch", "Follow agents' files, with nothing installed."),
    "show": ("show", "List recent sessions, or draw one as a tree."),
    "report": ("report", "Sum up usage and cost."),
    "search": ("search", "Find what was said or done."),
    "view": ("view", "Open sessions and costs as one HTML page."),
    "status": ("status", "Show what is queued, delivered and lost."),
    "flush": ("queues", "Deliver what is queued, now."),
    "retry": ("queues", "Queue dead letters again and deliver them."),
    "purge": ("purge", "Delete kept data."),
    "init": ("config", "Write a settings file to start from."),
    "config": ("config", "Show each setting and where it came from."),
    "plugins": ("plugins", "List installed plugins."),
    "doctor": ("doctor", "Find out why nothing arrives."),
}
_OUR_BACKENDS = ("tracespool_langfuse", "tracespool_helicone", "tracespool_otlp")


class _Commands(click.Group):
    """Ours come first, so that no plugin can take their names."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(dict.fromkeys([*COMMANDS, *_from_plugins()]))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return _from_plugins().get(cmd_name)
        module = import_module(f"tracespool.cli.{COMMANDS[cmd_name][0]}")
        return next(one for one in vars(module).values() if isinstance(one, click.Command) and one.name == cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])
        added = {name: one for name, one in _from_plugins().items() if name not in COMMANDS and not one.hidden}
        if added:
            with formatter.section("Commands from plugins"):
                formatter.write_dl([(name, command.get_short_help_str(80)) for name, command in added.items()])

    def invoke(self, ctx: click.Context) -> object:
        gc.set_threshold(5_000)  # an import makes few cycles; no higher, since those of httpx hold whole requests
        atexit.register(gc.freeze)  # nor is a last collection of any use
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly
        except (TracespoolError, OSError) as error:
            from tracespool.cli import terminal

            terminal.fail(terminal.explained(error))
            _give_up_on_output()
            ctx.exit(1)


def _give_up_on_output() -> None:
    """What a full disk refused would be tried again at exit, and end in a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _from_plugins() -> dict[str, click.Command]:
    from importlib import metadata

    # Loading plugins takes longer than all else in `--help`, and our own add no command.
    entries = metadata.entry_points(group="tracespool")
    if all(entry.module.startswith("tracespool.") or entry.module in _OUR_BACKENDS for entry in entries):
        return {}
    from tracespool.settings import plugins

    return plugins.installed().commands


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="tracespool", prog_name="tracespool")
@click.option("--settings", "settings_file", metavar="FILE", hidden=True)
@click.option("--project", metavar="DIR", hidden=True)
@click.option("-v", "--verbose", is_flag=True, hidden=True)
def main(settings_file: str | None, project: str | None, verbose: bool) -> None:
    """Record what AI coding agents do, and deliver it to any observability backend.

    Exit codes: 0 done, 1 bad input or settings, 2 wrong usage, 3 kept safely but not all delivered.
    """
    # Pydantic, which prices and SDKs use, would first import every plugin of its own that is installed.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an ASCII locale is an unconfigured one
            stream.reconfigure(encoding="utf-8" if stream.encoding == "ascii" else None, errors="replace")
