"""Judges a name and the value after it. How much the value must look like a secret depends on what joins them."""

from msgspec import Struct

from tracespool.engine.privacy.secret_patterns import names, values
from tracespool.engine.privacy.secret_patterns.names import Secrecy
from tracespool.engine.privacy.secret_patterns.scanning import QUOTE, Text, compiled

DIRECTIVE = r"(?:ENV|ARG|(?i:setx?|setenv)(?: -\w+)?) +(?:[\w./-]*:)?"
_END_OF_SETTING = r"""[ \t]*(?:[\r\n#]|\\+[nr]|\\*["']|&&|\Z)|;\w|,[\w.]+="""
_MINIFIED = r"\)[{};]|\(\)|\}(?:\}|else)|=>|\|\||^[=/]\W|^\w{1,4}\)?,\w{1,2}[.(]"


class Pair(Struct):
    text: Text
    name_start: int
    name: str
    secrecy: Secrecy
    link: str
    value: str
    end: int
    is_quoted: bool

    def name_follows(self, pattern: str) -> bool:
        return self.text.follows(pattern, self.name_start)

    def is_followed_by(self, pattern: str) -> bool:
        return bool(self.text.match(pattern, self.end))

    def is_secret(self, at_most: Secrecy = Secrecy.CERTAIN) -> bool:
        return values.is_secret(self.value, min(self.secrecy, at_most))

    def is_secret_argument(self) -> bool:
        """In a flag or a URL's query, even a plain "key" is one."""
        return values.is_secret(self.value, max(self.secrecy, Secrecy.POSSIBLE))

    @property
    def is_flag(self) -> bool:
        return self.name.startswith("-")


def literal(pair: Pair) -> bool:
    """Where the format has no variables, a value needs no quotes."""
    return pair.is_secret() and (pair.is_quoted or not _is_member(pair.value))


def paired(pair: Pair) -> bool:
    is_unpacking = compiled(r", *\w+ = ").fullmatch(pair.link) and not pair.is_quoted  # token, value = pair
    return not is_unpacking and literal(pair)


def quoted(pair: Pair) -> bool:
    said, name = names.words(pair.value), names.words(pair.name)
    is_label = pair.value.istitle() and pair.value.isalpha() and said[:1] == name[:1]
    repeats_name = said == name and not compiled(r"\d").search(pair.value)
    is_passphrase = "pass" in pair.name.lower() and bool(compiled(r"[a-z]+(?: [a-z\d]+){3,}").fullmatch(pair.value))
    return pair.is_quoted and (is_passphrase or pair.is_secret()) and not is_label and not repeats_name


def assigned(pair: Pair) -> bool:
    """A query, a flag or an environment variable holds a literal. Any other bare value may be code or prose."""
    value, is_tight = pair.value, pair.link == "="
    if pair.is_quoted:
        return quoted(pair)
    if pair.name_follows(r":\d{12}:"):  # in an ARN, a secret's name follows
        return False
    if is_tight and (pair.is_flag or (pair.name_follows(r"[?&;]") and "." not in pair.name)):
        return pair.is_secret_argument() and not _is_member(value)
    if not is_tight and compiled(r"[A-Z][a-z]+(?:-[a-z]+)?").fullmatch(value) and pair.is_followed_by(r" \w"):
        return False  # the start of a description
    if pair.name.isupper() and (is_tight or ":" in pair.link) and not pair.is_followed_by(r"[,)(]| = "):
        return pair.is_secret() and not _is_member(value)
    if (
        len(value) < (4 if pair.secrecy is Secrecy.CERTAIN else 8)
        or values.is_code(value)
        or compiled(_MINIFIED).search(value)
    ):
        return False
    if compiled(r"[A-Za-z_ ]+\.?").fullmatch(value) and not values.is_generated(value):
        # Plain words are a variable in code and a remark in prose. In a file of settings they fill a line.
        is_code = pair.name.startswith(("self.", "this.")) or pair.name_follows(r"[a-z,] |[({]")
        is_field = pair.link in ("=", ":") and pair.name_follows(r"\w[=:][^\s,]+ |--set ")
        return (is_field or (pair.is_followed_by(_END_OF_SETTING) and not is_code)) and pair.is_secret()
    return pair.is_secret()


def _is_member(value: str) -> bool:
    return bool(compiled(r"[.(\[]").search(value)) and values.is_code(value)


def in_markup(pair: Pair) -> bool:
    return literal(pair) and pair.is_followed_by(r"</|\]\]>")


def bracketed(pair: Pair) -> bool:
    """As Go prints a header, and as ODBC quotes. In a template it would be a variable."""
    return pair.is_secret() and (values.is_generated(pair.value) or _is_hyphenated(pair.value))


def on_next_line(pair: Pair) -> bool:
    if pair.is_flag:  # arguments as a YAML list
        return pair.link.endswith("- ") and not pair.value.startswith("--") and pair.is_secret_argument()
    is_item = pair.link.endswith("- ") and _is_hyphenated(pair.value) and pair.is_secret()
    is_key = pair.is_secret(Secrecy.POSSIBLE) and not values.is_code(pair.value)
    return pair.link.lstrip("\\\"'").startswith(":") and (is_item or is_key)


def _is_hyphenated(value: str) -> bool:
    """As a generated passphrase is."""
    return bool(compiled(r"[A-Za-z]{3,}\d*(?:-[A-Za-z]{3,}\d*){2,}").fullmatch(value))


def listed(pair: Pair) -> bool:
    """The next string is a value in `getenv("X", "y")` and `"--token", "y"`, but a name in a list of fields."""
    if not pair.is_quoted or compiled(r"[A-Z]+(?:_[A-Z\d]+)+|--?[a-z][a-z-]*").fullmatch(pair.value):
        return False
    is_call = pair.name_follows(rf"\w\(\s*{QUOTE}#|set {QUOTE}(?:\w+:)*" if pair.name.isalpha() else rf"\w\(\s*{QUOTE}")
    if pair.is_flag or is_call:
        return pair.is_secret() and not compiled(r"[A-Z][a-z]+ ").match(pair.value)
    is_pair = pair.name_follows(rf"[(\[{{]\s*b?{QUOTE}") and pair.is_followed_by(rf"{QUOTE}\s*[)\]}}]")
    is_name = not values.is_random(pair.value) and (names.mentions_a_secret(pair.value) or not is_pair)
    return not is_name and pair.is_secret(Secrecy.LIKELY)


def argument(pair: Pair) -> bool:
    """`setPassword("y")` is given a secret, and `getSecret("y")` only the name of one."""
    is_setter = compiled(r"(?:^|\.)(?:(?:set|[wW]ith|Set)\w+|password|api_?[kK]ey)\Z").search(pair.name)
    is_getter = names.mentions_a_secret(pair.value) or "get" in names.words(pair.name)
    return pair.is_quoted and pair.is_secret(Secrecy.CERTAIN if is_setter and not is_getter else Secrecy.POSSIBLE)


def spaced(pair: Pair) -> bool:
    """`--token y`, `ENV TOKEN y`, or just two words in a row."""
    if compiled(r"--?[a-z][a-z-]*(?:=.*)?|[A-Z_]+|[\[<].*|=.{0,3}").fullmatch(pair.value) and not pair.is_quoted:
        return False  # the next flag, or a line of usage
    if pair.is_flag:
        is_prose = not pair.is_quoted and (" " in pair.value or values.is_function_word(pair.value))
        return not is_prose and pair.is_secret_argument()
    is_directive = pair.name_follows(rf"(?:\b|\\n){DIRECTIVE}")
    if is_directive and not pair.name.isalpha() and pair.is_followed_by(_END_OF_SETTING):
        return literal(pair) and (pair.is_quoted or " " not in pair.value or pair.name_follows("ENV "))
    if pair.name.lower() == "pass":  # the verb
        return False
    if pair.is_quoted or compiled(r"(?i)requirepass|masterauth|auth_pass").fullmatch(pair.name):
        return pair.is_secret(Secrecy.LIKELY if pair.is_followed_by("`") or " " in pair.name else Secrecy.CERTAIN)
    return remarked(pair)


def remarked(pair: Pair) -> bool:
    """Between words of a sentence, only the value's own look can tell."""
    value = pair.value.rstrip(".")
    if _is_hyphenated(value) and pair.is_secret():
        is_password = "pass" in pair.name.lower()
        return is_password or value.count("-") > 2 or pair.link.endswith("is ")
    if pair.secrecy is Secrecy.CERTAIN and not values.is_code(value) and pair.is_secret():
        has_digits = compiled(r"(?=.*[A-Za-z]{3})(?=.*\d).{7}").match(value) and "pass" in pair.name.lower()
        is_stated = compiled(r"\b(?:is|to)\b|\||  |\t").search(pair.link)
        if has_digits or (is_stated and (pair.is_quoted or (len(value) >= 16 and " " not in value))):
            return True
    return values.is_secret(value, min(pair.secrecy, Secrecy.POSSIBLE)) and not values.is_code(value)


def form_part(pair: Pair) -> bool:
    return pair.name_follows(r'; name=\\*"') and pair.is_secret()
