"""Tells a secret from what else may stand in its place: a placeholder, a path, a sentence, a piece of code."""

from tracespool.engine.privacy.secret_patterns.names import Secrecy, mentions_a_secret, words
from tracespool.engine.privacy.secret_patterns.scanning import compiled

_PLACEHOLDER = "(?s)" + "|".join(
    (
        r"\$[{(].*|\$(?:[A-Z_][A-Z\d_]*|[a-z_]+(?:[A-Z][a-z]+)*|\d|env:\w+)|%[A-Za-z_]\w*%",  # a shell's variable
        r"""[#%]?\{(?:[{%].*|(?:[\w.:!(\[' ][\w.:!()\[\]'" ]*)?(?:\}|\}\W?\{.*)?)|<%.*""",  # a template's
        r"(?:%(?:\(\w+\))?\d{0,2}[srd]\W?)+",  # a format's
        r"(?:env|file|op|vault|arn):.*|ENC\[.*",  # kept elsewhere
        r"<.*>|<\w+>.*|\[[\w -]*\]|(?i:your[-_ ].*)",  # for the reader to fill in
        r"\W{1,3}|[-*.:xX_•…]+|[\w-]{0,12}(?:\.\.\.|…|\*{3,})",  # masked already
        r"[~^]\d+(?:\.\d+){1,2}|(?i:n?(?:var)?char)\(\d+\)",  # a package's version, a column's type
    )
)
_KEYWORD = (
    r"(?i)true|false|null|none|nil|undefined|yes|no|on|off|required|optional|string|str|bytes|bool|boolean|number"
    r"|object|any|unknown|void|text|empty|unset|hidden|redacted|inherit|write|read|include|omit|same-origin|bearer"
    r"|basic|await|new|function|async|lambda|return|yield|typeof|require|default|varchar|value|missing|invalid"
)
_FUNCTION_WORD = (
    r"(?i)(?<![\w-])(?:the|an?|to|of|for|is|are|was|be|if|or|and|not|no|in|on|as|with|from|by|your|this|that|it|must"
    r"|should|please|enter|when|used?|will|can|cannot|has|required|optional|invalid|incorrect|missing|new|await"
    r"|password|token|key|str|string|options?|flags?|arguments?)(?![\w-])"
)
_LOCATION = (
    r"(?:~|\.{1,2}|[A-Z]:)?[/\\][\w./\\ @-]*|[a-z]+://.*|[\w./-]+\.(?:json|pem|key|txt|ya?ml|crt|p12|js|py)"
    r"|\d+(?:\.\d+){2,}"  # an address or an OID
)
_DIGEST = r"(?:0x)?[0-9a-fA-F]{16,}|[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
_NO_KEY = r"[\d._:/-]+(?:T[\d:.+-]+Z?)?|sha\d+[-:].*|[A-Z_]*_[A-Z\d_]*"  # a number or time, a checksum, a constant
_PIECE = r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+"
_UNPRONOUNCEABLE = r"(?i)^[^aeiouy]+$|[^aeiouy]{5}|q[^ul]|j[^aeious]|[bcdfghjkmpqvwz][xzjq]|[xzv][bfgjkmnqvw]"
_EXPRESSION = r"[-+!*&@:(\[{]*+([A-Za-z_$][\w$]*+(?:(?:[?!]?\.|->|::)[A-Za-z_$#][\w$]*+)*+)([!?]?[(\[<].*|\W*+)"


def _is(pattern: str, value: str) -> bool:
    return bool(compiled(pattern).fullmatch(value))


def is_literal(value: str) -> bool:
    return bool(value) and not _is(_PLACEHOLDER, value) and not _is(_KEYWORD, value)


def is_digest(value: str) -> bool:
    return _is(_DIGEST, value)


def is_function_word(value: str) -> bool:
    return _is(_FUNCTION_WORD, value) and value.lower() != "password"


def is_location(value: str) -> bool:
    return _is(_LOCATION, value) and not is_generated(value)


def _is_sentence(value: str) -> bool:
    return " " in value and bool(compiled(_FUNCTION_WORD).search(value))


def is_random(value: str) -> bool:
    """Names, paths and phrases are mostly made of words that one could say."""
    if is_digest(value):
        return True
    pieces = compiled(_PIECE).findall(value)
    length = sum(map(len, pieces))
    unpronounceable = compiled(_UNPRONOUNCEABLE).search
    spoken = sum(len(piece) for piece in pieces if len(piece) > 2 and not unpronounceable(piece))
    return spoken < 0.6 * length or (length >= 16 and length < 3 * len(pieces))


def is_generated(value: str, shortest: int = 16) -> bool:
    """Looks like a key even where little else says that it is one."""
    if len(value) < shortest or not _is(r"[\w+/.~%:|-]+=*", value) or "://" in value:
        return False
    longest = max(map(len, compiled(r"[._:]").split(value)))
    return longest >= 12 and is_random(value) and not _is(_NO_KEY, value)


def is_code(value: str) -> bool:
    """For a value without quotes: a call, a member, an index, or a variable that is named for what it holds."""
    match = compiled(_EXPRESSION).fullmatch(value)
    if not match:
        return _is(r"[(\[{/^].*[,:(\[{]|[(\[{].*[)\]}]|\d{1,5}\W*", value) and not is_generated(value)
    path, rest = match.groups()
    if is_generated(path):
        return False
    if rest.lstrip("!?").startswith(("(", "[", "<")):
        return not is_random(value) or not rest[-1].isalnum() or "." in path
    if compiled(r"\.|->|::").search(path):
        return len(path) < 10 or not is_random(path) or mentions_a_secret(path)
    if compiled(r"\d\W*\Z").search(value) or (len(path) >= 8 and is_random(path)):
        return False
    parts = words(path)
    is_variable = mentions_a_secret(path) and (len(parts) > 1 or len(path) <= 11)
    return is_variable or (len(parts) <= 2 and ("_" in path or path != value or not path.islower()))


def is_secret(value: str, secrecy: Secrecy) -> bool:
    """Judges a literal, given what its name says."""
    if not secrecy or not is_literal(value):
        return False
    if secrecy <= Secrecy.POSSIBLE:
        return is_generated(value) and (secrecy is Secrecy.POSSIBLE or not is_digest(value))
    if _is_sentence(value) or is_location(value):
        return False
    if secrecy is Secrecy.CERTAIN:
        return len(value) >= 3
    if _is(r"_*[A-Z]+(?:_[A-Z]+)+_*|_?[a-z]+(?:[A-Z][a-z]+|_[a-z]+){1,2}", value):  # a name in code
        return False
    has_digit, is_version = bool(compiled(r"\d").search(value)), _is(r"[a-z_.-]+[_.-]v?\d", value)
    return len(value) >= 16 or (len(value) >= 8 and " " not in value and has_digit and not is_version)
