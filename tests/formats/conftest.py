from dataclasses import replace

import pytest

from neuralseq.formats.io import write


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
