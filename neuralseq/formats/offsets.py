"""Giving text and character offsets to sentences that were read as tokens."""

from dataclasses import replace

from neuralseq.corpus.sentence import Sentence, join_tokens
from neuralseq.formats.conllu import ConlluSource
from neuralseq.formats.conllu_text import text_and_offsets


def with_offsets(sentence: Sentence, separator: str = " ") -> Sentence:
    """The sentence itself if it has offsets, and otherwise a copy with them.

    The text is the one that its CoNLL-U lines give, or else its tokens with `separator` between them. Words
    that do not add up to their multiword token, as `de el` to `del`, each get the range of all of it.
    """
    if sentence.offsets is not None:
        return sentence
    source, tokens = sentence.source, sentence.tokens
    found = text_and_offsets(source.block, tokens) if isinstance(source, ConlluSource) else None
    text, offsets = found or join_tokens(tokens, separator)
    copy = replace(sentence, text=text, offsets=offsets, text_start=0)
    copy.spans = {
        layer: [
            copy.span(span.start, span.end, span.label, span.confidence, span.suggestions) for span in spans
        ]
        for layer, spans in sentence.spans.items()
    }
    return copy
