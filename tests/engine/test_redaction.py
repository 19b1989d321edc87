"""Secrets go, and ordinary text stays. Every secret here is put together at run time."""

import io
import json
import pprint
import random
import string
import uuid
from itertools import permutations, product

import pytest
from msgspec.structs import replace
from rich import box
from rich.console import Console
from rich.table import Table

from support import secret_corpus as corpus
from tracespool import Data, Message
from tracespool.engine.privacy import Redactor
from tracespool.testing import sample_observations

CHANCE = random.Random(5)


@pytest.fixture(autouse=True)
def _the_same_noise_in_any_order(request):
    CHANCE.seed(request.node.name)


def noise(length, alphabet=string.ascii_letters + string.digits):
    return "".join(CHANCE.choices(alphabet, k=length))


def redacted(value, **options):
    return corpus.redacted(value, Redactor(**options))


KEY_LINE = "-----{} RSA PRIVATE" + " KEY-----"
TOKEN = corpus.fill(corpus.PROVIDERS["Anthropic"], CHANCE)


@pytest.mark.parametrize("provider", corpus.PROVIDERS)
def test_keys_alone_in_prose_and_inside_json(provider):
    for seed in range(10):
        key = corpus.fill(corpus.PROVIDERS[provider], random.Random(seed))
        assert redacted(key) == "[REDACTED]"
        assert redacted(f"é use {key}, please") == "é use [REDACTED], please"
        assert redacted(json.dumps(f"line\n{key}")) == '"line\\n[REDACTED]"'
        assert redacted({key: [key]}) == {"[REDACTED]": ["[REDACTED]"]}


@pytest.mark.parametrize(("carrier", "kinds"), [pytest.param(*rest, id=name) for name, *rest in corpus.every_carrier()])
def test_a_carrier_gives_away_every_kind_of_value_in_every_view(carrier, kinds):
    assert list(corpus.leaks(carrier, range(2), kinds)) == []


def test_the_corpus_sees_a_leak_and_depends_on_the_quick_scan(monkeypatch):
    assert len(list(corpus.leaks("colour: §", range(1)))) == len(corpus.VALUES) * len(corpus.VIEWS)
    monkeypatch.setattr("tracespool.engine.privacy.secret_patterns.is_suspicious", lambda _: False)
    assert redacted(TOKEN) == TOKEN


@pytest.mark.parametrize("view", corpus.VIEWS)
def test_private_keys_in_every_form(view):
    for form, (text, lines) in corpus.private_keys(random.Random(view)).items():
        assert not any(corpus.shows(line, corpus.VIEWS[view](text)) for line in lines), form


@pytest.mark.parametrize("template", ["password: {}\nport: 1", "DB_PASSWORD={}", 'passphrase = "{}"', "secret = {}"])
@pytest.mark.parametrize("joint", [" ", "", "_", "-"])
def test_passwords_of_words(template, joint):
    password = joint.join(("amber", "candle", "harbor", "kitten"))
    assert redacted(template.format(password)) == template.format("[REDACTED]")


def test_short_passwords_and_one_that_reads_as_a_sentence():
    assert redacted("user: root\npassword: root") == "user: root\npassword: [REDACTED]"
    assert redacted('passphrase = "the owl is in the barn"') == 'passphrase = "[REDACTED]"'
    assert redacted({"PWD": "/home/me", "pwd": "root"}) == {"PWD": "/home/me", "pwd": "[REDACTED]"}


def test_a_secret_goes_whole_however_long_it_is_and_wherever_it_stands():
    for template in ('token: "{}" ok', "API_TOKEN={} ok"):
        assert redacted(template.format(noise(50_000))) == template.format("[REDACTED]")
    for padding in range(15_950, 64_100, 2_001):
        text = " " * padding + "postgres://u:{}@db" + " " * 40_000
        assert redacted(text.format(noise(80))) == text.format("[REDACTED]")


def test_only_the_secret_leaves_a_structure():
    def given(secret):
        environment = [{"name": "PORT", "value": "8080"}, {"name": "DB_PASSWORD", "value": secret}]
        return {"env": environment, "argv": ["run", "--token", secret, "--port", "80"], "fields": ["password", "email"]}

    assert redacted(given(noise(20))) == given("[REDACTED]")


NAMES = [
    "password",
    "Password (prod)",
    "password.prod",
    "API key for x",
    "stripe_key",
    "/prod/auth",
    "Cookie",
    "colour",
]
STRUCTURES = [
    lambda name, secret: {name: secret},
    lambda name, secret: {name: ["a", [secret]]},
    lambda name, secret: {name: {"sensitive": True, "value": secret}},
    lambda name, secret: {"Name": name, "Type": "SecureString", "Value": secret},
    lambda name, secret: [name, secret],
    lambda name, secret: {"command": "mysql", "args": [f"-p{secret}"]},
    lambda name, secret: {"kind": "Secret", "data": {name: secret}},
]


@pytest.mark.parametrize("name", NAMES)
def test_a_structure_gives_its_secret_away_in_any_order_and_beside_anything(name):
    for structure, neighbour in product(STRUCTURES, (None, 65, 1.5, "text", {})):
        value = structure(name, noise(33))
        for order in map(dict, permutations(value.items())) if isinstance(value, dict) else [value]:
            walked = Redactor().value([order, neighbour])
            assert name == "colour" or isinstance(value, list) or "[REDACTED]" in str(walked)
            assert redacted([order, neighbour]) == walked
            for field in ("metadata", "parameters"):
                observation = replace(corpus.PLAIN, **{field: {"given": [order, neighbour]}})
                assert getattr(Redactor().observation(observation), field) == {"given": walked}


def test_only_the_secret_leaves_json_in_a_text_even_if_that_was_cut_short():
    def given(secret):
        inner = json.dumps({"note": 'é "q"\n', "kind": "Secret", "data": {"a": secret}})
        listed = [{"name": "PORT", "x": 1, "value": "80"}, {"name": "TOKEN", "x": 1, "value": secret}, inner]
        return f"$ list\n{json.dumps(listed, indent=1)}"[:-4]

    assert redacted(given(noise(20))) == given("[REDACTED]")


@pytest.mark.parametrize("escape", ["\x1b", "\\u001b", "\\x1b"])
def test_only_the_secret_leaves_coloured_text(escape):
    on, off = f"{escape}[01;31m{escape}[K", f"{escape}[m{escape}[K"
    assert redacted(f"{on}a{off}: {on}{TOKEN[:5]}{off}{TOKEN[5:]}{off} b") == f"{on}a{off}: {on}[REDACTED]{off} b"
    assert redacted(f"ticket {on}47{off}11.", patterns=[r"\d{4}"]) == f"ticket {on}[REDACTED]."


def printed_by_rich(value, coloured):
    console = Console(
        file=io.StringIO(), width=80, force_terminal=coloured, color_system="standard" if coloured else None
    )
    console.print(value)
    return console.file.getvalue()


@pytest.mark.parametrize("length", [20, 40, 64, 128, 200])
@pytest.mark.parametrize("coloured", [False, True])
def test_a_long_value_that_a_printer_breaks(length, coloured):
    secret = noise(length, "0123456789abcdef")
    for value in (
        *({"Accept": "application/json", "Authorization": f"{scheme} {secret}"} for scheme in ("Bearer", "Token")),
        {"a": 1, "SECRET_KEY": secret},
        {"cmd": f"curl --silent --show-error --location https://example.com -u admin:{secret[:64]}"},
    ):
        for text in (pprint.pformat({"request": value}), printed_by_rich(value, coloured)):
            assert not corpus.shows(secret, text), text


@pytest.mark.parametrize("frame", [box.HEAVY_HEAD, box.SQUARE, box.ROUNDED, box.DOUBLE, box.ASCII])
@pytest.mark.parametrize("coloured", [False, True])
def test_only_the_secret_leaves_a_framed_table(frame, coloured):
    secret = noise(20)
    for headings, row in ((("(index)", "password"), ("0", secret)), (("name", "value"), ("DB_PASSWORD", secret))):
        table = Table(*headings, box=frame)
        table.add_row(*row)
        text = printed_by_rich(table, coloured)
        assert redacted(text) == text.replace(secret, "[REDACTED]")


def test_a_link_in_the_margin_hides_nothing():
    secret = noise(20)
    text = f"{{'kind': 'Secret', \x1b]8;id=1;file:///a's.py\x1b\\a.py\x1b]8;;\x1b\\\n 'data': {{'a': '{secret}'}}}}"
    assert redacted(text) == text.replace(secret, "[REDACTED]")


def test_json_in_single_quotes_or_among_apostrophes_is_still_seen():
    secret = json.dumps({"kind": "Secret", "data": {"a": "§"}}, ensure_ascii=False)
    nested, straddled = (
        json.dumps({"note": "a\nb", "applied": secret}, ensure_ascii=False),
        secret.replace("{", '{"a": "it\'s", ', 1),
    )
    for text in (f"curl -d '{nested}'", f"it's {secret}, isn't it", f"'tis {straddled}", repr([secret + "\n"])):
        assert redacted(text.replace("§", noise(20))) == text.replace("§", "[REDACTED]")


def test_what_was_cleared_once_does_not_clear_its_neighbours():
    redactor, sample = Redactor(), corpus.PLAIN
    looked_at = Data({"token": "${TOKEN}"})
    for parts in ([Data("harmless")], [looked_at], [Data("harmless"), looked_at, Data(TOKEN)], *[[Data(TOKEN)]] * 2):
        assert TOKEN not in repr(redactor.observation(replace(sample, input=(Message("user", tuple(parts)),))))


def test_an_id_that_looks_like_a_key_is_kept():
    sample = corpus.PLAIN
    ours = replace(sample, trace=replace(sample.trace, session_id=f"acme_{noise(40)}"))
    assert Redactor().observation(ours) == ours
    ids = {"order_id": f"ord_{noise(40)}", "text": f"call_{noise(32)} toolu_{noise(32)}"}
    assert redacted(ids) == ids


@pytest.mark.parametrize(
    "template",
    [
        "postgres://admin:{}@db.internal:5432/app",
        "redis://:{}@cache",
        "Authorization: Bearer {}",
        'curl -H "authorization: basic {}" x',
        "export STRIPE_KEY={}; run",
        "AWS_SECRET_ACCESS_KEY={}\nOTHER=1",
        "DB_PASSWORD='{}'",
        "aws_secret_access_key = {}",
        'api_key = "{}"',
        '{{"clientSecret": "{}"}}',
        '{{\\"token\\": \\"{}\\"}}',
        "password: {}",
        "https://host/path?access_token={}&page=2",
        "AccountKey={};EndpointSuffix=x",
        "os.environ['MY_API_KEY'] = '{}'",
        "//registry/:_authToken={}",
        "SECRET_KEY_BASE={}",
        "GITHUB_TOKEN_2={}",
        "stripe_key={}",
        '{{"encryptionKey": "{}"}}',
        'api_key: str = "{}"',
        'const apiKey: string = "{}"',
        'password = b"{}"',
        "Authorization: {}",
        'STRIPE_KEY = "{}"',
    ],
)
def test_secrets_known_by_their_context(template):
    for _ in range(50):
        assert redacted(template.format(noise(24))) == template.format("[REDACTED]")


@pytest.mark.parametrize("form", ["%40{}", "%40{}s", "%40{}%", "ab({}", "ab&{}", "a/b{}", "a@b{}"])
def test_passwords_with_punctuation(form):
    for template in ("postgres://u:{}@host/db", "DB_PASSWORD={} run", "DB_PASSWORD='{}'", '"password": "{}"'):
        assert redacted(template.format(form.format(noise(12)))) == template.format("[REDACTED]")


def test_secrets_known_by_their_field_and_a_key_cut_short():
    assert redacted({"password": "plain", "max_tokens": "9", "key": "a"}) == {
        "password": "[REDACTED]",
        "max_tokens": "9",
        "key": "a",
    }
    assert redacted(f"{KEY_LINE.format('BEGIN')}\n{noise(64)}") == "[REDACTED]"


@pytest.mark.parametrize(
    "text",
    [
        f"commit {noise(40, '0123456789abcdef')} sha256:{noise(64, '0123456789abcdef')} {uuid.UUID(int=2**127)}",
        'API_KEY = os.environ["API_KEY"]',
        "token = lexer.next_token()\nself.token = token\nsecret = self._secret",
        "def login(password: str, api_key: Optional[str] = None, access_token: AccessToken | None):",
        "connect(password=password, token=refresh_token, secret=clientSecret)",
        'PRIMARY_KEY = "id"\nsorted(items, key=lambda item: item.key)',
        "API_KEY=${API_KEY} GITHUB_TOKEN=$TOKEN token: ${{ secrets.GITHUB_TOKEN }}",
        "const apiKey = process.env.API_KEY;",
        "if token == expected_value_1: raise",
        "the task-scheduler-for-long-running-jobs uses Bearer authentication and risk-assessment-2024-final-v2",
        "https://example.com:8080/a@b git@github.com:a/b.git",
        "max_tokens=4096, tokens: 123456789",
        f'if pem.startswith("{KEY_LINE.format("BEGIN")}"):\n    return parse(pem)',
        "access_token = oauth2.access_token\nlet password: Vec<u8>\ntoken = *cursor++;",
        'STORAGE_KEY = "todos-v2", "confirmPassword": "Confirm", MAX_TOKEN_LENGTH=4096',
        "http://localhost:3000?email=a@b.com",
        f'"integrity": "sha512-{noise(86)}==", checksum = "{noise(64, "0123456789abcdef")}" h1:{noise(43)}=',
        f"session_id: {uuid.UUID(int=3**80)}\nkey: {noise(40, '0123456789abcdef')}",
        f"Idempotency-Key: {uuid.UUID(int=3**80)}",
        "token, value = get_address(value)\nself.password = password\npassword = getpass()",
        "Args:\n    password: The password to log in with.\n    api_key: Key used to sign requests.",
        "def connect(self, access_token: str):\n    self.password = pwd",
        'input("Password: ") or print("token=" + token + "&x")',
        '["username", "password", "email_address_verified"]',
        "secretName: tls-cert\npassword_file: /run/secrets/db\nid-token: write\nPWD=/home/me",
        "docker run -u 1000:1000 -p 8080:80 image && mysql -u root -p app && mkdir -p build",
        "use the --token flag, or set API_TOKEN in your environment",
        "kind: ConfigMap\ndata:\n  colour: turquoise",
        "| name | type |\n|---|---|\n| password | string |\n| security_protocol | string |",
        "t.password=null,t.at(-1);r.addToken=wn,Ge(e.display.measure)",
        f'cache_key = "{noise(40, "0123456789abcdef")}", sortKey: "created_at_descending"',
        '{"@inquirer/password": "^4.0.1", "PasswordLastUsed": "2026-01-01T00:00:00Z", "password": "varchar(255)"}',
        "arn:aws:secretsmanager:us-east-1:123456789012:secret:prod/db-AbCdEf",
        json.dumps({"token": {"id": str(uuid.UUID(int=3**80))}, "password": {"type": "string", "label": "Log in"}}),
        "\x1b[32mPASSED\x1b[0m test_password.py::test_token \x1b[1mAPI_KEY=\x1b[0m${API_KEY}",
    ],
)
def test_ordinary_text_stays_readable(text):
    assert redacted(text) == text


def test_users_patterns_add_to_the_defaults_and_leave_ids_alone():
    assert redacted(f"id-12345678 {TOKEN}", patterns=["id-[0-9]{8,12}", "^$"]) == "[REDACTED] [REDACTED]"
    assert redacted(TOKEN, secrets=False) == TOKEN
    sample = sample_observations()[0]
    assert Redactor(["[0-9a-f]{16}", "generation|assistant|DEFAULT"]).observation(sample) == sample


def test_text_that_would_make_a_backtracking_engine_hang():
    for hostile in ("a" * 200_000 + "!", "token=" * 30_000, "://a:" * 40_000, "password=" + "aA" * 100_000 + "!1"):
        assert len(redacted(hostile, patterns=["(a+)+$"])) > 0
