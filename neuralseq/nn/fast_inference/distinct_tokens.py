"""Encoding many sentences while embedding each distinct token (each word type) only once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import FEW_TOKENS
from neuralseq.corpus.sentence import Sentence
from neuralseq.nn.encoders import BiLSTM
from neuralseq.nn.parts import Embedder, Encoder

_TYPES_AT_ONCE = 1024  # How many distinct tokens are embedded in one call.


def is_applicable(network: nn.Module, embedders: Iterable[Embedder], tokens: int) -> bool:
    """Return whether `encode` would be both correct and faster than the plain code.

    Args:
        network: The network, which must be in evaluation mode with gradients disabled.
        embedders: Its embedders, none of which may depend on a token's context.
        tokens: The number of tokens in the input.
    """
    is_predicting = not (network.training or torch.is_grad_enabled())
    return is_predicting and tokens >= FEW_TOKENS and not any(e.sees_context for e in embedders)


def encode(
    sentences: Sequence[Sentence],
    groups: Iterable[list[int]],
    features: Sequence[str],
    embed: Callable[[Sentence], Tensor],
    encoder: Encoder,
) -> Iterator[tuple[list[int], Tensor, Tensor]]:
    """Embed each distinct token of `sentences` once, and then run the encoder on each batch.

    Args:
        sentences: All the sentences to encode.
        groups: For each batch, the indices of its sentences, with the longest sentence last.
        features: The tag layers that the embedders read. Tokens that differ in these tags are distinct.
        embed: A function that returns the vectors [time, size] of one sentence.
        encoder: The network's encoder.

    Yields:
        For each batch: its group, its states [batch, time, encoder.output_size] and its mask [batch, time].
    """
    types, type_ids = _find_types(sentences, features)
    vectors = torch.cat([embed(chunk) for chunk in types])
    run_encoder, device = encoder_for_inference(encoder, vectors), vectors.device
    lengths = torch.tensor([len(sentence.tokens) for sentence in sentences])
    starts = lengths.cumsum(0) - lengths
    for group in groups:
        steps = torch.arange(len(sentences[group[-1]]))
        mask = steps < lengths[group, None]
        ids, mask = type_ids[starts[group, None] + steps * mask].to(device), mask.to(device)
        yield group, run_encoder(ids, mask), mask


def encoder_for_inference(encoder: Encoder, vectors: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
    """Return a function of `(type_ids, mask)` that computes `encoder(vectors[type_ids], mask)`.

    Both its arguments are [batch, time]. For a BiLSTM in float32 on the CPU, it computes the first layer with
    `PrecomputedBiLSTM`.

    Args:
        encoder: The encoder to run.
        vectors: [types, input_size], the vector of each distinct token.
    """
    is_float32 = vectors.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")
    if not (isinstance(encoder, BiLSTM) and vectors.is_cpu and is_float32):
        return lambda type_ids, mask: encoder(nn.functional.embedding(type_ids, vectors), mask)
    from neuralseq.nn.fast_inference.lstm import PrecomputedBiLSTM  # Imported late, as it imports Numba.

    first = PrecomputedBiLSTM(encoder, vectors)
    if len(encoder.rightward) == 1:
        return first
    return lambda type_ids, mask: encoder(first(type_ids, mask), mask, first_layer=1)


def _find_types(sentences: Sequence[Sentence], features: Sequence[str]) -> tuple[list[Sentence], Tensor]:
    """List the distinct tokens of `sentences`: those that differ in their word or in a tag of `features`.

    Returns:
        The distinct tokens, packed into artificial sentences of at most `_TYPES_AT_ONCE` tokens; and
        [tokens], the index among them of each token of `sentences`, in order.
    """
    nonempty = [sentence for sentence in sentences if sentence.tokens]
    words = chain.from_iterable(sentence.tokens for sentence in nonempty)
    tags = [list(chain.from_iterable(sentence.tags[layer] for sentence in nonempty)) for layer in features]
    keys = list(zip(words, *tags, strict=True) if features else words)
    ids = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    columns: list[Any] = list(zip(*ids, strict=True)) if features else [list(ids)]
    types = []
    for start in range(0, len(ids), _TYPES_AT_ONCE):
        tokens, *layers = (list(column[start : start + _TYPES_AT_ONCE]) for column in columns)
        types.append(Sentence(tokens, dict(zip(features, layers, strict=True))))
    return types, torch.from_numpy(np.fromiter(map(ids.__getitem__, keys), np.int64, len(keys)))
