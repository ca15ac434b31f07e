"""Synthetic errors, drawn from a channel."""

from collections.abc import Sequence

import numpy as np
from rapidfuzz.distance import DamerauLevenshtein

from neuralseq.corpus.corrections import corrected_tokens
from neuralseq.corpus.sentence import CORRECTION, Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.offsets import with_offsets
from neuralseq.spelling.channel import Channel
from neuralseq.spelling.typed import has_dotless_i, typed

_ATTEMPTS = 50


def inject(sentences: Sequence[Sentence], channel: Channel, rate: float, seed: int) -> list[Sentence]:
    """Copies with about `rate` of the words misspelt by one or two edits, and with the corrections."""
    generator, result = np.random.default_rng(seed), []
    dotless_i = has_dotless_i(token for sentence in sentences for token in sentence.tokens)
    for sentence in sentences:
        tokens, spans = corrected_tokens(sentence), []
        for place in np.flatnonzero(generator.random(len(tokens)) < rate).tolist():
            token = typed(tokens[place], dotless_i)
            for _ in range(_ATTEMPTS * (len(token.key) > 1)):
                wrong = channel.misspell(token.key, generator)
                is_one_word = wrong.count(" ") == token.key.count(" ") and typed(wrong).key == wrong != ""
                if is_one_word and 0 < DamerauLevenshtein.distance(wrong, token.key) <= 2:
                    spans.append(Span(place, place + 1, tokens[place]))
                    tokens[place] = token.replaced(wrong)
                    break
        result.append(with_offsets(Sentence(tokens, spans={CORRECTION: spans})))
    return result
