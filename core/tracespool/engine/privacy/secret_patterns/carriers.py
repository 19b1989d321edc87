"""Secrets that have no name, and are known by their place in a URL, a header, a call or a file's format."""

from collections.abc import Callable
from typing import Any

from tracespool.engine.privacy.secret_patterns import names, values
from tracespool.engine.privacy.secret_patterns.names import Secrecy
from tracespool.engine.privacy.secret_patterns.scanning import (
    NEXT_LINE,
    QUOTE,
    REACH,
    Found,
    Rule,
    Text,
    compiled,
    last_group,
)

_STRING = rf"""{QUOTE}([^"'`\n\\]+){QUOTE}"""
_WORD = r"""([^\s"'\\]+)"""
_FIRST_ARGUMENT = r"""[^,()\n]+, *"""
_VALUE_FIRST = (
    rf"""(?:[vV]alue{QUOTE}: ?|setValue\(|- value: )(?:{QUOTE})?([^\s"'\\]+)(?:{QUOTE})?"""
    rf"(?:, ?|,?{NEXT_LINE})(?:{QUOTE})?(?:[nN]ame|[kK]ey|forHTTPHeaderField)(?:{QUOTE})?: ?"
)
_TAB = r"(?:\t|\\t)"
_PORT = r":(?:[56]\d{3}|25060|26257|\*):"
_JAR = r"""[\w.%-]+=(?:\\*"[^\s";]+")?[^\r\n"'`\\]*"""
_SIGNERS = r"(?:jwt\.(?:sign|verify|encode|decode)|createHmac)"
_LOGINS = (
    r"(?:auth ?[=:] ?[(\[]|(?:Basic|Digest)Auth\w*\(|basic_?[aA]uth\(|Credentials?\(|\.login\(|\.authenticate\("
    r"|AuthenticationToken\(|\.basic\()"
)


def _is_password(value: str) -> bool:
    return values.is_secret(value, Secrecy.CERTAIN)


def _is_url_password(value: str) -> bool:
    return values.is_literal(value) and not compiled(r"\d{1,5}[/?#]").match(value)  # that is a port


def _is_url_token(value: str) -> bool:
    return values.is_generated(value) and not ("." in value and "/" in value)  # a host and a path


def _is_bearer(value: str) -> bool:
    return not compiled(r"[A-Z]?[a-z]{1,18}(?:-[a-z]+)?\.?|[A-Z_]+").fullmatch(value)


def _is_jar(cookies: str) -> bool:
    return any(values.is_literal(value) for value in compiled(r"=([^;]{4,})").findall(cookies))


def _is_pgpass(password: str) -> bool:
    return _is_password(password) and not compiled(r"[\da-f*]{1,4}(?::.*)?").fullmatch(password)  # an IPv6 address


def _before_its_name(text: Text, match: Any) -> Found:
    start, end = match.span(1)
    is_secret = values.is_secret(text.text[start:end][:REACH], names.secrecy(match[2].decode()))
    is_next_item = b" - " in text.ascii[end : match.start(2)] or b"\n- " in text.ascii[end : match.start(2)]
    return [(start, end)] if is_secret and not is_next_item else [], match.end()


def _kubernetes_data(text: Text, match: Any) -> Found:
    """Whatever a Secret holds is secret, under any name."""
    around = text.text[max(0, match.start() - 1000) : match.end() + 4000]
    kinds = compiled(r"kind\W+(Secret|ConfigMap)\b")
    cut = min(match.start(), 1000)
    kinds_near = kinds.findall(around[:cut].rpartition("---")[2])[-1:] or kinds.findall(around[cut:])[:1]
    if kinds_near != ["Secret"]:
        return [], match.end()
    indent = len(match[1]) - len(match[1].rstrip(b" "))
    entry = rf"""{NEXT_LINE}(?<= {{{min(indent, 20)}}})(?:{QUOTE})?[\w.-]+(?:{QUOTE})?: [^\n]+"""
    end = text.run_end(rf"[^\n]*+(?:{entry})*+", match.end(1))
    return [(match.end(1), end)], end


def _rule(hint: str, pattern: str, judge: Callable[[str], bool] = _is_password) -> Rule:
    return Rule(pattern, last_group(judge), hint)


_IN_URLS = (
    _rule(r"://\S+@", r"""://[^\s/:"'\[]*:([^\s"'@]+(?:@[^\s/"'@]+)*)@""", _is_url_password),
    _rule(r"://\S+@", r"://([\w.+/=-]{20,})(?::|:x-oauth-basic)?@", _is_url_token),
    _rule("%40", r"%3A%2F%2F[\w.-]*%3A([\w.%-]+?)%40", _is_url_password),
    _rule(r"@(?:tcp|unix)\(", r"""\w:([^\s"':]+)@(?:tcp|unix)\(""", _is_url_password),
    _rule(":thin:|sqlplus", r"""(?:oracle:thin:|sqlplus )\w+/([^\s"'@]+)@""", _is_url_password),
)
_IN_HEADERS = (
    _rule("(?i:bearer)", r"""(?i:bearer)(?: +|%20|\\*", ?\\*"|["'] ?\+ ?\\*["'])([\w.~+/|:-]{12,}=*)""", _is_bearer),
    _rule("Basic ", r"Basic ([A-Za-z0-9+/]{16,}=*)", values.is_generated),
    _rule("response=", rf"response={QUOTE}([0-9a-f]{{32,}})"),
    _rule("(?i:cookie)", rf"(?i:cookie)(?:(?:{QUOTE})?\]?(?:: ?| ?= ?)|{QUOTE}, ?)(?:\[?{QUOTE})?({_JAR})", _is_jar),
    _rule("OTLP_", rf"OTLP_(?:[A-Z]+_)?HEADERS(?:{QUOTE})?(?:=|: )(?:{QUOTE})?[\w-]+={_WORD}"),
)
_IN_FILES = (
    _rule(
        "(?i:passw)", rf"(?:(?:machine|login) +\S+[ \t]+|(?:machine|login|user) +\S+{NEXT_LINE})password +{_WORD}"
    ),  # .netrc
    _rule(_PORT, rf"[\w*]{_PORT}(?:[A-Za-z][\w-]*|\*):(?:[A-Za-z][\w.@-]*|\*):{_WORD}", _is_pgpass),
    _rule("SecureString", rf"{_TAB}SecureString{_TAB}{_WORD}"),  # the text output of AWS's parameter store
    _rule(rf"[US]E{_TAB}", rf"(?:TRUE|FALSE){_TAB}\d+{_TAB}[\w.-]+{_TAB}{_WORD}"),  # a cookie jar
    _rule(
        "(?i:entified (?:with|by))", r"""(?i:identified (?:with \w+ )?by) (?:\\*['"]([^'"\n\\]+)|([\w#$]*\d[\w#$]*))"""
    ),
    Rule(
        rf"""(?:stringD|[^a]d)ata(?:{QUOTE})?:(?: \{{)?({NEXT_LINE})[\\"]*[\w.-]+[\\"]*: """,
        _kubernetes_data,
        "Secret",
    ),
    Rule(rf"{_VALUE_FIRST}(?:{QUOTE})?([\w.-]+)", _before_its_name, r"""alue[\\"']+:|setValue\(|- value: """),
)
_IN_CALLS = (
    _rule(_LOGINS, rf"{_LOGINS}{_FIRST_ARGUMENT}{_STRING}"),
    _rule("getConn", rf"getConnection\({_FIRST_ARGUMENT}{_FIRST_ARGUMENT}{_STRING}"),
    _rule(r"jwt\.|Hmac", rf"{_SIGNERS}\((?:\{{[^{{}}\n]*\}}, *|{_FIRST_ARGUMENT}){_STRING}"),
    _rule(r"btoa|64encode\(|\.from\(", rf"""(?:btoa|b64encode|Buffer\.from)\(b?{QUOTE}[\w.@-]+:([^\s"'`\\]+)"""),
    _rule(r"Fernet|hmac\.|-Secure", rf"(?:Fernet\(|hmac\.new\(|ConvertTo-SecureString (?:-String )?)b?{_STRING}"),
)

RULES = _IN_URLS + _IN_HEADERS + _IN_FILES + _IN_CALLS
