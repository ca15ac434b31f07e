"""A character-level encoder-decoder with attention and copying, which rewrites one word at a time.

The attention is that of Luong, Pham and Manning (2015), and the copying is the pointer-generator of See, Liu
and Manning (2017). A misspelling keeps most letters in their order, so the attention starts with a bias
towards a monotonic alignment, which would otherwise take long to learn. The beam search only spells
words of a lexicon.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.batching import pad
from neuralseq.nn.encoders import BiLSTM, run_rnn_float32
from neuralseq.nn.vocabulary import UNKNOWN, Rows, Vocabulary, label_rows

END = "\n"
"""The character that ends each word. It is also the decoder's first input."""

PADDING = -1
_LEAST_PROBABILITY = 1e-20
_MAX_OFFSET = 5  # Typed and intended positions that are further apart than this share one bias.

State = tuple[Tensor, Tensor]


def code_rows(words: Sequence[str]) -> Tensor:
    """Return the code points of each word and of `END`, as `[words, longest + 1]` with `PADDING`."""
    return pad([[*map(ord, word + END)] for word in words], PADDING) if words else torch.zeros(0, 1).long()


class PrefixTree:
    """The characters that may follow each prefix of a word of the lexicon, or of two words with a space.

    Args:
        words: The lexicon.
    """

    def __init__(self, words: Iterable[str]) -> None:
        self._next: dict[str, str] = {}
        for word in words:
            for length, character in enumerate(word + END):
                if character not in (known := self._next.get(word[:length], "")):
                    self._next[word[:length]] = known + character

    def following(self, prefix: str) -> str:
        """Return each character that may follow `prefix`, once. `END` is among them after a whole word."""
        found = self._next.get(prefix, "") + (" " if self._is_word(prefix) else "")
        # A word may itself have spaces, so any space of the prefix may be the one between two words.
        for cut, character in enumerate(prefix):
            if character == " " and self._is_word(prefix[:cut]):
                found += self._next.get(prefix[cut + 1 :], "")
        return "".join(dict.fromkeys(found))

    def _is_word(self, text: str) -> bool:
        return END in self._next.get(text, "")


class _Memory(NamedTuple):
    """The encoded words that the decoder attends to.

    Attributes:
        codes: `[words, length]`, the typed code points, with `PADDING`.
        states: `[words, length, size]`, the encoder's state at each character.
        context: `[words, character size]`, what the decoder is told about the word's sentence.
    """

    codes: Tensor
    states: Tensor
    context: Tensor


class EncoderDecoder(nn.Module):
    """Gives P(intended word | typed word, context), one character after another.

    Args:
        characters: The characters that have vectors. Any other can still be copied.
        context_size: The size of the vector of a word's context.
        character_size: The size of a character's embedding.
        size: The number of hidden units of the decoder, and of the encoder's two directions together.
    """

    ids: Tensor

    def __init__(self, characters: Sequence[str], context_size: int, character_size: int, size: int) -> None:
        super().__init__()
        self.vocabulary = Vocabulary([END, *characters])
        ids = torch.full((max(map(ord, [END, *characters])) + 2,), UNKNOWN)
        ids[list(map(ord, [END, *characters]))] = torch.arange(1, len(self.vocabulary))
        self.register_buffer("ids", ids, persistent=False)  # The last entry serves all higher code points.
        self.embedding = nn.Embedding(len(self.vocabulary), character_size)
        self.encoder = BiLSTM(input_size=character_size, size=size // 2, layers=1, dropout=0.0)
        width = self.encoder.output_size
        self.context = nn.Linear(context_size, character_size)
        self.bridge = nn.Linear(width, size)
        self.decoder = nn.LSTM(2 * character_size, size, batch_first=True)
        self.query = nn.Linear(size, width, bias=False)
        # The bias of each offset, without and with the previous typed character being the previous output.
        offsets = torch.arange(-_MAX_OFFSET, _MAX_OFFSET + 1.0)
        self.alignment = nn.Parameter(torch.tensor([[0.0], [3.0]]) - offsets.abs())
        self.hidden = nn.Linear(size + width + character_size, size)
        self.output = nn.Linear(size, len(self.vocabulary))
        self.copy_gate = nn.Linear(size, 1)

    def named_rows(self) -> dict[str, Rows]:
        """Return the names of the rows of the weights that grow with the characters."""
        return {"embedding.weight": self.vocabulary.rows, **label_rows("output", self.vocabulary.rows.names)}

    def forward(self, typed: Tensor, context: Tensor, intended: Tensor) -> Tensor:
        """Return the log-probability of each intended word, `[words]`, with teacher forcing.

        Args:
            typed: `[words, length]`, the typed words as `code_rows` gives them.
            context: `[words, context size]`, the vector of each word's context.
            intended: `[words, length]`, the intended words in the same form as `typed`.
        """
        memory, state = self._encode(typed, context)
        previous = nn.functional.pad(intended[:, :-1], (1, 0), value=ord(END))
        generated, copied, _ = self._decode(memory, previous, 0, state)
        generated = generated.gather(2, self._ids(intended)[..., None])[..., 0]
        log_probs = _log_probs(generated, copied, typed[:, None], intended)
        return log_probs.masked_fill(intended == PADDING, 0.0).sum(1)

    def search(
        self, typed: Sequence[str], context: Tensor, lexicon: PrefixTree, beam: int
    ) -> list[list[tuple[str, float]]]:
        """Return the most probable intended words of each typed word, best first, with their probabilities.

        Args:
            typed: The typed words. There must be at least one.
            context: `[words, context size]`, the vector of each word's context.
            lexicon: The words that may be spelt.
            beam: The most hypotheses that are extended, and returned, for each typed word.
        """
        device, found = context.device, [list[tuple[str, float]]() for _ in typed]
        memory, state = self._encode(code_rows(typed).to(device), context)
        # Each live hypothesis has the index of its typed word, its prefix and its log-probability.
        owners, prefixes, scores = np.arange(len(typed)), [""] * len(typed), np.zeros(len(typed))
        while prefixes:
            own = _Memory(*(values[owners] for values in memory))
            previous = torch.tensor([[ord(prefix[-1:] or END)] for prefix in prefixes], device=device)
            generated, copied, state = self._decode(own, previous, len(prefixes[0]), state)
            following = list(map(lexicon.following, prefixes))
            parents = np.repeat(np.arange(len(prefixes)), list(map(len, following)))
            characters = "".join(following)
            codes = torch.tensor(list(map(ord, characters)), device=device)
            generated = generated[parents, 0, self._ids(codes)]
            steps = _log_probs(generated, copied[parents, 0], own.codes[parents], codes)
            owners, scores = owners[parents], scores[parents] + steps.cpu().numpy()
            best = np.lexsort((-scores, owners))[np.arange(len(owners)) - owners.searchsorted(owners) < beam]
            live = [n for n in best.tolist() if characters[n] != END]
            for n in set(best.tolist()).difference(live):
                found[owners[n]].append((prefixes[parents[n]], float(np.exp(scores[n]))))
            owners, scores = owners[live], scores[live]
            state = state[0][:, parents[live]], state[1][:, parents[live]]
            prefixes = [prefixes[parents[n]] + characters[n] for n in live]
        return [sorted(words, key=lambda pair: -pair[1])[:beam] for words in found]

    def _ids(self, codes: Tensor) -> Tensor:
        """Return the id of each code point in `codes`. That of `PADDING` is `UNKNOWN`."""
        return self.ids[codes.clamp_max(len(self.ids) - 1)]

    def _encode(self, typed: Tensor, context: Tensor) -> tuple[_Memory, State]:
        """Return the memory of the `typed` words, and the decoder's first state."""
        states = self.encoder(self.embedding(self._ids(typed)), typed != PADDING)
        first = self.bridge(states[:, 0]).tanh()[None].float()
        return _Memory(typed, states, self.context(context)), (first, torch.zeros_like(first))

    def _decode(
        self, memory: _Memory, previous: Tensor, start: int, state: State
    ) -> tuple[Tensor, Tensor, State]:
        """Run the decoder from `state` over the `previous` characters, `[words, steps]`, from step `start`.

        Returns:
            The probability of generating each character, `[words, steps, characters]`; that of copying each
            typed character, `[words, steps, length]`; and the new state. The probabilities sum to one.
        """
        context = memory.context[:, None].expand(-1, previous.shape[1], -1)
        inputs = torch.cat([self.embedding(self._ids(previous)), context], dim=2)
        states, state = run_rnn_float32(self.decoder, inputs, state)
        scores = (self.query(states) @ memory.states.mT).float() / states.shape[2] ** 0.5
        scores = scores + self._alignment_bias(memory.codes, previous, start)
        attention = scores.masked_fill((memory.codes == PADDING)[:, None], -torch.inf).softmax(2)
        hidden = self.hidden(torch.cat([states, attention @ memory.states, context], dim=2)).tanh()
        copying = self.copy_gate(hidden).float().sigmoid()
        return (1 - copying) * self.output(hidden).float().softmax(2), copying * attention, state

    def _alignment_bias(self, typed: Tensor, previous: Tensor, start: int) -> Tensor:
        """Return the bias of the attention, `[words, steps, length]`. The arguments are as in `_decode`."""
        positions, steps = (torch.arange(codes.shape[1], device=codes.device) for codes in (typed, previous))
        offsets = (positions - (start + steps[:, None])).clamp(-_MAX_OFFSET, _MAX_OFFSET) + _MAX_OFFSET
        continues = previous[..., None] == nn.functional.pad(typed[:, None, :-1], (1, 0), value=ord(END))
        return torch.where(continues, self.alignment[1, offsets], self.alignment[0, offsets])


def _log_probs(generated: Tensor, copied: Tensor, typed: Tensor, codes: Tensor) -> Tensor:
    """Return the log-probability of generating or copying each of the characters `codes`, `[...]`.

    Args:
        generated: `[...]`, the probability of generating each of them.
        copied: `[..., length]`, the probabilities of copying.
        typed: `[..., length]`, the typed code points.
        codes: `[...]`, the code points to score.
    """
    by_copying = (copied * (typed == codes[..., None])).sum(-1)
    return (generated + by_copying + _LEAST_PROBABILITY).log()
