"""The peers' scores that stand beside those of the networks. Each function imports only its own peer."""

from collections.abc import Iterator
from pathlib import Path

import neuralseq

from ..processes import Cost, cost_columns
from ..rows import Row
from .pairs import corpus_pairs, tagging_layer, tagging_scores


def crfsuite_scores(*paths: Path) -> Iterator[Row]:
    from ..peers import crfsuite

    for name, train, test in corpus_pairs(paths):
        tag = crfsuite.fit(train, tagging_layer(train), crfsuite.features)
        scores = tagging_scores(tag([sentence.tokens for sentence in test]), train, test)
        yield {"Corpus": name, "CRFsuite": f"{scores['score']:.2f}"}


def udpipe_scores(run: Path, train: Path, test: Path) -> Iterator[Row]:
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
