"""Training a tokenizer's weights on the running text of a corpus."""

import logging
import random
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from neuralseq.corpus.sentence import Sentence
from neuralseq.jit import kernel
from neuralseq.segmentation.features import TEMPLATES, Lexicon, feature_rows
from neuralseq.segmentation.graphemes import Graphemes
from neuralseq.segmentation.labels import OUTPUTS, SENTENCE_END, TOKEN_END
from neuralseq.segmentation.paragraphs import Example, examples_of, labelled_text, varied

logger = logging.getLogger(__name__)

_FOLDS = 10
_PASSAGE_SENTENCES = 200
_PASSAGES_AT_ONCE = 10  # Their graphemes are shuffled together, and their features held in memory.
_INITIAL_SQUARES = 0.1
_NEGLIGIBLE_ERROR = 0.005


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
    """Train with AdaGrad, and return the weights of `TEMPLATES`, [2 ** hash_bits, OUTPUTS].

    Each tenth of the corpus is described with a lexicon of the other nine (jackknifing). Otherwise every
    training word would be in the lexicon, and the model would never learn to find out-of-vocabulary words.

    Args:
        corpus: The training sentences, in the order of their text.
        epochs: The number of passes over the corpus.
        learning_rate: The rate of the first epoch. It falls linearly after that.
        dropout: The probability that a feature of a training example is left out.
        hash_bits: The number of bits to which features are hashed.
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
            _adagrad_pass(rows, labels, order, weights, squares, rate, 1 / (1 - dropout))
        logger.info("Epoch %d of %d", epoch + 1, epochs)
    return weights


@kernel
def _adagrad_pass(
    rows: NDArray[np.int32],
    labels: NDArray[np.int64],
    order: NDArray[np.int64],
    weights: NDArray[np.float32],
    squares: NDArray[np.float32],
    learning_rate: float,
    scale: float,
) -> None:
    """Take an AdaGrad step on the negative log-likelihood of each example.

    The four exclusive labels have a softmax, and the sentence end a logistic function, which is trained only
    where a token ends. An example that is already predicted almost exactly is skipped.

    Args:
        rows: [examples, templates], the row of `weights` that each feature selects, or -1 if it is dropped.
        labels: [examples], the gold labels.
        order: [examples], the order in which to visit the examples.
        weights: [rows, OUTPUTS], which is written to.
        squares: [rows, OUTPUTS], the sums of the squared gradients, which is written to.
        learning_rate: The learning rate.
        scale: The factor of the scores, which makes up for the dropped features.
    """
    errors = np.zeros(OUTPUTS, np.float32)
    for example in order:
        errors[:] = 0
        for row in rows[example]:
            if row >= 0:
                for output in range(OUTPUTS):
                    errors[output] += weights[row, output]
        ends_sentence, label = divmod(labels[example], SENTENCE_END)
        highest, total = errors[:SENTENCE_END].max(), 0.0
        for output in range(SENTENCE_END):
            errors[output] = np.exp(scale * (errors[output] - highest))
            total += errors[output]
        for output in range(SENTENCE_END):
            errors[output] = errors[output] / total - (output == label)
        probability = (1 + np.tanh(scale * errors[SENTENCE_END] / 2)) / 2
        errors[SENTENCE_END] = probability - ends_sentence if label >= TOKEN_END else 0
        if abs(errors[label]) + abs(errors[SENTENCE_END]) < _NEGLIGIBLE_ERROR:
            continue
        for row in rows[example]:
            if row >= 0:
                for output in range(OUTPUTS):
                    squares[row, output] += errors[output] ** 2
                    weights[row, output] -= learning_rate * errors[output] / np.sqrt(squares[row, output])
