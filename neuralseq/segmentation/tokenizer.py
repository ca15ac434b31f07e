"""The learned tokenizer, which turns the labels of a `BoundaryTagger` into sentences of words."""

import logging
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

from neuralseq.corpus.limits import batches
from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.corpus.span import Span
from neuralseq.formats.surface import word_offsets
from neuralseq.formats.text import StreamingSplitter
from neuralseq.model import Wrapper
from neuralseq.registry import register
from neuralseq.segmentation.boundaries import BOUNDARIES, Boundary, BoundaryTagger, Window, windows
from neuralseq.segmentation.graphemes import fold
from neuralseq.segmentation.labels import EXPANSION_SHIFT, SENTENCE_END, TOKEN_END, WORD_END
from neuralseq.segmentation.multiword import expand
from neuralseq.tokenizer.splitter import Splitter, checked_text

logger = logging.getLogger(__name__)

_LONGEST_SENTENCE = 2000  # In words. Running text is cut there, which bounds the memory.
_TEXTS_AT_ONCE = 4096  # Enough lines for several threads to share.
_CONTROL_SPACE = re.compile(r"[\t-\r\x1c-\x1f\x85\u2028\u2029]")
_SPACE = re.compile(r"\s")


@register(BOUNDARIES)
class Tokenizer(Wrapper):
    """Finds the sentences, tokens and multiword tokens of raw text. Tokenised input keeps its tokens."""

    inner: BoundaryTagger
    targets = (WORDS,)
    finds_sentences = True
    features = ()

    @property
    def vocabulary(self) -> Container[str]:
        return self.inner.vocabulary

    @cached_property
    def splitter(self) -> Splitter:
        return TokenizerSplitter(self)

    @property
    def segmenter(self) -> Wrapper | None:
        """The other model that `load` was given for raw text, if any. A tokenizer does not carry itself."""
        carried = getattr(self.splitter, "segmenter", None)
        return None if carried is self else carried

    def as_splitter(self, name: str) -> Splitter:
        return TokenizerSplitter(self)

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        """Do nothing, because `splitter` has already found the words of any raw text."""


class TokenizerSplitter(StreamingSplitter):
    """Splits raw text with the learned tokenizer `segmenter`, behind the interface of a `Splitter`."""

    def __init__(self, segmenter: Tokenizer) -> None:
        super().__init__()
        self.segmenter, self._tagger = segmenter, segmenter.inner

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        """Return the offsets of each text's words. Offsets that several words share are listed once."""
        return [list(dict.fromkeys(sentence.offsets or ())) for sentence in self.tokenise(texts)]

    def sentences(self, text: str) -> list[tuple[int, int]]:
        return [(s.text_start, s.text_start + len(s.text or "")) for s in self.split(text)]

    def split(self, text: str) -> Iterator[Sentence]:
        return self.split_stream([checked_text(text)])

    def split_stream(self, pieces: Iterable[str]) -> Iterator[Sentence]:
        # The text from the offset `start` on, and its boundaries, belong to sentences that have not ended.
        text, start, held = "", 0, []
        for window, boundaries in self._labelled(windows(pieces)):
            text += window.text
            done = 0
            for end, label in boundaries:
                held.append((end, label))
                if label & SENTENCE_END or (len(held) >= _LONGEST_SENTENCE and label != WORD_END):
                    if not label & SENTENCE_END:
                        logger.warning(
                            "no sentence ends within %d words, so one is cut at character %d", len(held), end
                        )
                    own, done = text[done : end - start].lstrip(), end - start
                    yield self._with_words(Sentence([], text=own, text_start=end - len(own)), held, 0)
                    held = []
            rest = text[done:].lstrip()
            text, start = rest, start + len(text) - len(rest)

    def _labelled(self, parts: Iterable[Window]) -> Iterator[tuple[Window, list[Boundary]]]:
        """Yield each window of `parts` with its boundaries. Several are read ahead, for threads to share."""
        for group in batches(parts, _TEXTS_AT_ONCE, lambda window: len(window.text)):
            yield from zip(group, self._tagger.boundaries(group), strict=True)

    def fill(self, sentences: Iterable[Sentence]) -> Iterator[Sentence]:
        for batch in batches(sentences, _TEXTS_AT_ONCE, lambda sentence: len(sentence.text or "")):
            found: list[list[Boundary]] = [[] for _ in batch]
            parts = (
                (own, part) for own, s in zip(found, batch, strict=True) for part in windows([s.text or ""])
            )
            for group in batches(parts, _TEXTS_AT_ONCE, lambda pair: len(pair[1].text)):
                owners, texts = zip(*group, strict=True)
                for own, boundaries in zip(owners, self._tagger.boundaries(texts), strict=True):
                    own.extend(boundaries)
            for sentence, own in zip(batch, found, strict=True):
                yield self._with_words(sentence, own, sentence.text_start)

    def _with_words(self, sentence: Sentence, boundaries: Iterable[Boundary], shift: int) -> Sentence:
        """Set the words of `sentence` in place, from its `text`, and return it.

        Args:
            sentence: A sentence that has its `text` and `text_start`.
            boundaries: All the boundaries in it.
            shift: What to add to their offsets to get offsets in the input.
        """
        text, origin = sentence.text or "", sentence.text_start
        tokens: list[str] = []
        offsets: list[tuple[int, int]] = []
        multiword, cuts, done = [], [], 0
        for offset, label in boundaries:
            end = offset + shift - origin
            if label == WORD_END:
                cuts.append(end)
                continue
            form, done = text[done:end].lstrip(), end
            start = end - len(form)
            if not form.isprintable() and _CONTROL_SPACE.search(form):
                form = _CONTROL_SPACE.sub(" ", form)
                text = sentence.text = text[:start] + form + text[end:]
            if (label & ~SENTENCE_END) == TOKEN_END and not cuts:
                tokens.append(form)
                offsets.append((origin + start, origin + end))
                continue
            words, cuts = self._expanded(form, [cut - start for cut in cuts], label), []
            if len(words) > 1:
                first, last = len(tokens), len(tokens) + len(words)
                multiword.append(Span(first, last, form, start_char=origin + start, end_char=origin + end))
            tokens += words
            offsets += word_offsets(form, words, origin + start)
        sentence.tokens, sentence.offsets, sentence.multiword_tokens = tokens, offsets, tuple(multiword)
        return sentence

    def _expanded(self, form: str, cuts: list[int], label: int) -> list[str]:
        """Return the words of a token that has the label of a multiword token, or the split points `cuts`."""
        if number := label >> EXPANSION_SHIFT:
            return self._tagger.exceptions.expansions[number - 1]
        if _SPACE.search(form):  # CoNLL-U allows no space in a multiword token.
            return [form]
        if words := self._tagger.description["expansions"].get(fold(form)):
            return expand(form, words)
        return [form[start:end] for start, end in pairwise([0, *cuts, len(form)])]
