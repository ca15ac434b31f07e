"""Vectors made from a word's characters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import compose
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.encoders import run_rnn_float32
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import UNKNOWN, Vocabulary, count_frequent
from neuralseq.registry import register

_BEGIN, _END = "<word>", "</word>"


class CharacterEmbedder(Embedder):
    """Spells the batch's distinct words end to end, so that one long word pads no other."""

    sees_context = False

    def __init__(self, characters: list[str], character_size: int) -> None:
        super().__init__()
        self.vocabulary = Vocabulary([_BEGIN, _END, *characters])
        self.embedding = nn.Embedding(len(self.vocabulary), character_size)
        # By code point. The last entry is for all that are higher.
        self._numbers = np.full(max(map(ord, characters), default=0) + 2, UNKNOWN)
        self._numbers[list(map(ord, characters))] = self.vocabulary.encode(characters)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        # Characters seen once stand in for those never seen, so that the unknown one is trained.
        characters = count_frequent(
            (c for s in corpus for token in s.tokens for c in compose(token)), min_count=2
        )
        return {**options, "characters": list(characters)}

    def encode(self, text: Text) -> Tensors:
        words = list(map(compose, text.words))
        lengths = np.array(list(map(len, words))) + 2
        # Each word has a place before it and after it for the marks of its ends.
        codes = np.frombuffer(f" {'  '.join(words)} ".encode("utf-32-le", "surrogatepass"), np.int32)
        characters, ends = self._numbers.take(codes, mode="clip"), lengths.cumsum()
        characters[ends - lengths], characters[ends - 1] = self.vocabulary[_BEGIN], self.vocabulary[_END]
        return {
            "characters": torch.from_numpy(characters),
            "lengths": torch.from_numpy(lengths),
            "positions": text.positions,
        }


@register("char_cnn")
class CharCNN(CharacterEmbedder):
    """The maximum of `size` filters over each window of `width` characters (Ma and Hovy 2016)."""

    def __init__(self, *, characters: list[str], character_size: int, size: int, width: int) -> None:
        super().__init__(characters, character_size)
        self.output_size = size
        self.width = width
        self.filters = nn.Linear(width * character_size, size)

    def encode(self, text: Text) -> Tensors:
        spelt = super().encode(text)
        characters, lengths = spelt["characters"].numpy(), spelt["lengths"].numpy()
        # A word shorter than a window gets one, filled out with its end mark.
        counts = np.maximum(lengths - self.width + 1, 1)
        offsets, ends = counts.cumsum() - counts, lengths.cumsum()
        starts = np.arange(counts.sum()) + np.repeat(ends - lengths - offsets, counts)
        windows = np.minimum(starts[:, None] + np.arange(self.width), np.repeat(ends - 1, counts)[:, None])
        return {
            "windows": torch.from_numpy(characters[windows]),
            "offsets": torch.from_numpy(offsets),
            "positions": text.positions,
        }

    def forward(self, windows: Tensor, offsets: Tensor, positions: Tensor) -> Tensor:
        # The gradient of `index_select` is quicker on a CPU than that of an embedding of so many small rows.
        spelt = self.embedding.weight.index_select(0, windows.flatten()).view(len(windows), -1)
        responses = self.filters(spelt)  # [windows, size]
        every = torch.arange(len(windows), device=windows.device)
        words = nn.functional.embedding_bag(every, responses, offsets, mode="max")
        return nn.functional.embedding(positions, words.tanh())


@register("char_lstm")
class CharLSTM(CharacterEmbedder):
    """The last states of an LSTM of `size` units run each way over the word (Lample et al. 2016)."""

    def __init__(self, *, characters: list[str], character_size: int, size: int) -> None:
        super().__init__(characters, character_size)
        self.output_size = 2 * size
        self.lstm = nn.LSTM(character_size, size, bidirectional=True)

    def encode(self, text: Text) -> Tensors:
        spelt = super().encode(text)
        words = spelt["characters"].split(spelt["lengths"].tolist())
        packed = nn.utils.rnn.pack_sequence(list(words), enforce_sorted=False)
        assert packed.unsorted_indices is not None
        positions = packed.unsorted_indices[text.positions]
        return {"characters": packed.data, "batch_sizes": packed.batch_sizes, "positions": positions}

    def forward(self, characters: Tensor, batch_sizes: Tensor, positions: Tensor) -> Tensor:
        _, (last, _) = run_rnn_float32(
            self.lstm, nn.utils.rnn.PackedSequence(self.embedding(characters), batch_sizes.cpu())
        )
        return nn.functional.embedding(positions, torch.cat([last[0], last[1]], dim=1))
