"""Character-level embedders: a CNN and a BiLSTM over each word's characters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import code_points
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import compose
from neuralseq.nn import fast_training
from neuralseq.nn.batch import Tensors, Text, rows_at
from neuralseq.nn.encoders import run_rnn_float32
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import UNKNOWN, Rows, Vocabulary, count_frequent, extended
from neuralseq.options import at_least
from neuralseq.registry import register

WORD_START, WORD_END = "<word>", "</word>"
"""The markers of a word's boundaries."""


class CharacterEmbedder(Embedder):
    """The base of the embedders that read a word's characters, and so can embed out-of-vocabulary words.

    The distinct words of a batch are concatenated, not padded, so that one long word costs the rest nothing.

    Args:
        characters: The known characters.
        character_size: The size of a character's embedding.

    Attributes:
        code_point_ids: The id of each code point. The last entry serves all higher code points.
    """

    sees_context = False

    def __init__(self, characters: list[str], character_size: int) -> None:
        super().__init__()
        self.vocabulary = Vocabulary([WORD_START, WORD_END, *characters])
        self.embedding = nn.Embedding(len(self.vocabulary), character_size)
        self.code_point_ids = np.full(max(map(ord, characters), default=0) + 2, UNKNOWN)
        self.code_point_ids[list(map(ord, characters))] = self.vocabulary.encode(characters)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Add `characters` to the options: those that occur at least twice in `corpus`.

        Characters that occur once are treated as unknown, so that the unknown character's vector is trained.
        """
        characters = (c for sentence in corpus for token in sentence.tokens for c in compose(token))
        return {**options, "characters": list(count_frequent(characters, min_count=2))}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        return {"characters": extended(arguments["characters"], self.survey(corpus)["characters"])}

    def named_rows(self) -> dict[str, Rows]:
        return {"embedding.weight": self.vocabulary.rows}

    def encode(self, text: Text) -> Tensors:
        """Return the character ids of the distinct words of `text`, each word between two boundary markers.

        Returns:
            `characters`, the ids of all the words concatenated; `lengths` [words], which count the markers
            too; and `positions` [batch, time], each token's index among the words.
        """
        words = list(map(compose, text.words))
        lengths = np.array(list(map(len, words))) + 2
        # The spaces reserve a position on each side of a word for its boundary markers.
        codes = code_points(f" {'  '.join(words)} ")
        characters, ends = self.code_point_ids.take(codes, mode="clip"), lengths.cumsum()
        characters[ends - lengths], characters[ends - 1] = self.vocabulary.encode([WORD_START, WORD_END])
        return {
            "characters": torch.from_numpy(characters),
            "lengths": torch.from_numpy(lengths),
            "positions": text.positions,
        }


@register("char_cnn")
class CharCNN(CharacterEmbedder):
    """A convolution over a word's characters, with max pooling (Ma and Hovy 2016).

    Args:
        characters: The known characters.
        character_size: The size of a character's embedding.
        size: The number of filters, which is also the size of the output.
        width: The number of characters that a filter reads.
    """

    def __init__(self, *, characters: list[str], character_size: int, size: int, width: int) -> None:
        super().__init__(characters, character_size)
        self.output_size = at_least(1, "a char_cnn size", size)
        self.width = at_least(1, "a char_cnn width", width)
        self.filters = nn.Linear(width * character_size, size)

    def encode(self, text: Text) -> Tensors:
        """Return the arguments of `forward`: every window of `width` characters in each word of `text`."""
        encoded = super().encode(text)
        characters, lengths = encoded["characters"].numpy(), encoded["lengths"].numpy()
        # A word shorter than a window gets one window, padded with its end marker.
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
        """Return each token's vector, [batch, time, size].

        Args:
            windows: [windows, width], the character ids of all the windows, word after word.
            offsets: [words], the index of each distinct word's first window.
            positions: [batch, time], each token's index among the distinct words.
        """
        return rows_at(self._pool(windows, offsets).tanh(), positions)

    def _pool(self, windows: Tensor, offsets: Tensor) -> Tensor:
        """Return each filter's largest response to the windows of each word, [words, size]."""
        if fast_training.is_applicable(self, self.filters.weight):
            from neuralseq.nn.fast_training.char_cnn import pooled_responses

            return pooled_responses(self.embedding, self.filters, windows, offsets)
        responses = self.filters(rows_at(self.embedding.weight, windows).flatten(1))  # [windows, size]
        indices = torch.arange(len(windows), device=windows.device)
        if responses.is_cpu:
            return nn.functional.embedding_bag(indices, responses, offsets, mode="max")
        # On CUDA, the gradient of that function has no kernel for bfloat16, and none that is deterministic.
        words = torch.bucketize(indices, offsets[1:], right=True)[:, None].expand_as(responses)
        lowest = responses.new_full((len(offsets), self.output_size), -torch.inf)
        return lowest.scatter_reduce(0, words, responses, "amax")


@register("char_lstm")
class CharLSTM(CharacterEmbedder):
    """The final states of a bidirectional LSTM over a word's characters (Lample et al. 2016).

    Args:
        characters: The known characters.
        character_size: The size of a character's embedding.
        size: The number of hidden units in each direction. The output has twice this size.
    """

    _host_inputs = ("batch_sizes",)

    def __init__(self, *, characters: list[str], character_size: int, size: int) -> None:
        super().__init__(characters, character_size)
        self.output_size = 2 * size
        self.lstm = nn.LSTM(character_size, size, bidirectional=True)

    def encode(self, text: Text) -> Tensors:
        """Return the arguments of `forward`: the distinct words of `text` as a packed sequence."""
        encoded = super().encode(text)
        words = encoded["characters"].split(encoded["lengths"].tolist())
        packed = nn.utils.rnn.pack_sequence(list(words), enforce_sorted=False)
        assert packed.unsorted_indices is not None
        positions = packed.unsorted_indices[text.positions]
        return {"characters": packed.data, "batch_sizes": packed.batch_sizes, "positions": positions}

    def forward(self, characters: Tensor, batch_sizes: Tensor, positions: Tensor) -> Tensor:
        """Return each token's vector, [batch, time, 2 * size].

        Args:
            characters: The character ids of the distinct words, as the `data` of a `PackedSequence`.
            batch_sizes: The `batch_sizes` of that `PackedSequence`.
            positions: [batch, time], each token's index among the words in their packed order.
        """
        _, (last, _) = run_rnn_float32(
            self.lstm, nn.utils.rnn.PackedSequence(self.embedding(characters), batch_sizes)
        )
        return rows_at(torch.cat([last[0], last[1]], dim=1), positions)
