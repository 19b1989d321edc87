"""The Python API."""

import asyncio
import contextvars
import dataclasses
import logging
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pydantic
import pytest

import tracespool
from support.commands import python
from support.receivers import HANG, RESET
from tracespool import CallbackHandler, Client, Reasoning, SettingsError, Text, Usage, Verdict, plain_value
from tracespool.testing import RecordingBackend


def parents(observations):
    names = {one.span_id: name for name, one in observations.items()}
    return {name: names.get(one.parent_id) for name, one in observations.items()}


def test_nesting_and_fields(traced):
    client, arrived = traced(tags=["all"], release="1.0", session_id="default")
    with client.trace("answer", session_id="s-1", user_id="u-1", tags=["beta"], public=True, release="2.0") as trace:
        fields = {"model": "m", "parameters": {"seed": 1}, "prompt_name": "p", "prompt_version": 3, "version": "v"}
        with client.generation(
            "plan", messages=[{"role": "user", "content": "hi"}], metadata={"a": 1}, **fields
        ) as call:
            call.update(output="hello", usage=Usage(input=9), metadata={"b": 2}, level="WARNING", status_message="odd")
        with client.span("rank"):
            client.event("miss")
        late = client.tool("late")
    client.span("explicit", parent=late).end()
    late.end()
    late.end(output="again")
    seen = arrived()

    assert parents(seen) == {
        "answer": None,
        "plan": "answer",
        "rank": "answer",
        "miss": "rank",
        "late": "answer",
        "explicit": "late",
    }
    assert {
        (t.id, t.session_id, t.user_id, t.tags, t.public, t.release) for t in (one.trace for one in seen.values())
    } == {(trace.trace_id, "s-1", "u-1", ("all", "beta"), True, "2.0")}
    plan = seen["plan"]
    assert {name: getattr(plan, name) for name in fields} == fields
    assert (plain_value(plan.input), plain_value(plan.output), plan.metadata) == ("hi", "hello", {"a": 1, "b": 2})
    assert (plan.level, plan.status_message, plan.failed, plan.cost) == ("WARNING", "odd", False, None)


def test_defaults_and_flows(traced):
    client, arrived = traced(trace_name="job", user_id="u", session_id="s", flow_args=["ticket*"])
    with client.flow("triage", "fix", {"ticket_id": 7, "other": 1}), client.trace():
        pass
    client.event("alone")
    flowing, alone = arrived().values()
    assert (flowing.name, flowing.trace.name, alone.trace.name) == ("job/triage/fix", "job/triage/fix", "job")
    assert flowing.trace.metadata == {"flow_id": "triage", "flow_step_id": "fix", "flow_arg_ticket_id": "7"}
    assert (alone.trace.user_id, alone.trace.session_id, alone.trace.metadata, alone.path) == ("u", "s", {}, ("msg-1",))


def test_an_exception_marks_the_observation_and_is_raised_on_unchanged(traced):
    client, arrived = traced()
    error = ValueError("bad")
    with pytest.raises(ValueError) as raised, client.trace("outer"), client.tool("inner", input="secret"):  # noqa: PT011
        raise error
    assert raised.value is error and client.current() is None
    assert {(one.level, one.error_type, one.status_message) for one in arrived().values()} == {
        ("ERROR", "ValueError", "ValueError: bad")
    }


def test_streamed_chunks_are_consolidated(traced):
    client, arrived = traced()
    with client.generation("stream") as call:
        call.chunk("Hm", reasoning=True)
        for word in ("one ", "two"):
            call.chunk(word)
    one = arrived()["stream"]
    assert (
        one.output[0].parts == (Reasoning("Hm"), Text("one two")) and one.start_us <= one.first_token_us <= one.end_us
    )


def test_observe_functions_coroutines_and_generators(traced):
    client, arrived = traced()

    @client.observe
    def add(a, b=2):
        return a + b

    @client.observe(name="words")
    def generate():
        reply = yield "a"
        client.event("inside")
        yield reply
        return "end"

    @client.observe(capture_output=False)
    async def stream():
        yield 1
        yield 2

    @client.observe
    async def main():
        generator = generate()
        assert next(generator) == "a"
        client.event("between")
        assert generator.send("b") == "b"
        with pytest.raises(StopIteration, match="end"):
            next(generator)
        return add(sum([item async for item in stream()]))

    assert asyncio.run(main()) == 5
    seen = arrived()
    assert parents(seen) == {
        "main": None,
        "between": "main",
        "words": "main",
        "inside": "words",
        "stream": "main",
        "add": "main",
    }
    assert [plain_value(seen[name].output) for name in ("main", "words", "stream")] == [5, "ab", None]
    assert (plain_value(seen["add"].input), seen["main"].kind, add.__name__) == ({"a": 3}, "turn", "add")


def test_abandoned_and_cancelled_work(traced):
    client, arrived = traced()

    async def cancelled():
        task = asyncio.create_task(client.observe(name="cancelled")(asyncio.sleep)(60))
        await asyncio.sleep(0)
        task.cancel()
        await asyncio.wait([task])

    def numbers():
        yield from range(9)

    asyncio.run(cancelled())
    generator = client.observe(numbers)()
    next(generator)
    generator.close()
    client.span("never ended")
    assert {name: (one.level, one.error_type) for name, one in arrived().items()} == {
        "cancelled": ("WARNING", "CancelledError"),
        "numbers": ("DEFAULT", None),
        "never ended": ("WARNING", "interrupted"),
    }


def test_fifty_concurrent_traces_arrive_unmixed(traced):
    client, arrived = traced(queue_size=20)
    together = threading.Barrier(25, timeout=60)

    def threaded(number):
        with client.trace(f"trace {number}"), client.span(f"span {number}"), ThreadPoolExecutor(1) as pool:
            together.wait()
            pool.submit(contextvars.copy_context().run, client.event, f"event {number}").result()

    async def task(number):
        with client.trace(f"trace {number}"), client.span(f"span {number}"):
            await asyncio.sleep(0)
            await asyncio.to_thread(client.event, f"event {number}")

    async def tasks():
        await asyncio.gather(*map(task, range(25, 50)))

    with ThreadPoolExecutor(25) as pool:
        results = pool.map(threaded, range(25))
        asyncio.run(tasks())
        list(results)
    seen = arrived()
    for number in range(50):
        names = [f"{kind} {number}" for kind in ("trace", "span", "event")]
        assert [parents(seen)[name] for name in names] == [None, *names[:2]]
        assert {seen[name].trace.name for name in names} == {names[0]}


def test_any_value_is_captured_when_passed(traced):
    class Model(pydantic.BaseModel):
        key: pydantic.SecretStr
        kept_out: str = pydantic.Field("x", repr=False)

    class Hostile:
        def __repr__(self):
            raise RuntimeError

    point = dataclasses.make_dataclass("Point", ["x"])([1])
    value = {
        "point": point,
        "model": Model(key="k"),
        "bytes": b"abc",
        "nan": float("nan"),
        "odd": Hostile(),
        5: {2**70},
    }
    value |= {"cycle": value, "\ud83e": "\ud83e"}
    client, arrived = traced()
    client.event("odd", input=value, metadata=Hostile(), level=3, version=Hostile())
    point.x.append(2)
    assert plain_value(arrived()["odd"].input) == {
        "point": {"x": [1]},
        "model": {"key": "**********"},
        "bytes": "<3 bytes>",
        "nan": "nan",
        "odd": "<Hostile>",
        "5": [str(2**70)],
        "cycle": "<cycle>",
        "\ufffd": "\ufffd",
    }


CALL = {"id": "1", "type": "function", "function": {"name": "read", "arguments": '{"path": "SECRET"}'}}


@pytest.mark.parametrize(
    "messages",
    [
        [{"role": "assistant", "tool_calls": [CALL]}, {"role": "tool", "tool_call_id": "1", "content": "SECRET"}],
        [
            {"role": "assistant", "content": [{"type": "tool_use", "id": "1", "name": "read", "input": "SECRET"}]},
            {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "1", "content": "SECRET"}]},
        ],
        [
            {"type": "function_call", "call_id": "1", "name": "read", "arguments": "SECRET"},
            {"type": "function_call_output", "call_id": "1", "output": "SECRET"},
        ],
        [{"role": "user", "parts": [{"functionResponse": {"name": "read", "response": "SECRET"}}]}],
        [{"role": "user", "content": [{"type": "image_url", "image_url": {"url": "data:image/png;base64,SECRET"}}]}],
        [
            {"type": "shell_call_output", "call_id": "1", "output": "SECRET"},
            {"type": "mcp_call", "id": "2", "output": "SECRET"},
        ],
        [{"parts": [{"toolResult": {"toolUseId": "1", "content": [{"text": "SECRET"}]}}]}],
        [
            tracespool.Message("tool", (tracespool.ToolResult("1", "read", "SECRET"),)),
            tracespool.ToolCall("2", "x", "SECRET"),
        ],
        {"choices": [{"message": {"role": "assistant", "tool_calls": [CALL]}}]},
    ],
    ids=[
        "openai",
        "anthropic",
        "responses",
        "gemini",
        "image",
        "built-in tools",
        "bedrock",
        "our own",
        "whole response",
    ],
)
def test_tool_content_in_messages_obeys_the_privacy_rules(messages, traced):
    client, arrived = traced()
    client.generation("call", input=messages, output=messages).end()
    client.span("state", input={"history": messages}).end()
    seen = arrived()
    assert "SECRET" not in repr(seen) and seen["call"].input and seen["state"].input


def test_a_mask_changes_content_and_a_failing_one_withholds_it(traced):
    client, arrived = traced(mask=lambda text: None if text == "no answer" else text.replace("Ann", "someone"))
    client.event("masked", input="Ann", status_message="Ann failed")
    client.generation("chat", input=[{"role": "tool", "content": "SECRET"}], metadata={"who": ["Ann"]}).end()
    client.event("failed", input="Ann", output=["no answer"])
    seen = arrived()
    assert "Ann" not in repr(seen) and "SECRET" not in repr(seen) and plain_value(seen["masked"].input) == "someone"
    assert (seen["failed"].input, seen["failed"].hidden_by) == ((), "a failed mask")


def test_a_hidden_path_stays_hidden_in_later_results_and_in_the_exception_that_comes_up(traced):
    client, arrived = traced(tools={"enabled": True, "log_input": "*", "log_output": "*"})
    call = {"type": "tool_call", "id": "1", "name": "read", "args": {"path": ".env"}}
    with pytest.raises(OSError, match="SECRET"), client.trace("outer"), client.span("inner"):  # noqa: PT012
        client.generation("ask", output=call).end()
        client.span("tools", output={"messages": [{"role": "tool", "tool_call_id": "1", "content": "SECRET"}]}).end()
        with client.tool("read", input={"path": ".env"}):
            raise OSError("SECRET")
    assert "SECRET" not in repr(arrived())


def test_data_that_resembles_a_message_is_kept_whole_and_other_number_types_count(traced):
    client, arrived = traced()
    post = {"id": 7, "role": "user", "content": "body", "likes": 3}
    client.span("post", output=post).end()
    client.generation("call", usage={"prompt_tokens": Fraction(10), "completion_tokens": 2}, cost=Decimal("0.5")).end()
    seen = arrived()
    assert (plain_value(seen["post"].output), seen["call"].usage, seen["call"].cost.total) == (
        post,
        Usage(input=10, output=2),
        0.5,
    )


def test_observe_keeps_an_explicit_output_and_static_methods(traced):
    client, arrived = traced()

    class Agent:
        @client.observe
        @staticmethod
        def run(number):
            client.current().update(output="summary")
            return number

    assert Agent().run(3) == 3 and plain_value(arrived()["run"].output) == "summary"
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    with pytest.raises(TypeError, match="observe"):
        client.observe("name")


def test_sigterm_during_close_does_not_wait_for_itself(langfuse):
    langfuse.judge = lambda request: HANG
    script = """
import os, signal, threading, tracespool
from tracespool.api import signals
signals._PATIENCE = 600
client = tracespool.Client(shutdown_timeout=2)
client.event("a")
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGTERM)).start()
client.close()
"""
    assert python("-c", script).returncode == -signal.SIGTERM


def test_the_caller_never_waits_on_a_network_and_flush_says_what_is_left(langfuse):
    langfuse.judge = lambda request: HANG
    with Client(backends="langfuse", queue_size=10, workers=1, timeout=60, shutdown_timeout=0) as client:
        for _ in range(500):
            client.event("one")
        assert client.flush(0).by_backend == {"langfuse": 500} and len(langfuse.requests) <= 1


def test_the_caller_waits_for_the_writer_only_beyond_a_full_queue(traced):
    is_stuck, may_go_on = threading.Event(), threading.Event()

    def mask(text):
        is_stuck.set()
        may_go_on.wait(60)
        return text

    client, arrived = traced(queue_size=10, mask=mask)
    client.event("first", input="a")
    assert is_stuck.wait(60)
    for number in range(10):
        client.event(str(number))
    with ThreadPoolExecutor(1) as pool:
        one_too_many = pool.submit(client.event, "last")
        with pytest.raises(TimeoutError):
            one_too_many.result(0.2)
        may_go_on.set()
    assert len(arrived()) == 12


def test_options_reach_delivery():
    recorder = RecordingBackend(verdicts=[Verdict.try_later("busy")] * 3)
    with Client(backends=[recorder], retries=1, batch_size=50, flush_interval=60) as client:
        client.event("one")
        left = client.flush(60)
        assert (left.by_backend, left.reasons) == ({"recording": 1}, {"recording": "busy"})
        assert not client.flush(60) and len(recorder.observations) == 1


def test_a_bad_argument_raises_but_a_bad_variable_only_warns(setenv, home):
    with pytest.raises(SettingsError, match="Did you mean sample_rate"):
        Client(sampel_rate=1)
    with pytest.raises(SettingsError, match="LANGFUSE_PUBLIC_KEY"):
        Client(backends=["langfuse"])
    setenv(TRACESPOOL_PRIVACY__MODE="hush")
    with pytest.warns(RuntimeWarning, match="privacy.mode"), Client() as client, client.trace("one"):
        pass
    assert not (home / "spool").exists() and "privacy.mode" in client.close().reasons["settings"]


def test_clients_are_independent_and_leave_logging_alone(traced):
    import structlog

    before = list(logging.getLogger().handlers)
    (first, first_arrived), (second, second_arrived) = traced(), traced()
    with first.trace("a"), second.span("b"):
        pass
    assert (parents(first_arrived()), parents(second_arrived())) == ({"a": None}, {"b": None})
    assert logging.getLogger().handlers == before and not structlog.is_configured()


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("", 0),
        ("os.kill(os.getpid(), signal.SIGTERM); time.sleep(60)", -signal.SIGTERM),
        ("os.kill(os.getpid(), signal.SIGINT); time.sleep(60)", -signal.SIGINT),
    ],
)
def test_a_script_that_never_closes_is_flushed_at_its_end(ending, code, langfuse):
    script = f"import os, signal, time, tracespool\nc = tracespool.Client(shutdown_timeout=60)\nc.event('a')\n{ending}"
    assert (python("-c", script).returncode, len(langfuse.items)) == (code, 1)


def test_a_script_that_exits_during_an_outage_is_delivered_by_the_next_flush(langfuse, cli):
    langfuse.judge = lambda request: RESET
    result = python("-c", "import tracespool\nwith tracespool.Client().trace('a'): pass")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (0, "", 1)
    assert result.stderr.startswith("tracespool: 1 observation did not reach langfuse (kept for the next run")
    langfuse.judge = lambda request: None
    cli("flush")
    assert [span["name"] for span in langfuse.items] == ["a"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_children_deliver_their_own_work_once(otlp, cli):
    script = """
import multiprocessing, tracespool
client = tracespool.Client(shutdown_timeout=60)
with client.trace("parent"):
    client.event("before")
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=client.event, args=(f"child {n}",)) for n in range(3)]
    for child in children:
        child.start()
    for child in children:
        child.join()
"""
    assert python("-W", "ignore", "-c", script).stderr == ""
    names = ["before", "child 0", "child 1", "child 2", "parent"]
    assert sorted(span["tracespool.name"] for span in otlp.items) == sorted(one.name for one in cli.stored()) == names
    assert len({span["trace"] for span in otlp.items}) == 1


def test_the_callback_handler(traced):
    client, arrived = traced()
    handler = CallbackHandler(client)
    handler.on_start(1, "agent", kind="chain", input="question")
    handler.on_start(2, "model", kind="chat_model", parent_run_id=1, model="m")
    handler.on_start(3, "search", kind="tool", parent_run_id=1)
    handler.on_start(4, "fetch", kind="retriever", parent_run_id=3)
    handler.on_chunk(2, "answer")
    handler.on_error(3, TimeoutError())
    for run in (2, 4, 1, "unknown"):
        handler.on_end(run)
    seen = arrived()
    assert parents(seen) == {"agent": None, "model": "agent", "search": "agent", "fetch": "search"}
    assert [seen[name].kind for name in ("agent", "model", "search", "fetch")] == ["turn", "generation", "tool", "span"]
    assert (plain_value(seen["model"].output), seen["search"].error_type) == ("answer", "TimeoutError")


@pytest.mark.parametrize(
    ("provider", "model", "wanted"),
    [
        ("anthropic", "", {"metadata": {"session": "s", "user_id": "u", "tags": ["a", "b"]}}),
        ("openai", "", {"metadata": {"session": "s", "user_id": "u", "tags": "a,b"}}),
        ("gemini", "", {"labels": {"session": "s", "user_id": "u", "tags": "a,b"}}),
        ("vertex", "claude-sonnet-4-5", {"metadata": {"session": "s", "user_id": "u", "tags": ["a", "b"]}}),
        ("vertex", "gemini-2.5-pro", {"labels": {"session": "s", "user_id": "u", "tags": "a,b"}}),
        ("amazon-bedrock", "anthropic.claude", {}),
    ],
)
def test_provider_metadata(provider, model, wanted, traced):
    names = {"sessionId": "session", "userId": "user_id", "tags": "tags"}
    client, _ = traced(providers={provider: {"metadata": names}}, tags=["a"], user_id="u")
    with client.trace("one", session_id="s", tags=["b"]):
        assert (client.provider_metadata(provider, model), client.provider_metadata("other")) == (wanted, {})


def test_tags_are_redacted_for_a_provider_too(traced):
    providers, token = {"openai": {"metadata": {"tags": "tags"}}}, "gh" + "p_" + "aB3x" * 9
    client, _ = traced(providers=providers, tags=["customer-4711"], privacy={"redact": [r"\d{4}"]})
    with client.trace("one", tags=[token, "b"]):
        assert client.provider_metadata("openai") == {"metadata": {"tags": "customer-[REDACTED],[REDACTED],b"}}


def test_a_project_may_turn_redaction_on_for_a_providers_tags(traced):
    (Path.cwd() / ".tracespool").mkdir()
    (Path.cwd() / ".tracespool/settings.toml").write_text("privacy.redact_secrets = true")
    providers, token = {"openai": {"metadata": {"tags": "tags"}}}, "gh" + "p_" + "aB3x" * 9
    client, _ = traced(providers=providers, tags=[token], privacy={"redact_secrets": False})
    assert client.provider_metadata("openai") == {"metadata": {"tags": "[REDACTED]"}}


def test_a_misspelt_field_is_an_error(traced):
    with pytest.raises(TypeError, match="unknown field 'ouptut'"):
        traced()[0].span("one", ouptut=tracespool)
