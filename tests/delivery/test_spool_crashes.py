"""A writer dies in the middle of a commit, while another that shares its spool goes on."""

import os
import shutil
import time
from contextlib import closing
from unittest import mock

import pytest

from tracespool.delivery.spool import Spool, segments
from tracespool.settings import schema
from tracespool.system.errors import StorageError


def opened(folder):
    return closing(Spool(folder, schema.Spool(), time.time))


def queued(spool):
    return {item.key: item.payload for items in spool.contents() for item in items}


def stop_before_the_commit(spool, payloads):
    def write(*arguments, real=segments.write):
        real(*arguments)
        raise OSError("stopped")

    with mock.patch.object(segments, "write", write), pytest.raises(StorageError):
        spool.append(payloads)


@pytest.fixture
def writers(tmp_path):
    with opened(tmp_path / "spool") as first, opened(tmp_path / "spool") as second:
        assert first.is_empty() and second.is_empty()
        yield first, second


@pytest.mark.skipif(os.name != "posix", reason="Windows keeps others from writing to the index")
def test_a_commit_that_comes_to_light_later_finds_its_lines(writers, tmp_path):
    first, second = writers
    # SQLite logs a commit, and then announces it in a shared index. The old index is what a kill in between leaves.
    with (first.folder / "ledger.db-shm").open("r+b", buffering=0) as index:
        unannounced = index.read()
        first.append({"a": b"1"})
        index.seek(0)
        index.write(unannounced)
    assert not second.known(["a"])
    stop_before_the_commit(second, {"b": b"2"})

    # With every writer gone, the index is built anew from the log.
    with opened(shutil.copytree(first.folder, tmp_path / "after", ignore=shutil.ignore_patterns("*-shm"))) as later:
        assert later.known(["a"]) and queued(later) == {"a": b"1"}
        assert later.status().dropped == {}


def test_what_a_dead_writer_had_synced_is_queued_by_the_next(writers):
    first, second = writers
    stop_before_the_commit(first, {"a": b"1"})
    assert second.append({"b": b"2"}) == (1, {})
    assert queued(second) == {"a": b"1", "b": b"2"} and second.status().accepted == 2


def test_a_second_try_queues_each_item_once_and_as_it_is_now(writers):
    first, _ = writers
    stop_before_the_commit(first, {"a": b"1", "b": b"2"})
    large = b'"%b"' % (b"x" * 3_000_000)  # which puts "b" in another file than before
    assert first.append({"a": large, "b": b"3"}) == (2, {})
    assert queued(first) == {"a": large, "b": b"3"} and first.status().accepted == 2
