"""Tokens as the observations of a hidden Markov model: symbols, or vectors."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import shape
from neuralseq.errors import DataError

# Saved models have this symbol and those of `shape_symbol`, so their spelling is part of the format.
NEW_WORD = "<new word>"


def shape_symbol(word: str) -> str:
    return f"<new {shape(word)[:3]} word>"


def as_symbols(sentences: Sequence[Sentence], numbers: Mapping[str, int]) -> Tensor:
    """[tokens]: the number of each word, or of its shape if it is new."""

    def stand_in(token: str, sentence: Sentence) -> int:
        if NEW_WORD not in numbers:
            raise DataError(
                f"{sentence.place}: the model has no word {token!r}, and no smoothing for new words"
            )
        return numbers.get(shape_symbol(token), numbers[NEW_WORD])

    symbols = [numbers[t] if t in numbers else stand_in(t, s) for s in sentences for t in s.tokens]
    return torch.from_numpy(np.array(symbols, np.int64))


def as_vectors(sentences: Sequence[Sentence], size: int | None = None) -> Tensor:
    """[tokens, size]. Each token is a vector's numbers, joined by semicolons."""
    rows = []
    for sentence in sentences:
        for token in sentence.tokens:
            try:
                rows.append([float(number) for number in token.split(";")])
            except ValueError:
                rows.append([])
            size = size or len(rows[-1])
            if not rows[-1] or len(rows[-1]) != size or not np.isfinite(rows[-1]).all():
                raise DataError(
                    f"{sentence.place}: expected {size or 'some'} numbers joined by ';', got {token!r}"
                )
    return torch.tensor(rows, dtype=torch.float64)
