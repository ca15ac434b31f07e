"""Vectors from a pretrained transformer."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import group_by_length, length_mask, pad
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.embedders.pretrained import build_encoder, read_encoder
from neuralseq.nn.embedders.subwords import Subwords, Window
from neuralseq.nn.parts import Embedder
from neuralseq.registry import register

_OPTIONS = ("model", "frozen", "learning_rate", "layers", "pooling", "window", "cache_megabytes")
_POOLINGS = ("mean", "first")
_SHORTEST_WINDOW = 8
# Subwords in one pass. A CPU gains nothing from more, and small groups of like length need little padding.
_CPU_PASS, _GPU_PASS = 512, 16_384


class _Spelling(NamedTuple):
    """A sentence's subwords, and how many of them each word has."""

    subwords: tuple[int, ...]
    counts: tuple[int, ...]


@register("transformer")
class TransformerEmbedder(Embedder):
    """A Hugging Face encoder's states, averaged over its last `layers` and pooled over each word's subwords.

    Args:
        architecture, vocabulary, positions, ignores_padding: What `read_encoder` found.
        learning_rate: The encoder's own peak rate, unless it is `frozen`.
        layers: None for all, with the subword embeddings as the first.
        window: The most subwords to read at once, if the encoder has that many `positions`.
        cache_megabytes: The memory in which a frozen encoder keeps its vectors during training.
        weights: The pretrained tensors, by their names in the encoder.
    """

    def __init__(
        self,
        *,
        architecture: dict[str, Any],
        vocabulary: dict[str, Any],
        positions: int,
        ignores_padding: bool,
        frozen: bool,
        learning_rate: float,
        layers: int | None,
        pooling: str,
        window: int,
        cache_megabytes: int,
        **weights: Tensor,
    ) -> None:
        super().__init__()
        if pooling not in _POOLINGS:
            raise ConfigError(f"unknown pooling {pooling!r}; {did_you_mean(pooling, _POOLINGS)}")
        if window < _SHORTEST_WINDOW:
            raise ConfigError(f"expected a window of at least {_SHORTEST_WINDOW} subwords, got {window}")
        self.encoder = build_encoder(architecture).requires_grad_(not frozen).train(not frozen)
        depth = self.encoder.config.num_hidden_layers + 1
        self.layers = depth if layers is None else layers
        if not 1 <= self.layers <= depth:
            raise ConfigError(f"expected the layers of transformer to be from 1 to {depth}, got {layers}")
        if weights:
            self.encoder.load_state_dict(weights)
        self.output_size = self.encoder.config.hidden_size
        self.subwords = Subwords(**vocabulary)
        self.window = min(window, positions)
        self.ignores_padding = ignores_padding
        self.frozen = frozen
        self.learning_rate = learning_rate
        self.pooling = pooling
        self._cache_bytes = cache_megabytes * 2**20
        self._forget()
        self.register_load_state_dict_post_hook(TransformerEmbedder._forget)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], *, model: Any = None, **options: Any) -> dict[str, Any]:
        for key in options:
            if key not in _OPTIONS:
                raise ConfigError(f"transformer has no option {key!r}; {did_you_mean(key, _OPTIONS)}")
        if not (model and isinstance(model, str)):
            raise ConfigError(
                "set embedders.transformer.model to an encoder's folder, "
                "or to its id on the Hugging Face Hub, such as FacebookAI/xlm-roberta-base"
            )
        description, weights = read_encoder(model)
        return {**options, **description, **weights}

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.encoder.train(mode and not self.frozen)
        return self

    def encode(self, text: Text) -> Tensors:
        spelt = [self.subwords.spell(sentence.tokens) for sentence in text.sentences]
        return {
            "subwords": torch.from_numpy(np.concatenate([word for words in spelt for word in words])),
            "counts": pad([[len(word) for word in words] for words in spelt]),
        }

    def forward(self, subwords: Tensor, counts: Tensor) -> Tensor:
        """From all the `subwords` end to end, and the `counts` [batch, time] of them in each word."""
        stream = iter(subwords.tolist())
        sentences = [
            _Spelling(tuple(islice(stream, sum(row))), tuple(filter(None, row))) for row in counts.tolist()
        ]
        # A model that only predicts never starts a cache; one in training keeps the dev sentences too.
        caching = self.frozen and (self.training or self._cache)
        vectors = self._recall(sentences) if caching else self._embed(sentences)
        return nn.utils.rnn.pad_sequence(vectors, batch_first=True).to(counts.device)

    def _recall(self, sentences: Sequence[_Spelling]) -> list[Tensor]:
        """`_embed`, through the cache. Nothing is evicted: each epoch would evict what it needs next."""
        new = [sentence for sentence in dict.fromkeys(sentences) if sentence not in self._cache]
        fresh = {sentence: vectors.cpu() for sentence, vectors in zip(new, self._embed(new), strict=True)}
        for sentence, vectors in fresh.items():
            if vectors.nbytes <= self._cache_room:
                self._cache[sentence] = vectors
                self._cache_room -= vectors.nbytes
        return [fresh[sentence] if sentence in fresh else self._cache[sentence] for sentence in sentences]

    def _forget(self, *_: Any) -> None:
        self._cache: dict[_Spelling, Tensor] = {}
        self._cache_room = self._cache_bytes

    def _embed(self, sentences: Sequence[_Spelling]) -> list[Tensor]:
        """[words, size] for each sentence."""
        windows = [list(self.subwords.windows(sentence.subwords, self.window)) for sentence in sentences]
        states = iter(self._read([window for own in windows for window in own]))
        return [
            self._pool(torch.cat([next(states) for _ in own]), sentence.counts)
            for sentence, own in zip(sentences, windows, strict=True)
        ]

    def _read(self, windows: Sequence[Window]) -> list[Tensor]:
        """[kept subwords, size] for each window."""
        device, lengths = self.encoder.device, [len(window.subwords) for window in windows]
        budget = (_CPU_PASS if device.type == "cpu" else _GPU_PASS) if self.ignores_padding else 0
        kept: dict[int, Tensor] = {}
        for group in group_by_length(range(len(windows)), lengths, budget):
            layers = self.encoder(
                input_ids=pad([windows[i].subwords for i in group]).to(device),
                attention_mask=length_mask([lengths[i] for i in group]).to(device, torch.long),
                output_hidden_states=True,
                return_dict=True,
            ).hidden_states[-self.layers :]
            # Layers differ in scale, in some encoders a thousandfold.
            states = nn.functional.layer_norm(torch.stack(layers).float(), [self.output_size]).mean(0)
            kept |= {i: row[windows[i].kept] for i, row in zip(group, states, strict=True)}
        return [kept[i] for i in range(len(windows))]

    def _pool(self, states: Tensor, counts: Sequence[int]) -> Tensor:
        """[subwords, size] to [words, size]"""
        starts = torch.tensor([0, *counts[:-1]], device=states.device).cumsum(0)
        if self.pooling == "first":
            return states[starts]
        every = torch.arange(len(states), device=states.device)
        return nn.functional.embedding_bag(every, states, starts, mode="mean")
