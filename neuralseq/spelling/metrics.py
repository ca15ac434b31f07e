"""The metrics of spelling correction and of error detection, and the evaluator that chooses them."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from neuralseq.corpus.corrections import (
    CORRECT,
    INCORRECT,
    corrected_tokens,
    error_probabilities,
    with_error_tags,
)
from neuralseq.corpus.partial import is_partial
from neuralseq.corpus.sentence import CORRECTION, DEFAULT_LAYER, Sentence
from neuralseq.corpus.span import covered, in_order
from neuralseq.errors import DataError
from neuralseq.evaluation.evaluator import Corpus, Evaluator, ScoringData, tags_of
from neuralseq.evaluation.metric import SentenceMetric, percent, precision_recall_f1
from neuralseq.evaluation.outcomes import Outcome, match_spans, tag_outcomes
from neuralseq.model import Model
from neuralseq.registry import register

_GLEU_ORDERS = 4
# The counts of `CorrectionScores`. Two counts for each n-gram order of GLEU follow them.
_COUNTS = ("errors", "top1", "top5", "words", "edits_before", "edits_after", "correct", "damaged", "output")


class CorrectionScores(SentenceMetric):
    """The word error rate (WER), top-k accuracy and GLEU of a spelling corrector.

    Letter case is ignored, and a word is a token that has a letter or a digit. `accuracy` is 100 minus
    `wer_after`. `damaged` is the percentage of correct words that were changed.
    """

    headline = "accuracy"
    labels_are_classes = False

    def __init__(self) -> None:
        super().__init__(len(_COUNTS) + 2 * _GLEU_ORDERS)

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        errors, changes = gold.spans.get(CORRECTION, ()), predicted.spans.get(CORRECTION, ())
        suggestions = {(s.start, s.end): [text for text, _ in s.suggestions] or [s.label] for s in changes}
        ranked = [
            (s.label.casefold(), [text.casefold() for text in suggestions.get((s.start, s.end), ())])
            for s in errors
        ]
        wrong, changed = covered(errors), covered(changes)
        correct = {n for n, token in enumerate(gold.tokens) if _is_word(token)} - wrong
        texts = gold.tokens, corrected_tokens(predicted), corrected_tokens(gold)
        source, output, reference = map(_folded_words, texts)
        counts += [
            len(errors),
            *(sum(intended in offered[:top] for intended, offered in ranked) for top in (1, 5)),
            len(reference),
            *(Levenshtein.distance(words, reference) for words in (source, output)),
            len(correct),
            len(correct & changed),
            len(output),
            *(count for n in range(_GLEU_ORDERS) for count in _gleu_counts(source, output, reference, n + 1)),
        ]

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        total = dict(zip(_COUNTS, counts.tolist(), strict=False))
        ngrams = counts[len(_COUNTS) :].reshape(-1, 2).tolist()
        precisions = [matched / seen for matched, seen in ngrams if seen]
        precision = math.prod(precisions) ** (1 / len(precisions)) if precisions else 0.0
        return {
            "accuracy": 100 - percent(total["edits_after"], total["words"]),
            "top1": percent(total["top1"], total["errors"]),
            "top5": percent(total["top5"], total["errors"]),
            "wer_before": percent(total["edits_before"], total["words"]),
            "wer_after": percent(total["edits_after"], total["words"]),
            "damaged": percent(total["damaged"], total["correct"]),
            "gleu": 100 * precision * math.exp(min(0, 1 - total["words"] / max(total["output"], 1))),
            "errors": total["errors"],
            "words": total["words"],
        }

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        sides = (side.spans.get(CORRECTION, ()) for side in (predicted, gold))
        return match_spans(*([replace(s, label=s.label.casefold()) for s in spans] for spans in sides))


def check_corrections(sentences: Iterable[Sentence]) -> None:
    """Raise a `DataError` if two corrections of a sentence overlap, as the intended text is then unclear."""
    for sentence in sentences:
        for first, second in pairwise(in_order(sentence.spans.get(CORRECTION, ()))):
            if second.start < first.end:
                raise DataError(
                    f"{sentence.place}: the corrections {first.label!r} and {second.label!r} overlap"
                )


def _is_word(token: str) -> bool:
    """Return whether `token` has a letter or a digit."""
    return any(map(str.isalnum, token))


def _folded_words(tokens: Sequence[str]) -> list[str]:
    """Return the case-folded words of `tokens`, without punctuation. A token with spaces gives several."""
    return [word.casefold() for token in tokens for word in token.split() if _is_word(word)]


def _gleu_counts(source: list[str], output: list[str], reference: list[str], n: int) -> tuple[int, int]:
    """Return the numerator and denominator of one sentence's n-gram precision in GLEU (Napoles et al. 2016).

    The numerator counts the output's n-grams that the reference has, minus those that the output kept from
    the source although the reference changed them.

    Args:
        source: The words as they were typed.
        output: The words after the system's corrections.
        reference: The words after the gold corrections.
        n: The length of the n-grams.
    """
    typed, found, intended = (
        Counter(zip(*(words[i:] for i in range(n)), strict=False)) for words in (source, output, reference)
    )
    changed = Counter({gram: count for gram, count in typed.items() if gram not in intended})
    return max(0, (found & intended).total() - (found & changed).total()), found.total()


class DetectionScores(SentenceMetric):
    """The precision, recall and F0.5 of the tag `i` (incorrect). F0.5 weights precision twice as much.

    Args:
        layer: The layer that has the error tags.
    """

    headline = "f05"

    def __init__(self, layer: str) -> None:
        super().__init__(3)  # The numbers of correctly found, predicted and gold errors.
        self.layer = layer

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        pairs = Counter(zip(predicted.tags.get(self.layer, ()), gold.tags.get(self.layer, ()), strict=True))
        found = pairs[INCORRECT, INCORRECT]
        counts += [found, found + pairs[INCORRECT, CORRECT], found + pairs[CORRECT, INCORRECT]]

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        correct, predicted, gold = counts
        return precision_recall_f1(*counts) | {"f05": percent(5 * correct, 4 * predicted + gold)}

    def confidence_scores(self, predicted: Sequence[Sentence], gold: Sequence[Sentence]) -> dict[str, float]:
        """Return the normalised Gini coefficient, over the tokens whose gold tag is known."""
        if not all(self.layer in sentence.confidences for sentence in predicted):
            return {}
        probabilities = (p for sentence in predicted for p in error_probabilities(sentence, self.layer))
        tags = (tag for sentence in gold for tag in sentence.tags[self.layer])
        known = [(p, tag) for p, tag in zip(probabilities, tags, strict=True) if tag in (CORRECT, INCORRECT)]
        return {"gini": 100 * normalised_gini([p for p, _ in known], [tag == INCORRECT for _, tag in known])}

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        return tag_outcomes(predicted, gold, self.layer)


def normalised_gini(probabilities: Sequence[float], is_error: Sequence[bool]) -> float:
    """Return twice the area under the ROC curve, minus 1: 1 for a perfect ranking, and 0 for a random one.

    Args:
        probabilities: Each token's predicted probability of being an error.
        is_error: Whether each token is an error. If all are or none is, the result is 0.
    """
    mask = np.array(is_error, bool)
    wrong, right = np.array(probabilities)[mask], np.sort(np.array(probabilities)[~mask])
    if not (len(wrong) and len(right)):
        return 0.0
    return float((right.searchsorted(wrong) + right.searchsorted(wrong, "right")).mean() / len(right) - 1)


@register("spelling")
class SpellingEvaluator(Evaluator):
    """Scores corrections and error tags. A corrector or a detector may tokenize the text in its own way."""

    def metrics(self, layer: str, data: ScoringData) -> list[SentenceMetric]:
        both = [*data.gold, *data.examples]
        if layer == CORRECTION and any(layer in sentence.spans for sentence in data.gold):
            check_corrections(both)
            return [CorrectionScores()]
        return [DetectionScores(layer)] if _marks_errors(both, layer) else []

    def predict(self, model: Model, gold: Corpus) -> tuple[Corpus, Iterable[Sentence]] | None:
        """Return a detector's predictions, with the gold corrections turned into error tags."""
        if not (model.detects_errors and all(CORRECTION in sentence.spans for sentence in gold)):
            return None
        gold = [with_error_tags(sentence, model.targets[0]) for sentence in gold]
        return gold, model.stream(gold)

    def align(self, sides: list[Corpus], layers: Sequence[str]) -> list[Corpus]:
        """Split all sides into the same tokens, and give gold error tags if the systems are detectors."""
        if not sides[0] or not all(CORRECTION in sentence.spans for sentence in sides[0]):
            return sides
        rows = [_on_common_tokens(versions) for versions in zip(*sides, strict=True)]
        gold, *systems = map(list, zip(*rows, strict=True))
        are_detectors = all(_marks_errors(system, DEFAULT_LAYER) for system in systems)
        if are_detectors and not tags_of(gold, DEFAULT_LAYER):
            gold = [with_error_tags(sentence, DEFAULT_LAYER) for sentence in gold]
        return [gold, *systems]


def _marks_errors(sentences: Sequence[Sentence], layer: str) -> bool:
    """Return whether the tags of `layer` are those of error detection, `c` and `i`."""
    known = {tag for tag in tags_of(sentences, layer) if not is_partial(tag)}
    return bool(known) and known <= {CORRECT, INCORRECT}


def _on_common_tokens(versions: Sequence[Sentence]) -> Sequence[Sentence]:
    """Split every tokenization of one text wherever any of them has a token boundary.

    For example, `don't` is split if another version has `do` and `n't`.
    """
    is_one_text = len({"".join(sentence.tokens) for sentence in versions}) == 1
    if not is_one_text or all(sentence.tokens == versions[0].tokens for sentence in versions):
        return versions
    offsets = sorted({0}.union(*(accumulate(map(len, sentence.tokens)) for sentence in versions)))
    return [_split_at(sentence, offsets) for sentence in versions]


def _split_at(sentence: Sentence, offsets: Sequence[int]) -> Sentence:
    """Split the tokens at `offsets` in their joined text. Each piece keeps the tags of its token."""
    text = "".join(sentence.tokens)
    starts = [bisect_left(offsets, offset) for offset in accumulate(map(len, sentence.tokens), initial=0)]
    origins = [n for n, (first, stop) in enumerate(pairwise(starts)) for _ in range(first, stop)]
    return Sentence(
        [text[start:end] for start, end in pairwise(offsets)],
        tags={layer: [tags[n] for n in origins] for layer, tags in sentence.tags.items()},
        spans={
            layer: [replace(span, start=starts[span.start], end=starts[span.end]) for span in spans]
            for layer, spans in sentence.spans.items()
        },
        confidences={layer: [values[n] for n in origins] for layer, values in sentence.confidences.items()},
        source=sentence.source,
    )
