"""Measurements of dependency parsers, the pipeline and tree classifiers, and the UDPipe baseline."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median

import neuralseq
from neuralseq.evaluation.running_text import running_text

from ..processes import Cost, Row, cost_columns


def udpipe_scores(run: Path, train: Path, test: Path) -> Iterator[Row]:
    """Train UDPipe on `train` unless the `run` folder has its model, and yield its LAS on `test`."""
    from ..peers import udpipe

    if not (run / "model").exists():
        udpipe.train(neuralseq.read(train), run / "model")
        Cost.so_far().save(run)
    model, gold = udpipe.load(run / "model"), neuralseq.read(test)
    beams = {"LAS, greedy": 1, "LAS, beam 5": 5}
    scores = {
        name: f"{udpipe.las(udpipe.predict(model, gold, beam), gold):.2f}" for name, beam in beams.items()
    }
    yield scores | cost_columns(run)


def sentiment_without_trees(run: Path, test: Path) -> Iterator[Row]:
    """Yield the accuracy of the tree classifier in `run` when it is given the test tokens but no trees."""
    gold = neuralseq.read(test)
    predicted = neuralseq.load(run).predict([sentence.tokens for sentence in gold])
    accuracy = fmean(guess.label == truth.label for guess, truth in zip(predicted, gold, strict=True))
    yield {"Sentences, given no tree": f"{100 * accuracy:.2f}"}


def induced_trees(run: Path, test: Path) -> Iterator[Row]:
    """Yield the attachment scores on the treebank `test` of the trees that `run` induces, and of two chains.

    Punctuation counts. The undirected score also accepts an arc whose two words are the wrong way round.
    """
    gold = neuralseq.read(test)
    predicted = neuralseq.load(run).predict([sentence.tokens for sentence in gold])
    systems = {
        "Induced": [sentence.heads or [] for sentence in predicted],
        "Left-branching: the head is the next word": [[*range(2, len(s) + 1), 0] for s in gold],
        "Right-branching: the head is the previous word": [[*range(len(s))] for s in gold],
    }
    for name, trees in systems.items():
        directed, undirected = [], []
        for heads, sentence in zip(trees, gold, strict=True):
            arcs = set(enumerate(sentence.heads or (), 1))
            for word, head in enumerate(heads, 1):
                directed.append((word, head) in arcs)
                undirected.append((word, head) in arcs or (head, word) in arcs)
        yield {
            "Trees": name,
            "UAS": f"{100 * fmean(directed):.2f}",
            "Undirected": f"{100 * fmean(undirected):.2f}",
        }


def pipeline_beside_udpipe(run: Path, work: Path, train: Path, test: Path) -> Iterator[Row]:
    """Yield the words per second from a text file to a CoNLL-U file, for the pipeline in `run` and UDPipe.

    The systems take turns for five rounds. Our model is loaded anew for each, so no cache has seen the text.
    UDPipe's model is trained on `train` and kept in the folder `work`.
    """
    from ..peers import udpipe

    if not (work / "model.udpipe").exists():
        udpipe.train_pipeline_briefly(train, work / "model.udpipe")
    peer, gold = udpipe.load(work / "model.udpipe"), neuralseq.read(test)
    neuralseq.load(run).predict(running_text(neuralseq.read(train)[:200]))  # This loads the kernels.
    with tempfile.TemporaryDirectory() as folder:
        text, output = Path(folder, "text.txt"), Path(folder, "output.conllu")
        text.write_text(running_text(gold), encoding="utf-8")

        def ours() -> float:
            model, started = neuralseq.load(run), time.perf_counter()
            sentences = neuralseq.stream(text, split="sentences", splitter=model.splitter)
            neuralseq.write(model.stream(sentences), output)
            return time.perf_counter() - started

        def theirs(beam: int) -> float:
            started = time.perf_counter()
            conllu = udpipe.annotate(peer, text.read_text(encoding="utf-8"), f"beam_search={beam}")
            output.write_text(conllu, encoding="utf-8")
            return time.perf_counter() - started

        our_time, *their_times = map(
            median, zip(*((ours(), theirs(5), theirs(1)) for _ in range(5)), strict=True)
        )
    words = sum(map(len, gold))
    for name, seconds in zip(("Beam 5, its default", "Greedy"), their_times, strict=True):
        yield {
            "UDPipe 1's parser": name,
            "neuralseq, words/s": f"{words / our_time:,.0f}",
            "UDPipe 1, words/s": f"{words / seconds:,.0f}",
            "Ratio": f"{seconds / our_time:.2f}×",
        }
