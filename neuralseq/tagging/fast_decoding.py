"""The default decoding of a neural tagger as one kernel, from the encoder's states to spans and confidences.

The reference implementation is `Decoding.annotate`, which also has all the other decoding options.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from torch import nn

from neuralseq.corpus.sentence import Sentence
from neuralseq.jit import kernel
from neuralseq.nn.crf import CRF
from neuralseq.structures.chain.kernels import simd
from neuralseq.structures.chain.kernels.simd import WIDTH, full, load, maximum, repeat, store
from neuralseq.tagging.tagset import TagSet

_SMALLEST_TOTAL = 1e-50  # If a step keeps less of the probability, underflow may have lost paths that matter.
_UNDERFLOW = -300.0  # A score this far below the best has a probability of 0.
_NEGLIGIBLE = -25.0  # A score this far below the best is left out of a softmax's denominator.


class FastDecoder:
    """Writes the best path of each sentence, with its confidences and spans.

    Args:
        tagset: The names of the tags, and the layer to write.
    """

    def __init__(self, tagset: TagSet) -> None:
        self.tagset, size = tagset, len(tagset)
        # `_names[tag, continues]` is what is written for a tag, which may continue a span.
        if tagset.scheme is None:
            self._names = np.array([tagset.tags] * 2, dtype=object).T.ravel()
            self._scheme = np.full(size, -1), np.zeros((size, size), bool), np.eye(size, dtype=bool)
        else:
            self._names = tagset.bio_tags[tagset.label_numbers].ravel()
            self._scheme = tagset.label_numbers, tagset.same_span, tagset.same_bio_tag.numpy()
        self._penalties = tagset.transition_penalties.numpy()

    def annotate(
        self,
        sentences: Sequence[Sentence],
        states: ndarray,
        linear: nn.Linear,
        crf: CRF | None,
        temperature: float,
    ) -> bool:
        """Write the layer into `sentences`. Return False instead if the plain code must.

        Args:
            sentences: The sentences of a batch, none of which is empty.
            states: float32 [batch, time, size].
            linear: The layer that turns states into emission scores.
            crf: The layer of transition scores, which obeys the tag scheme, or None for a softmax.
            temperature: The divisor of every score.
        """
        tagset, layer, lengths = self.tagset, self.tagset.layer, [len(s.tokens) for s in sentences]
        weight, bias, tokens = linear.weight.numpy(force=True), linear.bias.numpy(force=True), sum(lengths)
        if weight.shape != (len(tagset), states.shape[2]) or states.shape[:2] != (len(lengths), max(lengths)):
            return False
        tags, confidences = np.empty(tokens, np.int64), np.empty(tokens, np.float32)
        states = np.ascontiguousarray(states)
        batch = states, weight, bias, np.array(lengths), float(temperature), tags, confidences
        if crf is None and tagset.scheme is None:
            count = _decode_softmax(*batch)
        else:
            spans, probabilities = np.empty((tokens, 4), np.int64), np.empty(tokens)
            count = _decode_chain(*batch, self._transitions(crf), *self._scheme, spans, probabilities)
        if count < 0:
            return False
        names, values, end = self._names.take(tags).tolist(), confidences.tolist(), 0
        for sentence, length in zip(sentences, lengths, strict=True):
            start, end = end, end + length
            sentence.tags[layer], sentence.confidences[layer] = names[start:end], values[start:end]
        if tagset.scheme is not None:
            for sentence in sentences:
                sentence.spans[layer] = []
            columns, labels = (*spans[:count].T.tolist(), probabilities[:count].tolist()), tagset.labels
            for row, start, end, label, probability in zip(*columns, strict=True):
                sentence = sentences[row]
                sentence.spans[layer].append(sentence.span(start, end, labels[label], probability))
        return True

    def _transitions(self, crf: CRF | None) -> ndarray:
        """Return the scores [tags + 2, tags] of the transitions, then of the start and of the end."""
        if crf is None:
            return np.zeros_like(self._penalties)
        scores = crf.transitions, crf.start_transitions, crf.end_transitions
        table = np.concatenate([each.numpy(force=True) for each in scores], axis=None)
        return table.reshape(self._penalties.shape) + self._penalties


@kernel
def _emit(states: ndarray, row: int, length: int, weight: ndarray, bias: ndarray, scores: ndarray) -> None:
    """Write the emission `scores` [time, tags] of one row. Four tokens share each read of the weights."""
    for a in range(0, length, 4):
        b, c, d = min(a + 1, length - 1), min(a + 2, length - 1), min(a + 3, length - 1)
        for j in range(len(bias)):
            sum_a = sum_b = sum_c = sum_d = bias[j]
            for unit in range(weight.shape[1]):
                sum_a += weight[j, unit] * states[row, a, unit]
                sum_b += weight[j, unit] * states[row, b, unit]
                sum_c += weight[j, unit] * states[row, c, unit]
                sum_d += weight[j, unit] * states[row, d, unit]
            scores[a, j], scores[b, j], scores[c, j], scores[d, j] = sum_a, sum_b, sum_c, sum_d


@kernel
def _decode_softmax(
    states: ndarray,
    weight: ndarray,
    bias: ndarray,
    lengths: ndarray,
    temperature: float,
    tags: ndarray,
    confidences: ndarray,
) -> int:
    """Choose each token's tag on its own. The arguments and the result are those of `_decode_chain`."""
    scores, token = np.empty((states.shape[1], len(bias))), 0
    for row in range(len(lengths)):
        _emit(states, row, lengths[row], weight, bias, scores)
        for t in range(lengths[row]):
            best, total = 0, 0.0
            for j in range(len(bias)):
                best = j if scores[t, j] > scores[t, best] else best
            for j in range(len(bias)):
                gap = (scores[t, j] - scores[t, best]) / temperature
                total += 0.0 if gap < _NEGLIGIBLE else np.exp(gap)
            if np.isnan(total):
                return -1
            tags[token], confidences[token] = 2 * best, 1 / total
            token += 1
    return 0


# This kernel has no fast-math, which those that it calls would inherit, and `simd.exp` does not survive.
@partial(kernel, options={"nogil": True, "error_model": "numpy"})
def _decode_chain(
    states: ndarray,
    weight: ndarray,
    bias: ndarray,
    lengths: ndarray,
    temperature: float,
    tags: ndarray,
    confidences: ndarray,
    transitions: ndarray,
    labels: ndarray,
    same_span: ndarray,
    same_name: ndarray,
    spans: ndarray,
    probabilities: ndarray,
) -> int:
    """Decode a batch, and return its number of spans, or -1 if the scores are too extreme.

    Args:
        states: [batch, time, size].
        weight: [tags, size], of the emission scores.
        bias: [tags], of the emission scores.
        lengths: [batch], each at least 1.
        temperature: The divisor of every score.
        tags: [tokens]. Written to: twice each token's tag, plus 1 if it continues a span.
        confidences: [tokens]. Written to.
        transitions: [tags + 2, tags], the scores of the transitions, then of the start and of the end.
        labels: [tags], the label of the span that each tag belongs to, or -1.
        same_span: bool [tags, tags], true for two neighbouring tags that belong to one span.
        same_name: bool [tags, tags], true for two tags that are written alike.
        spans: [tokens, 4]. Written to: each span's row, start, end and label.
        probabilities: [tokens]. Written to: each span's probability.
    """
    time, size = states.shape[1], len(bias)
    width = size + -size % WIDTH
    # The transitions as scores, as weights, as weights backwards, and as weights within and between spans.
    tables = np.zeros((5, width, width))
    scores, weights, backwards, within, between = tables[0], tables[1], tables[2], tables[3], tables[4]
    for i in range(size):
        for j in range(size):
            scores[i, j] = transitions[i, j]
            weights[i, j] = backwards[j, i] = weight_ij = np.exp(scores[i, j] / temperature)
            within[i, j], between[i, j] = weight_ij * same_span[i, j], weight_ij * (not same_span[i, j])
    steps, path = np.empty((4, time, width)), np.empty(time, np.int64)
    factors, alpha, beta, scratch = steps[0], steps[1], steps[2], steps[3]
    token = count = 0
    for row in range(len(lengths)):
        length = lengths[row]
        factors[:length].fill(-np.inf)
        _emit(states, row, length, weight, bias, factors)
        for j in range(size):
            factors[0, j] += transitions[size, j]
            factors[length - 1, j] += transitions[size + 1, j]
        _viterbi(factors, length, size, scores, scratch, path)
        if not _forward(factors, length, size, temperature, weights, alpha):
            return -1
        _backward(factors, length, size, backwards, scratch, beta)
        start = 0
        for t in range(length):
            tag, confidence = path[t], 0.0
            for j in range(size):
                confidence += alpha[t, j] * beta[t, j] if same_name[tag, j] else 0.0
            continues = t > 0 and same_span[path[t - 1], tag]
            tags[token], confidences[token] = 2 * tag + continues, min(confidence, 1.0)
            token += 1
            start = start if continues else t
            if labels[tag] >= 0 and (t + 1 == length or not same_span[tag, path[t + 1]]):
                label = labels[tag]
                spans[count, 0], spans[count, 1], spans[count, 2], spans[count, 3] = row, start, t + 1, label
                probabilities[count] = _span_probability(
                    start, t + 1, label, labels, length, within, between, factors, alpha, beta, scratch
                )
                count += 1
    return count


# In the functions below, a row of an array [time, width] has a number for each of `size` tags, padded to
# whole vectors. The arrays of transitions are [width, width].


@simd.inlined
def _step(before: ndarray, t: int, size: int, weights: ndarray, j: int) -> Any:
    """Return the vector of `before[t] @ weights` that starts at tag `j`."""
    result = full(0.0)
    for i in range(size):
        result = result + repeat(before, t, i) * load(weights, i, j)
    return result


@simd.kernel
def _viterbi(
    scores: ndarray, length: int, size: int, transitions: ndarray, best: ndarray, path: ndarray
) -> None:
    """Write the best `path` through `scores`, with `best` as scratch space. The lowest tag wins a tie."""
    for t in range(length):
        for j in range(0, len(transitions), WIDTH):
            top = full(-np.inf if t else 0.0)
            for i in range(size if t else 0):
                top = maximum(top, repeat(best, t - 1, i) + load(transitions, i, j))
            store(best, t, j, top + load(scores, t, j))
    after = 0
    for t in range(length - 1, -1, -1):
        highest, choice = -np.inf, 0
        for i in range(size):
            score = best[t, i] + (transitions[i, after] if t + 1 < length else 0.0)
            if score > highest:
                highest, choice = score, i
        path[t] = after = choice


@simd.kernel
def _forward(
    factors: ndarray, length: int, size: int, temperature: float, weights: ndarray, alpha: ndarray
) -> bool:
    """Write the forward probabilities `alpha`, and return whether they are exact.

    The scores in `factors` are replaced by their exponentials, scaled so that all paths sum to 1.
    """
    for t in range(length):
        top, sums = full(-np.inf), full(0.0)
        for j in range(0, len(weights), WIDTH):
            top = maximum(top, load(factors, t, j))
        highest = simd.largest(top)
        for j in range(0, len(weights), WIDTH):
            gap = (load(factors, t, j) - highest) * (1 / temperature)
            factor = simd.where(full(_UNDERFLOW) > gap, 0.0, simd.exp(gap))
            reached = factor * _step(alpha, t - 1, size, weights, j) if t else factor
            store(factors, t, j, factor)
            store(alpha, t, j, reached)
            sums = sums + reached
        total = simd.total(sums)
        if not _SMALLEST_TOTAL < total < 1 / _SMALLEST_TOTAL:
            return False
        for j in range(0, len(weights), WIDTH):
            store(factors, t, j, load(factors, t, j) * (1 / total))
            store(alpha, t, j, load(alpha, t, j) * (1 / total))
    return True


@simd.kernel
def _backward(
    factors: ndarray, length: int, size: int, backwards: ndarray, scratch: ndarray, beta: ndarray
) -> None:
    """Write `beta`, whose product with the forward probabilities is the marginals."""
    for t in range(length - 1, -1, -1):
        for j in range(0, len(backwards), WIDTH):
            ahead = _step(scratch, t + 1, size, backwards, j) if t + 1 < length else full(1.0)
            store(beta, t, j, ahead)
            store(scratch, t, j, ahead * load(factors, t, j))


@simd.kernel
def _span_probability(
    start: int,
    end: int,
    label: int,
    labels: ndarray,
    length: int,
    within: ndarray,
    between: ndarray,
    factors: ndarray,
    alpha: ndarray,
    beta: ndarray,
    scratch: ndarray,
) -> float:
    """Return the probability of exactly one span: the forward algorithm over the steps that agree with it."""
    size, last, total = len(labels), min(end, length - 1), 0.0
    for t in range(start, last + 1):
        before, weights = alpha if t == start else scratch, within if start < t < end else between
        for j in range(0, len(weights), WIDTH):
            reached = _step(before, t - 1, size, weights, j) if t else full(1.0)
            store(scratch, t, j, load(factors, t, j) * reached)
        for j in range(size if t == start else 0):
            scratch[t, j] *= labels[j] == label
    for j in range(size):
        total += scratch[last, j] * beta[last, j]
    return min(total, 1.0)
