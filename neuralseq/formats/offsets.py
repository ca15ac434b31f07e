"""Adds raw text and character offsets to sentences that were read as tokens."""

from dataclasses import replace
from itertools import accumulate

from neuralseq.corpus.sentence import Sentence, join_tokens
from neuralseq.corpus.span import Span
from neuralseq.formats.conllu import ConlluSource, token_id
from neuralseq.formats.surface import surface_tokens, token_starts, word_offsets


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
    text, offsets = _described_text(sentence) or join_tokens(sentence.tokens, separator)
    copy = replace(sentence, text=text, offsets=offsets, text_start=0)
    copy.spans = {
        layer: [
            copy.span(span.start, span.end, span.label, span.confidence, span.suggestions) for span in spans
        ]
        for layer, spans in sentence.spans.items()
    }
    return copy


def _described_text(sentence: Sentence) -> tuple[str, list[tuple[int, int]]] | None:
    """Recover the raw text of a sentence and the (start, end) character offsets of its words.

    The text is CoNLL-U's `# text` comment if that matches the tokens. Otherwise it is rebuilt from
    `SpaceAfter=No` and the multiword tokens. The result is None if the sentence has none of these, or if its
    words have changed since it was read.
    """
    source, text, unspaced = sentence.source, None, set()
    if isinstance(source, ConlluSource):
        if source.words != sentence.tokens:
            return None
        text, unspaced = source.text, source.unspaced
    if not sentence.tokens or (text is None and not unspaced and not sentence.multiword_tokens):
        return None
    tokens = surface_tokens(sentence)
    if text is None or (starts := token_starts(tokens, text)) is None:
        text, starts = _join(tokens, unspaced)
    return text, [
        offsets
        for token, start in zip(tokens, starts, strict=True)
        for offsets in word_offsets(token.label, sentence.tokens[token.start : token.end], start)
    ]


def _join(tokens: list[Span], unspaced: set[str]) -> tuple[str, list[int]]:
    """Return the text of surface tokens and their starts. A space follows those not in `unspaced`, by ID."""
    pieces = [token.label + " " * (token_id(token) not in unspaced) for token in tokens[:-1]]
    return "".join(pieces) + tokens[-1].label, list(accumulate(map(len, pieces), initial=0))
