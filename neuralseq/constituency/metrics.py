"""Labelled bracket scores of constituency trees, and the accuracy of sentence labels."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from neuralseq.corpus.sentence import LABEL, TREE, Sentence
from neuralseq.corpus.span import Span
from neuralseq.corpus.tree import FALLBACK, WRAPPERS, Tree
from neuralseq.evaluation.evaluator import Evaluator, ScoringData
from neuralseq.evaluation.metric import SentenceMetric, percent, precision_recall_f1
from neuralseq.evaluation.outcomes import Outcome, label_outcome, match_spans
from neuralseq.registry import register

_PUNCTUATION = frozenset({",", ":", "``", "''", "."})
_UNCOUNTED = WRAPPERS | _PUNCTUATION | {FALLBACK}
_EQUIVALENT = {"PRT": "ADVP"}
_SHORT = 40


class BracketScores(SentenceMetric):
    """Precision, recall and F1 of labelled brackets, as EVALB counts them with COLLINS.prm.

    Preterminals, function tags, punctuation and a wrapper around the root do not count, and PRT equals
    ADVP. `up_to_40` has the same scores for sentences of at most 40 tokens, punctuation included.

    EVALB skips a sentence whose two trees disagree on what is punctuation. Here the gold tags decide for
    both, so that every sentence counts.
    """

    headline = "f1"

    def __init__(self) -> None:
        # For all sentences and for short ones: correct, predicted and gold brackets; then sentences that
        # are wholly right, that are fallbacks, and in all.
        super().__init__(2, 6)

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        guess, truth = (Counter(counted_phrases(side.tree, gold)) for side in (predicted, gold))
        is_fallback = predicted.tree is not None and predicted.tree.is_fallback
        row = ((guess & truth).total(), guess.total(), truth.total(), guess == truth, is_fallback, 1)
        counts[0] += row
        if len(gold) <= _SHORT:
            counts[1] += row

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        return {**_scores(*counts[0]), f"up_to_{_SHORT}": _scores(*counts[1])}

    def outcomes(self, predicted: Sentence, gold: Sentence) -> list[Outcome]:
        return match_spans(counted_phrases(predicted.tree, gold), counted_phrases(gold.tree, gold))


def counted_phrases(tree: Tree | None, gold: Sentence) -> Iterator[Span]:
    """Yield the phrases of `tree` that EVALB counts, without the punctuation at their ends.

    The part-of-speech tags of the `gold` sentence decide which tokens are punctuation.
    """
    is_word = [tag not in _PUNCTUATION for tag in gold.tree.tags] if gold.tree else [True] * len(gold)
    for node in tree.without_function_tags().phrases if tree else ():
        inside = is_word[node.start : node.end]
        if node.label not in _UNCOUNTED and any(inside):
            start, end = node.start + inside.index(True), node.end - inside[::-1].index(True)
            yield Span(start, end, _EQUIVALENT.get(node.label, node.label), node.confidence)


def _scores(
    correct: int, predicted: int, gold: int, right: int, fallbacks: int, sentences: int
) -> dict[str, Any]:
    """Return the scores for one row of the counts of `BracketScores`.

    Args:
        correct: The number of brackets that both sides have.
        predicted: The number of predicted brackets.
        gold: The number of gold brackets.
        right: The number of sentences whose brackets all match.
        fallbacks: The number of sentences that got a fallback tree in place of a parse.
        sentences: The number of sentences.
    """
    return {
        **precision_recall_f1(correct, predicted, gold),
        "exact_match": percent(right, sentences),
        "sentences": int(sentences),
        "fallbacks": int(fallbacks),
    }


class LabelAccuracy(SentenceMetric):
    """The share of right sentence labels, and, where gold trees label their phrases too, of right nodes.

    Nodes are scored only for a system that labels the gold trees' own phrases, in every sentence. One that
    makes its own trees, as a latent-tree classifier does, has given no answer for them.
    """

    headline = "accuracy"

    def __init__(self) -> None:
        super().__init__(3, 2)  # Rows: sentences, node labels and node brackets. Columns: right and all.

    def count(self, predicted: Sentence, gold: Sentence, counts: np.ndarray) -> None:
        counts[0] += (predicted.label == gold.label, 1)
        if gold.tree and gold.labels_phrases and predicted.tree:
            nodes, guesses = set(gold.tree.nodes), set(predicted.tree.nodes)
            brackets = {(guess.start, guess.end) for guess in guesses}
            counts[1] += (len(nodes & guesses), len(nodes))
            counts[2] += (sum((node.start, node.end) in brackets for node in nodes), len(nodes))

    def scores(self, counts: np.ndarray) -> dict[str, Any]:
        has_nodes = counts[2, 0] == counts[2, 1] > 0
        nodes = {"node_accuracy": percent(*counts[1]), "nodes": int(counts[1, 1])} if has_nodes else {}
        return {"accuracy": percent(*counts[0]), "sentences": int(counts[0, 1]), **nodes}

    def outcomes(self, predicted: Sentence, gold: Sentence) -> list[Outcome]:
        confidence = next(iter(predicted.confidences.get(LABEL, ())), None)
        return [label_outcome(Span(0, len(gold), predicted.label or "", confidence), gold.label or "")]


@register("constituency")
class ConstituencyEvaluator(Evaluator):
    """Scores the layer `tree` by labelled brackets, and the layer `label` by accuracy."""

    def metrics(self, layer: str, data: ScoringData) -> list[SentenceMetric]:
        if layer == TREE and any(sentence.tree for sentence in data.gold):
            return [BracketScores()]
        has_labels = layer == LABEL and any(sentence.label is not None for sentence in data.gold)
        return [LabelAccuracy()] if has_labels else []
