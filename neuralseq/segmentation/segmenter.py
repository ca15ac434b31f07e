"""Finding the words of text that has no spaces between them."""

from collections.abc import Container, Mapping, Sequence
from typing import Self

from torch import Tensor

from neuralseq.corpus.sentence import WORDS, Sentence
from neuralseq.formats.offsets import with_offsets
from neuralseq.model import Description, Input, Model, rebuild
from neuralseq.segmentation.characters import as_characters, characters_of, word_offsets
from neuralseq.tokenizer.splitter import Splitter


class Segmenter(Model):
    """Any tagger of characters that has learned the layer `words`. It predicts the tokens themselves."""

    targets = (WORDS,)
    features = ()

    def __init__(self, tagger: Model) -> None:
        self.tagger = tagger
        self.description = tagger.description

    @classmethod
    def restore(cls, description: Description, weights: Mapping[str, Tensor]) -> Self:
        return cls(rebuild(description, weights))

    def weights(self) -> dict[str, Tensor]:
        return self.tagger.weights()

    @property
    def vocabulary(self) -> Container[str]:
        return ()

    def calibrate(self, gold: Sequence[Sentence]) -> None:
        self.tagger.calibrate([as_characters(sentence) for sentence in gold])

    def prepare(self, item: Input) -> Sentence:
        """Only the text is kept, as layers over the old tokens would not fit the new ones."""
        sentence = with_offsets(super().prepare(item), separator="")
        return Sentence(sentence.tokens, text=sentence.text, text_start=sentence.text_start)

    def annotate(self, sentences: Sequence[Sentence]) -> None:
        texts = [sentence.text or "" for sentence in sentences]
        for sentence, text, words in zip(sentences, texts, self.words(texts), strict=True):
            sentence.tokens = [text[start:end] for start, end in words]
            sentence.offsets = [
                (start + sentence.text_start, end + sentence.text_start) for start, end in words
            ]

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        return [list(word_offsets(tagged)) for tagged in self.tagger.stream(map(characters_of, texts))]


class LearnedSplitter(Splitter):
    """Sentences by rule, and words by a segmenter."""

    def __init__(self, segmenter: Segmenter) -> None:
        super().__init__()
        self.segmenter = segmenter

    def words(self, texts: Sequence[str]) -> list[list[tuple[int, int]]]:
        return self.segmenter.words(texts)


def segmenter_of(model: Model) -> Segmenter | None:
    """The one that `model` carries."""
    return model.splitter.segmenter if isinstance(model.splitter, LearnedSplitter) else None
