"""Measurement of how a trained model learns a new label, and how much it forgets of the others."""

import random
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from neuralseq import Sentence, load, read, score, write
from neuralseq.corpus.schemes import BIO

from ..processes import Row, run_neuralseq

_LABEL, _SENTENCES, _SEED = "LOC", 1000, 1
_FIRST_RUN = ("trainer.max_epochs=6",)


def learn_locations(train: Path, dev: Path, test: Path) -> Iterator[Row]:
    """Train without `LOC`, fine-tune on 1,000 sentences that mark only `LOC`, and yield both models' scores.

    The first model has all the other training sentences, with `O` in place of `LOC`. The second run holds
    its dev data out of the 1,000 sentences, so it sees no gold span of another label.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_corpora(train, dev, folder)
        runs = {
            "before": (*_FIRST_RUN, f"data.train={folder}/old.txt", f"data.dev={folder}/dev.txt"),
            "after": (f"init={folder}/before", f"data.train={folder}/new.txt", f"data.annotated=[{_LABEL}]"),
        }
        for run, settings in runs.items():
            cost = run_neuralseq("train", *settings, f"out={folder / run}", stdout=subprocess.DEVNULL)
            yield {"Model": run.capitalize(), **_scores(folder / run, test), "Time": f"{cost.seconds:.0f} s"}


def _write_corpora(train: Path, dev: Path, folder: Path) -> None:
    """Write `old.txt` and `dev.txt` without the new label, and `new.txt` with only that label."""
    sentences = read(train)
    random.Random(_SEED).shuffle(sentences)
    for name, chosen, keeps in (
        ("new", sentences[:_SENTENCES], _LABEL.__eq__),
        ("old", sentences[_SENTENCES:], _LABEL.__ne__),
        ("dev", read(dev), _LABEL.__ne__),
    ):
        write(_with_labels(chosen, keeps), folder / f"{name}.txt", format="columns")


def _scores(run: Path, path: Path) -> Row:
    """Return a run's F1 on the file at `path`, for the new label and for all the others together."""
    gold = read(path)
    predicted = load(run).predict(gold)
    row = {}
    for heading, keeps in ((f"{_LABEL} F1", _LABEL.__eq__), ("F1 of the others", _LABEL.__ne__)):
        scores = score(_with_labels(gold, keeps), _with_labels(predicted, keeps))
        row[heading] = f"{scores['score']:.2f}"
    return row


def _with_labels(sentences: Iterable[Sentence], keeps: Callable[[str], bool]) -> Sequence[Sentence]:
    """Return copies of `sentences` with only the spans whose label `keeps` accepts."""
    copies = []
    for sentence in sentences:
        spans = [span for span in sentence.spans["tag"] if keeps(span.label)]
        copies.append(Sentence(sentence.tokens, {"tag": BIO.write(spans, len(sentence))}, {"tag": spans}))
    return copies
