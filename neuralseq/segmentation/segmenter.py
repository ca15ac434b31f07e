"""Word segmentation, for languages that are written without spaces between words."""

from collections.abc import Container, Sequence

from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.formats.offsets import with_offsets
from neuralseq.model import Input, Wrapper
from neuralseq.registry import register
from neuralseq.segmentation.characters import as_characters, characters_of, tagged_words
from neuralseq.tokenizer.splitter import Splitter, set_tokens


@register(WORDS)
class Segmenter(Wrapper):
    """Predicts the tokens of a text, with any tagger of characters that learned the layer `words`."""

    targets = (WORDS,)
    features = ()

    @property
    def vocabulary(self) -> Container[str]:
        return ()

    def calibrate(self, gold: Sequence[Sentence]) -> None:
        self.inner.calibrate([as_characters(sentence) for sentence in gold])

    def as_splitter(self, name: str) -> Splitter:
        return LearnedSplitter(self)

    def prepare(self, item: Input) -> Sentence:
        """Return only the text of an input, because its layers would not fit the new tokens."""
        sentence = with_offsets(super().prepare(item), separator="")
        return Sentence(sentence.tokens, text=sentence.text, text_start=sentence.text_start)

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        texts = [sentence.text or "" for sentence in sentences]
        for sentence, words in zip(sentences, self.words(texts), strict=True):
            set_tokens(sentence, words)

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        """Return the (start, end) character offsets of the words in each of the `texts`."""
        return [list(tagged_words(tagged)) for tagged in self.inner.stream(map(characters_of, texts))]


class LearnedSplitter(Splitter):
    """A tokenizer that finds sentences by rule, and words with a trained `segmenter`."""

    def __init__(self, segmenter: Segmenter) -> None:
        super().__init__()
        self.segmenter = segmenter

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        return self.segmenter.words(texts)
