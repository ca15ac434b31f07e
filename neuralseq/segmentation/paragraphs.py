"""The running text that a tokenizer learns from: a corpus's own paragraphs, and random variations of them."""

import random
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neuralseq.corpus.sentence import Sentence
from neuralseq.formats.conllu import ConlluSource, starts_paragraph, token_id
from neuralseq.formats.offsets import with_offsets
from neuralseq.formats.surface import surface_tokens
from neuralseq.segmentation.graphemes import Integers, Shape, shape_of
from neuralseq.segmentation.labels import MULTIWORD_END, SENTENCE_END, TOKEN_END, WORD_END
from neuralseq.segmentation.multiword import split_points

_ENCLITIC = re.compile(r"n['’]t|['’][^\W\d_]{1,2}", re.IGNORECASE)
_PROCLITIC = re.compile(r"[^\W\d_]{1,2}['’]")
_PARAGRAPH = "\n\n"
_UNKNOWN_GAP = "\0"  # No text has this character.

# The probability that a passage's sentences come in a random order.
_SHUFFLED = 0.3
# The probabilities of the changes to a sentence.
_TYPESET = 0.15  # Some corpora have a space before every comma and stop.
_PRETOKENISED = 0.03
_UPPER_CASE = 0.01
_NO_STOP = 0.01
_SPACE_AFTER = 0.2
_BREAK_BEFORE = 0.1


class Token(NamedTuple):
    """A token as it is written, whether a space follows it, and its words if it is a multiword token."""

    form: str
    has_space: bool
    words: tuple[str, ...] = ()

    def spaced(self) -> "Token":
        """Return the token with a space after it."""
        return Token(self.form, True, self.words)


class Example(NamedTuple):
    """The tokens of a training sentence, and whether it starts a paragraph."""

    tokens: list[Token]
    starts_paragraph: bool


def examples_of(corpus: Sequence[Sentence]) -> list[Example]:
    """Return the sentences of `corpus` as they are written, without any that are blank."""
    examples, document = [], None
    for sentence in corpus:
        if tokens := _without_blanks(_written_tokens(sentence)):
            examples.append(Example(tokens, starts_paragraph(sentence) or sentence.document != document))
        document = sentence.document
    return examples


def _written_tokens(sentence: Sentence) -> list[Token]:
    """Return the tokens of a sentence with their spacing, or with the usual spacing if that is not known."""
    located = with_offsets(sentence, separator=_UNKNOWN_GAP)
    assert located.text is not None
    assert located.offsets is not None
    unspaced = sentence.source.unspaced if isinstance(sentence.source, ConlluSource) else ()
    tokens = []
    for span in surface_tokens(sentence):
        if span.end < len(sentence):
            has_space = located.offsets[span.end - 1][1] < located.offsets[span.end][0]
        else:
            has_space = token_id(span) not in unspaced
        words = tuple(filter(str.strip, sentence.tokens[span.start : span.end]))
        if span.label:
            tokens.append(Token(span.label, has_space, words if len(words) > 1 else ()))
    return typeset(tokens) if _UNKNOWN_GAP in located.text else tokens


def _without_blanks(tokens: Sequence[Token]) -> list[Token]:
    """Return `tokens` with the white space at their edges, and any token that is only that, as spacing."""
    kept: list[Token] = []
    for form, has_space, words in tokens:
        if kept and form[0].isspace():
            kept[-1] = kept[-1].spaced()
        if form.strip():
            kept.append(Token(form.strip(), has_space or form[-1].isspace(), words))
    return kept


def typeset(tokens: Sequence[Token]) -> list[Token]:
    """Return `tokens` without the spaces that ordinary text would not have, such as one before a comma."""
    result, is_quoted = [], False
    for token, following in pairwise([*tokens, Token(" ", True)]):
        left, right = token.form, following.form
        is_quoted ^= left == '"'
        is_tight = (
            (is_quoted and '"' in (left, right))
            or _leans_right(left)
            or _leans_left(right)
            or shape_of(left[-1]) == shape_of(right[0]) == Shape.UNSPACED
        )
        result.append(token._replace(has_space=False) if is_tight else token)
    return result


def _leans_left(form: str) -> bool:
    """Return whether a token is usually written with no space before it."""
    if len(form) == 1 and (form in ",;:%،؛" or unicodedata.category(form) in ("Pe", "Pf") or _is_wide(form)):
        return True
    return all(shape_of(character) == Shape.STOP for character in form) or bool(_ENCLITIC.fullmatch(form))


def _leans_right(form: str) -> bool:
    """Return whether a token is usually written with no space after it."""
    if len(form) == 1:
        return form in "¿¡$" or unicodedata.category(form) in ("Ps", "Pi") or _is_wide(form)
    return bool(_PROCLITIC.fullmatch(form))


def _is_wide(character: str) -> bool:
    """Return whether `character` is a full-width punctuation mark, which needs no space beside it."""
    return unicodedata.category(character)[0] == "P" and unicodedata.east_asian_width(character) in ("W", "F")


def varied(examples: Sequence[Example], generator: random.Random) -> Iterator[Example]:
    """Yield the sentences of a passage, with random changes that real text has and the corpus may lack."""
    if generator.random() < _SHUFFLED:
        examples = generator.sample(examples, len(examples))
    for original, is_first in examples:
        tokens = list(original)
        if generator.random() < _TYPESET:
            tokens = typeset(tokens)
        elif generator.random() < _PRETOKENISED:
            tokens = [token.spaced() for token in tokens]
        if generator.random() < _UPPER_CASE:
            tokens = [Token(t.form.upper(), t.has_space, tuple(map(str.upper, t.words))) for t in tokens]
        if generator.random() < _NO_STOP and len(tokens) > 1 and shape_of(tokens[-1].form[0]) == Shape.STOP:
            tokens[-2:] = [tokens[-2].spaced()]
        # Thai has a space between sentences, although its treebanks put SpaceAfter=No there.
        if generator.random() < _SPACE_AFTER or shape_of(tokens[-1].form[-1]) == Shape.UNSPACED:
            tokens[-1] = tokens[-1].spaced()
        yield Example(tokens, is_first or generator.random() < _BREAK_BEFORE)


def labelled_text(examples: Sequence[Example]) -> tuple[str, Integers]:
    """Return the running text of `examples`, and the label at each offset, [characters + 1]."""
    labels: dict[int, int] = {}
    pieces, offset = [], 0
    for tokens, is_first in examples:
        if is_first:
            pieces.append(_PARAGRAPH)
            offset += len(_PARAGRAPH)
        for form, has_space, words in tokens:
            if words:
                labels |= {offset + point: WORD_END for point in split_points(form, words)}
            end = offset + len(form)
            labels[end] = MULTIWORD_END if words else TOKEN_END
            pieces.append(form + " " * has_space)
            offset = end + has_space
        labels[end] += SENTENCE_END
    dense = np.zeros(offset + 1, np.int64)
    dense[list(labels)] = list(labels.values())
    return "".join(pieces), dense
