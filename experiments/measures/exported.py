"""The tags on which a tagger and its export to ONNX differ."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import neuralseq
from neuralseq.formats.io import Reader

from ..rows import Row

_WITHOUT_TORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "neuralseq", "onnx", "numba"]))  # Importing these now fails.
import tag
tag.main()
"""


def agreement(run: Path, test: Path) -> Iterator[Row]:
    """The exported script runs in a process that can import neither torch nor neuralseq."""
    model = neuralseq.load(run)
    sentences = Reader(usual_columns=model.usual_columns).read(test)
    records = [{"tokens": s.tokens, **{layer: s.tags[layer] for layer in model.features}} for s in sentences]
    with tempfile.TemporaryDirectory() as folder:
        neuralseq.export(model, folder)
        command = [sys.executable, "-c", _WITHOUT_TORCH, "--json"]
        output = subprocess.check_output(
            command, input="\n".join(map(json.dumps, records)).encode(), cwd=folder
        )
    agreements = [
        ours == theirs
        for sentence, line in zip(model.predict(sentences), output.splitlines(), strict=True)
        for layer in model.targets
        for ours, theirs in zip(sentence.tags[layer], json.loads(line)[layer], strict=True)
    ]
    counts = {"Sentences": len(sentences), "Tags": len(agreements), "Differ": agreements.count(False)}
    yield {heading: f"{count:,}" for heading, count in counts.items()}
