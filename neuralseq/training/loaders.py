"""Data loaders for Lightning."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from neuralseq.corpus.sentence import Sentence
from neuralseq.nn.batch import Batch, group_by_length
from neuralseq.nn.network import Network

_DEV_SENTENCES_A_STEP = 2000


class LengthBatches(Sampler[list[int]]):
    """Batches of like length under a token budget, shuffled anew for each epoch from the seed alone."""

    def __init__(self, lengths: Sequence[int], tokens: int, seed: int) -> None:
        self.lengths = lengths
        self.tokens = tokens
        self.seed = seed
        self.epoch = 0
        # Shuffling only swaps sentences of equal length, so the count is the same in every epoch.
        self._count = sum(1 for _ in group_by_length(range(len(lengths)), lengths, tokens))

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[list[int]]:
        generator = np.random.default_rng([self.seed, self.epoch])
        order = generator.permutation(len(self.lengths)).tolist()
        batches = list(group_by_length(order, self.lengths, self.tokens))
        # Yielded lazily: on resuming, Lightning makes the iterator before it sets the epoch.
        yield from (batches[index] for index in generator.permutation(len(batches)))


class Examples(Dataset[Batch]):
    """Labelled sentences with what each head makes of them, indexed a batch at a time."""

    def __init__(self, network: Network, sentences: Sequence[Sentence]) -> None:
        self.network = network
        self.sentences = sentences
        self.examples = [[head.example(sentence) for head in network.heads] for sentence in sentences]

    def __getitem__(self, indices: list[int]) -> Batch:
        return self.network.batch([self.sentences[i] for i in indices], [self.examples[i] for i in indices])


def training_loader(
    network: Network, sentences: Sequence[Sentence], tokens: int, seed: int
) -> DataLoader[Batch]:
    sampler = LengthBatches([len(sentence) for sentence in sentences], tokens, seed)
    # With no generator of its own, a loader draws from the one that dropout uses.
    return DataLoader(
        Examples(network, sentences), sampler=sampler, batch_size=None, generator=torch.Generator()
    )


def dev_loader(sentences: Any) -> DataLoader[list[Sentence]]:
    """Plain sentences: dev is predicted and scored just as any gold file is."""
    return DataLoader(sentences, batch_size=_DEV_SENTENCES_A_STEP, collate_fn=list)
