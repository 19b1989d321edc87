"""The entry point for agents written in Python."""

import os
import sys
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self, Unpack

from tracespool.api import decorating, keywords, nesting, placing, scopes
from tracespool.api.drafts import Draft
from tracespool.api.fields import GenerationStart, SpanStart
from tracespool.api.handles import Generation, Span
from tracespool.api.recorder import LONGEST_DISK_WAIT, Recorder, Undelivered
from tracespool.api.snapshots import plain, snapshot, text_of
from tracespool.api.totals import Totals
from tracespool.contract.hookspecs import Backend
from tracespool.engine import provider_metadata
from tracespool.model.observations import Kind
from tracespool.settings.schema import Flow
from tracespool.system import log

Parent = Span | str | None
"""A handle, a span's id or a W3C `traceparent`."""

_pickled: "weakref.WeakValueDictionary[str, Client]" = weakref.WeakValueDictionary()
_unpickled: list["Client"] = []


class Client(decorating.Observer):
    """Records traces. It is safe to share among threads and tasks, and to use after a fork.

    Any setting can be given by keyword, a table as a dictionary: `Client(langfuse={"public_key": …})`.
    """

    def __init__(
        self,
        *,
        backends: Sequence[str | Backend] | str | None = None,
        trace_name: str | None = None,
        mask: Callable[[str], str] | None = None,
        settings_file: keywords.PathLike | None = None,
        project_dir: keywords.PathLike | None = None,
        **settings: Any,
    ) -> None:
        self._recorder = Recorder(*keywords.load(settings, backends, settings_file, project_dir), mask)
        weakref.finalize(self, self._recorder.retire).atexit = False
        if self._recorder.settings.verbose:
            log.to_stream(sys.stderr)
        self._trace_name, self._token = trace_name, os.urandom(16).hex()
        self._arguments = settings | {"backends": backends, "trace_name": trace_name, "mask": mask}
        self._arguments |= {"settings_file": settings_file, "project_dir": project_dir}
        self._start()

    def trace(self, name: str | None = None, *, parent: Parent = None, **fields: Unpack[SpanStart]) -> Span:
        """Begin a new trace, whatever is under way, or with `parent` carry on a caller's."""
        return self._begin("turn", name or self._trace_name or "trace", parent, fields)

    def span(self, name: str, *, parent: Parent = None, **fields: Unpack[SpanStart]) -> Span:
        return self._begin("span", name, parent, fields)

    def tool(self, name: str, *, parent: Parent = None, **fields: Unpack[SpanStart]) -> Span:
        return self._begin("tool", name, parent, fields)

    def generation(self, name: str, *, parent: Parent = None, **fields: Unpack[GenerationStart]) -> Generation:
        return Generation(self, "generation", name, parent, fields)

    def event(self, name: str, *, parent: Parent = None, **fields: Unpack[SpanStart]) -> Span:
        """Record an instant. It has ended when this returns."""
        event = self._begin("event", name, parent, fields)
        event.end()
        return event

    def current(self) -> Span | None:
        """The innermost `with` block, observed function or framework's run of this thread or task."""
        found = nesting.parent(self._recorder)
        return found if isinstance(found, Span) else None

    @contextmanager
    def flow(self, id: str, step: str | None = None, args: Mapping[str, object] | None = None) -> Iterator[None]:
        """Traces begun in this block are a step of a flow. `flow_args` chooses which arguments are kept."""
        copied, step = plain(snapshot(args)), None if step is None else text_of(step)
        flow = Flow(id=text_of(id), step=step, args=copied if isinstance(copied, dict) else {})
        scope = scopes.Scope(self._recorder, flow, sys._getframe()).enter()
        try:
            yield
        finally:
            scope.leave()

    def provider_metadata(self, provider: str, model: str = "") -> dict[str, Any]:
        """The fields of `providers.<provider>.metadata` for the current trace, as an SDK's `extra_body`."""
        settings, writer = self._recorder.settings, self._recorder.writer
        configured = {name.lower(): one for name, one in settings.providers.items()}.get(provider.lower())
        if configured is None or not writer.pipeline.is_on:
            return {}
        span = self.current()
        trace = writer.pipeline.context.complete(writer.builder.trace_of(span._draft if span else None))
        dialect = provider_metadata.dialect_of(provider, model)
        tags = writer.pipeline.tags_for_a_provider(trace.tags)
        return provider_metadata.request_fields(configured.metadata, dialect, trace.session_id, trace.user_id, tags)

    def usage(self) -> Totals:
        """Totals of the model calls that have ended, whether or not they were sampled or delivered."""
        writer = self._recorder.writer
        writer.drain(LONGEST_DISK_WAIT, "ended")
        return writer.totals

    def flush(self, timeout: float | None = None) -> Undelivered:
        """Deliver what has ended, waiting at most `timeout` seconds (`shutdown_timeout` by default)."""
        return self._recorder.flush(timeout)

    def close(self) -> Undelivered:
        """Flush and stop; this also runs at exit. What is undelivered stays in the spool for a later run."""
        return self._recorder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        _pickled[self._token] = self
        return _unpickle, (self._token, self._arguments)

    def _start(self) -> None:
        """At once, since an earlier run may have left something to deliver."""
        _ = self._recorder.writer

    def _begin_observed(self, kind: str, name: str, fields: Mapping[str, Any]) -> Span:
        current = nesting.parent(self._recorder)
        if kind == "span" and not isinstance(current, Span):
            return self.trace(name, parent=current, **fields)
        span: Span = getattr(self, kind)(name, parent=current, **fields)
        return span

    def _begin(self, kind: Kind, name: str, parent: Parent, fields: Mapping[str, Any]) -> Span:
        return (Generation if fields.get("kind") == "generation" else Span)(self, kind, name, parent, fields)

    def _open(self, kind: Kind, name: str, parent: Parent, fields: Mapping[str, Any]) -> Draft:
        recorder = self._recorder
        current = None if kind == "turn" or isinstance(parent, Span) else nesting.parent(recorder)
        if "id" in fields or "trace_id" in fields:
            fields = dict(fields)
            ids = fields.pop("id", None), fields.pop("trace_id", None)
        else:
            ids = None, None
        draft = placing.place(kind, name, _place_of(parent), _place_of(current), recorder.open.values(), *ids)
        draft.set(fields)
        if draft.parent is None:
            if flow := nesting.flow(recorder):
                draft.values["flow"] = flow
            if draft.kind != "turn" and self._trace_name:
                draft.values["trace_name"] = self._trace_name
        elif draft.kind == "generation" and "reported_by" in draft.values:
            draft.note_enclosing_call()
        recorder.begin(draft)
        return draft


def _place_of(parent: object) -> Draft | str | None:
    return parent._draft if isinstance(parent, Span) else None if parent is None else text_of(parent)


def _unpickle(token: str, arguments: dict[str, Any]) -> Client:
    """One client in each process, however many tasks bring it along."""
    if (client := _pickled.get(token)) is None:
        client = _pickled[token] = Client(**arguments)
        client._token = token
        _unpickled.append(client)
    return client
