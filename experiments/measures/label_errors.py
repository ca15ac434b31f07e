"""Measurement of how well cross-validation finds label errors that were planted in a corpus."""

import csv
import random
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from neuralseq import Sentence, Span, read
from neuralseq.corpus.schemes import BIO

from ..processes import Row, run_neuralseq

_SHARE, _SEED = 0.03, 1
_KINDS = ("type", "boundary", "deleted")
_SETTINGS = ("model=crf", "model.optimizer=sgd", "model.iterations=10", "data.folds=5")

Planted = dict[tuple[int, int, int], str]
"""The kind of each corruption, by its sentence's index and the start and end of the tokens it touches."""


def planted_errors(train: Path) -> Iterator[Row]:
    """Corrupt 3% of the spans in `train`, and yield how many of them are among that many top suspects.

    A suspect finds a corruption if their words overlap. Each corruption counts only once, and the errors that
    the corpus already had count as false alarms.
    """
    sentences = read(train)
    spans, planted = _corrupt(sentences, _SEED)
    with tempfile.TemporaryDirectory() as name:
        data, out = Path(name, "train.txt"), Path(name, "run")
        sentence_at = _write(data, sentences, spans)
        cost = run_neuralseq(
            "train", *_SETTINGS, f"data.train={data}", f"out={out}", stdout=subprocess.DEVNULL
        )
        with (out / "label-errors.csv").open(encoding="utf-8-sig", newline="") as file:
            suspects = list(csv.DictReader(file))[: len(planted)]
    found = set()
    for suspect in suspects:
        index, first = sentence_at[int(suspect["line"])], int(suspect["token"]) - 1
        last = first + suspect["words"].count(" ")
        found.update([(i, a, b) for i, a, b in planted if i == index and a <= last and first < b][:1])
    hits, totals = Counter(planted[key] for key in found), Counter(planted.values())
    yield {
        "Corrupted spans": f"{len(planted):,}",
        "Among that many top suspects": f"{len(found) / len(planted):.1%}",
        **{kind.capitalize(): f"{hits[kind] / totals[kind]:.1%}" for kind in _KINDS},
        "Time": f"{cost.seconds:.0f} s",
    }


def _write(path: Path, sentences: Sequence[Sentence], spans: Sequence[list[Span]]) -> dict[int, int]:
    """Write the sentences with other `spans` as columns, and return the index of each line's sentence."""
    lines, sentence_at, document = [], {}, None
    for index, (sentence, own) in enumerate(zip(sentences, spans, strict=True)):
        if sentence.document != document:
            lines += ["-DOCSTART- O", ""]
            document = sentence.document
        for token, tag in zip(sentence.tokens, BIO.write(own, len(sentence)), strict=True):
            lines.append(f"{token} {tag}")
            sentence_at[len(lines)] = index
        lines.append("")
    path.write_text("\n".join(lines), encoding="utf-8")
    return sentence_at


def _corrupt(sentences: Sequence[Sentence], seed: int) -> tuple[list[list[Span]], Planted]:
    """Corrupt spans in each way equally often, and return each sentence's new spans and the corruptions."""
    generator = random.Random(seed)
    spans = [list(sentence.spans["tag"]) for sentence in sentences]
    every = [(index, span) for index, own in enumerate(spans) for span in own]
    labels = sorted({span.label for _, span in every})
    planted: Planted = {}
    for index, span in generator.sample(every, len(every)):
        if len(planted) == round(_SHARE * len(every)):
            break
        kind, others = _KINDS[len(planted) % len(_KINDS)], [other for other in spans[index] if other != span]
        if kind == "type":
            choices = [[replace(span, label=label)] for label in labels if label != span.label]
        elif kind == "boundary":
            choices = [[moved] for moved in _moved(span, others, len(sentences[index]))]
        else:
            choices = [[]]
        if choices:
            new = generator.choice(choices)
            spans[index] = sorted(others + new, key=lambda other: other.start)
            planted[index, min(s.start for s in [span, *new]), max(s.end for s in [span, *new])] = kind
    return spans, planted


def _moved(span: Span, others: Sequence[Span], length: int) -> Iterator[Span]:
    """Yield `span` with one end moved by a token, in each way that fits the sentence and its other spans."""
    for left, right in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        start, end = span.start + left, span.end + right
        if 0 <= start < end <= length and all(other.end <= start or end <= other.start for other in others):
            yield Span(start, end, span.label)
