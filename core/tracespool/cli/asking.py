"""What the commands that read the local store share: `--where`, `--refresh`, and the notes that go with them."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import click

from tracespool.cli import flags, terminal
from tracespool.engine.enrich.cost import Pricer
from tracespool.insights.selection import FIELDS, Selection
from tracespool.insights.store import Store
from tracespool.intake.news import has_news
from tracespool.model.rewriting import valid_unicode
from tracespool.settings.loading import Config
from tracespool.system import repositories

since = click.option("--since", type=flags.Moment(), help="From this date or time, or from 12h, 7d, … ago.")
until = click.option("--until", type=flags.Moment(end_of_day=True), help="Up to this time, or through this date.")


def with_store(command: flags.Command) -> flags.Command:
    """Adds the options, and passes the store as the first argument."""

    @click.option(
        "--where",
        multiple=True,
        metavar="FIELD=VALUE",
        callback=_selection,
        help=f"Only what has this {', '.join(FIELDS[:-1])} or {FIELDS[-1]}. Repeatable; * is a wildcard in names.",
    )
    @click.option("--refresh", is_flag=True, help="First bring new history into the local store, and nowhere else.")
    @flags.with_settings
    @functools.wraps(command)
    def run(common: flags.Common, where: Selection, refresh: bool, **arguments: Any) -> None:
        config = common.load()
        if refresh:
            from tracespool.cli import import_

            import_.refresh(dataclasses.replace(common, project=None))
        settings = config.settings
        store = Store(Path(settings.backends["local"].address), Pricer(settings.general.prices), where)
        click.get_current_context().call_on_close(store.close)
        if common.project:
            name = repositories.name_of(repositories.project_of(str(common.project)))
            terminal.say(f"--project only chooses settings. To see that project alone, add --where project={name}")
        command(store, **arguments)
        if not (refresh or store.is_empty()) and (names := with_newer_history(config, store)):
            terminal.say(f"There is newer history of {' and '.join(names)}. Add --refresh to bring it in.")

    return run


def with_newer_history(config: Config, store: Store) -> list[str]:
    """The names of those agents."""
    if not any(backend.name == "local" for backend in config.settings.receiving):
        return []
    receipts = dict(store.query("SELECT part, receipt FROM imported"))
    return [kind.name for kind in config.sources() if has_news(kind, receipts)]


def period(since_us: int | None, until_us: int | None) -> tuple[int, int]:
    return since_us or 0, 2**62 if until_us is None else until_us


def explain_nothing(store: Store, what: str = "sessions") -> None:
    if store.is_empty() and store.query("SELECT 1 FROM purges"):
        terminal.say(f"There are no sessions in {store.path}. `tracespool import --restore` imports purged ones too.")
    elif store.is_empty():
        terminal.say(f"There are no sessions in {store.path} yet.")
        terminal.say(
            "Run `tracespool import` for your agents' history, or `tracespool install` to capture from now on."
        )
    elif store.selection:
        terminal.say(f"No {what} match. `tracespool report --by FIELD` lists a field's values.")
    else:
        terminal.say(f"No {what} fall in this period.")


def _selection(_context: click.Context, _option: click.Parameter, conditions: tuple[str, ...]) -> Selection:
    wanted = []
    for condition in conditions:
        field, equals, value = (piece.strip() for piece in valid_unicode(condition).partition("="))
        if not equals or len(value) > 1000:
            raise click.BadParameter("write it as FIELD=VALUE, such as source=opencode, in 1,000 characters at most")
        if field == "project" and value.startswith((".", "/", "~")) and os.path.isdir(os.path.expanduser(value)):  # noqa: PTH111, PTH112
            value = repositories.name_of(repositories.project_of(str(Path(value).expanduser().resolve())))
        wanted.append((field.lower(), value))
    try:
        return Selection(wanted)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
