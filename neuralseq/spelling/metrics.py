"""Scores for correcting errors, and for detecting them."""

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
from neuralseq.corpus.span import in_order
from neuralseq.errors import DataError
from neuralseq.evaluation.evaluator import Corpus, Evaluator, ScoringData, tags_of
from neuralseq.evaluation.metric import SentenceMetric, percent, precision_recall_f1
from neuralseq.evaluation.outcomes import Outcome, match_spans, tag_outcomes
from neuralseq.model import Model
from neuralseq.registry import register

_ORDERS = 4
_NAMES = ("errors", "top1", "top5", "words", "before", "after", "sound", "damaged", "output")


class CorrectionScores(SentenceMetric):
    """Case is ignored, and a word is a token with a letter or digit. `accuracy` is 100 less `wer_after`."""

    headline = "accuracy"
    labels_are_classes = False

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

    def outcomes(self, predicted: Sentence, gold: Sentence) -> Iterable[Outcome]:
        sides = (side.spans.get(CORRECTION, ()) for side in (predicted, gold))
        return match_spans(*([replace(s, label=s.label.casefold()) for s in spans] for spans in sides))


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


def normalised_gini(chances: Sequence[float], is_wrong: Sequence[bool]) -> float:
    """Twice the area under the ROC curve, less 1: 1 if all errors rank first, and 0 for chance."""
    wrong = np.array(is_wrong, bool)
    values, right = np.array(chances)[wrong], np.sort(np.array(chances)[~wrong])
    if not (len(values) and len(right)):
        return 0.0
    return float((right.searchsorted(values) + right.searchsorted(values, "right")).mean() / len(right) - 1)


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
        if not (model.detects_errors and all(CORRECTION in sentence.spans for sentence in gold)):
            return None
        gold = [with_error_tags(sentence, model.targets[0]) for sentence in gold]
        return gold, model.stream(gold)

    def align(self, sides: list[Corpus], layers: Sequence[str]) -> list[Corpus]:
        if not sides[0] or not all(CORRECTION in sentence.spans for sentence in sides[0]):
            return sides
        rows = [_on_common_tokens(versions) for versions in zip(*sides, strict=True)]
        gold, *systems = map(list, zip(*rows, strict=True))
        if all(_marks_errors(system, DEFAULT_LAYER) for system in systems) and not tags_of(
            gold, DEFAULT_LAYER
        ):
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
    edges = sorted({0}.union(*(accumulate(map(len, sentence.tokens)) for sentence in versions)))
    return [_split_at(sentence, edges) for sentence in versions]


def _split_at(sentence: Sentence, edges: Sequence[int]) -> Sentence:
    """Split the tokens at `edges`, which are offsets in the joined tokens. A piece keeps its token's tags."""
    text = "".join(sentence.tokens)
    starts = [bisect_left(edges, edge) for edge in accumulate(map(len, sentence.tokens), initial=0)]
    owners = [n for n, (first, stop) in enumerate(pairwise(starts)) for _ in range(first, stop)]
    return Sentence(
        [text[start:end] for start, end in pairwise(edges)],
        tags={layer: [tags[n] for n in owners] for layer, tags in sentence.tags.items()},
        spans={
            layer: [replace(span, start=starts[span.start], end=starts[span.end]) for span in spans]
            for layer, spans in sentence.spans.items()
        },
        confidences={layer: [values[n] for n in owners] for layer, values in sentence.confidences.items()},
        source=sentence.source,
    )
