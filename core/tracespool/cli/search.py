"""`tracespool search`."""

from functools import partial

import click
from rich.cells import cell_len
from rich.text import Text

from tracespool.cli import asking, flags, tables, terminal
from tracespool.insights import search as searches
from tracespool.insights.store import Store

_CONTEXT = 30
"""The columns that a match needs around it to make sense."""


@click.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("text", nargs=-1, required=True)
@asking.since
@asking.until
@click.option("--limit", default=50, type=click.IntRange(1, 10**9), show_default=True, help="Hits to list.")
@flags.as_json
@asking.with_store
def search(
    store: Store, text: tuple[str, ...], since: int | None, until: int | None, limit: int, as_json: bool
) -> None:
    """Find TEXT in prompts, answers, commands and paths, the newest first.

    Case is ignored and no sign is special. With several arguments, a hit has them all.
    """
    phrases = [phrase for phrase in text if phrase.strip()]
    if not phrases or sum(map(len, phrases)) > searches.LONGEST_QUERY or len(phrases) > searches.MOST_PHRASES:
        raise click.UsageError(
            f"give 1 to {searches.MOST_PHRASES} pieces of text, of {searches.LONGEST_QUERY:,} characters in all at most"
        )
    hits, count = searches.find(store, phrases, asking.period(since, until), limit)
    if as_json:
        terminal.out_json([vars(hit) for hit in hits])
    elif hits:
        rows = [_row(hit, phrases) for hit in hits]
        tables.draw(("session", "time", "in", "text"), rows, elastic="text")
    if store.is_empty():
        asking.explain_nothing(store)
    elif not hits:
        apart = " Without quotes, the words may stand apart." * any(" " in phrase for phrase in phrases)
        terminal.say(f"Found nothing.{apart}")
    elif count > len(hits):
        terminal.say(f"\nThe newest {len(hits):,} of {count:,} hits; --limit lists more.")


def _row(hit: searches.Hit, phrases: list[str]) -> tuple[tables.Cell, ...]:
    needs = cell_len(searches.as_sought(phrases[0])) + _CONTEXT
    snippet = tables.Essential(partial(_around_the_match, hit.snippet, phrases), needs)
    return hit.session, terminal.moment(hit.start_us / 1e6), hit.found_in[:24], snippet


def _around_the_match(snippet: str, phrases: list[str], width: int) -> Text:
    """Drops from its start, until what precedes the match has at most half of the room that the match leaves."""
    start, end = searches.place_of(phrases[0], snippet)
    text = terminal.styled(snippet)
    text.highlight_words(map(searches.as_sought, phrases), "bold yellow", case_sensitive=False)
    lead = max(width - cell_len(text.plain[start:]), (width - cell_len(text.plain[start:end])) // 2)
    if cell_len(text.plain[:start]) <= max(lead, 1):
        return text
    first = next((at for at in range(start) if cell_len(text.plain[at:start]) < lead), start)
    return terminal.styled("…") + text[first:]
