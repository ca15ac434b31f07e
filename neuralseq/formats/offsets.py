"""Adds raw text and character offsets to sentences that were read as tokens."""

from dataclasses import replace

from neuralseq.corpus.sentence import Sentence, join_tokens
from neuralseq.formats.conllu import ConlluSource, text_and_offsets


def with_offsets(sentence: Sentence, separator: str = " ") -> Sentence:
    """Return the sentence itself if it has character offsets, and otherwise a copy with text and offsets.

    A sentence from CoNLL-U gets the text that its lines describe. Words that do not concatenate to their
    multiword token, such as `de el` for `del`, each get the offsets of the whole token.

    Args:
        sentence: The sentence, which is not changed.
        separator: The string to put between tokens if the original text is not known.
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
