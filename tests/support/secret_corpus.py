"""Made-up secrets, what carries them, and the ways an agent shows text. Every secret is put together at run time."""

import json
import random
import re
import string
import uuid
from base64 import b64encode
from textwrap import wrap

from msgspec.structs import replace

from tracespool import Data, Message, Observation, Trace
from tracespool.engine.privacy import Redactor

_ALNUM = string.ascii_letters + string.digits
_ALPHABETS = {
    "a": _ALNUM,
    "d": string.digits,
    "h": "0123456789abcdef",
    "l": string.ascii_lowercase + string.digits,
    "u": string.ascii_uppercase + string.digits,
    "w": _ALNUM + "_-",
    "b": _ALNUM + "+/",
}
_WORDS = (
    "amber bridge candle dragon ember forest glacier harbor island jungle kitten lantern meadow pepper quartz river"
)


def fill(shape, chance):
    """`<a40>` becomes 40 characters of an alphabet above. A `^` only keeps scanners from knowing a prefix."""
    made = re.sub(r"<(\w)(\d+)>", lambda part: "".join(chance.choices(_ALPHABETS[part[1]], k=int(part[2]))), shape)
    return made.replace("^", "")


PROVIDERS = {
    "Anthropic": "sk-^ant-api03-<w93>AA", "OpenAI": "sk-^proj-<w120>", "OpenAI, older": "sk^-<a48>",
    "OpenRouter": "sk-^or-v1-<h64>", "DeepSeek": "sk^-<h32>", "Google": "AI^za<w35>", "Groq": "gs^k_<a52>",
    "Google OAuth": "ya^29.<w90>", "Google client": "GOC^SPX-<w28>", "Google refresh": "1/^/0<w80>",
    "xAI": "xa^i-<a80>", "Cerebras": "cs^k-<l48>", "Perplexity": "pp^lx-<a48>", "Replicate": "r^8_<a37>",
    "Hugging Face": "h^f_<a34>", "NVIDIA": "nv^api-<w64>", "Fireworks": "f^w_<a24>", "Together": "tgp^_v1_<w43>",
    "Voyage": "p^a-<w43>", "Jina": "ji^na_<h32><w28>", "Tavily": "tv^ly-dev-<a32>", "Firecrawl": "f^c-<h32>",
    "Pinecone": "pc^sk_<a6>_<a63>", "ElevenLabs": "s^k_<h48>", "E2B": "e2^b_<h40>",
    "DeepL": "<h8>-<h4>-<h4>-<h4>-<h12>:fx",
    "LangSmith": "ls^v2_pt_<h32>_<h10>", "Langfuse": "sk-^lf-<h8>-<h4>-<h4>-<h4>-<h12>",
    "Helicone": "sk-^helicone-<l7>-<l7>-<l7>-<l7>", "AWS": "AK^IA<u16>", "Bedrock": "AB^SK<b110>=",
    "Azure": "<a52>JQQ^J99<a26>", "Entra": "<a3>8Q^~<w34>", "Alibaba": "LT^AI<a20>", "DigitalOcean": "do^p_v1_<h64>",
    "Heroku": "HR^KU-AA<w58>", "Heroku, older": "HR^KU-<h8>-<h4>-<h4>-<h4>-<h12>", "Netlify": "nf^p_<a36>",
    "Vercel": "vc^p_<a56>", "Render": "rn^d_<a28>", "Fly": "fm^2_<b120>", "Supabase": "sb^p_<h40>",
    "Supabase secret": "sb_^secret_<w31>", "PlanetScale": "pscale^_pw_<w43>", "Neon": "np^g_<a12>",
    "Aiven": "AV^NS_<w19>", "Databricks": "da^pi<h32>", "Tailscale": "ts^key-auth-<a12>-<a32>", "Vault": "hv^s.<w90>",
    "Terraform": "<a14>.atl^asv1.<a67>", "Pulumi": "pu^l-<h40>", "Doppler": "dp^.st.prd.<a43>",
    "1Password": "ops_^eyJ<a250>", "age": "AGE-SECRET^-KEY-1<u58>", "GitHub": "gh^p_<a36>",
    "GitHub, fine-grained": "github^_pat_<a22>_<a59>", "GitLab": "gl^pat-<w20>", "Bitbucket": "AT^BB<a32>",
    "Atlassian": "ATA^TT3<w170>=<u8>", "npm": "np^m_<a36>", "PyPI": "pypi^-AgEI<w120>", "RubyGems": "ruby^gems_<h48>",
    "NuGet": "oy^2<l43>", "Docker": "dckr^_pat_<w27>", "Artifactory": "AK^Cp<a69>", "CircleCI": "CCI^PAT_<a22>_<h40>",
    "Buildkite": "bk^ua_<h40>", "Sonar": "sq^u_<h40>", "Sentry": "snt^ryu_<h64>", "Grafana": "gl^sa_<a32>_<h8>",
    "New Relic": "NR^AK-<u27>", "Dynatrace": "dt0^c01.<u24>.<u64>", "PostHog": "ph^x_<a43>",
    "Postman": "PM^AK-<h24>-<h34>", "Slack": "xo^xb-<d12>-<d13>-<a24>", "Telegram": "<d10>:A^A<w33>",
    "Slack webhook": "hooks.slack^.com/services/T<u10>/B<u10>/<a24>", "Discord": "M<a25>.<w6>.<w38>",
    "Linear": "lin^_api_<a40>", "Notion": "nt^n_<d11><a35>", "Figma": "fi^gd_<w40>", "Airtable": "pa^t<a14>.<h64>",
    "HubSpot": "pat^-na1-<h8>-<h4>-<h4>-<h4>-<h12>", "Contentful": "CF^PAT-<w43>", "Dropbox": "s^l.<w136>",
    "Meta": "EA^AG<a150>", "Twilio": "S^K<h32>", "SendGrid": "S^G.<w22>.<w43>", "Mailgun": "ke^y-<h32>",
    "Mailchimp": "<h32>-u^s14", "Brevo": "xkey^sib-<h64>-<a16>", "Resend": "r^e_<a8>_<a24>",
    "Stripe": "sk_^live_<a99>", "Stripe webhook": "wh^sec_<a32>", "Shopify": "shp^at_<h32>", "Square": "sq0^csp-<w43>",
    "a JWT": "ey^J<w33>.ey^J<w80>.<w43>", "an unknown provider": "acme_live_<a40>",
}  # fmt: skip

VALUES = {
    "hex": lambda chance: fill(f"<h{chance.choice((32, 40, 64))}>", chance),
    "base64": lambda chance: b64encode(chance.randbytes(chance.choice((24, 32, 64)))).decode(),
    "alphanumeric": lambda chance: fill(f"<a{chance.choice((24, 32, 48))}>", chance),
    "UUID": lambda chance: str(uuid.UUID(int=chance.getrandbits(128), version=4)),
    "words": lambda chance: "-".join(chance.sample(_WORDS.split(), 4)),
}

# A secret takes the place of §.
CARRIERS = {
    ".env": "DEBUG=1\nDB_PASSWORD=§\nPORT=80",
    ".env, a key": "MAILER_KEY=§",
    "export": 'export SERVICE_TOKEN="§"',
    "a variable before a command": "PGPASSWORD=§ psql -h db",
    "a shell default": 'TOKEN="${API_TOKEN:-§}"',
    "PowerShell": '$env:API_KEY = "§"',
    "Makefile": "DEPLOY_TOKEN ?= §",
    "YAML": "db:\n  user: app\n  password: §\n  port: 5432",
    "YAML, a key": "env:\n  SIGNING_KEY: §",
    "YAML, a block": "client_secret: >-\n  §\nname: app",
    "compose": "environment:\n  - POSTGRES_PASSWORD=§",
    "Kubernetes pair": "env:\n  - name: DB_PASSWORD\n    value: §\n  - name: PORT",
    "Kubernetes Secret": "kind: Secret\nmetadata:\n  name: app\ndata:\n  first: eA==\n  database: §\ntype: Opaque",
    "kubeconfig": "users:\n- name: admin\n  user:\n    client-key-data: §",
    "kubeconfig token": "  user:\n    token: §",
    "TOML": '[registry]\ntoken = "§"',
    "INI": "[default]\naws_secret_access_key = §\nregion = eu",
    "properties": "spring.datasource.password=§",
    "JSON": '{"clientSecret": "§", "tenant": "x"}',
    "JSON, a key": '{"DATADOG_APP_KEY": "§"}',
    "JSON pair": '[{"name": "API_TOKEN", "value": "§"}]',
    "XML element": "<server><password>§</password></server>",
    "XML attributes": '<add key="ApiKey" value="§" />',
    "plist": "<key>Password</key>\n<string>§</string>",
    "HCL": 'provider "x" {\n  secret_key = "§"\n}',
    "HCL variable": 'variable "db_password" {\n  type    = string\n  default = "§"\n}',
    "Dockerfile": "FROM x\nENV API_TOKEN §\nRUN make",
    "Dockerfile argument": "ARG NPM_TOKEN=§",
    ".npmrc": "//registry.example/:_authToken=§",
    ".netrc": "machine example.com login me password §",
    ".netrc, in lines": "machine example.com\n  login me\n  password §",
    ".pgpass": "db.example:5432:app:admin:§",
    "redis.conf": "port 6379\nrequirepass §",
    "cookie jar": ".example.com\tTRUE\t/\tTRUE\t1900000000\tsid\t§",
    "URL": "postgres://admin:§@db.internal:5432/app",
    "URL query": "https://example.com/v1?page=2&api_key=§&sort=up",
    "ADO.NET": "Server=db;User Id=sa;Password=§;Encrypt=true",
    "libpq": "host=db user=app password=§ dbname=app",
    "Go DSN": "app:§@tcp(db:3306)/app",
    "Bearer": "Authorization: Bearer §",
    "ApiKey scheme": "Authorization: ApiKey §",
    "key header": "curl -H 'X-Api-Key: §' https://example.com",
    "Cookie": "Cookie: theme=dark; sid=§",
    "Set-Cookie": "< set-cookie: session=§; Path=/; HttpOnly",
    "curl -u": "curl -s -u admin:§ https://example.com",
    "flag": "deploy --token § --force",
    "flag with =": "deploy --client-secret=§",
    "mysql -p": "mysql -h db -u root -p§ app",
    "docker login": "docker login -u me -p § registry.example",
    "password on stdin": "echo § | docker login -u me --password-stdin",
    "sshpass": "sshpass -p '§' ssh host",
    "redis-cli": "redis-cli -h cache -a § ping",
    "aws configure": "aws configure set aws_secret_access_key §",
    "kubectl": "kubectl create secret generic db --from-literal=password=§",
    "gh secret --body": "gh secret set DATABASE --body §",
    "htpasswd": "htpasswd -b -c users bob §",
    "htpasswd to a pipe": "htpasswd -nbB bob § | tee users",
    "SQL": "CREATE USER app WITH PASSWORD '§';",
    "MySQL": "ALTER USER 'app'@'%' IDENTIFIED BY '§';",
    "Python": 'client = Client(api_key="§")',
    "Python constant": 'WEATHER_KEY = "§"',
    "getenv default": 'os.getenv("SECRET_KEY", "§")',
    "requests": 'get(url, auth=("me", "§"))',
    "JavaScript default": 'const secret = process.env.JWT_SECRET || "§";',
    "JavaScript header": "headers.set('Authorization', 'Token §')",
    "Go": 'apiKey := "§"',
    "Rust": 'const API_TOKEN: &str = "§";',
    "Java": 'source.setPassword("§");',
    "C": '#define WIFI_PASSWORD "§"',
    "PHP": "define('DB_PASSWORD', '§');",
    "Ruby": "{ :access_token => '§' }",
    "a sentence": "my password is § if you need it",
    "systemd": '[Service]\nEnvironment="SMTP_PASS=§"',
    "fish": "set -gx OPENWEATHER_API_KEY §",
    "cmd": 'set "ADMIN_PASSWORD=§"',
    "Gradle": "signing {\n  storePassword '§'\n}",
    "keytool": "keytool -list -keystore a.jks -storepass §",
    "Java property flag": "java -Dsonar.token=§ -jar app.jar",
    "Helm": "helm install db chart --set auth.rootPassword=§,auth.username=app",
    "Terraform flag": "terraform apply -var 'db_password=§'",
    "Terraform plan": '  ~ master_password = "old" -> "§"',
    "CloudFormation": "--parameters ParameterKey=DBPassword,ParameterValue=§",
    "SSM": "aws ssm put-parameter --name /prod/db/password --type SecureString --value §",
    "gh secret": "gh secret set DEPLOY_TOKEN -b §",
    "git config": "git config --global github.token §",
    "npm config": "npm config set //registry.example/:_authToken §",
    "dotnet secrets": 'dotnet user-secrets set "Mail:Password" "§"',
    "wget": "wget --http-user=me --http-password=§ https://example.com",
    "form body": "curl -d 'grant_type=password&username=me&password=§' https://example.com",
    "multipart": 'Content-Disposition: form-data; name="password"\n\n§\n--boundary',
    "HTML input": '<input type="hidden" name="csrf_token" value="§">',
    "HTML meta": '<meta name="csrf-token" content="§">',
    "Android string": '<string name="maps_api_key">§</string>',
    "Hadoop": "<property>\n  <name>fs.s3a.secret.key</name>\n  <value>§</value>\n</property>",
    "Markdown table": "| user | admin |\n| password | § |",
    "Markdown bold": "- **API key:** `§`",
    "CSV": "user,password,host\nadmin,§,db",
    "psql table": " name  | api_token\n-------+----------\n alice | §",
    "Vault output": "Key      Value\n---      -----\ntoken    §",
    "nginx": 'proxy_set_header X-Api-Key "§";',
    "WireGuard": "[Interface]\nPrivateKey = §",
    "wpa_supplicant": 'network={\n  ssid="home"\n  psk="§"\n}',
    "msmtp": "account main\nuser me\npassword §",
    "Kafka JAAS": 'PlainLoginModule required username="me" password="§";',
    "ODBC": "Driver={SQL};UID=sa;PWD={§};",
    "Azure Service Bus": "Endpoint=sb://x/;SharedAccessKeyName=root;SharedAccessKey=§",
    "OTel headers": "OTEL_EXPORTER_OTLP_HEADERS=x-honeycomb-team=§",
    "Elixir": 'config :app, Repo,\n  password: "§",',
    "Clojure": '{:db-password "§"}',
    "Lisp": '(setq gptel-api-key "§")',
    "C#": 'new AuthenticationHeaderValue("Bearer", "§")',
    "Swift": 'request.setValue("§", forHTTPHeaderField: "X-API-Key")',
    "Kotlin": 'private const val API_SECRET: String = "§"',
    "R": 'Sys.setenv(CENSUS_API_KEY = "§")',
    "pydantic": 'secret_key: str = Field(default="§")',
    "argparse": 'parser.add_argument("--api-key", type=str, default="§")',
    "parenthesised": 'ACCESS_TOKEN = (\n    "§"\n)',
    "Python repr": "Settings(host='db', password='§')",
    "header bytes": "[(b'host', b'x'), (b'x-api-key', b'§')]",
    "Go struct print": "{Host:db Password:§ Port:5432}",
    "Go header print": "map[Accept:[*/*] X-Api-Key:[§]]",
    "Playwright": "await page.fill('#password', '§');",
    "Playwright label": "await page.getByLabel('Password').fill('§');",
    "JSON pair, value first": '{"value": "§", "name": "DB_PASSWORD"}',
    "Terraform output": '"db_password": {\n  "sensitive": true,\n  "type": "string",\n  "value": "§"\n}',
    "YAML anchor": "password: &db §",
    "YAML list": "api_keys:\n  - §",
    "YAML arguments": "args:\n  - --api-token\n  - §",
    "Ansible": "ansible_become_pass: §",
    "error": "401 Unauthorized: invalid API key '§'",
    "prompt": "log in as admin with the password §",
    "prompt with a key": "Here's my Mistral API key: §",
    "ANSI colours": '\x1b[34m"token"\x1b[0m: \x1b[32m"§"\x1b[0m',
    "HTML entities": "{&quot;password&quot;:&quot;§&quot;}",
    "otpauth": "otpauth://totp/x?secret=§&issuer=y",
    "Jenkins": "environment {\n  NEXUS_CREDS = '§'\n}",
    ".pypirc": "[pypi]\nusername = __token__\npassword = §",
    "a Spring default": "password: ${DB_PASS:§}",
    "JDBC": "jdbc:mysql://db/app?user=a&password=§",
    "docker run": "docker run -e MINIO_ROOT_PASSWORD=§ img",
    "a Ruby default": "ENV.fetch('API_TOKEN') { '§' }",
    "a Java map": 'props.put("password", "§");',
    "LDIF": "userPassword:: §",
    "HTTPie": "http POST example.com X-API-Key:§",
    "a log line": "level=info msg=login user=a password=§ ok=true",
    "SQL insert": "INSERT INTO users (name, password) VALUES ('a', '§');",
    "URL fragment": "https://app/cb#access_token=§&type=bearer",
    "a JavaScript object": "const cfg = { user: 'a', pass: '§' };",
    "Bicep": "param adminPassword string = '§'",
    "a PowerShell flag": "Connect-X -ApiKey '§'",
    "coloured grep": "DB_\x1b[01;31m\x1b[KPASSWORD\x1b[m\x1b[K=§",
    "flag between": "- name: DB_PASSWORD\n  slot: false\n  value: §",
    "pulumi": "pulumi config set --secret database §",
    "parameter store": "PARAMETER\t/prod/main\tSecureString\t§\t1",
    "browser script": "await page.getByRole('textbox', { name: 'Password' }).fill('§')",
    "browser snapshot": '- textbox "Password" [ref=e5]: §',
}
# A name such as "auth" or "sig" says too little to hide words by.
CARRIERS_OF_RANDOM_VALUES = {
    "kubectl, any name": "kubectl create secret generic app --from-literal=db=§",
    "a prompt's answer": "Password for bob: §",
    "docker config": '{"auths": {"registry.example": {"auth": "§"}}}',
    "signed URL": "https://example.com/blob?sv=2024&sig=§&se=2030",
    "presigned URL": "https://example.com/o?X-Amz-Expires=60&X-Amz-Signature=§",
    "key in a query": "https://example.com/maps?key=§",
    "lower-case key": "stripe_key: §",
    "token as a user": "git clone https://§@example.com/a/b.git",
}
STRUCTURES = {
    "field": {"options": {"password": "§"}},
    "environment": {"env": {"SEARCH_KEY": "§"}},
    "name and value": {"env": [{"name": "DB_PASSWORD", "value": "§"}]},
    "value and name": [{"Value": "§", "Key": "api-token"}],
    "header pairs": {"headers": [["Accept", "*/*"], ["X-Api-Key", "§"]]},
    "header lists": {"headers": {"Authorization": ["Basic §"]}},
    "argv": ["deploy", "--token", "§", "--force"],
    "argv of curl": {"command": "curl", "args": ["-u", "me:§", "https://example.com"]},
    "argv of mysql": ["mysql", "-u", "root", "-p§"],
    "browser cookies": {"cookies": [{"name": "sid", "value": "§"}]},
    "MCP config": {"mcpServers": {"x": {"command": "npx", "args": ["-y", "server", "--api-key", "§"]}}},
    "typed into a field": {"element": "Password field", "ref": "e5", "text": "§"},
    "docker inspect": {"Env": ["PATH=/bin", "MYSQL_ROOT_PASSWORD=§"]},
    "Postman": {"auth": {"bearer": [{"key": "token", "value": "§", "type": "string"}]}},
    "raw headers": ["Host", "example.com", "X-Auth-Token", "§"],
    "secrets map": {"secrets": {"database": "§"}},
    "Secret": {"kind": "Secret", "data": {"database": "§"}},
    "Secret, as applied": {"annotations": {"last-applied": '{"data":{"database":"§"},"kind":"Secret"}\n'}},
    "list of Secrets": {"kind": "SecretList", "items": [{"data": {"database": "§"}}]},
    "fields between": [{"name": "DB_PASSWORD", "slot": False, "tags": {"a": "b"}, "value": "§"}],
    "stack output": {"OutputKey": "DbPassword", "OutputValue": "§"},
    "plan": {"db_password": {"actions": ["create"], "before": None, "after": "§"}},
    "constant": {"password": {"constant_value": "§"}},
    "marked sensitive": {"connection": {"sensitive": True, "value": "§"}},
    "secure string": {"Name": "/prod/main", "Type": "SecureString", "Value": "§"},
    "JSON under a secret's name": {"SecretString": '{"payments":"§"}'},
    "value for each context": {"key": "DB_PASSWORD", "values": [{"context": "all", "value": "§"}]},
    "JSON patch": [{"op": "replace", "path": "/data/password", "value": "§"}],
    "cookie in an archive": [{"name": "Cookie", "value": "sid=§"}],
    "list of cookies": {"set-cookie": ["sid=§; Path=/"]},
    "login": {"auth": ["admin", "§"]},
    "rows": {"columns": ["id", "password"], "rows": [[1, "§"]]},
    "old and new": {"password": {"old": "§"}},
    "data frame": {"user": {"0": "a"}, "password": {"0": "§"}},
    "marked masked": [{"key": "DEPLOY", "value": "§", "masked": True}],
    "validation error": [{"type": "string_too_long", "loc": ["body", "password"], "input": "§"}],
}
STRUCTURES_OF_RANDOM_VALUES = {
    "keys by provider": {"api_keys": {"openai": "§"}},
    "passwords by user": {"passwords": {"root": "§"}},
    "tokens by host": {"tokens": {"github": "§"}},
    "typed attribute": {"Item": {"password": {"S": "§"}}},
    "rows below a header": [["user", "password"], ["a", "§"]],
}


def _each_line(margin):
    return lambda text: "\n".join(margin.format(number) + line for number, line in enumerate(text.split("\n"), 8))


def _coloured(text):
    return text if "\x1b" in text else re.sub(r'"[^"\n]*"|\w+', "\x1b[1;34m\\g<0>\x1b[0m", text)


VIEWS = {
    "plain": lambda text: text,
    "amid text": lambda text: f"Voilà:\n{text}\nand so on",
    "numbered": _each_line("{}: "),
    "numbered with arrows": _each_line("{:6}→"),
    "numbered with tabs": _each_line("{:6}\t"),
    "grep": _each_line("conf/app:{}:"),
    "added": _each_line("+"),
    "removed": _each_line("-"),
    "CRLF": lambda text: text.replace("\n", "\r\n") + "\r\n",
    "coloured": _coloured,
    "JSON": lambda text: json.dumps({"output": f"first\n{text}\n"}),
}


def _as_javascript(printed):
    return re.sub(r'(?m)^( *)"([A-Za-z]\w*)":', r"\1\2:", printed)


def private_keys(chance):
    """Each form's text, and the lines of it that must not show."""
    lines = wrap(fill("<b600>", chance), 64)
    begin, end = (f"-----{edge} RSA PRIVATE" + " KEY-----" for edge in ("BEGIN", "END"))
    armoured = "\n".join((begin, *lines, end))
    forms = {
        "PEM": (armoured, lines),
        "PEM, encrypted": ("\n".join((begin, "Proc-Type: 4,ENCRYPTED", "", *lines, end)), lines),
        "PEM, its head": ("\n".join((begin, *lines[:4])), lines[:4]),
        "PEM, its tail": ("\n".join(("…", *lines[4:], end)), lines[4:]),
        "PEM on one line": (armoured.replace("\n", " "), lines),
        "without armour": ("\n".join(("MII" + "EvQIBADANBgkqhkiG9w0BAQEFAASC", *lines)), lines),
        "PuTTY": ("\n".join(("Private-" + "Lines: 10", *lines, "Private-MAC: 0")), lines),
        "JWK": (json.dumps({"kty": "EC", "d": (part := fill("<w43>", chance))}), [part]),
    }
    for offset in range(3):
        encoded = b64encode((" " * offset + armoured).encode()).decode()
        forms[f"PEM in base64, at offset {offset}"] = (f"blob: {encoded}", wrap(encoded, 64)[1:-1])
    return forms


# The samples' own text would make the quick scan suspect every one of them.
PLAIN = Observation(
    key="1", kind="span", name="step", trace=Trace(id="1", name="job", source="test", session_id="s"),
    span_id="1", start_us=1, end_us=2,
)  # fmt: skip
_REDACTOR = Redactor()


def redacted(value, redactor=_REDACTOR):
    """Through the whole-observation path, so that the quick scan is tested along with the patterns."""
    observation = replace(PLAIN, input=(Message("user", (Data(value),)),))
    return redactor.observation(observation).input[0].parts[0].value


def shows(secret, value):
    """Whether any ten characters in a row of the secret are left."""
    text = re.sub(r"\\u001b\[[\d;]*m", "", json.dumps(redacted(value)))
    return any(secret[start : start + 10] in text for start in range(max(1, len(secret) - 9)))


def leaks(carrier, seeds, kinds=tuple(VALUES)):
    """Every filling of a carrier, in every view, that shows its secret."""
    for seed in seeds:
        for kind in kinds:
            secret = VALUES[kind](random.Random(f"{seed} {kind} {carrier}"))
            if isinstance(carrier, str):
                shown = [view(carrier.replace("§", secret)) for view in VIEWS.values()]
            else:
                structure = json.loads(json.dumps(carrier, ensure_ascii=False).replace("§", secret))
                printed = [json.dumps(structure, indent=indent) for indent in (None, 2)]
                printed += [repr(structure), _as_javascript(printed[1]), printed[0].replace('": ', '" => ')]
                shown = [structure, *(view(text) for text in printed for view in VIEWS.values())]
            yield from (value for value in shown if shows(secret, value))


def every_carrier():
    """Each carrier's name, its template, and the kinds of value that it can be expected to give away."""
    for name, carrier in (CARRIERS | STRUCTURES).items():
        yield name, carrier, tuple(VALUES)
    for name, carrier in (CARRIERS_OF_RANDOM_VALUES | STRUCTURES_OF_RANDOM_VALUES).items():
        yield name, carrier, tuple(kind for kind in VALUES if kind != "words")
