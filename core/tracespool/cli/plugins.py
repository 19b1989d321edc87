"""`tracespool plugins`."""

import click

from tracespool.cli import COMMANDS, flags, tables, terminal
from tracespool.settings import plugins as discovery


@click.command()
@flags.as_json
def plugins(as_json: bool) -> None:
    """List installed plugins, what each adds, and what is wrong with any that is broken."""
    installed = discovery.installed().plugins
    if as_json:
        terminal.out_json([_describe(plugin) for plugin in installed])
        return
    rows = []
    for plugin in installed:
        adds = [f"backend {one.name}" for one in plugin.backends] + [f"source {one.name}" for one in plugin.sources]
        adds += [
            f"command {one.name}" + " (hidden by tracespool's own)" * (one.name in COMMANDS) for one in plugin.commands
        ]
        fault = plugin.recent_fault()
        state = f"not loaded: {plugin.problem}" if plugin.problem else f"failed lately: {fault}" if fault else "ok"
        origin = f"{plugin.distribution} {plugin.version}"
        adds += ["processor"] * len(plugin.processors)
        rows.append((plugin.name, origin, ", ".join(adds), terminal.styled(state, "green" if state == "ok" else "red")))
    tables.draw(("plugin", "from", "adds", "state"), rows)


def _describe(plugin: discovery.Plugin) -> dict[str, object]:
    return {
        "name": plugin.name,
        "distribution": plugin.distribution,
        "version": plugin.version,
        "backends": [backend.name for backend in plugin.backends],
        "sources": [source.name for source in plugin.sources],
        "commands": [command.name for command in plugin.commands],
        "processor": bool(plugin.processors),
        "problem": plugin.problem or plugin.recent_fault(),
    }
