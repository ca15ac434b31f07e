"""Choosing which sentences are worked on together."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from neuralseq.corpus.sentence import Sentence

FEW_TOKENS = 200
"""With fewer than this, a compiled kernel saves less time than it takes to load."""


def group_by_length(order: Iterable[int], lengths: Sequence[int], tokens: int) -> Iterator[list[int]]:
    """Batches of indices of like length, each of at most `tokens` with its padding.

    Equal lengths keep their `order`, and a sentence that is over the budget gets a batch to itself.
    """
    group: list[int] = []
    for index in sorted(order, key=lengths.__getitem__):
        if group and (len(group) + 1) * lengths[index] > tokens:
            yield group
            group = []
        group.append(index)
    if group:
        yield group


def filled_groups(lengths: Sequence[int], tokens: int) -> Iterator[list[int]]:
    """`group_by_length` for prediction: in the given order, and without the sentences that are empty."""
    return group_by_length((index for index, length in enumerate(lengths) if length), lengths, tokens)


def has_few_tokens(sentences: Iterator[Sentence]) -> tuple[bool, Iterator[Sentence]]:
    """Whether a stream ends within `FEW_TOKENS`, and the whole stream."""
    seen, tokens = [], 0
    for sentence in sentences:
        seen.append(sentence)
        if (tokens := tokens + max(1, len(sentence))) >= FEW_TOKENS:
            break
    return tokens < FEW_TOKENS, chain(seen, sentences)


def spread(sentences: Sequence[Sentence], tokens: int) -> Sequence[Sentence]:
    """Every n-th sentence, for no more than about `tokens` in all."""
    return sentences[:: sum(map(len, sentences)) // tokens + 1]
