"""Replaces secrets in every string of an observation."""

import re
from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec

from tracespool.engine.privacy import secret_patterns
from tracespool.model.observations import Observation
from tracespool.model.rewriting import rewrite, valid_unicode
from tracespool.system.patterns import compile_linear

REDACTED = "[REDACTED]"
_SHORTEST_CREDENTIAL = 6  # replacing anything shorter would shred ordinary words
_REMEMBERED, _LONGEST_REMEMBERED = 256, 64_000

_other_fields = attrgetter(*(one for one in Observation.__struct_fields__ if one not in ("trace", "input", "output")))
_pack = msgspec.msgpack.Encoder().encode


class Redactor:
    def __init__(self, patterns: Sequence[str] = (), credentials: Sequence[str] = (), *, secrets: bool = True):
        self._secrets = secrets
        self._credentials = [value for value in credentials if len(value) >= _SHORTEST_CREDENTIAL]
        self._any_credential = compile_linear("|".join(map(re.escape, self._credentials)).encode())
        self._patterns = [compile_linear(pattern) for pattern in patterns]
        # A text stands in a tool's span and in the model calls around it, and a trace's fields in all of its spans.
        self._recent_text = lru_cache(_REMEMBERED)(self._text)
        self._cleared: set[bytes] = set()

    def observation(self, observation: Observation) -> Observation:
        unseen = None if self._patterns else self._unseen(observation)
        if unseen is None or self._is_suspicious(observation, unseen):
            ids = (observation.trace.session_id, observation.trace.user_id)  # which may look like a stranger's keys
            redacted: Observation = self._rewrite(observation, ids=ids)
            if unseen is None or redacted != observation:
                return redacted
        if len(self._cleared) > _REMEMBERED:
            self._cleared.clear()
        self._cleared.update(packed for packed in unseen if len(packed) <= _LONGEST_REMEMBERED)
        return observation

    def value(self, value: Any, label: str = "") -> Any:
        return self._rewrite(value, label)

    def text(self, text: str, label: str = "") -> str:
        return self._recent_text(text, label) if len(text) <= _LONGEST_REMEMBERED else self._text(text, label)

    def _unseen(self, observation: Observation) -> dict[bytes, object] | None:
        """Its trace and parts by their MessagePack, less those found to hold no secret. None if that cannot be said."""
        parts = [part for message in (*observation.input, *observation.output) for part in message.parts]
        try:
            return {packed: one for one in (observation.trace, *parts) if (packed := _pack(one)) not in self._cleared}
        except (UnicodeEncodeError, OverflowError):
            return None

    def _rewrite(self, value: Any, label: str = "", ids: tuple[str | None, ...] = ()) -> Any:
        given_away = set(secret_patterns.secrets_in(value)) if self._secrets else set()

        def change(text: str, label: str) -> str:
            return REDACTED if text in given_away else self.text(text, label or ("id" if text in ids else ""))

        return rewrite(value, change, label)

    def _is_suspicious(self, observation: Observation, unseen: dict[bytes, object]) -> bool:
        """MessagePack holds every string unescaped, so one scan of it clears the text of the usual observation."""
        try:
            text = b"".join((*unseen, _pack(_other_fields(observation))))
        except (UnicodeEncodeError, OverflowError):
            return True
        if self._credentials and self._any_credential.search(text):
            return True
        structures = [observation.metadata, observation.parameters, *unseen.values()]
        return self._secrets and (secret_patterns.is_suspicious(text) or secret_patterns.is_telling(structures))

    def _text(self, text: str, label: str) -> str:
        text = valid_unicode(text)
        if self._secrets and secret_patterns.is_secret_field(label, text):
            return REDACTED
        spans = self._find(text, label)
        spans += secret_patterns.find_behind_layout(text, lambda plain: self._find(plain, label))
        return _blot(text, spans) if spans else text

    def _find(self, text: str, label: str) -> list[tuple[int, int]]:
        spans = [match.span() for pattern in self._patterns for match in pattern.finditer(text)]
        if len(text) >= _SHORTEST_CREDENTIAL:
            for credential in self._credentials:
                spans += [match.span() for match in re.finditer(re.escape(credential), text)]
            if self._secrets:
                spans += (*secret_patterns.find(text, label), *secret_patterns.find_in_json(text))
        return spans


def _blot(text: str, spans: list[tuple[int, int]]) -> str:
    """All spans are found in the original, so one replacement cannot hide part of a secret from another."""
    pieces, position = [], 0
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if start >= position:
            pieces += [text[position:start], REDACTED]
        position = max(position, end)
    return "".join([*pieces, text[position:]])
