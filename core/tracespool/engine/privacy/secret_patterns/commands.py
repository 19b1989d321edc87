"""Secrets on a command line, where only the program says what a short flag means."""

from tracespool.engine.privacy.secret_patterns import values
from tracespool.engine.privacy.secret_patterns.names import Secrecy
from tracespool.engine.privacy.secret_patterns.scanning import NEXT_LINE, Rule, compiled, last_group

# Arguments stand apart by spaces, by a continued line, or as the strings of a list.
_GAP = rf"""(?: +(?:\\+{NEXT_LINE})?|\\*["'], ?\\*["'])"""
_ARGUMENTS = rf"(?:[^\n|;&]|\\{NEXT_LINE}|&\w)*?"
_VALUE = r"""(?:\\*"([^"\n\\]+)|'([^'\n]+)|([^\s"'`\\]+))"""
_OPEN = r"""(?:\\*["'])?"""
_LOGIN = r"(?:docker|podman|buildah|skopeo|registry|az|oc|cf|oras)\W{1,4}login"

# A program, and what stands right before the secret among its arguments.
_FLAGS = (
    (r"mysql(?:dump|admin|import|sh)?|mariadb(?:-dump)?|7za?|unrar", "-p"),
    (rf"{_LOGIN}|mongo(?:sh|dump|restore|export|import)?|sshpass", f"-p{_GAP}"),
    (r"sqlcmd|bcp|mosquitto_[ps]ub|ipmitool", f"-P{_GAP}"),
    (r"redis-cli|valkey-cli", f"(?:-a|AUTH){_GAP}"),
    (r"ldap(?:search|add|modify|delete|whoami)|add-generic-password", f"-w{_GAP}"),
    (r"openssl", f"(?:-k{_GAP}|pass:)"),
    (r"ssh-keygen", f"-[NP]{_GAP}"),
    (r"gh secret set", f"(?:-b{_GAP}|--body(?:{_GAP}|=))"),
    (r"pulumi", rf"--secret \S+{_GAP}"),
    (r"nuget", f"-k{_GAP}"),
    (r"vercel|doctl", f"-t{_GAP}"),
    (r"smbclient", rf"-U{_GAP}{_OPEN}[\w\\/.-]+%"),
    (r"htpasswd", rf"(?:-(?:\w*n\w*b|\w*b\w*n)\w*|-\w*b\w*(?: -\w+)* \S+) [\w.@-]+{_GAP}"),
    (r"rabbitmqctl", rf"(?:add_user|change_password) \S+{_GAP}"),
    (r"vault", f"(?:login|unseal){_GAP}"),
)
_READS_A_PASSWORD = r"(?:--password-stdin|--with-token|sudo -S|chpasswd|secret (?:set|put|create)|--data-file=-)"


def _is_password(value: str) -> bool:
    is_flag_or_setting = compiled(r"--?[a-z][a-z-]*(?:=.*)?|[a-z]+=[a-z]+").fullmatch(value)
    return values.is_secret(value, Secrecy.CERTAIN) and not is_flag_or_setting and not values.is_function_word(value)


def _is_login(password: str) -> bool:
    return _is_password(password) and not compiled(r"\d{1,5}|root|nogroup|//.*").fullmatch(
        password
    )  # docker's user:group


_PROGRAMS = "|".join(program for program, _ in _FLAGS)
_FLAGGED = "|".join(rf"(?:{program})(?:{_GAP}{_ARGUMENTS})??{_GAP}{flag}" for program, flag in _FLAGS)
_USER = rf"(?:-[a-zA-Z]{{0,3}}u|--user|--proxy-user|--auth| -a)(?:{_GAP}|=){_OPEN}"

RULES = (
    Rule(rf"(?:{_FLAGGED}){_VALUE}", last_group(_is_password), hint=rf"""(?:{_PROGRAMS})[ "'\\]"""),
    Rule(
        rf"--from-literal(?:{_GAP}|=){_OPEN}[\w.-]+={_VALUE}",
        last_group(lambda value: values.is_secret(value, Secrecy.POSSIBLE)),  # a config map is made in the same way
        hint="--from-literal",
    ),
    Rule(
        rf"[Pp]assword for [^\s]{{1,80}}: {_VALUE}",  # what follows such a prompt is as often the next message
        last_group(lambda value: values.is_secret(value, Secrecy.POSSIBLE)),
        hint="assword for ",
    ),
    Rule(rf"zip(?: -\w+)* -P {_VALUE}", last_group(_is_password), hint=" -P "),
    Rule(
        rf"""{_USER}(?:[\w.@$/{{}}+-]*:([^\s"'`\\]+)|([\w+/=-]{{16,}}):)""",
        last_group(_is_login),
        hint=r"-(?:[a-zA-Z]{0,3}u|user|a|auth)[ =\"'\\]",
    ),
    Rule(
        rf"""(?: -b|--cookie)(?:{_GAP}|=){_OPEN}([\w.-]+=(?:[^\s"'\\]|; )+)""",
        last_group(values.is_literal),
        hint=" -b|--cookie",
    ),
    Rule(
        rf"(?:echo|printf)(?: -n| '%s')? {_VALUE}{_OPEN} *\|[^\n|]*{_READS_A_PASSWORD}",
        last_group(_is_password),
        hint=_READS_A_PASSWORD,
    ),
)
