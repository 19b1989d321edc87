"""Each way to install, outside the checkout, beside strangers' packages of the same names: `tox -e packaging`."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from support.recordings import ROOT

pytestmark = pytest.mark.packaging
PLUGINS = ("langfuse", "helicone", "otlp", "langchain", "instrument")
VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
_USERS_HOME = Path.home()  # for the installers' own settings and caches


def run(*command, **variables):
    environment = os.environ | {"HOME": str(_USERS_HOME)} | {name: str(value) for name, value in variables.items()}
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "a checkout"
    ignore = shutil.ignore_patterns(".*", "__pycache__", "tests", "dist", "docs")
    shutil.copytree(ROOT, copy, ignore=ignore)
    return copy


@pytest.fixture
def repository(checkout, tmp_path):
    folder = checkout.rename(tmp_path / "repository")
    git = ("git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com")
    for command in (["init"], ["add", "."], ["commit", "-m", "all"]):
        run(*git, *command)
    return f"git+file://localhost{folder.as_posix()}@{run(*git, 'rev-parse', 'HEAD').strip()}"


@pytest.fixture(autouse=True)
def strangers(tmp_path, setenv):
    folder = tmp_path / "strangers"
    folder.mkdir()
    for name in ("tracespool", *(f"tracespool_{plugin}" for plugin in PLUGINS)):
        for version in (VERSION.partition("+")[0], "99.0"):
            with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
                info = f"{name}-{version}.dist-info"
                wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
                wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
                wheel.writestr(f"{info}/RECORD", "")
    setenv(PIP_FIND_LINKS=folder, UV_FIND_LINKS=folder)


def pip_install(folder, *arguments):
    run(sys.executable, "-m", "venv", folder)
    run(folder / "bin/pip", "install", *arguments)
    return folder / "bin/tracespool"


def backends(tracespool):
    assert VERSION in run(tracespool, "--version") and "12 model calls" in run(tracespool, "demo")
    run(tracespool, "init", "--force")
    run(tracespool, "install", "--project", ".", "--opencode-version", "2.2.5")
    found = json.loads(run(tracespool, "plugins", "--json"))
    assert {(one["version"], one["problem"]) for one in found} == {(VERSION, None)}
    return {name for one in found for name in one["backends"]} - {"local", "jsonl"}


def test_the_core_alone_pulls_no_vendor_sdk_and_extras_come_from_the_checkout(checkout, tmp_path):
    tracespool = pip_install(tmp_path / "venv", checkout)
    assert backends(tracespool) == set()
    installed = run(tracespool.with_name("pip"), "list").lower()
    assert not any(vendor in installed for vendor in ("langfuse", "helicone", "opentelemetry", "langchain"))
    run(tracespool.with_name("pip"), "install", f"{checkout}[langfuse]")
    assert backends(tracespool) == {"langfuse"}


def test_a_git_url_with_an_extra_twice(repository, tmp_path):
    for name in ("first", "from pip's cache"):
        tracespool = pip_install(tmp_path / name.split()[0], f"tracespool[helicone] @ {repository}")
        assert backends(tracespool) == {"helicone"}


def test_wheels(checkout, tmp_path):
    dist = tmp_path / "dist"
    for project in (checkout, *(checkout / "plugins" / name for name in PLUGINS)):
        run(sys.executable, "-m", "build", "--wheel", "--outdir", dist, project, RELEASE_BUILD=1)
    shutil.rmtree(checkout)
    (wheel,) = dist.glob("tracespool-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert b"@ file:" not in archive.read(f"tracespool-{VERSION}.dist-info/METADATA")
    tracespool = pip_install(tmp_path / "venv", "--find-links", dist, f"tracespool[all,otlp-grpc]=={VERSION}")
    assert backends(tracespool) == {"langfuse", "helicone", "otlp"}
    run(tracespool.with_name("python"), "-c", "import grpc, tracespool_langchain, tracespool_instrument")
    run(tracespool, "import", ROOT / "tests/recordings/1.19.5/a_simple.events.jsonl")
    run(tracespool, "view", "--output", "page.html")


def test_pipx(checkout, tmp_path):
    places = {"PIPX_HOME": tmp_path / "pipx", "PIPX_BIN_DIR": tmp_path / "bin", "PIPX_MAN_DIR": tmp_path / "man"}
    run(sys.executable, "-m", "pipx", "install", f"{checkout}[otlp]", **places)
    assert backends(tmp_path / "bin/tracespool") == {"otlp"}


@pytest.mark.parametrize("origin", ["checkout", "repository"])
def test_uv_tool(origin, request, tmp_path):
    where = request.getfixturevalue(origin)
    requirement = f"{where}[all]" if origin == "checkout" else f"tracespool[all] @ {where}"
    places = {"UV_TOOL_DIR": tmp_path / "tools", "UV_TOOL_BIN_DIR": tmp_path / "bin"}
    run(sys.executable, "-m", "uv", "tool", "install", "--python", sys.executable, requirement, **places)
    assert backends(tmp_path / "bin/tracespool") == {"langfuse", "helicone", "otlp"}


def test_the_instrument_extra_traces_with_nothing_else_installed(checkout, tmp_path):
    """Unlike the tests' own environments, it has no setuptools, and no other package that steers the choice."""
    uv, python = (sys.executable, "-m", "uv"), tmp_path / "venv/bin/python"
    run(*uv, "venv", "--python", sys.executable, tmp_path / "venv")
    run(*uv, "pip", "install", "--python", python, f"{checkout}[instrument]", "openai", "anthropic")
    traced = run(python, "-c", "import tracespool_instrument; print(*tracespool_instrument.instrument())")
    assert traced.split() == ["openai", "anthropic"]
