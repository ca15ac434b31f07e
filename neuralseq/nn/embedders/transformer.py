"""An embedder for pretrained transformers such as BERT, with subword tokenisation and sliding windows."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import group_by_length, length_mask, pad, upload
from neuralseq.corpus.sentence import Sentence
from neuralseq.corpus.words import compose
from neuralseq.errors import ConfigError, did_you_mean
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.embedders.pretrained import build_encoder, read_encoder
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import WordCache
from neuralseq.registry import register

_OPTIONS = ("model", "frozen", "learning_rate", "layers", "pooling", "window", "cache_megabytes")
_POOLINGS = ("mean", "first")
_SHORTEST_WINDOW = 8
# The most subwords in one forward pass. A CPU gains nothing from more, and small batches need less padding.
_CPU_PASS, _GPU_PASS = 512, 16_384


class Window(NamedTuple):
    """One input of the transformer, cut from a sentence that may be too long to read at once.

    Attributes:
        subwords: The subword ids, with the special tokens that open and close an input.
        kept: The positions in `subwords` whose states are used. The others only give context.
    """

    subwords: list[int]
    kept: slice


class SubwordTokenizer:
    """Splits words into a transformer's subwords.

    Each word is tokenised separately, as if it followed a space, so subwords need no alignment to words.

    Args:
        tokenizer: A `tokenizers.Tokenizer` as JSON.
        unknown: The subword id for a word that yields no subwords, such as a space or a control character.
    """

    def __init__(self, *, tokenizer: str, unknown: int) -> None:
        from tokenizers import Tokenizer

        self._tokenizer = Tokenizer.from_str(tokenizer)
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._unknown = unknown
        self._special = {
            i for i, token in self._tokenizer.get_added_tokens_decoder().items() if token.special
        }
        self._cache = WordCache()

        # WordPiece and SentencePiece take the start of a text as the start of a word. Byte-level BPE needs a
        # leading space for that.
        self._space = "" if self._subword_ids("a a") == 2 * self._subword_ids("a") else " "
        # Find the special tokens that surround an input, such as [CLS] and [SEP].
        marked = self._tokenizer.encode("a")
        text = [index for index, sequence in enumerate(marked.sequence_ids) if sequence is not None]
        self.opening: list[int] = marked.ids[: text[0]]
        self.closing: list[int] = marked.ids[text[-1] + 1 :]

    def tokenise(self, words: Iterable[str]) -> list[np.ndarray]:
        """Return the subword ids of each of `words`.

        Every word gets at least one subword. The name of a special token, such as `[SEP]`, is ordinary text.
        """
        return self._cache.get(words, self._tokenise_word)

    def _tokenise_word(self, word: str) -> list[int]:
        """Return the subword ids of `word`, using the unknown subword for a special or an empty result."""
        text = compose(word).encode(errors="replace").decode()  # The tokenizer refuses a lone surrogate.
        # A SentencePiece vocabulary lists the special tokens among its ordinary pieces.
        subwords = [self._unknown if i in self._special else i for i in self._subword_ids(self._space + text)]
        return subwords or [self._unknown]

    def _subword_ids(self, text: str) -> list[int]:
        """Run the tokenizer on `text`, without adding or recognising special tokens."""
        self._tokenizer.encode_special_tokens = True  # Set here, because a copy of the tokenizer forgets it.
        return self._tokenizer.encode(text, add_special_tokens=False).ids

    def windows(self, subwords: Sequence[int], size: int) -> Iterator[Window]:
        """Cut a sentence into sliding windows whose kept parts, concatenated, are the whole sentence.

        Windows overlap by about half, so that a kept subword has a quarter of a window of context on each
        side, or all the context that there is.

        Args:
            subwords: The subword ids of the sentence.
            size: The most subwords in a window, including the special tokens.
        """
        room = size - len(self.opening) - len(self.closing)
        margin, done = room // 4, 0
        while done < len(subwords):
            start = max(0, min(done - margin, len(subwords) - room))
            end = start + room
            kept_end = end - margin if end < len(subwords) else len(subwords)
            shift = len(self.opening) - start
            kept = slice(done + shift, kept_end + shift)
            yield Window([*self.opening, *subwords[start:end], *self.closing], kept)
            done = kept_end


class _Tokenised(NamedTuple):
    """A sentence's subword ids, and the number of subwords in each word. It is also the key of the cache."""

    subwords: tuple[int, ...]
    counts: tuple[int, ...]


@register("transformer")
class TransformerEmbedder(Embedder):
    """A Hugging Face encoder's states, averaged over its last layers and pooled over each word's subwords.

    `survey` supplies the first four arguments and the weights. The others are settings.

    Args:
        architecture: The encoder's Hugging Face config, as JSON data.
        vocabulary: The arguments of `SubwordTokenizer`.
        positions: The most subwords that the encoder can read at once.
        ignores_padding: Whether padding leaves the encoder's output unchanged. If not, it reads each window
            separately.
        frozen: Whether to keep the pretrained weights fixed. If false, they are fine-tuned.
        learning_rate: The peak learning rate for fine-tuning the encoder.
        layers: How many of the last layers to average. None takes all, including the subword embeddings.
        pooling: How a word's vector is made from its subwords' states: `mean` or `first`.
        window: The most subwords to read at once. It is reduced to `positions` if that is smaller.
        cache_megabytes: The memory in which a frozen encoder keeps its vectors during training.
        **weights: The pretrained tensors, by their names in the encoder.
    """

    _host_inputs = ("subwords", "counts")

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
        self.subwords = SubwordTokenizer(**vocabulary)
        self.window = min(window, positions)
        self.ignores_padding = ignores_padding
        self.frozen = frozen
        self.learning_rate = learning_rate
        self.pooling = pooling
        self._cache_bytes = cache_megabytes * 2**20
        self._clear_cache()
        self.register_load_state_dict_post_hook(TransformerEmbedder._clear_cache)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], *, model: Any = None, **options: Any) -> dict[str, Any]:
        """Load the pretrained encoder, and return the constructor's arguments.

        Args:
            corpus: Not used, as the vocabulary comes with the encoder.
            model: The encoder's folder, or its id on the Hugging Face Hub.
            **options: The other settings, which are passed on to the constructor.
        """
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
        """Set training `mode`, except that a frozen encoder stays in evaluation mode, without dropout."""
        super().train(mode)
        self.encoder.train(mode and not self.frozen)
        return self

    def encode(self, text: Text) -> Tensors:
        tokenised = [self.subwords.tokenise(sentence.tokens) for sentence in text.sentences]
        return {
            "subwords": torch.from_numpy(np.concatenate([word for words in tokenised for word in words])),
            "counts": pad([[len(word) for word in words] for words in tokenised]),
        }

    def forward(self, subwords: Tensor, counts: Tensor) -> Tensor:
        """Return each token's vector, [batch, time, output_size].

        Args:
            subwords: The subword ids of all the sentences, concatenated.
            counts: [batch, time], the number of subwords in each token, and 0 at padding.
        """
        stream = iter(subwords.tolist())
        sentences = [
            _Tokenised(tuple(islice(stream, sum(row))), tuple(filter(None, row))) for row in counts.tolist()
        ]
        # Only training starts the cache. Once it is started, it also keeps the dev sentences.
        caching = self.frozen and (self.training or self._cache)
        vectors = self._embed_cached(sentences) if caching else self._embed(sentences)
        return upload(nn.utils.rnn.pad_sequence(vectors, batch_first=True), self.encoder.device)

    def _embed_cached(self, sentences: Sequence[_Tokenised]) -> list[Tensor]:
        """Return each sentence's vectors [words, output_size], computing only those that are not cached.

        A full cache evicts nothing, because each epoch would evict the sentences that it needs next.
        """
        new = [sentence for sentence in dict.fromkeys(sentences) if sentence not in self._cache]
        found = self._embed(new)
        if found and not found[0].is_cpu:  # One copy, as each makes the host wait for the device.
            found = list(torch.cat(found).cpu().split(list(map(len, found))))
        fresh = dict(zip(new, found, strict=True))
        for sentence, vectors in fresh.items():
            if vectors.nbytes <= self._cache_room:
                self._cache[sentence] = vectors
                self._cache_room -= vectors.nbytes
        return [fresh[sentence] if sentence in fresh else self._cache[sentence] for sentence in sentences]

    def _clear_cache(self, *_: Any) -> None:
        """Empty the cache of vectors. This also runs as a hook when new weights are loaded."""
        self._cache: dict[_Tokenised, Tensor] = {}
        self._cache_room = self._cache_bytes

    def _embed(self, sentences: Sequence[_Tokenised]) -> list[Tensor]:
        """Run the encoder on `sentences`, and return each one's word vectors, [words, output_size]."""
        windows = [list(self.subwords.windows(sentence.subwords, self.window)) for sentence in sentences]
        states = iter(self._run_encoder([window for row in windows for window in row]))
        return [
            self._pool(torch.cat([next(states) for _ in row]), sentence.counts)
            for sentence, row in zip(sentences, windows, strict=True)
        ]

    def _run_encoder(self, windows: Sequence[Window]) -> list[Tensor]:
        """Return for each window the states [kept subwords, output_size], averaged over the last layers."""
        device, lengths = self.encoder.device, [len(window.subwords) for window in windows]
        budget = (_CPU_PASS if device.type == "cpu" else _GPU_PASS) if self.ignores_padding else 0
        kept: dict[int, Tensor] = {}
        for group in group_by_length(range(len(windows)), lengths, budget):
            layers = self.encoder(
                input_ids=upload(pad([windows[i].subwords for i in group]), device),
                attention_mask=upload(length_mask([lengths[i] for i in group]).long(), device),
                output_hidden_states=True,
                return_dict=True,
            ).hidden_states[-self.layers :]
            # Normalise before averaging, as layers differ in scale, in some encoders a thousandfold.
            states = nn.functional.layer_norm(torch.stack(layers).float(), [self.output_size]).mean(0)
            kept |= {i: row[windows[i].kept] for i, row in zip(group, states, strict=True)}
        return [kept[i] for i in range(len(windows))]

    def _pool(self, states: Tensor, counts: Sequence[int]) -> Tensor:
        """Pool subword `states` [subwords, size] to [words, size], given each word's subword `counts`."""
        starts = upload(torch.tensor([0, *counts[:-1]]).cumsum(0), states.device)
        if self.pooling == "first":
            return states[starts]
        indices = torch.arange(len(states), device=states.device)
        return nn.functional.embedding_bag(indices, states, starts, mode="mean")
