"""A classifier that tells easily confused words, such as `whether` and `weather`, apart by their context.

The task and the features are those of Golding and Roth (1999): the words at fixed positions beside the
target, and the bag of words in a wider window. The model is log-bilinear, so all the confusion sets share
what is learned about a context. It is trained on correct text, which needs no labels.
"""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np
from numpy import ndarray

from neuralseq.jit import kernel
from neuralseq.spelling.candidates import CandidateGenerator
from neuralseq.spelling.token_stream import BREAK, FIRST_WORD, UNKNOWN

_NEAR, _WINDOW = 2, 6  # The words this near have a feature for their position. The rest are a bag.
_SLOTS = 2 * _NEAR + 1
_SIZE = 32
_CONTEXT_IDS = 20_000  # Rarer words are unknown in a context.
_MIN_EXAMPLES, _MAX_EXAMPLES = 20, 10_000  # For each word.
_UPDATES, _MAX_EPOCHS = 3_000_000, 5
_LEARNING_RATE = 0.05
_RIVALS = 3  # The number of confusable words that are found for each word.
_MIN_LOG_PROB = -7.0  # A word that is less likely than this to be typed for another is not confused with it.


def find_confusions(generator: CandidateGenerator, words: int, candidates: int) -> list[tuple[int, int]]:
    """Return the ids of the pairs of frequent words that are most likely to be typed for one another.

    Args:
        generator: Finds the candidates, with their probabilities under the error model.
        words: How many of the most frequent words are considered.
        candidates: The number of candidates that the corrector keeps for each word.
    """
    found = generator.generate(generator.language.words[:words], candidates)
    ids, scores = found.first[:, :-1], np.where(found.first < words, found.channel, -np.inf)[:, :-1]
    best = np.argsort(-scores, kind="stable")[:, :_RIVALS]
    rows, ranks = np.nonzero(np.take_along_axis(scores, best, 1) > _MIN_LOG_PROB)
    return list(zip(rows.tolist(), ids[rows, best[rows, ranks]].tolist(), strict=True))


class ConfusionClassifier:
    """Scores how well each of two confusable words fits a context. All ids are those of `context_ids`.

    Args:
        arrays: The tables, which are saved as they are. `pairs`, `[pairs, 2]`, has the ids of the confusable
            words in both orders, sorted. `words`, `[distinct ids, size]`, has their vectors in the order of
            their ids. `contexts`, `[context ids, slots, size]`, has the vector of each feature.
    """

    def __init__(self, arrays: Mapping[str, ndarray]) -> None:
        self.arrays, pairs = arrays, arrays["pairs"]
        self._ids, self._keys = np.unique(pairs), pairs[:, 0] << 32 | pairs[:, 1]
        shapes = arrays["words"].shape, arrays["contexts"].shape[1:]
        if shapes != ((len(self._ids), _SIZE), (_SLOTS, _SIZE)):
            raise ValueError("the tables of the confusion classifier do not fit one another")

    @classmethod
    def fit(cls, text: ndarray, pairs: Iterable[tuple[int, int]], seed: int) -> Self | None:
        """Return a classifier that is trained by stochastic gradient descent, or None if `text` is too small.

        Args:
            text: `[tokens]`, the ids of correct text.
            pairs: The ids of the confusable words. A pair is left out if either word is rare in `text`.
            seed: The seed of the initial vectors and of the choice and order of the examples.
        """
        counts, given = np.bincount(text), np.array(list(pairs), np.int64).reshape(-1, 2)
        given = given[np.isin(given, np.flatnonzero(counts >= _MIN_EXAMPLES)).all(1)]
        if not len(given):
            return None
        both = np.unique(np.concatenate([given, given[:, ::-1]]), axis=0)
        ids, generator = np.unique(both), np.random.default_rng(seed)
        rates = np.zeros(len(counts), np.float32)
        rates[ids] = np.minimum(1, _MAX_EXAMPLES / counts[ids])
        examples = np.flatnonzero(generator.random(len(text), np.float32) < rates[text])
        epochs = min(_MAX_EPOCHS, -(-_UPDATES // len(examples)))
        order = np.concatenate([generator.permutation(examples) for _ in range(epochs)])
        words = generator.normal(0, 0.1, (len(ids), _SIZE)).astype(np.float32)
        contexts = np.zeros((min(len(counts), _CONTEXT_IDS), _SLOTS, _SIZE), np.float32)
        rivals = np.append(both[:, 0].searchsorted(ids), len(both)), ids.searchsorted(both[:, 1])
        log_priors = np.log(counts[ids] * rates[ids])
        _train(contexts, words, text, order, ids.searchsorted(text[order]), *rivals, log_priors)
        return cls({"pairs": both, "words": words, "contexts": contexts})

    def __len__(self) -> int:
        """Return the number of pairs of confusable words."""
        return len(self._keys) // 2

    def log_ratios(self, typed: ndarray, candidates: ndarray) -> ndarray:
        """Return log P(context | candidate) - log P(context | typed word), `[batch, time, candidates]`.

        It is 0 unless the two words are confusable.

        Args:
            typed: `[batch, time]`, the ids of the typed sentences, padded with `BREAK`.
            candidates: `[batch, time, candidates]`, the ids of each token's candidates.
        """
        keys, result = typed[..., None] << 32 | candidates, np.zeros(candidates.shape)
        is_confusable = self._keys.take(self._keys.searchsorted(keys), mode="clip") == keys
        rows, times, _ = cells = np.nonzero(is_confusable)
        contexts = _context_vectors(self.arrays["contexts"], typed, rows, times)
        new = self.arrays["words"][self._ids.searchsorted(candidates[cells])]
        old = self.arrays["words"][self._ids.searchsorted(typed[rows, times])]
        result[cells] = ((new - old) * contexts).sum(1)
        return result


@kernel
def _features(text: ndarray, position: int, ids: int, out: ndarray) -> int:
    """Find the features of the context of `text[position]`, and return their number.

    Args:
        text: `[tokens]`, the ids of a text. Everything outside it counts as `BREAK`.
        position: The position of the target word, which is not a feature itself.
        ids: The number of ids that have vectors.
        out: Written to. `[2 * _WINDOW, 2]`, which gets the id and the slot of each feature.
    """
    count = 0
    for other in range(position - _WINDOW, position + _WINDOW + 1):
        word, offset = text[other] if 0 <= other < len(text) else BREAK, other - position
        if offset and (abs(offset) <= _NEAR or FIRST_WORD <= word < ids):
            out[count, 0] = word if word < ids else UNKNOWN
            out[count, 1] = _NEAR + offset if abs(offset) <= _NEAR else _NEAR  # The middle slot is the bag.
            count += 1
    return count


@kernel
def _sum_vectors(contexts: ndarray, features: ndarray, out: ndarray) -> None:
    """Write the sum of the vectors of `features`, `[features, 2]`, into `out`."""
    out[:] = 0.0
    for n in range(len(features)):
        for k in range(_SIZE):
            out[k] += contexts[features[n, 0], features[n, 1], k]


@kernel
def _context_vectors(contexts: ndarray, text: ndarray, rows: ndarray, times: ndarray) -> ndarray:
    """Return the vector of the context of each token `text[rows[n], times[n]]`, as `[tokens, size]`."""
    result, features = np.empty((len(rows), _SIZE), np.float32), np.empty((2 * _WINDOW, 2), np.int64)
    for n in range(len(rows)):
        count = _features(text[rows[n]], times[n], len(contexts), features)
        _sum_vectors(contexts, features[:count], result[n])
    return result


@kernel
def _train(
    contexts: ndarray,
    words: ndarray,
    text: ndarray,
    positions: ndarray,
    targets: ndarray,
    starts: ndarray,
    rivals: ndarray,
    log_priors: ndarray,
) -> None:
    """Minimise the logistic loss of each example's word against each of its rivals.

    The priors are added to the scores in training only, so that the vectors learn a likelihood ratio.

    Args:
        contexts: Written to. `[context ids, slots, size]`, the vectors of the features.
        words: Written to. `[words, size]`, the vectors of the confusable words.
        text: `[tokens]`, the ids of the text.
        positions: `[updates]`, the position of each example in `text`.
        targets: `[updates]`, the row of each example's word in `words`.
        starts: `[words + 1]`, where the rivals of each word start in `rivals`.
        rivals: The rows in `words` of the rivals of all the words.
        log_priors: `[words]`, the logarithm of each word's number of examples.
    """
    features = np.empty((2 * _WINDOW, 2), np.int64)
    context, step = np.empty(_SIZE, np.float32), np.empty(_SIZE, np.float32)
    for n in range(len(positions)):
        word, count = targets[n], _features(text, positions[n], len(contexts), features)
        _sum_vectors(contexts, features[:count], context)
        step[:] = 0.0
        for rival in rivals[starts[word] : starts[word + 1]]:
            margin = np.float32(log_priors[word] - log_priors[rival])
            for k in range(_SIZE):
                margin += (words[word, k] - words[rival, k]) * context[k]
            rate = np.float32(_LEARNING_RATE * (1 - n / len(positions)) / (1 + np.exp(margin)))
            for k in range(_SIZE):
                step[k] += rate * (words[word, k] - words[rival, k])
                words[word, k] += rate * context[k]
                words[rival, k] -= rate * context[k]
        for m in range(count):
            for k in range(_SIZE):
                contexts[features[m, 0], features[m, 1], k] += step[k]
