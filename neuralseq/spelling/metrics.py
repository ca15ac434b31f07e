"""Scores for correcting errors, and for detecting them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

from neuralseq.corpus.corrections import CORRECT, INCORRECT, corrected_tokens, error_probabilities
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import in_order
from neuralseq.errors import DataError
from neuralseq.evaluation.metric import SentenceMetric, percent, precision_recall_f1

_ORDERS = 4
_NAMES = ("errors", "top1", "top5", "words", "before", "after", "sound", "damaged", "output")


class CorrectionScores(SentenceMetric):
    """Case is ignored, and a word is a token with a letter or digit. `accuracy` is 100 less `wer_after`."""

    headline = "accuracy"

    def __init__(self) -> None:
        super().__init__(len(_NAMES) + 2 * _ORDERS)

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        errors, made = gold.spans.get(CORRECTION, ()), predicted.spans.get(CORRECTION, ())
        offers = {(s.start, s.end): [text for text, _ in s.suggestions] or [s.label] for s in made}
        ranked = [
            (s.label.casefold(), [text.casefold() for text in offers.get((s.start, s.end), ())])
            for s in errors
        ]
        wrong, changed = (
            {n for span in spans for n in range(span.start, span.end)} for spans in (errors, made)
        )
        sound = {n for n, token in enumerate(gold.tokens) if _is_word(token)} - wrong
        source, output, reference = map(
            _words, (gold.tokens, corrected_tokens(predicted), corrected_tokens(gold))
        )
        counts += [
            len(errors),
            *(sum(meant in texts[:top] for meant, texts in ranked) for top in (1, 5)),
            len(reference),
            *(Levenshtein.distance(words, reference) for words in (source, output)),
            len(sound),
            len(sound & changed),
            len(output),
            *(count for n in range(1, _ORDERS + 1) for count in _gleu_counts(source, output, reference, n)),
        ]

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        total = dict(zip(_NAMES, counts.tolist(), strict=False))
        orders = [(matched, seen) for matched, seen in counts[len(_NAMES) :].reshape(-1, 2).tolist() if seen]
        precision = (
            math.prod(matched / seen for matched, seen in orders) ** (1 / len(orders)) if orders else 0.0
        )
        return {
            "accuracy": 100 - percent(total["after"], total["words"]),
            "top1": percent(total["top1"], total["errors"]),
            "top5": percent(total["top5"], total["errors"]),
            "wer_before": percent(total["before"], total["words"]),
            "wer_after": percent(total["after"], total["words"]),
            "damaged": percent(total["damaged"], total["sound"]),
            "gleu": 100 * precision * math.exp(min(0, 1 - total["words"] / max(total["output"], 1))),
            "errors": total["errors"],
            "words": total["words"],
        }


def check_corrections(sentences: Iterable[Sentence]) -> None:
    """Two that overlap do not say what was meant."""
    for sentence in sentences:
        for first, second in pairwise(in_order(sentence.spans.get(CORRECTION, ()))):
            if second.start < first.end:
                raise DataError(
                    f"{sentence.place}: the corrections {first.label!r} and {second.label!r} overlap"
                )


def _is_word(token: str) -> bool:
    return any(map(str.isalnum, token))


def _words(tokens: Sequence[str]) -> list[str]:
    return [word.casefold() for token in tokens for word in token.split() if _is_word(word)]


def _gleu_counts(source: list[str], output: list[str], reference: list[str], n: int) -> tuple[int, int]:
    """Napoles et al. (2016): n-grams shared with the reference, less those kept that it had changed."""
    typed, made, meant = (
        Counter(zip(*(words[i:] for i in range(n)), strict=False)) for words in (source, output, reference)
    )
    changed = Counter({gram: count for gram, count in typed.items() if gram not in meant})
    return max(0, (made & meant).total() - (made & changed).total()), made.total()


class DetectionScores(SentenceMetric):
    """Of the tag `i`. F0.5 counts precision twice as much as recall."""

    headline = "f05"

    def __init__(self, layer: str) -> None:
        super().__init__(3)  # correct, predicted and gold
        self.layer = layer

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        pairs = Counter(zip(predicted.tags.get(self.layer, ()), gold.tags.get(self.layer, ()), strict=True))
        found = pairs[INCORRECT, INCORRECT]
        counts += [found, found + pairs[INCORRECT, CORRECT], found + pairs[CORRECT, INCORRECT]]

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        correct, predicted, gold = counts
        return precision_recall_f1(*counts) | {"f05": percent(5 * correct, 4 * predicted + gold)}


def detection_gini(predicted: Sequence[Sentence], gold: Sequence[Sentence], layer: str) -> float:
    """Over the tokens whose gold tag is known."""
    chances = (chance for sentence in predicted for chance in error_probabilities(sentence, layer))
    tags = (tag for sentence in gold for tag in sentence.tags[layer])
    known = [(chance, tag) for chance, tag in zip(chances, tags, strict=True) if tag in (CORRECT, INCORRECT)]
    return normalised_gini([chance for chance, _ in known], [tag == INCORRECT for _, tag in known])


def normalised_gini(chances: Sequence[float], is_wrong: Sequence[bool]) -> float:
    """Twice the area under the ROC curve, less 1: 1 if all errors rank first, and 0 for chance."""
    wrong = np.array(is_wrong, bool)
    values, right = np.array(chances)[wrong], np.sort(np.array(chances)[~wrong])
    if not (len(values) and len(right)):
        return 0.0
    return float((right.searchsorted(values) + right.searchsorted(values, "right")).mean() / len(right) - 1)
