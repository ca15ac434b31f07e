"""Training on ten times a file, and predicting 10 million tokens: `python experiments/scale.py TRAIN DEV`.

In each further copy the words that occur once are respelt, so the vocabulary grows, faster than a real one.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from itertools import count
from pathlib import Path

import neuralseq
from neuralseq import Sentence


def copies(corpus, tokens):
    counts = Counter(token for sentence in corpus for token in sentence.tokens)
    for number in count():
        ending = "".join(chr(ord("a") + int(digit)) for digit in str(number)) if number else ""
        for sentence in corpus:
            if tokens <= 0:
                return
            tokens -= len(sentence)
            words = [word + ending if counts[word] == 1 else word for word in sentence.tokens]
            yield Sentence(words, {"tag": sentence.tags["tag"]})


def run(*arguments):
    """A command's messages, its seconds of processor time and its peak memory in GB."""
    command = [sys.executable, "-m", "neuralseq", *map(str, arguments)]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
    ) as child:
        messages = child.stderr.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(messages)
    return messages, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def main() -> None:
    train, dev = sys.argv[1:]
    corpus = neuralseq.read(train)
    size = sum(map(len, corpus))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        neuralseq.write(
            neuralseq.read(dev)[:20], folder / "dev.tsv"
        )  # So small that an epoch is all training.
        for times in (1, 10):
            neuralseq.write(copies(corpus, times * size), folder / "train.tsv")
            data = [f"data.{split}={folder}/{split}.tsv" for split in ("train", "dev")]
            messages, _, memory = run("train", *data, "trainer.max_epochs=1", f"out={folder}/{times}")
            seconds = re.search(r"Epoch 1/1.* (\S+) s", messages)[1]
            print(f"Training on {times * size:,} tokens: {seconds} s an epoch, {memory:.2f} GB", flush=True)
        for tokens in (100_000, 10_000_000):
            with (folder / "text.txt").open("w") as file:
                file.writelines(" ".join(sentence.tokens) + "\n" for sentence in copies(corpus, tokens))
            _, seconds, memory = run("predict", folder / "1", folder / "text.txt", "--format", "text")
            print(f"Predicting {tokens:,} tokens: {seconds:.0f} s, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
