from dataclasses import replace

import pytest

from neuralseq.formats.io import write


@pytest.fixture
def written(tmp_path):
    """Return a function that writes sentences to a file and returns the file's text."""

    def text(sentences, format=None):
        write(sentences, tmp_path / "written", format=format)
        return (tmp_path / "written").read_bytes().decode()

    return text


@pytest.fixture
def predict():
    """Return a function that copies a sentence with predicted tags for some layers, as a model would."""

    def copy(sentence, **layers):
        spans = {name: spans for name, spans in sentence.spans.items() if name not in layers}
        return replace(sentence, tags=sentence.tags | layers, spans=spans, predicted=tuple(layers))

    return copy
