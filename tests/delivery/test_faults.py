"""Real processes against a misbehaving server. `KILLS=1000 pytest -s tests/delivery/test_faults.py` is the long run."""

import json
import os
import random
import subprocess
import sys
import time
from collections import Counter

import pytest

from support.commands import python
from support.receivers import HANG, LOSE_ANSWER, RESET
from support.recordings import log

KILLS = int(os.environ.get("KILLS", 12))

# It prints a group's name once the group is on disk. From then on, none of it may be lost.
WRITER = """
import itertools, sys, time, tracespool
client = tracespool.Client(backends=["otlp"], batch_size=7, flush_interval=0.02, timeout=0.3)
for number in itertools.count():
    name = f"{sys.argv[1]}-{number}"
    with client.trace(name, input="x" * 2000):
        for _ in range(4):
            client.event(name)
    client.usage()
    print(name, flush=True)
    time.sleep(0.02)
"""


def test_kills_and_server_faults_lose_nothing(otlp, cli, setenv):
    chance, server_chance = random.Random(1), random.Random(2)
    replies = [429, 500, 503, HANG, RESET, LOSE_ANSWER, *[None] * 24]
    otlp.judge = lambda request: server_chance.choice(replies)
    setenv(TRACESPOOL_SPOOL__MAX_BYTES=10**9)
    safe = []

    def start(number):
        return subprocess.Popen(
            [sys.executable, "-c", WRITER, str(number)], stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )

    def kill(writer):
        writer.kill()
        safe.extend(line.decode().strip() for line in writer.stdout if line.endswith(b"\n"))
        assert writer.communicate()[1] == b""

    writers = [start(-number) for number in range(1, 5)]
    try:
        for number in range(KILLS):
            victim = chance.randrange(4)
            if chance.random() < 0.9:  # otherwise it dies starting up
                safe.append(writers[victim].stdout.readline().decode().strip())
            time.sleep(chance.random() * 0.3)
            # Only when all are gone does SQLite recover the ledger from its log.
            victims = range(4) if number % 10 == 9 else [victim]
            for one in victims:
                kill(writers[one])
            for one in victims:
                writers[one] = start(f"{number}.{one}")
    finally:
        for writer in writers:
            kill(writer)
    otlp.judge = lambda request: None
    cli("flush", "--backend", "otlp")

    unique = {}
    assert all(unique.setdefault(span["id"], span) == span for span in otlp.items), "a resend differed"
    arrived = Counter(span["tracespool.name"] for span in unique.values())
    assert len(safe) >= KILLS // 2 and [name for name in safe if arrived[name] != 5] == []
    status = cli.status("otlp")
    assert (status["accepted"], status["delivered"], status["dropped"]) == (len(unique), len(unique), {})
    print(f"\n{KILLS} kills: {len(unique)} observations, 0 lost, {len(otlp.items) - len(unique)} identical resends")


def test_processes_importing_the_same_log_send_it_once(otlp):
    command = [sys.executable, "-m", "tracespool", "import", log("1.19.5/b_tools")]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    assert len(otlp.items) == 16
    assert len({span["user.id"] for span in otlp.items}) == 1


@pytest.mark.skipif(os.name != "posix", reason="needs a file size limit")
def test_a_full_disk_reaches_neither_the_host_nor_what_is_stored(cli, otlp):
    script = """
import json, resource, tracespool
client = tracespool.Client(backends=["otlp"])
client.event("before")
client.usage()
resource.setrlimit(resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
client.event("during", input="x" * 5000)
left = client.flush(0)
resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
client.event("after")
print(json.dumps([left.reasons["otlp"], bool(client.close())]))
"""
    result = python("-B", "-c", script)
    reason, undelivered = json.loads(result.stdout)
    assert "Check that the disk has room" in reason and not undelivered and result.stderr == ""
    assert {span["name"] for span in otlp.items} == {"before", "during", "after"}
