"""Spelling errors in two forms: spans labelled with their corrections, and a detector's tag per token."""

from dataclasses import replace

from neuralseq.corpus.sentence import CORRECTION, Sentence, split_words
from neuralseq.corpus.span import covered

CORRECT, INCORRECT = "c", "i"
"""The tags of a correct and an incorrect token in error detection, as in the FCE and MultiGED data."""


def corrected_tokens(sentence: Sentence) -> list[str]:
    """Return the sentence's tokens with the corrections of its layer `correction` applied."""
    tokens = list(sentence.tokens)
    for span in sorted(sentence.spans.get(CORRECTION, ()), key=lambda span: -span.start):
        tokens[span.start : span.end] = split_words(span.label)
    return tokens


def with_error_tags(sentence: Sentence, layer: str) -> Sentence:
    """Return a copy of the sentence whose tag `layer` has `i` for tokens in a correction, and else `c`."""
    wrong = covered(sentence.spans[CORRECTION])
    tags = [INCORRECT if n in wrong else CORRECT for n in range(len(sentence))]
    return replace(sentence, tags={**sentence.tags, layer: tags})


def error_probabilities(sentence: Sentence, layer: str) -> list[float]:
    """Return each token's probability of being an error, from a detector's predictions in `layer`."""
    pairs = zip(sentence.tags[layer], sentence.confidences[layer], strict=True)
    return [confidence if tag == INCORRECT else 1 - confidence for tag, confidence in pairs]
