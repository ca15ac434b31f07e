"""Data loaders for Lightning, each giving this process its share."""

import pickle
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset, Sampler

from neuralseq.batching import group_by_length
from neuralseq.corpus.sentence import Sentence, Source
from neuralseq.errors import ConfigError
from neuralseq.nn.batch import Batch
from neuralseq.nn.network import Network

_DEV_SENTENCES_A_STEP = 2000


class BucketBatchSampler(Sampler[list[int]]):
    """Batches of like length under a token budget, shuffled anew for each epoch from the seed alone.

    Each of several `processes` gets equally many, and each sentence goes to exactly one of them.
    """

    def __init__(
        self, lengths: Sequence[int], tokens: int, seed: int, rank: int = 0, processes: int = 1
    ) -> None:
        self.lengths = lengths
        self.tokens = tokens
        self.seed = seed
        self.rank, self.processes = rank, processes
        self.epoch = 0
        # Shuffling only swaps sentences of equal length, so the count is the same in every epoch.
        self._count = len(self._batches(range(len(lengths)))) // processes

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[list[int]]:
        generator = np.random.default_rng([self.seed, self.epoch])
        batches = self._batches(generator.permutation(len(self.lengths)).tolist())
        # Yielded lazily: on resuming, Lightning makes the iterator before it sets the epoch.
        yield from (
            batches[index] for index in generator.permutation(len(batches))[self.rank :: self.processes]
        )

    def _batches(self, order: Sequence[int]) -> list[list[int]]:
        batches = list(group_by_length(order, self.lengths, self.tokens))
        while len(batches) % self.processes:
            largest = max(batches, key=len)
            if len(largest) == 1:
                raise ConfigError(
                    f"{len(batches)} batches of one sentence cannot be shared by {self.processes} processes; "
                    "raise schedule.batch_tokens or use fewer devices"
                )
            batches.append(largest[len(largest) // 2 :])
            del largest[len(largest) // 2 :]
        return batches


class Examples(Dataset[Batch]):
    """Labelled sentences with what each head makes of them, indexed a batch at a time.

    They are held end to end in one buffer, which is a fraction of the size of the objects, and which the
    garbage collector need not walk.
    """

    def __init__(self, network: Network, sentences: Sequence[Sentence]) -> None:
        self.network = network
        self.lengths = array("q", map(len, sentences))
        self._buffer, self._edges = bytearray(), array("q", [0])
        for sentence in sentences:
            tags = {layer: sentence.tags[layer] for layer in network.features}
            spans = {layer: sentence.spans[layer] for layer in network.hints}
            place = sentence.source and (sentence.source.name, sentence.source.line)
            examples = [head.example(sentence) for head in network.heads]
            self._buffer += pickle.dumps(
                (sentence.tokens, tags, spans, place, examples), pickle.HIGHEST_PROTOCOL
            )
            self._edges.append(len(self._buffer))

    def __getitem__(self, indices: list[int]) -> Batch:
        rows = [pickle.loads(self._buffer[self._edges[i] : self._edges[i + 1]]) for i in indices]
        sentences = [
            Sentence(tokens, tags, spans, source=place and Source(*place))
            for tokens, tags, spans, place, _ in rows
        ]
        return self.network.batch(sentences, [examples for *_, examples in rows])


def training_loader(
    examples: Examples, tokens: int, seed: int, rank: int, processes: int
) -> DataLoader[Batch]:
    sampler = BucketBatchSampler(examples.lengths, tokens, seed, rank, processes)
    # With no generator of its own, a loader draws from the one that dropout uses.
    return DataLoader(examples, sampler=sampler, batch_size=None, generator=torch.Generator())


def dev_loader(sentences: Sequence[Sentence], rank: int, processes: int) -> DataLoader[Sequence[Sentence]]:
    """Plain sentences: dev is predicted and scored just as any gold file is.

    None is repeated to even the shares out, which would skew the counts; a step may be empty instead.
    """
    size = _DEV_SENTENCES_A_STEP * processes
    steps: Any = [sentences[n + rank : n + size : processes] for n in range(0, len(sentences), size)]
    return DataLoader(steps, batch_size=None, collate_fn=list)
