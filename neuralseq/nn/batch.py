"""The tensors of a batch of sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neuralseq.batching import pad
from neuralseq.corpus.sentence import Sentence

Tensors = dict[str, Tensor]
_TYPES_AT_ONCE = 1024


@dataclass
class Text:
    """A batch of sentences with their distinct words listed once, so that work on a word is not repeated."""

    sentences: Sequence[Sentence]
    words: list[str]
    positions: Tensor  # [batch, time]: each token's place in `words`, and 0 as padding

    @staticmethod
    def of(sentences: Sequence[Sentence]) -> "Text":
        places: dict[str, int] = {}
        rows = [[places.setdefault(token, len(places)) for token in s.tokens] for s in sentences]
        return Text(sentences, list(places), pad(rows))


@dataclass
class Batch:
    """What a network computes with. No sentence in it is empty."""

    sentences: Sequence[Sentence]
    mask: Tensor  # [batch, time]
    inputs: list[Tensors]  # for each embedder
    gold: list[Tensors]  # for each head, in training

    def to(self, device: torch.device) -> "Batch":
        def move(groups: list[Tensors]) -> list[Tensors]:
            return [{name: tensor.to(device) for name, tensor in group.items()} for group in groups]

        return Batch(self.sentences, self.mask.to(device), move(self.inputs), move(self.gold))


def distinct_tokens(sentences: Sequence[Sentence], layers: Sequence[str]) -> tuple[list[Sentence], Tensor]:
    """Tokens that differ in their word or their tags of `layers`, in a few runs; and each token's number."""
    filled = [sentence for sentence in sentences if sentence.tokens]
    words = chain.from_iterable(sentence.tokens for sentence in filled)
    tags = [list(chain.from_iterable(sentence.tags[layer] for sentence in filled)) for layer in layers]
    keys = list(zip(words, *tags, strict=True) if layers else words)
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    numbers = np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))
    columns: list[Any] = list(zip(*places, strict=True)) if layers else [list(places)]
    runs = (
        [list(column[n : n + _TYPES_AT_ONCE]) for column in columns]
        for n in range(0, len(places), _TYPES_AT_ONCE)
    )
    types = [Sentence(run[0], dict(zip(layers, run[1:], strict=True))) for run in runs]
    return types, torch.from_numpy(numbers)
