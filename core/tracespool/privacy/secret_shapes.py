"""What secrets look like. Ordinary source code, hashes and UUIDs must not match."""

import re
from collections.abc import Iterator

from tracespool.patterns import compile_linear

Spans = Iterator[tuple[int, int]]

_WORD = r"[A-Za-z0-9_-]"
_ALNUM = r"[A-Za-z0-9]"

# Each of these begins distinctively enough to need no context.
_TOKENS = (
    rf"sk-(?:ant|proj|svcacct|admin|or-v1|lf|helicone)-{_WORD}{{12,}}",
    rf"pk-(?:lf|helicone)-{_WORD}{{12,}}",
    rf"AIza{_WORD}{{30,}}|ya29\.{_WORD}{{20,}}|GOCSPX-{_WORD}{{20,}}",
    rf"(?:gsk_|xai-|pplx-|r8_|nvapi-|lsv2_[a-z]{{2}}_){_ALNUM}{{30}}{_WORD}*",
    rf"hf_{_ALNUM}{{30,}}",
    r"(?:AKIA|ASIA)[0-9A-Z]{16}|ABSK[A-Za-z0-9+/]{60,}=*",
    r"do[opr]_v1_[0-9a-f]{64}",
    rf"hv[sb]\.{_WORD}{{24,}}",
    rf"gh[pousr]_{_ALNUM}{{20,}}|github_pat_\w{{22,}}",
    rf"gl(?:pat|dt|rt|ptt|cbt)-{_WORD}{{20}}[\w.-]*|ATBB{_ALNUM}{{24,}}|ATATT3[\w=-]{{40,}}",
    rf"npm_{_ALNUM}{{30,}}|pypi-Ag{_WORD}{{30,}}|rubygems_[0-9a-f]{{48}}|dckr_pat_{_WORD}{{20,}}",
    rf"xox[abeoprs]-{_WORD}{{10,}}|xapp-\d-{_WORD}{{10,}}",
    r"hooks\.slack\.com/(?:services|workflows|triggers)/[A-Za-z0-9/]{20,}",
    rf"discord(?:app)?\.com/api/webhooks/\d+/{_WORD}{{20,}}",
    rf"\d{{8}}:AA{_WORD}{{30,}}",
    rf"[sr]k_(?:live|test)_{_ALNUM}{{16,}}|whsec_{_ALNUM}{{24,}}|SG\.{_WORD}{{20,}}\.{_WORD}{{30,}}",
    rf"eyJ{_WORD}{{8,}}\.{_WORD}{{8,}}\.{_WORD}*",
    r"AGE-SECRET-KEY-1[0-9A-Z]{50,}",
    # To its end line, or as far as it goes where the text was cut. Dashes come singly in the body.
    r"-----BEGIN[A-Z0-9 ]* PRIVATE KEY(?: BLOCK)?-----(?:[^-]|-[^-])*(?:-----END[A-Z0-9 ]*-----)?",
)

_SECRET_WORDS = r"secret|token|passw(?:or)?d|passphrase|credentials?|(?:api|access|secret|private|account)[_-]?key"
_SECRET_NAME = rf"(?i:{_SECRET_WORDS})|_(?:KEY|PASS|PWD)"
_QUOTE = r"""\\?["']"""
_NOT_A_LETTER = r"(?:^|[^A-Za-z0-9_-]|\\[nrt])"

# In these the last group that matched is the secret, and the rest is context.
_BARE_KEY = rf"(sk-{_WORD}{{20,}})"
_URL_PASSWORD = r"://[^\s/:@\"']*:([^\s/\"']+)@"
_HEADER = (
    r"(?i:bearer) +([\w.~+/-]{12,}=*)"
    rf"|(?i:authorization)(?:{_QUOTE})? *[:=] *(?:{_QUOTE})?(?i:basic|token|bearer) +([\w.~+/-]{{6,}}=*)"
)
_ASSIGNMENT = (
    rf"(?:{_SECRET_NAME})(?:{_QUOTE})?\]?[ \t]*(?::=|=>|[=:])[ \t]*"
    rf"""(?:{_QUOTE}([^"'\n]+){_QUOTE}|(?:{_QUOTE})?([^\s"'&,;]+))"""
)

_tokens = compile_linear("|".join(_TOKENS))
_bare_keys = compile_linear(_NOT_A_LETTER + _BARE_KEY)
_in_context = compile_linear(f"{_URL_PASSWORD}|{_HEADER}")
_assignments = compile_linear(_ASSIGNMENT)

SUSPICIOUS = "|".join((*_TOKENS, _BARE_KEY, _URL_PASSWORD, _HEADER, _ASSIGNMENT))
"""Matches somewhere in any text for which `find` yields something."""
SECRET_FIELD = rf"(?i:{_SECRET_WORDS}|authorization|cookie)|_(?:KEY|PASS|PWD)"
"""The ending of a dictionary key whose value is a secret."""

_secret_field = re.compile(rf"(?:{SECRET_FIELD})\Z")
_PLACEHOLDER = re.compile(r"[$<{%\[(=]|env:|\*\*\*|\.\.\.")
_EXPRESSION = re.compile(r"[A-Za-z_][\w.?]*+[(\[]|(?:[A-Za-z_]++\??\.)++[A-Za-z_]\w*+[)!]*+$")
_WORDS_ONLY = re.compile(r"[A-Za-z_./ -]++\W*+$")
_NAME = re.compile(r"[A-Za-z][a-z]*+\d{0,2}(?:(?:_|(?=[A-Z]))[A-Za-z][a-z]*+\d{0,2}){0,3}\W*+$")


def find(text: str) -> Spans:
    for match in _tokens.finditer(text):
        yield match.span()
    for match in _bare_keys.finditer(text):
        if not _WORDS_ONLY.match(match[1]) or match[1].count("-") < 3:  # sk-learn-in-a-long-name is no key
            yield match.span(1)
    for match in _in_context.finditer(text):
        value = match[match.lastindex]
        is_prose = match.lastindex == 2 and _WORDS_ONLY.match(value) and value.islower() and len(value) < 20
        if not (is_prose or _PLACEHOLDER.match(value)):
            yield match.span(match.lastindex)
    for match in _assignments.finditer(text):
        start, end = match.span(match.lastindex)
        if _assigns_a_secret(text[match.start() : start], text[start:end].rstrip("\\"), match.lastindex == 1):
            yield start, end - (text[end - 1] == "\\")


def is_secret_field(name: str, value: str) -> bool:
    return bool(value and _secret_field.search(name[-32:])) and not _PLACEHOLDER.match(value)


def _assigns_a_secret(lead: str, value: str, quoted: bool) -> bool:
    """`lead` runs from the telling end of the name to the value, as in `_KEY="`."""
    if not value or _PLACEHOLDER.match(value) or (not quoted and _EXPRESSION.match(value)):
        return False
    if lead.isupper() and lead.rstrip("\\\"'").endswith("=") and " " not in lead:
        return True  # NAME=value, as in a shell or an env file
    if quoted:
        is_password = "pass" in lead.lower()
        return " " not in value and len(value) >= (4 if is_password else 16 if _WORDS_ONLY.match(value) else 8)
    if "pass" in lead.lower() and len(value) >= 6 and re.search(r"\d", value):
        return True
    # Unquoted, it may be a variable or a type. Those read as a few words; secrets do not.
    return len(value) >= 8 and not _NAME.match(value) and not (_WORDS_ONLY.match(value) and len(value) < 24)
