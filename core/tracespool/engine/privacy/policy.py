"""One backend's privacy rules, applied in their order: strip or hide, mask, redact, and only then cut."""

from collections.abc import Sequence
from functools import partial
from typing import Any, get_args

from msgspec.structs import replace

from tracespool.engine.privacy.masking import Mask, masked
from tracespool.engine.privacy.redaction import Redactor
from tracespool.engine.privacy.tool_content import ToolRules
from tracespool.model.content import Message, ToolResult
from tracespool.model.observations import FLOW_ARGUMENT, Observation, Trace
from tracespool.settings.resolved import BackendConfig
from tracespool.settings.rules import CREDENTIALS, DESTINATION, Rules
from tracespool.settings.schema import Mode, Privacy
from tracespool.system import log, repositories
from tracespool.system.guard import guarded, whereabouts

_FLOW_ARGUMENT_LENGTH = 200
_MODES: tuple[Mode, ...] = get_args(Mode)


class Policy:
    """`restrictions` come from files that are not trusted, so they can only make the rules stricter."""

    def __init__(
        self,
        backend: BackendConfig,
        credentials: Sequence[str],
        restrictions: Sequence[Rules] = (),
        mask: Mask | None = None,
    ) -> None:
        parties, asked = _by_key(restrictions), partial(_asked, restrictions, backend.name)
        self._mask = mask
        self._last_trace: tuple[Trace | None, Trace | None] = None, None
        privacy, tools = backend.privacy, backend.tools
        is_wanted = (
            all(party.get(key, True) for party in parties for key in (("enabled",), (backend.name, "enabled")))
            and all(backend.name in map(str.lower, names) for names in asked("backends"))
            and all(destination == backend.destination for destination in asked(DESTINATION))
        )
        self._sample_rate = min(asked("sample_rate"), default=1.0)
        modes: list[Any] = [privacy.mode, *asked("privacy", "mode")] if is_wanted and self._sample_rate else ["off"]
        self.mode: Mode = max(modes, key=_MODES.index)
        self._redactor = redactor_for(privacy, credentials, restrictions, backend.name)
        self._tools = ToolRules(
            enabled=all((tools.enabled, *asked("tools", "enabled"))),
            logs_input=[tools.log_input, *asked("tools", "log_input")],
            logs_output=[tools.log_output, *asked("tools", "log_output")],
            hide_paths=[path for paths in (tools.hide_paths, *asked("tools", "hide_paths")) for path in paths],
            max_bytes=min((tools.max_bytes, *asked("tools", "max_bytes"))),
        )

    def apply(self, observation: Observation) -> Observation | None:
        """What the backend may have of `observation`. If a rule fails, that is its skeleton alone."""
        if self.mode == "off" or not is_sampled(observation, self._sample_rate):
            return None
        with guarded("applying privacy rules"):
            if self.mode == "metadata_only":
                return self._redactor.observation(_metadata_only(observation, "privacy.mode"))
            return self._cut(self._redactor.observation(self._masked(self._hide(observation))))
        return _skeleton(observation)

    def _hide(self, observation: Observation) -> Observation:
        output = self._tools.hide(observation.output)
        status = observation.status_message
        if status:  # where it repeats a tool's error, it shares that error's fate
            status = dict(zip(_errors(observation.output), _errors(output), strict=True)).get(status, status)
        if self._last_trace[0] is not observation.trace:
            self._last_trace = observation.trace, replace(observation.trace, directory=None, project_directory=None)
        trace, hidden_input = self._last_trace[1], self._tools.hide(observation.input)
        return replace(observation, trace=trace, input=hidden_input, output=output, status_message=status)

    def _masked(self, observation: Observation) -> Observation:
        try:
            return masked(observation, self._mask) if self._mask else observation
        except Exception as error:  # noqa: BLE001
            log.warning("the mask failed, so content is withheld", error=whereabouts(error))
            return _metadata_only(observation, "a failed mask")

    def _cut(self, observation: Observation) -> Observation:
        trace, status = observation.trace, observation.status_message
        if not (status or self._tools.is_too_long(observation.input + observation.output) or _has_long_metadata(trace)):
            return observation
        if _has_long_metadata(trace):
            metadata = {
                name: value[:_FLOW_ARGUMENT_LENGTH] if name.startswith(FLOW_ARGUMENT) else value
                for name, value in trace.metadata.items()
            }
            trace = replace(trace, metadata=metadata)
        return replace(
            observation,
            trace=trace,
            input=self._tools.cut(observation.input),
            output=self._tools.cut(observation.output),
            status_message=status and self._tools.cut_text(status),
        )


def redactor_for(
    privacy: Privacy, credentials: Sequence[str], restrictions: Sequence[Rules], backend: str = ""
) -> Redactor:
    """Without `backend`, only the restrictions that name none apply."""
    asked, keys = partial(_asked, restrictions, backend), (("privacy", "redact"), (backend, "privacy", "redact"))
    added = [entry.value for rules in restrictions for entry in rules if entry.key in keys]
    return Redactor(
        [pattern for patterns in (privacy.redact, *added) for pattern in patterns],
        [secret for secrets in (credentials, *asked(*CREDENTIALS)) for secret in secrets],
        secrets=any((privacy.redact_secrets, *asked("privacy", "redact_secrets"))),
    )


def is_sampled(observation: Observation, rate: float) -> bool:
    """It goes by the trace id, so every process keeps the same traces, whole."""
    return rate >= 1 or int((observation.trace.own_id or observation.trace.id)[-8:], 16) < rate * 2**32


def _by_key(restrictions: Sequence[Rules]) -> list[dict[tuple[str, ...], Any]]:
    return [{entry.key: entry.value for entry in rules} for rules in restrictions]


def _asked(restrictions: Sequence[Rules], backend: str, *key: str) -> list[Any]:
    answers = (party.get((backend, *key), party.get(key)) for party in _by_key(restrictions))
    return [answer for answer in answers if answer is not None]


def _errors(messages: Sequence[Message]) -> list[str | None]:
    return [part.error for message in messages for part in message.parts if isinstance(part, ToolResult)]


def _has_long_metadata(trace: Trace) -> bool:
    return max(map(len, trace.metadata.values()), default=0) > _FLOW_ARGUMENT_LENGTH


def _metadata_only(observation: Observation, why: str) -> Observation:
    trace = observation.trace
    from_path = trace.project == repositories.name_of(trace.project_directory or trace.directory or "")
    named_by_title = trace.title and trace.title in trace.name
    return replace(
        observation,
        trace=replace(
            trace,
            name=trace.name.replace(trace.title or "", "session") if named_by_title else trace.name,
            title=None,
            directory=None,
            project_directory=None,
            project=None if from_path else trace.project,
            metadata={key: value for key, value in trace.metadata.items() if not key.startswith(FLOW_ARGUMENT)},
        ),
        input=(),
        output=(),
        hidden_by=why,
        status_message=None,
        metadata=_numbers(observation.metadata),
        parameters=_numbers(observation.parameters),
    )


def _skeleton(observation: Observation) -> Observation:
    """No free text at all but the session's id, without which it would be lost."""
    trace = observation.trace
    return Observation(
        key=observation.key,
        kind=observation.kind,
        name=observation.kind,
        trace=Trace(id=trace.id, name="withheld", source=trace.source, session_id=trace.session_id),
        span_id=observation.span_id,
        parent_id=observation.parent_id,
        start_us=observation.start_us,
        end_us=observation.end_us,
        started_by=observation.started_by,
        level=observation.level,
        error_type="error" if observation.failed else None,
        usage=observation.usage,
        cost=observation.cost,
        hidden_by="a failed privacy rule",
    )


def _numbers(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if isinstance(value, int | float)}
