"""All of one session, as the page draws it."""

from typing import Any

import msgspec

from tracespool.insights.sessions import as_tree
from tracespool.insights.viewer.context import context_notes
from tracespool.model.gist import with_their_shape
from tracespool.model.observations import Observation

_CONTENT_FIELDS = ("text", "value", "input", "output")
_UNSHOWN_FIELDS = ("key", "span_id", "parent_id", "path")


def details(observations: list[Observation]) -> dict[str, Any]:
    """A tool's arguments and result recur in the calls around it, so a part holds only their place in `contents`."""
    notes = context_notes(observations)
    places: dict[bytes, int] = {}
    rows = []
    for observation, lasts in as_tree(observations):
        row: dict[str, Any] = msgspec.to_builtins(observation)
        for message in (*row.get("input", ()), *row.get("output", ())):
            for part in message["parts"]:
                part.pop("id", None)
                if "input" in part:
                    part["input"] = with_their_shape(part["input"])
                for field in _CONTENT_FIELDS:
                    if field in part:
                        part[field] = places.setdefault(msgspec.json.encode(part[field]), len(places))
        for field in _UNSHOWN_FIELDS:
            row.pop(field, None)
        if observation.lacks_usage:
            row["lacks_usage"] = True
        if lasts:
            del row["trace"]
        rows.append(row | notes.get(observation.key, {}) | {"depth": len(lasts)})
    return {"rows": rows, "contents": [*map(msgspec.Raw, places)]}
