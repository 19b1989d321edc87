"""Following the files that an agent appends to, whatever becomes of them or of the follower."""

import gzip
import json
import os
import random
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest

from support.commands import eventually
from support.scribe import header, turn
from tracespool.intake.outlet import Outlet
from tracespool.intake.watching import Watch
from tracespool.settings import loading
from tracespool.testing import FakeClock

LINES = [header(), *turn(0), *turn(1), *turn(2)]


@pytest.fixture
def log(scribe):
    scribe.folder().mkdir()
    return scribe.folder() / "s.jsonl"


def append(path, *lines):
    path.parent.mkdir(exist_ok=True)
    with path.open("ab") as file:
        file.write(b"".join(lines))


@contextmanager
def watching(**options):
    """Gives a function that lets seconds pass and takes a step. Leaving is a kill: nothing is wound up."""
    clock, config = FakeClock(0), loading.load()
    outlet = Outlet(config, endless=True, **options)
    with closing(outlet.pipeline):
        watch = Watch(outlet, config.sources(["my_scribe"]), clock)

        def step(seconds=0.5):
            clock.advance(seconds)
            watch.step()
            return outlet

        yield step


@pytest.fixture
def stored(cli):
    def read():
        cli("flush")
        return sorted(cli.stored(), key=lambda one: one.key)

    return read


@pytest.fixture
def assert_as_imported(cli, stored, monkeypatch, tmp_path):
    def check(count, *paths):
        live = stored()
        with monkeypatch.context() as patch:
            patch.setenv("TRACESPOOL_HOME", str(tmp_path / "another machine"))
            patch.setenv("TRACESPOOL_USER_ID", live[0].trace.user_id)
            assert live == sorted(cli.preview(*paths), key=lambda one: one.key) and len(live) == count

    return check


@pytest.mark.parametrize("seed", range(12))
def test_any_pieces_pauses_rewrites_moves_and_kills_give_what_an_import_does(seed, log, assert_as_imported):
    chance, data = random.Random(seed), b"".join(LINES)
    written = 0
    while written < len(data):
        with watching() as step:
            while written < len(data) and chance.random() > 0.1:
                piece = data[written : written + chance.choice((7, 40, 120))]
                append(log, piece)
                written += len(piece)
                if (fate := chance.random()) < 0.15:
                    log = log.rename(log.with_name(f"moved{written}.jsonl"))
                elif fate < 0.3:
                    Path("draft").write_bytes(b" " + log.read_bytes())
                    Path("draft").replace(log)
                elif fate < 0.45:
                    log.write_bytes(b"\n" + log.read_bytes())
                assert not step(chance.choice((0.5, 0.5, 3, 60))).outcome.tally.malformed
    with watching() as step:
        step()
    assert_as_imported(6)


def test_a_turn_arrives_as_it_ends_and_a_growing_file_is_not_read_again(log, monkeypatch):
    kind, readings = loading.load().sources(["my-scribe"])[0], []
    monkeypatch.setattr(kind, "read", lambda self, input, read=kind.read: readings.append(1) or read(self, input))
    with watching() as step:
        counts = [append(log, line) or step().pipeline.destinations[0].queued for line in LINES]
    assert counts == [0, 0, 0, 0, 2, 2, 2, 2, 4, 4, 4, 4, 6] and len(readings) == 1


def test_a_parser_that_reads_to_the_end_first_is_served_too(log, monkeypatch, stored):
    kind = loading.load().sources(["my-scribe"])[0]
    monkeypatch.setattr(kind, "read", lambda self, input, read=kind.read: list(read(self, input)))
    with watching() as step:
        for lines, count in (([header(), *turn(0)], 2), (turn(1), 4)):
            append(log, *lines)
            step(), step(3)
            assert len(stored()) == count


def test_a_last_line_without_its_line_feed_arrives(log, stored):
    append(log, b"".join(LINES).rstrip())
    with watching() as step:
        step(), step(3)
    assert len(stored()) == 6


def test_lines_written_just_before_a_move_out_of_sight_arrive(log, assert_as_imported):
    with watching() as step:
        append(log, *LINES[:3])
        step(), step(3)
        append(log, *LINES[3:])
        log.rename("archived")
        step()
    assert_as_imported(6, "archived")


def test_a_file_that_is_emptied_and_goes_on_loses_nothing(log, stored):
    with watching() as step:
        append(log, *LINES[:7])
        step()
        log.write_bytes(b"".join([header(), *LINES[7:]]))
        step()
    assert [one.output[0].parts[0].text for one in stored()] == ["answer"] * 6


def test_a_file_that_is_packed_counts_once(log, assert_as_imported):
    with watching() as step:
        append(log, *LINES[:7])
        step()
        log.with_suffix(".jsonl.gz").write_bytes(gzip.compress(b"".join(LINES)))
        log.unlink()
        step(), step(3)
    assert_as_imported(6)


def test_a_subagent_that_goes_on_after_a_kill_still_nests(log, assert_as_imported, stored):
    child = log.with_suffix("") / "k.jsonl"
    with watching() as step:
        append(child, header("k", parent="s", caller="x"), *turn(1)[:2])
        append(log, header(), *turn(0, spawns="x"))
        step()
    with watching() as step:
        step(), step(3)
        append(child, *turn(1)[2:])
        step()
    assert_as_imported(5)
    assert len({one.trace.id for one in stored()}) == 1


def test_open_work_is_interrupted_after_an_hour_of_silence_by_the_watchers_own_clock(log, stored):
    append(log, *LINES[:3])  # its times are years ago
    with watching() as step:
        step(), step(3500)
        assert stored() == []
        step(200)
    assert [one.error_type for one in stored()] == ["interrupted"] * 2


def test_many_files_hold_few_open(log, stored):
    for number in range(150):
        append(log.with_name(f"{number}.jsonl"), header(f"s{number}"), *turn(number))
    before = psutil.Process().num_fds()
    with watching() as step:
        assert step().pipeline.destinations[0].queued == 300
        assert psutil.Process().num_fds() - before < 80


def test_a_bad_line_or_file_is_said_once_and_the_rest_goes_on(log, stored):
    os.mkfifo(log.with_name("pipe.jsonl"))
    append(log.with_name("headless.jsonl"), *turn(0))
    with watching() as step:
        for lines in ([header(), b"{broken\n", *turn(0)], turn(1)):
            append(log, *lines)
            outcome = step().outcome
            step(3)
    assert outcome.tally.malformed == 1 and "s.jsonl, line 2" in outcome.tally.remarks[0]
    assert ["headless.jsonl" in error for error in outcome.errors] == [True] and len(stored()) == 4


def test_the_tutorials_source_is_watched_through_a_kill_9(cli, langfuse):
    def say(number):
        line = {"chat": "c", "n": number, "at": 1_800_000_000 + number, "ask": "?", "reply": "!", "in": 9, "out": 3}
        append(Path.home() / ".chatlog" / "c.jsonl", json.dumps(line).encode() + b"\n")

    command = [sys.executable, "-m", "tracespool", "watch", "chatlog"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as watcher:
        say(1)
        eventually(lambda: len(langfuse.items) == 2)
        say(2)
        watcher.kill()
    say(3)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as watcher:
        say(4)
        eventually(lambda: len({one.id for one in langfuse.seen()}) == 8)
        assert eventually(cli.stored) and "newer history" not in cli("report").stderr
        watcher.send_signal(signal.SIGINT)
        assert "Watching chatlog" in watcher.communicate(timeout=60)[1] and watcher.returncode == 0
    assert cli.json("report")["total_prompt_tokens"] == 36 and "c.jsonl" in cli("chatlogs").stdout
    say(5)
    assert "newer history" in cli("report").stderr


def test_an_agent_without_such_files_is_refused_with_what_to_do(cli):
    assert "use `tracespool install opencode`" in cli("watch", "opencode", code=1).stderr
