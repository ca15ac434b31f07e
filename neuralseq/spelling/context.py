"""Rescoring a word lattice with the models of context that are learned from running text.

The trigram model is applied coarse to fine: it scores only the states that are most probable without it.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from neuralseq.spelling.confusions import ConfusionClassifier
from neuralseq.spelling.language import LanguageModel
from neuralseq.spelling.lattice import AS_TYPED, MERGE_END, SPLIT, ScoreWeights, WordLattice
from neuralseq.spelling.token_stream import BREAK, FIRST_WORD, UNKNOWN
from neuralseq.spelling.trigrams import TrigramModel
from neuralseq.tagging.second_order import Triples

_TRIGRAM_STATES = 6  # The number of each token's states that the trigram model scores.


class Context(NamedTuple):
    """The optional models of a word's context."""

    trigrams: TrigramModel | None = None
    confusions: ConfusionClassifier | None = None

    def rescored(self, lattice: WordLattice, language: LanguageModel, weights: ScoreWeights) -> WordLattice:
        """Return `lattice` with the scores of these models. A sentence of one token gets none.

        Args:
            lattice: The lattice, with the scores of the bigram model `language`.
            language: The lexicon and the bigram model.
            weights: The weights by which the states for the trigram model are chosen.
        """
        if lattice.mask.shape[1] == 1 or all(model is None for model in self):
            return lattice
        others = np.where(lattice.is_word, UNKNOWN, BREAK)[..., None]
        first, last = (
            np.where(ids < language.unknown_id, ids + FIRST_WORD, others)
            for ids in (lattice.first, lattice.last)
        )
        is_alone = ~lattice.mask[:, 1]
        if self.confusions is not None:
            ratios = self.confusions.log_ratios(first[..., AS_TYPED], first)
            ratios[is_alone] = ratios[..., SPLIT:] = 0.0
            lattice = lattice._replace(confusions=ratios)
        if self.trigrams is not None:
            ranking = lattice.chain(weights).marginals
            ranking[..., AS_TYPED] = torch.inf  # It is always kept, so that any weights leave a path.
            kept = ranking.argsort(dim=2, descending=True, stable=True)[..., :_TRIGRAM_STATES]
            gains = _trigram_gains(self.trigrams, language, lattice.pmi, first, last, kept.numpy())
            gains[is_alone] = 0.0
            lattice = lattice._replace(trigrams=Triples(kept, torch.from_numpy(gains)))
        return lattice


def _trigram_gains(
    model: TrigramModel, language: LanguageModel, pmi: ndarray, first: ndarray, last: ndarray, kept: ndarray
) -> ndarray:
    """Return how much the trigram model's log-probability of a state's first word exceeds the bigram model's.

    Args:
        model: The trigram model.
        language: The bigram model.
        pmi: `[batch, time, from, to]`, the bigram model's scores of the transitions.
        first: `[batch, time, states]`, the context id of each state's first word.
        last: `[batch, time, states]`, the context id of each state's last word.
        kept: `[batch, time, kept]`, the states to score.

    Returns:
        `[batch, time, kept, kept, kept]`, for the states of the two previous tokens and of this one.
    """
    states = kept - first.shape[2]
    # Words that were added to the lexicon after training are unknown to the model.
    first, last = (
        np.take_along_axis(np.where(ids < model.size, ids, UNKNOWN), kept, 2) for ids in (first, last)
    )
    previous = _shifted(last, BREAK)
    # The word before a split's second word is its own first word.
    is_split = _shifted(states == SPLIT, False)[:, :, None]
    earlier = np.where(is_split, _shifted(first, BREAK)[:, :, None], _shifted(previous, BREAK)[..., None])
    trigram = model.log_probs(earlier[..., None], previous[:, :, None, :, None], first[:, :, None, None])
    # Of an unknown word, the model can only say how well it fits the context.
    is_known = first >= FIRST_WORD
    unigram = np.where(is_known, language.log_probs[first - FIRST_WORD], np.log(model.unigrams[first]))
    pmi = np.take_along_axis(np.take_along_axis(pmi, _shifted(kept, 0)[..., None], 2), kept[:, :, None], 3)
    gains = trigram - (unigram[:, :, None] + pmi)[:, :, None]
    return (gains * (states != MERGE_END)[:, :, None, None]).astype(np.float32)


def _shifted(values: ndarray, first: int) -> ndarray:
    """Return the previous token's `values`, `[batch, time, kept]`, at each token, and `first` at token 0."""
    return np.concatenate([np.full_like(values[:, :1], first), values[:, :-1]], axis=1)
