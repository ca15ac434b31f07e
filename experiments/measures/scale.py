"""Measurements of large jobs: time and memory as the data grows, and a hyperparameter search."""

import csv
import gzip
import re
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import neuralseq
from neuralseq import NeuralseqError, Sentence

from ..processes import Cost, Row, run_neuralseq

_COPIES_TRAINED_ON = (1, 10)
_TOKENS_PREDICTED = (100_000, 10_000_000)


def growth(train: Path, dev: Path) -> Iterator[Row]:
    """Yield the time and memory of training on 1 and 10 copies of `train`, and of predicting long texts."""
    corpus = neuralseq.read(train)
    size = sum(map(len, corpus))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        neuralseq.write(neuralseq.read(dev)[:20], folder / "dev.tsv")  # Validation then takes no time.
        data = [f"data.{split}={folder}/{split}.tsv" for split in ("train", "dev")]
        for times in _COPIES_TRAINED_ON:
            neuralseq.write(_copies(corpus, times * size), folder / "train.tsv")
            messages, cost = _run("train", *data, "trainer.max_epochs=1", f"out={folder}/{times}")
            seconds = float(re.search(r"Epoch 1/1.* (\S+) s", messages)[1])
            yield _row("An epoch of `bilstm_crf`", times * size, cost._replace(seconds=seconds))
        for tokens in _TOKENS_PREDICTED:
            with (folder / "text.txt").open("w", encoding="utf-8") as file:
                file.writelines(" ".join(sentence.tokens) + "\n" for sentence in _copies(corpus, tokens))
            _, cost = _run("predict", folder / "1", folder / "text.txt", "--format", "text")
            yield _row("`neuralseq predict`, from raw text", tokens, cost)


def pipeline_memory(run: Path, text: Path) -> Iterator[Row]:
    """Yield the time and memory of the pipeline in `run`, on short and long openings of a gzipped text."""
    for size in _TOKENS_PREDICTED:
        with tempfile.TemporaryDirectory() as folder, gzip.open(text, "rt", encoding="utf-8") as lines:
            words = 0
            with (opening := Path(folder, "text.txt")).open("w", encoding="utf-8") as file:
                while words < size and (line := lines.readline()):
                    words += len(line.split())
                    file.write(f"{line}\n")  # Each line is a paragraph, which a blank line ends.
            _, cost = _run("predict", run, opening, "--split", "sentences", "--to", "conllu")
        yield _row("`ud_pipeline`, from text to CoNLL-U", words, cost)


def search_gain(run: Path) -> Iterator[Row]:
    """Yield the scores of the best trial of the search in `run`, and of trial 0, which has the defaults."""
    with (run / "results.csv").open(encoding="utf-8") as file:
        ranked = list(csv.DictReader(file))
    best, defaults = ranked[0], next(trial for trial in ranked if trial["trial"] == "0")
    yield {
        "Trials": str(len(ranked)),
        "Pruned": str(sum(trial["note"].startswith("pruned") for trial in ranked)),
        "The defaults on dev": f"{float(defaults['dev_mean']):.2f}",
        "The best on dev": f"{float(best['dev_mean']):.2f}",
        "The best on test": f"{float(best['test_mean']):.2f}",
    }


def _copies(corpus: list[Sentence], tokens: int) -> Iterator[Sentence]:
    """Yield repeated copies of the corpus, until about `tokens` tokens have been yielded.

    In each copy after the first, words that occur once get a new suffix. The vocabulary therefore grows too,
    and faster than it would in real text.
    """
    counts = Counter(token for sentence in corpus for token in sentence.tokens)
    for number in count():
        ending = "".join(chr(ord("a") + int(digit)) for digit in str(number)) if number else ""
        for sentence in corpus:
            if tokens <= 0:
                return
            tokens -= len(sentence)
            words = [word + ending if counts[word] == 1 else word for word in sentence.tokens]
            yield Sentence(words, {"tag": sentence.tags["tag"]})


def _run(*arguments: object) -> tuple[str, Cost]:
    """Run the `neuralseq` command, and return its standard error and its cost."""
    with tempfile.NamedTemporaryFile("w") as log:
        try:
            cost = run_neuralseq(*arguments, stdout=subprocess.DEVNULL, stderr=log)
        except NeuralseqError as error:
            raise NeuralseqError(f"{error}\n{Path(log.name).read_text()}") from None
        return Path(log.name).read_text(), cost


def _row(work: str, tokens: int, cost: Cost) -> Row:
    """Format the cost of one job as a table row."""
    time, memory = f"{cost.seconds:.1f} s", f"{cost.gigabytes:.2f} GB"
    return {"Work": work, "Tokens": f"{tokens:,}", "Time": time, "Peak memory": memory}
