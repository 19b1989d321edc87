"""Usage and cost over a period, grouped by one field or by two."""

import datetime
import json
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from tracespool.engine.enrich.list_prices import edition
from tracespool.insights.selection import COLUMNS, PERIODS, UNKNOWN, UNTAGGED, period_of
from tracespool.insights.spending import Spending
from tracespool.insights.store import IS_OUTDATED, TITLE, Store
from tracespool.model.observations import Cost, Usage

_QUARTER_HOUR_US = 900_000_000  # every time zone's midnight falls on one
_COLUMNS = COLUMNS | {"tag": "tags", "tool": "name"} | dict.fromkeys(PERIODS, f"start_us / {_QUARTER_HOUR_US}")
_PERIOD = "start_us >= ? AND start_us < ?"

Group = tuple[str, ...]
"""A name for each of the report's fields, or for the first alone."""


@dataclass
class ToolUse:
    calls: int
    failures: int
    median_seconds: float
    p95_seconds: float


@dataclass
class Report:
    by: Sequence[str]
    total: Spending = field(default_factory=Spending)
    title_calls: Spending = field(default_factory=Spending)
    models: dict[str, Spending] = field(default_factory=lambda: defaultdict(Spending))
    groups: dict[Group, Spending] = field(default_factory=lambda: defaultdict(Spending))
    """In order: each outer group, and then those within it."""
    titles: dict[str, str] = field(default_factory=dict)
    """By session id, when grouping by session."""
    tools: dict[Group, ToolUse] = field(default_factory=dict)
    unpriced_models: set[tuple[str, str]] = field(default_factory=set)
    """Each with its provider."""

    def rows(self) -> list[dict[str, Any]]:
        """The innermost groups."""
        figures = {group: vars(use) for group, use in self.tools.items()}
        figures |= {group: spent.as_fields() for group, spent in self.groups.items()}
        return [self._names(group) | fields for group, fields in figures.items() if len(group) == len(self.by)]

    def columns(self) -> list[str]:
        """The names in each of the `rows`."""
        figures = ToolUse.__annotations__ if "tool" in self.by else self.total.as_fields()
        return [*self._names(tuple(self.by)), *figures]

    def as_json(self) -> dict[str, Any]:
        total = self.total
        return {
            "total_requests": total.requests,
            "total_prompt_tokens": total.usage.prompt_tokens,
            "total_completion_tokens": total.usage.completion_tokens,
            "total_cost": total.cost,
            "requests_by_model": {name: one.requests for name, one in self.models.items() if one.requests},
            "cost_by_model": {name: one.cost for name, one in self.models.items() if one.cost_by_source},
            "failed_requests": total.failed,
            "total": total.as_fields(),
            "title_calls": self.title_calls.as_fields(),
            "by": ",".join(self.by),
            "rows": self.rows(),
        }

    def _names(self, group: Group) -> dict[str, Any]:
        names: dict[str, Any] = dict(zip(self.by, group, strict=True))
        return names | {"title": self.titles.get(names["session"])} if "session" in names else names


def build(store: Store, by: Sequence[str], period: tuple[int, int]) -> Report:
    report = Report(by)
    fields = [] if "tool" in by else by
    for values, provider, model, is_title, spent in _calls(store, fields, period):
        if spent.unpriced:
            report.unpriced_models.add((provider or "*", model))
        if is_title:
            report.title_calls.add(spent)
            continue
        report.total.add(spent)
        report.models[model or UNKNOWN].add(spent)
        for group in _groups(fields, values):
            report.groups[group].add(spent)
    costs = {group: spent.cost for group, spent in report.groups.items()}
    report.groups = {group: report.groups[group] for group in _in_order(by, costs)}
    if "session" in by:
        report.titles = dict(store.query(f"SELECT id, {TITLE} FROM sessions WHERE end_us >= ?", period[0]))
    if "tool" in by:
        report.tools = _tools(store, by, period)
    return report


def _calls(
    store: Store, by: Sequence[str], period: tuple[int, int]
) -> Iterator[tuple[list[Any], str, str, bool, Spending]]:
    sums = ", ".join(f"sum({column})" for column in Usage.__struct_fields__)
    # An estimate depends on a call's size and date, so a call whose cost is outdated is a group of its own.
    columns, (selected, values) = "".join(f", {_COLUMNS[field]}" for field in by), store.selection.of_calls()
    query = f"""
        SELECT provider, name, title_call, cost_source, CASE WHEN {IS_OUTDATED} THEN rowid END AS outdated,
               count(input), sum(failed), sum(lacks_usage), total(cost), sum(instead_of), min(start_us),
               {sums}{columns}
        FROM observations INDEXED BY calls
        WHERE kind = 'generation' AND {_PERIOD} AND {selected} GROUP BY 1, 2, 3, 4, 5, input IS NULL{columns}
    """
    for provider, model, is_title, source, outdated, *figures in store.query(query, edition(), *period, *values):
        requests, failed, lacking, total, instead_of, start_us, *rest = figures
        usage = Usage(**{bucket: rest.pop(0) or 0 for bucket in Usage.__struct_fields__})
        cost = Cost(total, source, instead_of=instead_of) if source else None
        if requests and model:
            cost = store.pricer.cost(usage, provider or None, model, start_us, cost, outdated is not None)
        costs: dict[str, float] = {cost.source: cost.total} if cost else {}
        yield (
            rest,
            provider,
            model,
            is_title,
            Spending(requests, failed, usage, costs, 0 if cost else requests, lacking),
        )


def _tools(store: Store, by: Sequence[str], period: tuple[int, int]) -> dict[Group, ToolUse]:
    columns, (selected, values) = ", ".join(map(_COLUMNS.__getitem__, by)), store.selection.of_others()
    query = f"""
        SELECT sum(failed), group_concat(duration_us), {columns} FROM observations INDEXED BY tools
        WHERE kind = 'tool' AND {_PERIOD} AND {selected} GROUP BY {columns}
    """
    failures: dict[Group, int] = defaultdict(int)
    durations: dict[Group, list[int]] = defaultdict(list)
    for failed, listed, *names in store.query(query, *period, *values):
        for group in _groups(by, names):
            failures[group] += failed
            durations[group] += map(int, listed.split(","))
    uses = {}
    for group in _in_order(by, {group: len(taken) for group, taken in durations.items()}):
        taken = sorted(durations[group])
        p95 = taken[math.ceil(len(taken) * 0.95) - 1]
        uses[group] = ToolUse(len(taken), failures[group], statistics.median(taken) / 1e6, p95 / 1e6)
    return uses


def _groups(by: Sequence[str], values: Sequence[Any]) -> set[Group]:
    """All that these values count towards. That is more than one at a level only for several tags."""
    innermost = product(*map(_names, by, values))
    return {group[:depth] for group in innermost for depth in range(1, len(by) + 1)}


def _names(field: str, value: Any) -> list[str]:
    if field in PERIODS:
        return [period_of(field, datetime.date.fromtimestamp(value * _QUARTER_HOUR_US / 1e6))]
    return json.loads(value) or [UNTAGGED] if field == "tag" else [value or UNKNOWN]


def _in_order(by: Sequence[str], weights: Mapping[Group, float]) -> list[Group]:
    """Periods as they passed, and all else with the heaviest first."""

    def place(group: Group) -> list[tuple[float, str]]:
        return [(0 if by[at] in PERIODS else -weights[group[: at + 1]], name) for at, name in enumerate(group)]

    return sorted(weights, key=place)
