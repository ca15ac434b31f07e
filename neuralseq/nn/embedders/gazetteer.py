"""An embedder of the matches of gazetteers, which are lists of known names."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neuralseq.corpus.gazetteer import Gazetteer
from neuralseq.corpus.sentence import Sentence
from neuralseq.errors import ConfigError
from neuralseq.formats.gazetteers import read_gazetteer
from neuralseq.nn.batch import Tensors, Text
from neuralseq.nn.dropout import check_rate
from neuralseq.nn.parts import Embedder
from neuralseq.options import at_least
from neuralseq.registry import register

logger = logging.getLogger(__name__)

_ROLES = _FIRST, _INSIDE, _LAST, _ONLY = range(4)  # The positions of a token in a match.
_FEATURES = 2 * len(_ROLES)  # Each position, with and without the capitals of the entry.


@register("gazetteer")
class GazetteerEmbedder(Embedder):
    """Embeds each token's position in the longest match of each gazetteer, and sums over the gazetteers.

    A match that lacks the capitals of its entry has embeddings of its own, so the network learns how much
    case matters. A token outside every match gets zeros.

    Training hides whole matches at random (feature dropout). Otherwise a list that covers the training data
    better than new text would teach the network that whatever is not listed is not a name.

    Args:
        entries: The entries of each gazetteer, by its name. They are joined by line feeds, because one string
            is far quicker than a list to copy into each checkpoint.
        size: The size of the embedding.
        dropout: The probability that training hides a match.
    """

    def __init__(self, *, entries: dict[str, str], size: int = 32, dropout: float = 0.5) -> None:
        super().__init__()
        self.output_size, self.dropout = at_least(1, "a size", size), check_rate(dropout)
        self.gazetteers = [Gazetteer(lines.split("\n")) for lines in entries.values()]
        self.embedding = nn.Embedding(1 + _FEATURES * len(entries), size, padding_idx=0)
        nn.init.normal_(self.embedding.weight[1:], std=0.5)

    @classmethod
    def survey(cls, corpus: Sequence[Sentence], **options: Any) -> dict[str, Any]:
        """Replace the option `files`, the path of each gazetteer by its name, with their `entries`."""
        files = options.pop("files", None)
        if not (files and isinstance(files, Mapping) and all(isinstance(p, str) for p in files.values())):
            raise ConfigError(
                f"expected each gazetteer's name and file, as in +gazetteers.city=cities.txt, got {files}"
            )
        entries = {}
        for name, path in files.items():
            listed = read_gazetteer(path)
            gazetteer, entries[name] = Gazetteer(listed), "\n".join(listed)
            logger.info("The gazetteer %s has %s entries", name, f"{len(listed):,}")
            if not any(any(gazetteer.matches(sentence.tokens)) for sentence in corpus):
                logger.warning(
                    "no entry of %s is in the training data, so the model cannot learn its use", path
                )
        return {**options, "entries": entries}

    def encode(self, text: Text) -> Tensors:
        ids, starts = np.zeros((2, *text.positions.shape, len(self.gazetteers)), np.int64)
        for column, gazetteer in enumerate(self.gazetteers):
            for row, sentence in enumerate(text.sentences):
                for start, end, _, has_capitals in gazetteer.matches(sentence.tokens):
                    roles = [_FIRST, *[_INSIDE] * (end - start - 2), _LAST] if end - start > 1 else [_ONLY]
                    first_id = 1 + _FEATURES * column + len(_ROLES) * has_capitals
                    ids[row, start:end, column] = [first_id + role for role in roles]
                    starts[row, start:end, column] = start
        return {"ids": torch.from_numpy(ids), "starts": torch.from_numpy(starts)}

    def forward(self, ids: Tensor, starts: Tensor) -> Tensor:
        """Return each token's vector, [batch, time, size].

        Args:
            ids: [batch, time, gazetteers], the token's feature in each gazetteer, or 0 outside its matches.
            starts: [batch, time, gazetteers], the position of the first token of the same match.
        """
        if self.training:
            hidden = torch.rand(ids.shape, device=ids.device) < self.dropout
            ids = ids.masked_fill(hidden.gather(1, starts), 0)
        return self.embedding(ids).sum(2)
