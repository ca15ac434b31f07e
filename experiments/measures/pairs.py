"""Reading pairs of a training file and a test file, and scoring any tagger on them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import neuralseq
from neuralseq import Sentence

# Of GermEval's two columns of entities, a flat tagger learns the outer.
_COLUMNS = {"germeval2014": ["word", "tag", "inner"]}


def corpus_pairs(paths: Sequence[Path]) -> Iterator[tuple[str, list[Sentence], list[Sentence]]]:
    """The paths come in twos. Each pair is named after its second file."""
    for pair in zip(paths[::2], paths[1::2], strict=True):
        folder = pair[1].parent.name
        train, test = (neuralseq.read(path, columns=_COLUMNS.get(folder)) for path in pair)
        yield f"{folder}, {pair[1].stem}", train, test


def vocabulary(corpus: list[Sentence]) -> set[str]:
    return {token for sentence in corpus for token in sentence.tokens}


def tagging_layer(corpus: list[Sentence]) -> str:
    return "tag" if "tag" in corpus[0].tags else "upos"


def tagging_scores(
    results: Sequence[Sentence | list[str]], train: list[Sentence], test: list[Sentence]
) -> dict[str, Any]:
    """A peer's results are lists of tags."""
    layer = tagging_layer(train)
    predicted = [
        result if isinstance(result, Sentence) else Sentence(gold.tokens, {layer: result})
        for result, gold in zip(results, test, strict=True)
    ]
    return neuralseq.score(test, predicted, target=layer, vocabulary=vocabulary(train))
