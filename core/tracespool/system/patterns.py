"""Regular expressions and wildcards. Users' patterns run on RE2, whose time is linear in the text."""

import os
import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatch, translate
from functools import lru_cache
from pathlib import Path
from typing import Any

import re2

_SEPARATORS = r"\s\"'`=:;,|&<>(){}\[\]*@"


def compile_linear(pattern: str | bytes) -> Any:
    """A pattern given as bytes matches any bytes, whether or not they are UTF-8."""
    options = re2.Options()
    options.log_errors = False  # it would print to the host's terminal
    if isinstance(pattern, bytes):
        options.encoding = re2.Options.Encoding.LATIN1
    return re2.compile(pattern, options)


def check_patterns(patterns: Iterable[str]) -> None:
    for pattern in patterns:
        try:
            compile_linear(pattern)
        except (re2.error, UnicodeError) as error:
            said = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
            raise ValueError(
                f"the pattern {pattern} cannot be used ({said}). Patterns are RE2 regular expressions, "
                "which have no lookahead, lookbehind or backreferences; rewrite it"
            ) from None


def compile_paths(wildcards: Iterable[str]) -> Any:
    """Matches a file's name, or the end of its path: as a word of a command line, or as a whole line."""
    paths = [one.replace("\\", "/").removeprefix("~/").removeprefix("./").removeprefix("**/") for one in wildcards]
    paths = [path + "*" * path.endswith("/") for path in paths]
    in_a_word, in_a_line = ("|".join(_glob(path, any_but) for path in paths) for any_but in (_SEPARATORS, r"\n"))
    end = rf"(?:$|[/{_SEPARATORS}]|[?#]\w)"  # the last as in a URL
    try:
        return compile_linear(rf"(?im)(?:^|[/{_SEPARATORS}])(?:{in_a_word}){end}|(?:^|/)(?:{in_a_line})$".encode())
    except re2.error:
        raise ValueError(
            "a range in brackets is the wrong way round; use wildcards such as *.pem or id_[a-z]*"
        ) from None


def _glob(wildcard: str, any_but: str) -> str:
    special = {"*": f"[^{any_but}]*", "?": f"[^{any_but}]"}
    pieces = re.findall(r"\[[\w.-]+\]|.", wildcard, re.DOTALL)
    return "".join(piece if len(piece) > 1 else special.get(piece) or re.escape(piece) for piece in pieces)


def wildcard_matcher(wildcards: Iterable[str]) -> Callable[[str], bool]:
    """Tests a name against shell-style wildcards, ignoring case. No wildcards match nothing."""
    compiled = [re.compile(translate(wildcard), re.IGNORECASE) for wildcard in wildcards]
    return lru_cache(1024)(lambda name: any(pattern.match(name) for pattern in compiled))


def check_folders(wildcards: Iterable[str]) -> None:
    for wildcard in wildcards:
        if not (wildcard.startswith(("~", "*")) or Path(wildcard).is_absolute()):
            raise ValueError(f"{wildcard} could mean any folder; write it in full, such as ~/work/*")


def matches_folder(wildcards: Iterable[str], folder: Path) -> bool:
    """`*` also crosses slashes. Links are followed on both sides."""
    written = [os.path.expanduser(wildcard) for wildcard in wildcards]  # noqa: PTH111 - never raises
    real = (wildcard if wildcard.startswith("*") else os.path.realpath(wildcard) for wildcard in written)
    return any(fnmatch(os.path.realpath(folder), wildcard) for wildcard in real)


def looks_random(word: str) -> bool:
    return bool(re.fullmatch(r"(?=.*\d)(?=.*[A-Za-z])(?=.*[A-Za-z\d]{12})[\w=.~-]{20,}", word))
