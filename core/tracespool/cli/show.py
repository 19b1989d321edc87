"""`tracespool show`."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress

import click
import msgspec
from rich.text import Text

from tracespool.cli import asking, flags, tables, terminal
from tracespool.cli.terminal import dollars, plural, styled
from tracespool.insights.sessions import as_tree, summary
from tracespool.insights.spending import Spending, split_spending
from tracespool.insights.store import Session, Store, SubagentError
from tracespool.model.chat import as_text, plain_value
from tracespool.model.content import Text as Said
from tracespool.model.gist import telling_arguments
from tracespool.model.observations import Observation

_KIND_STYLES = {"turn": "bold", "generation": "blue", "tool": "green"}
_LEVEL_MARKS = {"ERROR": ("error: ", "red"), "WARNING": ("warning: ", "yellow")}
_LONG, _MOST_WARNINGS = 150, 50
_PROBLEM_WIDTH, _TITLE_WIDTH = 60, 16

_Rows = list[tuple[Observation, tuple[bool, ...]]]


@click.command()
@click.argument("session", required=False)
@click.option("--limit", default=20, type=click.IntRange(1, 10**9), show_default=True, help="Sessions to list.")
@click.option("--all", "unfolded", is_flag=True, help="Draw every step of a long session.")
@flags.as_json
@asking.with_store
def show(store: Store, session: str | None, limit: int, unfolded: bool, as_json: bool) -> None:
    """List recent sessions, or draw SESSION (an id, the start of one, or `last`) as a tree."""
    if not store.session_count():
        asking.explain_nothing(store)
        if session:
            raise SystemExit(1)
        if as_json:
            terminal.out_json([])
    elif session:
        draw(store, chosen(store, session), as_json=as_json, unfolded=unfolded)
    else:
        _list(store, limit, as_json=as_json)


def chosen(store: Store, name: str) -> Session:
    try:
        return store.find(name)
    except SubagentError as found:
        terminal.say(f"{found}, which is shown whole.")
        return found.session


def draw(store: Store, session: Session, *, as_json: bool, unfolded: bool = False) -> None:
    observations = store.observations(session.id)
    if as_json:
        terminal.out_json(summary(session, observations) | {"observations": msgspec.to_builtins(observations)})
        return
    work, titles = split_spending(observations)
    terminal.out(session.title, bold=True)
    terminal.out_facts((session.id, session.project, terminal.moment(session.start_us / 1e6)))
    terminal.out()
    rows = list(as_tree(observations))
    drawn = range(len(rows)) if unfolded or not _is_on_a_terminal() else _worth_drawing(rows)
    tables.draw(("", ">time", ">in", ">out", ">cost", "what"), _tree(rows, drawn), elastic="what", squeeze=True)
    if folded := [rows[index][0] for index in {*range(len(rows))} - {*drawn}]:
        warned = sum(one.level == "WARNING" for one in folded)
        among = f" ({plural(warned, 'warning')})" if warned else ""
        terminal.say(f"{len(folded):,} steps{among} are folded into their turns; --all draws them.")
    totals = [
        plural(sum(one.is_prompt for one in observations), "prompt"),
        plural(work.requests, "model call") + (f" ({work.failed} failed)" if work.failed else ""),
        plural(sum(one.kind == "tool" for one in observations), "tool call"),
        f"{work.usage.prompt_tokens:,} tokens in ({work.usage.cache_read:,} cached)",
        f"{work.usage.completion_tokens:,} out",
        dollars(work) + (f" + {dollars(titles)} for the title" if titles.cost else ""),
    ]
    terminal.out()
    terminal.out_facts(totals, bold=True)


def _list(store: Store, limit: int, *, as_json: bool) -> None:
    listed = ((session, store.observations(session.id)) for session in store.newest(limit))
    if as_json:
        terminal.out_json([summary(*pair) for pair in listed])
        return
    rows: list[tuple[tables.Cell, ...]] = [
        (
            *(session.id, terminal.moment(session.end_us / 1e6), session.project or ""),
            *(str(sum(one.is_prompt for one in observations)), dollars(split_spending(observations)[0])),
            tables.Essential(partial(_title, session), _TITLE_WIDTH),
        )
        for session, observations in listed
    ]
    headers = ("session", "last active", "project", ">prompts", ">cost", "title")
    kept = [header != ">prompts" or not _is_narrower_than(100) for header in headers]
    tables.draw([*compress(headers, kept)], ([*compress(row, kept)] for row in rows), elastic="title")
    terminal.say(f"\n{len(rows)} of {plural(store.session_count(), 'session')}. Try `tracespool show last`.")


def _title(session: Session, _width: int) -> Text:
    return styled(session.title)


def _is_on_a_terminal() -> bool:
    return sys.stdout.isatty()


def _is_narrower_than(columns: int) -> bool:
    return (terminal.width() or columns) < columns


def _worth_drawing(rows: _Rows) -> Sequence[int]:
    """Of a long session: the prompts, the errors, the latest warnings, and the steps at its end."""
    if len(rows) <= _LONG:
        return range(len(rows))
    last_turn = max(index for index, (_, lasts) in enumerate(rows) if not lasts)
    end = max(last_turn, len(rows) - _LONG // 2)
    warnings = [index for index, (one, _) in enumerate(rows[:end]) if one.level == "WARNING"][-_MOST_WARNINGS:]
    return [
        index
        for index, (one, lasts) in enumerate(rows)
        if index >= end or not lasts or one.is_prompt or one.level == "ERROR" or index in warnings
    ]


def _tree(rows: _Rows, drawn: Sequence[int]) -> Iterator[tuple[tables.Cell, ...]]:
    is_narrow = _is_narrower_than(120)
    agents = {one.span_id: one.agent for one, _ in rows} if is_narrow else {}
    for index in drawn:
        (one, lasts), end = rows[index], index + 1
        while end < len(rows) and len(rows[end][1]) > len(lasts):
            end += 1
        below = [call for call, _ in rows[index + 1 : end] if not call.is_title_call]
        spent = Spending.of(call for call in (one, *below) if call.kind == "generation")
        trunks = "".join("   " if last else "│  " for last in lasts[:-1][-4 if is_narrow else -20 :])
        branch, trunk = ("", "") if not lasts else ("└─ ", "   ") if lasts[-1] else ("├─ ", "│  ")
        name = _name(one, agents.get(one.parent_id or ""))
        yield (
            styled(trunks + branch, "dim") + styled(name, _KIND_STYLES.get(one.kind, "magenta")),
            "" if one.kind == "event" else terminal.duration((one.end_us - one.start_us) / 1e6),
            f"{spent.usage.prompt_tokens:,}" if spent.requests else "",
            f"{spent.usage.completion_tokens:,}" if spent.requests else "",
            dollars(spent),
            _failure(one, trunks + trunk + "  ") if one.level in _LEVEL_MARKS else _gist(one),
        )


def _name(one: Observation, known_agent: str | None) -> str:
    """Under its agent's turn, a call needs only its model."""
    name = (one.name.removeprefix(f"{known_agent}/") if known_agent else one.name)[:60]
    model = (one.model or "").rpartition("/")[2]
    return name + (f" {model[:40]}" if model not in name else "")


def _gist(one: Observation) -> Text:
    value = plain_value(one.input)
    if one.kind == "generation":
        value = " ".join(part.text for message in one.output for part in message.parts if isinstance(part, Said))
    elif told := one.kind != "turn" and telling_arguments(value):
        is_a_search = isinstance(value, dict) and value.get("pattern")
        value = " in ".join(told[:2]) if is_a_search else told[0]
    text = f"[hidden by {one.hidden_by}]" if one.hidden_by and one.started_by else as_text(value or "")
    if one.started_by in ("job", "system"):
        text = f"(started by {one.started_by}) {text}"
    return styled(" ".join(text[:300].split()), "" if one.started_by else "dim")


def _failure(one: Observation, indent: str) -> tables.Essential:
    """What went wrong, and in doing what. Neither crowds out the other."""
    mark, style = _LEVEL_MARKS[one.level]
    problem = styled(" ".join((mark + (one.status_message or one.error_type or "")[:300]).split()), style)
    gist = _gist(one)
    doing = styled(" · ", "dim") + gist if gist and one.kind != "generation" else Text()

    def fitted(width: int) -> Text:
        cut = problem.copy()
        if doing:
            cut.truncate(min(_PROBLEM_WIDTH, max(width - doing.cell_len, width // 2)), overflow="ellipsis")
        return cut + doing

    return tables.Essential(fitted, min(problem.cell_len + doing.cell_len, _PROBLEM_WIDTH), indent)
