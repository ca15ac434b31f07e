"""Measurement of what raw text adds to a few labelled sentences."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from neuralseq import Sentence, read, write

from ..processes import Row, run_neuralseq

_SENTENCES = 1000


def gain_from_raw_text(train: Path, dev: Path, test: Path) -> Iterator[Row]:
    """Train on the first 1,000 sentences, alone and with the others as raw text, and yield both scores."""
    with tempfile.TemporaryDirectory() as name:
        folder, sentences = Path(name), read(train)
        labelled = [Sentence(s.tokens, {"tag": s.tags["tag"]}) for s in sentences[:_SENTENCES]]
        write(labelled, folder / "train.txt", format="columns")
        raw = "".join(" ".join(sentence.tokens) + "\n" for sentence in sentences[_SENTENCES:])
        (folder / "raw.txt").write_text(raw, encoding="utf-8")
        data = (f"data.train={folder}/train.txt", f"data.dev={dev}", f"data.test={test}")
        for run, settings in (
            ("Labels alone", ()),
            ("With raw text", (f"data.unlabelled={folder}/raw.txt",)),
        ):
            out = folder / str(len(settings))
            cost = run_neuralseq("train", *data, *settings, f"out={out}", stdout=subprocess.DEVNULL)
            scores = json.loads((out / "metrics.json").read_bytes())
            yield {"Data": run, "F1": f"{scores['test']['score']:.2f}", "Time": f"{cost.seconds:.0f} s"}
