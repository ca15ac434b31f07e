"""Turning the tags that an input brings into those that a prediction must keep to."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import DataError


def fixing(sentences: Iterable[Sentence], layers: Sequence[str]) -> Iterator[Sentence]:
    """The sentences with the tags that they have in any of `layers` as their `fixed` tags."""
    for sentence in sentences:
        fixed = {layer: sentence.tags[layer] for layer in layers if layer in sentence.tags}
        if sentence.tokens and not fixed:
            raise DataError(
                f"{sentence.place}: there are no tags to keep to; the model can be given "
                f"{', '.join(layers) or 'none'}, and the sentence has {', '.join(sentence.layers) or 'none'}"
            )
        yield replace(sentence, fixed=fixed)
