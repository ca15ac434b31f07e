"""Conversion between words and spans of characters, which is how a tagger learns to segment text."""

import unicodedata
from collections.abc import Iterator
from itertools import pairwise

from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.corpus.span import Span, covered
from neuralseq.formats.offsets import with_offsets
from neuralseq.tokenizer.characters import JOINER
from neuralseq.tokenizer.visible import HIDDEN

_LABEL = "word"


def characters_of(text: str) -> Sentence:
    """Return a sentence with one token for each character and its combining marks.

    No word can therefore begin with a combining mark. Every kind of white space becomes a plain space.
    """
    edges = [n for n in range(len(text)) if n == 0 or not _is_attached(text[n - 1], text[n])]
    offsets = list(pairwise([*edges, len(text)]))
    tokens = [" " if text[start:end].isspace() else text[start:end] for start, end in offsets]
    return Sentence(tokens, text=text, offsets=offsets)


def as_characters(sentence: Sentence) -> Sentence:
    """Return the characters of a tokenized sentence, with its words as the spans of the layer `words`.

    If the file does not say how the words were spaced, they are taken to have had no spaces between them.
    """
    sentence = with_offsets(sentence, separator="")
    assert sentence.text is not None
    characters = characters_of(sentence.text)
    assert sentence.offsets is not None
    assert characters.offsets is not None
    owners = [n for n, (start, end) in enumerate(characters.offsets) for _ in range(start, end)]
    spans: list[Span] = []
    for token, (start, end) in zip(sentence.tokens, sentence.offsets, strict=True):
        if token.strip() and start < end:
            first, stop = owners[start - sentence.text_start], owners[end - 1 - sentence.text_start] + 1
            # Words that share a character, as those of a contraction do, can only be one.
            first = spans.pop().start if spans and first < spans[-1].end else first
            spans.append(Span(first, stop, _LABEL))
    characters.spans[WORDS], characters.source = spans, sentence.source
    return characters


def tagged_words(characters: Sentence) -> Iterator[tuple[int, int]]:
    """Yield the (start, end) offsets of the words that the layer `words` marks in `characters`.

    Characters outside every span become words too, so that only white space is ever left out.
    """
    assert characters.offsets is not None
    edges = {0, len(characters)}.union(*((span.start, span.end) for span in characters.spans[WORDS]))
    inside = covered(characters.spans[WORDS])
    edges.update(n for n, token in enumerate(characters.tokens) if token == " " and n not in inside)
    for start, end in pairwise(sorted(edges)):
        if filled := [n for n in range(start, end) if characters.tokens[n] != " "]:
            yield characters.offsets[filled[0]][0], characters.offsets[filled[-1]][1]


def is_combining(character: str) -> bool:
    """Return whether `character` is a combining mark or a joiner, with which no word can begin."""
    return character == JOINER or unicodedata.category(character)[0] == "M"


def _is_attached(before: str, character: str) -> bool:
    """Return whether `character` belongs with the one `before` it, as a mark, a joiner or invisible."""
    if before.isspace() or character.isspace():
        return False
    return before == JOINER or is_combining(character) or character in HIDDEN
