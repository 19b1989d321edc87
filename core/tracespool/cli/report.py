"""`tracespool report`."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any

import click

from tracespool.cli import asking, flags, tables, terminal
from tracespool.cli.terminal import dollars, plural
from tracespool.insights import report as reports
from tracespool.insights.selection import FIELDS
from tracespool.insights.spending import Spending
from tracespool.insights.store import Store
from tracespool.system import folders

_HEADERS = (">requests", ">failed", ">input", ">output", ">reasoning", ">cache read", ">cache write", ">hits", ">cost")
_TOKENS = slice(3, 8)
_COST_KINDS = {
    "configured": "at your prices",
    "reported": "reported",
    "estimated": "estimated (~)",
    "free": "for free and local models",
}


@click.command()
@click.option(
    "--by",
    type=click.Choice([*FIELDS, "tool"]),
    multiple=True,
    default=["model"],
    show_default=True,
    help="Given twice, it nests.",
)
@asking.since
@asking.until
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@flags.as_json
@asking.with_store
def report(store: Store, by: Sequence[str], since: int | None, until: int | None, as_csv: bool, as_json: bool) -> None:
    """Sum up requests, tokens and cost from the local store. Days are your local days."""
    by = [*dict.fromkeys(by)]
    if as_csv and as_json:
        raise click.UsageError("choose --csv or --json, not both")
    if len(by) > 2:
        raise click.UsageError("give --by twice at most; --where narrows it further")
    if "tool" in by and {"model", "provider"} & {*by}:
        raise click.UsageError("a tool call has no model or provider; choose one with --where instead")
    result = reports.build(store, by, asking.period(since, until))
    if not result.rows():
        asking.explain_nothing(store, "tool calls" if "tool" in by else "model calls")
    if as_json:
        terminal.out_json(result.as_json())
    elif as_csv:
        _print_csv(result)
    elif result.tools:
        _print_tools(result)
    elif result.rows():
        _print_spending(result)


def _print_spending(result: reports.Report) -> None:
    def cells(spent: Spending) -> list[str]:
        share, usage = spent.cache_hit_share, spent.usage
        counts = (
            spent.requests,
            spent.failed,
            usage.input,
            usage.output,
            usage.reasoning,
            usage.cache_read,
            usage.cache_write,
        )
        return [*(f"{count:,}" for count in counts), "" if share is None else f"{share:.0%}", dollars(spent)]

    def title(group: reports.Group) -> str:
        return result.titles.get(group[-1], "") if result.by[len(group) - 1] == "session" else ""

    rows: list[list[Any]] = [[_name(group), *cells(spent)] for group, spent in result.groups.items()]
    rows.append([terminal.styled(cell, "bold") for cell in ("total", *cells(result.total))])
    _draw_in_one_or_two([" / ".join(result.by), *_HEADERS], rows, [*map(title, result.groups), ""])
    total, titles = result.total, result.title_calls
    kinds = [f"${cost:,.4f} {_COST_KINDS[source]}" for source, cost in sorted(total.cost_by_source.items())]
    kinds += [f"unknown (?) for {plural(total.unpriced, 'request')}"] if total.unpriced else []
    terminal.out()
    if kinds:
        terminal.out(f"Cost: {'; '.join(kinds)}.")
    if "tag" in result.by:
        terminal.out("A call with several tags counts under each, and once in the total.")
    if total.without_usage:
        calls = plural(total.without_usage, "call")
        terminal.out(f"The total is incomplete (?): the agent has no usage for {calls}, aborted or cut short.")
    if named := sorted(names for names in result.unpriced_models if names[1]):
        terminal.out(f"To price them, add this to {folders.user_settings_file()}, in dollars per million tokens:")
        for provider, model in named[:3]:
            for line in (f"[prices.{json.dumps(provider)}.{json.dumps(model)}]", "input = 0.0", "output = 0.0"):
                terminal.out(f"  {line}")
    if total.usage.cache_write_1h:
        terminal.out(f"Of the cache writes, {total.usage.cache_write_1h:,} tokens were kept for an hour.")
    if titles.requests:
        tokens = plural(titles.usage.total_tokens, "token")
        terminal.out(f"On top of that: {plural(titles.requests, 'title call')}, {tokens}, {dollars(titles)}.")


def _draw_in_one_or_two(headers: list[str], rows: list[list[Any]], titles: list[str]) -> None:
    """Where lines would wrap, the tokens get a table of their own."""
    if not tables.fits(headers, rows):
        tables.draw([headers[0], *headers[_TOKENS]], [[row[0], *row[_TOKENS]] for row in rows], squeeze=True)
        terminal.out()
        for row in (headers, *rows):
            del row[_TOKENS]
    if any(titles):
        rows = [[*row, title] for row, title in zip(rows, titles, strict=True)]
        tables.draw([*headers, "title"], rows, elastic="title")
    else:
        tables.draw(headers, rows)


def _print_tools(result: reports.Report) -> None:
    rows = [
        (
            _name(group),
            f"{use.calls:,}",
            f"{use.failures:,}",
            *map(terminal.duration, (use.median_seconds, use.p95_seconds)),
        )
        for group, use in result.tools.items()
    ]
    tables.draw((" / ".join(result.by), ">calls", ">failures", ">median", ">p95"), rows)


def _name(group: reports.Group) -> str:
    return "  " * (len(group) - 1) + group[-1][:60]


def _print_csv(result: reports.Report) -> None:
    rows = result.rows()
    if "tool" not in result.by and result.title_calls.requests:
        rows.append({result.by[0]: "(title calls)", **result.title_calls.as_fields()})
    text = io.StringIO()
    writer = csv.DictWriter(text, result.columns(), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    click.echo(text.getvalue().encode(), nl=False)


def _inert(value: Any) -> Any:
    """A spreadsheet runs a cell that begins like a formula, also where it splits cells at semicolons."""
    if not isinstance(value, str):
        return value
    pieces = terminal.printable(value).split(";")
    return ";".join("'" * (piece.lstrip(' "')[:1] in tuple("=+-@\uff1d\uff0b\uff0d\uff20")) + piece for piece in pieces)
