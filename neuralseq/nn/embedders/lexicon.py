"""An embedder of dictionary (gazetteer) matches, for word segmentation."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.corpus.words import fold
from neuralseq.errors import ConfigError
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.parts import Embedder
from neuralseq.nn.vocabulary import Vocabulary, added_counts, count_frequent
from neuralseq.registry import register

_LENGTH_BUCKETS, _FREQUENCY_BUCKETS = 8, 6


@register("lexicon")
class LexiconEmbedder(Embedder):
    """Embeds the training words that match the text starting at a character, and those ending at it.

    The tokens are characters. A matching word is represented only by its length and its frequency. The output
    concatenates two sums: over the matches that start at the character, and over those that end at it.

    Training leaves a gold word's own occurrence out of its count. Otherwise every training word would be in
    the lexicon, and the network would never learn to find out-of-vocabulary words.

    Args:
        counts: The frequency of each training word, in lower case and with 0 for each digit.
        size: The size of each of the two sums.
    """

    hints = (WORDS,)
    frequencies: Tensor

    def __init__(self, *, counts: dict[str, int], size: int) -> None:
        super().__init__()
        self.output_size = 2 * size
        self.vocabulary = Vocabulary(counts)
        self._prefixes = {word[:n] for word in counts for n in range(1, len(word) + 1)}
        self.embedding = nn.Embedding(_LENGTH_BUCKETS * _FREQUENCY_BUCKETS, size)
        nn.init.normal_(self.embedding.weight, std=0.1)
        self.register_buffer("frequencies", torch.tensor([1.0, *counts.values()]), persistent=False)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Add `counts` to the options: the frequency of each gold word in `corpus`."""
        if not all(WORDS in sentence.spans for sentence in corpus):
            raise ConfigError(f"the lexicon embedder is for target={WORDS} (word segmentation) only")
        words = (
            "".join(map(fold, s.tokens[span.start : span.end])) for s in corpus for span in s.spans[WORDS]
        )
        return {**options, "counts": count_frequent(words)}

    def grown(self, corpus: Sequence[Sentence], arguments: dict[str, Any]) -> dict[str, Any]:
        return {"counts": added_counts(arguments["counts"], self.survey(corpus)["counts"])}

    def encode(self, text: Text) -> Tensors:
        """Find every run of characters in `text` that is a known word, and return `forward`'s arguments."""
        matches, width = [], text.positions.shape[1]
        folded = [fold(word) for word in text.words]
        for row, (sentence, indices) in enumerate(zip(text.sentences, text.positions.tolist(), strict=True)):
            gold = {(span.start, span.end) for span in sentence.spans.get(WORDS, ())}
            for start in range(len(sentence)):
                word = ""
                for last in range(start, len(sentence)):
                    word += folded[indices[last]]
                    if word not in self._prefixes:
                        break
                    if word_id := self.vocabulary[word]:
                        is_gold = (start, last + 1) in gold
                        matches.append((word_id, row * width + start, row * width + last, is_gold))
        return {"matches": torch.tensor(matches, dtype=torch.long).view(-1, 4), "positions": text.positions}

    def forward(self, matches: Tensor, positions: Tensor) -> Tensor:
        """Return each character's vector, [batch, time, 2 * size].

        Args:
            matches: [matches, 4]. A row holds the word's id, the indices of its first and last characters in
                the flattened batch, and 1 if the match is a gold word.
            positions: [batch, time]. Only its shape is used.
        """
        words, first, last, is_gold = matches.unbind(1)
        counts = self.frequencies[words] - is_gold * self.training
        buckets = (last - first).clamp_max(_LENGTH_BUCKETS - 1) * _FREQUENCY_BUCKETS
        buckets = buckets + (counts.clamp_min(1).log2() / 1.5).ceil().long().clamp_max(_FREQUENCY_BUCKETS - 1)
        vectors = self.embedding(buckets) * (counts > 0)[:, None]
        empty = vectors.new_zeros(positions.numel(), vectors.shape[1])
        sums = [empty.index_add(0, ends, vectors) for ends in (first, last)]
        return torch.cat(sums, dim=1).view(*positions.shape, -1)
