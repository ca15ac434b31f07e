import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from neuralseq.errors import ConfigError
from neuralseq.pretraining.cache import cached


def test_jobs_that_start_together_make_a_file_once():
    calls = []

    def make(path):
        calls.append(path)
        time.sleep(0.1)
        path.write_text("done")

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: cached("a.txt", [1], make).read_text(), range(3))) == ["done"] * 3
    assert len(calls) == 1


def test_a_failure_leaves_nothing_and_frees_the_lock(cache):
    def fail(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("a.txt", [1], fail)
    assert not list(cache.rglob("*a.txt"))
    assert cached("a.txt", [1], lambda path: path.write_text("whole")).read_text() == "whole"


def test_a_cache_that_cannot_be_written_names_the_variable(cache):
    cache.write_text("a file")
    with pytest.raises(ConfigError, match="set NEURALSEQ_CACHE"):
        cached("a.txt", [1], print)
