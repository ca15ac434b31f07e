"""The examples in the docstrings of the public tagging classes run as they are shown."""

import doctest
import sys

import pytest

from neuralseq import registry, tagging
from neuralseq.tagging.linear import features


@pytest.mark.parametrize("name", tagging.__all__)
def test_the_example_runs(name, monkeypatch):
    # The examples register a head and a feature function, which other tests must not see.
    value = getattr(tagging, name)
    monkeypatch.setattr(registry, "_CLASSES", dict(registry._CLASSES))
    monkeypatch.setattr(features, "_FUNCTIONS", dict(features._FUNCTIONS))
    names = dict(vars(sys.modules[value.__module__]))
    example = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed
