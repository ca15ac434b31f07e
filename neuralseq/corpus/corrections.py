"""Errors in a text: as spans labelled with what was meant, and as a tag on each token."""

from dataclasses import replace

from neuralseq.corpus.sentence import CORRECTION, Sentence, split_words

CORRECT, INCORRECT = "c", "i"
"""The tags of error detection, as in the FCE and MultiGED data."""


def corrected_tokens(sentence: Sentence) -> list[str]:
    """The tokens with the corrections made."""
    tokens = list(sentence.tokens)
    for span in sorted(sentence.spans.get(CORRECTION, ()), key=lambda span: -span.start):
        tokens[span.start : span.end] = split_words(span.label)
    return tokens


def with_error_tags(sentence: Sentence, layer: str) -> Sentence:
    """A copy whose `layer` says which tokens have a correction."""
    wrong = {n for span in sentence.spans[CORRECTION] for n in range(span.start, span.end)}
    tags = [INCORRECT if n in wrong else CORRECT for n in range(len(sentence))]
    return replace(sentence, tags={**sentence.tags, layer: tags})


def error_probabilities(sentence: Sentence, layer: str) -> list[float]:
    """For each token of a detector's prediction."""
    pairs = zip(sentence.tags[layer], sentence.confidences[layer], strict=True)
    return [confidence if tag == INCORRECT else 1 - confidence for tag, confidence in pairs]
