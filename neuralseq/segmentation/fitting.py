"""Training a tokenizer's weights on the running text of a corpus."""

import logging
import random
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from neuralseq.corpus.sentence import Sentence
from neuralseq.segmentation.features import TEMPLATES, Lexicon, feature_rows
from neuralseq.segmentation.graphemes import Graphemes
from neuralseq.segmentation.kernels import adagrad_pass
from neuralseq.segmentation.labels import OUTPUTS
from neuralseq.segmentation.paragraphs import Example, examples_of, labelled_text, varied

logger = logging.getLogger(__name__)

_FOLDS = 10
_PASSAGE_SENTENCES = 200
_PASSAGES_AT_ONCE = 10  # Their graphemes are shuffled together, and their features held in memory.
_INITIAL_SQUARES = 0.1


def word_counts(corpus: Sequence[Sentence]) -> Counter[tuple[str, str]]:
    """Count each pair of a word and its universal part-of-speech tag, which is "" if the corpus has none."""
    return Counter(
        (word, tag)
        for sentence in corpus
        for word, tag in zip(sentence.tokens, sentence.tags.get("upos") or [""] * len(sentence), strict=True)
        if word.strip()
    )


def fit_weights(
    corpus: Sequence[Sentence], *, epochs: int, learning_rate: float, dropout: float, hash_bits: int
) -> NDArray[np.float32]:
    """Return the weights of `TEMPLATES`, [2 ** hash_bits, OUTPUTS]. The arguments are those of `model=`.

    Each tenth of the corpus is described with a lexicon of the other nine (jackknifing). Otherwise every
    training word would be in the lexicon, and the model would never learn to find out-of-vocabulary words.
    """
    generator = random.Random(random.getrandbits(64))
    array_generator = np.random.default_rng(generator.getrandbits(64))
    counts, passages = word_counts(corpus), []
    for start, end in pairwise(len(corpus) * fold // _FOLDS for fold in range(_FOLDS + 1)):
        lexicon = Lexicon.from_counts(counts - word_counts(corpus[start:end]))
        examples = examples_of(corpus[start:end])
        for first in range(0, len(examples), _PASSAGE_SENTENCES):
            passages.append((examples[first : first + _PASSAGE_SENTENCES], lexicon))

    def described(passage: Sequence[Example], lexicon: Lexicon) -> tuple[np.ndarray, np.ndarray]:
        """Return the features, after dropout, and the labels of the graphemes of a variation of a passage."""
        text, labels = labelled_text(list(varied(passage, generator)))
        graphemes = Graphemes([text])
        columns = list(feature_rows(graphemes, lexicon, TEMPLATES, hash_bits))
        rows = np.stack(columns, axis=1, dtype=np.int32, casting="same_kind")
        rows[array_generator.random(rows.shape, np.float32) < dropout] = -1
        return rows, labels[graphemes.ends[graphemes.visible] - graphemes.text_starts[0]]

    weights = np.zeros((1 << hash_bits, OUTPUTS), np.float32)
    squares = np.full_like(weights, _INITIAL_SQUARES)
    for epoch in range(epochs):
        generator.shuffle(passages)
        rate = learning_rate * (1 - epoch / epochs)
        for first in range(0, len(passages), _PASSAGES_AT_ONCE):
            group = [described(*passage) for passage in passages[first : first + _PASSAGES_AT_ONCE]]
            rows, labels = map(np.concatenate, zip(*group, strict=True))
            order = array_generator.permutation(len(rows))
            adagrad_pass(rows, labels, order, weights, squares, rate, 1 / (1 - dropout))
        logger.info("Epoch %d of %d", epoch + 1, epochs)
    return weights
