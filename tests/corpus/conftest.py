from dataclasses import replace

import pytest

from neuralseq.corpus.io import write


@pytest.fixture
def file(tmp_path):
    """Makes a file with exactly the given text or bytes."""

    def make(content, name="data.txt"):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # Overwriting makes some file systems wait for the disk.
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make


@pytest.fixture
def written(tmp_path):
    """The text that writing some sentences gives."""

    def text(sentences, format=None):
        write(sentences, tmp_path / "written", format=format)
        return (tmp_path / "written").read_bytes().decode()

    return text


@pytest.fixture
def predict():
    """Copies a sentence as a model does, with new tags for some layers."""

    def copy(sentence, **layers):
        spans = {name: spans for name, spans in sentence.spans.items() if name not in layers}
        return replace(sentence, tags=sentence.tags | layers, spans=spans, predicted=tuple(layers))

    return copy
