"""Locks, on file systems that have them and on those that do not."""

import errno
import fcntl
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from neuralseq import locks
from neuralseq.locks import Lock
from neuralseq.pretraining.cache import cached


@pytest.fixture(params=[None, errno.ENOSYS, errno.ENOLCK], ids=["flock", "lustre", "nfs"], autouse=True)
def file_system(request, monkeypatch):
    """Make `flock` fail as it does on some clusters, and make leases short."""

    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 0.5)
    monkeypatch.setattr(locks, "_RENEWAL_SECONDS", 0.05)


# Every refusal of `flock` leads to the same lease, so the slow tests need only one of them.
with_and_without_flock = pytest.mark.parametrize(
    "file_system", [None, errno.ENOLCK], ids=["flock", "nfs"], indirect=True
)


def move_to_another_node():
    socket.gethostname = lambda: "another-node"


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_live_holder_keeps_its_lock_and_leaves_no_file(tmp_path):
    with Lock(tmp_path / "lock"):
        assert not Lock(tmp_path / "lock").try_acquire()
    lock = Lock(tmp_path / "lock")
    assert lock.try_acquire()
    lock.release()
    assert list(tmp_path.iterdir()) == []


def test_holders_take_turns(tmp_path):
    count = tmp_path / "count"
    count.write_text("0")

    def add(_):
        with Lock(tmp_path / "lock"):
            before = int(count.read_text())
            time.sleep(0.002)
            count.write_text(str(before + 1))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, range(9)))
    assert count.read_text() == "9"


@pytest.mark.slow
@with_and_without_flock
def test_a_run_that_was_killed_on_another_node_resumes(train, forked, tmp_path):
    from neuralseq.training.folder import RunFolder

    def doomed():
        move_to_another_node()
        RunFolder.finish = die
        train(tmp_path, "model=most_frequent")

    assert forked(doomed) == [-9]
    assert list(tmp_path.glob(".lock*"))
    assert "test" in train(tmp_path, "model=most_frequent", "resume=true")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
@with_and_without_flock
def test_a_cached_file_whose_maker_was_killed_on_another_node_is_made(forked, tmp_path):
    def doomed():
        move_to_another_node()
        cached("a.txt", str(tmp_path), die)

    assert forked(doomed) == [-9]
    assert cached("a.txt", str(tmp_path), lambda path: path.write_text("whole")).read_text() == "whole"


@pytest.mark.slow
@with_and_without_flock
def test_a_trial_that_was_killed_on_another_node_is_finished(settings, forked, tmp_path):
    from neuralseq.sweeping import search

    given = settings(tmp_path, "model=most_frequent", "search=study", "search.trials=1")
    given.search.space = {"calibrate": [False]}

    def doomed():
        move_to_another_node()
        search.run = lambda *_, **__: die()
        search.Search(given).run()

    assert forked(doomed) == [-9]
    assert "trial-0" in search.Search(given).run()
