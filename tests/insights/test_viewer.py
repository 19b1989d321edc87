"""The viewer in headless Chromium: `tox -e browser`."""

import random
import shutil
from pathlib import Path

import pytest

from support.commands import require
from support.recordings import EXPECTED, FOLDER, log
from tracespool import Client
from tracespool.cli import demo
from tracespool.insights import viewer

pytestmark = pytest.mark.browser
HOSTILE = "</script><img src=x onerror=\"document.title='pwned'\"><!--<script>"


def settled(page):
    page.wait_for_selector("[aria-busy=true]", state="detached")
    return page


def search(page, query):
    page.fill("#search", query)
    return settled(page).locator(".session b.clip").all_text_contents()


def record_tools(inputs):
    with Client() as client, client.trace("edits"):
        for input in inputs:
            client.tool("any", input=input).end()


def diff(page):
    return page.locator("#panel .diff > div").all_text_contents()


@pytest.fixture
def view(cli):
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = require(next(filter(None, map(shutil.which, names)), None), "Chromium")
    with sync_playwright() as playwright:
        page, troubles = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", troubles.append)
        page.on("console", lambda message: troubles.append(message.text))
        page.on("request", lambda request: request.url.startswith("file:") or troubles.append(request.url))

        def open_page(*arguments, html=None):
            if html:
                Path("page.html").write_bytes(html)
            else:
                cli("view", *arguments, "--output", "page.html")
            page.goto(Path("page.html").absolute().as_uri())
            return settled(page)

        yield open_page
        assert troubles == []


def test_nested_tools_prompts_and_turns_that_a_job_began(view, cli, every_kind):
    cli("import", every_kind())
    page = view()
    rows = [(row.get_attribute("aria-level"), row.inner_text()) for row in page.locator(".row").all()]
    levels = {word: level for level, text in rows for word in ("shell", "and test it", "by job") if word in text}
    assert levels == {"shell": "3", "and test it": "2", "by job": "1"} and "4.1K" in rows[0][1]
    page.click(".row[data-kind=generation]")
    assert "2,000 of them for an hour" in page.inner_text("#panel") and "resp-1" in page.inner_text("#panel")


def test_overview_search_waterfall_and_panel_by_keyboard(view, cli):
    cli("import", *map(log, EXPECTED))
    page = view()
    assert page.inner_text(".tile b") == f"${sum(one['cost'] for one in EXPECTED.values()):.2f}+?"
    assert "+?" in next(line for line in cli("report").stdout.splitlines() if line.startswith("total"))
    assert page.locator(".column i").count() > 1 and "demo-model" in page.inner_text(".ranked")

    page.keyboard.press("/")
    page.keyboard.type("two SUBAGENTS")
    assert settled(page).inner_text("#count") == f"1 of {len(EXPECTED)} sessions"
    for key in ("ArrowDown", "Enter", "ArrowDown", "ArrowDown", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
        settled(page)
    assert [row.get_attribute("aria-level") for row in page.locator(".row").all()] == [*"12234442342"]
    panel = page.inner_text("#panel")
    assert all(text in panel for text in ("general/demo-model", "Read it first.", "20 reasoning", "(reported)"))
    page.keyboard.press("Escape")
    assert page.inner_text("h1") == "Overview"


def test_errors_are_marked_and_hidden_or_cut_content_names_its_setting(view, cli, setenv):
    setenv(TRACESPOOL_TOOLS__ENABLED=1, TRACESPOOL_TOOLS__LOG_OUTPUT="*", TRACESPOOL_TOOLS__MAX_BYTES=256)
    cli("import", log("1.19.5/j_large"), log("1.19.5/b_tools"))
    page = view()
    page.click(".session")
    settled(page).click('.row[data-kind="tool"]')
    assert page.locator("#panel mark").all_inner_texts() == [
        "[hidden by tools.log_input]",
        "[cut at 256 bytes by tools.max_bytes]",
    ]
    page.click(".session:has(.ERROR:not(:empty))")
    settled(page).click('.row[data-level="ERROR"]')
    assert "File not found" in page.inner_text("#panel .status")


def test_traced_text_is_always_text(view):
    with Client(project=HOSTILE, session_id=HOSTILE) as client, client.trace(HOSTILE, input=HOSTILE, tags=[HOSTILE]):
        client.generation(HOSTILE, model=HOSTILE, output=HOSTILE, cost=1, metadata={HOSTILE: HOSTILE}).end()
        client.tool(HOSTILE, input={"style": HOSTILE, "onclick": HOSTILE}, output=[HOSTILE]).end(error=OSError(HOSTILE))
        client.tool(HOSTILE, input={"path": HOSTILE, "oldString": HOSTILE, "newString": ""}).end()
    page = view()
    assert search(page, HOSTILE) and page.locator(".row.hit").count() == 4
    for row in page.locator(".row").all():
        row.click()
        assert HOSTILE in page.inner_text("#panel") and page.locator("img").count() == 0
    page.click("#home")
    page.select_option("#filter-model", HOSTILE)
    assert HOSTILE in page.inner_text(".ranked") and page.locator("img").count() == 0


def test_light_and_dark(view, cli):
    cli("import", log("1.19.5/a_simple"))
    page, colours = view(), []
    for act in (lambda: None, lambda: page.emulate_media(color_scheme="dark"), lambda: page.click("#theme")):
        act()
        colours.append(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert colours[0] == colours[2] != colours[1]


def test_each_filter_adds_up_as_the_report_does(view, cli):
    agents = [FOLDER / "claude-code/2.1.353/k_cache_models", FOLDER / "codex/0.177.3/d_model_switch"]
    cli("import", log("2.2.5/c_subagent"), *agents)
    with Client(project="other") as client, client.trace("ask"):
        client.generation("call", model="demo-model", usage={"input": 5}, cost=2).end()
    page = view()

    def shows(spent):
        cost, calls = page.locator(".tile b").all_inner_texts()[:2]
        digits = 2 if spent["cost"] >= 1 else 4
        return (cost.lstrip("~"), int(calls)) == (f"${spent['cost']:.{digits}f}", spent["requests"])

    assert shows(cli.json("report")["total"])
    for field in ("source", "project", "model"):
        rows = [row for row in cli.json("report", "--by", field)["rows"] if row["cost"]]
        assert len(rows) > 1
        for row in rows:
            page.select_option(f"#filter-{field}", row[field])
            assert shows(row), row
        page.select_option(f"#filter-{field}", "")
    page.click(".ranked:has-text('other')")
    assert page.inner_text("#count") == "1 of 4 sessions"
    page.select_option("#filter-source", "codex")
    assert "No session passes" in page.inner_text("main")
    assert "only the sessions that the command chose" in view("--where", "project=demo").inner_text(".notice")


def test_search_reads_all_content_and_leads_to_each_step(view):
    for name, output in (("first", 'C:\\Temp says "no (way)"'), ("second", "way too Ünusual, no?")):
        with Client(session_id=name) as client, client.trace(name):
            for said in ("nothing", output, "nothing", output):
                client.tool("bash", input={"command": "ls"}, output={"lines": ["." * 900 + said]}).end()
    page = view()
    assert search(page, "no way") == ["second", "first"] and search(page, '"way too"') == ["second"]
    assert search(page, "c:\\temp (way)") == ["first"] and search(page, ".*") == []
    assert search(page, "üNUSUAL") == ["second"] and "2 steps" in page.inner_text(".session")
    visited = []
    for key in ("Enter", "n", "n", "N"):
        page.keyboard.press(key)
        rows = settled(page).locator(".row").all()
        visited.append([row.get_attribute("aria-selected") for row in rows].index("true"))
    assert visited == [2, 4, 2, 4] and page.inner_text("#panel .found") == "Ünusual"


def test_sessions_without_details_are_counted_listed_and_explained(view, monkeypatch):
    for number in range(5):
        with Client(session_id=f"s{number}") as client, client.trace(f"t{number}", input=f"prompt{number}"):
            client.generation("call", model="m", cost=1, output=random.Random(number).randbytes(30_000).hex()).end()
    monkeypatch.setattr(viewer.page, "MOST_BYTES", 180_000)
    page = view()
    assert page.inner_text(".tile b") == "$5.00" and "details of 3 sessions" in page.inner_text(".notice")
    assert search(page, "prompt0") == ["t0"] and "in 3, only titles" in page.inner_text("#count")
    page.click(".session")
    assert "tracespool view s0" in settled(page).inner_text(".notice")


def test_growth_marks_cache_misses_and_compactions_and_leads_to_their_calls(view):
    with demo.acted_out([demo.script.PATH]) as store:
        page = view(html=b"".join(viewer.build(store).pieces))
    assert page.locator(".flag").count() == 2
    page.click("button:has-text('1 cache miss')")
    assert "27,283 tokens were sent again uncached, after a pause of 12m 20s" in page.inner_text("#panel")
    page.click("button:has-text('1 compaction')")
    assert page.inner_text(".readout").startswith("Call 10 · 31,740 tokens in")
    page.focus(".plots")
    for key in ("End", "Enter"):
        page.keyboard.press(key)
    assert f"{page.inner_text('.tile b')} so far" in page.inner_text(".readout")
    assert "Committed as" in page.inner_text(".row:focus")


def test_the_edits_of_every_agent_read_as_diffs(view, cli):
    runs = ["claude-code/2.1.353/b_tools", "codex/0.130.0/b_tools", "codex/0.177.3/b_code_mode"]
    cli("import", log("1.19.5/b_tools"), log("2.2.5/b_tools"), *(FOLDER / run for run in runs))
    page = view()
    assert page.locator(".session").count() == 5
    for session in page.locator(".session").all():
        session.click()
        edits = settled(page).locator(".row:has(.label > span:text-matches('^(edit|apply_patch)$', 'i'))")
        edits.filter(has_text="calc.py").last.click()
        removed, added = diff(page)[-2:]
        assert (removed[0], removed[-5:], added[0], added[-5:]) == ("-", "a - b", "+", "a + b")


@pytest.mark.parametrize(
    "run", ["1.19.5/b_tools.events.jsonl", "claude-code/2.1.353/b_tools", "codex/0.177.3/b_code_mode"]
)
def test_every_agents_edit_reads_as_a_diff_when_it_is_too_long_to_keep(run, view, cli):
    copy = Path((shutil.copytree if (FOLDER / run).is_dir() else shutil.copy)(FOLDER / run, "copy"))
    for path in [copy] if copy.is_file() else copy.rglob("*.jsonl"):
        path.write_bytes(path.read_bytes().replace(b"a + b", b"a + b" + rb"\n+ more" * 3000))
    cli("import", copy)
    edits = view().locator(".row:has(.label > span:text-matches('^(edit|apply_patch)$', 'i'))")
    edits.filter(has_text="calc.py").last.click()
    lines = edits.page.locator("#panel .diff > .added").all_text_contents()
    assert lines[0].endswith("a + b") and len(lines) > 1000 and "up to the cut" in edits.page.inner_text("#panel")


def test_an_edit_is_known_by_the_shape_of_its_arguments(view):
    patch = "*** Begin Patch\n*** Add File: f\n+new\n*** End Patch"
    cases = [
        ({"path": "f", "oldString": "a\nb\nc\n", "newString": "a\nx\nc\nd\n"}, ["f", " a", "-b", "+x", " c", "+d"]),
        ({"path": "f", "oldString": "a\n", "newString": "a"}, ["f", " a", "-"]),
        ({"file_path": "f", "edits": [{"old_string": "a", "new_string": ""}]}, ["f", "@@ edit 1", "-a"]),
        ({"filePath": "f", "content": "a\r\n-b\r\n"}, ["f", "+a", "+-b"]),
        ({"patchText": patch}, ["Add File: f", "+new"]),
        ({"command": ["apply_patch", patch]}, ["apply_patch", "Add File: f", "+new"]),
        ({"cmd": f"apply_patch <<E\n{patch}\nE\n-rm"}, ["apply_patch <<E", "Add File: f", "+new", "E", "-rm"]),
        ([{"path": "f", "change": {"type": "delete", "content": "a\n"}}], ["f", "-a"]),
        *((other, []) for other in ({"path": "f", "content": 1}, {"path": "f", "edits": [None]}, [None], [], 0)),
    ]
    record_tools(input for input, _ in cases)
    page = view()
    for row, (input, lines) in zip(page.locator(".row[data-kind=tool]").all(), cases, strict=True):
        row.click()
        assert diff(page) == lines, input


def test_an_edit_that_was_cut_is_a_diff_as_far_as_it_is_known(view):
    old = "".join(f"line {number} of the file\n" for number in range(300))
    new, long = old.replace("line 1 ", "LINE 1 "), old * 2
    changed = [" line 0 of the file", "-line 1 of the file", "+LINE 1 of the file", " line 2 of the file"]
    added, patch = long.replace("line", "+line"), "*** Begin Patch\n*** Add File: f\n"
    cases = [
        ({"filePath": "f", "oldString": old, "newString": new}, ["f", *changed]),
        ({"filePath": "f", "newString": new, "oldString": old}, ["f", *changed]),
        ({"file_path": "f", "edits": [{"old_string": old, "new_string": new}]}, ["f", "@@ edit 1", *changed]),
        ({"replace_all": False, "file_path": "f", "old_string": long, "new_string": ""}, ["f", "-line 0 of the file"]),
        ({"file_path": "f", "content": long}, ["f", "+line 0 of the file"]),
        ({"content": long, "filePath": "f"}, ["f", "+line 0 of the file"]),
        ({"content": long, "filePath": "f" * 600}, ["@@ any file name was cut off", "+line 0 of the file"]),
        ({"patchText": patch + added}, ["Add File: f", "+line 0 of the file"]),
        (patch + added, ["Add File: f", "+line 0 of the file"]),
        ([{"path": "f", "change": {"type": "update", "unified_diff": added}}], ["f", "+line 0 of the file"]),
        ([{"path": "f", "change": {"content": "a"}}, {"path": long}], ["f", "+a"]),
    ]
    record_tools(input for input, _ in cases)
    page = view()
    for row, (_, lines) in zip(page.locator(".row[data-kind=tool]").all(), cases, strict=True):
        row.click()
        assert diff(page)[: len(lines)] == lines
        assert page.inner_text("#panel .diff mark") == "[cut at 10000 bytes by tools.max_bytes]"
        assert ("+1 -1 up to the cut" in page.inner_text("#panel .edit")) == (changed[-1] in lines)


def test_free_and_unpriced_models_are_told_apart_as_in_the_report(view, cli):
    for model in ("a-free", "unheard-of"):
        with Client(session_id=model) as client, client.trace(model):
            client.generation("call", model=model, usage={"input": 5}).end()
    page, report = view(), cli("report").stdout.splitlines()
    for model, cost in (("a-free", "$0 free"), ("unheard-of", "unknown")):
        assert next(line for line in report if line.startswith(model)).endswith(cost)
        assert page.inner_text(f".ranked:has-text('{model}') .number") == cost
        assert page.inner_text(f".session:has-text('{model}') span.number") == cost
    assert page.locator(".card h2").all_inner_texts() == ["Cost by model", "Cost by project", "Cost by source"]
    page.click(".session:has-text('a-free')")
    assert settled(page).inner_text(".tile b") == page.inner_text(".row > :last-child") == "$0 free"


def test_a_cost_with_unknown_parts_is_marked_as_in_the_terminal(view, cli):
    for model, cost in (("a-free", None), ("paid", 0.5)):
        with Client(session_id=model) as client, client.trace(model):
            client.generation("call", model=model, usage={"input": 5}, cost=cost).end()
            client.generation("aborted", model=model).end()
    page = view()
    assert page.inner_text(".tile b") == "$0.5000+?"
    for model, cost in (("a-free", "$0.00+?"), ("paid", "$0.5000+?")):
        assert "+?" in cli("show", model).stdout
        assert page.inner_text(f".ranked:has-text('{model}') .number") == cost
        assert page.inner_text(f".session:has-text('{model}') span.number") == cost
    page.click(".session:has-text('paid')")
    assert settled(page).locator(".row > :last-child").all_text_contents() == ["$0.5000+?", "$0.5000", "unknown"]
    page.click(".row:has-text('aborted')")
    assert "$0.5000+? so far" in page.inner_text(".readout")


def test_search_finds_an_accent_however_it_is_written(view):
    for name, word in (("composed", "\xc9COLE"), ("decomposed", "E\u0301COLE")):
        with Client(session_id=name) as client:
            client.trace(name, input=word).end()
    page = view()
    for query in ("\xe9cole", "e\u0301cole"):
        assert search(page, query) == ["decomposed", "composed"] and page.locator(".session .found").count() == 2


def test_a_row_gives_the_command_before_its_description(view):
    record_tools([{"description": "Runs it", "command": "make test"}, {"command": ["make", "lint"]}])
    assert view().locator(".label .quiet").all_text_contents() == ["make test", "make lint"]


@pytest.mark.parametrize("width", [390, 900, 1100, 1440])
def test_a_nested_failed_tool_keeps_its_name_at_any_width(width, view):
    with Client() as client, client.trace("job"), client.span("outer"), client.span("inner"):
        client.tool("webfetch", input={"url": "long " * 50}).end(level="WARNING")
    page = view()
    page.set_viewport_size({"width": width, "height": 800})
    name = page.locator(".label > span:text-is('webfetch')")
    assert name.evaluate("name => 0 < name.scrollWidth && name.scrollWidth <= name.clientWidth")
    assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize("width", [390, 900])
def test_a_chosen_sessions_chart_is_in_sight_in_a_small_window(width, view):
    with demo.acted_out([demo.script.PATH]) as store:
        page = view(html=b"".join(viewer.build(store).pieces))
    page.set_viewport_size({"width": width, "height": 800})
    page.click(".session")
    chart, panel = settled(page).locator(".plots").bounding_box(), page.locator("#panel").bounding_box()
    assert chart["y"] > 0 and chart["y"] + chart["height"] < panel["y"]
