"""Estimating a hidden Markov model from sentences whose states are known."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from neuralseq.corpus.sentence import Sentence
from neuralseq.tagging.markov.emissions import Categorical, Gaussian
from neuralseq.tagging.markov.observations import NEW_WORD, shape_symbol
from neuralseq.tagging.markov.tables import proportions
from neuralseq.tagging.tagset import TagSet


def count_transitions(
    paths: Sequence[np.ndarray], tagset: TagSet, smoothing: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The counts of starts, transitions and ends. Those that the tag scheme forbids stay at 0."""
    edge = len(tagset)  # The edge of a sentence is one more state here.
    states = np.concatenate([[edge], *(np.append(path, edge) for path in paths)])
    counts = np.zeros((edge + 1, edge + 1))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    table, allowed = torch.from_numpy(counts) + smoothing, tagset.barriers.exp()
    return table[-1, :-1] * allowed[-2], table[:-1, :-1] * allowed[:-2], table[:-1, -1] * allowed[-1]


def fit_categorical(
    corpus: Sequence[Sentence], tags: np.ndarray, size: int, smoothing: float
) -> tuple[list[str], Categorical]:
    """With its symbols. When smoothing, a word that occurs once also counts as a new word of its shape."""
    tokens = [token for sentence in corpus for token in sentence.tokens]
    frequencies, events = Counter(tokens), Counter(zip(tokens, tags.tolist(), strict=True))
    if smoothing:
        events.update([(shape_symbol(word), tag) for word, tag in events if frequencies[word] == 1])
        events[NEW_WORD, 0] += 0
    numbers = {symbol: number for number, symbol in enumerate(dict.fromkeys(symbol for symbol, _ in events))}
    counts = np.full((size, len(numbers)), float(smoothing))
    for (symbol, tag), count in events.items():
        counts[tag, numbers[symbol]] += count
    return list(numbers), Categorical(proportions(torch.from_numpy(counts)))


def fit_gaussian(vectors: Tensor, tags: np.ndarray, size: int) -> Gaussian:
    """A tag that never occurs keeps a unit covariance around the first vector."""
    unfitted = Gaussian(vectors[:1].expand(size, -1), torch.eye(vectors.shape[1]).expand(size, -1, -1))
    return unfitted.refit(vectors, torch.eye(size, dtype=torch.float64)[tags])
