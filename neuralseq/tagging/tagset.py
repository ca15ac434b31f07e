"""Between a layer of a sentence and the tag numbers that a model scores."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.schemes import BIO, OUTSIDE, Scheme, read_spans
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.span import Span
from neuralseq.errors import DataError


class TagSet:
    """The tags that a model chooses among for one layer.

    Spans are learned in the model's own `scheme`, whatever the file used, and given back in BIO. A layer
    of plain tags has no scheme.
    """

    def __init__(self, layer: str, tags: list[str], scheme: str | None) -> None:
        self.layer = layer
        self.tags = tags
        self.scheme = Scheme.named(scheme) if scheme else None
        self._numbers = {tag: number for number, tag in enumerate(tags)}

    def __len__(self) -> int:
        return len(self.tags)

    @staticmethod
    def survey(corpus: Sequence[Sentence], layer: str, scheme: str) -> dict[str, Any]:
        """The constructor's arguments for a layer of the training data."""
        if not all(layer in sentence.spans for sentence in corpus):
            tags = sorted({tag for sentence in corpus for tag in sentence.tags[layer]})
            return {"layer": layer, "tags": tags, "scheme": None}
        labels = sorted({span.label for sentence in corpus for span in sentence.spans[layer]})
        return {"layer": layer, "tags": Scheme.named(scheme).tags(labels), "scheme": scheme}

    @cached_property
    def barriers(self) -> Tensor:
        """[tags + 2, tags]: minus infinity for each transition, start and end that the scheme forbids."""
        allows = self.scheme.allows if self.scheme else lambda before, after: True
        rows = [[allows(before, after) for after in self.tags] for before in (*self.tags, OUTSIDE)]
        return torch.tensor([*rows, [allows(tag, OUTSIDE) for tag in self.tags]]).float().log()

    def encode(self, sentence: Sentence) -> np.ndarray:
        try:
            if self.scheme is None:
                tags = sentence.tags[self.layer]
            else:
                tags = self.scheme.write(sentence.spans[self.layer], len(sentence))
        except ValueError as error:
            raise DataError(f"{sentence.place}: spans overlap, and {error}") from None
        return np.array([self._numbers[tag] for tag in tags], np.int32)

    def decode(self, path: Sequence[int]) -> list[str]:
        tags = [self.tags[number] for number in path]
        return tags if self.scheme is None else BIO.write(read_spans(tags), len(tags))

    def annotate(self, sentence: Sentence, path: Sequence[int], confidences: list[float]) -> None:
        """Write a predicted path into `sentence`. A span is as confident as its least certain tag."""
        sentence.tags[self.layer] = tags = self.decode(path)
        sentence.confidences[self.layer] = confidences
        if self.scheme is not None:
            spans = [
                Span(s.start, s.end, s.label, min(confidences[s.start : s.end])) for s in read_spans(tags)
            ]
            sentence.spans[self.layer] = spans

    def annotate_batch(self, sentences: Sequence[Sentence], paths: Tensor, marginals: Tensor) -> None:
        """From `paths` [batch, time] and every tag's probability [batch, time, tags]."""
        confidences = marginals.gather(2, paths.clamp_min(0)[..., None])[..., 0]
        for sentence, path, confidence in zip(sentences, paths.tolist(), confidences.tolist(), strict=True):
            length = len(sentence.tokens)
            self.annotate(sentence, path[:length], confidence[:length])
