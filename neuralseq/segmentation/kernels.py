"""The Numba kernel that trains a tokenizer's weights."""

import numpy as np
from numpy.typing import NDArray

from neuralseq.jit import kernel
from neuralseq.segmentation.labels import OUTPUTS, SENTENCE_END, TOKEN_END

_NEGLIGIBLE_ERROR = 0.005


@kernel
def adagrad_pass(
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
